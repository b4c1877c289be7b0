"""Estimates from their derivatives."""

from collections.abc import Iterable, Sequence
from itertools import islice

from nrbias.arrays import BLOCK, Floats
from nrbias.bias.study import Study
from nrbias.diagnostics.base import BaseWeighted
from nrbias.variance.by_name import make_estimator
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.estimator import VarianceEstimator


def linear_function(estimate: Estimate, jacobian: Floats, values: Sequence[float] | Floats) -> Estimate:
    """Functions of some estimates, from their values and their derivatives (functions, estimates)."""
    return estimate.combine(jacobian).moved_to(values)


def linearized_in_turn(base: BaseWeighted, values: Floats, influence: Iterable[Floats]) -> Estimate:
    """`base.linearized` on a few derivatives at a time, so that rows × estimates is never held."""
    rows, width = iter(influence), max(4, 2 * BLOCK // len(base.sample.weights))
    starts = range(0, len(values), width)
    return stack([base.linearized(values[at : at + width], list(islice(rows, width))) for at in starts])


def uncorrected_estimator(study: Study, variance: str | None) -> VarianceEstimator:
    """A test's variance method without the fpc, for what depends on who responds and so varies even in a census."""
    settings, name = study.settings, study.estimator(variance).name
    return make_estimator(study.sample, name, settings.replicates, settings.fay_rho, settings.seed, corrected=False)
