"""The command `compare`."""

from pathlib import Path
from typing import Annotated

import typer

from nrbias.cli import reporting
from nrbias.errors import NrbiasError, counted, listing
from nrbias.progress import phase


def compare(
    results: Annotated[
        list[Path],
        typer.Argument(metavar="RESULTS.json...", help="Two or more results or their folders, earliest first."),
    ],
    names: Annotated[
        list[str] | None,
        typer.Option(
            "--name", metavar="NAME", help="A round's name: once for each, in order. By default, from its file."
        ),
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="NAME", help="Hold every round against this one, not the one before it.")
    ] = None,
    independent: Annotated[
        bool,
        typer.Option("--independent/--overlapping", help="Rounds that share cases or PSUs get no test of change."),
    ] = True,
    max_rate_drop: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Rule: how far a response rate may fall. 0.03 is 3 points.")
    ] = None,
    max_bias_growth: Annotated[
        float | None, typer.Option(metavar="SD", help="Rule: how far any bias may grow, in standard deviations.")
    ] = None,
    max_mean_bias_growth: Annotated[
        float | None, typer.Option(metavar="SD", help="Rule: how far the average bias may grow.")
    ] = None,
    weight_sets: Annotated[
        list[str] | None,
        typer.Option("--weight-set", metavar="NAME", help="A set that the rules cover. By default, the adjusted ones."),
    ] = None,
    last_only: Annotated[bool, typer.Option("--last-only", help="Hold only the last round to the rules.")] = False,
    out: reporting.Folder = Path("nrbias-comparison"),
    formats: reporting.Formats = None,
    junit: reporting.JUnit = None,
    min_cell: Annotated[
        int | None, typer.Option(metavar="N", help="Suppress cells with fewer cases. By default, each round's own.")
    ] = None,
    title: reporting.Title = None,
    survey: reporting.Survey = None,
    author: reporting.Author = None,
    date: reporting.Date = None,
    template: reporting.Template = None,
) -> None:
    """Show response rates and bias over several rounds, and exit with status 1 if a round breaks a rule."""
    from nrbias.report.pictures import expect_pictures, second_core
    from nrbias.report.writers.junit import junit_xml
    from nrbias.rounds.api import compare_rounds
    from nrbias.rounds.rules import as_checks

    if names and not len(names) == len(set(names)) == len(results):
        raise NrbiasError(
            f"Give a different --name for each of the {counted(len(results), 'round')}, not: {listing(names)}."
        )
    settings = reporting.given(
        min_cell=min_cell, title=title, survey=survey, author=author, date=date, template=template
    )
    with second_core(), phase("Comparing the rounds"):
        if formats != ["xlsx"]:
            expect_pictures()
        rounds = compare_rounds(
            dict(zip(names, results, strict=True)) if names else results,
            baseline=baseline,
            independent=independent,
            max_rate_drop=max_rate_drop,
            max_bias_growth=max_bias_growth,
            max_mean_bias_growth=max_mean_bias_growth,
            weight_sets=weight_sets,
            last_only=last_only,
        )
        if junit and rounds.checks.empty:
            raise NrbiasError("--junit writes the results of rules, and none is set. Add one, such as --max-rate-drop.")
        written = rounds.write(out, **settings | reporting.given(reports=formats or None))
    if junit:
        reporting.write_file(junit, junit_xml(as_checks(rounds.checks), "rounds"), rounds.inputs)
    typer.echo(f"{rounds!r}\n\n{reporting.files_written(written)}")
    raise typer.Exit(0 if rounds.passed else 1)
