"""Notes as a report words them: with labels for codes, and without small counts or the figures of small cells."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from nrbias import text
from nrbias.bias.decision.sentences import relative_size, row_note
from nrbias.bias.decision.terms import Choice
from nrbias.bias.statistics import names_with, statistic_of
from nrbias.errors import listing
from nrbias.labels import Labels
from nrbias.notes import Count, Figure, Levels, Note, Private, Variables, joined
from nrbias.report.prose import series
from nrbias.report.suppression.small_cells import SmallCells
from nrbias.tables import each
from nrbias.text import printable

Key = tuple[str, ...]  # a row's variable, level, by and domain
# For each number with quantiles, its rows by name. A quantile's has the bias and relative bias that the tables print.
Quantiles = Mapping[Key, Mapping[str, tuple[float, float] | None]]


def printed_quantiles(every_row: pd.DataFrame, printed: pd.DataFrame) -> Quantiles:
    """From one weight set's bias tests: the names of all its rows, and the rows as the report prints them."""
    numbers = (
        every_row.loc[every_row["statistic"].isin(names_with("is_case_value")), ["variable", "by", "domain"]]
        .to_numpy()
        .tolist()
    )
    found: dict[Key, dict[str, Any]] = {(variable, "", by, domain): {} for variable, by, domain in numbers}
    for row in each(printed) if found else ():
        if (key := (row.variable, "", row.by, row.domain)) in found:
            name = row_note(row.variable, row.level, row.by, row.domain, row.statistic)
            found[key][name] = (row.bias, row.relative_bias) if statistic_of(row).is_case_value else None
    return found


@dataclass(frozen=True)
class Wording:
    """How one report words notes.

    Attributes
    ----------
    withheld
        The rows of a table that the notes may name, but whose figures they must not give.
    stages
        The wording of what is said of each stage of response, which goes by that stage's counts.
    averages
        The figures that take the place of those in the note that names the best set.
    most
        How many items a list names.
    few_missing
        The variables whose missing values are too few to be counted in print.
    has_small_stage
        Whether a stage is so small that no count at all may be printed.
    quantiles
        The rounded figures of quantiles, which take the place of the exact ones.
    """

    labels: Labels
    cells: SmallCells
    withheld: Collection[Key] = ()
    stages: Mapping[str, "Wording"] = field(default_factory=dict)
    averages: Mapping[str, str] = field(default_factory=dict)
    most: int = 12
    few_missing: Collection[str] = ()
    has_small_stage: bool = False
    quantiles: Quantiles = field(default_factory=dict)

    def word(self, note: str) -> str | None:
        """None for plain text, which might quote anything."""
        if not (isinstance(note, Note) and _is_typed(note)):
            return None if self.cells.min_cell else printable(note)
        worded = self._worded(note)
        for name in self.labels.sets:
            worded = worded.replace(f"“{name}”", f"“{self.labels.weight_set(name)}”")
        return printable(worded).strip()

    def _worded(self, note: Note) -> str:
        if isinstance(stage := note.parts.get("stage"), str) and stage in self.stages:
            return self.stages[stage]._worded(note)
        if note.kind == "list":
            items = [part for part in note.parts.values() if isinstance(part, Note)]
            note = (
                joined(items, self.most, total=len(items) + note.parts.get("rest", 0)) if items[self.most :] else note
            )
        if self.cells.min_cell and self._quotes_withheld_row(note):
            return f"{self._worded(note.parts['row'])} (figures suppressed)"
        if note.kind == "known" and _key(note.parts["row"])[0] in self.few_missing:
            return self._worded(note.parts["row"])
        if self.cells.min_cell and note.kind == "size" and _key(note.parts["row"]) in self.quantiles:
            note = self._against_rounded(note)
        about_small = any(self.cells.hides_one(name, level) for name, level in _classes(note))
        about_small |= "missing" in note.kind and not set(_variables(note)).isdisjoint(self.few_missing)
        parts = {name: self._say(part, about_small) for name, part in note.parts.items()}
        parts |= {name: _some(part) for name, part in self._telling_counts(note).items()}
        if note.kind == "in_set":
            parts["name"] = self.labels.weight_set(parts["name"])
        if note.kind == Choice.BEST:
            parts |= self.averages
        return note.template.format(**parts)

    def _against_rounded(self, note: Note) -> Note:
        """A quantile is one case's value, and its bias over its exact relative bias would give that value away.

        So the relative bias is the rounded one of the tables, or else is left out. A row whose name is not known is
        taken for a quantile's.
        """
        row, size = note.parts["row"], note.parts["size"]
        printed = self.quantiles[_key(row)].get(row, (math.nan, math.nan))
        if printed is None or "value" in note.parts:  # another statistic, or the share at or below a value
            return note
        bias, relative = printed
        if text.number(abs(bias), len(size.text.partition(".")[2])) == size.text and abs(relative) <= 1:
            return Note(
                note.kind, note.template, **{**note.parts, "against": Figure(relative_size(relative), size.cases)}
            )
        return Note(note.kind, note.template.replace(" ({against})", ""), **{**note.parts, "against": ""})

    def _telling_counts(self, note: Note) -> dict[str, Count]:
        """Large counts from which a small one could be worked out: one beside them, the whole sample's or a stage's."""
        counts = {name: part for name, part in note.parts.items() if isinstance(part, Count) and part.count}
        large = {name: part for name, part in counts.items() if not self.cells.is_few(part.count)}
        return large if len(large) < len(counts) or self.has_small_stage or self.cells.whole_sample() else {}

    def _quotes_withheld_row(self, note: Note) -> bool:
        row, figures = note.parts.get("row"), [part for part in note.parts.values() if isinstance(part, Figure)]
        if not (figures and isinstance(row, Note) and row.kind == "row"):
            return False
        return _key(row) in self.withheld or any(figure.cases < self.cells.min_cell for figure in figures)

    def _say(self, part: Any, about_small: bool) -> Any:
        """A note that names a withheld class gives no count or figure, since they may be that class's."""
        match part:
            case Note():
                return self._worded(part)
            case Count() if self.cells.is_few(part.count):
                return f"fewer than {Count(self.cells.min_cell, part.noun, part.plural)}"
            case Count() if about_small and part.count:
                return _some(part)
            case Figure() if part.cases < self.cells.min_cell or about_small:
                return "[suppressed]"
            case Private() if self.cells.min_cell:
                return part.instead
            case Variables():
                return series(map(self.labels.name, part.names), min(8, self.most))
            case Levels():
                named = (", ".join(self.labels.category(*pair) for pair in one.items()) for one in part.classes)
                return listing((name or "the whole sample" for name in named), 5, "; ")
            case Count() | Figure() | Private():
                return str(part)
        return part


def _some(count: Count) -> str:
    return f"some {count.plural or count.noun + 's'}"


def _is_typed(note: Note) -> bool:
    """Plain text does not become safe by being put in a note that only says where it applies."""
    inner = note.parts.get("note", note)
    return inner is note or (isinstance(inner, Note) and _is_typed(inner))


def _classes(note: Note) -> Iterator[tuple[str, str]]:
    for part in note.parts.values():
        if isinstance(part, Levels):
            yield from (pair for one in part.classes for pair in one.items())


def _variables(note: Note) -> Iterator[str]:
    for part in note.parts.values():
        if isinstance(part, Variables):
            yield from part.names


def _key(row: Note) -> Key:
    what, where = row.parts["what"], row.parts.get("where")
    variable, level = next(iter(what.classes[0].items())) if isinstance(what, Levels) else (what.names[0], "")
    by, domain = next(iter(where.classes[0].items())) if where else ("", "")
    return variable, level, by, domain
