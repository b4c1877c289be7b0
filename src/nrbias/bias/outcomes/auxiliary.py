"""The auxiliary variables as the columns of a linear model."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np
from scipy import sparse

from nrbias.arrays import Bools, Floats, Ints, ratio, sum_by
from nrbias.errors import NrbiasError
from nrbias.sample.codes import cross
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.variance.measure import Measure
from nrbias.weighting.solvers.linear import gram

FEWEST_AT_LEVEL, _MOST_LEVELS, _MOST_OF_TERMS = 5, 300, 60


class AuxiliaryColumns:
    """A model's columns: one for each number, then those of any `terms`, then one for each level, commonest first.

    `variables` maps each name to the cases for which it is known, in the order in which they became known. `variable`
    names each column's variable, which for an interaction or a transform is the last known of those that it reads.

    A category's commonest level is its reference. A missing number is put at its mean, and its being missing is a
    category. But if hardly any respondent lacks a variable, no model can say what lacking it means, and nonrespondents
    who lack it are put at the mean of the other nonrespondents. The indicators are held for the cells of the
    categories, so that memory does not grow with rows × levels.
    """

    def __init__(self, sample: Sample, variables: Mapping[str, Bools], terms: Sequence[str] = ()) -> None:
        data, self.sample = sample.data, sample
        numeric = [name for name in variables if not data.is_categorical(name)]
        categories = {name: data.codes(name).codes for name in variables if name not in numeric}
        further = list(islice(_columns_of_terms(sample, variables, terms), _MOST_OF_TERMS))
        self._numbers = np.empty((len(numeric) + len(further), len(sample.weights)))
        for (_, values), column in zip(further, self._numbers[len(numeric) :], strict=True):
            column[:] = values
        for name, column in zip(numeric, self._numbers, strict=False):
            values = data.numbers(name)
            missing = ~np.isfinite(values)
            np.subtract(values, values[variables[name] & ~missing].mean(), out=column)
            if missing.any():
                column[missing] = 0
                if (donors := _donors(sample, variables[name], missing)) is None:
                    categories[name] = missing.astype(np.intp)
                else:
                    column[missing & ~sample.respondent] = donors @ column
        shares: dict[str, Floats] = {}  # of the levels, for the nonrespondents who lack a category
        for name in variables.keys() - {*numeric}:
            codes, count = categories[name], len(data.codes(name).values)
            if (
                data.codes(name).has_missing
                and (donors := _donors(sample, variables[name], codes == count)) is not None
            ):
                shares[name] = sum_by(codes, donors, count + 1)
                commonest = np.bincount(codes[variables[name]])[:count].argmax()
                categories[name] = np.where((codes == count) & sample.respondent, commonest, codes)
        self._cells, first = cross([np.zeros(len(sample.weights), dtype=np.intp), *categories.values()])
        levels = []
        for name, codes in categories.items():
            cases = np.bincount(codes[variables[name]])[: len(shares[name]) - 1 if name in shares else None]
            others = np.argsort(-cases, kind="stable")[1 : np.count_nonzero(cases)]
            levels += [(cases[code], name, code) for code in others[: _MOST_LEVELS + 1]]
        levels.sort(key=lambda level: -level[0])
        self.is_complete = len(levels) <= _MOST_LEVELS or levels[_MOST_LEVELS][0] < FEWEST_AT_LEVEL
        in_cells, rows = {name: codes[first] for name, codes in categories.items()}, []
        for _, name, code in levels[:_MOST_LEVELS]:
            filled = shares[name][code] * (in_cells[name] == len(shares[name]) - 1) if name in shares else 0.0
            rows.append(sparse.csr_array(((in_cells[name] == code) + filled)[None]))
        self._indicators = sparse.vstack([sparse.csr_array((0, len(first))), *rows], format="csr")
        names = [*numeric, *(name for name, _ in further), *(name for _, name, _ in levels[:_MOST_LEVELS])]
        self.variable, position = np.array(names, dtype=object), np.arange(len(names))
        self.is_level = position >= len(self._numbers)
        self.is_main_effect = self.is_level | (position < len(numeric))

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


def _donors(sample: Sample, cases: Bools, missing: Bools) -> Floats | None:
    """The weight shares of the nonrespondents who have a variable, or None if lacking it can be a level of its own."""
    weights = sample.weights * (cases & ~missing & ~sample.respondent)
    is_rare = np.count_nonzero(missing & sample.respondent) < FEWEST_AT_LEVEL
    return weights / weights.sum() if is_rare and weights.any() else None


def _columns_of_terms(
    sample: Sample, variables: Mapping[str, Bools], terms: Sequence[str]
) -> Iterator[tuple[str, Floats]]:
    """Yield the centred columns of those terms that read only the `variables`, each with the last known of them."""
    for formula in map(Formula, terms):
        names = [sample.data.find(name) for name in formula.variables]
        if names and variables.keys() >= {*names}:
            last = max(names, key=list(variables).index)
            missing = sample.frame[names].isna().any(axis=1).to_numpy()
            rows, donors = np.flatnonzero(variables[last] & ~missing), _donors(sample, variables[last], missing)
            with suppress(NrbiasError):  # a transform that is undefined for cases that its own step never saw
                model = formula.matrix(sample.data, rows)
                for values in model.values.T[[bool(column.parts) for column in model.columns]]:
                    column = sum_by(rows, values - values.mean(), len(missing))
                    column[missing & ~sample.respondent] = 0 if donors is None else donors @ column
                    yield last, column
