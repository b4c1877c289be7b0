"""Inverse propensity weighting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nrbias.arrays import Floats, Ints, WeightedGroups
from nrbias.errors import NrbiasError
from nrbias.notes import Count, Note
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells, column_keys
from nrbias.weighting.engine.step import Block, BuiltIn, Fit, Pullback
from nrbias.weighting.solvers.linear import chunks, column_totals
from nrbias.weighting.solvers.logistic import Logistic


@dataclass(frozen=True, eq=False)
class FormulaStep(BuiltIn):
    """A step whose covariates come from a formula."""

    formula: str

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._formula  # refuse a bad formula where it is written

    @cached_property
    def _formula(self) -> Formula:
        return Formula(self.formula)

    @property
    def variables(self) -> Sequence[str]:
        return self._formula.variables

    def _without(self, used: list[str]) -> Self:
        return replace(self, formula=self._formula.without(used))

    def _keys(self, sample: Sample) -> list[Ints] | None:
        return column_keys(sample, self.variables)


@dataclass(frozen=True)
class Propensity(FormulaStep):
    """Divide each respondent's weight by p, from a base-weighted logistic regression of response.

    Reference: Lohr, Riddles and Morganstein (2016), section 3.

    Parameters
    ----------
    formula
        Covariates of the whole eligible sample. A missing category is a level; a missing number gets an indicator.
    floor
        The smallest propensity allowed: the divisor is max(p, floor).
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.Propensity("age + tenure").describe()
    'inverse propensity weighting, from a base-weighted logistic regression on age + tenure'
    """

    floor: float | None = None
    _models_response = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.floor is not None and not 0 <= self.floor < 1:
            raise NrbiasError(f"floor is the smallest propensity allowed, from 0 to below 1, not {self.floor}.")

    def describe(self) -> str:
        floor = f", with propensities below {self.floor:g} raised to that" if self.floor else ""
        return f"inverse propensity weighting, from a base-weighted logistic regression on {self.formula}{floor}"

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        return _PropensityFit(Logistic(sample, cells, self._formula, base), self.floor or 0.0)


class _PropensityFit(Fit):
    def __init__(self, model: Logistic, floor: float) -> None:
        self.model, self.x = model, model.x[:, : model.split]
        self.max_factor = 1 / floor if floor else 1e300
        self.factors = self._factors(model.coefficients[None])[0]
        self.propensities = model.p[: model.split]
        self.free = self.factors < self.max_factor
        self.notes = list(model.notes)
        if not self.free.all():
            floored = model.cells.cases(~self.free)
            template = "The floor of {floor:g} raised the propensity of {raised}."
            self.notes.append(Note("floor", template, floor=floor, raised=Count(floored, "respondent")))
        elif not floor and self.factors.max() > 20:
            template = (
                "The smallest fitted propensity is {smallest:.2g}, so a few respondents carry very large weights and "
                "standard errors may be unreliable. Consider a floor, such as 0.05."
            )
            self.notes.append(Note("small_propensity", template, smallest=float(1 / self.factors.max())))

    def predicted_factors(self) -> Floats:
        return 1 / np.maximum(self.model.p, 1 / self.max_factor)

    def _factors(self, coefficients: Floats) -> Floats:
        factors = np.ascontiguousarray(-coefficients @ self.x)
        with np.errstate(over="ignore"):
            for chunk in chunks(factors.size, 2):
                work = factors.reshape(-1)[chunk]
                np.exp(work, out=work)
                work += 1
                if work.max() > self.max_factor:
                    np.minimum(work, self.max_factor, out=work)
        return factors

    def refit(self, weights: Floats, base: Floats, block: Block) -> Floats:
        return self._factors(self.model.refit(base, block))

    @cached_property
    def _slopes(self) -> Floats:
        """The derivative of each factor with respect to its linear predictor."""
        return (1 - self.factors) * self.free

    def pullback(self, gradient: Floats) -> tuple[None, Floats]:
        return None, self.model.pullback(column_totals(self.x, gradient * self._slopes))

    def pullback_by_group(self, groups: WeightedGroups) -> Pullback:
        by_coefficient = self.model.inverse @ self.model.scores(groups)
        return lambda gradient: (None, column_totals(self.x, gradient * self._slopes) @ by_coefficient)
