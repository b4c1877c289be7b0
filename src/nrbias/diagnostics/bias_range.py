"""How biased an outcome would be under stated assumptions about the nonrespondents."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Classes, Floats
from nrbias.diagnostics.base import BaseWeighted, in_scope, outcome_values
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names, as_list
from nrbias.sample.sample import Sample
from nrbias.sample.status import as_values


def bias_range(
    sample: Sample,
    outcomes: Names,
    by: Names = (),
    *,
    multiples: Sequence[float] = (0.75, 0.9, 1.1, 1.25),
    percentiles: Sequence[float] = (40, 60),
    variance: str | None = None,
) -> pd.DataFrame:
    """The bias of the weighting-class estimate, were the nonrespondents' mean in each cell of `by` as assumed.

    It is assumed to be a multiple of the cell's respondent mean (at most one, for a proportion); for a number, a
    percentile of the cell's respondents; and for a proportion, 0 or 1, which are the worst cases. `estimate` takes
    nonrespondents to be like their cell's respondents, `assumed` is the whole sample's mean under the assumption, and
    `bias` is the first less the second. Respondents who skipped the item count as nonrespondents.
    """
    multiples, percentiles = as_values(multiples), as_values(percentiles)
    if not all(0 < value < 100 for value in percentiles):
        raise NrbiasError(f"percentiles lie between 0 and 100, such as 40 and 60, not {list(percentiles)}.")
    base, frames = BaseWeighted(sample, variance), []
    for name in as_list(outcomes):
        asked = in_scope(sample, name)
        for level, y, answered in outcome_values(sample, name):
            cells = _Cells(sample, as_list(by), y, answered, asked, name)
            assumptions = {("multiple", value): cells.multiple(value, 1 if level else np.inf) for value in multiples}
            if level:
                assumptions |= {("proportion", value): cells.constant(value) for value in (0.0, 1.0)}
            else:
                assumptions |= {("percentile", value): cells.percentile(value / 100) for value in percentiles}
            values, influence = zip(cells.multiple(1, np.inf), *assumptions.values(), strict=True)
            means = base.linearized(values, influence)
            bias = means[[0] * len(assumptions)] - means[1:]
            columns = {
                "variable": sample.data.find(name),
                "level": level,
                "assumption": [kind for kind, _ in assumptions],
                "value": [float(value) for _, value in assumptions],
                "estimate": means.value[0],
                "assumed": means.value[1:],
                "assumed_se": means.se[1:],
                "bias": bias.value,
                "se": bias.se,
                "n_respondents": int(y.sum() if level else answered.sum()),
            }
            frames.append(pd.DataFrame(columns))
    if not frames:
        raise NrbiasError("`outcomes` is empty. Give at least one.")
    return pd.concat(frames, ignore_index=True)


class _Cells:
    """The mean with a value filled in for each cell's nonrespondents, and its derivative by row."""

    def __init__(self, sample: Sample, by: list[str], y: Floats, answered: Bools, asked: Bools, name: str) -> None:
        self.rows, self.length = np.flatnonzero(asked), len(asked)
        codes, first = sample.data.classes(by, self.rows, "cell variable")
        self.cells, self.w = Classes(codes, len(first)), sample.weights[self.rows]
        self.y, self.answered = y[self.rows], answered[self.rows]
        self.present, self.absent = self.cells.sum(self.w * self.answered), self.cells.sum(self.w * ~self.answered)
        if (self.present == 0).any():
            cell = sample.data.describe(by, first[self.present.argmin()])
            raise NrbiasError(f"Nobody with {cell} answered {name!r}. Use coarser cells.")

    def _mean(self, filled: Floats, by_filled: Floats | float) -> tuple[float, Floats]:
        """`by_filled` is each case's influence on its cell's filled value, times that cell's answering weight."""
        y = np.where(self.answered, self.y, self.cells.spread(filled))
        mean, influence = float(self.w @ y / self.w.sum()), np.zeros(self.length)
        influence[self.rows] = y - mean + self.answered * self.cells.spread(self.absent / self.present) * by_filled
        return mean, influence / self.w.sum()

    def constant(self, value: float) -> tuple[float, Floats]:
        return self._mean(np.full(self.cells.count, value), 0.0)

    def multiple(self, factor: float, most: float) -> tuple[float, Floats]:
        means = self.cells.sum(self.w * self.y) / self.present
        slope = self.cells.spread(factor * (factor * means < most))
        return self._mean(np.minimum(factor * means, most), slope * (self.y - self.cells.spread(means)))

    def percentile(self, share: float) -> tuple[float, Floats]:
        """The quantile's influence is (p − 1[y ≤ q])/density, with the density from Woodruff's (1952) interval."""
        quantiles, sparsity, below = np.zeros((3, self.cells.count))
        for cell in range(self.cells.count):
            own = np.flatnonzero(self.answered & (self.cells.codes == cell))
            own = own[np.argsort(self.y[own])]
            reached = np.cumsum(self.w[own]) / self.present[cell]
            reach = 2 * np.sqrt(share * (1 - share) / len(own))
            shares = np.clip([share - reach, share, share + reach], 0, 1)
            low, quantiles[cell], high = self.y[own[np.searchsorted(reached, shares - 1e-12).clip(max=len(own) - 1)]]
            sparsity[cell] = (high - low) / (shares[2] - shares[0])
            below[cell] = self.w[own] @ (self.y[own] <= quantiles[cell]) / self.present[cell]
        spread = self.cells.spread
        return self._mean(quantiles, spread(sparsity) * (spread(below) - (self.y <= spread(quantiles))))
