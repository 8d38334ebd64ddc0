"""The anisotropy, the background and several tracers, in one potential at a time (G = M = a = 1)."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import hpcfem
from hpcfem.assembly.job import Job
from hpcfem.errors import InputError
from hpcfem.inference.background import PRIOR_STARS, best_share
from hpcfem.inference.kinds import read_data
from hpcfem.inference.spheres.family import Spheres
from hpcfem.inference.spheres.projection import StarRows
from hpcfem.request.problem import Problem

RADII = np.geomspace(0.1, 8, 12)
PLUMMER = Problem((hpcfem.Tracer(hpcfem.Plummer()),))


def dataset(folder, kind, keys, **columns):
    np.savetxt(folder / "data.txt", np.column_stack(np.broadcast_arrays(*columns.values())))
    numbers = {name: number for number, name in enumerate(columns, 1)}
    return read_data({"kind": kind, "file": folder / "data.txt", "columns": numbers, **keys}).dataset


def jeans_dispersions(density, beta):
    """σ_los at RADII in Plummer's potential, for a constant β."""
    x = np.linspace(-4, 9, 4001)
    r = np.exp(x)
    weights = density(r) * r ** (2 * beta + 2) / (1 + r**2) ** 1.5
    pressure = -integrate.cumulative_trapezoid(weights[::-1], x[::-1], initial=0)[::-1] / r ** (2 * beta)
    along = RADII[:, None] * np.cosh(np.linspace(0, 7, 1401))
    projected = np.interp(np.log(along), x, pressure) * (1 - beta * (RADII[:, None] / along) ** 2)
    return np.sqrt(np.trapezoid(projected * along) / np.trapezoid(density(along) * along))


def profile_data(folder, beta=0.0, radius=1.0, error=0.02, **keys):
    sigma = jeans_dispersions(lambda r: (1 + (r / radius) ** 2) ** -2.5, beta)
    return dataset(folder, "dispersion", keys, R=RADII, sigma=sigma, error=error * sigma)


def trial_of(data, problem=PLUMMER):
    family = Spheres(data)
    family.check(problem)
    return family.library(problem).trial(1.0)


def plummer_stars(count, generator):
    """R and v_los. At each r, v²/2ψ follows a beta distribution, since f ∝ (ψ - v²/2)^(7/2)."""
    r = (generator.uniform(size=count) ** (-2 / 3) - 1) ** -0.5
    speed = np.sqrt(2 * generator.beta(1.5, 4.5, count) / np.hypot(1, r))
    place, motion = generator.uniform(-1, 1, (2, count))
    return r * np.sqrt(1 - place**2), speed * motion


def test_few_data_do_not_pull_beta_to_isotropy(tmp_path):
    # Twelve dispersions good to 8% are worth about 1,000 stars.
    trial = trial_of([profile_data(tmp_path, beta=-0.5, error=0.08)])
    assert np.mean(trial.findings([trial])["beta"]["best"]) == pytest.approx(-0.5, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"beta": -3}, lambda r: -3 + 0 * r),
        ({"beta": "r**2 / (r**2 + 4)"}, lambda r: r**2 / (r**2 + 4)),
        ({"dispersion_ratio": 1.2}, lambda r: 1 - 1.2**2 + 0 * r),
    ],
    ids=["number", "formula", "ratio"],
)
def test_a_given_beta_is_held_against_the_data(tmp_path, keys, expected):
    trial = trial_of([profile_data(tmp_path, error=0.1)], Problem((hpcfem.Tracer(hpcfem.Plummer(), **keys),)))
    component = trial.components(Job())["tracer"]
    assert component.figures["cautions"] == []
    # In σ_t²/σ_r², from the DF's own integrals over velocity, and as closely as the density is held.
    r = np.geomspace(0.3, 4, 9)
    np.testing.assert_allclose(1 - component.df.radial_moments(r).beta, 1 - expected(r), rtol=0.02)


def test_a_beta_that_no_df_has_is_reported(tmp_path):
    # At the centre the density's slope must be at least 2β, and Plummer's is 0.
    trial = trial_of([profile_data(tmp_path, error=0.1)], Problem((hpcfem.Tracer(hpcfem.Plummer(), beta=0.8),)))
    figures = trial.components(Job())["tracer"].figures
    assert not figures["tolerance_met"]
    assert any("β could not be held" in caution for caution in figures["cautions"])


def test_the_best_share_of_interlopers_is_the_maximum():
    generator = np.random.default_rng(0)
    for interlopers in (0, 3, 400):
        v = np.concatenate((generator.normal(size=200), generator.normal(0, 5, interlopers)))
        members = stats.norm.pdf(v)
        background = stats.norm.pdf(v, scale=5)

        def loss(share, members=members, background=background):
            likelihoods = (1 - share) * members + share * background
            return -np.log(likelihoods).sum() - PRIOR_STARS * np.log(share * (1 - share))

        expected = optimize.minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-10}).x
        assert best_share(members - background, background) == pytest.approx(expected, rel=1e-4)


def test_membership_weighs_two_distributions(tmp_path):
    keys = {"error": 0.01, "systemic_velocity": 0, "background": {"fraction": 0.1, "mean": 1, "sigma": 2}}
    membership = np.linspace(0.1, 1, 10)
    v_los = np.linspace(-1.6, 1.1, 10)
    stars = dataset(tmp_path, "stars", keys, R=0.5, v_los=v_los, membership=membership)
    fit = trial_of([stars]).fits["tracer"]
    members = stars.mixture(StarRows(*stars.rows(fit.projection)), fit.evidence.coefficients).members
    likelihoods = 0.9 * membership * members + (1 - 0.9 * membership) * stats.norm.pdf(v_los, 1, np.hypot(2, 0.01))
    assert fit.evidence.chi_squared == pytest.approx(-2 * np.log(likelihoods).sum())


@pytest.mark.parametrize("is_labelled", [False, True])
def test_a_foreground_does_not_change_the_mass(tmp_path, is_labelled):
    generator = np.random.default_rng(2)
    radius, v_los = plummer_stars(2000, generator)
    chances = generator.uniform(0.6, 1, len(radius))
    is_member = generator.uniform(size=len(radius)) < chances
    mixed = np.where(is_member, v_los, generator.normal(1, 1.5, len(radius)))
    labels = {"membership": chances} if is_labelled else {}

    def log_mass_and_share(**columns):
        library = Spheres([dataset(tmp_path, "stars", {"error": 0.003}, **columns)]).library(PLUMMER)
        lighter, middle, heavier = (library.trial(np.exp(log_mass / 2)) for log_mass in (-0.06, 0, 0.06))
        parabola = np.polyfit([-0.06, 0, 0.06], [each.log_evidence for each in (lighter, middle, heavier)], 2)
        return -parabola[1] / (2 * parabola[0]), *middle.findings([middle])["background_fractions"]

    clean, no_share = log_mass_and_share(R=radius[is_member], v_los=v_los[is_member])
    found, share = log_mass_and_share(R=radius, v_los=mixed, **labels)
    # Within the mass's own error, √(2/N); and twice the Poisson error of the interlopers' number.
    assert found == pytest.approx(clean, abs=np.sqrt(2 / is_member.sum()))
    assert share == pytest.approx(0 if is_labelled else 1 - is_member.mean(), abs=0.02)
    assert no_share < 1 / len(radius)


def two_tracers(*names):
    tracers = {
        "inner": hpcfem.Tracer(hpcfem.Plummer(), name="inner", gravitates=False),
        "outer": hpcfem.Tracer(hpcfem.Plummer(scale_radius=2), name="outer", gravitates=False),
    }
    return Problem(tuple(tracers[name] for name in names), (hpcfem.Plummer(),))


def test_tracers_share_a_potential_and_keep_their_own_anisotropy(tmp_path):
    inner = profile_data(tmp_path, tracer="inner")
    outer = profile_data(tmp_path, beta=-1.0, radius=2.0, tracer="outer")
    both = trial_of([outer, inner], two_tracers("inner", "outer"))
    alone = [trial_of([inner], two_tracers("inner")), trial_of([outer], two_tracers("outer"))]
    for figure in ("log_evidence", "chi_squared", "effective_parameters"):
        assert getattr(both, figure) == pytest.approx(sum(getattr(each, figure) for each in alone))
    findings = both.findings([both])
    assert findings["beta"] == findings["betas"]["inner"]
    assert np.median(findings["betas"]["inner"]["best"]) == pytest.approx(0, abs=0.1)
    assert np.median(findings["betas"]["outer"]["best"]) == pytest.approx(-1, abs=0.1)
    assert [panel["tracer"] for panel in findings["data"]] == ["inner", "outer"]
    assert sum(panel["chi_squared"] for panel in findings["data"]) == pytest.approx(both.chi_squared)
    assert "betas" not in alone[0].findings(alone[:1])


def test_a_tracer_without_velocities_is_named(tmp_path):
    trial = trial_of([profile_data(tmp_path, tracer="inner")], two_tracers("inner", "outer"))
    (caution,) = trial.findings([trial])["cautions"]
    assert caution.startswith("tracer 'outer': it has no velocities")


def test_data_must_name_one_of_several_tracers():
    tracers = [{"name": name, "profile": "plummer"} for name in ("inner", "outer")]
    data = {"kind": "dispersion", "columns": {"R": [0.5, 1, 2], "sigma": [0.4, 0.3, 0.2]}, "error": 0.02}
    with pytest.raises(InputError, match='as in tracer = "inner"'):
        hpcfem.fit({"tracer": tracers, "data": [data]})
