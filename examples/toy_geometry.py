"""A geometry from outside the package: an isotropic sphere, with f(E) = prior × linear spline.

It serves any spherical tracer named "toy". Run this file, or import it and call hpcfem.solve.
Radii and energies are both labelled by x: a radius has x = ln r, and an energy has the x at which Φ = E.
"""

import dataclasses
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import hpcfem
from hpcfem.assembly.job import Job
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.catalogue import all_rows
from hpcfem.constraints.context import Context, Softening
from hpcfem.constraints.maximum_entropy import MaximumEntropy
from hpcfem.constraints.objective import Solution
from hpcfem.constraints.rows import Rows
from hpcfem.density.symmetry import Symmetry
from hpcfem.elements.block import Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.splines import spline_space
from hpcfem.elements.tensor import TensorSpace
from hpcfem.files.tree import Tree
from hpcfem.geometry import registry
from hpcfem.geometry.base import COMMON_KEYS, Attempt, Basis, Mesh, Solved, StoredTracer
from hpcfem.geometry.distribution import DistributionFunction, kinetic_energies
from hpcfem.geometry.moments import Moments, RadialMoments
from hpcfem.geometry.sampling.orientation import on_spheres
from hpcfem.geometry.sampling.rejection import Draw, RejectionSampler
from hpcfem.geometry.sphere.geometry import Sphere
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.sphere.target import SphereTarget, radial_table
from hpcfem.geometry.sphere.validation import validate_between
from hpcfem.geometry.validation import Validation
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.gauss import composite_gauss
from hpcfem.potential.base import Potential
from hpcfem.potential.radial import RadialPotential
from hpcfem.request.problem import Problem
from hpcfem.request.settings import Settings
from hpcfem.request.tracer import Tracer

NODES = 6  # Gauss nodes in each element.
MARGIN = 4.0  # The mesh runs this many e-folds past the valid range, and its rows give way there.
SOFTENING = Softening(share=1e-3, buffer=0.5, rate=6.0, most=0.05)
FIRST_SHELLS = 60  # About three to an e-fold. Each refinement doubles them.
CENTRE = 1e-100  # Stands for r = 0, which has no logarithm.


def velocity_rule(potential: RadialPotential, x: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Energies between the edges, and the weights on f there that give ρ, ρ⟨v_r²⟩ and ρ⟨v_t²⟩ at each radius x.

    d³v = 4πv dE. Putting the energy at x + t² takes the square root out of v. Axes: (moment, radius, node).
    """
    t, dt = composite_gauss(np.sqrt(np.maximum(edges - x[:, None], 0)), NODES)
    energy = x[:, None] + t**2
    v_squared = 2 * np.maximum(potential.rise(x[:, None], energy), 0)
    volume = 4 * np.pi * np.sqrt(v_squared) * potential.v_circ_squared(energy) * 2 * t * dt
    return energy, np.array([volume, volume * v_squared / 3, volume * 2 * v_squared / 3])


@dataclass(frozen=True)
class ToyDF(DistributionFunction):
    """`log_prior` and `coefficients` are values at the edges. No star has an energy beyond the edges."""

    potential: RadialPotential
    edges: Floats
    log_prior: Floats
    coefficients: Floats
    symmetry = Symmetry.SPHERICAL

    def value(self, energy: Floats) -> Floats:
        prior = np.exp(np.interp(energy, self.edges, self.log_prior))
        return prior * np.interp(energy, self.edges, self.coefficients, left=0, right=0)

    def of_integrals(self, energy: Floats, momentum: Floats) -> Floats:
        return self.value(self.potential.inverse(energy))

    def at(self, points: Floats, velocities: Floats) -> Floats:
        energy = kinetic_energies(velocities) + self.potential(np.linalg.norm(points, axis=1))
        return self.value(self.potential.inverse(energy))

    def radial_moments(self, r: Floats) -> RadialMoments:
        energy, weights = velocity_rule(self.potential, np.log(np.maximum(r, CENTRE)), self.edges)
        return RadialMoments(*(weights * self.value(energy)).sum(axis=-1))

    def moments(self, points: Floats) -> Moments:
        return self.radial_moments(np.linalg.norm(points, axis=1)).cartesian(points)

    @property
    def mass(self) -> float:
        x, dx = composite_gauss(self.edges, NODES)
        return float(self.radial_moments(np.exp(x)).density @ (4 * np.pi * np.exp(3 * x) * dx))

    def sampler(self) -> Draw:
        def stars(x: Floats, t: Floats, cosine: Floats) -> tuple[Floats, ...]:
            """The mass per unit of x, t and v_r/v, to a factor; then r, v_r and v_t."""
            energy = x + t**2
            v = np.sqrt(2 * np.maximum(self.potential.rise(x, energy), 0))
            mass = self.value(energy) * np.exp(3 * x) * v * self.potential.v_circ_squared(energy) * t
            return mass, np.exp(x), v * cosine, v * np.sqrt(1 - cosine**2)

        t_edges = np.linspace(0, np.sqrt(np.ptp(self.edges)), len(self.edges))
        return on_spheres(RejectionSampler(stars, (self.edges, t_edges, np.array([0.0, 1.0]))).draw)

    def record(self) -> Tree:
        return {"geometry": "toy", "edges": self.edges, "log_prior": self.log_prior, "coefficients": self.coefficients}


class ToyDiscretisation:
    """The matrix of ∫ test function × moment × prior × spline d³x d³v. Shells and energies share the prior's edges."""

    moments = ("density", "radial", "tangential")

    def __init__(self, prior: ToyDF) -> None:
        self.ingredients = self.prior = prior
        self.splines = spline_space(prior.edges, 1)
        self.shells = Shells(spline_space(np.exp(prior.edges), 1), self.moments)
        self.actions = TensorSpace((self.splines,))
        self.tests = TensorSpace((self.shells.space,))
        # The orbits of an element reach every shell from the centre out to its own.
        elements = np.arange(self.splines.elements, dtype=np.int32)
        self.mask = VisitationMask(first=0 * elements, stop=elements + 1)

    def costs(self) -> Floats:
        return np.ones(self.splines.elements)

    def add_elements(self, elements: range, block: Block) -> None:
        for element in elements:
            ends = slice(element, element + 2)
            energy, weights = velocity_rule(self.prior.potential, np.log(self.shells.r), self.prior.edges[ends])
            shapes = self.splines.design(energy)[:, ends].reshape(*energy.shape, 2)
            fields = np.einsum("mrn,rn,rns->srm", weights, self.prior.value(energy), shapes)  # (shape, radius, moment)
            block.add_rows(element, np.array([self.shells.integrate(field).ravel() for field in fields]))


@dataclass(frozen=True)
class ToyMesh(Mesh):
    target: SphereTarget
    settings: Settings
    shells: int

    @cached_property
    def discretisation(self) -> ToyDiscretisation:
        """The prior is the peak of the Maxwellian that has the requested ρ and the Jeans equation's σ."""
        inner, outer = self.target.valid_range
        x = np.linspace(inner - MARGIN, outer + MARGIN, self.shells + 1)
        log_prior = self.target.log_density(x) - 1.5 * np.log(2 * np.pi * self.target.dispersion_squared(x))
        return ToyDiscretisation(ToyDF(self.target.potential, x, log_prior, np.ones(len(x))))

    @cached_property
    def context(self) -> Context:
        shells = self.discretisation.shells
        return Context(shells, self.target, self.target.density_at(shells.points), self.settings, softening=SOFTENING)

    @cached_property
    def rows(self) -> list[Rows]:
        return all_rows(self.context)

    @property
    def objective(self) -> MaximumEntropy:
        return MaximumEntropy.by_density(self.context)

    def basis(self, matrix: MomentMatrix) -> Basis:
        prior = self.discretisation.prior

        def solved(solution: Solution) -> Solved:
            return Solved(dataclasses.replace(prior, coefficients=solution.even), {"shells": self.shells})

        return Basis(matrix, prior.coefficients, solved)

    def validate(self, df: DistributionFunction, solution: Solution, job: Job) -> Validation:
        return validate_between(self.target, df, self.discretisation.prior.edges, job)

    def refined(self, attempt: Attempt) -> Mesh:
        return dataclasses.replace(self, shells=2 * self.shells)


class Toy(Sphere):
    @classmethod
    def suits(cls, problem: Problem, tracer: Tracer) -> bool:
        return tracer.name == "toy" and problem.is_spherical and problem.settings.is_smooth

    @classmethod
    def keys_read(cls, problem: Problem, tracer: Tracer) -> Collection[str]:
        return COMMON_KEYS | {"solver.tolerance"}

    @classmethod
    def load(cls, stored: StoredTracer, potential: Potential) -> ToyDF:
        record = stored.record
        return ToyDF(radial_table(potential), record["edges"], record["log_prior"], record["coefficients"])

    def first_meshes(self) -> Iterator[Mesh]:
        yield ToyMesh(self.target, self.settings, self.settings.mesh.shells or FIRST_SHELLS)


registry.register("toy", f"{__name__}:Toy")

if __name__ == "__main__":
    print(hpcfem.solve(hpcfem.Tracer(hpcfem.Hernquist(), name="toy"), tolerance=1e-3))
