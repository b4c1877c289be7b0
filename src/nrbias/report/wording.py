"""Notes as a report words them: with labels for codes, and without small counts or the figures of small cells."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from nrbias import text
from nrbias.bias.sentences import joined
from nrbias.errors import listing
from nrbias.labels import Labels
from nrbias.notes import Count, Figure, Levels, Note, Private, Variables
from nrbias.report.prose import series
from nrbias.report.suppression.small_cells import SmallCells
from nrbias.text import printable

Key = tuple[str, ...]  # a row's variable, level, by and domain

_OF_QUANTILE = re.compile(r"the (median|\S+ percentile) of ")


@dataclass(frozen=True)
class Wording:
    """`withheld` are the rows of a table that the notes may speak of, but whose figures they must not give.

    What a note says of one of the `stages` is worded by that stage's own counts. `averages` take the place of those
    in the note that names the best set. A list names at `most` so many.

    The missing values of the variables in `few_missing` are not counted, and with `has_small_stage` nothing is.
    `quantiles` has the bias and the relative bias that the tables print, by the row's name in a note.
    """

    labels: Labels
    cells: SmallCells
    withheld: Collection[Key] = ()
    stages: Mapping[str, "Wording"] = field(default_factory=dict)
    averages: Mapping[str, str] = field(default_factory=dict)
    most: int = 12
    few_missing: Collection[str] = ()
    has_small_stage: bool = False
    quantiles: Mapping[str, tuple[float, float]] = field(default_factory=dict)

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
        if self.cells.min_cell and note.kind == "size" and _OF_QUANTILE.match(note.parts["row"].template):
            note = self._against_rounded(note)
        about_small = any(self.cells.hides_one(name, level) for name, level in _classes(note))
        about_small |= "missing" in note.kind and not set(_variables(note)).isdisjoint(self.few_missing)
        parts = {name: self._say(part, about_small) for name, part in note.parts.items()}
        parts |= {name: _some(part) for name, part in self._telling_counts(note).items()}
        if note.kind == "in_set":
            parts["name"] = self.labels.weight_set(parts["name"])
        if note.kind == "best":
            parts |= self.averages
        return note.template.format(**parts)

    def _against_rounded(self, note: Note) -> Note:
        """A bias over its true relative size is the quantile. So that size is the tables', or else is left out."""
        size = note.parts["size"]
        bias, relative = self.quantiles.get(str(note.parts["row"]), (math.nan, math.nan))
        is_printed = text.number(abs(bias), len(size.text.partition(".")[2])) == size.text
        if not (is_printed and abs(relative) <= 1):
            return Note(note.kind, note.template.replace(" ({against})", ""), **note.parts)
        against = Figure(text.percent(abs(relative), 1 if abs(relative) >= 0.001 else 3), size.cases)
        return Note(note.kind, note.template, **{**note.parts, "against": against})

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
