"""A simultaneous test and band for a sequence of estimates, such as a distribution function at rising values.

The chance that any |t| passes c is at most the chance that the first does, plus for each neighbouring pair the chance
that the second does and the first does not (Hunter 1976; Worsley 1982). For normal variables whose correlation is
cos θ, that last chance is at most 4 T(c, tan θ/2), with Owen's T. Each t is first put on the normal scale through its
own degrees of freedom, d. Estimated standard errors make two t's less alike than their estimates, so a correlation is
shrunk by d/(d + 2). Nothing is simulated or inverted, and the band holds where a covariance matrix is singular.
"""

import numpy as np
from scipy import special

from nrbias.arrays import Floats, Ints, sum_by

_HALVINGS = 30


class Band:
    """Bands for `count` sequences at once, from neighbours' `correlations` and the sequence (`rows`) of each pair."""

    def __init__(self, correlations: Floats, rows: Ints, count: int, df: float) -> None:
        shrunk = np.clip(np.abs(correlations), 0, 1) / (1 + 2 / df)
        self._slopes = np.tan(np.arccos(shrunk) / 2)
        self._rows, self._count, self._df = rows, count, min(df, 1e12)

    def _tail_bound(self, z: Floats) -> Floats:
        crossings = sum_by(self._rows, special.owens_t(z[self._rows], self._slopes), self._count)
        return np.minimum(2 * special.ndtr(-z) + 4 * crossings, 1)

    def p_value(self, largest: Floats) -> Floats:
        """Each sequence's simultaneous p-value, from its largest |t|."""
        return self._tail_bound(np.minimum(-special.ndtri(special.stdtr(self._df, -largest)), 40))

    def critical(self, alpha: float) -> Floats:
        """For each sequence, the multiple of the standard errors that covers all of it with probability 1 − alpha."""
        low, high = np.zeros(self._count), np.full(self._count, 10.0)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_low = self._tail_bound(middle) > alpha
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return -special.stdtrit(self._df, special.ndtr(-high))
