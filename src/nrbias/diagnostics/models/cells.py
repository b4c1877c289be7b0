"""The cases behind each coefficient of a model, and a reference level that has enough of them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.notes import Note
from nrbias.sample.codes import cross
from nrbias.sample.columns import Columns
from nrbias.sample.formulas.formula import Formula, ModelMatrix, Support

_TINY = 10  # a reference level needs this many cases with the event, and this many without
COUNTS = ["n_level_respondents", "n_level_nonrespondents", "n_reference_respondents", "n_reference_nonrespondents"]
_LABELS = {"covariate": "variable", "covariate_level": "level", "reference_level": "reference"}
_COMMONEST = (
    "The model compares each level with its variable's commonest level, because the first level of some variable has "
    "too few cases to serve as the reference."
)


class CountedFormula(Formula):
    """A formula for one set of rows, which remembers what its columns are and how many cases each rests on.

    `event` is the 0/1 response of a logistic model. Every coefficient of a category depends on its reference level, so
    if some first level has very few cases, the commonest levels are used as the references.
    """

    def __init__(self, text: str, event: Bools | None = None) -> None:
        super().__init__(text)
        self.event = event
        self.model: ModelMatrix  # without its values, once `matrix` has been called
        self.counts: pd.DataFrame  # by column name
        self._common: bool | None = None

    def matrix(self, data: Columns, rows: Ints, cases: str = "cases", **_: Any) -> ModelMatrix:
        support = None if self.event is None else Support(self.event)
        model = super().matrix(data, rows, cases, support=support, common_reference=bool(self._common))
        if self._common is not None:
            return model
        sides = [np.ones(len(rows), dtype=bool)] if self.event is None else [self.event[rows], ~self.event[rows]]
        self._common, self.counts, notes = False, _count_cases(model, sides), model.notes
        if (smallest := _smallest_reference(model, self.counts)) < _TINY:
            other = super().matrix(data, rows, cases, support=support, common_reference=True)
            counts = _count_cases(other, sides)
            if _smallest_reference(other, counts) > smallest:
                moved = Note("reference", _COMMONEST)
                self._common, self.counts, model, notes = True, counts, other, [*other.notes, moved]
        self.model = replace(model, values=model.values[:0].copy(), notes=notes)
        return model

    def describe(self, names: list[str]) -> pd.DataFrame:
        """A table of the variable, levels and counts behind some model columns. Colons join an interaction's parts."""
        parts, labels = {column.name: column.parts for column in self.model.columns}, {}
        for title, field in _LABELS.items():
            texts = ([getattr(part, field) or "" for part in parts[name]] for name in names)
            labels[title] = [":".join(of_column) if any(of_column) else "" for of_column in texts]
        return pd.DataFrame(labels).join(self.counts.loc[names].reset_index(drop=True))


def _smallest_reference(model: ModelMatrix, counts: pd.DataFrame) -> float:
    contrasts = [len(column.parts) == 1 and column.parts[0].reference is not None for column in model.columns]
    return float(np.nanmin(counts.loc[contrasts, COUNTS[2:]].to_numpy(), initial=np.inf))


def _marked_rows(values: Floats, is_category: bool) -> Bools | None:
    """The rows that a column singles out: those of its level, or those with the higher of its only two values."""
    if is_category:
        return values != 0
    if len(np.unique(values[:200])) > 2:
        return None
    high = values == values.max()
    return high if (high | (values == values.min())).all() and not high.all() else None


def _count_cases(model: ModelMatrix, sides: list[Bools]) -> pd.DataFrame:
    """Count the cases in each column's level and in its reference, which for an interaction is the smallest cell."""
    factors = [frozenset(part.variable for part in column.parts) for column in model.columns]
    marks = [
        _marked_rows(model.values[:, at], any(part.level is not None for part in column.parts))
        for at, column in enumerate(model.columns)
    ]
    everyone = [int(side.sum()) for side in sides]

    def among(rows: Bools | None) -> list[int]:
        return everyone if rows is None or not rows.any() else [int((rows & side).sum()) for side in sides]

    def reference(variables: frozenset[str]) -> list[int]:
        dividing = [rows for rows, used in zip(marks, factors, strict=True) if rows is not None and used <= variables]
        if not dividing:
            return everyone
        if len(variables) == 1:
            return among(~np.logical_or.reduce(dividing))
        cells, first = cross([rows.astype(np.intp) for rows in dividing])
        return [int(np.bincount(cells[side], minlength=len(first)).min()) for side in sides]

    references = {variables: reference(variables) for variables in set(factors) if variables}
    of_main_effects = [counts for variables, counts in references.items() if len(variables) == 1]
    references[frozenset()] = np.min([everyone, *of_main_effects], axis=0)
    counts = np.full((len(marks), 2, 2), np.nan)
    counts[:, 0, : len(sides)] = [among(rows) for rows in marks]
    counts[:, 1, : len(sides)] = [references[variables] for variables in factors]
    return pd.DataFrame(counts.reshape(-1, 4), index=model.names, columns=COUNTS)
