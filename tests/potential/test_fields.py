"""Three-dimensional potentials against galpy and closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from support.stars import scattered_points
from support.truths import kuzmin_kutuzov

import hpcfem
from hpcfem.api.solve import make_problem
from hpcfem.potential.total import gravity_of

POINTS = scattered_points(25, 0.02, 30)
RADIUS, HEIGHT = np.hypot(*POINTS[:, :2].T), POINTS[:, 2]


def gravity(*sources):
    sections = {"solver": {"integrate_orbits": True}}
    return gravity_of(make_problem(hpcfem.Plummer(scale_radius=2), None, list(sources), False, None, sections))


def galpy_cases():
    from galpy import potential as peer

    return [
        (
            hpcfem.Hernquist(axis_ratios=(0.8, 0.6)),
            peer.TriaxialHernquistPotential(amp=2 / 0.48, a=1, b=0.8, c=0.6, glorder=None),
        ),
        (
            hpcfem.NFW(density_scale=1, axis_ratios=(1, 0.5)),
            peer.TriaxialNFWPotential(amp=4 * np.pi, a=1, c=0.5, glorder=None),
        ),
        (hpcfem.MiyamotoNagai(a=1, b=0.2, mass=3), peer.MiyamotoNagaiPotential(amp=3, a=1, b=0.2)),
        (hpcfem.KuzminDisc(scale_radius=2), peer.KuzminDiskPotential(amp=1, a=2)),
        (hpcfem.PointMass(0.1), peer.KeplerPotential(amp=0.1)),
        (
            hpcfem.Logarithmic(core_radius=0.1, axis_ratios=(0.9, 0.7)),
            peer.LogarithmicHaloPotential(core=0.1, b=0.9, q=0.7),
        ),
    ]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("chosen", [[0], [1], [2], [3], [4], [5], [0, 2, 4]])
def test_forces_match_galpy(chosen):
    ours, theirs = zip(*(galpy_cases()[k] for k in chosen), strict=True)
    model, places = gravity(*ours), list(zip(RADIUS, HEIGHT, np.arctan2(POINTS[:, 1], POINTS[:, 0]), strict=True))
    gradient = model.speed**2 / model.length * model.field.gradient(POINTS / model.length)
    forces = [(gradient * POINTS)[:, :2].sum(axis=1) / RADIUS, gradient[:, 2]]
    expected = [
        [-sum(getattr(each, name)(*place) for each in theirs) for place in places] for name in ("Rforce", "zforce")
    ]
    assert (np.abs(np.subtract(forces, expected)) / np.hypot(*expected)).max() < (1e-3 if min(chosen) < 2 else 1e-12)
    steps = np.transpose([model(POINTS + step) - model(POINTS - step) for step in 1e-6 * np.eye(3)]) / 2e-6
    np.testing.assert_allclose(steps, gradient, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("source", ["closed form", "density", "potential"])
def test_functions_of_three_coordinates(source):
    if source == "density":
        problem = make_problem(lambda x, y, z: kuzmin_kutuzov(np.hypot(x, y), z)[1], None, None, None, None, {})
        model = gravity_of(problem)
        assert (problem.symmetry, problem.tracers[0].profile.total_mass) == ("oblate", pytest.approx(1, rel=1e-5))
    else:
        model = gravity(
            hpcfem.KuzminKutuzov(a=1, c=0.5)
            if source == "closed form"
            else lambda x, y, z: -kuzmin_kutuzov(np.hypot(x, y), z)[0]
        )
    np.testing.assert_allclose(model(POINTS), -kuzmin_kutuzov(RADIUS, HEIGHT)[0], rtol=1e-4)


def test_inclined_gaussians_project_back(tmp_path):
    (tmp_path / "mge.txt").write_text("3 0.5 0.8\n1 2 0.6\n")
    body, tilt = hpcfem.MultiGaussian(tmp_path / "mge.txt", inclination=60).simplified(), np.radians(60)
    sight, north = np.array([0, np.sin(tilt), np.cos(tilt)]), np.array([0, -np.cos(tilt), np.sin(tilt)])
    projected = quad(lambda depth: body.density_at(np.array([0.4, 0, 0]) + 0.7 * north + depth * sight), -20, 20)[0]
    assert projected == pytest.approx(
        sum(peak * np.exp(-(0.16 + 0.49 / q**2) / (2 * s**2)) for peak, s, q in ((3, 0.5, 0.8), (1, 2, 0.6)))
    )
    with pytest.raises(hpcfem.InputError, match=r"above 53\.1"):
        hpcfem.MultiGaussian(tmp_path / "mge.txt", inclination=40).simplified()


def test_a_lopsided_function_is_refused():
    with pytest.raises(hpcfem.InputError, match="symmetric about each"):
        hpcfem.solve(lambda x, y, z: (1 + (x - 0.1) ** 2 + y**2 + z**2) ** -2.5)
