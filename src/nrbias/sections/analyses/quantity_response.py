"""The quantity response rate: the share of each estimated total that the respondents reported."""

from typing import Any

import pandas as pd

from nrbias.bias.statistics import names_with
from nrbias.diagnostics.response.quantity import quantity_response_rates
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View
from nrbias.sections.base import Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names


class QuantityResponseOptions(Diagnostic):
    amounts: Names | None = None


def compute(run: Run) -> None:
    """By default it is given for a survey that estimates totals or ratios."""

    def rates(_: object, amounts: Names | None, **options: Any) -> pd.DataFrame:
        return quantity_response_rates(run.result, amounts, **options)

    has_totals = not set(run.test.statistic).isdisjoint(names_with("is_total"))
    has_amounts = not all(map(run.sample.data.is_categorical, run.test.variables + run.test.outcomes))
    run.compute("quantity_response", rates, (has_totals and has_amounts) or bool(run.test.ratios), amounts=None)


def body(view: View) -> Blocks:
    frame = view.get("quantity_response")
    columns = [
        Column("Reported", "reported", cells.decimals(-1)),
        Column("Estimated total", "total", cells.decimals(-1)),
        Column("Rate", "estimate", cells.percent),
        Column("SE", "se", cells.points),
        Column("Total from", "total_from", cells.words),
    ]
    notes = ["Reported amounts are base-weighted. A total is the full sample's if it is known, and else the weights'."]
    layout = Layout(
        frame.assign(level=""),
        "Quantity response rates",
        "Quantity response",
        view.by_estimate("Amount"),
        columns,
        notes,
        priority=[-frame["estimate"]],
        chosen="with the lowest rates",
    )
    words = "gives the share of each estimated total that the respondents reported."
    yield from view.present(layout, words, most=8, among=frame["weight_set"] == view.featured)


SECTION = Section(
    "quantity_response",
    "Quantity response",
    compute,
    tables={"quantity_response": RestsOn()},
    settings=(QuantityResponseOptions | None, None),
    body=body,
    essential=True,
)
