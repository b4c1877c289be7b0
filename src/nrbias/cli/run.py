"""The commands `run`, `check` and `demo`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nrbias import text
from nrbias.cli.console import command
from nrbias.errors import NrbiasError

if TYPE_CHECKING:
    from nrbias.analysis.api import Analysis

AnalysisPath = Annotated[Path, typer.Argument(metavar="ANALYSIS.toml", help="The analysis file.")]


@command
def run(
    analysis_file: AnalysisPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("nrbias-results"),
) -> None:
    """Run an analysis, print its summary, and write its tables, weights and reports."""
    from nrbias.analysis.api import run_analysis

    analysis = run_analysis(analysis_file)
    written = analysis.write(out)
    _summarize(analysis)
    _list_files(out, written)
    raise typer.Exit(0 if analysis.passed else 1)


@command
def check(
    analysis_file: AnalysisPath,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the results as JUnit XML.")] = None,
) -> None:
    """Test the rules in [checks], and exit with status 1 if one fails."""
    from nrbias.analysis.api import run_analysis
    from nrbias.diagnostics.checks import describe
    from nrbias.io.output import staged
    from nrbias.report.junit import junit_xml

    analysis = run_analysis(analysis_file, diagnostics=False)
    checks = analysis.tables["checks"]
    if checks.empty:
        raise NrbiasError(f"{analysis_file.name} has no [checks] section. Add one, such as: no_bias_remains = true.")
    if junit:
        with staged(junit.parent, analysis._checksums) as folder:
            (folder / junit.name).write_bytes(junit_xml(checks, analysis_file.stem))
    _print([line for note in analysis.warnings for line in text.wrap(note, "Note: ")] + describe(checks))
    typer.echo(f"{checks['passed'].sum()} of {len(checks)} rules passed.")
    raise typer.Exit(0 if analysis.passed else 1)


@command
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("nrbias-demo"),
) -> None:
    """Analyse a synthetic household survey whose truth is known, and write its whole report."""
    from nrbias.analysis.api import run_analysis
    from nrbias.demo.project import truth, write_inputs

    analysis = run_analysis(write_inputs(out))
    written = analysis.write(out)
    _summarize(analysis)
    _print(["", *truth(analysis.result)])
    _list_files(out, written)
    typer.echo(f"Open {out / 'report.html'}. To try changes, edit {out / 'analysis.toml'} and give it to `nrbias run`.")


def _summarize(analysis: Analysis) -> None:
    from nrbias.diagnostics.checks import describe

    printed = analysis.result.notes
    others = [note for note in analysis.warnings if note not in printed]
    _print([repr(analysis.result), *(line for note in others for line in text.wrap(note, "Note: "))])
    if len(analysis.tables["checks"]):
        _print(["", *describe(analysis.tables["checks"])])


def _list_files(folder: Path, written: list[Path]) -> None:
    _print(["", f"Wrote to {folder}: {', '.join(path.name for path in written)}"])


def _print(lines: list[str]) -> None:
    typer.echo("\n".join(lines))
