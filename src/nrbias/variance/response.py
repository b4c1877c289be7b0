"""The response variance that a finite population correction removes, from the respondents alone.

It is Σ_k f_k (1 − p_k) d_k² over the respondents, where d_k is the change in the estimate if case k had not responded,
p_k its probability of responding and f_k its sampling fraction (after Shao and Steel's 1999 decomposition of the
variance). It needs no nonrespondent's value, so it serves outcomes too.
"""

from collections.abc import Sequence

import numpy as np

from nrbias.arrays import Floats, ratio, sum_by
from nrbias.sample.sample import Sample
from nrbias.variance.linearization import add_through_factors
from nrbias.variance.measure import Measure, tabulate
from nrbias.weighting.engine.chain import Weighting

_MOST_COLUMNS = 2**14


class CaseEffects:
    """Past `_MOST_COLUMNS` cases, several share a column with random signs. That moves the term by about 1%."""

    def __init__(self, sample: Sample, fractions: Floats) -> None:
        self.sample, self.fractions = sample, fractions
        case_row = sample.fieldwork.first_case_row  # a school's students share a column
        cases = np.unique(case_row[fractions > 0])
        self.count = min(len(cases), _MOST_COLUMNS)
        self.column = np.minimum(np.searchsorted(cases, case_row), len(cases) - 1) % _MOST_COLUMNS
        self.signs: Floats = np.ones(len(fractions))
        if len(cases) > _MOST_COLUMNS:
            self.signs = np.random.default_rng(0).choice([-1.0, 1.0], len(fractions))[case_row]

    def of(self, chain: Weighting, measures: Sequence[Measure], responding: bool) -> Floats | None:
        """√(f (1 − p)) d as (estimates, cases), or None if it is zero.

        Without `responding` it is all the variance that was removed, for where sampling and response cannot be told
        apart. A step without a derivative has its factors held fixed.
        """
        lost = self.fractions * self._nonresponse(chain) if responding else self.fractions
        if not lost.any():
            return None
        scale = np.sqrt(lost) * self.signs
        effects = tabulate(measures, chain.weights * scale, self.column, self.count)
        if chain.has_derivative:
            add_through_factors(effects, chain, measures, self.column, self.sample.sampling_weights, scale, responding)
        return effects if responding or self.count == 1 else effects - effects.mean(axis=1, keepdims=True)

    def _nonresponse(self, chain: Weighting) -> Floats:
        """Each respondent's 1 − p, with 1/p the factors scaled so that a stratum's respondents stand for its sample."""
        responded = chain.cells.index < chain.cells.n_respondent
        design, weights, final = self.sample.design, chain.sample.weights, np.maximum(chain.weights, 0)
        stratum = design.stratum[design.psu]
        eligible, adjusted, absent = (
            sum_by(stratum, amount, design.n_strata)
            for amount in (weights * chain.sample.eligible, final, weights * (chain.sample.eligible & ~responded))
        )
        probability = ratio(weights, final * ratio(eligible, adjusted)[stratum], 1.0)
        return np.clip(1 - probability, 0, 1) * (absent > 0)[stratum] * responded
