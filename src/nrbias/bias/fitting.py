"""Fitting weight sets, and the full sample that each is compared with."""

from __future__ import annotations

import copy
from collections.abc import Sequence

from nrbias.sample.sample import Sample
from nrbias.weighting.engine.chain import Weighting, split
from nrbias.weighting.engine.stages import StagedSet
from nrbias.weighting.engine.step import Step, has_known_totals

_Key = tuple[int, ...]


def _key(steps: Sequence[Step]) -> _Key:
    """Steps are told apart by identity, because those that hold a table of totals cannot be compared."""
    return tuple(map(id, steps))


class WeightFitter:
    """Fits both sides of one comparison: the overall one of a `sample`, or that of its stage number `stage`.

    `predictors` are the variables by which to weight any cases that are found ineligible after the first stage.
    """

    def __init__(self, sample: Sample, predictors: Sequence[str]) -> None:
        self.sample, self.predictors = sample, predictors
        self.stage: int | None = None
        self._sets: dict[_Key, StagedSet] = {}
        self._references: dict[tuple[StagedSet | None, _Key], Weighting] = {}

    def at(self, stage: int) -> WeightFitter:
        """The fitter of one stage, which shares the fits of the sets that adjust stage by stage."""
        other = copy.copy(self)
        other.stage, other._references = stage, {}
        other._sets = {key: fitted for key, fitted in self._sets.items() if fitted.is_staged}
        return other

    def scratch(self) -> WeightFitter:
        """A fitter that starts from these fits. Those that it adds are freed with it."""
        other = copy.copy(self)
        other._sets, other._references = dict(self._sets), dict(self._references)
        return other

    def fit(self, steps: Sequence[Step], substitutes: bool = True, longer: Weighting | None = None) -> Weighting:
        """The respondents' side. `longer` is a fitted set that begins with these steps, which can spare a refit."""
        fitted = self._set(steps, substitutes)
        if self.stage is None:
            return fitted.final(longer)
        chain = fitted.adjusted(self.stage)
        self._sets[_key(chain.steps)] = fitted  # so that `reference` finds the set from its steps up to this stage
        return chain

    def _set(self, steps: Sequence[Step], substitutes: bool = True) -> StagedSet:
        if _key(steps) not in self._sets:
            self._sets[_key(steps)] = StagedSet(self.sample, steps, substitutes, self.stage is not None)
        return self._sets[_key(steps)]

    def reference(self, steps: Sequence[Step], calibrated: bool) -> Weighting:
        """The full sample's side of a set's test; if `calibrated`, brought to the set's known totals."""
        fitted, stage = self._set(steps), self.stage
        _, eligibility, rest = split(fitted.steps_of(stage))
        for_all: list[Step] = [eligibility] if eligibility else []
        if calibrated:
            for_all += fitted.known_totals() if stage is None else filter(has_known_totals, rest)
        key = None if fitted.shares_reference(stage) else fitted, _key(for_all)
        if key not in self._references:
            chain = fitted.whole(for_all, self.predictors) if stage is None else fitted.entering(stage, for_all)
            self._references[key] = chain
        return self._references[key]

    def is_reference(self, chain: Weighting) -> bool:
        return any(chain is other for other in self._references.values())
