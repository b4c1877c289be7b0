"""Who entered each stage of response, with what weight and what result."""

from dataclasses import dataclass, replace

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError, counted, listing
from nrbias.sample.columns import Columns
from nrbias.sample.response.stage import JoinedStage, key_values
from nrbias.sample.response.status import NONRESPONDENT, OUTSIDE, RESPONDENT, UNKNOWN, read_status, responding_rows


@dataclass(frozen=True, eq=False)
class StageCases(JoinedStage):
    """The cases of one stage of response. Every array has a value for each row of the joined table."""

    weights: Floats  # base weight times the stage weights so far, for those who entered
    disposition: Ints
    partial: Bools
    not_selected: Bools
    unit: str = "case"
    new_unit: bool = False  # whether it counts something other than the stage before

    @property
    def name(self) -> str:
        return self.stage.name


def _read_stage(data: Columns, joined: JoinedStage, reached: Bools) -> tuple[StageCases, Bools]:
    """Read a stage's dispositions and within-stage weights. Also returns the rows that were selected for it."""
    stage = joined.stage
    weights: Floats = np.ones(len(reached))
    if stage.weight:
        fix = "Give every case that reached the stage its weight, or zero if it was not selected."
        weights = data.amounts(stage.weight, "weight", reached, fix)
    selected = reached & (weights > 0)
    if stage.status:
        disposition, partial = read_status(data, stage.status, stage.codes, selected)
    else:
        disposition, partial = np.where(reached, RESPONDENT, OUTSIDE), np.zeros(len(reached), dtype=bool)
    cases = StageCases(
        **vars(joined), weights=weights, disposition=disposition, partial=partial, not_selected=reached & ~selected
    )
    return cases, selected


def first_stage(
    data: Columns, joined: JoinedStage, weight: str | None, in_scope: Bools, is_substitute: Bools
) -> tuple[StageCases, Floats]:
    """Read the first stage, substitutes included. Returns its cases and the base weights."""
    cases, selected = _read_stage(data, joined, in_scope)
    stage, disposition = cases.stage, cases.disposition
    fix = "Every sampled case, respondent or not, needs its base weight: one over its probability of selection."
    originals = (disposition <= UNKNOWN) & ~is_substitute
    base = data.amounts(weight, "weight", originals, fix) if weight else np.ones(len(selected))
    if not selected.all():
        base = base * selected
    weights = base * cases.weights if stage.weight else base
    if not (originals & (disposition == RESPONDENT) & (weights > 0)).any():
        statuses = listing(map(repr, data.codes(stage.status).labels)) if stage.status else ""
        hint = f": {stage.status!r} holds {statuses}. Check the `respondent` codes" if statuses else ""
        raise NrbiasError(f"There are no respondents with a positive weight{hint}.")
    nonrespondents = originals & (disposition >= NONRESPONDENT)
    if nonrespondents.any() and not (nonrespondents & (weights > 0)).any():
        raise NrbiasError(
            f"The weight {weight!r} is zero for every nonrespondent ({nonrespondents.sum():,}), as a final weight is. "
            "`weight` is the base weight, which every sampled case has. To test a final weight, give it to the "
            "`Supplied` step."
        )
    return replace(cases, weights=weights, unit=stage.unit or cases.unit), base


def later_stage(data: Columns, joined: JoinedStage, before: StageCases, in_scope: Bools) -> StageCases:
    """Read a later stage, which the respondents of the one `before` reach. Rows not `in_scope` are ignored."""
    stage, case_row, parent = joined.stage, joined.case_row, before.case_row
    is_case = in_scope & (case_row == np.arange(len(case_row)))
    entering = before.weights[parent]
    reached = is_case & (before.disposition[parent] == RESPONDENT) & (entering > 0)
    if stage.id:
        data.find(stage.id, "id column")
    if stage.data is not None:
        _check_listed(data, joined, reached, is_case, before.name)
    cases, selected = _read_stage(data, joined, reached)
    stray = is_case & ~selected & responding_rows(data, stage.status, stage.codes)
    if stray.any():
        cause = "they were not selected" if (stray & reached).any() else f"they are not respondents of {before.name!r}"
        raise NrbiasError(
            f"{stage.status!r} has respondents in {data.name_rows(stray)} that never entered the stage: {cause}. "
            "Correct the status. If cases can skip a stage and return, leave that stage out."
        )
    if not (cases.disposition == RESPONDENT).any():
        raise NrbiasError(f"No one responded: {stage.status!r} has no respondent code. Check `respondent`.")
    several = bool((reached & (parent != case_row)).any())
    new_unit = stage.unit != before.unit if stage.unit else several or _raises_total(entering, cases.weights, reached)
    if several and not new_unit:
        raise NrbiasError(
            f"Its table has several rows for one {before.unit}. Keep one, or give it a `unit` of its own."
        )
    unit = stage.unit or (stage.name if new_unit else before.unit)
    return replace(cases, weights=entering * cases.weights * selected, unit=unit, new_unit=new_unit)


def _check_listed(data: Columns, joined: JoinedStage, reached: Bools, in_scope: Bools, before: str) -> None:
    """Check that a stage's own table has rows for all who reached the stage, and for no one else."""
    listed, keys = joined.position >= 0, joined.stage.keys
    if (bad := listed & in_scope & ~reached).any():
        raise NrbiasError(
            f"Its table has {counted(int(bad.sum()), 'row')} for cases that did not take part in {before!r} "
            f"({listing(keys)} {key_values(data, keys, bad)}). Remove those rows, or correct the earlier status."
        )
    if (bad := reached & ~listed).any():
        raise NrbiasError(
            f"Its table has no row for {counted(int(bad.sum()), 'case')} that took part in {before!r} "
            f"({listing(keys)} {key_values(data, keys, bad)}). Add a row for everyone sampled there, respondent or "
            "not, or count such a case as a nonrespondent of the stage before."
        )


def _raises_total(weights: Floats, factor: Floats, reached: Bools) -> bool:
    """Whether a stage's weight raises the total beyond chance, as choosing one adult does and subsampling does not."""
    change = (weights * (factor - 1))[reached]
    if (factor[reached] > 0).all():
        return bool(np.abs(change).max(initial=0) > 1e-9 * weights.max())
    return bool(change.sum() > max(4 * np.sqrt(change @ change), 0.1 * weights[reached].sum()))
