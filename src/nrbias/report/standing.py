"""A weight set's conclusion in names and verdicts alone. A report may always print those."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from nrbias.bias.decision.conclusion import SetConclusion
from nrbias.bias.decision.terms import SHOWS_BIAS, Reason, State, Verdict
from nrbias.bias.statistics.distribution import DISTRIBUTION


@dataclass(frozen=True)
class Standing:
    """The bias test's conclusion on one set, without its figures. The lists are of variables."""

    state: State
    tested: list[str]
    fitted_on: list[str]
    biased: list[str]
    biased_in_domains: list[str]
    biased_only_at_a_stage: list[str]
    biased_only_in_distribution: list[str]
    partly_known: list[str]
    undecided: list[str]
    has_empty_domains: bool

    @classmethod
    def of(cls, concluded: SetConclusion) -> Self:
        found = [finding for part in (concluded, *concluded.standing.values()) for finding in part.found]
        found = [finding for finding in found if finding.kind in SHOWS_BIAS]
        biased = _distinct([finding.variable for finding in found if not finding.by])
        overall = concluded.variables_with(*SHOWS_BIAS)
        in_tables = {finding.variable for finding in found if not finding.by and finding.statistic != DISTRIBUTION.name}
        return cls(
            state=concluded.state,
            tested=list(concluded.tested),
            fitted_on=_distinct([*concluded.fitted_on, *concluded.fixed]),
            biased=biased,
            biased_in_domains=_distinct([finding.variable for finding in found if finding.by]),
            biased_only_at_a_stage=[name for name in biased if name not in overall],
            biased_only_in_distribution=[name for name in biased if name not in in_tables],
            partly_known=_distinct(
                [finding.variable for finding in concluded.untested if finding.kind == Reason.MISSING_VALUES]
            ),
            undecided=[name for name in concluded.undecided if name not in biased],
            has_empty_domains=bool(concluded.empty_domains),
        )

    @property
    def held_out(self) -> list[str]:
        return [name for name in self.tested if name not in self.fitted_on]


@dataclass(frozen=True)
class Verdicts:
    """The variables of any table of verdicts, each under that of its worst row."""

    biased: list[str]
    undecided: list[str]
    negligible: list[str]

    @classmethod
    def of(cls, rows: pd.DataFrame) -> Self:
        found = cls([], [], [])
        for name, verdicts in rows.groupby("variable", sort=False)["verdict"]:
            if Verdict.BIAS_REMAINS in set(verdicts):
                found.biased.append(str(name))
            elif set(verdicts) == {Verdict.NEGLIGIBLE}:
                found.negligible.append(str(name))
            elif set(verdicts) != {Verdict.FIXED}:
                found.undecided.append(str(name))
        return found


def _distinct(names: list[str]) -> list[str]:
    return list(dict.fromkeys(names))
