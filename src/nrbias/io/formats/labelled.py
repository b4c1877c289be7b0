"""Stata, SAS and SPSS files, with their variable labels, value labels and kinds of missing value."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat

from nrbias.errors import NrbiasError
from nrbias.io.formats import numbers, source
from nrbias.io.formats.request import COLUMNS, RawTable, Request, tidy_name
from nrbias.sample.codes import label, match_key

_READERS = {
    source.STATA: "read_dta",
    source.SAS: "read_sas7bdat",
    source.XPORT: "read_xport",
    source.SPSS: "read_sav",
    source.PORTABLE: "read_por",
}


def read(path: Path, request: Request, kind: str) -> RawTable:
    meta = _call(path, request, kind, metadataonly=True)[1]
    stored = list(meta.column_names)
    table = RawTable([tidy_name(name) for name in stored])
    if request.names_only:
        return table
    chosen = request.select(table.names)
    source.check_size(8 * len(chosen) * (meta.number_rows or 0))
    wanted = list(dict.fromkeys(stored[at] for at in chosen.values()))
    keep = {} if kind in (source.XPORT, source.PORTABLE) else {"user_missing": True}
    frame, meta = _call(path, request, kind, usecols=wanted, **keep)
    _check_complete(path, kind)
    formats = _catalog(request) if kind in (source.SAS, source.XPORT) else {}
    for name, at in chosen.items():
        own = stored[at]
        is_text = meta.readstat_variable_types[own] == "string"
        if text := meta.column_names_to_labels.get(own):
            table.labels[name] = text
        form = _format_name(meta.variable_to_label.get(own) or meta.original_variable_types.get(own) or "")
        if named := meta.variable_value_labels.get(own) or formats.get(form):
            table.value_labels[name] = {_code(code, is_text): text for code, text in named.items()}
        ranges, value_labels = meta.missing_ranges.get(own, []), table.value_labels.get(name, {})
        table.columns[name] = _column(name, frame[own], is_text, ranges, value_labels, request)
    return table


def _call(path: Path, request: Request, kind: str, **arguments: Any) -> tuple[pd.DataFrame, Any]:
    reader, given = getattr(pyreadstat, _READERS[kind]), request.options.encoding
    if given and kind != source.PORTABLE:
        arguments["encoding"] = given
    try:
        return reader(str(path), **arguments)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeDecodeError) or "encoding" in str(error) or "character set" in str(error):
            raise NrbiasError(
                "The text in the file is not in the encoding expected. Set `encoding`, for example to 'cp1252'."
            ) from None
        raise


def _check_complete(path: Path, kind: str) -> None:
    """A transport file does not state its number of rows, but it is made of 80-byte cards padded with spaces."""
    if kind != source.XPORT:
        return
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(2**23)
        names, rows = (start.find(b"HEADER RECORD*******" + part) + 80 for part in (b"NAM", b"OBS"))
        count = int(start[names - 32 : names - 22])
        width = sum(int.from_bytes(start[at + 4 : at + 6]) for at in range(names, names + 140 * count, 140))
        file.seek(size - (size - rows) % max(width, 1))
        if size % 80 or file.read().strip(b" \0"):
            raise NrbiasError("The file ends in the middle of a row, so it was cut short. Get a complete copy.")


def _catalog(request: Request) -> dict[str, dict[Any, str]]:
    """SAS formats by name, from the catalog given, or else from one beside the data."""
    folder, given = request.path.parent, request.options.catalog
    if given is not None:
        path = folder / given
        if not path.is_file():
            raise NrbiasError(f"There is no `catalog` at {path}. Check the path.")
    else:
        beside = [folder / f"{stem}.sas7bcat" for stem in (request.path.name.partition(".")[0], "formats")]
        if not any(path.is_file() for path in beside):
            return {}
        path = next(path for path in beside if path.is_file())
        request.decide(f"Value labels were taken from {path.name}, beside the data. To use another, set `catalog`.")
    try:
        meta = pyreadstat.read_sas7bcat(str(path), encoding=request.options.encoding)[1]
    except (pyreadstat.ReadstatError, UnicodeDecodeError) as error:
        raise NrbiasError(f"The catalog {path.name} cannot be read ({error}). Set `catalog` to a good copy.") from None
    return {_format_name(name): labels for name, labels in meta.value_labels.items()}


def _format_name(name: str) -> str:
    """A SAS format without its width: SEXF8. as SEXF."""
    return name.rstrip(".0123456789").upper()


def _code(code: Any, is_text: bool) -> Any:
    """A code as it appears in the frame: 1.0 as 1, and the special missing value a as '.a'."""
    if isinstance(code, str):
        return code.strip() if is_text else f".{code}"
    return int(code) if float(code).is_integer() else code


def _column(
    name: str, column: pd.Series, is_text: bool, ranges: list[dict[str, Any]], labels: dict[Any, str], request: Request
) -> Any:
    """A column whose own missing codes are missing. A column of codes keeps them, and an answer its valid skips."""
    special = pd.Series(False, index=column.index)
    if not is_text and column.dtype.kind == "O":
        special = column.map(lambda value: isinstance(value, str)).astype(bool)
    values = column.mask(special) if special.any() else column
    if not is_text and values.dtype.kind == "O":
        values = _unboxed(values)
    declared = special.copy()
    if is_text or values.dtype.kind in "iuf":
        for bounds in ranges:
            declared |= values == bounds["lo"] if is_text else values.between(bounds["lo"], bounds["hi"])
    kept, skips = declared & request.is_code(name), request.skips(name)
    if skips is not None:
        keys = set(map(match_key, skips))
        keys |= {match_key(code) for code, text in labels.items() if match_key(text) in keys}
        kept = declared & column.isin(
            [code for code in column[declared].unique() if match_key(_code(code, is_text)) in keys]
        )
    if (declared & ~kept).any():
        request.decide(f"The file's own missing codes were read as missing in {COLUMNS}.", name)
        values, special = values.mask(declared & ~kept), special & kept
    if kept.any() and skips is None:
        request.decide(f"The file's own missing codes were kept as codes in {COLUMNS}.", name)
    if special.any():
        texts = values.map(label, na_action="ignore").astype(object).mask(special, "." + column[special].astype(str))
        order = [*map(label, np.sort(values.dropna().unique())), *sorted(texts[special].unique())]
        return pd.Series(pd.Categorical(texts, order)) if skips is None else texts
    if values.dtype.kind == "O":
        return pa.chunked_array([pa.array(values.astype(object), pa.large_string(), from_pandas=True)])
    return numbers.whole_if_possible(values) if values.dtype.kind == "f" else values


def _unboxed(values: pd.Series) -> pd.Series:
    """Python objects as numbers or datetime64; times of day as text."""
    held = pd.api.types.infer_dtype(values.dropna())
    if held in ("date", "datetime"):
        return pd.Series(np.array(values.astype(object).where(values.notna(), None).tolist(), dtype="datetime64[us]"))
    return values.map(str, na_action="ignore") if held == "time" else values.astype(float)
