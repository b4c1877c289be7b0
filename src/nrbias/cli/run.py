"""The commands `run`, `check`, `report` and `demo`."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nrbias import limits, text
from nrbias.cli import console, reporting
from nrbias.errors import NrbiasError

if TYPE_CHECKING:
    from nrbias.analysis.api import Analysis

AnalysisPath = Annotated[Path, typer.Argument(metavar="ANALYSIS.toml", help="The analysis file.")]
AllRows = Annotated[bool, typer.Option("--all-rows", help="Also print every test under every weight set.")]


def run(analysis_file: AnalysisPath, out: reporting.Folder = Path("nrbias-results"), all_rows: AllRows = False) -> None:
    """Run an analysis, print its summary, and write its tables, weights and reports."""
    from nrbias.report.pictures import expect_pictures, second_core

    with second_core():
        if _wants_pictures(analysis_file):
            expect_pictures()  # before our own imports, which take as long as that process's
        from nrbias.analysis.api import run_analysis

        analysis = run_analysis(analysis_file)
        console.release_freed_memory()
        written = analysis.write(out)
    if all_rows:
        _print_every_test(analysis)
    _summarize(analysis)
    _print(["", reporting.files_written(written)])
    for name, file in analysis.replicate_files.items():
        if file != f"replicate_weights_{name}.csv":
            _print(text.wrap(f"The replicate weights of “{name}” are in {file}."))
    raise typer.Exit(0 if analysis.passed else 1)


def _wants_pictures(analysis_file: Path) -> bool:
    """A first look at the file. If it cannot be read like this, the run itself says why."""
    try:
        with analysis_file.open(encoding="utf-8") as file:
            reports = tomllib.loads(file.read(limits.TEXT_BYTES))["output"]["reports"]
        return "html" in reports or "docx" in reports
    except KeyError:
        return True
    except (OSError, ValueError, TypeError, RecursionError):
        return False


def check(analysis_file: AnalysisPath, junit: reporting.JUnit = None) -> None:
    """Test the rules in [checks], and exit with status 1 if one fails."""
    from nrbias.analysis.api import run_analysis
    from nrbias.diagnostics.checks import describe
    from nrbias.report.writers.junit import junit_xml

    analysis = run_analysis(analysis_file, diagnostics=False)
    checks = analysis.tables["checks"]
    if checks.empty:
        raise NrbiasError(f"{analysis_file.name} has no [checks] section. Add one, such as: no_bias_remains = true.")
    if junit:
        reporting.write_file(junit, junit_xml(checks, analysis_file.stem), analysis.inputs)
    _print([line for note in analysis.warnings for line in text.wrap(note, "Note: ")] + describe(checks))
    typer.echo(f"{checks['passed'].sum()} of {len(checks)} rules passed.")
    raise typer.Exit(0 if analysis.passed else 1)


def report(
    results: Annotated[Path, typer.Argument(metavar="RESULTS.json", help="What `nrbias run` wrote, or its folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write to. By default, that of the results.")
    ] = None,
    settings: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="A file with a [report] section, such as the analysis file."),
    ] = None,
    min_cell: Annotated[int | None, typer.Option(metavar="N", help="Suppress cells with fewer cases.")] = None,
    title: reporting.Title = None,
    survey: reporting.Survey = None,
    author: reporting.Author = None,
    date: reporting.Date = None,
    template: reporting.Template = None,
    table_style: Annotated[str | None, typer.Option(metavar="STYLE", help="standard or nces.")] = None,
    full_appendix: Annotated[
        bool | None, typer.Option("--full-appendix/--short", help="Whether the Word file has every table.")
    ] = None,
    texts: Annotated[
        list[str] | None,
        typer.Option("--text", metavar="PART=FILE.md", help="Your own text for one part, as design=design.md."),
    ] = None,
    formats: reporting.Formats = None,
) -> None:
    """Write the reports again from results.json, without the data. Options replace the [report] settings."""
    from nrbias.analysis.reporting import read_settings, write_report

    changes = read_settings(settings) if settings else {}
    changes |= reporting.given(title=title, survey=survey, author=author, date=date)
    changes |= reporting.given(
        min_cell=min_cell, template=template, table_style=table_style, full_appendix=full_appendix
    )
    for given in texts or ():
        part, equals, words = given.partition("=")
        if not equals:
            raise NrbiasError(f"--text {given} names no part. Write it as PART=FILE.md, such as design=design.md.")
        changes["text"] = changes.get("text", {}) | {part.strip(): words}
    written = write_report(results, out, **changes | reporting.given(reports=formats or None))
    _print(["", reporting.files_written(written)])


def demo(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder to write to. By default nrbias-demo, or nrbias-demo-stages."),
    ] = None,
    stages: Annotated[
        bool, typer.Option("--stages", help="Analyse schools and their students, who are lost in two stages.")
    ] = False,
    all_rows: AllRows = False,
) -> None:
    """Analyse a synthetic survey whose truth is known, and write its whole report."""
    from nrbias.analysis.api import run_analysis
    from nrbias.demo.project import truth, truth_in_stages, write_inputs
    from nrbias.report.pictures import second_core

    out = out or Path("nrbias-demo-stages" if stages else "nrbias-demo")
    with second_core():
        analysis = run_analysis(write_inputs(out, stages))
        written = analysis.write(out)
    if all_rows:
        _print_every_test(analysis)
    _summarize(analysis)
    _print(["", *(truth_in_stages if stages else truth)(analysis.result)])
    _print(["", reporting.files_written(written)])
    typer.echo(f"Open {out / 'report.html'}. To try changes, edit {out / 'analysis.toml'} and give it to `nrbias run`.")


def _summarize(analysis: Analysis) -> None:
    typer.echo(repr(analysis))


def _print_every_test(analysis: Analysis) -> None:
    """They come first, so that the answer is what stays on the screen."""
    from nrbias.display import as_text
    from nrbias.sections.screen import every_test

    _print([as_text(every_test(analysis.record)), ""])


def _print(lines: list[str]) -> None:
    typer.echo("\n".join(lines))
