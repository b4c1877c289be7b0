"""The factor that a case would have had by responding, from which the score test takes its odds of response."""

from collections.abc import Iterable

import numpy as np

from nrbias.arrays import Floats, ratio, sum_by
from nrbias.sample.columns import closest_columns
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells, column_keys
from nrbias.weighting.engine.step import Fit, Step

_RESPONDENTS_PER_LEVEL = 20  # on average, for a variable's levels to predict a factor


def predicted_factors(sample: Sample, cells: Cells, weights: Floats, fitted: Iterable[tuple[Step, Fit]]) -> Floats:
    """For each row, the factor that the steps give a respondent like it. Ineligible rows have the average."""
    factors = np.ones(cells.n_eligible)
    for step, fit in fitted:
        predicted = fit.predicted_factors()
        factors *= _by_levels(sample, cells, weights, step, fit) if predicted is None else predicted
    average = weights @ factors[: len(weights)] / weights.sum()
    return np.append(factors, np.full(cells.count - len(factors), average))[cells.index]


def _by_levels(sample: Sample, cells: Cells, weights: Floats, step: Step, fit: Fit) -> Floats:
    """Predict a step's factors from the levels of its variables, by scaling to one variable after another."""
    predicted, count = np.full(cells.n_eligible, weights @ fit.factors / weights.sum()), len(weights)
    for name in step.variables:
        for codes in column_keys(sample, closest_columns(name, sample.frame.columns)) or ():
            if (levels := codes.max() + 1) * _RESPONDENTS_PER_LEVEL <= sample.respondent.sum():
                codes = codes[cells.eligible_rows]
                actual = sum_by(codes[:count], weights * fit.factors, levels)
                predicted *= ratio(actual, sum_by(codes[:count], weights * predicted[:count], levels), 1.0)[codes]
    return predicted
