"""The files that an analysis takes outside figures from: a step's `totals`, and the `data` of [benchmarks]."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from nrbias.analysis.files import Inputs
from nrbias.analysis.inputs import DataSource, ReferenceSection
from nrbias.analysis.steps import build_step
from nrbias.analysis.survey import read_reference
from nrbias.diagnostics.benchmarks.figures import standard_error_column
from nrbias.errors import NrbiasError, prefixed
from nrbias.sample.columns import Columns, as_list, closest_columns, fold_name
from nrbias.settings import validate
from nrbias.weighting.engine.step import Step
from nrbias.weighting.totals.reference import Reference, is_reference

SURVEY_KEYS = ReferenceSection.model_fields.keys() - DataSource.model_fields.keys()


def weight_sets(inputs: Inputs, section: dict[str, Any]) -> dict[str, list[Step]]:
    """Build the steps under [weights], reading any files that their `totals` name."""
    sets = {}
    for name, tables in section.items():
        with prefixed(f"Weight set {name!r}: "):
            listed = tables if isinstance(tables, list) else [tables]
            sets[name] = [_with_totals(inputs, build_step(table)) for table in listed]
    return sets


def _with_totals(inputs: Inputs, step: Any) -> Step:
    totals = getattr(step, "totals", None)
    if totals == "benchmarks" and "benchmarks" in inputs.raw:
        totals = file_keys(inputs.raw["benchmarks"])
    elif isinstance(totals, str):
        totals = {"data": totals}
    if not (isinstance(totals, dict) and isinstance(totals.get("data"), str)):
        return step
    codes = as_list(step.variables) if hasattr(step, "by") else []
    return replace(step, totals=read_outside(inputs, totals, "totals", step.variables, codes))


def file_keys(benchmarks: dict[str, Any]) -> dict[str, Any]:
    """Those keys of [benchmarks] that describe its file."""
    return {key: value for key, value in benchmarks.items() if key in ReferenceSection.model_fields}


def is_survey(keys: dict[str, Any]) -> bool:
    """Whether a file's keys describe a weighted reference survey, and not a table of figures or counts."""
    return bool(keys.get("reference") or keys.keys() & SURVEY_KEYS - {"reference", "exact"})


def read_outside(
    inputs: Inputs,
    keys: dict[str, Any],
    place: str,
    variables: Sequence[str],
    codes: Sequence[str] = (),
    needed: bool = True,
) -> Any:
    """Read a list of figures, a population table or a reference survey. Unless `needed`, variables may be absent."""
    source = validate(ReferenceSection, keys, place)
    if is_survey(keys):
        survey = read_reference(inputs, source, variables, all_needed=needed)
        return Reference.of_survey(survey, exact=True) if source.exact else survey
    data = inputs.read(source, None, codes=["variable", "level", *codes])
    if is_reference(data.frame):
        return Columns(data.frame, value_labels=data.value_labels) if data.value_labels else data.frame
    return _with_percent_signs_checked(inputs, source, data.frame) if place == "benchmarks" else data.frame


def _with_percent_signs_checked(inputs: Inputs, source: DataSource, figures: pd.DataFrame) -> pd.DataFrame:
    """Refuse benchmarks with percent signs on only the estimate or only its SE, as the other's scale is unknown."""
    estimates = [
        column for name in ("estimate", "share", "proportion", "percent") for column in closest_columns(name, figures)
    ]
    if not estimates:
        return figures
    errors = standard_error_column(figures.columns)
    as_text = inputs.read(source, None, codes=list(figures.columns)).frame
    is_signed = {name: as_text[name].astype(str).str.endswith("%").any() for name in as_text}
    if errors and is_signed[errors] != is_signed[estimates[0]] and figures[errors].any():
        raise NrbiasError(
            f"In {source.data}, only one of {estimates[0]!r} and {errors!r} has percent signs, so the scale of the "
            "other is not known. Put the signs on both, or on neither."
        )
    is_fraction = is_signed[estimates[0]] and fold_name(estimates[0]) == "percent"
    return figures.rename(columns={estimates[0]: "proportion"}) if is_fraction else figures
