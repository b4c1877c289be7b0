"""All that a section sees of the record: its suppressed tables, labels, and the settings of the run."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from nrbias.bias.decision.ranking import featured_set
from nrbias.bias.decision.scorecard import primary_rows
from nrbias.bias.statistics import names_with, primary_statistic, statistic_of
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import choose
from nrbias.record.record import Record
from nrbias.report.document import SUPPRESSED, Block, Cell, Paragraph, Ref, Row, Table, Text
from nrbias.report.pictures import Pictures
from nrbias.report.prose import series
from nrbias.report.settings import Report
from nrbias.report.standing import Standing
from nrbias.report.suppression.quantiles import ROUNDED
from nrbias.report.suppression.rests_on import ROW_KEYS
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import MOST_NAMED, MOST_ROWS, Layout, RowLabels, tabulate
from nrbias.report.wording import Wording
from nrbias.tables import each

_SPARE_LINES = 3  # a table is not shortened by so few lines

Stub = tuple[str, str]


@dataclass
class Rows:
    """A table's printed rows, and what its footnotes must say of them."""

    rows: list[Row] = field(default_factory=list)
    left_out: int = 0
    folded: bool = False
    rounded: bool = False


class View:
    """One record under one set of report settings. `stages` has a view of each stage of response."""

    def __init__(self, record: Record, tables: SuppressedTables, settings: Report, pictures: Pictures) -> None:
        self._record, self._tables, self.variables = record, tables, tables.variables
        self.has, self.public, self.picture = tables.has, tables.public, pictures.add
        self.conclusion, self._frames = record.conclusion, dict[str, pd.DataFrame]()
        self.has_overlaps = "overlaps" in record.cases
        self.settings, self.min_cell = settings, settings.min_cell
        self.labels, self.text = replace(record.labels, sets=_titles(record, settings)), record.text
        self.test, self.arguments = record.test, record.arguments
        self.design, self.origin = record.design, record.origin
        self.weight_sets, self.sets, self.stage = record.weight_sets, list(record.weight_sets), record.stage
        self.adjusted = [name for name in self.sets if name not in (UNADJUSTED, SUBSTITUTED)]
        self.stages = {name: View(own, tables.stages[name], settings, pictures) for name, own in record.stages.items()}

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

    def word(self, note: str) -> str | None:
        return self._wording().word(note)

    def _wording(self, weight_set: str | None = None, most: int = 12) -> Wording:
        stages = {name: stage._wording(weight_set, most) for name, stage in self.stages.items()}
        wording = Wording(self.labels, self._tables, stages=stages, most=most)
        if not (weight_set and self.min_cell and self.has("bias_tests")):
            return wording
        withheld, tests = self._tables.withheld("bias_tests"), self.get("bias_tests")
        every = self._tables.public("bias_tests")
        rounded = set(every.loc[every["statistic"].isin(names_with("is_case_value")), "variable"])
        return replace(
            wording,
            withheld=set(map(tuple, withheld.loc[withheld["weight_set"] == weight_set, list(ROW_KEYS)].to_numpy())),
            with_quantiles=rounded,
            printed=each(tests[(tests["weight_set"] == weight_set) & tests["variable"].isin(rounded)])
            if rounded
            else (),
        )

    @cached_property
    def notes(self) -> list[str | None]:
        """The run's notes, with None for each that is withheld."""
        return [self.word(note) for note in self._record.notes]

    @property
    def best(self) -> str | None:
        return self._record.conclusion.best

    @property
    def tolerance(self) -> str:
        """Completes "the interval is within ..."."""
        return self.word(self._record.conclusion.tolerance) or ""

    @cached_property
    def featured(self) -> str:
        """The set that the report follows, even where none is named best."""
        card = self.get("scorecard" if self.has("scorecard") else "benchmark_scorecard")
        return featured_set(self._record.conclusion, card)

    @property
    def choice_kind(self) -> str:
        """'best', or the reason that no set is."""
        return self._record.conclusion.choice.kind

    @property
    def clearly_worse(self) -> tuple[str, ...]:
        """The sets that leave clearly more bias than the first in rank."""
        return self._record.conclusion.clearly_worse

    def standing(self, weight_set: str) -> Standing:
        return Standing.of(self._record.conclusion[weight_set])

    def found(self, weight_set: str, most: int = 12, most_unknown: int = 12, by_stage: bool = False) -> list[str]:
        """The conclusion's sentences on one set, without the figures of rows that its tables withhold.

        They are those on the whole of response, or else those `by_stage`. A list names at `most` so many, and that of
        the variables with missing values `most_unknown`.
        """
        wording, worded = self._wording(weight_set, most), []
        by_kind = {"missing_values": replace(wording, most=most_unknown)}
        for note in self._record.conclusion[weight_set].sentences:
            if ("stage" in note.parts) == by_stage:
                worded.append(by_kind.get(note.kind, wording).word(note))
        return list(filter(None, worded))

    def choice(self, most: int = 12) -> str:
        """The best set, or why there is none. Stored results may quote averages, which could hold suppressed cells."""
        note = self._record.conclusion.choice
        quotes_averages = self.min_cell and "after" in note.parts.get("choice", note).parts
        if self.best and quotes_averages and self.get("scorecard")[["hidden", "partly"]].any(axis=None):
            return f"“{self.labels.weight_set(self.best)}” is preferred, by figures that are suppressed."
        return self._wording(most=most).word(note) or ""

    def verdicts(self) -> pd.DataFrame:
        """How many of the primary tests have each verdict, by weight set."""
        tests = primary_rows(self._tables.public("bias_tests"), self.test["statistic"])
        return tests.groupby(["weight_set", "verdict"]).size().unstack(fill_value=0)

    def featured_rows(self, name: str) -> pd.DataFrame:
        """A table's rows under the set that the report follows."""
        frame = self.get(name)
        return frame[frame["weight_set"] == self.featured]

    def names(self, variables: Iterable[str], most: int = 5) -> str:
        """Some variables' labels, as a sentence lists them."""
        return series(map(self.labels.name, variables), most)

    def under(self, weight_set: str, capital: bool = False) -> str:
        """'under “Raked”' or 'with the base weights'."""
        title = self.labels.weight_set(weight_set)
        words = "with the base weights" if title == "Base weights" else f"under “{title}”"
        return words[0].upper() + words[1:] if capital else words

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

    def tabulate(self, layout: Layout) -> Table:
        """The printed table, which `ref` finds by its sheet."""
        return replace(tabulate(layout), key=f"{self.stage}: {layout.sheet}")

    def present(
        self, layout: Layout, words: Text, most: int | None = None, among: pd.Series | None = None
    ) -> Iterator[Block]:
        """A table after a paragraph that opens with its number and goes on with `words`.

        A table of many more than `most` lines is supplementary. In its place stand the lines with the highest
        `priority`, out of those `among` some. A stage's tables are all supplementary, and so are not shortened.
        """
        frame, tables = layout.frame, [self.tabulate(layout)]
        if frame.empty:
            return
        if most and len(frame) > most + _SPARE_LINES and not self.stage:
            wanted = [mask for mask in (among, ~frame["hidden"].astype(bool)) if mask is not None]
            among = next((mask for mask in (wanted[0] & wanted[-1], *wanted) if mask.any()), None)
            short = replace(layout, caption=f"{layout.caption} (selected rows)", sheet=f"Selected {layout.sheet}")
            tables.insert(0, tabulate(replace(short, most=most), among, [Ref(tables[0]), " has"]))
            tables[0].key, tables[1].supplementary = tables[1].key, True
        yield Paragraph([Ref(tables[0]), " ", *([words] if isinstance(words, str) else words)])
        yield from tables

    def rows(
        self,
        frame: pd.DataFrame,
        cells: Callable[[Any], Sequence[Cell]],
        stub: Callable[[Any], Stub] | None = None,
        left_out: int = 0,
    ) -> Rows:
        """A frame's first rows as printed. A withheld row is all ‡, and many of them in one group share a row."""
        groups: dict[str, list[tuple[Row, bool]]] = {}
        shown, width = frame.iloc[:MOST_ROWS], 0
        for row in each(shown):
            group, label = (stub or self._variable_and_level)(row)
            own = cells(row)
            groups.setdefault(group, []).append((Row(group, label, own), row.hidden))
            width = len(own)
        printed, masked = [], [SUPPRESSED] * width
        for group, members in groups.items():
            count = sum(hidden for _, hidden in members)
            if count <= MOST_NAMED:
                printed += [replace(row, cells=masked) if hidden else row for row, hidden in members]
            else:
                printed += [row for row, hidden in members if not hidden] + [Row(group, f"{count:,} others", masked)]
        rounded = "rounded_places" in shown and bool(shown["rounded_places"].notna().any())
        return Rows(printed, left_out + len(frame) - len(shown), any(shown["folded"]), rounded)

    def table(
        self,
        caption: str,
        sheet: str,
        stub: Stub,
        headers: Sequence[str],
        rows: Rows | list[Row],
        notes: Sequence[Text] = (),
    ) -> Table:
        """A table, with footnotes on whatever was withheld, folded or left out."""
        rows = rows if isinstance(rows, Rows) else Rows(rows)
        notes = list(notes)
        if any(cell is SUPPRESSED for row in rows.rows for cell in row.cells):
            notes.append(
                f"‡ Suppressed: fewer than {self.min_cell} respondents or nonrespondents, or would reveal such a cell."
            )
        if rows.folded:
            notes.append(
                "Categories that are too small to show alone share a row, which has no standard error or test. Any "
                "verdict there is that of the largest of them."
            )
        if rows.rounded:
            notes.append(ROUNDED)
        if rows.left_out:
            notes.append(
                f"{rows.left_out:,} more rows are left out. results.json has every table in full, and bias_tests.csv "
                "every bias test."
            )
        return Table(caption, sheet, stub, headers, rows.rows, notes, key=f"{self.stage}: {sheet}")


def _titles(record: Record, settings: Report) -> dict[str, str]:
    """The analyst's titles, and ours for a set whose name would tell a reader nothing."""
    titles = {UNADJUSTED: "Weights as given"} if record.respondents_only else {}
    for name, steps in record.weight_sets.items():
        if name.casefold() == "kmr" and any("Korinek" in step for step in steps):
            titles[name] = "Korinek-Mistiaen-Ravallion"
    for name in () if record.stage else settings.weight_set_titles:
        choose("A key of [report] weight_set_titles", name, record.weight_sets)
    return titles | settings.weight_set_titles


def shown(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows that have all their own figures."""
    return frame[~(frame["hidden"].to_numpy(dtype=bool) | frame["folded"].to_numpy(dtype=bool))]
