"""galpy's potentials, which work in natural units: lengths over ro, and speeds over vo."""

import dataclasses
import functools
import math
import re
import sys
from collections.abc import Sequence

import numpy as np

from hpcfem.density.exponential_disc import ExponentialDisc
from hpcfem.density.functions import vectorised
from hpcfem.errors import InputError
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.external.ferrers import FerrersIntegrals
from hpcfem.potential.external.part import Foreign, Part, Scales, is_instance, one_line, refuse_fewer_dimensions, turned
from hpcfem.potential.total import Gravity

PACKAGE = "galpy"
# galpy's own test of whether two values of ro or vo are the same.
_SAME_SCALE = 1e-8
_PHYSICAL_OUTPUTS = re.compile(r"\s(and|with) physical outputs.*")
_ARRAYS_AND_FUNCTIONS = re.compile(r"\w+=[\[<].*", re.DOTALL)
# Some potentials hold thousands of terms for each point, so they get this many points at a time.
_BATCH = 1024
_EXPANSIONS = ("SCFPotential", "DiskSCFPotential", "MultipoleExpansionPotential", "DiskMultipoleExpansionPotential")
# The error allowed in a double exponential disc's forces, and the step over which its scales are measured.
_DISC_ERROR = 1e-4
_DISC_STEP = 1e-5
_TURNING_WRAPPER = "SolidBodyRotationWrapperPotential"
_GROWING_WRAPPER = "DehnenSmoothWrapperPotential"


def recognises(value: object) -> bool:
    return is_instance(
        value, PACKAGE, "Potential", "DissipativeForce", "planarForce", "planarPotential", "linearPotential"
    )


def _members(potential: Foreign) -> list[Foreign]:
    if isinstance(potential, list) or is_instance(potential, PACKAGE, "baseCompositePotential"):
        return [member for each in potential for member in _members(each)]
    return [potential]


def _physical(potential: Foreign) -> Foreign:
    """A dictionary of ro and vo, and of whether each was set."""
    return sys.modules["galpy.util.conversion"].get_physical(potential, include_set=True)


def _name(potential: Foreign) -> str:
    return type(potential).__name__.lstrip("_")


def _description(potential: Foreign) -> str:
    if type(potential).__repr__ is object.__repr__:  # Early versions give only an address.
        return _name(potential)
    text = _PHYSICAL_OUTPUTS.sub("", repr(potential))
    return one_line(_ARRAYS_AND_FUNCTIONS.sub("...", text))


def _check(potential: Foreign, shared: Foreign) -> None:
    if is_instance(potential, PACKAGE, "DissipativeForce", "planarDissipativeForce"):
        raise InputError(f"galpy's {_name(potential)} depends on velocity, so it has no equilibrium. Leave it out.")
    refuse_fewer_dimensions(PACKAGE, _name(potential), potential.dim)
    own = _physical(potential)
    for scale in ("ro", "vo"):
        if own[f"{scale}Set"] and not math.isclose(own[scale], shared[scale], rel_tol=_SAME_SCALE):
            raise InputError(
                f"galpy's {_name(potential)} has {scale} = {own[scale]:g}, but the first of galpy's potentials has "
                f"{shared[scale]:g}. Give them all the same ro and vo."
            )


def _call(method: Foreign, points: Floats, time: float = 0.0) -> Floats:
    """For many points at once, unless this potential takes only numbers."""
    function = vectorised(lambda R, z, phi: method(R, z, phi=phi, t=time, use_physical=False), "its method")
    batches = np.array_split(points.T, math.ceil(len(points) / _BATCH), axis=1)
    return np.concatenate([function(np.hypot(x, y), z, np.arctan2(y, x)) for x, y, z in batches])


def _cartesian_gradient(points: Floats, radial: Floats, vertical: Floats, torque: Floats | float = 0.0) -> Floats:
    """From the forces along R and z, and the torque about z."""
    x, y, _ = points.T
    radius = np.hypot(x, y)
    azimuthal = torque / radius
    along_x = (radial * x - azimuthal * y) / radius
    along_y = (radial * y + azimuthal * x) / radius
    return -np.column_stack((along_x, along_y, vertical))


def _part(potential: Foreign, shared: Foreign) -> Part:
    def gradient(points: Floats) -> Floats:
        torque = _call(potential.phitorque, points) if potential.isNonAxi else 0.0
        return _cartesian_gradient(points, _call(potential.Rforce, points), _call(potential.zforce, points), torque)

    part = Part(
        PACKAGE,
        _description(potential),
        potential=functools.partial(_call, potential),
        gradient=gradient,
        scales=Scales(shared["ro"], shared["vo"]),
        is_physical=shared["roSet"] or shared["voSet"],
        units_text=f"ro = {shared['ro']:g} kpc and vo = {shared['vo']:g} km/s",
    )
    if _name(potential) == "DoubleExponentialDiskPotential":
        return _from_density(part, potential)
    if _name(potential) in _EXPANSIONS and potential.hasC and not potential.isNonAxi:
        return _in_compiled_code(part, potential)
    if _holds_ferrers(potential):
        return (
            _ferrers(part, potential) if _name(potential) == "FerrersPotential" else _unwrapped(part, potential, shared)
        )
    return part


def _holds_ferrers(potential: Foreign) -> bool:
    """Whether it is Ferrers's bar, or turns or grows one."""
    if _name(potential) in (_TURNING_WRAPPER, _GROWING_WRAPPER):
        return any(map(_holds_ferrers, _members(potential._pot)))
    return _name(potential) == "FerrersPotential"


def _ferrers(part: Part, potential: Foreign) -> Part:
    axes = potential.a, potential.a * potential._b, potential.a * potential._c
    integrals = FerrersIntegrals(potential._amp, axes, potential.n)
    angle = potential._pa
    return dataclasses.replace(
        part,
        potential=lambda points, time: integrals.potential(turned(points, -angle - potential.OmegaP() * time)),
        gradient=lambda points: turned(integrals.gradient(turned(points, -angle)), angle),
    )


def _unwrapped(part: Part, wrapper: Foreign, shared: Foreign) -> Part:
    """A wrapper that turns or grows its members, which are then read in our own quicker ways."""
    members = [_part(member, shared) for member in _members(wrapper._pot)]
    turns = _name(wrapper) == _TURNING_WRAPPER

    def angle(time: float) -> float:
        return wrapper._pa + wrapper.OmegaP() * time if turns else 0.0

    def strength(time: float) -> float:
        return wrapper._amp * (1.0 if turns else wrapper._smooth(time))

    def value(points: Floats, time: float) -> Floats:
        own_points = turned(points, -angle(time))
        return strength(time) * np.sum([member.potential(own_points, time) for member in members], axis=0)

    def gradient(points: Floats) -> Floats:
        own_points = turned(points, -angle(0.0))
        return strength(0.0) * turned(np.sum([member.gradient(own_points) for member in members], axis=0), angle(0.0))

    return dataclasses.replace(part, potential=value, gradient=gradient)


def _in_compiled_code(part: Part, potential: Foreign) -> Part:
    """An expansion is up to 400 times as fast in galpy's C, which knows neither φ nor t."""
    compiled = sys.modules["galpy.potential.interpRZPotential"]
    if not compiled.ext_loaded:
        return part

    def call(function: Foreign, points: Floats, **options: bool) -> Floats:
        x, y, z = points.T
        values, _ = function(potential, np.hypot(x, y), z.copy(), **options)
        return values

    def value(points: Floats, time: float) -> Floats:
        return part.potential(points, time) if time else call(compiled.eval_potential_c, points)

    def gradient(points: Floats) -> Floats:
        radial = call(compiled.eval_force_c, points)
        return _cartesian_gradient(points, radial, call(compiled.eval_force_c, points, zforce=True))

    return dataclasses.replace(part, potential=value, gradient=gradient)


def _from_density(part: Part, potential: Foreign) -> Part:
    """A double exponential disc. galpy's quadrature fails near the axis, where its Φ drops to 0."""
    places = ((0.0, 0.0), (_DISC_STEP, 0.0), (0.0, _DISC_STEP))
    central, outward, upward = (float(potential.dens(R, z, use_physical=False)) for R, z in places)
    radius = _DISC_STEP / math.log(central / outward)
    height = _DISC_STEP / math.log(central / upward)
    shape = ExponentialDisc(
        surface_density=2 * height, scale_radius=radius, scale_height=height, vertical="exponential"
    )
    gravity = Gravity((shape,), 1.0, radius, (shape,), _DISC_ERROR)
    solved = gravity.flattened_potential(0.0, has_disc=False, may_separate=False)
    return dataclasses.replace(
        part,
        description=f"{part.description}, solved from its density to {solved.tables.force_error:.1e}",
        potential=lambda points, time: central * solved(points),
        gradient=lambda points: central * solved.gradient(points),
    )


def parts(potentials: Sequence[Foreign]) -> list[Part]:
    """As in galpy, the first potential's ro and vo serve for all."""
    members = [member for each in potentials for member in _members(each)]
    shared = _physical(potentials[0])
    for member in members:
        _check(member, shared)
    return [_part(member, shared) for member in members]
