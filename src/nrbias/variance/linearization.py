"""Taylor linearization of any chain."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from nrbias.arrays import BLOCK, Floats
from nrbias.progress import progress
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate
from nrbias.variance.measure import Measure, in_batches, tabulate
from nrbias.variance.scheme import Scheme
from nrbias.weighting.chain import Chain


class Linearization(Scheme):
    """V = Σ_h (1 − f_h) n_h/(n_h − 1) Σ_i (b_hi − b̄_h)², with b_hi = Σ_k w_k ∂θ̂/∂w_k.

    A total is Σ_k w_k F_k y_k, so its derivative is F_k y_k plus the part that comes through the factors F, which the
    chain pulls back. Reference: Lohr, Riddles and Morganstein (2016), equation 2.7.
    """

    linear = True
    name = "linearization"

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self.count = self.design.n_psu

    def describe(self) -> str:
        return "Taylor linearization, differentiated through every weighting step"

    def totals(self, chain: Chain, measures: Sequence[Measure]) -> Estimate:
        cells, psu, base, final = chain.cells, self.design.psu, self.sample.weights, chain.weights
        draws = tabulate(measures, final, psu, self.count)
        value = draws.sum(axis=1)
        if not chain.is_constant:
            by_psu = sparse.csr_array((base, (psu, cells.index)), shape=(self.count, cells.count))
            responding, start = np.minimum(cells.index, cells.n_respondent), 0
            with progress("Linearizing", len(draws)) as advance:
                for batch in in_batches(measures, max(1, BLOCK // cells.count)):
                    totals = tabulate(batch, base, responding, cells.n_respondent)
                    draws[start : start + len(totals)] += (by_psu @ chain.pullback(totals).T).T
                    start += len(totals)
                    advance(len(totals))
        return Estimate(value, draws, self)

    def deviations(self, estimate: Estimate) -> Floats:
        design = self.design
        centres = np.add.reduceat(estimate.draws, design.starts, axis=1) / design.sizes
        centres[:, design.centred_on_all] = estimate.draws.mean(axis=1, keepdims=True)
        deviations = estimate.draws - np.repeat(centres, design.sizes, axis=1)
        deviations *= np.sqrt(design.share * design.expansion * design.inflation)[design.stratum]
        return deviations
