"""Fields that results.json has, and that earlier releases stored only as text."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd


def with_later_arguments(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The stored `arguments`, with the variables of each set's scorecard and whether any set has a KMR step."""
    arguments, tables = stored["arguments"], stored["tables"]
    if "scorecard" not in tables or "scored_on" in arguments.get("scorecard", {}):
        return arguments
    has_kmr = any("method of Korinek" in step for steps in stored["weight_sets"].values() for step in steps)
    return arguments | {
        "scorecard": {"scored_on": scored_on(tables["scorecard"], tables["bias_tests"]["variable"].unique())},
        "bias_tests": arguments.get("bias_tests", {}) | {"has_kmr": has_kmr},
    }


def scored_on(scorecard: pd.DataFrame, variables: Iterable[str]) -> dict[str, list[str]]:
    """For each set, those of the variables that its cell `scored_on` lists. A name may itself hold a comma."""
    cells = zip(scorecard["weight_set"], scorecard["scored_on"], strict=True)
    return {weight_set: [name for name in variables if f", {name}, " in f", {cell}, "] for weight_set, cell in cells}
