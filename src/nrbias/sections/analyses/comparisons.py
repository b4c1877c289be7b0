"""The weight sets against each other."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.study import UNADJUSTED
from nrbias.report.cells import POINTS, difference, in_groups
from nrbias.report.document import SUPPRESSED, Cell, Heading, Paragraph, Table, p_value
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View, beside, largest
from nrbias.sections.analyses import bias_tests, full_tests
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run

_MOST_ROWS = 60


def compute(run: Run) -> None:
    if len(run.result.study.chains) > 1 and (run.test.variables or run.test.outcomes):
        run.attempt("comparisons", run.result.compare)


def appendix(view: View) -> Blocks:
    """Each set against each earlier one. The outcomes' own table has them against the base weights."""
    frame = view.get("comparisons")
    frame = frame[(frame["baseline"] != UNADJUSTED) & (frame["statistic"] == view.statistic)]
    if len(frame):
        yield Heading("Weight sets against each other", 2)
        yield Paragraph("These tables test whether the choice between two weight sets changes an estimate.")
    for name, own in frame.groupby("weight_set", sort=False):
        yield from _tables(view, name, own)


def _tables(view: View, name: str, frame: pd.DataFrame) -> Iterator[Table]:
    every = frame[frame["baseline"] == frame["baseline"].iloc[0]]
    lines = largest(every, every["t"].abs(), _MOST_ROWS)
    pairs = beside(lines, frame, "baseline")
    for baselines in in_groups(list(pairs), 3):

        def cells(row: Any, baselines: list[str] = baselines) -> list[Cell]:
            return [cell for baseline in baselines for cell in _test(pairs[baseline][row.Index])]

        headers = []
        for baseline in baselines:
            headers += [f"Difference from “{view.labels.weight_set(baseline)}”", "p"]
        adjustment = ADJUSTMENT_NAMES[view.test["adjust"]]
        notes = [f"{POINTS} {adjustment} adjustment of p within each pair. Blank: no test."]
        caption = f"How the estimates under “{view.labels.weight_set(name)}” differ from those under other sets"
        rows = view.rows(lines, cells, left_out=len(every) - len(lines))
        yield view.table(caption, f"{name} compared", full_tests.STUB, headers, rows, notes)


def _test(row: Any) -> list[Cell]:
    return [SUPPRESSED] * 2 if row.hidden else [difference(row, row.difference, row.se), p_value(row.p_adjusted)]


SECTION = Section(
    "comparisons",
    bias_tests.HEADING,
    compute,
    tables={"comparisons": RestsOn(keys=("baseline",))},
    appendix=appendix,
)
