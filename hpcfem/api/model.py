"""What every finished model offers, whatever its geometry."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hpcfem.api.stars import Stars, stars_of
from hpcfem.equilibrium.disc_profiles import toomre_q, v_circ_squared
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.result_file import write_result
from hpcfem.equilibrium.sample import Sample
from hpcfem.equilibrium.summary import Summary
from hpcfem.errors import InputError
from hpcfem.geometry.moments import Moments
from hpcfem.geometry.validation import Nodes
from hpcfem.numerics.arrays import Floats
from hpcfem.units import Units, is_quantity, plain


class Model:
    """The DFs of one or more tracers in one potential. Its methods sum over the tracers; `model[name]` is one alone.

    Arguments are numbers in the model's units, or astropy quantities, for which quantities come back. Points and
    velocities have x, y and z last. Every moment is an integral of the DF, and is 0 where there are no stars.
    """

    def __init__(self, equilibrium: Equilibrium) -> None:
        self._equilibrium = equilibrium

    @property
    def units(self) -> Units | None:
        return self._equilibrium.units

    @property
    def input(self) -> str:
        return self._equilibrium.input

    @property
    def pattern_speed(self) -> float:
        """That of the figure, anticlockwise about z. Velocities are inertial, while the long axis lies along x."""
        return self._equilibrium.pattern_speed

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._equilibrium.components)

    def __getitem__(self, name: str) -> Self:
        return type(self)(self._equilibrium.only(name))

    def __repr__(self) -> str:
        errors = ", ".join(f"{name} {value:.1e}" for name, value in self._equilibrium.errors.items())
        return f"<hpcfem model of {', '.join(self.names)}; largest errors: {errors}>"

    @property
    def nodes(self) -> Nodes:
        """The moments at the nodes, beside the requested ones."""
        first, *others = self.names
        if others:
            raise InputError(f"each tracer has its own nodes. Choose one, as in model['{first}'].nodes.")
        return self._equilibrium.components[first].nodes

    @property
    def summary(self) -> Summary:
        """How the model was made and how accurate it is, as `hpcfem run --json` prints it."""
        return self._equilibrium.summary

    def df(self, energy: ArrayLike, angular_momentum: ArrayLike) -> Floats:
        """f(E, L) of a sphere, or f(E, L_z) of a disc or a two-integral model. It is 0 for unbound orbits."""
        integrals = self._integrals(energy, angular_momentum)
        values = np.sum([df.of_integrals(*integrals) for df in self._equilibrium.dfs], axis=0)
        return self._answer(values, self._per_volume("phase density"), energy, angular_momentum)

    def df_gradient(self, energy: ArrayLike, angular_momentum: ArrayLike) -> tuple[Floats, Floats]:
        """∂f/∂E at fixed L, and ∂f/∂L at fixed E. In a razor-thin disc L is L_z."""
        integrals = self._integrals(energy, angular_momentum)
        by_energy, by_momentum = np.sum([df.gradient(*integrals) for df in self._equilibrium.dfs], axis=0)
        return (
            self._answer(by_energy, self._per_volume("phase density per energy"), energy, angular_momentum),
            self._answer(by_momentum, self._per_volume("phase density per angular momentum"), energy, angular_momentum),
        )

    def df_at(self, points: ArrayLike, velocities: ArrayLike) -> Floats:
        """The mass per unit volume of position and velocity."""
        places, motions = np.broadcast_arrays(self._vectors(points), self._vectors(velocities, "velocity"))
        values = np.sum([df.at(places.reshape(-1, 3), motions.reshape(-1, 3)) for df in self._equilibrium.dfs], axis=0)
        return self._answer(values.reshape(places.shape[:-1]), self._per_volume("phase density"), points, velocities)

    def mean_velocity(self, points: ArrayLike) -> Floats:
        return self._answer(self._moments(points).mean_velocity.reshape(np.shape(points)), "velocity", points)

    def dispersion_tensor(self, points: ArrayLike) -> Floats:
        """⟨v_i v_j⟩ - ⟨v_i⟩⟨v_j⟩, in Cartesian components."""
        return self._answer(self._moments(points).dispersion_tensor.reshape(*np.shape(points), 3), "energy", points)

    def force(self, points: ArrayLike) -> Floats:
        """The acceleration -∇Φ, in velocity squared per length."""
        places = self._vectors(points)
        gradients = self._equilibrium.potential.gradient(places.reshape(-1, 3))
        return self._answer(-gradients.reshape(places.shape), "acceleration", points)

    def circular_velocity(self, R: ArrayLike) -> Floats:
        """√(R ∂Φ/∂R) in the plane z = 0: of the mean over azimuth if the figure turns, or else on the long axis."""
        speeds = np.sqrt(v_circ_squared(self._equilibrium.potential, self._plane_radii(R).ravel()))
        return self._answer(speeds.reshape(np.shape(R)), "velocity", R)

    def toomre_q(self, R: ArrayLike) -> Floats:
        """σ_R κ / (3.36 G Σ), from the DF's moments summed over z. It is NaN where there are no stars.

        If the figure turns, all three are means around the ring, and σ_R includes the streaming along the bar.
        """
        return toomre_q(self._equilibrium, self._plane_radii(R).ravel()).reshape(np.shape(R))[()]

    def sample(
        self,
        n: int | Mapping[str, int],
        seed: int | None = None,
        *,
        spin: float = 0.0,
        inner_radius: float = 0.0,
        outer_radius: float | None = None,
        balance: bool = True,
        mass_range: float | Mapping[str, float] = 1.0,
        pairs: bool = False,
    ) -> Stars:
        """Draws from the DF. `n` is a total, shared out by mass, or a count for each name.

        `spin` is the fraction of the stars with L_z < 0 that are reversed; if negative, of those with L_z > 0.
        Stars lie between the two radii; the outer one is by default 1000 half-mass radii, and may be infinite.
        With `balance` they have no net offset or momentum, and without it they are wholly independent.
        `mass_range` is the heaviest particle over the lightest, for all or by name. The light ones reach the centre.
        With `pairs`, each star (x, v) is followed by (-x, -v). An odd count leaves the last one alone.
        """
        sample = Sample(
            self._equilibrium,
            n,
            seed,
            spin,
            inner_radius=inner_radius,
            outer_radius=outer_radius,
            is_balanced=balance,
            mass_range=mass_range,
            is_paired=pairs,
        )
        return stars_of(sample)

    def save(self, path: str | PathLike[str]) -> None:
        """Write an HDF5 file, which replaces any earlier one only once it is whole."""
        write_result(Path(path), self._equilibrium)

    def _answer(self, values: ArrayLike, kind: str, *arguments: object) -> Floats:
        """A scalar for scalars, and a quantity for quantities."""
        answer = np.asarray(values)[()]
        return answer * self.units.unit(kind) if self.units and any(map(is_quantity, arguments)) else answer

    def _per_volume(self, kind: str) -> str:
        """That kind of quantity or, for razor-thin discs, the same per area."""
        thin = {df.symmetry.is_thin for df in self._equilibrium.dfs}
        if len(thin) > 1:
            raise InputError(
                f"a disc's density is per area and the others' per volume. Choose one, as in model['{self.names[0]}']."
            )
        return f"surface {kind}" if thin.pop() else kind

    def _integrals(self, energy: ArrayLike, angular_momentum: ArrayLike) -> tuple[Floats, Floats]:
        energies = plain(energy, "energy", self.units)
        momenta = plain(angular_momentum, "angular momentum", self.units)
        energies, momenta = np.broadcast_arrays(energies, momenta)
        return np.array(energies), np.array(momenta)

    def _plane_radii(self, R: ArrayLike) -> Floats:
        radii = plain(R, "length", self.units)
        if not (np.isfinite(radii) & (radii >= 0)).all():
            raise InputError("R must be finite, and 0 or more.")
        return radii

    def _vectors(self, values: ArrayLike, kind: str = "length") -> Floats:
        vectors = plain(values, kind, self.units)
        if vectors.shape[-1:] != (3,) or not np.isfinite(vectors).all():
            raise InputError(f"this takes finite rows of x, y and z, but the shape is {vectors.shape}.")
        return vectors

    def _moments(self, points: ArrayLike) -> Moments:
        self._per_volume("density")
        places = self._vectors(points).reshape(-1, 3)
        return Moments.total([df.moments(places) for df in self._equilibrium.dfs])
