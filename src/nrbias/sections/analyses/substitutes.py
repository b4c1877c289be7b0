"""Substitutes: the original respondents, then with substitutes, then after adjustment, against the original sample."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.report import cells
from nrbias.report.document import SUPPRESSED
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Column, Layout, RowLabels
from nrbias.report.view import View
from nrbias.sections.analyses import full_tests
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run


def compute(run: Run) -> None:
    """The whole sample's RR4 without and with substitutes, at the stage that has them and over all stages."""
    if not run.sample.with_substitutes:
        return
    rates, keys = run.tables["response_rates"], ["stage", "weighting"]
    stages = [*list(run.sample.stages)[:1], ""]
    rates = rates[(rates["by"] == "") & (rates["rate"] == "RR4") & rates["stage"].isin(stages)]
    official, other = (rates[rates["substitutes"] == flag] for flag in (False, True))
    table = official[[*keys, "estimate", "se", "n_respondents", "n_nonrespondents", "n_unknown"]].merge(
        other[[*keys, "estimate", "se"]], on=keys, suffixes=("", "_with_substitutes")
    )
    facts = run.tables["dispositions"].iloc[0]
    table = table.assign(n_substitutes=facts["n_substitutes"], n_left=facts["n_nonrespondents"] + facts["n_unknown"])
    table["n_left"] -= table["n_substitutes"]
    run.keep("substitutes", table.sort_values("stage", ascending=False, kind="stable", ignore_index=True))


def _without_few(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """The two rates differ by the substitutes, and the second leaves only the cases that were not replaced."""
    frame, few = frame.copy(), tables.is_few(frame["n_substitutes"]) | tables.is_few(frame["n_left"])
    frame.loc[few, ["estimate_with_substitutes", "se_with_substitutes", "n_substitutes", "n_left"]] = np.nan
    return frame


def body(view: View) -> Blocks:
    yield from view.present(
        _rates(view), "gives the response rate without substitutes, which is the official one, and with them."
    )
    words = "holds the original sample against its own respondents, and then against those and the substitutes."
    yield from view.present(_tests(view), words, most=8)


def _rates(view: View) -> Layout:
    def stage_and_weighting(row: Any) -> tuple[str, str]:
        if not view.stages:
            return row.weighting.capitalize(), ""
        return f"Stage “{row.stage}”" if row.stage else "All stages", row.weighting.capitalize()

    columns = [
        Column("Official: without substitutes", "estimate", cells.percent),
        Column("SE", "se", cells.points),
        Column("With substitutes", "estimate_with_substitutes", cells.percent, empty=SUPPRESSED),
        Column("SE", "se_with_substitutes", cells.points, empty=SUPPRESSED),
    ]
    labels, notes = (
        RowLabels(("Rate", ""), stage_and_weighting),
        ["A substitute that responded counts in place of its original."],
    )
    return Layout(
        view.get("substitutes"), "Response rate (RR4) and substitutes", "Substitutes' rates", labels, columns, notes
    )


def _tests(view: View) -> Layout:
    """At the stage that has the substitutes, unless only the overall result has a weight set."""
    candidates = [*list(view.stages.values())[:1], view]
    compared = next((candidate for candidate in candidates if candidate.adjusted), candidates[0])
    titles, note = {UNADJUSTED: "Original respondents", SUBSTITUTED: "With substitutes"}, full_tests.adjustment(view)
    if compared.adjusted:
        adjusted = view.featured if view.featured in compared.adjusted else compared.adjusted[-1]
        titles[adjusted] = "Adjusted"
        note = f"Adjusted: both, {view.under(adjusted)}. {note}"
    tests = compared.primary[compared.primary["by"] == ""]
    columns = [Column("Original sample", "estimate_sample", cells.estimate)]
    for name, title in titles.items():
        column = partial(Column, rows=tests[tests["weight_set"] == name])
        columns += [
            column(title, "estimate_adjusted", cells.estimate, star=full_tests.if_biased),
            column("Bias", "bias", cells.difference),
            column("p", "p_adjusted", cells.p_value),
        ]
    caption = "Respondents and substitutes against the original sample" + (
        f" (stage: {compared.stage})" if compared.stage else ""
    )
    return full_tests.of_tests(
        view, tests[tests["weight_set"] == UNADJUSTED], caption, "Substitutes' bias", columns, [note]
    )


def method(_: View) -> str:
    return (
        "A substitute takes the stratum and PSU of the case that it replaces, and its base weight unless it has one of "
        "its own. The full sample is always the original one."
    )


SECTION = Section(
    "substitutes",
    "Substitutes",
    compute,
    tables={"substitutes": RestsOn("rates", keys=("weighting",), every_stage=True, revise=_without_few)},
    body=body,
    method=method,
)
