"""How the groups of cases in a report overlap, so that it can be suppressed at any `min_cell` without the data.

Two groups that merely cut across each other give nothing away, and their overlaps would be most of the record. So
variables are crossed only where a table crosses them, or where they are nested or nearly so.

- `classes`: each `level` of each `variable`. One with `members` is those classes together.
- `sides`: the response histories that make up the respondents, the nonrespondents and all who were lost, for each
  `stage` and each `weight_set` with its own respondents. Cases that are on the same sides throughout share a history.
- `overlaps`: the `n` cases with each `history` in each crossing of up to three classes (−1 for none). `table` 0 counts
  all cases. The others count the cases with a value of one numeric variable, and give `n_shared`, the number that have
  the same value if at least half do, and `all_zero`.
- `overlap_tables`: each number's table. Numbers whose tables are equal share one.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.record.nesting import nested_pairs
from nrbias.sample.codes import MISSING, compact

CLASSES, COUNTS = ["first", "second", "third"], 0
_PROBE = 100  # cases sampled from each cell, which is enough to find a value that most of them share
_ALWAYS_CROSSED = 1_000  # cells. Among the cases that have a number, any two domain variables may be nested

Crossing = frozenset[str]


@dataclass(frozen=True)
class Classification:
    """Each case's class, as a code into `labels`.

    An analysis that forms groups of its own names them in `unions`, each with the codes that make it up, and says which
    variables they were `made_from`.
    """

    codes: Ints
    labels: Sequence[str]
    unions: Mapping[str, Sequence[int]] = field(default_factory=dict)
    made_from: Sequence[str] = ()

    @classmethod
    def of_unions(
        cls, codes: Ints, unions: Mapping[str, Sequence[int]], made_from: Sequence[str] = ()
    ) -> "Classification":
        return cls(codes, [f"(part {at})" for at in range(codes.max() + 1)], unions, made_from)


def count_overlaps(
    categories: Mapping[str, Classification],
    numbers: Mapping[str, Floats],
    sides: Mapping[tuple[str, str, str], Bools],
    tabulated: Collection[tuple[str, str]],
) -> dict[str, pd.DataFrame]:
    """Return the four tables described above. `tabulated` lists each (variable, by) pair that a table crosses."""
    history, members = _histories(sides)
    counter = _CellCounter(categories, history, {at for histories in members.values() for at in histories})
    domains = {by for _, by in tabulated}
    levels = {  # the level for missing values is ignored in the search for nesting, unless it is a domain
        name: (category.codes, len(category.labels), category.labels[-1] == MISSING and name not in domains)
        for name, category in categories.items()
    }
    everyone, respondents = np.isin(history, counter.histories), sides["", "", "respondents"]
    nested = nested_pairs(levels, everyone, counter.draws) | nested_pairs(levels, respondents, counter.draws)
    tables = [counter.table(_crossings_to_count(categories, tabulated, nested), None)]
    table_of, seen = {}, dict[bytes, int]()
    for name, values in numbers.items():
        divided_by = [by for variable, by in tabulated if variable == name]
        pairs = [
            pair
            for pair in map(frozenset, combinations(divided_by, 2))
            if pair in nested or math.prod(len(categories[by].labels) for by in pair) <= _ALWAYS_CROSSED
        ]
        table = counter.table([*({by} for by in divided_by), *pairs], values)
        table_of[name] = seen.setdefault(table.tobytes(), len(tables))
        tables += [table] if table_of[name] == len(tables) else []
    overlaps = pd.DataFrame(np.vstack(tables), columns=[*CLASSES, "history", "n", "n_shared", "all_zero"])
    overlaps.insert(0, "table", np.repeat(range(len(tables)), list(map(len, tables))))
    return {
        "classes": pd.DataFrame(counter.classes, columns=["variable", "level", "members", "of_analysis"]),
        "sides": pd.DataFrame(
            [(*key, listed) for key, listed in members.items()], columns=["stage", "weight_set", "side", "histories"]
        ),
        "overlaps": overlaps,
        "overlap_tables": pd.DataFrame(list(table_of.items()), columns=["variable", "table"]),
    }


def _histories(sides: Mapping[tuple[str, str, str], Bools]) -> tuple[Ints, dict[tuple[str, str, str], list[int]]]:
    history, count = np.zeros(len(sides["", "", "respondents"]), dtype=np.intp), 1
    for rows in {rows.tobytes(): rows for rows in sides.values()}.values():
        history, present = compact(2 * history + rows, 2 * count)
        count = len(present)
    example = np.zeros(count, dtype=np.intp)
    example[history] = np.arange(len(history))
    return history, {key: np.flatnonzero(rows[example]).tolist() for key, rows in sides.items()}


def _crossings_to_count(
    categories: Mapping[str, Classification], tabulated: Iterable[tuple[str, str]], nested: set[Crossing]
) -> set[Crossing]:
    """Return each variable alone, the tabulated or nested pairs, and nested pairs crossed with shared partners."""
    made = {frozenset((name, source)) for name in categories for source in categories[name].made_from}
    pairs = {frozenset(pair) for pair in tabulated if pair[0] in categories} | made
    partners = {name: {other for pair in pairs if name in pair for other in pair} for name in categories}
    triples = {pair | {third} for pair in nested | made for third in set.intersection(*map(partners.__getitem__, pair))}
    return {frozenset([name]) for name in categories} | pairs | nested | triples


class _CellCounter:
    """Counts the cases of each history in the cells of any crossing."""

    def __init__(self, categories: Mapping[str, Classification], history: Ints, histories: Collection[int]) -> None:
        self._categories, self._history, self.histories = categories, history, sorted(histories)
        self.draws = np.random.default_rng(0).random(len(history))
        self.classes: list[tuple[str, str, list[int], bool]] = []
        self._first: dict[str, int] = {}
        for name, category in categories.items():
            first, unions = len(self.classes), category.unions
            self._first[name] = first
            self.classes += [(name, level, [], bool(unions)) for level in category.labels]
            self.classes += [(name, level, [first + at for at in codes], True) for level, codes in unions.items()]
        self._kept: dict[tuple[str, ...], _Cells] = {}  # cached, since numeric variables share crossings

    def table(self, crossings: Iterable[Collection[str]], values: Floats | None) -> Ints:
        """Return the rows of `overlaps` for some crossings, counting all cases or only those that have `values`."""
        blocks = []
        for names in sorted({(), *(tuple(sorted(crossed, key=self._first.__getitem__)) for crossed in crossings)}):
            cells = self._kept.get(names) or self._cells(names)
            if values is None:
                blocks.append(np.column_stack([cells.names, cells.n, np.zeros((len(cells.n), 2), dtype=int)]))
            else:
                self._kept[names] = cells
                blocks.append(np.column_stack([cells.names, *cells.of_number(values)]))
        lines = np.vstack(blocks)
        return lines[(lines[:, 4] > 0) & np.isin(lines[:, 3], self.histories)]

    def _cells(self, names: Sequence[str]) -> "_Cells":
        shape = [*(len(self._categories[name].labels) for name in names), int(self._history.max()) + 1]
        codes = np.ravel_multi_index([*(self._categories[name].codes for name in names), self._history], shape)
        codes, present = compact(codes, math.prod(shape))
        *levels, history = np.unravel_index(present, shape)
        classes = [self._first[name] + level for name, level in zip(names, levels, strict=True)]
        unused = [np.full(len(present), -1)] * (len(CLASSES) - len(names))
        return _Cells(np.column_stack([*classes, *unused, history]), codes, np.bincount(codes), self.draws)


@dataclass
class _Cells:
    names: Ints  # each cell's classes and history
    codes: Ints  # each case's cell
    n: Ints
    draws: Floats

    @cached_property
    def probe(self) -> Ints:
        """The rows to inspect: all the cases of a small cell, and a random sample of a large one."""
        return np.flatnonzero(self.draws < (_PROBE / np.maximum(self.n, 1))[self.codes])

    def of_number(self, values: Floats) -> tuple[Ints, Ints, Bools]:
        """Count each cell's cases with a value and those with its majority value, and flag cells of all zeros."""
        count, cells = len(self.n), self
        if (lacking := np.isnan(values)).any():
            rows = np.flatnonzero(~lacking)
            values, codes = values[rows], self.codes[rows]
            cells = _Cells(self.names, codes, np.bincount(codes, minlength=count), self.draws[: len(rows)])
        codes, probed = cells.codes[cells.probe], values[cells.probe]
        sizes = np.bincount(codes, minlength=count)
        # A value that most of a cell shares is its median.
        median = np.append(probed[np.lexsort((probed, codes))], np.nan)[np.cumsum(sizes) - sizes // 2 - 1]
        shared = np.bincount(codes[probed == median[codes]], minlength=count)
        if ((sizes < cells.n) & (4 * shared > sizes)).any():
            shared = np.bincount(cells.codes[values == median[cells.codes]], minlength=count)
        shared = np.where((shared > 1) & (2 * shared >= cells.n), shared, 0)
        return cells.n, shared, (shared == cells.n) & (median == 0)
