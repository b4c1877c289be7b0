"""Estimates of any statistic under one set of weights, and its differences between two, with their variances."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from nrbias.arrays import Floats
from nrbias.bias.statistics.base import Difference, Statistic
from nrbias.bias.statistics.mean import Mean
from nrbias.bias.study import Study
from nrbias.bias.variables import VariableTable
from nrbias.variance import second_order
from nrbias.variance.estimate import Estimate
from nrbias.variance.inference import without_round_off
from nrbias.variance.quantity import Quantity, Sums, sums_in_batches
from nrbias.weighting.engine.chain import Weighting

Summands = Callable[[Weighting], Sequence[Quantity]]


class Estimation:
    """Some statistics under one of a study's variance methods. By default, the test's statistics and first method."""

    def __init__(self, study: Study, variance: str | None = None, statistics: Sequence[type[Statistic]] = ()) -> None:
        self.study, self.settings, self.variance = study, study.settings, variance
        self.estimator = study.estimator(variance)
        self.statistics = list(statistics) or study.settings.statistics
        self._of_means: dict[tuple[VariableTable, tuple[Weighting, ...]], Floats] = {}

    def rows(self, *tables: VariableTable) -> Iterator[Statistic]:
        """Each statistic's rows for a table's variables, and then the table's named estimates."""
        for table in tables:
            for statistic in self.statistics if table.items else ():
                yield from statistic.rows(table, self.settings)
            yield from table.named

    def df(self, rows: Statistic) -> Floats:
        return self.settings.df(rows.df(self.estimator))

    def estimate(self, rows: Statistic, summands: Summands, chain: Weighting) -> tuple[Floats, Floats]:
        """A statistic's values and standard errors under a chain's weights."""
        value, se = np.where(rows.is_undefined(chain), np.nan, self._figures(rows, summands, chain))
        return value + rows.centre, np.where(se <= rows.round_off, 0.0, se)

    def difference(self, rows: Statistic, summands: Summands, first: Weighting, second: Weighting) -> Difference:
        """A statistic under two chains. Without `as_means`, any second-order term is that of its summands."""
        of_first, of_second, (value, se) = np.split(self._figures(rows, summands, first, second), 3)
        value, se = without_round_off(value, se, rows.round_off)
        if self.variance in second_order.METHODS and not rows.as_means(second.weights):
            term = second_order.second_order_variance(first, summands(first), rows.is_total)
            se = second_order.standard_error(se, term, self.variance)
        one, one_se = np.where(rows.is_undefined(first), np.nan, of_first)
        other, other_se = np.where(rows.is_undefined(second), np.nan, of_second)
        value, se = np.where(np.isnan(one - other), np.nan, [value, se])
        return Difference(one + rows.centre, one_se, other + rows.centre, other_se, value, se)

    def _figures(self, rows: Statistic, summands: Summands, *chains: Weighting) -> Floats:
        if not isinstance(rows, Mean):
            batches = self.batches(lambda chain: sums_in_batches(self.estimator, chain, summands(chain)), *chains)
            return np.hstack([_with_errors(type(rows), *batch) for batch in batches])
        # Means and totals are worked out together, since one pass over the sample gives both.
        together = [statistic for statistic in self.statistics if issubclass(statistic, Mean)]
        if (rows.table, chains) not in self._of_means:
            batches = self.batches(partial(self.study.sums, self.estimator, rows.table), *chains)
            parts = [[_with_errors(statistic, *batch) for statistic in together] for batch in batches]
            self._of_means[rows.table, chains] = np.concatenate(parts, axis=2)
        return self._of_means[rows.table, chains][together.index(type(rows))]

    def batches(self, sums: Callable[[Weighting], Iterable[Sums]], *chains: Weighting) -> Iterator[list[Sums]]:
        """The sums under each chain, batch by batch. For two chains, those are the arguments of `change`."""
        if len(chains) == 2 and (full := self.study.full_response(self.estimator, *chains)):
            chains += (full,)
        distinct = list(dict.fromkeys(chains))
        for batch in zip(*map(sums, distinct), strict=True):
            yield [batch[distinct.index(chain)] for chain in chains]


def change(statistic: type[Statistic], first: Sums, second: Sums, full: Sums | None = None) -> Estimate:
    """A statistic's difference between two chains' sums. `full` are the sums under `Study.full_response`."""
    estimate = statistic.from_sums(first)
    difference = estimate - statistic.from_sums(second)
    if full is None:
        return difference
    return difference.with_response_of(difference if full is second else estimate - statistic.from_sums(full))


def _with_errors(statistic: type[Statistic], *sums: Sums) -> Floats:
    """The values and then the standard errors: under one chain, or under each of two and of their difference."""
    estimates = [statistic.from_sums(side) for side in sums[:2]]
    if len(sums) > 1:
        estimates.append(change(statistic, *sums))
    return np.vstack([(estimate.value, estimate.se) for estimate in estimates])
