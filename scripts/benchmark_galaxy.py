"""The standard disc galaxy on two ranks: its errors against the closed forms, and a million particles."""

import tempfile
import time
from pathlib import Path

import numpy as np
from benchmarking import EXAMPLES, finish, report, run_command, run_json

import hpcfem

HEIGHT = 0.125
COUNTS = ("-n", "disc=4e5", "-n", "bulge=1e5", "-n", "halo=5e5")


def report_disc(disc: hpcfem.Model) -> None:
    radius, z = np.meshgrid(np.linspace(0.3, 5, 200), np.linspace(0, 2 * HEIGHT, 30))
    wanted = np.exp(-radius) / np.cosh(z / HEIGHT) ** 2 / (4 * np.pi * HEIGHT)
    errors = disc.density(np.stack((radius, 0 * z, z), axis=-1)) / wanted - 1  # type: ignore[attr-defined]
    report("  disc's largest error for 0.3 ≤ R ≤ 5, |z| ≤ 2z₀", 100 * np.abs(errors).max(), "%", most=5)
    figures = disc.summary["tracers"]["disc"]
    report("  its mass-weighted rms error", 100 * figures["rms_error"], "%", most=1)
    report("  its largest error in σ_R", 100 * figures["errors"]["sigma_R"], "%", most=2)
    report("  its least Q", float(disc.toomre_q(np.linspace(1, 4, 31)).min()), least=1.47, most=1.53)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "galaxy.h5")
        run_json(EXAMPLES / "disc_galaxy.toml", "--set=mesh.orbits=256", "--set=solver.nearest=true")  # Compiles.
        summary = run_json(EXAMPLES / "disc_galaxy.toml", "-o", result, ranks=2)
        report("the standard galaxy on two ranks", summary["seconds"]["total"], "s", most=60)
        report("  memory", sum(summary["peak_bytes"]) / 2**30, "GiB", most=4)
        report_disc(hpcfem.load(result)["disc"])
        for name in ("bulge", "halo"):
            report(
                f"  {name}'s largest error in a spherical mean",
                summary["tracers"][name]["errors"]["density"],
                most=1e-3,
            )
        report("  error in the forces", summary["errors"]["force"])
        start = time.perf_counter()
        run_command("sample", result, *COUNTS, "-o", Path(folder, "ic.hdf5"), ranks=2)
        report("a million particles, 400,000 in the disc", time.perf_counter() - start, "s", most=30)
    finish()
