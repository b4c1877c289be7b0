"""The demonstration's input files, and the true values to compare its estimates with."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.bias.result_base import WeightingResult
from nrbias.demo.assessment import demo_assessment
from nrbias.demo.survey import demo_survey
from nrbias.errors import NrbiasError
from nrbias.io.output import staged


def write_inputs(folder: Path, stages: bool = False) -> Path:
    """Write the data and the analysis file, unless that would replace files that differ from them."""
    if stages:
        assessment = demo_assessment()
        tables, source = {"schools.csv": assessment.schools, "students.csv": assessment.students}, "stages.toml"
    else:
        tables, source = {"survey.csv": demo_survey(), "benchmarks.csv": _benchmarks()}, "analysis.toml"
    contents = {name: table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()}
    contents["analysis.toml"] = files("nrbias.demo").joinpath(source).read_text(encoding="utf-8")
    for name, content in contents.items():
        if (folder / name).exists() and (folder / name).read_bytes() != content.encode():
            raise NrbiasError(
                f"{folder / name} is not the demo's own, and will not be overwritten. Choose another folder with "
                f"--out, or run it as it is: nrbias run {folder / 'analysis.toml'}"
            )
    with staged(folder) as scratch:
        for name, content in contents.items():
            (scratch / name).write_bytes(content.encode())
    return folder / "analysis.toml"


def _benchmarks() -> pd.DataFrame:
    """Figures from another synthetic survey of the same population, with full response."""
    other = demo_survey(seed=2017, complete=True)
    rows = []
    for variable, level in (("income", ""), ("insured", "No"), ("insured", "Yes")):
        values = other[variable] == level if level else other[variable]
        se = values.groupby(other["stratum"]).std().mean() / len(other) ** 0.5
        rows.append((variable, level, round(values.mean(), 4), round(se, 4)))
    return pd.DataFrame(rows, columns=["variable", "level", "estimate", "se"])


def truth(result: WeightingResult) -> list[str]:
    """Return lines that compare mean income under each weight set with what full response would have given."""
    everyone = demo_survey(complete=True)
    true = np.average(everyone["income"], weights=everyone["weight"])
    rows = [
        [row.weight_set, f"{row.estimate:,.0f}", f"{row.se:,.0f}", f"{row.estimate / true - 1:+.1%}"]
        for row in result.estimates("income").itertuples()
    ]
    return [
        f"The survey is synthetic, so the truth is known: with full response, mean income is {true:,.0f}.",
        *text.columns(["", "mean income", "se", "error"], rows),
    ]


def truth_in_stages(result: WeightingResult) -> list[str]:
    """Return lines that compare the mean score under each weight set with that of full response."""
    true = demo_assessment().true_score
    rows = [
        [row.weight_set, f"{row.estimate:.1f}", f"{row.se:.1f}", f"{row.estimate - true:+.1f}"]
        for row in result.estimates("score").itertuples()
    ]
    return [
        f"The assessment is synthetic, so the truth is known: with full response, the mean score is {true:.1f}.",
        *text.columns(["", "mean score", "se", "error"], rows),
        *text.wrap(
            "The overall rows can test only what is known of schools, so they cannot see that schools_only leaves the "
            "absence of weaker students in the score. The student stage's test of the prior score does."
        ),
    ]
