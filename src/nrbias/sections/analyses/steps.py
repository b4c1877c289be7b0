"""The bias after each step of a weight set."""

from dataclasses import replace

import pandas as pd

from nrbias import text
from nrbias.bias.study import UNADJUSTED
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View
from nrbias.sections.analyses import bias_tests, full_tests
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run


def compute(run: Run) -> None:
    if chained := [
        name
        for name, chain in run.result.study.chains.items()
        if len(chain.steps) > 1 and name not in run.result.baselines
    ]:
        run.attempt("steps", lambda: run.result.by_step(chained))


def appendix(view: View) -> Blocks:
    frame = view.of_primary_statistics("steps")
    for name, of_set in frame.groupby("weight_set", sort=False):
        words = "shows which step removed the bias, and whether a later one brought any back."
        yield from view.present(_layout(view, str(name), of_set), words)


def _layout(view: View, name: str, frame: pd.DataFrame) -> Layout:
    columns, notes = [], []
    for step, rows in frame.groupby("step"):
        columns.append(Column(f"After step {step}" if step else "Base weights", "bias", cells.difference, rows=rows))
        if step:
            columns.append(Column("p of change", "change_p_value", cells.p_value, rows=rows))
            notes.append(f"Step {step}: {text.printable(rows['description'].iloc[0])}.")
    notes.append(full_tests.T_TEST_ONLY)
    lines = view.primary[(view.primary["weight_set"] == UNADJUSTED) & ~view.primary["folded"].astype(bool)]
    caption = f"{view.labels.weight_set(name)}: bias after each step"
    return replace(full_tests.of_tests(view, lines, caption, f"{name} steps", columns, notes), most=60)


SECTION = Section(
    "steps",
    bias_tests.HEADING,
    compute,
    tables={"steps": RestsOn(keys=("step", "description"))},
    appendix=appendix,
)
