"""One budget of alpha for each weight set, so that asking for more tests brings no more false alarms.

Holm's method divides alpha among the estimates: each number, and each level of a category. An estimate may be tested
several times, by several statistics and variance methods and at several stages. Those tests share its part by the
rule of Simes, which charges nothing for tests that agree.
"""

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.variance.inference import adjust

ADJUSTMENT_NAMES = {
    "holm": "Holm",
    "bonferroni": "Bonferroni",
    "benjamini-hochberg": "Benjamini-Hochberg",
    "none": "No",
}
_SMALLEST = 1e-300


def adjust_together(p_values: Floats, estimate: Ints, whole_sample: Bools, method: str) -> Floats:
    """Adjust the p-values of all one weight set's tests. `estimate` says, by number, which estimate each tests.

    The whole sample's estimates are adjusted among themselves, so that domains cannot change them, and a domain's
    among all. A p-value of NaN is no test.

    >>> p_values, estimate = np.array([0.01, 0.01, 0.2]), np.array([0, 0, 1])
    >>> adjust_together(p_values, estimate, np.ones(3, dtype=bool), "holm")
    array([0.02, 0.02, 0.2 ])
    """
    if method == "none":
        return p_values.copy()
    shared = _simes(np.maximum(p_values, _SMALLEST), estimate)
    least, in_whole_sample = np.full(len(p_values), np.nan), np.zeros(len(p_values), dtype=bool)
    np.fmin.at(least, estimate, shared)
    in_whole_sample[estimate] = whole_sample
    adjusted = adjust(least, method)
    adjusted[in_whole_sample] = adjust(least[in_whole_sample], method)
    return np.minimum(shared / least[estimate] * adjusted[estimate], 1)


def adjust_among(p_values: Floats, n_comparisons: int, method: str) -> Floats:
    """Adjust p-values as if they were the smallest of `n_comparisons`, as R's `p.adjust` does with its `n`."""
    others = np.ones(max(n_comparisons - len(p_values), 0))
    return adjust(np.concatenate([p_values, others]), method)[: len(p_values)]


def _simes(p_values: Floats, estimate: Ints) -> Floats:
    """Among an estimate's k tests, the i-th smallest p-value becomes the least k p_(j) / j with j ≥ i."""
    if np.bincount(estimate).max() == 1:
        return p_values
    falling = pd.Series(p_values).sort_values(ascending=False)
    groups = estimate[falling.index]
    tests = falling.groupby(groups)
    scaled = falling * tests.transform("count") / tests.rank(method="max")
    return scaled.groupby(groups).cummin().sort_index().to_numpy()
