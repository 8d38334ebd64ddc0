"""The families of DFs that a fit can try. The first that suits the data is taken."""

from collections.abc import Sequence

from hpcfem.errors import InputError
from hpcfem.inference.dataset import Dataset
from hpcfem.inference.family import Family
from hpcfem.inference.galaxies.family import Galaxies
from hpcfem.inference.spheres.family import Spheres

_FAMILIES: tuple[type[Family], ...] = (Spheres, Galaxies)


def family_for(data: Sequence[Dataset]) -> Family:
    for kind in _FAMILIES:
        if kind.suits(data):
            return kind(data)
    raise InputError("maps cannot be fitted together with other kinds of data. Keep one or the other.")
