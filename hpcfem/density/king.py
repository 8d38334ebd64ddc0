"""King's lowered isothermal sphere."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfem.density.profile import Profile
from hpcfem.density.source import require
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.piecewise import Piecewise, interpolate

# Inside this x the depth follows its series, W = w0 - 3x²/2.
_SERIES_END = 1e-4


def _lowered_density(depth: Any, order: float = 2.5) -> Any:
    """The density at a scaled depth W, up to a factor; order 1.5 gives its derivative."""
    from scipy.special import gammainc

    return np.exp(depth) * gammainc(order, np.maximum(depth, 0))


@dataclass(frozen=True, kw_only=True)
class King(Profile, name="king"):
    """The King (1966) model of central depth w0. scale_radius is the King radius; the shape is 1 at the centre."""

    w0: float

    def __post_init__(self) -> None:
        super().__post_init__()
        require("w0", self.w0, 0.01, 25, closed=True)

    @property
    def edge_radius(self) -> float:
        return self.scale_radius * math.exp(self._structure[0].knots[-1])

    def log_shape(self, log_x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(_lowered_density(self._depth(log_x)) / _lowered_density(self.w0))

    def shape_slope(self, log_x: Floats) -> Floats:
        depth = self._depth(log_x)
        with np.errstate(divide="ignore", invalid="ignore"):
            pull = np.exp(2 * log_x + self._structure[1](log_x))
            return -pull * _lowered_density(depth, 1.5) / _lowered_density(depth)

    def _depth(self, log_x: Floats) -> Floats:
        table = self._structure[0]
        series = self.w0 - 1.5 * np.exp(2 * np.minimum(log_x, 0))
        return np.where(log_x < table.knots[0], series, np.where(log_x < table.knots[-1], table(log_x), 0.0))

    @functools.cached_property
    def _structure(self) -> tuple[Piecewise, Piecewise]:
        """W and ln(-W′/x) against ln x, from Poisson's equation."""
        from scipy.integrate import solve_ivp

        central = _lowered_density(self.w0)

        def poisson(log_x: float, state: Floats) -> list[float]:
            pull = math.exp(state[1])
            return [-pull * math.exp(2 * log_x), 9 * _lowered_density(state[0]) / central / pull - 3]

        def edge(_log_x: float, state: Floats) -> float:
            return state[0]

        edge.terminal = True  # type: ignore[attr-defined]
        start, drop = math.log(_SERIES_END), 1.5 * _SERIES_END**2
        initial = [self.w0 - drop, math.log(3) - 0.6 * drop * _lowered_density(self.w0, 1.5) / central]
        path = solve_ivp(
            poisson,
            (start, 30),
            initial,
            "DOP853",
            events=edge,
            dense_output=True,
            rtol=1e-13,
            atol=1e-14,
            max_step=0.1,
        )
        end = path.t[-1]
        # The density has a branch point at the edge, so the pieces shrink towards it.
        knots = np.concatenate((np.linspace(start, end - 0.5, 80), end - 0.5 ** np.arange(2, 9), [end]))
        depth, pull = (interpolate(lambda x, k=k: path.sol(x.ravel())[k].reshape(x.shape), knots, 9) for k in (0, 1))  # type: ignore[misc]
        return depth, pull
