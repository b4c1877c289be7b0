"""The files that the command `kmr` writes: tables, plots, and the data with its new columns."""

from __future__ import annotations

import re
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from nrbias.cli.reporting import files_written
from nrbias.errors import NrbiasError, listing
from nrbias.io.output import destinations, staged, write_csv
from nrbias.kmr.distribution import PLOTS
from nrbias.kmr.result import KMRFit, all_plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from nrbias.io.reader import DataFile
    from nrbias.kmr.bootstrap import KMRBootstrap
    from nrbias.kmr.distribution import IncomeDistribution

_OPTIONAL_FILES = [
    "ranking.csv",
    "coefficients.csv",
    "groups.csv",
    "groups.png",
    "largest_weights.csv",
    "bootstrap.csv",
]
_OPTIONAL_FILES += ["distribution.csv", "lorenz.csv", *(f"{kind}.png" for kind in ("compliance", *PLOTS))]
_STATA_NAME = re.compile(r"[^\W\d]\w{0,31}")


def tables(fit: KMRFit, draws: KMRBootstrap | None, effect: IncomeDistribution | None) -> dict[str, pd.DataFrame]:
    coefficients = pd.concat([fit.params, fit.bse, fit.pvalues, fit.conf_int()], axis=1)
    largest = fit.largest_weights(25)
    found = {
        "coefficients": coefficients.reset_index(names="term"),
        "groups": fit.group_fit.reset_index(allow_duplicates=True),
        "largest_weights": largest.set_axis(largest.index + 1).reset_index(names="row", allow_duplicates=True),
    }
    if draws is not None:
        found["bootstrap"] = draws.draws
    if effect is not None:
        found |= {"distribution": effect.table, "lorenz": effect.lorenz.reset_index()}
    return found


def figures(fit: KMRFit, effect: IncomeDistribution | None) -> dict[str, Figure]:
    found = all_plots(fit)
    if effect is not None:
        found |= {kind: effect.plot(kind) for kind in PLOTS}
    return found


def check_format(path: Path) -> None:
    if path.suffix.lower() not in (".dta", ".csv"):
        raise NrbiasError(f"--save writes .dta or .csv, not {path.name!r}. Change the file's extension.")


def write(
    sources: list[DataFile],
    encoding: str | None,
    saved: tuple[Path, pd.DataFrame] | None,
    folder: Path | None,
    tables: dict[str, pd.DataFrame],
    figures: dict[str, Figure],
    document: str | None,
) -> list[str]:
    """Write everything to scratch folders before anything moves into place. Returns what to tell the user."""
    inputs, said = [source.path for source in sources], []
    with ExitStack() as stack:
        if folder:
            from nrbias.plots.figure import to_png

            # Only a folder that has had results of this command can hold outdated ones.
            outdated = _OPTIONAL_FILES if document and (folder / "kmr.json").exists() else []
            scratch = stack.enter_context(staged(folder, [*inputs, *saved[:1]] if saved else inputs, outdated))
            for name, table in tables.items():
                write_csv(table, scratch / f"{name}.csv")
            for name, figure in figures.items():
                (scratch / f"{name}.png").write_bytes(to_png(figure))
            if document:
                (scratch / "kmr.json").write_text(document + "\n", encoding="utf-8")
            said.append(files_written(destinations(scratch)))
        if saved:
            target, frame = saved
            if folder and target.parent.resolve() == folder.resolve() and (scratch / target.name).exists():
                raise NrbiasError(f"--out writes its own {target.name}. Give --save another name.")
            path, source = stack.enter_context(staged(target.parent, inputs)) / target.name, sources[0]
            if target.suffix.lower() == ".dta":
                said += _write_stata(frame, source, encoding, path)
            else:
                write_csv(frame, path)
                if source.labels or source.value_labels:
                    said.append("Note: CSV cannot hold the file's labels. Save as .dta to keep them.")
            said.append(f"Saved {len(frame):,} rows and {frame.shape[1]:,} columns to {target}")
    return said


def _write_stata(frame: pd.DataFrame, source: DataFile, encoding: str | None, path: Path) -> list[str]:
    """A Stata source is read again as it is stored, so that its formats and kinds of missing value carry over."""
    import pyreadstat

    said: list[str] = []
    settings: dict[str, Any]
    try:
        stored, meta = pyreadstat.read_dta(
            str(source.path), user_missing=True, disable_datetime_conversion=True, encoding=encoding
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError):  # the source is of another kind
        frame = frame.apply(_storable)
        whole = {
            name: labels for name, labels in source.value_labels.items() if all(type(code) is int for code in labels)
        }
        if lost := [name for name in source.value_labels if name not in whole]:
            said.append(f"Note: Stata labels only whole numbers, so the value labels of {listing(lost)} are not saved.")
        settings = {"column_labels": source.labels, "variable_value_labels": whole}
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
        raise NrbiasError(
            f"Stata does not allow the column names {listing(map(repr, bad))}. Rename them, or save .csv."
        )
    try:
        pyreadstat.write_dta(frame, str(path), **settings)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise NrbiasError(f"The data cannot be saved in Stata's format ({error}). Save it as .csv.") from None
    return said


def _storable(column: pd.Series) -> pd.Series:
    """A column in a type that Stata has. Its longest whole numbers have nine digits, and a double holds fifteen."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.astype(object)
    if column.dtype.kind in "iu" and (column.abs() >= 2**53).any():
        return column.astype(object).map(str, na_action="ignore")
    return column.astype(float) if column.dtype.kind in "biu" else column
