"""The cases that were selected: which are in scope, their base weights and their first dispositions."""

from collections.abc import Sequence

import numpy as np

from nrbias.arrays import Bools, Floats
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Note
from nrbias.sample.columns import Columns
from nrbias.sample.design.base_weights import BASE_WEIGHT, read_amounts
from nrbias.sample.expressions.expression import Expression
from nrbias.sample.response.entry import Entry
from nrbias.sample.response.stage import Placed
from nrbias.sample.response.status import NONRESPONDENT, OUTSIDE, RESPONDENT, UNKNOWN, read_status
from nrbias.sample.rules import warn_of_scale


def rows_in_scope(data: Columns, where: str | None, placed: Sequence[Placed], notes: list[Note]) -> Bools:
    """The rows that meet the condition `where`."""
    if where is None:
        return np.ones(len(data.frame), dtype=bool)
    condition = Expression(where, "condition `where`")
    later = {name for one in placed for name in one.columns}
    if used := [name for name in condition.variables if data.find(name) in later]:
        raise NrbiasError(f"`where` selects from the first sample, which has no {listing(used)}. Use `by` for that.")
    rows = condition.holds(data, notes)
    if not rows.any():
        raise NrbiasError(f"No row meets the condition `where` = {where!r}. Check its codes.")
    return rows


def first_entry(
    data: Columns, placed: Placed, weight: str | None, cases: Bools, is_substitute: Bools, notes: list[Note]
) -> tuple[Entry, Floats]:
    """The first stage, substitutes included, and the base weights."""
    stage = placed.stage
    disposition, partial = np.where(cases, RESPONDENT, OUTSIDE), np.zeros(len(cases), dtype=bool)
    base: Floats = np.ones(len(cases))
    factor = base
    if stage.weight:
        fix = "Give every case its weight, or zero if it was not selected."
        factor = read_amounts(data, stage.weight, "weight", cases, fix)
    selected = cases & (factor > 0)
    if stage.status:
        disposition, partial = read_status(data, stage.status, stage.codes, selected)
    if weight:
        base = read_amounts(data, weight, "weight", (disposition <= UNKNOWN) & ~is_substitute, BASE_WEIGHT)
    if not selected.all():
        base = base * selected
    weights = base * factor if stage.weight else base
    if not ((disposition == RESPONDENT) & (weights > 0) & ~is_substitute).any():
        held = listing(map(repr, data.codes(stage.status).labels)) if stage.status else ""
        hint = f": {stage.status!r} holds {held}. Check the `respondent` codes" if held else ""
        raise NrbiasError(f"There are no respondents with a positive weight{hint}.")
    lost = np.isin(disposition, (NONRESPONDENT, UNKNOWN)) & ~is_substitute
    if lost.any() and not weights[lost].any():
        raise NrbiasError(
            f"The weight {weight!r} is zero for every nonrespondent ({lost.sum():,}), as a final weight is. "
            "`weight` is the base weight, which every sampled case has. To test a final weight, give it to the "
            "`Supplied` step."
        )
    if weight:
        warn_of_scale(weight, base, notes)
    return Entry(placed, weights, disposition, partial, cases & ~selected, False, stage.unit or "case"), base
