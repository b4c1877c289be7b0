"""A stage of response as the user describes it, and the joining of a stage's own file."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Ints
from nrbias.errors import NrbiasError, counted, listing
from nrbias.notes import Note, Variables
from nrbias.sample.codes import cross, label
from nrbias.sample.columns import Columns, Names, as_list, fold_name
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
        row to its case in the table before.
    id
        A column that names each of the stage's cases in the files of weights.
    unit
        What the stage counts, such as 'adult', if that is not what the stage before counted. Without it the unit is
        taken to change where `data` has several rows for a case, or where `weight` raises the weights' total.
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
    key: Names | None = None
    id: str | None = None
    unit: str | None = None

    @property
    def codes(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in DISPOSITION_KEYS}


@dataclass(frozen=True, eq=False)
class Placed:
    """A stage on the rows of the joined table. A case with several rows is counted on the first, its lead."""

    stage: Stage
    lead: Ints  # of each row
    position: Ints  # each row's place in the stage's own table or else the latest one; −1 if that does not have it
    listed: Bools  # the rows that the stage's own table has, or all
    columns: list[str]  # those that came with its table


@contextmanager
def naming_stage(name: str) -> Iterator[None]:
    """Say which stage an error is about, if there are stages."""
    try:
        yield
    except NrbiasError as error:
        if not name:
            raise
        raise NrbiasError(f"Stage {name!r}: {error}") from error.__cause__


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
        if (stage.data is None) != (not as_list(stage.key)):
            raise NrbiasError(f"Stage {stage.name!r}: `data` and `key`, the column that links the tables, go together.")
    return listed


def join_stages(frame: pd.DataFrame, stages: Sequence[Stage]) -> tuple[pd.DataFrame, list[Placed], list[Note]]:
    """One table with a row for each case of the last stage, and one for each earlier case that has none."""
    placed: list[Placed] = []
    notes: list[Note] = []
    position = np.arange(len(frame))
    for stage in stages:
        listed, added = np.ones(len(frame), dtype=bool), []
        if stage.data is not None:
            own = Columns(stage.data)
            keys = [own.find(name, f"key of stage {stage.name!r}") for name in as_list(stage.key)]
            parent = _parents(Columns(frame), own, stage)
            if stage.id and (twice := own.frame.duplicated([*keys, own.find(stage.id, "id column")])).any():
                raise NrbiasError(
                    f"Stage {stage.name!r}: its table lists {counted(int(twice.sum()), 'case')} again ({stage.id} "
                    f"{listing(map(label, own.frame.loc[twice, own.find(stage.id)]), 5)}). Keep one row for each."
                )
            bare = np.setdiff1d(np.arange(len(frame)), parent)
            order = np.argsort(np.append(parent, bare), kind="stable")
            source, listed = np.append(parent, bare)[order], order < len(parent)
            first = np.searchsorted(source, np.arange(len(frame)))
            placed = [
                replace(one, lead=first[one.lead][source], position=one.position[source], listed=one.listed[source])
                for one in placed
            ]
            position = np.where(listed, order, -1)
            table, stage = _without_clashes(own.frame.drop(columns=keys), frame.iloc[parent], stage, notes)
            table = table.astype({name: "boolean" for name in table.columns if table[name].dtype == bool})
            table = table.reset_index(drop=True).reindex(order).reset_index(drop=True)
            frame, added = pd.concat([frame.iloc[source].reset_index(drop=True), table], axis=1), list(table.columns)
            frame.index = pd.RangeIndex(1, len(frame) + 1)
        placed.append(Placed(stage, np.arange(len(frame)), position, listed, added))
    return frame, placed, notes


def _parents(before: Columns, own: Columns, stage: Stage) -> Ints:
    """The row of the earlier table that each row of a stage's table belongs to."""
    names = as_list(stage.key)
    theirs = [before.codes(name, f"key of stage {stage.name!r}") for name in names]
    ours = [before.match(name, own.codes(name).values) for name in names]
    keys = [np.append(codes, -1)[own.codes(name).codes] for name, codes in zip(names, ours, strict=True)]
    size = len(before.frame)
    both = cross([np.append(codes.codes, key) + 1 for codes, key in zip(theirs, keys, strict=True)])[0]
    times = np.bincount(both[:size], minlength=both.max() + 1)[both[size:]]
    for bad, problem in ((times == 0, "is not in the table before"), (times > 1, "is in several rows before")):
        if bad.any():
            values = own.frame.loc[bad, [own.find(name) for name in names]].drop_duplicates().itertuples(index=False)
            raise NrbiasError(
                f"Stage {stage.name!r}: {counted(int(bad.sum()), 'row')} of its table have a {listing(names)} that "
                f"{problem} ({listing(('/'.join(map(label, row)) for row in values), 5)}). Each row needs the key of "
                "one case of the stage before."
            )
    row = np.zeros(both.max() + 1, dtype=np.intp)
    row[both[:size]] = np.arange(size)
    return row[both[size:]]


def _without_clashes(
    table: pd.DataFrame, parents: pd.DataFrame, stage: Stage, notes: list[Note]
) -> tuple[pd.DataFrame, Stage]:
    """Drop the columns that repeat the earlier table's, and rename those that only share a name with one."""
    earlier = {fold_name(name): name for name in parents.columns}
    shared = [name for name in table.columns if fold_name(name) in earlier]
    renamed = {}
    for name in shared:
        theirs = parents[earlier[fold_name(name)]].set_axis(table.index).astype(object)
        same = (table[name].astype(object).eq(theirs) | (table[name].isna() & theirs.isna())).all()
        if not same or fold_name(name) in map(fold_name, (stage.status, stage.weight, stage.id)):
            renamed[name] = f"{name}_{stage.name}"
    if renamed:
        text = "The table of stage {stage!r} has its own {columns}, here called {renamed}."
        names = Variables(list(renamed)), Variables(list(renamed.values()))
        notes.append(Note("renamed", text, stage=stage.name, columns=names[0], renamed=names[1]))
    folded = {fold_name(old): new for old, new in renamed.items()}

    def own(name: str) -> str:
        return folded.get(fold_name(name), name)

    stage = replace(
        stage,
        status=own(stage.status),
        weight=stage.weight and own(stage.weight),
        id=stage.id and own(stage.id),
        variables=[own(name) for name in as_list(stage.variables)],
    )
    return table.drop(columns=[name for name in shared if name not in renamed]).rename(columns=renamed), stage
