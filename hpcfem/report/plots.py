"""The figure of a finished model: a fit, a disc galaxy, a bar, or a block of panels for each tracer."""

from pathlib import Path

from matplotlib.figure import Figure

from hpcfem.equilibrium.disc_profiles import disc_names
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.errors import InputError
from hpcfem.report.bar import bar_figure
from hpcfem.report.figures import new_figure, save_figure
from hpcfem.report.fit_figure.layout import fit_figure
from hpcfem.report.galaxy import galaxy_figure
from hpcfem.report.maps import draw_maps
from hpcfem.report.profiles import draw_profiles
from hpcfem.report.summary import is_fit

# In inches.
_WIDTH = 15.0
_TRACER_HEIGHT = 7.0


def model_figure(model: Equilibrium) -> Figure:
    """A DF that has a map over two orbit labels is drawn with its profiles, and any other by maps of its moments."""
    count = len(model.components)
    figure = new_figure(_WIDTH, _TRACER_HEIGHT * count)
    grid = figure.add_gridspec(count, 1)
    for row, (name, component) in enumerate(model.components.items()):
        block = figure.add_subfigure(grid[row])
        block.suptitle(name, parse_math=False, usetex=False)
        orbit_map = component.df.orbit_map(component.valid_range)
        if orbit_map is None:
            draw_maps(block, component, model.units, is_disc=name in disc_names(model))
        else:
            draw_profiles(block, component, orbit_map, model.units)
    return figure


def _usual_figure(model: Equilibrium, only: str | None) -> Figure:
    if is_fit(model.run):
        return fit_figure(model.summary, model.units, only)
    if model.pattern_speed or (disc_names(model) and not model.potential.symmetry.about_z):
        return bar_figure(model)
    return galaxy_figure(model) if disc_names(model) else model_figure(model)


def plot_model(model: Equilibrium, path: Path, *, by_tracer: bool = False, only: str | None = None) -> None:
    """`only` names one part of a fit's figure."""
    if only is not None and (by_tracer or not is_fit(model.run)):
        mend = "Remove it, or --tracers." if is_fit(model.run) else "This result is not a fit, so remove it."
        raise InputError(f"--only chooses a part of a fit's own figure. {mend}")
    save_figure(model_figure(model) if by_tracer else _usual_figure(model, only), path)
