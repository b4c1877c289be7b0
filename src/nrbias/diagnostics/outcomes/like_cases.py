"""What fieldwork did not find out about some cases, predicted from like cases for which it did."""

from collections.abc import Sequence

import numpy as np

from nrbias.arrays import Bools, Floats, ratio
from nrbias.sample.formulas.basis import orthonormal_basis
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.default_model import main_effects, model_variables
from nrbias.weighting.engine.graph import Constant, Fitted
from nrbias.weighting.engine.step import Block, Fit
from nrbias.weighting.solvers.linear import gram, in_basis, invert


class LikeCases:
    """A weighted linear model of `target`, fitted to some groups of rows. Its `values` are kept within `limits`."""

    def __init__(
        self,
        sample: Sample,
        predictors: Sequence[str],
        target: Floats,
        groups: Sequence[Bools],
        unseen: Bools,
        limits: tuple[float, float],
    ) -> None:
        self.seen, self.unseen = np.flatnonzero(np.any(groups, axis=0)), np.flatnonzero(unseen)
        terms, count = model_variables(sample, predictors, *groups, unseen), len(self.seen)
        formula = Formula(main_effects(terms) or "1")
        values = formula.matrix(sample.data, np.append(self.seen, self.unseen)).values
        basis, weights = orthonormal_basis(values[:count]), sample.weights[self.seen]
        self._x, self._x_unseen = in_basis(basis, values[:count]), in_basis(basis, values[count:])
        self._inverse = invert(gram(self._x, weights[None])[0])
        coefficients = self._inverse @ (self._x @ (weights * target[self.seen]))
        self._errors, fitted = target[self.seen] - coefficients @ self._x, coefficients @ self._x_unseen
        self.values: Floats = np.clip(fitted, *limits)
        self._free = self.values == fitted

    def moved(self, weights: Floats) -> Floats:
        """The values under other weights (fits, rows seen), to first order."""
        return self.values + (weights * self._errors) @ self._x.T @ self._inverse @ self._x_unseen * self._free

    def pullback(self, by_value: Floats) -> Floats:
        """From ∂θ/∂values (estimates, rows unseen) to the derivative with respect to the weights of the rows seen."""
        return (by_value * self._free) @ self._x_unseen.T @ self._inverse @ self._x * self._errors


class PredictedShare(Fitted):
    """A prediction as a factor on the weights of the rows unseen, so that every variance method allows for it."""

    def __init__(self, sample: Sample, prediction: LikeCases) -> None:
        count = len(sample.weights)
        rows, factors = np.arange(count), np.ones(count)
        factors[prediction.unseen] = prediction.values
        entering = Constant(ratio(sample.weights, sample.sampling_weights))
        super().__init__([entering], Cells(rows, rows, count, count), factors, rows, [])
        self.prediction = prediction

    def refit(self, totals: Sequence[Floats], block: Block) -> Floats:
        factors = np.ones(totals[0].shape)
        factors[:, self.prediction.unseen] = self.prediction.moved(totals[0][:, self.prediction.seen])
        return factors

    def pullback(self, gradient: Floats) -> Sequence[Floats | None]:
        by_weight = np.zeros(gradient.shape)
        by_weight[:, self.prediction.seen] = self.prediction.pullback(gradient[:, self.prediction.unseen])
        return [by_weight]

    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        raise NotImplementedError  # it has no fits
