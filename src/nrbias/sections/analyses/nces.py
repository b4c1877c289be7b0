"""The table style `nces`: every category before and after one adjustment, and a summary of each set."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.decision.verdicts import verdict_p_values
from nrbias.bias.statistics import names_with, statistic_named
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.report.cells import POINTS, difference, estimate
from nrbias.report.document import BLANK, SUPPRESSED, Cell, Row, Table, amount, count, share
from nrbias.report.view import View, beside, shown
from nrbias.sections.analyses.full_tests import STUB, has_own_sample


def before_and_after(view: View, weight_set: str, lines: pd.DataFrame, left_out: int = 0) -> Table:
    """`lines` are rows of the tests under the base weights."""
    after = beside(lines, view.primary, "weight_set")[weight_set]
    counts_after = view.has_own_respondents(weight_set)
    has_own = has_own_sample(lines, after)
    others: dict[Any, Any] = {}
    if view.has("respondents") and statistic_named(view.statistic).gives_shares:
        others = beside(lines, view.get("respondents").assign(by="", domain="", side=0), "side")[0]

    def test(row: Any, precision: float) -> list[Cell]:
        if row.hidden:
            return [SUPPRESSED] * 2
        mark = "*" if verdict_p_values(vars(row)) < view.test["alpha"] else ""
        return [difference(row, row.bias, precision, mark), share(row.relative_bias)]

    def cells(row: Any) -> list[Cell]:
        precision, adjusted = row.se or row.se_sample, after[row.Index]
        own = [count(row.n_respondents), count(row.n_nonrespondents)]
        own += [estimate(row, value, precision) for value in (row.estimate_sample, row.estimate_adjusted)]
        if others:
            other = others[row.Index]
            absent = BLANK if row.by else SUPPRESSED
            own.append(absent if other.hidden else estimate(row, other.estimate_nonrespondents, precision))
        own += test(row, precision)
        if counts_after:
            own.append(SUPPRESSED if adjusted.hidden else count(adjusted.n_respondents))
        if has_own:
            own.append(SUPPRESSED if adjusted.hidden else estimate(row, adjusted.estimate_sample, precision))
        if weight_set != UNADJUSTED:
            own.append(SUPPRESSED if adjusted.hidden else estimate(row, adjusted.estimate_adjusted, precision))
            own += test(adjusted, precision)
        return own

    headers = ["Respondents (n)", "Nonrespondents (n)", "Full sample", "Respondents"]
    headers += ["Nonrespondents"] if others else []
    headers += ["Bias before", "Relative bias before"]
    headers += ["Respondents after (n)"] if counts_after else []
    headers += ["Full sample after"] if has_own else []
    caption = "Nonresponse bias before weight adjustment"
    if weight_set != UNADJUSTED:
        headers += ["Respondents after", "Bias after", "Relative bias after"]
        caption = f"Nonresponse bias before and after weight adjustment: {view.labels.weight_set(weight_set)}"
    notes = [
        f"Counts are unweighted, and estimates before adjustment are base-weighted. {POINTS} {_relative(view)} "
        f"* p < {view.test['alpha']:g}, without adjustment for multiple tests, so a verdict may differ."
    ]
    if counts_after:
        notes.append("This set has respondents of its own, so they are counted again after adjustment.")
    if has_own:
        notes.append("This set adjusts the full sample too, and the bias after is measured from that.")
    if SUBSTITUTED in view.sets:
        notes.append("Counts and estimates before adjustment leave out substitutes.")
    if count_note := statistic_named(view.statistic).count_note:
        notes.append(count_note)
    rows = view.rows(lines, cells, None, left_out)
    table = view.table(caption, f"{weight_set} before and after", STUB, headers, rows, notes)
    table.one_piece = True
    return table


def summary(view: View) -> Table:
    """Over the whole sample's printed rows, so that no average gives a suppressed one away."""
    tests, rows = shown(view.primary), []
    for name in view.sets:
        own = tests[(tests["weight_set"] == name) & (tests["by"] == "")]
        relative = own["relative_bias"].abs().replace(np.inf, np.nan)
        cells = [count(len(own)), share(relative.mean(), 2), share(_median(relative), 2)]
        cells += [
            share(pd.Series(verdict_p_values(own) < view.test["alpha"]).mean()),
            amount(_median(_effect_sizes(own)), 3),
        ]
        title = "Before adjustment" if name == UNADJUSTED else f"After: {view.labels.weight_set(name)}"
        rows.append(Row(title, "", cells))
    headers = ["Estimates", "Mean absolute relative bias", "Median absolute relative bias"]
    headers += ["Share significant", "Median effect size"]
    notes = [
        "Over all printed estimates of the whole sample, those that a set was fitted on included. Significance is "
        f"before adjustment for multiple tests. {_relative(view)} A categorical variable's effect size is "
        "√Σ((p − P)²/P), with p the respondents' shares and P the full sample's."
    ]
    caption = "Summary of nonresponse bias before and after weight adjustment"
    return view.table(caption, "Summary of bias", ("Weights", ""), headers, rows, notes)


def _effect_sizes(tests: pd.DataFrame) -> pd.Series:
    """Totals are turned into shares of their variable."""
    levels = tests[
        (tests["level"] != "") & tests["statistic"].isin(names_with("adds_up")) & (tests["estimate_sample"] > 0)
    ]
    sums = levels.groupby("variable")[["estimate_adjusted", "estimate_sample"]].transform("sum")
    own, whole = (levels[name] / sums[name].where(levels["statistic"].isin(names_with("is_total")), 1) for name in sums)
    return ((own - whole) ** 2 / whole).groupby(levels["variable"]).sum() ** 0.5


def _median(values: pd.Series) -> float:
    return values.median() if values.notna().any() else np.nan


def _relative(view: View) -> str:
    divisor = "full-sample" if view.test["relative_to"] == "sample" else "adjusted"
    return f"Relative bias divides by the {divisor} estimate."
