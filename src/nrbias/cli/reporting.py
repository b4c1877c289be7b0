"""The flags and files that the commands which write reports have in common."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

Title = Annotated[str | None, typer.Option("--title", help="The report's title.")]
Survey = Annotated[str | None, typer.Option("--survey", help="The survey's name.")]
Author = Annotated[str | None, typer.Option("--author", help="The author's name.")]
Date = Annotated[str | None, typer.Option("--date", help="The date to print.")]
Template = Annotated[
    str | None,
    typer.Option("--template", metavar="FILE.docx", help="A Word file whose styles are kept, or '' for none."),
]
Formats = Annotated[
    list[str] | None, typer.Option("--format", metavar="KIND", help="html, docx or xlsx. By default, all three.")
]
Folder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
JUnit = Annotated[Path | None, typer.Option("--junit", metavar="FILE", help="Also write the rules as JUnit XML.")]


def given(**flags: Any) -> dict[str, Any]:
    """The flags that the user gave."""
    return {name: value for name, value in flags.items() if value is not None}


def write_file(path: Path, content: bytes, inputs: Iterable[Path]) -> None:
    from nrbias.io.output import staged

    with staged(path.parent, inputs) as scratch:
        (scratch / path.name).write_bytes(content)


def files_written(paths: list[Path]) -> str:
    return f"Wrote to {paths[0].parent}: {', '.join(path.name for path in paths)}"
