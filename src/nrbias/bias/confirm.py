"""A second look at a significant test, for two ways in which its t statistic finds a bias that is not there.

*A few cases carry the variance.* Their response may be chance, so the variance is raised as `variance.squares` says.

*Nonrespondents lack the value more often than respondents, or less often.* The cases with a value are then not the full
sample, and even perfect weights differ from them. So the bias is worked out again with each side's missing numbers at
the mean of its known ones, and the standard error is raised by the most that those means can add.

A quantile is looked at through its indicator, and the Gini index through its linearized variable.
"""

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.bias.missing import Gaps
from nrbias.bias.settings import GINI
from nrbias.bias.statistics import orders
from nrbias.bias.study import Table
from nrbias.variance.quantity import Quantity
from nrbias.variance.squares import Squares
from nrbias.weighting.engine.chain import Weighting

_LEAST_MOVE = 0.2  # standard errors; a smaller one leaves the test as it is


class SecondLook:
    """One weight set against its full sample."""

    def __init__(self, table: Table, gaps: Gaps, chain: Weighting, reference: Weighting) -> None:
        self.table, self.gaps, self.respondent = table, gaps, chain.sample.respondent
        self.adjusted, self.full = chain.weights, reference.weights
        self._inflation = Squares(self.adjusted, self.full).inflation
        self._inflations: dict[tuple[Quantity, bool], Floats] = {}

    def t(self, statistic: str, bias: Floats, se: Floats, significant: Bools) -> tuple[Floats, Bools]:
        """The cautious statistic, NaN where it is the usual one; and the rows in which missing values changed it."""
        t, is_moved, start = np.full(len(bias), np.nan), np.zeros(len(bias), dtype=bool), 0
        for item in self.table.items:
            rows, start = slice(start, start + item.count), start + item.count
            if not significant[rows].any():
                continue
            of_totals = statistic == "total" and bool(item.domains.by)
            if (item, of_totals) not in self._inflations:
                self._inflations[item, of_totals] = self._inflation(item, self.table.mean[rows], not of_totals)
            inflation, sd = self._inflations[item, of_totals], self.table.sd[rows]
            t[rows], is_moved[rows] = self._cautious(item, rows, statistic, bias[rows], se[rows], inflation, sd)
        return np.where(significant, t, np.nan), is_moved

    def t_of_numbers(self, statistic: str, limits: Floats, usual: Floats, significant: Bools) -> tuple[Floats, Bools]:
        """The same for the Gini index, or for quantiles tested by the shares up to `limits`, from the `usual` t."""
        t, is_moved = np.full(len(usual), np.nan), np.zeros(len(usual), dtype=bool)
        numbers = np.flatnonzero(~self.table.is_categorical)
        places, start = np.arange(len(usual)).reshape(len(numbers), -1), 0
        for ordered in orders(self.table):
            own, rows = places[start : start + ordered.item.count], numbers[start : start + ordered.item.count]
            start += ordered.item.count
            for at in own.T[significant[own].any(axis=0)]:
                item = ordered.gini(self.full)[1] if statistic == GINI else ordered.indicator(limits[at])
                sd, _, mean = item.spread(self.full)
                gap = item.spread(self.adjusted)[2] - mean
                se = np.abs(ratio(gap, usual[at], np.nan))
                cautious, is_moved[at] = self._cautious(item, rows, "mean", gap, se, self._inflation(item, mean), sd)
                t[at] = np.where(se > 0, cautious * np.sign(gap * usual[at]), np.nan)
        return np.where(significant, t, np.nan), is_moved

    def gini_inflation(self) -> Floats:
        """By how much the squares expected in each Gini index's linearized variable exceed those that were seen."""
        items = (ordered.gini(self.full)[1] for ordered in orders(self.table))
        return np.concatenate([self._inflation(item, item.spread(self.full)[2]) for item in items])

    def _cautious(
        self,
        item: Quantity,
        rows: slice | Ints,
        statistic: str,
        bias: Floats,
        se: Floats,
        inflation: Floats,
        sd: Floats,
    ) -> tuple[Floats, Bools]:
        error: Floats = se * np.sqrt(inflation)
        is_moved = np.zeros(len(bias), dtype=bool)
        if item.missing is not None and not item.is_categorical:
            move, added = self._filled(item, rows, statistic, sd)
            is_moved = ~(np.abs(move) <= _LEAST_MOVE * se)
            bias, error = bias + np.where(is_moved, move, 0), error + np.where(is_moved, added, 0)
        cautious = np.nan_to_num(ratio(bias, error))  # zero where a side has no value to go by
        return np.where(is_moved | (inflation > 1), cautious, np.nan), is_moved

    def _filled(self, item: Quantity, rows: slice | Ints, statistic: str, sd: Floats) -> tuple[Floats, Floats]:
        """How far filling in moves the bias, and what it adds to the standard error."""
        top, others = item.top, self.gaps.nonrespondent
        sides = [self.adjusted, self.full * self.respondent, self.full * others]
        known, absent = np.array([top.add_up(side) for side in sides]), self.gaps.missing_weight[:, rows]
        means: Floats = ratio(np.array([top.sums(side) for side in sides]), known, np.nan) + top.centre
        means = np.where(known + absent == 0, 0.0, means)
        if statistic == "total":
            shift = absent[2]
            move = absent[0] * means[0] - absent[1] * means[1] - shift * means[2]
        else:
            whole = known + absent
            shift = ratio(whole[2], whole[1] + whole[2]) - ratio(known[2], known[1] + known[2])
            move = shift * (means[1] - means[2])
        move = np.where(absent[2] < 0, np.nan, move)  # ineligible cases without a value cannot be taken out
        squared_weights = np.array([top.add_up(side**2) for side in sides[1:]])
        return move, np.abs(shift) * sd * np.sqrt(ratio(squared_weights, known[1:] ** 2).sum(axis=0))
