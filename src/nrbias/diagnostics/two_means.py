"""The score test of two independent means, which serves benchmarks and follow-ups.

The t test takes its variance from the cases that happened to be drawn. When a rare level or a long tail is missed, the
gap is large just when that variance is small. The score test uses the distribution that the cases would have if both
sides had one mean: for a share the binomial, and for an amount the observed answers, tilted exponentially to that
mean. Each side draws its effective sample size from it, and the tail probability comes from the saddlepoint.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nrbias.arrays import Floats, ratio, sum_by
from nrbias.bias.decision.verdicts import verdicts
from nrbias.bias.settings import BiasSettings
from nrbias.variance.inference import adjust, t_test
from nrbias.variance.saddlepoint import saddlepoint_z

WeightedValues = tuple[Floats, Floats]  # values and their weights
_POISSON = 1e-6  # a binomial count with this probability, over correspondingly many trials, is a Poisson count


@dataclass(frozen=True)
class Side:
    """The means of one of the two groups that are compared, with an entry for each level.

    Attributes
    ----------
    mean, variance
        The estimate and its sampling variance, which is zero if it is exact.
    unit_variance
        The variance of one case's value.
    usual_size
        An upper limit on the effective sample size, used for kinds of case that this group happened not to draw.
    """

    mean: Floats
    variance: Floats
    unit_variance: Floats
    usual_size: Floats | float = np.inf

    @property
    def inverse_size(self) -> Floats:
        """One over the effective sample size."""
        return np.where(self.unit_variance > 0, ratio(self.variance, self.unit_variance), 1 / self.usual_size)

    def variance_at(self, unit_variance: Floats) -> Floats:
        """The sampling variance if cases had this `unit_variance`. Any increase counts at most `usual_size` cases."""
        added = np.maximum(unit_variance - self.unit_variance, 0) * np.maximum(self.inverse_size, 1 / self.usual_size)
        return self.variance * np.minimum(ratio(unit_variance, self.unit_variance, 1.0), 1) + added


def score_test(
    first: Side, second: Side, amounts: Sequence[WeightedValues], df: Floats | float, p_value: Floats
) -> dict[str, Floats]:
    """The columns `se_score`, which is the standard error at the common mean, and `p_score`.

    `amounts` are the sides' answers, or none for shares. A share's value fixes its variance, but two sides with the
    same mean amount may differ in spread. So an amount's `p_score` is never below the t test's `p_value`, which also
    stands where the common mean leaves nothing to vary.
    """
    inverse, count = (first.inverse_size, second.inverse_size), len(first.mean)
    common = first.mean + (second.mean - first.mean) * ratio(inverse[0], inverse[0] + inverse[1])
    is_known = np.isfinite(common)
    # A case's value is a sum of yes-or-no events: one for a share, and for an amount one for each class of values.
    if amounts and is_known.all():
        values, shares = _tilted(amounts, common[0])
        rows = np.zeros(len(values), dtype=np.intp)
        probabilities, trials = np.full(len(values), _POISSON), shares / _POISSON
    else:
        rows, values = np.arange(count), np.ones(count)
        probabilities, trials = np.nan_to_num(common).clip(0, 1), np.ones(count)
    unit_variance = sum_by(rows, trials * values**2 * probabilities * (1 - probabilities), count)
    variances = np.nan_to_num([side.variance_at(unit_variance) for side in (first, second)])
    per_case = ratio(variances, unit_variance)[:, rows]
    effects, counts = (per_case * values * [[1], [-1]]).ravel(), ratio(trials, per_case).ravel()
    z = saddlepoint_z(
        first.mean - second.mean, effects, np.tile(probabilities, 2), np.zeros(count), np.tile(rows, 2), counts
    )
    p_score = t_test(np.where(is_known, z, np.nan), np.ones(count), df)["p_value"]
    return {
        "se_score": np.where(is_known, np.sqrt(variances.sum(axis=0)), np.nan),
        "p_score": np.fmax(p_score, p_value) if amounts else np.where(np.isnan(p_score), p_value, p_score),
    }


def _tilted(amounts: Sequence[WeightedValues], mean: float) -> WeightedValues:
    """Tilt the pooled answers exponentially to have this mean. Return the values less the mean, and their shares."""
    from scipy.optimize import brentq

    values = np.concatenate([values for values, _ in amounts]) - mean
    weights = np.concatenate([weights / weights.mean() for _, weights in amounts]).clip(0)
    if not values[weights > 0].min() < 0 < values[weights > 0].max():
        return np.zeros(1), np.ones(1)
    # Narrow classes make the work independent of the sample's size. They widen in the tails, where values are few.
    sd = np.sqrt(np.average(values**2, weights=weights))
    classes, distinct = pd.factorize(np.floor(100 * np.arcsinh(values / sd)))
    shares, sums = sum_by(classes, weights, len(distinct)), sum_by(classes, weights * values, len(distinct))
    values, shares = ratio(sums, shares)[shares > 0], shares[shares > 0]

    def tilt(slope: float) -> Floats:
        return special.softmax(np.log(shares) + np.sinh(slope) * values / sd)

    return values, tilt(brentq(lambda slope: tilt(slope) @ values / sd, -50, 50))


def are_shares(*answers: Floats) -> bool:
    """Whether some numbers are all 0 or 1."""
    return all(((values == 0) | (values == 1)).all() for values in answers)


def with_adjusted_p(table: pd.DataFrame, families: Any, settings: BiasSettings) -> pd.DataFrame:
    """Add the columns `verdict_test` and `p_adjusted` to a table of tests, adjusting within each of `families`."""
    p = table["p_score" if settings.verdict_test == "score" else "p_value"]
    p_adjusted = p.groupby(families, sort=False).transform(lambda p: adjust(p.to_numpy(), settings.adjust))
    return table.assign(verdict_test=np.where(p.isna(), "", settings.verdict_test), p_adjusted=p_adjusted)


def verdicts_on(table: pd.DataFrame, gap: str, settings: BiasSettings, margin: Any = 0.0) -> np.ndarray:
    """The bias test's verdict on each difference in the column `gap` of a table from `with_adjusted_p`.

    An all-clear needs the interval to be within the tolerance under the larger of the two standard errors, with a
    `margin` to spare for what was not observed.
    """
    se = np.maximum(table["se"], table["se_score"].fillna(0) * (settings.verdict_test == "score"))
    value, df, p_adjusted, tolerance = table[[gap, "df", "p_adjusted", "tolerance"]].to_numpy(dtype=float).T
    return verdicts(value, se.to_numpy(), df, p_adjusted, tolerance - np.asarray(margin), settings.alpha)
