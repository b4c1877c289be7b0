"""Draws the conclusion of a comparison, from its tables alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from nrbias.bias.decision import sentences
from nrbias.bias.decision.choice import with_choice
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.decision.findings import classify, conclude_set, largest_findings, tested_variables, variables_of
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import Reason, Verdict
from nrbias.bias.joint import ALL
from nrbias.bias.statistics.distribution import Distribution
from nrbias.notes import Note
from nrbias.tables import rows_of


def conclude(
    table: pd.DataFrame,
    ranking: Ranking,
    fitted_on: Mapping[str, Sequence[str]],
    *,
    tolerance: Note,
    alpha: float,
    min_cases: int,
    respondents_only: bool = False,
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
        The variables that have one value, which any weights match, and the sets that grow a tree.
    open_distributions
        For each set, the variables whose test of the whole distribution is inconclusive.
    """
    joint = {}
    if joint_tests is not None:
        overall = joint_tests[joint_tests["variable"] == ALL].dropna(subset="p_value")
        joint = dict(zip(overall["weight_set"], overall.get("p_score", overall["p_value"]).astype(float), strict=True))
    all_refits = [] if left_out is None else rows_of(classify(left_out[left_out["by"] == ""], alpha))
    sets = []
    for key, rows in classify(table, alpha).groupby("weight_set", sort=False):
        name = str(key)
        used = [variable for variable in fitted_on.get(name, ()) if variable not in constant]
        concluded = conclude_set(name, rows, used, min_cases, respondents_only)
        refits = [row for row in all_refits if row.weight_set == name]
        concluded = replace(
            concluded,
            constant=tuple(variable for variable in concluded.fixed if variable in constant),
            fixed=tuple(variable for variable in concluded.fixed if variable not in constant),
            left_out=largest_findings([(row.kind, row) for row in refits if row.kind], min_cases),
            refitted=tested_variables(refits),
            not_refitted=variables_of(row for row in refits if row.reason == Reason.NOT_REFITTED),
            has_tree=name in with_trees,
            joint_p_value=joint.get(name),
        )
        wording = sentences.of_set(concluded, min_cases, (open_distributions or {}).get(name, ()))
        sets.append(replace(concluded, sentences=tuple(wording)))
    return with_choice(sets, ranking, tolerance, alpha)


def with_distributions(table: pd.DataFrame, distributions: pd.DataFrame) -> pd.DataFrame:
    """Add to one stage's tests each test of a whole distribution that changes the conclusion on its variable.

    Those are the ones in which bias remains, and those that are inconclusive with a gap beyond the tolerance. A
    variable that the table already finds biased needs none, and an inconclusive distribution does not make a fixed
    variable a tested one. The row's `level` is the value where the gap is.
    """
    keys, whole = ["weight_set", "variable"], table[table["by"] == ""]
    verdicts = whole["verdict"].mask(whole["reason"] == Reason.OTHER_SIDE, Verdict.BIAS_REMAINS.value)
    in_table = set(zip(whole["weight_set"], whole["variable"], verdicts, strict=True))
    added = []
    for row in rows_of(distributions):
        so_far = {verdict for verdict in Verdict if (row.weight_set, row.variable, verdict) in in_table}
        is_in_doubt = row.verdict == Verdict.INCONCLUSIVE and abs(row.bias) > row.tolerance
        is_new_bias = row.verdict == Verdict.BIAS_REMAINS and Verdict.BIAS_REMAINS not in so_far
        if is_new_bias or (is_in_doubt and so_far <= {Verdict.NEGLIGIBLE}):
            added.append(row.Index)
    if not added:
        return table
    shares_known = whole[[*keys, "known_respondents", "known_nonrespondents"]].drop_duplicates(keys)
    rows = distributions.loc[added].merge(shares_known, on=keys)
    rows = rows.assign(
        statistic=Distribution.name,
        level=[f"{value:,.12g}" for value in rows["at"]],
        by="",
        domain="",
        reason="",
        relative_bias=rows["bias"] / rows["estimate_sample"],
        standardized_bias=rows["bias"] / Distribution.spread(rows["estimate_sample"]),
    )
    return pd.concat([table, rows.filter(table.columns)], ignore_index=True)
