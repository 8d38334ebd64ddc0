"""Models whose figure turns, on small libraries. scripts/check_bars.py holds full ones to 1% at points."""

import json
import warnings

import numpy as np
import pytest
from scipy.stats import qmc

import hpcfem

CORE, RATIOS, SPEED, TIP = 0.6, (0.8, 0.7), 0.5, 1.3
LOGARITHMIC = {"potential": hpcfem.Logarithmic(core_radius=CORE, axis_ratios=RATIOS), "gravitates": False}
HALO = hpcfem.Hernquist(mass=20, scale_radius=10)


def solve(*tracers, shells, orbits, periods=12, **keys):
    with warnings.catch_warnings(action="ignore", category=hpcfem.AccuracyWarning):
        mesh = {"shells": shells, "orbits": orbits}
        return hpcfem.solve(list(tracers), mesh=mesh, quadrature={"periods": periods}, **keys)


def effective(x, y, z):
    return np.log(CORE**2 + x**2 + (y / RATIOS[0]) ** 2 + (z / RATIOS[1]) ** 2) / 2 - SPEED**2 * (x**2 + y**2) / 2


def depth(x, y, z):
    return np.where(np.hypot(x, y) < TIP, np.maximum(effective(TIP, 0, 0) - effective(x, y, z), 0), 0)


def in_box(*sides):
    return (2 * qmc.Sobol(3, seed=0).random(2**14) - 1) * sides


@pytest.fixture(scope="module")
def rigid():
    """f = (E₀ - E_J)³ has ρ ∝ Ψ^(9/2) and σ² = 2Ψ/11. This one turns clockwise."""
    return solve(lambda x, y, z: depth(x, y, z) ** 4.5, pattern_speed=-SPEED, shells=6, orbits=24000, **LOGARITHMIC)


def test_a_function_of_the_jacobi_integral_is_isotropic_and_turns_rigidly(rigid):
    points = in_box(TIP, TIP, TIP)
    depths = depth(*points.T)
    speed = rigid.pattern_speed
    for zone in (depths > 0.6 * depths.max(), (depths > 0.3 * depths.max()) & (depths <= 0.6 * depths.max())):
        x = points[zone]
        wanted = depths[zone] ** 4.5
        density = rigid.density(x)
        pressures = density @ np.einsum("nii->ni", rigid.dispersion_tensor(x))
        momentum = density @ np.cross(x, rigid.mean_velocity(x))[:, 2]
        assert density.sum() == pytest.approx(wanted.sum(), rel=0.01)
        assert np.sqrt(pressures) == pytest.approx(np.sqrt(wanted @ depths[zone] / 5.5), rel=0.01)
        assert momentum == pytest.approx(speed * wanted @ (x[:, :2] ** 2).sum(axis=1), rel=0.02)


def test_its_values_are_those_of_the_closed_form(rigid):
    """ρ = 4π√2 B(4, 3/2) Ψ^(9/2) for f = ε³."""
    points = in_box(0.4, 0.3, 0.25)[:64]
    slips = np.random.default_rng(0).normal(size=(64, 3)) * 0.2
    expected = (depth(*points.T) - (slips**2).sum(axis=1) / 2) ** 3 / (4 * np.pi * np.sqrt(2) * 32 / 315)
    found = rigid.df_at(points, slips + np.cross([0, 0, rigid.pattern_speed], points))
    assert np.median(np.abs(found / expected - 1)) < 0.05


def test_an_orbit_that_escapes_has_no_weight_and_is_counted(rigid):
    assert rigid.df_at([[1.0, 0, 0], [3.0, 0, 0]], [[0.9, 0, 0.1], [0, 1, 0.1]]).tolist() == [0, 0]
    assert rigid.density([[3.0, 0, 0]]) == 0
    figures = rigid.summary["tracers"]["tracer"]
    assert 0 < figures["escaped_orbits"] < figures["orbits"]
    assert sum(figures["families"].values()) == pytest.approx(1)


def test_a_harmonic_bar_streams_as_it_must():
    """Every steady DF has ⟨x dy/dt⟩ = 2Ω (Aa² - Bb²) / (B - A), where A = ω_x² - Ω² and B = ω_y² - Ω²."""
    model = solve(
        lambda x, y, z: np.exp(-(x**2 + (y / 0.6) ** 2 + (z / 0.3) ** 2) / 2),
        potential=lambda x, y, z: (x**2 + 1.69 * y**2 + 4 * z**2) / 2,
        pattern_speed=0.5,
        shells=8,
        orbits=24000,
        periods=32,  # Each window must hold several periods of the slow mode.
        solver={"nearest": True},
    )
    points = np.abs(qmc.Sobol(3, seed=0).random(2**17) * [5.5, 3.3, 1.65])
    x = points[:, 0]
    found = np.average(x * (model.mean_velocity(points)[:, 1] - 0.5 * x), weights=model.density(points))
    assert found == pytest.approx((0.75 - 1.44 * 0.36) / (1.44 - 0.75), rel=0.03)


def test_a_pattern_speed_of_zero_is_a_figure_at_rest():
    body = hpcfem.Plummer(axis_ratios=(0.8, 0.6), cutoff_radius=3)
    model = solve(body, pattern_speed=0, shells=5, orbits=1000, periods=4, solver={"nearest": True})
    assert model.summary["tracers"]["tracer"]["geometry"] == "integrated"
    assert "figure" not in model.summary


def barred(speed=0.42, **keys):
    bar = hpcfem.Tracer(hpcfem.Ferrers(mass=0.15, scale_radius=1.7, axis_ratios=(0.5, 0.25)), name="bar", **keys)
    disc = hpcfem.Tracer(hpcfem.ExponentialDisc(scale_height=0.25), name="disc")
    return solve(bar, disc, potential=[HALO], pattern_speed=speed, shells=9, orbits=6000, solver={"nearest": True})


def test_a_bar_and_its_disc_share_one_df(tmp_path):
    barred().save(tmp_path / "m.h5")
    model = hpcfem.load(tmp_path / "m.h5")
    bar, disc = (model.summary["tracers"][name] for name in ("bar", "disc"))
    assert (bar["joined_with"], disc["joined_with"]) == ("disc", "bar")
    assert bar["errors"] == disc["errors"]
    assert (bar["mass"], disc["mass"]) == pytest.approx((0.15, 1), rel=0.04)
    assert model["bar"].density([[5.0, 0, 0]]) < 1e-3 * model["disc"].density([[5.0, 0, 0]])

    assert len(model["bar"].sample(10, seed=0).masses) == 10

    # Inside R = 1.7 the sum of x² - y² is that of the Ferrers profile, M (a² - b²) / 9, as the disc is round.
    stars = model.sample({"bar": 6000, "disc": 20000}, seed=0)
    assert len(np.unique(stars.positions, axis=0)) == len(stars.masses)
    x, y, _ = stars.positions.T
    terms = stars.masses * (x**2 - y**2) * (np.hypot(x, y) < 1.7)
    assert terms.sum() == pytest.approx(0.15 * 1.7**2 * 0.75 / 9, abs=4 * np.sqrt(len(terms)) * terms.std())
    assert (np.cross(stars.positions, stars.velocities)[np.hypot(x, y) > 3, 2] > 0).mean() > 0.99


SMALL_BAR = """
figure.pattern_speed = 0.5
tracer = { profile = "ferrers", axis_ratios = [0.8, 0.7], gravitates = false }
potential = [{ profile = "logarithmic", core_radius = 0.6, axis_ratios = [0.8, 0.7] }]
mesh = { shells = 4, orbits = 3000 }
quadrature.periods = 6
solver.nearest = true
"""


def test_a_run_that_resumes_from_its_checkpoint_gives_the_same_model(cli, tmp_path):
    """Every batch is saved as a part, and some parts are then lost."""
    (tmp_path / "bar.toml").write_text(SMALL_BAR)
    options = ("--json", "--keep-matrices", "--checkpoint-every", "0.001s")
    whole = json.loads(cli("run", "bar.toml", *options).stdout)
    parts = sorted(tmp_path.glob("bar.h5.checkpoint/matrix-1/elements-*.h5"))
    assert len(parts) > 2
    for part in parts[::2]:
        part.unlink()
    resumed = cli("run", "bar.toml", *options)
    assert "resuming with" in resumed.stderr
    assert json.loads(resumed.stdout)["errors"] == pytest.approx(whole["errors"], rel=1e-6)


def test_a_bar_past_corotation_is_told_the_radius_and_the_speeds():
    """In Φ = ½ ln(0.36 + x²), L1 lies at √(1/Ω² - 0.36), and is at 2 for Ω = 1/√4.36."""
    bar = hpcfem.Ferrers(scale_radius=2, axis_ratios=(0.7, 0.6))
    with pytest.raises(hpcfem.ImpossibleModelError, match=r"reaches to 2, .* at 1\.1 .* -0\.479 and 0\.479"):
        hpcfem.solve(bar, pattern_speed=0.8, **LOGARITHMIC)
    with pytest.raises(hpcfem.ImpossibleModelError, match=r"no orbit is as fast .* -0\.479 and 0\.479"):
        hpcfem.solve(bar, pattern_speed=3, **LOGARITHMIC)


def test_a_bar_that_no_orbits_support_is_told_where_and_what_was_tried():
    needle = hpcfem.Ferrers(scale_radius=1.5, axis_ratios=(0.15, 0.15))
    with pytest.raises(hpcfem.ImpossibleModelError, match=r"most at r = .* no orbits support it .* 5 pattern speeds"):
        solve(needle, pattern_speed=0.55, shells=4, orbits=3000, periods=6, **LOGARITHMIC)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"solver": {"method": "schwarzschild"}}, "no Schwarzschild's method"),
        ({"jeans": {}}, "figure at rest"),
        ({"pattern_speed": float("nan")}, "pattern_speed should be a finite number"),
        ({"pattern_speed": "fast"}, "pattern_speed"),
    ],
)
def test_what_cannot_turn_is_refused(keys, words):
    with pytest.raises(hpcfem.InputError, match=words):
        hpcfem.solve(hpcfem.Ferrers(axis_ratios=(0.8, 0.7)), **LOGARITHMIC | {"pattern_speed": SPEED} | keys)


def test_a_shared_bar_has_no_controls_of_its_own():
    with pytest.raises(hpcfem.InputError, match="tracer 'bar': beta has no meaning for a bar that shares"):
        barred(beta=0.2)


def test_a_round_potential_has_no_figure_to_turn():
    with pytest.warns(hpcfem.AccuracyWarning, match="pattern_speed has no effect"):
        hpcfem.solve(hpcfem.Plummer(), pattern_speed=0.3)
