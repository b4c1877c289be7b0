"""The second-order variance term for a poststratified simple random sample."""

import numpy as np

from nrbias.arrays import Floats, ratio, sum_by
from nrbias.variance.quantity import Quantity
from nrbias.weighting.engine.chain import Chain, Weighting
from nrbias.weighting.solvers.class_fit import ClassFit
from nrbias.weighting.steps.poststratify import Poststratify

METHODS = ("second-order", "higher-order")


def obstacle(chain: Weighting) -> str:
    """Why Theorem 3 does not cover this weight set, or '' if it does."""
    sample, design = chain.sample, chain.sample.design
    if not isinstance(chain, Chain):
        return "the sample has stages of response or substitutes"
    if design.n_strata > 1 or design.n_psu < len(sample.weights) or sample.replicates is not None:
        return "the sample has strata, clusters or replicate weights"
    if np.ptp(sample.weights) > 1e-9 * sample.weights.max():
        return "the base weights are unequal"
    if not sample.eligible.all():
        return "the sample has ineligible cases"
    if len(chain.steps) != 1 or not isinstance(chain.steps[0], Poststratify) or chain.steps[0].totals is None:
        return "it is not a single poststratification to known totals"
    if not (isinstance(chain.fits[0], ClassFit) and chain.fits[0].is_plain):
        return "its cells keep size totals, or are not known for every case"
    return ""


def second_order_variance(chain: Weighting, item: Quantity) -> tuple[Floats, float]:
    """V̂₂ for each total, and M, by whose square it is divided for a mean.

    V̂₂ = Σ_c [(2p_c − 1)/p_c²] · [s_c²/n_c] · [M_c p_c (M − M_c p_c)/n], where cell c has response rate p_c and n_c
    respondents with variance s_c² (Lohr, Riddles and Morganstein 2016, Theorem 3). The last two factors are
    variances, so each gets the fpc if there is one, except on its part that is due to response. NaN where a cell
    has one respondent, and for domains and numbers with missing values, which the theorem does not cover.
    """
    fit, sample = chain.fits[0], chain.sample
    assert isinstance(fit, ClassFit)
    assert fit.known is not None
    known = fit.known * (sample.weights.sum() if fit.shares else 1)
    cell, count, responded = fit.eligible.codes[chain.cells.index], len(known), sample.respondent * 1.0
    if item.bottom.codes is not None:
        return np.full(item.count, np.nan), known.sum()
    n = sum_by(cell, responded, count)
    rate = n / np.bincount(cell, minlength=count)
    first = item.top.table(responded, cell, count)
    second = first if item.is_categorical else item.top.table(item.top.weighted(responded), cell, count)
    of_mean = ratio(second - first**2 / n, n * (n - 1), np.nan)
    fraction = sample.design.fraction[0]
    kept = fraction * (1 - rate) * sample.response_variance
    of_count = known * rate * ((1 - fraction) * (known.sum() - known * rate) + kept * known.sum()) / len(cell)
    return of_mean @ ((2 * rate - 1) / rate**2 * (1 - fraction + kept) * of_count), known.sum()
