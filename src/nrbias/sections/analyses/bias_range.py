"""The range of bias under stated assumptions about the nonrespondents."""

from typing import Any

import pandas as pd

from nrbias.diagnostics.outcomes.bias_range import bias_range
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View
from nrbias.sample.columns import as_list
from nrbias.sample.sample import Sample
from nrbias.sections.base import Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names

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


def appendix(view: View) -> Blocks:
    arguments = view.arguments["bias_range"]
    columns = [
        Column("Estimate", "estimate", cells.estimate),
        Column("Value under the assumption", "assumed", cells.estimate),
        Column("Bias", "bias", cells.difference),
        Column("SE", "se", lambda row, se, _: cells.margin(row, se, se)),
    ]
    source = view.under(arguments["weight_set"]) if arguments.get("weight_set") else "of weighting classes on the cells"
    within = view.names(as_list(arguments.get("by")), 20)
    note = (
        f"The estimate is that {source}, which takes nonrespondents to be like the respondents who stand for them. "
        f"Each row assumes otherwise, within {f'every cell of {within}' if within else 'the whole sample'}."
    )
    labels = view.by_estimate(
        "Outcome", "Nonrespondents at", lambda row: _ASSUMPTIONS[row.assumption].format(row.value)
    )
    layout = Layout(
        view.get("bias_range"),
        "Range of possible bias",
        "Range of bias",
        labels,
        columns,
        [note],
        precision=lambda row: row.assumed_se,
    )
    words = "gives each outcome's bias under each assumption about the nonrespondents. The data cannot say which holds."
    yield from view.present(layout, words)


SECTION = Section(
    "bias_range",
    HEADING,
    compute,
    tables={"bias_range": RestsOn(keys=("assumption", "value"))},
    settings=(BiasRangeOptions | None, None),
    appendix=appendix,
)
