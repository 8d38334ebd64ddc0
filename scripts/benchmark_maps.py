"""Whether fits to kinematic maps are unbiased and their intervals cover; real galaxies; and the time of a potential.

The mocks are those of mock_maps.py. Their noiseless maps take about ten minutes to make, once, and are kept in
--cache. --data names a folder with DYNAMITE's example galaxies, as ngc6278/ and ngc4550/.
"""

import argparse
import functools
import math
import tempfile
import time
import tomllib
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from benchmarking import finish, report, report_coverage
from mock_maps import GALAXIES, noiseless, write_mock
from scipy.signal import find_peaks

import hpcfem
from hpcfem.api.fit_input import read_input
from hpcfem.assembly.job import Job
from hpcfem.config.document import Document
from hpcfem.equilibrium.summary import Interval, Summary
from hpcfem.inference.scan import Scan
from hpcfem.numerics.threads import blas_threads

PARTS = ("mocks", "triaxial", "ngc6278", "ngc4550", "time")
MASS_TO_LIGHT = "tracer.mass_to_light"
BLACK_HOLE = "potential.mass"
NGC_6278_TABLE = "NGC6278.V1200.rscube_INDOUSv2_SN20_stellar_kin.fits"
# The flattest Gaussian's shape, for the triaxial potential that is timed.
TRIAXIAL_SHAPE = {"middle_axis": 0.9, "short_axis": 0.4, "projected_axis": 0.99}
# NGC 4550's bins on either side of the major axis, where both discs are seen.
TWO_DISC_BINS = (158, 189)


def mock_request(kind: str, cache: Path, folder: Path, seed: int) -> Document:
    """The ranges are not centred on the truth."""
    truth = write_mock(kind, cache, folder, seed)
    request = tomllib.loads((folder / "fit.toml").read_text())
    for section in (request["tracer"], *request["data"]):
        section["file"] = str(folder / section["file"])
    request["tracer"]["mass_to_light"] = {"min": 2.5, "max": 8}
    if truth.black_hole:
        request["potential"][0]["mass"] = {"min": 3e8, "max": 4e9}
    return request


def scanned(seed: int, kind: str, cache: Path) -> list[Interval]:
    """Of M/L and any black hole. The best model is not built."""
    with tempfile.TemporaryDirectory() as folder:
        fit = read_input(mock_request(kind, cache, Path(folder), seed)).fit()
        posterior = Scan(fit, None, Job()).run()
    draws = posterior.draws.points.T
    return [posterior.interval(each.values(draws[k]), each.at(posterior.peak[k])) for k, each in enumerate(fit.axes)]


def report_parameter(name: str, found: list[Interval], truth: float, limit: float) -> None:
    errors = 100 * (np.array([each["best"] for each in found]) / truth - 1)
    report(f"mean error of {name}", errors.mean(), "%", least=-limit, most=limit)
    half_widths = [50 * (each["high_68"] - each["low_68"]) / truth for each in found]
    report("    the mean half-width of its 68% interval", float(np.mean(half_widths)), "%")
    if len(found) > 1:
        report("    the scatter between mocks", errors.std(ddof=1), "%")
        report_coverage(name, 0.68, [each["low_68"] <= truth <= each["high_68"] for each in found])
        report_coverage(name, 0.95, [each["low"] <= truth <= each["high"] for each in found])


def report_mocks(options: argparse.Namespace) -> None:
    truth = GALAXIES[options.kind]
    noiseless(options.kind, options.cache)
    with ProcessPoolExecutor(options.processes) as pool:
        seeds = range(options.first_seed, options.first_seed + options.mocks)
        found = list(pool.map(functools.partial(scanned, kind=options.kind, cache=options.cache), seeds))
    report_parameter("M/L", [each[0] for each in found], truth.mass_to_light, limit=2)
    report_parameter("the black hole", [each[1] for each in found], truth.black_hole, limit=10)


def galaxy_request(folder: Path, distance: str, kinematics: str, view: Document, **keys: object) -> Document:
    light = {"profile": "multi_gaussian", "file": str(folder / "mge.ecsv"), "distance": distance, **view}
    files = {"file": kinematics} | ({} if "psf" in keys else {"aperture": "aperture.dat", "bins": "bins.dat"})
    data = {"kind": "map"} | {key: str(folder / name) for key, name in files.items()} | keys
    return {"tracer": light | {"mass_to_light": {"min": 2, "max": 8}}, "data": [data]}


def ngc_6278(data: Path, view: Document, kinematics: str = "gauss_hermite_kins.ecsv", **keys: object) -> Document:
    return galaxy_request(data / "ngc6278", "39.96 Mpc", kinematics, view, **keys)


def fitted(name: str, request: Document) -> Summary:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hpcfem.AccuracyWarning)  # No real galaxy is fitted to its errors.
        summary = hpcfem.fit(request).summary
    found = summary["parameters"][MASS_TO_LIGHT]
    report(f"{name}: M/L", found["best"])
    report("    the half-width of its 68% interval", (found["high_68"] - found["low_68"]) / 2)
    report(f"    χ² for {summary['maps'][0]['measurements']} measurements", summary["chi_squared"])
    report("    the orbits' noise over the data's errors", summary["map_noise"])
    report("    the largest error of the density", summary["errors"]["density"])
    return summary


def report_ngc_6278(data: Path) -> None:
    view = {"inclination": 66}
    fitted("NGC 6278 about (0, 0)", ngc_6278(data, view))
    own = fitted("NGC 6278 about its centre", ngc_6278(data, view, centre="fit"))
    keys = {"centre": "fit", "angle": "arcsec", "psf": 1.06, "position_angle": 126}
    other = fitted("the same from the FITS table", ngc_6278(data, view, NGC_6278_TABLE, **keys))
    ratio = other["parameters"][MASS_TO_LIGHT]["best"] / own["parameters"][MASS_TO_LIGHT]["best"]
    report("the two forms' difference in M/L", 100 * abs(ratio - 1), "%", most=0.1)
    report("the two forms' difference in χ²", abs(other["chi_squared"] - own["chi_squared"]), most=1)


def report_ngc_4550(data: Path) -> None:
    folder = data / "ngc4550"
    request = galaxy_request(
        folder, "15.5 Mpc", "bayes_losvd_kins.ecsv", {"inclination": 81}, velocity_range=[-350, 350]
    )
    summary = fitted("NGC 4550", request)
    (panel,) = summary["maps"]
    velocities = np.array(panel["histograms"]["velocities"])
    for number in TWO_DISC_BINS:
        model = np.array(panel["histograms"]["model"][panel["bin_numbers"].index(number)])
        peaks, _ = find_peaks(model, prominence=0.1 * model.max())
        report(f"    the model's two peaks in bin {number} are apart by", np.ptp(velocities[peaks]), "km/s", least=180)
    edges = np.array(summary["orbits"]["circularity_edges"])
    light = np.sum(summary["orbits"]["light"], axis=0)
    for name, is_disc in (("above 0.5", edges[:-1] > 0.5), ("below -0.5", edges[1:] < -0.5)):
        report(f"    the share of the light with a circularity {name}", light[is_disc].sum() / light.sum(), least=0.2)


def report_time(name: str, request: Document, limit: float) -> None:
    """From the density to χ² at eleven values of M/L about the best, on one thread. The roof is the bare orbits."""
    fit = read_input(request).fit()
    for mass_to_light in (5.0, 5.1):  # The first compiles.
        start = time.perf_counter()
        library = fit.family.library(fit.problem_at({MASS_TO_LIGHT: mass_to_light}))
        speed, width = library.likely_speed() or (1.0, 0.0)
        for widths in range(-5, 6):
            library.trial(speed * math.exp(widths * width))
        seconds = time.perf_counter() - start
    mesh = library.orbits.mesh  # type: ignore[attr-defined]
    points = mesh.discretisation.library.lattice.points(np.arange(mesh.orbits))
    states = mesh.orbit_basis.starts(points, 1.0).states
    start = time.perf_counter()
    mesh.orbit_basis.follower.follow(states)
    report(f"one {name} potential of NGC 6278", seconds, "s", most=limit)
    report(f"    over the time of its {mesh.orbits:,} orbits alone", seconds / (time.perf_counter() - start))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all that have their data")
    parser.add_argument("--cache", type=Path, default=Path("mock-maps"))
    parser.add_argument("--data", type=Path)
    parser.add_argument("--kind", choices=("oblate", "jeans"), default="oblate")
    parser.add_argument("--mocks", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    available = PARTS if options.data else PARTS[:2]
    parts = options.parts or available
    if not set(parts) <= set(available):
        parser.error(f"the parts are {', '.join(PARTS)}, and the last three need --data.")
    with blas_threads(1):
        if "mocks" in parts:
            report_mocks(options)
        if "triaxial" in parts:
            found = scanned(options.first_seed, "triaxial", options.cache)
            report_parameter("the triaxial mock's M/L", found, GALAXIES["triaxial"].mass_to_light, limit=5)
        if "ngc6278" in parts:
            report_ngc_6278(options.data)
        if "ngc4550" in parts:
            report_ngc_4550(options.data)
        if "time" in parts:
            report_time("axisymmetric", ngc_6278(options.data, {"inclination": 66}, centre="fit"), limit=20)
            report_time("triaxial", ngc_6278(options.data, TRIAXIAL_SHAPE, centre="fit"), limit=60)
    finish()


if __name__ == "__main__":
    main()
