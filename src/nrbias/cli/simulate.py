"""The command `simulate`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from nrbias import text
from nrbias.cli import reporting
from nrbias.errors import NrbiasError

if TYPE_CHECKING:
    import pandas as pd

_MOST_PRINTED = 80


def simulate(
    study: Annotated[
        str,
        typer.Argument(
            metavar="STUDY",
            help="designs, ratios, stages, poststratification, propensity, clustered, methods, joint, kmr, or "
            "your own SIMULATION.toml.",
        ),
    ],
    out: reporting.Folder = Path("nrbias-results"),
    samples: Annotated[int | None, typer.Option(help="Samples for each setting, in place of the study's own.")] = None,
    seed: Annotated[int, typer.Option(help="The results depend on this, and not on the workers.")] = 0,
    jobs: Annotated[int, typer.Option(help="Processes to use; -1 for all.")] = -1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
) -> None:
    """Measure the test's size, power and variance estimates by Monte Carlo."""
    from nrbias.analysis.simulation_file import run_simulation
    from nrbias.io.output import destinations, staged, write_csv
    from nrbias.plots.figure import to_png
    from nrbias.plots.simulation import study_figures
    from nrbias.simulation.api import StudyName, simulate_study

    name, sources = study, []
    with _cluster(scheduler):
        if study.lower().endswith(".toml"):
            table, inputs = run_simulation(Path(study), seed=seed, jobs=jobs, **reporting.given(samples=samples))
            name, sources = "simulation", list(inputs.checksums)
            typer.echo("".join(f"Note: {text.printable(decision)}\n" for decision in inputs.decisions), nl=False)
        else:
            table = simulate_study(cast(StudyName, study), samples=samples, seed=seed, jobs=jobs)
    with staged(out, sources) as folder:
        write_csv(table, folder / f"{name}.csv")
        for number, figure in study_figures(name, table).items():
            (folder / f"figure-{number}.png").write_bytes(to_png(figure))
        written = destinations(folder)
    lines = _error_rates(table) if name in ("designs", "ratios") else _summary(table)
    typer.echo("\n".join([*lines, *_failures(table), reporting.files_written(written)]))


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise NrbiasError("--scheduler needs Dask. Install nrbias with its `dask` extra.") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise NrbiasError(f"No Dask scheduler answers at {address}. Start one, or leave out --scheduler.") from error
    with client, parallel_config(backend="dask"):
        yield


def _summary(table: pd.DataFrame) -> list[str]:
    """Every row if they are few, or else the spread of those where there is no bias to find."""
    if len(table) <= _MOST_PRINTED:
        keys = [name for name in table.columns[: table.columns.get_loc("theta")] if table[name].nunique() > 1]
        header = [*keys, "true bias", "variance ratio", "t rejects", "score rejects"]
        rows = [
            [
                *map(str, row[keys]),
                text.number(row["theta"]),
                text.number(row["variance_ratio"], 2),
                text.percent(row["rejection_rate"]),
                text.percent(row["score_rejection_rate"]),
            ]
            for _, row in table.iterrows()
        ]
        lines = text.columns(header, rows, left=range(len(keys)))
    else:
        shown = {
            "variance_ratio": "{:.2f}".format,
            "rejection_rate": text.percent,
            "score_rejection_rate": text.percent,
        }
        null = table[(table["theta"] == 0) & table["variance_ratio"].notna()]
        rows = [
            [variance, str(len(tests))]
            + [
                f"{show(tests[name].median())} ({show(tests[name].min())} to {show(tests[name].max())})"
                for name, show in shown.items()
            ]
            for variance, tests in null.groupby("variance", sort=False)
        ]
        lines = [
            "Where the true bias is zero: median (range)",
            *text.columns(["", "tests", "variance ratio", "t rejects", "score rejects"], rows),
        ]
    return lines


def _error_rates(table: pd.DataFrame) -> list[str]:
    """Each response rate and variable over all designs and weightings, and why any single size is too high."""
    headers = {
        "rejection_rate": "t size",
        "score_rejection_rate": "size",
        "strict_score_rejection_rate": "at 0.5%",
        "false_alarm_rate": "alarms",
        "power": "power",
        "strict_power": "at 0.5%",
        "false_all_clear_rate": "all-clears",
    }
    rows = [
        [f"{rate:.0%}", str(variable), *(text.percent(tests[name].mean()) for name in headers)]
        for (rate, variable), tests in table.groupby(["response_rate", "variable"], sort=False)
    ]
    lines = text.wrap(
        "The score test's size and power at 5% and 0.5%, and the verdicts' false alarms and false all-clears, averaged "
        "over the designs and weightings."
    )
    lines += text.columns(["response", "variable", *headers.values()], rows, left=[0, 1])
    for why, count in table["why"][table["why"] != ""].value_counts().items():
        lines += text.wrap(f"Over 6.5% in {count} of the {len(table)} rows. {why}")
    return lines


def _failures(table: pd.DataFrame) -> list[str]:
    lines = []
    for name, tests in table[table["failed"] > 0].groupby("weight_set", sort=False):
        lines += text.wrap(
            f"{name}: up to {tests['failed'].max()} samples of a setting failed and are left out. The first: "
            f"{tests['first_error'].iloc[0]}",
            "Note: ",
        )
    return lines
