"""A sample with its weight sets fitted: what the test and every later question about it are computed from."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nrbias.arrays import BLOCK, Floats
from nrbias.bias.fitting import Fitter
from nrbias.bias.settings import OF_NUMBERS, Settings
from nrbias.errors import NrbiasError, choose, unanswered
from nrbias.sample.columns import as_list
from nrbias.sample.response.stage import naming_stage
from nrbias.sample.sample import Sample
from nrbias.variance import second_order
from nrbias.variance.by_name import make_scheme
from nrbias.variance.estimate import Estimate
from nrbias.variance.measure import in_batches
from nrbias.variance.quantity import Quantity, Sums, quantities
from nrbias.variance.scheme import Scheme
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.plain_model import predictors_of
from nrbias.weighting.engine.stages import is_staged, scaling
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.eligibility import Eligibility
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.rake import Rake

UNADJUSTED, SUBSTITUTED = "unadjusted", "with substitutes"
WeightSets = Mapping[str, Step | Sequence[Step]] | Sequence[Step] | Step | None


@contextmanager
def naming(weight_set: str) -> Iterator[None]:
    """Say which weight set an error is about."""
    try:
        yield
    except NrbiasError as error:
        raise NrbiasError(f"Weight set {weight_set!r}: {error}") from error.__cause__


def as_weight_sets(weights: WeightSets) -> dict[str, list[Step]]:
    """`unadjusted`, then the user's sets. Steps without a name are the set `adjusted`."""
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


@dataclass(frozen=True)
class Difference:
    """Two estimates and their difference, with round-off set to zero."""

    first: Floats
    first_se: Floats
    second: Floats
    second_se: Floats
    value: Floats
    se: Floats


class Table:
    """Some quantities as the rows of a table."""

    def __init__(self, items: list[Quantity], weights: Floats) -> None:
        self.items = items
        self._df: dict[Scheme, Floats] = {}
        self.sd, self.size, self.mean = map(np.concatenate, zip(*(item.spread(weights) for item in items), strict=True))
        self.centre = np.repeat([item.top.centre for item in items], [item.count for item in items])
        self.variable = np.array([item.variable for item in items for _ in item.level], dtype=object)
        self.is_categorical = np.array([item.is_categorical for item in items for _ in item.level], dtype=bool)
        self.level = np.array([level for item in items for level in item.level], dtype=object)
        self.by = np.array([item.domains.by for item in items for _ in item.level], dtype=object)
        self.domain = np.array([item.domains.labels[at] for item in items for at in item.domain], dtype=object)

    @cached_property
    def key(self) -> Hashable:
        """The same for the tables of two stages where any weights give them the same estimates."""
        return tuple(
            (item.variable, item.domains.by, tuple(item.domains.labels), tuple(item.level), item.top.centre)
            for item in self.items
        )

    def df(self, scheme: Scheme) -> Floats:
        """Kept, since with the file's replicates it takes a rank for each domain."""
        if scheme not in self._df:
            each = {domains: scheme.domain_df(domains.measure) for domains in {item.domains for item in self.items}}
            self._df[scheme] = np.concatenate([each[item.domains][item.domain] for item in self.items])
        return self._df[scheme]

    def cases(self, rows: np.ndarray) -> Floats:
        """How many of some rows are behind each estimate."""
        marks = rows * 1.0
        return np.concatenate([item.top.add_up(marks) for item in self.items])


class Study:
    """Chains, variance methods and tables of quantities, each built once."""

    def __init__(
        self, sample: Sample, weights: Mapping[str, Sequence[Step]], settings: Settings, whole: Study | None = None
    ) -> None:
        """With `whole`, the study of one of its stages."""
        _check_timing(sample, settings)
        self.sample, self._n_stages = sample, len((whole.sample if whole else sample).stages)
        self.settings = replace(settings, by=[name for name in settings.by if _is_known_to_all(sample, name)])
        self._schemes: dict[str, Scheme] = {}
        self._sums: dict[tuple[str, Weighting, Hashable], Sums] = whole._sums if whole else {}
        self.outcome_domains = settings.by  # respondents have what came later too
        self.tested = self.table(settings.variables, self.settings.by, outcomes=False)
        self.outcomes = self.table(settings.outcomes, (), outcomes=True) if settings.outcomes else None
        for variance in settings.variance:
            self.scheme(variance)
        if whole is None:
            weights = _with_baselines(sample, weights)
            used = predictors_of(step for steps in weights.values() for step in steps)
            self._fitter: Fitter = Fitter(sample, [*used, *settings.variables])
        else:
            self._fitter = whole._fitter.at(list(whole.sample.stages.values()).index(sample))
        self.chains: dict[str, Weighting] = {}
        for name, steps in weights.items():
            with naming(name):
                self.chains[name] = self._fitter.fit(steps, substitutes=name != UNADJUSTED)
        self.stages: dict[str, Study] = {}
        staged = {name: steps for name, steps in weights.items() if is_staged(sample, steps)}
        for name, stage in sample.stages.items():
            assert stage.entry is not None
            with naming_stage(name):
                own = [sample.data.find(column) for column in as_list(stage.entry.placed.stage.variables)]
                settings = replace(settings, variables=as_list([*settings.variables, *own]), outcomes=[])
                self.stages[name] = Study(stage, staged, settings, self)

    def chances(self, statistic: str) -> int:
        """What a family's adjusted p-values are multiplied by, so that more families bring few more false alarms.

        The overall means and totals have all of alpha. Each stage, the quantiles and the Gini index share half again.
        """
        kinds = list(dict.fromkeys(name if name in OF_NUMBERS else "" for name in self.settings.statistic))
        first = "" if "" in kinds else kinds[0]
        is_first = self.sample.entry is None and (statistic if statistic in OF_NUMBERS else "") == first
        return 1 if is_first or self.settings.adjust == "none" else 2 * (len(kinds) * (self._n_stages + 1) - 1)

    @property
    def predictors(self) -> list[str]:
        """The variables that any set uses, or that are tested overall or at a stage."""
        later = (name for stage in self.stages.values() for name in stage.settings.variables)
        return list(dict.fromkeys([*self._fitter.predictors, *later]))

    def refit(self, steps: Sequence[Step], longer: Weighting | None = None) -> Weighting:
        """Other steps, fitted as a weight set of this study is. They may be the first of a `longer` set."""
        return self._fitter.fit(steps, longer=longer)

    def scratch(self) -> Study:
        """The same study for trying other steps, whose fits and estimates are let go with it."""
        other = copy.copy(self)
        other._fitter, other._sums = self._fitter.scratch(), dict(self._sums)
        return other

    @cached_property
    def outcomes_by_domain(self) -> Table | None:
        if self.outcomes and self.outcome_domains:
            return self.table(self.settings.outcomes, self.outcome_domains, outcomes=True)
        return self.outcomes

    def chain(self, name: str) -> Weighting:
        choose("weight_set", name, self.chains)
        return self.chains[name]

    def scheme(self, variance: str | None = None) -> Scheme:
        """By default the first that the test used. The second-order methods build on linearization."""
        settings = self.settings
        name = variance or settings.variance[0]
        name = "linearization" if name in second_order.METHODS else name
        if name not in self._schemes:
            self._schemes[name] = make_scheme(self.sample, name, settings.replicates, settings.fay_rho, settings.seed)
        return self._schemes[name]

    def table(self, variables: Sequence[str], by: Sequence[str], outcomes: bool) -> Table:
        """Variables overall and then by domain. Outcomes are read for respondents only, and omit missing values."""
        sample = self.sample
        rows = sample.respondent if outcomes else sample.eligible
        items = [item for name in (None, *by) for item in quantities(sample, variables, rows, name, not outcomes)]
        for item in items[: len(variables)]:
            _check_known(sample, item, outcomes)
        return Table(items, sample.weights * rows)

    def reference(self, steps: Sequence[Step]) -> Weighting:
        """The full-sample side of a weight set's test. For θ̂₂ it is calibrated to the set's known totals."""
        return self._fitter.reference(steps, self.settings.compare_to == "poststratified")

    @cached_property
    def common_reference(self) -> Weighting:
        """One full sample for all sets: that of the first which allows for unknown eligibility, if any does."""
        chains = list(self.chains.values())
        allowing = (c for c in chains if any(isinstance(step, Eligibility) and step.keep_unknown for step in c.steps))
        return self._fitter.reference(next(allowing, chains[0]).steps, calibrated=False)

    def sums(self, scheme: Scheme, chain: Weighting, table: Table) -> Iterator[Sums]:
        """A table's estimates, in batches. A small table's are kept for later questions."""
        if len(table.level) > scheme.width or len(table.level) * scheme.numbers > 2 * BLOCK:
            return (Sums(scheme, chain, batch) for batch in in_batches(table.items, scheme.width))
        key = scheme.name, chain.identity, table.key if self.sample.stages_lost is not None else table
        if key not in self._sums:
            self._sums[key] = Sums(scheme, chain, table.items)
        return iter([self._sums[key]])

    def differences(
        self, scheme: Scheme, first: Weighting, second: Weighting, table: Table, statistics: Sequence[str]
    ) -> dict[str, Difference]:
        """first − second for each statistic."""
        parts: dict[str, list[tuple[Floats, ...]]] = {statistic: [] for statistic in statistics}
        for one, other, full in self._sides(scheme, first, second, table):
            for statistic, rows in parts.items():
                change = change_of(one, other, full, statistic)
                rows.append((*one.summary(statistic), *other.summary(statistic), change.value, change.se))
        results = {}
        for statistic, rows in parts.items():
            one_value, one_se, other_value, other_se, value, se = map(np.concatenate, zip(*rows, strict=True))
            noise = round_off(table, statistic)
            se = np.where(se <= noise, 0.0, se)
            value = np.where((se == 0) & (np.abs(value) <= noise), 0.0, value)
            results[statistic] = Difference(one_value, one_se, other_value, other_se, value, se)
        return results

    def mean_differences(self, scheme: Scheme, first: Weighting, second: Weighting, table: Table) -> Iterator[Estimate]:
        for one, other, full in self._sides(scheme, first, second, table):
            yield change_of(one, other, full, "mean")

    def _sides(
        self, scheme: Scheme, first: Weighting, second: Weighting, table: Table
    ) -> Iterator[tuple[Sums, Sums, Sums | None]]:
        """Both sides in batches, with what the first would be at full response if the variance needs that."""
        full = self.full_response(scheme, first, second)
        third = None if full is None or full is second else self.sums(scheme, full, table)
        for one, other in zip(self.sums(scheme, first, table), self.sums(scheme, second, table), strict=True):
            yield one, other, next(third) if third else other if full else None

    def full_response(self, scheme: Scheme, first: Weighting, second: Weighting) -> Weighting | None:
        """What `first` would be at full response, where the variance of its difference from `second` needs that."""
        if not scheme.splits_response:
            return None
        if not self._fitter.is_reference(second):  # two sets differ through response, and through little else
            return second
        try:
            return self._fitter.reference(first.steps, calibrated=True)
        except NrbiasError:  # known totals of a variable that only respondents have
            return None


def change_of(one: Sums, other: Sums, full: Sums | None, statistic: str) -> Estimate:
    """one − other, with `full` the first's sums under `Study.full_response`."""
    change = one.minus(other, statistic)
    if full is None:
        return change
    return change.with_response_of(change if full is other else one.minus(full, statistic))


def _with_baselines(sample: Sample, weights: Mapping[str, Sequence[Step]]) -> dict[str, Sequence[Step]]:
    """`unadjusted` scales each stage's respondents up, and so does `with substitutes`."""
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
    return not is_blank and name not in sample.not_yet_known


def _check_timing(sample: Sample, settings: Settings) -> None:
    for name in settings.variables:
        if stage := sample.not_yet_known.get(name):
            raise NrbiasError(
                f"{name!r} is not known until stage {stage!r}, so the whole sample cannot be tested on it. List it in "
                "that stage's `variables`, and not in the test's."
            )


def round_off(table: Table, statistic: str) -> Floats:
    """The size below which a difference or its standard error is arithmetic noise.

    Fits converge to about 1e-12, and a real standard error is at least about sd/n.
    """
    if statistic == "total":
        return (1e-8 * table.sd + 1e-10 * np.abs(table.mean)) * table.size
    return 1e-8 * table.sd + 1e-11 * np.abs(table.mean - table.centre)


def _check_known(sample: Sample, item: Quantity, outcomes: bool) -> None:
    if item.missing is None:
        return
    if not (sample.respondent & ~item.missing).any():
        raise unanswered(item.variable)
    others = sample.nonrespondent
    if not outcomes and others.any() and not (others & ~item.missing).any():
        raise NrbiasError(
            f"{item.variable!r} cannot be tested: no nonrespondent has a value, so there is no full-sample estimate to "
            "compare with. Test variables known for the whole sample, and list this one in `outcomes`."
        )
