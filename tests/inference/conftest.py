from pathlib import Path

import numpy as np
import pytest

BINNED = """
[tracer]
profile = "plummer"
mass = { min = 0.5, max = 8 }
scale_radius = { min = 0.3, max = 9 }
[[data]]
kind = "counts"
file = "counts.txt"
columns = { R = 1, density = 2, error = 3 }
[[data]]
kind = "dispersion"
file = "sigma.csv"
columns = { R = "R sky", sigma = "sigma", error_up = "up", error_down = "down" }
where = { cluster = "NGC 1" }
angle = "arcmin"
distance = 3437.747
[report]
radii = [2]
"""


@pytest.fixture
def binned(cli):
    """Runs fit.toml, whose data are the closed forms of an isotropic Plummer sphere of mass 3 and radius 2."""
    r = np.geomspace(0.2, 12, 15)
    counts = 900 / (1 + r**2 / 4) ** 2 + 2
    sigma = np.sqrt(9 * np.pi / (64 * np.hypot(2, r)))
    np.savetxt("counts.txt", np.transpose([r, counts, 0.02 * counts]))
    rows = [
        f"{name},{radius},{value * factor},{0.02 * value},{0.03 * value}"
        for name, factor in (("NGC 1", 1), ("NGC 12", 5))
        for radius, value in zip(r, sigma, strict=True)
    ]
    Path("sigma.csv").write_text("\n".join(["cluster,R sky,sigma,up,down", *rows]))
    Path("fit.toml").write_text(BINNED)
    return lambda *options: cli("fit", "fit.toml", *options)
