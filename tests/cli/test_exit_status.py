"""Exit status 1 means a failed QA rule, whatever else goes wrong around a command."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import nrbias
from nrbias.cli import console

# The real entry point, with one more command that prints a label and gives the status it is told to.
PROGRAM = """
import typer
from nrbias.cli import app, console, main

@app.command()
@console.command
def speak(status: int, plot: bool = False):
    if plot:
        from nrbias.plots.figure import new_figure, to_png
        to_png(new_figure(1, 1))
    for _ in range(3):
        typer.echo("é ≥65 東京 \\udc80")
    raise typer.Exit(status)

main()
"""


def start(*arguments, stdout=subprocess.PIPE, cwd=None, **environment):
    environment = os.environ | environment | {"PYTHONPATH": str(Path(nrbias.__file__).parents[1])}
    command = [sys.executable, "-c", PROGRAM, *arguments]
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, env=environment, cwd=cwd)


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyError("x\x1b"), 3, "Please report it"),
        (EOFError(), 3, "Please report it"),
        (SystemExit(1), 3, "Please report it"),
        (BrokenPipeError(errno.EPIPE, "Broken pipe"), 2, "Broken pipe"),
        (MemoryError(), 2, "out of memory"),
        (typer.Abort(), 130, "Interrupted"),
        (typer.Exit(1), 1, ""),
    ],
)
def test_each_failure_has_its_status(error, status, message):
    app = typer.Typer()

    @app.command()
    @console.command
    def fail():
        raise error

    result = CliRunner().invoke(app, catch_exceptions=False)
    assert result.exit_code == status
    assert message in result.stderr


def test_no_label_crashes_a_cp1252_pipe():
    done = start("speak", "0", PYTHONIOENCODING="cp1252")
    assert (done.returncode, done.stdout.decode("cp1252").splitlines()[0]) == (0, r"é >=65 \u6771\u4eac \udc80")


@pytest.mark.parametrize(("arguments", "status"), [(["speak", "0"], 0), (["speak", "1"], 1), (["--help"], 0)])
def test_a_reader_that_has_gone_does_not_change_the_status(arguments, status):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing) as pipe:
        done = start(*arguments, stdout=pipe)
    assert (done.returncode, done.stderr) == (status, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["speak", "0"], ["--version"]])
def test_output_to_a_full_disk_is_an_error(arguments):
    with Path("/dev/full").open("w") as full:
        done = start(*arguments, stdout=full)
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)
    assert b"standard output" in done.stderr


def test_a_broken_matplotlibrc_or_backend_is_not_read(tmp_path):
    (tmp_path / "matplotlibrc").write_bytes(b"# r\xe9glages\ntext.usetex: True\n")
    done = start("speak", "0", "--plot", cwd=tmp_path, MPLBACKEND="absent", MATPLOTLIBRC=str(tmp_path))
    assert (done.returncode, done.stderr) == (0, b"")
