import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from nrbias import text
from nrbias.cli import console, flags
from nrbias.cli.flags import option
from nrbias.errors import NrbiasError
from nrbias.io.interrupts import note_written, uninterrupted


@flags.with_flags(flags.READING)
def init(
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The data file, with a row for each sampled case.")],
    out: Annotated[Path, option("The analysis file to write.", "FILE")] = Path("analysis.toml"),
    status: Annotated[
        str | None, option("The response status, a condition that respondents meet, or none.", "COLUMN")
    ] = None,
    weight: Annotated[str | None, option("The base weight, a formula such as '1 / prob', or none.", "COLUMN")] = None,
    strata: Annotated[str | None, option("The strata, or none.", "COLUMN")] = None,
    psu: Annotated[list[str] | None, option("The PSUs, or none. Repeat it for later stages.", "COLUMN")] = None,
    **reading_flags: Any,
) -> None:
    """Look at a data file and write a commented analysis file to start from. No file is ever overwritten.

    Where the status, weight or design is unclear, it asks at a terminal, and otherwise leaves a TO DO in the file.
    """
    if out.is_dir():
        out /= "analysis.toml"
    if out.exists() or out.is_symlink():
        raise NrbiasError(f"{out} exists already, and is left as it is. Name a new file with --out.")

    from nrbias.starter.api import draft_analysis
    from nrbias.starter.summary import summarise
    from nrbias.starter.template import render, tasks

    options = flags.read_options(reading_flags)
    named = {key: [name] for key, name in (("status", status), ("weight", weight), ("strata", strata)) if name}
    draft = draft_analysis(data, options, named | {"psu": psu or []}, _ask if _at_a_terminal() else None)
    if catalog := reading_flags["catalog"]:
        options.catalog = _path_from(out, catalog)
    contents = render(draft, _path_from(out, data), options).encode()
    out.parent.mkdir(parents=True, exist_ok=True)
    with uninterrupted(), out.open("xb") as file:
        file.write(contents)
        note_written([out])

    name = f'"{out}"' if " " in str(out) else out
    first = "Settle each TO DO and check" if tasks(draft) else "Check"
    console.print_lines(f"Wrote {out}:", "", *summarise(draft))
    typer.echo(f"{first} the lines marked GUESS, then: nrbias run {name}")


def _at_a_terminal() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stdout))


def _ask(question: str, options: Mapping[str, str], check: Callable[[str], str]) -> str | None:
    """Ask until `check` accepts the reply. Return None on an empty reply or at the end of the input."""
    console.print_lines("", *text.wrap(question))
    numbered = {str(number): answer for number, answer in enumerate(options, 1)}
    for number, answer in numbered.items():
        typer.echo(f"  {number:>2}  {text.printable(options[answer])}")
    or_other = ", any other column or a formula" if "none" in options else ""
    while True:
        try:
            reply = input(f"A number{or_other}, or Enter to decide later: ").strip()
        except EOFError:
            return None
        try:
            return check(numbered.get(reply, reply)) if reply else None
        except NrbiasError as error:
            typer.echo(text.printable(error))


def _path_from(analysis_file: Path, target: Path) -> str:
    """Return a path relative to the analysis file's folder, or an absolute one if the two are unrelated."""
    folder, target = analysis_file.parent.resolve(), target.parent.resolve() / target.name
    related = folder.parts[:2] == target.parts[:2]
    return (Path(os.path.relpath(target, folder)) if related else target).as_posix()
