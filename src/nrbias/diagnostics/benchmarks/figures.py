"""Benchmarks from a list of published figures, checked row by row and put on the sample's scale."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, ratio
from nrbias.diagnostics.benchmarks.sources import Benchmark, align
from nrbias.diagnostics.two_means import are_shares
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Note, Variables
from nrbias.sample.codes import MISSING
from nrbias.sample.columns import Columns, closest_columns, column_hint, find_column, fold_name
from nrbias.sample.sample import Sample
from nrbias.variance.quantity import Quantity
from nrbias.weighting.totals.controls import is_blank, level_label
from nrbias.weighting.totals.reference import SHARE_COLUMNS

_STANDARD_ERROR = ("se", "stderr", "stderror", "standarderror")
_MARGIN = re.compile(r"moe\d*$|marginoferror")
_ROUNDING = 0.02  # how far from one the shares of a variable may add up
_FEWEST_CASES = 10  # a share's standard error is refused if it implies a sample smaller than this
_ONE_MEAN = (
    "{!r} is numeric, so its benchmark is one mean in the column `estimate`, with no `level`. If it holds codes, list "
    "it in `categorical`."
)
_BAD_SUM = (
    "the figures of {!r} add up to {:g}. Give proportions or percentages in `estimate`, or counts for every level in a "
    "column `total`."
)


class PublishedFigures:
    """Benchmarks from a list of published figures. The shares of one variable are taken to be multinomial."""

    def __init__(self, table: Any, sample: Sample, asked: list[str]) -> None:
        rows, self._heading = _read_figures(Columns(table))
        self._rows = dict(list(rows.groupby("variable", sort=False)))
        self.sample, self.variables, self.notes = sample, list(self._rows), list[Note]()
        self._has_percentages = bool((rows["level"].notna() & (rows["value"] > 1)).any())
        for name in asked or self.variables:
            if name in self._rows and not closest_columns(name, sample.frame.columns):
                hint = column_hint(name, sample.frame.columns)
                _refuse(self._rows[name][:1], f"the variable {name!r} is not in the data. {hint}")

    def benchmark_for(self, name: str, item: Quantity) -> Benchmark:
        rows, notes = self._rows[find_column(name, self._rows, "benchmark variable")], list[Note]()
        if item.is_categorical:
            shares, se = self._as_shares(rows, item, notes)
            item, places, level_notes = align(self.sample, item, list(map(level_label, rows["level"])), shares)
            _refuse(rows[pd.Series(places).duplicated().to_numpy()], "the level is listed before. Keep one row for it.")
            return self._benchmark_of_levels(item, rows, places, shares, se, notes + level_notes)
        assert item.column is not None
        answers = item.column[self.sample.respondent & ~np.isnan(item.column)]
        if len(rows) > 1 or self._names_a_class(item.variable, rows["level"]):
            _refuse(rows, _ONE_MEAN.format(item.variable))
        if are_shares(answers) and self._heading != "total":
            return Benchmark(item, *self._as_shares(rows, item, notes), None, notes)
        if self._heading != "estimate":
            _refuse(rows, _ONE_MEAN.format(item.variable))
        return Benchmark(item, rows["value"].to_numpy(), rows["se"].to_numpy(), None, notes)

    def _as_shares(self, rows: pd.DataFrame, item: Quantity, notes: list[Note]) -> tuple[Floats, Floats]:
        """Proportions and their standard errors, from proportions, percentages or counts."""
        values, se = rows["value"].to_numpy(), rows["se"].to_numpy()
        _refuse(rows[values < 0], "a share cannot be negative.")
        divisor = values.sum() if self._heading == "total" else 100 if self._in_percent(rows, item) else 1
        if not divisor > 0 or values.sum() / divisor > 1 + _ROUNDING:
            _refuse(rows, _BAD_SUM.format(item.variable, values.sum()))
        if divisor == 100 and self._heading not in ("percent", "total"):
            template = "The benchmarks of {name} were read as percentages, and so were any standard errors."
            notes.append(Note("benchmark_percent", template, name=Variables([item.variable])))
        shares, se = values / divisor, se / divisor
        _refuse(
            rows[_FEWEST_CASES * se**2 > np.maximum(shares * (1 - shares), 0.01)],
            f"the standard error is that of a sample of under {_FEWEST_CASES} cases. Give it on the estimate's scale: "
            "both as proportions, or both in percent.",
        )
        return shares, se

    def _in_percent(self, rows: pd.DataFrame, item: Quantity) -> bool:
        """Whether shares are percentages. If that is unclear, the scale nearer to the sample's share is taken."""
        values = rows["value"].to_numpy()
        if self._heading == "percent" or values.max() > 1:
            return True
        if not self._has_percentages:
            return False
        respondents, data = self.sample.respondent, self.sample.data
        has_level = data.rows_with(item.variable, rows["level"].dropna() if item.is_categorical else [1])
        return bool(values.sum() > 10 * (has_level[respondents].sum() + 0.5) / respondents.sum())

    def _benchmark_of_levels(
        self, item: Quantity, rows: pd.DataFrame, places: np.ndarray, shares: Floats, se: Floats, notes: list[Note]
    ) -> Benchmark:
        is_complete, adds_to_one = len(places) == item.count, abs(shares.sum() - 1) < _ROUNDING
        is_absent = item.numerator.add_up(self.sample.respondent * 1.0)[places] == 0
        if adds_to_one and not is_complete:  # so a level that respondents have is spelt otherwise, or is not covered
            lacking = listing(np.delete(item.level, places))
            unknown = is_absent & (self.sample.data.match(item.variable, rows["level"]) < 0)
            _refuse(rows[unknown], f"the level matches none of the respondents', and {lacking} has no benchmark.")
        if (is_complete and not adds_to_one) or (self._heading == "total" and not is_complete):
            _refuse(rows, _BAD_SUM.format(item.variable, rows["value"].sum()))
        value, errors = np.full((2, item.count), np.nan)
        value[places], errors[places] = shares / (shares.sum() if is_complete else 1), se
        if not (is_complete and item.count > 1 and (value > 0).all()):
            return Benchmark(item, value, errors, None, notes)
        multinomial = np.diag(value) - np.outer(value, value)
        scale = ratio(errors, np.sqrt(np.diag(multinomial)))
        return Benchmark(item, value, errors, multinomial * np.outer(scale, scale), notes)

    def _names_a_class(self, variable: str, levels: pd.Series) -> bool:
        """Whether a number's row gives the share of one value, and not its mean. For 0/1, level 1 is the mean."""
        if levels.isna().all():
            return False
        labels, (code,) = self.sample.data.codes(variable).labels, self.sample.data.match(variable, levels)
        return code >= 0 and not (labels[code] == "1" and set(labels) <= {"0", "1", MISSING})


def _refuse(rows: pd.DataFrame, problem: str) -> None:
    """Raise an error that names these rows of the list, if there are any."""
    if len(rows):
        named = (
            f"row {row.Index + 1} ({row.variable}{'' if is_blank(row.level) else f', {level_label(row.level)}'}: "
            f"{row.written})"
            for row in rows.itertuples()
        )
        raise NrbiasError(f"In {listing(named, 4)} of the benchmarks, {problem}")


def _read_figures(table: Columns) -> tuple[pd.DataFrame, str]:
    """Read the list as columns `variable`, `level`, `value` and `se`. Return it with its heading for the values."""
    names, frame = {fold_name(name): name for name in table.frame.columns}, table.frame.reset_index(drop=True)
    heading = next((name for name in ("estimate", "total", *SHARE_COLUMNS) if name in names), None)
    if heading is None or not len(frame):
        raise NrbiasError(
            f"The benchmarks need rows with `variable`, `level`, `estimate` and optionally `se`, but the columns are "
            f"{listing(frame.columns)}."
        )
    se = standard_error_column(frame.columns)
    values, errors = frame[names[heading]], frame[se] if se else pd.Series(np.nan, frame.index)
    written = [
        f"{level_label(value)}{'' if pd.isna(error) else f', se {level_label(error)}'}"
        for value, error in zip(values, errors, strict=True)
    ]
    rows = pd.DataFrame(
        {"variable": frame[names["variable"]], "level": frame.get(names.get("level")), "written": written}
    )
    for name, column in (("value", values), ("se", errors.astype(object).where(errors.notna(), 0))):
        rows[name] = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
    _refuse(rows[rows["variable"].isna()], "the variable is missing. Fill it in.")
    _refuse(rows[~np.isfinite(rows["value"])], "the estimate is not a number. Correct it, or take the row out.")
    _refuse(
        rows[~np.isfinite(rows["se"]) | (rows["se"] < 0)],
        "`se` is negative or not a number. If it is a code for an exact figure, as the Census Bureau's -555555555 is, "
        "write 0.",
    )
    return rows, heading


def standard_error_column(columns: Iterable[str]) -> str | None:
    """Find the column of standard errors. A margin of error alone is refused, or the figures would count as exact."""
    words = {re.sub(r"[\W_]", "", fold_name(name)): name for name in columns}
    if matches := [words[word] for word in _STANDARD_ERROR if word in words]:
        return matches[0]
    if margins := [name for word, name in words.items() if _MARGIN.match(word)]:
        raise NrbiasError(
            f"The benchmarks have {margins[0]!r} but no standard errors. Add a column `se`: the margin of error over "
            "1.645 if it is at 90%, as the Census Bureau's are, or over 1.96 if it is at 95%."
        )
    return None
