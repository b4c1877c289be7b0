"""The ratio adjustment within classes, which poststrata, propensity classes and trees share."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nrbias.arrays import Classes, Floats, ratio
from nrbias.errors import NrbiasError, listing
from nrbias.weighting.classes.crossing import cases_in
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.sized import SizedFit
from nrbias.weighting.engine.step import Block, Fit, in_replicate
from nrbias.weighting.totals.targets import Targets

SMALL_CELL = 20


class ClassFit(Fit):
    """Each class's factor is its target over its respondents' weight. A class with neither has the factor one."""

    held_fixed = ""  # a caveat on classes that were chosen by their response rates

    def __init__(self, cells: Cells, targets: Targets, weights: Floats, base: Floats, advice: str) -> None:
        self.cells, self.targets, self.advice = cells, targets, advice
        self.known, self.shares, self.is_plain = targets.known, targets.shares, targets.places_everyone
        self.eligible = Classes(targets.codes, targets.count)
        self.respondents = Classes(targets.codes[: len(weights)], targets.count)
        self.responding, self.sampled = self.respondents.sum(weights), self.eligible.sum(base)
        self.ratios = self._ratios(self.responding[None], self.sampled[None], None)[0]
        self.factors = self.respondents.spread(self.ratios)

    def _ratios(self, responding: Floats, sampled: Floats, block: Block | None) -> Floats:
        targets = self.targets.values(responding, sampled)
        empty = (responding == 0) & (targets > 0)
        if empty.any():
            first = int(np.flatnonzero(empty.any(axis=1))[0])
            where = in_replicate(block, first)
            cells = listing(map(self.targets.name, np.flatnonzero(empty[first]).tolist()))
            raise NrbiasError(
                f"There are no respondents in the cell {cells}{where}, so its weight would be lost. {self.advice}"
            )
        return ratio(targets, responding, otherwise=1.0)

    @cached_property
    def _rests_on_small_cells(self) -> bool:
        """Whether cells with few respondents give over a tenth of Σ M_c²/n_c, which the variance grows with."""
        if self.respondents.count == 1:
            return False
        cases = cases_in(self.cells, self.respondents.codes, self.respondents.count)
        parts = ratio((self.responding * self.ratios) ** 2, cases * 1.0)
        return bool(parts[cases < SMALL_CELL].sum() > parts.sum() / 10)

    def predicted_factors(self) -> Floats | None:
        return self.eligible.spread(self.ratios) if self.targets.places_everyone else None

    def caveat(self, variance: str) -> str:
        if not self._rests_on_small_cells:
            return self.held_fixed
        return f"weighting cells with under {SMALL_CELL} respondents make the standard error unreliable"

    def refit(self, weights: Floats, base: Floats, block: Block) -> Floats:
        sampled = self.eligible.sum(base) if self.targets.needs_base else self.sampled[None]
        return self.respondents.spread(self._ratios(self.respondents.sum(weights), sampled, block))

    def pullback(self, gradient: Floats) -> tuple[Floats, Floats | None]:
        by_target = ratio(self.respondents.sum(gradient), self.responding)
        by_responding, by_sampled = self.targets.pullback(by_target, self.responding, self.sampled)
        by_weight = self.respondents.spread(by_responding - by_target * self.ratios)
        return by_weight, None if by_sampled is None else self.eligible.spread(by_sampled)


def fit_classes(
    cells: Cells,
    targets: Targets,
    weights: Floats,
    base: Floats,
    sizes: Floats | None,
    advice: str,
    notes: Sequence[str] = (),
    held_fixed: str = "",
) -> Fit:
    """Scale each class to its target: of the weights, or with `sizes` of weight × size."""
    if sizes is not None:
        weights, base = weights * sizes[: len(weights)], base * sizes
        advice += " With size = true, respondents of size zero do not count."
    fit = ClassFit(cells, targets, weights, base, advice)
    fit.notes, fit.held_fixed = [*targets.notes, *notes], held_fixed
    return fit if sizes is None else SizedFit(fit, sizes)
