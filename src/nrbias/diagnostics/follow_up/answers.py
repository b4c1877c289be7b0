"""An outcome's answers in both phases, as numbers."""

from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Bools, Floats
from nrbias.diagnostics.base import outcome_values
from nrbias.diagnostics.follow_up.subsample import Subsample
from nrbias.diagnostics.outcomes.limits import Limits
from nrbias.errors import NrbiasError, listing
from nrbias.sample.sample import Sample


@dataclass(frozen=True)
class PhaseAnswers:
    """`values` are (levels, cases): a number's values or each level's indicator, and zero for those without one."""

    values: Floats
    asked: Bools  # the respondents who did not skip it validly
    answered: Bools


@dataclass(frozen=True)
class Outcome:
    """The `first` answers are by row of the sample, substitutes included, and the `second` by case of the follow-up."""

    name: str
    levels: list[str]  # one empty label for a number
    first: PhaseAnswers
    second: PhaseAnswers
    limits: list[Limits]  # of each row of the values

    @property
    def is_categorical(self) -> bool:
        return self.levels != [""]


def read_outcome(sample: Sample, subsample: Subsample, name: str, column: str) -> Outcome:
    """`column` has the follow-up's answers. Levels that only it has come after the first respondents'."""
    found = list(outcome_values(sample.with_substitutes or sample, name))
    levels, first = [level for level, _, _ in found], np.array([values for _, values, _ in found])
    if sample.data.is_categorical(name):
        levels, second, answered = _levels(sample, subsample, name, column, levels)
        first = np.pad(first, ((0, len(levels) - len(first)), (0, 0)))
    else:
        values = subsample.data.numbers(column, "follow-up outcome")[subsample.data_rows]
        answered = subsample.responded & ~np.isnan(values)
        if np.isinf(values[answered]).any():
            raise NrbiasError(f"{column!r} has infinite values in the follow-up. Correct them, or make them missing.")
        second = np.where(answered, values, 0.0)[None]
    if answered.sum() < 2:
        raise NrbiasError(f"Fewer than two of the follow-up's respondents have {column!r}. Leave it out of `outcomes`.")
    asked, asked_later = ~sample.columns.skipped.get(name, np.False_) & sample.respondent, subsample.responded
    if subsample.data is sample.data and column in sample.columns.skipped:
        asked_later = asked_later & ~sample.columns.skipped[column][subsample.data_rows]
    phases = PhaseAnswers(first, asked, found[0][2]), PhaseAnswers(second, asked_later, answered)
    observed = np.concatenate([phase.values[0, phase.answered] for phase in phases])
    return Outcome(name, levels, *phases, [Limits.of(sample, name, observed, levels != [""])] * len(levels))


def _levels(
    sample: Sample, subsample: Subsample, name: str, column: str, levels: list[str]
) -> tuple[list[str], Floats, Bools]:
    labels, codes = subsample.levels(sample.data, name, column)
    answered = subsample.responded & (codes >= 0)
    used = [labels[code] for code in np.unique(codes[answered])]
    if used and not set(used) & set(levels):
        raise NrbiasError(
            f"The follow-up's levels of {column!r} ({listing(used)}) match none of the first respondents' "
            f"({listing(levels)}). Use the same codes in both."
        )
    levels, given = list(dict.fromkeys(levels + used)), np.array(labels, dtype=object)[codes]
    return levels, np.array([(given == level) & answered for level in levels], dtype=float), answered
