"""examples/large.toml on two ranks, and how time and memory grow on the way to it."""

from benchmarking import EXAMPLES, finish, report, run_json

if __name__ == "__main__":
    print("shells  unknowns non-zeros  steps  assembly ns/nz  solve ns/nz/step   GiB  B/nz  predicted/measured")
    rates = []
    for shells, actions in ((220, 440), (330, 660), (500, 1000)):
        options = [
            f"{EXAMPLES}/large.toml",
            f"--set=mesh.shells={shells}",
            f"--set=mesh.actions=[{actions}, {actions}]",
        ]
        (plan,) = run_json(*options, "--dry-run", "--ranks=2")["tracers"].values()
        run = run_json(*options, ranks=2)
        seconds, steps, peak = run["seconds"], run["tracers"]["tracer"]["steps"], sum(run["peak_bytes"])
        count, ratios = plan["nonzeros"], [a / b for a, b in zip(plan["peak_bytes"], run["peak_bytes"], strict=True)]
        rates.append((1e9 * seconds["assembly"] / count, 1e9 * seconds["solve"] / count / steps, peak / count))
        print(
            f"{shells:>6}{plan['unknowns']:>10}{count:>10.2g}{steps:>7}{rates[-1][0]:>16.0f}{rates[-1][1]:>18.2f}"
            f"{peak / 2**30:>6.2f}{rates[-1][2]:>6.0f}  {ratios[0]:.2f}, {ratios[1]:.2f}"
        )
        report("  error of the dry run's memory", 100 * max(abs(ratio - 1) for ratio in ratios), "%", most=25)
    report("large.toml: time", seconds["total"], "s", most=300)
    report("large.toml: memory of both ranks", peak / 2**30, "GiB", most=12)
    # A Newton product costs the non-zeros times the width of a band, which grows as the shells do.
    for name, first, last, limit in zip(
        ("assembly", "solve", "memory"), *rates[::2], (1.25, 500 / 220, 1), strict=True
    ):
        report(f"{name} for each non-zero, largest mesh over smallest", last / first, most=limit)
    finish()
