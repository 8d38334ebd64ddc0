"""How well the DFs of one potential explain the maps.

The prior on the DF's modes is a Gaussian about the smoothest DF that has the tracer's density, times the likelihood of
that density. Its width, the `amplitude`, is the one that the data favour. The evidence is by Laplace's method.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfem.inference.galaxies.held import Held
from hpcfem.inference.galaxies.likelihood import MapLikelihood
from hpcfem.numerics.arrays import Floats, flat
from hpcfem.solvers.laplace import LogLikelihood, Peak, joint, laplace

# The rms of θ under the prior: at the first fit, and the choices.
_FIRST_AMPLITUDE = 2.0
_AMPLITUDES = np.geomspace(0.2, 8, 400)
# The fit is made again, up to so many times in all, if the favoured amplitude changes by more than this factor.
_MOST_ROUNDS = 3
_SETTLED = 1.5
# The width of the prior on ln speed while the best speed is sought. It only keeps the steps in bounds.
_LOG_SPEED_WIDTH = 0.1
# The best DF changes linearly with ln speed for about this far.
_LINEAR_REACH = 0.03
# A speed that is so many widths from the best has no weight, and gets only so many steps.
_HOPELESS_WIDTHS, _HOPELESS_STEPS = 12, 5


class Evidence(NamedTuple):
    """`coefficients` has the axes (sense, function)."""

    log_value: float
    coefficients: Floats
    chi_squared: float
    effective_parameters: float
    steps: int
    converged: bool


class _Anchor(NamedTuple):
    """The best DF and speed together, with the error of ln speed, and the rate at which the best z changes with it."""

    z: Floats
    log_speed: float
    width: float
    drift: Floats
    amplitude: float
    steps: int


def _padded(likelihood: LogLikelihood) -> LogLikelihood:
    """With ln speed as a last parameter, on which it does not depend."""
    return LogLikelihood(
        likelihood.value, np.append(likelihood.gradient, 0), lambda: np.pad(likelihood.information(), (0, 1))
    )


def _peak(
    log_likelihood: Callable[[Floats], LogLikelihood], widths: Floats, start: Floats, most_steps: int | None = None
) -> Peak:
    """For a Gaussian prior of these widths. The peak's θ and Hessian are in units of them."""

    def in_widths(theta: Floats) -> LogLikelihood:
        value, gradient, information = log_likelihood(widths * theta)
        return LogLikelihood(value, widths * gradient, lambda: widths[:, None] * information() * widths)

    return laplace(in_widths, np.eye(len(widths)), start / widths, most_steps)


@dataclass(frozen=True, eq=False)
class MapEvidence:
    """`log_speed_guess` is where the search for the best speed begins."""

    likelihood: MapLikelihood
    held: Held
    log_speed_guess: float

    @functools.cached_property
    def _held_eigenvalues(self) -> Floats:
        modes = self.likelihood.modes
        at_reference = self.held.log_likelihood(modes, modes.coefficients(np.zeros(len(modes))))
        return np.linalg.eigvalsh(at_reference.information()).clip(0)

    def _log_norm(self, amplitudes: Floats | float) -> Floats:
        """ln of the mean of the density's likelihood over the Gaussian, if the reference DF met the density exactly."""
        return -np.log1p(np.multiply.outer(np.square(amplitudes), self._held_eigenvalues)).sum(axis=-1) / 2

    def _favoured_amplitude(self, peak: Peak, amplitude: float) -> float:
        """That of the greatest evidence, if the misfits were linear in the modes about the peak for this one."""
        information = peak.hessian - np.eye(len(peak.theta))
        pulls = peak.hessian @ peak.theta
        # The speed is integrated out.
        coupling = information[:-1, -1] / peak.hessian[-1, -1]
        eigenvalues, vectors = np.linalg.eigh(information[:-1, :-1] - np.outer(coupling, information[-1, :-1]))
        pulls = vectors.T @ (pulls[:-1] - coupling * pulls[-1])
        variances = (_AMPLITUDES[:, None] / amplitude) ** 2
        curvatures = 1 + variances * eigenvalues.clip(0)
        logs = (variances * pulls**2 / curvatures - np.log(curvatures)).sum(axis=1) / 2 - self._log_norm(_AMPLITUDES)
        return float(_AMPLITUDES[np.argmax(logs)])

    @functools.cached_property
    def anchor(self) -> _Anchor:
        modes = self.likelihood.modes

        def log_likelihood(parameters: Floats) -> LogLikelihood:
            coefficients = modes.coefficients(parameters[:-1])
            fitted = self.likelihood.with_free_speed(coefficients, self.log_speed_guess + parameters[-1])
            return joint([_padded(self.held.log_likelihood(modes, coefficients)), fitted])

        best = np.zeros(len(modes) + 1)
        amplitude = _FIRST_AMPLITUDE
        steps = 0
        for _ in range(_MOST_ROUNDS):
            widths = np.append(np.full(len(modes), amplitude), _LOG_SPEED_WIDTH)
            peak = _peak(log_likelihood, widths, best)
            best = widths * peak.theta
            steps += peak.steps
            last, amplitude = amplitude, self._favoured_amplitude(peak, amplitude)
            if abs(math.log(amplitude / last)) < math.log(_SETTLED):
                break
        covariances = widths * flat(np.linalg.solve(peak.hessian, np.eye(len(widths))[-1])) * _LOG_SPEED_WIDTH
        return _Anchor(
            z=best[:-1],
            log_speed=self.log_speed_guess + best[-1],
            width=math.sqrt(covariances[-1]),
            drift=covariances[:-1] / covariances[-1],
            amplitude=amplitude,
            steps=steps,
        )

    def at(self, speed: float) -> Evidence:
        """A potential in which no DF has the tracer's density pays for that misfit too."""
        modes = self.likelihood.modes
        anchor = self.anchor
        weights = self.likelihood.weights(speed)

        def log_likelihood(z: Floats) -> LogLikelihood:
            coefficients = modes.coefficients(z)
            return joint([self.held.log_likelihood(modes, coefficients), self.likelihood.at(coefficients, weights)])

        offset = math.log(speed) - anchor.log_speed
        start = anchor.z + anchor.drift * min(max(offset, -_LINEAR_REACH), _LINEAR_REACH)
        most_steps = _HOPELESS_STEPS if abs(offset) > _HOPELESS_WIDTHS * anchor.width else None
        peak = _peak(log_likelihood, np.full(len(modes), anchor.amplitude), start, most_steps)
        coefficients = modes.coefficients(anchor.amplitude * peak.theta)
        held = self.held.log_likelihood(modes, coefficients)
        # H = 1 + the information of the density + that of the maps.
        of_maps = peak.hessian - np.eye(len(modes)) - anchor.amplitude**2 * held.information()
        return Evidence(
            log_value=peak.log_integral - float(self._log_norm(anchor.amplitude)),
            coefficients=coefficients.values,
            chi_squared=-2 * self.likelihood.at(coefficients, weights).value,
            effective_parameters=float(np.trace(np.linalg.solve(peak.hessian, of_maps))),
            steps=peak.steps,
            converged=peak.converged,
        )
