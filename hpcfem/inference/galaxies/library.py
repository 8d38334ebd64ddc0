"""The orbits of one potential, as a fit to maps uses them."""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from hpcfem.assembly.job import Job
from hpcfem.assembly.memory import Demand
from hpcfem.assembly.moment_matrix import MomentMatrix
from hpcfem.geometry.orbit_library.smooth.mesh import FRESH_SEED, LIBRARY_SEED
from hpcfem.inference.galaxies.discretisation import CubeDiscretisation
from hpcfem.inference.galaxies.evidence import MapEvidence
from hpcfem.inference.galaxies.field_of_view import FieldOfView
from hpcfem.inference.galaxies.held import Held
from hpcfem.inference.galaxies.likelihood import BinnedMap, MapLikelihood
from hpcfem.inference.galaxies.mesh import MappedMesh
from hpcfem.inference.galaxies.modes import Modes
from hpcfem.inference.galaxies.references import References, references
from hpcfem.observe.cube import Cube
from hpcfem.observe.cube_bins import SkyLight
from hpcfem.parallel.resources import ThreadCounts

# Each orbit adds this many points to its cube: ten or more in each period.
_STARS = 128
# The modes of the prior that are kept. A map measures a few dozen.
_MODES = 600
# The best model has this many times the orbits, since a cell's density is noisier than a bin's velocities.
_BEST_MODEL_ORBITS = 3
# As a share of the tracer's.
_NEGLIGIBLE_MASS = 1e-20


@dataclass(frozen=True, eq=False)
class OrbitCubes:
    mesh: MappedMesh
    field: FieldOfView
    threads: int
    # That of the scan, if this is a refinement of it.
    coarse_mesh: MappedMesh | None = None

    def refined(self) -> "OrbitCubes":
        mesh = dataclasses.replace(self.mesh, orbit_factor=_BEST_MODEL_ORBITS)
        return OrbitCubes(mesh, self.field, self.threads, self.mesh)

    @functools.cached_property
    def cube(self) -> Cube:
        return Cube(self.field.view, self.field.sky, self.field.velocities, _STARS)

    @property
    def scan_mesh(self) -> MappedMesh:
        return self.coarse_mesh or self.mesh

    @property
    def fresh(self) -> CubeDiscretisation:
        """As many orbits as a library of the scan has, but others."""
        return CubeDiscretisation(self.scan_mesh.library(FRESH_SEED, self.mesh.cells), self.cube)

    @functools.cached_property
    def matrix(self) -> MomentMatrix:
        """Ranks share the potentials of a scan, so each assembles its own alone."""
        job = Job()
        job.threads = ThreadCounts(self.threads, 1)
        discretisation = CubeDiscretisation(self.mesh.library(LIBRARY_SEED, self.mesh.cells), self.cube)
        return job.assemble(discretisation, Demand(1, separable=False)).matrix

    @functools.cached_property
    def references(self) -> References:
        return references(self.mesh, self.matrix)

    @functools.cached_property
    def evidence(self) -> MapEvidence:
        field = self.field
        masses, cubes = np.hsplit(self.references.mean[:, None] * self.matrix.values, [self.mesh.cells.space.size])
        # Single precision is ample and twice as fast, but only as long as nothing underflows.
        cubes = np.where(cubes > _NEGLIGIBLE_MASS, cubes, 0).astype(np.float32)
        cubes = cubes.reshape(len(cubes), -1, field.velocities.size)
        light = SkyLight(field.sky, field.surface_density)
        wanted_light = light.integrals.reshape(field.sky.space.shape)
        held = Held.density(self.mesh, masses) + Held.light(wanted_light, cubes.sum(axis=2, dtype=float))
        maps = [BinnedMap(each, light.bin_weights(own)) for each, own in zip(field.data, field.windows, strict=True)]
        speed_unit = self.mesh.target.scales.speed
        velocities = field.velocities._replace(edges=speed_unit * field.velocities.edges)
        modes = Modes.of(
            self.mesh.orbit_basis.space, _MODES, self.references.contrast, self.mesh.senses, self.mesh.roughness
        )
        likelihood = MapLikelihood(maps, cubes, velocities, modes)
        return MapEvidence(likelihood, held, math.log(field.observed_speed / (speed_unit * field.model_speed)))
