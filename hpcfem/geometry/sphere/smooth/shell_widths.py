"""The wanted width of a smooth model's shells at each radius. Lengths are in the target's arc length, about ln r."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.constraints.context import Softening
from hpcfem.geometry.sphere.target import SphereTarget
from hpcfem.numerics.arrays import Floats
from hpcfem.request.settings import Settings

MOST_SHELLS = 400
# The constants below suit cubic elements at this tolerance, and are scaled from it.
USUAL_TOLERANCE = 1e-4
_FIRST_WIDTH = 0.3
_WIDEST = 0.7
_SAMPLES = 600
# The mesh runs at least this far past the valid range, and stops this far short of the target's own end.
_MARGIN = 4.0
_END_CLEARANCE = 3.0
# Past the valid range and a buffer, shells widen and rows soften at these rates, up to this softness.
_WIDENING = 0.67
_SOFTENING = 3.3
_SOFTEST = 0.01
# The buffer is 1, and 1 more for each this many e-folds by which the tolerance is below the usual one.
_EFOLDS_PER_BUFFER = 7
# A refinement applies in full within this many shells of its place, and fades out over this length.
_REFINED_SHELLS = 2
_FADING = 2.5


def extra_efolds(tolerance: float) -> float:
    """By how many e-folds a tolerance is tighter than the usual one."""
    return max(math.log(USUAL_TOLERANCE / tolerance), 0)


def _buffer(tolerance: float) -> float:
    return 1 + extra_efolds(tolerance) / _EFOLDS_PER_BUFFER


def _default_ends(target: SphereTarget, tolerance: float) -> tuple[float, float]:
    """σ_r at a radius holds up everything beyond it, so the mesh runs on until that pressure is negligible."""
    inner, outer = target.arc_length(target.valid_range)
    beyond = np.linspace(outer, target.total_arc_length - _END_CLEARANCE, 100)
    x = target.at_arc_length(beyond)
    log_pressure = target.log_pressure_weight(x) + np.log(target.dispersion_squared(x))
    matters = log_pressure > log_pressure[0] + math.log(tolerance / 10)
    return inner - _MARGIN, max(beyond[matters][-1], min(outer + _MARGIN, beyond[-1]))


@dataclass(frozen=True)
class ShellWidths:
    """`widths` holds the wanted width at each of the evenly spaced `arcs`.

    `softness` is that of a row in the valid range, as a fraction of the tolerance.
    """

    target: SphereTarget
    arcs: Floats
    widths: Floats
    softness: float = 1e-3

    @classmethod
    def first(cls, target: SphereTarget, settings: Settings) -> "ShellWidths":
        """Even shells over the valid range, which widen through a margin on each side."""
        tolerance = settings.solver.tolerance
        mesh = settings.mesh
        first, last = _default_ends(target, tolerance) if mesh.radii is None else target.arc_length(np.log(mesh.radii))
        arcs = np.linspace(first, last, _SAMPLES)
        for_tolerance = (tolerance / USUAL_TOLERANCE) ** (1 / (settings.degree + 2))
        for_degree = min(settings.degree / 3, 1) ** 1.5
        width = min(_FIRST_WIDTH * for_tolerance * for_degree, _WIDEST)
        outside = np.maximum(target.arc_outside(arcs) - _buffer(tolerance), 0)
        natural = cls(target, arcs, width * (1 + outside * _WIDENING))
        count = mesh.shells or min(natural.count, MOST_SHELLS)
        return dataclasses.replace(natural, widths=natural.widths * natural.count / count)

    @property
    def count(self) -> float:
        """Of shells."""
        return float(np.trapezoid(1 / self.widths, self.arcs))

    def edges(self, elements: int | None = None) -> Floats:
        """In ln r."""
        per_length = 1 / self.widths
        passed = np.append(0, np.cumsum(per_length[1:] + per_length[:-1]))
        steps = np.linspace(0, passed[-1], (elements or max(1, math.ceil(self.count - 1e-6))) + 1)
        return self.target.at_arc_length(np.interp(steps, passed, self.arcs))

    def refined(self, x: Floats, factors: Floats) -> "ShellWidths":
        """Narrower by these factors at these values of ln r, and by less and less away from them."""
        places = self.target.arc_length(x)
        in_full = _REFINED_SHELLS * np.interp(places, self.arcs, self.widths)
        distance = np.maximum(np.abs(self.arcs[:, None] - places) - in_full, 0)  # (arc, place)
        shrink = factors + (1 - factors) * np.minimum(distance / _FADING, 1)
        return dataclasses.replace(self, widths=self.widths * shrink.min(axis=1))

    def softening(self, tolerance: float) -> Softening:
        return Softening(self.softness, _buffer(tolerance), _SOFTENING, _SOFTEST)
