"""A weight set fitted to a sample: its steps, run forwards on any weights and backwards for the derivative."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, Ints, WeightedGroups, ratio, sum_by
from nrbias.errors import NrbiasError
from nrbias.notes import Note
from nrbias.sample.response.status import NONRESPONDENT, RESPONDENT, UNKNOWN
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells, add, make_cells, times
from nrbias.weighting.engine.predicted import predicted_factors
from nrbias.weighting.engine.step import Block, Fit, Pullback, Step
from nrbias.weighting.steps.cutoff import Cutoff
from nrbias.weighting.steps.eligibility import Eligibility, EligibilityFit

ADJUSTED_TWICE = Note(
    "adjusted_twice",
    "A response model follows another step. It is fitted on the base weights and multiplies the incoming ones, so "
    "nonresponse is adjusted for twice if the earlier step already did so. It usually comes first.",
)


class Weighting(ABC):
    """A fitted weight set as the variance code sees it: each cell's factor, as a function of the cells' weights.

    Those weights are the sample's `sampling_weights`, which replicates and derivatives vary. They are its base
    weights, unless it has stages or substitutes.
    """

    sample: Sample  # with the respondents as this set counts them, as after a `Cutoff`
    steps: list[Step]
    cells: Cells
    factors: Floats  # (respondent cells,)
    fits: list[Fit]
    notes: list[str]
    is_constant: bool  # whether the factors are the same whatever the weights are
    has_nonresponse: bool  # or subsampling, either of which gives variance even in a census

    @property
    def identity(self) -> "Weighting":
        """The one object that stands for all equal weightings, so that their estimates are computed only once."""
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
        """Refit the steps to replicate weights (replicates, cells). Returns factors (replicates, respondent cells)."""

    @abstractmethod
    def pullback(self, gradient: Floats) -> Floats:
        """The chain rule: from ∂θ/∂factors (estimates, respondent cells) to ∂θ/∂weights (estimates, cells)."""

    def pullback_by_group(self, groups: WeightedGroups) -> Callable[[Floats], Floats]:
        """A function that gives the result of `pullback` added up within groups of cells, such as PSUs."""
        return lambda gradient: groups.sum(self.pullback(gradient))

    @abstractmethod
    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        """Convert ∂θ/∂factors to the derivative with respect to the factors of the one step `fit`."""


class Chain(Weighting):
    """A weight set fitted at one stage, step after step. With `everyone`, it adjusts the whole eligible sample.

    A `Cutoff` changes who responded, and `Eligibility` changes the base weights, so these two come first. Every later
    step multiplies the respondents' weights by its factors.
    """

    def __init__(
        self, sample: Sample, steps: Sequence[Step], everyone: bool = False, longer: "Chain | None" = None
    ) -> None:
        """`longer` is a fitted chain that begins with these steps. Its fits are reused if each row is a cell."""
        self.sample, self.steps, self.notes = sample, list(steps), []
        cutoff, eligibility, rest = split_steps(steps)
        if cutoff:
            sample, note = cutoff._apply(sample)
            self.sample, self.notes = sample, [note]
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
        totals = sum_by(cells.index, sample.weights, cells.count)
        self._eligibility = eligibility and EligibilityFit(eligibility, sample, cells, totals, keeps_unknown)
        self._start = self._eligibility.factors if self._eligibility else None
        self._design, self._weights = totals[: cells.n_eligible], totals[: cells.n_respondent]
        base = times(self._design, self._start)
        self.fits = longer.fits[: len(rest)] if longer and keys is None else []
        self._before: dict[Fit, Floats | None] = {}  # for each step, the product of the factors that precede it
        factors = None if self._start is None else self._start[: cells.n_respondent]
        for at, step in enumerate(rest):
            if at == len(self.fits):
                step_base = self._design if step._sees_design_weights else base
                self.fits.append(step._fit(sample, cells, times(self._weights, factors), step_base))
            self._before[self.fits[at]] = factors
            factors = times(self.fits[at].factors, factors)
        self.factors = times(np.ones(cells.n_respondent) if factors is None else factors, self._relative)
        self.notes += self._eligibility.notes if self._eligibility else []
        self.notes += [note for fit in self.fits for note in fit.notes]
        if any(step._models_response for step in rest[1:]):
            self.notes.append(ADJUSTED_TWICE)
        self.is_constant = not rest and eligibility is None
        self.has_nonresponse = cells.n_respondent < cells.n_eligible

    def predicted_factors(self, case_row: Ints | None = None) -> Floats:
        if case_row is not None:
            return np.ones(len(case_row))
        fitted = zip(split_steps(self.steps)[2], self.fits, strict=True)
        return predicted_factors(self.sample, self.cells, times(self._weights, self._start), fitted)

    def refit(self, totals: Floats, block: Block) -> Floats:
        totals = times(totals, self._relative)
        design, weights = totals[:, : self.cells.n_eligible], totals[:, : self.cells.n_respondent]
        start = self._eligibility.refit(totals, block) if self._eligibility else None
        base = times(design, start)
        factors = None if start is None else start[:, : self.cells.n_respondent]
        for fit in self.fits:
            step_base = design if fit.base_sets_limits else base
            factors = times(fit.refit(times(weights, factors), step_base, block), factors)
        return times(np.ones(weights.shape) if factors is None else factors, self._relative)

    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        later = {other: other.pullback for other in self.fits[self.fits.index(fit) + 1 :]}
        return times(self._backwards(gradient, later)[0], self._before[fit])

    def pullback(self, gradient: Floats, responding: bool = False) -> Floats:
        """With `responding`, the derivative is with respect to each case's response indicator, per unit of weight."""
        return self.pullbacks(gradient, [responding])[0]

    def pullbacks(self, gradient: Floats, responding: Sequence[bool] = (False, True)) -> list[Floats]:
        """The result of `pullback` for each value of `responding`, from one pass through the steps."""
        derivatives = self._backwards(gradient, {fit: fit.pullback for fit in self.fits})
        return [self._by_cell(*derivatives, is_responding) for is_responding in responding]

    def pullback_by_group(self, groups: WeightedGroups) -> Callable[[Floats], Floats]:
        if self._eligibility or self._relative is not None:
            return super().pullback_by_group(groups)
        pullbacks = {fit: fit.pullback_by_group(groups) for fit in self.fits}

        def pullback(gradient: Floats) -> Floats:
            _, by_weights, by_bases = self._backwards(gradient, pullbacks)
            return sum(by_bases.values(), groups.sum(gradient[:, :0] if by_weights is None else by_weights))

        return pullback

    def _backwards(
        self, gradient: Floats, pullbacks: Mapping[Fit, Pullback]
    ) -> tuple[Floats, Floats | None, dict[Fit, Floats]]:
        """Apply the chain rule to ∂θ/∂factors, backwards through the steps in `pullbacks`.

        Returns the derivatives with respect to the factors that precede those steps, to the respondents' design
        weights, and to the base weights of each step that reads them.
        """
        gradient, by_weights, by_bases = times(gradient, self._relative), None, {}
        for fit, pullback in reversed(list(pullbacks.items())):
            before = self._before[fit]
            by_incoming, by_base = pullback(times(gradient, before))
            if by_base is not None:
                by_bases[fit] = by_base
            if by_incoming is not None:
                by_weights = add(by_weights, times(by_incoming, before))
            if before is not None:
                gradient = gradient * fit.factors
                if by_incoming is not None:
                    gradient += by_incoming * self._weights
        return gradient, by_weights, by_bases

    def _by_cell(
        self, by_start: Floats, by_weights: Floats | None, by_bases: Mapping[Fit, Floats], responding: bool
    ) -> Floats:
        """The derivatives of `_backwards`, added up for each cell.

        A case's base weight is the same whether or not it responds. So with `responding` the bases matter only
        through a response model, or as the limits of trimming.
        """
        respondents, eligible = self.cells.n_respondent, self.cells.n_eligible
        result = np.zeros((len(by_start), self.cells.count))
        if by_weights is not None:
            result[:, :respondents] = by_weights
        for fit, by_base in by_bases.items():
            if fit.base_sets_limits:
                result[:, :eligible] += by_base
            elif not responding:
                result[:, :eligible] += times(by_base, self._start)
            elif fit.propensities is not None:
                result[:, :respondents] += times(ratio(by_base[:, :respondents], 1 - fit.propensities), self._start)
        if self._eligibility and not responding:
            by_start = np.pad(by_start, [(0, 0), (0, eligible - respondents)])
            by_start += sum(by_base for fit, by_base in by_bases.items() if not fit.base_sets_limits) * self._design
            result += self._eligibility.pullback(by_start)
        return times(result, self._relative)


def relative_weights(sample: Sample) -> Floats | None:
    """Each row's weight over its sampling weight, or None where that is one for all who have weight."""
    weights, sampling = sample.weights, sample.sampling_weights
    if weights is sampling or ((weights == sampling) | (weights == 0)).all():
        return None
    return ratio(weights, sampling)


def step_keys(sample: Sample, steps: Sequence[Step]) -> list[Ints] | None:
    """The codes by which some steps tell rows apart, or None if one of them tells every row apart."""
    keys = [step._keys(sample) for step in steps]
    return None if any(key is None for key in keys) else [codes for key in keys for codes in key or ()]


def split_steps(steps: Sequence[Step]) -> tuple[Cutoff | None, Eligibility | None, list[Step]]:
    """Separate the leading `Cutoff` and `Eligibility`, each None if absent, from the other steps."""
    rest = list(steps)
    cutoff = eligibility = None
    if rest and isinstance(rest[0], Cutoff):
        cutoff, rest = rest[0], rest[1:]
    if rest and isinstance(rest[0], Eligibility):
        eligibility, rest = rest[0], rest[1:]
    if any(isinstance(step, Cutoff | Eligibility) for step in rest):
        raise NrbiasError("Cutoff and Eligibility come once each, in that order, before the other steps.")
    return cutoff, eligibility, rest
