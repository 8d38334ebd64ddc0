"""Observes a model galaxy with an integral-field spectrograph. Writes mge.ecsv and kinematics.ecsv.

The truth is M/L = 4 and a black hole of 1.5e9 Msun.
"""

import numpy as np
from astropy.table import Table

import hpcfem

DISTANCE = 20e3  # kpc
INCLINATION = 65
ARCSEC = DISTANCE * np.radians(1 / 3600)
PIXEL = 0.4  # arcsec
PSF = 0.3  # σ in arcsec
HALF_WIDTH = 25  # pixels
ERRORS = {"v": 5.0, "sigma": 5.0, "h3": 0.02, "h4": 0.02}
random = np.random.default_rng(1)

# The light: peaks in Lsun/pc², widths in arcsec, and axis ratios.
mge = {
    "I": [60000, 45000, 22000, 9000, 2000],
    "sigma": [0.05, 0.2, 0.7, 2.2, 6.5],
    "q": [0.76, 0.76, 0.75, 0.73, 0.7],
}
Table(mge).write("mge.ecsv", overwrite=True)

# Stars drawn from f(E, L_z). The many light ones fill the central pixels.
light = hpcfem.MultiGaussian("mge.ecsv", distance=DISTANCE, inclination=INCLINATION, mass_to_light=4)
tracer = hpcfem.Tracer(light, integrals=2, prograde=0.8)
model = hpcfem.solve(tracer, potential=hpcfem.PointMass(mass=1.5e9), units=hpcfem.Units())
stars = model.sample(400_000, seed=1, mass_range=10)
# The galaxy is axisymmetric, so each star may be seen from several sides.
copies = [stars.tilted(INCLINATION, twist=twist) for twist in range(0, 360, 30)]
stars = copies[0].joined(*copies[1:])

# Bins are sectors of rings, which widen outwards from single pixels.
steps = np.arange(-HALF_WIDTH, HALF_WIDTH + 1)
x, y = (grid.ravel() for grid in np.meshgrid(steps, steps, indexing="ij"))
rings = np.floor(2.5 * np.log(np.clip(np.hypot(x, y), 0.1, HALF_WIDTH - 1)))
sectors = np.round(np.arctan2(y, x) / (2 * np.pi) * 16) % 16
_, pixel_bins = np.unique(16 * rings + sectors, return_inverse=True)

# We look along z. The tilt was about y, so that is the major axis. The seeing scatters each star's light.
seen = stars.positions[:, [1, 0]] / ARCSEC + random.normal(0, PSF, (len(stars.masses), 2))
pixels = np.rint(seen / PIXEL).astype(int)
is_seen = (np.abs(pixels) <= HALF_WIDTH).all(axis=1)
bins = pixel_bins[(pixels[is_seen] + HALF_WIDTH) @ [len(steps), 1]]
velocities = stars.velocities[is_seen, 2]
masses = stars.masses[is_seen]

# Gauss-Hermite moments, about the V and σ at which h1 = h2 = 0.
v = np.zeros(pixel_bins.max() + 1)
sigma = np.full_like(v, 200)
for _ in range(10):
    w = (velocities - v[bins]) / sigma[bins]
    weights = masses * np.exp(-(w**2) / 2)
    weights /= np.bincount(bins, weights)[bins]
    w1, w2, w3, w4 = (np.bincount(bins, weights * power) for power in np.vander(w, 5, increasing=True).T[1:])
    v += 2 * sigma * w1
    sigma *= 0.5 + w2
measured = {"v": v, "sigma": sigma, "h3": (2 * w3 - 3 * w1) / 3**0.5, "h4": (4 * w4 - 12 * w2 + 3) / 24**0.5}

table = Table({"x": PIXEL * x, "y": PIXEL * y, "bin": pixel_bins}, units={"x": "arcsec", "y": "arcsec"})
for name, error in ERRORS.items():
    table[name] = random.normal(measured[name], error)[pixel_bins]
    table[f"{name}_error"] = error
table.write("kinematics.ecsv", overwrite=True)
