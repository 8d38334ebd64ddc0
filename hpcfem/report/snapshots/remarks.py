"""What a snapshot's particles leave out of their model, in words."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from hpcfem.equilibrium.limits import DEFAULT_REACH
from hpcfem.equilibrium.sample import Population, Sample
from hpcfem.errors import no_effect
from hpcfem.numerics.arrays import Floats
from hpcfem.report.snapshots.contents import BLACK_HOLE_TYPE, Block, first_ids
from hpcfem.report.snapshots.parts import POINT_MASS, Part
from hpcfem.units import Units

# A smaller share of the mass is rounding error.
_NEGLIGIBLE_SHARE = 1e-9
# Limits that leave out more of the mass than this get a warning.
_NOTABLE_SHARE = 0.02
# So does the rounding of positions to more than this fraction of the distance between particles.
_NOTABLE_ROUNDING = 0.01
_UNKNOWN_SOURCES = (
    "this result is from an earlier hpcfem, and does not name its sources of gravity. If the model has a point mass "
    "or a rigid potential, the snapshot lacks it and is not in equilibrium alone. Make the result again to include it."
)


def _quantity(value: float, kind: str, units: Units | None) -> str:
    return f"{value:g}" if units is None else f"{value:g} {getattr(units, kind)}"


def _vector(values: Floats, kind: str, units: Units | None) -> str:
    """Rounded, so that a right angle leaves no 1e-16."""
    rounded = np.where(np.abs(values) > _NEGLIGIBLE_SHARE * np.abs(values).max(), values, 0)
    text = f"({', '.join(f'{value:g}' for value in rounded)})"
    return text if units is None else f"{text} {getattr(units, kind)}"


def _limits_note(population: Population, units: Units | None) -> str:
    inner, outer, share, _ = population.limits
    reach = f"the outer limit is r = {_quantity(outer, 'length', units)}"
    if inner:
        reach += f" and the inner limit r = {_quantity(inner, 'length', units)}"
    if 1 - share < _NEGLIGIBLE_SHARE:
        return f"{population.name}: {reach}, with no mass left out."
    mass = _quantity(float(f"{population.mass_left_out:.2g}"), "mass", units)
    return f"{population.name}: {reach}, with a mass of {mass} left out ({100 * (1 - share):.2g}%)."


def _figure_note(speed: float, units: Units | None) -> str:
    unit = "" if units is None else f" {units.velocity} per {units.length}"
    return (
        f"the pattern speed is {speed:g}{unit}: the figure turns {'anticlockwise' if speed > 0 else 'clockwise'} about "
        "the model's z axis, and its long axis now lies along the model's x. Velocities are inertial."
    )


def notes(sample: Sample) -> list[str]:
    lines = [_figure_note(sample.model.pattern_speed, sample.model.units)] if sample.model.pattern_speed else []
    for population in sample.populations.values():
        lines.append(_limits_note(population, sample.model.units))
        if population.grading is not None:
            lines.append(
                f"{population.name}: particles are up to {population.grading.mass_range:g} times lighter "
                "on orbits that near the centre."
            )
    return lines


def _limit_cautions(population: Population, *, is_default: bool) -> list[str]:
    _, outer, share, half_mass_radius = population.limits
    if 1 - share > _NOTABLE_SHARE:
        return [f"{population.name}: stars will cross the limits, so the density near them will not stay as it is."]
    if is_default and outer > 2 * DEFAULT_REACH * half_mass_radius:
        return [
            f"{population.name}: its density falls so slowly that stars reach {outer / half_mass_radius:.0e} half-mass "
            "radii, and a code may not resolve the centre. Set --outer-radius, or give the model a cutoff_radius."
        ]
    return []


def cautions(sample: Sample) -> list[str]:
    """Why the particles, left to their own gravity, would not stay as they are."""
    lines = []
    for population in sample.populations.values():
        lines += _limit_cautions(population, is_default=sample.outer_radius is None)
        if sample.is_paired and population.count % 2:
            lines.append(f"{population.name}: the count is odd, so the last particle has no pair. Ask for one more.")
    for name, count, mass_range in zip(sample.model.components, sample.counts, sample.mass_ranges, strict=True):
        if not count and mass_range > 1 and len(set(sample.mass_ranges)) > 1:
            lines.append(no_effect(f"the mass range of '{name}'", "this sample"))
    sources = sample.model.sources
    if sources is None:
        return [*lines, _UNKNOWN_SOURCES]
    sampled = [population.name for population in sample.populations.values()]
    for name in sources.gravitating:
        if name not in sampled:
            component = sample.model.components.get(name)  # model["halo"] holds no other.
            turns = sample.model.pattern_speed and not (component and component.df.symmetry.about_z)
            rigid = "a rigid potential that turns at the pattern speed" if turns else "a rigid potential"
            lines.append(f"'{name}' attracts but has no particles here. Sample it too, or add it as {rigid}.")
    for name in sampled:
        if name not in sources.gravitating:
            lines.append(
                f"'{name}' does not gravitate in the model, but its particles carry its mass. "
                "Unless that is negligible, run them as test particles."
            )
    return lines


def _of_each_part(lines_by_part: Sequence[Iterable[str]]) -> list[str]:
    """Parts are named only if there are several."""
    prefixes = [f"part {number}: " for number in range(1, len(lines_by_part) + 1)] if len(lines_by_part) > 1 else [""]
    return [prefix + line for prefix, lines in zip(prefixes, lines_by_part, strict=True) for line in lines]


def _place(part: Part, units: Units | None) -> str:
    rotation, position, velocity = part.placement
    return (
        f"the centre is at {_vector(position, 'length', units)}, moving at {_vector(velocity, 'velocity', units)}, "
        f"and the model's z axis is along {_vector(rotation[:, 2], 'number', None)}"
    )


def snapshot_notes(parts: Sequence[Part], blocks: Sequence[Block], units: Units | None) -> list[str]:
    lines = [list(part.notes) for part in parts]
    for part, own in zip(parts, lines, strict=True):
        if not part.placement.is_home:
            own.append(f"{_place(part, units)}.")
    tracer_blocks = sum(len(part.runs) for part in parts)
    for place, (block, first) in enumerate(zip(blocks, first_ids(blocks), strict=True)):
        if place >= tracer_blocks:
            mass = _quantity(block.particle_mass, "mass", units)
            particle = "one more particle" if len(parts) == 1 else f"particle {first}"
            lines[block.part].append(f"the point mass, {mass}, is {particle}, of type {block.type}, at the centre.")
        elif len(parts) > 1:
            lines[block.part].append(
                f"{block.name}: particles {first} to {first + block.count - 1}, of type {block.type}."
            )
    return _of_each_part(lines)


def _rigid_caution(part: Part, units: Units | None, *, is_alone: bool) -> str:
    line = (
        "the particles are in equilibrium only inside a rigid potential, which the N-body code must add: "
        f"{'; '.join(map(str, part.rigid))}."
    )
    if turning := [str(source.keys["profile"]) for source in part.rigid if source.pattern_speed]:
        line += f" The code must turn {' and '.join(turning)} about z at the pattern speed, starting along x."
    if is_alone and part.placement.is_home:
        return line
    return (
        f"{line} It is not tilted or moved with them, and cannot follow an orbit: {_place(part, units)}. "
        "For a merger, make it a tracer."
    )


def rigid_cautions(parts: Sequence[Part], units: Units | None) -> list[str]:
    is_alone = len(parts) == 1
    return _of_each_part([[_rigid_caution(part, units, is_alone=is_alone)] if part.rigid else [] for part in parts])


def rounding_cautions(parts: Sequence[Part], precision: float, units: Units | None) -> list[str]:
    """A small system far from the origin loses its detail."""
    lines: list[list[str]] = [[] for _ in parts]
    for part, own in zip(parts, lines, strict=True):
        step = precision * np.abs(part.placement.position).max()
        if step > _NOTABLE_ROUNDING * min(run.spacing for run in part.runs):
            rounding = _quantity(float(f"{step:.1g}"), "length", units)
            own.append(
                f"so far from the origin, this format rounds positions to {rounding}, "
                "which blurs the centre. Put it nearer the origin."
            )
    return _of_each_part(lines)


def snapshot_cautions(parts: Sequence[Part], blocks: Sequence[Block], units: Units | None) -> list[str]:
    lines = [*_of_each_part([part.cautions for part in parts]), *rigid_cautions(parts, units)]
    for (first, one), (second, other) in itertools.combinations(enumerate(parts, 1), 2):
        if np.array_equal(one.placement.position, other.placement.position):
            lines.append(f"parts {first} and {second} have one centre, so neither is in equilibrium. Move one.")
    if len(parts) > 1:
        chosen = {POINT_MASS, *(name for part in parts for name in part.types)}
        names = dict.fromkeys(each.name for each in blocks if each.type == BLACK_HOLE_TYPE and each.name not in chosen)
        lines += [f"'{name}' has type 5, which codes may take for black holes. Choose its type." for name in names]
    return lines
