"""A sample with its weight sets fitted: what the test and every later question about it are computed from."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import Any

from nrbias.arrays import BLOCK
from nrbias.bias.outcomes.prediction import Predictor
from nrbias.bias.settings import BiasSettings
from nrbias.bias.variables import VariableTable
from nrbias.errors import NrbiasError, choose, prefixed
from nrbias.labels import Labels
from nrbias.sample.columns import Names, as_list
from nrbias.sample.response.stage import naming_stage
from nrbias.sample.sample import Sample
from nrbias.variance import second_order
from nrbias.variance.by_name import make_estimator
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.quantity import Sums, sums_in_batches
from nrbias.variance.score import ScoreTest
from nrbias.weighting.engine.chain import Weighting, split_steps
from nrbias.weighting.engine.default_model import further_terms, predictors_of
from nrbias.weighting.engine.stages import StagedSet, is_staged, scaling
from nrbias.weighting.engine.step import Step, has_known_totals
from nrbias.weighting.steps.eligibility import Eligibility
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.rake import Rake

UNADJUSTED, SUBSTITUTED = "unadjusted", "with substitutes"
WeightSets = Mapping[str, Step | Sequence[Step]] | Sequence[Step] | Step | None


def naming_set(weight_set: str) -> AbstractContextManager[None]:
    """Within this block, start the message of any error with the weight set's name."""
    return prefixed(f"Weight set {weight_set!r}: ")


def as_weight_sets(weights: WeightSets) -> dict[str, list[Step]]:
    """Check the argument `weights`, and put `unadjusted` before its sets. Steps without a name are `adjusted`."""
    if not isinstance(weights, Mapping):
        weights = {"adjusted": weights} if weights else {}
    sets: dict[str, list[Step]] = {UNADJUSTED: [Poststratify([])]}
    for name, steps in weights.items():
        if name == UNADJUSTED:
            raise NrbiasError("The weight set 'unadjusted' is always included. Give yours another name.")
        listed: list[Any] = list(steps) if isinstance(steps, list | tuple) else [steps]
        if not listed or not all(isinstance(step, Step) for step in listed):
            raise NrbiasError(
                f"The weight set {name!r} must be a list of one or more steps, such as [Poststratify(['sex'])]. For "
                "an existing weight column use [Supplied('column')]."
            )
        sets[str(name)] = listed
    return sets


class Study:
    """A sample's fitted weight sets, variance methods and tables of variables, each built once.

    Attributes
    ----------
    weight_sets, chains
        Each weight set's steps, and the set as fitted.
    tested, outcomes
        The variables to test, overall and by domain, and the outcomes overall, each with its named estimates.
        Either table may be empty.
    stages
        The study of each stage of response, which compares the stage's respondents with all who entered it.
    stage
        The name of the stage that this study is of, which is empty for the overall comparison.
    """

    def __init__(
        self, sample: Sample, weights: Mapping[str, Sequence[Step]], settings: BiasSettings, parent: Study | None = None
    ) -> None:
        """Nothing is fitted until `fit`. The study of a stage of response is given the overall one as `parent`."""
        _check_timing(sample, settings)
        self.sample = sample
        self.stage = sample.stage_cases.name if sample.stage_cases else ""
        self.settings = replace(settings, by=[name for name in settings.by if _is_known_to_all(sample, name)])
        self.outcome_domains = settings.by  # respondents can also be classified by what was learnt from them
        self._estimators: dict[str, VarianceEstimator] = {}
        self._sums: dict[tuple[str, Weighting, Hashable], Sums] = parent._sums if parent else {}
        self.tested = self.table(settings.tested, self.settings.by, outcomes=False)
        self.outcomes = self.table([] if parent else settings.key_outcomes, (), outcomes=True)
        for variance in settings.variance:
            self.estimator(variance)
        self._references: dict[tuple[StagedSet | None, tuple[int, ...]], Weighting] = {}
        self._sets: dict[tuple[int, ...], StagedSet] = {}
        if parent is None:
            weights = _with_baselines(sample, weights)
            used = predictors_of(step for steps in weights.values() for step in steps)
            self._whole_sample: Sample = sample
            self._predictors: list[str] = [*used, *settings.variables, *settings.known_columns]
        else:
            self._whole_sample, self._predictors = parent.sample, parent._predictors
        self._stage_number = list(parent.sample.stages.values()).index(sample) if parent else None
        self.weight_sets = weights
        self.chains: dict[str, Weighting] = {}
        self.stages: dict[str, Study] = {}
        staged = {name: steps for name, steps in weights.items() if is_staged(sample, steps)}
        for name, stage in sample.stages.items():
            assert stage.stage_cases is not None
            with naming_stage(name):
                added = [sample.data.find(column) for column in as_list(stage.stage_cases.stage.variables)]
                settings = settings.at_stage(added)
                self.stages[name] = Study(stage, staged, settings, self)

    def fit(self) -> None:
        """Fit the weight sets. Each stage of response shares the fits of those that adjust stage by stage."""
        for name, steps in self.weight_sets.items():
            with naming_set(name):
                self.chains[name] = self.refit(steps, substitutes=name != UNADJUSTED)
        for name, stage in self.stages.items():
            stage._sets = {key: fitted for key, fitted in self._sets.items() if fitted.is_staged}
            with naming_stage(name):
                stage.fit()

    @property
    def predictors(self) -> list[str]:
        """The variables that any set uses, or that are tested overall or at a stage."""
        later = (name for stage in self.stages.values() for name in stage.settings.variables)
        return list(dict.fromkeys([*self._predictors, *later]))

    @cached_property
    def predictor(self) -> Predictor:
        """The regression on the `predictors` that the traced bias, the ranking and the range share.

        An outcome is among its variables only if it is tested too.
        """
        settings, names = self.settings, map(self.sample.data.find, self.predictors)
        outcomes = {*settings.outcomes, *(named.measured[0] for named in settings.named.values())}
        outcomes -= {*settings.variables, *settings.known_columns}
        terms = further_terms(step for steps in self.weight_sets.values() for step in steps)
        return Predictor(self.sample, [name for name in names if name not in outcomes], terms)

    @property
    def labels(self) -> Labels:
        """The sample's labels. The levels of a contrast take the value labels of its variable."""
        values = self.sample.data.value_labels
        measured = {name: estimate.measured[0] for name, estimate in self.settings.named.items()}
        of_named = {name: values[column] for name, column in measured.items() if column in values}
        return Labels(self.sample.columns.labels, values | of_named)

    def find(self, names: Names | None) -> list[str]:
        """The names as the data spells them. The name of a ratio or contrast is kept as it is."""
        named, data = self.settings.named, self.sample.data
        return as_list([name if name in named else data.find(name, "variable") for name in as_list(names)])

    def refit(self, steps: Sequence[Step], longer: Weighting | None = None, substitutes: bool = True) -> Weighting:
        """Weight the respondents by some steps. If a `longer` set begins with them, its fits may be reused."""
        fitted = self._staged_set(steps, substitutes)
        if self._stage_number is None:
            return fitted.final(longer)
        chain = fitted.adjusted(self._stage_number)
        self._sets[_key(chain.steps)] = fitted  # so that `reference` finds the set from its steps up to this stage
        return chain

    def _staged_set(self, steps: Sequence[Step], substitutes: bool = True) -> StagedSet:
        if _key(steps) not in self._sets:
            self._sets[_key(steps)] = StagedSet(self._whole_sample, steps, substitutes, self._stage_number is not None)
        return self._sets[_key(steps)]

    def scratch(self) -> Study:
        """A copy of the study for trying other steps, so that their fits and sums are freed with it."""
        scratch = copy.copy(self)
        scratch._sets, scratch._references, scratch._sums = dict(self._sets), dict(self._references), dict(self._sums)
        return scratch

    @cached_property
    def tested_overall(self) -> VariableTable:
        return self.table(self.settings.tested, (), outcomes=False) if self.settings.by else self.tested

    @cached_property
    def outcomes_by_domain(self) -> VariableTable:
        by = self.outcome_domains
        return self.table(self.settings.key_outcomes, by, outcomes=True) if by else self.outcomes

    def chain(self, name: str) -> Weighting:
        choose("weight_set", name, self.chains)
        return self.chains[name]

    def estimator(self, variance: str | None = None) -> VarianceEstimator:
        """A variance method, by default the test's first. The second-order methods build on linearization."""
        settings = self.settings
        name = variance or settings.variance[0]
        name = "linearization" if name in second_order.METHODS else name
        if name not in self._estimators:
            self._estimators[name] = make_estimator(
                self.sample, name, settings.replicates, settings.fay_rho, settings.seed
            )
        return self._estimators[name]

    def table(self, names: Sequence[str], by: Sequence[str], outcomes: bool) -> VariableTable:
        """Build the table of some columns, ratios and contrasts, for respondents only if they are `outcomes`."""
        return VariableTable.of(self.sample, names, by, outcomes, self.settings.named)

    def reference(self, steps: Sequence[Step], calibrated: bool | None = None) -> Weighting:
        """The full sample that a set is tested against. If `calibrated`, as for θ̂₂, it meets the set's totals."""
        fitted, stage = self._staged_set(steps), self._stage_number
        _, eligibility, rest = split_steps(fitted.steps_of(stage))
        for_all: list[Step] = [eligibility] if eligibility else []
        if calibrated or (calibrated is None and self.settings.compare_to == "poststratified"):
            for_all += fitted.known_totals() if stage is None else filter(has_known_totals, rest)
        key = None if fitted.shares_reference(stage) else fitted, _key(for_all)
        if key not in self._references:
            chain = fitted.whole(for_all, self._predictors) if stage is None else fitted.entering(stage, for_all)
            self._references[key] = chain
        return self._references[key]

    @cached_property
    def common_reference(self) -> Weighting:
        """The full sample on which sets are ranked. Where sets model unknown eligibility, it has the finest model."""
        sets = [chain.steps for chain in self.chains.values()]
        models = {
            at: sorted(step.variables)
            for at, steps in enumerate(sets)
            for step in steps
            if isinstance(step, Eligibility) and step.keep_unknown
        }
        finest = min(models, key=lambda at: (-len(models[at]), models[at]), default=0)
        return self.reference(sets[finest], calibrated=False)

    def sums(self, estimator: VarianceEstimator, table: VariableTable, chain: Weighting) -> Iterator[Sums]:
        """A table's weighted sums, in batches. A small table's are kept for later questions."""
        if len(table) > estimator.batch_size or len(table) * estimator.size_of_estimate > 2 * BLOCK:
            return sums_in_batches(estimator, chain, table.items)
        key = estimator.name, chain.identity, table.key if self.sample.fieldwork.stages_lost is not None else table
        if key not in self._sums:
            self._sums[key] = Sums(estimator, chain, table.items)
        return iter([self._sums[key]])

    def score_test(self, chain: Weighting, reference: Weighting) -> ScoreTest:
        return ScoreTest(chain, reference, lambda: self.at_full_response(chain, reference))

    def full_response(self, estimator: VarianceEstimator, first: Weighting, second: Weighting) -> Weighting | None:
        """The result of `at_full_response` if the variance method needs it for a difference, and otherwise None."""
        return self.at_full_response(first, second) if estimator.splits_response else None

    def at_full_response(self, first: Weighting, second: Weighting) -> Weighting | None:
        """The weights that `first` would have if everyone responded, or None if they cannot be worked out."""
        if second not in self._references.values():  # two weight sets would nearly agree under full response
            return second
        try:
            return self.reference(first.steps, calibrated=True)
        except NrbiasError:  # known totals of a variable that only respondents have
            return None


def _key(steps: Sequence[Step]) -> tuple[int, ...]:
    """A key for some steps. It goes by their identity, since steps that hold a table of totals cannot be compared."""
    return tuple(map(id, steps))


def _with_baselines(sample: Sample, weights: Mapping[str, Sequence[Step]]) -> dict[str, Sequence[Step]]:
    """The sets to fit. The baselines `unadjusted` and `with substitutes` only scale each stage's respondents up."""
    sets: dict[str, Sequence[Step]] = {
        name: [step.reading(sample.frame.columns) if isinstance(step, Rake) else step for step in steps]
        for name, steps in weights.items()
    }
    if UNADJUSTED not in sets or not (sample.stages or sample.with_substitutes):
        return sets
    baselines = [UNADJUSTED, SUBSTITUTED] if sample.with_substitutes else [UNADJUSTED]
    if SUBSTITUTED in baselines and SUBSTITUTED in sets:
        raise NrbiasError(f"The weight set {SUBSTITUTED!r} is added for a sample with substitutes. Rename yours.")
    del sets[UNADJUSTED]
    return {name: scaling(sample) for name in baselines} | sets


def _is_known_to_all(sample: Sample, name: str) -> bool:
    """Whether a domain variable can classify the nonrespondents too."""
    others = sample.nonrespondent
    is_blank = others.any() and sample.frame[name].isna().to_numpy()[others].all()
    return not is_blank and name not in sample.response.not_yet_known


def _check_timing(sample: Sample, settings: BiasSettings) -> None:
    for name in settings.variables:
        if stage := sample.response.not_yet_known.get(name):
            raise NrbiasError(
                f"{name!r} is not known until stage {stage!r}, so the whole sample cannot be tested on it. List it in "
                "that stage's `variables`, and not in the test's."
            )
