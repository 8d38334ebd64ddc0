"""The velocities of single stars, from a table: along the line of sight alone, or all three."""

from typing import Annotated

import numpy as np
from pydantic import Field

from hpcfem.errors import InputError
from hpcfem.inference.background import StarVelocities, populations
from hpcfem.inference.data_table import LEAST_MEMBERSHIP, DataSection, DataTable
from hpcfem.inference.kinds import kind_of_data
from hpcfem.inference.quantities import AboveZero, Signed
from hpcfem.inference.star_likelihood import LineOfSightStars, ProperMotionStars, Stars
from hpcfem.inference.star_places import POSITION_COLUMNS, star_places
from hpcfem.inference.systemic_motion import SystemicMotion, remove_systemic_motion
from hpcfem.numerics.arrays import Floats
from hpcfem.request.sections import Positive, Section

_VELOCITIES = ("v_los", "v_x", "v_y", "pmra", "pmdec")
_COLUMNS = (*POSITION_COLUMNS, *_VELOCITIES, *(f"{name}_error" for name in _VELOCITIES), "membership")
# A star is put no nearer the centre than this share of the median radius, as Σ may be infinite there.
_INNERMOST = 1e-3


class Background(Section):
    """Stars that no membership probability has removed: their share, and their Gaussian. Each is fitted if absent."""

    fraction: Annotated[Positive, Field(lt=1)] | None = None
    mean: Signed | None = None
    sigma: AboveZero | None = None


class StarsSection(DataSection):
    systemic_velocity: Signed | None = None
    systemic_proper_motion: Annotated[list[Signed], Field(min_length=2, max_length=2)] | None = None
    background: Background = Field(default_factory=Background)


def _background(table: DataTable[StarsSection], stars: StarVelocities, motion: SystemicMotion) -> Floats:
    """Its distribution at each star. Those that are then dropped as non-members tell the most about it."""
    keys = table.section.background
    mean = None if keys.mean is None else table.number(keys.mean, "background.mean", "velocity") - motion.velocity[0]
    sigma = None if keys.sigma is None else table.number(keys.sigma, "background.sigma", "velocity")
    stars = stars._replace(values=motion.residuals)
    return populations(stars, mean, sigma).background.at(stars)


def _rotations(outwards: Floats) -> Floats:
    """For each star, the matrix that takes (v_los, v_x, v_y) to v_los and the radial and tangential velocities."""
    angle = np.arctan2(outwards[:, 1], outwards[:, 0])
    matrices = np.zeros((len(angle), 3, 3))
    matrices[:, 0, 0] = 1
    matrices[:, 1, 1] = matrices[:, 2, 2] = np.cos(angle)
    matrices[:, 1, 2] = np.sin(angle)
    matrices[:, 2, 1] = -np.sin(angle)
    return matrices


def _velocity_names(table: DataTable[StarsSection]) -> tuple[str, ...]:
    for across in (("pmra", "pmdec"), ("v_x", "v_y")):
        if any(map(table.has, across)):
            return ("v_los", *across)
    return ("v_los",)


def _require_variation(table: DataTable[StarsSection], names: tuple[str, ...], members: Floats) -> None:
    for name, spread in zip(names, np.ptp(members, axis=0), strict=True):
        if spread == 0:
            raise InputError(
                f"{table.text.path}: the velocities do not vary, as every star has the same {name}, in "
                f"{table.text.label(table.parts(name)[0])}. Check columns.{name}."
            )


@kind_of_data("stars", StarsSection, _COLUMNS)
def read_stars(table: DataTable[StarsSection]) -> Stars:
    section = table.section
    names = _velocity_names(table)
    has_proper_motions = len(names) > 1
    places = star_places(table, has_proper_motions or section.systemic_proper_motion is not None)
    membership = table.membership()
    kept = membership > LEAST_MEMBERSHIP
    velocities = np.column_stack([table.column(name, kind="velocity") for name in names])
    _require_variation(table, names, velocities[kept])
    borrowed = [name for name in names[1:] if not table.has(f"{name}_error") and section.error is None]
    sources = ["v_los" if name in borrowed else name for name in names]
    errors = np.column_stack([table.errors(f"{name}_error", of=name, kind="velocity") for name in sources])

    # Offsets with plain velocities may be a mock's, whose sight lines are parallel.
    is_observed = section.centre is not None or table.has_angular_velocities or section.systemic_proper_motion
    stars = StarVelocities(velocities, errors, membership)
    frame = places.frame if is_observed else None
    motion = remove_systemic_motion(table, stars, frame, section.systemic_velocity, section.systemic_proper_motion)
    turn = np.ones((len(kept), 1, 1))
    if has_proper_motions and places.outwards is not None:
        turn = _rotations(places.outwards)
    if not kept.all():
        table.reading.note(f"dropped {(~kept).sum():,} stars whose membership is at most {LEAST_MEMBERSHIP:g}.")
    return (ProperMotionStars if has_proper_motions else LineOfSightStars)(
        radius=np.maximum(places.radius, _INNERMOST * np.median(places.radius))[kept],
        velocities=np.einsum("nij,nj->ni", turn, motion.residuals)[kept],
        errors=np.einsum("nij,nj,nkj->nik", turn, errors, turn)[kept],
        membership=membership[kept],
        background=_background(table, stars, motion)[kept],
        interloper_share=section.background.fraction,
        systemic_velocity=float(motion.velocity[0]),
        path=table.text.path,
        lines=table.text.lines[kept],
        place_word=table.text.place_word,
        borrowed_errors=[f"{name}_error" for name in borrowed],
    )
