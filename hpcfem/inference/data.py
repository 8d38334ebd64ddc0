"""The [[data]] sections of a fit file, read into the model's units."""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictInt

from hpcfem.errors import InputError, suggest
from hpcfem.files.text_table import TextTable, read_table
from hpcfem.numerics.arrays import Floats
from hpcfem.request.sections import Finite, Positive, Section, validated

_ANGLES = {"deg": math.pi / 180, "arcmin": math.pi / 10800, "arcsec": math.pi / 648000}
_ERRORS = ("error", "error_up", "error_down")
_COLUMNS = {
    "stars": ("R", "x", "y", "v_los", "v_x", "v_y", "v_los_error", "v_x_error", "v_y_error", "membership"),
    "positions": ("R", "x", "y", "membership"),
    "dispersion": ("R", "R_outer", "sigma", *_ERRORS),
    "counts": ("R", "R_outer", "density", *_ERRORS),
}
_LEAST_MEMBERSHIP = 0.02


class Background(Section):
    """Stars that no membership probability has removed: their share, and a Gaussian about the systemic velocity."""

    fraction: Annotated[Positive, Field(lt=1)] = 1e-3
    mean: Finite | None = None
    sigma: Positive | None = None


class DataSection(Section):
    kind: Literal["stars", "positions", "dispersion", "counts"]
    file: Path
    columns: dict[str, StrictInt | str]
    where: dict[str, Any] = Field(default_factory=dict)
    error: Positive | None = None
    angle: Literal["deg", "arcmin", "arcsec"] | None = None
    distance: Positive | None = None
    psf: Annotated[Finite, Field(ge=0)] = 0.0
    component: Literal["los", "radial", "tangential", "proper_motion"] = "los"
    systemic_velocity: Finite | None = None
    background: Background = Field(default_factory=Background)


@dataclass(frozen=True)
class Stars:
    """Velocities have their mean removed.

    Their columns are v_los and then, if measured, radial and tangential on the sky.
    """

    radius: Floats
    velocities: Floats
    errors: Floats
    weights: Floats
    background: Floats
    fraction: float
    systemic: float
    path: Path
    lines: np.ndarray

    @property
    def spread(self) -> float:
        return float(np.sqrt(np.average((self.velocities**2).mean(axis=1), weights=self.weights)))


@dataclass(frozen=True)
class Profile:
    """`quantity` is "counts" or a component of velocity. errors[0] applies where the model lies above a value."""

    quantity: str
    inner: Floats
    outer: Floats
    values: Floats
    errors: Floats
    psf: float

    def misfits(self, model: Floats) -> tuple[Floats, Floats]:
        """In units of the error, and that error."""
        errors = np.where(model > self.values, self.errors[0], self.errors[1])
        return (model - self.values) / errors, errors


def _filtered(table: TextTable, where: dict[str, Any]) -> TextTable:
    kept = np.ones(len(table.rows), bool)
    for name, wanted in where.items():
        column = int(name) if name.isdigit() else name
        if isinstance(wanted, dict):
            if not set(wanted) <= {"min", "max"} or not all(isinstance(end, int | float) for end in wanted.values()):
                raise InputError(f"where.{name} must be text, a list, or {{ min, max }} with numbers.")
            kept &= (table.numbers(column) >= wanted.get("min", -np.inf)) & (
                table.numbers(column) <= wanted.get("max", np.inf)
            )
        else:
            choices = wanted if isinstance(wanted, list) else [wanted]
            is_text = any(isinstance(each, str) for each in choices)
            kept &= (
                np.isin(table.cells(column), list(map(str, choices)))
                if is_text
                else np.isin(table.numbers(column), choices)
            )
    if not kept.any():
        raise InputError(f"no row of {table.path} passes the filter. Check the columns and values in where.")
    return dataclasses.replace(table, rows=[table.rows[k] for k in np.flatnonzero(kept)], lines=table.lines[kept])


@dataclass(frozen=True)
class _Reader:
    section: DataSection
    table: TextTable

    def column(self, name: str, least: float = -np.inf, demand: str = "it must be finite") -> Floats:
        if name not in self.section.columns:
            raise InputError(f"columns needs {name}, as in columns = {{ {name} = 1 }}.")
        values = self.table.numbers(self.section.columns[name])
        self.table.require(np.isfinite(values) & (values >= least), self.section.columns[name], demand)
        return values

    def errors(self, *names: str) -> Floats:
        """From the first of these columns that is given, or else the section's one number."""
        for name in (name for name in names if name in self.section.columns):
            return self.column(name, 1e-300, "an error must be finite and above zero")
        if self.section.error is None:
            raise InputError(
                f"there are no errors for {self.table.path}. Give error = a number, or the column {names[-1]}."
            )
        return np.full(len(self.table.rows), self.section.error)

    @property
    def length(self) -> float:
        if (self.section.angle is None) != (self.section.distance is None):
            raise InputError("angle and distance turn angles into lengths together. Give both, or neither.")
        return _ANGLES[self.section.angle] * (self.section.distance or 0) if self.section.angle else 1.0

    def radii(self) -> Floats:
        has_plane = "R" not in self.section.columns and "x" in self.section.columns
        return self.length * (
            np.hypot(self.column("x"), self.column("y"))
            if has_plane
            else self.column("R", 0, "a radius must be finite and not negative")
        )

    def membership(self) -> Floats:
        if "membership" not in self.section.columns:
            return np.ones(len(self.table.rows))
        values = self.column("membership", 0, "a probability lies between 0 and 1")
        self.table.require(values <= 1, self.section.columns["membership"], "a probability lies between 0 and 1")
        if (values > _LEAST_MEMBERSHIP).sum() < 5:
            raise InputError(f"{self.table.path} has fewer than five likely members. Check the membership column.")
        return values

    def stars(self) -> Stars:
        names = ("v_los", "v_x", "v_y")[: 3 if {"v_x", "v_y"} & set(self.section.columns) else 1]
        radius, weights, background = self.radii(), self.membership(), self.section.background
        velocities = np.column_stack([self.column(name) for name in names])
        errors = np.column_stack([self.errors(f"{name}_error", "v_los_error") for name in names])
        # Means and widths are clipped at four σ, so that a few interlopers do not set them.
        core = weights
        for _ in range(6):
            means = np.average(velocities, axis=0, weights=core)
            width = math.sqrt(np.average(((velocities - means) ** 2 + 0.01 * errors**2).mean(axis=1), weights=core))
            core = weights * (np.abs(velocities - means).max(axis=1) < 4 * width)
        means[0] = means[0] if self.section.systemic_velocity is None else self.section.systemic_velocity
        velocities, sigma = velocities - means, background.sigma or 5 * width
        offsets = velocities - np.eye(len(names))[0] * (0 if background.mean is None else background.mean - means[0])
        density = np.exp(-(offsets**2).sum(axis=1) / (2 * sigma**2)) / (2 * np.pi * sigma**2) ** (len(names) / 2)
        if len(names) == 3:
            turned = (velocities[:, 1] + 1j * velocities[:, 2]) * np.exp(
                -1j * np.arctan2(self.column("y"), self.column("x"))
            )
            velocities[:, 1], velocities[:, 2] = turned.real, turned.imag
            errors[:, 1:] = np.sqrt((errors[:, 1:] ** 2).mean(axis=1, keepdims=True))
        kept, radius = weights > _LEAST_MEMBERSHIP, np.maximum(radius, 1e-3 * np.median(radius))
        floor = 1e-12 / sigma ** len(names)
        arrays = (each[kept] for each in (radius, velocities, errors, weights, density + floor))
        return Stars(*arrays, background.fraction, float(means[0]), self.table.path, self.table.lines[kept])  # type: ignore[call-arg, arg-type]

    def positions(self) -> Profile:
        """Counts in annuli of equal membership, out to where 97% of it is enclosed."""
        radius, weights = self.radii(), self.membership()
        order, count = np.argsort(radius), int(np.clip(math.sqrt(weights.sum()) / 2, 4, 30))
        edges = np.unique(
            np.append(
                0,
                np.interp(
                    np.linspace(0, 0.97, count + 1)[1:], np.cumsum(weights[order]) / weights.sum(), radius[order]
                ),
            )
        )
        totals, variances = (np.histogram(radius, edges, weights=each)[0] for each in (weights, weights**2))
        areas = np.pi * np.diff(edges**2)
        return Profile(
            "members",
            edges[:-1],
            edges[1:],
            totals / areas,
            np.tile(np.sqrt(np.maximum(variances, 1)) / areas, (2, 1)),
            0.0,
        )

    def profile(self) -> Profile:
        is_counts, inner = self.section.kind == "counts", self.radii()
        outer = self.length * self.column("R_outer") if "R_outer" in self.section.columns else inner
        self.table.require(
            (outer >= inner) & (outer > 0),
            self.section.columns.get("R_outer") or self.section.columns["R"],
            "it must be above 0 and not below R",
        )
        values = (
            self.column("density")
            if is_counts
            else self.column("sigma", 0, "a dispersion must be finite and not negative")
        )
        errors = np.array([self.errors(name, "error") for name in _ERRORS[1:]])
        return Profile(
            "counts" if is_counts else self.section.component,
            inner,
            outer,
            values,
            errors,
            self.section.psf * self.length,
        )


def read_data(values: Any) -> Stars | Profile:
    section = validated(DataSection, values)
    for name in (name for name in section.columns if name not in _COLUMNS[section.kind]):
        raise InputError(f"unknown column '{name}' for {section.kind}. {suggest(name, _COLUMNS[section.kind])}")
    reader = _Reader(section, _filtered(read_table(section.file), section.where))
    return (
        reader.stars()
        if section.kind == "stars"
        else reader.positions()
        if section.kind == "positions"
        else reader.profile()
    )
