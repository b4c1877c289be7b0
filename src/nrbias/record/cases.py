"""Counts of the cases behind each variable of one record, summed from the tables of `record.overlaps`.

Each table has `weight_set`, which is empty for the sample's own respondents. A weight set is listed only if its
respondents differ from the sample's, as they do after a cut-off.

- `sets`: all respondents and nonrespondents.
- `levels`: those at each `level` of each categorical `variable`.
- `numbers`: for each numeric `variable`, overall and in each `by` and `domain`, how many differ from a value that all
  the rest share. Zero means that no value dominates.
- `domain_weights`: the denominators of each set's means in each domain, so that domains can be pooled. `variable` is
  empty for those that no case lacks. It lists every set.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats
from nrbias.record.overlaps import COUNTS
from nrbias.sample.sample import Sample

SIDES = ["n_respondents", "n_nonrespondents"]
_KEYS = {"sets": [], "levels": ["variable", "level"], "numbers": ["variable", "by", "domain"]}


def margins(overlaps: Mapping[str, pd.DataFrame], stage: str, variables: Collection[str]) -> dict[str, pd.DataFrame]:
    """Return the tables `sets`, `levels` and `numbers` for the given variables at one stage of response."""
    names = [*overlaps["classes"][["variable", "level"]].to_numpy().tolist(), ("", "")]  # the last is class −1
    numbers = overlaps["overlap_tables"].groupby("table")["variable"].agg(list).to_dict()
    lines, sides = overlaps["overlaps"].query("second < 0"), overlaps["sides"]
    rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _KEYS}
    for weight_set, of_set in sides[(sides["stage"] == stage) & (sides["side"] != "lost")].groupby("weight_set"):
        in_side = np.column_stack([lines["history"].isin(histories) for histories in of_set["histories"]])
        counts = pd.DataFrame(np.hstack([in_side * lines[[name]].to_numpy() for name in ("n", "n_shared")]))
        counts = counts.groupby([lines["table"].to_numpy(), lines["first"].to_numpy()]).sum()
        cases, shared = np.hsplit(counts.to_numpy(), 2)
        unusual = np.where(2 * shared >= cases, cases - shared, 0)
        for (table, at), sizes, n_unusual in zip(counts.index, cases.tolist(), unusual.tolist(), strict=True):
            if table == COUNTS and at < 0:
                rows["sets"].append((weight_set, *sizes))
            elif table == COUNTS and names[at][0] in variables and any(sizes):
                rows["levels"].append((weight_set, *names[at], *sizes))
            elif table != COUNTS and (at < 0 or (any(n_unusual) and names[at][0] in variables)):
                sharing_table = [name for name in numbers[table] if name in variables]
                rows["numbers"] += [(weight_set, name, *names[at], *n_unusual) for name in sharing_table]
    return {name: pd.DataFrame(rows[name], columns=["weight_set", *keys, *SIDES]) for name, keys in _KEYS.items()}


def domain_weights(
    sample: Sample, weights: Mapping[str, tuple[Floats, Floats]], numbers: Iterable[str], domains: Sequence[str]
) -> pd.DataFrame:
    """Sum the weights in each domain. `weights` has each set's adjusted weights and its full-sample weights."""
    has_value: dict[str, Any] = {"": 1.0}
    for name in numbers:
        present = ~np.isnan(sample.data.numbers(name))
        if not present[sample.eligible].all():
            has_value[name] = present
    blocks = []
    for by, (weight_set, pair), (variable, present) in product(domains, weights.items(), has_value.items()):
        codes = sample.data.codes(by)
        adjusted, full_sample = (np.bincount(codes.codes, side * present, codes.count) for side in pair)
        names = {"weight_set": weight_set, "variable": variable, "by": by, "domain": list(codes.labels)}
        blocks.append(pd.DataFrame(names | {"weight_adjusted": adjusted, "weight_sample": full_sample}))
    return pd.concat(blocks, ignore_index=True)
