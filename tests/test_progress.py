"""A long job names itself, at a terminal or in a log, and a short one says nothing."""

import io
import sys
import threading
from contextlib import closing

import numpy as np
import pytest

import nrbias as nb
from nrbias import progress as module
from nrbias.progress import phase, progress, show_progress
from nrbias.variance.jackknife import Jackknife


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


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_counted_job_gives_its_advice_and_time_only_if_over_a_minute_is_left(listen, is_terminal):
    stream = listen(is_terminal)
    with progress("Nearly done", 1000, "Linearize.") as advance:
        advance(999)
        assert stream.shows("999")
    assert "Linearize" not in stream.getvalue()
    with progress("Refitting", 10**8, "Linearize.") as advance:
        advance(1)
        assert stream.shows("hours left ... Linearize.")
    assert stream.getvalue().count("Linearize") == 1


def test_a_slow_jackknife_names_the_faster_methods(listen):
    stream = listen()
    units = nb.Sample(nb.demo_survey(), status="responded").design.levels(True)[0].units
    with closing(Jackknife(np.ones(len(units.psu)), units).blocks(10**9, 10**9)) as blocks:
        next(blocks), next(blocks)
        assert stream.shows("left ... It is faster with variance='grouped-jackknife' or 'linearization'.")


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
