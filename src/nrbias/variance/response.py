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
    """The cases' terms. Past `_MOST_COLUMNS`, cases share columns with random signs, which errs by about 1%."""

    def __init__(self, sample: Sample, fractions: Floats) -> None:
        self.sample, self.fractions = sample, fractions
        case_row = sample.fieldwork.first_case_row  # a school's students share a column
        cases = np.unique(case_row[fractions > 0])
        self.count = min(len(cases), _MOST_COLUMNS)
        self.column = np.minimum(np.searchsorted(cases, case_row), len(cases) - 1) % _MOST_COLUMNS
        self.signs: Floats = np.ones(len(fractions))
        if len(cases) > _MOST_COLUMNS:
            self.signs = np.random.default_rng(0).choice([-1.0, 1.0], len(fractions))[case_row]

    def of(self, weighting: Weighting, measures: Sequence[Measure], responding: bool) -> Floats | None:
        """The effects √(f (1 − p)) d, with shape (estimates, cases), or None if they are all zero.

        Without `responding` it is all the variance that was removed, for where sampling and response cannot be told
        apart. A step without a derivative has its factors held fixed.
        """
        lost = self.fractions * self._nonresponse(weighting) if responding else self.fractions
        if not lost.any():
            return None
        scale = np.sqrt(lost) * self.signs
        effects = tabulate(measures, weighting.weights * scale, self.column, self.count)
        if weighting.has_derivative:
            weights = self.sample.sampling_weights
            add_through_factors(effects, weighting, measures, self.column, weights, scale, responding)
        return effects if responding or self.count == 1 else effects - effects.mean(axis=1, keepdims=True)

    def _nonresponse(self, weighting: Weighting) -> Floats:
        """Each respondent's 1 − p, with 1/p the factors scaled so that a stratum's respondents stand for its sample."""
        responded = weighting.cells.index < weighting.cells.n_respondent
        design, sample = self.sample.design, weighting.sample
        weights, final = sample.weights, np.maximum(weighting.weights, 0)
        stratum = design.stratum[design.psu]
        eligible = sum_by(stratum, weights * sample.eligible, design.n_strata)
        adjusted = sum_by(stratum, final, design.n_strata)
        absent = sum_by(stratum, weights * (sample.eligible & ~responded), design.n_strata)
        probability = ratio(weights, final * ratio(eligible, adjusted)[stratum], 1.0)
        return np.clip(1 - probability, 0, 1) * (absent > 0)[stratum] * responded
