"""A data file with some new columns, saved in Stata's format with its labels."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from nrbias.errors import NrbiasError, listing
from nrbias.io.reader import DataFile

_STATA_NAME = re.compile(r"[^\W\d]\w{0,31}")


def write_stata(frame: pd.DataFrame, source: DataFile, encoding: str | None, path: Path) -> list[str]:
    """Write a .dta file and return notes on what is lost. A Stata source keeps its formats and missing values."""
    import pyreadstat

    notes: list[str] = []
    settings: dict[str, Any]
    try:
        stored, meta = pyreadstat.read_dta(
            str(source.path), user_missing=True, disable_datetime_conversion=True, encoding=encoding
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError):  # the source is of another kind
        frame = frame.apply(_storable)
        numbered = {
            name: labels for name, labels in source.value_labels.items() if all(type(code) is int for code in labels)
        }
        if lost := [name for name in source.value_labels if name not in numbered]:
            names = listing(lost)
            notes.append(f"Note: Stata labels only whole numbers, so the value labels of {names} are not saved.")
        settings = {"column_labels": source.labels, "variable_value_labels": numbered}
    else:
        for name in stored:
            if stored[name].dtype == object and meta.readstat_variable_types[name] != "string":
                # Given whole numbers mixed with .a, pyreadstat would write a plain missing value as a number.
                stored[name] = stored[name].map(lambda value: float(value) if isinstance(value, int) else value)
        frame = pd.concat([stored, frame.iloc[:, source.frame.shape[1] :]], axis=1)
        settings = {
            "file_label": meta.file_label or "",
            "column_labels": {name: label for name, label in meta.column_names_to_labels.items() if label},
            "variable_value_labels": meta.variable_value_labels,
            "missing_user_values": meta.missing_user_values,
            "variable_format": {name: form for name, form in meta.original_variable_types.items() if form},
        }
        for name, labels in meta.variable_value_labels.items():  # a labelled .a must be declared even if unused
            codes = {code for code in [*labels, *meta.missing_user_values.get(name, ())] if isinstance(code, str)}
            if codes:
                settings["missing_user_values"][name] = sorted(codes)
    if bad := [name for name in frame.columns if not _STATA_NAME.fullmatch(str(name))]:
        names = listing(map(repr, bad))
        raise NrbiasError(f"Stata does not allow the column names {names}. Rename them, or save .csv.")
    try:
        pyreadstat.write_dta(frame, str(path), **settings)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise NrbiasError(f"The data cannot be saved in Stata's format ({error}). Save it as .csv.") from None
    return notes


def _storable(column: pd.Series) -> pd.Series:
    """A column in a type that Stata has. Its longest whole numbers have nine digits, and a double holds fifteen."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(object)
    if column.dtype.kind in "iu" and (column.abs() >= 2**53).any():
        return column.astype(object).map(str, na_action="ignore")
    return column.astype(float) if column.dtype.kind in "biu" else column
