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
        self._record, self._tables, self.variables = record, tables, tables.variables
        self.has, self.public = tables.has, tables.public
        self.conclusion, self._frames = record.conclusion, dict[str, pd.DataFrame]()
        self.has_overlaps = "overlaps" in record.cases
        self.settings, self.min_cell = settings, settings.min_cell
        self.labels, self.text = replace(record.labels, sets=_titles(record, settings)), record.text
        self.test, self.arguments = record.test, record.arguments
        self.design, self.origin = record.design, record.origin
        self.weight_sets, self.sets, self.stage = record.weight_sets, list(record.weight_sets), record.stage
        self.adjusted = [name for name in self.sets if name not in (UNADJUSTED, SUBSTITUTED)]
        self.stages = {name: View(of_stage, tables.stages[name], settings) for name, of_stage in record.stages.items()}
        of_stages = {name: stage._wording for name, stage in self.stages.items()}
        self._wording: Wording = Wording(self.labels, tables, of_stages)
        self.word = self._wording.word

    def get(self, name: str) -> pd.DataFrame:
        """A table after suppression. `is_indicator` marks the numbers of 0 and 1, whose means print as percentages."""
        if name not in self._frames:
            frame, indicators = self._tables.get(name), self.arguments.get("bias_tests", {}).get("indicators", [])
            is_marked = indicators and "variable" in frame
            self._frames[name] = frame.assign(is_indicator=frame["variable"].isin(indicators)) if is_marked else frame
        return self._frames[name]

    @cached_property
    def statistic(self) -> str:
        """The one that the body shows: means, if they were tested."""
        return primary_statistic(self.test["statistic"])

    @cached_property
    def primary(self) -> pd.DataFrame:
        """Each set's tests of that statistic, under the first variance method."""
        return primary_rows(self.get("bias_tests"), self.test["statistic"])

    def tests_of(self, weight_set: str) -> pd.DataFrame:
        """One set's rows of `primary`."""
        return self.primary[self.primary["weight_set"] == weight_set]

    @cached_property
    def counts(self) -> dict[str, int]:
        """The cases of each disposition, `eligible` and `sampled`, but for those that would give a small count away."""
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
        """Whether a set has others than the sample's, as with substitutes or a cut-off."""
        return weight_set in set(self._record.cases["sets"]["weight_set"])

    @cached_property
    def notes(self) -> list[str | None]:
        """The run's notes, with None for each that is withheld."""
        return [self.word(note) for note in self._record.notes]

    @property
    def tolerance(self) -> str:
        """Completes "the interval is within ..."."""
        return self.word(self._record.conclusion.tolerance) or ""

    @cached_property
    def featured(self) -> str:
        """The set that the report follows, even where none is named best."""
        card = self.get("scorecard" if self.has("scorecard") else "benchmark_scorecard")
        return featured_set(self._record.conclusion, card)

    def of_primary_statistics(self, name: str) -> pd.DataFrame:
        """A table's rows of the statistic that the body shows, and of any ratio or contrast."""
        frame = self.get(name)
        return frame[frame["statistic"].isin(primary_statistics(self.test["statistic"]))]

    def featured_rows(self, name: str) -> pd.DataFrame:
        """A table's rows under the set that the report follows."""
        frame = self.get(name)
        return frame[frame["weight_set"] == self.featured]

    def names(self, variables: Iterable[str], most: int = 5) -> str:
        """Some variables' labels, as a sentence lists them."""
        return series(map(self.labels.name, variables), most)

    def under(self, weight_set: str) -> str:
        """'under “Raked”' or 'with the base weights'."""
        is_base = weight_set == UNADJUSTED and weight_set not in self.labels.sets
        return "with the base weights" if is_base else f"under “{self.labels.weight_set(weight_set)}”"

    def ref(self, sheet: str) -> Ref:
        """A reference to this stage's first table of that name, wherever it is printed."""
        return Ref(f"{self.stage}: {sheet}")

    def level(self, variable: str, level: str, folded: Collection[str] = ()) -> str:
        """A level's label, or that of several which share a row, the largest first."""
        if not folded:
            return self.labels.level(variable, level)
        if len(folded) > MOST_NAMED:
            return f"{len(folded):,} smaller categories together"
        return " or ".join(self.labels.level(variable, one) for one in folded)

    def title(self, row: Any) -> str:
        """'Age', 'Sex: Female', 'Sex: Female (Region: West)'."""
        return ": ".join(filter(None, self._variable_and_level(row))) if row.folded else self.labels.title(row)

    def by_variable(self, header: str = "Variable", part: str = "Category") -> RowLabels:
        """A number has a row, and a category a row for each level."""
        return RowLabels((header, part), self._variable_and_level)

    def by_estimate(
        self, header: str, part: str = "Weight set", label: Callable[[Any], str] | None = None
    ) -> RowLabels:
        """Several rows under each number or level: by default, one for each weight set."""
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
        """A layout that has no columns yet. By default its rows are labelled `by_variable`."""
        return Layout(frame, caption, sheet, labels or self.by_variable(), **options)

    def tabulate(self, layout: Layout, among: pd.Series | None = None, whole: Table | None = None) -> Table:
        """The printed table, which `ref` finds by its sheet. A note says what its ratios and contrasts are."""
        named, listed, labels = named_estimates(self.test), set(layout.frame.get("variable", ())), self.labels
        meanings = (f"{labels.name(name)} = {named[name].describe(labels)}." for name in named if name in listed)
        table = tabulate(replace(layout, notes=[*layout.notes, " ".join(meanings)]), among, whole)
        return replace(table, key=f"{self.stage}: {layout.sheet}")

    def present(
        self, layout: Layout, words: str, most: int | None = None, among: pd.Series | None = None
    ) -> Iterator[Block]:
        """A table after a paragraph that opens with its number and goes on with `words`.

        A table of many more than `most` lines is supplementary. In its place stand the lines that it prefers, out of
        those `among` some and not withheld, if there are any. A stage's tables are all supplementary, and stay whole.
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
    """The analyst's titles, and ours for a set whose name would tell a reader nothing."""
    titles = {UNADJUSTED: "Weights as given"} if record.respondents_only else {}
    titles |= {name: "Korinek-Mistiaen-Ravallion" for name in record.weight_sets if name.casefold() == "kmr"}
    for name in () if record.stage else settings.weight_set_titles:
        choose("A key of [report] weight_set_titles", name, record.weight_sets)
    return titles | settings.weight_set_titles


def shown(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows that have all their own figures."""
    return frame[~(frame["hidden"].to_numpy(dtype=bool) | frame["folded"].to_numpy(dtype=bool))]
