"""The commands `run`, `check`, `report` and `demo`."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nrbias import display, limits, text
from nrbias.cli import console, flags
from nrbias.cli.flags import AnalysisPath, given, option
from nrbias.errors import NrbiasError

if TYPE_CHECKING:
    from nrbias.analysis.api import Analysis

AllRows = Annotated[bool, option("Also print every test under every weight set.", name="--all-rows")]


def run(analysis_file: AnalysisPath, out: flags.Folder = Path("nrbias-results"), all_rows: AllRows = False) -> None:
    """Run an analysis, print its summary, and write its tables, weights and reports."""
    analysis, written = _run_and_print(analysis_file, out, all_rows)
    console.print_lines("", console.files_written(written))
    for name, file in analysis.replicate_files.items():
        if file != f"replicate_weights_{name}.csv":
            console.print_lines(*text.wrap(f"The replicate weights of “{name}” are in {file}."))
    raise typer.Exit(0 if analysis.passed else 1)


def _run_and_print(analysis_file: Path, out: Path, all_rows: bool) -> tuple["Analysis", list[Path]]:
    from nrbias.report.pictures import expect_pictures, second_core

    with second_core():
        if _wants_pictures(analysis_file):
            expect_pictures()  # start the drawing process first, so that its imports overlap with ours
        from nrbias.analysis.api import run_analysis
        from nrbias.sections.screen import every_test

        analysis = run_analysis(analysis_file)
        console.release_freed_memory()
        written = analysis.write(out)
    if all_rows:  # they come first, so that the answer is what stays on the screen
        console.print_lines(display.as_text(every_test(analysis.record)), "")
    typer.echo(repr(analysis))
    return analysis, written


def _wants_pictures(analysis_file: Path) -> bool:
    """Peek at whether the file asks for a report with pictures. Any error is left for the run to report."""
    try:
        with analysis_file.open(encoding="utf-8") as file:
            reports = tomllib.loads(file.read(limits.TEXT_BYTES))["output"]["reports"]
        return "html" in reports or "docx" in reports
    except KeyError:
        return True
    except (OSError, ValueError, TypeError, RecursionError):
        return False


def check(analysis_file: AnalysisPath, junit: flags.JUnit = None) -> None:
    """Test the rules in [checks], and exit with status 1 if one fails."""
    from nrbias.analysis.api import run_analysis
    from nrbias.diagnostics.checks import describe
    from nrbias.report.writers.junit import junit_xml

    analysis = run_analysis(analysis_file, diagnostics=False)
    checks = analysis.tables["checks"]
    if checks.empty:
        raise NrbiasError(f"{analysis_file.name} has no [checks] section. Add one, such as: no_bias_remains = true.")
    if junit:
        with console.staged_file(junit, analysis.inputs) as file:
            file.write_bytes(junit_xml(checks, analysis_file.stem))
    console.print_lines(*(line for note in analysis.warnings for line in text.wrap(note, "Note: ")), *describe(checks))
    typer.echo(f"{checks['passed'].sum()} of {len(checks)} rules passed.")
    raise typer.Exit(0 if analysis.passed else 1)


@flags.with_flags(flags.REPORT)
def report(
    results: Annotated[Path, typer.Argument(metavar="RESULTS.json", help="What `nrbias run` wrote, or its folder.")],
    out: Annotated[Path | None, option("The folder to write to. By default, that of the results.", "DIR")] = None,
    settings: Annotated[
        Path | None, option("A file with a [report] section, such as the analysis file.", "FILE.toml")
    ] = None,
    min_cell: Annotated[int | None, option("Suppress cells with fewer cases.", "N")] = None,
    table_style: Annotated[str | None, option("standard or nces.", "STYLE")] = None,
    full_appendix: Annotated[
        bool | None, option("Whether the Word file has every table.", name="--full-appendix/--short")
    ] = None,
    texts: Annotated[
        list[str] | None, option("Your own text for one part, as design=design.md.", "PART=FILE.md", "--text")
    ] = None,
    formats: flags.Formats = None,
    **report_flags: Any,
) -> None:
    """Write the reports again from results.json, without the data. Options replace the [report] settings."""
    from nrbias.analysis.reporting import read_settings, write_report

    changes = read_settings(settings) if settings else {}
    changes |= given(min_cell=min_cell, table_style=table_style, full_appendix=full_appendix, **report_flags)
    for flag in texts or ():
        part, equals, words = flag.partition("=")
        if not equals:
            raise NrbiasError(f"--text {flag} names no part. Write it as PART=FILE.md, such as design=design.md.")
        changes["text"] = changes.get("text", {}) | {part.strip(): words}
    written = write_report(results, out, **changes | given(reports=formats))
    console.print_lines("", console.files_written(written))


def demo(
    out: Annotated[
        Path | None, option("The folder to write to. By default nrbias-demo, or nrbias-demo-stages.", "DIR")
    ] = None,
    stages: Annotated[
        bool, option("Analyse schools and their students, who are lost in two stages.", name="--stages")
    ] = False,
    all_rows: AllRows = False,
) -> None:
    """Analyse a synthetic survey whose truth is known, and write its whole report."""
    from nrbias.demo.project import truth, truth_in_stages, write_inputs

    out = out or Path("nrbias-demo-stages" if stages else "nrbias-demo")
    analysis, written = _run_and_print(write_inputs(out, stages), out, all_rows)
    against_truth = truth_in_stages if stages else truth
    console.print_lines("", *against_truth(analysis.result), "", console.files_written(written))
    typer.echo(f"Open {out / 'report.html'}. To try changes, edit {out / 'analysis.toml'} and give it to `nrbias run`.")
