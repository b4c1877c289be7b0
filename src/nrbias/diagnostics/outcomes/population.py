"""How much of the population each nonrespondent stands for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from operator import mul

import numpy as np

from nrbias.arrays import Bools, Ints, ratio, sum_by
from nrbias.diagnostics.base import BaseWeighted, require_known, split_sample
from nrbias.diagnostics.outcomes.like_cases import LikeCases, PredictedShare
from nrbias.notes import Note
from nrbias.sample.response.status import INELIGIBLE, NONRESPONDENT, OUTSIDE, UNKNOWN
from nrbias.sample.sample import Sample
from nrbias.variance.estimator import VarianceEstimator
from nrbias.weighting.engine.chain import Chain, Weighting
from nrbias.weighting.engine.graph import Constant, GraphWeighting, Node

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


class Population:
    """Cases of unknown eligibility, and those lost before a stage that screens, hold ineligible ones too.

    Counted in full they would overstate the nonresponse, and give it the profile of those who are not eligible. So each
    is counted at its share by a linear model in `predictors`, fitted at each stage to the cases that it resolved.
    `sample` is `fielded` with those shares in its weights.

    An outcome with valid skips screens once more. Only respondents can show that they were not asked it, so the
    nonrespondents count at the share of like respondents who were. `asked` has the cases that it may apply to.
    """

    def __init__(
        self, fielded: Sample, predictors: Sequence[str], stages: Mapping[str, Sample], skipped: Bools | None = None
    ) -> None:
        self.fielded = self.sample = fielded
        self.asked, screenings = fielded.eligible, list(_screenings(fielded, stages))
        self.notes = [_AT_THEIR_SHARE] if screenings else []
        if skipped is not None:
            screenings.append((fielded.respondent & ~skipped, fielded.respondent & skipped, fielded.nonrespondent))
            self.notes.append(_AT_THE_SHARE_ASKED)
        self._shares = [
            PredictedShare(fielded, LikeCases(fielded, predictors, kept * 1.0, (kept, found), lost, (_LEAST_SHARE, 1)))
            for kept, found, lost in screenings
        ]
        if skipped is not None:
            self.asked = self.asked & ~(fielded.respondent & skipped) & (self._shares[-1].values > _LEAST_SHARE)
        if self._shares:
            weights = reduce(mul, (node.values for node in self._shares), fielded.weights)
            self.sample = fielded.with_weights(weights, sampling_weights=fielded.sampling_weights)

    @classmethod
    def of(
        cls, sample: Sample, predictors: Sequence[str], stages: Mapping[str, Sample] | None = None, outcome: str = ""
    ) -> Population:
        """With all who were lost, in the last unit. A weight set's own sample needs the `stages` of the test's."""
        fielded, skipped = sample.with_subsample_weights(), sample.columns.skipped.get(outcome)
        if not (sample.overall and sample.overall.start):
            return cls(fielded, predictors, stages or sample.stages, skipped)
        whole = _with_earlier_losses(fielded, stages or sample.stages, predictors)
        population = cls(whole, predictors, whole.stages, skipped)
        if whole.nonrespondent.sum() > fielded.nonrespondent.sum():
            population.notes.insert(0, _AT_THEIR_SIZE)
        return population

    def weighting(self, rows: Bools, base: Node | None = None) -> Weighting:
        """Some rows at their shares of the base weights, or of others that stand in for those."""
        sample = split_sample(self.fielded, rows, rows)
        if base is None and not self._shares:
            return Chain(sample, [])
        base = base or Constant(ratio(sample.weights, sample.sampling_weights))
        return GraphWeighting(sample, reduce(mul, self._shares, base * Constant(rows * 1.0)), [])


def screening_outcome(sample: Sample, name: str) -> str:
    """The `outcome` to give `Population.of`. It is empty for all that every respondent was asked, which share one."""
    name = sample.data.find(name, "outcome")
    return name if (sample.columns.skipped.get(name, np.False_) & sample.respondent).any() else ""


class PopulationEstimator(BaseWeighted):
    """A population under its weights and one variance method."""

    def __init__(self, population: Population, variance: str | VarianceEstimator | None) -> None:
        self.population = population
        super().__init__(population.sample, variance)

    def among(self, rows: Bools) -> Weighting:
        return self.population.weighting(rows)


def for_response(sample: Sample, covariates: Sequence[str], variance: str | None) -> BaseWeighted:
    """The sample for an analysis of who responded. Those lost before a stage that screens count at their share."""
    require_known(sample, covariates)
    fielded = sample.with_subsample_weights()
    if sample.overall and sample.overall.left_later.any():
        base = PopulationEstimator(Population(fielded, covariates, sample.stages), variance)
        base.notes = [_IN_RESPONSE] if base.population.notes else []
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
        unresolved, found = sample.nonrespondent & (lost | (result == UNKNOWN)), inside & (result == INELIGIBLE)
        lost |= (result == NONRESPONDENT) | (result == UNKNOWN)
        if unresolved.any() and found.any():
            yield inside & (result <= NONRESPONDENT), found, unresolved


def _with_earlier_losses(sample: Sample, stages: Mapping[str, Sample], predictors: Sequence[str]) -> Sample:
    """Without a size, a sample starts where the unit changed. The cases before get a size that is then held fixed."""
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
            seen = units[before.respondent]
            limits = max(seen.min(), _LEAST_SHARE * seen.mean()), seen.max()
            weights[ended] *= LikeCases(before, predictors, units, [before.respondent], ended, limits).values
    return sample.from_first_stage(weights, disposition, stages)
