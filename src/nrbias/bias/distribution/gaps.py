"""The gaps F_adjusted − F_sample at some numbers' values, with their standard errors, for each weight set.

Exact standard errors can take a pass over the sample for every value, which in a large sample is slower than all the
other tests. There the gaps first get rough standard errors, which treat the weights as fixed: they ignore what
weighting gains, and with known totals add the full sample's variance. With very many PSUs, random groups of PSUs are
used. A number keeps its rough errors only if doubling them would not change its verdict.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import compress

import numpy as np
from scipy import sparse

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.bias.distribution.grid import Grid
from nrbias.bias.estimation import difference_from_sums
from nrbias.bias.statistics.base import DEFAULT_TOLERANCE, ROUND_OFF
from nrbias.bias.statistics.distribution import Distribution
from nrbias.bias.study import Study
from nrbias.variance.estimator import Component, VarianceEstimator
from nrbias.variance.inference import t_quantile, without_round_off
from nrbias.variance.linearization import Linearization
from nrbias.variance.quantity import Sums
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.step import Block, Fit, has_known_totals
from nrbias.weighting.steps.calibrate import Calibrate
from nrbias.weighting.steps.cutoff import Cutoff
from nrbias.weighting.steps.eligibility import Eligibility
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.propensity import Propensity
from nrbias.weighting.steps.propensity_classes import PropensityClasses
from nrbias.weighting.steps.rake import Rake
from nrbias.weighting.steps.trim import Trim

MANY_CELLS = 40_000
_MARGIN, _GROUPS = 2.0, 1_000
_BEYOND_DOUBT = 1e-7  # a p-value that stays significant after any adjustment
# Steps whose estimation adds no variance to a difference. KMR's can add most of it, and a custom step's is not known.
_STABLE = (Calibrate, Cutoff, Eligibility, Poststratify, Propensity, PropensityClasses, Rake, Trim)


@dataclass(frozen=True)
class ShareGaps:
    """The gap in the share at or below each value. `step_se` is the standard error of its change since the last."""

    estimate_sample: Floats
    estimate_adjusted: Floats
    bias: Floats
    se: Floats
    step_se: Floats
    tolerance: Floats
    is_rough: Bools


class _FixedWeights(Weighting):
    """A chain's adjustment factors, treated as constants that were not estimated from the sample."""

    is_constant = True

    def __init__(self, chain: Weighting) -> None:
        self.sample, self.steps, self.cells, self.factors = chain.sample, chain.steps, chain.cells, chain.factors
        self.fits, self.notes, self.has_nonresponse = [], [], chain.has_nonresponse

    def predicted_factors(self, case_row: Ints | None = None) -> Floats:
        return np.ones(len(self.sample.weights))

    def refit(self, totals: Floats, block: Block) -> Floats:
        return np.broadcast_to(self.factors, (len(totals), len(self.factors)))

    def pullback(self, gradient: Floats) -> Floats:
        return np.zeros((len(gradient), self.cells.count))

    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        return gradient


def rough_estimator(study: Study) -> VarianceEstimator | None:
    """The variance method for rough errors, or None in a small sample. Any random groups of PSUs ignore the fpc."""
    sample = study.sample
    if len(sample.weights) < MANY_CELLS or sample.only_replicates:
        return None
    if sample.design.n_psu < MANY_CELLS:
        return study.estimator("linearization")
    units = sample.design.levels(sample.response_variance)[0].units
    sizes = np.minimum(units.sizes, max(2, _GROUPS // units.n_strata))
    shuffled = np.argsort(units.stratum + np.random.default_rng(0).random(units.n_psu))
    group = (np.cumsum(sizes) - sizes)[units.stratum] + shuffled % sizes[units.stratum]
    strata = np.repeat(np.arange(units.n_strata), sizes)
    groups = replace(units, psu=group[units.psu], stratum=strata, share=np.ones(units.n_strata))
    return VarianceEstimator(sample, [Component(Linearization(sample.sampling_weights, groups), 1.0, 0.0)])


def _tolerance_in_sd(study: Study, variables: Sequence[str]) -> Floats:
    """Each variable's tolerance in standard deviations, without the caps. Its shares are allowed as many of theirs."""
    table, settings = study.tested, study.settings
    unit = {"sd": np.ones(1), "relative": ratio(np.abs(table.mean), table.sd), "absolute": ratio(1.0, table.sd)}
    tolerances = settings.given_tolerance(table) * unit[settings.tolerance_unit]
    tolerances = tolerances[[np.argmax(table.variable == name) for name in variables]]
    return np.where(np.isnan(tolerances), DEFAULT_TOLERANCE, tolerances)


class GapEstimator:
    """Estimates the gaps of several numbers at once. Without a `rough` variance method, all errors are exact."""

    def __init__(
        self, study: Study, estimator: VarianceEstimator, rough: VarianceEstimator | None, grids: Sequence[Grid]
    ) -> None:
        self.study, self.estimator, self._rough, self.grids = study, estimator, rough, grids
        self._variable = np.repeat(np.arange(len(grids)), [len(grid.at) for grid in grids])
        self._tolerance_in_sd = _tolerance_in_sd(study, [grid.number.variable for grid in grids])[self._variable]
        self._starts = np.searchsorted(self._variable, np.arange(len(grids)))
        self._cumulate = sparse.csr_array(sparse.block_diag([np.tri(len(grid.at)) for grid in grids]))
        self._cumulate.eliminate_zeros()
        self._sums = partial(Sums, items=[grid.classes() for grid in grids])
        self._full_sample = cache(self._sums)

    def gaps_under(self, chain: Weighting) -> ShareGaps:
        is_slow = self.estimator.count >= MANY_CELLS or (chain.cells.count >= MANY_CELLS and not chain.is_constant)
        is_stable = all(isinstance(step, _STABLE) for step in chain.steps)
        if self._rough is None or not is_slow or not is_stable:
            return self._estimate(self.estimator, chain)
        gaps = self._estimate(self._rough, _FixedWeights(chain))
        if (unsettled := ~self._settled(gaps)).any():
            exact = GapEstimator(self.study, self.estimator, None, list(compress(self.grids, unsettled)))
            for name, values in vars(exact.gaps_under(chain)).items():
                getattr(gaps, name)[unsettled[self._variable]] = values
        return gaps

    def _estimate(self, estimator: VarianceEstimator, chain: Weighting) -> ShareGaps:
        reference, is_fixed = self.study.reference(chain.steps), isinstance(chain, _FixedWeights)
        full = self.study.full_response(estimator, chain, reference)
        full_sample = self._full_sample(estimator, reference)
        at_full_response = self._full_sample(estimator, full) if full else None
        steps = difference_from_sums(Distribution, self._sums(estimator, chain), full_sample, at_full_response)
        gaps, shares = steps.combine(self._cumulate), np.clip(self._cumulate @ full_sample.mean.value, 0, 1)
        se, step_se = gaps.se, steps.se
        if is_fixed and any(map(has_known_totals, chain.steps)):
            base = self._full_sample(estimator, self.study.reference(())).mean
            se, step_se = np.hypot(se, base.combine(self._cumulate).se), np.hypot(step_se, base.se)
        bias, se = without_round_off(gaps.value, se, ROUND_OFF)
        return ShareGaps(
            estimate_sample=shares,
            estimate_adjusted=shares + bias,
            bias=bias,
            se=se,
            step_se=step_se,
            tolerance=self._tolerance_in_sd * Distribution.spread(shares),
            is_rough=np.full(len(se), is_fixed),
        )

    def _settled(self, gaps: ShareGaps) -> Bools:
        """Which numbers are clearly negligible or clearly biased even with doubled errors. Exact matches are not."""
        size, se, df = np.abs(gaps.bias), _MARGIN * gaps.se, self.estimator.df
        widest = t_quantile(1 - self.study.settings.alpha / (2 * np.bincount(self._variable).max()), df)
        within = (size + widest * se <= gaps.tolerance) & (size > ROUND_OFF)
        beyond = (size > gaps.tolerance) & (size > t_quantile(1 - _BEYOND_DOUBT, df) * se)
        return np.logical_and.reduceat(within, self._starts) | np.logical_or.reduceat(beyond, self._starts)
