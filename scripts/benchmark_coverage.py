"""How often a fit's intervals hold the true mass, on 40 mocks that galpy draws.

Each is 500 line-of-sight velocities of a self-gravitating Hernquist sphere, with errors of a tenth of the dispersion.
The anisotropies go round -0.5, 0, 0.25 and an Osipkov-Merritt model, and the fit is told none of them.
"""

import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from benchmarking import finish, report, run_json
from galpy import df
from galpy.potential import HernquistPotential

MOCKS, STARS, ERROR, TRUE_MASS = 40, 500, 0.025, 4 / 9
FIT = f"""
[tracer]
profile = "hernquist"
gravitates = false
[[potential]]
profile = "hernquist"
mass = {{ min = 0.3, max = 3 }}
[[data]]
kind = "stars"
file = "stars.txt"
columns = {{ R = 1, v_los = 2 }}
error = {ERROR}
[report]
radii = [2]
"""


def write_mock(folder: Path, number: int, models: list) -> Path:
    np.random.seed(number)  # noqa: NPY002  # galpy draws from the global generator.
    radius, _, _, _, velocity, _ = models[number % len(models)].sample(n=STARS, return_orbit=False)
    folder.mkdir()
    np.savetxt(folder / "stars.txt", np.transpose([radius, np.random.default_rng(number).normal(velocity, ERROR)]))
    (folder / "fit.toml").write_text(FIT)
    return folder / "fit.toml"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sphere = HernquistPotential(amp=2, a=1)
    kinds = [df.constantbetaHernquistdf(pot=sphere, beta=beta) for beta in (-0.5, 0.0, 0.25)]
    kinds.append(df.osipkovmerrittHernquistdf(pot=sphere, ra=3))
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        files = [write_mock(Path(scratch, str(number)), number, kinds) for number in range(MOCKS)]
        masses = [
            each["enclosed_mass"][0] for each in pool.map(lambda path: run_json(path, threads=1, command="fit"), files)
        ]
    # The limits are two binomial standard deviations.
    for name, suffix, least, most in (("68%", "_68", 22, 33), ("95%", "", 35, 40)):
        count = sum(each[f"low{suffix}"] <= TRUE_MASS <= each[f"high{suffix}"] for each in masses)
        report(f"mocks of {MOCKS} whose {name} interval holds the truth", count, least=least, most=most)
    report("mean error of the best mass", 100 * (np.mean([each["best"] for each in masses]) / TRUE_MASS - 1), "%")
    finish()
