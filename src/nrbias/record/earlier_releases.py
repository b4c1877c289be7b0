"""Fields that results.json has, and that earlier releases lacked or stored only as text."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

_MEANS_IN_WHOLE_SAMPLE = {"by": "", "domain": "", "statistic": "mean"}
_LATER_COLUMNS: dict[str, dict[str, Any]] = {
    "response_rates": {"substitutes": False},
    "benchmarks": {"fitted": False},
    "follow_up_differences": _MEANS_IN_WHOLE_SAMPLE,
    "follow_up_bias": _MEANS_IN_WHOLE_SAMPLE,
    "evidence": {"statistic": "mean"},
    "checks": {"stage": ""},
}


def with_later_columns(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that a table from an earlier release lacks, filled with the value that was implied then."""
    return table.assign(**{key: value for key, value in _LATER_COLUMNS.get(name, {}).items() if key not in table})


def with_later_arguments(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the stored `arguments`, adding `scored_on` and `has_kmr` where an earlier release left them out."""
    arguments, tables = stored["arguments"], stored["tables"]
    if "scorecard" not in tables or "scored_on" in arguments.get("scorecard", {}):
        return arguments
    has_kmr = any("method of Korinek" in step for steps in stored["weight_sets"].values() for step in steps)
    return arguments | {
        "scorecard": {"scored_on": scored_on(tables["scorecard"], tables["bias_tests"]["variable"].unique())},
        "bias_tests": arguments.get("bias_tests", {}) | {"has_kmr": has_kmr},
    }


def scored_on(scorecard: pd.DataFrame, variables: Iterable[str]) -> dict[str, list[str]]:
    """Return the variables that each weight set's `scored_on` cell lists. A name may itself contain a comma."""
    cells = zip(scorecard["weight_set"], scorecard["scored_on"], strict=True)
    return {weight_set: [name for name in variables if f", {name}, " in f", {cell}, "] for weight_set, cell in cells}
