"""Pooling suppressed rows into one printable row, which a reader could get anyway from the total less the rest."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from nrbias.bias.statistics import names_with
from nrbias.report.suppression.quantiles import adds_up
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.small_cells import is_small, row_counts

_COUNTS = ("n_respondents", "n_nonrespondents", "n_unknown")


def folded(
    frame: pd.DataFrame, emptied: pd.DataFrame, rests_on: RestsOn, weights: pd.DataFrame | None, min_cell: int
) -> pd.DataFrame:
    """Pool a variable's withheld levels in the whole sample, and the withheld domains of a rate or a number.

    They are not pooled if the pool is still small, or if no row is printed. `weights` is the record's `domain_weights`.
    """
    blank = pd.Series("", frame.index, dtype=object)
    has_level, has_domain = ((frame.get(key, blank) != "").to_numpy() & adds_up(frame) for key in ("level", "domain"))
    ways = {"level": has_level & ~has_domain, "domain": has_domain & ~has_level & bool(rests_on.means)}
    respondents, others = row_counts(frame)
    hidden = emptied["hidden"].to_numpy()
    kept, rows = emptied, []
    for key, is_part in ways.items():
        if not (members := hidden & is_part & (respondents + others > 0)).any():
            continue
        line = rests_on.lines(frame, key).to_numpy()
        count, n_respondents, n_others = (np.bincount(line, members * values) for values in (1, respondents, others))
        some_shown = np.bincount(line, is_part & ~hidden) > 0
        members &= ((count > 1) & some_shown & ~is_small(min_cell, n_respondents, n_others))[line]
        parts = frame[members].assign(line=line[members], size=(respondents + others)[members])
        is_sum = parts.get("statistic", blank[members]).isin(names_with("is_total")) | (key == "level")
        if is_sum.any():
            rows.append(_pooled(parts[is_sum], emptied, key, (*_COUNTS, *rests_on.sums), {}))
        if not is_sum.all():
            rows.append(_pooled(_with_denominators(parts[~is_sum], weights), emptied, key, _COUNTS, rests_on.means))
        kept = kept.drop(parts.index)
    return pd.concat([kept, *rows]).sort_index()


def _with_denominators(parts: pd.DataFrame, weights: pd.DataFrame | None) -> pd.DataFrame:
    if weights is None or "variable" not in parts:
        return parts
    keys = ["weight_set", "variable", "by", "domain"]
    wanted = parts[keys].assign(variable=parts["variable"].where(parts["variable"].isin(weights["variable"]), ""))
    return parts.join(wanted.merge(weights, how="left", on=keys).drop(columns=keys).set_axis(parts.index))


def _pooled(
    parts: pd.DataFrame, emptied: pd.DataFrame, key: str, sums: Iterable[str], means: Mapping[str, str]
) -> pd.DataFrame:
    """Pool each `line` of `parts` into one row, which takes the index and public columns of its largest member."""
    parts = parts.sort_values("size", ascending=False, kind="stable")
    grouped = parts.groupby("line", sort=False)
    pooled = emptied.loc[parts.drop_duplicates("line").index].assign(hidden=False)
    pooled["folded"] = grouped[key].agg(tuple).to_numpy()
    pooled[key] = [" or ".join(sorted(names)) for names in pooled["folded"]]
    for name in set(sums) & set(parts):
        pooled[name] = grouped[name].sum(min_count=1).to_numpy()
    for name, weight in means.items():
        if name in parts and weight in parts:
            totals = (parts[name] * parts[weight]).groupby(parts["line"], sort=False).sum(min_count=1)
            pooled[name] = (totals / grouped[weight].sum()).to_numpy()
    if means and {"bias", "estimate_adjusted"} <= set(pooled):
        pooled["bias"] = pooled["estimate_adjusted"] - pooled["estimate_sample"]
    return pooled
