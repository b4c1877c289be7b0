"""The base class of a report's sections. Each has its settings, its computation and its text."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from nrbias import settings
from nrbias.report.document import Block
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View
from nrbias.sections.run import Run

Blocks = Iterable[Block | None]


class DiagnosticOptions(settings.Section):
    """The keys that most sections have. `enabled = false` leaves an analysis out."""

    enabled: bool = True
    variance: str | None = None


def keys_of(function: Callable[..., Any], *without: str) -> tuple[Any, None]:
    """Return the `settings` of an optional section whose keys are a function's arguments, all optional."""
    return settings.section_of(function, ("sample", "result", *without), optional=True) | None, None


class ReportSection:
    """One analysis. `compute` sees the sample, and the other methods only a `View` of the record.

    Attributes
    ----------
    heading
        The report's heading. Neighbours with the same one share it.
    tables
        Each table that it prints, with the cases that the table rests on.
    settings
        The type and default of its section of the analysis file.
    essential
        Whether the quality rules need it, so that `nrbias check` computes it too.
    by_stage
        Whether it is also computed and shown for each stage of response.
    """

    heading: str
    tables: Mapping[str, RestsOn]
    settings: tuple[Any, Any] | None = None
    essential = False
    by_stage = False

    @property
    def name(self) -> str:
        """Its name in the analysis file, which is usually that of its first table."""
        return next(iter(self.tables))

    def compute(self, run: Run) -> None:
        """Compute the section's tables, and store them in the run."""
        raise NotImplementedError

    def body(self, view: View) -> Blocks:
        return ()

    def appendix(self, view: View) -> Blocks:
        return ()

    def method(self, view: View) -> str:
        """Return the section's sentence under Methods, if it has one."""
        return ""

    def was_run(self, view: View) -> bool:
        return any(map(view.has, self.tables))
