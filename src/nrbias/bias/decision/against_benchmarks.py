"""Draws the conclusion of a comparison with benchmarks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nrbias.bias.decision import sentences
from nrbias.bias.decision.against_full_sample import classify
from nrbias.bias.decision.choice import with_choice
from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.findings import Rows, conclude_set
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import Reason, Verdict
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
    found = classify(tests.assign(reason=reason, variance="", p_value=verdict_p_values(tests)), alpha)
    sets = tuple(_conclude_set(str(name), rows, min_cases) for name, rows in found.groupby("weight_set", sort=False))
    compared = tests[tests["variable"].isin(ranking.ranked_on)]
    return with_choice(sets, replace(ranking, tests=compared), tolerance, alpha)


def _conclude_set(name: str, table: pd.DataFrame, min_cases: int) -> SetConclusion:
    """A variable that the set was fitted on counts against it if it differs, and never for it."""
    rows, fitted_on = Rows.of(table), tuple(table.loc[table["fitted"], "variable"].unique())
    held_out, fixed = ~table["variable"].isin(fitted_on).to_numpy(), rows.variables(rows["verdict"] == Verdict.FIXED)
    concluded = conclude_set(name, rows, min_cases, credited=held_out, fitted_on=fitted_on, fixed=fixed)
    return replace(concluded, sentences=sentences.of_set(concluded, min_cases))
