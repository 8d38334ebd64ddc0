"""Each source's share of a disc galaxy's rotation curve. A result holds only the total potential, so these are kept."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcfem.equilibrium.component import Component
from hpcfem.files.tree import Tree
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.potential.resonances import mean_v_circ_squared
from hpcfem.request.problem import Problem

# The radii are even in ln R, from this share of the start of the discs' valid ranges to their end.
_RADII, _INNERMOST = 400, 0.2
# For a source with no formula. It bounds the error of the coarser of two solutions, and the finer one is kept.
_ALLOWED_ERROR = 2e-3


@dataclass(frozen=True)
class RotationCurves:
    """R ∂Φ/∂R at z = 0, with the axes (source, radius). It is negative where a source pulls outwards.

    The rows follow the gravitating tracers, and the rigid sources but for point masses. `discs` names tracers.
    A bar's row is its mean over azimuth. If several sources lack symmetry about z, their rows are NaN.
    """

    discs: tuple[str, ...]
    radii: Floats
    tracers: Floats
    rigid: Floats

    def record(self) -> Tree:
        return {"discs": json.dumps(self.discs), "R": self.radii, "tracers": self.tracers, "rigid": self.rigid}

    @classmethod
    def from_record(cls, record: Tree) -> "RotationCurves":
        return cls(tuple(json.loads(record["discs"])), record["R"], record["tracers"], record["rigid"])


def curve_radii(discs: list[Component]) -> Floats:
    ends = [each.valid_range for each in discs]
    return np.geomspace(_INNERMOST * np.min(ends), np.max(ends), _RADII)


def rotation_curves(
    problem: Problem, components: Mapping[str, Component], flattening: Mapping[str, Function]
) -> RotationCurves | None:
    """None without a disc. `flattening` is what a tracer that responds adds to the v_circ² of its round profile."""
    discs = tuple(each.name for each in problem.tracers if each.is_cold_disc or each.body.symmetry.is_thin)
    if not discs:
        return None
    radii = curve_radii([components[name] for name in discs])
    tracers = [tracer for tracer in problem.tracers if tracer.gravitates]
    # Its sources are those tracers, and then the rigid ones.
    gravity = dataclasses.replace(problem.gravity, allowed_error=_ALLOWED_ERROR)
    is_extended = [not source.central_mass for source in gravity.sources]
    squares = gravity.v_circ_squared_by_source(radii)
    for row, tracer in enumerate(tracers):
        if tracer.name in flattening:
            squares[row] += flattening[tracer.name](radii)
    is_bar = np.array([not source.symmetry.about_z for source in gravity.sources])
    if is_bar.any():
        remainder = mean_v_circ_squared(problem.potential, radii) - squares[~is_bar].sum(axis=0)
        squares[is_bar] = remainder if is_bar.sum() == 1 else np.nan
    squares = squares[is_extended]
    return RotationCurves(discs, radii, squares[: len(tracers)], squares[len(tracers) :])
