"""Parsing an analysis file, and reading the data files that it names."""

import hashlib
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from nrbias.analysis.inputs import DataSource
from nrbias.errors import NrbiasError, counted
from nrbias.io.options import ReadOptions
from nrbias.io.reader import DataFile, column_names, read_table, read_text
from nrbias.notes import Note

_BACKSLASHED = re.compile(
    r'\b((?:data|totals|counts|catalog|template|replicate_weights|replicates)\s*=\s*)"([^"\n]*\\[^"\n]*)"'
)
_KEYS_BY_COLUMN = (
    "missing",
    "valid_skips",
    "labels",
    "columns",
    "rename",
    "on",
    "date_format",
    "tolerance",
    "ordered",
    "limits",
)
_SYNTAX_HINTS = {
    r"\.\d": "A number needs a digit before its point, as in 0.05.",
    r"(?i)(true|false)\b": "Write true and false in lower case.",
    r"c?\(": 'A list goes in square brackets, as in ["age", "sex"].',
    r"[^\W\d]": 'Names and other text go in quotes, as in weight = "w".',
}
_DATA_FILES = (".csv", ".xlsx", ".parquet", ".dta", ".sav", ".sas7bdat", ".xpt", ".rds", ".rda", ".rdata")


class Inputs:
    """The `raw` settings, from `path` or from Python, with a record of the files read and the `decisions` made."""

    def __init__(self, path: Path | None, raw: dict[str, Any] | None = None) -> None:
        self.raw = _parse(path) if path else raw or {}
        self.folder = path.parent if path else Path.cwd()
        self.checksums = {path: hashlib.sha256(path.read_bytes()).hexdigest()} if path else {}
        self.decisions: list[str] = []

    def locate(self, written: str) -> Path:
        return path_from(self.folder, str(written))

    def _options(self, source: DataSource) -> ReadOptions:
        return source.model_copy(update={"catalog": str(self.locate(source.catalog))}) if source.catalog else source

    def column_names(self, source: DataSource, expected: Sequence[str] = ()) -> list[str]:
        options = self._options(source).model_copy(update={"missing": [], "numeric": [], "date_format": None})
        return column_names(self.locate(source.data), options, expected)

    def read(self, source: DataSource, columns: list[str] | None, **roles: Any) -> DataFile:
        path = self.locate(source.data)
        data = read_table(path, columns, self._options(source), **roles)
        self.note(path.name, *data.decisions)
        self.checksums[path] = data.sha256
        return data

    def note(self, about: str, *notes: str) -> None:
        """Record decisions about a file or a derived column, each once."""
        named = (Note("reading", "{file}: {note}", file=about, note=note) for note in notes)
        self.decisions = list(dict.fromkeys([*self.decisions, *named]))


def path_from(folder: Path, written: str) -> Path:
    """Resolve a path from a settings file against `folder`, allowing for ~ and for Windows backslashes."""
    path = folder / Path(written.strip()).expanduser()
    return path if path.exists() else folder / Path(written.strip().replace("\\", "/")).expanduser()


def _parse(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise NrbiasError(f"There is no analysis file at {path}. `nrbias init DATA` writes one to start from.")
    if path.suffix.lower() in _DATA_FILES:
        raise NrbiasError(f"{path.name} is a data file. `nrbias init {path.name}` writes an analysis file for it.")
    text = _BACKSLASHED.sub(_literal_backslashes, read_text(path))
    try:
        parsed = _with_dotted_names(tomllib.loads(text))
        to_do = list(_left_to_do(parsed, ""))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise NrbiasError(f"{path.name} is not valid TOML: {error}.{_syntax_hint(text, str(error))}") from None
    if to_do:
        raise NrbiasError(
            f"{path.name} has {counted(len(to_do), 'thing')} left to do: {'; '.join(to_do)}. Put your choice in place "
            "of each TO DO, or delete its line."
        )
    return parsed


def _syntax_hint(text: str, error: str) -> str:
    """Return a hint for a TOML error caused by writing a value as one would in R, SAS or Stata."""
    place = re.search(r"Invalid value \(at line (\d+), column (\d+)", error)
    value = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :] if place else ""
    for pattern, hint in _SYNTAX_HINTS.items():
        if re.match(pattern, value):
            return f" {hint}"
    return " It has curly quotes; use straight ones." if re.search("[“”‘’]", text) else ""


def _with_dotted_names(value: Any, key: str = "") -> Any:
    """Rejoin column names such as R's `avg.ed`, which TOML reads as the key `ed` of a table `avg`."""
    if isinstance(value, list):
        return [_with_dotted_names(item) for item in value]
    if not isinstance(value, dict) or key in ("totals", "value_labels"):
        return value
    if key in _KEYS_BY_COLUMN:
        return dict(_flattened(value, ""))
    keys_are_sets = key in ("weights", "checks")
    return {name: _with_dotted_names(item, "" if keys_are_sets else name) for name, item in value.items()}


def _flattened(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, item in table.items():
        if isinstance(item, dict) and item:
            yield from _flattened(item, f"{prefix}{name}.")
        else:
            yield prefix + name, item


def _left_to_do(value: Any, place: str) -> Iterator[str]:
    """Yield each TO DO that `nrbias init` left for the user, with its place in the file."""
    if isinstance(value, str) and re.match(r"TO DO\b", value):
        yield f"{place} is {value!r}"
    elif isinstance(value, list):
        for item in value:
            yield from _left_to_do(item, place)
    elif isinstance(value, dict):
        for key, item in value.items():
            if key not in ("labels", "value_labels"):
                yield from _left_to_do(item, f"{place}.{key}" if place else key)


def _literal_backslashes(match: re.Match[str]) -> str:
    """Double the lone backslashes in a quoted Windows path or pattern, so that TOML reads them literally."""
    if "\\" not in match[2].replace("\\\\", ""):
        return match[0]
    return match[1] + '"' + match[2].replace("\\", "\\\\") + '"'
