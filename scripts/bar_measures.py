"""The bar and disc of examples/barred_galaxy.toml, and means inside the bar's length, with their noise."""

import tomllib
from typing import NamedTuple

import numpy as np
from benchmarking import EXAMPLES
from numpy.typing import NDArray

import hpcfem
from hpcfem.numerics.arrays import Floats

MODEL_FILE = (EXAMPLES / "barred_galaxy.toml").read_text()
_TRACERS = {tracer["name"]: tracer for tracer in tomllib.loads(MODEL_FILE)["tracer"]}
BAR = _TRACERS["bar"]
DISC = _TRACERS["disc"]
BAR_LENGTH = BAR["scale_radius"]
STAR_NAMES = ("bar", "disc")


class Mean(NamedTuple):
    """A mean over stars of equal mass. `shifts` is what each star adds to its error."""

    value: complex
    shifts: NDArray[np.complex128]

    @property
    def error(self) -> float:
        """The standard error of the real part."""
        return float(np.linalg.norm(self.shifts.real))

    @property
    def phase(self) -> float:
        """If this is ⟨exp(2iφ)⟩, the angle of the bar in radians."""
        return float(np.angle(self.value)) / 2

    @property
    def phase_error(self) -> float:
        return float(np.linalg.norm((self.shifts / self.value).imag)) / 2

    @property
    def amplitude(self) -> "Mean":
        """The modulus."""
        modulus = abs(self.value)
        return Mean(modulus, modulus * (self.shifts / self.value).real.astype(complex))

    def change_from(self, earlier: "Mean") -> "Mean":
        """This over an earlier mean of the same stars, less 1."""
        ratio = self.value / earlier.value
        return Mean(ratio - 1, (self.shifts - ratio * earlier.shifts) / earlier.value)


def equal_mass_counts(model: hpcfem.Model, count: int) -> dict[str, int]:
    """That many stars, shared between bar and disc by the masses of their DFs."""
    masses = {name: model.summary["tracers"][name]["mass"] for name in STAR_NAMES}
    return {name: round(count * mass / sum(masses.values())) for name, mass in masses.items()}


def _mean_inside(values: NDArray[np.inexact], positions: Floats) -> Mean:
    """values[star, time] and positions[star, time, axis]. Only the stars count as independent, and not the times."""
    is_inside = np.hypot(positions[..., 0], positions[..., 1]) < BAR_LENGTH
    sums = (values * is_inside).sum(axis=1, dtype=complex)
    counts = is_inside.sum(axis=1)
    mean = sums.sum() / counts.sum()
    return Mean(mean, (sums - mean * counts) / counts.sum())


def second_harmonic(positions: Floats) -> Mean:
    """⟨exp(2iφ)⟩ inside the bar's length, from positions[star, time, axis]."""
    azimuths = np.arctan2(positions[..., 1], positions[..., 0])
    return _mean_inside(np.exp(2j * azimuths), positions)


def thickness(positions: Floats) -> Mean:
    """√⟨z²⟩ inside the bar's length, from positions[star, time, axis]."""
    variance = _mean_inside(positions[..., 2] ** 2, positions)
    root = variance.value**0.5
    return Mean(root, variance.shifts / (2 * root))
