"""The comparison of rounds in words, which the reports share, and the summary that it prints unsuppressed."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.display import Block, Heading, Paragraph, Table
from nrbias.errors import counted, listing
from nrbias.labels import Labels
from nrbias.rounds.changes import FEWEST, Changes, RoundPair, grew_most

ALPHA = 0.05
EACH_WITH_ITSELF = "Sets may be averaged over different variables, so compare each only with itself."
_MOST_GROWN = 5


def summarize(changes: Changes, labels: Labels, notes: Sequence[str]) -> Iterator[Block]:
    names, rates = changes.names, changes.whole_sample_rates
    yield Paragraph(f"{counted(len(names), 'round')}, in the order given: {listing(names, 100)}.")
    if rates.empty:
        yield Paragraph("They are of respondents alone: there is no response rate, and bias is against benchmarks.")
    else:
        rows = [
            [f"stage {stage}" if stage else "overall", *map(text.percent, _across(at_stage, "estimate", names))]
            for stage, at_stage in rates.groupby("stage", sort=False)
        ]
        yield Heading("Weighted response rate (RR4)")
        yield Table(["", *names], rows)
    rows = []
    for (stage, weight_set), of_set in changes.summary.groupby(["stage", "weight_set"], sort=False):
        figures = (text.number(value, 3) for value in _across(of_set, "mean_abs_standardized_bias", names))
        rows.append([_set_name(weight_set, stage), *figures, str(of_set["n_variables"].max())])
    yield Heading("Mean absolute bias in standard deviations, over the variables that the rounds share")
    yield Table(["", *names, "variables"], rows)
    yield Paragraph(EACH_WITH_ITSELF, "  ")
    for pair in changes.pairs:
        yield Heading(f"{pair.later.name} against {pair.earlier.name}")
        yield Paragraph(" ".join(findings(changes, pair)), "  ")
        yield from (Paragraph(line, "  - ") for line in by_weight_set(changes, pair, labels))
        if rows := [_grown(row, labels) for row in grew_most(pair.rows(changes.bias), _MOST_GROWN).itertuples()]:
            yield Table(
                ["Bias that grew most", "weight set", "before", "after", "se", "p", "growth (sd)"], rows, (0, 1)
            )
    yield Paragraph(assumption(changes.pairs), spaced=True)
    yield from (Paragraph(note, "Note: ") for note in notes)


def _across(rows: pd.DataFrame, column: str, names: Sequence[str]) -> list[float]:
    values = dict(zip(rows["round"], rows[column], strict=True))
    return [values.get(name, np.nan) for name in names]


def _set_name(weight_set: str, stage: str) -> str:
    return f"{weight_set}, stage {stage}" if stage else weight_set


def _grown(row: Any, labels: Labels) -> list[str]:
    places = text.decimals(row.se)
    figures = [text.number(value, places, sign=True) for value in (row.bias - row.change, row.bias)]
    test = [text.number(row.change_se, places), text.p_value(row.change_p_adjusted)]
    return [labels.title(row), _set_name(row.weight_set, row.stage), *figures, *test, text.number(row.growth, 3)]


def findings(changes: Changes, pair: RoundPair) -> list[str]:
    """What changed overall between the rounds of one pair."""
    return [*_on_rates(changes, pair), *_on_growth(changes, pair)]


def _on_rates(changes: Changes, pair: RoundPair) -> Iterator[str]:
    rates = pair.rows(changes.whole_sample_rates)
    for row in rates.itertuples():
        subject = f"At the stage “{row.stage}” it" if row.stage else "The weighted response rate"
        if np.isnan(row.change):
            yield f"{subject} is suppressed or absent in one of the rounds."
        elif round(row.change, 4) == 0:
            yield f"{subject} stayed at {text.percent(row.estimate)}."
        else:
            before, after = text.percent(row.estimate - row.change), text.percent(row.estimate)
            yield f"{subject} {'rose' if row.change > 0 else 'fell'} from {before} to {after}{_significance(row)}."


def _significance(row: Any) -> str:
    if np.isnan(row.change_p_adjusted):
        return ""
    verdict = "a significant change" if row.change_p_adjusted < ALPHA else "which is not a significant change"
    return f", {verdict} (standard error {text.number(100 * row.change_se, 1)} points)"


def _on_growth(changes: Changes, pair: RoundPair) -> Iterator[str]:
    bias = pair.rows(changes.bias[changes.bias["stage"] == ""]).dropna(subset="change_p_adjusted")
    grew = bias[(bias["change_p_adjusted"] < ALPHA) & (bias["growth"] > 0)]
    if len(grew):
        yield f"Bias grew significantly under {text.spelled(grew['weight_set'].nunique(), 'weight set')}."
    elif len(bias):
        yield "No overall bias grew significantly."


def by_weight_set(changes: Changes, pair: RoundPair, labels: Labels) -> Iterator[str]:
    """A line on each weight set's bias, which opens with the set's title."""
    summary, bias = (pair.rows(table[table["stage"] == ""]) for table in (changes.summary, changes.bias))
    for row in summary.itertuples():
        sentences = _on_set(row, bias[bias["weight_set"] == row.weight_set], labels)
        yield f"{labels.weight_set(row.weight_set)}: {' '.join(sentences)}"


def _on_set(row: Any, bias: pd.DataFrame, labels: Labels) -> Iterator[str]:
    if np.isnan(row.growth):
        yield "The two rounds cannot be compared."
    else:
        after = row.mean_abs_standardized_bias
        yield f"The average bias went from {after - row.growth:.3f} to {after:.3f} standard deviations."
    changed, tests = bias[bias["change_p_adjusted"] < ALPHA], int(bias["change_p_adjusted"].count())
    for way, rows in (("grew", changed[changed["growth"] > 0]), ("shrank", changed[~(changed["growth"] > 0)])):
        if len(rows):
            names = listing(map(labels.name, rows["variable"].unique()), separator="; ")
            yield f"Bias {way} significantly in {len(rows):,} of {counted(tests, 'estimate')}: {names}."
    if tests and changed.empty:
        yield f"No estimate's bias changed significantly, of {tests:,} tested."


def assumption(pairs: Sequence[RoundPair]) -> str:
    if not any(pair.independent for pair in pairs):
        return (
            "The rounds are not taken to be independent, and their results hold no covariance. So changes have no "
            "standard error, and none is called significant."
        )
    return (
        "Tests of change take the rounds to be independent samples. Where they share cases or PSUs, as in a panel or a "
        "rotating design, those standard errors are wrong, and usually too large. A change that is not significant "
        f"may still be real, and one that rests on under {FEWEST} respondents or nonrespondents is not tested."
    )
