"""What a few points say of a potential: whether it is steady, and its symmetry."""

import numpy as np

from hpcfem.density.symmetry import Symmetry
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats, Function
from hpcfem.potential.external.part import TimedFunction

# These lie on no plane of symmetry. One is near z = 0, where a thin bar or a spiral shows.
_DIRECTIONS = np.array([[0.8, 0.5, 0.33], [0.36, 0.93, 0.02], [0.45, 0.2, 0.87]])
# In units of the tracers' size. None is a round number, at which a density may have its edge.
RADII = np.geomspace(0.0107, 53, 12)
# In crossing times, before and after t = 0. A perturbation may start late, or be long over.
_TIMES = np.geomspace(0.037, 4.1e4, 7)
# A smaller change in Φ, over its greatest depth, is rounding. More comes of the angle of axes that turn.
_SAME_DEPTH = 1e-10
_SAME_TURNING_DEPTH = 1e-6
# Forces closer than this, relatively, are the same. A formula that cancels is allowed this many times its noise too.
_SAME_FORCE = 1e-7
_NOISE_FACTOR = 10
# The relative step in radius over which only noise bends the force.
_NOISE_STEP = 1e-6


def _points(size: float) -> Floats:
    """With the axes (radius, direction, component)."""
    return size * RADII[:, None, None] * _DIRECTIONS


def _strength(gradients: Floats) -> Floats:
    """The greatest length of a vector at each radius."""
    return np.linalg.norm(gradients, axis=-1).max(axis=-1)


def _timed_points(size: float) -> Floats:
    """One direction at each radius, since an expansion is slow to evaluate."""
    return size * RADII[:, None] * np.resize(_DIRECTIONS, (len(RADII), 3))


def _depth(values: Floats) -> float:
    return float(np.max(np.abs(values), initial=0, where=np.isfinite(values)))


def crossing_time(potential: TimedFunction, size: float) -> float:
    depth = _depth(potential(_timed_points(size), 0.0))
    # With no Φ now, as before a bar grows, the unit of time has to do.
    return size / np.sqrt(depth) if depth else 1.0


def _is_unchanged(potential: TimedFunction, size: float, crossings: Floats, share: float) -> bool:
    points = _timed_points(size)
    now = potential(points, 0.0)
    later = (potential(points, time) for time in crossing_time(potential, size) * crossings)
    return all(np.allclose(then, now, rtol=0, atol=share * _depth(now), equal_nan=True) for then in later)


def is_steady(potential: TimedFunction, size: float) -> bool:
    return _is_unchanged(potential, size, np.append(_TIMES, -_TIMES), _SAME_DEPTH)


def stays_steady(potential: TimedFunction, size: float) -> bool:
    """From t = 0 on, for a potential in axes that may turn."""
    return _is_unchanged(potential, size, _TIMES, _SAME_TURNING_DEPTH)


def _turned(vectors: Floats, axis: int) -> Floats:
    """Through one radian about an axis, which is no symmetry of a figure with corners."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    turned = vectors.copy()
    turned[..., first] = np.cos(1) * vectors[..., first] - np.sin(1) * vectors[..., second]
    turned[..., second] = np.sin(1) * vectors[..., first] + np.cos(1) * vectors[..., second]
    return turned


def symmetry_of_forces(gradient: Function, size: float) -> Symmetry:
    points = _points(size)
    gradients = gradient(points)
    if not np.isfinite(gradients).all():
        place = points[~np.isfinite(gradients).all(axis=-1)][0]
        raise InputError(
            f"its force at r = {np.linalg.norm(place):.4g} and t = 0 is not finite. Check it, and the tracers' units."
        )
    noise = gradient(points * (1 + _NOISE_STEP)) + gradient(points * (1 - _NOISE_STEP)) - 2 * gradients
    allowed = _SAME_FORCE * _strength(gradients) + _NOISE_FACTOR * _strength(noise)

    def is_unchanged_by(move: Function) -> bool:
        return bool((_strength(gradient(move(points)) - move(gradients)) <= allowed).all())

    for name, signs in zip("xyz", 1 - 2 * np.eye(3), strict=True):
        if not is_unchanged_by(signs.__mul__):
            raise InputError(
                f"it is not symmetric about the plane {name} = 0. Centre it on the origin, align its axes with x, y "
                "and z, and leave out any spiral arms."
            )
    about_x = is_unchanged_by(lambda vectors: _turned(vectors, 0))
    if is_unchanged_by(lambda vectors: _turned(vectors, 2)):
        return Symmetry.SPHERICAL if about_x else Symmetry.OBLATE
    return Symmetry.PROLATE if about_x else Symmetry.TRIAXIAL
