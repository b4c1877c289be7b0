"""A sequence of steps on cells: run forwards for its factors, and backwards for its derivative."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Floats, ratio, sum_by
from nrbias.notes import Note
from nrbias.sample.columns import closest_columns
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells, column_keys
from nrbias.weighting.engine.step import Block, Fit, Pullback, Step

_RESPONDENTS_PER_LEVEL = 20  # on average, for a variable's levels to predict a factor


@dataclass(frozen=True)
class _FittedStep:
    fit: Fit
    before: Floats | None  # the product of the earlier steps' factors
    base: int  # which of the bases it sees


# A step, and the derivatives with respect to its factors, its incoming weights and its base weights. None is zero.
StepDerivatives = tuple[_FittedStep, Floats, Floats | None, Floats | None]


class StepSequence:
    """Each step multiplies the respondents' `weights`. `choose` picks which of `bases` are its base weights."""

    def __init__(
        self,
        sample: Sample,
        cells: Cells,
        steps: Sequence[Step],
        weights: Floats,
        bases: Sequence[Floats],
        choose: Callable[[Step], int],
        fitted: Sequence[Fit] = (),
    ) -> None:
        """`fitted` has the fits of the first steps, if they were already made on these cells and weights."""
        self.sample, self.cells, self.steps = sample, cells, steps
        self.weights, self.count = weights, len(bases)
        self._fitted: list[_FittedStep] = []
        factors = None
        for at, step in enumerate(steps):
            entering = weights if factors is None else weights * factors
            fit = fitted[at] if at < len(fitted) else step._fit(sample, cells, entering, bases[choose(step)])
            self._fitted.append(_FittedStep(fit, factors, choose(step)))
            factors = fit.factors if factors is None else factors * fit.factors
        self.factors: Floats = np.ones(len(weights)) if factors is None else factors
        self.fits = [step.fit for step in self._fitted]
        self.notes = [note for fit in self.fits for note in fit.notes]
        if any(step._models_response for step in steps[1:]):
            self.notes.append(ADJUSTED_TWICE)

    def predicted_factors(self) -> Floats:
        """For each row, the factor that the steps give a respondent like it. Ineligible rows have the average."""
        factors = np.ones(self.cells.n_eligible)
        for step, fit in zip(self.steps, self.fits, strict=True):
            predicted = fit.predicted_factors()
            factors *= self._by_levels(step, fit) if predicted is None else predicted
        average = self.weights @ factors[: len(self.weights)] / self.weights.sum()
        return np.append(factors, np.full(self.cells.count - len(factors), average))[self.cells.index]

    def _by_levels(self, step: Step, fit: Fit) -> Floats:
        """A step's factors as far as the levels of its variables explain them, one variable after another."""
        sample, weights, count = self.sample, self.weights, len(self.weights)
        predicted = np.full(self.cells.n_eligible, weights @ fit.factors / weights.sum())
        for name in step.variables:
            for codes in column_keys(sample, closest_columns(name, sample.frame.columns)) or ():
                if (levels := codes.max() + 1) * _RESPONDENTS_PER_LEVEL <= sample.respondent.sum():
                    codes = codes[self.cells.eligible_rows]
                    sums = (sum_by(codes[:count], weights * each[:count], levels) for each in (fit.factors, predicted))
                    predicted *= ratio(next(sums), next(sums), 1.0)[codes]
        return predicted

    def refit(self, weights: Floats, bases: Sequence[Floats], block: Block) -> Floats:
        factors = None
        for step in self._fitted:
            step_factors = step.fit.refit(weights if factors is None else weights * factors, bases[step.base], block)
            factors = step_factors if factors is None else factors * step_factors
        return np.ones(weights.shape) if factors is None else factors

    def pullback(self, gradient: Floats) -> tuple[Floats | None, list[Floats | None]]:
        """From ∂θ/∂factors to ∂θ/∂weights and ∂θ/∂bases. None stands for zero."""
        return self.add_up(self.backwards(gradient), responding=False)

    def add_up(self, steps: Iterable[StepDerivatives], responding: bool) -> tuple[Floats | None, list[Floats | None]]:
        """The steps' parts of ∂θ/∂weights and ∂θ/∂bases, added up.

        With `responding`, the derivative is with respect to a case's responding, and not to its being sampled. Its base
        weight is the same whether or not it responds, so the bases then matter only through a response model,
        or as the limits of trimming.
        """
        by_weights = None
        by_bases: list[Floats | None] = [None] * self.count
        for step, by_factors, by_step_weights, by_step_base in steps:
            if by_step_weights is not None:
                by_weights = add(by_weights, by_step_weights if step.before is None else by_step_weights * step.before)
            if by_step_base is None:
                continue
            if not responding or step.fit.base_sets_limits:
                by_bases[step.base] = add(by_bases[step.base], by_step_base)
            elif step.fit.propensities is not None:
                effect = np.zeros(by_step_base.shape)
                effect[:, : by_factors.shape[1]] = ratio(
                    by_step_base[:, : by_factors.shape[1]], 1 - step.fit.propensities
                )
                by_bases[step.base] = add(by_bases[step.base], effect)
        return by_weights, by_bases

    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        """From ∂θ/∂factors to the derivative with respect to one step's own factors."""
        return next(by_factors for step, by_factors, _, _ in self.backwards(gradient) if step.fit is fit)

    def backwards(self, gradient: Floats, pullbacks: Sequence[Pullback] = ()) -> Iterator[StepDerivatives]:
        """From ∂θ/∂factors to each step's derivatives, last step first. `pullbacks` may replace the steps' own."""
        for at, step in reversed(list(enumerate(self._fitted))):
            by_factors = gradient if step.before is None else gradient * step.before
            by_step_weights, by_step_base = (pullbacks[at] if pullbacks else step.fit.pullback)(by_factors)
            yield step, by_factors, by_step_weights, by_step_base
            if step.before is not None:
                gradient = gradient * step.fit.factors
                if by_step_weights is not None:
                    gradient += by_step_weights * self.weights


def add(total: Floats | None, part: Floats) -> Floats:
    return part if total is None else total + part


ADJUSTED_TWICE = Note(
    "adjusted_twice",
    "A response model follows another step. It is fitted on the base weights and multiplies the incoming ones, so "
    "nonresponse is adjusted for twice if the earlier step already did so. It usually comes first.",
)
