"""Ways for a test to leave out work whose result it does not read."""

import io
from functools import cache
from types import SimpleNamespace

import pytest
from PIL import Image

from nrbias.bias.result_base import WeightingResult
from nrbias.bias.table import bias_blocks
from nrbias.simulation.engine import Setting
from nrbias.tables import as_frame


@cache
def blank_png():
    buffer = io.BytesIO()
    Image.new("RGB", (8, 8)).save(buffer, "png")
    return buffer.getvalue()


@pytest.fixture
def blank_pictures(monkeypatch):
    """A report's figures are still built, so a plot that fails on the data fails the test, but none is rendered."""
    monkeypatch.setattr("nrbias.plots.figure.to_png", lambda _: blank_png())


@pytest.fixture
def no_score_test(monkeypatch):
    """For loops that read estimates, standard errors and `p_value`. `p_score` and the verdicts become the t test's."""
    monkeypatch.setattr("nrbias.bias.study.ScoreTest", lambda *_: SimpleNamespace(applies=False))


class OneSet(WeightingResult):
    """The set `adjusted`, fitted as in a simulation: without `unadjusted`, and tested only if `table` is read."""

    def __init__(self, sample, steps, variables, **options):
        setting = Setting({}, lambda _: sample, {"adjusted": steps}, {"variables": variables, **options})
        super().__init__(setting.study(sample, ["adjusted"]))

    @property
    def table(self):
        return as_frame(bias_blocks(self.study))

    def _summary(self):
        return []
