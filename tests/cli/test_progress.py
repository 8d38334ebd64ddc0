"""Progress lines. Times come from a clock that the test sets, so nothing here depends on the machine's speed."""

import os
import pty
import subprocess
import threading

import pytest
from support import commands
from support.commands import ENVIRONMENT

from hpcfem.assembly.job import Job
from hpcfem.cli import progress
from hpcfem.cli.progress import Log, Tracker, duration_text
from hpcfem.config.model_file import read_ladder, read_problem
from hpcfem.equilibrium.build import build_model

TWO_TRACERS = """
[[tracer]]
name = "stars"
profile = "hernquist"
beta = "-1 / (1 + r)"
[[tracer]]
name = "halo"
profile = "hernquist"
scale_radius = 3
beta = "-1 / (1 + r)"
[solver]
tolerance = 1e-2
"""


def stage_after(*reports):
    """Each report is a time, a name and a fraction."""
    times = iter(time for time, _, _ in reports)
    tracker = Tracker(lambda: next(times))
    for _, name, fraction in reports:
        tracker.report(name, fraction)
    return tracker.stage


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.2, "1 s"), (89, "89 s"), (90, "2 min"), (3600, "60 min"), (12600, "3.5 h")]
)
def test_a_duration_has_a_fitting_unit(seconds, text):
    assert duration_text(seconds) == text


@pytest.mark.parametrize(
    ("reports", "now", "status"),
    [
        # A tenth in 10 s leaves 80 s for the other eight, and the count goes on between reports.
        ([(0, "a", 0), (10, "a", 0.1), (20, "a", 0.2)], 20.5, "20%, about 80 s left"),
        ([(0, "a", 0), (10, "a", 0.1), (20, "a", 0.2)], 25.5, "20%, about 75 s left"),
        # Neither a minute of compiling nor a half that came from a checkpoint says anything of the pace.
        ([(0, "a", 0), (70, "a", 0.1), (80, "a", 0.2)], 80.5, "20%, about 80 s left"),
        ([(0, "a", 0), (1, "a", 0.5), (11, "a", 0.6)], 11.5, "60%, about 40 s left"),
        # With no pace, or past its due time, a stage promises nothing.
        ([(5, "a", 0)], 45, "40 s so far"),
        ([(0, "a", 0), (10, "a", 0.1)], 10, "10%, 10 s so far"),
        ([(0, "a", 0), (1, "a", 0.4), (2, "a", 0.8)], 30, "80%, 30 s so far"),
        # Another stage, or the same one begun again, has its own clock.
        ([(1, "a", 0.1), (2, "a", 0.2), (50, "b", 0.3)], 53, "30%, 3 s so far"),
        ([(1, "a", 0.1), (2, "a", 1.0), (50, "a", 0)], 53, "3 s so far"),
    ],
)
def test_the_time_left_follows_the_pace(reports, now, status):
    assert stage_after(*reports).status(now) == status


def test_a_log_line_has_the_time_the_place_and_the_time_left(capsys):
    name = "stars, mesh 2, assembly"
    Log(start=0).show(stage_after((3665, name, 0.1), (3725, name, 0.2)), 3725)
    assert capsys.readouterr() == ("", "[1:02:05] stars, mesh 2, assembly: 20%, about 8 min left\n")


def test_a_log_is_quiet_at_first_sparse_later_and_quick_to_name_a_new_stage(capsys):
    day = 86400
    log = Log(start=0)
    assembly = stage_after((0, "assembly", 0))
    for now in range(10):
        log.show(assembly, now)
    assert capsys.readouterr().err == ""
    for now in range(10, day):
        log.show(assembly, now)
    # One every ten minutes makes 144, and the first hour has some twenty more.
    assert 144 < len(capsys.readouterr().err.splitlines()) < 175
    log.show(stage_after((day, "solve", 0)), day + 10)
    assert capsys.readouterr().err == "[24:00:10] solve: 10 s so far\n"


def test_a_stage_that_reports_nothing_more_is_still_shown(monkeypatch):
    shown = threading.Semaphore(0)
    monkeypatch.setattr(Log, "show", lambda log, stage, now: stage.name == "solve" and shown.release())
    threads = threading.active_count()
    with progress.progress_reporter() as report:
        report("solve", 0.0)
        assert all(shown.acquire(timeout=60) for _ in range(2))
    assert threading.active_count() == threads


def test_only_rank_0_starts_a_display(monkeypatch):
    monkeypatch.setenv("PMI_RANK", "1")
    threads = threading.active_count()
    with progress.progress_reporter() as report:
        report("solve", 0.0)
        assert threading.active_count() == threads


def test_a_terminal_gets_a_bar_that_is_cleared_and_keeps_out_of_the_answer():
    program = """if True:
        import sys
        from hpcfem.cli.common import answer, say
        from hpcfem.cli.progress import Mark, Stage, Terminal
        terminal = Terminal(start=0)
        terminal.show(Stage("quick", 0, Mark(0, 0), Mark(0, 0)), 0.5)
        terminal.show(Stage("[gas], mesh 2, assembly", 0, Mark(10, 0.25), Mark(20, 0.5)), 20)
        say("news")
        answer("{}")
        terminal.close()
    """
    screen, device = pty.openpty()
    environment = ENVIRONMENT | {"TERM": "xterm", "COLUMNS": "80", "PYTHONUTF8": "1"}
    finished = subprocess.run(
        commands.command("-c", program), stdout=subprocess.PIPE, stderr=device, env=environment, timeout=120, check=True
    )
    drawn = os.read(screen, 65536).decode()
    os.close(screen)
    os.close(device)
    erase_line, show_cursor = "\x1b[2K", "\x1b[?25h"
    assert finished.stdout == b"{}\n"
    assert "quick" not in drawn
    for text in ("[gas], mesh 2, assembly:", "━", "50%, about 20 s left", f"{erase_line}news", show_cursor):
        assert text in drawn
    assert drawn.endswith(erase_line)


def test_a_run_names_each_tracer_mesh_and_stage(tmp_path):
    (tmp_path / "two.toml").write_text(TWO_TRACERS)
    fractions = {}
    build_model(read_problem(tmp_path / "two.toml"), Job(progress=lambda *report: record(fractions, *report)))
    for tracer in ("stars", "halo"):
        stages = [name.removeprefix(f"{tracer}, mesh 1, ") for name in fractions if f"{tracer}, mesh 1, " in name]
        assert stages == ["set-up", "assembly", "gather", "solve", "validation"]
        assembly = fractions[f"{tracer}, mesh 1, assembly"]
        assert assembly == sorted(assembly)
        assert (assembly[0], assembly[-1]) == (0, pytest.approx(1))


def record(fractions, name, fraction):
    fractions.setdefault(name, []).append(fraction)


def test_each_refinement_has_its_number():
    fractions = {}
    job = Job(progress=lambda *report: record(fractions, *report))
    for tracer in ("stars", "halo"):
        with job.within(tracer):
            for _ in range(2):
                with job.within_next("mesh"):
                    job.report("solve", 0.0)
    solves = [name for name in fractions if name.endswith("solve")]
    assert solves == ["stars, mesh 1, solve", "stars, mesh 2, solve", "halo, mesh 1, solve", "halo, mesh 2, solve"]


def test_a_study_names_its_rung(tmp_path):
    (tmp_path / "two.toml").write_text(TWO_TRACERS)
    ladder = read_ladder(tmp_path / "two.toml", ["converge.shells=[10, 12, 14]"], tmp_path)
    fractions = {}
    ladder.climb([ladder.numbered(2)], Job(progress=lambda *report: record(fractions, *report)), every=600)
    assert "rung 2 of 3 (smooth-3-12), halo, mesh 1, assembly" in fractions
