"""The files of weights and replicate weights."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nrbias.bias.result_base import WeightingResult
from nrbias.io.output import write_csv
from nrbias.sample.response.stage import JoinedStage
from nrbias.sample.sample import Sample

_SAFE = re.compile(r"[\w-]{1,50}")


def write_weights(result: WeightingResult, folder: Path) -> None:
    write_csv(_with_id(result, result.weights), folder / "weights.csv")


def write_replicates(result: WeightingResult, weight_sets: Sequence[str], folder: Path) -> None:
    """Write each set's replicate weights and scales. A shared file of scales is written only if all agree."""
    tables = []
    for name, stem in file_stems(weight_sets).items():
        exported = result.replicate_weights(name)
        write_csv(_with_id(result, exported.adjusted), folder / f"replicate_weights_{stem}.csv")
        columns = {"replicate": exported.adjusted.columns[1:], "scale": exported.scales, "df": exported.df}
        tables.append(pd.DataFrame(columns))
        if len(weight_sets) > 1:
            write_csv(tables[-1], folder / f"replicate_scales_{stem}.csv")
    if tables and all(map(tables[0].equals, tables)):
        write_csv(tables[0], folder / "replicate_scales.csv")


def file_stems(weight_sets: Sequence[str]) -> dict[str, str]:
    """Name each set's file after the set if that is safe, or else by position. No two differ only in case."""
    stems: dict[str, str] = {}

    def is_free(stem: str) -> bool:
        folded = [unicodedata.normalize("NFKC", name.upper()).casefold() for name in (stem, *stems.values())]
        return folded.count(folded[0]) == 1

    for name in filter(_SAFE.fullmatch, weight_sets):
        if is_free(name):
            stems[name] = name
    for number, name in enumerate(weight_sets, 1):
        tries = [f"set{number}", *(f"set{number}_{suffix}" for suffix in range(2, len(weight_sets) + 2))]
        stems.setdefault(name, next(filter(is_free, tries)))
    return {name: stems[name] for name in weight_sets}


def _with_id(result: WeightingResult, weights: pd.DataFrame) -> pd.DataFrame:
    """Put the ID columns before the weights. If a stage has its own file, the rows are those of the last file.

    A school that refused has no row among the students, and so has none here.
    """
    joined = [stage.stage_cases for stage in result.sample.stages.values() if stage.stage_cases]
    names = _names(result.sample, joined)
    frame = weights.rename(columns={name: f"{name}_weight" for name in names})
    for at, (name, values) in enumerate(names.items()):
        frame.insert(at, name, values)
    if not any(cases.stage.data is not None for cases in joined):
        return frame
    position = joined[-1].position
    return frame.iloc[np.argsort(position)[(position < 0).sum() :]]


def _names(sample: Sample, joined: Sequence[JoinedStage]) -> dict[str, Any]:
    """Return the ID columns: each file's own ID or else its row number from 1, and the keys between files."""
    names: dict[str, Any] = {}

    def add(*columns: str | None) -> None:
        for name in map(sample.data.find, filter(None, columns)):
            values = sample.frame[name]
            if values.dtype.kind == "f" and (values.dropna() % 1 == 0).all() and values.abs().max() < 2**53:
                values = values.astype("Int64")  # whole numbers that the join gave gaps
            names[name] = values.array

    with_files = [cases for cases in joined if cases.stage.data is not None]
    if sample.columns.id:
        names[sample.columns.id] = sample.frame[sample.columns.id].to_numpy()
    elif not with_files:
        names["row"] = np.arange(1, len(sample.frame) + 1)
    for cases in joined:
        add(*cases.stage.keys, cases.stage.id)
    if with_files and not with_files[-1].stage.id:
        names[f"{with_files[-1].stage.name}_row"] = with_files[-1].position + 1
    return names
