"""Respondents with their groups' counts of interviews and nonresponses, checked, and expanded to a full sample."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints, sum_by
from nrbias.errors import NrbiasError, choose, counted, listing
from nrbias.notes import Count, Levels, Note
from nrbias.sample.codes import label
from nrbias.sample.columns import Columns, Names, as_list, closest_columns, fold_name

Dropped = Literal["excluded", "nonrespondents", "proportional"]
_MOST_ADDED_ROWS = 50_000_000


@dataclass(frozen=True)
class GroupCounts:
    """The rows in use, their groups, and how many of each group's sampled units have no row."""

    names: list[str]  # the group columns
    rows: Ints
    group: Ints  # of each row in use
    first: Ints  # one row of each group
    missing: Floats
    table: pd.DataFrame | None  # each group's row of a separate table of counts
    empty_groups: Ints  # that table's rows for groups in which nobody responded
    warnings: list[Note]
    notes: list[Note]


def read_counts(
    data: Columns,
    groups: Names,
    interview: str,
    nonresponse: str,
    counts: Any = None,
    keep: Bools | None = None,
    dropped: Dropped = "excluded",
    allow_empty: bool = False,
) -> GroupCounts:
    """Check the counts against the rows. `dropped` says what the rows outside `keep` do to their groups' counts."""
    choose("dropped", dropped, get_args(Dropped))
    names = [data.find(name, "group column") for name in as_list(groups)]
    if not names:
        raise NrbiasError("`groups` must name the column or columns, such as state, that the counts belong to.")
    if not len(data.frame):
        raise NrbiasError("The data has no rows.")
    if fold_name(interview) == fold_name(nonresponse):
        raise NrbiasError(f"interview and nonresponse are both {interview!r}. Name one column for each count.")
    keep = np.ones(len(data.frame), dtype=bool) if keep is None else keep
    grouped = np.ones(len(keep), dtype=bool)
    for name in names:
        codes = data.key(name, "group column")
        grouped &= codes.codes < len(codes.values)
    if (keep & ~grouped).any():
        raise NrbiasError(
            f"The group ({listing(names)}) is missing in {counted(int((keep & ~grouped).sum()), 'row')}. Fill it in, "
            "or drop those rows."
        )
    every = np.flatnonzero(grouped)
    code, first = data.classes(names, every, "group column")
    used = sum_by(code, keep[every].astype(float), len(first)) > 0
    table = None if counts is None else Columns(counts)
    rows, group = every[used[code]], (np.cumsum(used) - 1)[code[used[code]]]
    named_groups, empty_groups, matched = _Groups(data, names, first[used]), np.zeros(0, dtype=np.intp), None
    if table is None:
        interviews, missing = (named_groups.counts(data, name, rows, group) for name in (interview, nonresponse))
    else:
        source, empty_groups = _match(data, table, names, first, used, (interview, nonresponse), allow_empty)
        matched, each = table.frame.iloc[source].reset_index(drop=True), np.arange(len(source))
        interviews, missing = (named_groups.counts(table, name, source, each) for name in (interview, nonresponse))

    present = np.bincount(group).astype(float)
    if (excess := present > interviews).any():
        raise NrbiasError(
            f"There are more rows than interviews ({interview!r}) in {named_groups.name(excess)}: "
            f"{int((present - interviews)[excess].sum()):,} too many. Keep one row for each responding unit, such as "
            "each household and not each person, and if years are pooled add the year to `groups`."
        )
    cautions, notes = list[Note](), list[Note]()
    if (short := present < interviews).any():
        cautions.append(
            Note(
                "interviews_without_rows",
                "The data has no row for {absent} in {groups} ({named}). They count as nonrespondents; to leave them "
                "out instead, lower {interview!r}.",
                absent=Count(int((interviews - present).sum()), "interview"),
                groups=counted(int(short.sum()), "group"),
                named=Levels([data.levels_at(names, row) for row in named_groups.first[short]]),
                interview=interview,
            )
        )
    missing = missing + interviews - present
    filtered = sum_by(group, (~keep[rows]).astype(float), len(present))
    if outside := len(keep) - len(rows):
        notes.append(
            Note(
                "groups_dropped",
                "The filter drops {rows} that make up {groups}{others}. Their counts go with them.",
                rows=Count(outside, "row"),
                groups=counted(int((~used).sum()), "whole group"),
                others="" if grouped.all() else " or have no group",
            )
        )
    if filtered.any():
        missing, effect = {
            "excluded": (missing, "They are taken off their groups' interviews, and the nonresponses stay as given"),
            "nonrespondents": (missing + filtered, "The counts stay as given, so these rows count as nonrespondents"),
            "proportional": (
                missing * (1 - filtered / present),
                "Both counts shrink so that response rates stay as given",
            ),
        }[dropped]
        cautions.append(
            Note(
                "rows_dropped",
                "The filter drops {rows} from {groups}. {effect} (dropped={dropped!r}).",
                rows=Count(int(filtered.sum()), "row"),
                groups=counted(int((filtered > 0).sum()), "group"),
                effect=effect,
                dropped=dropped,
            )
        )
    kept = keep[rows]
    return GroupCounts(
        names, rows[kept], group[kept], named_groups.first, missing, matched, empty_groups, cautions, notes
    )


@dataclass(frozen=True)
class _Groups:
    data: Columns
    names: list[str]
    first: Ints

    def name(self, which: Bools) -> str:
        """'2 groups (state=4; state=9)'."""
        described = (self.data.describe(self.names, row) for row in self.first[which])
        return f"{counted(int(which.sum()), 'group')} ({listing(described, 5, '; ')})"

    def counts(self, source: Columns, name: str, rows: Ints, group: Ints) -> Floats:
        """Each group's one value of a count."""
        values = source.numbers(name, "count column")[rows]
        each = np.empty(len(self.first))
        each[group] = values
        for problem, bad, fix in (
            ("is missing or infinite", ~np.isfinite(values), "Give every group its count, 0 if there are none."),
            ("is negative", values < 0, "Correct it, or declare the code as missing and fill it in."),
            ("is not a whole number", values != np.round(values), "Give unweighted counts, not rates or weights."),
            ("varies", values != each[group], "Give each group one value; to pool years, add the year to `groups`."),
        ):
            if bad.any():
                where = self.name(sum_by(group, bad.astype(float), len(each)) > 0)
                raise NrbiasError(f"The count {name!r} {problem} within {where}. {fix}")
        return each


def _match(
    data: Columns,
    table: Columns,
    names: list[str],
    first: Ints,
    used: Bools,
    counts: tuple[str, str],
    allow_empty: bool,
) -> tuple[Ints, Ints]:
    """The row of a table of counts for each group in use, and its rows for groups that have only nonresponses."""
    key_columns = [table.find(name, "group column of the counts table") for name in names]
    groups = pd.MultiIndex.from_arrays([data.codes(name).codes[first] for name in names])
    keys = [data.match(name, table.frame[column]) for name, column in zip(names, key_columns, strict=True)]
    group = groups.get_indexer(pd.MultiIndex.from_arrays(keys))
    interviews, lost = (np.nan_to_num(table.numbers(name, "count column")) for name in counts)
    is_named_once = table.frame[key_columns].notna().all(axis=1) & ~table.frame.duplicated(key_columns, keep=False)
    is_count = np.isfinite(lost) & (lost > 0) & (lost == np.round(lost))
    empty_groups = (group < 0) & (interviews == 0) & is_count & is_named_once.to_numpy() & allow_empty
    if len(empty := np.flatnonzero((group < 0) & (interviews + lost != 0) & ~empty_groups)):
        named = listing((table.describe(key_columns, row) for row in empty.tolist()), 5, "; ")
        fix = (
            "Check the spelling of its code. If nobody responded there, give it one row, with 0 interviews."
            if allow_empty
            else "No weight can stand for such a group. Check the spelling of its code, merge it with a neighbour, or "
            "take it out of the table."
        )
        raise NrbiasError(
            f"The counts table has {counted(len(empty), 'group')} with no respondents in the data ({named}). {fix}"
        )
    times, named_groups = np.bincount(group[group >= 0], minlength=len(first)), _Groups(data, names, first)
    if (times > 1).any():
        raise NrbiasError(
            f"The counts table has several rows for {named_groups.name(times > 1)}. Keep one for each group."
        )
    if (used & (times == 0)).any():
        raise NrbiasError(
            f"The counts table has no row for {named_groups.name(used & (times == 0))}. Add their counts."
        )
    source = np.zeros(len(first), dtype=np.intp)
    source[group[group >= 0]] = np.flatnonzero(group >= 0)
    return source[used], np.flatnonzero(empty_groups)


def expand_counts(
    respondents: Any, groups: Names, interview: str, nonresponse: str, counts: Any, weight: str | None
) -> tuple[pd.DataFrame, dict[str, Any], list[Note]]:
    """The respondents followed by a row for each nonrespondent, the arguments that make that a `Sample`, and cautions.

    Columns that are constant within every group, and those of the `counts` table, carry over to the added rows. A
    nonrespondent's weight is the mean of its group's respondents. The groups are the strata and each row is a PSU:
    a group's sample size is fixed, and what varies is which of its units respond, each independently of the others.
    """
    data = Columns(respondents)
    if not data.frame.columns.is_unique:
        repeated = data.frame.columns[data.frame.columns.duplicated()]
        raise NrbiasError(f"The data has several columns called {listing(repeated)}. Rename all but one.")
    known = read_counts(data, groups, interview, nonresponse, counts, allow_empty=True)
    empty_groups = Columns(Columns(counts).frame.iloc[known.empty_groups]) if len(known.empty_groups) else None
    lost = np.zeros(0) if empty_groups is None else empty_groups.numbers(nonresponse, "count column")
    if (total := known.missing.sum() + lost.sum()) > _MOST_ADDED_ROWS:
        raise NrbiasError(
            f"The counts would add {total:,.0f} nonrespondents, over the limit of {_MOST_ADDED_ROWS:,}. "
            "Give counts of sampled units, not population totals."
        )
    cautions, size = list(known.warnings), len(data.frame)
    added = np.repeat(np.arange(len(known.first)), known.missing.astype(np.intp))
    group, responded = np.concatenate([known.group, added]), np.arange(size + len(added)) < size
    frame = data.frame.iloc[np.concatenate([known.rows, known.first[added]])].reset_index(drop=True)
    weight = weight and data.find(weight, "weight column")
    for name in frame.columns:
        codes = pd.factorize(data.frame[name])[0]
        if name == weight or (codes == codes[known.first][known.group]).all():
            continue
        column = frame[name].astype("boolean") if frame[name].dtype == bool else frame[name]
        frame[name] = column.where(responded)
    if known.table is not None:
        taken = {fold_name(name) for name in frame.columns}
        for name in (name for name in known.table.columns if fold_name(name) not in taken):
            frame[name] = known.table[name].iloc[group].reset_index(drop=True)
    if weight:
        weights = data.numbers(weight, "weight column")
        if bad := int((~(np.isfinite(weights) & (weights > 0))).sum()):
            raise NrbiasError(f"The weight {weight!r} is missing or not positive in {counted(bad, 'row')}. Correct it.")
        means = sum_by(known.group, weights, len(known.first)) / np.bincount(known.group)
        frame[weight] = np.concatenate([weights, means[added]])
        if not np.allclose(weights, means[known.group], rtol=1e-6, atol=0):
            template = (
                "The weight {weight!r} varies within groups, so nonrespondents get their group's mean. That is right "
                "only for a base weight that is unrelated to response within groups."
            )
            cautions.append(Note("mean_weight", template, weight=weight))
    titles = [data.describe(known.names, row) for row in known.first] if len(known.names) > 1 else []
    if empty_groups is not None:
        key_columns = [empty_groups.find(name) for name in known.names]
        rows = np.repeat(np.arange(len(lost)), lost.astype(np.intp))
        names = [empty_groups.describe(key_columns, row) for row in range(len(lost))]
        if weight and not closest_columns(weight, empty_groups.frame.columns):
            raise NrbiasError(
                f"Nobody responded in {counted(len(lost), 'group')} ({listing(names, 5, '; ')}), so no respondent "
                f"gives the weight {weight!r} there. Add that column to the counts table."
            )
        frame = _with_rows(frame, empty_groups.frame.iloc[rows])
        group, titles = np.concatenate([group, len(known.first) + rows]), titles + names
        cautions.append(
            Note(
                "groups_without_respondents",
                "Nobody responded in {groups} ({named}). The full sample has {cases} there, known only by the columns "
                "of the counts table.",
                groups=counted(len(lost), "group"),
                named=Levels([empty_groups.levels_at(key_columns, row) for row in range(len(lost))]),
                cases=Count(len(rows), "nonrespondent"),
            )
        )
    status = _unused("responded", frame)
    frame[status] = (np.arange(len(frame)) < size).astype(np.int8)
    strata = known.names[0]
    if len(known.names) > 1:
        strata = _unused("group", frame)
        frame[strata] = np.array(titles, dtype=object)[group]
    return frame, {"status": status, "strata": strata, "weight": weight}, cautions


def _with_rows(frame: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """The frame and then some rows of another table. A code that the frame has already keeps the frame's spelling."""
    data, size = Columns(frame), len(frame)
    frame = frame.astype({name: "boolean" for name in frame.columns if frame[name].dtype == bool})
    longer = frame.reindex(range(size + len(rows)))
    for name in frame.columns:
        for theirs in closest_columns(name, rows.columns)[:1]:
            column, new = frame[name], rows[theirs]
            if column.dtype.kind in "iuf":
                new = pd.to_numeric(new, errors="coerce")
            elif column.dtype.kind == "O":
                codes = data.codes(name)
                found = zip(data.match(name, new), new, strict=True)
                spelt = [
                    None if pd.isna(value) else codes.values[at] if at >= 0 else label(value) for at, value in found
                ]
                if isinstance(column.dtype, pd.CategoricalDtype):
                    column = column.cat.add_categories(pd.Index(spelt).dropna().difference(column.cat.categories))
                new = pd.Series(spelt, dtype=column.dtype)
            longer[name] = pd.concat([column, new], ignore_index=True)
    return longer


def _unused(name: str, frame: pd.DataFrame) -> str:
    while name in map(fold_name, frame.columns):
        name += "_"
    return name
