"""Who responded and with what weight: at one stage of response, or over all stages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.notes import Note
from nrbias.sample.columns import Columns
from nrbias.sample.response.notes import warn_of_scale
from nrbias.sample.response.overall import Overall, over_all_stages
from nrbias.sample.response.selection import Selection
from nrbias.sample.response.stage import JoinedStage, naming_stage
from nrbias.sample.response.stage_cases import StageCases, later_columns, later_stage
from nrbias.sample.response.status import INELIGIBLE, NONRESPONDENT, OUTSIDE, RESPONDENT, UNKNOWN
from nrbias.sample.response.substitutes import substitute

_COUNTED = {"respondent": RESPONDENT, "nonrespondent": NONRESPONDENT, "unknown": UNKNOWN, "ineligible": INELIGIBLE}


@dataclass(frozen=True, eq=False)
class Response:
    """Each row's weight and disposition in one comparison of respondents with a full sample."""

    weights: Floats
    disposition: Ints
    partial: Bools  # the partial interviews
    size: Floats | None = None  # None where the comparison counts another unit than the one that `size` describes
    not_yet_known: dict[str, str] = field(default_factory=dict)  # {column: the later stage at which it is known}
    stage: StageCases | None = None  # set for one stage of a sample with stages
    overall: Overall | None = None  # set for the comparison over all stages
    respondents_only: bool = False

    @cached_property
    def status(self) -> Ints:
        """The dispositions as the weighting sees them: a case without weight is outside the sample."""
        return self.disposition if self.weights.all() else np.where(self.weights != 0, self.disposition, OUTSIDE)

    @cached_property
    def respondent(self) -> Bools:
        return self.status == RESPONDENT

    @cached_property
    def eligible(self) -> Bools:
        """Cases of unknown eligibility are included, here and among the nonrespondents."""
        return self.status <= UNKNOWN

    @cached_property
    def nonrespondent(self) -> Bools:
        return self.eligible & ~self.respondent

    @property
    def counts(self) -> dict[str, int]:
        """The number of cases of each disposition. Those that a subsample left out are not nonrespondents."""
        counts = np.bincount(self.disposition, minlength=4)
        if self.overall:
            counts[NONRESPONDENT] -= (self.overall.not_selected & (self.disposition == NONRESPONDENT)).sum()
        return {name: int(counts[code]) for name, code in _COUNTED.items()}


class Fieldwork:
    """The selected cases followed through every stage. A sample with one `status` has one stage, without a name.

    The first of `stages` is the original sample. Later stages also hold the cases that came in through substitutes.
    """

    def __init__(self, data: Columns, selection: Selection, joined: Sequence[JoinedStage], notes: list[Note]) -> None:
        self._data, self.selection, first = data, selection, selection.first_stage
        self.substitutes: Bools = (selection.original >= 0)[first.case_row]  # their rows
        self.stages, self._substituted = [first], first
        if self.substitutes.any():
            disposition, weights = substitute(data, selection.original, first.disposition, first.weights)
            self._substituted = replace(first, disposition=disposition, weights=weights)
            disposition = np.where(self.substitutes, OUTSIDE, first.disposition)
            self.stages = [replace(first, disposition=disposition, weights=first.weights * ~self.substitutes)]
        before = self._substituted
        for one in joined[1:]:
            with naming_stage(one.stage.name):
                before = later_stage(data, one, before, selection.in_scope & (selection.base_weights > 0))
            self.stages.append(before)
        for cases in self.stages:
            if column := cases.stage.weight:
                warn_of_scale(column, data.numbers(column)[cases.disposition != OUTSIDE], notes)
        self.stage_names = [cases.name for cases in self.stages if cases.name]
        self.first_case_row = first.case_row
        self.stages_lost: Ints | None = None  # at how many stages each row is not a respondent
        if self.stage_names:
            self.stages_lost = np.sum([cases.disposition != RESPONDENT for cases in self.stages], axis=0)

    def _counting(self, substitutes: bool) -> list[StageCases]:
        return [self._substituted, *self.stages[1:]] if substitutes else self.stages

    def at_stage(self, at: int, substitutes: bool) -> Response:
        """A stage's respondents against all who entered it."""
        cases, later = self._counting(substitutes)[at], later_columns(self._data, self.stages[at + 1 :])
        size = None if any(earlier.new_unit for earlier in self.stages[: at + 1]) else self.selection.size
        return Response(cases.weights, cases.disposition, cases.partial, size, later, stage=self.stages[at])

    def over_all(self, substitutes: bool) -> Response:
        """The last stage's respondents against the first sample."""
        stages = self._counting(substitutes)
        if not self.stage_names:
            return replace(self.at_stage(0, substitutes), stage=None, respondents_only=not stages[0].stage.status)
        overall = over_all_stages(stages, self.selection.size, self.substitutes & (not substitutes))
        later = later_columns(self._data, stages[overall.start + 1 :])
        size = None if any(cases.new_unit for cases in stages) else self.selection.size
        return Response(overall.weights, overall.disposition, stages[-1].partial, size, later, overall=overall)
