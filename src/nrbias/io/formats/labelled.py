"""Stata, SAS and SPSS files, with their variable labels, value labels and kinds of missing value."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from nrbias.errors import NrbiasError
from nrbias.io.formats import encoding, source, stored, transport
from nrbias.io.formats.request import RawTable, Request, tidy_name

_READERS = {
    source.STATA: "read_dta",
    source.SAS: "read_sas7bdat",
    source.XPORT: "read_xport",
    source.SPSS: "read_sav",
    source.PORTABLE: "read_por",
}
_SAS_SPARE_BITS = {source.SAS: 11, source.XPORT: 8}  # the bits of a stored number that hold no digits
_BYTES = "iso-8859-1"  # a character for each byte, so that no text can fail to decode
_SET_ENCODING = "is not in the encoding expected. Set `encoding`, for example to 'cp1252' or 'cp1251'."


class _BadText(Exception):
    """Some name, label or value is not in the file's encoding."""


def read(path: Path, request: Request, kind: str, scratch: Path) -> RawTable:
    if kind == source.XPORT:
        path = transport.one_data_set(path, request, scratch)
    stated = request.options.encoding
    try:
        return _read(path, request, kind, stated)
    except _BadText:
        if kind == source.PORTABLE or (stated and not stated.lower().startswith("utf")):
            raise NrbiasError(f"The text in the file {_SET_ENCODING}") from None
    return _read(path, request, kind, _BYTES, mend=True)


def _read(path: Path, request: Request, kind: str, code_page: str | None, mend: bool = False) -> RawTable:
    def text(stored_text: str, column: str | None = None) -> str:
        if not mend:
            return stored_text
        raw = stored_text.encode(_BYTES)
        result = encoding.mended(raw)
        if column and result.encode() != raw:
            request.decide(
                "Some bytes of the labels or text of {columns} are not valid, and were read as Windows-1252 or left "
                "out. If the words look wrong, set `encoding`.",
                column,
            )
        return result

    meta = _call(path, kind, code_page, metadataonly=True)[1]
    spelt = list(meta.column_names)
    table = RawTable([tidy_name(text(name)) for name in spelt])
    if request.names_only:
        return table
    chosen = request.select(table.names)
    source.check_size(8 * len(chosen) * (meta.number_rows or 0))
    arguments: dict[str, Any] = {} if kind in (source.XPORT, source.PORTABLE) else {"user_missing": True}
    if len(wanted := list(dict.fromkeys(spelt[at] for at in chosen.values()))) < len(spelt):
        arguments["usecols"] = wanted
    frame, meta = _call(path, kind, code_page, disable_datetime_conversion=True, **arguments)
    if kind == source.XPORT:
        transport.check_complete(path)
    formats = _catalog(request) if kind in (source.SAS, source.XPORT) else {}
    for name, at in chosen.items():
        variable = spelt[at]
        column, is_text = frame[variable], meta.readstat_variable_types[variable] == "string"
        if label := meta.column_names_to_labels.get(variable):
            table.labels[name] = text(label, name)
        form = meta.original_variable_types.get(variable) or ""
        if named := meta.variable_value_labels.get(variable):
            table.value_labels[name] = {
                stored.code(text(code) if is_text else code, is_text): text(label, name)
                for code, label in named.items()
            }
        elif named := formats.get(_format_name(meta.variable_to_label.get(variable) or form)):
            table.value_labels[name] = {stored.code(code, is_text): label for code, label in named.items()}
        if is_text and mend:
            values = column.dropna().unique()
            if any(encoding.is_garbled(value.encode(_BYTES)) for value in values):
                raise NrbiasError(f"The text in the column {name!r} {_SET_ENCODING}")
            column = column.map({value: text(value, name) for value in values})
        ranges = [(bounds["lo"], bounds["hi"]) for bounds in meta.missing_ranges.get(variable, [])]
        if not is_text and (scale := stored.time_scale_of(kind, form)):
            table.columns[name] = stored.dates(name, column, ranges, scale, request)
        else:
            bits = 32 if meta.readstat_variable_types[variable] == "float" else 64
            labels = table.value_labels.get(name, {})
            table.columns[name] = numbers = stored.column(name, column, is_text, ranges, labels, request, bits)
            if kind in _SAS_SPARE_BITS and not is_text and numbers.dtype.kind in "if":
                length = meta.variable_storage_width[variable]
                if 0 < length < 8 and numbers.abs().max() >= 2 ** (8 * length - _SAS_SPARE_BITS[kind]):
                    request.rounded.append(name)
    return table


def _call(path: Path, kind: str, code_page: str | None, **arguments: Any) -> tuple[pd.DataFrame, Any]:
    if code_page and kind != source.PORTABLE:
        arguments["encoding"] = code_page
    try:
        return getattr(pyreadstat, _READERS[kind])(str(path), **arguments)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeDecodeError) or "encoding" in str(error) or "character set" in str(error):
            raise _BadText from None
        raise


def _catalog(request: Request) -> dict[str, dict[Any, str]]:
    """SAS formats by name, from the catalog given, or else from one beside the data."""
    folder, stated = request.path.parent, request.options.catalog
    names = [stated] if stated else [f"{stem}.sas7bcat" for stem in (request.path.name.partition(".")[0], "formats")]
    path = next((folder / name for name in names if (folder / name).is_file()), None)
    if path is None:
        if stated:
            raise NrbiasError(f"There is no `catalog` at {folder / stated}. Check the path.")
        return {}
    if not stated:
        text = "Value labels were taken from {file}, beside the data. To use another, set `catalog`."
        request.decide(text, file=path.name)
    try:
        meta = pyreadstat.read_sas7bcat(str(path), encoding=request.options.encoding)[1]
    except (pyreadstat.ReadstatError, UnicodeDecodeError) as error:
        raise NrbiasError(f"The catalog {path.name} cannot be read ({error}). Set `catalog` to a good copy.") from None
    return {_format_name(name): labels for name, labels in meta.value_labels.items()}


def _format_name(name: str) -> str:
    """A SAS format without its width: SEXF8. as SEXF."""
    return name.rstrip(".0123456789").upper()
