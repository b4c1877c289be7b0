"""One printable row in the place of several withheld ones. Subtraction would give its figures anyway."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.report.suppression.small_cells import is_small


def foldable(min_cell: int, hidden: Bools, is_part: Bools, group: Ints, yes: Floats, no: Floats) -> Bools:
    """The withheld parts of each whole, where they are not small together and are not all of it."""
    members = hidden & is_part & (yes + no > 0)
    rows, all_yes, all_no = (np.bincount(group, members * values) for values in (1, yes, no))
    some_shown = np.bincount(group, is_part & ~hidden) > 0
    return members & ((rows > 1) & some_shown & ~is_small(min_cell, all_yes, all_no))[group]


def fold(
    parts: pd.DataFrame, emptied: pd.DataFrame, key: str, sums: Iterable[str], means: Mapping[str, str]
) -> pd.DataFrame:
    """A row for each `group` of `parts`, with the index and the public columns of its member of the largest `size`."""
    parts = parts.sort_values("size", ascending=False, kind="stable")
    grouped = parts.groupby("group", sort=False)
    folded = emptied.loc[parts.drop_duplicates("group").index].assign(hidden=False)
    folded["folded"] = grouped[key].agg(tuple).to_numpy()
    folded[key] = [" or ".join(sorted(names)) for names in folded["folded"]]
    for name in set(sums) & set(parts):
        folded[name] = grouped[name].sum(min_count=1).to_numpy()
    for name, weight in means.items():
        if name in parts and weight in parts:
            totals = (parts[name] * parts[weight]).groupby(parts["group"], sort=False).sum(min_count=1)
            folded[name] = (totals / grouped[weight].sum()).to_numpy()
    return folded
