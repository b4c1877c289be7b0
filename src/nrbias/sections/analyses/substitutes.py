"""Substitutes: the original respondents, then with substitutes, then after adjustment, against the original sample."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.report import cells
from nrbias.report.document import SUPPRESSED
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Layout, RowLabels
from nrbias.report.view import View
from nrbias.sections.analyses import full_tests
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run


def _without_few(frame: pd.DataFrame, tables: SuppressedTables) -> pd.DataFrame:
    """Blank the rate with substitutes if it would reveal a small count of substitutes or of unreplaced cases."""
    frame, few = frame.copy(), tables.is_few(frame["n_substitutes"]) | tables.is_few(frame["n_left"])
    frame.loc[few, ["estimate_with_substitutes", "se_with_substitutes", "n_substitutes", "n_left"]] = np.nan
    return frame


class Substitutes(ReportSection):
    heading = "Substitutes"
    tables = {"substitutes": RestsOn("rates", keys=("weighting",), every_stage=True, revise=_without_few)}

    def compute(self, run: Run) -> None:
        """Tabulate the whole sample's RR4 without and with substitutes, at the first stage and overall."""
        if not run.sample.with_substitutes:
            return
        rates, keys = run.tables["response_rates"], ["stage", "weighting"]
        stages = [*list(run.sample.stages)[:1], ""]
        rates = rates[(rates["by"] == "") & (rates["rate"] == "RR4") & rates["stage"].isin(stages)]
        official, substituted = (rates[rates["substitutes"] == flag] for flag in (False, True))
        table = official[[*keys, "estimate", "se", "n_respondents", "n_nonrespondents", "n_unknown"]].merge(
            substituted[[*keys, "estimate", "se"]], on=keys, suffixes=("", "_with_substitutes")
        )
        first_stage = run.tables["dispositions"].iloc[0]
        table["n_substitutes"] = first_stage["n_substitutes"]
        table["n_left"] = first_stage["n_nonrespondents"] + first_stage["n_unknown"] - first_stage["n_substitutes"]
        run.keep("substitutes", table.sort_values("stage", ascending=False, kind="stable", ignore_index=True))

    def body(self, view: View) -> Blocks:
        def stage_and_weighting(row: Any) -> tuple[str, str]:
            if not view.stages:
                return row.weighting.capitalize(), ""
            return f"Stage “{row.stage}”" if row.stage else "All stages", row.weighting.capitalize()

        labels = RowLabels(("Rate", ""), stage_and_weighting)
        table = view.table(view.get(self.name), "Response rate (RR4) and substitutes", "Substitutes' rates", labels)
        table.add_rate("Official: without substitutes")
        table.add_rate("With substitutes", "estimate_with_substitutes", "se_with_substitutes", empty=SUPPRESSED)
        table.note("A substitute that responded counts in place of its original.")
        words = "gives the response rate without substitutes, which is the official one, and with them."
        yield from view.present(table, words)
        words = "holds the original sample against its own respondents, and then against those and the substitutes."
        yield from view.present(_tests(view), words, most=8)

    def method(self, view: View) -> str:
        return (
            "A substitute takes the stratum and PSU of the case that it replaces, and its base weight unless it has "
            "one of its own. The full sample is always the original one."
        )


def _tests(view: View) -> Layout:
    """Lay out the bias tests at the substitutes' stage, or overall if only that has an adjusted weight set."""
    candidates = [*list(view.stages.values())[:1], view]
    compared = next((candidate for candidate in candidates if candidate.adjusted), candidates[0])
    tests = compared.primary[compared.primary["by"] == ""]
    caption = "Respondents and substitutes against the original sample"
    if compared.stage:
        caption += f" (stage: {compared.stage})"
    table = full_tests.of_tests(view, tests[tests["weight_set"] == UNADJUSTED], caption, "Substitutes' bias")
    table.add({"Original sample": "estimate_sample"}, cells.estimate)
    titles = {UNADJUSTED: "Original respondents", SUBSTITUTED: "With substitutes"}
    if compared.adjusted:
        adjusted = view.featured if view.featured in compared.adjusted else compared.adjusted[-1]
        titles[adjusted] = "Adjusted"
        table.note(f"Adjusted: both, {view.under(adjusted)}.")
    for name, title in titles.items():
        rows = tests[tests["weight_set"] == name]
        table.add({title: "estimate_adjusted"}, cells.estimate, rows=rows, star=full_tests.if_biased)
        table.add_usual("bias", "p_adjusted", rows=rows)
    table.note(full_tests.adjustment(view))
    return table
