"""A second look at a significant test, for two ways in which its t statistic finds a bias that is not there.

*A few cases carry the variance.* Their response may be chance, so the variance is raised as `variance.squares` says.

*Nonrespondents lack the value more often than respondents, or less often.* The cases with a value are then not the full
sample, and even perfect weights differ from them. So the bias is worked out again with each side's missing numbers at
the mean of its known ones, and the standard error is raised by the most that those means can add.

A quantile is looked at through its indicator, and the Gini index through its linearized variable.
"""

from dataclasses import replace

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.bias.missing import MissingValues
from nrbias.bias.statistics.base import Difference, StatisticRows
from nrbias.bias.statistics.gini import GINI
from nrbias.bias.statistics.mean import Mean
from nrbias.bias.statistics.quantile import QuantileDifference
from nrbias.bias.variables import VariableTable
from nrbias.variance.quantity import Quantity
from nrbias.variance.squares import Squares
from nrbias.weighting.engine.chain import Weighting

_LEAST_MOVE = 0.2  # standard errors; a smaller one leaves the test as it is


class SecondLook:
    """One weight set against its full sample."""

    RAISED = "few extreme cases refused or responded, so the standard error is raised"

    def __init__(self, table: VariableTable, missing: MissingValues, chain: Weighting, reference: Weighting) -> None:
        self.table, self.missing, self.respondent = table, missing, chain.sample.respondent
        self.adjusted, self.full = chain.weights, reference.weights
        self._inflation = Squares(self.adjusted, self.full).inflation
        self._inflations: dict[tuple[Quantity, bool], Floats] = {}

    def with_raised_se(self, rows: StatisticRows, difference: Difference) -> tuple[Difference, Floats]:
        """The difference with its standard errors raised, and the factors by which they were.

        The Gini index rests on the largest values. Its variance is the geometric mean of that seen and that expected.
        """
        if rows.statistic is not GINI:
            return difference, np.ones(len(rows.at))
        items = (GINI.summand(self.table, item, self.full) for item, _ in rows.by_variable())
        raised = np.concatenate([self._inflation(item, item.spread(self.full)[2]) for item in items]) ** 0.25
        return replace(difference, se=difference.se * raised), raised

    def t(self, rows: StatisticRows, difference: Difference, usual: Floats, significant: Bools) -> tuple[Floats, Bools]:
        """The cautious statistic, NaN where it is the `usual` one; and the rows in which missing values changed it."""
        t, is_moved, start = np.full(len(usual), np.nan), np.zeros(len(usual), dtype=bool), 0
        for item, part in rows.by_variable():
            places, start = np.arange(start, start + len(part.at)).reshape(item.count, -1), start + len(part.at)
            for at in places.T[significant[places].any(axis=0)]:
                if isinstance(rows.statistic, Mean):
                    t[at], is_moved[at] = self._of_sums(item, at, rows.statistic.is_total, difference)
                elif isinstance(difference, QuantileDifference):
                    indicator = self.table.sorted(item).indicator(difference.limit[at])
                    t[at], is_moved[at] = self._through(indicator, rows.at[at], usual[at])
                elif rows.statistic is GINI:
                    t[at], is_moved[at] = self._through(
                        GINI.summand(self.table, item, self.full), rows.at[at], usual[at]
                    )
        return np.where(significant, t, np.nan), is_moved

    def _of_sums(self, item: Quantity, rows: Ints, is_total: bool, difference: Difference) -> tuple[Floats, Bools]:
        in_domains = is_total and bool(item.domains.by)
        if (item, in_domains) not in self._inflations:
            self._inflations[item, in_domains] = self._inflation(item, self.table.mean[rows], not in_domains)
        inflation, sd = self._inflations[item, in_domains], self.table.sd[rows]
        return self._cautious(item, rows, is_total, difference.value[rows], difference.se[rows], inflation, sd)

    def _through(self, item: Quantity, rows: Ints, usual: Floats) -> tuple[Floats, Bools]:
        sd, _, mean = item.spread(self.full)
        gap = item.spread(self.adjusted)[2] - mean
        se = np.abs(ratio(gap, usual, np.nan))
        cautious, is_moved = self._cautious(item, rows, False, gap, se, self._inflation(item, mean), sd)
        return np.where(se > 0, cautious * np.sign(gap * usual), np.nan), is_moved

    def _cautious(
        self, item: Quantity, rows: Ints, is_total: bool, bias: Floats, se: Floats, inflation: Floats, sd: Floats
    ) -> tuple[Floats, Bools]:
        error: Floats = se * np.sqrt(inflation)
        is_moved = np.zeros(len(bias), dtype=bool)
        if item.missing is not None and not item.is_categorical:
            move, added = self._filled(item, rows, is_total, sd)
            is_moved = ~(np.abs(move) <= _LEAST_MOVE * se)
            bias, error = bias + np.where(is_moved, move, 0), error + np.where(is_moved, added, 0)
        cautious = np.nan_to_num(ratio(bias, error))  # zero where a side has no value to go by
        return np.where(is_moved | (inflation > 1), cautious, np.nan), is_moved

    def _filled(self, item: Quantity, rows: Ints, is_total: bool, sd: Floats) -> tuple[Floats, Floats]:
        """How far filling in moves the bias, and what it adds to the standard error."""
        numerator, others = item.numerator, self.missing.nonrespondent
        sides = [self.adjusted, self.full * self.respondent, self.full * others]
        known, absent = np.array([numerator.add_up(side) for side in sides]), self.missing.missing_weight[:, rows]
        means: Floats = ratio(np.array([numerator.sums(side) for side in sides]), known, np.nan) + numerator.centre
        means = np.where(known + absent == 0, 0.0, means)
        if is_total:
            shift = absent[2]
            move = absent[0] * means[0] - absent[1] * means[1] - shift * means[2]
        else:
            whole = known + absent
            shift = ratio(whole[2], whole[1] + whole[2]) - ratio(known[2], known[1] + known[2])
            move = shift * (means[1] - means[2])
        move = np.where(absent[2] < 0, np.nan, move)  # ineligible cases without a value cannot be taken out
        squared_weights = np.array([numerator.add_up(side**2) for side in sides[1:]])
        return move, np.abs(shift) * sd * np.sqrt(ratio(squared_weights, known[1:] ** 2).sum(axis=0))
