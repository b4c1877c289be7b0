"""The bias that each stage of response introduced, and how much of it that stage's weighting removed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from nrbias.bias.decision.terms import Verdict
from nrbias.bias.result import BiasTest
from nrbias.bias.study import SUBSTITUTED
from nrbias.diagnostics.response.stage_bias import stage_bias
from nrbias.report import cells
from nrbias.report.document import BLANK, Paragraph, Picture, supplementary
from nrbias.report.pictures import picture
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Layout, lines_of
from nrbias.report.view import View, shown
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run

_KEYS = ["variable", "level"]
_MOST_PLOTTED = 14


class StageBias(ReportSection):
    heading = "Where the bias came in and went out"
    tables = {"stage_bias": RestsOn(keys=("baseline",))}
    by_stage = True

    def compute(self, run: Run) -> None:
        if isinstance(result := run.result, BiasTest) and (run.stage or result.stages):
            run.attempt(self.name, lambda: stage_bias(result))
        if run.sample.overall and run.sample.overall.start:
            run.arguments[self.name] = {"start": list(run.sample.stages)[run.sample.overall.start]}

    def body(self, view: View) -> Blocks:
        if start := _late_start(view):
            yield Paragraph(
                f"The unit changes at stage “{start}”, and no size says how many such units each sampled case has. So, "
                "but for the response rates, what this report calls the whole sample is those who entered that stage. "
                "Only the earlier stages' own tests show the bias from before it."
            )
        for name in _sets(view)[:1]:
            words = "gives the bias that each stage's nonresponse brought in"
            if name in view.adjusted:
                words += ", and what that stage's weighting left of it."
            else:
                words += ". No weight set adjusts stage by stage."
            yield from view.present(_layout(view, name), words, most=10)
            yield from supplementary([_plot(view, name)])

    def appendix(self, view: View) -> Blocks:
        return (view.tabulate(_layout(view, name)) for name in _sets(view)[1:])


def _late_start(view: View) -> str:
    """The stage at which the overall comparison starts, if that is not the first."""
    return view.arguments.get("stage_bias", {}).get("start", "")


def _sets(view: View) -> list[str]:
    """Return the sets that adjust stage by stage, the featured one first, or else the base weights."""
    stages = list(view.stages.values())
    if not stages or not all(of_stage.has("stage_bias") for of_stage in stages):
        return []
    baseline, *names = stages[0].get("stage_bias")["weight_set"].unique()
    return sorted(names, key=lambda name: (name != view.featured, name != names[-1])) or [baseline]


def _rows(view: View, name: str) -> pd.DataFrame:
    """Return one set's rows at each stage, followed by the overall rows if those cover every stage."""
    views = view.stages if _late_start(view) else view.stages | {"": view}
    rows = pd.concat((part.get("stage_bias").assign(stage=stage) for stage, part in views.items()), ignore_index=True)
    rows = rows[rows["weight_set"] == name]
    size = rows[["standardized_bias_before", "standardized_bias"]].abs().max(axis=1)
    return rows.assign(size=size.groupby([rows[key] for key in _KEYS]).transform("max"))


def _layout(view: View, name: str) -> Layout:
    def if_biased(verdict: str) -> Callable[[Any], str]:
        return lambda row: "Significant, and not negligible." if getattr(row, verdict) == Verdict.BIAS_REMAINS else ""

    rows, is_adjusted = _rows(view, name), name in view.adjusted
    caption = f"{view.labels.weight_set(name)}: bias at each stage"
    if is_adjusted:
        caption += ", before and after its steps"
    table = view.table(lines_of(rows, _KEYS), caption, f"{name} by stage", keys=_KEYS)
    table.precision = lambda row: row.se_before
    for at, (stage, of_stage) in enumerate(rows.groupby("stage", sort=False)):
        before = "with earlier steps only" if at and stage and is_adjusted else "with no steps"
        after = "after its steps" if stage else "with all steps"
        add = partial(table.add, format=cells.difference, rows=of_stage, unmatched=BLANK)
        add({f"{stage or 'Overall'}: bias {before}": "bias_before"}, star=if_biased("verdict_before"))
        add({f"{stage or 'Overall'}: bias {after}": "bias"}, star=if_biased("verdict"), when=is_adjusted)
    table.note(
        "A stage's bias is its respondents' estimate less that of all who entered it, with the weights that the "
        "earlier stages gave them. A blank is for a variable that was not yet known."
    )
    if is_adjusted:
        table.note("“Before weighting” in the summary means with no steps at any stage, so it can differ from these.")
    if not _late_start(view):
        table.note(
            "The overall bias is of the last respondents against the first sample. It is not the stages' sum where "
            "the unit changes, cases prove ineligible, or a step comes after all stages."
        )
    if (rows["baseline"] == SUBSTITUTED).any():
        table.note("Every column counts the substitutes that responded, which the base weights leave out.")
    table.prefer("with the largest biases at any stage", rows["size"])
    return table


def _plot(view: View, name: str) -> Picture | None:
    all_rows = _rows(view, name)
    rows = shown(all_rows).dropna(subset="standardized_bias")
    lines = rows.drop_duplicates(_KEYS).nlargest(_MOST_PLOTTED, "size").sort_index()[_KEYS]
    if lines.empty:
        return None
    alt = "A panel for each stage, with a line from the bias that came in to what was left, as in the table before it."
    arguments = lines.merge(rows), list(all_rows["stage"].unique()), view.labels, name in view.adjusted
    return picture(f"{view.labels.weight_set(name)}: bias stage by stage", alt, "stages.bias_by_stage", *arguments)
