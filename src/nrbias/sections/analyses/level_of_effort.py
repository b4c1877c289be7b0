"""Level of effort: how the estimates moved as the fieldwork went on."""

from typing import Any

import pandas as pd

from nrbias.bias.study import UNADJUSTED
from nrbias.diagnostics.response.effort import effort_waves, level_of_effort
from nrbias.errors import listing
from nrbias.record.overlaps import Classification
from nrbias.record.record import Record
from nrbias.report.cells import POINTS, difference, estimate, margin
from nrbias.report.document import Cell, Heading, Paragraph, p_value, share
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View, shown
from nrbias.sections.analyses.evidence import featured_rows
from nrbias.sections.base import Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names

_MOST_PANELS = 3
_EFFORT = "(level of effort)"


class Settings(Diagnostic):
    by: str
    variables: Names | None = None


def compute(run: Run) -> dict[str, Classification]:
    run.compute("level_of_effort", level_of_effort, False, variables=run.test.outcomes or run.test.variables)
    if not (arguments := run.arguments.get("level_of_effort")):
        return {}
    arguments["by"] = run.sample.data.find(arguments["by"])
    wave, labels = effort_waves(run.sample, arguments["by"])
    return {_EFFORT: Classification.of_unions(wave, {label: range(at + 1) for at, label in enumerate(labels)})}


def _groups(frame: pd.DataFrame, _: Record) -> list[pd.DataFrame]:
    return [frame.assign(by=_EFFORT, domain=frame["through"])]


def _shifts(view: View) -> pd.DataFrame:
    """Each estimate's first point that is shown, the most significant first, with Bonferroni's `is_significant`."""
    first = shown(view.get("level_of_effort")).drop_duplicates(["variable", "level"]).dropna(subset="p_value")
    first = first.assign(is_significant=first["p_value"] * len(first) < view.test["alpha"])
    size = (first["difference"] / first["difference_se"]).abs().round(9)
    return first.assign(size=size)[::-1].sort_values("size", ascending=False, kind="stable")


def _finding(view: View, most: int = 5) -> str:
    shifts = _shifts(view)
    moved = shifts[shifts["is_significant"]]
    if shifts.empty:
        return ""
    if moved.empty:
        return "No estimate shifted significantly as the later respondents came in."
    sentence = f"As later respondents came in, estimates shifted for {view.names(moved['variable'].unique(), most)}"
    if view.featured == UNADJUSTED or not view.has("evidence"):
        return f"{sentence}, so the nonrespondents may differ too."
    weighted = moved.merge(shown(featured_rows(view))[["variable", "level", "change"]])
    if len(against := weighted.loc[weighted["change"] * weighted["difference"] > 0, "variable"].unique()):
        return f"{sentence}; the weighting moves {view.names(against, most)} the other way."
    if len(weighted) == len(moved) and weighted["change"].all():
        return f"{sentence}; the weighting moves them the same way."
    return f"{sentence}, so the nonrespondents may differ too."


def brief(view: View) -> str:
    return _finding(view, 2)


def summary(view: View) -> Blocks:
    if finding := _finding(view):
        yield Paragraph(finding, "Level of effort.")


def body(view: View) -> Blocks:
    by = view.arguments["level_of_effort"]["by"]
    opening = f" follows the base-weighted estimates as the respondents came in, by {view.labels.name(by)}. "
    caveat = " A trend suggests, but does not prove, that the nonrespondents lie further along it."
    yield Paragraph([view.ref("Level of effort"), opening, _finding(view), caveat])
    yield from _plot(view, by)


def appendix(view: View) -> Blocks:
    frame, by = view.get("level_of_effort"), view.arguments["level_of_effort"]["by"]

    def cells(row: Any) -> list[Cell]:
        return [
            share(row.response_rate),
            estimate(row, row.estimate, row.se),
            margin(row, row.se, row.se),
            difference(row, row.difference, row.se),
            p_value(row.p_value),
        ]

    yield Heading("Estimates by level of effort", 2)
    yield Paragraph([view.ref("Level of effort"), " tests each cumulative estimate against the final one."])
    rows = view.rows_by_estimate(frame, lambda row: f"up to {view.labels.level(by, row.through)}", cells)
    notes = [f"Base-weighted. {POINTS}"]
    headers = ["Response rate", "Estimate", "SE", "Difference from final", "p"]
    caption = f"Cumulative estimates by {view.labels.name(by)}"
    yield view.table(caption, "Level of effort", ("Variable", "Effort"), headers, rows, notes)


def _plot(view: View, by: str) -> Blocks:
    """A panel for each of the variables that shifted most."""
    frame, chosen = shown(view.get("level_of_effort")), _shifts(view).drop_duplicates("variable").head(_MOST_PANELS)
    panels = [frame.merge(chosen.loc[[at], ["variable", "level"]]) for at in chosen.sort_index().index]
    if not panels:
        return
    ends = []
    for own in panels:
        first, last = (estimate(row, row.estimate, row.se).text for row in own.iloc[[0, -1]].itertuples())
        ends.append(f"{view.labels.title(own.iloc[0])} goes from {first} to {last}")
    alt = f"Line plots of cumulative estimates by {view.labels.name(by)}. {listing(ends, separator='; ')}."
    caption = "Cumulative estimates with 95% intervals; the dashed line is the last one"
    yield view.picture(caption, alt, "response.effort_plot", panels, view.labels, by)


def method(view: View) -> str:
    by = view.labels.name(view.arguments["level_of_effort"]["by"])
    return f"Estimates were accumulated over {by}, and each was tested against the final one."


SECTION = Section(
    "level_of_effort",
    "Level of effort",
    compute,
    tables={"level_of_effort": RestsOn(groups=_groups, keys=("through",))},
    settings=(Settings | None, None),
    brief=brief,
    summary=summary,
    body=body,
    appendix=appendix,
    method=method,
)
