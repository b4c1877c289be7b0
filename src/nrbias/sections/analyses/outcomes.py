"""The survey's outcomes under each weight set."""

from functools import partial

import pandas as pd

from nrbias.bias.statistics import names_with, statistic_named
from nrbias.bias.study import UNADJUSTED
from nrbias.report import cells
from nrbias.report.document import BLANK
from nrbias.report.suppression.rests_on import ROW_KEYS, RestsOn
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run

HEADING = "The key outcomes"


def compute(run: Run) -> None:
    if run.test.key_outcomes:
        run.attempt("estimates", run.result.estimates)


def of_whole_sample(frame: pd.DataFrame) -> pd.DataFrame:
    """A table without its rows for domains and for single stages."""
    return frame[(frame.filter(["by", "stage"]) == "").all(axis=1)]


def body(view: View) -> Blocks:
    words = "under each weight set. A change shows what the weights did, and not what bias is left."
    for statistic in _statistics(view):
        layout = _layout(view, statistic, by_domain=False)
        yield from view.present(layout, f"gives the outcomes' {statistic_named(statistic).plural} {words}", most=9)
        words = "in the same way."


def appendix(view: View) -> Blocks:
    yield from (view.tabulate(_layout(view, statistic, by_domain=True)) for statistic in _statistics(view))


def _statistics(view: View) -> list[str]:
    estimated = set(view.get("estimates")["statistic"])
    return [
        name
        for name in dict.fromkeys([view.statistic, *names_with("is_named"), *names_with("is_of_numbers")])
        if name in estimated
    ]


def _layout(view: View, statistic: str, by_domain: bool) -> Layout:
    frame = view.get("estimates")
    frame = frame[(frame["statistic"] == statistic) & ((frame["by"] != "") == by_domain)]
    columns = [Column("Estimate", "estimate", cells.estimate), Column("SE", "se", cells.margin)]
    if view.has("comparisons"):
        changes = view.get("comparisons")
        change = partial(Column, rows=changes[changes["baseline"] == UNADJUSTED], unmatched=BLANK)
        columns += [
            change("Change from base weights", "difference", cells.difference),
            change("SE", "se", cells.margin),
            change("p", "p_value", cells.p_value),
        ]
    lines = frame.groupby(list(ROW_KEYS), sort=False)
    spread = (lines["estimate"].transform("max") - lines["estimate"].transform("min")) / lines["se"].transform("max")
    return Layout(
        frame,
        f"Outcome {statistic_named(statistic).plural} under each weight set{', by domain' if by_domain else ''}",
        "Outcomes",
        view.by_estimate("Outcome"),
        columns,
        keys=["weight_set", "statistic", *ROW_KEYS],
        priority=[spread],
        chosen="on which the weight sets differ most",
    )


SECTION = Section(
    "estimates",
    HEADING,
    compute,
    tables={"estimates": RestsOn("respondents", sums=("estimate",), means={"estimate": "weight_adjusted"})},
    body=body,
    appendix=appendix,
)
