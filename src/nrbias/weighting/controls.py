"""Known control totals, checked and matched to the sample's categories."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats
from nrbias.errors import NrbiasError, listing
from nrbias.sample.codes import label
from nrbias.sample.columns import Columns, as_frame, fold_name

_SHARES = ("share", "proportion", "percent")


@dataclass(frozen=True)
class Controls:
    """Totals, or shares of the eligible sample's base weight, with the labels that say what each is for."""

    keys: dict[str, list[Any]]
    values: Floats
    are_shares: bool


def read_cells(totals: Any, by: Sequence[str]) -> Controls:
    """Cell totals from a table with the `by` columns and a total, or from a mapping or Series keyed by cell."""
    if isinstance(totals, Mapping | pd.Series):
        pairs = [(*(key if isinstance(key, tuple) else (key,)), value) for key, value in totals.items()]
        if any(len(pair) != len(by) + 1 for pair in pairs):
            raise NrbiasError(f"Each key of the totals needs one value for each of {listing(by)}.")
        names = list(getattr(getattr(totals, "index", None), "names", by))
        totals = pd.DataFrame(pairs, columns=[*(names if set(names) == set(by) else by), "total"])
    elif np.isscalar(totals) and not isinstance(totals, str) and not by:
        totals = pd.DataFrame({"total": [totals]})
    return _controls(totals, by)


def read_margins(totals: Any) -> Controls:
    """Margins from a table of variable, level and total, or from {variable: {level: total}} or {variable: total}."""
    if isinstance(totals, Mapping | pd.Series):
        rows = [
            (name, level, value)
            for name, margin in totals.items()
            for level, value in (margin.items() if hasattr(margin, "items") else [(None, margin)])
        ]
        totals = pd.DataFrame(rows, columns=["variable", "level", "total"], dtype=object)
    return _controls(totals, ["variable", "level"])


def _controls(totals: Any, keys: Sequence[str]) -> Controls:
    if isinstance(totals, str) or hasattr(totals, "__fspath__"):
        raise NrbiasError("In Python, totals are a table or a mapping. Read the file first: read_table(path).frame.")
    table = Columns(as_frame(totals))
    try:
        found = [table.find(name) for name in keys]
    except NrbiasError:
        raise NrbiasError(
            f"The totals need the columns {listing([*keys, 'total'])}, but have {listing(table.frame.columns)}."
        ) from None
    others = [name for name in table.frame.columns if name not in found]
    named = [name for name in others if fold_name(name) in ("total", *_SHARES)] or others
    if len(named) != 1:
        raise NrbiasError(f"The totals need one column 'total' or 'share', but have: {listing(others) or 'no other'}.")
    values = table.numbers(named[0], "totals column")
    if not np.isfinite(values).all():
        raise NrbiasError(
            f"The totals are missing or infinite in rows {listing(np.flatnonzero(~np.isfinite(values)) + 1)}."
        )
    labels = {key: table.frame[name].tolist() for key, name in zip(keys, found, strict=True)}
    return Controls(labels, values.copy(), fold_name(named[0]) in _SHARES)


def match_cells(data: Columns, controls: Controls, by: Sequence[str]) -> tuple[list[tuple[Any, ...]], list[str]]:
    """Each control's cell as a tuple of codes (of labels, for a level that the sample lacks), and its name."""
    columns = [
        [int(code) if code >= 0 else label(value) for code, value in zip(data.match(name, given), given, strict=True)]
        for name, given in controls.keys.items()
    ]
    cells = list(zip(*columns, strict=True)) if by else [()] * len(controls.values)
    names = [
        ", ".join(f"{name}={label(controls.keys[name][row])}" for name in by) or "the whole sample"
        for row in range(len(cells))
    ]
    if len(set(cells)) < len(cells):
        repeated = np.array(names)[pd.Series(cells, dtype=object).duplicated().to_numpy()]
        raise NrbiasError(f"The totals list {listing(repeated, separator='; ')} twice. Keep one of each.")
    if (controls.values < 0).any():
        negative = np.array(names)[controls.values < 0]
        raise NrbiasError(f"The total is negative for {listing(negative, separator='; ')}. Give population counts.")
    return cells, names


def margin(controls: Controls, name: str) -> Controls:
    """One variable's rows of the margins, as cell totals."""
    rows = [row for row, variable in enumerate(controls.keys["variable"]) if fold_name(variable) == fold_name(name)]
    if not rows:
        given = listing(dict.fromkeys(controls.keys["variable"]))
        raise NrbiasError(
            f"The totals have no margin for {name!r}, only for {given}. Add it, or leave the variable out."
        )
    return Controls({name: [controls.keys["level"][row] for row in rows]}, controls.values[rows], controls.are_shares)


def align(
    data: Columns, controls: Controls, by: Sequence[str], rows: np.ndarray, keep_empty: bool = False
) -> tuple[Floats, list[str]]:
    """Totals for the sample's cells, of which `rows` has one row each.

    With `keep_empty`, cells that only the totals have follow those, and their names are returned.
    """
    cells, names = match_cells(data, controls, by)
    position = {cell: row for row, cell in enumerate(cells)}
    ours = [position.get(tuple(int(data.codes(name).codes[row]) for name in by), -1) for row in rows]
    lacking = [data.describe(by, row) for row, at in zip(rows, ours, strict=True) if at < 0 or controls.values[at] == 0]
    extra = sorted(set(np.flatnonzero(controls.values > 0).tolist()) - set(ours))
    if lacking or (extra and not keep_empty):
        problems = [f"In the sample but without a positive total: {listing(lacking, separator='; ')}."] * bool(lacking)
        problems += [
            f"In the totals but not in the sample: {listing((names[at] for at in extra), separator='; ')}."
        ] * bool(extra)
        raise NrbiasError(
            f"The cells and the totals do not match. {' '.join(problems)} Correct the codes, or merge these cells "
            "with others in both."
        )
    if controls.are_shares and min(abs(controls.values.sum() / whole - 1) for whole in (1, 100)) > 0.02:
        raise NrbiasError(
            f"The shares of {listing(by)} add up to {controls.values.sum():.4g}, not to 1 or 100. Correct them."
        )
    return controls.values[ours + extra], [names[at] for at in extra]


def scale_note(total: float, base: float) -> list[str]:
    """Warn where known totals are on another scale than the base weights."""
    if 0.5 < total / base < 2:
        return []
    return [
        f"The control totals add up to {total:,.6g} and the eligible base weights to {base:,.6g}. Tests of totals "
        "mostly reflect that difference; tests of means do not."
    ]
