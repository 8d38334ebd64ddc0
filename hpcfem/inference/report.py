"""From a scan to the best model, its intervals, and the data beside it."""

import math
from typing import Any

import numpy as np

from hpcfem.equilibrium.component import Component
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.geometry.sphere.smooth.df import SmoothDF
from hpcfem.geometry.sphere.validation import compare
from hpcfem.geometry.validation import largest_errors
from hpcfem.inference.basis import Basis
from hpcfem.inference.data import Profile, Stars
from hpcfem.inference.evidence import Fitted, fit, star_matrices
from hpcfem.inference.scan import Posterior
from hpcfem.inference.study import Study, counts_model
from hpcfem.numerics.arrays import Floats
from hpcfem.observe.sky import COMPONENTS

_QUANTILES = {"low": 0.025, "high": 0.975, "low_68": 0.16, "high_68": 0.84}
_DENSITY_TOLERANCE, _DRAWS = 0.05, 16


def _interval(values: Floats, weights: Floats, best: int) -> dict[str, float]:
    """Cells with one value are merged, and each value's weight is spread halfway to its neighbours."""
    levels, place = np.unique(values, return_inverse=True)
    totals = np.bincount(place, weights)
    ends = np.concatenate((levels[:1], (levels[1:] + levels[:-1]) / 2, levels[-1:]))
    return {"best": float(values[best])} | {
        name: float(np.interp(share, np.append(0, np.cumsum(totals)), ends)) for name, share in _QUANTILES.items()
    }


def _binned(stars: Stars, axis: int, basis: Basis, c: Floats) -> dict[str, Any]:
    """For the plot only: dispersions in bins of equal count, less the errors, and without stars beyond five σ."""
    kept = np.flatnonzero(np.abs(stars.velocities[:, axis]) < 5 * stars.spread)
    bins = np.array_split(kept[np.argsort(stars.radius[kept])], int(np.clip(math.sqrt(len(kept)) / 3, 1, 16)))
    density, pressure = basis.projected(stars.radius, stars.radius)[[0, 1 + axis]] @ c
    columns = (
        stars.radius,
        stars.velocities[:, axis] ** 2 - stars.errors[:, axis] ** 2,
        pressure / np.maximum(density, 1e-300),
    )
    radius, data, model = np.transpose(
        [[np.average(each[k], weights=stars.weights[k]) for each in columns] for k in bins]
    )
    errors = np.sqrt(model / 2 / [stars.weights[k].sum() for k in bins])
    return _panel(COMPONENTS[axis], radius, np.sqrt(data.clip(0)), np.tile(errors, (2, 1)), np.sqrt(model))


def _panel(quantity: str, radius: Floats, data: Floats, errors: Floats, model: Floats) -> dict[str, Any]:
    misfits = (model - data) / np.where(model > data, *errors)
    arrays = {"R": radius, "data": data, "errors": errors, "model": model}
    return {"quantity": quantity, "chi_squared": float(misfits @ misfits)} | {
        name: each.tolist() for name, each in arrays.items()
    }


def _panels(each: Stars | Profile, basis: Basis, c: Floats) -> list[dict[str, Any]]:
    if isinstance(each, Stars):
        return [_binned(each, axis, basis, c) for axis in range(each.velocities.shape[1])]
    if each.quantity in COMPONENTS:
        density, pressure = (
            basis.projected(each.inner, each.outer, each.psf)[[0, 1 + COMPONENTS.index(each.quantity)]] @ c
        )
        model = np.sqrt(pressure / np.maximum(density, 1e-300))
    else:
        model = counts_model(basis.target.profile, each)
    return [_panel(each.quantity, (each.inner + each.outer) / 2, each.values, each.errors, model)]


def _anisotropy(study: Study, posterior: Posterior, basis: Basis, best: Fitted) -> dict[str, list[float]]:
    """The band comes from potentials drawn from the scan, and DFs drawn about each one's best."""
    r, generator, draws = (
        basis.target.profile.radius_enclosing(np.linspace(0.02, 0.96, 24)),
        np.random.default_rng(0),
        [],
    )
    for k in np.searchsorted(np.cumsum(posterior.weights), (np.arange(_DRAWS) + 0.5) / _DRAWS).tolist():
        shares = tuple(posterior.shares[k].tolist())
        fitted, own = study.fitted(shares)[0], study.basis(study.rescaled(shares)[0])
        _, radial, tangential = own.moments(r) * fitted.coefficients
        # The draws are made in the linearised ln(τᵗᵗ/τʳʳ), which is as far as Laplace's method can be trusted.
        slopes = tangential / tangential.sum(axis=1, keepdims=True) - radial / radial.sum(axis=1, keepdims=True)
        shifts = (
            generator.multivariate_normal(0 * fitted.coefficients, fitted.covariance, 40, check_valid="ignore")
            @ slopes.T
        )
        draws.append(1 - tangential.sum(axis=1) / radial.sum(axis=1) / 2 * np.exp(shifts))
    _, radial, tangential = basis.moments(r) @ best.coefficients
    low, high = np.quantile(np.vstack(draws), [0.025, 0.975], axis=0)
    return {"r": r.tolist(), "best": (1 - tangential / radial / 2).tolist(), "low": low.tolist(), "high": high.tolist()}


def _cautions(study: Study, posterior: Posterior, best: int, basis: Basis) -> list[str]:
    cautions, margins = [], np.minimum(posterior.shares[best], 1 - posterior.shares[best])
    at_edge = [
        each.name
        for each, margin in zip(study.scanned, margins, strict=True)
        if margin < max(0.04, 0.6 * posterior.widths[best])
    ]
    at_edge += [each.name for each in study.shaped if not each.at(0.01) < study.shape[each.name] < each.at(0.99)]
    cautions += [f"the best model lies at the edge of the range of {name}. Widen it." for name in at_edge]
    if failures := [record["failure"] for record in posterior.records if "failure" in record]:
        cautions.append(f"{len(failures)} models of the scan failed and were left out, the first because {failures[0]}")
    for stars in (each for each in study.data if isinstance(each, Stars)):
        if len(lines := stars.lines[~star_matrices(basis, stars, 1.0)[0].any(axis=1) & (stars.weights > 0.5)]):
            listed = ", ".join(map(str, lines[:10])) + ", …" * (len(lines) > 10)
            cautions.append(
                f"no bound orbit of the best model explains {len(lines)} stars, which count as "
                f"background: {stars.path}, line {listed}."
            )
    return cautions


def best_model(study: Study, posterior: Posterior, run: dict[str, Any]) -> Equilibrium:
    """An ordinary model, whose summary also holds the fit's report."""
    logs, weights = np.array([record.get("log_evidence", -np.inf) for record in posterior.records]), posterior.weights
    best, good = int(np.argmax(logs)), np.isfinite(logs)
    shares = tuple(posterior.shares[best].tolist())
    problem, basis = study.problem(shares), study.basis(shares)
    fitted, place = fit(basis, study.kinematics, 1.0), int(good[:best].sum())
    masses = np.array([record["enclosed_mass"] for record in posterior.records if "enclosed_mass" in record])
    values = {each.name: each.at(posterior.shares[good, k]) for k, each in enumerate(study.scanned)}
    report = {
        "parameters": {name: _interval(each, weights[good], place) for name, each in values.items()},
        "tracer_parameters": study.shape,
        "enclosed_mass": [
            {"radius": r} | _interval(masses[:, k], weights[good], place) for k, r in enumerate(study.radii)
        ],
        "beta": _anisotropy(study, posterior, basis, fitted),
        "smoothing": fitted.smoothing,
        "systemic_velocities": [each.systemic for each in study.data if isinstance(each, Stars)],
        "data": [panel for each in study.data for panel in _panels(each, basis, fitted.coefficients)],
        "models": len(logs),
        "scan": {"log_evidence": logs[good].tolist(), "values": {name: each.tolist() for name, each in values.items()}},
        "notes": problem.notes,
        "cautions": problem.cautions + _cautions(study, posterior, best, basis),
    }
    df, r = (
        SmoothDF(basis.target.potential, basis.prior, basis.space, fitted.coefficients),
        np.exp(np.linspace(basis.span[0], basis.span[1], 60)),
    )
    nodes = compare(basis.target, r, df.radial_moments(r))
    errors = largest_errors(nodes)
    is_met = errors["density"] <= _DENSITY_TOLERANCE
    summary = {
        "method": "smooth",
        "solver": "Gauss-Newton",
        "steps": 0,
        "objective": -fitted.log_evidence,
        "unknowns": basis.space.size,
        "errors": errors,
        "radii": [r[0], r[-1]],
        "tolerance": _DENSITY_TOLERANCE,
        "tolerance_met": is_met,
        "cautions": [f"the best DF misses the tracer's density by {errors['density']:.0%}."] * (not is_met),
    }
    return Equilibrium(
        problem.potential,
        {problem.tracers[0].name: Component(df, nodes, summary)},
        problem.units,
        problem.text,
        run | report,
    )
