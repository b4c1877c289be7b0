"""A run that is stopped leaves nothing hidden and says what it wrote, and two runs never mix their files."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import portalocker
import pytest
import typer
from typer.testing import CliRunner

import nrbias as nb
from nrbias.cli import console
from nrbias.io import locks
from nrbias.io.output import staged

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
NAMES = ["a.csv", "b.csv", "c.csv"]
# A program that signals itself: while it writes, or else just before it moves b.csv into place.
PROGRAM = """
import pathlib, signal, sys
from nrbias.io.output import staged

number, moment = int(sys.argv[1]), sys.argv[2]
if number != signal.SIGKILL:
    signal.signal(number, signal.SIG_DFL)
def hook(event, args):
    if moment == "moving" and event == "os.rename" and str(args[1]) == "b.csv":
        signal.raise_signal(number)
sys.addaudithook(hook)
with staged(pathlib.Path()) as scratch:
    for name in "abc":
        (scratch / f"{name}.csv").write_text("new")
    if moment == "writing":
        signal.raise_signal(number)
"""


def write(folder, text, names=NAMES, then=lambda: None):
    with staged(folder) as scratch:
        for name in names:
            (scratch / name).write_text(text)
        then()


def contents(folder):
    return {path.name: path.read_text() if path.is_file() else contents(path) for path in folder.iterdir()}


def all_of(text):
    return dict.fromkeys(NAMES, text)


@pytest.fixture
def folder(tmp_path):
    write(tmp_path, "old")
    return tmp_path


@pytest.fixture
def default_handlers():
    defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in defaults.items()}
    yield
    after = {number: signal.signal(number, handler) for number, handler in before.items()}
    assert after == defaults


def stop(folder, name, moment):
    number, environment = getattr(signal, name), os.environ | {"PYTHONPATH": str(Path(nb.__file__).parents[1])}
    done = subprocess.run([sys.executable, "-c", PROGRAM, str(int(number)), moment], cwd=folder, env=environment)
    assert done.returncode == -number


@posix
@pytest.mark.parametrize(("name", "moment", "kept"), [("SIGTERM", "writing", "old"), ("SIGHUP", "moving", "new")])
def test_a_terminated_program_leaves_one_whole_run_and_still_ends_by_the_signal(folder, name, moment, kept):
    stop(folder, name, moment)
    assert contents(folder) == all_of(kept)


@posix
def test_the_next_run_removes_what_a_killed_one_left(folder):
    (folder / ".nrbias-notes").mkdir()
    stop(folder, "SIGKILL", "writing")
    assert list(folder.glob(".nrbias-*/a.csv"))
    write(folder, "x", ["other.xml"])
    assert contents(folder) == all_of("old") | {"other.xml": "x", ".nrbias-notes": {}}


@posix
def test_a_run_killed_between_two_moves_mixes_nothing_and_loses_no_earlier_result(folder):
    stop(folder, "SIGKILL", "moving")
    assert [path.read_text() for path in folder.glob("*.csv")] == ["new"]
    with pytest.warns(nb.NrbiasWarning, match="earlier-run"):
        write(folder, "next")
    assert contents(folder) == all_of("next") | {"earlier-run": all_of("old")}


def test_a_run_that_is_still_writing_keeps_its_files_while_another_finishes(folder):
    write(folder, "slow", then=lambda: write(folder, "quick"))
    assert contents(folder) == all_of("slow")


def test_a_run_is_refused_while_another_is_moving_its_files(folder, monkeypatch):
    monkeypatch.setattr(locks, "_WAIT_SECONDS", 0.05)

    def second_run():
        with pytest.raises(nb.NrbiasError, match="Another run"):
            write(folder, "second")

    with staged(folder, last_check=second_run) as scratch:
        (scratch / "a.csv").write_text("first")
    assert contents(folder) == all_of("old") | {"a.csv": "first"}


def test_threads_take_turns(folder):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: write(folder, str(number)), range(16)))
    assert contents(folder) in [all_of(str(number)) for number in range(16)]


def test_a_disk_without_locks_is_written_to_and_a_leftover_is_named(folder, monkeypatch):
    def refuse(*_):
        raise portalocker.LockException(OSError(errno.ENOLCK, "No locks available"))

    monkeypatch.setattr("portalocker.portalocker.lock", refuse)
    (folder / ".nrbias-abcd1234").mkdir()
    with pytest.warns(nb.NrbiasWarning, match="abcd1234"):
        write(folder, "new")
    assert contents(folder) == all_of("new") | {".nrbias-abcd1234": {}}


def test_a_program_s_own_handler_is_left_to_decide(folder, default_handlers):
    seen = []
    signal.signal(signal.SIGTERM, lambda number, _: seen.append(number))
    write(folder, "new", then=lambda: signal.raise_signal(signal.SIGTERM))
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    assert (seen, contents(folder)) == ([signal.SIGTERM], all_of("new"))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.parametrize("is_late", [False, True])
def test_a_stopped_command_says_whether_it_replaced_anything(folder, default_handlers, number, status, is_late):
    app = typer.Typer()

    @app.command()
    @console.command
    def run():
        write(folder, "new", then=lambda: is_late or signal.raise_signal(number))
        signal.raise_signal(number)

    result = CliRunner().invoke(app)
    assert (result.exit_code, contents(folder)) == (status, all_of("new" if is_late else "old"))
    assert ("untouched" in result.stderr, "b.csv" in result.stderr) == (not is_late, is_late)


def test_reports_are_not_put_beside_results_that_were_replaced_meanwhile(tmp_path, monkeypatch):
    stored = next((Path(__file__).parents[1] / "analysis" / "stored").rglob("results.json"))
    shutil.copy(stored, tmp_path)
    monkeypatch.setattr("nrbias.analysis.reporting.write_reports", lambda *_: write(tmp_path, "{}", ["results.json"]))
    with pytest.raises(nb.NrbiasError, match="Another run replaced"):
        nb.write_report(tmp_path, template="")
