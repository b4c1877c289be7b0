"""The flags for reading a data file, shared by the commands that take one. Each matches a key of the analysis file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nrbias.errors import NrbiasError

if TYPE_CHECKING:
    from nrbias.io.options import ReadOptions

Encoding = Annotated[str | None, typer.Option("--encoding", help="The file's encoding, such as cp1251.")]
Delimiter = Annotated[str | None, typer.Option("--delimiter", help="The mark between fields, or tab or space.")]
Decimal = Annotated[str | None, typer.Option("--decimal", help="The decimal mark: a point or a comma.")]
Thousands = Annotated[str | None, typer.Option("--thousands", help="The thousands separator.")]
Sheet = Annotated[str | None, typer.Option("--sheet", help="A sheet or data set, by name or position.")]
HeaderRow = Annotated[int | None, typer.Option("--header-row", help="The row of column names, counted from 1.")]
LabelRows = Annotated[int | None, typer.Option("--label-rows", help="Rows of labels under the column names.")]
Missing = Annotated[
    list[str] | None, typer.Option("--missing", help="A code that means missing, or COLUMN=CODE. Can be repeated.")
]
Numeric = Annotated[
    list[str] | None, typer.Option("--numeric", help="A column of numbers that look like codes. Can be repeated.")
]
DateFormat = Annotated[str | None, typer.Option("--date-format", help="How dates are written, such as %d/%m/%Y.")]
Catalog = Annotated[Path | None, typer.Option("--catalog", help="The sas7bcat file with SAS value labels.")]


def read_options(**flags: Any) -> "ReadOptions":
    """The flags for reading, as checked settings. A command may pass all its flags, since the others are ignored."""
    from pydantic import ValidationError

    from nrbias.io.options import ReadOptions

    given = {
        name: value for name, value in flags.items() if name in ReadOptions.model_fields and value not in (None, [])
    }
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
