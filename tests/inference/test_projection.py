"""The matrices of a fit, against Plummer's closed forms (G = M = a = 1) and against integrals over velocity."""

import numpy as np
import pytest
from scipy import integrate

import hpcfem
from hpcfem.geometry.sphere.target import SphereTarget, radial_table
from hpcfem.inference.kinds import read_data
from hpcfem.inference.spheres.projection import Projection, SkyTables, StarRows
from hpcfem.inference.spheres.shape_functions import ShapeFunctions
from hpcfem.observe.annuli import Annuli
from hpcfem.observe.sky import projected_moments
from hpcfem.request.problem import Problem

# f = AMPLITUDE × (-E)^(7/2).
AMPLITUDE = 24 * np.sqrt(2) / (7 * np.pi**3)
# The prior ρ / (2πσ²)^(3/2) has that form too, as ρ = 3ψ⁵/4π and σ² = ψ/6. So every coefficient is the same.
COEFFICIENT = AMPLITUDE * (2 * np.pi / 6) ** 1.5 * 4 * np.pi / 3
R = np.array([0.1, 0.4, 0.9, 2.0, 5.0])
# A tenth of the 1% to which the mass is to be unbiased.
ERROR = 1e-3


def functions_of(profile):
    problem = Problem((hpcfem.Tracer(profile),))
    return ShapeFunctions(SphereTarget(profile, radial_table(problem.potential)))


@pytest.fixture(scope="module")
def tables():
    return SkyTables(functions_of(hpcfem.Plummer()))


@pytest.fixture
def plummer(tables):
    return np.full(tables.functions.space.size, COEFFICIENT)


def surface_density(radius):
    return 1 / (np.pi * (1 + radius**2) ** 2)


def along_sight_line(radius, speed_squared, power):
    """∫ (ψ - v²/2)^power dz."""

    def integrand(z):
        return np.maximum((1 + radius**2 + z**2) ** -0.5 - speed_squared / 2, 0) ** power

    return 2 * integrate.quad_vec(integrand, 0, np.inf, epsrel=1e-5)[0]


def gauss_hermite(count):
    steps, weights = np.polynomial.hermite_e.hermegauss(count)
    return steps, weights / weights.sum()


def stars_from(path, keys, **columns):
    np.savetxt(path, np.column_stack(np.broadcast_arrays(*columns.values())))
    numbers = {name: number for number, name in enumerate(columns, 1)}
    return read_data({"kind": "stars", "file": path, "columns": numbers, **keys}).dataset


def likelihoods(stars, projection, coefficients):
    return stars.mixture(StarRows(*stars.rows(projection)), coefficients).members


@pytest.mark.parametrize("profile", [hpcfem.Hernquist(), hpcfem.King(w0=5)], ids=["cusp", "edge"])
@pytest.mark.parametrize("beta", [-1.0, 0.7])
def test_moments_from_orbits_match_integrals_over_velocity(profile, beta):
    functions = functions_of(profile)
    x_space, y_space = functions.space.axes
    wiggles = np.random.default_rng(0).normal(0, 0.1, (x_space.size, y_space.size))
    coefficients = np.exp(2 * beta * y_space.centres + wiggles).ravel()
    r = profile.radius_enclosing(np.array([0.01, 0.1, 0.3, 0.5, 0.8, 0.95]))
    # Half the 2% to which the density is held, so that the matrix does not limit a fit.
    expected = np.array(functions.df(coefficients).radial_moments(r))
    np.testing.assert_allclose(functions.moments(r) @ coefficients, expected, rtol=0.01)


def test_plummers_df_has_plummers_density(tables, plummer):
    # A tenth of the error to which it is held.
    np.testing.assert_allclose(tables.functions.held_density @ plummer, 1, atol=0.002)


@pytest.mark.parametrize("speed", [1, 1.7])
def test_moments_on_the_sky(tables, plummer, speed):
    projection = Projection(tables, speed)
    rings = Annuli.rings(R)
    density = projection.surface_density(rings) @ plummer
    np.testing.assert_allclose(density, surface_density(R), rtol=ERROR)
    for component in ("los", "radial", "tangential", "proper_motion"):
        variance = projection.surface_pressure(rings, component) @ plummer / density
        np.testing.assert_allclose(variance, speed**2 * 3 * np.pi / (64 * np.hypot(1, R)), rtol=ERROR)


@pytest.mark.parametrize(("speed", "error"), [(1, 0.003), (1, 0.1), (1.7, 0.1), (1.7, 1.0)])
def test_the_likelihood_of_a_velocity_along_the_line_of_sight(tables, plummer, tmp_path, speed, error):
    v_los = np.array([0.0, -0.6, 0.3, 0.45, -0.1])
    keys = {"error": error * speed, "systemic_velocity": 0}
    stars = stars_from(tmp_path / "stars.txt", keys, R=R, v_los=speed * v_los)
    steps = np.linspace(-6, 6, 301)
    weights = np.exp(-(steps**2) / 2) / np.exp(-(steps**2) / 2).sum()
    blurred = along_sight_line(R[:, None], (v_los[:, None] + error * steps) ** 2, 4.5) @ weights
    expected = 2 * np.pi * AMPLITUDE / 4.5 * blurred / surface_density(R) / speed
    np.testing.assert_allclose(likelihoods(stars, Projection(tables, speed), plummer), expected, rtol=ERROR)


def tabulated_variances(tables, coefficients, radii, dispersions, error):
    """Those of the distributions that the stars' likelihood uses, less that of an error of so many dispersions."""
    u = np.linspace(0, 9 * np.hypot(1, error), 200)
    v_los = np.outer(dispersions, u)
    errors = np.repeat(error * dispersions, len(u))
    rows = Projection(tables).velocity_distribution(np.repeat(radii, len(u)), v_los.ravel(), errors)
    totals = np.interp(rows.places, np.arange(len(rows.totals)), rows.totals @ coefficients)
    profiles = (rows.numerators @ coefficients / totals).reshape(v_los.shape)
    np.testing.assert_allclose(2 * np.trapezoid(profiles, v_los), 1, rtol=ERROR / 10)
    return 2 * np.trapezoid(profiles * v_los**2, v_los) - (error * dispersions) ** 2


@pytest.mark.parametrize("error", [0.01, 0.1, 0.5])
def test_the_velocity_distribution_has_plummers_variance(tables, plummer, error):
    radii = np.geomspace(0.02, 2000, 23)
    expected = 3 * np.pi / (64 * np.hypot(1, radii))
    variances = tabulated_variances(tables, plummer, radii, np.sqrt(expected), error)
    np.testing.assert_allclose(variances, expected, rtol=ERROR)


@pytest.mark.parametrize("profile", [hpcfem.Hernquist(), hpcfem.King(w0=5)], ids=["cusp", "edge"])
@pytest.mark.parametrize("beta", [-0.5, 0.4])
def test_an_anisotropic_velocity_distribution_has_the_variance_of_its_df(profile, beta):
    functions = functions_of(profile)
    x_space, y_space = functions.space.axes
    coefficients = np.tile(np.exp(2 * beta * y_space.centres), x_space.size)
    radii = profile.radius_enclosing(np.array([0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98]))
    df = functions.df(coefficients)
    density, pressure, *_ = projected_moments(lambda r: np.array(df.radial_moments(r)), radii, 1e4, 24)[..., 0]
    variances = tabulated_variances(SkyTables(functions), coefficients, radii, np.sqrt(pressure / density), 0.01)
    np.testing.assert_allclose(variances, pressure / density, rtol=ERROR)


@pytest.mark.parametrize("speed", [1, 1.7])
def test_the_likelihood_of_three_velocities_with_unequal_errors(tables, plummer, tmp_path, speed):
    angle = np.array([0.3, 1.2, 2.5, -2.0, -0.7])
    v_los = np.array([0.1, -0.2, 0.0, 0.1, 0.05])
    v_x = np.array([0.8, -0.7, 0.0, -0.3, 0.2])
    v_y = np.array([0.0, 0.1, -0.6, 0.4, 0.1])
    columns = {"x": R * np.cos(angle), "y": R * np.sin(angle), "v_x_error": 0.1 * speed}
    columns |= {"v_los": speed * v_los, "v_x": speed * v_x, "v_y": speed * v_y}
    stars = stars_from(tmp_path / "stars.txt", {"error": 1e-4, "systemic_velocity": 0}, **columns)
    steps, weights = gauss_hermite(20)
    speeds_squared = (v_los**2 + v_y**2)[:, None] + (v_x[:, None] + 0.1 * steps) ** 2
    expected = AMPLITUDE * along_sight_line(R[:, None], speeds_squared, 3.5) @ weights / surface_density(R) / speed**3
    # Six nodes over an error of a third of the dispersion are good to about (1/3)⁴ / 2.
    # Sharing the error equally between v_x and v_y would be wrong by over 10% for the first star.
    np.testing.assert_allclose(likelihoods(stars, Projection(tables, speed), plummer), expected, rtol=0.006)


def test_proper_motions_with_huge_errors_leave_the_likelihood_of_v_los(tables, plummer, tmp_path):
    # Errors of a hundred dispersions are flat across the DF. The stars differ only in the offsets of their nodes.
    error = 30.0
    v_los = np.tile([0.3, -0.3], 32)
    columns = {"x": 0.9, "y": 0.0, "v_los": v_los, "v_x": v_los, "v_y": -v_los, "v_los_error": 1e-3}
    stars = stars_from(tmp_path / "stars.txt", {"error": error}, **columns)
    along = 2 * np.pi * AMPLITUDE / 4.5 * along_sight_line(0.9, 0.3**2, 4.5) / surface_density(0.9)
    ratios = likelihoods(stars, Projection(tables), plummer) * 2 * np.pi * error**2 / along
    assert ratios.mean() == pytest.approx(1, abs=3 * ERROR)
    # A scatter s lowers the mean ln L by s²/2.
    assert ratios.std() ** 2 / 2 < ERROR


@pytest.mark.parametrize(
    "section",
    [
        {"kind": "stars", "columns": {"R": 1, "v_los": 3, "membership": 5}},
        {"kind": "stars", "columns": {"x": 1, "y": 2, "v_los": 3, "v_x": 4, "v_y": 2}},
        {"kind": "dispersion", "columns": {"R": 1, "sigma": 5}, "component": "radial", "psf": 0.1},
    ],
    ids=["one velocity", "three velocities", "dispersion"],
)
def test_gradients_match_differences(tables, plummer, tmp_path, section):
    generator = np.random.default_rng(1)
    columns = [generator.uniform(0.1, 2, 30), *generator.normal(0, 0.25, (3, 30)), generator.uniform(0.2, 0.6, 30)]
    np.savetxt(tmp_path / "data.txt", np.transpose(columns))
    data = read_data({"file": tmp_path / "data.txt", "error": 0.05, **section}).dataset
    rows = data.rows(Projection(tables))
    direction = generator.normal(size=len(plummer))
    below, middle, above = (data.log_likelihood(rows, plummer * np.exp(step * direction)) for step in (-1e-5, 0, 1e-5))
    # Central differences lose about 1e-16 / 1e-5 of ln L to rounding.
    assert middle.gradient @ direction == pytest.approx((above.value - below.value) / 2e-5, rel=1e-6)
