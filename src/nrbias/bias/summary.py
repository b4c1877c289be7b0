"""The summary that a comparison prints, whether its other side is the full sample or benchmarks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.bias.decision.findings import tally
from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.decision.row_notes import phrases
from nrbias.bias.decision.scorecard import primary_rows
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.statistics import names_with, primary_statistic, statistic_named, statistic_of
from nrbias.display import Block, Heading, Paragraph, Table
from nrbias.errors import counted, listing
from nrbias.labels import Labels
from nrbias.notes import Levels, Note, Variables
from nrbias.tables import each, with_plain_text

if TYPE_CHECKING:
    from nrbias.bias.result import BiasTest
    from nrbias.bias.result_base import Comparison

_ROWS_IN_ALL, _ROWS_EACH, _NAME_WIDTH = 24, 5, 30


@dataclass(frozen=True)
class SetSummary:
    """One weight set's part of the summary. `rows` have a bias test's columns, and start with the primary statistic."""

    heading: str
    rows: pd.DataFrame
    sentences: Sequence[Note]

    @property
    def n_primary(self) -> int:
        return int((self.rows["statistic"] == self.rows["statistic"].iloc[0]).sum()) if len(self.rows) else 0


def summarize(
    result: Comparison,
    labels: Labels,
    opening: Sequence[str],
    parts: Sequence[SetSummary | Heading],
    columns: tuple[str, str, str],
    limits: str = "",
) -> list[Block]:
    """The `opening` paragraphs, each set's rows and conclusion, the best set, the `limits`, and the notes.

    `columns` are the headers of the other side, of the weighted estimate and of their difference. Of a long table, only
    the worst few rows are shown for each set.
    """
    conclusion, alpha, footnotes = result.conclusion, result.study.settings.alpha, dict[str, int]()
    labels = _distinct(labels, [*result.table["variable"].unique(), *result.study.settings.by])
    n_primary = sum(part.n_primary for part in parts if isinstance(part, SetSummary))
    header = ["", *columns, "se", "p", "tolerance", "verdict"]
    blocks: list[Block] = [Paragraph(words) for words in opening]
    for part in parts:
        if isinstance(part, Heading):
            blocks.append(part)
            continue
        blocks.append(Heading(part.heading))
        if len(rows := part.rows if n_primary <= _ROWS_IN_ALL else _worst(part.rows)):
            cells = [_cells(row, labels, footnotes) for row in each(rows)]
            blocks.append(Table(header, cells, left=(0, len(header) - 1), name_width=_NAME_WIDTH))
        blocks.append(Paragraph(" ".join(_worded(sentence, labels) for sentence in part.sentences), "  "))
    blocks.append(Paragraph(_worded(conclusion.choice, labels), spaced=True))
    blocks.append(
        Paragraph(
            f"Negligible: the {100 * (1 - alpha):g}% interval is within {conclusion.tolerance}. "
            "Inconclusive: neither that nor significant, which is not evidence of no bias."
        )
    )
    if limits:
        blocks.append(Paragraph(limits))
    if n_primary > _ROWS_IN_ALL or n_primary < len(result.table):
        blocks.append(Paragraph(f"The full table has {len(result.table):,} tests."))
    blocks += [Paragraph(phrase, f"[{number}] ") for phrase, number in footnotes.items()]
    return blocks + [Paragraph(note, "Note: ") for note in result.notes]


def tally_in_words(rows: pd.DataFrame) -> str:
    """'bias remains 2, negligible 5'."""
    return ", ".join(f"{verdict} {count}" for verdict, count in tally(rows["verdict"].tolist()).items())


def of_bias_test(result: BiasTest, labels: Labels) -> list[Block]:
    settings, parts = result.study.settings, list[SetSummary | Heading]()
    side = "" if settings.compare_to == "sample" else "poststratified "
    tail = "" if settings.alternative == "two-sided" else f", one-sided ({settings.alternative})"
    df = f"{result.study.estimator().df:,g} df" if settings.distribution == "t" else "normal reference"
    shown = dict.fromkeys(
        [primary_statistic(settings.statistic), *(one.name for one in settings.statistics if one.is_of_numbers)]
    )
    method = (
        f"Bias in {listing(statistic_named(name).plural for name in shown)}: adjusted minus {side}full sample. "
        f"Variance: {settings.variance[0]}, {df}. {ADJUSTMENT_NAMES[settings.adjust]} adjustment of p{tail}."
    )
    for name, stage in result.stages.items():
        counts, unit = stage.sample.counts, stage.sample.unit
        entered = f"{counted(sum(counts.values()), unit)} entered, and {counts['respondent']:,} responded"
        if result.sample.substitutes.any() and (stage.sample.respondent & result.sample.substitutes).any():
            entered += ", counting those that substitutes brought in"
        parts.append(Heading(f"Stage {name}: {entered} ({stage.sample.response_rate:.1%} of the eligible weight)."))
        parts += _weight_sets(stage)
    if result.stages:
        parts.append(Heading("Overall:"))
    parts += _weight_sets(result)
    return summarize(result, labels, [f"{result.sample!r}.", method], parts, ("sample", "adjusted", "bias"))


def _weight_sets(result: BiasTest) -> Iterator[SetSummary]:
    """Each set's rows of the primary statistic, and then its quantiles and Gini indices in the whole sample."""
    distributions, tests = with_plain_text(result.distribution_tests()[["weight_set", "verdict"]]), result.tests
    of_numbers = with_plain_text(tests[tests["statistic"].isin(names_with("is_of_numbers")) & (tests["by"] == "")])
    primary = with_plain_text(primary_rows(tests, result.study.settings.statistic))
    for name, rows in primary.groupby("weight_set", sort=False):
        concluded, heading = result.conclusion[str(name)], f"{name}: {tally_in_words(rows)}"
        further = of_numbers[(of_numbers["weight_set"] == name) & (of_numbers["variance"] == rows["variance"].iloc[0])]
        further = further[further["statistic"] != rows["statistic"].iloc[0]]
        for statistic, of_statistic in further.groupby("statistic", sort=False):
            heading += f"; {statistic_named(str(statistic)).plural}: {tally_in_words(of_statistic)}"
        telling = [Verdict.BIAS_REMAINS, *([Verdict.INCONCLUSIVE] if concluded.undecided_in_distribution else [])]
        if len(shapes := distributions[(distributions["weight_set"] == name) & distributions["verdict"].isin(telling)]):
            heading += f"; whole distributions: {tally_in_words(shapes)}"
        yield SetSummary(heading, pd.concat([rows, further]), concluded.sentences)


def _worded(note: Note, labels: Labels) -> str:
    """A note with labels in place of the names and codes that have them."""

    def say(part: Any) -> str:
        if isinstance(part, Variables):
            names = [labels.name(name) for name in part.names]
            return listing(names, separator="; " if any("," in name for name in names) else ", ")
        if isinstance(part, Levels):
            return listing((_class_name(levels, labels) for levels in part.classes), 5, "; ")
        return str(part)

    return note.word(say)


def _class_name(levels: Mapping[str, str], labels: Labels) -> str:
    return ", ".join(f"{labels.name(name)}={labels.level(name, level)}" for name, level in levels.items())


def _distinct(labels: Labels, variables: Iterable[str]) -> Labels:
    """The labels, with its name beside each variable that shares its label with another."""
    given = {name: labels.variables[name] for name in variables if labels.variables.get(name)}
    uses = Counter(given.values())
    shared = {name: f"{label} ({name})" for name, label in given.items() if uses[label] > 1}
    return Labels({**labels.variables, **shared}, labels.values, labels.sets)


def _worst(rows: pd.DataFrame) -> pd.DataFrame:
    """The largest biases that remain, or else the largest inconclusive ones: the whole sample's before a domain's."""
    for verdict in (Verdict.BIAS_REMAINS, Verdict.INCONCLUSIVE):
        if len(found := rows[rows["verdict"] == verdict]):
            order = np.lexsort((-found["standardized_bias"].abs().to_numpy(), (found["by"] != "").to_numpy()))
            return found.iloc[order[:_ROWS_EACH]]
    return rows.iloc[:0]


def _cells(row: Any, labels: Labels, footnotes: dict[str, int]) -> list[str]:
    """A row as it is printed. Its notes are numbered in `footnotes` as they come."""
    name = _class_name({row.variable: row.level}, labels) if row.level else labels.name(row.variable)
    if part := statistic_of(row).part(row.level):
        name = f"{labels.name(row.variable)}, {part}"
    if row.by:
        name += f" in {_class_name({row.by: row.domain}, labels)}"
    places = text.decimals(row.se)
    marks = "".join(f" [{footnotes.setdefault(phrase, len(footnotes) + 1)}]" for phrase in phrases(row.note))
    return [
        name,
        text.number(row.estimate_sample, places),
        text.number(row.estimate_adjusted, places),
        text.number(row.bias, places, sign=True),
        text.number(row.se, places),
        text.p_value(row.p_adjusted),
        text.number(row.tolerance, max(places, text.decimals(row.tolerance))),
        row.verdict + marks,
    ]
