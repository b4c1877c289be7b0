"""Joint tests that a weight set leaves no bias in any level of a variable, or in any variable."""

from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from nrbias.arrays import Ints
from nrbias.bias.estimation import Estimation, change
from nrbias.bias.statistics.mean import MEAN
from nrbias.bias.study import Study, naming
from nrbias.errors import NrbiasError, counted
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.inference import NO_TEST, FTest, wald_test

ALL = "(all)"
_MOST_NUMBERS = 10**8  # held at once
_MANY = 200  # estimates, whose covariance is still quick to invert
_MOST_UNASKED = 1_000  # estimates or draws


def joint_tests(study: Study, variance: str | None) -> pd.DataFrame:
    """Wald F tests on the differences in means and proportions over the whole sample."""
    estimation, settings, table = Estimation(study, variance), study.settings, study.tested_overall
    estimator = estimation.estimator
    if len(table) * max(estimator.count, len(table)) > _MOST_NUMBERS:
        raise NrbiasError(
            f"A joint test of {len(table):,} estimates over {estimator.count:,} PSUs or replicates is too large. "
            "Test fewer levels, or use variance='grouped-jackknife'."
        )
    families = {
        item.variable: np.flatnonzero(table.variable == item.variable) for item in table.items if item.is_categorical
    }
    families[ALL] = np.arange(len(table))
    df, rows = float(settings.df(estimator.df)), []
    for name, chain in study.chains.items():
        with naming(name):
            batches = estimation.paired(
                partial(study.sums, estimator, table=table), chain, study.reference(chain.steps)
            )
            bias = stack([change(MEAN, *batch) for batch in batches])
        noise = MEAN.round_off(table)
        varies = bias.se > noise
        untestable = ~varies & ~((bias.se <= noise) & (np.abs(bias.value) <= noise))
        cases = np.minimum(
            table.cases(chain.sample.respondent), table.cases(~chain.sample.respondent & chain.sample.eligible)
        )
        for variable, family in families.items():
            notes = chain.caveats(estimator.name)
            if (cases[family[varies[family]]] < settings.min_cases).any():
                notes.append(f"a level has fewer than {settings.min_cases} respondents or nonrespondents")
            test = _test(bias, family[varies[family]], df)
            if test["method"] == "satterthwaite":
                notes.append("too few degrees of freedom to invert the covariance")
            elif test["method"] == "none":
                notes = [] if untestable[family].any() else ["fixed by weighting"]
            if left_out := int(untestable[family].sum()):
                notes.append(f"leaves out {counted(left_out, 'estimate')} without a standard error")
            rows.append(
                {"weight_set": name, "variable": variable, "variance": estimator.name, **test, "note": "; ".join(notes)}
            )
    return pd.DataFrame(rows)


def _test(bias: Estimate, rows: Ints, df: float) -> dict[str, object]:
    part = bias[rows]
    if len(rows) <= max(_MANY, part.estimator.size_of_estimate):
        return asdict(wald_test(part.value, part.covariance, df) if len(rows) else NO_TEST)
    # More estimates than draws: their covariance has no inverse, and Satterthwaite's test needs only its squares.
    t, numerator = part.value / part.se, len(rows) ** 2 / part.squared_correlations()
    return asdict(FTest.of("satterthwaite", float(t @ t) / len(rows), numerator, numerator * df))


def is_quick(study: Study) -> bool:
    """Whether the joint tests take about as long as the single ones, and so can be run unasked."""
    return min(int((study.tested.by == "").sum()), study.estimator().size_of_estimate) <= _MOST_UNASKED
