"""The second-order variance term for a poststratified simple random sample."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from nrbias.arrays import Floats, ratio, sum_by
from nrbias.variance.quantity import Quantity
from nrbias.weighting.engine.chain import Chain, Weighting
from nrbias.weighting.solvers.class_fit import ClassFit
from nrbias.weighting.steps.poststratify import Poststratify

SecondOrderName = Literal["second-order", "higher-order"]
METHODS = get_args(SecondOrderName)


def obstacle(weighting: Weighting) -> str:
    """Why Theorem 3 of Lohr, Riddles and Morganstein (2016) does not cover this weight set, or '' if it does."""
    sample, design, steps = weighting.sample, weighting.sample.design, weighting.steps
    if not isinstance(weighting, Chain):
        return "the sample has stages of response or substitutes"
    if design.n_strata > 1 or design.n_psu < len(sample.weights) or sample.replicates is not None:
        return "the sample has strata, clusters or replicate weights"
    if np.ptp(sample.weights) > 1e-9 * sample.weights.max():
        return "the base weights are unequal"
    if not sample.eligible.all():
        return "the sample has ineligible cases"
    if len(steps) != 1 or not isinstance(steps[0], Poststratify) or steps[0].totals is None:
        return "it is not a single poststratification to known totals"
    if not (isinstance(weighting.fits[0], ClassFit) and weighting.fits[0].is_plain):
        return "its cells keep size totals, or are not known for every case"
    return ""


def second_order_variance(weighting: Weighting, quantities: Sequence[Quantity], of_totals: bool) -> Floats:
    """V̂₂ for each total of some quantities, or V̂₂/M² for each mean.

    V̂₂ = Σ_c [(2p_c − 1)/p_c²] · [s_c²/n_c] · [M_c p_c (M − M_c p_c)/n], where cell c has response rate p_c and n_c
    respondents with variance s_c² (Lohr, Riddles and Morganstein 2016, Theorem 3). The last two factors are
    variances, so each gets the fpc if there is one, except on its part that is due to response. NaN where a cell
    has one respondent, and for domains, ratios and numbers with missing values, which the theorem does not cover.
    """
    fit, sample = weighting.fits[0], weighting.sample
    assert isinstance(fit, ClassFit)
    assert fit.known is not None
    known = fit.known * (sample.weights.sum() if fit.shares else 1)
    cell, count, responded = fit.eligible.codes[weighting.cells.index], len(known), sample.respondent * 1.0
    n = sum_by(cell, responded, count)
    rate, fraction = n / np.bincount(cell, minlength=count), sample.design.fraction[0]
    kept = fraction * (1 - rate) * sample.response_variance
    of_count = known * rate * ((1 - fraction) * (known.sum() - known * rate) + kept * known.sum()) / len(cell)
    multipliers = (2 * rate - 1) / rate**2 * (1 - fraction + kept) * of_count

    def term(quantity: Quantity) -> Floats:
        if quantity.denominator.codes is not None or quantity.denominator.values is not None:
            return np.full(quantity.count, np.nan)
        values = quantity.numerator
        sums = values.table(responded, cell, count)
        squares = sums if quantity.is_categorical else values.table(values.weighted(responded), cell, count)
        return ratio(squares - sums**2 / n, n * (n - 1), np.nan) @ multipliers

    return np.concatenate([term(quantity) for quantity in quantities]) / (1 if of_totals else known.sum() ** 2)


def standard_error(first_order_se: Floats, term: Floats, variance: str | None) -> Floats:
    """The standard error from V̂₂ ('second-order'), max(V̂_L − V̂₂, V̂₂) ('higher-order'), or else the first order."""
    if variance not in METHODS:
        return first_order_se
    chosen = term if variance == "second-order" else np.maximum(first_order_se**2 - term, term)
    return np.where(first_order_se == 0, 0, np.sqrt(np.where(chosen > 0, chosen, np.nan)))
