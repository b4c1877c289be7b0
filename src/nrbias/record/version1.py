"""Format version 1 of results.json, brought up to version 2.

It stored tables by row, and neither the design nor the conclusion. Its notes are finished sentences. The counts at
each level of a category are taken from its tables. It has no counts for numbers, models or extreme factors, so a
report that suppresses small cells must withhold those.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.decision.against_full_sample import conclude
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.scorecard import is_scored_on
from nrbias.bias.decision.terms import RankedBy, Reason, Verdict
from nrbias.bias.decision.verdicts import first_reason
from nrbias.bias.study import UNADJUSTED
from nrbias.bias.tolerance import describe_tolerance
from nrbias.record.cases import SIDES

Rows = list[dict[str, Any]]


def upgrade(document: Mapping[str, Any]) -> dict[str, Any]:
    analysis, counts = document["analysis"], document["counts"]
    rows = {name: table["rows"] for name, table in document["tables"].items()}
    sample = analysis.get("sample", {})
    whole = {"weight_set": "", "n_respondents": counts["respondent"]}
    whole["n_nonrespondents"] = counts["nonrespondent"] + counts["unknown"]
    levels: dict[tuple[str, str, str], dict[str, Any]] = {}
    for row in _levels(rows):
        levels.setdefault((row["weight_set"], row["variable"], row["level"]), row)
    cases = {
        "sets": _by_column(["weight_set", *SIDES], [whole, *_sets(rows["bias_tests"], whole)]),
        "levels": _by_column(["weight_set", "variable", "level", *SIDES], list(levels.values())),
        "numbers": _by_column(["weight_set", "variable", "by", "domain", *SIDES], []),
    }
    tables = {
        name: _by_column(table["columns"], table["rows"]) | {"columns": table["columns"]}
        for name, table in document["tables"].items()
    }
    return {
        **document,
        "labels": {"variables": sample.get("labels", {}), "values": sample.get("value_labels", {})},
        "design": None,
        "arguments": {name: analysis.get(name, {}) for name in tables},
        "notes": [None] * len(document["warnings"]),
        "tables": tables,
        "cases": cases,
        "stages": {},
        "replicate_files": {},
        "text": {},
    }


def conclusion(document: Mapping[str, Any]) -> Conclusion:
    """Drawn from the stored tables. A set was fitted on the variables that its steps name."""
    test, tables, fitted_on = document["test"], document["tables"], {}
    for name, steps in document["weight_sets"].items():
        words = " ".join(steps)
        fitted_on[name] = [one for one in test["variables"] if re.search(rf"(?<!\w){re.escape(one)}(?!\w)", words)]
    card = tables["scorecard"]
    scored_on = card.loc[card["rank"].notna(), "scored_on"]
    ranked_on = tuple(name for name in test["variables"] if any(is_scored_on(name, cell) for cell in scored_on))
    return conclude(
        with_reasons(tables["bias_tests"]),
        Ranking(card, RankedBy.HELD_OUT, ranked_on),
        fitted_on | {UNADJUSTED: []},
        tolerance=describe_tolerance(test["tolerance"], test["tolerance_unit"]),
        alpha=test["alpha"],
        min_cases=test["min_cases"],
        joint_tests=tables.get("joint_tests"),
    )


def with_reasons(tests: pd.DataFrame) -> pd.DataFrame:
    """A table of bias tests, with the reasons that its figures show."""
    is_fixed = tests["verdict"] == Verdict.FIXED
    applies = {
        Reason.NO_RESPONDENTS: tests["bias"].isna(),
        Reason.NO_STANDARD_ERROR: tests["se"].isna(),
        Reason.NO_VARIANCE: (tests["se"] == 0) & ~is_fixed,
        Reason.FIXED: is_fixed,
    }
    return tests.assign(reason=first_reason(applies), known_respondents=np.nan, known_nonrespondents=np.nan)


def _by_column(columns: Any, rows: Rows) -> dict[str, Any]:
    values = {name: [row[name] for row in rows] for name in columns}
    return {"columns": dict.fromkeys(columns, "other"), "values": values}


def _sets(tests: Rows, whole: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The sets with fewer respondents. Their counts are those of the variable that most cases have."""
    sizes: dict[str, dict[str, dict[str, Any]]] = {}
    for row in tests:
        if not row["by"]:
            sizes.setdefault(row["weight_set"], {}).setdefault(row["variable"], {})[row["level"]] = row["n_respondents"]
    most = {name: max(sum(levels.values()) for levels in of_set.values()) for name, of_set in sizes.items()}
    for name, size in most.items():
        if late := most[UNADJUSTED] - size:
            yield {"weight_set": name, "n_respondents": size, "n_nonrespondents": whole["n_nonrespondents"] + late}


def _levels(tables: Mapping[str, Rows]) -> Iterator[dict[str, Any]]:
    """Counts by level, from the table that knows them best first."""
    for row in tables["bias_tests"]:
        if row["level"] and not row["by"]:
            yield row | {"weight_set": "" if row["weight_set"] == UNADJUSTED else row["weight_set"]}
    for row in tables["response_rates"]:
        if row["by"]:
            lost = row["n_nonrespondents"] + row["n_unknown"]
            yield row | {"weight_set": "", "variable": row["by"], "level": row["domain"], "n_nonrespondents": lost}
    for row in tables.get("respondents", []):
        if row["level"]:
            yield row | {"weight_set": ""}
    for row in tables.get("estimates", []):
        if row["level"] and not row["by"] and row["weight_set"] == UNADJUSTED:
            yield row | {"weight_set": "", "n_nonrespondents": 0}
