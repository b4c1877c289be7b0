"""Choosing the splits."""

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
from nrbias.weighting.classes.crossing import Respondents
from nrbias.weighting.solvers.chaid.merging import Levels
from nrbias.weighting.solvers.chaid.predictors import Predictor
from nrbias.weighting.solvers.chaid.rates import Cases, RateTest

_FOR_PAIRS = 0.25  # the part of alpha that is spent on looking two splits ahead
_MOST_PAIRED = 30  # predictors
_FEWEST_CASES = 10  # in a cell that enters a test by itself


@dataclass(eq=False)
class Node:
    """`levels` of `predictor` lead here from the parent. `p_value` is that of the node's own split, if it has one."""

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
    levels: Ints  # those in the node
    groups: Ints


@dataclass(frozen=True)
class Grower:
    """Each node is split where the Bonferroni-adjusted p-value of its best split is below `alpha`."""

    sample: Sample
    predictors: Sequence[Predictor]
    fewest: int
    alpha: float

    def tree(self, rows: Ints, depth: int) -> Node:
        """The leaves are tried again on the predictors that split elsewhere, which are fewer to adjust for."""
        root = self.grow(Node(rows), depth)
        paths = list(root.walk())
        used = [one for one in self.predictors if any(path[-1].predictor is one for path in paths)]
        if 0 < len(used) < len(self.predictors):
            for path in paths:
                if not path[-1].children:
                    replace(self, predictors=used).grow(path[-1], depth + 1 - len(path))
        return root

    def grow(self, node: Node, depth: int) -> Node:
        respondents = int(self.sample.respondent[node.rows].sum())
        if depth < 1 or respondents < 2 * self.fewest or respondents == len(node.rows):
            return node
        cases = Cases(self.sample, node.rows)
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

    def _levels(self, cases: Cases, predictor: Predictor, profile: Ints | None = None) -> tuple[Ints, Ints, Levels]:
        codes, present = compact(predictor.codes[cases.rows], predictor.missing + 1)
        count, width = len(present), 1 if profile is None else int(profile.max()) + 1
        tally = cases.tally(codes if profile is None else codes * width + profile, count * width)
        respondents = Respondents(self.sample, cases.rows[cases.responded], codes[cases.responded], count)
        floats = predictor.is_ordered and count > 2 and present[-1] == predictor.missing
        sums = tally.sums.reshape(3, count, width)
        return codes, present, Levels(sums, respondents, predictor.is_ordered, bool(floats))

    def _split(self, cases: Cases, predictor: Predictor) -> _Split | None:
        """The p-value is the least of those for the groupings tried, each times the number of its kind."""
        codes, present, levels = self._levels(cases, predictor)
        if len(present) < 2:
            return None
        test, each = RateTest(cases, codes, len(present)), np.arange(len(present))
        groupings = list(levels.groupings(test.effects(each)[1], self.alpha, self.fewest))
        if not groupings:
            return None
        logs = [_log(test.p_value(groups)) + levels.log_groupings(int(groups.max()) + 1) for groups in groupings]
        if len(present) > groupings[0].max() + 1 and np.bincount(codes).min() >= _FEWEST_CASES:
            logs.append(_log(test.p_value(each)))
        p_value = math.exp(min(min(logs) + math.log(len(logs)), 0))
        tally, effect, _ = test.effects(groupings[0])
        return _Split(p_value, float(tally.deviance()) / effect, predictor, present, groupings[0])

    def _look_ahead(self, cases: Cases, predictors: list[Predictor]) -> _Split | None:
        """Two predictors can go with response together when neither does alone. The split is on the first of them."""
        tries, best = math.comb(len(predictors), 2) / _FOR_PAIRS, None
        coarse = {one: one.coarse(cases.rows, 4 if one.is_ordered else 8) for one in predictors[:_MOST_PAIRED]}
        for one, other in combinations(coarse, 2):
            cells = coarse[one] * 9 + coarse[other]
            cells, kept = compact(np.where(np.bincount(cells)[cells] < _FEWEST_CASES, 81, cells), 82)
            deviance = float(cases.tally(cells, len(kept)).deviance())
            if len(kept) < 3 or special.chdtrc(len(kept) - 1, deviance) * tries >= self.alpha:
                continue  # not even without clustering
            p_value = RateTest(cases, cells, len(kept)).p_value(np.arange(len(kept))) * tries
            if p_value < self.alpha and (best is None or (p_value, -deviance) < best[:2]):
                best = p_value, -deviance, one, other
        if best is None:
            return None
        p_value, _, one, other = best
        _, present, levels = self._levels(cases, one, compact(coarse[other], 9)[0])
        groups = next(levels.groupings(1.0, self.alpha / len(present), 2 * self.fewest), None)
        return None if groups is None else _Split(p_value, 0.0, one, present, groups)


def _log(p_value: float) -> float:
    return math.log(max(p_value, 1e-300))
