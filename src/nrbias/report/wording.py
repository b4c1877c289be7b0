"""Notes as a report words them: with labels for codes, and without small counts or the figures of small cells."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from nrbias.errors import listing
from nrbias.labels import Labels
from nrbias.notes import Count, Figure, Levels, Note, Private, Variables
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.text import printable, series


@dataclass(frozen=True)
class Wording:
    """Turns notes into a report's text. A note about a stage of response uses that stage's, in `stages`."""

    labels: Labels
    tables: SuppressedTables
    stages: Mapping[str, "Wording"] = field(default_factory=dict)

    def word(self, note: str) -> str | None:
        """Return a note's text. Under suppression, an untyped note gives None, since it might quote anything."""
        if not (isinstance(note, Note) and _is_typed(note)):
            return None if self.tables.min_cell else printable(note)
        return printable(self._worded(note)).strip()

    def _worded(self, note: Note) -> str:
        if isinstance(stage := note.parts.get("stage"), str) and stage in self.stages:
            return self.stages[stage]._worded(note)
        about_small = any(self.tables.hides_level(name, level) for name, level in _classes(note))
        parts = {name: self._part_text(part, about_small) for name, part in note.parts.items()}
        parts |= {name: _some(part) for name, part in self._revealing_counts(note).items()}
        if note.kind == "in_set":
            parts["name"] = self.labels.weight_set(parts["name"])
        return note.template.format(**parts)

    def _revealing_counts(self, note: Note) -> dict[str, Count]:
        """Return the large counts that, subtracted from another count or a total, could reveal a small one."""
        counts = {name: part for name, part in note.parts.items() if isinstance(part, Count) and part.count}
        large = {name: part for name, part in counts.items() if not self.tables.is_few(part.count)}
        whole = self.tables.whole
        is_small = any(tables.hides_total() for tables in (whole, *whole.stages.values()))
        return large if len(large) < len(counts) or is_small else {}

    def _part_text(self, part: Any, about_small: bool) -> Any:
        """Word one part of a note. If the note is `about_small` classes, its counts and figures are hidden."""
        match part:
            case Note():
                return self._worded(part)
            case Count() if self.tables.is_few(part.count):
                return f"fewer than {Count(self.tables.min_cell, part.noun, part.plural)}"
            case Count() if about_small and part.count:
                return _some(part)
            case Figure() if part.cases < self.tables.min_cell or about_small:
                return "[suppressed]"
            case Private() if self.tables.min_cell:
                return part.instead
            case Variables():
                return series(map(self.labels.name, part.names))
            case Levels():
                named = (", ".join(self.labels.category(*pair) for pair in cell.items()) for cell in part.classes)
                return listing((name or "the whole sample" for name in named), 5, "; ")
            case Count() | Figure() | Private():
                return str(part)
        return part


def _some(count: Count) -> str:
    return f"some {count.plural or count.noun + 's'}"


def _is_typed(note: Note) -> bool:
    """Whether a note has typed parts throughout. One that merely wraps plain text does not."""
    inner = note.parts.get("note", note)
    return inner is note or (isinstance(inner, Note) and _is_typed(inner))


def _classes(note: Note) -> Iterator[tuple[str, str]]:
    for part in note.parts.values():
        if isinstance(part, Levels):
            yield from (pair for cell in part.classes for pair in cell.items())
