"""The cells as the test space of constraints, with the weak forms of the Jeans and continuity equations."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hpcfem.constraints.rows import scale_rows
from hpcfem.constraints.space import Balance, Fields, TestSpace
from hpcfem.elements.splines import spline_space
from hpcfem.geometry.flattened.cells import DIRECTIONS, Cells, grid_centres, moment_axes
from hpcfem.numerics.arrays import Floats
from hpcfem.request.settings import JeansSection

# In an axisymmetric model, a user's function is averaged over this many azimuths.
_AZIMUTHS = 16


class _Weighting(NamedTuple):
    """Continuous functions g that vanish at the mesh's outer end, with their slopes along each coordinate."""

    places: Floats
    values: sparse.csr_array
    slopes: list[sparse.csr_array]


@dataclass(frozen=True)
class CellSpace(TestSpace):
    cells: Cells

    @property
    def centres(self) -> Floats:
        return self.cells.centres

    @property
    def points(self) -> Floats:
        return self.cells.quadrature.points

    @property
    def measurable(self) -> tuple[str, ...]:
        return ("density", *DIRECTIONS)

    @property
    def importance(self) -> Floats:
        return np.ones(self.cells.space.size)

    @functools.cached_property
    def layers(self) -> sparse.csr_array:
        count = self.cells.layer_count
        return sparse.kron(sparse.eye_array(count), np.ones((1, self.cells.space.size // count)), format="csr")

    @property
    def layer_radii(self) -> Floats:
        return self.cells.space.axes[0].centres if self.cells.coordinates.is_cylindrical else super().layer_radii

    @property
    def flow_arms(self) -> Floats:
        return self.cells.quadrature.flow_arms

    def integrate(self, values: Floats) -> Floats:
        return self.cells.integrate(values)

    def select(self, moment: str) -> sparse.csr_array:
        if moment == "tangential":
            return self.cells.select("azimuthal") + self.cells.select("polar")
        return self.cells.select(moment)

    def project(self, integrals: Floats) -> Floats:
        return self.cells.project(integrals)

    def sampled(self, function: Callable[..., Floats], length: float) -> Floats:
        """The mesh holds one octant or, by symmetry, less."""
        x, y, z = length * self.points.T
        if self.cells.resolves_azimuth:
            in_plane = [x_sign * x + 1j * y_sign * y for x_sign in (-1, 1) for y_sign in (-1, 1)]
        else:
            in_plane = [(x + 1j * y) * np.exp(2j * np.pi * k / _AZIMUTHS) for k in range(_AZIMUTHS)]
        return np.mean([function(place.real, place.imag, sign * z) for place in in_plane for sign in (-1, 1)], axis=0)

    @functools.cached_property
    def _weighting(self) -> _Weighting:
        cells = self.cells
        axes = [spline_space(axis.edges, max(axis.degree, int(axis.size > 1))) for axis in cells.space.axes]
        outward, around, up = axes
        kept = (outward.size - 1) * around.size * up.size
        slopes = [cells.design(axes, k)[:, :kept] for k in range(3)]
        return _Weighting(grid_centres(cells.coordinates, axes)[:kept], cells.design(axes)[:, :kept], slopes)

    def _weighted(self, values: Floats) -> Floats:
        """∫ g × value d³x."""
        return self._weighting.values.T @ (self.cells.quadrature.volumes * values)

    def _enveloped(self, fields: Fields) -> Cells:
        """Plain splines would ring, and carry the noise of the dense centre into the rows of the faint outskirts."""
        return self.cells.enveloped(self.cells.integrate(fields.density))

    def _divergence(self, cells: Cells, moment: str, values: Floats, vectors: Floats) -> Floats:
        """∫ (g × value + ∇g · vector) × the projection of a moment on `cells`, as rows on the matrix's columns."""
        quadrature = self.cells.quadrature
        components = np.einsum("nkj,nj->kn", quadrature.gradients, vectors)  # (coordinate, point)
        integrand = scale_rows(self._weighting.values, values * quadrature.volumes)
        for slope, component in zip(self._weighting.slopes, components, strict=True):
            integrand += scale_rows(slope, component * quadrature.volumes)
        return cells.project((cells.trials.T @ integrand).toarray()).T @ cells.select(moment)

    def _stress_terms(self, cells: Cells, directions: Floats) -> Floats:
        """∫ τ : ∇(g x_i), summed over the Cartesian directions that are marked with a 1."""
        frames = self.cells.quadrature.frames
        terms = []
        for moment in self.cells.moments:
            if len(axes := moment_axes(moment)) == 2:
                i, j = axes
                tensors = frames[:, i, :, None] * frames[:, j, None]
                if i != j:
                    tensors = tensors + tensors.transpose(0, 2, 1)
                traces = np.einsum("nkk,k->n", tensors, directions)
                vectors = np.einsum("nkl,nl->nk", tensors, self.points * directions)
                terms.append(self._divergence(cells, moment, traces, vectors))
        return np.sum(terms, axis=0)

    @property
    def _distinct_directions(self) -> Floats:
        """A row for each set of Cartesian directions that the mesh does not tell apart."""
        if not self.cells.resolves_azimuth:
            return np.array([[1.0, 1, 0], [0, 0, 1]])
        return np.eye(3) if self.cells.resolves_latitude else np.array([[1.0, 0, 0], [0, 1, 1]])

    def jeans_balance(self, fields: Fields, section: JeansSection) -> Balance:
        """Local virial theorems: ∫ τ : ∇(g x_i) = ∫ g ρ x_i ∂_iΦ, in units of ∫ g ρ (x·∇Φ + 3σ²)."""
        virials = fields.density[:, None] * self.points * fields.gravity  # (point, direction)
        scales = 1 / self._weighted(virials.sum(axis=1) + 3 * fields.pressure)
        sets = self._distinct_directions
        cells = self._enveloped(fields)
        return Balance(
            np.tile(self._weighting.places, (len(sets), 1)),
            sparse.vstack([scale_rows(self._stress_terms(cells, each), scales) for each in sets], format="csr"),
            np.concatenate([scales * self._weighted(virials @ directions) for directions in sets]),
        )

    def continuity_balance(self, fields: Fields) -> Balance | None:
        """∫ ρu · ∇(g x y) = 0 for the flow about z. A flow about an axis of symmetry meets this already."""
        if not (self.cells.resolves_azimuth and self.cells.resolves_latitude):
            return None
        x, y, _ = self.points.T
        cells = self._enveloped(fields)
        terms = []
        for moment in self.cells.moments:
            if len(axes := moment_axes(moment)) == 1:
                along = self.cells.quadrature.frames[:, axes[0]] / self.flow_arms[:, None]
                values = along[:, 0] * y + along[:, 1] * x
                terms.append(self._divergence(cells, moment, values, along * (x * y)[:, None]))
        typical = self._weighted(np.sqrt(fields.density * fields.pressure) * np.hypot(x, y))
        return Balance(self._weighting.places, scale_rows(np.sum(terms, axis=0), 1 / typical), np.zeros(len(typical)))
