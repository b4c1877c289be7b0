"""Work on a second core gives what one core gives, and ends with its caller."""

import threading
import warnings

import numpy as np
import pandas as pd
import pytest

import nrbias as nb
from nrbias import cores


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(cores, "core_count", lambda: 2)


def test_only_a_job_on_many_rows_gets_a_thread():
    for rows, is_here in ((cores.MANY_ROWS - 1, True), (cores.MANY_ROWS, False)):
        with cores.in_background(threading.get_ident, rows) as result:
            assert (result() == threading.get_ident()) is is_here


def test_an_error_of_the_job_reaches_the_caller():
    with pytest.raises(ZeroDivisionError), cores.in_background(lambda: 1 / 0, cores.MANY_ROWS) as result:
        result()


def test_an_interruption_stops_the_job_and_leaves_no_thread():
    before, finished = set(threading.enumerate()), []

    def job():
        for _ in range(1000):
            list(cores.on_two_cores(threading.Event().wait, [0.01], 0))
        finished.append(True)

    with pytest.raises(KeyboardInterrupt), cores.in_background(job, cores.MANY_ROWS):
        raise KeyboardInterrupt
    assert not finished and set(threading.enumerate()) <= before
    assert list(cores.on_two_cores(abs, [-1, -2, -3], cores.MANY_ROWS)) == [1, 2, 3]


def test_two_threads_that_silence_warnings_leave_the_filters_as_they_were():
    before, entered, left = list(warnings.filters), threading.Event(), threading.Event()

    def job():
        entered.wait()
        with cores.without_warnings():
            left.wait()

    with cores.in_background(job, cores.MANY_ROWS) as result:
        with cores.without_warnings():
            entered.set()
            left.wait(0.05)
        left.set()
        result()
    assert warnings.filters == before


def test_an_analysis_is_the_same_on_two_cores(monkeypatch):
    frame = nb.demo_survey()
    frame["rooms"] = frame["rooms"].mask(np.arange(len(frame)) % 40 == 0)

    def analysis():
        sample = nb.Sample(frame, status="responded", weight="weight", strata="stratum", psu="psu")
        steps = [nb.Propensity("rooms + tenure"), nb.Rake(["tenure"])]
        return nb.analyze(nb.bias_test(sample, {"final": steps}, ["rooms", "tenure"], outcomes=["income"]))

    on_one = analysis()
    monkeypatch.setattr(cores, "MANY_ROWS", 100)
    on_two = analysis()
    assert on_two.warnings == on_one.warnings
    assert any(getattr(note, "kind", "") == "in_model" for note in on_two.warnings)
    names = list(on_two.tables)
    assert names == list(on_one.tables)
    assert names.index("r_indicator") < names.index("bias_tests") < names.index("pattern_mixture")
    for name, table in on_one.tables.items():
        pd.testing.assert_frame_equal(on_two.tables[name], table, rtol=1e-7, atol=1e-9)
