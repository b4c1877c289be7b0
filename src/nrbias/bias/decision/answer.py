"""The answer that opens every summary, in the report, the terminal and a notebook.

It counts variables and names none, since their labels belong in tables. It reassures only if no evidence objects.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto

from nrbias import text
from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.ranking import BASELINES
from nrbias.bias.decision.terms import SHOWS_BIAS, Choice, RankedBy, Reason, State
from nrbias.bias.study import UNADJUSTED


class Judgement(IntEnum):
    """What all the tests of one variable show under one weight set, from the worst to the best."""

    BIAS = auto()
    BIAS_AT_A_STAGE = auto()
    BIAS_IN_DOMAINS = auto()
    LARGE_GAP = auto()
    INCONCLUSIVE = auto()
    NEGLIGIBLE = auto()
    USED_IN_WEIGHTING = auto()
    FIXED = auto()
    NOT_TESTED = auto()

    @property
    def words(self) -> str:
        """As a table's cell."""
        return _WORDS[self][0]


# A cell, and what a sentence says of one variable and of several.
_WORDS = {
    Judgement.BIAS: ("Bias remains", "shows bias", "show bias"),
    Judgement.BIAS_AT_A_STAGE: ("Bias at a stage", "shows bias at a single stage", "show bias at a single stage"),
    Judgement.BIAS_IN_DOMAINS: ("Bias in a subgroup", "shows bias within a subgroup", "show bias within subgroups"),
    Judgement.LARGE_GAP: ("Large gap", "has a large gap", "have large gaps"),
    Judgement.INCONCLUSIVE: ("Inconclusive", "is inconclusive", "are inconclusive"),
    Judgement.NEGLIGIBLE: ("Negligible", "is within the tolerance", "are within the tolerance"),
    Judgement.USED_IN_WEIGHTING: ("Used in weighting", "was used in weighting", "were used in weighting"),
    Judgement.FIXED: ("Fixed by weighting", "agrees by construction", "agree by construction"),
    Judgement.NOT_TESTED: ("Not tested", "could not be tested", "could not be tested"),
}
_MERITS = {
    RankedBy.OUTCOMES: "the weight set that leaves the least error in the key outcomes",
    RankedBy.IMBALANCE: "the weight set that balances these variables best",
}


@dataclass(frozen=True)
class Objection:
    """A sentence of evidence from outside the tally of variables. It `shows_bias`, or else only raises a doubt."""

    sentence: str
    shows_bias: bool = False


def variables_used(concluded: SetConclusion) -> list[str]:
    """Those that a weight set was fitted on, at any stage."""
    return [name for part in (concluded, *concluded.standing.values()) for name in part.fitted_on]


def judgements(concluded: SetConclusion, variables: Iterable[str]) -> dict[str, Judgement]:
    """Each variable's worst result, over its statistics, its distribution, the stages and the domains."""
    parts = (concluded, *concluded.standing.values())
    holds = {
        Judgement.BIAS: concluded.variables_with(*SHOWS_BIAS),
        Judgement.BIAS_AT_A_STAGE: [name for part in parts for name in part.variables_with(*SHOWS_BIAS)],
        Judgement.BIAS_IN_DOMAINS: [one.variable for part in parts for one in part.found if one.kind in SHOWS_BIAS],
        Judgement.LARGE_GAP: [name for part in parts for name in part.variables_with(Reason.LARGE_GAP)],
        Judgement.INCONCLUSIVE: [name for part in parts for name in part.undecided],
        Judgement.USED_IN_WEIGHTING: variables_used(concluded),
        Judgement.NEGLIGIBLE: [name for part in parts for name in part.tested],
        Judgement.FIXED: [name for part in parts for name in part.fixed],
    }
    return {
        name: next((judgement for judgement, names in holds.items() if name in names), Judgement.NOT_TESTED)
        for name in variables
    }


@dataclass(frozen=True)
class Answer:
    """Whether bias remains under the weight set `featured`.

    Attributes
    ----------
    variables
        All that were compared, overall or at a stage.
    objections
        What a large gap, benchmarks, a follow-up or the outcomes' traced bias add.
    changes_estimates
        Whether the set differs from the base weights, so that there is a before and an after.
    respondents_only
        Whether the comparison is with benchmarks, in place of the full sample.
    title
        Gives a weight set's name as the reader knows it.
    """

    conclusion: Conclusion
    featured: str
    variables: Sequence[str]
    objections: Sequence[Objection] = ()
    changes_estimates: bool = True
    respondents_only: bool = False
    title: Callable[[str], str] = str

    def judged(self, weight_set: str) -> dict[str, Judgement]:
        return judgements(self.conclusion[weight_set], self.variables)

    @property
    def lead(self) -> str:
        """The answer in one sentence."""
        concluded, found = self.conclusion[self.featured], set(self.judged(self.featured).values())
        is_adjusted = self.featured not in BASELINES
        if concluded.state == State.FULL_RESPONSE:
            return "There was no unit nonresponse."
        if concluded.state == State.BIAS_REMAINS:
            if self.respondents_only:
                return "Some estimates differ from the benchmarks."
            return "Some bias remains after weighting." if is_adjusted else "Nonresponse biases some estimates."
        if any(objection.shows_bias for objection in self.objections):
            return "There is evidence of bias in some estimates."
        if Judgement.BIAS_IN_DOMAINS in found:
            return f"Some bias remains within subgroups{' after weighting' if is_adjusted else ''}."
        if concluded.state == State.NOT_TESTED:
            return "The bias could not be tested."
        if concluded.state == State.INCONCLUSIVE or self.objections or concluded.empty_domains:
            return "The tests cannot rule out bias."
        if Judgement.NEGLIGIBLE not in found:
            return "The weights were tested only on variables that they use, which says little about bias."
        if self.respondents_only:
            return "The estimates that could be checked agree with the benchmarks."
        return f"Any bias in the tested variables is negligible{' after weighting' if is_adjusted else ''}."

    @property
    def reasons(self) -> str:
        """The few sentences that follow the lead."""
        if self.conclusion[self.featured].state == State.FULL_RESPONSE:
            return "Every eligible case responded, so there is no nonresponse bias to test."
        objections = (objection.sentence for objection in self.objections)
        return " ".join([*self._tally(), *self._left_open(), *objections, *self._choice()])

    def _tally(self) -> Iterator[str]:
        side, total = "benchmarks" if self.respondents_only else "the full sample", len(self.variables)
        counts = sorted(Counter(self.judged(self.featured).values()).items())
        if total == 1:
            yield f"The one variable compared with {side} {_WORDS[counts[0][0]][1]}."
        elif len(counts) == 1:
            every = "Both" if total == 2 else f"All {text.spelled(total)}"
            yield f"{every} variables compared with {side} {_WORDS[counts[0][0]][2]}."
        elif counts:
            clauses = (f"{text.spelled(count)} {_WORDS[kind][min(count, 2)]}" for kind, count in counts)
            yield f"Of the {text.spelled(total)} variables compared with {side}, {text.series(clauses)}."
        if self.changes_estimates and self.conclusion[UNADJUSTED].state != State.NOT_TESTED:
            when = "With the weights as given" if self.respondents_only else "Before weighting"
            biased = _count_biased(self.judged(UNADJUSTED))
            if not biased and self.conclusion[UNADJUSTED].state == State.INCONCLUSIVE:
                yield f"{when}, the tests were inconclusive."
            elif total == 1:
                yield f"{when}, it {'showed' if biased else 'did not show'} bias."
            else:
                yield f"{when}, {text.spelled(biased)} showed bias."

    def _left_open(self) -> Iterator[str]:
        concluded = self.conclusion[self.featured]
        if concluded.joint_finds_bias and not _count_biased(self.judged(self.featured)):  # in stored results only
            yield "A joint test of all the variables finds bias."
        if untested := sum(stage.state == State.NOT_TESTED for stage in concluded.standing.values()):
            yield f"The weights could not be tested at {text.spelled(untested, 'stage')} of response."
        if empty := len(concluded.empty_domains):
            yield f"There are no respondents in {text.spelled(empty, 'subgroup')}."

    def _choice(self) -> Iterator[str]:
        conclusion, kind = self.conclusion, self.conclusion.choice.kind
        n_adjusted = sum(concluded.name not in BASELINES for concluded in conclusion.sets)
        baseline = "the weights as given" if self.respondents_only else "the base weights"
        if self.featured == UNADJUSTED:
            yield f"Only {baseline} were tested."
            return
        if not self.changes_estimates:
            merit = f"which gives the same estimates as {baseline}"
        elif kind == Choice.BEST and n_adjusted == 1:
            doubt = ", though the tests cannot tell them apart" if UNADJUSTED in conclusion.alike else ""
            yield f"On the whole, the adjusted weights do better than {baseline}{doubt}."
            return
        elif kind == Choice.BEST:
            merit = _MERITS.get(conclusion.ranked_by, f"the best of {text.spelled(n_adjusted)} weight sets")
        elif kind == Choice.NO_BETTER_THAN_BASE:
            is_worse = self.featured in conclusion.clearly_worse
            merit = f"which {'leaves clearly more bias' if is_worse else 'does no better'} than {baseline}"
        elif kind == Choice.TIE:
            merit = "which ties with another weight set"
        else:
            merit = "though the weight sets could not be ranked" if n_adjusted else "with no adjustment for nonresponse"
        yield f"These results are for “{self.title(self.featured)}”, {merit}."


def _count_biased(judged: Mapping[str, Judgement]) -> int:
    return sum(judgement <= Judgement.BIAS_AT_A_STAGE for judgement in judged.values())
