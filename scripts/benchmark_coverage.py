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

MOCKS = 40
STARS = 500
ERROR = 0.025
RADIUS = 2
TRUE_MASS = RADIUS**2 / (1 + RADIUS) ** 2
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
radii = [{RADIUS}]
"""


def write_mock(folder: Path, seed: int, model: df.sphericaldf) -> Path:
    np.random.seed(seed)  # noqa: NPY002  # galpy draws from the global generator.
    radius, _, _, _, v_los, _ = model.sample(n=STARS, return_orbit=False)
    measured = np.random.default_rng(seed).normal(v_los, ERROR)
    folder.mkdir()
    np.savetxt(folder / "stars.txt", np.transpose([radius, measured]))
    (folder / "fit.toml").write_text(FIT)
    return folder / "fit.toml"


def fitted_mass(path: Path) -> dict[str, float]:
    (mass,) = run_json(path, threads=1, command="fit")["enclosed_mass"]
    return mass


def main() -> None:
    warnings.simplefilter("ignore")
    sphere = HernquistPotential(amp=2, a=1)  # galpy's amplitude is twice the mass.
    models = [df.constantbetaHernquistdf(pot=sphere, beta=beta) for beta in (-0.5, 0.0, 0.25)]
    models.append(df.osipkovmerrittHernquistdf(pot=sphere, ra=3))
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        files = [write_mock(Path(scratch, str(seed)), seed, models[seed % len(models)]) for seed in range(MOCKS)]
        masses = list(pool.map(fitted_mass, files))
    in_68 = sum(mass["low_68"] <= TRUE_MASS <= mass["high_68"] for mass in masses)
    in_95 = sum(mass["low"] <= TRUE_MASS <= mass["high"] for mass in masses)
    # The limits are two binomial standard deviations.
    report(f"mocks of {MOCKS} whose 68% interval holds the truth", in_68, least=22, most=33)
    report(f"mocks of {MOCKS} whose 95% interval holds the truth", in_95, least=35, most=40)
    mean_mass = float(np.mean([mass["best"] for mass in masses]))
    report("mean error of the best mass", 100 * (mean_mass / TRUE_MASS - 1), "%")
    finish()


if __name__ == "__main__":
    main()
