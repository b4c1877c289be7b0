"""The groups of cases behind a ratio or a contrast, for suppression. Their names are not columns of the data.

A contrast rests on its variable in each arm. A ratio rests on the cases that have both its columns, which are counted
as a number under its name. If one of those columns is reported too, the ratio also rests on that column among the same
cases, since the two figures could give away the few who lack the other column.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats
from nrbias.bias.statistics import named_estimates
from nrbias.record.overlaps import Classification
from nrbias.sample.codes import MISSING
from nrbias.sample.columns import Columns

_WHOLE = "all"


def _complete_cases(name: str, by: str) -> str:
    """Name the classification by `by` of the cases that have values in all of an estimate's columns."""
    return f"(has {name}, by {by})" if by else f"(has {name})"


def _reported_columns(test: Mapping[str, Any], columns: tuple[str, ...]) -> list[str]:
    return [name for name in columns if name in (*test["variables"], *test["outcomes"])]


def group_keys(keys: pd.DataFrame, test: Mapping[str, Any]) -> Iterator[pd.DataFrame]:
    """Yield a table's keys once for each group behind a ratio or contrast, leaving other rows unchanged."""
    named = named_estimates(test) if "variable" in keys else {}
    if not (named and keys["variable"].isin(list(named)).any()):
        yield keys
        return
    keys = keys.assign(
        **{name: keys[name].astype(object) if name in keys else "" for name in ("variable", "by", "domain")}
    )
    for at in range(3):
        replaced = keys.copy()
        for name, estimate in named.items():
            rows = (keys["variable"] == name).to_numpy()
            if estimate.arm:
                replaced.loc[rows, ["variable", "by", "domain"]] = (
                    *estimate.measured,
                    estimate.arm,
                    estimate.arms[at % 2],
                )
            elif at < len(reported := _reported_columns(test, estimate.measured)):
                replaced.loc[rows, "variable"] = reported[at]
                replaced.loc[rows, "by"] = [_complete_cases(name, by) for by in keys["by"][rows]]
                replaced.loc[rows, "domain"] = [domain or _WHOLE for domain in keys["domain"][rows]]
        yield replaced


def numbers_of(data: Columns, test: Mapping[str, Any]) -> dict[str, Floats]:
    """Return each ratio's numerator, with NaN for the cases that lack either of its two columns."""
    return {
        name: np.where(np.isnan(data.numbers(estimate.measured[-1])), np.nan, data.numbers(estimate.measured[0]))
        for name, estimate in named_estimates(test).items()
        if not estimate.arm
    }


def classes_of(data: Columns, test: Mapping[str, Any], wanted: set[str]) -> dict[str, Classification]:
    """Return the `wanted` classifications of each ratio's complete cases. The incomplete count as missing."""
    classes = {}
    for name, values in numbers_of(data, test).items():
        for by in (by for by in ("", *data.frame.columns) if _complete_cases(name, by) in wanted):
            codes, labels = (data.codes(by).codes, data.codes(by).labels) if by else (0, [_WHOLE])
            labels = [*(label for label in labels if label != MISSING), MISSING]
            codes = np.where(np.isnan(values), len(labels) - 1, codes)
            classes[_complete_cases(name, by)] = Classification(codes, labels)
    return classes
