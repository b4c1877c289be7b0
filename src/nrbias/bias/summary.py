"""The summary that a comparison prints, whether its other side is the full sample or benchmarks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from nrbias import text
from nrbias.bias.answer import Answer
from nrbias.bias.decision.conclusion import overview
from nrbias.bias.decision.judgements import Judgement
from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.decision.ranking import featured_set
from nrbias.bias.decision.row_notes import phrases
from nrbias.bias.differences import Digits, distribution_rows, row_title, summary_rows
from nrbias.display import Block, Heading, Paragraph, Table
from nrbias.errors import counted
from nrbias.labels import Labels
from nrbias.tables import rows_of

if TYPE_CHECKING:
    from nrbias.bias.result import BiasTest
    from nrbias.bias.result_base import Comparison

_MOST_ROWS = 10


def of_bias_test(result: BiasTest) -> list[Block]:
    settings, tests = result.study.settings, []
    for stage, at_stage in {"": result, **result.stages}.items():
        # A stage that is printed by itself takes the place of the whole.
        rows, distributions = (table.assign(stage=stage) for table in (at_stage.tests, at_stage.distribution_tests()))
        tests += [summary_rows(rows, stage), distribution_rows(distributions, stage)]
    side = "" if settings.compare_to == "sample" else "poststratified "
    tail = "" if settings.alternative == "two-sided" else f", one-sided ({settings.alternative})"
    df = f"{result.study.estimator().df:,g} df" if settings.distribution == "t" else "normal reference"
    method = (
        f"Each difference is the respondents' estimate less the {side}full sample's. Variance: {settings.variance[0]}, "
        f"{df}. {ADJUSTMENT_NAMES[settings.adjust]} adjustment of p{tail}."
    )
    return summarize(result, pd.concat(tests, ignore_index=True), method)


def summarize(result: Comparison, tests: pd.DataFrame, method: str, limits: str = "") -> list[Block]:
    """The blocks of a summary: the answer, each set's state, the featured set's largest differences, and the notes.

    `tests` are rows from `summary_rows`. The sentences on the `method` and its `limits` follow their table.
    """
    conclusion, respondents_only = result.conclusion, result.sample.respondents_only
    featured = featured_set(conclusion, result.scorecard())
    answer = Answer(conclusion, featured, tests, respondents_only)
    labels = _distinct_labels(result._labels, tests)
    side = "Benchmark" if respondents_only else "Full sample"
    verdicts = [Judgement(judgement).words for judgement in answer.largest["judgement"]]
    largest, footnotes = answer.largest.assign(verdict=verdicts), dict[str, int]()
    which = "each variable" if len(largest) <= _MOST_ROWS else f"{_MOST_ROWS} of {len(largest):,} variables"
    negligible = f"Negligible means a {100 * (1 - result.study.settings.alpha):g}% interval"
    return [
        Paragraph(f"{result.sample!r}."),
        Paragraph(f"{answer.lead} {answer.reasons(featured)}", spaced=True),
        Heading("Tests by weight set and verdict"),
        overview(conclusion),
        Heading(f"The largest difference in {which}, under {featured}"),
        _table(largest.head(_MOST_ROWS), side, labels, footnotes, with_before=answer.changes_estimates),
        *_footnote_paragraphs(footnotes),
        Paragraph(f"{method} {negligible} within {conclusion.tolerance}. {limits}", spaced=True),
        Paragraph(f"`table` has {counted(len(result.table), 'test')}, and `conclusion` each weight set's findings."),
        *(Paragraph(note, "Note: ") for note in result.notes),
    ]


def every_row(tests: pd.DataFrame, labels: Labels) -> Iterator[Block]:
    """Yield all of some `summary_rows`, as a table for each weight set and variance method."""
    footnotes, labels = dict[str, int](), _distinct_labels(labels, tests)
    for (weight_set, variance), rows in tests.groupby(["weight_set", "variance"], sort=False):
        yield Heading(f"Every test of {weight_set}" + (f", by {variance}" if variance else " against outside evidence"))
        yield _table(rows, "Compared with", labels, footnotes)
    yield from _footnote_paragraphs(footnotes)


def _table(
    tests: pd.DataFrame, side: str, labels: Labels, footnotes: dict[str, int], with_before: bool = False
) -> Table:
    """Tabulate some `summary_rows`. Each new note on a row is added to `footnotes` with its number."""
    differences = (
        {"bias_before": "Difference before", "bias": "Difference after"} if with_before else {"bias": "Difference"}
    )
    rows = []
    for row in rows_of(tests):
        digits = Digits.of_difference(row)
        cells = [row_title(row, labels), digits.estimate(row.estimate_sample)]
        cells += [digits.difference(getattr(row, name)) for name in differences]
        marks = "".join(f" [{footnotes.setdefault(note, len(footnotes) + 1)}]" for note in phrases(row.note))
        rows.append([*cells, Digits.of(row, row.se).number(row.se), text.p_value(row.p_adjusted), row.verdict + marks])
    header = ["Variable", side, *differences.values(), "SE", "p", "Verdict"]
    return Table(header, rows, left=(0, len(header) - 1))


def _footnote_paragraphs(footnotes: dict[str, int]) -> Sequence[Paragraph]:
    return [Paragraph(note, f"  [{number}] ") for note, number in footnotes.items()]


def _distinct_labels(labels: Labels, tests: pd.DataFrame) -> Labels:
    """The labels, with the variable's name added wherever two variables have the same label."""
    used = {name: labels.variables[name] for name in tests["variable"].unique() if labels.variables.get(name)}
    uses = Counter(used.values())
    shared = {name: f"{label} ({name})" for name, label in used.items() if uses[label] > 1}
    return Labels({**labels.variables, **shared}, labels.values, labels.sets)
