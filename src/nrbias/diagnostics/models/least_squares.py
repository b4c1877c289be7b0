"""Base-weighted least squares on some rows, which also predicts others."""

from dataclasses import replace

import numpy as np

from nrbias.arrays import Floats, Ints
from nrbias.sample.formulas.basis import orthonormal_basis
from nrbias.sample.formulas.formula import ModelMatrix
from nrbias.sample.sample import Sample
from nrbias.weighting.solvers.linear import gram, in_basis, invert


class Covariates:
    """A model's columns in an orthonormal basis: `x` (columns, cases) of the `rows` to fit, and `x_others` to predict.

    The matrix holds the `rows` and then the `others`, and its values are used up. `unseen` (others, redundant columns)
    marks where a case breaks a dependence that holds among the `rows`, as one does whose level none of them has.
    """

    def __init__(self, sample: Sample, model: ModelMatrix, rows: Ints, others: Ints | None = None) -> None:
        self.rows, self.others = rows, rows[:0] if others is None else others
        self.weights, count = sample.weights[rows], len(rows)
        self.basis = orthonormal_basis(model.values[:count])
        redundant = model.values[:, self.basis.redundant]
        x = in_basis(self.basis, model.values)
        self.x, self.x_others = x[:, :count], x[:, count:]
        self.model = replace(model, values=model.values[:0].copy())
        self.inverse = invert(gram(self.x, self.weights[None])[0])
        gaps = redundant[count:] - self.x_others.T @ (self.x @ redundant[:count] / count)
        self.unseen = np.abs(gaps) > 1e-6 * np.abs(redundant).max(axis=0)

    def coefficients(self, y: Floats) -> Floats:
        """The regression coefficients of `y`, which has a value for each of the `rows`."""
        return self.inverse @ (self.x @ (self.weights * y))
