"""What a snapshot's particles leave out of their model, in words."""

from hpcfem.equilibrium.limits import DEFAULT_REACH
from hpcfem.equilibrium.sample import Population, Sample
from hpcfem.equilibrium.sources import RigidSource
from hpcfem.units import Units

# A smaller share of the mass is rounding error.
_NEGLIGIBLE_SHARE = 1e-9
# Limits that leave out more of the mass than this get a warning.
_NOTABLE_SHARE = 0.02
_UNKNOWN_SOURCES = (
    "this result is from an earlier hpcfem, and does not name its sources of gravity. If the model has a point mass "
    "or a rigid potential, the snapshot lacks it and is not in equilibrium alone. Make the result again to include it."
)


def _quantity(value: float, kind: str, units: Units | None) -> str:
    return f"{value:g}" if units is None else f"{value:g} {getattr(units, kind)}"


def _limits_note(population: Population, units: Units | None) -> str:
    inner, outer, share, _ = population.limits
    reach = f"the outer limit is r = {_quantity(outer, 'length', units)}"
    if inner:
        reach += f" and the inner limit r = {_quantity(inner, 'length', units)}"
    if 1 - share < _NEGLIGIBLE_SHARE:
        return f"{population.name}: {reach}, with no mass left out."
    mass = _quantity(float(f"{population.mass_left_out:.2g}"), "mass", units)
    return f"{population.name}: {reach}, with a mass of {mass} left out ({100 * (1 - share):.2g}%)."


def notes(sample: Sample, point_mass_type: int | None) -> list[str]:
    """`point_mass_type` is None if it is not written."""
    units = sample.model.units
    lines = [_limits_note(population, units) for population in sample.populations.values()]
    if point_mass_type is not None:
        mass = _quantity(sample.point_mass, "mass", units)
        lines.append(f"the point mass, {mass}, is one more particle, of type {point_mass_type}, at the centre.")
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


def cautions(sample: Sample, rigid: tuple[RigidSource, ...]) -> list[str]:
    """Why the particles, left to their own gravity, would not stay as they are."""
    lines = []
    for population in sample.populations.values():
        lines += _limit_cautions(population, is_default=sample.outer_radius is None)
    sources = sample.model.sources
    if sources is None:
        return [*lines, _UNKNOWN_SOURCES]
    if rigid:
        lines.append(
            f"the particles are in equilibrium only inside a rigid potential, which the N-body code must add: "
            f"{'; '.join(map(str, rigid))}."
        )
    sampled = [population.name for population in sample.populations.values()]
    for name in sources.gravitating:
        if name not in sampled:
            lines.append(f"'{name}' attracts but has no particles here. Sample it too, or add it as a rigid potential.")
    for name in sampled:
        if name not in sources.gravitating:
            lines.append(
                f"'{name}' does not gravitate in the model, but its particles carry its mass. "
                "Unless that is negligible, run them as test particles."
            )
    return lines
