"""Meshes, library and checks for a potential whose orbits must be integrated."""

import dataclasses
import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.rows import radii_text
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.equilibrium.component import PointNodes
from hpcfem.errors import HpcfemError
from hpcfem.geometry.flattened.cell_edges import CellEdges
from hpcfem.geometry.flattened.cells import Cells
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.flattened.mesh import Basis
from hpcfem.geometry.flattened.projection import Projection
from hpcfem.geometry.flattened.target import FlattenedTarget
from hpcfem.geometry.orbit_library.averages import MOMENTS
from hpcfem.geometry.orbit_library.df import LibraryDF, design_matrix
from hpcfem.geometry.orbit_library.discretisation import BATCH, PROPERTY_COLUMNS, LibraryDiscretisation, interleaved
from hpcfem.geometry.orbit_library.integrator import OrbitIntegrator, OrbitProperties
from hpcfem.geometry.orbit_library.starts import make_starts
from hpcfem.numerics.arrays import Floats
from hpcfem.request.controls import family_biases
from hpcfem.request.settings import Settings

# A cell is poorly covered if its mass rests on fewer orbits than this, in effect.
_FEWEST_ORBITS = 10


@dataclass(frozen=True)
class CheckedDF(LibraryDF):
    """With what its library showed: the nodes, the largest error, figures for the summary, and cautions."""

    checks: Any = field(default=None)


def _dense(values: Any) -> Floats:
    return values.toarray() if sparse.issparse(values) else values


@dataclass(frozen=True)
class LibraryRoute:
    request: FlattenedTarget
    settings: Settings
    has_two_integrals: bool = False

    @functools.cached_property
    def layout(self) -> CellEdges:
        return CellEdges(self.request)

    @property
    def first_shells(self) -> int:
        return self.layout.shells_of_width(0.7 if all(self.layout.resolved) else 0.55)

    def discretise(self, shells: int) -> LibraryDiscretisation:
        request, degree, is_axisymmetric = self.request, self.settings.element_degree, self.request.symmetry == "oblate"
        # Narrow functions are noisy, so the angles make do with quadratics.
        radial, angular = self.layout.tests(shells, degree).axes[0], self.layout.tests(shells, min(degree, 2)).axes[1:]
        chart = EnergyChart.make(request.axis, 1.0)
        count = BATCH * math.ceil((self.settings.mesh.orbits or (8192 if is_axisymmetric else 16384)) / BATCH)
        radii = max(request.valid_range[0] / 8, 2e-4), 3 * radial.edges[-1]
        library = interleaved(make_starts(request.potential, chart, radii, count, is_axisymmetric))
        survey = OrbitIntegrator(request.potential, chart, self.settings.quadrature.periods)
        return LibraryDiscretisation(
            survey, library, Cells(request.coordinates, TensorSpace((radial, *angular)), MOMENTS)
        )

    def _space(self, mesh: LibraryDiscretisation) -> TensorSpace:
        """Over ln r(E) and the four labels. A label that the DF does not depend on has one function."""
        x, (shells, across, up), degree = (
            mesh.library.log_radius,
            mesh.cells.space.element_shape,
            min(self.settings.degree, 2),
        )
        if self.request.symmetry != "oblate":
            counts = [up + 3, across + 3, 1, 0]
        else:
            counts = [0, 0, 0, 2 * up + 2] if self.has_two_integrals else [up + 2, 0, 0, up + 2]
        edges = [np.linspace(0, 1, max(count, 1) + 1) for count in counts]
        edges[3] = np.sin(edges[3] * np.pi / 2)
        if self.request.symmetry == "oblate" and counts[0]:
            edges[0] = np.append(4 / np.pi * np.arctan(self.layout.edges(2, shells * 1.3)) * 0.6, 1)
        labels = (spline_space(each, degree if count else 0) for each, count in zip(edges, counts, strict=True))
        return TensorSpace((spline_space(np.linspace(x.min(), x.max(), math.ceil(1.3 * shells) + 3), degree), *labels))

    def basis(self, mesh: LibraryDiscretisation, matrix: MomentMatrix) -> Basis:
        library, rows = mesh.library, matrix.values
        notes, biases = (
            OrbitProperties.from_table(_dense(rows[:, :PROPERTY_COLUMNS])),
            family_biases(self.request.tracer)[:3],
        )
        if notes.lost.mean() > 0.5:
            raise HpcfemError("most orbits lose their energy in this potential. Smooth it, or check that it is finite.")
        weights = library.volumes * np.exp(self.request.prior.log_value(library.log_radius))
        weights *= biases[notes.family.astype(np.int64)] * (1 - notes.lost)
        if self.settings.solver.method == "schwarzschild":
            space = TensorSpace((spline_space(np.arange(len(weights) + 1.0), 0),))
            design = sparse.diags_array(weights, format="csr")
            values = _dense(rows)[:, PROPERTY_COLUMNS:] * weights[:, None]
        else:
            space = self._space(mesh)
            design = sparse.csr_array(
                design_matrix(space, np.column_stack((library.log_radius, notes.labels))) * weights[:, None]
            )
            values = np.zeros((space.size, rows.shape[1] - PROPERTY_COLUMNS))
            for part in np.array_split(np.argsort(library.log_radius), len(weights) // 256):
                used = np.unique(design[part].indices)
                values[used] += design[part][:, used].toarray().T @ _dense(rows[part])[:, PROPERTY_COLUMNS:]

        def finished(even: Floats, odd: Floats, projection: Projection) -> LibraryDF:
            masses = design @ even
            spins = np.abs(notes.sense) * (design @ odd) / np.maximum(masses, 1e-300)
            checks = self._checks(mesh, rows, masses, notes)
            spline = self.request.prior, space, even, odd, projection
            return CheckedDF(
                *spline, mesh.integrator, biases, notes, masses, spins, self.request.symmetry == "oblate", checks
            )

        return Basis(dataclasses.replace(matrix, values=values), np.ones(space.size), finished)

    def _checks(
        self, mesh: LibraryDiscretisation, rows: Any, masses: Floats, notes: OrbitProperties
    ) -> tuple[PointNodes, float, dict, list[str]]:
        """Everything is averaged over elements. The error counts the drift between the halves of each orbit's time."""
        cells, request, (length, _, mass) = mesh.cells, self.request, self.request.scales
        flat, points = cells.plain, cells.quadrature.points
        times, drifts = (
            _dense(rows[:, PROPERTY_COLUMNS + cells.element_columns(name)]) for name in ("inside", "drift")
        )
        integrals = (
            masses @ times,
            masses @ drifts,
            masses * mesh.library.half @ times,
            cells.element_integrals(request.density(points)),
        )
        model, drift, noise, wanted = np.array(integrals) / cells.element_integrals(np.ones(1))
        inside = request.distance_outside(flat.centres) == 0
        order = np.flatnonzero(inside)[np.argsort(np.linalg.norm(flat.centres[inside], axis=1))]
        nodes = PointNodes(flat.centres[order] * length, *(each[order] * mass / length**3 for each in (model, wanted)))
        figures = {
            "orbits": len(masses),
            "noise": float(np.sqrt(np.mean((noise[inside] / wanted[inside]) ** 2))),
            "largest_noise": float(np.abs(noise[inside] / wanted[inside]).max()),
            **{f"{name}_orbits": int(getattr(notes, name).sum()) for name in ("chaotic", "unsettled", "lost")},
        }
        cautions = [f"{figures['lost_orbits']} orbits escaped or lost their energy, and were left out."] * bool(
            notes.lost.any()
        )
        coverage = (masses @ times) ** 2 / np.maximum(masses**2 @ times**2, 1e-300)
        if len(thin := np.flatnonzero((coverage < _FEWEST_ORBITS) & inside)):
            places = flat.centres[thin[np.argsort(coverage[thin])]] * length
            named = ", ".join(f"({x:.3g}, {y:.3g}, {z:.3g})" for x, y, z in places[:3])
            cautions.append(
                f"fewer than {_FEWEST_ORBITS} orbits carry the mass of {len(thin)} cells at "
                f"{radii_text(np.linalg.norm(places, axis=1))}, the worst at {named}. Raise mesh.orbits."
            )
        return (
            nodes,
            float(((np.abs(model - wanted) + np.abs(drift))[inside] / wanted[inside]).max()),
            figures,
            cautions,
        )
