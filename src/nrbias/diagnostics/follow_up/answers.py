"""An outcome's answers in both phases, as numbers."""

from collections.abc import Iterator, Sequence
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
    """One phase's answers. `values` (levels, cases) holds a number or 0/1 indicators, and zero where unanswered."""

    values: Floats
    asked: Bools  # the respondents who did not skip it validly
    answered: Bools


@dataclass(frozen=True, eq=False)
class Answers:
    """An outcome's answers: `first` by row of the sample, substitutes included, and `second` by follow-up case."""

    name: str
    levels: list[str]  # a number has one level, with an empty label
    first: PhaseAnswers
    second: PhaseAnswers
    limits: list[Limits]  # one for each row of `values`


def read_outcome(sample: Sample, subsample: Subsample, name: str, column: str) -> Answers:
    """Read an outcome in both phases. `column` has the follow-up's answers, whose new levels are listed last."""
    outcomes = list(outcome_values(sample.with_substitutes or sample, name))
    levels, first = [outcome.level for outcome in outcomes], np.array([outcome.values for outcome in outcomes])
    if sample.data.is_categorical(name):
        levels, second, answered = _level_indicators(sample, subsample, name, column, levels)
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
    phases = PhaseAnswers(first, asked, outcomes[0].answered), PhaseAnswers(second, asked_later, answered)
    observed = np.concatenate([phase.values[0, phase.answered] for phase in phases])
    return Answers(name, levels, *phases, [Limits.of(sample, name, observed, levels != [""])] * len(levels))


def _level_indicators(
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
    levels, case_levels = list(dict.fromkeys(levels + used)), np.array(labels, dtype=object)[codes]
    return levels, np.array([(case_levels == level) & answered for level in levels], dtype=float), answered


def complete_answers(name: str, columns: Sequence[Answers]) -> Iterator[Answers]:
    """Yield a ratio's or contrast's answers for each level, from the cases that answered all of its columns."""

    def together(phases: list[PhaseAnswers], index: int) -> PhaseAnswers:
        asked = np.all([phase.asked for phase in phases], axis=0)
        answered = np.all([phase.answered for phase in phases], axis=0)
        return PhaseAnswers(np.array([phase.values[index] * answered for phase in phases]), asked, answered)

    for index, level in enumerate(columns[0].levels):
        first = together([column.first for column in columns], index)
        second = together([column.second for column in columns], index)
        yield Answers(name, [level], first, second, [column.limits[0] for column in columns])
