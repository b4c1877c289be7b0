"""Draws the conclusion of a comparison with benchmarks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nrbias.bias.decision import against_full_sample
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import Reason
from nrbias.bias.decision.verdicts import first_reason, verdict_p_values
from nrbias.notes import Note

CANNOT_SHOW = (
    "Without nonrespondents, nonresponse bias cannot be measured apart from other errors. A difference from a "
    "benchmark can also come from coverage, question wording, mode or timing, and these can hide a bias as well."
)
_AS_BIAS = {
    "benchmark": "estimate_sample",
    "estimate": "estimate_adjusted",
    "difference": "bias",
    "relative_difference": "relative_bias",
    "standardized_difference": "standardized_bias",
}


def as_bias_tests(comparison: pd.DataFrame) -> pd.DataFrame:
    """The table of `compare_benchmarks` under a bias test's column names, the benchmark standing for the sample."""
    unknown = {"known_respondents": np.nan, "known_nonrespondents": np.nan}
    return comparison.rename(columns=_AS_BIAS).assign(by="", domain="", statistic="mean", n_nonrespondents=0, **unknown)


def conclude(tests: pd.DataFrame, ranking: Ranking, tolerance: Note, alpha: float, min_cases: int) -> Conclusion:
    """The conclusion on every weight set in `tests`, a table from `as_bias_tests`, and the choice between them."""
    untested = ~tests["fitted"] & tests["p_adjusted"].isna()
    reason = first_reason({Reason.NO_STANDARD_ERROR: untested & tests["se"].isna(), Reason.NO_VARIANCE: untested})
    table = tests.assign(reason=reason, variance="", p_value=verdict_p_values(tests))
    fitted_on = tests[tests["fitted"]].groupby("weight_set")["variable"].unique().to_dict()
    ranking = replace(ranking, tests=tests[tests["variable"].isin(ranking.ranked_on)])
    return against_full_sample.conclude(
        table, ranking, fitted_on, tolerance=tolerance, alpha=alpha, min_cases=min_cases, respondents_only=True
    )
