"""A round body that has flattened in a potential, and kept its mean over each sphere."""

import math
from dataclasses import dataclass

import numpy as np

from hpcfem.density.body import Body, unit_vectors
from hpcfem.density.profile import Profile
from hpcfem.density.symmetry import Symmetry
from hpcfem.density.view import View
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.numerics.arrays import TINY, Floats, Function
from hpcfem.numerics.gauss import composite_gauss

# The shape is tabulated between the spheres that hold these shares of the mass, as cubic splines with knots this far
# apart in ln r.
_TABULATED_MASS = (1e-6, 0.999)
_RADIAL_STEP = 0.35
# The other knots are even in asinh(latitude / this), which resolves the thinnest disc.
_PLANE_LATITUDE = 3e-3
_LATITUDE_EDGES = np.linspace(0, math.asinh(np.pi / 2 / _PLANE_LATITUDE), 17)


@dataclass(frozen=True, eq=False)
class Responded(Body):
    """Only its density and its symmetry differ from those of the `round` body.

    `shares` are the coefficients in `space` of its excess over the round density, as a share of that.
    """

    round: Body
    space: TensorSpace
    shares: Floats

    # `Body` has no fields, so its own test would find any two equal.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @classmethod
    def shaped_like(cls, body: Body, density: Function) -> "Responded":
        """With the shape on each sphere of an oblate density, which is called once, with rows of points."""
        inner, outer = (math.log(body.surface(share, np.array([1.0, 0.0, 0.0]))) for share in _TABULATED_MASS)
        outward = spline_space(np.linspace(inner, outer, math.ceil((outer - inner) / _RADIAL_STEP) + 1), 3)
        up = spline_space(_LATITUDE_EDGES, 3)
        directions = unit_vectors(np.zeros(1), _PLANE_LATITUDE * np.sinh(up.centres))
        points = np.exp(outward.centres)[:, None, None] * directions
        densities = density(points.reshape(-1, 3)).reshape(outward.size, up.size)
        # Axes: (sphere, spline of latitude).
        on_spheres = np.linalg.solve(up.design(up.centres), np.maximum(densities, TINY).T).T

        nodes, weights = composite_gauss(_LATITUDE_EDGES, 4)
        solid_angles = weights * _PLANE_LATITUDE * np.cosh(nodes) * np.cos(_PLANE_LATITUDE * np.sinh(nodes))
        means = on_spheres @ (solid_angles @ up.design(nodes))
        shares = np.linalg.solve(outward.design(outward.centres), on_spheres / means[:, None] - 1)
        return cls(body, TensorSpace((outward, up)), shares)

    def _share_at(self, points: Floats) -> Floats:
        radius = np.hypot(points[..., 0], points[..., 1])
        height = np.abs(points[..., 2])
        log_r = np.log(np.maximum(np.hypot(radius, height), TINY))
        places = log_r, np.arcsinh(np.arctan2(height, radius) / _PLANE_LATITUDE)
        return self.space.evaluate(self.shares, places).reshape(radius.shape)

    def excess_at(self, points: Floats) -> Floats:
        """The density less the round one. It has no mean over any sphere."""
        return self.round.density_at(points) * self._share_at(points)

    def density_at(self, points: Floats) -> Floats:
        # Where the density nearly vanishes, as at the poles of a body with an edge, a spline may dip below it.
        return self.round.density_at(points) * np.maximum(1 + self._share_at(points), TINY)

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry.OBLATE

    @property
    def as_given(self) -> Body:
        return self.round

    @property
    def stratified(self) -> Profile:
        return self.round.stratified

    @property
    def size(self) -> float:
        return self.round.size

    @property
    def total_mass(self) -> float:
        return self.round.total_mass

    @property
    def notes(self) -> tuple[str, ...]:
        return self.round.notes

    @property
    def cautions(self) -> tuple[str, ...]:
        return self.round.cautions

    @property
    def view(self) -> View | None:
        return self.round.view

    def level(self, points: Floats) -> Floats:
        return self.round.level(points)

    def level_enclosing(self, fraction: float) -> float:
        return self.round.level_enclosing(fraction)
