"""The one way from a record's tables to a report. What comes through has no small cell's figures left in it.

A table passes only if a `Basis` says which cases its rows rest on. In a withheld row every column is emptied but for
those that name the row, so a column that is added to a table later is safe without further ado.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats
from nrbias.bias.statistics import names_with
from nrbias.bias.study import UNADJUSTED
from nrbias.record.record import Record
from nrbias.report.suppression.folding import fold, foldable
from nrbias.report.suppression.quantiles import adds_up, coarsened
from nrbias.report.suppression.small_cells import SmallCells, among, with_complements
from nrbias.report.suppression.stage_cover import Cover, stage_covers
from nrbias.sample.codes import MISSING
from nrbias.tables import with_plain_text

ROW_KEYS = ("variable", "level", "by", "domain")
_COMMON_KEYS = ("stage", "weight_set", "statistic", "variance")


@dataclass(frozen=True)
class Basis:
    """Which cases a table's figures rest on.

    Whatever is said here, a row is withheld if its `variable`, `level`, `by` or `domain` is.

    Attributes
    ----------
    respondents, others
        The column that counts each row's respondents, and those that add up to its nonrespondents.
    whole_sample
        Whether each row also rests on all of its weight set's respondents and nonrespondents.
    follows
        Tables whose withheld rows are withheld here too, under the same `weight_set` or `baseline`.
    rule
        Gives further rows to withhold.
    keys
        The further columns that name a row.
    public
        Columns that say nothing of the cases, and so stay in a withheld row.
    sums, means
        Columns that add up over levels, and {column: its denominator} for those that average over domains. With them,
        withheld levels or domains are replaced by one row for them all.
    every_stage
        Whether the rows of all stages come through. Otherwise each stage's come through its own door.
    gives_rate
        Whether the rows give a stage's response rate, and so are withheld where that would give a small stage's.
    revise
        Takes out of the printable rows what rests on fewer cases than the row does.
    """

    respondents: str = ""
    others: tuple[str, ...] = ()
    whole_sample: bool = False
    follows: tuple[str, ...] = ()
    rule: Callable[[pd.DataFrame, Door], Bools] | None = None
    keys: tuple[str, ...] = ()
    public: tuple[str, ...] = ()
    sums: tuple[str, ...] = ()
    means: Mapping[str, str] = field(default_factory=dict)
    every_stage: bool = False
    gives_rate: bool = False
    revise: Callable[[pd.DataFrame, Door], pd.DataFrame] | None = None

    def __post_init__(self) -> None:
        if not (self.respondents or self.whole_sample or self.follows or self.rule):
            raise TypeError("A Basis must say which cases the rows rest on.")


class Door:
    """`open` gives a table with two more columns: `hidden`, and `folded`, the levels that a row stands for."""

    def __init__(self, record: Record, bases: Mapping[str, Basis], min_cell: int, covers: Sequence[Door] = ()) -> None:
        self._record, self._bases, self.min_cell = record, bases, min_cell
        self.cells = SmallCells(record.cases, min_cell)
        self._covers, self.stages = covers, _stage_doors(record, bases, min_cell)
        self.earlier: list[Door] = []  # of a stage, those before it
        needed = stage_covers(record, [stage.cells for stage in self.stages.values()], min_cell)
        self.cover = needed.get("", Cover())
        for at, (name, stage) in enumerate(self.stages.items()):
            stage.earlier, stage.cover = list(self.stages.values())[:at], needed.get(name, Cover())
        self._judged: dict[str, tuple[pd.DataFrame, Bools]] = {}
        self._opened: dict[str, pd.DataFrame] = {}
        self._withheld: dict[str, pd.DataFrame] = {}

    def has(self, name: str) -> bool:
        return len(self._record.tables.get(name, self._record.cases.get(name, ()))) > 0

    def open(self, name: str) -> pd.DataFrame:
        if name not in self._opened:
            (frame, hidden), basis = self._judge(name), self._bases[name]
            passed = _emptied(frame, hidden, basis)
            if (basis.sums or basis.means) and hidden.any():
                passed = self._folded(frame, passed, basis)
            if self.min_cell:
                passed = coarsened(passed, self.min_cell, self._record.test.get("relative_to", "sample"))
            self._opened[name] = basis.revise(passed, self) if basis.revise and self.min_cell else passed
        return self._opened[name]

    def public(self, name: str) -> pd.DataFrame:
        """The columns that say nothing of the cases, for every row."""
        frame, basis = self._judge(name)[0], self._bases[name]
        return frame[_public(frame, basis)]

    def withheld(self, name: str) -> pd.DataFrame:
        """The names of a table's withheld rows, those that were folded included."""
        if name not in self._withheld:
            frame, hidden = self._judge(name)
            self._withheld[name] = frame[_keys(frame, self._bases[name])][hidden]
        return self._withheld[name]

    @cached_property
    def few_missing(self) -> frozenset[str]:
        """The variables whose missing values are a withheld level, or are few on one side, here or at any stage."""
        if not self.min_cell:
            return frozenset()
        names = {name for name in self.cells.variables if self.cells.hides_level(name, MISSING)}
        tests, counts = self._record.tables.get("bias_tests", pd.DataFrame()), self._record.counts
        if "known_respondents" in tests:
            own = tests[(tests["by"] == "") & (tests["weight_set"] == UNADJUSTED)]
            if "stage" in own:
                own = own[own["stage"].fillna("").isin(["", self._record.stage])]
            sides = [counts["respondent"], counts["nonrespondent"] + counts["unknown"]]
            missing = (1 - own[["known_respondents", "known_nonrespondents"]].to_numpy(dtype=float)) * sides
            names.update(own.loc[self.cells.is_few(missing.round()).any(axis=1), "variable"])
        return frozenset(names).union(*(stage.few_missing for stage in self.stages.values()))

    def _judge(self, name: str) -> tuple[pd.DataFrame, Bools]:
        if name not in self._bases:
            raise LookupError(f"The table {name!r} does not say which cases it rests on, so it cannot be printed.")
        if name not in self._judged:
            record = self._record
            frame = with_plain_text(record.tables[name] if name in record.tables else record.cases[name])
            if "stage" in frame and not self._bases[name].every_stage:
                frame = frame[frame["stage"].isin(["", record.stage])]
            if {"variable", "by"} <= set(frame):
                frame = frame[frame["variable"] != frame["by"]]  # within its own classes, a category is constant
            frame = frame.reset_index(drop=True)
            hidden = self._hidden(frame, name) if self.min_cell else np.zeros(len(frame), dtype=bool)
            self._judged[name] = frame, hidden
        return self._judged[name]

    def _hidden(self, frame: pd.DataFrame, table: str) -> Bools:
        basis, hidden = self._bases[table], self.cells.hides(frame)
        keys = [key for key in ROW_KEYS if key in frame]
        for other in self._covers:
            if keys and basis.respondents and other.has(table):
                hidden |= among([frame[key] for key in keys], other.withheld(table)[keys])
        if basis.gives_rate and self.cover.rates:
            return np.ones(len(frame), dtype=bool)
        if basis.whole_sample:
            hidden |= self.cells.whole_sample()
            if "weight_set" in frame:
                hidden |= frame["weight_set"].isin(self.cells.small_sets).to_numpy()
        for name in filter(self.has, basis.follows):
            hidden |= self._following(frame, self.withheld(name))
        if basis.rule:
            hidden |= basis.rule(frame, self)
        if not basis.respondents:
            return hidden
        if not {basis.respondents, *basis.others} <= set(frame):
            return np.ones(len(frame), dtype=bool)
        yes, no = _sides(frame, basis)
        hidden |= self.cells.is_small(yes, no) | self._few_apart(frame, basis, yes)
        return self._with_complements(frame, basis, hidden, np.nan_to_num(yes), np.nan_to_num(no))

    def _following(self, frame: pd.DataFrame, withheld: pd.DataFrame) -> Bools:
        blank, hidden = pd.Series("", frame.index, dtype=object), np.zeros(len(frame), dtype=bool)
        listed = withheld.reindex(columns=["weight_set", *ROW_KEYS], fill_value="")
        for owner in {"weight_set", "baseline"} & set(frame):
            hidden |= among([frame[owner], *(frame.get(key, blank) for key in ROW_KEYS)], listed)
        return hidden

    def _few_apart(self, frame: pd.DataFrame, basis: Basis, yes: Floats) -> Bools:
        """A number's means over two sets of respondents that differ by a few cases give the values of those few."""
        if len(self._record.cases["sets"]) < 2 or not {"weight_set", "level"} <= set(frame):
            return np.zeros(len(frame), dtype=bool)
        line, (column, sets) = _groups(frame, basis, "weight_set"), pd.factorize(frame["weight_set"])
        counts = np.full((line.max(initial=0) + 1, len(sets)), np.nan)
        counts[line, column] = yes
        close = np.zeros(counts.shape, dtype=bool)
        for earlier, later in combinations(range(len(sets)), 2):
            close[:, later] |= self.cells.is_few(np.abs(counts[:, earlier] - counts[:, later]))
        return close[line, column] & (frame["level"] == "").to_numpy()

    def _with_complements(self, frame: pd.DataFrame, basis: Basis, hidden: Bools, yes: Floats, no: Floats) -> Bools:
        """Levels add up to the variable and domains to the sample, and hiding for one can expose a row to the other."""
        if not hidden.any():
            return hidden
        ways = [
            (_groups(frame, basis, key), (frame[key] != "").to_numpy() & adds_up(frame))
            for key in ("level", "domain")
            if key in frame
        ]
        before = 0
        while hidden.sum() > before:
            before = hidden.sum()
            for group, is_part in ways:
                hidden = with_complements(self.min_cell, hidden, group, yes * is_part, no * is_part)
        return hidden

    def _folded(self, frame: pd.DataFrame, passed: pd.DataFrame, basis: Basis) -> pd.DataFrame:
        """Fold a variable's withheld levels in the whole sample, and the withheld domains of a rate or a number."""
        if not {basis.respondents, *basis.others} <= set(frame):
            return passed
        blank, counts = pd.Series("", frame.index, dtype=object), (basis.respondents, *basis.others)
        has_level, has_domain = (
            (frame.get(key, blank) != "").to_numpy() & adds_up(frame) for key in ("level", "domain")
        )
        is_plain = ~frame.get("variable", blank).isin(self.cells.rare_somewhere).to_numpy()
        ways = {"level": has_level & ~has_domain, "domain": has_domain & ~has_level & is_plain}
        (yes, no), hidden, kept, rows = _sides(frame, basis), passed["hidden"].to_numpy(), passed, []
        for key, is_part in ways.items():
            if not (hidden & is_part).any():
                continue
            group = _groups(frame, basis, key)
            members = foldable(self.min_cell, hidden, is_part, group, yes, no)
            parts = frame[members].assign(group=group[members], size=(yes + no)[members])
            if len(parts) and key == "level":
                rows.append(fold(parts, passed, key, (*counts, *basis.sums), {}))
            elif len(parts) and basis.means:
                rows += self._fold_domains(parts, passed, basis)
            else:
                continue
            kept = kept.drop(parts.index)
        return pd.concat([kept, *rows]).sort_index()

    def _fold_domains(self, parts: pd.DataFrame, passed: pd.DataFrame, basis: Basis) -> list[pd.DataFrame]:
        """Totals add up. Means are pooled by their denominators, which the record holds where the table does not."""
        counts, weights = (basis.respondents, *basis.others), self._record.cases.get("domain_weights")
        if weights is not None and "variable" in parts:
            keys = ["weight_set", "variable", "by", "domain"]
            wanted = parts[keys].assign(
                variable=parts["variable"].where(parts["variable"].isin(weights["variable"]), "")
            )
            parts = parts.join(wanted.merge(weights, how="left", on=keys).drop(columns=keys).set_axis(parts.index))
        is_total = parts.get("statistic", pd.Series("", parts.index)).isin(names_with("is_total"))
        totals = fold(parts[is_total], passed, "domain", (*counts, *basis.sums), {})
        means = fold(parts[~is_total], passed, "domain", counts, basis.means)
        if "bias" in means:
            means["bias"] = means["estimate_adjusted"] - means["estimate_sample"]
        return [rows for rows in (totals, means) if len(rows)]


def _stage_doors(record: Record, bases: Mapping[str, Basis], min_cell: int) -> dict[str, Door]:
    """One stage's respondents are the next one's sample, so the two stages around a small cell would give it away.

    Each stage therefore also withholds the rows that the next one does, and the second those that the first does.
    """
    alone, doors = [Door(stage, bases, min_cell) for stage in record.stages.values()], {}
    for at, (name, stage) in enumerate(record.stages.items()):
        covers = [alone[0], *alone[2:3]] if at == 1 else alone[at + 1 : at + 2]
        doors[name] = Door(stage, bases, min_cell, covers)
    return doors


def _keys(frame: pd.DataFrame, basis: Basis) -> list[str]:
    return [name for name in dict.fromkeys((*_COMMON_KEYS, *ROW_KEYS, *basis.keys)) if name in frame]


def _public(frame: pd.DataFrame, basis: Basis) -> list[str]:
    return [*_keys(frame, basis), *(name for name in basis.public if name in frame)]


def _groups(frame: pd.DataFrame, basis: Basis, varying: str) -> np.ndarray:
    """A number for each set of rows that differ only in one key."""
    groups = np.zeros(len(frame), dtype=np.intp)
    for name in _keys(frame, basis):
        if name != varying:
            codes, values = pd.factorize(frame[name].to_numpy(), use_na_sentinel=False)
            groups = pd.factorize(groups * len(values) + codes)[0]
    return groups


def _sides(frame: pd.DataFrame, basis: Basis) -> tuple[Floats, Floats]:
    others = frame[list(basis.others)].to_numpy(dtype=float).sum(axis=1)
    return frame[basis.respondents].to_numpy(dtype=float), others


def _emptied(frame: pd.DataFrame, hidden: Bools, basis: Basis) -> pd.DataFrame:
    """Figures become floats and all else objects, so that each has a way to be empty."""
    kept = _public(frame, basis)
    figures = [name for name, dtype in frame.dtypes.items() if dtype.kind in "iuf" and name not in kept]
    words = [name for name in frame if name not in kept and name not in figures]
    numbers, texts = frame[figures].to_numpy(dtype=float, copy=True), frame[words].to_numpy(dtype=object, copy=True)
    numbers[hidden], texts[hidden] = np.nan, ""
    marks = pd.DataFrame({"hidden": hidden, "folded": pd.Series([()] * len(frame), dtype=object)})
    parts = pd.DataFrame(numbers, columns=figures), pd.DataFrame(texts, columns=words, dtype=object)
    return pd.concat([frame[kept], *parts, marks], axis=1)
