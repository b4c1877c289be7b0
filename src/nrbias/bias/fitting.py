"""Fitting weight sets and their full-sample sides, with or without stages of response."""

from __future__ import annotations

import copy
from collections.abc import Sequence

from nrbias.errors import NrbiasError
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.chain import Chain, Weighting, split
from nrbias.weighting.engine.stages import StagedSet
from nrbias.weighting.engine.step import BuiltIn, Step, has_known_totals

_Key = tuple[int, ...]


def _key(steps: Sequence[Step]) -> _Key:
    """Not by equality, which a step with a table of totals cannot offer."""
    return tuple(map(id, steps))


class Fitter:
    """Fits for one comparison: a whole `sample`, or one `stage` of it."""

    def __init__(self, sample: Sample, predictors: Sequence[str]) -> None:
        """`predictors` are the variables by which to weight any cases found ineligible after the first stage."""
        self.sample, self.predictors = sample, predictors
        self.stage: int | None = None
        self._sets: dict[_Key, StagedSet] = {}
        self._references: dict[tuple[StagedSet | None, _Key], Weighting] = {}

    def at(self, stage: int) -> Fitter:
        other = copy.copy(self)
        other.stage, other._references = stage, {}
        other._sets = {key: own for key, own in self._sets.items() if own.is_staged}
        return other

    def scratch(self) -> Fitter:
        """A fitter that starts from these fits, and whose own are let go with it."""
        other = copy.copy(self)
        other._sets, other._references = dict(self._sets), dict(self._references)
        return other

    def fit(self, steps: Sequence[Step], substitutes: bool = True, longer: Weighting | None = None) -> Weighting:
        """`longer` is a fitted set that begins with these steps, which can spare fitting them again."""
        sample = self.sample
        if not sample.stages:
            if staged := [step.stage for step in steps if isinstance(step, BuiltIn) and step.stage is not None]:
                raise NrbiasError(f"A step has the stage {staged[0]!r}, but the sample has no `stages`. Remove it.")
            own = (sample.with_substitutes if substitutes else None) or sample
            return Chain(own, steps, longer=longer if isinstance(longer, Chain) else None)
        staged_set = self._staged(steps, substitutes)
        if self.stage is None:
            return staged_set.final()
        chain = staged_set.adjusted(self.stage)
        self._sets[_key(chain.steps)] = staged_set  # the steps so far stand for the whole set
        return chain

    def _staged(self, steps: Sequence[Step], substitutes: bool = True) -> StagedSet:
        if _key(steps) not in self._sets:
            self._sets[_key(steps)] = StagedSet(self.sample, steps, substitutes, self.stage is not None)
        return self._sets[_key(steps)]

    def reference(self, steps: Sequence[Step], calibrated: bool) -> Weighting:
        """The full-sample side of a set's test; if `calibrated`, brought to the set's known totals."""
        staged = self._staged(steps) if self.sample.stages else None
        _, eligibility, rest = split(staged.steps_of(self.stage) if staged else steps)
        own: list[Step] = [eligibility] if eligibility else []
        if calibrated and staged and self.stage is None:
            own += staged.known_totals()
        elif calibrated:
            own += [step for step in rest if has_known_totals(step)]
        shared = staged is None or staged.shares_reference(self.stage)
        key = None if shared else staged, _key(own)
        if key not in self._references:
            if staged is None:
                self._references[key] = Chain(self.sample, own, everyone=True)
            elif self.stage is None:
                self._references[key] = staged.whole(own, self.predictors)
            else:
                self._references[key] = staged.entering(self.stage, own)
        return self._references[key]

    def is_reference(self, chain: Weighting) -> bool:
        return any(chain is other for other in self._references.values())
