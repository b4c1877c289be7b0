"""The command line. Commands import the numerical stack inside their bodies, so that `--help` is quick."""

import typer

from nrbias import __version__
from nrbias.cli import init, kmr, run, simulate

app = typer.Typer(
    help="Test whether survey weighting removed nonresponse bias.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (init.init, run.run, run.check, run.demo, kmr.kmr, simulate.simulate):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"nrbias {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, is_eager=True, help="Print the version."),
) -> None:
    """Exit status: 0 done, 1 a QA rule failed, 2 bad input, 130 interrupted."""


def main() -> None:
    app()
