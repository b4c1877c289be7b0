"""Raking: iterative proportional fitting to several margins."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from nrbias import limits
from nrbias.arrays import Classes, Floats, Ints, WeightedGroups, ratio
from nrbias.errors import NrbiasError
from nrbias.notes import Levels, Note
from nrbias.sample.columns import as_list, fold_name
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.crossing import Crossing
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.sized import SizedFit, SizedStep
from nrbias.weighting.engine.step import Block, Fit, Pullback, all_but, in_replicate
from nrbias.weighting.solvers.linear import invert
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.totals.controls import Controls, common_scale, crossed, margin, read_margins
from nrbias.weighting.totals.from_reference import margin_controls
from nrbias.weighting.totals.reference import is_reference
from nrbias.weighting.totals.targets import Targets, known_targets, sample_targets

_TOLERANCE = 1e-13
_ROLE = "raking variable"


class _NotConvergedError(NrbiasError):
    pass


@dataclass(frozen=True, eq=False)
class Rake(SizedStep):
    """Scale the respondents to each margin of `by` in turn, until all margins are met.

    The factor is exp(x′λ), where x holds the indicators of the margins' levels (Deville and Särndal 1992).

    Parameters
    ----------
    by
        The margins: columns, or crossed columns written as 'sex:age' or ['sex', 'age']. A missing value is a level
        of its own, merged with the largest like level unless it has respondents in two PSUs.
    totals
        A table of `variable`, `level` and `total` (or `share`), or {variable: {level: total}}. A crossed margin has
        levels such as 'f:young'. Or a population table with a row for each cell, or a reference survey as a `Sample`,
        whose sampling error is not counted. Only respondents then need the columns. Shares and percentages are
        applied to the eligible sample's base weight. Without totals the margins are the eligible sample's own.
        Whatever comes from the sample is re-estimated in each replicate.
    max_iterations
        Passes through the margins before giving up.
    size
        Preserve each level's total of the sample's `size`, and not its number of units.
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.Rake(["region", "sex:age_group"]).describe()
    "raking to the eligible sample's base-weighted margins of region, sex × age_group"
    """

    by: str | Sequence[str | Sequence[str]]
    totals: Any = field(default=None, repr=False)
    max_iterations: int = 2000

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.margins or not all(self.margins) or self.max_iterations < 1:
            raise NrbiasError("Rake needs at least one column in `by`, and max_iterations of one or more.")

    @property
    def _written(self) -> list[str | Sequence[str]]:
        return [self.by] if isinstance(self.by, str) else list(self.by or ())

    @property
    def margins(self) -> list[tuple[str, ...]]:
        """The columns of each margin. Names inside a list are never split at a colon."""
        each = (crossed(one) if isinstance(one, str) and ":" in one else as_list(one) for one in self._written)
        return list(dict.fromkeys(map(tuple, each)))

    def reading(self, columns: Collection[Any]) -> Self:
        """The step for data with these columns: a margin such as 'a:b' is one column where one has that name."""
        with_colon = {fold_name(name) for name in columns if ":" in str(name)}
        by = [[one] if isinstance(one, str) and fold_name(one) in with_colon else one for one in self._written]
        return self if by == self._written else replace(self, by=by)

    @property
    def variables(self) -> Sequence[str]:
        return as_list([name for names in self.margins for name in names])

    def describe(self) -> str:
        target = "known margins" if self._has_known_totals else "the eligible sample's base-weighted margins"
        return f"raking to {target} of {', '.join(' × '.join(names) for names in self.margins)}{self._of_size}"

    def controls(self, sample: Sample) -> Controls:
        """The known `totals`, in the sample's terms."""
        return margin_controls(self.totals, sample, self.reading(sample.frame.columns).margins)

    def _without(self, used: list[str]) -> SizedStep:
        """The totals stay as they are, since a margin that they lack is added up from a finer one."""
        margins = list(dict.fromkeys(tuple(all_but(names, used)) for names in self.margins))
        margins = [names for names in margins if names and not any(set(names) < set(other) for other in margins)]
        if margins:
            return replace(self, by=[list(names) for names in margins])
        totals = self.totals
        if totals is not None and not is_reference(totals):
            totals = margin(read_margins(totals), self.margins[0]).overall()
        return Poststratify([], totals, stage=self.stage, size=self.size)

    def _keys(self, sample: Sample) -> list[Ints]:
        names = self.reading(sample.frame.columns).variables
        return [sample.data.levels(name, _ROLE).codes for name in names] + self._size_keys(sample)

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        step = self.reading(sample.frame.columns)
        if (sizes := self._cell_sizes(sample, cells)) is None:
            return step._rake(sample, cells, weights, base)
        return SizedFit(step._rake(sample, cells, weights * sizes[: len(weights)], base * sizes), sizes)

    def _rake(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        # The margins are worked out on their own cross-classification, however fine the chain's cells are.
        whole = Crossing(sample, self.variables, cells.eligible_rows, _ROLE)
        grids = [Crossing(sample, names, whole.rows, _ROLE) for names in self.margins]
        if sum(grid.count for grid in grids) > limits.LEVELS:
            raise NrbiasError(f"The margins have over {limits.LEVELS:,} levels in all, which is the limit. Merge some.")
        for grid in grids:
            grid.codes = grid.codes[whole.codes]
        if self.totals is not None:
            return _RakeFit(self, whole, *self._known(sample, cells, grids, base.sum()), weights, base)
        try:
            return _RakeFit(
                self, whole, [sample_targets(sample, cells, grid, base) for grid in grids], [], weights, base
            )
        except _NotConvergedError:
            if not whole.incomplete.any():
                raise
        # The same few respondents may be all that stands for the missing values of two margins.
        merged = [sample_targets(sample, cells, grid, base, merge=grid.incomplete) for grid in grids]
        return _RakeFit(self, whole, merged, [], weights, base)

    def _known(
        self, sample: Sample, cells: Cells, grids: list[Crossing], base: float
    ) -> tuple[list[Targets], list[Note]]:
        controls = self.controls(sample)
        given = {":".join(grid.by): margin(controls, grid.by) for grid in grids}
        margins = [known_targets(sample, cells, grid, given[":".join(grid.by)]) for grid in grids]
        scale = common_scale({name: one.values for name, one in given.items()}, controls.are_shares, base)
        return [targets.scaled(scale) for targets in margins], [*controls.notes, *scale.notes]


class _RakeFit(Fit):
    def __init__(
        self, step: Rake, whole: Crossing, targets: list[Targets], notes: list[Note], weights: Floats, base: Floats
    ) -> None:
        self.step = step
        self.notes = [*dict.fromkeys(note for target in targets for note in target.notes), *notes]
        self.eligible = Classes(whole.codes, whole.count)
        self.respondents = Classes(whole.codes[: len(weights)], whole.count)
        member = np.empty(whole.count, dtype=np.intp)
        member[whole.codes] = np.arange(len(whole.codes))
        self.margins = [Classes(target.codes[member], target.count) for target in targets]
        self.targets = [
            replace(target, codes=levels.codes) for target, levels in zip(targets, self.margins, strict=True)
        ]
        self.responding, self.sampled = self.respondents.sum(weights), self.eligible.sum(base)
        self.ratios = self._rake(self.responding[None], self.sampled[None], np.ones(whole.count), None)[0]
        self.factors = self.respondents.spread(self.ratios)

    def _level(self, which: int, level: int) -> str:
        return str(Levels(self.targets[which].levels(level)))

    def _targets(self, responding: Floats, sampled: Floats, block: Block | None) -> list[Floats]:
        targets = []
        for which, levels in enumerate(self.margins):
            by_level = levels.sum(responding)
            targets.append(self.targets[which].values(by_level, levels.sum(sampled)))
            if len(empty := np.argwhere((by_level <= 0) & (targets[-1] > 0))):
                where = in_replicate(block, empty[0, 0])
                sized = " and a size above zero" if self.step.size else ""
                raise NrbiasError(
                    f"There are no respondents with {self._level(which, empty[0, 1])}{sized}{where}, so that margin "
                    "cannot be met. Merge the level with another."
                )
        return targets

    def _rake(self, responding: Floats, sampled: Floats, start: Floats, block: Block | None) -> Floats:
        targets = self._targets(responding, sampled, block)
        # Cells run down the first axis here, so that sums over levels and their inverse are sparse products.
        weights = np.ascontiguousarray((responding * start).T)
        products: list[Floats] = [np.ones(target.T.shape) for target in targets]  # of each level's changes
        for _ in range(self.step.max_iterations):
            misses = []
            for levels, target, product in zip(self.margins, targets, products, strict=True):
                change = ratio(target.T, levels.matrix @ weights, otherwise=1.0)
                weights *= change[levels.codes]
                product *= np.minimum(change, 1e100 / np.maximum(product, 1))
                misses.append(np.abs(change - 1))
            if max(miss.max() for miss in misses) < _TOLERANCE * max(1, len(weights) / 1000):
                return self._ratios(weights.T, responding, start, products)
        which = int(np.argmax([miss.max() for miss in misses]))
        level, replicate = np.unravel_index(misses[which].argmax(), misses[which].shape)
        where = in_replicate(block, int(replicate))
        raise _NotConvergedError(
            f"Raking did not converge{where} after {self.step.max_iterations:,} passes: "
            f"{self._level(which, int(level))} still misses its total by {misses[which].max():.2g} of it. Empty "
            "combinations of levels can make the margins impossible to meet. Merge levels, drop a margin or raise "
            "max_iterations."
        )

    def _ratios(self, raked: Floats, responding: Floats, start: Floats, products: list[Floats]) -> Floats:
        """Respondents of size zero bring no weight to the raking, but get the factors of their levels."""
        if not self.step.size:
            return ratio(raked, responding, otherwise=1.0)
        factors = np.tile(start, (len(raked), 1))
        for levels, product in zip(self.margins, products, strict=True):
            factors *= levels.spread(product.T)
        return factors

    def refit(self, weights: Floats, base: Floats, block: Block) -> Floats:
        sampled = self.eligible.sum(base) if self.targets[0].needs_base else self.sampled[None]
        return self.respondents.spread(self._rake(self.respondents.sum(weights), sampled, self.ratios, block))

    def predicted_factors(self) -> Floats | None:
        """A combination of levels without respondents gets the product of those levels' factors."""
        if not (all(targets.places_everyone for targets in self.targets) and (self.ratios > 0).all()):
            return None
        if self.responding.all():
            return self.eligible.spread(self.ratios)
        x, inverse = self._equations
        by_level = inverse @ (x @ (self.responding * self.ratios * np.log(self.ratios)))
        return self.eligible.spread(np.exp(x.T @ by_level))

    @cached_property
    def _equations(self) -> tuple[sparse.csr_array, Floats]:
        """The indicators (levels, cells), and the inverse of the calibration equations' derivative."""
        x = sparse.vstack([levels.matrix for levels in self.margins], format="csr")
        hessian = (x.multiply(self.responding * self.ratios) @ x.T).toarray()
        roots = np.sqrt(np.diag(hessian))
        scale = np.outer(roots, roots)
        return x, ratio(invert(ratio(hessian, scale), 1e-11), scale)

    def pullback(self, gradient: Floats) -> tuple[Floats, Floats | None]:
        return self._pullback(gradient, self.eligible.spread)

    def pullback_by_group(self, groups: WeightedGroups) -> Pullback:
        cells = slice(len(self.eligible.codes))
        entries = groups.weights[cells], (self.eligible.codes, groups.codes[cells])
        weights = sparse.csr_array(entries, shape=(self.eligible.count, groups.count))
        return lambda gradient: self._pullback(gradient, lambda by_class: by_class @ weights)

    def _pullback(self, gradient: Floats, from_classes: Callable[[Floats], Floats]) -> tuple[Floats, Floats | None]:
        x, inverse = self._equations
        by_targets = inverse @ (x @ (self.respondents.sum(gradient) * self.ratios).T)
        by_weight, by_base = -(x.T @ by_targets).T * self.ratios, []
        each = np.split(by_targets.T, np.cumsum([levels.count for levels in self.margins])[:-1], axis=1)
        for levels, targets, by_target in zip(self.margins, self.targets, each, strict=True):
            by_responding, by_sampled = targets.pullback(
                by_target, levels.sum(self.responding), levels.sum(self.sampled)
            )
            by_weight += levels.spread(by_responding)
            if by_sampled is not None:
                by_base.append(levels.spread(by_sampled))
        return self.respondents.spread(by_weight), from_classes(np.sum(by_base, axis=0)) if by_base else None
