"""From one weight set's rows to its findings and its state, whatever the other side of the comparison is."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.bias.decision.conclusion import Finding, SetConclusion
from nrbias.bias.decision.terms import SHOWS_BIAS, UNTESTED, Reason, State, Verdict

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
        return cls({"n_influential": np.zeros(len(table), dtype=int)} | columns)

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
    name: str,
    rows: Rows,
    *,
    tested: tuple[str, ...],
    undecided: tuple[str, ...],
    worth_naming: Callable[[Rows], Rows],
    full_response: bool = False,
    **facts: Any,
) -> SetConclusion:
    """A weight set's state, tallies and findings. The other `facts` are fields of the conclusion.

    Bias remains if a row of the whole sample shows it. Otherwise the set is negligible only if some variable
    was `tested` and none is `undecided`. `worth_naming` picks the rows that become findings, in order.
    """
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
        found=worth_naming(significant).findings(),
        untested=worth_naming(untested).findings(),
        empty_domains=_empty_domains(rows),
        undecided=undecided,
        **facts,
    )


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


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
