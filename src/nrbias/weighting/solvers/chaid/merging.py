"""Merging a predictor's levels into the groups of a split."""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from scipy import special

from nrbias.arrays import Floats, Ints, ratio
from nrbias.weighting.classes.crossing import Respondents
from nrbias.weighting.solvers.chaid.rates import Tally

MOST_GROUPS = 8


@dataclass(frozen=True)
class Levels:
    """The levels that occur in a node. The last axis of `sums` runs over the groups of a second predictor, if any."""

    sums: Floats  # (3, levels, profile)
    respondents: Respondents
    is_ordered: bool
    last_floats: bool  # the missing level of an ordered predictor, which may join any other

    def log_groupings(self, groups: int) -> float:
        """The logarithm of the number of ways to form this many groups: Kass's Bonferroni multiplier."""
        count = self.sums.shape[1]
        if not self.is_ordered:
            terms = ((-1) ** at * math.comb(groups, at) * (groups - at) ** count for at in range(groups))
            return math.log(sum(terms) // math.factorial(groups))
        if self.last_floats:
            return math.log(math.comb(count - 2, groups - 2) + groups * math.comb(count - 2, groups - 1))
        return math.log(math.comb(count - 1, groups - 1))

    def _line(self) -> Ints:
        """The order in which levels are neighbours: their own, or that of the main contrast in their rates."""
        if self.is_ordered:
            return np.arange(self.sums.shape[1])
        tally = Tally(self.sums)
        excess = (tally.rate - ratio(self.sums[1].sum(axis=0), self.sums[0].sum(axis=0))) * (self.sums[0] > 0)
        contrast = np.linalg.svd(excess * np.sqrt(tally.effective), full_matrices=False)[2][0]
        return np.argsort(excess @ (contrast * np.sign(contrast[0] or 1)), kind="stable")

    def groupings(self, effect: float, alpha: float, fewest: int) -> Iterator[Ints]:
        """Each level's group, from the finest grouping whose groups are large enough and differ, down to two groups.

        The two neighbours that differ least are merged each time. `effect` is the design effect of their tests.
        """
        line = self._line()  # the groups in order, each as one of its levels
        sums, respondents, groups = self.sums.copy(), deepcopy(self.respondents), np.argsort(line)
        # Sorting by rate sets unordered levels apart by itself, so they must differ by more.
        critical = effect * special.chdtri(sums.shape[2], alpha if self.is_ordered else alpha / max(1, len(line) - 1))
        floats, settled = self.last_floats, False
        while len(line) > 1:
            fixed = len(line) - floats
            left, right = np.arange(fixed - 1), np.arange(1, fixed)
            if floats:
                left, right = np.append(left, np.arange(fixed)), np.append(right, np.full(fixed, fixed))
            apart = Tally(np.stack([sums[:, line[left]], sums[:, line[right]]], axis=1)).deviance().sum(axis=1)
            thin, pair = respondents.are_few(fewest)[line], int(apart.argmin())
            if thin.any() and (apart[pair] >= critical or len(line) <= 3):
                smallest = np.where(thin, respondents.count[line], np.inf).argmin()
                pair = int(np.where((left == smallest) | (right == smallest), apart, np.inf).argmin())
            settled |= not thin.any() and len(line) <= MOST_GROUPS and (apart[pair] >= critical or len(line) == 2)
            if settled:
                yield groups
            kept, gone = left[pair], right[pair]
            floats = floats and gone != fixed
            sums[:, line[kept]] += sums[:, line[gone]]
            respondents.join(line[gone], line[kept])
            line = np.delete(line, gone)
            groups = np.where(groups == gone, kept, groups - (groups > gone))
