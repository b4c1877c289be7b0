"""Each variable's worst result under a weight set, which is what a summary counts and tabulates."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Self

from nrbias.bias.decision.conclusion import SetConclusion, variables_with
from nrbias.bias.decision.terms import SHOWS_BIAS, Reason


class Judgement(IntEnum):
    """A variable's result, from worst to best. `words` go in tables; `of_one` and `of_many` complete sentences."""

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
    """The variables that a weight set was fitted on, at any stage."""
    return [name for stage in (concluded, *concluded.standing.values()) for name in stage.fitted_on]


def judgements(concluded: SetConclusion, variables: Iterable[str]) -> dict[str, Judgement]:
    """Each variable's worst result, over its statistics, its distribution, the stages and the domains."""
    stages = (concluded, *concluded.standing.values())
    variables_by_judgement = {
        Judgement.BIAS: variables_with(concluded, *SHOWS_BIAS),
        Judgement.BIAS_AT_A_STAGE: [name for stage in stages for name in variables_with(stage, *SHOWS_BIAS)],
        Judgement.BIAS_IN_DOMAINS: [row.variable for stage in stages for row in stage.found if row.kind in SHOWS_BIAS],
        Judgement.LARGE_GAP: [name for stage in stages for name in variables_with(stage, Reason.LARGE_GAP)],
        Judgement.INCONCLUSIVE: [name for stage in stages for name in stage.undecided],
        Judgement.USED_IN_WEIGHTING: variables_used(concluded),
        Judgement.NEGLIGIBLE: [name for stage in stages for name in stage.tested],
        Judgement.FIXED: [name for stage in stages for name in stage.fixed],
    }
    worst = {name: judgement for judgement, names in reversed(variables_by_judgement.items()) for name in names}
    return {name: worst.get(name, Judgement.NOT_TESTED) for name in variables}
