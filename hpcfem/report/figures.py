"""What every figure shares. Matplotlib is slow to import, so it is left until a figure is wanted."""

from pathlib import Path
from typing import TYPE_CHECKING

from hpcfem.errors import InputError
from hpcfem.files.atomic import replacing
from hpcfem.units import Units

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SYMBOLS = {"density": r"$\rho$", "sigma_r": r"$\sigma_r$", "beta": r"$\beta$"}
# For the line that marks a tolerance.
GREY = "0.4"
_DOTS_PER_INCH = 130
# On a logarithmic axis that spans less than this factor, matplotlib's own labels can run into each other.
_SHORT_SPAN = 100


def new_figure(width: float, height: float) -> "Figure":
    """A figure of this size in inches, which needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: "Figure", path: Path) -> None:
    kind = path.suffix.removeprefix(".").lower()
    known = figure.canvas.get_supported_filetypes().keys() - {"pgf"}  # That one needs LaTeX.
    if kind not in known:
        raise InputError(f"cannot tell a figure's format from the name {path}. End it in .png, .pdf or .svg.")
    with replacing(path) as draft:
        figure.savefig(draft, format=kind, dpi=_DOTS_PER_INCH)


def make_x_logarithmic(axes: "Axes") -> None:
    """Call once the data are drawn. A short axis is labelled at 1, 2 and 5 times the powers of ten."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < _SHORT_SPAN * low:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())


def unit_label(units: Units | None, kind: str) -> str:
    """What follows the name of a quantity on an axis. It is empty when G = 1."""
    return f" [{units.unit(kind).to_string('latex_inline')}]" if units else ""
