"""The selected cases followed through every stage: which are in scope, their weights and their dispositions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Note
from nrbias.sample.columns import Columns, as_list
from nrbias.sample.expressions.expression import Expression
from nrbias.sample.response.notes import warn_of_scale
from nrbias.sample.response.overall import over_all_stages
from nrbias.sample.response.response import Response
from nrbias.sample.response.stage import JoinedStage, naming_stage
from nrbias.sample.response.stage_cases import first_stage, later_stage
from nrbias.sample.response.status import OUTSIDE, RESPONDENT, UNKNOWN
from nrbias.sample.response.substitutes import find_originals, substitute


class Fieldwork:
    """Who entered each stage, and what became of them. A sample with one `status` has one stage, without a name.

    The first of `stages` is the original sample. Later stages also hold the cases that came in through substitutes.
    Each row takes its base weight, stratum, PSU and replicate weights from its `design_row`: a substitute from the
    case that it replaces, and a student from the school. `substitute_for` holds values of the column `identifier`.
    """

    def __init__(
        self,
        data: Columns,
        joined: Sequence[JoinedStage],
        weight: str | None,
        size: str | None,
        where: str | None,
        substitute_for: str | None,
        identifier: str | None,
        notes: list[Note],
    ) -> None:
        self._data, self.notes = data, notes
        self.first_case_row = case_row = joined[0].case_row
        rows = np.arange(len(data.frame))
        is_case = case_row == rows
        original = find_originals(data, substitute_for, identifier, is_case)
        is_substitute = original >= 0
        self.substitutes: Bools = is_substitute[case_row]  # every row that belongs to a substitute
        self.design_row = np.where(is_substitute, original, case_row)[case_row]
        in_scope = self._meeting(where, joined)[case_row][self.design_row]
        self.n_outside = int((is_case & ~in_scope).sum())

        with naming_stage(joined[0].stage.name):
            first, base = first_stage(data, joined[0], weight, is_case & in_scope, is_substitute)
        if weight:
            warn_of_scale(weight, base, notes)
        self.base_weights = base if (self.design_row == rows).all() else base[self.design_row]
        self._size: Floats | None = None
        if size:
            fix = "Give every sampled case its size from the frame, respondent or not, or leave `size` out."
            counted = first.disposition <= np.where(is_substitute, RESPONDENT, UNKNOWN)
            self._size = data.amounts(size, "size", counted & (self.base_weights > 0), fix)[case_row]

        self._substituted = stages = [first]
        if self.substitutes.any():
            stages[0] = substitute(data, original, first)
            disposition = np.where(self.substitutes, OUTSIDE, first.disposition)
            first = replace(first, disposition=disposition, weights=first.weights * ~self.substitutes)
        for later in joined[1:]:
            with naming_stage(later.stage.name):
                stages.append(later_stage(data, later, stages[-1], in_scope & (self.base_weights > 0)))
        self.stages = [first, *stages[1:]]
        for cases in self.stages:
            if column := cases.stage.weight:
                warn_of_scale(column, data.numbers(column)[cases.disposition != OUTSIDE], notes)
        self.stage_names = [cases.name for cases in self.stages if cases.name]
        self.stages_lost: Ints | None = None  # at how many stages each row is not a respondent
        if self.stage_names:
            self.stages_lost = np.sum([cases.disposition != RESPONDENT for cases in self.stages], axis=0)

    def at_stage(self, at: int, substitutes: bool) -> Response:
        """The response at one stage, whose respondents are compared with all who entered it."""
        cases = (self._substituted if substitutes else self.stages)[at]
        size = None if any(earlier.new_unit for earlier in self.stages[: at + 1]) else self._size
        return Response(cases.weights, cases.disposition, cases.partial, size, self._known_after(at), self.stages[at])

    def over_all(self, substitutes: bool) -> Response:
        """The response over all stages, where the last stage's respondents are compared with the first sample."""
        last = replace(self.at_stage(len(self.stages) - 1, substitutes), stage=None)
        if not self.stage_names:
            return replace(last, respondents_only=not self.stages[0].stage.status)
        stages = self._substituted if substitutes else self.stages
        overall = over_all_stages(stages, self._size, self.substitutes & (not substitutes))
        later = self._known_after(overall.start)
        return Response(overall.weights, overall.disposition, last.partial, last.size, later, overall=overall)

    def _known_after(self, at: int) -> dict[str, str]:
        """For the columns that come with the stages after `at`, {column: the first stage at which it is known}."""
        later: dict[str, str] = {}
        for cases in reversed(self.stages[at + 1 :]):
            stage = cases.stage
            with naming_stage(stage.name):
                names = [self._data.find(name, "variable") for name in (*as_list(stage.variables), stage.status)]
            later |= dict.fromkeys([*names, *cases.columns], stage.name)
        return later

    def _meeting(self, where: str | None, joined: Sequence[JoinedStage]) -> Bools:
        """The rows that meet the condition `where`."""
        if where is None:
            return np.ones(len(self._data.frame), dtype=bool)
        condition = Expression(where, "condition `where`")
        later = {name for table in joined for name in table.columns}
        if used := [name for name in condition.variables if self._data.find(name) in later]:
            raise NrbiasError(
                f"`where` selects from the first sample, which has no {listing(used)}. Use `by` for that."
            )
        rows = condition.holds(self._data, self.notes)
        if not rows.any():
            raise NrbiasError(f"No row meets the condition `where` = {where!r}. Check its codes.")
        return rows
