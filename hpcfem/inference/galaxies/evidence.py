"""How well the DFs of one potential explain the maps.

The prior on the DF's modes is a Gaussian about the reference DFs, times the likelihood of the tracer's
density. Its width, the `amplitude`, is the one that the data favour. The evidence is by Laplace's method.
A potential in which no DF has the tracer's density pays for that misfit too.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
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
_MOST_ROUNDS = 4
_SETTLED = 1.25
# The width of the prior on ln speed while the best speed is sought. It only keeps the steps in bounds.
_LOG_SPEED_WIDTH = 0.1
# The best DF changes linearly with ln speed for about this far.
_LINEAR_REACH = 0.03
# Within so many of its errors from the best speed, the evidence is the Gaussian that the joint peak implies.
_GAUSSIAN_REACH = 6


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
    log_evidence: float
    effective_parameters: float
    steps: int
    converged: bool


def _padded(likelihood: LogLikelihood) -> LogLikelihood:
    """With ln speed as a last parameter, on which it does not depend."""
    return LogLikelihood(
        likelihood.value, np.append(likelihood.gradient, 0), lambda: np.pad(likelihood.information(), (0, 1))
    )


def _peak(log_likelihood: Callable[[Floats], LogLikelihood], widths: Floats, start: Floats) -> Peak:
    """For a Gaussian prior of these widths. The peak's θ and Hessian are in units of them."""

    def in_widths(theta: Floats) -> LogLikelihood:
        value, gradient, information = log_likelihood(widths * theta)
        return LogLikelihood(value, widths * gradient, lambda: widths[:, None] * information() * widths)

    return laplace(in_widths, np.eye(len(widths)), start / widths)


@dataclass(frozen=True, eq=False)
class MapEvidence:
    """`log_speed_guess` is where the search for the best speed begins."""

    likelihood: MapLikelihood
    held: Held
    log_speed_guess: float
    _solved: dict[float, Evidence] = field(default_factory=dict, init=False)

    @functools.cached_property
    def _held_eigenvalues(self) -> Floats:
        modes = self.likelihood.modes
        at_reference = self.held.log_likelihood(modes, modes.coefficients(np.zeros(len(modes))))
        return np.linalg.eigvalsh(at_reference.information()).clip(0)

    def _log_norm(self, amplitudes: Floats | float) -> Floats:
        """ln of the mean of the density's likelihood over the Gaussian, if the reference DF met the density exactly."""
        return -np.log1p(np.multiply.outer(np.square(amplitudes), self._held_eigenvalues)).sum(axis=-1) / 2

    def _favoured_amplitude(self, peak: Peak, amplitude: float) -> tuple[float, float]:
        """That of the greatest evidence, and the gain in its logarithm, if the misfits were linear about this peak."""
        information = peak.hessian - np.eye(len(peak.theta))
        pulls = peak.hessian @ peak.theta
        # The speed is integrated out.
        coupling = information[:-1, -1] / peak.hessian[-1, -1]
        eigenvalues, vectors = np.linalg.eigh(information[:-1, :-1] - np.outer(coupling, information[-1, :-1]))
        pulls = vectors.T @ (pulls[:-1] - coupling * pulls[-1])
        variances = (_AMPLITUDES[:, None] / amplitude) ** 2
        curvatures = 1 + variances * eigenvalues.clip(0)
        logs = (variances * pulls**2 / curvatures - np.log(curvatures)).sum(axis=1) / 2 - self._log_norm(_AMPLITUDES)
        gain = logs.max() - np.interp(amplitude, _AMPLITUDES, logs)
        return float(_AMPLITUDES[np.argmax(logs)]), float(gain)

    @functools.cached_property
    def anchor(self) -> _Anchor:
        modes = self.likelihood.modes

        def log_likelihood(parameters: Floats) -> LogLikelihood:
            coefficients = modes.coefficients(parameters[:-1])
            fitted = self.likelihood.with_free_speed(coefficients, self.log_speed_guess + parameters[-1])
            return joint([_padded(self.held.log_likelihood(modes, coefficients)), fitted])

        best = np.zeros(len(modes) + 1)
        favoured = _FIRST_AMPLITUDE
        steps = 0
        for _ in range(_MOST_ROUNDS):
            amplitude = favoured
            widths = np.append(np.full(len(modes), amplitude), _LOG_SPEED_WIDTH)
            peak = _peak(log_likelihood, widths, best)
            best = widths * peak.theta
            steps += peak.steps
            favoured, gain = self._favoured_amplitude(peak, amplitude)
            if abs(math.log(favoured / amplitude)) < math.log(_SETTLED):
                break
        covariances = flat(np.linalg.solve(peak.hessian, np.eye(len(widths))[-1]))
        # The speed's own prior, and its share of the integral, are taken out again.
        at_best_speed = peak.log_integral + peak.theta[-1] ** 2 / 2 - math.log(covariances[-1]) / 2
        return _Anchor(
            z=best[:-1],
            log_speed=self.log_speed_guess + best[-1],
            width=_LOG_SPEED_WIDTH * math.sqrt(covariances[-1]),
            drift=amplitude * covariances[:-1] / (_LOG_SPEED_WIDTH * covariances[-1]),
            amplitude=amplitude,
            log_evidence=at_best_speed - float(self._log_norm(amplitude)) + gain,
            effective_parameters=self._effective_parameters(best[:-1], amplitude, peak.hessian[:-1, :-1]),
            steps=steps,
            converged=peak.converged,
        )

    def _effective_parameters(self, z: Floats, amplitude: float, hessian: Floats) -> float:
        """The trace of H⁻¹ × the maps' information, where H is that plus the density's and the prior's."""
        modes = self.likelihood.modes
        held = self.held.log_likelihood(modes, modes.coefficients(z))
        others = np.eye(len(modes)) + amplitude**2 * held.information()
        return len(modes) - float(np.trace(np.linalg.solve(hessian, others)))

    def _foretold(self, speed: float) -> Floats:
        """The best z at a speed, to first order."""
        anchor = self.anchor
        return anchor.z + anchor.drift * np.clip(math.log(speed) - anchor.log_speed, -_LINEAR_REACH, _LINEAR_REACH)

    def _chi_squared(self, coefficients: Floats, speed: float) -> float:
        residuals = self.likelihood.residuals(self.likelihood.cube(coefficients), self.likelihood.weights(speed))
        return float(residuals @ residuals)

    def solved_at(self, speed: float) -> Evidence:
        """With the DF's own search at this speed."""
        modes = self.likelihood.modes
        amplitude = self.anchor.amplitude
        weights = self.likelihood.weights(speed)

        def log_likelihood(z: Floats) -> LogLikelihood:
            coefficients = modes.coefficients(z)
            return joint([self.held.log_likelihood(modes, coefficients), self.likelihood.at(coefficients, weights)])

        peak = _peak(log_likelihood, np.full(len(modes), amplitude), self._foretold(speed))
        coefficients = modes.coefficients(amplitude * peak.theta).values
        return Evidence(
            log_value=peak.log_integral - float(self._log_norm(amplitude)),
            coefficients=coefficients,
            chi_squared=self._chi_squared(coefficients, speed),
            effective_parameters=self._effective_parameters(amplitude * peak.theta, amplitude, peak.hessian),
            steps=self.anchor.steps + peak.steps,
            converged=peak.converged,
        )

    def at(self, speed: float) -> Evidence:
        anchor = self.anchor
        offset = (math.log(speed) - anchor.log_speed) / anchor.width
        if abs(offset) > _GAUSSIAN_REACH:
            if speed not in self._solved:
                self._solved[speed] = self.solved_at(speed)
            return self._solved[speed]
        coefficients = self.likelihood.modes.coefficients(self._foretold(speed)).values
        return Evidence(
            log_value=anchor.log_evidence - offset**2 / 2,
            coefficients=coefficients,
            chi_squared=self._chi_squared(coefficients, speed),
            effective_parameters=anchor.effective_parameters,
            steps=anchor.steps,
            converged=anchor.converged,
        )
