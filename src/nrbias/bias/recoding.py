"""Which columns are one variable in different codings, as age and age group are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Ints
from nrbias.bias.statistics.named import NamedEstimate
from nrbias.bias.study import Study
from nrbias.sample.codes import compact
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.step import Step

_PROBE_ROWS = 20_000  # this many rows are enough to see whether one variable is a recoding of another
_MANY = 10  # chance does not give this many agreements, or this many values in order
_FEW_CODES, _MOST_BANDS = 12, 50
_RULED_OUT = 0.15  # independence must put this share of the cases in the cells that two bandings leave empty


@dataclass(frozen=True)
class _Column:
    codes: Ints  # in the values' order; −1 where missing
    is_measurement: bool  # numbers that are not a short or unbroken list of codes


class Recodings:
    """Finds which columns are codings of one variable, judging by the eligible cases that have both columns."""

    def __init__(self, sample: Sample, named: Mapping[str, NamedEstimate] | None = None) -> None:
        self._named = named or {}
        rows = np.flatnonzero(sample.eligible)
        self.sample, self._rows = sample, rows[:: max(1, len(rows) // _PROBE_ROWS)]
        self._columns: dict[str, _Column] = {}
        self._pairs: dict[frozenset[str], bool] = {}

    def codings(self, variable: str, steps: Sequence[Step]) -> list[str]:
        """The steps' columns that are this variable, a finer or coarser coding of it, or other bands of one number.

        Steps are fitted on a ratio or a contrast if they use both its columns. Its codings are then those of the first.
        """
        if variable in self._named:
            by_column = [self.codings(name, steps) for name in self._named[variable].columns]
            return by_column[0] if all(by_column) else []
        used = dict.fromkeys(self.sample.data.find(name) for step in steps for name in step.variables)
        return [name for name in used if name == variable or self._are_recodings(variable, name)]

    def _are_recodings(self, name: str, other_name: str) -> bool:
        pair = frozenset((name, other_name))
        if pair not in self._pairs:
            first, second = self._column(name), self._column(other_name)
            known = (first.codes >= 0) & (second.codes >= 0)
            nested = _determines(first, second, known) or _determines(second, first, known)
            self._pairs[pair] = nested or _are_bandings(first, second, known)
        return self._pairs[pair]

    def _column(self, name: str) -> _Column:
        if name not in self._columns:
            column = self.sample.frame[name].iloc[self._rows]
            codes, values = pd.factorize(column, sort=column.dtype != object)
            is_measurement = False
            if column.dtype.kind in "iuf" and name not in self.sample.data.categorical and len(values) > _FEW_CODES:
                numbers = np.asarray(values, dtype=float)
                is_measurement = bool((numbers != numbers.round()).any() or np.ptp(numbers) > 3 * len(numbers))
            self._columns[name] = _Column(codes, is_measurement)
        return self._columns[name]


def _determines(source: _Column, target: _Column, known: Bools) -> bool:
    """Whether `target` is a recoding of `source`, and not a function of it merely because no value repeats.

    Incomes seldom repeat, so nearly any column is a function of income. Codes must therefore agree where they do
    repeat, and a measurement must be cut into intervals, or be transformed by a curve that turns at most once.
    """
    fine, coarse = source.codes[known], target.codes[known]
    if not len(fine):
        return False
    mapped = np.full(fine.max() + 1, -1)
    mapped[fine] = coarse
    if (mapped[fine] != coarse).any():
        return False
    repeats = np.bincount(fine)[mapped >= 0] - 1
    mapped, classes = compact(mapped[mapped >= 0], int(coarse.max()) + 1)
    if len(classes) < 2:
        return False
    if not source.is_measurement:
        agreements = np.bincount(mapped, repeats)
        if agreements.sum() - agreements.max() >= (1 if np.mean(repeats > 0) >= 0.5 else _MANY):
            return True
    directions = np.sign(np.diff(mapped))
    directions = directions[directions != 0]
    in_intervals = len(directions) == len(classes) - 1 and len(mapped) >= max(_MANY, 2 * len(classes))
    turns = int(np.count_nonzero(np.diff(directions)))
    return in_intervals or (len(classes) >= _MANY and turns <= 1)


def _are_bandings(first: _Column, second: _Column, known: Bools) -> bool:
    """Whether two columns cut one scale at different points, as two sets of age groups do.

    Their r × c table then has at most r + c − 1 cells in use. The table of two rare traits can be as sparse, so the
    empty cells must also be ones that independence would have filled.
    """
    if first.is_measurement or second.is_measurement:
        return False
    row, column = first.codes[known], second.codes[known]
    rows, columns = row.max(initial=0) + 1, column.max(initial=0) + 1
    if max(rows, columns) > _MOST_BANDS or len(row) < _MANY * (rows + columns):
        return False
    shares = np.bincount(row * columns + column, minlength=rows * columns).reshape(rows, columns) / len(row)
    down, across = shares.sum(axis=1), shares.sum(axis=0)
    is_staircase = np.count_nonzero(shares) < np.count_nonzero(down) + np.count_nonzero(across)
    return bool(is_staircase and np.outer(down, across)[shares == 0].sum() >= _RULED_OUT)


def fitted_among(study: Study, variables: Sequence[str]) -> dict[str, list[str]]:
    """For each weight set, those of `variables` that it was fitted on, in this or another coding."""
    recodings = Recodings(study.sample, study.settings.named)
    return {
        name: [variable for variable in variables if recodings.codings(variable, chain.steps)]
        for name, chain in study.chains.items()
    }
