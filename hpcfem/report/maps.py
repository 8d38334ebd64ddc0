"""Figures of an axisymmetric or triaxial model, from the projections of its moments."""

from typing import Any

import numpy as np

from hpcfem.equilibrium.equilibrium import Equilibrium

_PLANES = ((0, 1), (0, 2), (1, 2))
_PIXELS = 90


def draw_maps(figure: Any, model: Equilibrium, name: str, labels: dict[str, str]) -> None:
    """Density and velocities in the principal planes, the mass of each orbit family, and the errors."""
    component, panels = model.components[name], figure.subplots(2, 4)
    summary, nodes = component.summary, component.nodes
    reach = summary["radii"][0] ** 0.35 * summary["radii"][1] ** 0.65
    side = np.linspace(-reach, reach, _PIXELS)
    for column, plane in enumerate(_PLANES):
        points = np.zeros((_PIXELS, _PIXELS, 3))
        points[..., plane[0]], points[..., plane[1]] = np.meshgrid(side, side)
        density, flow, stress = component.df.rough_moments(points.reshape(-1, 3))
        density = np.ma.masked_less_equal(np.nan_to_num(density), 0)
        mean = flow / density[:, None]
        spread = np.ma.sqrt((np.einsum("nii->n", stress) / density - (mean**2).sum(axis=1)) / 3).reshape(
            _PIXELS, _PIXELS
        )
        logs = np.ma.log10(density).reshape(_PIXELS, _PIXELS)
        images = (
            (panels[0, column].contourf(side, side, logs, 14), r"$\log_{10} \rho$" + labels["density"]),
            (
                panels[1, column].pcolormesh(side, side, spread, cmap="magma", rasterized=True),
                r"$\sigma$" + labels["velocity"],
            ),
        )
        arrows = mean.filled(0).reshape(_PIXELS, _PIXELS, 3)[3::7, 3::7][..., plane]
        if component.df.spin_axis not in plane and np.abs(arrows).max() > 1e-3 * spread.max():
            panels[1, column].quiver(side[3::7], side[3::7], arrows[..., 0], arrows[..., 1], color="w")
        for axes, (image, label) in zip(panels[:, column], images, strict=True):
            figure.colorbar(image, ax=axes, label=label, format="%.3g", shrink=0.8)
            axes.set(aspect="equal", xlabel=f"${'xyz'[plane[0]]}${labels['length']}", ylabel=f"${'xyz'[plane[1]]}$")
    families = summary["families"]
    panels[0, 3].barh([family.replace("_", " ") for family in families], list(families.values()))
    panels[0, 3].set_xlabel("share of the mass")
    panels[1, 3].loglog(nodes.r, np.abs(nodes.errors()["density"]).clip(1e-9), ".", ms=3)
    panels[1, 3].axhline(summary["tolerance"], color="0.4", lw=1)
    panels[1, 3].set(xlabel="$r$" + labels["length"], ylabel="error in density, and the tolerance")
    figure.suptitle(name, parse_math=False)
