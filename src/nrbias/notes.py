"""Notes as data: a kind, a sentence with placeholders, and the variables, levels and counts that fill them.

A note is also its own plain text, which is what the terminal and the Python interface show. A report words it again,
with labels in place of codes and with small cells withheld. So anything in a note that comes from the cases must be
one of the parts below; a bare string or number is taken to be a setting, and is always printed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from nrbias.errors import counted, listing


@dataclass(frozen=True)
class Count:
    """A number of cases, which prints as '3 respondents'."""

    count: int
    noun: str = "case"
    plural: str | None = None

    def __str__(self) -> str:
        return counted(self.count, self.noun, self.plural)


@dataclass(frozen=True)
class Variables:
    """The names of some columns, which print as 'age, sex'."""

    names: Sequence[str]

    def __str__(self) -> str:
        return listing(self.names)


@dataclass(frozen=True)
class Levels:
    """Some classes, each given as {variable: level}, which print as 'sex=1, race=3; sex=2, race=3'."""

    classes: Sequence[Mapping[str, str]]

    def __str__(self) -> str:
        named = (", ".join(f"{name}={level}" for name, level in levels.items()) for levels in self.classes)
        return listing((text or "the whole sample" for text in named), 5, "; ")


@dataclass(frozen=True)
class Figure:
    """A printed value, and the number of cases that it rests on."""

    text: str
    cases: int

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Private:
    """Text that may quote rows or values, such as an error's message. A report prints `instead`."""

    text: str
    instead: str = ""

    def __str__(self) -> str:
        return self.text


_PARTS: dict[str, Any] = {part.__name__: part for part in (Count, Variables, Levels, Figure, Private)}


class Note(str):
    """A sentence made by filling the placeholders of a fixed `template` from `parts`, which may be notes too.

    >>> Note("floor", "The floor of {floor:g} raised {raised}.", floor=0.05, raised=Count(3, "respondent"))
    'The floor of 0.05 raised 3 respondents.'
    """

    kind: str
    template: str
    parts: Mapping[str, Any]

    def __new__(cls, kind: str, template: str, /, **parts: Any) -> Self:
        note = super().__new__(cls, template.format(**parts))
        note.kind, note.template, note.parts = kind, template, parts
        return note

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        return (self.kind, self.template), dict(self.parts)

    def word(self, say: Callable[[Any], str]) -> str:
        """The sentence worded again, with `say` giving the text of each part that comes from the cases."""

        def worded(part: Any) -> Any:
            if isinstance(part, Note):
                return part.word(say)
            return say(part) if type(part).__name__ in _PARTS else part

        return self.template.format(**{name: worded(part) for name, part in self.parts.items()})

    def to_data(self) -> dict[str, Any]:
        """The note as plain dictionaries, for results.json."""

        def plain(part: Any) -> Any:
            if isinstance(part, Note):
                return part.to_data()
            return {"part": type(part).__name__, **asdict(part)} if type(part).__name__ in _PARTS else part

        parts = {name: plain(part) for name, part in self.parts.items()}
        return {"kind": self.kind, "template": self.template, "parts": parts}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> Self:
        def built(part: Any) -> Any:
            if not isinstance(part, Mapping):
                return part
            if "template" in part:
                return cls.from_data(part)
            return _PARTS[part["part"]](**{key: value for key, value in part.items() if key != "part"})

        return cls(data["kind"], data["template"], **{name: built(part) for name, part in data["parts"].items()})


def joined(notes: Sequence[Note], most: int | None = None, separator: str = "; ", total: int | None = None) -> Note:
    """Join notes into one. With `most`, only that many are shown, followed by a count of the rest of the `total`."""
    shown = {f"item{at}": note for at, note in enumerate(notes[:most])}
    template = separator.join(f"{{{name}}}" for name in shown)
    if (rest := (total or len(notes)) - len(shown)) > 0:
        return Note("list", template + " and {rest:,} more", rest=rest, **shown)
    return Note("list", template, **shown)
