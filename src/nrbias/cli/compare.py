from pathlib import Path
from typing import Annotated, Any

import typer

from nrbias.cli import console, flags
from nrbias.cli.flags import given, option
from nrbias.errors import NrbiasError, counted, listing
from nrbias.progress import phase


@flags.with_flags(flags.REPORT)
def compare(
    results: Annotated[
        list[Path],
        typer.Argument(metavar="RESULTS.json...", help="Two or more results or their folders, earliest first."),
    ],
    names: Annotated[
        list[str] | None,
        option("A round's name: once for each, in order. By default, from its file.", "NAME", "--name"),
    ] = None,
    baseline: Annotated[str | None, option("Hold every round against this one, not the one before it.", "NAME")] = None,
    independent: Annotated[
        bool, option("Rounds that share cases or PSUs get no test of change.", name="--independent/--overlapping")
    ] = True,
    max_rate_drop: Annotated[
        float | None, option("Rule: how far a response rate may fall. 0.03 is 3 points.", "SHARE")
    ] = None,
    max_bias_growth: Annotated[
        float | None, option("Rule: how far any bias may grow, in standard deviations.", "SD")
    ] = None,
    max_mean_bias_growth: Annotated[float | None, option("Rule: how far the average bias may grow.", "SD")] = None,
    weight_sets: Annotated[
        list[str] | None, option("A set that the rules cover. By default, the adjusted ones.", "NAME", "--weight-set")
    ] = None,
    last_only: Annotated[bool, option("Hold only the last round to the rules.", name="--last-only")] = False,
    out: flags.Folder = Path("nrbias-comparison"),
    formats: flags.Formats = None,
    junit: flags.JUnit = None,
    min_cell: Annotated[
        int | None, option("Suppress cells with fewer cases. By default, each round's own.", "N")
    ] = None,
    **report_flags: Any,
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
        written = rounds.write(out, **given(reports=formats, min_cell=min_cell, **report_flags))
    if junit:
        with console.staged_file(junit, rounds.inputs) as file:
            file.write_bytes(junit_xml(as_checks(rounds.checks), "rounds"))
    typer.echo(f"{rounds!r}\n\n{console.files_written(written)}")
    raise typer.Exit(0 if rounds.passed else 1)
