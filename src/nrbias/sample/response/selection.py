"""The cases that were selected: which are in scope, their base weights and their first dispositions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Note
from nrbias.sample.columns import Columns
from nrbias.sample.design.base_weights import BASE_WEIGHT, read_amounts
from nrbias.sample.expressions.expression import Expression
from nrbias.sample.response.notes import warn_of_scale
from nrbias.sample.response.stage import Placed, naming_stage
from nrbias.sample.response.stage_cases import StageCases
from nrbias.sample.response.status import NONRESPONDENT, OUTSIDE, RESPONDENT, UNKNOWN, read_status
from nrbias.sample.response.substitutes import find_originals


@dataclass(frozen=True, eq=False)
class Selection:
    """The sample as it was drawn, by row. A substitute, and a row within a case, has the base weight of that case."""

    first_stage: StageCases  # substitutes included
    base_weights: Floats
    size: Floats | None
    in_scope: Bools  # the rows that meet the condition `where`
    original: Ints  # for a substitute, the row of the case that it replaces, and otherwise −1
    design_row: Ints  # the row whose stratum, PSU and replicate weights each row takes

    @property
    def n_outside(self) -> int:
        """The number of cases that do not meet the condition `where`."""
        return int((~self.in_scope & (self.first_stage.lead == np.arange(len(self.in_scope)))).sum())


def select(
    data: Columns,
    placed: Sequence[Placed],
    weight: str | None,
    size: str | None,
    where: str | None,
    substitute_for: str | None,
    identifiers: Sequence[str],
    notes: list[Note],
) -> Selection:
    """Read and check the first stage. `substitute_for` holds values of the first of `identifiers`."""
    lead, rows = placed[0].lead, np.arange(len(data.frame))
    in_scope = _rows_in_scope(data, where, placed, notes)[lead]
    original = np.full(len(rows), -1)
    if substitute_for:
        original = find_originals(data, substitute_for, identifiers, lead == rows)
    is_substitute = original >= 0
    design_row = np.where(is_substitute, original, lead)[lead]
    in_scope = in_scope[design_row]
    with naming_stage(placed[0].stage.name):
        first, base = _first_stage(data, placed[0], weight, (lead == rows) & in_scope, is_substitute, notes)
    if weight:
        warn_of_scale(weight, base, notes)
    base, sizes = base if (design_row == rows).all() else base[design_row], None
    if size:
        fix = "Give every sampled case its size from the frame, respondent or not, or leave `size` out."
        needed = (first.disposition <= np.where(is_substitute, RESPONDENT, UNKNOWN)) & (base > 0)
        sizes = read_amounts(data, size, "size", needed, fix)[lead]
    return Selection(first, base, sizes, in_scope, original, design_row)


def _rows_in_scope(data: Columns, where: str | None, placed: Sequence[Placed], notes: list[Note]) -> Bools:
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


def _first_stage(
    data: Columns, placed: Placed, weight: str | None, cases: Bools, is_substitute: Bools, notes: list[Note]
) -> tuple[StageCases, Floats]:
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
    return StageCases(placed, weights, disposition, partial, cases & ~selected, False, stage.unit or "case"), base
