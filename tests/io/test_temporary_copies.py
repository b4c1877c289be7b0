"""The copies of a data file that are made while it is read."""

import os
import subprocess
import sys
import tempfile

import nrbias as nb
from nrbias.io.locks import temporary_folder

KILLED = """
import os, sys, tempfile
from nrbias.io.locks import temporary_folder
tempfile.tempdir = sys.argv[1]
with temporary_folder() as folder:
    (folder / "unpacked").write_text("confidential")
    os._exit(9)
"""


def test_the_next_reading_removes_a_killed_run_s_copy_and_spares_a_living_one_s(tmp_path, monkeypatch):
    (temporary := tmp_path / "tmp").mkdir()
    (tmp_path / "data.csv").write_text("a,b\n1,2\n")
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    with temporary_folder() as living:
        (living / "unpacked").write_text("in use")
        subprocess.run([sys.executable, "-c", KILLED, str(temporary)], check=False)
        assert len(list(temporary.glob("*/unpacked"))) == 2
        nb.read_table(tmp_path / "data.csv")
        assert list(temporary.glob("*/unpacked")) == [living / "unpacked"]
    assert not list(temporary.iterdir())


def test_another_run_may_remove_its_folder_while_ours_looks_into_it(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    (other := tmp_path / "nrbias-reading-other").mkdir()

    def after_removal(listing):
        def listed(path="."):
            if str(path) == str(other):
                other.rmdir()
            return listing(path)

        return listed

    for name in ("scandir", "listdir"):
        monkeypatch.setattr(os, name, after_removal(getattr(os, name)))
    with temporary_folder() as ours:
        assert ours.is_dir() and not other.exists()
