"""Format version 1 of results.json, brought up to version 2.

It stored tables by row, and neither the design nor the conclusion. Its notes are finished sentences. The counts at
each level of a category are taken from its tables. It has no counts for numbers, models or extreme factors, so a
report that suppresses small cells must withhold those.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.decision.against_full_sample import conclude
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import RankedBy, Reason, Verdict
from nrbias.bias.decision.verdicts import first_reason
from nrbias.bias.study import UNADJUSTED
from nrbias.bias.tolerance import describe_tolerance
from nrbias.record.cases import SIDES
from nrbias.record.earlier_releases import scored_on
from nrbias.record.frames import to_frame

_LEVEL = ["weight_set", "variable", "level"]


def upgrade(document: Mapping[str, Any]) -> dict[str, Any]:
    """Convert a document of version 1 to the keys of version 2, with its tables as frames."""
    analysis, tables = document["analysis"], {}
    for name, table in document["tables"].items():
        values = {column: [row[column] for row in table["rows"]] for column in table["columns"]}
        tables[name] = to_frame({"columns": table["columns"], "values": values})
    sample = analysis.get("sample", {})
    cases = {
        "sets": _sets(tables["bias_tests"], document["counts"]),
        "levels": _levels(tables),
        "numbers": pd.DataFrame(columns=["weight_set", "variable", "by", "domain", *SIDES]),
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
        "conclusion": _conclusion(document, tables).to_data(),
    }


def _conclusion(document: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Conclusion:
    """Draw the conclusion from the stored tables. A set counts as fitted on the variables that its steps name."""
    test, fitted_on = document["test"], {}
    variables = test["variables"]
    for name, steps in document["weight_sets"].items():
        text = " ".join(steps)
        fitted_on[name] = [column for column in variables if re.search(rf"(?<!\w){re.escape(column)}(?!\w)", text)]
    scorecard = tables["scorecard"]
    of_ranked = set().union(*scored_on(scorecard[scorecard["rank"].notna()], variables).values())
    ranked_on = tuple(name for name in variables if name in of_ranked)
    return conclude(
        with_reasons(tables["bias_tests"]),
        Ranking(scorecard, RankedBy.HELD_OUT, ranked_on),
        fitted_on | {UNADJUSTED: []},
        tolerance=describe_tolerance(test["tolerance"], test["tolerance_unit"]),
        alpha=test["alpha"],
        min_cases=test["min_cases"],
        joint_tests=tables.get("joint_tests"),
    )


def with_reasons(tests: pd.DataFrame) -> pd.DataFrame:
    """Add the column `reason` to a table of bias tests, inferring it from each row's bias, SE and verdict."""
    is_fixed = tests["verdict"] == Verdict.FIXED
    applies = {
        Reason.NO_RESPONDENTS: tests["bias"].isna(),
        Reason.NO_STANDARD_ERROR: tests["se"].isna(),
        Reason.NO_VARIANCE: (tests["se"] == 0) & ~is_fixed,
        Reason.FIXED: is_fixed,
    }
    return tests.assign(reason=first_reason(applies), known_respondents=np.nan, known_nonrespondents=np.nan)


def _sets(tests: pd.DataFrame, counts: Mapping[str, int]) -> pd.DataFrame:
    """Count the cases of the sample and of each set with fewer respondents, by the most complete variable."""
    levels = tests[tests["by"] == ""].drop_duplicates(_LEVEL, keep="last")
    of_variables = levels.groupby(["weight_set", "variable"], sort=False)["n_respondents"].sum()
    sizes = of_variables.groupby("weight_set", sort=False).max()
    lost, late = counts["nonrespondent"] + counts["unknown"], sizes[UNADJUSTED] - sizes
    rows = [(name, sizes[name], lost + late[name]) for name in sizes.index if late[name]]
    return pd.DataFrame([("", counts["respondent"], lost), *rows], columns=["weight_set", *SIDES])


def _levels(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Count the cases at each level of each category, from the first stored table that has that level."""
    rates = tables["response_rates"].rename(columns={"by": "variable", "domain": "level"})
    sources = [tables["bias_tests"]]
    sources.append(rates.assign(weight_set="", by="", n_nonrespondents=rates["n_nonrespondents"] + rates["n_unknown"]))
    if "respondents" in tables:
        sources.append(tables["respondents"].assign(weight_set="", by=""))
    if (estimates := tables.get("estimates")) is not None:
        sources.append(estimates[estimates["weight_set"] == UNADJUSTED].assign(n_nonrespondents=0))
    levels = pd.concat([rows.loc[(rows["by"] == "") & (rows["level"] != ""), [*_LEVEL, *SIDES]] for rows in sources])
    return levels.replace({"weight_set": {UNADJUSTED: ""}}).drop_duplicates(_LEVEL, ignore_index=True)
