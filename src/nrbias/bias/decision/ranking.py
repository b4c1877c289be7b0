"""The order of the weight sets, and every rule by which one of them is preferred."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.terms import Choice, RankedBy, State
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED

_LEAST_GAIN, _LEAST_SHARE = 0.001, 0.05  # what the best set must take off the base weights' standardized bias
_NEARLY = 0.8  # the share of the leader's gain at which another set is nearly as good


@dataclass(frozen=True)
class Scorecard:
    """A row for each weight set with its `rank` and `design_effect`, and what the ranks rest on.

    `score` is the column that the sets are ranked by, and `variables` are those that it is averaged over.
    """

    table: pd.DataFrame
    scored_by: RankedBy
    variables: tuple[str, ...]
    score: str = "mean_abs_standardized_bias"


@dataclass(frozen=True)
class Ranking:
    """The best weight set, or the reason that there is none.

    `ranked` has the scorecard's rows that have a rank, in order and indexed by weight set, with the column `score`. It
    lacks the sets that were `passed_over` for having more bias in all than the base weights.
    """

    best: str | None
    choice: Choice
    ranked: pd.DataFrame
    ranked_by: RankedBy
    ranked_on: tuple[str, ...]
    passed_over: tuple[str, ...]


def ranks(scores: pd.Series) -> pd.Series:
    """1 for the least score. Scores that differ only by round-off share a rank."""
    return scores.round(12).rank(method="min")


def choose_best(
    scorecard: Scorecard, baselines: Sequence[str], without_bias: Collection[str] = (), harmful: Collection[str] = ()
) -> Ranking:
    """The adjusted set that is first in rank, and of equals the most precise, if it improves on the last baseline.

    The rank sees only some variables' means. So the leader gives way to a set nearly as good that is `without_bias`,
    and is passed over if it is `harmful`.
    """
    table = scorecard.table.assign(score=scorecard.table[scorecard.score]).set_index("weight_set")
    ranked = table.dropna(subset="rank").sort_values(["rank", "design_effect"], kind="stable")
    ranked_by, ranked_on = (scorecard.scored_by, scorecard.variables) if len(ranked) else (RankedBy.NOTHING, ())
    if table.index.isin(baselines).all():
        return Ranking(None, Choice.NO_WEIGHTING, ranked, ranked_by, ranked_on, ())
    passed_over: list[str] = []
    while True:
        best, choice = _leader(ranked, ranked_by, baselines, without_bias)
        if best is None or best not in harmful:
            return Ranking(best, choice, ranked, ranked_by, ranked_on, tuple(passed_over))
        passed_over.append(best)
        ranked = ranked.drop(best)


def _leader(
    ranked: pd.DataFrame, ranked_by: RankedBy, baselines: Sequence[str], without_bias: Collection[str]
) -> tuple[str | None, Choice]:
    candidates = ranked[~ranked.index.isin(baselines)]
    if candidates.empty or baselines[-1] not in ranked.index:
        return None, Choice.NOT_RANKED
    before = ranked["score"][baselines[-1]]
    if ranked_by == RankedBy.LEAVE_ONE_OUT and np.allclose(candidates["score"], before, rtol=1e-9, atol=0):
        return None, Choice.NOT_RANKED  # without the variable, the sets have nothing left to adjust by
    gains = before - candidates["score"]
    if gains.iloc[0] < max(_LEAST_GAIN, _LEAST_SHARE * before):
        return None, Choice.NO_BETTER_THAN_BASE
    if (is_preferred := (gains >= _NEARLY * gains.iloc[0]) & candidates.index.isin(without_bias)).any():
        candidates = candidates[is_preferred]
    leaders = candidates[candidates["rank"] == candidates["rank"].min()]
    if len(leaders) > 1 and math.isclose(*leaders["design_effect"].iloc[:2], rel_tol=1e-9):
        return None, Choice.TIE
    return leaders.index[0], Choice.BEST


def worse_than_baseline(table: pd.DataFrame, sets: Sequence[SetConclusion], baseline: str) -> list[str]:
    """The biased sets that add to the average bias of all the tested variables, those they were fitted on included."""
    rows = table.loc[table["by"] == "", ["weight_set", "variable", "standardized_bias"]]
    sizes = rows["standardized_bias"].abs().groupby([rows["weight_set"], rows["variable"]]).mean()
    average = sizes.groupby("weight_set").mean()
    biased = [concluded.name for concluded in sets if concluded.state == State.BIAS_REMAINS]
    return [name for name in biased if average[name] > average[baseline]]


def featured_set(conclusion: Conclusion, scorecard: pd.DataFrame) -> str:
    """The set that a report follows: the best, or else the adjusted set that ranks highest, or else the last.

    Without a best set the ranks can be noise, so a set that was tested and shows no bias comes before the others.
    """
    rank = scorecard.set_index("weight_set")["rank"].drop([UNADJUSTED, SUBSTITUTED], errors="ignore").dropna()
    if conclusion.best or rank.empty:
        return conclusion.best or conclusion.sets[-1].name
    without_bias = rank.index.isin([concluded.name for concluded in conclusion.sets if concluded.state.shows_no_bias])
    return str((rank[without_bias] if without_bias.any() else rank)[::-1].idxmin())
