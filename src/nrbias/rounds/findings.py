"""The comparison of rounds in words."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.errors import counted, listing
from nrbias.labels import Labels
from nrbias.rounds.changes import FEWEST, Changes, RoundPair

ALPHA = 0.05


def overall_findings(changes: Changes, pair: RoundPair) -> str:
    """What changed between the rounds of one pair: the response rates, and whether any bias grew."""
    sentences = [_on_rate(row) for row in pair.rows(changes.whole_sample_rates).itertuples()]
    bias = pair.rows(changes.bias[changes.bias["stage"] == ""]).dropna(subset="change_p_adjusted")
    grew = bias[(bias["change_p_adjusted"] < ALPHA) & (bias["growth"] > 0)]
    if len(grew):
        sentences.append(f"Bias grew significantly under {text.spelled(grew['weight_set'].nunique(), 'weight set')}.")
    elif len(bias):
        sentences.append("No overall bias grew significantly.")
    return " ".join(sentences)


def _on_rate(row: Any) -> str:
    subject = f"At the stage “{row.stage}” it" if row.stage else "The weighted response rate"
    if np.isnan(row.change):
        return f"{subject} is suppressed or absent in one of the rounds."
    before, after = text.percent(row.estimate - row.change), text.percent(row.estimate)
    if round(row.change, 4) == 0:
        return f"{subject} stayed at {after}."
    change = f"{subject} {'rose' if row.change > 0 else 'fell'} from {before} to {after}"
    if np.isnan(row.change_p_adjusted):
        return f"{change}."
    verdict = "a significant change" if row.change_p_adjusted < ALPHA else "which is not a significant change"
    return f"{change}, {verdict} (standard error {text.number(100 * row.change_se, 1)} points)."


def by_weight_set(changes: Changes, pair: RoundPair, labels: Labels) -> Iterator[str]:
    """Yield a line on how each weight set's bias changed, opening with the set's title."""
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
