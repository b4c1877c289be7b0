"""How much of the population each nonrespondent stands for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from operator import mul

import numpy as np

from nrbias.arrays import Bools, Floats, Ints, ratio, sum_by
from nrbias.diagnostics.base import BaseWeighted, require_known, split_sample
from nrbias.diagnostics.models.least_squares import Covariates
from nrbias.notes import Note
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.response.status import INELIGIBLE, NONRESPONDENT, OUTSIDE, UNKNOWN
from nrbias.sample.sample import Sample
from nrbias.variance.estimator import VarianceEstimator
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.default_model import main_effects, model_variables
from nrbias.weighting.engine.graph import Constant, Fitted, GraphWeighting, Node
from nrbias.weighting.engine.step import Block, Fit

_LEAST_SHARE = 0.001  # so that no case drops out of the sample

_AT_THEIR_SHARE = Note(
    "eligible_share",
    "In {where}, a nonrespondent who may not be eligible counts at the eligible share of like cases.",
    where="the evidence on the outcomes",
)
_IN_RESPONSE = Note(_AT_THEIR_SHARE.kind, _AT_THEIR_SHARE.template, where="the overall analyses of who responded")
_AT_THE_SHARE_ASKED = Note(
    "share_asked",
    "For an outcome with valid skips, a nonrespondent counts at the share of like respondents who were asked it.",
)
_AT_THEIR_SIZE = Note(
    "predicted_size",
    "In the evidence on the outcomes, a case that was lost before the unit changed counts as many units as like cases "
    "had. Give `size` to count its own.",
)


class Population(BaseWeighted):
    """The base-weighted sample, with each unresolved nonrespondent counted at its chance of being eligible.

    Some cases of unknown eligibility, and some lost before a screening stage, are ineligible. Counted in full they
    would overstate the nonresponse and distort its profile. The chance comes from a linear model in `predictors`,
    fitted at each stage to the cases that it resolved. `sample` is `fielded` with those chances in its weights.

    An outcome with valid skips screens once more. Only respondents can show that they were not asked it, so the
    nonrespondents count at the share of like respondents who were. `asked` has the cases that it may apply to.
    """

    def __init__(
        self,
        fielded: Sample,
        predictors: Sequence[str],
        variance: str | VarianceEstimator | None,
        stages: Mapping[str, Sample],
        skipped: Bools | None = None,
    ) -> None:
        self.fielded, self.asked = fielded, fielded.eligible
        self._shares = [_PredictedShare(fielded, predictors, *groups) for groups in _screenings(fielded, stages)]
        self.notes: list[Note] = [_AT_THEIR_SHARE] if self._shares else []
        if skipped is not None:
            asked, not_asked = fielded.respondent & ~skipped, fielded.respondent & skipped
            self._shares.append(_PredictedShare(fielded, predictors, asked, not_asked, fielded.nonrespondent))
            self.asked = self.asked & ~not_asked & (self._shares[-1].values > _LEAST_SHARE)
            self.notes.append(_AT_THE_SHARE_ASKED)
        weights = reduce(mul, (share.values for share in self._shares), fielded.weights)
        sample = fielded.with_weights(weights, sampling_weights=fielded.sampling_weights) if self._shares else fielded
        super().__init__(sample, variance)

    @classmethod
    def of(
        cls,
        sample: Sample,
        predictors: Sequence[str],
        variance: str | VarianceEstimator | None,
        outcome: str = "",
        stages: Mapping[str, Sample] | None = None,
    ) -> Population:
        """The population in the last stage's unit, with all earlier losses. A set's own sample needs the `stages`."""
        fielded, skipped = sample.with_subsample_weights(), sample.columns.skipped.get(outcome)
        if not (sample.overall and sample.overall.start):
            return cls(fielded, predictors, variance, stages or sample.stages, skipped)
        whole = _with_earlier_losses(fielded, stages or sample.stages, predictors)
        population = cls(whole, predictors, variance, whole.stages, skipped)
        if whole.nonrespondent.sum() > fielded.nonrespondent.sum():
            population.notes.insert(0, _AT_THEIR_SIZE)
        return population

    def among(self, rows: Bools, base: Node | None = None) -> Weighting:
        """Weight some rows by their eligible share times the base weights, or times `base` if that is given."""
        if base is None and not self._shares:
            return super().among(rows)
        sample = split_sample(self.fielded, rows, rows)
        base = base or Constant(ratio(sample.weights, sample.sampling_weights))
        return GraphWeighting(sample, reduce(mul, self._shares, base * Constant(rows * 1.0)), [])


class _PredictedShare(Fitted):
    """A factor for `unresolved` cases: their predicted chance of being `kept`. Variances allow for its estimation."""

    def __init__(self, sample: Sample, predictors: Sequence[str], kept: Bools, out: Bools, unresolved: Bools) -> None:
        self.model = model = _main_effects_model(sample, predictors, [kept, out], unresolved)
        coefficients = model.coefficients(kept[model.rows] * 1.0)
        predicted = coefficients @ model.x_others
        self._errors = kept[model.rows] - coefficients @ model.x
        self._is_free = (predicted >= _LEAST_SHARE) & (predicted <= 1)
        rows, factors = np.arange(len(kept)), np.ones(len(kept))
        factors[model.others] = predicted.clip(_LEAST_SHARE, 1)
        entering = Constant(ratio(sample.weights, sample.sampling_weights))
        super().__init__([entering], Cells(rows, rows, len(rows), len(rows)), factors, rows, [])

    def refit(self, totals: Sequence[Floats], block: Block) -> Floats:
        """The factors under replicate weights, to first order in the change of the coefficients."""
        model, factors = self.model, np.tile(self.values, (len(totals[0]), 1))
        change = (totals[0][:, model.rows] * self._errors) @ model.x.T @ model.inverse
        factors[:, model.others] += change @ model.x_others * self._is_free
        return factors

    def pullback(self, gradient: Floats) -> Sequence[Floats | None]:
        model, by_weight = self.model, np.zeros(gradient.shape)
        by_coefficient = (gradient[:, model.others] * self._is_free) @ model.x_others.T
        by_weight[:, model.rows] = by_coefficient @ model.inverse @ model.x * self._errors
        return [by_weight]

    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        raise NotImplementedError  # it has no fits


def _main_effects_model(sample: Sample, predictors: Sequence[str], seen: Sequence[Bools], unseen: Bools) -> Covariates:
    """A model of main effects, to be fitted to some groups of cases and to predict others."""
    formula = Formula(main_effects(model_variables(sample, predictors, *seen, unseen)) or "1")
    rows, others = np.flatnonzero(np.any(seen, axis=0)), np.flatnonzero(unseen)
    return Covariates(sample, formula.matrix(sample.data, np.append(rows, others)), rows, others)


def screening_outcome(sample: Sample, name: str) -> str:
    """The `outcome` to give `Population.of`: the name if it has valid skips, and else "", which all others share."""
    name = sample.data.find(name, "outcome")
    return name if (sample.columns.skipped.get(name, np.False_) & sample.respondent).any() else ""


def response_base(sample: Sample, covariates: Sequence[str], variance: str | None) -> BaseWeighted:
    """The base-weighted sample for analysing who responded. Cases lost before screening count in part."""
    require_known(sample, covariates)
    fielded = sample.with_subsample_weights()
    if sample.overall and sample.overall.left_later.any():
        base = Population(fielded, covariates, variance, sample.stages)
        base.notes = [_IN_RESPONSE] if base.notes else []
        return base
    return BaseWeighted(fielded, variance)


def stage_results(sample: Sample, stages: Mapping[str, Sample] | None = None) -> dict[str, Ints]:
    """Each row's disposition at each stage. A student has its school's at the school stage."""
    by_stage = {
        name: stage.disposition[stage.stage_cases.case_row]
        for name, stage in (stages or sample.stages).items()
        if stage.stage_cases
    }
    return by_stage or {"": sample.disposition}


def _screenings(sample: Sample, stages: Mapping[str, Sample]) -> Iterator[tuple[Bools, Bools, Bools]]:
    """For each stage that needs a model: the cases found eligible, those found not to be, and the unresolved."""
    lost, inside = np.zeros(len(sample.weights), dtype=bool), sample.status != OUTSIDE
    for result in stage_results(sample, stages).values():
        unresolved, ineligible = sample.nonrespondent & (lost | (result == UNKNOWN)), inside & (result == INELIGIBLE)
        lost |= (result == NONRESPONDENT) | (result == UNKNOWN)
        if unresolved.any() and ineligible.any():
            yield inside & (result <= NONRESPONDENT), ineligible, unresolved


def _with_earlier_losses(sample: Sample, stages: Mapping[str, Sample], predictors: Sequence[str]) -> Sample:
    """Add the cases lost before the unit changed, as schools are before students, each at a fixed predicted size."""
    assert sample.overall is not None
    stages = {name: stage.with_substitutes or stage for name, stage in stages.items()}
    listed, weights, disposition = list(stages.values()), sample.weights.copy(), sample.disposition.copy()
    ended = np.zeros(len(weights), dtype=bool)
    for before, stage in pairwise(listed[: sample.overall.start + 1]):
        assert before.stage_cases is not None and stage.stage_cases is not None
        here = (before.status != OUTSIDE) & ~before.respondent
        weights[here], disposition[here], ended = before.weights[here], before.disposition[here], ended | here
        if stage.stage_cases.new_unit and ended.any():
            units = ratio(sum_by(before.stage_cases.case_row, stage.weights, len(weights)), before.weights)
            model, seen = _main_effects_model(before, predictors, [before.respondent], ended), units[before.respondent]
            predicted = model.coefficients(seen) @ model.x_others
            weights[ended] *= predicted.clip(max(seen.min(), _LEAST_SHARE * seen.mean()), seen.max())
    return sample.from_first_stage(weights, disposition, stages)
