"""What a source may know of its own potential, as plain data for hpcfem.potential to use."""

from typing import NamedTuple

from hpcfem.numerics.arrays import Function

# The kinds of closed form. Result files hold these numbers.
MIYAMOTO_NAGAI = 0
KUZMIN_KUTUZOV = 1
LOGARITHMIC = 2


class ClosedForm(NamedTuple):
    """A potential that kernels evaluate from its formula.

    For the logarithmic kind `strength` is v², `a` the core radius, and `b` and `c` the inverse squares of the axis
    ratios. For the others `strength` is the mass, and `a` and `b` are the formula's two lengths.
    """

    kind: int
    strength: float
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0

    def scaled(self, gravity: float, length: float) -> "ClosedForm":
        """With lengths in units of `length`, and G taken into the strength."""
        if self.kind == LOGARITHMIC:
            return self._replace(a=self.a / length)
        return self._replace(strength=self.strength * gravity / length, a=self.a / length, b=self.b / length)


class StaeckelForm(NamedTuple):
    """A separable potential with axes length × (1, middle, short). `spectrum` is its density of poles, w(u)."""

    length: float
    mass: float
    middle: float
    short: float
    spectrum: Function
