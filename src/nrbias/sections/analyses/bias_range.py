"""The range of bias under stated assumptions about the nonrespondents."""

from typing import Any

import pandas as pd

from nrbias.diagnostics.outcomes.bias_range import bias_range
from nrbias.errors import listing
from nrbias.report.cells import POINTS, difference, estimate, margin
from nrbias.report.document import Cell, Heading, Paragraph
from nrbias.report.prose import distance
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View, shown
from nrbias.sample.columns import as_list
from nrbias.sample.sample import Sample
from nrbias.sections.base import Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names
from nrbias.tables import each

HEADING = "Sensitivity to the nonrespondents"
_ASSUMPTIONS = {
    "multiple": "{:g} × the respondents' mean",
    "percentile": "respondents' percentile {:g}",
    "proportion": "{:.0%} of them",
}


class BiasRangeOptions(Diagnostic):
    outcomes: Names | None = None
    by: Names | None = None
    weight_set: str | None = None
    multiples: list[float] | None = None
    percentiles: list[float] | None = None


def compute(run: Run) -> None:
    """It starts from the set that the report follows. An empty name starts from weighting classes on `by`."""

    def from_set(sample: Sample, weight_set: str, **arguments: Any) -> pd.DataFrame:
        return bias_range(run.result if weight_set else sample, weight_set=weight_set or None, **arguments)

    names, start = run.test.outcomes, run.featured
    run.compute("bias_range", from_set, bool(names), outcomes=names, weight_set=start)


def body(view: View) -> Blocks:
    opening = " shows how biased each outcome would be if nonrespondents differed from those who stand for them."
    caveat = " The data cannot say which of these assumptions holds."
    yield Paragraph([view.ref("Range of bias"), opening, _example(view), caveat])


def _example(view: View) -> str:
    """The assumption nearest to no difference, for the outcome that it moves by most standard errors."""
    rows = shown(view.get("bias_range"))
    rows = rows[(rows["assumption"] == "multiple") & (rows["value"] != 1) & (rows["assumed_se"] > 0)]
    if rows.empty:
        return ""
    rows = rows.assign(far=(rows["value"] - 1).abs().round(9), size=-(rows["bias"] / rows["assumed_se"]).abs())
    row = each(rows.sort_values(["far", "size"], kind="stable").head(1))[0]
    return (
        f" Were their mean {row.far:.0%} {'higher' if row.value > 1 else 'lower'}, the estimate of "
        f"{view.labels.title(row)} would be {distance(row, abs(row.bias), row.assumed_se)} too "
        f"{'high' if row.bias > 0 else 'low'}."
    )


def appendix(view: View) -> Blocks:
    def cells(row: Any) -> list[Cell]:
        return [
            estimate(row, row.estimate, row.assumed_se),
            estimate(row, row.assumed, row.assumed_se),
            difference(row, row.bias, row.assumed_se),
            margin(row, row.se, row.se),
        ]

    yield Heading("Range of possible bias", 2)
    yield Paragraph(
        [view.ref("Range of bias"), " gives each outcome's bias under each assumption about the nonrespondents."]
    )
    rows = view.rows_by_estimate(
        view.get("bias_range"), lambda row: _ASSUMPTIONS[row.assumption].format(row.value), cells
    )
    start = view.arguments["bias_range"].get("weight_set")
    source = (
        f"is that under “{view.labels.weight_set(start)}”" if start else "is that of weighting classes on the cells"
    )
    notes = [
        f"The estimate {source}, which takes nonrespondents to be like the respondents who stand for them. Each row "
        f"assumes otherwise, in every cell. {POINTS}"
    ]
    headers = ["Estimate", "Value under the assumption", "Bias", "SE"]
    yield view.table("Range of possible bias", "Range of bias", ("Outcome", "Nonrespondents at"), headers, rows, notes)


def method(view: View) -> str:
    cells = listing(map(view.labels.name, as_list(view.arguments["bias_range"].get("by"))))
    return f"The range of bias was computed within {f'cells of {cells}' if cells else 'the whole sample'}."


SECTION = Section(
    "bias_range",
    HEADING,
    compute,
    tables={"bias_range": RestsOn(keys=("assumption", "value"))},
    settings=(BiasRangeOptions | None, None),
    body=body,
    appendix=appendix,
    method=method,
)
