"""How far the missing values of a tested variable could move its bias.

A number is compared among the cases that have it. The missing cases are allowed to lie δ from the known ones: two
standard deviations, or the distance to the farthest known value if that is less. Let a be the missing respondents'
share of the adjusted weight, and r and n the missing respondents' and nonrespondents' shares of the full sample's.

They could *hide* a bias of (|a − r| + n) δ, since missing respondents are on both sides and partly cancel. They can
*make* a gap only as far as the two sides lack different shares, by u = a − r − n: where they lack the same share, the
known cases are a domain like any other. A total, and a level beside `(missing)`, count a missing case as zero, so u
also moves their bias by −u times the known cases' mean.
"""

from functools import cached_property

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio, sum_by
from nrbias.bias.settings import BiasSettings
from nrbias.bias.statistics.base import DEFAULT_TOLERANCE
from nrbias.bias.statistics.mean import Mean
from nrbias.bias.variables import VariableTable
from nrbias.sample.codes import MISSING
from nrbias.variance.quantity import Quantity
from nrbias.weighting.engine.chain import Weighting

_DISTANCE = 2.0  # standard deviations
_BEYOND_CHANCE = 2.0  # standard errors


class MissingValues:
    """The weight of the cases without a value in each row of a table, and how far they could move its bias."""

    def __init__(self, table: VariableTable, chain: Weighting, reference: Weighting, settings: BiasSettings) -> None:
        sample, adjusted, full = chain.sample, chain.weights, reference.weights
        respondent = sample.respondent
        self.nonrespondent: Bools = (full != 0) & ~respondent
        self.table, self.settings = table, settings
        # What is totalled: two counts, the three weights behind a, r and n, and three products for u's standard error.
        amounts: list[np.ndarray] = [respondent, self.nonrespondent]
        amounts += [adjusted, full * respondent, full * self.nonrespondent]
        if has_missing := any(item.missing is not None for item in table.items):
            amounts += [adjusted**2, adjusted * full, full**2]
        groupings = {item.domains for item in table.items}
        totals = {domains: np.array([domains.measure.add_up(amount) for amount in amounts]) for domains in groupings}
        everyone = np.hstack([totals[item.domains][:, item.domain] for item in table.items])
        absent = np.hstack([_missing_totals(item, amounts, chain)[:, item.domain] for item in table.items])

        self._adjusted, self._full = everyone[2], everyone[3] + everyone[4]
        missing_shares = ratio(absent[2], self._adjusted), ratio(absent[3] + absent[4], self._full)
        self._excess = np.where(self._adjusted > 0, missing_shares[0] - missing_shares[1], 0.0)
        self._is_missing_level = table.level == MISSING
        self._uneven: Floats = np.zeros(len(table))  # |u| over the share with a value, or zero where chance explains it
        if has_missing:
            is_real = np.abs(self._excess) > _BEYOND_CHANCE * self._se_of_u(everyone[5:], absent[5:], missing_shares[1])
            self._uneven = ratio(np.abs(self._excess), 1 - np.minimum(*missing_shares)) * is_real

        absent[2:, self._is_missing_level] = 0  # whether a value is missing is known for everyone
        self._absent = np.abs(absent[2:5])  # cases found ineligible at a later stage have negative weight
        self._shares = ratio(self._absent, np.array([self._adjusted, self._full, self._full]))
        self._exposed = np.abs(self._shares[0] - self._shares[1]) + self._shares[2]
        self.no_respondents: Bools = everyone[0] == 0
        self.known_respondents, self.known_nonrespondents = 1 - ratio(absent[:2], everyone[:2], np.nan)

    def _se_of_u(self, everyone: Floats, absent: Floats, share: Floats) -> Floats:
        """The standard error of u for independent cases, from sums of the two sides' squared weights and products."""
        scales = ratio(
            np.array([[1], [-2], [1]]), np.array([self._adjusted**2, self._adjusted * self._full, self._full**2])
        )
        squares = absent * (1 - share) ** 2 + (everyone - absent) * share**2
        return np.sqrt(np.maximum((scales * squares).sum(axis=0), 0))

    @cached_property
    def _known_cases(self) -> tuple[Floats, Floats, Floats]:
        """The mean and standard deviation of the cases that have a value, and the distance δ."""
        table, known = self.table, 1 - self._shares[1] - self._shares[2]
        mean = np.where(table.is_categorical, np.clip(ratio(table.mean, known), 0, 1), table.mean)
        sd = np.where(table.is_categorical, np.sqrt(np.abs(mean * (1 - mean))), table.sd)
        return mean, sd, np.minimum(_DISTANCE * sd, np.maximum(table.highest - mean, mean - table.lowest))

    @cached_property
    def allowance_of_means(self) -> Floats:
        return self.allowance(
            Mean(self.table).tolerance(self.table.mean, self.table.sd, self.settings), of_totals=False
        )

    def allowance(self, tolerance: Floats, of_totals: bool) -> Floats:
        """The most bias that the missing values are taken to hide in each mean or total."""
        mean, sd, distance = self._known_cases
        a, r, n = self._absent if of_totals else self._shares
        counted_as_zero = self.table.is_categorical | of_totals
        hidden = (np.abs(a - r) + n) * distance + counted_as_zero * np.abs((a - r - n) * mean)
        # Known values that are all alike give no scale, so there the share alone decides, as it would for any other.
        has_scale = (sd > 1e-6 * np.abs(mean)) & (tolerance > 0)
        by_share = np.where(self._exposed * _DISTANCE > DEFAULT_TOLERANCE, np.inf, 0.0)
        return np.where(self._exposed < 1e-12, 0.0, np.where(has_scale, hidden, by_share))

    def hidden_bias(self, rows: Ints, sd: Floats) -> Floats:
        """The most bias that missing values could hide in the mean of a derived variable with this `sd`."""
        return self._exposed[rows] * _DISTANCE * sd

    def largest_gap(self, rows: Ints, sd: Floats) -> Floats:
        """The largest gap that missing values could create in the mean of a derived variable with this `sd`."""
        return self._uneven[rows] * _DISTANCE * sd

    def share_explained(self, bias: Floats, of_totals: bool) -> Floats:
        """The share of each bias in the table's means or totals that missing values could have created."""
        mean, _, distance = self._known_cases
        as_zero = np.where(self._is_missing_level, 1, -mean * (self.table.is_categorical | of_totals)) * self._excess
        made = np.maximum(as_zero * np.sign(bias), 0) + self._uneven * distance * ~self._is_missing_level
        return ratio(made * (self._adjusted if of_totals else 1), np.abs(bias))


def hidden_among_respondents(table: VariableTable, chain: Weighting) -> Floats:
    """The most bias, a × δ, that item nonresponse could hide in one variable's gaps from its benchmarks."""
    (item,) = table.items
    if item.missing is None:
        return np.zeros(len(table))
    blank, known = chain.weights[_without_value(item, chain)].sum(), chain.weights[~item.missing].sum()
    farthest = np.maximum(table.highest - table.mean, table.mean - table.lowest)
    return np.minimum(_DISTANCE * table.sd, farthest) * (blank / (blank + known) if blank else 0.0)


def _without_value(item: Quantity, chain: Weighting) -> Ints:
    """The rows whose value is missing. A valid skip does not count as missing."""
    assert item.missing is not None
    return np.flatnonzero(item.missing & ~chain.sample.columns.skipped.get(item.variable, np.False_))


def _missing_totals(item: Quantity, amounts: list[Floats], chain: Weighting) -> Floats:
    """Total each of the `amounts` over the rows without a value, as an array (amounts, domains)."""
    codes, count = item.domains.measure.codes, len(item.domains.labels)
    if item.missing is None:
        return np.zeros((len(amounts), count))
    rows = _without_value(item, chain)
    codes = np.zeros_like(rows) if codes is None else codes[rows]
    return np.array([sum_by(codes, amount[rows], count + 1)[:count] for amount in amounts])
