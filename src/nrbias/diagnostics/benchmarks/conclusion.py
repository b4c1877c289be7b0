"""What the benchmarks say of respondents alone. Its sentences quote no figure, so they need no suppression."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.conclusion import (
    FIXED,
    HELD_OUT,
    INCONCLUSIVE,
    NEGLIGIBLE,
    NO_STANDARD_ERROR,
    NO_VARIANCE,
    NOT_TESTED,
    REMAINS,
    VERDICTS,
    Conclusion,
    Finding,
    SetConclusion,
)
from nrbias.bias.study import UNADJUSTED
from nrbias.errors import listing
from nrbias.notes import Note, Variables

CANNOT_SHOW = (
    "There are no nonrespondents in the file, so there is no response rate, and nonresponse bias cannot be measured "
    "apart from other errors. A difference from a benchmark also holds differences in coverage, question wording, mode "
    "and timing, and the benchmark's own error; these can hide nonresponse bias as well as add to it. Agreement on a "
    "variable that the weights were fitted on proves nothing, and a file's final weight was often fitted on variables "
    "that are not declared here. Agreement on one variable does not clear another."
)
_AS_BIAS = {
    "benchmark": "estimate_sample",
    "estimate": "estimate_adjusted",
    "difference": "bias",
    "relative_difference": "relative_bias",
    "standardized_difference": "standardized_bias",
}
_LEAST_GAIN, _LEAST_SHARE = 0.001, 0.05  # what the best set must take off the given weights' standardized difference


def as_bias_tests(comparison: pd.DataFrame) -> pd.DataFrame:
    """The table of `compare_benchmarks` under a bias test's column names, the benchmark standing for the sample."""
    unknown = {"known_respondents": np.nan, "known_nonrespondents": np.nan}
    return comparison.rename(columns=_AS_BIAS).assign(by="", domain="", statistic="mean", n_nonrespondents=0, **unknown)


def conclude(comparison: pd.DataFrame, scorecard: pd.DataFrame, tolerance: Note) -> Conclusion:
    """A variable that a set was fitted on counts against it if it differs, and never for it."""
    by_set = as_bias_tests(comparison).groupby("weight_set", sort=False)
    sets = tuple(_conclude_set(str(name), rows) for name, rows in by_set)
    ranked = scorecard.dropna(subset="rank").sort_values(["rank", "design_effect"], kind="stable")
    fitted = {name for one in sets for name in one.fitted_on}
    held_out = tuple(name for name in comparison["variable"].unique() if name not in fitted and len(ranked))
    best, choice = _choose(sets, ranked, held_out)
    return Conclusion(sets, best, HELD_OUT if held_out else "", held_out, choice, tolerance)


def _conclude_set(name: str, rows: pd.DataFrame) -> SetConclusion:
    fitted_on = _variables(rows[rows["fitted"]])
    free = rows[~rows["variable"].isin(fitted_on)]
    differing = rows[rows["verdict"] == REMAINS].assign(kind=REMAINS)
    untested = free[free["p_value"].isna()]
    untested = untested.assign(kind=np.where(untested["se"].isna(), NO_STANDARD_ERROR, NO_VARIANCE))
    tested, undecided = _variables(free[free["p_value"].notna()]), _variables(free[free["verdict"] != NEGLIGIBLE])
    undecided = tuple(variable for variable in undecided if variable not in _variables(differing))
    if len(differing):
        state = REMAINS
    elif tested:
        state = INCONCLUSIVE if undecided else NEGLIGIBLE
    else:
        state = NOT_TESTED
    verdicts, kinds = rows["verdict"].value_counts(), pd.concat([differing["kind"], untested["kind"]]).value_counts()
    one = SetConclusion(
        name=name,
        state=state,
        tested=tested,
        fitted_on=fitted_on,
        fixed=_variables(rows[rows["verdict"] == FIXED]),
        verdicts={verdict: int(verdicts[verdict]) for verdict in VERDICTS if verdict in verdicts},
        domain_verdicts={},
        counts={str(kind): int(count) for kind, count in kinds.items()},
        found=_findings(differing),
        untested=_findings(untested),
        empty_domains=(),
        undecided=undecided,
        joint_p_value=None,
        joint_finds_bias=False,
    )
    return replace(one, sentences=tuple(_sentences(one)))


def _variables(rows: pd.DataFrame) -> tuple[str, ...]:
    return tuple(rows["variable"].unique())


def _findings(rows: pd.DataFrame) -> tuple[Finding, ...]:
    """The largest first."""
    rows = rows.sort_values("standardized_bias", key=abs, ascending=False, kind="stable")
    listed = rows[[field.name for field in fields(Finding)]].to_numpy(dtype=object).tolist()
    return tuple(Finding(*map(_finite, values)) for values in listed)


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _sentences(one: SetConclusion) -> Iterator[Note]:
    differing = list(dict.fromkeys(finding.variable for finding in one.found))
    agreeing = [name for name in one.tested if name not in (*differing, *one.undecided)]
    fitted = [name for name in one.fitted_on if name not in differing]
    if one.state == NOT_TESTED:
        yield Note("not_tested", "Nothing could be tested.")
    for kind, template, names in (
        ("differs", "The estimates differ from the benchmarks on {names}.", differing),
        ("agrees", "They are within the tolerance of the benchmarks on {names}.", agreeing),
        ("undecided", "The comparison is inconclusive on {names}, which is not evidence of agreement.", one.undecided),
        ("fitted", "The weights were fitted on {names}, so agreement there proves nothing.", fitted),
    ):
        if names:
            opening = template if differing else template.replace("They are", "The estimates are")
            yield Note(kind, opening, names=Variables(list(names)))


def _choose(
    sets: tuple[SetConclusion, ...], ranked: pd.DataFrame, held_out: tuple[str, ...]
) -> tuple[str | None, Note]:
    if len(sets) == 1:
        return None, Note("no_weighting", "Only the weights as given were tested, so there is no set to choose.")
    if len(ranked) < 2:
        return None, Note(
            "not_ranked",
            "The sets cannot be ranked, since each benchmark is of a variable that some set was fitted on. Add a "
            "benchmark that none of them uses.",
        )
    names, leaders = Variables(list(held_out)), ranked[ranked["rank"] == 1]
    scores = ranked.set_index("weight_set")["mean_abs_standardized_difference"]
    if scores[UNADJUSTED] - scores.min() < max(_LEAST_GAIN, _LEAST_SHARE * scores[UNADJUSTED]):
        template = "No set comes appreciably closer than the weights as given to the benchmarks of {names}."
        return None, Note("no_better_than_base", template + _reservation(sets, UNADJUSTED), names=names)
    if len(leaders) > 1 and math.isclose(*leaders["design_effect"].iloc[:2], rel_tol=1e-9):
        tied = listing(f"“{name}”" for name in leaders["weight_set"])
        return None, Note("tie", "{tied} come equally close to the benchmarks of {names}.", tied=tied, names=names)
    best = leaders["weight_set"].iloc[0]
    template = "“{best}” comes closest to the benchmarks of {names}, which no set was fitted on."
    return best, Note("best", template + _reservation(sets, best), best=best, names=names)


def _reservation(sets: tuple[SetConclusion, ...], name: str) -> str:
    """Being closest is not being close."""
    state = next(one.state for one in sets if one.name == name)
    if state == REMAINS:
        return " Even so, differences from the benchmarks remain."
    return "" if state == NEGLIGIBLE else " The tests cannot tell whether that is close enough."
