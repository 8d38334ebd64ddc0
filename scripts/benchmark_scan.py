"""How many libraries a scan needs, and how true its intervals are, on an evidence that is a formula."""

import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from benchmarking import finish, report
from support.ridges import FIXED_HOLE, FREE_HALO, GRIDS, Formula, galaxy_fit, misses, scanned

SEEDS = 10
CASES = {"stars": [FIXED_HOLE], "stars and hole": [], "stars, hole and halo": [FREE_HALO]}
# In standard errors. A random shift of 0.25 takes the share that a 68% interval covers to 67%.
MOST_MISS = {0: 0.05, 1: 0.25}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, overrides in CASES.items():
            for noise, most in MOST_MISS.items():
                families = [Formula(noise, seed=seed) for seed in range(SEEDS if noise else 1)]
                summaries = [scanned(galaxy_fit(folder, family, *overrides)) for family in families]
                found = [misses(each, {key: GRIDS[key] for key in each["parameters"]}) for each in summaries]
                label = f"{name}, noise {noise}"
                report(f"{label}: libraries", float(np.mean([family.libraries for family in families])))
                report(f"{label}: trials", float(np.mean([family.trials for family in families])))
                report(f"{label}: rms miss of an end", float(np.sqrt(np.mean(np.square(found)))), "σ", most=most)
    finish()


if __name__ == "__main__":
    main()
