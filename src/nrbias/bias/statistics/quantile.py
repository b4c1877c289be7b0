"""Quantiles of a number and their differences, by Woodruff's (1952) method.

Two p-quantiles are equal if the two shares at or below the second's quantile q are. So the indicator y ≤ q is tested
like any mean, under any variance method, and its interval is turned into the variable's units through the first side's
distribution function. A quantile is never recomputed in a replicate, as the jackknife of one is not consistent.

Where several cases tie at q, the heap has two edges, y < q and y ≤ q, and the interval takes the larger of their
standard errors. The test is of the lower edge if q is the largest value, or if the first side's quantile is below the
heap beyond doubt; otherwise of the upper.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.bias.statistics.base import ROUND_OFF, Difference, Estimates, Statistic, StatisticRows, joined
from nrbias.errors import NrbiasError
from nrbias.variance.inference import t_quantile

if TYPE_CHECKING:
    from nrbias.bias.estimation import Estimation
    from nrbias.bias.missing import MissingValues
    from nrbias.bias.settings import BiasSettings
    from nrbias.bias.variables import VariableTable
    from nrbias.sample.sample import Sample
    from nrbias.variance.ordered import SortedValues
    from nrbias.variance.quantity import Quantity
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


@dataclass(frozen=True, eq=False)
class QuantileDifference(Difference):
    """What is tested is the gap in the share above `limit`, which has the sign of the quantiles' difference."""

    limit: Floats
    share_gap: Floats
    share_se: Floats
    ci_lower: Floats
    ci_upper: Floats
    reach: Floats  # infinite where the interval runs off the end of the respondents' values
    is_tied: Bools
    tail_respondents: Ints
    tail_nonrespondents: Ints

    def test(self, settings: BiasSettings, design_df: Floats) -> dict[str, Floats]:
        of_share = settings.t_test(self.share_gap, self.share_se, design_df)
        return of_share | {"se": self.se, "ci_lower": self.ci_lower, "ci_upper": self.ci_upper}

    def scored(self) -> tuple[Floats, Floats]:
        return self.share_gap, self.share_se

    def interval_reach(self) -> Floats:
        return self.reach

    def respondents(self, in_row: Ints) -> Ints:
        return self.tail_respondents

    def nonrespondents(self, in_row: Ints) -> Ints:
        return self.tail_nonrespondents

    def remarks(self, rows: StatisticRows, no_respondents: Bools) -> dict[str, Bools]:
        in_one_heap = self.is_tied & (self.value == 0) & (np.abs(ratio(self.share_gap, self.share_se)) > 0)
        return {
            "both quantiles lie in one heap of tied values, and p is of the share up to it": in_one_heap,
            "the interval runs past the last respondent's value": np.isinf(self.reach),
        }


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

    def part(self, level: str) -> str:
        """'10th percentile', '2.5th percentile' or 'median'."""
        number = f"{100 * float(level):.10g}"
        is_regular = "." in number or number[-2:-1] == "1"
        ending = "th" if is_regular else {"1": "st", "2": "nd", "3": "rd"}.get(number[-1], "th")
        return "median" if number == "50" else f"{number}{ending} percentile"

    def checked_options(self, sample: Sample, options: Mapping[str, Any]) -> dict[str, Any]:
        for name in options["statistic"]:
            if example := _OTHER_NAMES.get(str(name).casefold().removesuffix("s")):
                raise NrbiasError(
                    f'statistic cannot be {name!r}. Write statistic = "quantile" and quantiles = {example}.'
                )
        given, is_tested = options["quantiles"], self.name in options["statistic"]
        if given is None:
            return {"quantiles": list(_DEFAULT_PROBABILITIES) if is_tested else []}
        listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if listed and not is_tested:
            raise NrbiasError("`quantiles` is given, but no quantile is tested. Add 'quantile' to `statistic`.")
        if is_tested and not (listed and all(isinstance(value, Real) and 0 < float(value) < 1 for value in listed)):
            raise NrbiasError(f"quantiles are probabilities between 0 and 1, such as [0.1, 0.5, 0.9], not {given!r}.")
        return {"quantiles": sorted({round(float(value), 14) for value in listed})}

    def rows(self, table: VariableTable, settings: BiasSettings) -> StatisticRows:
        numbers, levels = super().rows(table, settings).at, [f"{p:.15g}" for p in settings.quantiles]
        return StatisticRows(
            self, table, np.repeat(numbers, len(levels)), np.array(levels * len(numbers), dtype=object)
        )

    def estimate(self, estimation: Estimation, rows: StatisticRows, chain: Weighting) -> Estimates:
        parts, settings = [], estimation.settings
        for item, part in rows.by_variable():
            located = _Quantiles(rows.table.sorted(item), chain, settings)
            critical = t_quantile(1 - settings.alpha / 2, _df(estimation, item, part))
            lower, upper = located.woodruff(*estimation.estimate(self, located.indicators(), chain), critical)
            se = (upper - lower) / (2 * critical)
            parts.append(Estimates(located.value, se, lower, upper, located.tail_cases(chain.sample.respondent)))
        return joined(parts)

    def difference(
        self, estimation: Estimation, rows: StatisticRows, first: Weighting, second: Weighting
    ) -> Difference:
        return joined([self._difference(estimation, *each, first, second) for each in rows.by_variable()])

    def _difference(
        self, estimation: Estimation, item: Quantity, rows: StatisticRows, first: Weighting, second: Weighting
    ) -> QuantileDifference:
        number, df = rows.table.sorted(item), _df(estimation, item, rows)
        settings, respondent = estimation.settings, first.sample.respondent
        one, other = _Quantiles(number, first, settings), _Quantiles(number, second, settings)
        indicators = other.indicators()
        shares = estimation.compare(self, lambda _: indicators, first, second)

        # Which edge of a heap is tested.
        (gap, lower_gap), (se, lower_se) = other.edges(shares.value), other.edges(shares.se)
        is_largest = other.edges(shares.second)[0] > 1 - ROUND_OFF
        is_below = other.edges(shares.first)[1] - other.probabilities > t_quantile(1 - _DOUBT, df) * lower_se
        at_lower = is_largest | is_below | ((se == 0) & (gap == 0))

        # The two-sided interval gives the standard error, whatever the alternative is.
        critical = t_quantile(1 - settings.alpha / 2, df)
        centre, share_se = other.centre(shares.second), np.maximum(se, lower_se)
        margin = critical * share_se
        lower, upper = one.interval(centre, margin) - other.value
        runs_off = ((centre - margin < 0) | (centre + margin > 1)) & ~one.is_tied
        ci_lower, ci_upper = lower, upper
        if settings.alternative != "two-sided":
            ci_lower, ci_upper = one.interval(centre, t_quantile(1 - settings.alpha, df) * share_se) - other.value

        first_interval = one.woodruff(*estimation.estimate(self, one.indicators(), first), critical)
        second_interval = other.woodruff(shares.second, shares.second_se, critical)
        return QuantileDifference(
            first=one.value,
            first_se=np.ptp(first_interval, axis=0) / (2 * critical),
            second=other.value,
            second_se=np.ptp(second_interval, axis=0) / (2 * critical),
            value=one.value - other.value,
            se=(upper - lower) / (2 * critical),
            limit=np.where(at_lower & other.has_two_edges, np.nextafter(other.value, -np.inf), other.value),
            share_gap=0.0 - np.where(at_lower, lower_gap, gap),
            share_se=np.where(at_lower, lower_se, se),
            ci_lower=np.where((settings.alternative == "less") & (share_se > 0), -np.inf, ci_lower),
            ci_upper=np.where((settings.alternative == "greater") & (share_se > 0), np.inf, ci_upper),
            reach=np.where(runs_off, np.inf, np.maximum(-lower, upper)),
            is_tied=other.is_tied,
            tail_respondents=np.minimum(one.tail_cases(respondent), other.tail_cases(respondent)),
            tail_nonrespondents=other.tail_cases((second.weights != 0) & ~respondent),
            spread=rows.table.sd[rows.at],
        )

    def score_variables(
        self, rows: StatisticRows, difference: Difference, full: Floats
    ) -> Iterator[tuple[Ints, Quantity, Floats | None]]:
        assert isinstance(difference, QuantileDifference)
        for item, part in rows.by_variable():
            places = np.searchsorted(rows.at, part.at[0]) + np.arange(len(part.at))
            for at in places.reshape(item.count, -1).T:
                at_or_below = rows.table.sorted(item).indicator(difference.limit[at]).numerator.values
                assert at_or_below is not None
                yield at, item.with_values(1 - at_or_below), None

    def explained_by_missing(self, rows: StatisticRows, missing: MissingValues, difference: Difference) -> Floats:
        share = rows.level.astype(float)
        return ratio(missing.made(rows.at, np.sqrt(share * (1 - share))), np.abs(difference.scored()[0]))

    def linearized(self, rows: StatisticRows, difference: Difference | None, row: int, weights: Floats) -> Floats:
        assert isinstance(difference, QuantileDifference)
        item, domain = rows.table.locate(rows.at[row])
        indicator = rows.table.sorted(item).indicator(np.full(item.count, difference.limit[row]))
        return -indicator.linearized_mean(domain, weights)


def _df(estimation: Estimation, item: Quantity, rows: StatisticRows) -> Floats:
    """The degrees of freedom of one number's rows, as (domains, probabilities)."""
    return estimation.settings.df(estimation.design_df(rows)).reshape(item.count, -1)


class _Quantiles:
    """One number's quantiles under one chain's weights. Arrays are (domains, probabilities)."""

    def __init__(self, number: SortedValues, chain: Weighting, settings: BiasSettings) -> None:
        self.number, self.probabilities = number, np.array(settings.quantiles)
        self.functions = number.distribution_functions(chain.weights)
        self.value = np.array([function.quantile(self.probabilities) for function in self.functions])
        self.is_tied = np.array([function.is_tied(q) for function, q in zip(self.functions, self.value, strict=True)])
        largest = np.array([function.quantile(np.ones(1)) for function in self.functions])
        self.has_two_edges = self.is_tied | (self.value == largest)  # at the largest value, the upper share is one

    def indicators(self) -> list[Quantity]:
        """The upper edge for each probability, then the lower for those that need it."""
        lower = np.nextafter(self.value, -np.inf)[:, self.has_two_edges.any(axis=0)]
        return [self.number.indicator(limits) for limits in np.hstack([self.value, lower]).T]

    def edges(self, figures: Floats) -> tuple[Floats, Floats]:
        """Figures of the `indicators` at the upper edge and at the lower. Without a tie they are the same."""
        columns, count = figures.reshape(-1, len(self.functions)).T, len(self.probabilities)
        upper, lower = columns[:, :count], columns[:, :count].copy()
        lower[:, self.has_two_edges.any(axis=0)] = columns[:, count:]
        return upper, np.where(self.has_two_edges, lower, upper)

    def centre(self, shares: Floats) -> Floats:
        """What an interval of shares is centred on: the share reached at the quantile, but in a heap p itself."""
        return np.where(self.is_tied, self.probabilities, self.edges(shares)[0])

    def interval(self, centre: Floats, margin: Floats) -> Floats:
        """The values at which the distribution function is `centre` ∓ `margin`. They always enclose the quantile."""
        lower, upper = (
            np.array([function.quantile(p) for function, p in zip(self.functions, shares, strict=True)])
            for shares in (centre - margin, centre + margin)
        )
        return np.where(margin == 0, self.value, [np.minimum(lower, self.value), np.maximum(upper, self.value)])

    def woodruff(self, shares: Floats, se: Floats, critical: Floats) -> Floats:
        """The quantiles' lower and upper confidence limits, from the `indicators`' means and standard errors."""
        return self.interval(self.centre(shares), critical * np.maximum(*self.edges(se)))

    def tail_cases(self, cases: Bools) -> Ints:
        """How many of some cases are in the quantile's tail: at or below it up to the median, and then at or above."""
        functions = self.number.distribution_functions(cases * 1.0)
        below, above = np.stack([function.tails(q) for function, q in zip(functions, self.value, strict=True)], axis=1)
        return np.where(np.isnan(self.value), 0, np.where(self.probabilities <= 0.5, below, above))


QUANTILE = Quantile()
