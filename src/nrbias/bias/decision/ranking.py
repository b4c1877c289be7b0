"""The ranking of the weight sets, and which of them the tests can tell apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.decision.terms import RankedBy, Verdict
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.variance.inference import t_quantile

BASELINES = (UNADJUSTED, SUBSTITUTED)
_KEYS = ["variable", "level"]
_OF_A_TEST = ["weight_set", *_KEYS, "bias", "se", "df", "p_adjusted", "verdict"]


@dataclass(frozen=True)
class Ranking:
    """The order of the weight sets, and what it rests on.

    Attributes
    ----------
    table
        Each `weight_set` with its `rank` and `design_effect`.
    ranked_by, ranked_on
        The criterion, and the variables that it is taken over.
    tests
        Each set's tests of those variables in the whole sample, by which sets are told apart.
    measured
        The outcomes whose bias a follow-up or a benchmark gave.
    uncredited
        The sets that use what the criterion cannot see, as KMR and known totals do.
    passed_over
        The outcomes whose follow-up or benchmark was too weak to rank the sets.
    """

    table: pd.DataFrame
    ranked_by: RankedBy
    ranked_on: tuple[str, ...]
    tests: pd.DataFrame | None = None
    measured: tuple[str, ...] = ()
    uncredited: tuple[str, ...] = ()
    passed_over: tuple[str, ...] = ()

    def less_biased(self, first: str, second: str, alpha: float) -> list[str]:
        """The variables in which the first set leaves clearly less bias than the second.

        The second's bias must be significant and not negligible, and all of its interval further from zero than any of
        the first's. That holds its level however the two estimates are correlated. A traced bias counts only
        beyond the set's `offset`, which is how far it moves the estimate by what the prediction cannot see.
        """
        if self.tests is None:
            return []
        tests, keys = self.tests, [key for key in ("stage", *_KEYS) if key in self.tests]
        margin = tests["se"] * t_quantile(1 - alpha / 2, tests["df"].to_numpy(dtype=float))
        sizes = tests[keys].assign(
            least=tests["bias"].abs() - margin - tests.get("offset", 0), most=tests["bias"].abs() + margin
        )
        is_biased = (tests["p_adjusted"] < alpha) & (tests["verdict"] != Verdict.NEGLIGIBLE)
        biased = sizes[(tests["weight_set"] == second) & is_biased]
        pairs = biased.merge(sizes[tests["weight_set"] == first], on=keys, suffixes=("", "_first"))
        return list(pairs.loc[pairs["most_first"] < pairs["least"], "variable"].unique())


def ranks(scores: pd.Series) -> pd.Series:
    """Rank scores in standard deviations, giving 1 to the least. Those that differ only by round-off share a rank."""
    return scores.round(8).rank(method="min")


def in_order(scorecard: pd.DataFrame) -> pd.DataFrame:
    """The ranked sets from best to worst, indexed by name. A tie goes to the smaller design effect."""
    ranked = scorecard.dropna(subset="rank").set_index("weight_set")[["rank", "design_effect"]]
    return ranked.round(9).sort_values(["rank", "design_effect"], kind="stable")


def featured_set(conclusion: Conclusion, scorecard: pd.DataFrame) -> str:
    """The set that a report follows: the best, or else the first in rank that adjusts, or else the last listed."""
    adjusted = [name for name in in_order(scorecard).index if name not in BASELINES]
    return conclusion.best or next(iter(adjusted), conclusion.sets[-1].name)


def outcome_errors(traced: pd.DataFrame, outside: Sequence[pd.DataFrame], alpha: float) -> pd.DataFrame:
    """Each set's test of each outcome that varies, with its estimated `error` in standard deviations.

    An outcome takes its rows from the first of the tables `outside` that has it under every set, and its error is then
    the size of that bias. Otherwise it keeps its `traced` rows, and `measured` is false.

    Weak evidence would put first whichever set lies nearest to its noise. So a table is passed over for an outcome if
    each of its intervals has a margin over the tolerance and holds the traced bias. A follow-up's interval takes in
    what its own nonresponse and the respondents' blanks leave open.
    """
    rows = traced[(traced["stage"] == "") & (traced["by"] == "") & (traced["sd"] > 0)]
    keys = ["weight_set", *_KEYS]
    from_traced = rows[keys].assign(sd=rows["sd"], traced=rows["bias"], tolerated=rows["tolerance"])
    from_traced["blanks"] = rows["from_blanks"]
    errors = rows[_OF_A_TEST].assign(error=rows["estimated_error"] / rows["sd"], measured=False)
    errors["offset"] = rows["residual_mean"].abs() + rows["from_known_totals"].abs()
    for table in reversed(outside):
        direct = table.dropna(subset="bias").merge(from_traced, on=keys)
        direct = direct[direct.groupby(_KEYS)["weight_set"].transform("nunique") == traced["weight_set"].nunique()]
        se = direct.filter(["se", "se_score"]).max(axis=1)
        margin = se * t_quantile(1 - alpha / 2, direct["df"].to_numpy(dtype=float))
        lower, upper = direct["bias"] - margin, direct["bias"] + margin
        if "open_lower" in direct:
            lower += (direct["open_lower"] - direct["bias"]).fillna(0) + direct["blanks"].clip(upper=0)
            upper += (direct["open_upper"] - direct["bias"]).fillna(0) + direct["blanks"].clip(lower=0)
        is_weak = ((upper - lower) / 2 > direct["tolerated"]) & direct["traced"].between(lower, upper)
        # A set that was fitted to a benchmark has the benchmark's own error.
        error = np.fmax(direct["bias"].abs(), direct["se"] * direct.get("fitted", 0)) / direct["sd"]
        direct = direct[_OF_A_TEST].assign(error=error, measured=True, offset=0.0)
        direct = direct[direct["variable"].isin(direct.loc[~is_weak, "variable"])]
        errors = pd.concat([errors[~errors["variable"].isin(direct["variable"])], direct], ignore_index=True)
    return errors


def mean_errors(errors: pd.DataFrame) -> pd.Series:
    """Each set's mean error over the outcomes, which count equally. It is NaN if the set cannot estimate one."""
    by_outcome = errors.groupby(["weight_set", "variable"])["error"].mean().unstack()
    return pd.Series(np.mean(by_outcome.to_numpy(), axis=1), by_outcome.index)
