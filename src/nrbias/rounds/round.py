"""One round of a survey: its stored results, and its response rates and biases after its suppression."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.decision.against_benchmarks import as_bias_tests
from nrbias.bias.decision.scorecard import primary_rows
from nrbias.bias.decision.terms import Reason
from nrbias.bias.statistics import primary_statistic, statistic_named
from nrbias.errors import NrbiasError, counted, listing
from nrbias.record.record import Record
from nrbias.record.storage import read_stored
from nrbias.report.settings import Report
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.sections import outline
from nrbias.settings import validate
from nrbias.text import printable

RATE_KEYS = ["stage", "by", "domain"]
BIAS_KEYS = ["stage", "weight_set", "variable", "level", "statistic"]
_RATE_COLUMNS = [*RATE_KEYS, "hidden", "estimate", "se", "df", "n_respondents", "n_nonrespondents"]
_BIAS_COLUMNS = [*BIAS_KEYS, "hidden", "bias", "se", "df", "standardized_bias", "relative_bias", "verdict"]
_BIAS_COLUMNS += ["n_respondents", "n_nonrespondents"]


@dataclass(frozen=True, eq=False)
class Round:
    name: str
    path: Path
    record: Record

    @property
    def settings(self) -> Report:
        """The [report] section that it was run with."""
        return validate(Report, self.record.origin.analysis.get("report", {}), f"{self.path}: [report]")

    @property
    def by_stage(self) -> dict[str, Record]:
        """The overall record under the empty name, and then each stage's."""
        return {"": self.record, **self.record.stages}

    def suppressed(self, min_cell: int) -> SuppressedTables:
        return SuppressedTables(self.record, outline.RESTS_ON, min_cell)

    def rates(self, tables: SuppressedTables) -> pd.DataFrame:
        """The official weighted RR4. The whole sample's includes any stages before those in the file."""
        if self.record.respondents_only:
            return pd.DataFrame(columns=["round", *_RATE_COLUMNS])
        frames = []
        for stage, record in self.by_stage.items():
            rows = _unfolded(tables.stages.get(stage, tables), "response_rates").assign(stage=stage, df=_df(record))
            rows = rows[(rows["rate"] == "RR4") & (rows["weighting"] == "weighted")]
            if "substitutes" in rows:
                rows = rows[~rows["substitutes"].astype(bool)]
            is_overall = (rows["by"] == "") & (stage == "")
            frames.append(
                rows.assign(
                    estimate=rows["estimate"].mask(is_overall, rows["overall"]),
                    se=rows["se"].mask(is_overall, rows["overall_se"]),
                    n_nonrespondents=rows["n_nonrespondents"] + rows["n_unknown"],
                )
            )
        return self._stacked(frames, _RATE_COLUMNS)

    def bias(self, tables: SuppressedTables) -> pd.DataFrame:
        """The whole sample's tests under the first variance method: of means or else totals, and of named estimates."""
        if self.record.respondents_only:
            return self._stacked([as_bias_tests(_unfolded(tables, "benchmarks")).assign(stage="")], _BIAS_COLUMNS)
        frames, statistic = [], self.statistic
        for stage in self.by_stage:
            rows = primary_rows(_unfolded(tables.stages.get(stage, tables), "bias_tests"), [statistic])
            rows = rows[rows["by"] == ""]
            frames.append(rows.assign(stage=stage, statistic=rows["statistic"].replace("proportion", "mean")))
        return self._stacked(frames, _BIAS_COLUMNS)

    @property
    def statistic(self) -> str:
        tested = ["mean"] if self.record.respondents_only else self.record.test["statistic"]
        if statistic_named(name := primary_statistic(tested)).adds_up:
            return name
        raise NrbiasError(f"Round {self.name!r} tested no means or totals. Add 'mean' to `statistic` and run it again.")

    def fitted_on(self, stage: str, weight_set: str) -> set[str]:
        concluded = self.by_stage[stage].conclusion[weight_set]
        return {*concluded.fitted_on, *concluded.fixed}

    def mostly_unknown(self, stage: str, weight_set: str) -> list[str]:
        """The variables that count as untested because most of one side has no value."""
        concluded = self.by_stage[stage].conclusion[weight_set]
        names = (found.variable for found in concluded.untested if found.kind == Reason.MISSING_VALUES and not found.by)
        return [name for name in dict.fromkeys(names) if name not in (*concluded.tested, *concluded.fitted_on)]

    def shares_cases_with(self, other: Round) -> bool:
        """Whether both were run on the same rows of one file, as a panel's waves or two drafts are."""
        return self._cases is not None and self._cases == other._cases

    @property
    def _cases(self) -> tuple[str, Any] | None:
        origin = self.record.origin
        sample = origin.analysis.get("sample", {})
        file = str(sample.get("data", "")).replace("\\", "/").rpartition("/")[2]
        sums = [given["sha256"] for given in origin.inputs if given["file"] == file]
        return (sums[0], sample.get("where")) if sums else None

    def _stacked(self, frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
        frame = pd.concat([rows[columns] for rows in frames], ignore_index=True)
        frame.insert(0, "round", self.name)
        return frame


def _unfolded(tables: SuppressedTables, name: str) -> pd.DataFrame:
    """Every row in its place. Rounds would fold different levels together, so a folded one counts as withheld."""
    rows, names = tables.get(name), tables.public(name)
    printed = rows[~rows["hidden"] & ~rows["folded"].astype(bool)]
    figures = printed.drop(columns=list(names.columns)).reindex(names.index)
    return names.join(figures).assign(hidden=~names.index.isin(printed.index))


def _df(record: Record) -> float:
    return record.design.df if record.design else float(np.nanmax(record.tables["bias_tests"]["df"].astype(float)))


def read_rounds(results: Mapping[Any, str | Path] | Iterable[str | Path]) -> list[Round]:
    given = [results] if isinstance(results, str | Path) else results
    listed = list(given.values() if isinstance(given, Mapping) else given)
    if len(listed) < 2:
        raise NrbiasError(f"A comparison needs two or more results, earliest first, not {len(listed)}.")
    if not all(isinstance(one, str | os.PathLike) for one in listed):
        raise NrbiasError("Give each round as the path of its results.json, or of the folder that it was written to.")
    paths = [path / "results.json" if path.is_dir() else path for path in map(Path, listed)]
    records = [read_stored(path)[1] for path in paths]
    if len({path.resolve() for path in paths}) < len(paths):
        raise NrbiasError(f"One file is given twice ({listing(paths)}). Give each round once.")
    names = [printable(name).strip() for name in given] if isinstance(given, Mapping) else _names(paths, records)
    if not _are_distinct(names):
        raise NrbiasError(f"Each of the {counted(len(paths), 'round')} needs a name of its own, not: {listing(names)}.")
    rounds = list(map(Round, names, paths, records))
    alone_in = [one.name for one in rounds if one.record.respondents_only]
    if untested := [one.name for one in rounds if one.name in alone_in and "benchmarks" not in one.record.tables]:
        raise NrbiasError(f"No weights were tested in {listing(untested)}. Give respondents alone their [benchmarks].")
    if 0 < len(alone_in) < len(rounds):
        raise NrbiasError(
            f"Some rounds are of respondents alone ({listing(alone_in)}). A difference from a benchmark is not the "
            "same thing as a bias against the full sample, so compare the two kinds separately."
        )
    return rounds


def _names(paths: Sequence[Path], records: Sequence[Record]) -> list[str]:
    """The first thing that tells them all apart: the survey's name, or a part of the path from its end."""
    parts = [[path.stem, *reversed(path.resolve().parent.parts)] for path in paths]
    surveys = [record.origin.analysis.get("report", {}).get("survey", "") for record in records]
    for names in (surveys, *zip(*parts, strict=False), paths):
        if _are_distinct(chosen := [printable(name).strip() for name in names]):
            break
    return chosen


def _are_distinct(names: Sequence[str]) -> bool:
    return all(names) and len(set(names)) == len(names)
