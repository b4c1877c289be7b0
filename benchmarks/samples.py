"""The benchmarks' synthetic samples, and the analysis file of a whole run."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

import nrbias as nb

ROWS = {"small": 20_000, "medium": 100_000, "large": 1_000_000, "acs": 6_000_000, "elements": 100_000}
LEVELS = {"agegroup": 6, "region": 4, "tenure": 2, "education": 5}
MARGINS = list(LEVELS)
CELLS = MARGINS[:2]
VARIABLES = [f"y{number}" for number in range(20)]
FORMULA = "x1 + x2 + agegroup + tenure"
SETS = {
    "cells": f'[{{ step = "poststratify", by = {json.dumps(CELLS)} }}]',
    "final": f'[{{ step = "propensity", formula = "{FORMULA}" }}, {{ step = "rake", by = {json.dumps(MARGINS)} }}, '
    '{ step = "trim", upper = 3, unit = "median" }]',
}


def make(name, measurements=20):
    """About 60% respond. There are 100 strata of two PSUs, or 836 of four for `acs`, or no design for `elements`."""
    rng, size = np.random.default_rng(1), ROWS[name]
    strata, psus = (836, 4) if name == "acs" else (100, 2)
    frame = pd.DataFrame({"stratum": rng.integers(0, strata, size), "weight": 50 + 100 * rng.random(size)})
    frame["psu"] = frame["stratum"] * psus + rng.integers(0, psus, size)
    if name == "elements":
        frame = frame.assign(stratum=0, weight=100.0, psu=frame.index)
    frame["x1"], frame["x2"] = rng.standard_normal((2, size))
    frame["x1"] += 0.3 * np.sin(frame["stratum"])
    for column, count in LEVELS.items():
        frame[column] = pd.Categorical.from_codes(rng.integers(0, count, size), [chr(97 + at) for at in range(count)])
    score = frame["x2"] / 5 - frame["x1"] / 2.5 + frame["agegroup"].cat.codes / 7 - frame["tenure"].cat.codes / 3
    frame["responded"] = (score + 0.45 + rng.logistic(size=size) > 0).astype(int)
    slopes = np.linspace(0, 1, measurements)
    values = {f"y{at}": rng.normal(10 + slope * frame["x1"]) for at, slope in enumerate(slopes)}
    return pd.concat([frame, pd.DataFrame(values)], axis=1)


def save(frame, path):
    """A CSV file without quotes, written by Arrow since pandas is slow at it."""
    with Path(path).open("wb") as file:
        file.write(",".join(frame.columns).encode() + b"\n")
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        pyarrow.csv.write_csv(pyarrow.Table.from_pandas(frame, preserve_index=False), file, options)


def analysis(variables=None, outcomes=VARIABLES[15:], sets=SETS, by=()):
    """For a sample saved as sample.csv. By default it tests 21 variables and estimates 5 outcomes."""
    variables = variables or ["x1", "x2", *MARGINS, *VARIABLES[:15]]
    lines = ["[sample]", 'data = "sample.csv"', 'status = "responded"']
    lines += [f'{key} = "{column}"' for key, column in (("weight", "weight"), ("strata", "stratum"), ("psu", "psu"))]
    lines += ["[test]", f"variables = {json.dumps(variables)}", f"outcomes = {json.dumps(list(outcomes))}"]
    lines += [f"by = {json.dumps(list(by))}", "[weights]", *(f"{name} = {steps}" for name, steps in sets.items())]
    return "\n".join(lines) + "\n"


def in_stages(frame):
    """The same final respondents, with the others lost evenly over three stages."""
    lost_at = np.where(frame["responded"] == 1, 3, np.random.default_rng(2).integers(0, 3, len(frame)))
    frame = frame.assign(**{f"stage{at}": lost_at > at for at in range(3)})
    stages = [nb.Stage(f"stage{at}", status=f"stage{at}") for at in range(3)]
    return frame, stages
