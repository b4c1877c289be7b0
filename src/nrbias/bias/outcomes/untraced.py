"""What an outcome's range and estimated error need beside its traced bias: the residuals, the blanks and the totals."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio, sum_by
from nrbias.bias.outcomes.prediction import Prediction
from nrbias.bias.study import Study
from nrbias.variance.inference import t_quantile
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.step import has_known_totals


def _response_rate(study: Study) -> float:
    """The respondents' share of the full sample. A substitute does not make its original a respondent."""
    sample = study.sample
    if sample.stages:
        return sample.response_rate
    return min(1.0, float(sample.weights @ sample.respondent / study.common_reference.weights.sum()))


class Untraced(NamedTuple):
    """What a prediction's residuals show about one mean. `size` is the share of the full sample that it covers."""

    residual_sd: Floats
    residual_mean: Floats
    unobserved: float
    size: float
    chance_variance: Floats
    sampling_variance: Floats
    from_blanks: Floats
    from_known_totals: Floats


def untraced(study: Study, name: str, prediction: Prediction, arm: Bools | None, asked: Floats | None) -> Untraced:
    """Measure from the residuals e the error that a prediction cannot show, under a set with weights a.

    With a and the base weights w as shares of the full sample, chance response adds the variance Σ a (a − w) e², and
    the sampling variance is s² Σa². Where PSUs respond together, their shares A and W differ by more than that allows,
    which adds the residuals' covariance within a PSU times Σ (A − W)² − Σ a (a − w).
    """
    chain, predictor, full = study.chains[name], study.predictor, study.common_reference.weights
    fit, counted = prediction.fits[-1], chain.sample.respondent
    scope = (1.0 if asked is None else asked) * (1.0 if arm is None else arm)
    in_scope = full * scope
    size = in_scope.sum() / full.sum()
    # The answers' shares of the full sample. The respondents whom a set cuts off are among the unobserved.
    base = fit.weights * counted / (predictor.weights @ (counted | study.sample.respondent))
    base *= min(_response_rate(study) / size, 1 / base.sum()) if base.any() else 0
    adjusted = chain.weights * (fit.weights != 0)
    adjusted = ratio(adjusted, adjusted.sum(), np.nan)
    variance = prediction.squared_errors @ fit.shares
    residuals, exposure = prediction.residuals[-1], adjusted * (adjusted - base).round(15)
    by_chance = np.maximum(prediction.squared_errors @ exposure, 0)
    if (design := study.sample.design).n_psu < len(full):
        gaps = sum_by(design.psu, adjusted - in_scope / in_scope.sum(), design.n_psu).round(12)
        by_chance += _covariance_within(design.psu, residuals, adjusted) * max(gaps @ gaps - exposure.sum(), 0)
    unobserved, sampling_variance = abs(round(1 - base.sum(), 12)), variance * (adjusted @ adjusted)
    blanks = predictor.weights * scope * (fit.weights == 0) * (base.sum() / fit.weights.sum())
    from_blanks = prediction.values[-1] @ (fit.shares * blanks.sum() - blanks)
    from_totals = _moved_by_totals(study, chain, prediction.values[predictor.position()], scope)
    spread, moved = np.sqrt(variance), residuals @ adjusted
    return Untraced(spread, moved, unobserved, size, by_chance, sampling_variance, from_blanks, from_totals)


def _moved_by_totals(study: Study, chain: Weighting, predicted: Floats, scope: Floats | float) -> Floats:
    """How far a set's known totals would move the predictions' means if everyone had responded."""
    if study.settings.compare_to != "sample" or not any(map(has_known_totals, chain.steps)):
        return np.zeros(len(predicted))
    reference = study.reference(chain.steps)
    calibrated = study.at_full_response(chain, reference) or reference
    after, before = calibrated.weights * scope, reference.weights * scope
    return predicted @ (after / after.sum() - before / before.sum())


def _covariance_within(psu: Ints, residuals: Floats, weights: Floats) -> Floats:
    """For each row of residuals, the weighted mean product of two cases in one PSU, or zero if that is negative."""
    rows = itertools.chain([weights], (row * weights for row in residuals))
    pairs = np.array([np.square(np.bincount(psu, row)).sum() - row @ row for row in rows])
    return np.maximum(pairs[1:] / pairs[0], 0) if pairs[0] > 1e-12 else np.zeros(len(residuals))


def untraced_columns(arms: Sequence[Untraced], bias: Floats, se: Floats, alpha: float) -> dict[str, Floats | float]:
    """The table's columns on the residuals, for one mean or for the two arms of a contrast.

    Those who gave no value may differ in opposite directions in two arms. So a contrast's `residual_sd` is the s for
    which m s is the sum of the two arms' m s, with m the share unobserved. That is about twice the variable's.

    Known totals remove the full sample's own sampling error, which the traced bias would count against them. So what
    they move is no error, as far as chance can explain it. Any more suggests that the totals or the frame are wrong.
    """
    margin = np.nan_to_num(se) * t_quantile(1 - alpha / 2, np.inf)
    from_totals = np.clip(_first_less_second([arm.from_known_totals for arm in arms]), -margin, margin)
    unobserved = float(np.average([arm.unobserved for arm in arms], weights=[arm.size for arm in arms]))
    return {
        "residual_sd": sum(arm.residual_sd * (arm.unobserved / unobserved if unobserved else 1) for arm in arms),
        "residual_mean": _first_less_second([arm.residual_mean for arm in arms]),
        "share_unobserved": unobserved,
        "chance_sd": np.sqrt(sum(arm.chance_variance for arm in arms)),
        "estimated_error": np.sqrt((bias - from_totals) ** 2 + sum(arm.sampling_variance for arm in arms)),
        "from_blanks": _first_less_second([arm.from_blanks for arm in arms]),
        "from_known_totals": from_totals,
    }


def _first_less_second(by_arm: Sequence[Floats]) -> Floats:
    return by_arm[0] - sum(by_arm[1:])
