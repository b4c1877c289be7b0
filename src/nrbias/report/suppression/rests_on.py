"""How a section declares the groups of cases behind one of its tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from itertools import repeat
from typing import TYPE_CHECKING, Literal, NamedTuple

import pandas as pd

from nrbias.arrays import Bools
from nrbias.record.named_estimates import group_keys
from nrbias.record.record import Record

if TYPE_CHECKING:
    from nrbias.report.suppression.tables import SuppressedTables

ROW_KEYS = ("variable", "level", "by", "domain")
Cases = Literal["sample", "respondents", "rates"]


class Group(NamedTuple):
    """The cases behind a row. An empty field means no restriction: all stages, all levels or all domains."""

    cases: Cases
    stage: str
    weight_set: str = ""
    variable: str = ""
    level: str = ""
    by: str = ""
    domain: str = ""


@dataclass(frozen=True)
class RestsOn:
    """The cases that a table's rows rest on. `RestsOn()` serves any table whose columns have the usual names.

    A row rests on the cases of its `variable`, `level`, `by` and `domain`, under its `weight_set` and any `baseline`.
    It is also withheld if its own `n_respondents`, or `n_nonrespondents` and `n_unknown`, make a small cell. A
    ratio's or a contrast's row rests on the groups that `record.named_estimates` gives.

    Attributes
    ----------
    cases
        'sample' for respondents and nonrespondents, 'respondents' for those alone, and 'rates' for respondents and
        all who were lost at any stage.
    groups
        For rows that the usual columns do not describe. It gives one or more frames with those columns and a line for
        each row, which rests on them all. A `by` may be a `Classification` that the section's `compute` returns.
    margins
        Columns that count cases of the table's own, such as a follow-up's. The rule is applied to them too.
    rule, revise
        Functions for figures that are not sums. `rule` marks more rows to withhold, and `revise` edits the result.
    keys, public
        Further columns that identify a row, and columns that disclose nothing. A withheld row keeps only these.
    sums, means
        Columns that add up over levels, and {column: its denominator} for those that average over domains. With them,
        withheld levels or domains are pooled in one row.
    every_stage
        Whether the table is printed with the rows of all stages together.
    """

    cases: Cases = "sample"
    _: KW_ONLY
    groups: Callable[[pd.DataFrame, Record], list[pd.DataFrame]] | None = None
    margins: tuple[str, ...] = ()
    rule: Callable[[pd.DataFrame, SuppressedTables], Bools] | None = None
    revise: Callable[[pd.DataFrame, SuppressedTables], pd.DataFrame] | None = None
    keys: tuple[str, ...] = ()
    public: tuple[str, ...] = ()
    sums: tuple[str, ...] = ()
    means: Mapping[str, str] = field(default_factory=dict)
    every_stage: bool = False

    def rows_of(self, record: Record, name: str) -> pd.DataFrame:
        """Return a table's rows for the record's own stage, without those of a variable by its own levels."""
        frame = pd.DataFrame(record.tables[name] if name in record.tables else record.cases[name], copy=False)
        if "stage" in frame and not self.every_stage:
            frame = frame[frame["stage"].isin(["", record.stage])]
        if {"variable", "by"} <= set(frame):
            frame = frame[frame["variable"] != frame["by"]]  # within its own classes, a category is constant
        return frame.reset_index(drop=True)

    def groups_of(self, frame: pd.DataFrame, record: Record) -> Iterator[list[Group]]:
        """Yield lists of the `Group` behind each row. A row that rests on several groups has one in each list."""
        declared = self.groups(frame, record) if self.groups else [frame]
        for keys in (variant for rows in declared for variant in group_keys(rows, record.test)):
            stages = keys["stage"].tolist() if self.every_stage and "stage" in keys else repeat(record.stage)
            for weights in ("weight_set", "baseline") if "baseline" in keys else ("weight_set",):
                columns = [keys[key].tolist() if key in keys else [""] * len(keys) for key in (weights, *ROW_KEYS)]
                yield list(map(Group, repeat(self.cases), stages, *columns))

    def naming(self, frame: pd.DataFrame) -> list[str]:
        """Return the names of the columns that identify a row."""
        names = dict.fromkeys(("stage", "weight_set", "statistic", "variance", *ROW_KEYS, *self.keys))
        return [name for name in names if name in frame]

    def lines(self, frame: pd.DataFrame, varying: str) -> pd.Series:
        """Number the rows so that those which differ only in the column `varying` get the same number."""
        others = [name for name in self.naming(frame) if name != varying]
        return frame.assign(line=0).groupby(["line", *others], sort=False, dropna=False).ngroup()


def declared_groups(record: Record, declared: Mapping[str, RestsOn]) -> Iterator[Group]:
    """Yield the groups behind every row of a record's own tables, leaving out the tables of its stages."""
    for name, rests_on in declared.items():
        if name in record.tables or name in record.cases:
            for groups in rests_on.groups_of(rests_on.rows_of(record, name), record):
                yield from groups
