"""The tests that every geometry inherits. Under mpiexec this file builds the subclasses' models."""

import functools
import itertools
import runpy
import sys
import warnings
from pathlib import Path
from typing import ClassVar

import h5py
import numpy as np
import pytest
from scipy import stats

import hpcfem
from support import commands
from support.stars import moved_by_galpy, scattered_points

# Limits on noise, in standard errors. The suite makes about 700 such comparisons, so 1 set of seeds in 200 would fail.
SIGMAS = 4.5
# Places of no symmetry, in the cusp or core and in the body of a model whose scale length is 1.
PLACES = np.array([[0.21, 0.17, -0.09], [-0.7, 0.9, 0.3], [2.3, -1.1, 0.8]])
# The stars are tallied in the zones between these radii.
ZONES = np.array([0.25, 0.8, 2, 5])
RADIAL_NODES = 6
# Independent scramblings of the Sobol sequence, whose scatter is the quadrature's own error.
SCRAMBLINGS = 8
# Four or more radial periods in the innermost zone, and half of one in the outermost.
DURATION = 20.0
TALLIES = ("mass", "x²/r²", "z²/r²", "v_r²", "v_x²", "v_y²", "v_z²", "L_x/r", "L_z/r")


def of_points(model, name, points):
    """A sphere's density and potential take radii."""
    return getattr(model, name)(np.linalg.norm(points, axis=-1) if hasattr(model, "sigma_r") else points)


def raw_moments(model, points):
    """ρ, ⟨v_i⟩ and ⟨v_i v_j⟩."""
    mean = model.mean_velocity(points)
    second = model.dispersion_tensor(points) + mean[:, :, None] * mean[:, None, :]
    return of_points(model, "density", points), mean, second


def directions(turn, cosine):
    """Unit vectors, from the azimuth in turns and the cosine of the polar angle."""
    across = np.sqrt(1 - cosine**2) * np.exp(2j * np.pi * turn)
    return np.column_stack((across.real, across.imag, cosine))


def tallies(points, velocities, products=None):
    """Each of TALLIES at each point, from a star's velocity, or from the mean v_i and the mean `products` v_i v_j."""
    if products is None:
        products = velocities[:, :, None] * velocities[:, None, :]
    outward = points / np.linalg.norm(points, axis=1, keepdims=True)
    radial = np.einsum("ni,nij,nj->n", outward, products, outward)
    x_spin, _, z_spin = np.cross(outward, velocities).T
    squares = np.einsum("nii->in", products)
    return np.array([np.ones(len(points)), outward[:, 0] ** 2, outward[:, 2] ** 2, radial, *squares, x_spin, z_spin])


def in_zones(points):
    """Whether each point lies in each zone."""
    r = np.linalg.norm(points, axis=1)
    return (r >= ZONES[:-1, None]) & (r < ZONES[1:, None])


def assert_within(misses, limits):
    """Both are indexed by zone and tally."""
    failures = [
        f"{TALLIES[tally]} in zone {zone} is off by {misses[zone, tally]:.3g}, and may be by {limits[zone, tally]:.3g}"
        for zone, tally in np.argwhere(~(np.abs(misses) <= limits))
    ]
    assert not failures, "; ".join(failures)


def gauss(start, stop, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return start + (stop - start) * (nodes + 1) / 2, weights * (stop - start) / 2


@functools.cache
def built_on_two_ranks(test_file, class_names, folder):
    return commands.python("-m", "mpi4py", "-m", __name__, test_file, folder, *class_names, ranks=2)


class GeometrySuite:
    """Subclass it with a model that has G = 1, and a mass and a scale length near 1."""

    # The geometry's name in the registry, and that of the one whose form its DFs are stored in, if that is another.
    geometry: str
    stored_as = None
    tracer: hpcfem.Tracer
    # Arguments of hpcfem.solve, for two meshes. Most tests read the fine model.
    coarse: ClassVar[dict]
    fine: ClassVar[dict]
    # The density's rms error must fall at least as this power of the shells' width, and end below `fine_error`.
    # On meshes this coarse, cubic elements need only beat linear ones. Their own order is tested with the kernels.
    order = 2
    fine_error: float
    # The relative error that the product's own integrals over velocity may have: the tightest default tolerance.
    moment_error = 1e-4
    # The dimensions of position, and of velocity; and the tally of the rotation, if there is any.
    dimensions = 3
    spin = "L_z/r"
    # Nodes in an octant. Two in latitude are exact for a sphere. One in azimuth is exact if the model is symmetric
    # about z, because the tallies then vary as cos²φ and sin²φ, which have their mean at 45°.
    polar_nodes = 5
    azimuthal_nodes = 1
    # How many velocities are tried at each place, and how many stars are tallied and moved.
    velocities = 2**15
    stars = 300_000
    moved_stars = 10_000

    def density(self, points):
        """The closed form."""
        raise NotImplementedError

    def galpy_potential(self):
        raise NotImplementedError

    @classmethod
    @functools.cache
    def model(cls, mesh="fine", comm=None):
        # On a mesh that is given, a missed tolerance is only a warning. The tests have their own limits.
        with warnings.catch_warnings(action="ignore", category=hpcfem.AccuracyWarning):
            return hpcfem.solve(cls.tracer, comm=comm, **getattr(cls, mesh))

    def in_space(self, vectors):
        return vectors * (np.arange(3) < self.dimensions)

    def masses_at(self, points, uniforms):
        """Velocities that are even in speed and in direction, and df_at times the volume that each stands for."""
        escape = np.sqrt(-2 * of_points(self.model(), "potential", points))
        fraction, turn, height = uniforms.T
        speed = escape * fraction
        if self.dimensions == 3:
            cosine = 2 * height - 1
            volume = 4 * np.pi * speed**2 * escape
        else:
            cosine = np.zeros(len(speed))
            volume = 2 * np.pi * speed * escape
        velocities = speed[:, None] * directions(turn, cosine)
        masses = self.model().df_at(points, velocities) * volume / len(speed)
        assert masses.min() >= 0
        return velocities, masses

    def uniforms(self, dimensions, seed):
        return stats.qmc.Sobol(dimensions, seed=seed).random(self.velocities // SCRAMBLINGS)

    def velocity_integrals(self, place, seed):
        """ρ, ρ⟨v_i⟩ and ρ⟨v_i v_j⟩, end to end."""
        velocities, masses = self.masses_at(place, self.uniforms(3, seed))
        return np.hstack((masses.sum(), masses @ velocities, ((masses * velocities.T) @ velocities).ravel()))

    def test_moments_are_integrals_of_the_df(self):
        places = self.in_space(PLACES)
        for place, density, mean, second in zip(places, *raw_moments(self.model(), places), strict=True):
            dispersion = np.sqrt(np.trace(second) / self.dimensions)
            units = density * np.repeat([1, dispersion, dispersion**2], [1, 3, 9])
            found = density * np.hstack((1, mean, second.ravel())) / units
            estimates = np.array([self.velocity_integrals(place, seed) for seed in range(SCRAMBLINGS)]) / units
            # The largest of the standard errors, as each one alone rests on few scramblings.
            noise = stats.sem(estimates).max()
            np.testing.assert_allclose(found, estimates.mean(axis=0), rtol=0, atol=SIGMAS * noise + self.moment_error)

    def zone_quadrature(self):
        """Points in the first octant, and the volume or area of all space that each stands for."""
        r, dr = np.hstack([gauss(*ends, RADIAL_NODES) for ends in itertools.pairwise(ZONES)])
        turn = (np.arange(self.azimuthal_nodes) + 0.5) / (4 * self.azimuthal_nodes)
        cosine, shares = gauss(0, 1, self.polar_nodes) if self.dimensions == 3 else ([0.0], [1.0])
        shell = 4 * np.pi * r**2 if self.dimensions == 3 else 2 * np.pi * r
        volumes = np.repeat(np.outer(shell * dr, shares), self.azimuthal_nodes) / self.azimuthal_nodes
        r, cosine, turn = (grid.ravel() for grid in np.meshgrid(r, cosine, turn, indexing="ij"))
        return r[:, None] * directions(turn, cosine), volumes

    def zone_moments(self):
        """∫ ρ × each tally over each zone, from the model's moments."""
        points, volumes = self.zone_quadrature()
        # The model's three methods would each integrate over velocity anew. They are tested at PLACES.
        (df,) = self.model()._equilibrium.dfs
        moments = df.moments(points)
        mean = moments.mean_velocity
        second = moments.dispersion_tensor + mean[:, :, None] * mean[:, None, :]
        totals = (in_zones(points) * moments.density * volumes) @ tallies(points, mean, second).T
        # Rotation about one axis gives each octant some L about the others, which cancels in the whole.
        return totals * [name == self.spin or not name.startswith("L") for name in TALLIES]

    def test_samples_have_the_models_moments(self):
        expected = self.zone_moments()
        stars = self.model().sample(self.stars, seed=1)
        zones = in_zones(stars.positions).astype(float)
        shares = tallies(stars.positions, stars.velocities) * stars.masses
        totals = zones @ shares.T
        noise = np.sqrt(zones @ shares.T**2 - totals**2 / self.stars)
        assert_within(totals - expected, SIGMAS * noise)

    def test_graded_particles_have_the_moments_of_equal_ones(self):
        count = 8000
        totals, variances = [], []
        for mass_range in (1, 10):
            stars = self.model().sample(count, seed=mass_range, mass_range=mass_range)
            shares = in_zones(stars.positions)[:, None] * tallies(stars.positions, stars.velocities) * stars.masses
            totals.append(shares.sum(axis=-1))
            variances.append(count * shares.var(axis=-1))
        assert stars.masses.max() / stars.masses.min() == pytest.approx(10)
        assert_within(totals[1] - totals[0], SIGMAS * np.sqrt(sum(variances)))

    def assert_steady(self, positions, velocities):
        """In equilibrium, the change in any function of a star's position and velocity has a mean of zero."""
        moved = moved_by_galpy(positions, velocities, self.galpy_potential(), np.array([0, DURATION]), 1e-6)
        end = [each[:, -1] for each in moved]
        before, after = (in_zones(x)[:, None] * tallies(x, v) for x, v in ((positions, velocities), end))
        changes = after - before  # (zone, tally, star)
        # Rounding moves a disc's stars off their plane.
        assert_within(changes.mean(axis=-1), SIGMAS * stats.sem(changes, axis=-1) + 1e-12)
        growth = np.log(np.linalg.norm(end[0], axis=1) / np.linalg.norm(positions, axis=1))
        assert abs(growth.mean()) < SIGMAS * stats.sem(growth), f"ln r grew by {growth.mean():.3g}"

    def test_samples_stay_put_when_galpy_moves_them(self):
        stars = self.model().sample(self.moved_stars, seed=2)
        self.assert_steady(stars.positions, stars.velocities)

    def answers(self, model):
        """Some of everything that a model gives."""
        places = self.in_space(PLACES)
        values = model.df_at(places, self.in_space(np.array([0.1, 0.3, -0.15])))
        assert values.any()
        return [*raw_moments(model, places), of_points(model, "potential", places), values]

    def test_a_loaded_model_is_the_saved_one(self, tmp_path):
        model = self.model("coarse")
        model.save(tmp_path / "m.h5")
        with h5py.File(tmp_path / "m.h5") as file:
            assert file["tracers/1/df"].attrs["geometry"] == (self.stored_as or self.geometry)
        loaded = hpcfem.load(tmp_path / "m.h5")
        assert loaded.summary == model.summary
        assert loaded.input == model.input
        np.testing.assert_equal(vars(loaded.nodes), vars(model.nodes))
        np.testing.assert_equal(self.answers(loaded), self.answers(model))
        np.testing.assert_equal(vars(loaded.sample(99, seed=3)), vars(model.sample(99, seed=3)))

    @pytest.mark.mpi
    def test_two_ranks_build_the_same_model(self, request, tmp_path_factory):
        # Starting the ranks takes longer than most of these models, so one job builds all that this run will test.
        siblings = [item for item in request.session.items if item.name == request.node.name]
        names = tuple(item.cls.__name__ for item in siblings if item.path == request.path)
        folder = tmp_path_factory.getbasetemp()
        finished = built_on_two_ranks(request.path, names, folder)
        assert finished.returncode == 0, finished.stderr
        shared = hpcfem.load(folder / f"{type(self).__name__}.h5")
        alone = self.model("coarse")
        assert shared.summary["ranks"] == 2
        # Sums run in another order, and the solvers stop within about 1e-8 of the optimum.
        assert shared.summary["errors"] == pytest.approx(alone.summary["errors"], rel=1e-6, abs=1e-8)
        for theirs, ours in zip(self.answers(shared), self.answers(alone), strict=True):
            np.testing.assert_allclose(theirs, ours, rtol=1e-6, atol=1e-8 * np.abs(ours).max())

    def density_error(self, mesh):
        """The rms relative error at random points in the zones."""
        lines = self.in_space(scattered_points(100, 1, 1))
        points = lines * (np.geomspace(ZONES[0], ZONES[-1], len(lines)) / np.linalg.norm(lines, axis=1))[:, None]
        found = of_points(self.model(mesh), "density", points)
        return np.sqrt(np.mean((found / self.density(points) - 1) ** 2))

    def test_the_error_falls_on_refinement(self):
        coarse = self.density_error("coarse")
        fine = self.density_error("fine")
        narrowing = self.coarse["mesh"]["shells"] / self.fine["mesh"]["shells"]
        assert fine < coarse * narrowing**self.order
        assert fine < self.fine_error
        # The summary's figure is the largest error in a wider range, so it cannot be below the rms.
        reported = [self.model(mesh).summary["errors"]["density"] for mesh in ("coarse", "fine")]
        assert reported[0] > reported[1] > fine


def save_from_every_rank(test_file, folder, *class_names):
    from mpi4py import MPI

    suites = runpy.run_path(test_file)
    for name in class_names:
        suite = suites[name]
        model = suite.model.__wrapped__(suite, "coarse", MPI.COMM_WORLD)
        # The last rank did not solve, but has the model too.
        if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
            model.save(Path(folder, f"{name}.h5"))


if __name__ == "__main__":
    save_from_every_rank(*sys.argv[1:])
