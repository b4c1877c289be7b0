"""Estimates of any statistic under one set of weights, and its differences between two, with their variances."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from nrbias.arrays import Floats
from nrbias.bias.statistics.base import ROUND_OFF, Difference, Estimates, Sides, Statistic, StatisticRows, joined
from nrbias.bias.statistics.mean import Mean
from nrbias.bias.study import Study
from nrbias.bias.variables import VariableTable
from nrbias.variance import second_order
from nrbias.variance.estimate import Estimate
from nrbias.variance.inference import t_test
from nrbias.variance.quantity import Quantity, Sums, sums_in_batches
from nrbias.weighting.engine.chain import Weighting


class Estimation:
    """Some statistics under one of a study's variance methods. By default, the test's statistics and first method."""

    def __init__(self, study: Study, variance: str | None = None, statistics: Sequence[Statistic] = ()) -> None:
        self.study, self.settings, self.variance = study, study.settings, variance
        self.estimator = study.estimator(variance)
        self.statistics = list(statistics) or study.settings.statistics
        # Means and totals are worked out together, since one pass over the sample gives both.
        self._of_table = [statistic for statistic in self.statistics if isinstance(statistic, Mean)]
        self._estimated: dict[tuple[VariableTable, Weighting], list[Floats]] = {}
        self._compared: dict[tuple[VariableTable, Weighting, Weighting], list[Sides]] = {}

    def estimates(self, table: VariableTable, chain: Weighting) -> list[tuple[StatisticRows, Estimates]]:
        """Each statistic that has rows for the table, under a chain's weights."""
        return [(rows, rows.statistic.estimate(self, rows, chain)) for rows in self._rows(table)]

    def differences(
        self, table: VariableTable, first: Weighting, second: Weighting
    ) -> list[tuple[StatisticRows, Difference]]:
        """Each statistic that has rows for the table, under the first chain's weights less under the second's."""
        return [(rows, rows.statistic.difference(self, rows, first, second)) for rows in self._rows(table)]

    def _rows(self, table: VariableTable) -> list[StatisticRows]:
        of_variables = (statistic.rows(table, self.settings) for statistic in self.statistics if table.items)
        return [*(rows for rows in of_variables if len(rows.at)), *table.named]

    def design_df(self, rows: StatisticRows) -> Floats:
        return rows.df(self.estimator)

    def with_intervals(self, rows: StatisticRows, chain: Weighting, value: Floats, se: Floats) -> Estimates:
        """Estimates with the usual t intervals, resting on all of their rows' respondents."""
        test = t_test(value, se, self.settings.df(self.design_df(rows)), self.settings.alpha)
        return Estimates(value, se, test["ci_lower"], test["ci_upper"], rows.cases(chain.sample.respondent))

    def estimate(
        self, statistic: Statistic, summands: Sequence[Quantity], chain: Weighting, noise: Floats | float = ROUND_OFF
    ) -> tuple[Floats, Floats]:
        """A statistic's values and standard errors, from its summands. A standard error within `noise` is zero."""
        value, se = np.hstack(
            [_value_and_se(statistic, sums) for sums in sums_in_batches(self.estimator, chain, summands)]
        )
        return value, np.where(se <= noise, 0.0, se)

    def first_order(
        self,
        statistic: Statistic,
        summands: Callable[[Weighting], Sequence[Quantity]],
        first: Weighting,
        second: Weighting,
        noise: Floats | float,
    ) -> Sides:
        """A statistic under two chains, each of which may have its own summands. Nothing is kept."""
        batches = self.paired(lambda chain: sums_in_batches(self.estimator, chain, summands(chain)), first, second)
        return joined([_sides(statistic, *batch) for batch in batches]).without_round_off(noise)

    def compare(
        self,
        statistic: Statistic,
        summands: Callable[[Weighting], Sequence[Quantity]],
        first: Weighting,
        second: Weighting,
    ) -> Sides:
        """The same for summands whose size is about one, with any second-order term of their means."""
        under = cache(summands)
        sides = self.first_order(statistic, under, first, second, ROUND_OFF)
        if self.variance not in second_order.METHODS:
            return sides
        term = second_order.second_order_variance(first, under(first), of_totals=False)
        return replace(sides, se=second_order.standard_error(sides.se, term, self.variance))

    def estimate_table(self, statistic: Mean, table: VariableTable, chain: Weighting) -> Floats:
        """The values and standard errors of a table's means or totals."""
        if (table, chain) not in self._estimated:
            batches = self.study.sums(self.estimator, chain, table)
            parts = [[_value_and_se(one, sums) for one in self._of_table] for sums in batches]
            self._estimated[table, chain] = [np.hstack(part) for part in zip(*parts, strict=True)]
        return self._estimated[table, chain][self._of_table.index(statistic)]

    def compare_table(self, statistic: Mean, table: VariableTable, first: Weighting, second: Weighting) -> Sides:
        """A table's means or totals under two chains, with their first-order standard errors."""
        if (table, first, second) not in self._compared:
            batches = self.paired(partial(self.study.sums, self.estimator, table=table), first, second)
            parts = [[_sides(one, *batch) for one in self._of_table] for batch in batches]
            self._compared[table, first, second] = [joined(part) for part in zip(*parts, strict=True)]
        return self._compared[table, first, second][self._of_table.index(statistic)]

    def paired(
        self, sums: Callable[[Weighting], Iterable[Sums]], first: Weighting, second: Weighting
    ) -> Iterator[tuple[Sums, Sums, Sums | None]]:
        """The arguments of `change`, batch by batch."""
        full = self.study.full_response(self.estimator, first, second)
        chains = list(dict.fromkeys([first, second, full or second]))
        for batch in zip(*map(sums, chains), strict=True):
            under = dict(zip(chains, batch, strict=True))
            yield under[first], under[second], under[full] if full else None


def change(statistic: Statistic, first: Sums, second: Sums, full: Sums | None) -> Estimate:
    """A statistic's difference between two chains' sums. `full` are the sums under `Study.full_response`."""
    estimate = statistic.from_sums(first)
    difference = estimate - statistic.from_sums(second)
    if full is None:
        return difference
    return difference.with_response_of(difference if full is second else estimate - statistic.from_sums(full))


def _value_and_se(statistic: Statistic, sums: Sums) -> Floats:
    estimate = statistic.from_sums(sums)
    return np.array([estimate.value + statistic.centre(sums), estimate.se])


def _sides(statistic: Statistic, first: Sums, second: Sums, full: Sums | None) -> Sides:
    difference = change(statistic, first, second, full)
    (one, one_se), (other, other_se) = _value_and_se(statistic, first), _value_and_se(statistic, second)
    return Sides(one, one_se, other, other_se, difference.value, difference.se)
