"""Quantiles and their differences, by Woodruff's (1952) method. Arrays are (domains, probabilities).

Two p-quantiles are equal if the two shares at or below the second's quantile q are. So the indicator y ≤ q is tested
like any mean, under any variance method, and its interval is turned into the variable's units through the first side's
distribution function. A quantile is never recomputed in a replicate, as the jackknife of one is not consistent.

Where several cases tie at q, the heap has two edges, y < q and y ≤ q, and the interval takes the larger of their
standard errors. The test is of the lower edge if q is the largest value, or if the first side's quantile is below the
heap beyond doubt; otherwise of the upper.
"""

from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Floats, ratio
from nrbias.bias.means import NOISE, Means
from nrbias.variance.inference import t_quantile
from nrbias.variance.ordered import Curve, Ordered
from nrbias.variance.quantity import Quantity
from nrbias.weighting.engine.chain import Weighting

_DOUBT = 0.0025  # the most that changing to the lower edge adds to the size of a test

Figures = dict[str, Floats]


@dataclass(frozen=True)
class _Located:
    """The quantiles under one chain."""

    curves: list[Curve]
    probabilities: Floats
    value: Floats
    tied: Bools
    two_edged: Bools  # tied, or the largest value, at which the upper edge is one on every side

    @classmethod
    def of(cls, ordered: Ordered, chain: Weighting, probabilities: Floats) -> "_Located":
        curves = ordered.curves(chain.weights)
        value = np.array([curve.quantile(probabilities) for curve in curves])
        tied = np.array([curve.is_tied(own) for curve, own in zip(curves, value, strict=True)])
        largest = np.array([curve.quantile(np.ones(1)) for curve in curves])
        return cls(curves, probabilities, value, tied, tied | (value == largest))

    def indicators(self, ordered: Ordered) -> list[Quantity]:
        """The upper edge for each probability, then the lower for those that need it."""
        lower = np.nextafter(self.value, -np.inf)[:, self.two_edged.any(axis=0)]
        return [ordered.indicator(limits) for limits in np.hstack([self.value, lower]).T]

    def edges(self, figures: Floats) -> tuple[Floats, Floats]:
        """Figures of `indicators` at the upper edge and at the lower. Without a tie they are the same."""
        columns, count = figures.reshape(-1, len(self.curves)).T, len(self.probabilities)
        upper, lower = columns[:, :count], columns[:, :count].copy()
        lower[:, self.two_edged.any(axis=0)] = columns[:, count:]
        return upper, np.where(self.two_edged, lower, upper)

    def centre(self, shares: Floats) -> Floats:
        """What an interval of shares is centred on: the share reached at the quantile, but in a heap p itself."""
        return np.where(self.tied, self.probabilities, self.edges(shares)[0])

    def interval(self, centre: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """The values at which the distribution function is `centre` ∓ `margin`. They always enclose the quantile."""
        lower, upper = (
            np.array([curve.quantile(own) for curve, own in zip(self.curves, shares, strict=True)])
            for shares in (centre - margin, centre + margin)
        )
        exact = margin == 0
        lower, upper = np.minimum(lower, self.value), np.maximum(upper, self.value)
        return np.where(exact, self.value, lower), np.where(exact, self.value, upper)

    def own(self, shares: Floats, se: Floats, critical: Floats) -> Figures:
        lower, upper = self.interval(self.centre(shares), critical * np.maximum(*self.edges(se)))
        return {"value": self.value, "se": (upper - lower) / (2 * critical), "ci_lower": lower, "ci_upper": upper}

    def tail_cases(self, ordered: Ordered, rows: Bools) -> Floats:
        """How many of some rows are in the quantile's tail: at or below it up to the median, and then at or above."""
        curves = ordered.curves(rows * 1.0)
        below, above = np.stack([curve.tails(own) for curve, own in zip(curves, self.value, strict=True)], axis=1)
        return np.where(np.isnan(self.value), 0, np.where(self.probabilities <= 0.5, below, above))


def estimate(means: Means, ordered: Ordered, chain: Weighting, df: Floats) -> Figures:
    """One chain's quantiles, with two-sided intervals."""
    settings = means.study.settings
    located = _Located.of(ordered, chain, np.array(settings.quantiles))
    figures = located.own(*means.under(chain, located.indicators(ordered)), t_quantile(1 - settings.alpha / 2, df))
    return figures | {"respondents": located.tail_cases(ordered, chain.sample.respondent)}


def difference(means: Means, ordered: Ordered, first: Weighting, second: Weighting, df: Floats) -> Figures:
    """first − second. `t` is the indicator's with its sign turned, since a larger share below q is a lower quantile."""
    settings = means.study.settings
    probabilities, critical = np.array(settings.quantiles), t_quantile(1 - settings.alpha / 2, df)
    one, other = (_Located.of(ordered, chain, probabilities) for chain in (first, second))
    indicators = other.indicators(ordered)
    shares = means.difference(first, second, lambda _: indicators)
    (gap, lower_gap), (se, lower_se) = other.edges(shares.value), other.edges(shares.se)
    is_largest = other.edges(shares.second)[0] > 1 - NOISE
    is_below = other.edges(shares.first)[1] - probabilities > t_quantile(1 - _DOUBT, df) * lower_se
    at_lower = is_largest | is_below | ((se == 0) & (gap == 0))
    t = -np.where(at_lower, ratio(lower_gap, lower_se, np.nan), ratio(gap, se, np.nan))
    centre, spread = other.centre(shares.second), np.maximum(se, lower_se)
    lower, upper = (limit - other.value for limit in one.interval(centre, critical * spread))
    farthest = np.maximum(-lower, upper)
    # An interval that runs off the end of the respondents' values has no limit on that side.
    is_open = (centre - critical * spread < 0) & ~one.tied | (centre + critical * spread > 1) & ~one.tied
    figures = {"se": (upper - lower) / (2 * critical), "reach": np.where(is_open, np.inf, farthest)}
    if settings.alternative != "two-sided":
        limits = one.interval(centre, t_quantile(1 - settings.alpha, df) * spread)
        lower, upper = (limit - other.value for limit in limits)
    respondents = first.sample.respondent
    return figures | {
        "first": one.value,
        "first_se": one.own(*means.under(first, one.indicators(ordered)), critical)["se"],
        "second": other.value,
        "second_se": other.own(shares.second, shares.second_se, critical)["se"],
        "value": one.value - other.value,
        "t": t + 0.0,
        "ci_lower": np.where((settings.alternative == "less") & (spread > 0), -np.inf, lower),
        "ci_upper": np.where((settings.alternative == "greater") & (spread > 0), np.inf, upper),
        "tied": other.tied,
        "limit": np.where(at_lower & other.two_edged, np.nextafter(other.value, -np.inf), other.value),
        "respondents": np.minimum(*(side.tail_cases(ordered, respondents) for side in (one, other))),
        "nonrespondents": other.tail_cases(ordered, (second.weights != 0) & ~respondents),
    }
