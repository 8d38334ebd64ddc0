"""Build cold razor-thin discs, and measure their errors at many more radii than a model's own validation uses."""

import time

import numpy as np

import hpcfem
from hpcfem.density.body import Body
from hpcfem.density.source import Source

EXPONENTIAL = hpcfem.ExponentialDisc(scale_height=0)
CUSPY = hpcfem.Hernquist(mass=20, scale_radius=10)
CORED = hpcfem.Logarithmic(speed=0.8, core_radius=2)
MODELS: dict[str, tuple[Body, float, list[Source]]] = {
    "exponential, Q = 1.5, cuspy halo": (EXPONENTIAL, 1.5, [CUSPY]),
    "exponential, Q = 1.5, cored halo": (EXPONENTIAL, 1.5, [CORED]),
    "exponential, Q = 1.5, alone": (EXPONENTIAL, 1.5, []),
    "Kuzmin, Q = 1, alone": (hpcfem.KuzminDisc(), 1.0, []),
    "Kuzmin, Q = 1.5, cored halo": (hpcfem.KuzminDisc(), 1.5, [CORED]),
    "Sérsic 4, Q = 1, cuspy halo": (hpcfem.Sersic(index=4, axis_ratios=(1, 0)), 1.0, [CUSPY]),
}
RADII = 400
STARS = 100_000


def main() -> None:
    print("| model | CPU time | error in Σ | error in σ_R | retrograde stars |\n|---|---|---|---|---|")
    for name, (disc, toomre_q, haloes) in MODELS.items():
        start = time.process_time()
        model = hpcfem.solve(hpcfem.Tracer(disc, toomre_q=toomre_q), potential=haloes)
        seconds = time.process_time() - start

        summary = model.summary["tracers"]["tracer"]
        inner, outer = summary["radii"]
        radii = np.geomspace(inner, outer, RADII)
        points = np.outer(radii, [1, 0, 0])
        wanted = np.exp(disc.simplified().stratified.log_surface_density(radii))
        density_error = np.abs(model.density(points) / wanted - 1).max()
        # The request is a constant times √Σ, and the last node gives that constant.
        factor = vars(model.nodes)["requested_sigma_r"][-1] / np.sqrt(wanted[-1])
        ratios = np.sqrt(model.dispersion_tensor(points)[:, 0, 0] / wanted) / factor
        sigma_error = np.abs(ratios - 1)[radii >= summary["free_centre"]["radius"]].max()
        stars = model.sample(STARS, seed=1, balance=False)
        retrograde = np.mean(np.cross(stars.positions, stars.velocities)[:, 2] < 0)
        print(f"| {name} | {seconds:.1f} s | {density_error:.0e} | {sigma_error:.0e} | {retrograde:.0%} |", flush=True)


if __name__ == "__main__":
    main()
