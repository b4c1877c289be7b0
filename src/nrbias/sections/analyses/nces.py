"""The table style `nces`: every category before and after one adjustment, and a summary of each set."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.decision.verdicts import verdict_p_values
from nrbias.bias.statistics import names_with, statistic_named
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.report import cells
from nrbias.report.document import BLANK
from nrbias.report.tables import Layout, RowLabels
from nrbias.report.view import View, shown
from nrbias.sections.analyses import full_tests


def before_and_after(view: View, weight_set: str) -> Layout:
    alpha, statistic = view.test["alpha"], statistic_named(view.statistic)

    def if_significant(test: Any) -> str:
        meaning = f"p < {alpha:g}, without adjustment for multiple tests or missing values, so a verdict may differ."
        return meaning if verdict_p_values(vars(test)) < alpha else ""

    caption, after = "Nonresponse bias before weight adjustment", view.tests_of(weight_set)
    table = full_tests.of_tests(view, view.tests_of(UNADJUSTED), caption, f"{weight_set} before and after")
    table.one_piece = True
    table.add({"Respondents (n)": "n_respondents", "Nonrespondents (n)": "n_nonrespondents"}, cells.count)
    table.add({"Full sample": "estimate_sample", "Respondents": "estimate_adjusted"}, cells.estimate)
    if view.has("respondents") and statistic.gives_shares:
        compared = view.get("respondents").assign(by="", domain="")
        table.add({"Nonrespondents": "estimate_nonrespondents"}, cells.estimate, rows=compared, unmatched=BLANK)
    table.add({"Bias before": "bias"}, cells.difference, star=if_significant)
    table.add({"Relative bias before": "relative_bias"}, cells.percent)
    table.note("Counts are unweighted, and estimates before adjustment are base-weighted.")
    table.note(f"Relative bias divides by the {full_tests.divisor(view)} estimate.")
    if view.has_own_respondents(weight_set):
        table.add({"Respondents after (n)": "n_respondents"}, cells.count, rows=after)
        table.note("This set has respondents of its own, so they are counted again after adjustment.")
    if full_tests.has_own_sample(view, weight_set):
        table.add({"Full sample after": "estimate_sample"}, cells.estimate, rows=after)
        table.note("This set adjusts the full sample too, and the bias after is measured from that.")
    if weight_set != UNADJUSTED:
        table.caption = f"Nonresponse bias before and after weight adjustment: {view.labels.weight_set(weight_set)}"
        table.add({"Respondents after": "estimate_adjusted"}, cells.estimate, rows=after)
        table.add({"Bias after": "bias"}, cells.difference, rows=after, star=if_significant)
        table.add({"Relative bias after": "relative_bias"}, cells.percent, rows=after)
    if SUBSTITUTED in view.sets:
        table.note("Counts and estimates before adjustment leave out substitutes.")
    table.notes = [*table.notes, statistic.count_note]
    return table


def summary(view: View) -> Layout:
    """Summarize each set's bias over the whole sample's printed rows, so that no average reveals a hidden one."""
    frame = pd.DataFrame(_summarized(view, name) for name in view.sets)
    caption = "Summary of nonresponse bias before and after weight adjustment"
    table = view.table(frame, caption, "Summary of bias", RowLabels.plain("Weights", lambda row: row.title))
    table.add({"Estimates": "n_estimates"}, cells.count)
    table.add({"Mean absolute relative bias": "mean", "Median absolute relative bias": "median"}, cells.fine_percent)
    table.add({"Share significant": "significant"}, cells.percent)
    table.add({"Median effect size": "effect_size"}, cells.decimals(3))
    table.note(
        "Over all the whole sample's estimates that are not suppressed, those that a set was fitted on included. "
        "Significance is before adjustment for multiple tests or missing values. A categorical variable's effect size "
        "is √Σ((p − P)²/P), with p the respondents' shares and P the full sample's."
    )
    return table


def _summarized(view: View, weight_set: str) -> dict[str, Any]:
    tests = shown(view.tests_of(weight_set)).query("by == ''")
    relative = tests["relative_bias"].abs().replace(np.inf, np.nan).dropna()
    return {
        "title": "Before adjustment" if weight_set == UNADJUSTED else f"After: {view.labels.weight_set(weight_set)}",
        "n_estimates": len(tests),
        "mean": relative.mean(),
        "median": relative.median(),
        "significant": pd.Series(verdict_p_values(tests) < view.test["alpha"]).mean(),
        "effect_size": _effect_sizes(tests).dropna().median(),
    }


def _effect_sizes(tests: pd.DataFrame) -> pd.Series:
    """Return each categorical variable's effect size √Σ((p − P)²/P). Totals are first turned into shares."""
    levels = tests[(tests["level"] != "") & (tests["estimate_sample"] > 0)]
    levels = levels[levels["statistic"].isin(names_with("adds_up"))]
    sums = levels.groupby("variable")[["estimate_adjusted", "estimate_sample"]].transform("sum")
    is_total = levels["statistic"].isin(names_with("is_total"))
    shares, full_shares = (levels[name] / sums[name].where(is_total, 1) for name in sums)
    return ((shares - full_shares) ** 2 / full_shares).groupby(levels["variable"]).sum() ** 0.5
