"""Trimming of extreme weights, with redistribution."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self, get_args

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Classes, Floats, Ints, WeightedGroups, ratio, sum_by
from nrbias.errors import NrbiasError, choose
from nrbias.notes import Count, Figure, Note
from nrbias.sample.codes import encode
from nrbias.sample.columns import Names
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.crossing import Crossing, missing_notes
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.step import Block, BuiltIn, Fit, Pullback, all_but, in_replicate
from nrbias.weighting.solvers.class_fit import SMALL_CELL

LimitUnit = Literal["weight", "factor", "median"]
Redistribution = Literal["proportional", "equal", "none"]


@dataclass(frozen=True)
class Trim(BuiltIn):
    """Hold the respondents' weights within limits, and give what is cut off to the others.

    The new weight is clip(w + t·d, lower, upper), with t such that each class keeps its total. A replicate's factor
    counts a case more or fewer times and does not make its weight extreme, so the limits are multiplied by that
    factor. Otherwise a replicate that doubles a PSU would trim most of it.

    Parameters
    ----------
    upper, lower
        The limits. Give one or both.
    unit
        What they are in: 'weight'; 'factor', a multiple of the case's base weight; or 'median', a multiple of the
        median incoming weight, which is computed once and held fixed in the variance.
    redistribute
        'proportional' (d = w), 'equal' (d = 1, as in R's trimWeights) or 'none'.
    by
        Columns whose classes each keep their own total. A missing value is a level of its own, merged with the
        largest like class if it has under 20 respondents or cannot meet the limits.
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.Trim(upper=3.5, unit="median").describe()
    'trimming of weights to at most 3.5 times the median weight, with proportional redistribution'
    """

    upper: float | None = None
    lower: float | None = None
    unit: LimitUnit = "weight"
    redistribute: Redistribution = "proportional"
    by: Names = ()
    _sees_design_weights = True

    def __post_init__(self) -> None:
        choose("unit", self.unit, get_args(LimitUnit))
        choose("redistribute", self.redistribute, get_args(Redistribution))
        if (self.upper is None and self.lower is None) or not 0 <= (self.lower or 0) < self._upper:
            raise NrbiasError("Trim needs `upper`, `lower` or both, with 0 ≤ lower < upper.")

    @property
    def _upper(self) -> float:
        return 1e150 if self.upper is None else min(self.upper, 1e150)

    def describe(self) -> str:
        pairs = (("least", self.lower), ("most", self.upper))
        limits = " and ".join(f"at {word} {limit:g}" for word, limit in pairs if limit is not None)
        unit = {"weight": "", "factor": " times the base weight", "median": " times the median weight"}[self.unit]
        within = f" within classes of {', '.join(self.variables)}" if self.variables else ""
        rest = "no redistribution" if self.redistribute == "none" else f"{self.redistribute} redistribution{within}"
        return f"trimming of weights to {limits}{unit}, with {rest}"

    @property
    def _reads_weight_sizes(self) -> bool:
        return self.unit != "factor" or self.redistribute == "equal"

    def _without(self, used: list[str]) -> Self:
        return replace(self, by=all_but(self.by, used))

    def _keys(self, sample: Sample) -> list[Ints] | None:
        keys = self._class_keys(sample)
        if not self._reads_weight_sizes:
            return keys
        probe = sample.weights[:: max(1, len(sample.weights) // 20_000)]
        if len(probe) >= 20_000 and len(np.unique(probe)) > 0.99 * len(probe):
            return None  # hardly any two rows would share a cell
        return [*keys, encode(pd.Series(sample.weights)).codes]

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        return _TrimFit(self, sample, cells, weights, base[: len(weights)])


class _TrimFit(Fit):
    base_sets_limits = True

    def __init__(self, step: Trim, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> None:
        self.step, self.weights, self.base, self.n_eligible = step, weights, base, cells.n_eligible
        self.per_case = 1 / sample.weights[cells.respondent_rows]  # turns a cell's base weight into its count
        if not weights.all():
            raise NrbiasError(
                "Some respondents have a weight of zero, which cannot be trimmed. Count them as nonrespondents."
            )
        if (weights < 0).any() and step.redistribute == "proportional":
            raise NrbiasError("Some incoming weights are negative, so Trim needs redistribute='equal'.")
        self.notes: list[Note] = []
        scale = np.ones(len(weights)) if step.unit == "factor" else self.per_case
        if step.unit == "median":
            median = np.median((weights / base / self.per_case)[cells.index[cells.index < len(weights)]])
            scale = scale * median
            template = "The trimming limits use the median weight, {median:.6g}, held fixed in the variance."
            self.notes.append(Note("trim_median", template, median=float(median)))
        self.low, self.high = (step.lower or 0) * scale, step._upper * scale  # limits on weight / base weight
        self._classify(sample, cells)
        trimmed, self.free, shifts = self._trim(weights, base, "")
        self.factors, self.shift = trimmed / weights, self._spread(shifts)
        pinned = Count(cells.cases(~self.free), "weight")
        if step.redistribute == "none":
            change = Figure(f"{trimmed.sum() / weights.sum() - 1:+.2%}", pinned.count)
            template = "Trimming set {pinned} to a limit, and changed the total weight by {change}."
            self.notes.append(Note("trimmed_away", template, pinned=pinned, change=change))
        else:
            self.notes.append(Note("trimmed", "Trimming set {pinned} to a limit.", pinned=pinned))

    def _classify(self, sample: Sample, cells: Cells) -> None:
        """Merge a class with a missing value if it is small, or cannot keep its total within the limits."""
        self.grid = grid = Crossing(sample, self.step.variables, cells.respondent_rows)
        self.classes = Classes(grid.codes, grid.count)
        if not grid.incomplete.any():
            return
        cases, itself = cells.cases_by(grid.codes, grid.count), np.arange(grid.count)
        is_viable = ~grid.incomplete | ((cases >= SMALL_CELL) & ~self._impossible(self.weights, self.base))
        hosts = np.where(is_viable, itself, grid.missing_hosts(is_viable, self.classes.sum(self.weights)))
        self.classes = Classes(hosts[grid.codes], grid.count)
        self.notes += missing_notes(grid, cells, hosts)

    def _sum(self, values: Floats) -> Floats:
        return values.sum(axis=-1, keepdims=True) if self.classes.count == 1 else self.classes.sum(values)

    def _spread(self, values: Floats) -> Floats:
        """Give each cell its class's value. With one class, numpy's broadcasting does that."""
        return values if self.classes.count == 1 else self.classes.spread(values)

    def _impossible(self, weights: Floats, base: Floats) -> Bools:
        kept = self._sum(weights)
        too_high = self._sum(base * self.low) > kept * (1 + 1e-12) if self.step.lower else kept < 0
        return too_high | (self._sum(base * self.high) < kept * (1 - 1e-12))

    def _direction(self, weights: Floats, base: Floats) -> Floats:
        return base * self.per_case if self.step.redistribute == "equal" else weights

    def _trim(self, weights: Floats, base: Floats, where: str) -> tuple[Floats, Bools, Floats]:
        """Trim in rounds, each fixing at their limit the cases on the side with more excess (Bitran and Hax 1981).

        Returns one replicate's new weights, the cells that are at no limit, and each class's t.
        """
        low, high, count = base * self.low, base * self.high, self.classes.count
        if (is_negative := base < 0).any():  # a replicate's weight can be, and its limits then change places
            low, high = np.where(is_negative, high, low), np.where(is_negative, low, high)
        if self.step.redistribute == "none":
            return np.clip(weights, low, high), (low <= weights) & (weights <= high), np.zeros(count)
        if len(bad := np.flatnonzero(self._impossible(weights, base))):
            raise NrbiasError(
                f"The trimming limits cannot be met for {self.grid.name(bad[0])}{where}: no weights within them add up "
                "to the same total. Widen the limits, check `unit`, or set redistribute='none'."
            )
        direction, pinned = self._direction(weights, base).copy(), weights.copy()
        free, cut, trial = np.ones(len(weights), dtype=bool), np.zeros(count), pinned
        shifts: Floats = np.zeros(count)
        while len(outside := np.flatnonzero((trial > high) | (trial < low))):
            codes, limit = self.classes.codes[outside], np.clip(trial[outside], low[outside], high[outside])
            excess = trial[outside] - limit
            is_over = (excess > 0) != is_negative[outside]
            has_over, has_under = (sum_by(codes, side * 1.0, count) > 0 for side in (is_over, ~is_over))
            pin = is_over == np.where(has_over & has_under, sum_by(codes, excess, count) >= 0, has_over)[codes]
            outside, limit = outside[pin], limit[pin]
            cut += sum_by(codes[pin], weights[outside] - limit, count)
            pinned[outside], direction[outside], free[outside] = limit, 0, False
            shifts = ratio(cut, self._sum(direction))
            trial = direction * self._spread(shifts)
            trial += pinned
        return trial, free, shifts

    def refit(self, weights: Floats, base: Floats, block: Block) -> Floats:
        factors = np.zeros(weights.shape)
        for at, replicate in enumerate(weights):  # one at a time, so that each round's arrays stay small
            trimmed = self._trim(replicate, base[at, : len(replicate)], in_replicate(block, at))[0]
            np.divide(trimmed, replicate, out=factors[at], where=replicate != 0)
        return factors

    @cached_property
    def _pinned(self) -> Ints:
        return np.flatnonzero(~self.free)

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats, Floats]:
        """Each cell's share in its class's mean gradient, and its slopes on its own gradient and on that mean."""
        direction = self._direction(self.weights, self.base) * self.free * (self.step.redistribute != "none")
        passed_on = self.free * (1.0 if self.step.redistribute == "equal" else 1 + self.shift)
        shares = ratio(direction, self._spread(self._sum(direction)))
        return shares / self.weights, (passed_on - self.factors) / self.weights, 1 - passed_on

    def _pullback(self, gradient: Floats) -> tuple[Floats, Floats, Floats]:
        """The derivative depends on g = ∂θ/∂(new weights) less its mean over the cases that absorb the trimming.

        Returns ∂θ/∂weights, ∂θ/∂base of the cells at a limit, and that mean.
        """
        (shares, on_gradient, on_mean), pinned = self._slopes, self._pinned
        mean = np.broadcast_to(self._spread(self._sum(gradient * shares)), gradient.shape)
        centred = gradient[:, pinned] - mean[:, pinned] * self.weights[pinned]
        by_weights = gradient * on_gradient
        by_weights += mean * on_mean
        return by_weights, centred * self.factors[pinned] / self.base[pinned], mean

    def pullback(self, gradient: Floats) -> tuple[Floats, Floats]:
        by_base = np.zeros((len(gradient), self.n_eligible))
        by_weights, by_base[:, self._pinned], mean = self._pullback(gradient)
        if self.step.redistribute == "equal":
            by_base[:, : len(self.free)] += (gradient / self.weights - mean) * (self.shift * self.free * self.per_case)
        return by_weights, by_base

    def pullback_by_group(self, groups: WeightedGroups) -> Pullback:
        if self.step.redistribute == "equal":
            return super().pullback_by_group(groups)
        of_pinned = WeightedGroups(groups.codes[self._pinned], groups.weights[self._pinned], groups.count)

        def pullback(gradient: Floats) -> tuple[Floats, Floats]:
            by_weights, by_pinned, _ = self._pullback(gradient)
            return by_weights, of_pinned.sum(by_pinned)

        return pullback
