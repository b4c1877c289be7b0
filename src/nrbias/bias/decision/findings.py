"""From one weight set's rows to its findings and its state, whatever the other side of the comparison is."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.bias.decision.conclusion import Finding, SetConclusion
from nrbias.bias.decision.terms import SHOWS_BIAS, UNTESTED, Reason, State, Verdict
from nrbias.bias.statistics import primary_statistics
from nrbias.bias.statistics.distribution import DISTRIBUTION
from nrbias.sample.codes import MISSING

_MOST_FINDINGS = 3  # of one kind for one variable
_MOSTLY_KNOWN = 0.5  # a variable known for less of either side has not been tested, whatever its p-value
ESTIMATE_KEYS = ["variable", "level", "by", "domain"]
_FIGURES = [field.name for field in fields(Finding) if field.name != "kind"]
_COLUMNS = [*_FIGURES, "found", "reason", "verdict", "p_value", "standardized_bias"]


class Rows:
    """A table's columns as arrays. A conclusion picks rows dozens of times for each set, which pandas is slow at.

    Beside a bias test's columns there is `found`: the kind of difference that the row shows, or an empty string.
    """

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self.columns = columns

    @classmethod
    def of(cls, table: pd.DataFrame) -> Rows:
        columns = {name: table[name].to_numpy() for name in _COLUMNS if name in table}
        unless_given = {"n_influential": 0, "influential_unit": "case"}
        return cls({name: np.full(len(table), value) for name, value in unless_given.items()} | columns)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def take(self, rows: np.ndarray) -> Rows:
        return Rows({name: values[rows] for name, values in self.columns.items()})

    def significant(self) -> Rows:
        """The rows with a significant difference or a large gap, with its kind as the column `kind`."""
        return Rows({**self.columns, "kind": self["found"]}).take(self["found"] != "")

    def untested(self) -> Rows:
        """The rows that no test settles, with the reason as the column `kind`."""
        return Rows({**self.columns, "kind": self["reason"]}).take(self.among("reason", UNTESTED))

    def among(self, name: str, values: Sequence[str]) -> Bools:
        return np.logical_or.reduce([self[name] == value for value in values])

    def tuples(self, *names: str) -> Iterator[tuple[Any, ...]]:
        return zip(*(self[name].tolist() for name in names), strict=True)

    def variables(self, rows: Bools) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self["variable"][rows]))

    def findings(self) -> tuple[Finding, ...]:
        """Each row as a finding. The rows must be from `significant` or `untested`."""
        return tuple(Finding(Reason(kind), *map(_finite, figures)) for kind, *figures in self.tuples("kind", *_FIGURES))


def conclude_set(
    name: str, rows: Rows, min_cases: int, *, credited: Bools | bool = True, full_response: bool = False, **facts: Any
) -> SetConclusion:
    """A weight set's state, tallies and findings. The other `facts` are fields of the conclusion.

    Bias remains if a row of the whole sample shows it. Otherwise the set is negligible only if some variable was tested
    and none is inconclusive. Rows that are not `credited` can count against the set, and in no other way.
    """
    counted = rows.take((rows["by"] == "") & credited)
    tested, is_undecided = tested_variables(counted), counted["verdict"] == Verdict.INCONCLUSIVE
    undecided = counted.variables(is_undecided)
    in_table = counted.variables(is_undecided & (counted["statistic"] != DISTRIBUTION.name))
    in_whole_sample, significant, untested = rows["by"] == "", rows.significant(), rows.untested()
    if (in_whole_sample & rows.among("found", SHOWS_BIAS)).any():
        state = State.BIAS_REMAINS
    elif tested:
        state = State.INCONCLUSIVE if undecided else State.NEGLIGIBLE
    else:
        state = State.FULL_RESPONSE if full_response else State.NOT_TESTED
    estimates = dict.fromkeys([*significant.tuples("kind", *ESTIMATE_KEYS), *untested.tuples("kind", *ESTIMATE_KEYS)])
    return SetConclusion(
        name=name,
        state=state,
        tested=tested,
        verdicts=tally(rows["verdict"][in_whole_sample]),
        domain_verdicts=tally(rows["verdict"][~in_whole_sample]),
        counts=dict(Counter(kind for kind, *_ in estimates).most_common()),
        found=largest_rows(significant, min_cases).findings(),
        untested=largest_rows(untested, min_cases).findings(),
        empty_domains=_empty_domains(rows),
        empty_levels=_empty_levels(rows.take(in_whole_sample)),
        undecided=undecided,
        undecided_in_distribution=tuple(variable for variable in undecided if variable not in in_table),
        **facts,
    )


def tested_variables(rows: Rows) -> tuple[str, ...]:
    mostly_missing = np.fmin(rows["known_respondents"], rows["known_nonrespondents"]) < _MOSTLY_KNOWN
    return rows.variables(pd.notna(rows["p_value"]) & ~mostly_missing)


def largest_rows(rows: Rows, min_cases: int) -> Rows:
    """The largest few rows of each kind and variable, and the largest with enough cases to be quoted.

    The whole sample comes first, then means and named estimates, and then the bias as a multiple of its tolerance.
    """
    if not len(rows["kind"]):
        return rows
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.round(np.abs(rows["bias"]) / rows["tolerance"], 9)
    is_secondary = ~rows.among("statistic", primary_statistics(dict.fromkeys(rows["statistic"])))
    standardized = np.abs(rows["standardized_bias"]).round(9)
    rows = rows.take(np.lexsort((-standardized, -excess, is_secondary, rows["by"] != "")))
    is_quotable = np.minimum(rows["n_respondents"], rows["n_nonrespondents"]) >= min_cases
    seen, with_quotable, kept = Counter[Any](), set(), []
    for at, (kind, variable, by, statistic) in enumerate(rows.tuples("kind", "variable", "by", "statistic")):
        group = kind, variable, by != "", statistic
        seen[group] += 1
        if seen[group] <= _MOST_FINDINGS or (is_quotable[at] and group not in with_quotable):
            kept.append(at)
        if is_quotable[at]:
            with_quotable.add(group)
    return rows.take(np.array(kept))


def tally(verdicts: Iterable[str]) -> dict[str, int]:
    """How many there are of each verdict that occurs, the worst first."""
    counts = Counter(verdicts)
    return {verdict.value: counts[verdict] for verdict in Verdict if verdict in counts}


def _empty_domains(rows: Rows) -> tuple[dict[str, str], ...]:
    if not (is_empty := rows["reason"] == Reason.NO_RESPONDENTS).any():
        return ()
    answered = set(rows.take(~is_empty).tuples("by", "domain"))
    domains = dict.fromkeys(rows.tuples("by", "domain"))
    return tuple({by: domain} for by, domain in domains if (by, domain) not in answered)


def _empty_levels(rows: Rows) -> tuple[dict[str, str], ...]:
    is_level = rows.among("statistic", ["mean", "total"]) & ~rows.among("level", ["", MISSING])
    is_empty = is_level & (rows["n_respondents"] == 0) & (rows["n_nonrespondents"] > 0)
    return tuple({name: level} for name, level in dict.fromkeys(rows.take(is_empty).tuples("variable", "level")))


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
