from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from nrbias import text
from nrbias.cli import console, flags
from nrbias.cli.flags import given, option
from nrbias.errors import NrbiasError

if TYPE_CHECKING:
    import pandas as pd

_MOST_PRINTED = 80
# The columns that a summary prints, each with its heading and its format.
_SHOWN: dict[str, tuple[str, Callable[[float], str]]] = {
    "variance_ratio": ("variance ratio", partial(text.number, places=2)),
    "rejection_rate": ("t rejects", text.percent),
    "score_rejection_rate": ("score rejects", text.percent),
}


def simulate(
    study: Annotated[
        str,
        typer.Argument(
            metavar="STUDY",
            help="designs, ratios, stages, poststratification, propensity, clustered, methods, joint, kmr, or "
            "your own SIMULATION.toml.",
        ),
    ],
    out: flags.Folder = Path("nrbias-results"),
    samples: Annotated[int | None, option("Samples for each setting, in place of the study's own.")] = None,
    seed: Annotated[int, option("The results depend on this, and not on the workers.")] = 0,
    jobs: Annotated[int, option("Processes to use; -1 for all.")] = -1,
    scheduler: Annotated[str | None, option("Run on this Dask cluster.", "ADDRESS")] = None,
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
            table, inputs = run_simulation(Path(study), seed=seed, jobs=jobs, **given(samples=samples))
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
    for weight_set, tests in table[table["failed"] > 0].groupby("weight_set", sort=False):
        failed = f"{weight_set}: up to {tests['failed'].max()} samples of a setting failed and are left out."
        lines += text.wrap(f"{failed} The first: {tests['first_error'].iloc[0]}", "Note: ")
    console.print_lines(*lines, console.files_written(written))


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
    """Return lines with every row if they are few, or else the median and range of the rows with no true bias."""
    headings, rows = [heading for heading, _ in _SHOWN.values()], []
    if len(table) <= _MOST_PRINTED:
        keys = [name for name in table.columns[: table.columns.get_loc("theta")] if table[name].nunique() > 1]
        for _, test in table.iterrows():
            figures = (show(test[name]) for name, (_, show) in _SHOWN.items())
            rows.append([*map(str, test[keys]), text.number(test["theta"]), *figures])
        return text.columns([*keys, "true bias", *headings], rows, left=range(len(keys)))
    unbiased = table[(table["theta"] == 0) & table["variance_ratio"].notna()]
    for variance, tests in unbiased.groupby("variance", sort=False):
        spread = tests[list(_SHOWN)].agg(["median", "min", "max"])
        figures = ("{} ({} to {})".format(*map(show, spread[name])) for name, (_, show) in _SHOWN.items())
        rows.append([variance, str(len(tests)), *figures])
    return ["Where the true bias is zero: median (range)", *text.columns(["", "tests", *headings], rows)]


def _error_rates(table: pd.DataFrame) -> list[str]:
    """Return lines with size and power by response rate and variable, and the reasons for any excess size."""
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
