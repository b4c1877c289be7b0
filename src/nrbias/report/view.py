"""All that a section sees of the record: its suppressed tables, labels, and the settings of the run."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from nrbias.bias.decision.ranking import featured_set
from nrbias.bias.decision.scorecard import primary_rows
from nrbias.bias.statistics import named_estimates, primary_statistic, primary_statistics, statistic_of
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import choose
from nrbias.record.record import Record
from nrbias.report.document import Block, Paragraph, Ref, Table
from nrbias.report.settings import Report
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import MOST_NAMED, Layout, RowLabels, tabulate
from nrbias.report.wording import Wording
from nrbias.text import series

_SPARE_LINES = 3  # a table is not shortened by so few lines


class View:
    """One record under one set of report settings. `stages` has a view of each stage of response."""

    def __init__(self, record: Record, tables: SuppressedTables, settings: Report) -> None:
        self._record, self._tables = record, tables
        self._frames: dict[str, pd.DataFrame] = {}
        self.has, self.public, self.variables = tables.has, tables.public, tables.variables
        self.conclusion, self.text, self.stage = record.conclusion, record.text, record.stage
        self.has_overlaps = "overlaps" in record.cases
        self.settings, self.min_cell = settings, settings.min_cell
        self.labels = replace(record.labels, sets=_titles(record, settings))
        self.test, self.arguments = record.test, record.arguments
        self.design, self.origin = record.design, record.origin
        self.weight_sets, self.sets = record.weight_sets, list(record.weight_sets)
        self.adjusted = [name for name in self.sets if name not in (UNADJUSTED, SUBSTITUTED)]
        self.stages = {name: View(of_stage, tables.stages[name], settings) for name, of_stage in record.stages.items()}
        of_stages = {name: stage._wording for name, stage in self.stages.items()}
        self._wording: Wording = Wording(self.labels, tables, of_stages)
        self.word = self._wording.word

    def get(self, name: str) -> pd.DataFrame:
        """Return a table after suppression. `is_indicator` marks 0/1 variables, printed as percentages."""
        if name not in self._frames:
            frame, indicators = self._tables.get(name), self.arguments.get("bias_tests", {}).get("indicators", [])
            is_marked = indicators and "variable" in frame
            self._frames[name] = frame.assign(is_indicator=frame["variable"].isin(indicators)) if is_marked else frame
        return self._frames[name]

    @cached_property
    def statistic(self) -> str:
        """The statistic that the body of the report shows: the mean, if it was tested."""
        return primary_statistic(self.test["statistic"])

    @cached_property
    def primary(self) -> pd.DataFrame:
        """Every weight set's bias tests of the body's statistic, under the first variance method."""
        return primary_rows(self.get("bias_tests"), self.test["statistic"])

    def tests_of(self, weight_set: str) -> pd.DataFrame:
        """One set's rows of `primary`."""
        return self.primary[self.primary["weight_set"] == weight_set]

    @cached_property
    def counts(self) -> dict[str, int]:
        """The numbers of cases by disposition, `eligible` and `sampled`, less any that reveal a small count."""
        counts = dict(self._record.counts)
        if self._tables.hides_total():
            return {}
        counts["eligible"] = counts["respondent"] + counts["nonrespondent"] + counts["unknown"]
        counts["sampled"] = counts["eligible"] + counts["ineligible"]
        for parts in (("nonrespondent", "unknown"), ("ineligible", "sampled")):
            if any(self._tables.is_few(counts[name]) for name in parts):
                counts = {name: count for name, count in counts.items() if name not in parts}
        return counts

    def has_own_respondents(self, weight_set: str) -> bool:
        """Whether a weight set's respondents differ from the sample's, as with substitutes or a cut-off."""
        return weight_set in set(self._record.cases["sets"]["weight_set"])

    @cached_property
    def notes(self) -> list[str | None]:
        """The run's notes, with None for each that is withheld."""
        return [self.word(note) for note in self._record.notes]

    @property
    def tolerance(self) -> str:
        """The tolerance in words, to complete "the interval is within ..."."""
        return self.word(self._record.conclusion.tolerance) or ""

    @cached_property
    def featured(self) -> str:
        """The weight set whose results the body of the report presents, even if none is named best."""
        scorecard = self.get("scorecard" if self.has("scorecard") else "benchmark_scorecard")
        return featured_set(self._record.conclusion, scorecard)

    def of_primary_statistics(self, name: str) -> pd.DataFrame:
        """Return a table's rows for the body's statistic, and for any ratio or contrast."""
        frame = self.get(name)
        return frame[frame["statistic"].isin(primary_statistics(self.test["statistic"]))]

    def featured_rows(self, name: str) -> pd.DataFrame:
        """Return a table's rows for the `featured` weight set."""
        frame = self.get(name)
        return frame[frame["weight_set"] == self.featured]

    def names(self, variables: Iterable[str], most: int = 5) -> str:
        """Return the labels of some variables as a list in a sentence."""
        return series(map(self.labels.name, variables), most)

    def under(self, weight_set: str) -> str:
        """Return a phrase that names a weight set: 'under “Raked”' or 'with the base weights'."""
        is_base = weight_set == UNADJUSTED and weight_set not in self.labels.sets
        return "with the base weights" if is_base else f"under “{self.labels.weight_set(weight_set)}”"

    def ref(self, sheet: str) -> Ref:
        """A reference to this stage's first table of that name, wherever it is printed."""
        return Ref(f"{self.stage}: {sheet}")

    def level(self, variable: str, level: str, folded: Collection[str] = ()) -> str:
        """Return a level's label, or the joint label of the `folded` levels that share a row."""
        if not folded:
            return self.labels.level(variable, level)
        if len(folded) > MOST_NAMED:
            return f"{len(folded):,} smaller categories together"
        return " or ".join(self.labels.level(variable, member) for member in folded)

    def title(self, row: Any) -> str:
        """Return a row's title, such as 'Age', 'Sex: Female' or 'Sex: Female (Region: West)'."""
        return ": ".join(filter(None, self._variable_and_level(row))) if row.folded else self.labels.title(row)

    def by_variable(self, header: str = "Variable", part: str = "Category") -> RowLabels:
        """Return row labels for a table with a row for each numeric variable and each level of a category."""
        return RowLabels((header, part), self._variable_and_level)

    def by_estimate(
        self, header: str, part: str = "Weight set", label: Callable[[Any], str] | None = None
    ) -> RowLabels:
        """Return row labels for a table with several rows under each estimate, by default one for each set."""
        label = label or self.set_title
        return RowLabels((header, part), lambda row: (self.title(row), label(row)), self._variable_and_level)

    def by_set(self, header: str = "Weight set") -> RowLabels:
        return RowLabels.plain(header, self.set_title)

    def set_title(self, row: Any) -> str:
        return self.labels.weight_set(row.weight_set)

    def _variable_and_level(self, row: Any) -> tuple[str, str]:
        name = self.labels.name(row.variable)
        if row.folded and not row.level:
            return f"{name} ({self.labels.name(row.by)}: {self.level(row.by, row.domain, row.folded)})", ""
        level = statistic_of(row).part(row.level) or self.level(row.variable, row.level, row.folded)
        return name + self.labels.domain(row), level

    def table(
        self, frame: pd.DataFrame, caption: str, sheet: str, labels: RowLabels | None = None, **options: Any
    ) -> Layout:
        """Start a `Layout`, with no columns yet. By default its rows are labelled `by_variable`."""
        return Layout(frame, caption, sheet, labels or self.by_variable(), **options)

    def tabulate(self, layout: Layout, among: pd.Series | None = None, whole: Table | None = None) -> Table:
        """Build the printed table, with a note that defines its ratios and contrasts. `ref` finds it by sheet."""
        named, listed, labels = named_estimates(self.test), set(layout.frame.get("variable", ())), self.labels
        meanings = (f"{labels.name(name)} = {named[name].describe(labels)}." for name in named if name in listed)
        table = tabulate(replace(layout, notes=[*layout.notes, " ".join(meanings)]), among, whole)
        return replace(table, key=f"{self.stage}: {layout.sheet}")

    def present(
        self, layout: Layout, words: str, most: int | None = None, among: pd.Series | None = None
    ) -> Iterator[Block]:
        """Yield a paragraph made of the table's number and `words`, and then the table.

        A table of well over `most` lines becomes supplementary, and the body gets its preferred lines, if possible
        from those marked in `among` and not withheld. A stage's tables are all supplementary, and stay whole.
        """
        frame = layout.frame
        if frame.empty:
            return
        tables = [self.tabulate(layout)]
        if most and len(frame) > most + _SPARE_LINES and not self.stage:
            wanted = pd.Series(True, frame.index) if among is None or not among.any() else among
            printable = wanted & ~frame["hidden"].astype(bool)
            short = replace(layout, most=most, caption=f"{layout.caption} (selected rows)")
            selected = self.tabulate(short, printable if printable.any() else wanted, whole=tables[0])
            tables[0].supplementary = True
            tables.insert(0, replace(selected, sheet=f"Selected {layout.sheet}"))
        yield Paragraph([Ref(tables[0]), f" {words}"])
        yield from tables


def _titles(record: Record, settings: Report) -> dict[str, str]:
    """Return the weight sets' titles: the analyst's, or a default where the name would tell a reader nothing."""
    titles = {UNADJUSTED: "Weights as given"} if record.respondents_only else {}
    titles |= {name: "Korinek-Mistiaen-Ravallion" for name in record.weight_sets if name.casefold() == "kmr"}
    for name in () if record.stage else settings.weight_set_titles:
        choose("A key of [report] weight_set_titles", name, record.weight_sets)
    return titles | settings.weight_set_titles


def shown(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that are neither withheld nor pooled."""
    return frame[~(frame["hidden"].to_numpy(dtype=bool) | frame["folded"].to_numpy(dtype=bool))]
