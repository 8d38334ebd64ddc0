"""The spatial test functions against which a constraint is stated."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from hpcfem.numerics.arrays import Floats, Function
from hpcfem.request.settings import JeansSection


class Balance(NamedTuple):
    """The weak form of a conservation law: operator · moments = target, with rows that act at `places`."""

    places: Floats
    operator: sparse.csr_array
    target: Floats


class Fields(NamedTuple):
    """The requested ρ and ρσ², and ∇Φ, at the quadrature points."""

    density: Floats
    pressure: Floats
    gravity: Floats


class TestSpace(Protocol):
    """Functions of position, with their quadrature. Every space can select "density", "radial" and "tangential".

    Places and points are rows of x, y and z; those of a sphere lie along x.
    """

    @property
    def centres(self) -> Floats:
        """The place that each function stands for."""

    def integrate(self, values: Floats) -> Floats:
        """∫ function × value d³x for each function, from values at the quadrature points."""

    def select(self, moment: str) -> sparse.csr_array:
        """Picks each function's integral of one moment out of the columns of the moment matrix."""

    @property
    def points(self) -> Floats:
        """The quadrature points."""

    @property
    def measurable(self) -> tuple[str, ...]:
        """The moments that an observable may name."""

    @property
    def importance(self) -> Floats:
        """The weight of each function's neighbourhood in the entropy."""

    @property
    def layers(self) -> sparse.csr_array:
        """Adds up the functions that lie at one distance from the centre."""

    @property
    def flow_arms(self) -> Floats:
        """At each point, the factor on ρ⟨v_φ⟩ in the matrix: 1, or the lever arm of a momentum."""

    @property
    def layer_radii(self) -> Floats:
        return self.layers @ np.linalg.norm(self.centres, axis=1) / self.layers.sum(axis=1)

    def project(self, integrals: Floats) -> Floats:
        """The coefficients of the splines that have these integrals, one spline a column."""

    def sampled(self, function: Callable[..., Floats], length: float) -> Floats:
        """A user's function of position at each point, averaged over the images that the point stands for."""

    def weighted_radial_stress(self, beta: Function) -> sparse.csr_array:
        """As `select`, for β(r) times the radial stress, summed over each layer."""
        return sparse.csr_array(sparse.diags_array(beta(self.layer_radii)) @ self.layers @ self.select("radial"))

    def jeans_balance(self, fields: Fields, section: JeansSection) -> Balance:
        """The Jeans equations, for the projections of the stresses on these functions."""

    def continuity_balance(self, fields: Fields) -> Balance | None:
        """The continuity equation, unless symmetry already meets it."""
        return None
