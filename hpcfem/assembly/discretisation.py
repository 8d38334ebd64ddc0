"""What assembly needs from a geometry."""

from typing import Protocol

from hpcfem.elements.block import Block
from hpcfem.elements.mask import VisitationMask
from hpcfem.elements.tensor import TensorSpace
from hpcfem.numerics.arrays import Floats


class Discretisation(Protocol):
    """Two meshes, and the kernels that integrate over pairs of their elements."""

    @property
    def actions(self) -> TensorSpace:
        """The shape functions of the DF."""

    @property
    def tests(self) -> TensorSpace:
        """The spatial test functions."""

    @property
    def moments(self) -> tuple[str, ...]:
        """The names of the velocity moments, in the order of their columns."""

    @property
    def mask(self) -> VisitationMask: ...

    @property
    def ingredients(self) -> object:
        """Everything that the matrix depends on, as nested tuples and dataclasses of numbers and arrays."""

    def costs(self) -> Floats:
        """The predicted time of each action element's visited pairs, in nanoseconds."""

    def add_elements(self, elements: range, block: Block) -> None:
        """Add the element matrices of every visited pair of these action elements."""
