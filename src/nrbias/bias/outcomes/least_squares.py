"""Weighted least squares on the auxiliary variables' columns."""

from functools import cached_property

import numpy as np

from nrbias.arrays import Bools, Floats, ratio
from nrbias.bias.outcomes.auxiliary import FEWEST_AT_LEVEL, AuxiliaryColumns
from nrbias.weighting.engine.graph import Constant, GraphWeighting

CASES_PER_COLUMN = 10
_STANDS_OUT = 3  # standard errors
_COLLINEAR = 1e-9  # an eigenvalue of the correlation matrix that is taken for zero


class LeastSquares:
    """Weighted least squares of any variable on the `columns` that are `allowed`, among the cases with `weights`.

    So that it does not overfit, a level with under five of those cases joins the reference, and there is at most one
    column for every ten cases. `is_complete` says whether that left room for all the others. If not, those are kept in
    which these cases differ most from the whole sample, since only they can carry much bias.
    """

    def __init__(self, columns: AuxiliaryColumns, weights: Floats, allowed: Bools) -> None:
        self.columns, self.weights, self.allowed = columns, weights, allowed
        self.shares, self.n_cases = weights / weights.sum(), int(np.count_nonzero(weights))
        products, self.mean = columns.products(self.shares), columns.means(self.shares)[0]
        self.covariance = products - np.outer(self.mean, self.mean)
        variances = np.diag(self.covariance)
        varies, is_thin = variances > 1e-12 * np.diag(products), columns.cases(weights != 0) < FEWEST_AT_LEVEL
        usable, self._thin = allowed & varies & ~is_thin, np.flatnonzero(allowed & varies & is_thin & columns.is_level)
        self._used, room = np.flatnonzero(usable), self.n_cases // CASES_PER_COLUMN
        if len(self._used) > room:
            gaps = (self.mean - columns.means(columns.sample.weights * columns.sample.eligible)[0])[self._used]
            largest_first = np.argsort(-(np.abs(gaps) / np.sqrt(variances[self._used])).round(9), kind="stable")
            self._used = np.sort(self._used[largest_first[:room]])
        self.is_complete = columns.is_complete and len(self._used) == usable.sum()
        self._sd = np.sqrt(variances[self._used])
        self._correlations = self.covariance[np.ix_(self._used, self._used)] / np.outer(self._sd, self._sd)
        values, vectors = np.linalg.eigh(self._correlations)
        self.rank = int(np.count_nonzero(kept := values > _COLLINEAR))
        self.root = np.zeros((len(products), self.rank))  # which makes the columns uncorrelated, with unit variance
        self.root[self._used] = vectors[:, kept] / np.sqrt(values[kept]) / self._sd[:, None]
        self.inverse = self.root @ self.root.T

    @cached_property
    def weighting(self) -> GraphWeighting:
        """The regression's weights, in the form that the variance methods take."""
        sample = self.columns.sample
        return GraphWeighting(sample, Constant(ratio(self.weights, sample.sampling_weights)), [])

    def predict(self, targets: Floats) -> Floats:
        """The predictions (targets, rows) of some variables, for every row of the sample."""
        means = (targets @ self.shares)[:, None]
        predictions = self.through_inverse(self.columns.totals(targets * self.shares) - means * self.mean)
        predictions += means
        return predictions

    def add_thin_levels(self, targets: Floats, predictions: Floats) -> None:
        """Add to the `predictions` the mean residual of each level that was too thin to fit, where it stands out.

        A few answers from a class of large firms can show a bias that no other column does. Most thin levels show only
        noise, which would pass for bias if the level has many nonrespondents.
        """
        if not len(self._thin):
            return
        spread = np.sqrt(np.square(targets - predictions) @ self.shares)
        for column in self._thin:
            indicator = self.columns.combine((np.arange(len(self.mean)) == column)[None] * 1.0)[0]
            rows = np.flatnonzero(indicator * self.shares)
            shares = self.shares[rows] / self.shares[rows].sum()
            gaps = (targets[:, rows] - predictions[:, rows]) @ shares
            predictions += np.outer(gaps * (np.abs(gaps) > _STANDS_OUT * spread * np.sqrt(shares @ shares)), indicator)

    def through_inverse(self, vectors: Floats) -> Floats:
        """v′ S⁻¹ (x − x̄) for each vector v and each row, where S is the columns' covariance."""
        coefficients = vectors @ self.inverse
        combined = self.columns.combine(coefficients)
        combined -= (coefficients @ self.mean)[:, None]
        return combined

    def largest_difference(self, others: Floats) -> float:
        """How far the cases with the weights `others` lie from like cases of the fit, in residual standard deviations.

        Each number and level is regressed on all the other variables, and the largest difference is taken.
        """
        gap = (self.columns.means(others)[0] - self.mean)[self._used] / self._sd
        precision = np.linalg.inv(self._correlations + _COLLINEAR * np.eye(len(gap)))
        groups, largest = list(zip(self.columns.variable, self.columns.is_level, strict=True)), 0.0
        for group in {groups[column] for column in self._used}:
            at = np.flatnonzero([groups[column] == group for column in self._used])
            covariance = np.linalg.inv(precision[np.ix_(at, at)])  # of the group's residuals
            contrasts = np.vstack([np.eye(len(at)), self._sd[at] / self._sd[at].max()])  # the last is the reference
            variances = np.einsum("ij,jk,ik->i", contrasts, covariance, contrasts)
            differences = np.abs(contrasts @ covariance @ precision[at] @ gap)
            varies = variances > 1000 * _COLLINEAR  # or else the other variables determine it
            largest = max(largest, (differences[varies] / np.sqrt(variances[varies])).max(initial=0))
        return float(largest)
