"""Each variable's worst result under a weight set, which is what a summary counts and tabulates."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Self

from nrbias.bias.decision.conclusion import SetConclusion, variables_with
from nrbias.bias.decision.terms import SHOWS_BIAS, Reason


class Judgement(IntEnum):
    """From the worst to the best, each with its `words` in a table and what is said of one or many variables."""

    words: str
    of_one: str
    of_many: str

    def __new__(cls, place: int, words: str = "", of_one: str = "", of_many: str = "") -> Self:
        member = int.__new__(cls, place)
        member._value_, member.words, member.of_one, member.of_many = place, words, of_one, of_many
        return member

    BIAS = 1, "Bias remains", "shows bias", "show bias"
    BIAS_AT_A_STAGE = 2, "Bias at a stage", "shows bias at a single stage", "show bias at a single stage"
    BIAS_IN_DOMAINS = 3, "Bias in a subgroup", "shows bias within a subgroup", "show bias within subgroups"
    LARGE_GAP = 4, "Large gap", "has a large gap", "have large gaps"
    INCONCLUSIVE = 5, "Inconclusive", "is inconclusive", "are inconclusive"
    NEGLIGIBLE = 6, "Negligible", "is within the tolerance", "are within the tolerance"
    USED_IN_WEIGHTING = 7, "Used in weighting", "was used in weighting", "were used in weighting"
    FIXED = 8, "Fixed by weighting", "agrees by construction", "agree by construction"
    NOT_TESTED = 9, "Not tested", "could not be tested", "could not be tested"


def variables_used(concluded: SetConclusion) -> list[str]:
    """Those that a weight set was fitted on, at any stage."""
    return [name for part in (concluded, *concluded.standing.values()) for name in part.fitted_on]


def judgements(concluded: SetConclusion, variables: Iterable[str]) -> dict[str, Judgement]:
    """Each variable's worst result, over its statistics, its distribution, the stages and the domains."""
    parts = (concluded, *concluded.standing.values())
    holds = {
        Judgement.BIAS: variables_with(concluded, *SHOWS_BIAS),
        Judgement.BIAS_AT_A_STAGE: [name for part in parts for name in variables_with(part, *SHOWS_BIAS)],
        Judgement.BIAS_IN_DOMAINS: [row.variable for part in parts for row in part.found if row.kind in SHOWS_BIAS],
        Judgement.LARGE_GAP: [name for part in parts for name in variables_with(part, Reason.LARGE_GAP)],
        Judgement.INCONCLUSIVE: [name for part in parts for name in part.undecided],
        Judgement.USED_IN_WEIGHTING: variables_used(concluded),
        Judgement.NEGLIGIBLE: [name for part in parts for name in part.tested],
        Judgement.FIXED: [name for part in parts for name in part.fixed],
    }
    return {
        name: next((judgement for judgement, names in holds.items() if name in names), Judgement.NOT_TESTED)
        for name in variables
    }
