"""Merging weighting cells: by size alone, or neighbours within a grouping under a cap on the factor."""

from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.weighting.classes.crossing import Respondents


def by_size(respondents: Respondents, size: Floats, minimum: int, left_out: Bools) -> Ints:
    """Each cell's group. Ties go to the smaller total, so labels and row order play no part."""
    count, size, group = respondents.count, size.copy(), np.arange(len(size))
    count[left_out] = np.inf
    for _ in range((~left_out).sum() - 1):
        thin = np.isfinite(count) & respondents.are_few(minimum)
        if not thin.any():
            break
        order = np.lexsort((size, count))
        small = order[thin[order]][0]
        other = order[0] if order[0] != small else order[1]
        respondents.join(small, other)
        size[other] += size[small]
        count[small], group[group == small] = np.inf, other
    return np.unique(group, return_inverse=True)[1]


@dataclass(frozen=True)
class Layout:
    """Each cell's levels, from which the distance between two cells is found."""

    grouping: Ints  # no merge crosses it
    unordered: Ints  # (cells, variables)
    ranks: Floats  # (cells, ordered variables), NaN for a missing value

    def distances(self, members: Ints) -> Floats:
        """Each cell's distance from the nearest of `members`. An unordered difference outweighs all ordered ones."""
        far, nearest = len(self.grouping) * max(1, self.ranks.shape[1]) + 1.0, np.full(len(self.grouping), np.inf)
        for member in members:
            steps = np.nan_to_num(np.abs(self.ranks - self.ranks[member]), nan=1.0).sum(axis=1)
            nearest = np.minimum(nearest, steps + far * (self.unordered != self.unordered[member]).sum(axis=1))
        return np.where(self.grouping == self.grouping[members[0]], nearest, np.inf)


def by_neighbours(
    layout: Layout, respondents: Respondents, responding: Floats, targets: Floats, minimum: int, cap: float
) -> tuple[Ints, Bools]:
    """Each cell's group, and which groups still fall short because their whole grouping does.

    The cell with the fewest respondents goes first, then the one with the largest factor. It joins the nearest
    group. Among equally near ones it takes one that mends it, and then the one whose factor is most like its own.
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
        other = near[np.lexsort((targets[near], np.abs(rates[near] - rates[worst]), fails))[0]]
        respondents.join(worst, other)
        responding[other] += responding[worst]
        targets[other] += targets[worst]
        alive[worst], group[group == worst] = False, other
