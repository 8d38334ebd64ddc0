"""The orbit integrator on one thread beside galpy, and the triaxial Hernquist model on two ranks."""

import dataclasses
import importlib.util
import time
import warnings
from typing import cast

import numpy as np
from benchmarking import EXAMPLES, best_time, example_mesh, finish, report, run_json
from galpy.orbit import Orbit
from galpy.potential import LogarithmicHaloPotential

import hpcfem
from hpcfem.config.model_file import read_problem
from hpcfem.geometry.flattened.energy_chart import EnergyChart
from hpcfem.geometry.orbit_library.smooth.bins import MOMENTS
from hpcfem.geometry.orbit_library.smooth.follower import Follower
from hpcfem.geometry.orbit_library.smooth.geometry import HotBodyMesh
from hpcfem.geometry.orbit_library.weighted.stepper import moved
from hpcfem.numerics.arrays import Floats
from hpcfem.potential.field import ForceField

MODEL, COUNT, DURATION = EXAMPLES / "triaxial_hernquist.toml", 200, 100 * 2 * np.pi


def starts(speed: float) -> Floats:
    """At r = 1, with isotropic velocities up to the circular speed."""
    generator = np.random.default_rng(0)
    directions = generator.normal(size=(2, COUNT, 3))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    return np.hstack((directions[0], directions[1] * speed * generator.uniform(0.2, 1, (COUNT, 1))))


def galpy_seconds(states: Floats) -> float:
    x, y, z, vx, vy, vz = states.T
    radius = np.hypot(x, y)
    orbits = Orbit(
        np.transpose([radius, (x * vx + y * vy) / radius, (x * vy - y * vx) / radius, z, vz, np.arctan2(y, x)])
    )
    potential, start = LogarithmicHaloPotential(amp=1, core=0.1, b=0.9, q=0.7), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        orbits.integrate(np.linspace(0, DURATION, 101), potential, "dop853_c", progressbar=False, numcores=1)
    return time.process_time() - start  # Processor time, as galpy may use several threads.


def agama_seconds(states: Floats) -> float:
    agama = importlib.import_module("agama")
    potential = agama.Potential(type="Logarithmic", v0=1, scaleRadius=0.1, axisRatioY=0.9, axisRatioZ=0.7)
    start = time.process_time()
    agama.orbit(potential=potential, ic=states, time=DURATION, trajsize=2)
    return time.process_time() - start


def logarithmic() -> float:
    field = ForceField.make([hpcfem.Logarithmic(core_radius=0.1, axis_ratios=(0.9, 0.7)).closed_form()], None)
    states, settings = starts(1), np.tile([DURATION, 1, 1, 8e-9], (COUNT, 1))
    ours, theirs = best_time(lambda: moved(field, states, settings)), galpy_seconds(states)
    before, after = (
        field(each[:, :3]) + (each[:, 3:] ** 2).sum(axis=1) / 2 for each in (states, moved(field, states, settings))
    )
    report("logarithmic potential: an orbit of 100 periods", 1e3 * ours / COUNT, "ms")
    report("  median relative error in energy", float(np.median(np.abs(after / before - 1))), most=2e-7)
    report("  galpy's time over ours", theirs / ours, least=20)
    if importlib.util.find_spec("agama"):
        report("  AGAMA's time over ours", agama_seconds(states) / ours)
    return theirs


def multipole(galpy: float) -> None:
    tables = read_problem(MODEL).gravity.field_tables(orders=(8, 6))
    assert tables.field is not None
    follower = Follower(tables.field, EnergyChart.make(tables.axis, 1.0), periods=100.0)
    cells = dataclasses.replace(cast(HotBodyMesh, example_mesh(MODEL.name)).cells, moments=MOMENTS)
    seconds = best_time(lambda: follower.follow(starts(1), cells), 3)
    report("l ≤ 8, m ≤ 6, with every moment in cells: an orbit", 1e3 * seconds / COUNT, "ms")
    report("  over galpy's time above", seconds / galpy, most=0.6)


if __name__ == "__main__":
    multipole(logarithmic())
    summary = run_json(MODEL, ranks=2)
    report("triaxial Hernquist model on two ranks", summary["seconds"]["total"], "s", most=169)
    report("  memory", sum(summary["peak_bytes"]) / 2**30, "GiB", most=4)
    report("  largest error in an element's density", 100 * summary["errors"]["density"], "%", most=2)
    report("  mass-weighted rms error at points", 100 * summary["tracers"]["tracer"]["rms_error"], "%", most=1)
    report("  rms noise of the library", 100 * summary["tracers"]["tracer"]["noise"], "%")
    finish()
