"""The flags for reading a data file, shared by the commands that take one. Each matches a key of the analysis file."""

from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nrbias.errors import NrbiasError

if TYPE_CHECKING:
    from nrbias.io.options import ReadOptions

_FLAGS: dict[str, tuple[Any, str]] = {
    "encoding": (str, "The file's encoding, such as cp1251."),
    "delimiter": (str, "The mark between fields, or tab or space."),
    "decimal": (str, "The decimal mark: a point or a comma."),
    "thousands": (str, "The thousands separator."),
    "sheet": (str, "A sheet or data set, by name or position."),
    "header_row": (int, "The row of column names, counted from 1."),
    "label_rows": (int, "Rows of labels under the column names."),
    "missing": (list[str], "A code that means missing, or COLUMN=CODE. Can be repeated."),
    "numeric": (list[str], "A column of numbers that look like codes. Can be repeated."),
    "date_format": (str, "How dates are written, such as %d/%m/%Y."),
    "catalog": (Path, "The sas7bcat file with SAS value labels."),
}


def with_flags(command: Any) -> Any:
    """Give a command these flags, which it takes as its last argument, `**reading_flags`."""
    parameters = list(signature(command).parameters.values())[:-1]
    for name, (kind, help) in _FLAGS.items():
        option = Annotated[kind | None, typer.Option(help=help)]  # type: ignore[valid-type]
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=option))
    command.__signature__ = Signature(parameters)
    return command


def read_options(flags: dict[str, Any]) -> "ReadOptions":
    """The flags for reading, as checked settings."""
    from pydantic import ValidationError

    from nrbias.io.options import ReadOptions

    given = {name: value for name, value in flags.items() if value not in (None, [])}
    if "missing" in given:
        given["missing"] = _missing_codes(given["missing"])
    if "catalog" in given:
        given["catalog"] = str(given["catalog"].absolute())
    try:
        return ReadOptions.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        flag = "".join(f"--{str(key).replace('_', '-')}: " for key in first["loc"][:1])
        raise NrbiasError(f"{flag}{first['msg'].removeprefix('Value error, ')}.") from None


def _missing_codes(flags: list[str]) -> list[str] | dict[str, list[str]]:
    if not any("=" in flag for flag in flags):
        return flags
    if not all("=" in flag for flag in flags):
        raise NrbiasError("Give every --missing as CODE, for all columns, or every one as COLUMN=CODE.")
    by_column: dict[str, list[str]] = {}
    for flag in flags:
        column, _, code = flag.partition("=")
        by_column.setdefault(column, []).append(code)
    return by_column
