"""Whether a fit to a map returns a bar's pattern speed; and the fit of DYNAMITE's barred galaxy.

--stars names the .npz file of the stars of examples/barred_galaxy.toml that benchmark_bar.py has had galpy move. It
holds their `positions`, `velocities` and `masses` in the bar's axes, and the text of the `model_file`.
--data names a folder with DYNAMITE's example galaxies, of which bar/ is read. A fit takes 10 to 30 minutes.
"""

import argparse
import time
import tomllib
import warnings
from pathlib import Path

import numpy as np
from benchmarking import EXAMPLES, finish, report
from mocks.bar import DISTANCE, Sight, fitted_light, histograms
from mocks.instrument import Instrument
from mocks.particles import Particles, gauss_hermite

import hpcfem
from hpcfem.config.document import Document
from hpcfem.equilibrium.summary import Summary
from hpcfem.numerics.threads import blas_threads

OMEGA, ANGLE, MASS_TO_LIGHT = "figure.pattern_speed", "tracer.bar_angle", "tracer.mass_to_light"
SIGHT = Sight(inclination=60, bar_angle=45)
# The field reaches 6.4 kpc along the line of nodes.
INSTRUMENT = Instrument(pixel=0.8, psf=0.8, half_width=32)
# The errors of V and σ, as a share of σ; and those of h3 and h4.
VELOCITY_ERROR, SHAPE_ERROR = 0.05, 0.04
# None is centred on the truth.
SPEEDS = {"min": 22, "max": 52}
ANGLES = {"min": 36, "max": 60}
MASSES_TO_LIGHT = {"min": 0.85, "max": 1.3}


def noisy_map(stars: Particles, seed: int) -> Document:
    exact = gauss_hermite(histograms(stars, SIGHT, INSTRUMENT, seed))
    sigma = exact[:, 1]
    errors = np.column_stack((VELOCITY_ERROR * sigma, VELOCITY_ERROR * sigma, np.full((len(sigma), 2), SHAPE_ERROR)))
    values = np.random.default_rng(seed).normal(exact, errors)
    column, row = np.nonzero(INSTRUMENT.bins >= 0)
    bins = INSTRUMENT.bins[column, row]
    table: Document = {"x": INSTRUMENT.centres[column], "y": INSTRUMENT.centres[row], "bin": bins}
    for place, name in enumerate(("v", "sigma", "h3", "h4")):
        table[name] = values[bins, place]
        table[f"{name}_error"] = errors[bins, place]
    return {"kind": "map", "columns": table, "angle": "arcsec", "psf": INSTRUMENT.psf, "major_axis": 0}


def halo_of(model: Document) -> list[Document]:
    """The model's NFW profiles, as sources of gravity."""
    sections = [*model["tracer"], *model.get("potential", [])]
    keys = ("profile", "m200", "concentration", "cutoff_radius")
    return [{key: each[key] for key in keys if key in each} for each in sections if each["profile"] == "nfw"]


def given(options: argparse.Namespace, *keys: str) -> Document:
    return {key: value for key in keys if (value := getattr(options, key))}


def fitted(request: Document, options: argparse.Namespace, file_name: str) -> Summary:
    start = time.process_time()
    fit = hpcfem.fit(request | {"scan": given(options, "batch", "rounds"), "mesh": given(options, "orbits")})
    seconds = time.process_time() - start
    if options.output is not None:
        fit.save(options.output / file_name)
    summary = fit.summary
    for name, found in summary["parameters"].items():
        report(f"    {name}", found["best"])
        report("        the half-width of its 68% interval", (found["high_68"] - found["low_68"]) / 2)
    report(f"    χ² for {summary['maps'][0]['measurements']} measurements", summary["chi_squared"])
    report("    the orbits' noise over the data's errors", summary["map_noise"])
    report("    the rms error of the density", 100 * summary["errors"]["density"], "%")
    report(f"    CPU time, for {summary['scan']['libraries']} libraries and the best model", seconds / 60, "min")
    for caution in summary["cautions"]:
        print(f"    warning: {caution}")
    return summary


def report_mock(options: argparse.Namespace) -> None:
    saved = np.load(options.stars)
    model = tomllib.loads(str(saved["model_file"]))
    positions = saved["positions"].reshape(-1, 3)
    stars = Particles(positions, saved["velocities"].reshape(-1, 3), saved["masses"].ravel())
    light = fitted_light(stars, SIGHT)
    report("the mock: rms miss of its image by the Gaussians", 100 * light.miss, "%")
    tracer = {"profile": "multi_gaussian", "file": light.disc[:, :3], "bar": light.bar, "distance": DISTANCE}
    view = {"inclination": SIGHT.inclination, "bar_angle": SIGHT.bar_angle if options.known_angle else ANGLES}
    request = {
        "units": {},
        "figure": {"pattern_speed": SPEEDS},
        "tracer": tracer | view | {"mass_to_light": MASSES_TO_LIGHT},
        "potential": halo_of(model),
        "data": [noisy_map(stars, options.seed)],
    }
    found = fitted(request, options, "mock.h5")["parameters"]
    error = 100 * (found[OMEGA]["best"] / model["figure"]["pattern_speed"] - 1)
    report("error of the pattern speed", error, "%", least=-5, most=5)


def report_dynamite(options: argparse.Namespace) -> None:
    folder = options.data / "bar"
    request = tomllib.loads((EXAMPLES / "fit" / "barred.toml").read_text())
    for section in (request["tracer"], *request["data"]):
        section |= {key: str(folder / section[key]) for key in ("file", "bar", "aperture", "bins") if key in section}
    print("DYNAMITE's barred galaxy:")
    summary = fitted(request, options, "dynamite.h5")
    report("warnings that name bin 461", sum("left out bin 461" in each for each in summary["cautions"]), least=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=Path)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--known-angle", action="store_true", help="give the mock's fit the bar's true angle")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--batch", type=int, help="the key of [scan]")
    parser.add_argument("--rounds", type=int, help="the key of [scan]")
    parser.add_argument("--orbits", type=int, help="the key of [mesh]")
    parser.add_argument("--output", type=Path, help="a folder for the fits' files")
    options = parser.parse_args()
    if options.stars is None and options.data is None:
        parser.error("give --stars, --data or both.")
    warnings.simplefilter("ignore", hpcfem.AccuracyWarning)  # They are printed with each fit.
    with blas_threads(1):
        if options.stars:
            report_mock(options)
        if options.data:
            report_dynamite(options)
    finish()


if __name__ == "__main__":
    main()
