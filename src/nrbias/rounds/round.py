"""One round of a survey: its stored results, and its response rates and biases after its suppression."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.decision.against_benchmarks import as_bias_tests
from nrbias.bias.decision.scorecard import primary_rows
from nrbias.bias.decision.terms import Reason
from nrbias.bias.statistics import primary_statistic, statistic_named
from nrbias.errors import NrbiasError, counted, listing
from nrbias.record.cases import SIDES
from nrbias.record.record import Record
from nrbias.record.storage import read_stored
from nrbias.report.settings import Report
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.sections import outline
from nrbias.settings import validate
from nrbias.text import printable

RATE_KEYS = ["stage", "by", "domain"]
BIAS_KEYS = ["stage", "weight_set", "variable", "level", "statistic"]
_RATE_COLUMNS = ["round", *RATE_KEYS, "hidden", "estimate", "se", "df", *SIDES]
_BIAS_FIGURES = ["bias", "se", "df", "standardized_bias", "relative_bias", "verdict"]
_BIAS_COLUMNS = ["round", *BIAS_KEYS, "hidden", *_BIAS_FIGURES, *SIDES, "fitted"]


@dataclass(frozen=True, eq=False)
class Round:
    name: str
    path: Path
    record: Record
    min_cell: int = 0

    @property
    def settings(self) -> Report:
        """The [report] section that it was run with."""
        return validate(Report, self.record.origin.analysis.get("report", {}), f"{self.path}: [report]")

    @property
    def by_stage(self) -> dict[str, Record]:
        """The overall record under the empty name, and then each stage's."""
        return {"": self.record, **self.record.stages}

    @cached_property
    def tables(self) -> SuppressedTables:
        return SuppressedTables(self.record, outline.RESTS_ON, self.min_cell)

    def _table(self, stage: str, name: str) -> pd.DataFrame:
        """Return a suppressed table with all its rows. Pooled rows count as withheld, as rounds pool differently."""
        tables = self.tables.stages.get(stage, self.tables)
        rows, names = tables.get(name), tables.public(name)
        printed = rows[~rows["hidden"] & ~rows["folded"].astype(bool)]
        figures = printed.drop(columns=list(names.columns)).reindex(names.index)
        return names.join(figures).assign(round=self.name, stage=stage, hidden=~names.index.isin(printed.index))

    def rates(self, stage: str) -> pd.DataFrame:
        """Return the official weighted RR4. The whole sample's includes any stages before those in the file."""
        if self.record.respondents_only:
            return pd.DataFrame(columns=_RATE_COLUMNS)
        rows, record = self._table(stage, "response_rates"), self.by_stage[stage]
        rows = rows[(rows["rate"] == "RR4") & (rows["weighting"] == "weighted")]
        rows = rows[~rows["substitutes"].astype(bool)]
        is_overall = (rows["by"] == "") & (stage == "")
        return rows.assign(
            estimate=rows["estimate"].mask(is_overall, rows["overall"]),
            se=rows["se"].mask(is_overall, rows["overall_se"]),
            df=record.design.df if record.design else record.tables["bias_tests"]["df"].astype(float).max(),
            n_nonrespondents=rows["n_nonrespondents"] + rows["n_unknown"],
        )[_RATE_COLUMNS]

    def bias(self, stage: str) -> pd.DataFrame:
        """Return the whole sample's tests of means (or else totals), ratios and contrasts, by the first variance."""
        if self.record.respondents_only:
            rows = as_bias_tests(self._table(stage, "benchmarks"))
        else:
            rows = primary_rows(self._table(stage, "bias_tests"), [self.statistic])
        rows, conclusion = rows[rows["by"] == ""], self.by_stage[stage].conclusion
        pairs = zip(rows["weight_set"], rows["variable"], strict=True)
        fitted = [variable in (*conclusion[name].fitted_on, *conclusion[name].fixed) for name, variable in pairs]
        statistic = rows["statistic"].replace("proportion", "mean")
        return rows.assign(statistic=statistic, fitted=np.array(fitted, dtype=bool))[_BIAS_COLUMNS]

    @property
    def statistic(self) -> str:
        tested = ["mean"] if self.record.respondents_only else self.record.test["statistic"]
        if statistic_named(name := primary_statistic(tested)).adds_up:
            return name
        raise NrbiasError(f"Round {self.name!r} tested no means or totals. Add 'mean' to `statistic` and run it again.")

    def mostly_unknown(self, stage: str, weight_set: str) -> list[str]:
        """Return the variables left untested because most respondents, or most nonrespondents, have no value."""
        concluded = self.by_stage[stage].conclusion[weight_set]
        names = (row.variable for row in concluded.untested if row.kind == Reason.MISSING_VALUES and not row.by)
        return [name for name in dict.fromkeys(names) if name not in (*concluded.tested, *concluded.fitted_on)]

    def shares_cases_with(self, other: Round) -> bool:
        """Whether both were run on the same rows of one file, as a panel's waves or two drafts are."""
        return self._cases is not None and self._cases == other._cases

    @property
    def _cases(self) -> tuple[str, Any] | None:
        origin = self.record.origin
        sample = origin.analysis.get("sample", {})
        file = str(sample.get("data", "")).replace("\\", "/").rpartition("/")[2]
        sums = [source["sha256"] for source in origin.inputs if source["file"] == file]
        return (sums[0], sample.get("where")) if sums else None


def read_rounds(results: Mapping[Any, str | Path] | Iterable[str | Path]) -> list[Round]:
    sources = [results] if isinstance(results, str | Path) else results
    listed = list(sources.values() if isinstance(sources, Mapping) else sources)
    if len(listed) < 2:
        raise NrbiasError(f"A comparison needs two or more results, earliest first, not {len(listed)}.")
    if not all(isinstance(path, str | os.PathLike) for path in listed):
        raise NrbiasError("Give each round as the path of its results.json, or of the folder that it was written to.")
    paths = [path / "results.json" if path.is_dir() else path for path in map(Path, listed)]
    records = [read_stored(path)[1] for path in paths]
    if len({path.resolve() for path in paths}) < len(paths):
        raise NrbiasError(f"One file is given twice ({listing(paths)}). Give each round once.")
    names = [printable(name).strip() for name in sources] if isinstance(sources, Mapping) else _names(paths, records)
    if not _are_distinct(names):
        raise NrbiasError(f"Each of the {counted(len(paths), 'round')} needs a name of its own, not: {listing(names)}.")
    no_sample = {name: record for name, record in zip(names, records, strict=True) if record.respondents_only}
    if untested := [name for name, record in no_sample.items() if "benchmarks" not in record.tables]:
        raise NrbiasError(f"No weights were tested in {listing(untested)}. Give respondents alone their [benchmarks].")
    if 0 < len(no_sample) < len(records):
        raise NrbiasError(
            f"Some rounds are of respondents alone ({listing(no_sample)}). A difference from a benchmark is not the "
            "same thing as a bias against the full sample, so compare the two kinds separately."
        )
    return list(map(Round, names, paths, records))


def _names(paths: Sequence[Path], records: Sequence[Record]) -> list[str]:
    """Name the rounds by their survey names if those all differ, or else by the last part of the path that does."""
    parts = [[path.stem, *reversed(path.resolve().parent.parts)] for path in paths]
    surveys = [record.origin.analysis.get("report", {}).get("survey", "") for record in records]
    for names in (surveys, *zip(*parts, strict=False), paths):
        if _are_distinct(chosen := [printable(name).strip() for name in names]):
            break
    return chosen


def _are_distinct(names: Sequence[str]) -> bool:
    return all(names) and len(set(names)) == len(names)
