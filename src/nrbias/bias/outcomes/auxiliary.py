"""The auxiliary variables as the columns of a linear model, and weighted least squares on them."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from nrbias.arrays import Bools, Floats, Ints, ratio, sum_by
from nrbias.sample.codes import cross
from nrbias.sample.sample import Sample
from nrbias.variance.measure import Measure
from nrbias.weighting.engine.graph import Constant, GraphWeighting
from nrbias.weighting.solvers.linear import gram

CASES_PER_COLUMN = 10
_FEWEST_AT_LEVEL, _MOST_LEVELS = 5, 300
_COLLINEAR = 1e-9  # an eigenvalue of the correlation matrix that is taken for zero


class AuxiliaryColumns:
    """A model's main effects: a column for each number, then one for each level, from the commonest to the rarest.

    A category's commonest level is its reference. A missing number is put at its mean, and its being missing is a
    category. The indicators are held for the cells of the categories, so that memory does not grow with rows × levels.
    `variables` maps each name to the cases for which it is known, and `variable` names each column's variable.
    """

    def __init__(self, sample: Sample, variables: Mapping[str, Bools]) -> None:
        data, self.sample = sample.data, sample
        numeric = [name for name in variables if not data.is_categorical(name)]
        categories = {name: data.codes(name).codes for name in variables if name not in numeric}
        self._numbers = np.empty((len(numeric), len(sample.weights)))
        for name, column in zip(numeric, self._numbers, strict=True):
            values = data.numbers(name)
            missing = ~np.isfinite(values)
            np.subtract(values, values[variables[name] & ~missing].mean(), out=column)
            if missing.any():
                column[missing], categories[name] = 0, missing.astype(np.intp)
        self._cells, first = cross([np.zeros(len(sample.weights), dtype=np.intp), *categories.values()])
        levels = []
        for name, codes in categories.items():
            cases = np.bincount(codes[variables[name]])
            others = np.argsort(-cases, kind="stable")[1 : np.count_nonzero(cases)]
            levels += [(cases[code], name, code) for code in others[: _MOST_LEVELS + 1]]
        levels.sort(key=lambda level: -level[0])
        self.is_complete = len(levels) <= _MOST_LEVELS or levels[_MOST_LEVELS][0] < _FEWEST_AT_LEVEL
        in_cells = {name: codes[first] for name, codes in categories.items()}
        members = [np.flatnonzero(in_cells[name] == code) for _, name, code in levels[:_MOST_LEVELS]]
        cells, ends = np.concatenate([first[:0], *members]), np.cumsum([0, *map(len, members)])
        self._indicators = sparse.csr_array((np.ones(len(cells)), cells, ends), shape=(len(members), len(first)))
        self.variable = np.array([*numeric, *(name for _, name, _ in levels[:_MOST_LEVELS])], dtype=object)
        self.is_level = np.arange(len(self.variable)) >= len(numeric)

    def _by_cell(self, amounts: Floats) -> Floats:
        return sum_by(self._cells, amounts, self._indicators.shape[1])

    def combine(self, coefficients: Floats) -> Floats:
        """Linear combinations (combinations, rows) of the columns."""
        combined = coefficients[:, ~self.is_level] @ self._numbers
        for row, by_cell in zip(combined, coefficients[:, self.is_level] @ self._indicators, strict=True):
            row += by_cell[self._cells]
        return combined

    def totals(self, weights: Floats) -> Floats:
        """The columns' totals under each row of weights: (sets of weights, columns)."""
        return np.hstack([weights @ self._numbers.T, [self._indicators @ self._by_cell(row) for row in weights]])

    def means(self, weights: Floats, domains: Measure | None = None) -> Floats:
        """The columns' means (domains, columns), which are zero in a domain without weight."""
        if domains is None or domains.codes is None:
            return ratio(self.totals(weights[None]), weights.sum())
        shape = domains.count + 1, self._indicators.shape[1]
        by_cell = sparse.csr_array((weights, (domains.codes, self._cells)), shape=shape)[:-1]
        numbers = [domains.add_up(weights * column) for column in self._numbers]
        totals = np.column_stack([*numbers, (by_cell @ self._indicators.T).toarray()])
        return ratio(totals, domains.add_up(weights)[:, None])

    def products(self, weights: Floats) -> Floats:
        """The matrix of the columns' weighted cross-products, Σ w x x′."""
        indicators, count = self._indicators, len(self._numbers)
        products = np.zeros((len(self.variable), len(self.variable)))
        products[count:, count:] = (indicators.multiply(self._by_cell(weights)) @ indicators.T).toarray()
        for index, column in enumerate(self._numbers):
            products[index, count:] = products[count:, index] = indicators @ self._by_cell(weights * column)
        if count:
            products[:count, :count] = gram(self._numbers, weights[None])[0]
        return products

    def cases(self, rows: Bools) -> Ints:
        """For each column, how many of some rows it rests on: all for a number, and those at the level otherwise."""
        at_levels = self._indicators @ self._by_cell(rows * 1.0)
        return np.append(np.full(len(self._numbers), rows.sum()), at_levels).astype(np.intp)


class LeastSquares:
    """Weighted least squares of any variable on the `columns` that are `allowed`, among the cases with `weights`.

    So that it does not overfit, a level with under five of those cases joins the reference, and there is at most one
    column for every ten cases. `is_complete` says whether that left room for all the others. If not, those are kept in
    which these cases differ most from the whole sample, since only they can carry much bias.
    """

    def __init__(self, columns: AuxiliaryColumns, weights: Floats, allowed: Bools) -> None:
        self.columns, self.weights, self.allowed = columns, weights, allowed
        self.shares, self.n_cases = weights / weights.sum(), np.count_nonzero(weights)
        products, self.mean = columns.products(self.shares), columns.means(self.shares)[0]
        self.covariance = products - np.outer(self.mean, self.mean)
        variances = np.diag(self.covariance)
        usable = allowed & (variances > 1e-12 * np.diag(products)) & (columns.cases(weights != 0) >= _FEWEST_AT_LEVEL)
        self._used, room = np.flatnonzero(usable), self.n_cases // CASES_PER_COLUMN
        if len(self._used) > room:
            gaps = (self.mean - columns.means(columns.sample.weights * columns.sample.eligible)[0])[self._used]
            largest_first = np.argsort(-(np.abs(gaps) / np.sqrt(variances[self._used])).round(9), kind="stable")
            self._used = np.sort(self._used[largest_first[:room]])
        self.is_complete = columns.is_complete and len(self._used) == usable.sum()
        self._sd = np.sqrt(variances[self._used])
        self._correlations = self.covariance[np.ix_(self._used, self._used)] / np.outer(self._sd, self._sd)
        values, vectors = np.linalg.eigh(self._correlations)
        root = vectors[:, values > _COLLINEAR] / np.sqrt(values[values > _COLLINEAR]) / self._sd[:, None]
        self.rank, self.inverse = root.shape[1], np.zeros(products.shape)
        self.inverse[np.ix_(self._used, self._used)] = root @ root.T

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
