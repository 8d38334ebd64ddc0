"""A map's point-spread function, from the key `psf` or from the header that DYNAMITE writes."""

import math

import numpy as np

from hpcfem.errors import InputError, located
from hpcfem.inference.maps.pixels import Pixels
from hpcfem.inference.maps.section import PsfSection
from hpcfem.inference.maps.table import MapTable
from hpcfem.observe.apertures import Seeing
from hpcfem.request.sections import validated

_FWHM_IN_SIGMAS = math.sqrt(8 * math.log(2))
# Weights that were rounded miss 1 by less than this.
_WEIGHT_TOLERANCE = 0.02


def _psf(table: MapTable) -> PsfSection | None:
    stated = table.text.meta.get("PSF")
    if table.section.psf is not None:
        if isinstance(stated, dict):
            table.reading.note("psf replaces the PSF in its header.")
        return table.section.psf
    if not isinstance(stated, dict):
        return None
    with located(f"the header of {table.text.path}"):
        return validated(PsfSection, {key: np.asarray(each, object).tolist() for key, each in stated.items()}, "PSF")


def read_seeing(table: MapTable, pixels: Pixels) -> Seeing:
    psf = _psf(table)
    if psf is None:
        table.reading.note("there is no psf, so the model is not blurred.")
        return Seeing(np.zeros(1), np.ones(1))
    given = psf.sigma or psf.fwhm
    if not given or (psf.sigma and psf.fwhm):
        raise InputError("psf needs either sigma or fwhm, as in psf = { sigma = [0.4, 1.1], weight = [0.7, 0.3] }.")
    widths = np.array([table.length(each, "psf", pixels.unit_length) for each in given])
    if psf.fwhm:
        widths /= _FWHM_IN_SIGMAS
    weights = np.array([1.0] if psf.weight is None else psf.weight)
    if len(weights) != len(widths):
        raise InputError(f"psf has {len(widths)} widths, and needs a weight for each: its share of the light.")
    field = np.max((np.ptp(pixels.grid.indices, axis=0) + 1) * pixels.grid.size)
    if weights[widths > field].sum() > weights.sum() / 2:
        raise InputError(
            f"psf has σ = {widths.max() / pixels.unit_length:.4g}, but the whole map is "
            f"{field / pixels.unit_length:.4g} across. A plain number is in the unit of the positions."
        )
    if abs(weights.sum() - 1) > _WEIGHT_TOLERANCE:
        table.reading.caution(
            f"the weights of the PSF add up to {weights.sum():.4g}, and were scaled to 1. "
            "Each must be a Gaussian's share of the light, and not its peak."
        )
    listed = ", ".join(f"{width:.4g}" for width in widths / pixels.unit_length)
    table.reading.note(f"the PSF has σ = {listed} {pixels.unit}".rstrip() + ".")
    return Seeing(widths, weights / weights.sum())
