"""The table style `nces`: every category before and after one adjustment, and a summary of each set."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.decision.verdicts import verdict_p_values
from nrbias.bias.statistics import names_with, statistic_named
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.report import cells
from nrbias.report.document import BLANK
from nrbias.report.tables import Column, Layout, RowLabels
from nrbias.report.view import View, shown
from nrbias.sections.analyses import full_tests


def before_and_after(view: View, weight_set: str) -> Layout:
    before, after = (view.primary[view.primary["weight_set"] == name] for name in (UNADJUSTED, weight_set))
    alpha, statistic, is_adjusted = view.test["alpha"], statistic_named(view.statistic), weight_set != UNADJUSTED
    has_own_respondents, has_own_sample = (
        view.has_own_respondents(weight_set),
        full_tests.has_own_sample(view, weight_set),
    )

    def if_significant(test: Any) -> str:
        meaning = f"p < {alpha:g}, without adjustment for multiple tests or missing values, so a verdict may differ."
        return meaning if verdict_p_values(vars(test)) < alpha else ""

    columns = [
        Column("Respondents (n)", "n_respondents", cells.count),
        Column("Nonrespondents (n)", "n_nonrespondents", cells.count),
        Column("Full sample", "estimate_sample", cells.estimate),
        Column("Respondents", "estimate_adjusted", cells.estimate),
    ]
    if view.has("respondents") and statistic.gives_shares:
        compared = view.get("respondents").assign(by="", domain="")
        columns.append(
            Column("Nonrespondents", "estimate_nonrespondents", cells.estimate, rows=compared, unmatched=BLANK)
        )
    columns += [
        Column("Bias before", "bias", cells.difference, star=if_significant),
        Column("Relative bias before", "relative_bias", cells.percent),
        Column("Respondents after (n)", "n_respondents", cells.count, rows=after, when=has_own_respondents),
        Column("Full sample after", "estimate_sample", cells.estimate, rows=after, when=has_own_sample),
        Column("Respondents after", "estimate_adjusted", cells.estimate, rows=after, when=is_adjusted),
        Column("Bias after", "bias", cells.difference, rows=after, star=if_significant, when=is_adjusted),
        Column("Relative bias after", "relative_bias", cells.percent, rows=after, when=is_adjusted),
    ]
    notes = [f"Counts are unweighted, and estimates before adjustment are base-weighted. {_relative(view)}"]
    if has_own_respondents:
        notes.append("This set has respondents of its own, so they are counted again after adjustment.")
    if has_own_sample:
        notes.append("This set adjusts the full sample too, and the bias after is measured from that.")
    if SUBSTITUTED in view.sets:
        notes.append("Counts and estimates before adjustment leave out substitutes.")
    caption = "Nonresponse bias before weight adjustment"
    if is_adjusted:
        caption = f"Nonresponse bias before and after weight adjustment: {view.labels.weight_set(weight_set)}"
    notes = [" ".join(notes), statistic.count_note]
    return replace(
        full_tests.of_tests(view, before, caption, f"{weight_set} before and after", columns, notes), one_piece=True
    )


def summary(view: View) -> Layout:
    """Over the whole sample's printed rows, so that no average gives a suppressed one away."""
    tests = shown(view.primary[view.primary["by"] == ""])
    frame = pd.DataFrame(
        _summarized(name, tests[tests["weight_set"] == name], view.test["alpha"]) for name in view.sets
    )
    columns = [
        Column("Estimates", "n_estimates", cells.count),
        Column("Mean absolute relative bias", "mean", cells.fine_percent),
        Column("Median absolute relative bias", "median", cells.fine_percent),
        Column("Share significant", "significant", cells.percent),
        Column("Median effect size", "effect_size", cells.decimals(3)),
    ]
    labels = RowLabels.plain(
        "Weights", lambda row: "Before adjustment" if row.weight_set == UNADJUSTED else f"After: {view.set_title(row)}"
    )
    note = (
        "Over all the whole sample's estimates that are not suppressed, those that a set was fitted on included. "
        "Significance is before adjustment for multiple tests or missing values. A categorical variable's effect size "
        "is √Σ((p − P)²/P), with p the respondents' shares and P the full sample's."
    )
    caption = "Summary of nonresponse bias before and after weight adjustment"
    return Layout(frame, caption, "Summary of bias", labels, columns, [note])


def _summarized(weight_set: str, tests: pd.DataFrame, alpha: float) -> dict[str, Any]:
    relative = tests["relative_bias"].abs().replace(np.inf, np.nan)
    return {
        "weight_set": weight_set,
        "n_estimates": len(tests),
        "mean": relative.mean(),
        "median": _median(relative),
        "significant": pd.Series(verdict_p_values(tests) < alpha).mean(),
        "effect_size": _median(_effect_sizes(tests)),
    }


def _effect_sizes(tests: pd.DataFrame) -> pd.Series:
    """Totals are turned into shares of their variable."""
    levels = tests[
        (tests["level"] != "") & tests["statistic"].isin(names_with("adds_up")) & (tests["estimate_sample"] > 0)
    ]
    sums = levels.groupby("variable")[["estimate_adjusted", "estimate_sample"]].transform("sum")
    shares, whole = (
        levels[name] / sums[name].where(levels["statistic"].isin(names_with("is_total")), 1) for name in sums
    )
    return ((shares - whole) ** 2 / whole).groupby(levels["variable"]).sum() ** 0.5


def _median(values: pd.Series) -> float:
    return values.median() if values.notna().any() else np.nan


def _relative(view: View) -> str:
    divisor = "full-sample" if view.test["relative_to"] == "sample" else "adjusted"
    return f"Relative bias divides by the {divisor} estimate."
