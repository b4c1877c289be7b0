"""Draws the conclusion of a comparison with the full sample, from its tables alone."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.decision import sentences
from nrbias.bias.decision.choice import with_choice
from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.findings import ESTIMATE_KEYS, Rows, conclude_set
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import SHOWS_BIAS, Reason, Verdict
from nrbias.bias.decision.verdicts import first_reason
from nrbias.bias.joint import ALL
from nrbias.bias.statistics import primary_statistic
from nrbias.bias.statistics.distribution import DISTRIBUTION
from nrbias.notes import Note

_MOST_FINDINGS = 3  # of one kind for one variable
_MOSTLY_KNOWN = 0.5  # a variable known for less of either side has not been tested, whatever its p-value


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
    inexact, is_undecided = set(whole.variables(~is_exact)), whole["verdict"] == Verdict.INCONCLUSIVE
    undecided, in_table = (
        whole.variables(is_undecided),
        whole.variables(is_undecided & (whole["statistic"] != DISTRIBUTION.name)),
    )
    return conclude_set(
        name,
        rows,
        tested=_tested(whole),
        undecided=undecided,
        worth_naming=partial(_largest, min_cases=min_cases),
        full_response=not whole["n_nonrespondents"].any(),
        fitted_on=tuple(fitted_on),
        fixed=tuple(variable for variable in whole.variables(is_exact) if variable not in inexact),
        undecided_in_distribution=tuple(variable for variable in undecided if variable not in in_table),
    )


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
        left_out=_largest(refits.significant(), min_cases).findings(),
        refitted=_tested(refits),
        not_refitted=refits.variables(refits["reason"] == Reason.NOT_REFITTED),
    )


def _tested(rows: Rows) -> tuple[str, ...]:
    mostly_missing = np.fmin(rows["known_respondents"], rows["known_nonrespondents"]) < _MOSTLY_KNOWN
    return rows.variables(pd.notna(rows["p_value"]) & ~mostly_missing)


def _largest(rows: Rows, min_cases: int) -> Rows:
    """The largest few rows of each kind and variable, and the largest with enough cases to be quoted.

    The whole sample comes first, then means, and then the bias as a multiple of its tolerance.
    """
    if not len(rows["kind"]):
        return rows
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.round(np.abs(rows["bias"]) / rows["tolerance"], 9)
    is_secondary = rows["statistic"] != primary_statistic(list(dict.fromkeys(rows["statistic"])))
    standardized = np.abs(rows["standardized_bias"]).round(9)
    rows = rows.take(np.lexsort((-standardized, -excess, is_secondary, rows["by"] != "")))
    is_quotable = np.minimum(rows["n_respondents"], rows["n_nonrespondents"]) >= min_cases
    seen, with_quotable, kept = Counter[Any](), set(), []
    for at, (kind, variable, by, statistic) in enumerate(rows.tuples("kind", "variable", "by", "statistic")):
        group = kind, variable, by != "", statistic
        seen[group] += 1
        if seen[group] <= _MOST_FINDINGS or (is_quotable[at] and group not in with_quotable):
            kept.append(at)
        if is_quotable[at]:
            with_quotable.add(group)
    return rows.take(np.array(kept))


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
