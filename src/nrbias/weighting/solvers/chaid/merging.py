"""Merging a predictor's levels into the groups of a split."""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from scipy import special

from nrbias.arrays import Floats, Ints, ratio
from nrbias.weighting.classes.crossing import RespondentCounts
from nrbias.weighting.solvers.chaid.rates import Tally

MOST_GROUPS = 8


@dataclass(frozen=True)
class NodeLevels:
    """The levels that occur in a node. The last axis of `sums` runs over the groups of a second predictor, if any."""

    sums: Floats  # (3, levels, profile)
    respondents: RespondentCounts
    is_ordered: bool
    last_floats: bool  # whether the last level is an ordered predictor's missing one, which may join any other

    def log_groupings(self, groups: int) -> float:
        """The logarithm of the number of ways to form this many groups: Kass's Bonferroni multiplier."""
        count = self.sums.shape[1]
        if not self.is_ordered:
            terms = ((-1) ** at * math.comb(groups, at) * (groups - at) ** count for at in range(groups))
            return math.log(sum(terms) // math.factorial(groups))
        if self.last_floats:
            return math.log(math.comb(count - 2, groups - 2) + groups * math.comb(count - 2, groups - 1))
        return math.log(math.comb(count - 1, groups - 1))

    def _neighbour_order(self) -> Ints:
        """The order in which levels are neighbours: their own, or that of the main contrast in their rates."""
        if self.is_ordered:
            return np.arange(self.sums.shape[1])
        tally = Tally(self.sums)
        excess = (tally.rate - ratio(self.sums[1].sum(axis=0), self.sums[0].sum(axis=0))) * (self.sums[0] > 0)
        contrast = np.linalg.svd(excess * np.sqrt(tally.effective), full_matrices=False)[2][0]
        return np.argsort(excess @ (contrast * np.sign(contrast[0] or 1)), kind="stable")

    def groupings(self, effect: float, alpha: float, fewest: int) -> Iterator[Ints]:
        """Yield groupings of the levels, from the finest whose groups are large and distinct, down to two groups.

        The two neighbours that differ least are merged each time. `effect` is the design effect of their tests.
        """
        order = self._neighbour_order()  # the groups in order, each represented by one of its levels
        sums, respondents, groups = self.sums.copy(), deepcopy(self.respondents), np.argsort(order)
        # Sorting unordered levels by rate exaggerates their differences, so their critical value is higher.
        critical = effect * special.chdtri(sums.shape[2], alpha if self.is_ordered else alpha / max(1, len(order) - 1))
        floats, settled = self.last_floats, False
        while len(order) > 1:
            fixed = len(order) - floats
            left, right = np.arange(fixed - 1), np.arange(1, fixed)
            if floats:
                left, right = np.append(left, np.arange(fixed)), np.append(right, np.full(fixed, fixed))
            gaps = Tally(np.stack([sums[:, order[left]], sums[:, order[right]]], axis=1)).deviance().sum(axis=1)
            thin, pair = respondents.are_few(fewest)[order], int(gaps.argmin())
            if thin.any() and (gaps[pair] >= critical or len(order) <= 3):
                smallest = np.where(thin, respondents.count[order], np.inf).argmin()
                pair = int(np.where((left == smallest) | (right == smallest), gaps, np.inf).argmin())
            settled |= not thin.any() and len(order) <= MOST_GROUPS and (gaps[pair] >= critical or len(order) == 2)
            if settled:
                yield groups
            kept, merged = left[pair], right[pair]
            floats = floats and merged != fixed
            sums[:, order[kept]] += sums[:, order[merged]]
            respondents.join(order[merged], order[kept])
            order = np.delete(order, merged)
            groups = np.where(groups == merged, kept, groups - (groups > merged))
