"""A weight set fitted stage by stage. Each stage starts from the weights that the one before gave."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nrbias.arrays import Floats, ratio, sum_by
from nrbias.errors import NrbiasError, choose, prefixed
from nrbias.notes import Note
from nrbias.sample.response.overall import Overall
from nrbias.sample.response.stage import naming_stage
from nrbias.sample.response.stage_cases import StageCases
from nrbias.sample.response.status import INELIGIBLE, NONRESPONDENT, OUTSIDE, RESPONDENT, UNKNOWN
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import make_cells
from nrbias.weighting.engine.chain import ADJUSTED_TWICE, Chain, Weighting, relative_weights, split_steps, step_keys
from nrbias.weighting.engine.default_model import default_response_model, predictors_of
from nrbias.weighting.engine.graph import ChainNode, Constant, GraphWeighting, Node, StepNode, all_keys
from nrbias.weighting.engine.predicted import predicted_factors
from nrbias.weighting.engine.step import BuiltIn, Step
from nrbias.weighting.steps.cutoff import Cutoff
from nrbias.weighting.steps.eligibility import Eligibility
from nrbias.weighting.steps.kmr import KMR
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.supplied import Supplied


def is_staged(sample: Sample, steps: Sequence[Step]) -> bool:
    """Whether a set adjusts stage by stage, and so has rows for each stage."""
    return bool(sample.stages) and any(step.stage is not None for step in steps)


class StagedSet:
    """A weight set on a sample with any number of stages of response.

    A stage without a step is scaled to its entering total. Steps without a stage come last, with the whole first
    sample as their base, and a set that has only those adjusts once. That is every set on a sample without `stages`.
    """

    def __init__(self, sample: Sample, steps: Sequence[Step], substitutes: bool, by_stage: bool) -> None:
        self.sample, self.steps = sample, list(steps)
        self.stages = list(sample.stages.values())
        self.cases = [stage.stage_cases for stage in self.stages if stage.stage_cases]
        self.is_staged = by_stage or is_staged(sample, steps)
        self._stage_steps, self._last_steps = _by_stage(list(sample.stages), steps)
        self._substitutes, self._counted = substitutes, _as_counted(sample, substitutes)
        self._has_later_ineligible = bool(self.stages) and bool(self.overall.left_later.any())
        # The set is one `Chain` if it needs nothing from the stages but who came through them.
        changes_unit = any(cases.new_unit for cases in self.cases)
        changes_weights = (relative_weights(stage) is not None for stage in self.stages)
        self._is_simple = not (self.is_staged or changes_unit or self._has_later_ineligible or any(changes_weights))
        if self._is_simple:
            return
        self._earlier_factors: list[Node] = [Constant(np.ones(len(sample.weights)))]  # their product, for each stage
        self._chains: list[Chain] = []
        self._adjusted: list[Node] = []
        self._weightings: list[GraphWeighting] = []
        self._full_samples: dict[tuple[str, ...], Node] = {}
        self._variables = predictors_of(steps)
        for at, stage in enumerate(self.stages):
            stage_steps = self._stage_steps[at]
            if self.is_staged and not split_steps(stage_steps)[2]:
                stage_steps = [*stage_steps, Poststratify([])]
            node, entering = self._fit(at, _as_counted(stage, substitutes), stage_steps, everyone=False)
            self._chains.append(node.chain)
            self._adjusted.append(entering * node)
            self._earlier_factors.append(self._earlier_factors[-1] * node)

    @property
    def overall(self) -> Overall:
        assert self.sample.overall is not None
        return self.sample.overall

    def _weighting(
        self, sample: Sample, last: Node, steps: Sequence[Step], notes: Sequence[str] = ()
    ) -> GraphWeighting:
        weighting = GraphWeighting(sample, last, steps, notes)
        weighting.share_with(self._weightings)
        self._weightings.append(weighting)
        return weighting

    def _relative(self, weights: Floats) -> Node:
        return Constant(ratio(weights, self.sample.sampling_weights))

    def _fit(self, at: int, stage: Sample, steps: Sequence[Step], everyone: bool) -> tuple[ChainNode, Node]:
        """Fit steps to those who entered a stage. Returns the nodes of their factors and of the entering weights."""
        entering = self._relative(stage.weights) * self._earlier_factors[at]
        with naming_stage(self.cases[at].name):
            stage = stage.with_weights(self.sample.sampling_weights * entering.values)
            for step in () if everyone else steps:
                check_known(stage, step, self.cases[at + 1 :])
            return ChainNode(entering, Chain(stage, steps, everyone), self.cases[at].case_row), entering

    def steps_of(self, at: int | None) -> list[Step]:
        """The steps of one stage or, for None, the steps without a stage, which come last."""
        return self._last_steps if at is None else self._stage_steps[at]

    def shares_reference(self, at: int | None) -> bool:
        """Whether the full-sample side of a test is the same for every set, given the steps that apply to everyone."""
        if at is not None:
            return at == 0
        redistributes = any(isinstance(step, Eligibility) and step.stage for step in self.steps)
        return self._is_simple or not (redistributes or self.overall.start or self._has_later_ineligible)

    def adjusted(self, at: int) -> Weighting:
        """The weighting of a stage's respondents after that stage's steps."""
        chain, stage = self._chains[at], _as_counted(self.stages[at], self._substitutes)
        steps = [step for stage_steps in self._stage_steps[: at + 1] for step in stage_steps] or chain.steps
        return self._weighting(stage.with_disposition(chain.sample.status), self._adjusted[at], steps, chain.notes)

    def entering(self, at: int, steps: Sequence[Step]) -> Weighting:
        """The weighting of all who entered a stage, after `steps` that apply to everyone."""
        stage = self.stages[at]
        if not steps:
            eligible = self._relative(stage.weights * stage.eligible)
            return self._weighting(stage, eligible * self._earlier_factors[at], steps)
        node, entering = self._fit(at, stage, steps, everyone=True)
        return self._weighting(stage, entering * node, steps)

    def _eligible_share(self, at: int) -> Node:
        """How much of each case that entered a stage counts as eligible there."""
        eligibility = split_steps(self._stage_steps[at])[1]
        if eligibility is None:
            return Constant(self.stages[at].eligible[self.cases[at].case_row] * 1.0)
        return self._fit(at, self.stages[at], [eligibility], everyone=True)[0]

    def _full_sample(self, predictors: Sequence[str]) -> Node:
        """The first sample, less the ineligible cases that the later stages show it to hold.

        A substitute stands for its original among the ineligible cases as it does among the eligible ones.
        """
        if tuple(predictors) in self._full_samples:
            return self._full_samples[tuple(predictors)]
        source = self._reference_set(predictors)
        start, size = self.overall.start, self.overall.size
        full_sample = self._relative(self.overall.weights) * self._eligible_share(start)
        if start:
            full_sample = full_sample * source._earlier_factors[start]
        changes = [at for at, cases in enumerate(self.cases) if cases.new_unit] if size is not None else [start]
        for at in range(start + 1, len(self.stages)):
            stage = self.stages[at]
            if not (stage.status == INELIGIBLE).any() or changes[0] <= at < changes[-1]:
                continue
            weights = stage.weights * size if size is not None and at < changes[0] else stage.weights
            entering = self._relative(weights) * source._earlier_factors[at]
            full_sample = full_sample - (entering - entering * self._eligible_share(at))
        self._full_samples[tuple(predictors)] = full_sample
        return full_sample

    def _reference_set(self, predictors: Sequence[str]) -> "StagedSet":
        """The weight set by which the cases that reached a later stage represent those lost before it.

        The full sample needs it where only that stage shows who is ineligible, or how many units a case has. A stage
        keeps this set's steps, or else gets a response model in `predictors`, since one factor would leave a bias.
        """
        screening = [at for at, stage in enumerate(self.stages) if (stage.status == INELIGIBLE).any()]
        if not (last := max([self.overall.start, *screening])):
            return self
        steps, is_changed = [], not self.is_staged
        for at, stage_steps in enumerate(self._stage_steps):
            rest, model = split_steps(stage_steps)[2], None
            if at < last and (self._last_steps or not any(step.variables for step in rest)):
                model = default_response_model(self.stages[at], predictors, self.cases[at].name)
            steps += [*stage_steps[: len(stage_steps) - len(rest)], model] if model else stage_steps
            is_changed |= model is not None
        if not is_changed:
            return self
        need = "The overall full sample needs a response model in the tested and weighting variables"
        with prefixed(f"{need}, which cannot be fitted. "):
            return StagedSet(self.sample, steps, self._substitutes, by_stage=True)

    def final(self, longer: Weighting | None = None) -> Weighting:
        """The final weights. `longer` is a fitted set that begins with these steps, whose fits may be used again."""
        for step in self._last_steps if self.stages else ():
            check_known(self._counted, step, ())
        if self._has_later_ineligible and any(step._models_response for step in self._last_steps):
            raise NrbiasError(
                "Some cases were found ineligible after the first stage, so one response model over all stages would "
                "take the ineligible among the earlier nonrespondents for eligible. Give the model a `stage`."
            )
        if self._is_simple:
            return Chain(self._counted, self._last_steps, longer=longer if isinstance(longer, Chain) else None)
        notes: list[str] = [
            Note("in_stage", "Stage {stage}: {note}", stage=cases.name, note=note)
            for cases, chain in zip(self.cases, self._chains, strict=True)
            for note in chain.notes
        ]
        last, responded = self._adjusted[-1], self._chains[-1].sample.respondent
        if self._last_steps:
            last, last_notes = self._after_last_steps(last, self._full_sample(self._variables), self._last_steps)
            notes += last_notes
            if any(step._models_response for step in self._last_steps[0 if self.is_staged else 1 :]):
                notes.append(ADJUSTED_TWICE)
        lost = self._counted.respondent & ~responded
        sample = self._counted.with_disposition(np.where(lost, NONRESPONDENT, self._counted.disposition))
        return self._weighting(sample, last, self.steps, notes)

    def known_totals(self) -> list[Step]:
        """The steps with known totals that can also be applied to the whole first sample."""
        in_last_unit = max((at for at, cases in enumerate(self.cases) if cases.new_unit), default=0)
        staged = [step for steps in self._stage_steps[in_last_unit:] for step in steps if step._has_known_totals]
        later = self.sample.response.not_yet_known.keys()
        early = [step for step in staged if later.isdisjoint(map(self.sample.data.find, step.variables))]
        return early + [step for step in self._last_steps if step._has_known_totals]

    def whole(self, steps: Sequence[Step], predictors: Sequence[str]) -> Weighting:
        """The full-sample side of the overall test, after `steps` that apply to everyone."""
        if (self.shares_reference(None) and not any(step._has_known_totals for step in steps)) or self._is_simple:
            return Chain(self.sample, steps, everyone=True)
        full_sample = self._full_sample([*self._variables, *predictors])
        last = self._after_last_steps(full_sample, full_sample, steps)[0] if steps else full_sample
        return self._weighting(self.sample, last, steps)

    def _after_last_steps(self, incoming: Node, full: Node, steps: Sequence[Step]) -> tuple[Node, list[str]]:
        """The weights after the steps without a stage, and their notes.

        Their base is the `full` sample, but a response model or a limit on factors uses each case's design weight.
        """
        if any(isinstance(step, Cutoff | Eligibility) for step in steps):
            raise NrbiasError("With these stages, Cutoff and Eligibility need `stage`: the stage that they apply to.")
        overall, sampling_weights = self._counted.overall, self.sample.sampling_weights
        assert overall is not None
        last_weights = overall.last_weights * (overall.disposition <= UNKNOWN)
        design = self._relative(last_weights) * self._earlier_factors[overall.start]
        status = np.where(full.values * sampling_weights != 0, NONRESPONDENT, OUTSIDE)
        status = np.where(last_weights > 0, NONRESPONDENT, status)
        status = np.where(incoming.values * sampling_weights != 0, RESPONDENT, status)
        weights = np.where(last_weights > 0, sampling_weights * design.values, sampling_weights)
        sample = self._counted.with_weights(weights).with_disposition(status)
        keys = step_keys(sample, steps)
        if keys is not None and any(step._sees_design_weights for step in steps):  # it acts on each case's own weight
            keys += all_keys(incoming)
        cells = make_cells(sample.status, keys, RESPONDENT, NONRESPONDENT, sample.fieldwork.stages_lost)

        def totals(node: Node, count: int) -> Floats:
            return sum_by(cells.index, sampling_weights * node.values, cells.count)[:count]

        start, notes = totals(incoming, cells.n_respondent), list[str]()
        for step in steps:
            base = design if step._sees_design_weights or step._models_response or isinstance(step, Supplied) else full
            fit = step._fit(sample, cells, totals(incoming, cells.n_respondent), totals(base, cells.n_eligible))
            predict = partial(predicted_factors, sample, cells, start, [(step, fit)])
            incoming = incoming * StepNode(incoming, base, cells, fit, predict)
            notes += fit.notes
        return incoming, notes


def _as_counted(sample: Sample, substitutes: bool) -> Sample:
    """The sample with its substitutes, if it has any and they are to count."""
    return sample.with_substitutes if substitutes and sample.with_substitutes else sample


def scaling(sample: Sample) -> list[Step]:
    """The steps that only scale the respondents up to the sample, stage by stage."""
    return [Poststratify([], stage=name) for name in sample.stages] or [Poststratify([])]


def _by_stage(names: list[str], steps: Sequence[Step]) -> tuple[list[list[Step]], list[Step]]:
    """The steps of each stage, and those without a stage."""
    if not names:
        if named := [step.stage for step in steps if isinstance(step, BuiltIn) and step.stage is not None]:
            raise NrbiasError(f"A step has the stage {named[0]!r}, but the sample has no `stages`. Remove it.")
        return [], list(steps)
    for step in steps:
        if step.stage is not None:
            choose("stage", step.stage, names)
    order = [len(names) if step.stage is None else names.index(step.stage) for step in steps]
    if order != sorted(order):
        raise NrbiasError(
            f"Steps run in the order of their stages ({', '.join(names)}), and those without a stage come last. "
            "List them so, or give each its `stage`."
        )
    groups = [[step for step, place in zip(steps, order, strict=True) if place == at] for at in range(len(names) + 1)]
    return groups[:-1], groups[-1]


def check_known(sample: Sample, step: Step, later: Sequence[StageCases]) -> None:
    """Refuse a step that reads what was not yet known. Some steps need a variable for the respondents only."""
    for_respondents = step._has_known_totals or isinstance(step, KMR | Cutoff | Supplied)
    for name in step.variables:
        name = sample.data.find(name, "variable")
        stage = sample.response.not_yet_known.get(name)
        is_next = bool(later) and stage == later[0].name and name not in later[0].columns
        if stage and not (for_respondents and (is_next or not later)):
            raise NrbiasError(
                f"A step uses {name!r}, which is not known until stage {stage!r}. Give the step that `stage` or a "
                "later one, or take the variable out."
            )
        nonrespondents = sample.nonrespondent
        if not for_respondents and nonrespondents.any() and sample.frame[name].isna().to_numpy()[nonrespondents].all():
            raise NrbiasError(
                f"A step uses {name!r}, which none of the {nonrespondents.sum():,} nonrespondents has, so it was not "
                "yet known. Use it at a later stage, or give the step known totals."
            )
