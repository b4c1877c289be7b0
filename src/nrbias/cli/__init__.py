"""The command line. Commands import the numerical stack inside their bodies, so that `--help` is quick."""

import gc
import sys
from collections.abc import Callable

import typer

from nrbias import __version__
from nrbias.cli import compare, console, influential, init, kmr, run, simulate, suggest

app = typer.Typer(
    help="Test whether survey weighting removed nonresponse bias.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    init.init,
    suggest.suggest,
    run.run,
    run.check,
    influential.influential,
    run.report,
    compare.compare,
    run.demo,
    kmr.kmr,
    simulate.simulate,
)
for _command in _COMMANDS:
    app.command()(console.command(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"nrbias {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, is_eager=True, help="Print the version."),
) -> None:
    """Exit status: 0 done, 1 a QA rule failed, 2 bad input or no room, 3 a fault in nrbias, 130 or 143 stopped."""


def main() -> None:
    # Imports make a million objects that live to the end, and the collector would walk them again and again.
    gc.set_threshold(50_000)
    try:
        console.prepare_process()
        app()
    except Exception as error:
        sys.exit(console.report_failure(error))
    finally:
        gc.freeze()
