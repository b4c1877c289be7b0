"""Level of effort: how the estimates moved as the fieldwork went on."""

import pandas as pd

from nrbias.diagnostics.response.effort import effort_waves, level_of_effort
from nrbias.errors import listing
from nrbias.record.overlaps import Classification
from nrbias.record.record import Record
from nrbias.report import cells
from nrbias.report.document import Paragraph, Picture, Ref, supplementary
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View, shown
from nrbias.sections.base import Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names
from nrbias.tables import each

_MOST_PANELS = 3


_EFFORT = "(level of effort)"


class LevelOfEffortOptions(Diagnostic):
    by: str
    variables: Names | None = None


def compute(run: Run) -> dict[str, Classification]:
    run.compute("level_of_effort", level_of_effort, False, variables=run.test.outcomes or run.test.auxiliary)
    if not (arguments := run.arguments.get("level_of_effort")):
        return {}
    arguments["by"] = run.sample.data.find(arguments["by"])
    wave, labels = effort_waves(run.sample, arguments["by"])
    return {_EFFORT: Classification.of_unions(wave, {label: range(at + 1) for at, label in enumerate(labels)})}


def _groups(frame: pd.DataFrame, _: Record) -> list[pd.DataFrame]:
    return [frame.assign(by=_EFFORT, domain=frame["through"])]


def body(view: View) -> Blocks:
    by = view.arguments["level_of_effort"]["by"]
    table, plot = view.tabulate(_cumulative(view, by)), _plot(view, by)
    words = (
        " follows the base-weighted estimates as the respondents came in. A trend suggests, but does not prove, that "
        "the nonrespondents lie further along it."
    )
    yield Paragraph([Ref(plot), words, " The tests are in ", Ref(table), "."] if plot else [Ref(table), words])
    yield plot
    yield from supplementary([table])


def _cumulative(view: View, by: str) -> Layout:
    columns = [
        Column("Response rate", "response_rate", cells.percent),
        Column("Estimate", "estimate", cells.estimate),
        Column("SE", "se", cells.margin),
        Column("Difference from final", "difference", cells.difference),
        Column("p", "p_value", cells.p_value),
        Column("Later respondents", "estimate_later", cells.estimate),
        Column("Later less earlier", "late_less_early", cells.difference),
        Column("SE", "late_less_early_se", cells.margin),
        Column("p", "late_less_early_p_value", cells.p_value),
    ]
    labels = view.by_estimate("Variable", "Effort", lambda row: f"up to {view.labels.level(by, row.through)}")
    caption, note = (
        f"Cumulative estimates by {view.labels.name(by)}",
        "Base-weighted. Each estimate is tested against the final one, and against that of the later respondents.",
    )
    return Layout(view.get("level_of_effort"), caption, "Level of effort", labels, columns, [note])


def _plot(view: View, by: str) -> Picture | None:
    """A panel for each of the variables whose first estimate is the most standard errors from its last."""
    frame = shown(view.get("level_of_effort"))
    first = frame.drop_duplicates(["variable", "level"]).dropna(subset="p_value")
    first = first.assign(size=(first["difference"] / first["difference_se"]).abs().round(9))
    first = first[::-1].sort_values(
        "size", ascending=False, kind="stable"
    )  # of two levels, the second is usually 'yes'
    chosen = first.drop_duplicates("variable").head(_MOST_PANELS).sort_index()
    panels = [frame.merge(chosen.loc[[at], ["variable", "level"]]) for at in chosen.index]
    if not panels:
        return None
    ends = []
    for panel in panels:
        start, end = (cells.estimate(row, row.estimate, row.se).text for row in each(panel.iloc[[0, -1]]))
        ends.append(f"{view.labels.title(panel.iloc[0])}: from {start} to {end}")
    alt = f"Line plots of cumulative estimates by {view.labels.name(by)}. {listing(ends, separator='; ')}."
    caption = "Cumulative estimates with 95% intervals; the dashed line is the last one"
    return view.picture(caption, alt, "response.effort_plot", panels, view.labels, by)


SECTION = Section(
    "level_of_effort",
    "Level of effort",
    compute,
    tables={"level_of_effort": RestsOn(groups=_groups, keys=("through",))},
    settings=(LevelOfEffortOptions | None, None),
    body=body,
)
