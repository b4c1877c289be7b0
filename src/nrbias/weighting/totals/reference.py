"""A population table or a reference survey, read in the sample's own terms. It gives benchmarks and control totals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, Ints
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Note, Variables
from nrbias.sample.codes import match_key, spells_number
from nrbias.sample.columns import Columns, closest_columns, fold_name
from nrbias.sample.sample import Sample

SHARE_COLUMNS = ("share", "proportion", "percent")
_COUNT_COLUMNS = ("total", *SHARE_COLUMNS, "count", "freq", "frequency", "population", "n")
_AS_SURVEY = (
    "Call the column of counts 'total', or in an analysis file name it as `weight` beside `data`, with exact = true. "
    "If the rows are a survey's cases, give Sample(table, weight=...), or in an analysis file its `weight` alone."
)


@dataclass(frozen=True, eq=False)
class Reference:
    """Rows that together stand for the population. `survey` has their design, and is None if they are exact."""

    data: Columns
    weights: Floats
    weight_column: str | None
    survey: Sample | None = None

    @classmethod
    def of(cls, source: Any, sample: Columns) -> Reference:
        """From a reference survey as a `Sample`, or from a table with a row for each cell of the population."""
        if isinstance(source, Reference):
            return source
        if isinstance(source, Sample):
            return cls.of_survey(source)
        table = source if isinstance(source, Columns) else Columns(source)
        column, everyone = _count_column(table, sample), np.ones(len(table.frame), dtype=bool)
        if (repeated := table.frame.drop(columns=column).duplicated()).any():
            raise NrbiasError(
                f"A population table has one row for each cell, but row {repeated.argmax() + 1} repeats an earlier "
                f"one. {_AS_SURVEY}"
            )
        return cls(table, table.amounts(column, "count", everyone, "Give every cell's, or zero."), column)

    @classmethod
    def of_survey(cls, survey: Sample, exact: bool = False) -> Reference:
        """A survey's respondents under its `weight`."""
        weights = survey.weights * survey.respondent
        return cls(survey.data, weights, survey.design.weight_column, None if exact else survey)

    @property
    def title(self) -> str:
        return "reference survey" if self.survey else "population table"

    def _column(self, name: str) -> tuple[str, np.ndarray]:
        """A variable's column, and the rows that count and have a value of it."""
        column = self.data.find(name, f"{self.title}'s variable")
        rows = (self.weights > 0) & self.data.frame[column].notna().to_numpy()
        if not rows.any():
            raise NrbiasError(f"Nobody in the {self.title} has a value of {column!r}. Leave it out.")
        return column, rows

    def levels(self, sample: Columns, name: str) -> tuple[Ints, list[str], list[Note]]:
        """Each row's level (−1 for none), the levels as the sample spells them, and notes on how they were matched."""
        column, rows = self._column(name)
        codes = self.data.codes(column)
        used = np.unique(codes.codes[rows])
        matched, notes = self._match(sample, name, column, [codes.labels[code] for code in used])
        places, levels = pd.factorize(np.array(matched, dtype=object))
        place_of_code = np.full(codes.count, -1)
        place_of_code[used] = places
        return np.where(rows, place_of_code[codes.codes], -1), list(levels), notes

    def numbers(self, sample: Columns, name: str) -> tuple[Floats, list[Note]]:
        """A numeric column, with NaN in rows that lack it or have no weight, and notes on value labels that differ."""
        column, rows = self._column(name)
        labels = self.data.value_labels.get(column, {})
        labelled = [code for code in labels if self.data.rows_with(column, [code]).any()]
        notes = self._match(sample, name, column, labelled)[1] if labelled else []
        if self.data.is_categorical(column) and not pd.api.types.is_numeric_dtype(self.data.frame[column]):
            problem = f"is a number in the sample and a category in the {self.title}"
        elif any(note.kind == "matched_by_label" for note in notes):
            problem = f"is a number in the sample, and the {self.title} has the same labels on other codes"
        else:
            values = np.where(rows, self.data.numbers(column), np.nan)
            if np.isinf(values).any():
                raise NrbiasError(f"{column!r} has infinite values in the {self.title}. Make them missing.")
            return values, notes
        raise NrbiasError(f"{column!r} {problem}. If it holds codes, list it in the sample's `categorical`.")

    def _match(self, sample: Columns, name: str, column: str, levels: Sequence[str]) -> tuple[list[str], list[Note]]:
        """Match levels to the sample's by meaning (a value label, or a code that is a word), or else by code.

        Once one meaning has different codes in the two files, codes are no guide. A level that matches nothing is
        called by its label.
        """
        ours, theirs = _meanings(sample, name), _meanings(self.data, column)  # the sample's, and the reference's
        words = [theirs.get(level, level) for level in levels]
        by_code = sample.match(name, levels)
        if (by_code < 0).any() and ((spelt := sample.match(name, words)) >= 0).all() and not ours:
            by_code = spelt  # as when 1 = Yes and 2 = No meet a column of 1 and 0
        codes = [sample.codes(name).labels[at] if at >= 0 else None for at in by_code]
        code_of = {_label_key(text): code for code, text in ours.items()}
        meant = [
            code if code in ours and _label_key(ours[code]) == _label_key(word) else code_of.get(_label_key(word))
            for code, word in zip(codes, words, strict=True)
        ]
        meant = [code if level in theirs else None for code, level in zip(meant, levels, strict=True)]
        parts = {"name": Variables([sample.find(name)]), "source": self.title}
        if any(by_label and code and by_label != code for by_label, code in zip(meant, codes, strict=True)):
            template = "The {source} has other codes for {name} than the sample, so its levels were matched by label."
            matched = [code or word for code, word in zip(meant, words, strict=True)]
            return matched, [Note("matched_by_label", template, **parts)]
        labelled, notes = sample.value_labels.get(sample.find(name), {}), []
        for level, code, same in zip(levels, codes, meant, strict=True):
            if code in labelled and level in self.data.value_labels.get(column, {}) and not same:
                template = (
                    "The code {code} of {name} is “{ours}” in the sample and “{theirs}” in the {source}. They were "
                    "taken as the same; recode one file if they are not."
                )
                notes.append(Note("labels_differ", template, code=code, ours=ours[code], theirs=theirs[level], **parts))
        return [same or code or word for same, code, word in zip(meant, codes, words, strict=True)], notes


def is_reference(source: Any) -> bool:
    """Whether totals or benchmarks are a survey or a population table, and not a list of figures by `variable`."""
    if isinstance(source, Reference | Sample | Columns):
        return True
    names = getattr(source, "column_names", getattr(source, "columns", None))
    return names is not None and not closest_columns("variable", names)


def _meanings(data: Columns, name: str) -> dict[str, str]:
    codes = data.codes(name)
    words = {text: text for text in codes.labels[: len(codes.values)] if not spells_number(text)}
    return words | data.value_labels.get(data.find(name), {})


def _label_key(text: str) -> tuple[bool, str]:
    """A key for comparing labels, under which 'Yes' equals 'true' but not the label '1'."""
    return spells_number(text), match_key(text)


def _count_column(table: Columns, sample: Columns) -> str:
    """The column with a count's usual name, or else the only column of numbers that the sample does not have."""
    names = {fold_name(name): name for name in table.frame.columns}
    others = [name for name in table.frame.select_dtypes("number") if not closest_columns(name, sample.frame.columns)]
    candidates = [names[name] for name in _COUNT_COLUMNS if name in names][:1] or others
    if len(candidates) != 1 or len(names) < 2:
        raise NrbiasError(
            "Figures for single variables need the columns `variable`, `level` and `total` (or for benchmarks "
            f"`estimate`). A population table needs a column for each variable and one of counts. This table has "
            f"{listing(table.frame.columns)}. {_AS_SURVEY}"
        )
    return candidates[0]
