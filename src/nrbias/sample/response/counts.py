"""Respondents with their groups' counts of interviews and nonresponses, checked, and expanded to a full sample."""

from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints, sum_by
from nrbias.errors import NrbiasError, choose, counted, listing
from nrbias.notes import Count, Levels, Note
from nrbias.sample.codes import label
from nrbias.sample.columns import Columns, Names, as_list, closest_columns, fold_name
from nrbias.sample.keys import key_pairs, locate, match_keys, take_rows

Dropped = Literal["excluded", "nonrespondents", "proportional"]
_EFFECTS = {
    "excluded": "They are taken off their groups' interviews, and the nonresponses stay as given",
    "nonrespondents": "The counts stay as given, so these rows count as nonrespondents",
    "proportional": "Both counts shrink so that response rates stay as given",
}
_MOST_ADDED_ROWS = 50_000_000


class GroupCounts:
    """The `rows` in use, each row's `group`, and each group's number of sampled units that are `missing` a row.

    `first` has one row of each group. `dropped` says what the rows outside `keep` do to their groups' counts.
    """

    def __init__(
        self,
        data: Columns,
        groups: Names,
        interview: str,
        nonresponse: str,
        counts: Any = None,
        keep: Bools | None = None,
        dropped: Dropped = "excluded",
        allow_empty: bool = False,
    ) -> None:
        choose("dropped", dropped, get_args(Dropped))
        self._data, self.names = data, [data.find(name, "group column") for name in as_list(groups)]
        if not self.names:
            raise NrbiasError("`groups` must name the column or columns, such as state, that the counts belong to.")
        if not len(data.frame):
            raise NrbiasError("The data has no rows.")
        if fold_name(interview) == fold_name(nonresponse):
            raise NrbiasError(f"interview and nonresponse are both {interview!r}. Name one column for each count.")
        self.warnings, self.notes = list[Note](), list[Note]()
        keep = np.ones(len(data.frame), dtype=bool) if keep is None else keep
        self._find_groups(keep)

        self.table = data if counts is None else Columns(counts)
        self.table_rows, self.empty_groups = self.first, np.zeros(0, dtype=np.intp)  # positions in the table
        if counts is not None:
            self._match_table(interview, nonresponse, allow_empty)
        source = self.rows if counts is None else self.table_rows[self.group]
        interviews, nonresponses = self._count(interview, source), self._count(nonresponse, source)
        self.missing: Floats = nonresponses + self._without_rows(interview, interviews)
        if not (kept := keep[self.rows]).all():
            self._drop(kept, dropped)

    def _find_groups(self, keep: Bools) -> None:
        """Number the groups in which some row is kept."""
        keys = [self._data.key(name, "group column") for name in self.names]
        has_group = np.all([key.codes < len(key.values) for key in keys], axis=0)
        if lacking := int((keep & ~has_group).sum()):
            raise NrbiasError(
                f"The group ({listing(self.names)}) is missing in {counted(lacking, 'row')}. Fill it in, or drop "
                "those rows."
            )
        rows = np.flatnonzero(has_group)
        group, first = self._data.classes(self.names, rows, "group column")
        used = np.bincount(group, keep[rows]) > 0
        self.rows: Ints = rows[used[group]]
        self.group: Ints = (np.cumsum(used) - 1)[group[used[group]]]
        self.first: Ints = first[used]
        if outside := len(keep) - len(self.rows):
            text = "The filter drops {rows} that make up {groups}{others}. Their counts go with them."
            whole, others = counted(int((~used).sum()), "whole group"), "" if has_group.all() else " or have no group"
            self.notes.append(Note("groups_dropped", text, rows=Count(outside, "row"), groups=whole, others=others))

    def _match_table(self, interview: str, nonresponse: str, allow_empty: bool) -> None:
        """Find each group's row in a table of counts, and its rows for groups that have only nonresponses."""
        table = self.table
        columns = [table.find(name, "group column of the counts table") for name in self.names]
        keys = match_keys(self._data, table, key_pairs(self.names), "group column", one_spelling=False)
        is_new = ~np.isin(keys.of_rows, keys.of_cases)
        interviews = np.nan_to_num(table.numbers(interview, "count column"))
        nonresponses = np.nan_to_num(table.numbers(nonresponse, "count column"))
        is_named_once = table.frame[columns].notna().all(axis=1) & ~table.frame.duplicated(columns, keep=False)
        is_count = (nonresponses > 0) & (nonresponses == np.round(nonresponses))
        is_empty = is_new & (interviews == 0) & is_count & is_named_once.to_numpy() & allow_empty
        if len(unmatched := np.flatnonzero(is_new & (interviews + nonresponses != 0) & ~is_empty)):
            fix = (
                "Check the spelling of its code. If nobody responded there, give it one row, with 0 interviews."
                if allow_empty
                else "No weight can stand for such a group. Check the spelling of its code, merge it with a neighbour, "
                "or take it out of the table."
            )
            raise NrbiasError(
                f"The counts table has {counted(len(unmatched), 'group')} with no respondents in the data "
                f"({table.classes_at(columns, unmatched)}). {fix}"
            )
        self.empty_groups = np.flatnonzero(is_empty)
        self.table_rows, times = locate(keys.of_cases[self.first], keys.of_rows)
        if (times > 1).any():
            repeated = self._name(times > 1)
            raise NrbiasError(f"The counts table has several rows for {repeated}. Keep one for each group.")
        if (times == 0).any():
            raise NrbiasError(f"The counts table has no row for {self._name(times == 0)}. Add their counts.")

    def _count(self, name: str, source: Ints) -> Floats:
        """Read a count column and return each group's value. `source` is the table's row for each row in use."""
        values = self.table.numbers(name, "count column")[source]
        by_group = np.empty(len(self.first))
        by_group[self.group] = values
        varies = values != by_group[self.group]
        for problem, bad, fix in (
            ("is missing or infinite", ~np.isfinite(values), "Give every group its count, 0 if there are none."),
            ("is negative", values < 0, "Correct it, or declare the code as missing and fill it in."),
            ("is not a whole number", values != np.round(values), "Give unweighted counts, not rates or weights."),
            ("varies", varies, "Give each group one value; to pool years, add the year to `groups`."),
        ):
            if bad.any():
                where = self._name(np.bincount(self.group, bad) > 0)
                raise NrbiasError(f"The count {name!r} {problem} within {where}. {fix}")
        return by_group

    def _without_rows(self, interview: str, interviews: Floats) -> Floats:
        """The number of each group's interviews that have no row in the data."""
        absent = interviews - np.bincount(self.group)
        if (absent < 0).any():
            raise NrbiasError(
                f"There are more rows than interviews ({interview!r}) in {self._name(absent < 0)}: "
                f"{int(-absent[absent < 0].sum()):,} too many. Keep one row for each responding unit, such as each "
                "household and not each person, and if years are pooled add the year to `groups`."
            )
        if len(short := self.first[absent > 0]):
            note = Note(
                "interviews_without_rows",
                "The data has no row for {absent} in {groups} ({named}). They count as nonrespondents; to leave them "
                "out instead, lower {interview!r}.",
                absent=Count(int(absent.sum()), "interview"),
                groups=counted(len(short), "group"),
                named=self._data.classes_at(self.names, short),
                interview=interview,
            )
            self.warnings.append(note)
        return absent

    def _drop(self, kept: Bools, dropped: Dropped) -> None:
        """Leave out some rows of groups that remain, and adjust those groups' counts as `dropped` says."""
        filtered = np.bincount(self.group, ~kept)
        if dropped == "nonrespondents":
            self.missing += filtered
        elif dropped == "proportional":
            self.missing *= 1 - filtered / np.bincount(self.group)
        self.rows, self.group = self.rows[kept], self.group[kept]
        text = "The filter drops {rows} from {groups}. {effect} (dropped={dropped!r})."
        rows, groups = Count(int(filtered.sum()), "row"), counted(int((filtered > 0).sum()), "group")
        self.warnings.append(
            Note("rows_dropped", text, rows=rows, groups=groups, effect=_EFFECTS[dropped], dropped=dropped)
        )

    def _name(self, which: Bools) -> str:
        """Count and list some groups for a message, as in '2 groups (state=4; state=9)'."""
        return f"{counted(int(which.sum()), 'group')} ({self._data.classes_at(self.names, self.first[which])})"


def expand_counts(
    respondents: Any, groups: Names, interview: str, nonresponse: str, counts: Any, weight: str | None
) -> tuple[pd.DataFrame, dict[str, Any], list[Note]]:
    """Add a row for each nonrespondent. Returns the frame, the arguments that make it a `Sample`, and warnings.

    Columns that are constant within every group, and those of the `counts` table, carry over to the added rows. A
    nonrespondent's weight is the mean of its group's respondents. The groups are the strata and each row is a PSU:
    a group's sample size is fixed, and what varies is which of its units respond, each independently of the others.
    """
    data = Columns(respondents)
    if not data.frame.columns.is_unique:
        repeated = data.frame.columns[data.frame.columns.duplicated()]
        raise NrbiasError(f"The data has several columns called {listing(repeated)}. Rename all but one.")
    grouped = GroupCounts(data, groups, interview, nonresponse, counts, allow_empty=True)
    empty = Columns(grouped.table.frame.iloc[grouped.empty_groups])
    empty_counts = empty.numbers(nonresponse, "count column")
    if (total := grouped.missing.sum() + empty_counts.sum()) > _MOST_ADDED_ROWS:
        raise NrbiasError(
            f"The counts would add {total:,.0f} nonrespondents, over the limit of {_MOST_ADDED_ROWS:,}. "
            "Give counts of sampled units, not population totals."
        )
    cautions, size = grouped.warnings, len(data.frame)
    group = np.append(grouped.group, np.repeat(np.arange(len(grouped.first)), grouped.missing.astype(np.intp)))
    frame = data.frame.iloc[np.append(grouped.rows, grouped.first[group[size:]])].reset_index(drop=True)
    for name, column in data.frame.items():
        codes = pd.factorize(column)[0]
        if (codes != codes[grouped.first][grouped.group]).any():
            frame[name] = take_rows(column, np.append(grouped.rows, np.full(len(group) - size, -1)))
    taken = set(map(fold_name, frame.columns))
    for name, column in grouped.table.frame.items():
        if fold_name(name) not in taken:
            frame[name] = take_rows(column, grouped.table_rows[group])
    if weight:
        weight = data.find(weight, "weight column")
        weights = data.numbers(weight, "weight column")
        if bad := int((~(np.isfinite(weights) & (weights > 0))).sum()):
            raise NrbiasError(f"The weight {weight!r} is missing or not positive in {counted(bad, 'row')}. Correct it.")
        means = sum_by(grouped.group, weights, len(grouped.first)) / np.bincount(grouped.group)
        frame[weight] = np.append(weights, means[group[size:]])
        if not np.allclose(weights, means[grouped.group], rtol=1e-6, atol=0):
            text = (
                "The weight {weight!r} varies within groups, so nonrespondents get their group's mean. That is right "
                "only for a base weight that is unrelated to response within groups."
            )
            cautions.append(Note("mean_weight", text, weight=weight))
    titles = [data.describe(grouped.names, row) for row in grouped.first] if len(grouped.names) > 1 else []
    if len(empty_counts):
        rows = np.repeat(np.arange(len(empty_counts)), empty_counts.astype(np.intp))
        groups = counted(len(empty_counts), "group")
        named = empty.classes_at(list(map(empty.find, grouped.names)), range(len(empty_counts)))
        if weight and not closest_columns(weight, empty.frame.columns):
            raise NrbiasError(
                f"Nobody responded in {groups} ({named}), so no respondent gives the weight {weight!r} there. Add "
                "that column to the counts table."
            )
        frame, group = _with_rows(frame, empty.frame.iloc[rows]), np.append(group, len(grouped.first) + rows)
        titles += [str(Levels([levels])) for levels in named.classes]
        text = (
            "Nobody responded in {groups} ({named}). The full sample has {cases} there, known only by the columns of "
            "the counts table."
        )
        cases = Count(len(rows), "nonrespondent")
        cautions.append(Note("groups_without_respondents", text, groups=groups, named=named, cases=cases))
    status, strata = _unused_name("responded", frame), grouped.names[0]
    frame[status] = (np.arange(len(frame)) < size).astype(np.int8)
    if len(grouped.names) > 1:
        strata = _unused_name("group", frame)
        frame[strata] = np.array(titles, dtype=object)[group]
    return frame, {"status": status, "strata": strata, "weight": weight}, cautions


def _with_rows(frame: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Append rows of another table to a frame. A code that the frame already has keeps the frame's spelling."""
    data, size = Columns(frame), len(frame)
    frame = frame.astype({name: "boolean" for name in frame.columns if frame[name].dtype == bool})
    longer = frame.reindex(range(size + len(rows)))
    for name in frame.columns:
        for source in closest_columns(name, rows.columns)[:1]:
            column, new = frame[name], rows[source]
            if column.dtype.kind in "iuf":
                new = pd.to_numeric(new, errors="coerce")
            elif column.dtype.kind == "O":
                codes = data.codes(name)
                pairs = zip(data.match(name, new), new, strict=True)
                spelt = [
                    None if pd.isna(value) else codes.values[at] if at >= 0 else label(value) for at, value in pairs
                ]
                if isinstance(column.dtype, pd.CategoricalDtype):
                    column = column.cat.add_categories(pd.Index(spelt).dropna().difference(column.cat.categories))
                new = pd.Series(spelt, dtype=column.dtype)
            longer[name] = pd.concat([column, new], ignore_index=True)
    return longer


def _unused_name(name: str, frame: pd.DataFrame) -> str:
    while name in map(fold_name, frame.columns):
        name += "_"
    return name
