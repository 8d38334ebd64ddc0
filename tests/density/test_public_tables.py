"""Tables that other programs wrote."""

import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import cumulative_simpson
from support import commands, truths
from support.data import public_file
from support.truths import largest_error

import hpcfem

KING_EDGE = 2.182198
GRAVITY = 4.30092e-6  # In kpc, Msun and km/s.


def king_columns(name):
    return np.loadtxt(public_file(f"tables/{name}"), skiprows=3).T


@pytest.mark.parametrize(
    ("name", "beta"), [("k5isot.data", 0), ("k5an02.data", {"inner": 0, "outer": 1, "radius": 1 / 2.45})]
)
def test_king_tables_give_back_their_df(name, beta):
    r, _, _, potential, _, f = king_columns(name)[:6]
    model = hpcfem.solve(hpcfem.Table(public_file(f"tables/{name}")), beta=beta)
    inside = (r > 0) & (r < 0.6 * r[-1])
    # The file's f gives back its own density only to 1e-4, and a DF magnifies an error in the density.
    assert largest_error(model.df(potential[inside] - 1 / r[-1], 0.0), f[inside]) < 3e-4


@pytest.mark.parametrize("ranks", [None, pytest.param(2, marks=pytest.mark.mpi)])
@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ("", 1e-4),  # The default tolerance.
        # Linear elements, read by linear interpolation between the shells.
        ('[solver]\nmethod = "nodal"\n[objective]\nquadratic = 1', 0.01),
    ],
    ids=["smooth", "nodal"],
)
def test_king_dispersion(ranks, settings, limit, cli, tmp_path):
    r, density, _, potential = king_columns("k5isot.data")[:4]
    pressure = cumulative_simpson(density[::-1], x=-potential[::-1], initial=0)[::-1]
    (tmp_path / "king.toml").write_text(
        f"[tracer]\nprofile = 'table'\nfile = '{public_file('tables/k5isot.data')}'\n{settings}"
    )
    finished = commands.hpcfem("run", "king.toml", ranks=ranks) if ranks else cli("run", "king.toml")
    assert finished.returncode == 0
    model = hpcfem.load(tmp_path / "king.h5")
    inside = (r > 0.05 * KING_EDGE) & (r < 0.6 * KING_EDGE)
    sigma = np.interp(r[inside], model.nodes.r, model.nodes.sigma_r) if settings else model.sigma_r(r[inside])
    assert largest_error(sigma, np.sqrt(pressure[inside] / density[inside])) < limit


def test_a_mass_table_with_six_decimals_gives_plummer():
    model = hpcfem.solve(hpcfem.Table(public_file("tables/plum.data"), "enclosed_mass"))
    scale = 3 * np.pi / 16
    x = np.geomspace(0.1, 8, 20)
    # The shells at both ends hold about 1e-3 of the mass, so six decimals give them to 4e-4.
    assert largest_error(model.density(scale * x), truths.plummer_density(x) / scale**3) < 4e-4
    assert largest_error(model.sigma_r(scale * x), (6 * scale * np.hypot(1, x)) ** -0.5) < 4e-4


def test_a_truncated_nfw_table_is_continued_with_a_warning():
    with pytest.warns(hpcfem.AccuracyWarning, match="steepened"):
        model = hpcfem.solve(hpcfem.Table(public_file("tables/Density_table")))
    x = np.geomspace(0.2, 19, 20)
    # The default tolerance. The file's six digits err by up to 5e-6.
    assert largest_error(model.density(0.01 * x), 1 / (x * (1 + x) ** 2)) < 1e-4


def test_an_uneven_table_in_cgs_is_smoothed_with_a_warning():
    path = public_file("tables/DensTableExample")
    with pytest.warns(hpcfem.AccuracyWarning) as caught:
        model = hpcfem.solve(hpcfem.Table(path, file_units=("kpc", "g/cm3")), units=hpcfem.Units(), tolerance=1e-3)
    r, density = np.loadtxt(path).T
    assert any("were smoothed" in str(warning.message) for warning in caught)
    assert model.summary["tolerance_met"]
    # A smooth curve misses a row by about as much as that row misses the line between its neighbours.
    log_r, log_density = np.log([r, density])
    share = (log_r[1:-1] - log_r[:-2]) / (log_r[2:] - log_r[:-2])
    scatter = np.median(np.abs(log_density[1:-1] - (1 - share) * log_density[:-2] - share * log_density[2:]))
    fitted = (model.density(r) * u.Msun / u.kpc**3).to_value("g/cm3")
    assert np.median(np.abs(fitted / density - 1)) < 2 * scatter


@pytest.mark.filterwarnings("ignore::hpcfem.AccuracyWarning")
def test_a_simulated_halo_is_a_usable_potential():
    path = public_file("tables/halo600_profiles.dat")
    rows = np.genfromtxt(path, names=True)
    radius = rows.dtype.names[0]
    halo = hpcfem.Table(path, "enclosed_mass", (radius, "dm_mass"))
    stars = hpcfem.Hernquist(mass=1e5, scale_radius=0.1)
    model = hpcfem.solve(stars, potential=halo, gravitates=False, units=hpcfem.Units())
    r, mass = (rows[name][(rows[radius] > 0.1) & (rows[radius] < 20)] for name in (radius, "dm_mass"))
    force = (model.potential(r * 1.001) - model.potential(r * 0.999)) / (0.002 * r)
    assert model.summary["tolerance_met"]
    # Smoothing may move an enclosed mass by 0.3%.
    assert largest_error(force, GRAVITY * mass / r**2) < 3e-3
    assert "beyond the first zero" in hpcfem.Table(path, columns=(radius, "star_density")).cautions[0]


@pytest.mark.filterwarnings("ignore::hpcfem.AccuracyWarning")
def test_a_multi_gaussian_expansion_keeps_its_luminosity():
    from astropy.table import Table

    path = public_file("tables/ngc6278_mge.ecsv")
    brightness, sigma, q = (np.array(column) for column in list(Table.read(path).itercols())[:3])
    luminosity = (2 * np.pi * brightness * (sigma * 39.96e6 / 206264.8) ** 2 * q).sum()
    model = hpcfem.solve(hpcfem.MultiGaussian(path, distance=39960, mass_to_light=5), units=hpcfem.Units())
    assert model.summary["tolerance_met"]
    # GRAVITY has six digits.
    assert model.potential(1e4) == pytest.approx(-GRAVITY * 5 * luminosity / 1e4, rel=2e-6)
