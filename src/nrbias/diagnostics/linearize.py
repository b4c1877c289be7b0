"""Estimates from their derivatives."""

from collections.abc import Sequence

from nrbias.arrays import Floats
from nrbias.bias.study import Study
from nrbias.variance.by_name import make_estimator
from nrbias.variance.estimate import Estimate
from nrbias.variance.estimator import VarianceEstimator


def linear_function(estimate: Estimate, jacobian: Floats, values: Sequence[float] | Floats) -> Estimate:
    """Functions of some estimates, from their values and their derivatives (functions, estimates)."""
    return estimate.combine(jacobian).moved_to(values)


def uncorrected_estimator(study: Study, variance: str | None) -> VarianceEstimator:
    """A test's variance method without the fpc, for what depends on who responds and so varies even in a census."""
    settings, name = study.settings, study.estimator(variance).name
    return make_estimator(study.sample, name, settings.replicates, settings.fay_rho, settings.seed, corrected=False)
