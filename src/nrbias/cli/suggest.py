"""The command `suggest`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer


def suggest(
    analysis_file: Annotated[Path, typer.Argument(metavar="ANALYSIS.toml", help="The analysis file.")],
    weight_set: Annotated[
        str | None, typer.Option(metavar="NAME", help="The set to improve. Default: the last.")
    ] = None,
    candidates: Annotated[
        str | None, typer.Option(metavar="A,B", help="The columns to try. Default: those tested.")
    ] = None,
    stage: Annotated[str | None, typer.Option(metavar="NAME", help="The stage of response to improve.")] = None,
    interactions: Annotated[bool, typer.Option(help="Try squares and two-way interactions.")] = True,
    max_terms: Annotated[int, typer.Option(metavar="N", help="The most terms to add.")] = 5,
    alpha: Annotated[float, typer.Option(metavar="P", help="The level at which a term must show bias.")] = 0.01,
    seed: Annotated[int, typer.Option(metavar="N", help="For the split of the PSUs.")] = 0,
    table: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every term's row as CSV.")] = None,
) -> None:
    """Try variables and interactions in a weight set, and print the improved set to paste."""
    from nrbias.advice import api
    from nrbias.advice.paste import as_table
    from nrbias.analysis.load import Loaded
    from nrbias.io.output import staged, write_csv
    from nrbias.sample.columns import as_list

    named = [name.strip() for name in (candidates or "").split(",") if name.strip()]
    loaded = Loaded(analysis_file, also=named)
    test, stage_sample = loaded.spec.test, loaded.sample.stages.get(stage or "")
    variables = named or as_list(test.variables)
    if not named and stage_sample and stage_sample.stage_cases:
        variables = as_list([*variables, *as_list(stage_sample.stage_cases.stage.variables)])
    advice = api.suggest(
        loaded.sample, loaded.weights, variables, outcomes=as_list(test.outcomes), weight_set=weight_set, stage=stage,
        interactions=interactions, max_terms=max_terms, alpha=alpha, seed=seed,
    )  # fmt: skip
    # Steps that did not change are printed as they were written, with their totals still in their files.
    raw = loaded.raw.get("weights", {}).get(advice.weight_set, [])
    steps = loaded.weights.get(advice.weight_set, [])
    written = dict(zip(map(id, steps), raw if isinstance(raw, list) else [raw], strict=True))
    advice = replace(advice, tables=[written.get(id(step)) or as_table(step) for step in advice.steps])
    if table:
        with staged(table.parent, loaded.checksums) as folder:
            write_csv(advice.candidates, folder / table.name)
    typer.echo(repr(advice))
