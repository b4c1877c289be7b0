"""Who entered each stage of response, with what weight and what result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError, counted, listing
from nrbias.sample.columns import Columns, as_list
from nrbias.sample.response.stage import JoinedStage, key_values, naming_stage
from nrbias.sample.response.status import RESPONDENT, read_status, responding_rows


@dataclass(frozen=True, eq=False)
class StageCases(JoinedStage):
    """The cases of one stage of response. Every array has a value for each row of the joined table."""

    weights: Floats  # base weight times the stage weights so far, for those who entered
    disposition: Ints
    partial: Bools
    not_selected: Bools
    new_unit: bool  # whether it counts something other than the stage before
    unit: str

    @property
    def name(self) -> str:
        return self.stage.name


def later_stage(data: Columns, joined: JoinedStage, before: StageCases, in_scope: Bools) -> StageCases:
    """A later stage, which the respondents of the one `before` reach. Rows not `in_scope` are passed over."""
    stage, case_row, parent = joined.stage, joined.case_row, before.case_row
    is_case = in_scope & (case_row == np.arange(len(case_row)))
    reached = is_case & (before.disposition[parent] == RESPONDENT) & (before.weights[parent] > 0)
    if stage.id:
        data.find(stage.id, "id column")
    if stage.data is not None:
        _check_listed(data, joined, reached, is_case, before)
    factor: Floats = np.ones(len(case_row))
    if stage.weight:
        fix = "Give every case that reached the stage its weight, or zero if it was not selected."
        factor = data.amounts(stage.weight, "weight", reached, fix)
    entered = reached & (factor > 0)
    result, partial = read_status(data, stage.status, stage.codes, entered)
    stray = is_case & ~entered & responding_rows(data, stage.status, stage.codes)
    if stray.any():
        cause = "they were not selected" if (stray & reached).any() else f"they are not respondents of {before.name!r}"
        raise NrbiasError(
            f"{stage.status!r} has respondents in {data.name_rows(stray)} that never entered the stage: {cause}. "
            "Correct the status. If cases can skip a stage and return, leave that stage out."
        )
    if not (result == RESPONDENT).any():
        raise NrbiasError(f"No one responded: {stage.status!r} has no respondent code. Check `respondent`.")
    several = bool((reached & (parent != case_row)).any())
    if stage.unit:
        new_unit = stage.unit != before.unit
    else:
        new_unit = several or _raises_total(before.weights[parent], factor, reached)
    if several and not new_unit:
        raise NrbiasError(
            f"Its table has several rows for one {before.unit}. Keep one, or give it a `unit` of its own."
        )
    return StageCases(
        **vars(joined),
        weights=before.weights[parent] * factor * entered,
        disposition=result,
        partial=partial,
        not_selected=reached & ~entered,
        new_unit=new_unit,
        unit=stage.unit or (stage.name if new_unit else before.unit),
    )


def later_columns(data: Columns, stages: Sequence[StageCases]) -> dict[str, str]:
    """{column: the first of some stages at which it is known}, for the columns that come with those stages."""
    later: dict[str, str] = {}
    for cases in reversed(stages):
        stage = cases.stage
        with naming_stage(stage.name):
            names = [data.find(name, "variable") for name in (*as_list(stage.variables), stage.status)]
        later |= dict.fromkeys([*names, *cases.columns], stage.name)
    return later


def _check_listed(data: Columns, joined: JoinedStage, reached: Bools, in_scope: Bools, before: StageCases) -> None:
    def keys(rows: Bools) -> str:
        return f"{listing(joined.stage.keys)} {key_values(data, joined.stage.keys, rows)}"

    if (bad := joined.listed & in_scope & ~reached).any():
        raise NrbiasError(
            f"Its table has {counted(int(bad.sum()), 'row')} for cases that did not take part in {before.name!r} "
            f"({keys(bad)}). Remove those rows, or correct the earlier status."
        )
    if (bad := reached & ~joined.listed).any():
        raise NrbiasError(
            f"Its table has no row for {counted(int(bad.sum()), 'case')} that took part in {before.name!r} "
            f"({keys(bad)}). Add a row for everyone sampled there, respondent or not, or count such a case as a "
            "nonrespondent of the stage before."
        )


def _raises_total(weights: Floats, factor: Floats, reached: Bools) -> bool:
    """Whether a stage's weight raises the total beyond chance, as choosing one adult does and subsampling does not."""
    change = (weights * (factor - 1))[reached]
    if (factor[reached] > 0).all():
        return bool(np.abs(change).max(initial=0) > 1e-9 * weights.max())
    return bool(change.sum() > max(4 * np.sqrt(change @ change), 0.1 * weights[reached].sum()))
