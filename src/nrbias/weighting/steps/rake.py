"""Raking: iterative proportional fitting to several margins."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any, Self

import numpy as np
from scipy import sparse

from nrbias import limits
from nrbias.arrays import Classes, Floats, Ints, WeightedGroups, quick_to_multiply, ratio
from nrbias.errors import NrbiasError
from nrbias.notes import Levels
from nrbias.sample.columns import as_list, fold_name
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.crossing import Crossing
from nrbias.weighting.engine.cells import Cells, add, times
from nrbias.weighting.engine.sized import SizedStep
from nrbias.weighting.engine.step import Block, Fit, Pullback, all_but, in_replicate
from nrbias.weighting.solvers.class_fit import FitByClass
from nrbias.weighting.solvers.linear import invert
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.totals.controls import Controls, common_scale, crossed, margin, read_margins
from nrbias.weighting.totals.from_reference import ReferenceTotals
from nrbias.weighting.totals.reference import is_reference
from nrbias.weighting.totals.targets import Targets, known_targets, sample_targets

_TOLERANCE = 1e-13
_ROLE = "raking variable"


class _NotConvergedError(NrbiasError):
    """The margins were not met within the passes allowed."""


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
        margins = (crossed(term) if isinstance(term, str) and ":" in term else as_list(term) for term in self._written)
        return list(dict.fromkeys(map(tuple, margins)))

    def reading(self, columns: Collection[Any]) -> Self:
        """The step for data with these columns: a margin such as 'a:b' is one column where one has that name."""
        with_colon = {fold_name(name) for name in columns if ":" in str(name)}
        by = [[term] if isinstance(term, str) and fold_name(term) in with_colon else term for term in self._written]
        return self if by == self._written else replace(self, by=by)

    @property
    def variables(self) -> Sequence[str]:
        return as_list([name for names in self.margins for name in names])

    def describe(self) -> str:
        target = "known margins" if self._has_known_totals else "the eligible sample's base-weighted margins"
        return f"raking to {target} of {', '.join(' × '.join(names) for names in self.margins)}{self._size_phrase}"

    def controls(self, sample: Sample) -> Controls:
        """The known `totals`, in the sample's terms."""
        if not is_reference(self.totals):
            return read_margins(self.totals)
        return ReferenceTotals(self.totals, sample).of_margins(self.reading(sample.frame.columns).margins, {})

    def _without(self, used: list[str]) -> SizedStep:
        """The step without some columns. The totals stay, since coarser margins can be added up from them."""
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
        step, sizes = self.reading(sample.frame.columns), self._cell_sizes(sample, cells)
        # The margins are worked out on their own cross-classification, however fine the chain's cells are.
        joint = Crossing(sample, step.variables, cells.eligible_rows, _ROLE)
        grids = [Crossing(sample, names, joint.rows, _ROLE) for names in step.margins]
        if sum(grid.count for grid in grids) > limits.LEVELS:
            raise NrbiasError(f"The margins have over {limits.LEVELS:,} levels in all, which is the limit. Merge some.")
        for grid in grids:
            grid.codes = grid.codes[joint.codes]
        sampled = times(base, sizes)
        rake_to = partial(_RakeFit, self.max_iterations, joint, weights, base, sizes)
        if self.totals is not None:
            controls = self.controls(sample)
            known = [margin(controls, grid.by) for grid in grids]
            margins = [known_targets(sample, cells, grid, totals) for grid, totals in zip(grids, known, strict=True)]
            scale = common_scale({totals.name: totals.values for totals in known}, controls, sampled.sum())
            return rake_to([targets.scaled(scale) for targets in margins], scale.notes)
        try:
            return rake_to([sample_targets(sample, cells, grid, sampled) for grid in grids])
        except _NotConvergedError:
            if not joint.incomplete.any():
                raise
        # The same few respondents may be all that stands for the missing values of two margins.
        return rake_to([sample_targets(sample, cells, grid, sampled, merge=grid.incomplete) for grid in grids])


class _RakeFit(FitByClass):
    def __init__(
        self,
        passes: int,
        joint: Crossing,
        weights: Floats,
        base: Floats,
        sizes: Floats | None,
        targets: list[Targets],
        notes: Sequence[str] = (),
    ) -> None:
        self.passes, self.targets = passes, targets
        self.notes = [*dict.fromkeys(note for target in targets for note in target.notes), *notes]
        self.margins = [Classes(target.codes[joint.first], target.count) for target in targets]
        self.ratios = np.ones(joint.count)  # the full sample starts from one, and replicates from its solution
        super().__init__(Classes(joint.codes, joint.count), weights, base, sizes, targets[0].needs_base)

    def _targets(self, responding: Floats, sampled: Floats, block: Block | None) -> Iterator[Floats]:
        """Yield each margin's totals, with shape (levels, replicates)."""
        for levels, targets in zip(self.margins, self.targets, strict=True):
            by_level = levels.sum(responding)
            totals = targets.values(by_level, levels.sum(sampled))
            if len(empty := np.argwhere((by_level <= 0) & (totals > 0))):
                sized = "" if self.sizes is None else " and a size above zero"
                raise NrbiasError(
                    f"There are no respondents with {Levels(targets.levels(empty[0, 1]))}{sized}"
                    f"{in_replicate(block, empty[0, 0])}, so that margin cannot be met. Merge the level with another."
                )
            yield totals.T

    def _ratios(self, responding: Floats, sampled: Floats, block: Block | None) -> Floats:
        """Rake, and return each class's factor: the product of its levels' factors, even if it has no respondents."""
        targets = list(self._targets(responding, sampled, block))
        # Classes run down the first axis here, so that sums over levels and their inverse are sparse products.
        weights = np.ascontiguousarray((responding * self.ratios).T)
        factors = [np.ones((levels.count, len(responding))) for levels in self.margins]
        for _ in range(self.passes):
            misses = []
            for levels, target, factor in zip(self.margins, targets, factors, strict=True):
                change = ratio(target, levels.matrix @ weights, otherwise=1.0)
                weights *= change[levels.codes]
                factor *= np.minimum(change, 1e100 / np.maximum(factor, 1))
                misses.append(np.abs(change - 1))
            if max(miss.max() for miss in misses) < _TOLERANCE * max(1, len(weights) / 1000):
                if block and self.sizes is None:  # quicker, where only the classes that have weight need a factor
                    return ratio(weights.T, responding, otherwise=1.0)
                spread = (levels.spread(factor.T) for levels, factor in zip(self.margins, factors, strict=True))
                return reduce(np.multiply, spread, self.ratios)
        worst = int(np.argmax([miss.max() for miss in misses]))
        level, replicate = np.unravel_index(misses[worst].argmax(), misses[worst].shape)
        raise _NotConvergedError(
            f"Raking did not converge{in_replicate(block, int(replicate))} after {self.passes:,} passes: "
            f"{Levels(self.targets[worst].levels(int(level)))} still misses its total by {misses[worst].max():.2g} of "
            "it. Empty combinations of levels can make the margins impossible to meet. Merge levels, drop a margin or "
            "raise max_iterations."
        )

    def predicted_factors(self) -> Floats | None:
        can_tell = all(targets.places_everyone for targets in self.targets) and (self.ratios > 0).all()
        return self.eligible.spread(self.ratios) if can_tell else None

    @cached_property
    def _equations(self) -> tuple[sparse.csr_array, Floats]:
        """The indicators (levels, classes), and the inverse of the calibration equations' derivative."""
        x = sparse.vstack([levels.matrix for levels in self.margins], format="csr")
        hessian = (x.multiply(self.responding * self.ratios) @ x.T).toarray()
        roots = np.sqrt(np.diag(hessian))
        scale = np.outer(roots, roots)
        return x, ratio(invert(ratio(hessian, scale), 1e-11), scale)

    def pullback_by_group(self, groups: WeightedGroups) -> Pullback:
        cells = slice(len(self.eligible.codes))
        entries = times(groups.weights[cells], self.sizes), (self.eligible.codes, groups.codes[cells])
        weights = quick_to_multiply(sparse.coo_array(entries, shape=(self.eligible.count, groups.count)))
        return lambda gradient: self._pullback(gradient, lambda by_class: by_class @ weights)

    def _by_sums(self, by_ratio: Floats) -> tuple[Floats, Floats | None]:
        x, inverse = self._equations
        by_targets = inverse @ (x @ (by_ratio * self.ratios).T)
        by_weight, by_base = -(x.T @ by_targets).T * self.ratios, None
        by_margin = np.split(by_targets.T, np.cumsum([levels.count for levels in self.margins])[:-1], axis=1)
        for levels, targets, by_target in zip(self.margins, self.targets, by_margin, strict=True):
            responding, sampled = levels.sum(self.responding), levels.sum(self.sampled)
            by_responding, by_sampled = targets.pullback(by_target, responding, sampled)
            if by_responding is not None:
                by_weight += levels.spread(by_responding)
            if by_sampled is not None:
                by_base = add(by_base, levels.spread(by_sampled))
        return by_weight, by_base
