"""Notes as a report words them: with labels for codes, and without small counts or the figures of small cells."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nrbias import text
from nrbias.bias.decision.ranking import BASELINES
from nrbias.bias.decision.sentences import relative_size
from nrbias.bias.statistics import statistic_of
from nrbias.errors import listing
from nrbias.labels import Labels
from nrbias.notes import Count, Figure, Levels, Note, Private, Variables, joined
from nrbias.report.prose import series
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.text import printable

Key = tuple[str, ...]  # a row's variable, level, by and domain


@dataclass(frozen=True)
class Wording:
    """How one report words notes.

    Attributes
    ----------
    withheld
        The rows of a table that the notes may name, but whose figures they must not give.
    stages
        The wording of what is said of each stage of response, which goes by that stage's counts.
    most
        How many items a list names.
    with_quantiles, printed
        The numbers whose quantiles were tested, and the printed rows of their tests.
    """

    labels: Labels
    tables: SuppressedTables
    withheld: Collection[Key] = ()
    stages: Mapping[str, "Wording"] = field(default_factory=dict)
    most: int = 12
    with_quantiles: Collection[str] = ()
    printed: Sequence[Any] = ()

    def word(self, note: str) -> str | None:
        """None for plain text, which might quote anything."""
        if not (isinstance(note, Note) and _is_typed(note)):
            return None if self.tables.min_cell else printable(note)
        worded = self._worded(note)
        for name in dict.fromkeys([*self.labels.sets, *BASELINES]):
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
        if self.tables.min_cell and self._quotes_withheld_row(note):
            return f"{self._worded(note.parts['row'])} (figures suppressed)"
        if note.kind == "size" and _key(note.parts["row"])[0] in self.with_quantiles and "value" not in note.parts:
            note = Note(note.kind, note.template, **{**note.parts, "against": self._as_printed(note)})
        about_small = any(self.tables.hides_level(name, level) for name, level in _classes(note))
        parts = {name: self._say(part, about_small) for name, part in note.parts.items()}
        parts |= {name: _some(part) for name, part in self._telling_counts(note).items()}
        if note.kind == "in_set":
            parts["name"] = self.labels.weight_set(parts["name"])
        return note.template.format(**parts)

    def _as_printed(self, size: Note) -> Figure:
        """What a bias is set against. A quantile is one case's value, which its exact relative bias would give away.

        So the figure is that of the printed row with this bias, and is suppressed if there is none.
        """
        (variable, _, by, domain), bias = _key(size.parts["row"]), size.parts["size"]
        rows = [
            row
            for row in self.printed
            if (row.variable, row.by, row.domain) == (variable, by, domain)
            and text.number(abs(row.bias), len(bias.text.partition(".")[2])) == bias.text
        ]
        if quantiles := [row for row in rows if statistic_of(row).is_case_value]:
            return Figure(relative_size(quantiles[0].relative_bias), bias.cases)
        return size.parts["against"] if rows else Figure("", 0)

    def _telling_counts(self, note: Note) -> dict[str, Count]:
        """Large counts from which a small one could be worked out: one beside them, the whole sample's or a stage's."""
        counts = {name: part for name, part in note.parts.items() if isinstance(part, Count) and part.count}
        large = {name: part for name, part in counts.items() if not self.tables.is_few(part.count)}
        whole = self.tables.whole
        is_small = any(one.hides_total() for one in (whole, *whole.stages.values()))
        return large if len(large) < len(counts) or is_small else {}

    def _quotes_withheld_row(self, note: Note) -> bool:
        row, figures = note.parts.get("row"), [part for part in note.parts.values() if isinstance(part, Figure)]
        if not (figures and isinstance(row, Note) and row.kind == "row"):
            return False
        return _key(row) in self.withheld or any(figure.cases < self.tables.min_cell for figure in figures)

    def _say(self, part: Any, about_small: bool) -> Any:
        """A note that names a withheld class gives no count or figure, since they may be that class's."""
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


def _key(row: Note) -> Key:
    what, where = row.parts["what"], row.parts.get("where")
    variable, level = next(iter(what.classes[0].items())) if isinstance(what, Levels) else (what.names[0], "")
    by, domain = next(iter(where.classes[0].items())) if where else ("", "")
    return variable, level, by, domain
