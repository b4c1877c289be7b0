"""The one reader of data files, for samples, totals and benchmarks. docs/files.md says what it decides and how."""

import errno
import hashlib
import importlib
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from nrbias import limits
from nrbias.errors import NrbiasError
from nrbias.io.formats import missing, source, values
from nrbias.io.formats.encoding import as_utf8
from nrbias.io.formats.request import RawTable, Request
from nrbias.io.interrupts import cleanup_on_termination
from nrbias.io.locks import temporary_folder
from nrbias.io.options import ReadOptions
from nrbias.notes import Note
from nrbias.progress import progress
from nrbias.sample.columns import Names, as_list, with_declared
from nrbias.text import printable

_READERS = {source.TEXT: "delimited", source.EXCEL: "excel", source.PARQUET: "parquet", source.R: "r_data"}
_FASTER = "The same table as Parquet or CSV is read much faster."
_PASTED_SPACES = re.compile(r"(?:^|(?<=[=,\[{ ]))\xa0+|\xa0+(?=[=,\]}# ]|$)", re.MULTILINE)  # no-break, from a web page


@dataclass(frozen=True, eq=False)
class DataFile:
    """A file's table and what is known about it.

    Attributes
    ----------
    frame
        The table. Coded variables hold their codes, not their labels, and dates are datetime64.
    labels, value_labels
        {column: label} and {column: {code: label}}, from an R, Stata, SAS or SPSS file or from rows of labels.
    decisions
        Whatever the reader decided that is not obvious, as sentences. A clean file has none.
    sha256, path
        The fingerprint of the file as it is stored, and where that is.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.demo_survey().head(3).to_csv("survey.csv", index=False)
    >>> nb.read_table("survey.csv", ["psu", "age"]).frame.shape
    (3, 2)
    """

    frame: pd.DataFrame
    labels: dict[str, str]
    value_labels: dict[str, dict[Any, str]]
    decisions: list[Note]
    sha256: str
    path: Path


def read_table(
    path: str | Path,
    columns: Names | None = None,
    options: ReadOptions | None = None,
    *,
    patterns: Names | None = (),
    codes: Names | None = (),
    numeric: Names | None = (),
    status: str | None = None,
    answers: Mapping[str, Sequence[Any]] | None = None,
) -> DataFile:
    """Read a CSV, TSV, Excel, Parquet, R, Stata, SAS or SPSS file, compressed or not.

    Parameters
    ----------
    path
        The file. Its format is told from its contents.
    columns
        Read only these, in any spacing or letter case; the frame spells them as they are given here. Since they are
        in use, a stray word among numbers or an ambiguous date is refused. When all columns are read, such a column
        stays text and `decisions` says so.
    options
        Settings for what the file leaves open, such as its code page.
    patterns
        Regular expressions for further columns to read, such as replicate weights.
    codes
        Columns of codes or IDs. They may mix numbers and words, and keep their leading zeros, all their digits and
        the missing codes of Stata, SAS and SPSS.
    numeric
        Columns that must hold numbers. Names in `codes` and `numeric` need not be in the file.
    status
        The response status column, if its name does not give it away. It shows whether 'NA' among categories is
        one of them or, as when all nonrespondents have it, means missing.
    answers
        {column: valid skips} for survey answers. The missing codes of Stata, SAS and SPSS are missing in them, even
        if they are `codes`, except for the skips.

    Returns
    -------
    DataFile
        The table as `frame`, its `labels` and `value_labels`, and the reader's `decisions` as sentences.

    Examples
    --------
    >>> import nrbias as nb, pathlib
    >>> _ = pathlib.Path("sample.csv").write_text("psu;weight\\n007;12,5\\n012;8,25\\n")
    >>> data = nb.read_table("sample.csv", codes="psu")
    >>> data.frame.to_dict("list")
    {'psu': ['007', '012'], 'weight': [12.5, 8.25]}
    >>> print(data.decisions[0])
    The fields are separated by semicolons.
    """
    request = Request(
        Path(path),
        options or ReadOptions(),
        None if columns is None else as_list(columns),
        as_list(patterns),
        as_list(codes),
        as_list(numeric),
        status,
        answers or {},
    )
    with _reading(request.path) as scratch, ThreadPoolExecutor(1) as pool:
        plain, kind = source.identify(request.path, scratch)
        table = _read(plain, kind, request, scratch)
        digest = pool.submit(_sha256, request.path)  # only now is the second core free
        if any(not len(column) for column in table.columns.values()):
            raise NrbiasError("The table has column names but no rows. Check that the whole file was saved.")
        typed = {}
        with progress(f"Reading {request.path.name}", len(table.columns)) as advance:
            for name in list(table.columns):
                typed[name] = _typed(name, table, kind, request)
                advance(1)
        pa.default_memory_pool().release_unused()
        missing.settle(typed, table.unsettled, request)
        frame = with_declared(pd.DataFrame(typed, copy=False), request.kept_codes, request.rounded)
        return DataFile(frame, table.labels, table.value_labels, request.decisions, digest.result(), request.path)


def column_names(path: str | Path, options: ReadOptions | None = None, expected: Sequence[str] = ()) -> list[str]:
    """The names of a file's columns, without reading its rows. The `expected` ones help to find its table."""
    request = Request(Path(path), options or ReadOptions(), codes=expected, names_only=True)
    with _reading(request.path) as scratch:
        plain, kind = source.identify(request.path, scratch)
        return [name for name in _read(plain, kind, request, scratch).names if name]


def read_text(path: str | Path) -> str:
    """A small text file as any editor saves it: with a byte-order mark, in UTF-16 or Windows-1252, any line ends."""
    path = Path(path)
    with _reading(path) as scratch:
        if path.stat().st_size > limits.TEXT_BYTES:
            megabytes = limits.TEXT_BYTES // 2**20
            raise NrbiasError(f"The file is over {megabytes} MB, too large for an analysis file. Is it data?")
        text = as_utf8(path, None, scratch, lambda _: None).read_bytes().decode("utf-8-sig")
        return _PASTED_SPACES.sub(" ", re.sub(r"\r*\n|\r", "\n", text).rstrip("\x1a"))


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    """Yield a scratch folder, name the file in every message, and keep the libraries' warnings to ourselves."""
    try:
        source.check_exists(path)
        with cleanup_on_termination(), temporary_folder() as scratch, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield scratch
    except NrbiasError as error:
        raise NrbiasError(f"{path}: {error}") from error.__cause__
    except (KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
        raise
    except BaseException as error:  # each library has its own errors, and a Rust panic is not even an Exception
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise NrbiasError(f"{path}: There is no room to unpack it. Point TMPDIR at a larger disk.") from error
        if isinstance(error, OSError) and error.filename:
            raise NrbiasError(f"{path}: {error.strerror}. Check its permissions, and close it elsewhere.") from error
        cause = printable(error).strip(" .")[:120] or type(error).__name__
        raise NrbiasError(
            f"{path}: The file is cut short, damaged or locked with a password ({cause}). Save or download it again."
        ) from error


def _read(path: Path, kind: str, request: Request, scratch: Path) -> RawTable:
    """Read a file with its format's module, which is imported on demand so that unused libraries cost no time."""
    module = importlib.import_module(f"nrbias.io.formats.{_READERS.get(kind, 'labelled')}")
    with progress(f"Reading {request.path.name}", advice=_FASTER if kind in (source.R, source.EXCEL) else ""):
        return module.read(path, request, scratch) if kind in _READERS else module.read(path, request, kind, scratch)


def _typed(name: str, table: RawTable, kind: str, request: Request) -> pd.Series:
    """Convert a column to its final type. It is removed from the table, so only one column is ever held twice."""
    column = table.columns.pop(name)
    if isinstance(column, pa.ChunkedArray):
        if pa.types.is_dictionary(column.type) and request.is_numeric(name):
            column = column.cast(column.type.value_type)
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            result = values.from_text(name, column, table, request)
            if kind not in (source.TEXT, source.EXCEL) and result.dtype.kind in "if" and result.notna().any():
                request.decide("Numbers stored as text were read as numbers in {columns}.", name)
            return result
        column = column.to_pandas()
    if column.dtype.kind == "M" and request.is_numeric(name):
        raise NrbiasError(f"The column {name!r} must hold numbers, but holds dates. Check the name, or its format.")
    return missing.blank(name, column, request)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
