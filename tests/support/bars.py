"""A turning bar whose DF is a Gaussian, so that what is made from a finished model has closed forms."""

from dataclasses import dataclass

import numpy as np

from hpcfem.config.model_file import problem_from
from hpcfem.density.symmetry import Symmetry
from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.sources import sources_of
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.moments import Moments

# Φ = ½ ln(CORE² + x² + y²/MIDDLE² + z²/0.7²).
CORE, MIDDLE = 0.3, 0.8
STREAMING = 0.2
SIGMAS = np.array([0.4, 0.3, 0.2])


@dataclass(frozen=True)
class GaussianBar(DistributionFunction):
    """Of unit mass. In the frame that turns, it streams at K(-y/b², x/a²). Past 9 widths its moments are unknown."""

    widths: np.ndarray
    pattern_speed: float
    symmetry = Symmetry.TRIAXIAL
    mass = 1.0

    def mean_velocity(self, points):
        a, b, _ = self.widths
        x, y, z = points.T
        return np.column_stack(
            (-y * (self.pattern_speed + STREAMING / b**2), x * (self.pattern_speed + STREAMING / a**2), 0 * z)
        )

    def moments(self, points):
        squares = ((points / self.widths) ** 2).sum(axis=1)
        density = np.where(squares < 81, np.exp(-squares / 2), np.nan) / ((2 * np.pi) ** 1.5 * self.widths.prod())
        mean = self.mean_velocity(points)
        second = np.diag(SIGMAS**2) + mean[:, :, None] * mean[:, None, :]
        return Moments(density, density[:, None] * mean, density[:, None, None] * second)

    def sampler(self):
        def draw(count, generator):
            points = self.widths * generator.standard_normal((count, 3))
            return np.hstack(
                (points, self.mean_velocity(points) + SIGMAS * generator.standard_normal((count, 3)))
            ).T.copy()

        return draw


def barred_problem(speed, **sections):
    bar = {"profile": "logarithmic", "speed": 1, "core_radius": CORE, "axis_ratios": [MIDDLE, 0.7]}
    tracer = {"profile": "plummer", "name": "bar", "gravitates": False}
    return problem_from({"tracer": tracer, "potential": bar, "figure": {"pattern_speed": speed}} | sections, "")


def barred_model(speed, problem=None, **tracers):
    """Each tracer is given as its widths and its families. The DFs are not those of the problem, nor steady in it."""
    problem = problem or barred_problem(speed)
    components = {}
    for name, (widths, families) in (tracers or {"bar": ([1, 0.6, 0.3], {})}).items():
        figures = {"radii": [0.01 * widths[0], 4 * widths[0]], "families": families}
        components[name] = Component(GaussianBar(np.array(widths, float), speed), None, figures)
    return Equilibrium(problem.potential, components, problem.units, sources=sources_of(problem))


def mean_v_circ_squared(R):
    """The mean of 1 / (A cos²φ + B sin²φ) is 1 / √(AB)."""
    return 1 - CORE**2 / np.hypot(CORE, R) / np.hypot(CORE, R / MIDDLE)
