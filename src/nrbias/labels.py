"""What a reader sees in place of the names of columns, codes and weight sets."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nrbias.bias.statistics import statistic_of
from nrbias.text import printable

_BUILT_IN_SETS = {"unadjusted": "Base weights", "with substitutes": "With substitutes"}


def is_share(row: Any) -> bool:
    """Whether a table's row is a level's share, which is printed as a percentage."""
    return bool(row.level) and statistic_of(row).gives_shares


@dataclass(frozen=True)
class Labels:
    """Labels as {column: label}, {column: {code: label}} and {weight set: title}. The default is the name itself."""

    variables: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    sets: Mapping[str, str] = field(default_factory=dict)

    def name(self, variable: str) -> str:
        return printable(self.variables.get(variable) or variable)

    def level(self, variable: str, level: str) -> str:
        return printable(self.values.get(variable, {}).get(level, level))

    def weight_set(self, name: str) -> str:
        return printable(self.sets.get(name) or _BUILT_IN_SETS.get(name, name))

    def category(self, variable: str, level: str) -> str:
        """A variable's label with its level's, as in 'Sex: Female', or alone if there is no level."""
        return f"{self.name(variable)}: {self.level(variable, level)}" if level else self.name(variable)

    def domain(self, row: Any) -> str:
        """The suffix that names a row's domain, as in ' (Region: West)'. It is empty for the whole sample."""
        return f" ({self.category(row.by, row.domain)})" if getattr(row, "by", "") else ""

    def title(self, row: Any) -> str:
        """The full title of a table's row, as in 'Age', 'Sex: Female' or 'Sex: Female (Region: West)'."""
        if part := statistic_of(row).part(row.level):
            return f"{self.name(row.variable)}: {part}{self.domain(row)}"
        return self.category(row.variable, row.level) + self.domain(row)
