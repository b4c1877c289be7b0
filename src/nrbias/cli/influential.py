from pathlib import Path
from typing import Annotated

import typer

from nrbias import display, text
from nrbias.cli import console
from nrbias.cli.flags import AnalysisPath, option


def influential(
    analysis_file: AnalysisPath,
    variables: Annotated[list[str] | None, option("A tested variable. Default: all.", "NAME", "--variable")] = None,
    weight_set: Annotated[str | None, option("A weight set. Default: all of yours.", "NAME")] = None,
    stage: Annotated[str | None, option("A stage of response. Default: overall.", "NAME")] = None,
    count: Annotated[int, option("How many to list for each variable and set.", "N")] = 10,
    table: Annotated[Path | None, option("Write the list as CSV too.", "FILE")] = None,
) -> None:
    """List the nonrespondents who matter most to each bias, by id. The list is confidential."""
    from nrbias.analysis.load import Loaded
    from nrbias.bias.api import bias_test
    from nrbias.errors import NrbiasError, choose
    from nrbias.io.output import write_csv

    loaded = Loaded(analysis_file)
    if loaded.sample.respondents_only:
        raise NrbiasError("The file has respondents alone, so there are no nonrespondents to list.")
    result = bias_test(loaded.sample, loaded.weights, **loaded.spec.test.arguments())
    if stage:
        choose("--stage", stage, result.stages)
    cases = (result.stages[stage] if stage else result).influential_nonrespondents(variables, weight_set, count)
    if table:
        with console.staged_file(table, loaded.checksums) as file:
            write_csv(cases, file)

    ids, blocks = list(cases.loc[:, "id":"effect"])[:-1], list[display.Block]()
    for (name, variable, level, statistic), rows in cases.groupby(list(cases)[:4], sort=False):
        places = text.decimals(rows["effect"].abs().min())
        bias = text.number(rows["bias"].iloc[0], places, sign=True)
        what = f"{variable}={level}" if level else variable
        blocks.append(display.Heading(f"{name}: the bias in the {statistic} of {what} is {bias}."))
        effects = [text.number(effect, places, sign=True) for effect in rows["effect"]]
        shares = [text.percent(share, 0) for share in rows["share"]]
        cells = zip(*(map(str, rows[key]) for key in ids), effects, shares, strict=True)
        blocks.append(display.Table([*ids, "effect", "share of the bias"], list(cells)))
    typer.echo(display.as_text(blocks).lstrip("\n") or "No nonrespondent has any effect on these estimates.")
