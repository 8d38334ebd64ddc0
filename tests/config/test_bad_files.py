"""Slips in typing, files past a limit, and names that look like markup."""

import json
import time
from pathlib import Path

import pytest
from support import commands
from support.commands import assert_refused

import hpcfem
from hpcfem.cli import progress
from hpcfem.config.document import document_key
from hpcfem.config.model_file import read_document

START = '[tracer]\nprofile = "plummer"\n'


@pytest.mark.parametrize(
    ("line", "cause", "mended"),
    [
        ("name = “stars”", "curly quotes", 'name = "stars"'),
        ("name = ‘stars’  # King’s", "curly quotes", 'name = "stars"  # King’s'),
        ('name = "stars”', "curly quotes", 'name = "stars"'),
        (r'beta = { file = "C:\Users\me.txt" }', "backslash", 'beta = { file = "C:/Users/me.txt" }'),
        (r"file = “.\dark.txt”", "backslash", 'file = "./dark.txt"'),
        (r'file = "data\table.txt"', "backslash", 'file = "data/table.txt"'),
        (r"file = 'data\dark.txt'", "backslash", 'file = "data/dark.txt"'),
        (r'name = "$\omega$ Cen"', "backslash", r"name = '$\omega$ Cen'"),
        ("mass = 1e12 Msun  # halo", "needs quotes", 'mass = "1e12 Msun"  # halo'),
        ("radii = [1 pc, 2.5 kpc]", "needs quotes", 'radii = ["1 pc", "2.5 kpc"]'),
        ("beta = -1 / (1 + r)", "needs quotes", 'beta = "-1 / (1 + r)"'),
        ("beta = −0.5", "dash", "beta = -0.5"),
        ("beta = .5", "decimal point", "beta = 0.5"),
        ("gravitates = True", "lower case", "gravitates = true"),
        ("mass: 3", "colon", "mass = 3"),
    ],
)
def test_a_slip_is_named_and_mended(cli, line, cause, mended):
    Path("m.toml").write_text(START + line, encoding="utf-8")
    assert_refused(cli("run", "m.toml"), 2, cause, f"Write: {mended}\n")


def test_curly_quotes_in_an_override(cli):
    Path("m.toml").write_text(START)
    assert_refused(cli("run", "m.toml", "--set", "tracer.name=“stars”"), 2, "curly quotes", 'Write: "stars"')


# By what is past its limit.
EXCESSES = {
    "MiB": lambda: "#" * 2**22,
    "lines": lambda: "\r" * 10**6,
    "keys": lambda: "".join(f"k{number} = 1\n" for number in range(20_000)),
    "values": lambda: "beta = [" + "1," * 900_000 + "]",
    "lists and sections": lambda: "beta = [" + "[]," * 50_000 + "]",
    "brackets": lambda: "beta = " + "[{a=" * 3000,
    "dotted key": lambda: '"a".' * 50_000 + "b = 1",
    "number": lambda: "mass = 1" + "0" * 10**6,
    "text": lambda: 'beta = """' + '\\"' * 500_000,
    "[[potential]]": lambda: '[[potential]]\nprofile = "plummer"\n' * 1000,
}


@pytest.mark.parametrize("excess", EXCESSES)
def test_a_file_past_a_limit_is_refused_at_once(cli, excess):
    Path("m.toml").write_text(START + EXCESSES[excess]())
    start = time.process_time()
    finished = cli("run", "m.toml")
    assert time.process_time() - start < 1
    assert_refused(finished, 2, "limit", excess)


@pytest.mark.parametrize(("beta", "cause"), [("[" * 17, "brackets"), (repr("r+" * 200 + "r"), "400 characters")])
def test_a_refusal_loads_no_heavy_library(tmp_path, beta, cause):
    (tmp_path / "m.toml").write_text(f"{START}beta = {beta}")
    finished = commands.python("-X", "importtime", "-m", "hpcfem", "run", tmp_path / "m.toml")
    assert_refused(finished, 2, cause)
    assert "numpy" not in finished.stderr


def test_comments_and_text_count_towards_no_depth(tmp_path):
    noise = "[{." * 200
    (tmp_path / "m.toml").write_text(f"# {noise}\n{START}name = '{noise}'\nbeta.radii = {[0.5] * 50_000}")
    document, _ = read_document(tmp_path / "m.toml")
    assert (document["tracer"]["name"], len(document["tracer"]["beta"]["radii"])) == (noise, 50_000)


@pytest.mark.parametrize("override", ["tracer.beta=" + "[" * 5000, "a." * 5000 + "b=1", "tracer.mass=" + "9" * 5000])
def test_an_override_has_the_same_limits(cli, override):
    Path("m.toml").write_text(START)
    assert_refused(cli("run", "m.toml", "--set", override), 2, "--set", "limit")


def test_a_message_is_short_and_has_no_control_characters(cli):
    Path("m.toml").write_text(f'{START}"\\u001b[2J{"x" * 4000}" = 1')
    finished = cli("run", "m.toml")
    assert_refused(finished, 2, r"unknown key '\x1b[2J")
    assert len(finished.stderr) < 2100


def test_an_unforeseen_failure_is_one_message(cli, monkeypatch):
    monkeypatch.delenv("HPCFEM_TRACEBACK", raising=False)
    monkeypatch.setattr("hpcfem.equilibrium.build.build_model", lambda *_: 1 / 0)
    Path("m.toml").write_text(START)
    finished = cli("run", "m.toml", "--json")
    assert_refused(finished, 1, "ZeroDivisionError", "cli/run.py")
    assert json.loads(finished.stdout)["exit_status"] == 1
    monkeypatch.setenv("HPCFEM_TRACEBACK", "1")
    assert "Traceback" in cli("run", "m.toml").stderr


def test_stored_work_is_recognised_by_a_binary_table_too(tmp_path):
    def key(contents):
        (tmp_path / "t.fits").write_bytes(b"SIMPLE  =" + contents)
        return document_key({"tracer": {"file": str(tmp_path / "t.fits")}})

    assert key(b"\0\1") == key(b"\0\1") != key(b"\0\2")


def test_a_name_stays_text_in_the_file_and_the_figure(cli):
    import matplotlib

    name = '=$x^$ ../a/b, "c" [/bold]'
    Path("m.toml").write_text(f"{START}name = '{name}'")
    assert cli("run", "m.toml").returncode == 0
    assert list(hpcfem.load("m.h5").names) == [name]
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert cli("plot", "m.h5", "-o", "m.svg").returncode == 0
    assert f">{name}</text>" in Path("m.svg").read_text(encoding="utf-8")


def test_a_name_stays_text_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    name = "[/bold] :star:"
    tracker = progress.Tracker()
    tracker.report(name, 0.5)
    terminal = progress.Terminal(start=0)
    terminal.show(tracker.stage, now=10)
    terminal.close()
    assert name in capsys.readouterr().err


@pytest.mark.parametrize("option", ["--list", "--merge"])
def test_checkpoints_have_no_effect_where_nothing_is_built(cli, option):
    Path("m.toml").write_text(START)
    finished = cli("converge", "m.toml", option, "--checkpoint-every", "1m")
    assert f"--checkpoint-every has no effect on {option}" in finished.stderr
