"""Three-dimensional potentials against galpy and closed forms."""

import numpy as np
import pytest
from support.stars import scattered_points
from support.truths import kuzmin_kutuzov

import hpcfem
from hpcfem.api.solve import make_problem

POINTS = scattered_points(25, 0.02, 30)
RADIUS = np.hypot(*POINTS[:, :2].T)
HEIGHT = POINTS[:, 2]
AZIMUTH = np.arctan2(POINTS[:, 1], POINTS[:, 0])
# Two programs' formulas agree to rounding.
CLOSED_FORM = 1e-12
# An expansion drops each term whose force is below 3e-4 of the monopole's, and the dropped terms add up.
EXPANSION = 1e-3


def potential_of(*sources):
    sections = {"solver": {"integrate_orbits": True}}
    return make_problem(hpcfem.Plummer(scale_radius=2), None, list(sources), False, None, sections).potential


def galpy_cases():
    from galpy import potential as peer

    return {
        "hernquist": (
            hpcfem.Hernquist(axis_ratios=(0.8, 0.6)),
            peer.TriaxialHernquistPotential(amp=2 / 0.48, a=1, b=0.8, c=0.6, glorder=None),
        ),
        "nfw": (
            hpcfem.NFW(density_scale=1, axis_ratios=(1, 0.5)),
            peer.TriaxialNFWPotential(amp=4 * np.pi, a=1, c=0.5, glorder=None),
        ),
        "miyamoto_nagai": (hpcfem.MiyamotoNagai(a=1, b=0.2, mass=3), peer.MiyamotoNagaiPotential(amp=3, a=1, b=0.2)),
        "kuzmin_disc": (hpcfem.KuzminDisc(scale_radius=2), peer.KuzminDiskPotential(amp=1, a=2)),
        "point_mass": (hpcfem.PointMass(0.1), peer.KeplerPotential(amp=0.1)),
        "logarithmic": (
            hpcfem.Logarithmic(core_radius=0.1, axis_ratios=(0.9, 0.7)),
            peer.LogarithmicHaloPotential(core=0.1, b=0.9, q=0.7),
        ),
    }


def galpy_gradient(peers):
    gradients = []
    for R, z, azimuth in zip(RADIUS, HEIGHT, AZIMUTH, strict=True):
        outward = -sum(each.Rforce(R, z, azimuth) for each in peers)
        around = -sum(each.phitorque(R, z, azimuth) for each in peers) / R
        upward = -sum(each.zforce(R, z, azimuth) for each in peers)
        in_plane = (outward + 1j * around) * np.exp(1j * azimuth)
        gradients.append([in_plane.real, in_plane.imag, upward])
    return np.array(gradients)


def largest_vector_error(found, expected):
    return (np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)).max()


@pytest.mark.filterwarnings("ignore:::galpy")
@pytest.mark.parametrize(
    ("names", "limit"),
    [
        ("hernquist", EXPANSION),
        ("nfw", EXPANSION),
        ("miyamoto_nagai", CLOSED_FORM),
        ("kuzmin_disc", CLOSED_FORM),
        ("point_mass", CLOSED_FORM),
        ("logarithmic", CLOSED_FORM),
        ("hernquist miyamoto_nagai point_mass", EXPANSION),
    ],
)
def test_forces_match_galpy(names, limit):
    ours, theirs = zip(*(galpy_cases()[name] for name in names.split()), strict=True)
    potential = potential_of(*ours)
    gradient = potential.gradient(POINTS)
    assert largest_vector_error(gradient, galpy_gradient(theirs)) < limit
    differences = (
        np.transpose([potential(POINTS + step) - potential(POINTS - step) for step in 1e-6 * np.eye(3)]) / 2e-6
    )
    # Rounding in Φ costs the differences 1e-10 Φ, and Φ is up to 100 times the force.
    assert largest_vector_error(differences, gradient) < 1e-7


def test_a_density_of_three_coordinates():
    problem = make_problem(lambda x, y, z: kuzmin_kutuzov(np.hypot(x, y), z)[1], None, None, None, None, {})
    assert problem.symmetry == "oblate"
    # The mass of a function is summed on a coarse grid, with five nodes an e-fold.
    assert problem.tracers[0].body.total_mass == pytest.approx(1, rel=1e-5)
    # A dropped term of order l changes Φ by about 1/l of its share of the force, which is below 3e-4.
    np.testing.assert_allclose(problem.potential(POINTS), -kuzmin_kutuzov(RADIUS, HEIGHT)[0], rtol=1e-4)


@pytest.mark.parametrize(
    ("source", "limit"),
    [
        (hpcfem.KuzminKutuzov(a=1, c=0.5), CLOSED_FORM),
        (lambda x, y, z: -kuzmin_kutuzov(np.hypot(x, y), z)[0], 1e-4),  # An expansion, as above.
    ],
    ids=["closed form", "function"],
)
def test_a_potential_of_three_coordinates(source, limit):
    np.testing.assert_allclose(potential_of(source)(POINTS), -kuzmin_kutuzov(RADIUS, HEIGHT)[0], rtol=limit)


def test_a_lopsided_function_is_refused():
    with pytest.raises(hpcfem.InputError, match="symmetric about each"):
        hpcfem.solve(lambda x, y, z: (1 + (x - 0.1) ** 2 + y**2 + z**2) ** -2.5)
