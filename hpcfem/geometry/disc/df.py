"""Razor-thin discs, built as the spheres that hpcfem.density.disc describes."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import Demand
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.constraints.rows import Rows, scale_rows, unmet_rows
from hpcfem.density.disc import TurnedDisc
from hpcfem.equilibrium.component import Component
from hpcfem.errors import NEAREST_HINT, ImpossibleModelError, InputError, located
from hpcfem.files.tree import Tree
from hpcfem.geometry.flattened.cells import DIRECTIONS
from hpcfem.geometry.flattened.polar import Polar
from hpcfem.geometry.flattened.projection import Moments, unfolded
from hpcfem.geometry.sampling.rejection import Draw
from hpcfem.geometry.sphere.nodal.geometry import solve_nodal
from hpcfem.geometry.sphere.shells import Shells
from hpcfem.geometry.sphere.smooth.df import SmoothDF
from hpcfem.geometry.sphere.smooth.geometry import best_attempt
from hpcfem.geometry.sphere.smooth.shell_widths import ShellWidths, discretise
from hpcfem.geometry.sphere.target import VALID_MASS, SphereTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.request.controls import net_spin, refuse_controls, squared_ratio, streaming_speed
from hpcfem.request.problem import Problem, Tracer
from hpcfem.request.radial_functions import anisotropy
from hpcfem.request.settings import Settings
from hpcfem.solvers.dual import SplitEntropy
from hpcfem.solvers.entropy import EntropyProblem


@dataclass(frozen=True)
class DiscDF:
    """The odd part is `spin` times the even one, or else the prograde half of `sphere` less the retrograde half.

    Each half is a sphere's DF of its own, which keeps every integrand positive.
    """

    sphere: Any
    spin: float = 0.0
    prograde: Any = None
    geometry = "disc"

    @property
    def kind(self) -> str:
        return self.sphere.kind

    @property
    def mass(self) -> float:
        return self.sphere.mass

    def record(self) -> Tree:
        return {
            "geometry": "disc",
            "sphere": self.sphere.record(),
            "spin": self.spin,
            "prograde": self.prograde and self.prograde.record(),
        }

    @classmethod
    def from_record(cls, record: Tree, sphere_type: Any, plane: Any) -> "DiscDF":
        prograde = SmoothDF.from_record(record["prograde"], plane) if "prograde" in record else None
        return cls(sphere_type.from_record(record["sphere"], plane), record["spin"], prograde)

    def _odd(self, method: str, *arguments: Floats) -> Floats:
        whole = getattr(self.sphere, method)(*arguments)
        return self.spin * whole if self.prograde is None else 2 * getattr(self.prograde, method)(*arguments) - whole

    def value(self, energy: Floats, momentum: Floats) -> Floats:
        size = np.maximum(np.abs(momentum), 1e-100)
        return (
            2 * np.pi * size * (self.sphere.value(energy, size) + np.sign(momentum) * self._odd("value", energy, size))
        )

    def at(self, points: Floats, velocities: Floats) -> Floats:
        energy = (velocities**2).sum(axis=1) / 2 + self.sphere.potential(np.hypot(points[:, 0], points[:, 1]))
        return self.value(energy, np.cross(points, velocities)[:, 2]) * (points[:, 2] == 0) * (velocities[:, 2] == 0)

    def moments(self, points: Floats) -> Moments:
        """Per unit area, and 0 off the plane."""
        radius = np.hypot(points[:, 0], points[:, 1])
        radius = np.maximum(radius, np.exp(self.sphere.knots[0]) if self.kind == "smooth" else 1e-100)
        flow = self._odd("flow", radius) if self.spin or self.prograde else 0 * radius
        values = 2 * radius * (points[:, 2] == 0) * np.vstack((self.sphere.moments(radius), flow))
        frames = Polar().locate(np.abs(points) * [1, 1, 0])[1]
        return unfolded(
            points, frames, 2, dict(zip(("density", *DIRECTIONS[:2], "flow_azimuthal"), values, strict=True))
        )

    def sampler(self) -> Draw:
        turned = self.sphere.sampler()

        def draw(count: int, generator: np.random.Generator) -> Floats:
            points, velocities = np.split(turned(count, generator), 2)
            radius, momentum = (
                np.linalg.norm(points, axis=0),
                np.linalg.norm(np.cross(points, velocities, axis=0), axis=0),
            )
            spin: Any = self.spin
            if self.prograde is not None:
                integrals = (velocities**2).sum(axis=0) / 2 + self.sphere.potential(radius), momentum
                spin = self._odd("value", *integrals) / np.maximum(self.sphere.value(*integrals), 1e-300)
            turn, sense = (
                np.exp(2j * np.pi * generator.random(count)),
                np.where(2 * generator.random(count) - 1 < spin, 1, -1),
            )
            place, motion = radius * turn, ((points * velocities).sum(axis=0) + 1j * sense * momentum) / radius * turn
            return np.array([place.real, place.imag, 0 * radius, motion.real, motion.imag, 0 * radius])

        return draw


def disc_target(problem: Problem, tracer: Tracer) -> SphereTarget:
    profile, beta = TurnedDisc(tracer.profile), tracer.beta
    if tracer.dispersion_ratio is not None:
        squared = squared_ratio(tracer, problem.units)
        beta = lambda r: 1 - squared(r) / 2  # noqa: E731
    inner, outer = profile.radius_enclosing(VALID_MASS)
    beta = beta if beta is not None else "free" if tracer.observables else 0.5
    return SphereTarget(
        profile, problem.potential, anisotropy(beta, (inner, outer), problem.units), tuple(tracer.observables)
    )


def _prograde_half(
    df: SmoothDF, layout: ShellWidths, wanted: Any, settings: Settings, job: Job
) -> tuple[SmoothDF, str]:
    """Splits each coefficient between the two senses of rotation. The density of L × f is ρ R ⟨v_φ⟩."""
    mesh = discretise(layout, df.prior._replace(beta=df.prior.beta - 0.5), settings)
    shells, target, tolerance = Shells(mesh.shells, mesh.moments), layout.target, settings.solver.tolerance
    even = np.ones(mesh.actions.size) if df.coefficients is None else df.coefficients

    def work(matrix: MomentMatrix) -> tuple[SmoothDF, str]:
        most = shells.select("density") @ matrix.moments(even)
        flows = shells.integrate(lambda r: target.profile.density(r) * r * wanted(r, 0 * r))
        rows, x = (
            Rows("streaming", shells.radii, scale_rows(shells.select("density"), 1 / most), flows / most),
            np.log(shells.radii),
        )
        entropy = SplitEntropy(matrix.values @ rows.operator.sum(axis=0), even[matrix.owned])
        solution = EntropyProblem(matrix.constraints(rows.operator), entropy).solve(
            rows.target, layout.softness(x, tolerance)
        )
        misses = np.abs(solution.residuals) * ((x > target.valid_range[0]) & (x < target.valid_range[1]))
        half = SmoothDF(df.potential, df.prior, mesh.actions, (even + matrix.join(solution.coefficients)) / 2)
        return half, unmet_rows([rows], misses, tolerance)

    return job.solve(mesh, Demand(shells.space.size), work)


def solve_disc(problem: Problem, tracer: Tracer, job: Job) -> Component:
    """Collective."""
    refuse_controls(tracer, ("families", "integrals"), "a razor-thin disc")
    target, settings = disc_target(problem, tracer), problem.settings.with_default_tolerance(1e-3)
    if settings.solver.method != "smooth":
        if tracer.streaming is not None:
            raise InputError('a disc\'s streaming needs solver.method = "smooth". Set that, or give prograde instead.')
        component = solve_nodal(target, settings, job)
    else:
        with located("as the sphere with ρ = Σ/2R and β = 1 - dispersion_ratio²/2"):
            attempt = best_attempt(target, settings, job)
        component = attempt.component
    df, nodes, summary = DiscDF(component.df, net_spin(tracer)), component.nodes, component.summary
    if tracer.streaming is not None:
        wanted, layout = streaming_speed(tracer, problem.units), attempt.layout or ShellWidths.first(target, settings)
        half, unmet = _prograde_half(component.df, layout, wanted, settings, job)
        if unmet and not settings.solver.nearest:
            raise ImpossibleModelError(
                f"too few stars can be turned prograde to meet {unmet}. Lower streaming, or raise "
                f"dispersion_ratio. {NEAREST_HINT}"
            )
        df, r = DiscDF(component.df, prograde=half), nodes.r
        density, flow, stress = df.moments(r[:, None] * np.eye(3)[0])
        error = float(
            (np.abs(flow[:, 1] / density - wanted(r, 0 * r)) / np.sqrt(np.einsum("nii->n", stress) / density)).max()
        )
        summary["errors"]["streaming"] = error
        if error > settings.solver.tolerance:
            summary["tolerance_met"] = False
            summary["cautions"].append(f"the streaming velocity is missed by {error:.2g} of the rms speed.")
    nodes = dataclasses.replace(
        nodes, density=2 * nodes.r * nodes.density, requested_density=2 * nodes.r * nodes.requested_density
    )
    return Component(df, nodes, summary | {"geometry": "disc", "symmetry": "disc"}, component.arrays)
