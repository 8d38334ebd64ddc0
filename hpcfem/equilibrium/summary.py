"""The keys of a model's summary, as `hpcfem run --json` and `hpcfem fit --json` print them."""

from typing import NotRequired, TypedDict

from hpcfem.geometry.summary import TracerSummary


class Interval(TypedDict, total=False):
    """The best value, with its 95% and 68% limits. An enclosed mass has its radius too."""

    radius: float
    best: float
    low: float
    high: float
    low_68: float
    high_68: float


class Band(TypedDict):
    r: list[float]
    best: list[float]
    low: list[float]
    high: list[float]


class Panel(TypedDict):
    """One quantity's data beside the best model. `errors` holds those above the data, and then those below."""

    quantity: str
    chi_squared: float
    R: list[float]
    data: list[float]
    errors: list[list[float]]
    model: list[float]
    tracer: NotRequired[str]


class MapField(TypedDict):
    """One quantity of a map, with a value for each bin."""

    data: list[float]
    errors: list[float]
    model: list[float]
    chi_squared: float


class MapHistograms(TypedDict):
    """Each bin's light at each of the `velocities`. The model's is scaled to the data."""

    velocities: list[float]
    data: list[list[float]]
    errors: list[list[float]]
    model: list[list[float]]


class MapPanel(TypedDict):
    """A map beside the best model. `x`, `y` and `bins` are those of its pixels, and `chi_squared` that of the fit.

    `bins` count from 0, and `bin_numbers` are their numbers in the user's files. `major_axis` is in radians.
    """

    chi_squared: float
    measurements: int
    x: list[float]
    y: list[float]
    bins: list[int]
    pixel_size: list[float]
    major_axis: float
    fields: dict[str, MapField]
    bin_numbers: NotRequired[list[int]]
    histograms: NotRequired[MapHistograms]
    # The length that an arcsecond spans, if the distance is known.
    arcsecond: NotRequired[float]


class OrbitDistribution(TypedDict):
    """The share of the light in each (radius, circularity) cell. An orbit's radius is its rms one."""

    radius_edges: list[float]
    circularity_edges: list[float]
    light: list[list[float]]


class ScanSummary(TypedDict):
    """The models that were computed, with one entry each in every list. Older files have only the first two keys.

    `error` is that of the interpolation between them, in ln evidence, at models that it had not yet seen.
    """

    log_evidence: list[float]
    values: dict[str, list[float]]
    chi_squared: NotRequired[list[float | None]]
    effective_parameters: NotRequired[list[float | None]]
    rank_by: NotRequired[str]
    libraries: NotRequired[int]
    skipped: NotRequired[int]
    error: NotRequired[float]


class Contours(TypedDict):
    """Twice the drop in ln evidence from its peak, on a grid of two parameters, with any others integrated out.

    `drop` has a row for each of `y`. Its levels 2.30, 6.18 and 11.8 hold 68%, 95% and 99.7% of a Gaussian.
    It is 100 wherever it would be more, and where the model is forbidden.
    """

    x_name: str
    y_name: str
    x: list[float]
    y: list[float]
    drop: list[list[float]]


class MassProfile(Band):
    """The mass inside spheres, with its 95% and 68% bands."""

    low_68: list[float]
    high_68: list[float]


class FigureSummary(TypedDict):
    """A figure that turns, and the radii of its resonances, as in `Resonances`. One that does not exist is None."""

    pattern_speed: float
    corotation: float | None
    inner_lindblad: list[float]
    outer_lindblad: float | None
    inner_four_to_one: float | None
    lagrange_long: float | None
    lagrange_middle: float | None


class Summary(TypedDict, total=False):
    # How the run went.
    ranks: int
    threads: int
    distributed: bool
    seconds: dict[str, float]
    peak_bytes: list[int]
    notes: list[str]
    cautions: list[str]
    # What a fit found.
    parameters: dict[str, Interval]
    tracer_parameters: dict[str, float]
    enclosed_mass: list[Interval]
    beta: Band
    betas: dict[str, Band]
    smoothing: float
    systemic_velocities: list[float]
    background_fractions: list[float]
    data: list[Panel]
    maps: list[MapPanel]
    # The rms noise that the orbits leave in the maps, as a share of the data's errors.
    map_noise: float
    orbits: OrbitDistribution
    models: int
    scan: ScanSummary
    chi_squared: float
    effective_parameters: float
    # Equally likely draws from the posterior, by the name of each parameter.
    samples: dict[str, list[float]]
    contours: list[Contours]
    mass_profile: MassProfile
    # Only with a pattern speed.
    figure: FigureSummary
    # Over all the tracers.
    objective: float
    unknowns: int
    errors: dict[str, float]
    tolerance_met: bool
    units: dict[str, str] | None
    tracers: dict[str, TracerSummary]
