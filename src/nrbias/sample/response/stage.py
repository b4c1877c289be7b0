"""A stage of response as the user describes it, and the joining of a stage's own file."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Ints
from nrbias.errors import NrbiasError, counted, listing, prefixed
from nrbias.notes import Note, Variables
from nrbias.sample.codes import label
from nrbias.sample.columns import MISSING_CODES, ROUNDED, Columns, Names, as_list, fold_name, with_declared
from nrbias.sample.keys import Keys, key_pairs, locate, match_keys, take_rows
from nrbias.sample.response.status import DISPOSITION_KEYS


@dataclass(frozen=True, eq=False)
class Stage:
    """One occasion on which cases can be lost: a screener, a wave, the schools, their students.

    The respondents of each stage enter the next.

    Parameters
    ----------
    name
        What the table and the steps call it.
    status, respondent, nonrespondent, ineligible, unknown, partial
        The stage's status column and its codes, as in `Sample`. Cases that never entered the stage need no status.
    variables
        Columns known for all who entered the stage. They are tested at this stage and later ones.
    weight
        The inverse of the probability of selection within the stage. Zero means not selected.
    data, key
        A table of the stage's own, with rows only for those who entered it, and the column or columns that link each
        row to its case in the table before. Where the names differ, give {column of the table before: column here}.
    id
        A column that names each of the stage's cases in the files of weights.
    unit
        What the stage counts, such as 'adult', if that is not what the stage before counted. Without it the unit is
        taken to change where `data` has several rows for a case, or where `weight` raises the weights' total.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> stages = [nb.Stage("screener", status="screened"), nb.Stage("interview", status="interviewed")]
    >>> frame = pd.DataFrame({"screened": [1, 1, 1, 0], "interviewed": [1, 1, 0, None]})
    >>> nb.Sample(frame, stages=stages).response_rate
    0.5
    """

    name: str
    _: KW_ONLY
    status: str
    respondent: Any = None
    nonrespondent: Any = None
    ineligible: Any = None
    unknown: Any = None
    partial: Any = None
    variables: Names = ()
    weight: str | None = None
    data: Any = None
    key: Keys | None = None
    id: str | None = None
    unit: str | None = None

    @property
    def codes(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in DISPOSITION_KEYS}

    @property
    def keys(self) -> dict[str, str]:
        """The key columns, as {column of the table before: column of the stage's table}."""
        return key_pairs(self.key)


@dataclass(frozen=True, eq=False)
class JoinedStage:
    """A stage after its table is joined. A case with several rows is counted on the first, its `case_row`."""

    stage: Stage
    case_row: Ints  # for each row, the first row of its case
    position: Ints  # each row's place in the stage's own table or else the latest one; −1 if that does not have it
    columns: list[str]  # the columns that came with the stage's table


def naming_stage(name: str) -> AbstractContextManager[None]:
    """Say which stage an error is about, if there are stages."""
    return prefixed(f"Stage {name!r}: " if name else "")


def as_stages(stages: Sequence[Stage | Mapping[str, Any]], status: str | None, **codes: Any) -> list[Stage]:
    """The checked `stages`, or else the sample's `status` and its codes as one stage without a name."""
    if stages and status:
        raise NrbiasError("`stages` replaces `status`. Give the status as the first stage's, and remove it here.")
    if not status and any(value is not None for value in codes.values()):
        raise NrbiasError("The disposition codes need `status`, the column that holds them, or go in a stage.")
    if not stages:
        return [Stage("", status=status or "", **codes)]
    listed = [Stage(**stage) if isinstance(stage, Mapping) else stage for stage in stages]
    if not all(isinstance(stage, Stage) for stage in listed):
        raise NrbiasError("`stages` is a list such as [Stage('screener', status='screened'), Stage(...)].")
    names = [stage.name for stage in listed]
    if not all(isinstance(name, str) and name.strip() for name in names) or len(set(names)) < len(names):
        raise NrbiasError(f"Each stage needs a name of its own, and these are {listing(map(repr, names))}.")
    if listed[0].data is not None:
        raise NrbiasError(f"Stage {names[0]!r} is the first, so its table is the sample's. Remove its `data`.")
    for stage in listed:
        if (stage.data is None) != (not stage.keys):
            raise NrbiasError(f"Stage {stage.name!r}: `data` and `key`, the column that links the tables, go together.")
    return listed


def join_stages(frame: pd.DataFrame, stages: Sequence[Stage]) -> tuple[pd.DataFrame, list[JoinedStage], list[Note]]:
    """Join the stages' tables into one, with a row for each last-stage case and each earlier case that has none."""
    joined: list[JoinedStage] = []
    notes: list[Note] = []
    position, renamed = np.arange(len(frame)), dict[str, str]()
    for stage in stages:
        added = []
        if stage.data is not None:
            stage_data, role = Columns(stage.data), f"key of stage {stage.name!r}"
            pairs = {name: stage_data.find(column, role) for name, column in stage.keys.items()}
            repeated = [column for name, column in pairs.items() if fold_name(name) == fold_name(column)]
            stage = replace(stage, key={_new_name(name, renamed): column for name, column in pairs.items()})
            with naming_stage(stage.name):
                parent = _parents(Columns(frame), stage_data, stage)
            source = np.append(parent, np.setdiff1d(np.arange(len(frame)), parent))
            order = np.argsort(source, kind="stable")
            source, position = source[order], np.where(order < len(parent), order, -1)
            first = np.searchsorted(source, np.arange(len(frame)))
            for at, prior in enumerate(joined):
                joined[at] = replace(prior, case_row=first[prior.case_row][source], position=prior.position[source])
            table, renamed = _without_clashes(stage_data.frame.drop(columns=repeated), frame.iloc[parent], stage, notes)
            stage, added = _with_names(stage, renamed), list(table.columns)
            frame = _side_by_side(frame.iloc[source], table, position, renamed)
        joined.append(JoinedStage(stage, np.arange(len(frame)), position, added))
    return frame, joined, notes


def _parents(before: Columns, table: Columns, stage: Stage) -> Ints:
    """The row of the earlier table that each row of a stage's table belongs to."""
    keys, names = match_keys(before, table, stage.keys, "key", one_spelling=False), list(stage.keys.values())
    parent, times = locate(keys.of_rows, keys.of_cases)
    for bad, problem in ((times == 0, "is not in the table before"), (times > 1, "is in several rows before")):
        if bad.any():
            raise NrbiasError(
                f"{counted(int(bad.sum()), 'row')} of its table have a {listing(names)} that {problem} "
                f"({key_values(table, names, bad)}). Each row needs the key of one case of the stage before."
            )
    if stage.id and (twice := table.frame.duplicated([*names, table.find_key(stage.id, "id column")])).any():
        raise NrbiasError(
            f"its table lists {counted(int(twice.sum()), 'case')} again ({stage.id} "
            f"{key_values(table, [stage.id], twice.to_numpy())}). Keep one row for each."
        )
    return parent


def key_values(table: Columns, names: Iterable[str], rows: Bools) -> str:
    """The keys of some rows, for a message: '12/1, 12/2'."""
    values = table.frame.loc[rows, list(map(table.find, names))].drop_duplicates().itertuples(index=False)
    return listing(("/".join(map(label, row)) for row in values), 5)


def _without_clashes(
    table: pd.DataFrame, parents: pd.DataFrame, stage: Stage, notes: list[Note]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Drop the columns that repeat the earlier table's, and rename those that only share a name with one."""
    earlier = {fold_name(name): name for name in parents.columns}
    shared = [name for name in table.columns if fold_name(name) in earlier]
    renamed = {}
    for name in shared:
        inherited = parents[earlier[fold_name(name)]].set_axis(table.index).astype(object)
        same = (table[name].astype(object).eq(inherited) | (table[name].isna() & inherited.isna())).all()
        if not same or fold_name(name) in map(fold_name, (stage.status, stage.weight, stage.id)):
            renamed[name] = f"{name}_{stage.name}"
    if renamed:
        text = "The table of stage {stage!r} has its own {columns}, here called {renamed}."
        old, new = Variables(list(renamed)), Variables(list(renamed.values()))
        notes.append(Note("renamed", text, stage=stage.name, columns=old, renamed=new))
    return table.drop(columns=[name for name in shared if name not in renamed]).rename(columns=renamed), renamed


def _new_name(name: str, renamed: Mapping[str, str]) -> str:
    return next((new for old, new in renamed.items() if fold_name(old) == fold_name(name)), name)


def _with_names(stage: Stage, renamed: Mapping[str, str]) -> Stage:
    """The stage, with its columns under the names that they have in the joined table."""
    status, weight, id = (name and _new_name(name, renamed) for name in (stage.status, stage.weight, stage.id))
    variables = [_new_name(name, renamed) for name in as_list(stage.variables)]
    return replace(stage, status=status or "", weight=weight, id=id, variables=variables)


def _side_by_side(frame: pd.DataFrame, table: pd.DataFrame, rows: Ints, renamed: Mapping[str, str]) -> pd.DataFrame:
    """Put some rows of a table beside a frame, keeping both files' missing codes and lists of rounded columns."""
    columns = [take_rows(column, rows).rename(name) for name, column in table.items()]
    both = pd.concat([frame.reset_index(drop=True), *columns], axis=1)
    both.index = pd.RangeIndex(1, len(both) + 1)
    rounded = [renamed.get(name, name) for name in table.attrs.get(ROUNDED, ())]
    coded = {renamed.get(name, name): codes for name, codes in table.attrs.get(MISSING_CODES, {}).items()}
    return with_declared(both, coded | frame.attrs.get(MISSING_CODES, {}), [*frame.attrs.get(ROUNDED, ()), *rounded])
