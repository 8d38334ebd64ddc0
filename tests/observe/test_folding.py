"""Mirror images must keep an orbit's sense of rotation and the tilt of its velocity ellipsoid."""

import numpy as np
import pytest
from scipy.integrate import odeint, quad
from scipy.sparse import eye_array

from hpcfem.density.view import View
from hpcfem.geometry.orbit_library.images import random_images
from hpcfem.geometry.orbit_library.shapes import BOX, LONG_AXIS_TUBE, SHORT_AXIS_TUBE
from hpcfem.observe.apertures import Windows
from hpcfem.observe.cube import Cube
from hpcfem.observe.cube_axes import SkyAxes, velocity_splines
from hpcfem.observe.cube_bins import SkyLight, inverse_gram
from hpcfem.observe.folding import image_matrices

SQUARED_AXES = np.array([1, 0.81, 0.49])
# Each tube's start, its axis, and the plane in which its velocity ellipsoid is tilted.
TUBES = {
    SHORT_AXIS_TUBE: ([1, 0, 0.5, 0, 0.7, 0], 2, (0, 2)),
    LONG_AXIS_TUBE: ([0.3, 0, 0.8, 0, 1.0, 0], 0, (0, 1)),
}
ALONG_AXES = (View(np.pi / 2, 0), View(np.pi / 2, np.pi / 2), View(0, 0))


def orbit(start):
    """In Φ = ½ ln(0.01 + x² + y²/0.81 + z²/0.49), for a time of 1500."""

    def motion(state, _):
        x = state[:3]
        return np.append(state[3:], -x / SQUARED_AXES / (0.01 + x @ (x / SQUARED_AXES)))

    return odeint(motion, start, np.linspace(0, 1500, 15_000), rtol=1e-8, atol=1e-8)


def as_the_cube_folds(states, family):
    """Views along the three axes give back each image's position and velocity."""
    along_x, along_y, along_z = (image_matrices(view, False, 1)[family, 0] for view in ALONG_AXES)
    to_position = np.stack((-along_y[:, 0], along_x[:, 0], along_x[:, 1]), axis=1)
    to_velocity = np.stack((along_x[:, 2], along_y[:, 2], along_z[:, 2]), axis=1)
    return np.concatenate((states[:, :3] @ to_position.mT, states[:, 3:] @ to_velocity.mT), axis=2).reshape(-1, 6)


def as_samples_fold(states, family):
    _, axis, _ = TUBES[family]
    senses = np.full(len(states), np.sign(momentum(states, axis)))
    return random_images(states, senses, senses, False, np.random.default_rng(1), family == LONG_AXIS_TUBE).T


def momentum(states, axis):
    return np.cross(states[:, :3], states[:, 3:])[:, axis].mean()


def tilt(states, plane):
    i, j = plane
    return np.mean(states[:, i] * states[:, j] * states[:, 3 + i] * states[:, 3 + j])


@pytest.mark.parametrize("family", TUBES)
def test_folding_keeps_a_tube(family):
    start, axis, plane = TUBES[family]
    states = orbit(start)
    assert np.ptp(np.sign(np.cross(states[:, :3], states[:, 3:])[:, axis])) == 0
    if family == SHORT_AXIS_TUBE:
        assert tilt(states, plane) == pytest.approx(-0.0027, abs=5e-5)
    assert abs(tilt(states, plane)) > 1e-3
    for fold in (as_the_cube_folds, as_samples_fold):
        folded = fold(states, family)
        assert tilt(folded, plane) == pytest.approx(tilt(states, plane), rel=1e-9)
        assert momentum(folded, axis) == pytest.approx(momentum(states, axis), rel=1e-9)


def seen(states, view, family, sense, is_axisymmetric, points):
    """The light, mean v and mean v² at points, of stars with the density of a unit Gaussian."""
    sky = SkyAxes(1.0, 1.0, 0.4, 4, 2, is_axisymmetric)
    velocities = velocity_splines(0.5, 4, 16)
    cube = Cube(view, sky, velocities, 100)
    stars = states.reshape(-1, 100, 6)
    integrals = cube.of_orbits(stars, np.full(len(stars), family), np.full(len(stars), sense)).mean(axis=0)
    light = SkyLight(sky, lambda places: np.exp(-(places**2).sum(axis=1) / 2) / (2 * np.pi))
    near, far = light.bin_weights(Windows(points, eye_array(len(points), format="csr"))) @ integrals.reshape(
        -1, velocities.size
    )
    v, step = np.linspace(velocities.edges[0], velocities.edges[-1], 4001, retstep=True)
    losvds = (near + far[:, ::-1]) @ inverse_gram(velocities) @ velocities.design(v).T
    return step * losvds @ np.vander(v, 3, increasing=True)


def radial_sphere(count=400_000):
    """A unit Gaussian with σ_r = 1 and σ_t = 1/2."""
    generator = np.random.default_rng(2)
    positions, kicks = generator.normal(size=(2, count, 3))
    outward = positions / np.linalg.norm(positions, axis=1, keepdims=True)
    return np.hstack((positions, (kicks + (kicks * outward).sum(axis=1, keepdims=True) * outward) / 2))


RING = np.array([(np.cos(angle), np.sin(angle)) for angle in np.arange(0.3, 6.3, 0.8)])


@pytest.mark.parametrize(
    ("family", "is_axisymmetric"), [(BOX, False), (SHORT_AXIS_TUBE, False), (LONG_AXIS_TUBE, False), (BOX, True)]
)
def test_a_radial_sphere_is_round_from_an_oblique_view(family, is_axisymmetric):
    """Only its first octant is given, so the rest comes from the folding."""
    states = radial_sphere()
    states *= np.tile(np.sign(states[:, :3]), 2)
    if is_axisymmetric:
        states[::2, [2, 5]] *= -1
    view = View(1.0) if is_axisymmetric else View(1.0, 0.7, 1.9)
    light, _, squares = seen(states, view, family, 1.0, is_axisymmetric, RING).T
    along_sight, _ = quad(lambda z: z**2 / (1 + z**2) * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), -9, 9)
    # Each place is measured by about 50,000 stars.
    np.testing.assert_allclose(light, 1, atol=0.015)
    np.testing.assert_allclose(squares / light, 0.25 + 0.75 * along_sight, rtol=0.02)


@pytest.mark.parametrize(
    ("family", "axis", "is_axisymmetric"),
    [(SHORT_AXIS_TUBE, 2, True), (SHORT_AXIS_TUBE, 2, False), (LONG_AXIS_TUBE, 0, False)],
)
@pytest.mark.parametrize("sense", [1, -1, 0])
def test_rigid_rotation_is_seen_with_its_sign(family, axis, is_axisymmetric, sense):
    """The cube turns each tube in the positive sense: v = (Ω × x)·n at any depth. With no sense, nothing turns."""
    states = radial_sphere(200_000)
    spin = np.eye(3)[axis]
    states[:, 3:] = states[:, 3:] / 4 + (sense or 1) * np.cross(spin, states[:, :3])
    view = View(1.0) if is_axisymmetric else View(1.0, 0.7, 1.9)
    light, flow, _ = seen(states, view, family, sense, is_axisymmetric, RING).T
    expected = abs(sense) * np.cross(spin, RING @ view.axes[:2]) @ view.axes[2]
    np.testing.assert_allclose(flow / light, expected, atol=0.015)
    if is_axisymmetric and sense:
        assert flow[0] < 0 < RING[0, 0]
