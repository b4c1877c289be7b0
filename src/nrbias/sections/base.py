"""What a section is: its settings, the call that computes it, and what it puts in the report."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from nrbias import settings
from nrbias.record.overlaps import Classification
from nrbias.report.document import Block
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View
from nrbias.sections.run import Run

Blocks = Iterable[Block | None]


class Diagnostic(settings.Section):
    """The keys that most sections have. `enabled = false` leaves an analysis out."""

    enabled: bool = True
    variance: str | None = None


@dataclass(frozen=True)
class Section:
    """`compute` sees the sample. Everything else sees only a `View` of the record.

    Attributes
    ----------
    name
        Its name in the analysis file.
    heading
        The report's heading. Neighbours with the same one share it.
    compute
        It keeps its tables in the run, and returns any groups of cases that it formed itself, as a tree does.
    tables
        Each table that it prints, with the cases that the table rests on.
    settings
        The type and default of its part of the analysis file.
    body, appendix
        Its blocks under its heading, in the body and in the full appendix.
    method
        Its sentence under Methods, if it was run.
    essential
        Whether the quality rules need it, so that `nrbias check` computes it too.
    by_stage
        Whether it is also computed and shown for each stage of response.
    """

    name: str
    heading: str
    compute: Callable[[Run], Mapping[str, Classification] | None]
    tables: Mapping[str, RestsOn] = field(default_factory=dict)
    settings: tuple[Any, Any] | None = None
    body: Callable[[View], Blocks] | None = None
    appendix: Callable[[View], Blocks] | None = None
    method: Callable[[View], str] | None = None
    essential: bool = False
    by_stage: bool = False

    def was_run(self, view: View) -> bool:
        return any(map(view.has, self.tables))
