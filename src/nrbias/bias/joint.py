"""Joint tests that a weight set leaves no bias in any level of a variable, or in any variable.

The Wald test takes its covariance from the observed response, so like the t test it rejects too often where a few cases
carry the variance. For `p_score`, F is scaled by Σ z²/Σ t², with z each score test on the scale of its t.
"""

from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from nrbias.arrays import Floats
from nrbias.bias.decision.terms import Reason
from nrbias.bias.decision.verdicts import two_sided_p
from nrbias.bias.estimation import Estimation, difference_from_sums
from nrbias.bias.statistics.mean import Mean
from nrbias.bias.study import Study, naming_set
from nrbias.bias.table import retest
from nrbias.errors import NrbiasError, counted
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.inference import NO_TEST, FTest, wald_test, without_round_off

ALL = "(all)"
_MOST_NUMBERS = 10**8  # the most numbers to hold in memory at once
_MOST_INVERTED = 200  # the covariance of this many estimates is still quick to invert
_MOST_UNASKED = 1_000  # with more estimates and more PSUs or replicates than this, the tests run only on request


def joint_tests(study: Study, variance: str | None, tests: pd.DataFrame | None = None) -> pd.DataFrame:
    """Wald F tests of the biases in the whole sample's means and shares. `tests` has any single tests already run."""
    estimation, settings, table = Estimation(study, variance), study.settings, study.tested_overall
    estimator = estimation.estimator
    if not table.items:  # ratios and contrasts are tested one by one
        return pd.DataFrame(columns=["weight_set", "variable", "variance", *asdict(NO_TEST), "note", "p_score"])
    if len(table) * max(estimator.count, len(table)) > _MOST_NUMBERS:
        raise NrbiasError(
            f"A joint test of {len(table):,} estimates over {estimator.count:,} PSUs or replicates is too large. "
            "Test fewer levels, or use variance='grouped-jackknife'."
        )
    families = {item.variable: at for item, at in table.by_item if item.is_categorical}
    families[ALL] = np.arange(len(table))
    df, rows = float(settings.df(estimator.df)), []
    for name, chain in study.chains.items():
        with naming_set(name):
            batches = estimation.batches(partial(study.sums, estimator, table), chain, study.reference(chain.steps))
            bias = stack([difference_from_sums(Mean, *batch) for batch in batches])
        single = _single_tests(study, name, tests)
        shrinkage = _score_over_t(single, settings.alternative)
        value, se = without_round_off(bias.value, bias.se, Mean(table).round_off)
        untestable = np.isnan(se) | ((se == 0) & (value != 0))
        sides = chain.sample.respondent, ~chain.sample.respondent & chain.sample.eligible
        has_few = np.minimum(*map(table.cases, sides)) < settings.min_cases
        for variable, family in families.items():
            notes, varying = chain.caveats(estimator.name), family[se[family] > 0]
            if has_few[varying].any():
                notes.append(f"a level has fewer than {settings.min_cases} respondents or nonrespondents")
            test, squares = _f_test(bias[varying], df), (value[varying] / se[varying]) ** 2
            scale = float(squares @ shrinkage[varying] ** 2 / squares.sum()) if squares.any() else 1.0
            p_score = FTest.of("", test.f * scale, test.df_numerator, test.df_denominator).p_value
            if (single["reason"].to_numpy()[family] == Reason.MISSING_VALUES).any():
                notes.append("missing values could make this test significant")
            if test.method == "satterthwaite":
                notes.append("too few degrees of freedom to invert the covariance")
            elif test.method == "none":
                notes = [] if untestable[family].any() else ["fixed by weighting"]
            if left_out := int(untestable[family].sum()):
                notes.append(f"leaves out {counted(left_out, 'estimate')} without a standard error")
            labels = {"weight_set": name, "variable": variable, "variance": estimator.name}
            rows.append(labels | asdict(test) | {"note": "; ".join(notes), "p_score": p_score})
    return pd.DataFrame(rows)


def _f_test(bias: Estimate, df: float) -> FTest:
    count = len(bias.value)
    if count <= max(_MOST_INVERTED, bias.estimator.size_of_estimate):
        return wald_test(bias.value, bias.covariance, df) if count else NO_TEST
    # More estimates than draws: their covariance has no inverse, and Satterthwaite's test needs only its squares.
    t, numerator = bias.value / bias.se, count**2 / bias.squared_correlations()
    return FTest.of("satterthwaite", float(t @ t) / count, numerator, numerator * df)


def _single_tests(study: Study, name: str, tests: pd.DataFrame | None) -> pd.DataFrame:
    """One set's tests of means in the whole sample, by the first variance method."""
    chain, count = study.chains[name], len(study.tested_overall)
    if tests is None or Mean not in study.settings.statistics:
        return retest(study, name, chain, study.reference(chain.steps), Mean.name).iloc[:count]
    return tests[(tests["weight_set"] == name) & (tests["statistic"] == Mean.name)].iloc[:count]


def _score_over_t(single: pd.DataFrame, alternative: str) -> Floats:
    """Each score test's |z| over its |t|, or one wherever the score test's p-value is not the larger."""
    p_score, p_value = (two_sided_p(single[name].to_numpy(), alternative) for name in ("p_score", "p_value"))
    df, t = np.minimum(single["df"].to_numpy(), 1e12), np.abs(single["t"].to_numpy())
    is_weaker = (p_score > p_value) & (t > 0)
    return np.divide(-special.stdtrit(df, p_score / 2), t, out=np.ones(len(t)), where=is_weaker)


def is_quick(study: Study) -> bool:
    """Whether the joint tests take about as long as the single ones, and so can be run unasked."""
    return min(int((study.tested.by == "").sum()), study.estimator().size_of_estimate) <= _MOST_UNASKED
