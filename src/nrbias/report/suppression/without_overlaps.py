"""Suppression for results stored without overlaps. Only one-way tables are printed, each whole or not at all."""

from collections.abc import Iterable

import pandas as pd

from nrbias.bias.joint import ALL
from nrbias.bias.statistics import names_with
from nrbias.record.cases import SIDES
from nrbias.record.record import Record
from nrbias.report.suppression.rests_on import Group
from nrbias.report.suppression.small_cells import is_few
from nrbias.sample.codes import MISSING


def printable(record: Record, groups: Iterable[Group], min_cell: int) -> set[Group]:
    """Return the `groups` whose variable was counted and has no small cell. The name '' is the whole sample.

    A stage, or a set with respondents of its own, also needs that no two counts of one level are only a few apart.
    """
    records = {"": record, **record.stages}
    own_sets = {(stage, name) for stage in records for name in records[stage].cases["sets"]["weight_set"]}
    counts = pd.concat(map(_counts, records.values()), ignore_index=True)
    is_small = is_few(min_cell, counts[SIDES]).any(axis=1)
    sizes = pd.concat([counts.assign(n=counts[SIDES[0]]), counts.assign(n=counts[SIDES].sum(axis=1))]).sort_values("n")
    gaps = sizes[sizes["is_size"]].groupby(["variable", "level"])["n"].diff()
    in_sample = set(counts.loc[is_small & counts["is_main"], "variable"])
    anywhere = {*counts.loc[is_small, "variable"], *counts.loc[gaps.index[is_few(min_cell, gaps)], "variable"]}
    counted = {"", ALL, *counts.loc[counts["is_counted"], "variable"]}

    def is_printable(group: Group) -> bool:
        is_main = not (group.stage or (group.weight_set and ("", group.weight_set) in own_sets))
        name = group.variable or group.by
        needed = {name} if is_main and group.cases == "respondents" else {name, ""}
        is_one_way = name in counted and not (group.variable and group.by)
        return is_one_way and needed.isdisjoint(in_sample if is_main else anywhere)

    return set(filter(is_printable, groups))


def _counts(record: Record) -> pd.DataFrame:
    """Stack the counts of cases: at each level, off a number's majority value, and behind each estimate."""
    frames = [record.cases[name].assign(is_size=name != "numbers") for name in ("sets", "levels", "numbers")]
    frames = [
        table.assign(is_counted=True, is_main=(table["weight_set"] == "") & (not record.stage)) for table in frames
    ]
    for table in (record.tables[name] for name in ("bias_tests", "estimates") if name in record.tables):
        sums = table[table["statistic"].isin(names_with("adds_up"))]
        frames.append(sums.assign(is_size=True, is_counted=False, is_main=False))
    blank = {"variable": "", "level": "", "by": "", "n_nonrespondents": 0}
    columns = [*blank, "n_respondents", "is_size", "is_counted", "is_main"]
    filled = [table.assign(**{name: blank[name] for name in blank if name not in table})[columns] for table in frames]
    counts = pd.concat([table for table in filled if len(table)])
    return counts[(counts["by"] == "") & (counts["level"] != MISSING)]
