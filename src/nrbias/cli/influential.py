"""The command `influential`."""

from pathlib import Path
from typing import Annotated

import typer

from nrbias import display, text
from nrbias.cli.run import AnalysisPath


def influential(
    analysis_file: AnalysisPath,
    variables: Annotated[
        list[str] | None, typer.Option("--variable", metavar="NAME", help="A tested variable. Default: all.")
    ] = None,
    weight_set: Annotated[str | None, typer.Option(metavar="NAME", help="A weight set. Default: all of yours.")] = None,
    stage: Annotated[str | None, typer.Option(metavar="NAME", help="A stage of response. Default: overall.")] = None,
    count: Annotated[int, typer.Option(metavar="N", help="How many to list for each variable and set.")] = 10,
    table: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the list as CSV too.")] = None,
) -> None:
    """List the nonrespondents who matter most to each bias, by id. The list is confidential."""
    from nrbias.analysis.load import Loaded
    from nrbias.bias.api import bias_test
    from nrbias.errors import NrbiasError, choose
    from nrbias.io.output import staged, write_csv

    loaded = Loaded(analysis_file)
    if loaded.sample.respondents_only:
        raise NrbiasError("The file has respondents alone, so there are no nonrespondents to list.")
    result = bias_test(loaded.sample, loaded.weights, **loaded.spec.test.arguments())
    if stage:
        choose("--stage", stage, result.stages)
    cases = (result.stages[stage] if stage else result).influential_nonrespondents(variables, weight_set, count)
    if table:
        with staged(table.parent, loaded.checksums) as folder:
            write_csv(cases, folder / table.name)

    ids, blocks = list(cases.loc[:, "id":"effect"])[:-1], list[display.Block]()
    for (name, variable, level, statistic), rows in cases.groupby(list(cases)[:4], sort=False):
        places = text.decimals(rows["effect"].abs().min())
        bias = text.number(rows["bias"].iloc[0], places, sign=True)
        what = f"{variable}={level}" if level else variable
        blocks.append(display.Heading(f"{name}: the bias in the {statistic} of {what} is {bias}."))
        cells = [
            [
                *(str(row[key]) for key in ids),
                text.number(row["effect"], places, sign=True),
                text.percent(row["share"], 0),
            ]
            for row in rows.to_dict("records")
        ]
        blocks.append(display.Table([*ids, "effect", "share of the bias"], cells))
    typer.echo(display.as_text(blocks).lstrip("\n") or "No nonrespondent has any effect on these estimates.")
