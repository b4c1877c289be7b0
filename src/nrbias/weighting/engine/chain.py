"""A weight set fitted to a sample: its steps, run forwards on any weights and backwards for the derivative."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, Ints, WeightedGroups, ratio, sum_by
from nrbias.errors import NrbiasError
from nrbias.notes import Count, Note
from nrbias.sample.response.status import NONRESPONDENT, RESPONDENT, UNKNOWN
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells, make_cells
from nrbias.weighting.engine.sequence import StepDerivatives, StepSequence
from nrbias.weighting.engine.step import Block, Fit, Step
from nrbias.weighting.steps.cutoff import Cutoff
from nrbias.weighting.steps.eligibility import Eligibility


class Weighting(ABC):
    """All that the variance code knows of a weight set: factors on cells, as a function of the cells' weights.

    Those are the sample's `sampling_weights`, which replicates and derivatives vary. They are its base
    weights, unless it has stages or substitutes.
    """

    sample: Sample  # with the set's own respondents
    steps: list[Step]
    cells: Cells
    factors: Floats  # (respondent cells,)
    fits: list[Fit]
    notes: list[str]
    is_constant: bool  # whether the factors are the same whatever the weights are
    has_nonresponse: bool  # or a subsample, which varies in a census too

    @property
    def identity(self) -> "Weighting":
        """One object for all that are the same function of the weights, so that their estimates can be shared."""
        return self

    @cached_property
    def weights(self) -> Floats:
        """The final weight of each row. All callers share the array, so none may change it."""
        return self.sample.sampling_weights * self.cells.to_rows(self.factors)

    @property
    def has_derivative(self) -> bool:
        return all(fit.has_derivative for fit in self.fits)

    @property
    def is_built_in(self) -> bool:
        """Whether it runs none of the user's code, which may not be safe in two threads."""
        return all(fit.is_built_in for fit in self.fits)

    def caveats(self, variance: str) -> list[str]:
        return list(dict.fromkeys(filter(None, (fit.caveat(variance) for fit in self.fits))))

    @abstractmethod
    def predicted_factors(self, case_row: Ints | None = None) -> Floats:
        """For each row, respondent or not, the factor that the steps give a respondent like it, up to a constant.

        With `case_row`, only the steps of the stages whose cases are counted on those rows.
        """

    @abstractmethod
    def refit(self, totals: Floats, block: Block) -> Floats:
        """Factors (replicates, respondent cells) from the cells' replicate weights (replicates, cells)."""

    @abstractmethod
    def pullback(self, gradient: Floats) -> Floats:
        """The chain rule: from ∂θ/∂factors (estimates, respondent cells) to ∂θ/∂weights (estimates, cells)."""

    def pullback_by_group(self, groups: WeightedGroups) -> Callable[[Floats], Floats]:
        """`pullback`, added up over some groups of the cells."""
        return lambda gradient: groups.sum(self.pullback(gradient))

    @abstractmethod
    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        """From ∂θ/∂factors to the derivative with respect to one step's own factors."""


class Chain(Weighting):
    """Steps in order, at one stage. With `everyone`, they are applied to the whole eligible sample.

    A `Cutoff` changes who responded, and `Eligibility` changes the base weights, so these two come first. Every later
    step multiplies the respondents' weights by its factors.
    """

    def __init__(
        self, sample: Sample, steps: Sequence[Step], everyone: bool = False, longer: "Chain | None" = None
    ) -> None:
        """`longer` is a chain of this sample that begins with these steps. If each row is a cell, its fits are used."""
        self.steps = list(steps)
        cutoff, eligibility, rest = split(steps)
        responded = sample.respondent
        self.sample = sample = cutoff._apply(sample) if cutoff else sample
        keeps_unknown = eligibility is None or (everyone and eligibility.keep_unknown)
        last_eligible = UNKNOWN if keeps_unknown else NONRESPONDENT
        relative = relative_weights(sample)
        keys = step_keys(sample, ([eligibility] if eligibility else []) + rest)
        if keys is not None and relative is not None:
            keys.append(pd.factorize(relative)[0])
        self.cells = cells = make_cells(
            sample.status, keys, last_eligible if everyone else RESPONDENT, last_eligible, sample.fieldwork.stages_lost
        )
        self._relative = None if relative is None else relative[cells.rows]
        self._totals = sum_by(cells.index, sample.weights, cells.count)
        self._eligibility = eligibility and eligibility._spread(sample, cells, self._totals, keeps_unknown)
        design = self._totals[: cells.n_eligible]
        base = design * self._eligibility.factors if self._eligibility else design
        self._sequence = StepSequence(
            sample,
            cells,
            rest,
            base[: cells.n_respondent],
            [base, design],
            lambda step: int(step._sees_design_weights),
            longer.fits if longer and keys is None else (),
        )
        start = self._eligibility.factors[: cells.n_respondent] if self._eligibility else None
        self.factors = self._rescaled(self._sequence.factors if start is None else self._sequence.factors * start)
        self.fits = self._sequence.fits
        self.notes = [*(self._eligibility.notes if self._eligibility else ()), *self._sequence.notes]
        self.is_constant = not rest and eligibility is None
        self.has_nonresponse = cells.n_respondent < cells.n_eligible
        if cutoff:
            late = Count(int((responded & ~sample.respondent).sum()), "respondent")
            self.notes.insert(0, Note("cutoff", "The cut-off turns {late} into nonrespondents.", late=late))

    def predicted_factors(self, case_row: Ints | None = None) -> Floats:
        return self._sequence.predicted_factors() if case_row is None else np.ones(len(case_row))

    def _rescaled(self, values: Floats) -> Floats:
        """Times each cell's weight over its sampling weight."""
        return values if self._relative is None else values * self._relative[: values.shape[-1]]

    def refit(self, totals: Floats, block: Block) -> Floats:
        totals, respondents = self._rescaled(totals), self.cells.n_respondent
        design = totals[:, : self.cells.n_eligible]
        if not self._eligibility:
            return self._rescaled(self._sequence.refit(design[:, :respondents], [design, design], block))
        start = self._eligibility.refit(totals, block)
        base = design * start
        return self._rescaled(
            self._sequence.refit(base[:, :respondents], [base, design], block) * start[:, :respondents]
        )

    def _to_sequence(self, gradient: Floats) -> Floats:
        gradient = self._rescaled(gradient)
        return gradient * self._eligibility.factors[: gradient.shape[1]] if self._eligibility else gradient

    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        return self._sequence.gradient_at(fit, self._to_sequence(gradient))

    def pullback(self, gradient: Floats, responding: bool = False) -> Floats:
        """With `responding`, the derivative with respect to a case's responding, per unit of its weight."""
        return self._by_cell(gradient, self._sequence.backwards(self._to_sequence(gradient)), responding)

    def pullback_by_group(self, groups: WeightedGroups) -> Callable[[Floats], Floats]:
        if self._eligibility or self._relative is not None:
            return super().pullback_by_group(groups)
        pullbacks = [fit.pullback_by_group(groups) for fit in self.fits]

        def pullback(gradient: Floats) -> Floats:
            by_weights, by_bases = self._sequence.add_up(self._sequence.backwards(gradient, pullbacks), False)
            total = groups.sum(gradient[:, :0] if by_weights is None else by_weights)
            return sum((part for part in by_bases if part is not None), total)

        return pullback

    def pullbacks(self, gradient: Floats) -> list[Floats]:
        """`pullback` without and with `responding`, from one pass through the steps."""
        steps = list(self._sequence.backwards(self._to_sequence(gradient)))
        return [self._by_cell(gradient, steps, responding) for responding in (False, True)]

    def _by_cell(self, gradient: Floats, steps: Iterable[StepDerivatives], responding: bool) -> Floats:
        respondents, eligible = self.cells.n_respondent, self.cells.n_eligible
        by_weights, (by_base, by_design) = self._sequence.add_up(steps, responding)
        result = np.empty((len(gradient), self.cells.count))
        result[:, :eligible], result[:, eligible:] = 0 if by_base is None else by_base, 0
        if by_weights is not None:
            result[:, :respondents] += by_weights
        if self._eligibility:
            by_start = result[:, :eligible] * self._totals[:eligible]
            by_start[:, :respondents] += self._rescaled(gradient) * self._sequence.factors
            result[:, :eligible] *= self._eligibility.factors
            if not responding:
                result += self._eligibility.pullback(by_start)
        if by_design is not None:
            result[:, :eligible] += by_design
        return self._rescaled(result)


def relative_weights(sample: Sample) -> Floats | None:
    """Each row's weight over its sampling weight, or None where that is one for all who have weight."""
    weights, varied = sample.weights, sample.sampling_weights
    if weights is varied or ((weights == varied) | (weights == 0)).all():
        return None
    return ratio(weights, varied)


def step_keys(sample: Sample, steps: Sequence[Step]) -> list[Ints] | None:
    """The codes by which some steps tell rows apart, or None if one of them tells every row apart."""
    keys = [step._keys(sample) for step in steps]
    return None if any(key is None for key in keys) else [codes for key in keys for codes in key or ()]


def split(steps: Sequence[Step]) -> tuple[Cutoff | None, Eligibility | None, list[Step]]:
    """The leading `Cutoff` and `Eligibility`, if any, and the other steps."""
    rest = list(steps)
    cutoff = eligibility = None
    if rest and isinstance(rest[0], Cutoff):
        cutoff, rest = rest[0], rest[1:]
    if rest and isinstance(rest[0], Eligibility):
        eligibility, rest = rest[0], rest[1:]
    if any(isinstance(step, Cutoff | Eligibility) for step in rest):
        raise NrbiasError("Cutoff and Eligibility come once each, in that order, before the other steps.")
    return cutoff, eligibility, rest
