"""Merging weighting cells: by size alone, or neighbours within a grouping under a cap on the factor."""

from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.weighting.classes.crossing import RespondentCounts


def by_size(respondents: RespondentCounts, size: Floats, minimum: int, left_out: Bools) -> Ints:
    """Merge the smallest cells until all have `minimum` respondents, and return each cell's group."""
    count, size, group = respondents.count, size.copy(), np.arange(len(size))
    count[left_out] = np.inf
    for _ in range((~left_out).sum() - 1):
        too_small = np.isfinite(count) & respondents.are_few(minimum)
        if not too_small.any():
            break
        order = np.lexsort((size, count))  # ties go to the smaller total, so labels and row order play no part
        smallest = order[too_small[order]][0]
        partner = order[0] if order[0] != smallest else order[1]
        respondents.join(smallest, partner)
        size[partner] += size[smallest]
        count[smallest], group[group == smallest] = np.inf, partner
    return np.unique(group, return_inverse=True)[1]


@dataclass(frozen=True)
class CellLayout:
    """Each cell's levels, from which the distance between two cells is found."""

    grouping: Ints  # each cell's `within` group, which no merge may cross
    unordered: Ints  # (cells, variables)
    ranks: Floats  # (cells, ordered variables), NaN for a missing value

    def distances(self, members: Ints) -> Floats:
        """Each cell's distance from the nearest of `members`. An unordered difference outweighs all ordered ones."""
        penalty = len(self.grouping) * max(1, self.ranks.shape[1]) + 1.0
        nearest = np.full(len(self.grouping), np.inf)
        for member in members:
            steps = np.nan_to_num(np.abs(self.ranks - self.ranks[member]), nan=1.0).sum(axis=1)
            nearest = np.minimum(nearest, steps + penalty * (self.unordered != self.unordered[member]).sum(axis=1))
        return np.where(self.grouping == self.grouping[members[0]], nearest, np.inf)


def by_neighbours(
    layout: CellLayout, respondents: RespondentCounts, responding: Floats, targets: Floats, minimum: int, cap: float
) -> tuple[Ints, Bools]:
    """Merge cells with their neighbours. Returns each cell's group, and which groups still miss the limits.

    The cell with the fewest respondents goes first, then the one with the largest factor. It joins the nearest
    group. Ties go to a group that brings it within the limits, and then to the one with the closest factor.
    """
    responding, targets, count = responding.copy(), targets.copy(), respondents.count
    group = np.arange(len(targets))
    alive, stuck = np.ones(len(group), dtype=bool), np.zeros(len(group), dtype=bool)
    while True:
        thin, rates = respondents.are_few(minimum), ratio(responding, targets, otherwise=1.0)
        short = np.flatnonzero(alive & ~stuck & (thin | (rates < (1 - 1e-12) / cap)))
        if not len(short):
            return np.unique(group, return_inverse=True)[1], stuck[alive]
        worst = short[np.lexsort((targets[short], rates[short], np.where(thin, count, np.inf)[short]))[0]]
        distance = np.full(len(group), np.inf)
        np.minimum.at(distance, group, layout.distances(np.flatnonzero(group == worst)))
        distance[worst] = np.inf
        if np.isinf(distance.min()):
            stuck[worst] = True
            continue
        near = np.flatnonzero(distance == distance.min())
        joint_rates = ratio(responding[near] + responding[worst], targets[near] + targets[worst], otherwise=1.0)
        fails = (count[near] + count[worst] < minimum) | (joint_rates < 1 / cap)
        partner = near[np.lexsort((targets[near], np.abs(rates[near] - rates[worst]), fails))[0]]
        respondents.join(worst, partner)
        responding[partner] += responding[worst]
        targets[partner] += targets[worst]
        alive[worst], group[group == worst] = False, partner
