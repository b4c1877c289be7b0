"""Substitutes: the original respondents, then with substitutes, then after adjustment, against the original sample."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.report.cells import POINTS, difference, estimate, points
from nrbias.report.document import SUPPRESSED, Cell, Paragraph, Ref, Table, p_value, share
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import LONG, View, beside, largest
from nrbias.sections.analyses import full_tests
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run
from nrbias.tables import each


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


def brief(view: View) -> str:
    rates = view.get("substitutes")
    row = each(rates[rates["weighting"] == "weighted"])[0]
    if np.isnan(row.estimate_with_substitutes):
        return ""
    where = f" at stage “{row.stage}”" if row.stage else ""
    return (
        f"With {row.n_substitutes:,.0f} substitutes, the weighted rate{where} rises from {text.percent(row.estimate)} "
        f"to {text.percent(row.estimate_with_substitutes)}. The official rate leaves them out."
    )


def body(view: View) -> Blocks:
    own, adjusted = _comparison(view)
    rates, tests = _rates(view), _tests(view, own, adjusted)
    yield Paragraph(
        [
            Ref(rates),
            " gives the response rate without substitutes, which is the official one, and with them. ",
            Ref(tests),
            " holds the original sample against its own respondents, then against those and the substitutes",
            f", and then against both under the weights “{view.labels.weight_set(adjusted)}”." if adjusted else ".",
        ]
    )
    yield from (rates, tests)


def _comparison(view: View) -> tuple[View, str]:
    """The stage that has the substitutes, unless only the overall result has a weight set; and the set to show."""
    candidates = [*list(view.stages.values())[:1], view]
    for own in candidates:
        if names := [name for name in own.sets if name not in (UNADJUSTED, SUBSTITUTED)]:
            return own, view.best if view.best and view.best in names else names[-1]
    return candidates[0], ""


def _rates(view: View) -> Table:
    def cells(row: Any) -> list[Cell]:
        other = [share(row.estimate_with_substitutes), points(row.se_with_substitutes)]
        is_withheld = np.isnan(row.estimate_with_substitutes)
        return [share(row.estimate), points(row.se), *([SUPPRESSED] * 2 if is_withheld else other)]

    def stub(row: Any) -> tuple[str, str]:
        if not view.stages:
            return row.weighting.capitalize(), ""
        return f"Stage “{row.stage}”" if row.stage else "All stages", row.weighting.capitalize()

    headers = ["Official: without substitutes", "SE", "With substitutes", "SE"]
    notes = ["A substitute that responded counts in place of its original. Standard errors are in percentage points."]
    rows = view.rows(view.get("substitutes"), cells, stub)
    return view.table("Response rate (RR4) and substitutes", "Substitutes' rates", ("Rate", ""), headers, rows, notes)


def _tests(view: View, own: View, adjusted: str) -> Table:
    tests = own.primary[own.primary["by"] == ""]
    every = tests[tests["weight_set"] == UNADJUSTED]
    lines = largest(every, every["standardized_bias"].abs(), LONG)
    found, titles = beside(lines, tests, "weight_set"), {UNADJUSTED: "Original respondents"}
    titles |= {SUBSTITUTED: "With substitutes"} | ({adjusted: "Adjusted"} if adjusted else {})

    def figures(test: Any, precision: float) -> list[Cell]:
        if test.hidden:
            return [SUPPRESSED] * 3
        return [
            estimate(test, test.estimate_adjusted, precision, mark="*" if test.verdict == Verdict.BIAS_REMAINS else ""),
            difference(test, test.bias, precision),
            p_value(test.p_adjusted),
        ]

    def cells(row: Any) -> list[Cell]:
        precision = row.se or row.se_sample
        others = [cell for name in titles for cell in figures(found[name][row.Index], precision)]
        return [estimate(row, row.estimate_sample, precision), *others]

    headers = ["Original sample", *(header for title in titles.values() for header in (title, "Bias", "p"))]
    notes = [f"{POINTS} {ADJUSTMENT_NAMES[view.test['adjust']]} adjustment of p. * Bias remains."]
    caption = "Respondents and substitutes against the original sample"
    if own.stage:
        caption += f" (stage: {own.stage})"
    rows = own.rows(lines, cells, left_out=len(every) - len(lines))
    return own.table(caption, "Substitutes' bias", full_tests.STUB, headers, rows, notes)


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
    brief=brief,
    body=body,
    method=method,
)
