"""The flags that several commands share. Those for reading and for reports match keys of the analysis file."""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nrbias.errors import NrbiasError

if TYPE_CHECKING:
    from nrbias.io.options import ReadOptions


def option(help: str, metavar: str | None = None, name: str = "") -> Any:
    """Declare a flag, by default named after its parameter. A switch with a `name` has no --no- form."""
    return typer.Option(*name.split(), help=help, metavar=metavar)


AnalysisPath = Annotated[Path, typer.Argument(metavar="ANALYSIS.toml", help="The analysis file.")]
Folder = Annotated[Path, option("The folder to write to.", "DIR")]
Formats = Annotated[list[str] | None, option("html, docx or xlsx. By default, all three.", "KIND", "--format")]
JUnit = Annotated[Path | None, option("Also write the rules as JUnit XML.", "FILE")]
READING = {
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
REPORT = {
    "title": (str, "The report's title."),
    "survey": (str, "The survey's name."),
    "author": (str, "The author's name."),
    "date": (str, "The date to print."),
    "template": (str, "A Word file whose styles are kept, or '' for none.", "FILE.docx"),
}


def with_flags(flags: dict[str, Any]) -> Callable[[Any], Any]:
    """Add flags to a command, which receives them as ** keywords. Each is a type and the arguments of `option`."""

    def decorate(command: Any) -> Any:
        parameters = list(signature(command).parameters.values())[:-1]
        for name, (kind, *words) in flags.items():
            annotation = Annotated[kind | None, option(*words)]  # type: ignore[valid-type]
            parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
        command.__signature__ = Signature(parameters)
        return command

    return decorate


def given(**flags: Any) -> dict[str, Any]:
    """Return the flags that the user gave, leaving out the unset ones."""
    return {name: value for name, value in flags.items() if value not in (None, [])}


def read_options(flags: dict[str, Any]) -> "ReadOptions":
    """Validate the flags for reading a file, and return them as `ReadOptions`."""
    from pydantic import ValidationError

    from nrbias.io.options import ReadOptions

    settings = given(**flags)
    if "missing" in settings:
        settings["missing"] = _missing_codes(settings["missing"])
    if "catalog" in settings:
        settings["catalog"] = str(settings["catalog"].absolute())
    try:
        return ReadOptions.model_validate(settings)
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
