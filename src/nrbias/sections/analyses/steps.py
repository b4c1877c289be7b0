"""The bias after each step of a weight set."""

from typing import Any

import pandas as pd

from nrbias import text
from nrbias.bias.study import UNADJUSTED
from nrbias.report.cells import POINTS, difference
from nrbias.report.document import SUPPRESSED, Cell, Heading, Paragraph, Table, p_value
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View, beside, largest
from nrbias.sections.analyses import bias_tests, full_tests
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run

_MOST_ROWS = 60


def compute(run: Run) -> None:
    if chained := [
        name
        for name, chain in run.result.study.chains.items()
        if len(chain.steps) > 1 and name not in run.result.baselines
    ]:
        run.attempt("steps", lambda: run.result.by_step(chained))


def appendix(view: View) -> Blocks:
    frame = view.get("steps")
    yield Heading("Bias after each step", 2)
    yield Paragraph(
        "These tables show which step of a weight set removed the bias, and whether a later one brought any back."
    )
    for name, own in frame[frame["statistic"] == view.statistic].groupby("weight_set", sort=False):
        yield _table(view, name, own)


def _table(view: View, name: str, frame: pd.DataFrame) -> Table:
    every = view.primary[(view.primary["weight_set"] == UNADJUSTED) & ~view.primary["folded"].astype(bool)]
    lines = largest(every, every["standardized_bias"].abs(), _MOST_ROWS)
    steps = list(beside(lines, frame, "step").values())

    def cells(row: Any) -> list[Cell]:
        printed = []
        for own in (step[row.Index] for step in steps):
            printed += (
                [SUPPRESSED] * 2 if own.hidden else [difference(row, own.bias, row.se), p_value(own.change_p_value)]
            )
        return [printed[0], *printed[2:]]

    headers = ["Base weights"]
    for step in range(1, len(steps)):
        headers += [f"After step {step}", "p of change"]
    described = frame.groupby("step")["description"].first()
    notes = [POINTS, *(f"Step {step}: {text.printable(words)}." for step, words in described.items() if step)]
    caption, rows = (
        f"{view.labels.weight_set(name)}: bias after each step",
        view.rows(lines, cells, left_out=len(every) - len(lines)),
    )
    return view.table(caption, f"{name} steps", full_tests.STUB, headers, rows, notes)


SECTION = Section(
    "steps",
    bias_tests.HEADING,
    compute,
    tables={"steps": RestsOn(keys=("step", "description"))},
    appendix=appendix,
)
