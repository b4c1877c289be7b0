"""Growing the tree: choosing which nodes to split, and on which predictor."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
from scipy import special

from nrbias.arrays import Ints
from nrbias.sample.codes import compact
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.crossing import RespondentCounts
from nrbias.weighting.solvers.chaid.merging import NodeLevels
from nrbias.weighting.solvers.chaid.predictors import Predictor
from nrbias.weighting.solvers.chaid.rates import NodeCases, RateTest

_FOR_PAIRS = 0.25  # the part of alpha that is spent on looking two splits ahead
_MOST_PAIRED = 30  # the most predictors whose pairs are tried
_FEWEST_CASES = 10  # the fewest cases in a cell that enters a test by itself


@dataclass(eq=False)
class Node:
    """A node, reached from its parent by some `levels` of `predictor`. `p_value` is that of its own split, if any."""

    rows: Ints
    predictor: Predictor | None = None
    levels: Ints | None = None
    children: list[Node] = field(default_factory=list)
    p_value: float = np.nan

    def walk(self, path: tuple[Node, ...] = ()) -> Iterator[tuple[Node, ...]]:
        """The path from the root to each node, parents first."""
        yield (*path, self)
        for child in self.children:
            yield from child.walk((*path, self))

    @property
    def labels(self) -> list[str]:
        return [] if self.predictor is None or self.levels is None else self.predictor.describe(self.levels)


@dataclass(frozen=True)
class _Split:
    p_value: float
    strength: float  # G², for p-values too small to tell apart
    predictor: Predictor
    levels: Ints  # the predictor's levels that occur in the node
    groups: Ints


@dataclass(frozen=True)
class Grower:
    """Grows a tree, splitting each node whose best split has a Bonferroni-adjusted p-value below `alpha`."""

    sample: Sample
    predictors: Sequence[Predictor]
    fewest: int
    alpha: float

    def tree(self, rows: Ints, depth: int) -> Node:
        """Grow the tree, then retry its leaves on only the predictors that it used, under a smaller adjustment."""
        root = self.grow(Node(rows), depth)
        paths = list(root.walk())
        used = [predictor for predictor in self.predictors if any(path[-1].predictor is predictor for path in paths)]
        if 0 < len(used) < len(self.predictors):
            for path in paths:
                if not path[-1].children:
                    replace(self, predictors=used).grow(path[-1], depth + 1 - len(path))
        return root

    def grow(self, node: Node, depth: int) -> Node:
        respondents = int(self.sample.respondent[node.rows].sum())
        if depth < 1 or respondents < 2 * self.fewest or respondents == len(node.rows):
            return node
        cases = NodeCases(self.sample, node.rows)
        splits = [split for predictor in self.predictors if (split := self._split(cases, predictor))]
        splits.sort(key=lambda split: (split.p_value, -split.strength))
        looks_ahead = depth > 1 and len(splits) > 1
        tries = len(splits) / (1 - _FOR_PAIRS if looks_ahead else 1)
        if splits and splits[0].p_value * tries < self.alpha:
            self._branch(node, splits[0], splits[0].p_value * tries, depth)
        elif looks_ahead and (split := self._look_ahead(cases, [split.predictor for split in splits])):
            self._branch(node, split, split.p_value, depth)
            if not any(child.children for child in node.children):
                node.children, node.p_value = [], np.nan
        return node

    def _branch(self, node: Node, split: _Split, p_value: float, depth: int) -> None:
        codes, node.p_value = split.predictor.codes[node.rows], p_value
        for group in range(split.groups.max() + 1):
            levels = split.levels[split.groups == group]
            node.children.append(self.grow(Node(node.rows[np.isin(codes, levels)], split.predictor, levels), depth - 1))

    def _levels(
        self, cases: NodeCases, predictor: Predictor, profile: Ints | None = None
    ) -> tuple[Ints, Ints, NodeLevels]:
        codes, present = compact(predictor.codes[cases.rows], predictor.missing + 1)
        count, width = len(present), 1 if profile is None else int(profile.max()) + 1
        tally = cases.tally(codes if profile is None else codes * width + profile, count * width)
        respondents = RespondentCounts(self.sample, cases.rows[cases.responded], codes[cases.responded], count)
        floating = predictor.is_ordered and count > 2 and present[-1] == predictor.missing
        sums = tally.sums.reshape(3, count, width)
        return codes, present, NodeLevels(sums, respondents, predictor.is_ordered, bool(floating))

    def _split(self, cases: NodeCases, predictor: Predictor) -> _Split | None:
        """A predictor's best split, with the smallest Bonferroni-adjusted p-value of the groupings tried."""
        codes, present, levels = self._levels(cases, predictor)
        if len(present) < 2:
            return None
        test, unmerged = RateTest(cases, codes, len(present)), np.arange(len(present))
        groupings = list(levels.groupings(test.effects(unmerged)[1], self.alpha, self.fewest))
        if not groupings:
            return None
        logs = [_log(test.p_value(groups)) + levels.log_groupings(int(groups.max()) + 1) for groups in groupings]
        if len(present) > groupings[0].max() + 1 and np.bincount(codes).min() >= _FEWEST_CASES:
            logs.append(_log(test.p_value(unmerged)))
        p_value = math.exp(min(min(logs) + math.log(len(logs)), 0))
        tally, effect, _ = test.effects(groupings[0])
        return _Split(p_value, float(tally.deviance()) / effect, predictor, present, groupings[0])

    def _look_ahead(self, cases: NodeCases, predictors: list[Predictor]) -> _Split | None:
        """Find two predictors that go with response together though neither does alone, and split on the first."""
        tries, best = math.comb(len(predictors), 2) / _FOR_PAIRS, None
        coarse = {first: first.coarse(cases.rows, 4 if first.is_ordered else 8) for first in predictors[:_MOST_PAIRED]}
        for first, second in combinations(coarse, 2):
            cells = coarse[first] * 9 + coarse[second]
            cells, kept = compact(np.where(np.bincount(cells)[cells] < _FEWEST_CASES, 81, cells), 82)
            deviance = float(cases.tally(cells, len(kept)).deviance())
            if len(kept) < 3 or special.chdtrc(len(kept) - 1, deviance) * tries >= self.alpha:
                continue  # it would not be significant even without a design effect
            p_value = RateTest(cases, cells, len(kept)).p_value(np.arange(len(kept))) * tries
            if p_value < self.alpha and (best is None or (p_value, -deviance) < best[:2]):
                best = p_value, -deviance, first, second
        if best is None:
            return None
        p_value, _, first, second = best
        _, present, levels = self._levels(cases, first, compact(coarse[second], 9)[0])
        groups = next(levels.groupings(1.0, self.alpha / len(present), 2 * self.fewest), None)
        return None if groups is None else _Split(p_value, 0.0, first, present, groups)


def _log(p_value: float) -> float:
    return math.log(max(p_value, 1e-300))
