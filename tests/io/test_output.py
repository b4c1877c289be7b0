"""Files are written all or none, failures name the file and the fix, and large CSV files match pandas's."""

import errno
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nrbias.errors import NrbiasError, NrbiasWarning
from nrbias.io import csv_output
from nrbias.io.output import staged, write_csv

EARLIER = {"a.csv": "old a", "report.docx": "old report", "stale.html": "old page", "z.csv": "old z", "mine.txt": "x"}


@pytest.fixture
def folder(tmp_path):
    for name, content in EARLIER.items():
        (tmp_path / name).write_text(content)
    return tmp_path


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_text() if path.is_file() else None for path in folder.rglob("*")
    }


def rerun(folder, inputs=()):
    with staged(folder, inputs, outdated=["*.html", "report.docx"]) as scratch:
        for name in ("a.csv", "new.csv", "report.docx", "z.csv"):
            (scratch / name).write_text("new")


def fail_moves(monkeypatch, error, when):
    replace = Path.replace

    def move(source, target):
        if when(source, target):
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", move)


def test_an_earlier_run_s_files_move_aside_and_the_user_is_told(folder):
    with pytest.warns(NrbiasWarning, match=r"earlier-run.*stale\.html"):
        rerun(folder)
    fresh = dict.fromkeys(["a.csv", "new.csv", "report.docx", "z.csv"], "new")
    assert contents(folder) == fresh | {"mine.txt": "x", "earlier-run": None, "earlier-run/stale.html": "old page"}


def test_an_input_is_never_moved(folder):
    rerun(folder, [folder / "stale.html"])
    assert contents(folder)["stale.html"] == "old page"


def test_a_report_open_in_word_is_named_and_nothing_changes(folder, monkeypatch):
    locked = PermissionError(errno.EACCES, "The process cannot access the file")
    fail_moves(monkeypatch, locked, lambda *paths: folder / "report.docx" in paths)
    with pytest.raises(NrbiasError, match=r"report\.docx: it is open in Word.*Close it"):
        rerun(folder)
    assert contents(folder) == EARLIER


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing", range(8))
def test_a_failure_at_any_move_puts_everything_back(folder, monkeypatch, failing, error):
    moves = iter(range(100))
    fail_moves(monkeypatch, error, lambda *_: next(moves) == failing)
    with pytest.raises(NrbiasError if isinstance(error, OSError) else KeyboardInterrupt):
        rerun(folder)
    assert contents(folder) == EARLIER


def test_earlier_results_survive_even_if_they_cannot_be_put_back(folder, monkeypatch):
    moves = iter(range(100))
    fail_moves(monkeypatch, OSError(errno.EIO, "I/O error"), lambda *_: next(moves) >= 6)
    with pytest.raises(NrbiasError, match="could not be put back, and are in"):
        rerun(folder)
    assert set(EARLIER.values()) <= set(contents(folder).values())
    monkeypatch.undo()
    with pytest.warns(NrbiasWarning, match="set aside"), staged(folder):
        pass
    assert set(EARLIER.values()) <= {text for name, text in contents(folder).items() if not name.startswith(".")}


def test_a_full_disk_names_the_file(folder):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(NrbiasError) as caught, staged(folder) as scratch:
        (scratch / "z.csv").write_text("new")
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            write_csv(pd.DataFrame({"w": np.arange(5000)}), scratch / "a.csv")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert f"{folder / 'a.csv'}: the disk is full" in str(caught.value)
    assert contents(folder) == EARLIER


@pytest.mark.parametrize("dtype", [object, "string"])
def test_a_large_table_is_written_exactly_as_pandas_writes_it(tmp_path, monkeypatch, dtype):
    monkeypatch.setattr(csv_output, "_CHUNK", 7000)
    random, size = np.random.default_rng(1), 6000
    edges = [0.0, -0.0, 1.0, 1e-4, 9.9e-5, 1e9, 999999999.5, 1e15, 1e16, 1e22, 5e-324, np.inf, -np.inf, np.nan]
    words = ["007", "a,b", 'say "x"', "two\nlines", "", None, "≥65", "=1+1", " @x", "-5"]
    frame = pd.DataFrame(
        {
            "id": pd.array(np.resize(np.array(words, object), size), dtype=dtype),
            "row": np.arange(size) - 5,
            "=w, final": random.lognormal(5, 2, size),
            "any": random.normal(size=size) * 10.0 ** random.integers(-20, 20, size),
            "edges": np.resize(edges, size),
        },
        index=random.permutation(size),
    )
    before = frame.copy()
    write_csv(frame, tmp_path / "quick.csv")
    guarded = frame.replace({"id": {"=1+1": "'=1+1", " @x": "' @x"}}).rename(columns={"=w, final": "'=w, final"})
    expected = guarded.to_csv(index=False, lineterminator="\n")
    assert (tmp_path / "quick.csv").read_bytes().split(b"\n") == expected.encode().split(b"\n")
    pd.testing.assert_frame_equal(frame, before)
