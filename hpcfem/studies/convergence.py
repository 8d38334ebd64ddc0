"""The errors and orders of a ladder's finished rungs."""

import itertools
from typing import Any

import numpy as np

from hpcfem.density.disc import TurnedDisc
from hpcfem.equilibrium.result_file import read_result
from hpcfem.errors import InputError, located
from hpcfem.geometry.distribution import DistributionFunction
from hpcfem.geometry.sphere.target import sphere_target
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.formula import formula
from hpcfem.studies.ladder import Ladder, Rung

_PROBES = 401
# The density is followed along this direction, which lies on no plane of symmetry.
_PROBE_DIRECTION = np.array([6.0, 3.0, 2.0]) / 7


def probe_points(r: Floats, *, is_disc: bool) -> Floats:
    return r[:, None] * (np.eye(3)[0] if is_disc else _PROBE_DIRECTION)


def _probe(df: DistributionFunction, r: Floats) -> Floats:
    """A sphere's σ_r, for which the paper's methods give their projections; or the density of any other model."""
    if not df.symmetry.is_round:
        return df.moments(probe_points(r, is_disc=df.symmetry.is_thin)).density
    density, _, stress = df.rough_moments(probe_points(r, is_disc=True))
    return np.sqrt(np.maximum(stress[:, 0, 0] / density, 0))


def probe_radii(ladder: Ladder) -> Floats:
    """By default from 1% to 90% of the first tracer's mass, kept a factor of three inside any mesh that was given."""
    profile = ladder.problem.tracers[0].body
    direction = np.eye(3)[0] if profile.symmetry == "disc" else probe_points(np.ones(1), is_disc=False)[0]
    sphere = TurnedDisc(profile) if profile.symmetry == "disc" else profile
    inner, outer = (float(sphere.surface(fraction, direction)) for fraction in (0.01, 0.9))
    if (span := ladder.problem.settings.mesh.radii) is not None:
        margin = min(3, (span[1] / span[0]) ** 0.25)
        inner, outer = np.clip([inner, outer], span[0] * margin, span[1] / margin)
    inner, outer = ladder.section.radii or (inner, outer)
    return np.geomspace(inner, outer, _PROBES if ladder.problem.is_radial else _PROBES // 4)


def _density(profile: Any, r: Floats) -> Floats:
    if profile.symmetry == "disc":
        return np.exp(profile.log_surface_density(r))
    return profile.density_at(probe_points(r, is_disc=False))


def reference_values(ladder: Ladder) -> tuple[str, Floats | None]:
    """The reference's name, and its values for each tracer unless it is the finest rung."""
    problem, r, name = ladder.problem, probe_radii(ladder), ladder.section.reference
    if name not in (None, "jeans", "requested", "finest"):
        with located('converge.reference must be "jeans", "requested", "finest" or a formula'):
            values = formula(str(name), ("r",))(r)
        if not (np.isfinite(values) & (values > 0)).all():
            raise InputError("converge.reference must be above zero throughout converge.radii. Correct either.")
        return str(name), values
    if not problem.is_spherical:
        if name == "jeans":
            raise InputError('only a sphere has one Jeans solution. Set converge.reference = "requested".')
        return (
            ("finest", None)
            if name == "finest"
            else ("requested", np.array([_density(each.profile, r) for each in problem.tracers]))
        )
    targets = [sphere_target(problem, tracer, tracer.body.stratified) for tracer in problem.tracers]
    if name == "finest" or any(target.anisotropy is None for target in targets):
        if name == "jeans":
            raise InputError('a free β has no Jeans solution. Set converge.reference = "finest".')
        return "finest", None
    return "jeans", np.array([np.sqrt(target.dispersion_squared(np.log(r))) for target in targets])


def _row(rung: Rung, summary: dict[str, Any], errors: Floats | None) -> dict[str, Any]:
    if errors is not None and not np.isfinite(errors).all():
        return vars(rung) | {"failure": "it has no value at some of converge.radii. Narrow them."}
    return vars(rung) | {
        "unknowns": summary["unknowns"],
        "error": None if errors is None else float(np.sqrt(np.mean(errors**2))),
        "largest_error": None if errors is None else float(np.abs(errors).max()),
        "seconds": summary["seconds"],
        "peak_bytes": sum(summary["peak_bytes"]),
    }


def _order(rows: list[dict[str, Any]]) -> float | None:
    points = np.log([(row["shells"], row["error"]) for row in rows if row.get("error")])
    return float(-np.polyfit(points[:, 0], points[:, 1], 1)[0]) if len(points) > 1 else None


def merge(ladder: Ladder) -> dict[str, Any]:
    """`error` is the rms relative error over the probe radii. Each method and degree has its own finest rung."""
    (name, reference), r = reference_values(ladder), probe_radii(ladder)
    report: dict[str, Any] = {
        "quantity": "sigma_r" if ladder.problem.is_spherical else "density",
        "reference": name,
        "radii": [r[0], r[-1]],
    }
    report |= {"rungs": [], "orders": [], "missing": []}
    for (method, degree), series in itertools.groupby(ladder.rungs, key=lambda rung: (rung.method, rung.degree)):
        records, rows, truth = {rung: ladder.record(rung) for rung in series}, [], reference
        for rung, record in reversed(records.items()):
            if record is None:
                report["missing"].append(rung.name)
            elif "failure" in record:
                rows.append(vars(rung) | {"failure": record["failure"]})
            else:
                model = read_result(ladder.result(rung))
                values = np.array([_probe(df, r) for df in model.dfs])
                rows.append(_row(rung, record["summary"], None if truth is None else values / truth - 1))
                truth = values if truth is None else truth
        report["rungs"] += rows[::-1]
        report["orders"].append({"method": method, "degree": degree, "order": _order(rows)})
    return report
