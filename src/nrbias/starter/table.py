"""A file's columns as `init` looks at them: by the words of their names and labels, and by their values."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.io.reader import DataFile
from nrbias.sample.codes import label
from nrbias.sample.columns import closest_columns
from nrbias.sample.missing_codes import find_missing_codes


def words(text: str) -> str:
    """The words of a name or a label in lower case: 'baseWeight_2' is 'base weight 2'."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))


def in_expression(name: str) -> str:
    """A column's name as a formula or an expression needs it."""
    is_plain = re.fullmatch(r"(?!(True|False|None|and|or|not|in|if|else)$)[A-Za-z]\w*", name, re.ASCII)
    return name if is_plain else f"`{name}`"


class Column:
    """A column's profile. `index` is each row's position in the sorted distinct `values`, or one more if empty."""

    def __init__(self, name: str, series: pd.Series, text: str = "", value_labels: Mapping[Any, str] = {}) -> None:
        self.name, self.series, self.label = name, series, text
        self.title = f"{name} ({text})" if text and text != name else name
        self.value_labels = {label(code): meaning for code, meaning in value_labels.items()}
        self.name_words, self.label_words = words(name), words(text)
        self.is_number, self.is_date = series.dtype.kind in "iuf", series.dtype.kind in "mM"
        index, values = pd.factorize(series.to_numpy() if self.is_number else series, sort=True)
        self.values: np.ndarray = np.asarray(values)
        self.has_blanks = bool((index < 0).any())
        self.index = np.where(index < 0, len(values), index).astype(np.min_scalar_type(len(values) + 1))
        self.is_whole = self.is_number and bool((self.values == np.round(self.values)).all())

    def says(self, pattern: str) -> bool:
        """Whether a regular expression is found in the words of the name, or in those of the label."""
        return bool(re.search(pattern, self.name_words) or (self.label and re.search(pattern, self.label_words)))

    def meaning(self, value: Any) -> str:
        return self.value_labels.get(label(value), label(value))

    @cached_property
    def missing_codes(self) -> list[Any]:
        """The values that seem to mean no answer. A code between two answers is taken as a point on a scale."""
        codes = find_missing_codes(self.values, self.value_labels)
        answers = set(self.values.tolist()) - set(codes) if codes and self.is_number else set()
        return [code for code in codes if not (answers and {code - 1, code + 1} <= answers)]

    @cached_property
    def is_answer(self) -> Bools:
        """For each of `values` and then the empty cell, whether it is an answer."""
        is_code = np.isin(self.values, self.missing_codes) if self.missing_codes else np.zeros(len(self.values), bool)
        return np.append(~is_code, False)

    @cached_property
    def answered(self) -> Bools:
        return self.is_answer[self.index]

    @property
    def distinct_answers(self) -> np.ndarray:
        return self.values[self.is_answer[:-1]]

    @property
    def without_codes(self) -> pd.Series:
        """The column as a run reads it once its missing codes are declared."""
        return self.series.where(self.answered) if self.missing_codes else self.series

    @property
    def numbers(self) -> Floats:
        return self.series.to_numpy(dtype=float, na_value=np.nan)

    @property
    def is_labelled(self) -> bool:
        """Whether nearly every answer has a value label, as those of a category do."""
        answers = self.distinct_answers
        if not 0 < 0.9 * len(answers) <= len(self.value_labels):
            return False
        return sum(self.meaning(value) != label(value) for value in answers.tolist()) >= 0.9 * len(answers)

    def counts(self, rows: Bools) -> Ints:
        """Count the `rows` that have each value, with the empty cells last."""
        return np.bincount(self.index[rows], minlength=len(self.values) + 1)

    def levels(self, rows: Bools) -> int:
        return int(np.count_nonzero(self.counts(rows)))

    def is_constant_within(self, groups: Ints, rows: Bools) -> bool:
        one_each = np.zeros(int(groups.max()) + 1, dtype=self.index.dtype)
        one_each[groups[rows]] = self.index[rows]
        return bool((one_each[groups[rows]] == self.index[rows]).all())


class FileProfile:
    """The file's columns, and those that `init` derives from them."""

    def __init__(self, data: DataFile) -> None:
        self.data = data
        self.columns = {
            name: Column(name, series, data.labels.get(name, ""), data.value_labels.get(name, {}))
            for name, series in data.frame.items()
        }
        self.expressions: dict[str, str] = {}  # of the derived columns
        self.sources: dict[str, Sequence[str]] = {}  # the columns that each expression reads
        self.all_rows = np.ones(len(data.frame), dtype=bool)

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    def title(self, name: str) -> str:
        return self[name].title if name in self.columns else name

    def derive(self, name: str, expression: str, sources: Sequence[str], values: pd.Series, *labels: Any) -> str:
        """Add a derived column, and return its name, which is lengthened if the file has it already."""
        while closest_columns(name, self.columns):
            name += "_2"
        self.columns[name] = Column(name, values, *labels)
        self.expressions[name], self.sources[name] = expression, sources
        return name

    def with_sources(self, names: Sequence[str]) -> list[str]:
        """Return the names, each preceded by those of the columns that it is derived from."""
        nested = ([*self.with_sources(self.sources.get(name, ())), name] for name in names)
        return list(dict.fromkeys(name for chain in nested for name in chain))
