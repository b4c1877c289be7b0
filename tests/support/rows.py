"""Made-up rows of a bias test, for trying the decision rules at their boundaries without a sample."""

import pandas as pd

_ROW = {
    "weight_set": "set", "variable": "x", "level": "", "by": "", "domain": "", "statistic": "mean", "stage": "",
    "variance": "linearization", "estimate_sample": 10.0, "estimate_adjusted": 11.0, "bias": 1.0, "relative_bias": 0.1,
    "standardized_bias": 0.1, "se": 1.0, "ci_lower": -1.0, "ci_upper": 3.0, "p_value": 0.3, "p_adjusted": 0.3,
    "tolerance": 0.5, "verdict": "inconclusive", "reason": "", "n_respondents": 100, "n_nonrespondents": 100,
    "known_respondents": 1.0, "known_nonrespondents": 1.0,
}  # fmt: skip
BIASED = {"verdict": "bias remains", "p_value": 0.001, "p_adjusted": 0.001}
NEGLIGIBLE = {"verdict": "negligible"}


def table_of(*rows):
    """Each row is an inconclusive test of a mean, but for the columns that it gives."""
    return pd.DataFrame([_ROW | row for row in rows])
