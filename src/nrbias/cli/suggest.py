from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from nrbias.cli import console
from nrbias.cli.flags import AnalysisPath, option


def suggest(
    analysis_file: AnalysisPath,
    weight_set: Annotated[str | None, option("The set to improve. Default: the last.", "NAME")] = None,
    candidates: Annotated[str | None, option("The columns to try. Default: those tested.", "A,B")] = None,
    stage: Annotated[str | None, option("The stage of response to improve.", "NAME")] = None,
    interactions: Annotated[bool, option("Try squares and two-way interactions.")] = True,
    max_terms: Annotated[int, option("The most terms to add.", "N")] = 5,
    alpha: Annotated[float, option("The level at which a term must show bias.", "P")] = 0.01,
    seed: Annotated[int, option("For the split of the PSUs.", "N")] = 0,
    table: Annotated[Path | None, option("Write every term's row as CSV.", "FILE")] = None,
) -> None:
    """Try variables and interactions in a weight set, and print the improved set to paste."""
    from nrbias.advice import api
    from nrbias.advice.paste import as_table
    from nrbias.analysis.load import Loaded
    from nrbias.io.output import write_csv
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
        with console.staged_file(table, loaded.checksums) as file:
            write_csv(advice.candidates, file)
    typer.echo(repr(advice))
