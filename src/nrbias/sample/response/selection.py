"""The cases that were selected: which are in scope, their base weights and their first dispositions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nrbias.arrays import Bools, Floats
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Note
from nrbias.sample.columns import Columns
from nrbias.sample.expressions.expression import Expression
from nrbias.sample.response.notes import warn_of_scale
from nrbias.sample.response.stage import JoinedStage, naming_stage
from nrbias.sample.response.stage_cases import StageCases
from nrbias.sample.response.status import NONRESPONDENT, OUTSIDE, RESPONDENT, UNKNOWN, read_status
from nrbias.sample.response.substitutes import find_originals


class Selection:
    """The sample as it was drawn, by row. A substitute, and a row within a case, has the base weight of that case.

    `substitute_for` holds values of the first of `identifiers`. A substitute's `original` is the row of the case that
    it replaces, and any other is −1. Each row takes its stratum, PSU and replicate weights from its `design_row`.
    """

    def __init__(
        self,
        data: Columns,
        joined: Sequence[JoinedStage],
        weight: str | None,
        size: str | None,
        where: str | None,
        substitute_for: str | None,
        identifiers: Sequence[str],
        notes: list[Note],
    ) -> None:
        case_row, rows = joined[0].case_row, np.arange(len(data.frame))
        is_case, meets_condition = case_row == rows, _rows_in_scope(data, where, joined, notes)[case_row]
        self.original = np.full(len(rows), -1)
        if substitute_for:
            self.original = find_originals(data, substitute_for, identifiers, is_case)
        is_substitute = self.original >= 0
        self.design_row = np.where(is_substitute, self.original, case_row)[case_row]
        self.in_scope = meets_condition[self.design_row]
        self.n_outside = int((is_case & ~self.in_scope).sum())
        with naming_stage(joined[0].stage.name):
            self.first_stage, base = _first_stage(data, joined[0], weight, is_case & self.in_scope, is_substitute)
        if weight:
            warn_of_scale(weight, base, notes)
        self.base_weights = base if (self.design_row == rows).all() else base[self.design_row]
        self.size: Floats | None = None
        if size:
            fix = "Give every sampled case its size from the frame, respondent or not, or leave `size` out."
            counted = self.first_stage.disposition <= np.where(is_substitute, RESPONDENT, UNKNOWN)
            self.size = data.amounts(size, "size", counted & (self.base_weights > 0), fix)[case_row]


def _rows_in_scope(data: Columns, where: str | None, joined: Sequence[JoinedStage], notes: list[Note]) -> Bools:
    """The rows that meet the condition `where`."""
    if where is None:
        return np.ones(len(data.frame), dtype=bool)
    condition = Expression(where, "condition `where`")
    later = {name for one in joined for name in one.columns}
    if used := [name for name in condition.variables if data.find(name) in later]:
        raise NrbiasError(f"`where` selects from the first sample, which has no {listing(used)}. Use `by` for that.")
    rows = condition.holds(data, notes)
    if not rows.any():
        raise NrbiasError(f"No row meets the condition `where` = {where!r}. Check its codes.")
    return rows


def _first_stage(
    data: Columns, joined: JoinedStage, weight: str | None, cases: Bools, is_substitute: Bools
) -> tuple[StageCases, Floats]:
    """The first stage, substitutes included, and the base weights."""
    stage = joined.stage
    disposition, partial = np.where(cases, RESPONDENT, OUTSIDE), np.zeros(len(cases), dtype=bool)
    base: Floats = np.ones(len(cases))
    factor = base
    if stage.weight:
        fix = "Give every case its weight, or zero if it was not selected."
        factor = data.amounts(stage.weight, "weight", cases, fix)
    selected = cases & (factor > 0)
    if stage.status:
        disposition, partial = read_status(data, stage.status, stage.codes, selected)
    if weight:
        fix = "Every sampled case, respondent or not, needs its base weight: one over its probability of selection."
        base = data.amounts(weight, "weight", (disposition <= UNKNOWN) & ~is_substitute, fix)
    if not selected.all():
        base = base * selected
    weights = base * factor if stage.weight else base
    if not ((disposition == RESPONDENT) & (weights > 0) & ~is_substitute).any():
        held = listing(map(repr, data.codes(stage.status).labels)) if stage.status else ""
        hint = f": {stage.status!r} holds {held}. Check the `respondent` codes" if held else ""
        raise NrbiasError(f"There are no respondents with a positive weight{hint}.")
    lost = ((disposition == NONRESPONDENT) | (disposition == UNKNOWN)) & ~is_substitute
    if lost.any() and not (lost & (weights > 0)).any():
        raise NrbiasError(
            f"The weight {weight!r} is zero for every nonrespondent ({lost.sum():,}), as a final weight is. "
            "`weight` is the base weight, which every sampled case has. To test a final weight, give it to the "
            "`Supplied` step."
        )
    results = dict[str, Any](weights=weights, disposition=disposition, partial=partial, unit=stage.unit or "case")
    return StageCases(**vars(joined), **results, not_selected=cases & ~selected, new_unit=False), base
