"""The labels and scales that a fit's panels share."""

from collections.abc import Sequence

from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from hpcfem.density.source import Source
from hpcfem.report.figures import unit_label
from hpcfem.units import Units

MODEL_COLOUR = "C0"
BEST_COLOUR = "C3"
# Its left, bottom, width and height, as shares of the panel that it stands beside.
COLOUR_BAR = (1.03, 0, 0.045, 1)
# A quantity above zero gets a logarithmic axis if it spans more than this factor.
_LINEAR_SPAN = 5
# Below this span, a logarithmic axis has too few powers of ten, and is labelled at 2 and 5 times them too.
_SHORT_SPAN = 30
_MOST_TICKS = 5
_SYMBOLS = {"mass_to_light": "$M/L$", "m200": "$M_{200}$", "v_max": r"$v_\mathrm{max}$", "r_max": r"$r_\mathrm{max}$"}
_KINDS = Source.kinds | {"m200": "mass", "v_max": "velocity", "r_max": "length"}
_KINDS |= {"bar_angle": "angle", "pattern_speed": "frequency"}


def plain_text(text: str) -> str:
    """A user's name for something, which must not be read as mathematics."""
    return text.replace("$", r"\$")


def parameter_label(name: str, units: Units | None) -> str:
    """From a name such as potential.2.mass. The section is left out if it is the figure or the one tracer."""
    section, _, key = name.rpartition(".")
    label = _SYMBOLS.get(key, plain_text(key).replace("_", " "))
    if section not in ("tracer", "figure"):
        label = f"{plain_text(section).replace('.', ' ')}: {label}"
    return label + unit_label(units, _KINDS[key]) if key in _KINDS else label


def is_wide(values: Sequence[float]) -> bool:
    """Whether these values call for a logarithmic axis."""
    return 0 < _LINEAR_SPAN * min(values) < max(values)


def set_range(axis: Axis, values: Sequence[float]) -> None:
    """Let the axis span the values, with few enough labels for a small panel."""
    name = axis.axis_name  # type: ignore[attr-defined]  # Missing from matplotlib's stubs.
    low = min(values)
    high = max(values)
    axis.axes.set(**{f"{name}scale": "log" if is_wide(values) else "linear"})
    if low < high:
        axis.axes.set(**{f"{name}lim": (low, high)})
    if not is_wide(values):
        axis.set_major_locator(MaxNLocator(_MOST_TICKS, steps=[1, 2, 5, 10]))
        axis.axes.ticklabel_format(axis=name, useMathText=True, useOffset=False, scilimits=(-3, 4))
        return
    axis.set_minor_formatter(NullFormatter())
    if high < _SHORT_SPAN * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(_short_number)


def _short_number(value: float, _position: float) -> str:
    digits, _, power = f"{value:.3g}".partition("e")
    if not power:
        return digits
    return f"$10^{{{int(power)}}}$" if digits == "1" else rf"${digits}{{\times}}10^{{{int(power)}}}$"
