"""The terms in which results are judged: verdicts, reasons and states, with their precedence and wording.

Each member equals its value, which is what tables and results.json hold. Store `member.value` in a table's cell.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, Self


class Term(StrEnum):
    """An enumeration whose members are strings, and print as plain strings."""

    __repr__ = str.__repr__


class Verdict(Term):
    """What one test shows, from the worst to the best."""

    BIAS_REMAINS = "bias remains"
    INCONCLUSIVE = "inconclusive"
    NEGLIGIBLE = "negligible"
    FIXED = "fixed by weighting"


class State(Term):
    """What all the tests of one weight set show."""

    BIAS_REMAINS = "bias remains"
    INCONCLUSIVE = "inconclusive"
    NEGLIGIBLE = "negligible"
    NOT_TESTED = "not tested"
    FULL_RESPONSE = "full response"


class Choice(Term):
    """Whether a weight set is named best, and if not, why not."""

    BEST = "best"
    NO_WEIGHTING = "no_weighting"
    NOT_RANKED = "not_ranked"
    NO_BETTER_THAN_BASE = "no_better_than_base"
    TIE = "tie"


class RankedBy(Term):
    """What weight sets are ranked by. The last three also say which tests a scorecard's summaries are of."""

    OUTCOMES = "estimated error"
    IMBALANCE = "imbalance"
    HELD_OUT = "held out"
    LEAVE_ONE_OUT = "leave one out"
    NOTHING = ""


@dataclass(frozen=True)
class Meaning:
    """Where a conclusion lists the rows that have a reason, and what is said of them.

    Attributes
    ----------
    listed_in
        'found' for a difference whose size is given, 'untested' for a row that no test settles, and empty for neither.
    sentence, row_note
        The conclusion's sentence on such rows, and the note that `judge` adds to each.
    objection
        The words of the quality rule `no_bias_remains`, if every such row fails it.
    reservation
        The words of that rule where it passes, and such a row is the largest finding.
    """

    listed_in: Literal["found", "untested", ""] = ""
    sentence: str = ""
    row_note: str = ""
    objection: str = ""
    reservation: str = "within the tolerance, {size}"


class Reason(Term):
    """Why a row needs attention: its `reason` in the table, and its `kind` as a finding of the conclusion.

    The order is that of precedence: a row to which several apply has the first. The conclusion's sentences come in this
    order too. `BIAS_REMAINS`, `LARGE_GAP` and `WITHIN_TOLERANCE` are kinds of finding, and no row's `reason`.
    To add a reason, list it here, and name the rows that it applies to in `judge`.
    """

    meaning: Meaning

    def __new__(cls, value: str, meaning: Meaning | None = None) -> Self:
        member = str.__new__(cls, value)
        member._value_, member.meaning = value, meaning or Meaning()
        return member

    NOT_REFITTED = "not refitted"
    NO_RESPONDENTS = (
        "no respondents",
        Meaning("untested", "There are no respondents, so no test, for {rows}.", objection="no respondents: {rows}"),
    )
    NO_STANDARD_ERROR = "no standard error", Meaning("untested", "There is no standard error, so no test, for {rows}.")
    NO_VARIANCE = "no variance", Meaning("untested", "The design gives no variance, so no test, where {rows}.")
    BIAS_REMAINS = "bias remains", Meaning("found", "Bias remains: {rows}.", objection="{rows}")
    OTHER_SIDE = (
        "other side",
        Meaning(
            "found",
            "The one-sided test does not look at the bias that a two-sided test finds: {rows}.",
            objection="bias on the side that the test does not look at: {rows}",
            row_note="a two-sided test finds bias, on the side that this test does not look at",
        ),
    )
    LARGE_GAP = (
        "large gap",
        Meaning("found", "Chance could explain a large gap: {rows}.", reservation="not significant, but {size}"),
    )
    MISSING_VALUES = (
        "missing values",
        Meaning(
            "untested",
            "Missing values could change the verdict on {rows}.",
            row_note="missing values could change the verdict",
        ),
    )
    WITHIN_TOLERANCE = (
        "within tolerance",
        Meaning("found", "Some bias is significant but within the tolerance: {rows}."),
    )
    UNCONFIRMED = "unconfirmed"  # only in stored results
    FIXED = "fixed by weighting"

    @property
    def note_kind(self) -> str:
        """The `kind` of a note on the rows that have this reason."""
        return self.value.replace(" ", "_")


FOUND = tuple(reason for reason in Reason if reason.meaning.listed_in == "found")
UNTESTED = tuple(reason for reason in Reason if reason.meaning.listed_in == "untested")
SHOWS_BIAS = (Reason.BIAS_REMAINS, Reason.OTHER_SIDE)  # the findings that put a weight set in the state BIAS_REMAINS
