"""Finding each case's row in another file. A join adds columns, and never adds or drops a case."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from nrbias.analysis.inputs import JoinSection
from nrbias.analysis.source import FileColumn, SourceFile, for_column
from nrbias.arrays import Ints
from nrbias.errors import NrbiasError, counted, listing
from nrbias.io.reader import DataFile
from nrbias.notes import Count, Note, Private, Variables
from nrbias.sample.columns import Columns, find_column, fold_name
from nrbias.sample.keys import match_keys, take_rows


class JoinedFile(SourceFile):
    """A file joined to the cases. Once `join` has matched them, its columns come in the order of the cases."""

    source: JoinSection
    rows: Ints | None = None

    @cached_property
    def names(self) -> dict[str, str]:
        """Map its columns' names after `rename` and `prefix` to their stored names, without the shared keys."""
        stored, join = self.inputs.column_names(self.source), self.source
        role = f"`rename` column of {self.title}"
        renamed = {find_column(old, stored, role): new for old, new in join.rename.items()}
        try:
            keys = {find_column(theirs, stored, f"key of {self.title}"): ours for ours, theirs in join.keys.items()}
        except NrbiasError as error:
            raise NrbiasError(
                f'{error} If the files name it differently, write on = {{ "the cases\' column" = "this file\'s" }}.'
            ) from None
        shared = [name for name, ours in keys.items() if fold_name(name) == fold_name(ours)]
        return {renamed.get(name, join.prefix + name): name for name in stored if name not in shared}

    def ask(self, name: str) -> None:
        self.asked[name] = self.names[find_column(name, self.names)]

    def take_option(self, option: str, name: str, value: object) -> None:
        """Apply a column's `missing`, `numeric` or `date_format`, set for the cases' file, to this file."""
        stored, current = self.names[find_column(name, self.names)], getattr(self.source, option)
        if option == "numeric":
            self.source.numeric = [*current, stored]
        elif current and not isinstance(current, dict):
            raise NrbiasError(f"{name!r} is a column of {self.title}. Give its `{option}` in that file's join.")
        else:
            setattr(self.source, option, {stored: value} | (current or {}))

    @cached_property
    def data(self) -> DataFile:
        stored = {name: name for name in self.asked.values()}
        return self._read([for_column(key, stored, key) for key in self.source.keys.values()])

    def join(self, cases: Columns) -> list[Note]:
        other = Columns(self.data.frame)
        keys = {name: other.find(column) for name, column in self.source.keys.items()}
        self.rows, notes = link(cases, other, keys, self.title)
        return notes

    def joined_rows(self) -> Ints:
        if self.rows is None:
            raise NrbiasError(
                f"A key comes from {self.title}, which is not joined yet. A join's key must be in the cases' own file "
                "or in one that is joined before it."
            )
        return self.rows

    def column(self, name: str) -> FileColumn:
        column = super().column(name)
        return replace(column, values=take_rows(column.values, self.joined_rows()))


def link(cases: Columns, other: Columns, keys: Mapping[str, str], file: str) -> tuple[Ints, list[Note]]:
    """Return each case's row in the other file, or −1, and notes. `keys` maps the cases' columns to the file's.

    Several cases may share a row. Rows that share a key must agree in all of `other`'s columns.
    """
    size, matches = len(cases.frame), match_keys(cases, other, keys, "key", one_spelling=True)
    case_key, row_key = matches.of_cases, matches.of_rows
    has_case = np.isin(row_key, case_key)
    used = np.flatnonzero(has_case)
    if not len(used):
        case_keys = _examples(cases, list(keys), range(size))
        raise NrbiasError(
            f"No row of {file} matches a case. The cases have keys such as {case_keys}, "
            f"and the file has {_examples(other, list(keys.values()), range(len(other.frame)))}. Check `on`."
        )
    first = np.full(max(case_key.max(), row_key.max()) + 1, -1)
    first[row_key[used[::-1]]] = used[::-1]
    repeats = used[first[row_key[used]] != used]
    _check_repeats(other, list(keys.values()), repeats, first[row_key[repeats]], file)
    rows = first[case_key]

    on, matched = Variables(list(keys)), int((rows >= 0).sum())
    if matched == size:
        notes = [Note("joined", "{cases} had a row here by {on}, and none lacked one.", cases=Count(size), on=on)]
    else:
        template = "{found} had a row here by {on}, and {absent} had none."
        notes = [Note("joined", template, found=Count(matched), absent=Count(size - matched), on=on)]
    if keyless := int(cases.frame[list(keys)].isna().any(axis=1).sum()):
        notes.append(Note("no_key", "{on} is missing for {cases}, which match nothing.", on=on, cases=Count(keyless)))
    if len(stray := np.flatnonzero(~has_case)):
        examples = Private(f" ({_examples(other, list(keys.values()), stray)})")
        template = "{rows} matched no case and went unused{examples}."
        notes.append(Note("unmatched_rows", template, rows=Count(len(stray), "row"), examples=examples))
    if len(repeats):
        template = "{rows} repeated an earlier row's key and values, and counted once."
        notes.append(Note("repeated_rows", template, rows=Count(len(repeats), "row")))
    if sharing := int((np.bincount(case_key)[case_key[rows >= 0]] > 1).sum()):
        template = "{cases} share their key with another case, and so get the same row."
        notes.append(Note("shared_keys", template, cases=Count(sharing)))
    if respelt := int((matches.respelt & has_case).sum()):
        template = "the key of {rows} matched in another spelling, such as other letter case or leading zeros."
        notes.append(Note("respelt_keys", template, rows=Count(respelt, "row")))
    return rows, notes


def _check_repeats(other: Columns, keys: list[str], repeats: Ints, originals: Ints, file: str) -> None:
    for name in other.frame.columns.difference(keys, sort=False) if len(repeats) else ():
        codes = other.codes(name).codes
        if (differ := codes[repeats] != codes[originals]).any():
            rows = np.unique(originals[differ])
            raise NrbiasError(
                f"{file} has several rows for {counted(len(rows), 'key')} ({_examples(other, keys, rows)}), with "
                f"different values of {name!r}. A join never multiplies cases: add the column that tells them apart "
                "to `on`, or keep one row for each key. If the rows are units within a case, such as a school's "
                "students, make the file the `data` of a stage."
            )


def _examples(table: Columns, names: list[str], rows: Ints | range) -> str:
    shown = listing((table.describe(names, row) for row in rows[:3]), 3, "; ")
    return f"{shown} and {len(rows) - 3:,} more" if len(rows) > 3 else shown
