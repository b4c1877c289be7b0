"""Finding each case's row in another file. A join adds columns, and never adds or drops a case."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Ints
from nrbias.errors import NrbiasError, counted, listing
from nrbias.notes import Count, Note, Private, Variables
from nrbias.sample.columns import Columns
from nrbias.sample.keys import match_keys


@dataclass(frozen=True)
class Link:
    """Each case's row in the other file, or −1."""

    rows: Ints
    notes: list[Note]


def link(cases: Columns, other: Columns, keys: Mapping[str, str], file: str) -> Link:
    """Match on {column of the cases: column of the other file}. A key may be a number in one and text in the other.

    Several cases may share a row. Rows that share a key must agree in all of `other`'s columns.
    """
    size, matches = len(cases.frame), match_keys(cases, other, keys, "key", one_spelling=True)
    case_key, row_key = matches.of_cases, matches.of_rows
    has_case = np.isin(row_key, case_key)
    used = np.flatnonzero(has_case)
    if not len(used):
        ours = _examples(cases, list(keys), range(size))
        raise NrbiasError(
            f"No row of {file} matches a case. The cases have keys such as {ours}, "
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
    return Link(rows, notes)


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
