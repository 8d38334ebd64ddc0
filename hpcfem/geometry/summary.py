"""The keys of a tracer's summary, as `hpcfem run --json` prints them."""

from typing import TypedDict


class TracerSummary(TypedDict, total=False):
    method: str
    geometry: str
    symmetry: str
    responds: bool
    # The angles θ, φ and ψ, in degrees, from which the density was deprojected.
    view: list[float]
    solver: str
    steps: int
    objective: float
    unknowns: int
    constraints: int
    shells: int
    cells: list[int]
    actions: list[int]
    degree: int
    errors: dict[str, float]
    errors_are_measured: bool  # Absent from early files, where some errors are residuals.
    residuals: dict[str, float]
    radii: list[float]
    # The radius inside which σ_R is only a guide; and σ_R and its request, at the first of `radii`.
    free_centre: dict[str, float]
    mass: float
    families: dict[str, float]
    constraint_violation: float
    chi_squared: float
    observable_residuals: list[float]
    orbits: int
    noise: float
    largest_noise: float
    chaotic_orbits: int
    unsettled_orbits: int
    lost_orbits: int
    escaped_orbits: int
    rms_error: float
    # The tracer with which it shares a DF, whose errors the others are; and the error of its own part.
    joined_with: str
    rms_error_alone: float
    largest_error_in_an_element: float
    largest_error_at_a_point: float
    tolerance: float
    tolerance_met: bool
    cautions: list[str]
