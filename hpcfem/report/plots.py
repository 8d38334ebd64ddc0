"""The figure of a finished model: a fit, a disc galaxy, or a block of panels for each tracer."""

from pathlib import Path

from matplotlib.figure import Figure

from hpcfem.equilibrium.disc_profiles import disc_names
from hpcfem.equilibrium.equilibrium import Equilibrium
from hpcfem.equilibrium.summary import Summary
from hpcfem.report.figures import new_figure, save_figure, unit_label
from hpcfem.report.fit import draw_fit, panel_rows
from hpcfem.report.galaxy import galaxy_figure
from hpcfem.report.maps import draw_maps
from hpcfem.report.profiles import draw_profiles
from hpcfem.report.summary import is_fit
from hpcfem.units import Units

# In inches.
_WIDTH = 15.0
_TRACER_HEIGHT = 7.0
_FIT_WIDTH = 13.0
_FIT_ROW_HEIGHT = 3.7


def fit_figure(summary: Summary, units: Units | None) -> Figure:
    figure = new_figure(_FIT_WIDTH, _FIT_ROW_HEIGHT * panel_rows(summary))
    draw_fit(figure, summary, unit_label(units, "length"), unit_label(units, "velocity"))
    return figure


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


def _usual_figure(model: Equilibrium) -> Figure:
    if is_fit(model.run):
        return fit_figure(model.summary, model.units)
    return galaxy_figure(model) if disc_names(model) else model_figure(model)


def plot_model(model: Equilibrium, path: Path, *, by_tracer: bool = False) -> None:
    save_figure(model_figure(model) if by_tracer else _usual_figure(model), path)
