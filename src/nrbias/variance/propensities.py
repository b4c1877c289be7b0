"""Each case's odds of not responding, if a weight set is right.

A respondent whose weight was multiplied by F stands for F − 1 nonrespondents, so F − 1 is its odds. A nonrespondent
has the odds of the factor that the steps would have given it.
"""

from functools import cached_property

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, dot, ratio, sum_by
from nrbias.weighting.engine.chain import Weighting


class ResponseOdds:
    """The cases of one comparison, with their weights on each side and their odds.

    Where a first stage's units hold several rows, as schools hold students, each unit is one case. It has responded if
    any of its rows has, and is counted on its first row.

    Attributes
    ----------
    case_row
        The row on which each row's case is counted, or None if every row is a case.
    full, adjusted
        Each case's weight in the full sample, and among the respondents.
    responded, refused
        The cases of the full sample that have an adjusted weight, and those that have none.
    overall
        The overall odds: the nonrespondents' weight over the respondents'.
    least
        The floor on a nonrespondent's odds, a tenth of `overall`, since calibration can predict a factor under one.
    """

    def __init__(self, weighting: Weighting, reference: Weighting) -> None:
        self.weighting, self.reference = weighting, reference
        self.case_row = _first_stage_case_row(weighting)
        self.full, self.adjusted = np.maximum(self._by_case(reference.weights), 0), self._by_case(weighting.weights)
        is_sampled = self.full > 0
        self.responded: Bools = is_sampled & (self.adjusted != 0)
        self.refused: Bools = is_sampled & ~self.responded
        self.responding_weight = self.full * self.responded
        self._total, self._responding = self.full.sum(), self.responding_weight.sum()
        self.overall = float(ratio(self._total - self._responding, self._responding)) * bool(self.refused.any())
        self.least = self.overall / 10

    def _by_case(self, values: Floats) -> Floats:
        return values if self.case_row is None else sum_by(self.case_row, values, len(values))

    @cached_property
    def factors(self) -> Floats:
        """Each case's adjusted weight over its full-sample weight, once the two have the same total."""
        return ratio(self.adjusted * ratio(self._total, self.adjusted.sum()), self.full)

    @cached_property
    def full_over_adjusted(self) -> Floats:
        """Each respondent's full-sample weight over its adjusted weight, and zero for the others."""
        return ratio(self.full, self.adjusted) * self.responded

    @cached_property
    def stood_for(self) -> tuple[Floats, Floats]:
        """Each nonrespondent's weight, and the weight of the nonrespondents that each respondent stands for."""
        return self.full * self.refused, self.responding_weight * self.odds

    @cached_property
    def predicted(self) -> Floats:
        """Every case's odds from the factors that the steps predict, which leave out trimming and the like.

        No nonrespondent has greater odds than every respondent, since nothing in the sample would support that.
        """
        factors = self.weighting.predicted_factors(self.case_row)
        if not self.reference.is_constant:
            factors = ratio(factors, self.reference.predicted_factors(self.case_row))
        factors = np.minimum(factors, (factors * self.responded).max())
        factors *= ratio(self._total, dot(self.responding_weight, factors))
        factors -= 1
        return np.maximum(factors, 0, out=factors)

    @cached_property
    def odds(self) -> Floats:
        """Every case's odds, such that the respondents stand for the weight of the nonrespondents.

        A cluster's factor also holds the nonresponse within it, so clusters have their predicted odds. Where
        trimming holds the respondents' odds below the prediction, the nonrespondents' are lowered in step.
        """
        weights, predicted = self.responding_weight, self.predicted
        odds = np.maximum(self.factors - 1, 0) if self.case_row is None else predicted
        odds = odds * self.responded * ratio(self._total - self._responding, weights @ odds)
        attained = min(float(ratio(weights @ (odds * predicted), weights @ predicted**2, 1.0)), 1.0)
        return np.where(self.refused, np.maximum(predicted * attained, self.least), odds)


def _first_stage_case_row(weighting: Weighting) -> Ints | None:
    sample = weighting.sample
    if sample.overall is None:
        return None
    case_row = sample.fieldwork.stages[sample.overall.start].case_row
    return None if np.array_equal(case_row, np.arange(len(case_row))) else case_row
