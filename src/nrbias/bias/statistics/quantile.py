"""Quantiles of a number and their differences, by Woodruff's (1952) method.

Two p-quantiles are equal if the two shares at or below the second's quantile q are. So the indicator y ≤ q is tested
like any mean, under any variance method, and its interval is turned into the variable's units through the first side's
distribution function. A quantile is never recomputed in a replicate, as the jackknife of one is not consistent.

Where several cases tie at q, the heap has two edges, y < q and y ≤ q, and the interval takes the larger of their
standard errors. The test is of the lower edge if q is the largest value, or if the first side's quantile is below the
heap beyond doubt; otherwise of the upper.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.bias.statistics.base import ROUND_OFF, Difference, Statistic
from nrbias.errors import NrbiasError
from nrbias.variance.inference import t_quantile

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.missing import MissingValues
    from nrbias.bias.settings import BiasSettings
    from nrbias.bias.variables import VariableTable
    from nrbias.variance.ordered import SortedValues
    from nrbias.variance.quantity import Quantity
    from nrbias.variance.score import Scores, ScoreTest
    from nrbias.weighting.engine.chain import Weighting

_DEFAULT_PROBABILITIES = (0.1, 0.25, 0.5, 0.75, 0.9)
_OTHER_NAMES = {
    "median": [0.5],
    "quartile": [0.25, 0.5, 0.75],
    "quintile": [0.2, 0.4, 0.6, 0.8],
    "decile": [tenth / 10 for tenth in range(1, 10)],
    "percentile": [0.1, 0.5, 0.9],
}
_DOUBT = 0.0025  # the most that changing to the lower edge adds to the size of a test


def checked_quantiles(statistics: Sequence[str], option: Any) -> list[float]:
    """Check the option `quantiles` against the `statistics` asked for, and return its sorted probabilities."""
    for name in statistics:
        if example := _OTHER_NAMES.get(str(name).casefold().removesuffix("s")):
            raise NrbiasError(f'statistic cannot be {name!r}. Write statistic = "quantile" and quantiles = {example}.')
    is_tested = Quantile.name in statistics
    if option is None:
        return list(_DEFAULT_PROBABILITIES) if is_tested else []
    listed = list(option) if isinstance(option, Iterable) and not isinstance(option, str) else [option]
    if listed and not is_tested:
        raise NrbiasError("`quantiles` is given, but no quantile is tested. Add 'quantile' to `statistic`.")
    if is_tested and not (listed and all(isinstance(value, Real) and 0 < float(value) < 1 for value in listed)):
        raise NrbiasError(f"quantiles are probabilities between 0 and 1, such as [0.1, 0.5, 0.9], not {option!r}.")
    return sorted({round(float(value), 14) for value in listed})


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantileDifference(Difference):
    """A difference of quantiles. It is tested through the gap in the share above `limit`, which has the same sign."""

    limit: Floats
    share_gap: Floats
    share_se: Floats
    ci_lower: Floats
    ci_upper: Floats

    def test(self, settings: BiasSettings, df: Floats) -> dict[str, Floats]:
        of_share = settings.t_test(self.share_gap, self.share_se, df)
        return of_share | {"se": self.se, "ci_lower": self.ci_lower, "ci_upper": self.ci_upper}


class Quantile(Statistic):
    """A number has a row for each domain and probability, with the probability as its `level`."""

    name, plural = "quantile", "quantiles"
    is_of_numbers = True
    is_case_value = True
    cases_counted = " in this tail"
    count_note = "A quantile's counts are of the cases in its smaller tail."
    method = (
        "A quantile is tested through the share at or below the full sample's, with the interval of Woodruff (1952). "
        "Its tolerance is as a mean's. Where small cells are suppressed, quantiles are rounded so as to give no one "
        "case's value."
    )

    @classmethod
    def part(cls, level: str) -> str:
        """The name of a quantile, such as '10th percentile', '2.5th percentile' or 'median'."""
        number = f"{100 * float(level):.10g}"
        is_regular = "." in number or number[-2:-1] == "1"
        ending = "th" if is_regular else {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")
        return "median" if number == "50" else f"{number}{ending} percentile"

    @classmethod
    def rows(cls, table: VariableTable, settings: BiasSettings) -> Iterator[Quantile]:
        return (cls(table, at, number, settings.quantiles) for number, at in table.sorted_numbers)

    def __init__(self, table: VariableTable, at: Ints, number: SortedValues, probabilities: Sequence[float]) -> None:
        super().__init__(table, np.repeat(at, len(probabilities)))
        self.number, self.probabilities = number, np.tile(probabilities, len(at))
        self.level = np.array([f"{p:.15g}" for p in self.probabilities], dtype=object)
        self.places = np.arange(len(self.at)).reshape(len(at), -1)  # row numbers, as (domains, probabilities)

    def estimate(self, estimation: Estimation, chain: Weighting) -> dict[str, np.ndarray]:
        located, df = _Quantiles(self, chain), estimation.df(self)
        critical = t_quantile(1 - estimation.settings.alpha / 2, df)
        lower, upper = located.woodruff(*estimation.estimate(self, lambda _: located.indicators(), chain), critical)
        return {
            "estimate": located.value,
            "se": (upper - lower) / (2 * critical),
            "ci_lower": lower,
            "ci_upper": upper,
            "df": df,
            "n_respondents": located.tail_cases(chain.sample.respondent),
        }

    def difference(self, estimation: Estimation, first: Weighting, second: Weighting) -> Difference:
        settings, df, respondent = estimation.settings, estimation.df(self), first.sample.respondent
        q_first, q_second = _Quantiles(self, first), _Quantiles(self, second)
        indicators = q_second.indicators()
        shares = estimation.difference(self, lambda _: indicators, first, second)

        # Choose which edge of a heap of tied values to test.
        (gap, lower_gap), (se, lower_se) = q_second.edges(shares.value), q_second.edges(shares.se)
        is_largest = q_second.edges(shares.second)[0] > 1 - ROUND_OFF
        is_below = q_second.edges(shares.first)[1] - self.probabilities > t_quantile(1 - _DOUBT, df) * lower_se
        at_lower = is_largest | is_below | ((se == 0) & (gap == 0))
        share_gap, share_se = 0.0 - np.where(at_lower, lower_gap, gap), np.where(at_lower, lower_se, se)

        # The two-sided interval gives the standard error, whatever the alternative is.
        critical = t_quantile(1 - settings.alpha / 2, df)
        centre, larger_se = q_second.centre(shares.second), np.maximum(se, lower_se)
        margin = critical * larger_se
        lower, upper = q_first.interval(centre, margin) - q_second.value
        runs_off = ((centre - margin < 0) | (centre + margin > 1)) & ~q_first.is_tied
        ci_lower, ci_upper = lower, upper
        if settings.alternative != "two-sided":
            one_sided_margin = t_quantile(1 - settings.alpha, df) * larger_se
            ci_lower, ci_upper = q_first.interval(centre, one_sided_margin) - q_second.value

        first_interval = q_first.woodruff(*estimation.estimate(self, lambda _: q_first.indicators(), first), critical)
        second_interval = q_second.woodruff(shares.second, shares.second_se, critical)
        in_one_heap = q_second.is_tied & (q_first.value == q_second.value) & (np.abs(ratio(share_gap, share_se)) > 0)
        respondents = np.minimum(q_first.tail_cases(respondent), q_second.tail_cases(respondent))
        return QuantileDifference(
            first=q_first.value,
            first_se=np.ptp(first_interval, axis=0) / (2 * critical),
            second=q_second.value,
            second_se=np.ptp(second_interval, axis=0) / (2 * critical),
            value=q_first.value - q_second.value,
            se=(upper - lower) / (2 * critical),
            remarks={
                "both quantiles lie in one heap of tied values, and p is of the share up to it": in_one_heap,
                "the interval runs past the last respondent's value": runs_off,
            },
            reach=np.where(runs_off, np.inf, np.maximum(-lower, upper)),
            tails=(respondents, q_second.tail_cases((second.weights != 0) & ~respondent)),
            limit=np.where(at_lower & q_second.has_two_edges, np.nextafter(q_second.value, -np.inf), q_second.value),
            share_gap=share_gap,
            share_se=share_se,
            ci_lower=np.where((settings.alternative == "less") & (larger_se > 0), -np.inf, ci_lower),
            ci_upper=np.where((settings.alternative == "greater") & (larger_se > 0), np.inf, ci_upper),
        )

    def scores(self, estimation: Estimation, test: ScoreTest, difference: Difference) -> Iterator[tuple[Ints, Scores]]:
        assert isinstance(difference, QuantileDifference)
        for at in self.places.T:
            above = self.number.indicator(difference.limit[at], np.greater)
            yield at, test.of(above, difference.share_gap[at], difference.share_se[at])

    def explained_by_missing(self, missing: MissingValues, sd: Floats, difference: Difference) -> Floats:
        assert isinstance(difference, QuantileDifference)
        made = missing.largest_gap(self.at, np.sqrt(self.probabilities * (1 - self.probabilities)))
        return ratio(made, np.abs(difference.share_gap))


class _Quantiles:
    """The quantiles of some rows under one chain's weights."""

    def __init__(self, rows: Quantile, chain: Weighting) -> None:
        self.number, self.probabilities, self.places = rows.number, rows.probabilities, rows.places
        self._functions = list(zip(self.number.distribution_functions(chain.weights), self.places, strict=True))
        self.value = self._inverse(self.probabilities)
        self.is_tied = np.hstack([function.is_tied(self.value[at]) for function, at in self._functions])
        # At the largest value, the upper share is one.
        self.has_two_edges = self.is_tied | (self.value == self._inverse(np.ones(len(self.value))))
        self._with_lower = self.places[:, self.has_two_edges[self.places].any(axis=0)]

    def _inverse(self, shares: Floats) -> Floats:
        return np.hstack([function.quantile(shares[at]) for function, at in self._functions])

    def indicators(self) -> list[Quantity]:
        """The indicators y ≤ q for each probability, and then y < q for those that have a tie in some domain."""
        limits = np.hstack([self.value[self.places], np.nextafter(self.value, -np.inf)[self._with_lower]])
        return [self.number.indicator(in_domains) for in_domains in limits.T]

    def edges(self, figures: Floats) -> tuple[Floats, Floats]:
        """Split figures for the `indicators` into those for y ≤ q and for y < q. Without a tie they are equal."""
        upper, lower = np.empty((2, len(self.value)))
        upper[self.places.T.ravel()], lower[self._with_lower.T.ravel()] = np.split(figures, [len(upper)])
        return upper, np.where(self.has_two_edges, lower, upper)

    def centre(self, shares: Floats) -> Floats:
        """The share at the centre of Woodruff's interval: the share at or below q, or p itself if q is tied."""
        return np.where(self.is_tied, self.probabilities, self.edges(shares)[0])

    def interval(self, centre: Floats, margin: Floats) -> Floats:
        """The values at which the distribution function is `centre` ∓ `margin`. They always enclose the quantile."""
        lower, upper = self._inverse(centre - margin), self._inverse(centre + margin)
        return np.where(margin == 0, self.value, [np.minimum(lower, self.value), np.maximum(upper, self.value)])

    def woodruff(self, shares: Floats, se: Floats, critical: Floats) -> Floats:
        """The quantiles' lower and upper confidence limits, from the `indicators`' means and standard errors."""
        return self.interval(self.centre(shares), critical * np.maximum(*self.edges(se)))

    def tail_cases(self, cases: Bools) -> Ints:
        """How many of some cases are in the quantile's tail: at or below it up to the median, and then at or above."""
        functions = zip(self.number.distribution_functions(cases * 1.0), self.places, strict=True)
        below, above = np.hstack([function.tails(self.value[at]) for function, at in functions])
        return np.where(np.isnan(self.value), 0, np.where(self.probabilities <= 0.5, below, above))
