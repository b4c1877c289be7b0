"""A long job names itself, at a terminal or in a log, and a short one says nothing."""

import io
import sys
import threading

import pytest

from nrbias import progress as module
from nrbias.progress import phase, progress, show_progress


class Stream(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal, self.changed = is_terminal, threading.Condition()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def shows(self, text, seconds=20):
        with self.changed:
            return self.changed.wait_for(lambda: text in self.getvalue(), seconds)


@pytest.fixture
def listen(monkeypatch):
    def start(is_terminal=False, delay=0.01):
        for name in ("_SECONDS_BEFORE_SCREEN", "_SECONDS_BEFORE_LOG", "_SECONDS_BETWEEN_LINES"):
            monkeypatch.setattr(module, name, delay)
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setattr(sys, "stderr", Stream(is_terminal))
        return sys.stderr

    with show_progress():
        yield start


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_job_stuck_in_one_step_is_named_with_its_advice(listen, is_terminal):
    stream = listen(is_terminal)
    with phase("Reading big.rds", advice="Parquet is faster."):
        assert stream.shows("\n")
    assert stream.getvalue() == "Reading big.rds ... Parquet is faster.\n"


@pytest.mark.parametrize(("is_terminal", "count"), [(False, "Trying terms: 7 of 40"), (True, "7/40")])
def test_a_counted_job_keeps_its_count_up_and_silences_the_jobs_inside_it(listen, is_terminal, count):
    stream = listen(is_terminal)
    with progress("Trying terms", 40) as advance, phase("Inner"):
        assert stream.shows("Trying terms")
        advance(7)
        assert stream.shows(count)
    assert "Inner" not in stream.getvalue()
    assert ("\x1b" in stream.getvalue()) == is_terminal


def test_a_short_job_says_nothing_and_leaves_no_thread(listen):
    stream, before = listen(delay=60), set(threading.enumerate())
    with progress("Quick", 1) as advance:
        advance(1)
    assert stream.getvalue() == ""
    assert set(threading.enumerate()) <= before


def test_progress_can_be_turned_off(listen):
    stream = listen()
    with show_progress(False), phase("Long"):
        assert not stream.shows("Long", seconds=0.1)
