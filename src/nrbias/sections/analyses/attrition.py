"""Attrition in the two arms of each contrast, and whether it differs between them."""

from typing import Any

import pandas as pd

from nrbias.diagnostics.response.attrition import ANSWERED, attrition_by_arm
from nrbias.record.record import Record
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Column, Layout, RowLabels
from nrbias.report.view import View
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run


def compute(run: Run) -> None:
    if run.test.contrasts:
        run.attempt("attrition", lambda: attrition_by_arm(run.result, variance=run.variance))


def _arms(frame: pd.DataFrame, _: Record) -> list[pd.DataFrame]:
    return [frame.assign(variable="", by=frame["arm"], domain=frame[side]) for side in ("first", "second")]


def body(view: View) -> Blocks:
    def arms_and_basis(row: Any) -> tuple[str, str]:
        first, second = (view.labels.level(row.arm, code) for code in (row.first, row.second))
        where = f" at stage “{row.stage}”" if row.stage else ""
        basis = f"Gave a value ({view.labels.name(row.variable)})" if row.variable else "Responded"
        return f"{view.labels.name(row.arm)} ({first}; {second})", basis + where

    # Who responded depends on the arms alone, so contrasts over the same arms share those rows.
    frame = view.get("attrition")
    frame = frame.assign(variable=frame["variable"].where(frame["basis"] == ANSWERED, ""))
    frame = frame.drop_duplicates(["arm", "first", "second", "stage", "variable"])
    columns = [
        Column("First arm", "rate_first", cells.percent),
        Column("Second arm", "rate_second", cells.percent),
        Column("Both", "rate_both", cells.percent),
        Column("Difference", lambda row: 100 * row.difference, cells.decimals(1, sign=True)),
        Column("SE", "se", cells.points),
        Column("p", "p_value", cells.p_value),
    ]
    layout = Layout(
        frame,
        "Response rate (RR4) by arm",
        "Attrition",
        RowLabels(("Arms (first; second)", "Cases"), arms_and_basis),
        columns,
        ["Base-weighted."],
        priority=[frame["stage"] == "", frame["t"].abs()],
        chosen="with the most significant differences, first over all stages",
    )
    words = "compares each contrast's two arms. Equal rates do not show that they lost the same kind of case."
    yield from view.present(layout, words, most=10)


SECTION = Section(
    "attrition",
    "Attrition by arm",
    compute,
    tables={"attrition": RestsOn("rates", groups=_arms, keys=("basis", "arm", "first", "second"), every_stage=True)},
    body=body,
)
