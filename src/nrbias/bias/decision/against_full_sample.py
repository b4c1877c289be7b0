"""Draws the conclusion of a comparison with the full sample, from its tables alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nrbias.bias.decision import sentences
from nrbias.bias.decision.choice import with_choice
from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.findings import ESTIMATE_KEYS, Rows, conclude_set, largest_rows, tested_variables
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import SHOWS_BIAS, Reason, Verdict
from nrbias.bias.decision.verdicts import first_reason
from nrbias.bias.joint import ALL
from nrbias.bias.statistics.distribution import DISTRIBUTION
from nrbias.notes import Note


def conclude(
    table: pd.DataFrame,
    ranking: Ranking,
    fitted_on: Mapping[str, Sequence[str]],
    *,
    tolerance: Note,
    alpha: float,
    min_cases: int,
    joint_tests: pd.DataFrame | None = None,
    left_out: pd.DataFrame | None = None,
    constant: Sequence[str] = (),
    with_trees: Sequence[str] = (),
    open_distributions: Mapping[str, Sequence[str]] | None = None,
) -> Conclusion:
    """The conclusion on every weight set in `table`, and the choice between them.

    Parameters
    ----------
    left_out
        The table of `leave_one_out`, where no variable is held out from every set.
    constant, with_trees
        The variables that have one value, and the sets that grow a tree.
    open_distributions
        For each set, the variables whose test of the whole distribution is inconclusive.
    """
    joint = {}
    if joint_tests is not None:
        overall = joint_tests[joint_tests["variable"] == ALL].dropna(subset="p_value")
        joint = dict(zip(overall["weight_set"], overall.get("p_score", overall["p_value"]).astype(float), strict=True))
    sets = []
    for key, rows in classify(table, alpha).groupby("weight_set", sort=False):
        name = str(key)
        concluded = against_full_sample(name, rows, fitted_on.get(name, ()), min_cases)
        if left_out is not None and len(refits := left_out[(left_out["weight_set"] == name) & (left_out["by"] == "")]):
            concluded = _with_refits(concluded, Rows.of(classify(refits, alpha)), min_cases)
        concluded = _without_constants(concluded, constant)
        concluded = replace(concluded, has_tree=name in with_trees, joint_p_value=joint.get(name))
        said = sentences.of_set(concluded, min_cases, (open_distributions or {}).get(name, ()))
        sets.append(replace(concluded, sentences=said))
    return with_choice(sets, ranking, tolerance, alpha)


def classify(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Each estimate once, under the variance method with its worst result, and with its kind of finding as `found`."""
    verdict, reason = table["verdict"], table["reason"]
    # Among tied values, a share can be biased and the quantile the same.
    significant = (table["p_adjusted"] < alpha) & (table["bias"] != 0)
    inconclusive = verdict == Verdict.INCONCLUSIVE
    kinds = {
        Reason.BIAS_REMAINS: verdict == Verdict.BIAS_REMAINS,
        Reason.OTHER_SIDE: reason == Reason.OTHER_SIDE,
        Reason.LARGE_GAP: inconclusive & (table.get("n_influential", 0) > 0),
        Reason.WITHIN_TOLERANCE: significant & (verdict == Verdict.NEGLIGIBLE),
    }
    rows = table.assign(found=first_reason(kinds))
    if rows["variance"].nunique() <= 1:
        return rows
    worst_first = [
        *(kinds[kind] for kind in (*SHOWS_BIAS, Reason.LARGE_GAP)),
        inconclusive,
        kinds[Reason.WITHIN_TOLERANCE],
    ]
    order = np.argsort(np.select(worst_first, range(len(worst_first)), len(worst_first)), kind="stable")
    return rows.iloc[order].drop_duplicates(["weight_set", *ESTIMATE_KEYS, "statistic"]).sort_index()


def against_full_sample(name: str, table: pd.DataFrame, fitted_on: Sequence[str], min_cases: int) -> SetConclusion:
    """One set's conclusion, without its sentences, from its rows of `classify`."""
    rows = Rows.of(table)
    whole = rows.take(rows["by"] == "")
    is_exact = (whole["bias"] == 0) & (whole["se"] == 0) & pd.isna(whole["p_value"])
    inexact = set(whole.variables(~is_exact))
    fixed = tuple(variable for variable in whole.variables(is_exact) if variable not in inexact)
    full_response = not whole["n_nonrespondents"].any()
    return conclude_set(name, rows, min_cases, full_response=full_response, fitted_on=tuple(fitted_on), fixed=fixed)


def _without_constants(concluded: SetConclusion, constant: Sequence[str]) -> SetConclusion:
    """Any weights match the full sample on a variable with one value, so that is none of the weighting's doing."""
    return replace(
        concluded,
        constant=tuple(name for name in concluded.fixed if name in constant),
        fixed=tuple(name for name in concluded.fixed if name not in constant),
        fitted_on=tuple(name for name in concluded.fitted_on if name not in constant),
    )


def _with_refits(concluded: SetConclusion, refits: Rows, min_cases: int) -> SetConclusion:
    return replace(
        concluded,
        left_out=largest_rows(refits.significant(), min_cases).findings(),
        refitted=tested_variables(refits),
        not_refitted=refits.variables(refits["reason"] == Reason.NOT_REFITTED),
    )


def with_distributions(table: pd.DataFrame, distributions: pd.DataFrame) -> pd.DataFrame:
    """A table of tests, with a row for each test of a whole distribution that changes what is concluded of a variable.

    Those are the ones in which bias remains, and those that are inconclusive with a gap beyond the tolerance. A
    variable that the table already finds biased needs none, and an inconclusive distribution does not make a fixed
    variable a tested one. The row's `level` is the value where the gap is.
    """
    is_beyond = distributions["bias"].abs() > distributions["tolerance"]
    verdicts = distributions["verdict"]
    candidates = distributions[(verdicts == Verdict.BIAS_REMAINS) | ((verdicts == Verdict.INCONCLUSIVE) & is_beyond)]
    if candidates.empty:
        return table
    keys, whole = ["stage", "weight_set", "variable"], table[table["by"] == ""]
    in_table = whole["verdict"].mask(whole["reason"] == Reason.OTHER_SIDE, Verdict.BIAS_REMAINS.value)
    said = set(whole[keys].assign(verdict=in_table).itertuples(index=False, name=None))
    is_new = [
        (*key, Verdict.BIAS_REMAINS) not in said
        and (*key, verdict) not in said
        and (verdict == Verdict.BIAS_REMAINS or (*key, Verdict.FIXED) not in said)
        for *key, verdict in candidates[[*keys, "verdict"]].itertuples(index=False)
    ]
    if not any(is_new):
        return table
    known = whole[[*keys, "known_respondents", "known_nonrespondents"]].drop_duplicates(keys)
    rows = candidates[is_new].merge(known, on=keys)
    shares = rows["estimate_sample"]
    rows = rows.assign(
        statistic=DISTRIBUTION.name,
        level=[f"{value:,.12g}" for value in rows["at"]],
        by="",
        domain="",
        reason="",
        relative_bias=rows["bias"] / shares,
        standardized_bias=rows["bias"] / DISTRIBUTION.spread(shares),
    )
    return pd.concat([table, rows[[name for name in table if name in rows]]], ignore_index=True)
