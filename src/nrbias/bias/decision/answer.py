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
_SETTLED = (Judgement.NEGLIGIBLE, Judgement.USED_IN_WEIGHTING, Judgement.FIXED)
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
    def with_empty_levels(self) -> set[str]:
        """The variables with a level that no respondent has, overall or at a stage."""
        concluded = self.conclusion[self.featured]
        parts = (concluded, *concluded.standing.values())
        return {name for part in parts for level in part.empty_levels for name in level}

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
        if sentences := [objection.sentence for objection in self.objections if objection.shows_bias]:
            return sentences[0]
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
        objections = [objection.sentence for objection in self.objections]
        sentences = [*self._tally(), *self._left_open(), *objections, *self._choice()]
        return " ".join(sentence for sentence in sentences if sentence != self.lead)

    def _tally(self) -> Iterator[str]:
        """Where some variables give cause for concern, only they are counted."""
        side, total = "benchmarks" if self.respondents_only else "the full sample", len(self.variables)
        counts = sorted(Counter(self.judged(self.featured).values()).items())
        if not counts:
            return
        if total == 1:
            tally = f"The one variable compared with {side} {_WORDS[counts[0][0]][1]}"
        elif len(counts) == 1:
            every = "Both" if total == 2 else f"All {text.spelled(total)}"
            tally = f"{every} variables compared with {side} {_WORDS[counts[0][0]][2]}"
        else:
            if counts[0][0] <= Judgement.INCONCLUSIVE:
                counts = [(kind, count) for kind, count in counts if kind not in _SETTLED]
            clauses = (f"{text.spelled(count)} {_WORDS[kind][min(count, 2)]}" for kind, count in counts)
            tally = f"Of the {text.spelled(total)} variables compared with {side}, {text.series(clauses)}"
        earlier = _count_biased(self.judged(UNADJUSTED)) if self.changes_estimates else 0
        if earlier:
            when = "with the weights as given" if self.respondents_only else "before weighting"
            tally += f"; {when}, {'it' if total == 1 else text.spelled(earlier)} showed bias"
        yield f"{tally}."

    def _left_open(self) -> Iterator[str]:
        concluded = self.conclusion[self.featured]
        if concluded.joint_finds_bias and not _count_biased(self.judged(self.featured)):  # in stored results only
            yield "A joint test of all the variables finds bias."
        if untested := sum(stage.state == State.NOT_TESTED for stage in concluded.standing.values()):
            yield f"The weights could not be tested at {text.spelled(untested, 'stage')} of response."
        if empty := len(concluded.empty_domains):
            yield f"There are no respondents in {text.spelled(empty, 'subgroup')}."
        if names := self.with_empty_levels:
            yield f"There is a category with no respondents in {text.spelled(len(names), 'variable')}."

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
            better = "rank above" if UNADJUSTED in conclusion.alike else "do better than"
            doubt = ", but by a margin that chance could explain" if UNADJUSTED in conclusion.alike else " on the whole"
            yield f"The adjusted weights {better} {baseline}{doubt}."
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
