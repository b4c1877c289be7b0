"""AAPOR's six rates at one stage of response. All stages share their replicates, so the rates can be multiplied."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.diagnostics.base import BaseWeighted
from nrbias.diagnostics.response.dispositions import entrants
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.measure import Measure

UNWEIGHTED, WEIGHTED, SIZE_WEIGHTED = "unweighted", "weighted", "size-weighted"
_PARTIAL, _KINDS = 4, 5  # partial interviews come after the four dispositions


@dataclass(frozen=True)
class Rates:
    """RR1 to RR6 at one stage. `estimate` and `denominator` hold RR1 for every domain, then RR2, and so on."""

    estimate: Estimate
    denominator: Floats
    e: Floats  # by domain
    e_borrowed: bool  # whether the ineligible cases have no weight or size, so that e is the previous weighting's
    counts: Ints  # (respondents, nonrespondents, unknown, ineligible; domains)


def rates_at(
    base: BaseWeighted, stage: Sample, domains: Measure, weightings: Sequence[str], e: float | None
) -> dict[str, Rates]:
    """A stage's rates under each weighting. `base` comes from `rates_base`."""
    count, codes = domains.count, domains.codes
    kind = np.where(stage.response.partial & stage.respondent, _PARTIAL, stage.disposition)
    inside = entrants(stage) if codes is None else entrants(stage) & (codes < count)
    cell = np.where(inside, kind * count + (0 if codes is None else codes), _KINDS * count)

    def tally(rows: Bools) -> Ints:
        return np.bincount(cell[rows], minlength=_KINDS * count + 1)[:-1]

    cases, sampling_weights = tally(inside).reshape(_KINDS, count), base.sample.weights
    counts = np.vstack([cases[0] + cases[_PARTIAL], cases[1:_PARTIAL]])
    lone = np.tile(base.estimator.in_one_psu(domains, stage.eligible), 6)
    by_weighting: dict[str, Rates] = {}
    for weighting in weightings:
        amounts = np.ones(len(cell)) if weighting == UNWEIGHTED else stage.weights
        if weighting == SIZE_WEIGHTED and stage.size is not None:
            amounts = amounts * np.nan_to_num(stage.size)
        totals = base.totals(Measure(ratio(amounts, sampling_weights), cell, _KINDS * count))
        if weighting == UNWEIGHTED:
            totals = totals.shift(tally(sampling_weights == 0))
        ineligible = totals.value[3 * count : 4 * count]
        borrowed = e is None and bool(cases[2].any() and cases[3].any() and not ineligible.any())
        fixed_e = list(by_weighting.values())[-1].e if borrowed else e
        rates, denominator, share = _rates(totals, count, fixed_e)
        by_weighting[weighting] = Rates(rates.without_variance(lone), denominator, share, borrowed, counts)
    return by_weighting


def rr4(base: BaseWeighted, stage: Sample, domains: Measure) -> Estimate:
    """The official rate, which is the weighted RR4, in each domain."""
    rates = rates_at(base, stage, domains, [UNWEIGHTED, WEIGHTED], None)[WEIGHTED].estimate
    return rates[3 * domains.count : 4 * domains.count].inflate(base.estimator.domain_inflation(domains))


def rates_base(sample: Sample, variance: str | VarianceEstimator | None) -> BaseWeighted:
    """The base for estimating rates: the sample under its first-stage weights, of which later ones are multiples."""
    return BaseWeighted(sample.with_weights(sample.sampling_weights), variance)


def _rates(totals: Estimate, count: int, e: Floats | float | None) -> tuple[Estimate, Floats, Floats]:
    complete, refused, unknown, ineligible, partial = (totals[at * count : (at + 1) * count] for at in range(_KINDS))
    known = complete + partial + refused
    share = known / (known + ineligible) if e is None else known.scale(0).shift(e)
    terms = {key: np.nan_to_num(term) for key, term in share.terms.items()}
    share = replace(share, value=np.nan_to_num(share.value, nan=1.0), draws=np.nan_to_num(share.draws), terms=terms)
    divisors = known + unknown, known + share * unknown, known
    rates = stack([top / divisor for divisor in divisors for top in (complete, complete + partial)])
    return rates, np.repeat([divisor.value for divisor in divisors], 2, axis=0).ravel(), share.value
