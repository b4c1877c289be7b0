"""One row for each weight set: the bias it leaves against the precision it costs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import effective_size
from nrbias.bias.compare import estimates
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import RankedBy, Reason
from nrbias.bias.decision.verdicts import verdict_p_values
from nrbias.bias.recoding import fitted_among
from nrbias.bias.statistics import primary_statistic, primary_statistics
from nrbias.bias.study import Study
from nrbias.bias.table import retest

Fitted = Mapping[str, Sequence[str]]


def primary_rows(table: pd.DataFrame, statistics: Sequence[str]) -> pd.DataFrame:
    """The rows of one stage's table that summaries show: the primary statistics, by the first variance method."""
    first = table.groupby("weight_set", sort=False)["variance"].transform("first")
    return table[table["statistic"].isin(primary_statistics(statistics)) & (table["variance"] == first)]


def _in_whole_sample(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    return primary_rows(table[table["by"] == ""], study.settings.statistic)


def _matched_exactly(rows: pd.DataFrame) -> set[tuple[str, str]]:
    """Each weight set and variable whose every row equals the full sample's by construction."""
    inexact = rows[(rows["bias"] != 0) | (rows["se"] != 0) | rows["t"].notna()]
    pairs = set(zip(rows["weight_set"], rows["variable"], strict=True))
    return pairs - set(zip(inexact["weight_set"], inexact["variable"], strict=True))


def fitted_variables(study: Study, table: pd.DataFrame) -> dict[str, list[str]]:
    """For each set, the tested variables that it was fitted on, fixes, or used in a coarser or finer coding."""
    tested, fixed = study.settings.tested, _matched_exactly(_in_whole_sample(study, table))
    return {
        name: [variable for variable in tested if variable in used or (name, variable) in fixed]
        for name, used in fitted_among(study, tested).items()
    }


def held_out(variables: Sequence[str], fitted: Fitted) -> list[str]:
    """The variables that no set was fitted on."""
    used = set().union(*fitted.values())
    return [variable for variable in variables if variable not in used]


def scorecard(
    study: Study, table: pd.DataFrame, fitted: Fitted, left_out: pd.DataFrame | None, ranking: Ranking
) -> pd.DataFrame:
    """Each set's rank, beside summaries of its bias in the same variables, against the same full sample.

    Those are the variables that no set was fitted on. If there are none, `left_out` has each set's tests when it is
    refitted without a variable, and they take the place of its usual tests. A set that cannot be refitted is summarized
    over the variables that it was not fitted on. `attrs["scored_on"]` lists each set's.
    """
    tests, unused = _against_one_sample(study, table), held_out(study.settings.tested, fitted)
    refitted = {} if left_out is None else _with_refits(tests, _in_whole_sample(study, left_out))
    summaries = []
    for name, rows in tests.items():
        if left_out is None:
            summaries.append(_scorecard_row(study, name, rows[rows["variable"].isin(unused)], RankedBy.HELD_OUT))
        elif name in refitted:
            summaries.append(_scorecard_row(study, name, refitted[name], RankedBy.LEAVE_ONE_OUT))
        else:
            summaries.append(_scorecard_row(study, name, rows[~rows["variable"].isin(fitted[name])], RankedBy.NOTHING))
    card = pd.concat([pd.DataFrame(summaries), pd.DataFrame(dict(_outcome_columns(study)))], axis=1)
    card.attrs["scored_on"] = dict(zip(card["weight_set"], card["scored_on"], strict=True))
    card["scored_on"] = [", ".join(variables) for variables in card["scored_on"]]
    return card.assign(rank=ranking.table["rank"], score=ranking.table["score"], ranked_by=ranking.ranked_by.value)


def summaries_of_bias(tests: pd.DataFrame) -> dict[str, float]:
    """Summarize the bias in some of one set's tests. In the mean standardized bias, each variable counts once."""
    relative, standardized = tests["relative_bias"].abs().dropna(), tests["standardized_bias"].abs().dropna()
    return {
        "mean_abs_relative_bias": relative.mean(),
        "median_abs_relative_bias": relative.median(),
        "mean_abs_standardized_bias": standardized.groupby(tests["variable"]).mean().mean(),
        "max_abs_standardized_bias": standardized.max(),
    }


def _outcome_columns(study: Study) -> Iterator[tuple[str, np.ndarray]]:
    if study.outcomes:
        outcomes = estimates(study, study.outcomes, ["mean"], None)
        for (variable, level), rows in outcomes.groupby(["variable", "level"], sort=False):
            name = f"{variable}={level}" if level else variable
            yield from ((f"{figure}[{name}]", rows[figure].to_numpy()) for figure in ("estimate", "se"))


def _against_one_sample(study: Study, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each set's whole-sample tests, which are run again if its full sample is not the common one."""
    primary, common = _in_whole_sample(study, table), study.common_reference
    tests = {name: primary[primary["weight_set"] == name] for name in study.chains}
    for name, chain in study.chains.items():
        if study.reference(chain.steps) is not common:
            tests[name] = retest(study, name, chain, common, primary_statistic(study.settings.statistic))
    return tests


def _with_refits(tests: Mapping[str, pd.DataFrame], left_out: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Put each set's leave-one-out tests in place of its usual ones, dropping variables that a refit still fixes."""
    ranked = {}
    for name, rows in tests.items():
        refitted = left_out[left_out["weight_set"] == name]
        if not (refitted["reason"] == Reason.NOT_REFITTED).any():
            ranked[name] = pd.concat([rows[~rows["variable"].isin(refitted["variable"])], refitted], ignore_index=True)
    still_fixed = {variable for rows in ranked.values() for _, variable in _matched_exactly(rows)}
    ranked = {name: rows[~rows["variable"].isin(still_fixed)] for name, rows in ranked.items()}
    return ranked if len(ranked) > 1 and not any(rows.empty for rows in ranked.values()) else {}


def _scorecard_row(study: Study, name: str, scored: pd.DataFrame, scored_by: RankedBy) -> dict[str, Any]:
    chain, variables = study.chains[name], set(scored["variable"])
    respondent = chain.sample.respondent
    weights = chain.weights[respondent]
    factors = weights / chain.sample.weights[respondent]
    effective = effective_size(weights)
    return {
        "weight_set": name,
        "rank": np.nan,
        "n_tests": int(scored["p_value"].count()),
        "share_significant": (pd.Series(verdict_p_values(scored)).dropna() < study.settings.alpha).mean(),
        **summaries_of_bias(scored),
        "design_effect": len(weights) / effective,
        "effective_sample_size": effective,
        "min_factor": factors.min(),
        "max_factor": factors.max(),
        "scored_on": [variable for variable in study.settings.tested if variable in variables],
        "scored_by": scored_by.value,
        "n_respondents": len(weights),
        "n_nonrespondents": int(np.count_nonzero(study.common_reference.weights[~respondent])),
    }
