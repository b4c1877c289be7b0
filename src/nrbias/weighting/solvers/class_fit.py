"""Fits whose factors are constant within classes: the ratio adjustment, and the base that it shares with raking."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from nrbias.arrays import Classes, Floats, ratio
from nrbias.errors import NrbiasError, listing
from nrbias.weighting.engine.cells import Cells, add, times
from nrbias.weighting.engine.step import Block, Derivatives, Fit, in_replicate
from nrbias.weighting.totals.targets import Targets

SMALL_CELL = 20


class FitByClass(Fit, ABC):
    """A fit in which each class's factor depends on the class sums of `responding` and of `sampled` weight.

    With `sizes`, the sums are of weight × size. A cell's rows have one size, so the derivative only gains that factor.
    """

    def __init__(self, classes: Classes, weights: Floats, base: Floats, sizes: Floats | None, needs_base: bool) -> None:
        self.eligible, self.respondents = classes, Classes(classes.codes[: len(weights)], classes.count)
        self.sizes, self.needs_base = sizes, needs_base
        self.responding, self.sampled = self.respondents.sum(times(weights, sizes)), classes.sum(times(base, sizes))
        self.ratios = self._ratios(self.responding[None], self.sampled[None], None)[0]
        self.factors = self.respondents.spread(self.ratios)

    @abstractmethod
    def _ratios(self, responding: Floats, sampled: Floats, block: Block | None) -> Floats:
        """The classes' factors, with shape (replicates, classes)."""

    @abstractmethod
    def _by_sums(self, by_ratio: Floats) -> tuple[Floats, Floats | None]:
        """Convert ∂θ/∂ratios to ∂θ/∂responding and ∂θ/∂sampled."""

    def refit(self, weights: Floats, base: Floats, block: Block) -> Floats:
        sampled = self.eligible.sum(times(base, self.sizes)) if self.needs_base else self.sampled[None]
        return self.respondents.spread(self._ratios(self.respondents.sum(times(weights, self.sizes)), sampled, block))

    def pullback(self, gradient: Floats) -> Derivatives:
        return self._pullback(gradient, lambda by_class: times(self.eligible.spread(by_class), self.sizes))

    def _pullback(self, gradient: Floats, from_classes: Callable[[Floats], Floats]) -> Derivatives:
        by_responding, by_sampled = self._by_sums(self.respondents.sum(gradient))
        by_weight = times(self.respondents.spread(by_responding), self.sizes)
        return by_weight, None if by_sampled is None else from_classes(by_sampled)


class ClassFit(FitByClass):
    """Each class's factor is its target over its respondents' weight. A class with neither has the factor one."""

    def __init__(
        self, cells: Cells, targets: Targets, weights: Floats, base: Floats, sizes: Floats | None, advice: str
    ) -> None:
        self.cells, self.targets, self.advice, self.notes = cells, targets, advice, targets.notes
        self.known, self.shares = targets.known, targets.shares
        self.is_plain = targets.places_everyone and sizes is None
        super().__init__(Classes(targets.codes, targets.count), weights, base, sizes, targets.needs_base)

    def _ratios(self, responding: Floats, sampled: Floats, block: Block | None) -> Floats:
        targets = self.targets.values(responding, sampled)
        if (empty := (responding == 0) & (targets > 0)).any():
            first = int(empty.any(axis=1).argmax())
            cells = listing(map(self.targets.name, np.flatnonzero(empty[first]).tolist()))
            sized = "" if self.sizes is None else " With size = true, respondents of size zero do not count."
            raise NrbiasError(
                f"There are no respondents in the cell {cells}{in_replicate(block, first)}, so its weight would be "
                f"lost. {self.advice}{sized}"
            )
        return ratio(targets, responding, otherwise=1.0)

    def _by_sums(self, by_ratio: Floats) -> tuple[Floats, Floats | None]:
        by_target = ratio(by_ratio, self.responding)
        by_responding, by_sampled = self.targets.pullback(by_target, self.responding, self.sampled)
        return add(by_responding, -by_target * self.ratios), by_sampled

    @cached_property
    def _rests_on_small_cells(self) -> bool:
        """Whether cells with few respondents give over a tenth of Σ M_c²/n_c, which the variance grows with."""
        if self.respondents.count == 1:
            return False
        cases = self.cells.cases_by(self.respondents.codes, self.respondents.count)
        contributions = ratio((self.responding * self.ratios) ** 2, cases * 1.0)
        return bool(contributions[cases < SMALL_CELL].sum() > contributions.sum() / 10)

    def predicted_factors(self) -> Floats | None:
        return self.eligible.spread(self.ratios) if self.targets.places_everyone else None

    def caveat(self, variance: str) -> str:
        if not self._rests_on_small_cells:
            return self.doubt
        return f"weighting cells with under {SMALL_CELL} respondents make the standard error unreliable"
