"""The part of a weight set's adjustment that the pattern-mixture model's proxy cannot account for."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, ratio
from nrbias.diagnostics.base import outcome_values
from nrbias.sample.formulas.basis import orthonormal_basis
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.weighting.solvers.linear import gram, in_basis, invert


def beyond_proxy(sample: Sample, formula: str, outcomes: Iterable[str], sets: Mapping[str, Floats]) -> pd.DataFrame:
    """As `beyond`, the mean under each set's weights of an outcome less its proxy. Under the base weights it is zero.

    A set moves it by what the proxy lacks: known totals, weights made elsewhere, interactions or the outcome itself.
    """
    sample, model, found = sample.with_subsample_weights(), Formula(formula), []
    rows = np.zeros(0, dtype=bool)
    for name in outcomes:
        for level, y, answered in outcome_values(sample, name):
            if not np.array_equal(rows, answered):
                rows, contrasts = answered, _contrasts(sample, model, answered, list(sets.values()))
            found += [(own, name, level, value) for own, value in zip(sets, contrasts @ y[rows], strict=True)]
    return pd.DataFrame(found, columns=["weight_set", "variable", "level", "beyond"])


def _contrasts(sample: Sample, model: Formula, answered: Bools, sets: list[Floats]) -> Floats:
    """(sets, answers): the weights that take any outcome to its mean residual."""
    values, base = model.matrix(sample.data, np.flatnonzero(answered)).values, sample.weights[answered]
    x = in_basis(orthonormal_basis(values), values)
    shares = np.array([ratio(own[answered], own[answered].sum(keepdims=True)) for own in sets])
    return shares - shares @ x.T @ invert(gram(x, base[None])[0]) @ x * base
