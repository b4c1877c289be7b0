"""Which cells are too small to print, and which others would give them away."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.bias.joint import ALL
from nrbias.record.cases import SIDES
from nrbias.tables import with_plain_text


def is_small(min_cell: int, respondents: Any, others: Any = 0) -> Any:
    """Fewer than `min_cell` respondents, or some others but fewer than that. An unknown count is small."""
    return np.logical_not((respondents >= min_cell) & ((others == 0) | (others >= min_cell)))


def is_few(min_cell: int, count: Any) -> Any:
    return (count > 0) & (count < min_cell)


def with_complements(min_cell: int, hidden: Bools, group: Ints, yes: Floats, no: Floats) -> Bools:
    """Hide more rows until what subtraction gives in each group is two or more rows that are not small together.

    Small rows cover for each other first. Only then is another given up: the smallest that is enough.
    """
    hidden, size, count = hidden.copy(), yes + no, int(group.max(initial=0)) + 1
    while True:
        counted = hidden & (size > 0)
        rows, all_yes, all_no = (np.bincount(group, counted * values, count) for values in (1, yes, no))
        exposed = (rows == 1) | ((rows > 1) & is_small(min_cell, all_yes, all_no))
        candidates = np.flatnonzero(exposed[group] & ~hidden & (size > 0))
        if not len(candidates):
            return hidden
        own = group[candidates]
        not_enough = is_small(min_cell, all_yes[own] + yes[candidates], all_no[own] + no[candidates])
        order = np.lexsort((size[candidates], not_enough, own))
        hidden[candidates[order[np.unique(own[order], return_index=True)[1]]]] = True


class SmallCells:
    """What the record's counts say of whole variables, so that every table withholds the same levels."""

    def __init__(self, cases: Mapping[str, pd.DataFrame], min_cell: int) -> None:
        self.min_cell, self._cases = (
            min_cell,
            {name: with_plain_text(cases[name]) for name in ("sets", "levels", "numbers")},
        )

    def is_small(self, respondents: Any, others: Any = 0) -> Any:
        return is_small(self.min_cell, respondents, others)

    def is_few(self, count: Any) -> Any:
        return is_few(self.min_cell, count)

    def whole_sample(self, weight_set: str = "") -> bool:
        """Whether the sample as a whole is a small cell, as it is with three nonrespondents."""
        return "" in self.small_sets or weight_set in self.small_sets

    @cached_property
    def small_sets(self) -> list[str]:
        sets = self._cases["sets"]
        return list(sets.loc[self.is_small(sets["n_respondents"], sets["n_nonrespondents"]), "weight_set"])

    @property
    def rare_somewhere(self) -> list[str]:
        """The numbers that all but a few cases share in some domain."""
        return list(self._rare["variable"].unique())

    def hides_one(self, variable: str, level: str = "") -> bool:
        """Whether a level, or a number, is withheld among the sample's own respondents."""
        return bool(self.min_cell) and not self._withheld.isdisjoint([(variable, level), (variable, "")])

    def hides_level(self, variable: str, level: str) -> bool:
        return (variable, level) in self._withheld

    def hides(self, rows: pd.DataFrame) -> Bools:
        """The rows whose variable, level or domain is withheld under their weight set.

        A variable whose cases were not counted is withheld. So is a test of all levels, when no level is left.
        """
        blank = pd.Series("", rows.index, dtype=object)
        sets, variable, level, by, domain = (
            rows.get(name, blank) for name in ("weight_set", "variable", "level", "by", "domain")
        )
        known = ["", ALL, *self.variables]
        hidden = ~(variable.isin(known) & by.isin(known)).to_numpy()
        hidden |= ((level == "") & variable.isin(self._wholly_hidden)).to_numpy()
        for owner in (blank, sets) if "weight_set" in rows else (blank,):
            hidden |= among([owner, variable, level], self._hidden_levels)
            hidden |= among([owner, by, domain], self._hidden_levels)
            hidden |= among([owner, variable, by, domain], self._rare)
            hidden |= among([owner, variable, blank, blank], self._rare)
        return hidden

    @cached_property
    def variables(self) -> list[str]:
        """Those whose cases were counted."""
        return [*self._cases["levels"]["variable"].unique(), *self._cases["numbers"]["variable"].unique()]

    @cached_property
    def _hidden_levels(self) -> pd.DataFrame:
        """A set with respondents of its own starts from the levels that the sample's withhold."""
        keys, found = ["variable", "level"], []
        levels = self._cases["levels"]
        shared = levels.iloc[:0]
        for name, own in levels.groupby("weight_set", sort=True):
            yes, no = own[SIDES].to_numpy(dtype=float).T
            small = self.is_small(yes, no) | among([own[key] for key in keys], shared[keys])
            found.append(own[with_complements(self.min_cell, small, pd.factorize(own["variable"])[0], yes, no)])
            shared = found[-1] if name == "" else shared
        return (pd.concat(found) if found else shared)[["weight_set", *keys]]

    @cached_property
    def _withheld(self) -> set[tuple[str, str]]:
        levels, numbers = (own[own["weight_set"] == ""] for own in (self._hidden_levels, self._rare))
        rare = {(name, "") for name in numbers.loc[numbers["by"] == "", "variable"]}
        return set(zip(levels["variable"], levels["level"], strict=True)) | rare

    @cached_property
    def _wholly_hidden(self) -> list[str]:
        every, hidden = (
            own.loc[own["weight_set"] == "", "variable"].value_counts()
            for own in (self._cases["levels"], self._hidden_levels)
        )
        return [name for name, count in hidden.items() if count == every[name]]

    @cached_property
    def _rare(self) -> pd.DataFrame:
        numbers = self._cases["numbers"]
        rare = self.is_few(numbers[SIDES].to_numpy(dtype=float)).any(axis=1)
        return numbers.loc[rare, ["weight_set", "variable", "by", "domain"]]


def among(columns: list[pd.Series], listed: pd.DataFrame) -> Bools:
    """Which rows of some columns are rows of `listed`."""
    if listed.empty:
        return np.zeros(len(columns[0]), dtype=bool)
    wanted = set(map(tuple, listed.to_numpy().tolist()))
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return np.fromiter(map(wanted.__contains__, rows), dtype=bool, count=len(columns[0]))
