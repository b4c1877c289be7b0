"""A step's known totals: as they were listed, or added up from a population table or a reference survey."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, sum_by
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Note, Variables
from nrbias.sample.codes import cross
from nrbias.sample.columns import Columns, as_frame, closest_columns, fold_name
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.keys import take_rows
from nrbias.sample.sample import Sample
from nrbias.weighting.totals.controls import Controls, read_cells, read_margins
from nrbias.weighting.totals.reference import SHARE_COLUMNS, Reference, is_reference

_OF_SURVEY = Note(
    "totals_from_survey",
    "The control totals were estimated from a reference survey and are treated as exact. Their sampling error is not "
    "counted, so standard errors are too small for estimates that depend closely on them.",
)


def needs_adding_up(totals: Any, by: Sequence[str]) -> bool:
    """Whether totals are a survey, or a table whose cells are finer than those of `by`."""
    if not is_reference(totals) or isinstance(totals, Reference | Sample | Columns):
        return is_reference(totals)
    frame = as_frame(totals)
    keys = [column for name in by for column in closest_columns(name, frame.columns)]
    is_finer = frame.duplicated(keys).any() if keys else len(frame) > 1
    return bool(is_finer) and len(keys) == len(by) < len(frame.columns) - 1


def cell_controls(totals: Any, sample: Sample, by: Sequence[str]) -> Controls:
    """The total of each cell of `by`."""
    if not needs_adding_up(totals, by):
        return read_cells(totals, by)
    sums = ReferenceTotals(totals, sample)
    cells, values = sums.of_cells(by)
    return sums.controls({name: [cell[at] for cell in cells] for at, name in enumerate(by)}, values)


def model_controls(totals: Any, sample: Sample, formula: Formula) -> Controls:
    """Margins for the categories of a model, and the total of each of its columns that reads a number."""
    if not is_reference(totals):
        return read_margins(totals)
    sums, data, respondents = ReferenceTotals(totals, sample), sample.data, np.flatnonzero(sample.respondent)
    model = formula.matrix(data, respondents, "respondents")
    margins: list[tuple[str, ...]] = [(data.find(name),) for name in formula.variables if data.is_categorical(name)]
    numeric_columns = {}
    for at, column in enumerate(model.columns):
        variables = list(dict.fromkeys(data.find(name) for part in column.parts for name in part.variables))
        if variables and all(map(data.is_categorical, variables)):
            margins += [] if column.indicator else [tuple(variables)]
        elif variables and not column.indicator:
            numeric_columns[at] = variables
    if not numeric_columns:
        return sums.of_margins(margins or [()], {})
    # One matrix for both files gives their columns the same reference levels.
    reference = pd.DataFrame({data.find(name): sums.in_sample_terms(name) for name in formula.variables})
    both = pd.concat([data.frame[reference.columns].iloc[respondents], reference], ignore_index=True)
    categories = [name for name in reference if data.is_categorical(name)]
    joint = formula.matrix(Columns(both, categories, data.value_labels), np.arange(len(both)), "cases of both files")
    in_sample = dict(zip(joint.names, joint.values[: len(respondents)].T, strict=True))
    in_reference = dict(zip(joint.names, joint.values[len(respondents) :].T, strict=True))
    named = {"Intercept": float(sums.reference.weights.sum())}
    for at, variables in numeric_columns.items():
        name = model.names[at]
        if name not in in_sample or not np.allclose(in_sample[name], model.values[:, at]):
            raise NrbiasError(
                f"The column {name} is built from the sample's own values, so the {sums.reference.title} cannot give "
                "its total. Write powers as I(x**2), give a spline its knots and bounds, or use bands."
            )
        if not in_reference[name].any():
            raise NrbiasError(f"Respondents have {name}, but nobody in the {sums.reference.title} does. Merge it.")
        complete = reference[variables].notna().all(axis=1).to_numpy()
        named[name] = float(sums.weights_among(complete, variables) @ in_reference[name])
    marks_missing = {column.name for column in joint.columns if column.indicator}
    if extra := [name for name in joint.names if name not in {*model.names, *marks_missing}]:
        raise NrbiasError(f"The {sums.reference.title} has {listing(extra)}, but no respondent does. Merge it.")
    return sums.of_margins(margins, named)


class ReferenceTotals:
    """Weighted sums over a reference. Its rows without a value are spread over the others in proportion."""

    def __init__(self, source: Any, sample: Sample) -> None:
        self.data, self.reference = sample.data, Reference.of(source, sample.data)
        template = "The control totals were added up from {column} in a population table, and are taken as exact."
        column = repr(self.reference.weight_column) if self.reference.weight_column else "the rows"
        self.notes = [_OF_SURVEY if self.reference.survey else Note("totals_from_table", template, column=column)]

    def weights_among(self, known: Bools, names: Sequence[str]) -> Floats:
        weights = self.reference.weights
        if (lost := weights[~known].sum() / weights.sum()) > 0:
            template = "{names} is missing for {lost:.1%} of the {source}. That share was spread over the rest."
            parts = {"names": Variables(names), "lost": float(lost), "source": self.reference.title}
            self.notes.append(Note("reference_missing", template, **parts))
        if not known.any():
            raise NrbiasError(f"Nobody in the {self.reference.title} has all of {listing(names)}. Do not cross them.")
        return weights * known / (1 - lost)

    def of_cells(self, names: Sequence[str]) -> tuple[list[tuple[str, ...]], Floats]:
        coded = [self.reference.levels(self.data, name) for name in names]
        self.notes += [note for _, _, notes in coded for note in notes]
        keys = [np.zeros(len(self.reference.weights), dtype=np.intp), *(codes + 1 for codes, _, _ in coded)]
        known = np.all([keys[0] == 0, *(key > 0 for key in keys[1:])], axis=0)
        cells, first = cross(keys)
        sums = sum_by(cells, self.weights_among(known, names), len(first))
        return [tuple(levels[codes[row]] for codes, levels, _ in coded) for row in first[sums > 0]], sums[sums > 0]

    def of_margins(self, margins: Sequence[tuple[str, ...]], named: dict[str, float]) -> Controls:
        rows: list[tuple[str, Any, float]] = [(name, None, total) for name, total in named.items()]
        for names in dict.fromkeys(margins):
            cells, sums = self.of_cells(names)
            variable = ":".join(names) or "Intercept"
            rows += [(variable, cell or None, total) for cell, total in zip(cells, sums, strict=True)]
        variables, levels, totals = map(list, zip(*rows, strict=True))
        return self.controls({"variable": variables, "level": levels}, np.array(totals))

    def in_sample_terms(self, name: str) -> pd.Series:
        """A column of the reference with the sample's own values. A level that the sample lacks is missing."""
        if not self.data.is_categorical(name):
            values, notes = self.reference.numbers(self.data, name)
            self.notes += notes
            return pd.Series(values)
        codes, levels, _ = self.reference.levels(self.data, name)
        sample_codes = self.data.codes(name).codes
        row_of_level = np.append(np.unique(sample_codes, return_index=True)[1], -1)
        rows = np.append(row_of_level[self.data.match(name, levels)], -1)[codes]
        return take_rows(self.data.frame[self.data.find(name)], rows)

    def controls(self, keys: dict[str, list[Any]], values: Floats) -> Controls:
        are_shares = fold_name(self.reference.weight_column) in SHARE_COLUMNS
        return Controls(keys, values, are_shares, list(dict.fromkeys(self.notes)))
