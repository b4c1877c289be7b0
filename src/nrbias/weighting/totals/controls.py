"""Known control totals, read and checked."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Levels, Note, Variables
from nrbias.sample.codes import MISSING, as_decimals, label
from nrbias.sample.columns import Columns, as_frame, fold_name
from nrbias.weighting.totals.reference import SHARE_COLUMNS

_MOST_SLACK = 0.05  # how far rounding may take the sum of some shares from one
Cell = tuple[int | str, ...]  # a code for each variable, or the label of a level that the sample lacks


@dataclass(frozen=True)
class Controls:
    """Totals, or shares of the eligible sample's base weight, with the labels that say what each is for."""

    keys: dict[str, list[Any]]
    values: Floats
    are_shares: bool  # whether their column is named as one of shares
    notes: Sequence[Note] = ()  # notes on where the totals came from

    @property
    def name(self) -> str:
        """The name of a set of cell totals, written like a crossed margin: 'sex:age'."""
        return ":".join(self.keys)

    def summed_to(self, names: Sequence[str]) -> "Controls":
        """Cell totals added up over the other variables."""
        sums: dict[tuple[str, ...], float] = {}
        for row, value in enumerate(self.values):
            cell = tuple(level_label(self.keys[name][row]) for name in names)
            sums[cell] = sums.get(cell, 0.0) + value
        keys = {name: [cell[at] for cell in sums] for at, name in enumerate(names)}
        return Controls(keys, np.array(list(sums.values())), self.are_shares)

    def overall(self) -> "Controls | None":
        """The sum of the totals, or None where they are shares or percentages of the sample's own."""
        total = self.values.sum()
        return None if self.are_shares or may_be_shares(total) else Controls({}, np.array([total]), False)


def is_blank(level: Any) -> bool:
    return not isinstance(level, tuple) and bool(pd.isna(level) or level == "")


def level_label(level: Any) -> str:
    return MISSING if is_blank(level) else label(level)


def read_cells(totals: Any, by: Sequence[str]) -> Controls:
    """Cell totals from a table with the `by` columns and a total, or from a mapping or Series keyed by cell."""
    if isinstance(totals, Controls):
        return totals
    if isinstance(totals, Mapping | pd.Series):
        pairs = [(*_parts(key, len(by)), value) for key, value in _flattened(totals)]
        if any(len(pair) != len(by) + 1 for pair in pairs):
            raise NrbiasError(f"Each key of the totals needs one value for each of {listing(by)}.")
        names = list(getattr(getattr(totals, "index", None), "names", by))
        totals = pd.DataFrame(pairs, columns=[*(names if set(names) == set(by) else by), "total"])
    elif np.isscalar(totals) and not isinstance(totals, str) and not by:
        totals = pd.DataFrame({"total": [totals]})
    return _controls(totals, by)


def read_margins(totals: Any) -> Controls:
    """Margins from a table of variable, level and total, or from {variable: {level: total}} or {variable: total}."""
    if isinstance(totals, Controls):
        return totals
    if isinstance(totals, Mapping | pd.Series):
        rows = [
            (":".join(name) if isinstance(name, tuple) else name, level, value)
            for name, margin in totals.items()
            for level, value in (_flattened(margin) if hasattr(margin, "items") else [(None, margin)])
        ]
        totals = pd.DataFrame(rows, columns=["variable", "level", "total"], dtype=object)
    return _controls(totals, ["variable", "level"])


def _flattened(totals: Any) -> Iterator[tuple[Any, Any]]:
    """The items of a mapping, with the keys of mappings inside it joined into tuples."""
    for key, value in totals.items():
        if not hasattr(value, "items"):
            yield key, value
            continue
        for inner, total in _flattened(value):
            yield (key, *(inner if isinstance(inner, tuple) else (inner,))), total


def _parts(level: Any, count: int) -> tuple[Any, ...]:
    """A cell's level of each variable, from a tuple or from text such as 'f:young'."""
    if isinstance(level, tuple):
        return level
    if count > 1 and isinstance(level, str):
        return tuple(part.strip() for part in level.split(":"))
    return (level,)


def _controls(totals: Any, keys: Sequence[str]) -> Controls:
    if isinstance(totals, str) or hasattr(totals, "__fspath__"):
        raise NrbiasError("In Python, totals are a table or a mapping. Read the file first: read_table(path).frame.")
    table = Columns(as_frame(totals))
    try:
        key_columns = [table.find(name) for name in keys]
    except NrbiasError:
        raise NrbiasError(
            f"The totals need the columns {listing([*keys, 'total'])}, but have {listing(table.frame.columns)}."
        ) from None
    others = [name for name in table.frame.columns if name not in key_columns]
    value_columns = [name for name in others if fold_name(name) in ("total", *SHARE_COLUMNS)] or others
    if len(value_columns) != 1:
        raise NrbiasError(f"The totals need one column 'total' or 'share', but have: {listing(others) or 'no other'}.")
    values = table.numbers(value_columns[0], "totals column")
    if not np.isfinite(values).all():
        rows = listing(np.flatnonzero(~np.isfinite(values)) + 1)
        raise NrbiasError(f"The totals are missing or infinite in rows {rows}.")
    labels = {key: as_decimals(table.frame[name]).tolist() for key, name in zip(keys, key_columns, strict=True)}
    return Controls(labels, values.copy(), fold_name(value_columns[0]) in SHARE_COLUMNS)


def crossed(variable: object) -> list[str]:
    """The variables of a margin written as 'sex:age'."""
    return [part.strip() for part in str(variable).split(":")]


def margin(controls: Controls, names: Sequence[str], among: Iterable[str] = ()) -> Controls:
    """The margin of some crossed variables as cell totals: as given, in any order, or added up from a finer one.

    It is looked for `among` some of the listed margins, or else among all.
    """
    listed = list(dict.fromkeys(among or controls.keys["variable"]))
    wanted = {fold_name(name): name for name in names}
    readings = [[str(variable)] for variable in listed] + sorted(map(crossed, listed), key=len)
    for reading in readings:
        folded = [fold_name(part) for part in reading]
        if set(wanted) <= set(folded):
            return _cells_of(controls, [wanted.get(key, key) for key in folded], names)
    if dotted := [name for name in names if "." in name and name.partition(".")[0] in listed]:
        raise NrbiasError(
            f'The totals have no margin for {dotted[0]!r}. In TOML a name with a dot needs quotes: "{dotted[0]}" = '
            "{ ... }."
        )
    raise NrbiasError(
        f"The totals have no margin for {':'.join(names)!r}, only for {listing(listed)}. Add it, or leave the "
        "variable out."
    )


def _cells_of(controls: Controls, reading: list[str], names: Sequence[str]) -> Controls:
    written = [fold_name(part) for part in crossed(":".join(reading))]
    rows = [row for row, name in enumerate(controls.keys["variable"]) if list(map(fold_name, crossed(name))) == written]
    cells = [_parts(controls.keys["level"][row], len(reading)) for row in rows]
    for row, cell in zip(rows, cells, strict=True):
        if len(cell) != len(reading):
            raise NrbiasError(
                f"The level {controls.keys['level'][row]!r} of the margin {':'.join(reading)!r} needs one value for "
                "each variable, joined by ':'. Recode any level that itself has a colon."
            )
    keys = {name: [cell[at] for cell in cells] for at, name in enumerate(reading)}
    if len(reading) > len(names):
        return Controls(keys, controls.values[rows], controls.are_shares).summed_to(names)
    return Controls({name: keys[name] for name in names}, controls.values[rows], controls.are_shares)


def match_cells(data: Columns, controls: Controls) -> dict[Cell, float]:
    """Each cell's total. A blank level, or '(missing)', is that of the cases without a value."""
    columns = [_match_levels(data, name, levels) for name, levels in controls.keys.items()]
    cells: list[Cell] = list(zip(*columns, strict=True)) if columns else [()] * len(controls.values)

    def name(rows: np.ndarray) -> str:
        keys = controls.keys.items()
        return str(Levels([{name: level_label(levels[row]) for name, levels in keys} for row in np.flatnonzero(rows)]))

    if len(set(cells)) < len(cells):
        repeated = pd.Series(cells, dtype=object).duplicated().to_numpy()
        raise NrbiasError(f"The totals list {name(repeated)} twice. Keep one of each.")
    if (controls.values < 0).any():
        raise NrbiasError(f"The total is negative for {name(controls.values < 0)}. Give population counts.")
    return dict(zip(cells, controls.values.tolist(), strict=True))


def _match_levels(data: Columns, name: str, levels: list[Any]) -> list[int | str]:
    codes = data.codes(name)
    missing: int | str = len(codes.values) if codes.has_missing else MISSING
    labels = [level_label(level) for level in levels]
    matched = data.match(name, levels).tolist()
    unmatched = [missing if text == MISSING else text for text in labels]
    return [code if code >= 0 else other for code, other in zip(matched, unmatched, strict=True)]


@dataclass(frozen=True)
class CommonScale:
    """The one sum that all margins are scaled to. It is 1 for shares, which apply to the eligible base weight."""

    total: float
    shares: bool
    notes: list[Note]  # on the scaling and on the totals' source


def common_scale(margins: Mapping[str, Floats], controls: Controls, base: float) -> CommonScale:
    """Tell shares and percentages from counts, and allow for their rounding. `base` is the eligible base weight."""
    are_shares, notes = controls.are_shares, list(controls.notes)
    units = {name: _share_base(name, values, are_shares, base) for name, values in margins.items()}
    counts = {name: float(margins[name].sum()) for name, unit in units.items() if unit is None}
    for name, unit in units.items():
        added = margins[name].sum()
        if unit is not None and (abs(added / unit - 1) > 1e-9 or (unit == 100 and not are_shares) or counts):
            template = "The totals of {margin} add up to {added:.6g}. They were taken as {kind} and rescaled to {to}."
            to = "the other margins' sum" if counts else "the eligible sample's base weight"
            kind = "shares" if unit == 1 else "percentages"
            notes.append(Note("shares", template, margin=Variables(crossed(name)), added=added, kind=kind, to=to))
    if not counts:
        return CommonScale(1.0, True, notes)
    sums = np.array(list(counts.values()))
    rounding = min(1e-3, max(1e-6, max(map(len, margins.values())) / max(sums.max(), 1e-300)))
    if np.ptp(sums) > rounding * sums.max():
        raise NrbiasError(
            "The margins disagree, so no weights can meet them all: "
            f"{listing(f'{name} adds up to {total:,.10g}' for name, total in counts.items())}. "
            "Give every level, and scale them to one total or give each as shares."
        )
    total = float(sums[0])
    if not 0.5 < total / base < 2:
        template = (
            "The control totals add up to {total:,.6g} and the eligible base weights to {base:,.6g}. Tests of totals "
            "mostly reflect that difference; tests of means do not."
        )
        notes.append(Note("control_scale", template, total=total, base=float(base)))
    if np.ptp(sums) > 1e-12 * sums.max():
        template = "The margins' sums differ by rounding ({gap:.2g}); each was scaled to {total:,.10g}."
        notes.append(Note("rounded_margins", template, gap=float(np.ptp(sums)), total=total))
    return CommonScale(total, False, notes)


def may_be_shares(sums: Floats | float) -> Bools:
    """Whether margins with these sums are near enough to 1 or 100 to be read as rounded shares or percentages."""
    return (np.abs(sums - 1) <= _MOST_SLACK) | (np.abs(sums - 100) <= 100 * _MOST_SLACK)


def _share_base(name: str, values: Floats, are_shares: bool, base: float) -> int | None:
    """What a margin adds up to before rounding: 1 for shares and 100 for percentages. None if it holds counts."""
    total, slack = values.sum(), np.clip(0.005 * len(values), 0.02, _MOST_SLACK) + 1e-9
    near = next((whole for whole in (1, 100) if abs(total / whole - 1) <= slack), None)
    if are_shares and near is None:
        raise NrbiasError(f"The shares of {name} add up to {total:.4g}, not to 1 or 100. Correct them.")
    if are_shares:
        return near
    if not name:  # a single total for the whole sample
        return None
    if near == 100 and base <= 200 and (base >= 50 or np.array_equal(values, np.round(values))):
        return None  # the population may really be of 100
    if near is None and values.max() < 1 < base / 2:
        raise NrbiasError(
            f"The totals of {name} are all below one, like shares, but add up to {total:.4g}. Give every level's share."
        )
    return near
