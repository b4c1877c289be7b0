"""The answer that opens every summary, in the report, the terminal and a notebook.

It counts variables and names none, since their labels belong in tables. It reassures only if no evidence objects.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.decision.judgements import Judgement, judgements
from nrbias.bias.decision.ranking import BASELINES
from nrbias.bias.decision.terms import Choice, RankedBy, State
from nrbias.bias.differences import largest_differences
from nrbias.bias.study import UNADJUSTED
from nrbias.errors import counted
from nrbias.tables import rows_of

_SETTLED = (Judgement.NEGLIGIBLE, Judgement.USED_IN_WEIGHTING, Judgement.FIXED)
_MERITS = {
    RankedBy.OUTCOMES: "the weight set with the least estimated error in the key outcomes",
    RankedBy.IMBALANCE: "the weight set that balances these variables best",
}


class Answer:
    """The opening answer on whether bias remains under the set `featured`. `tests` are rows from `summary_rows`.

    Attributes
    ----------
    judged, before
        Each variable's judgement under that set, and under the base weights.
    changes_estimates
        False for the base weights, and for a set that only repeats them to declare what they were fitted on.
    alarms, doubts
        A report's sentences on other evidence, such as a follow-up, that shows bias or only raises a doubt.
    """

    def __init__(self, conclusion: Conclusion, featured: str, tests: pd.DataFrame, respondents_only: bool) -> None:
        self.conclusion = conclusion
        self.concluded = conclusion[featured]
        self.tests, self.respondents_only = tests, respondents_only
        variables = tests.loc[tests["against"] == "", "variable"].unique()
        self.judged = judgements(self.concluded, variables)
        self.before = judgements(conclusion[UNADJUSTED], variables)
        self.largest = largest_differences(tests, self.concluded)
        compared = self.largest.dropna(subset=["bias", "bias_before"])
        is_same = len(compared) > 0 and np.allclose(compared["bias"], compared["bias_before"], rtol=1e-9, atol=0)
        self.changes_estimates = not is_same and featured != UNADJUSTED
        stages = (self.concluded, *self.concluded.standing.values())
        self.with_empty_levels = {name for stage in stages for level in stage.empty_levels for name in level}
        self.alarms: list[str] = []
        self.doubts: list[str] = []

    @property
    def lead(self) -> str:
        """The answer in one sentence."""
        state, judged = self.concluded.state, set(self.judged.values())
        when = "" if self.concluded.name in BASELINES else " after weighting"
        if state == State.FULL_RESPONSE:
            return "There was no unit nonresponse."
        if state == State.BIAS_REMAINS:
            if self.respondents_only:
                return "Some estimates differ from the benchmarks."
            return "Some bias remains after weighting." if when else "Nonresponse biases some estimates."
        if self.alarms:
            return self.alarms[0]
        if Judgement.BIAS_IN_DOMAINS in judged:
            return f"Some bias remains within subgroups{when}."
        if state == State.NOT_TESTED:
            return "The bias could not be tested."
        if state == State.INCONCLUSIVE or Judgement.LARGE_GAP in judged or self.doubts or self.concluded.empty_domains:
            return "The tests cannot rule out bias."
        if Judgement.NEGLIGIBLE not in judged:
            return "The weights were tested only on variables that they use, which says little about bias."
        if self.respondents_only:
            return "The estimates that could be checked agree with the benchmarks."
        return f"Any bias in the tested variables is negligible{when}."

    def reasons(self, title: str, min_cell: int = 0) -> str:
        """The few sentences that follow the lead. `title` is the set's name as the reader knows it."""
        if self.concluded.state == State.FULL_RESPONSE:
            return "Every eligible case responded, so there is no nonresponse bias to test."
        sentences = [*self._tally(), *self._caveats(), *self._large_gap(min_cell), *self.alarms, *self.doubts]
        return " ".join(sentence for sentence in [*sentences, self._why_this_set(title)] if sentence != self.lead)

    def _tally(self) -> Iterator[str]:
        """Yield the sentence that counts the variables by judgement. If any is worrying, the rest are left out."""
        side, total = "benchmarks" if self.respondents_only else "the full sample", len(self.judged)
        counts = sorted(Counter(self.judged.values()).items())
        if not counts:
            return
        worst = counts[0][0]
        if total == 1:
            tally = f"The one variable compared with {side} {worst.of_one}"
        elif len(counts) == 1:
            every = "Both" if total == 2 else f"All {text.spelled(total)}"
            tally = f"{every} variables compared with {side} {worst.of_many}"
        else:
            if worst <= Judgement.INCONCLUSIVE:
                counts = [(kind, count) for kind, count in counts if kind not in _SETTLED]
            clauses = (f"{text.spelled(count)} {kind.of_one if count == 1 else kind.of_many}" for kind, count in counts)
            tally = f"Of the {text.spelled(total)} variables compared with {side}, {text.series(clauses)}"
        n_before = sum(judgement <= Judgement.BIAS_AT_A_STAGE for judgement in self.before.values())
        if n_before and self.changes_estimates:
            when = "with the weights as given" if self.respondents_only else "before weighting"
            tally += f"; {when}, {'it' if total == 1 else text.spelled(n_before)} showed bias"
        yield f"{tally}."

    def _caveats(self) -> Iterator[str]:
        """Yield a sentence for each thing that the counts omit, such as a subgroup with no respondents."""
        concluded = self.concluded
        if concluded.joint_finds_bias and min(self.judged.values()) > Judgement.BIAS_AT_A_STAGE:  # in stored results
            yield "A joint test of all the variables finds bias."
        if untested := sum(stage.state == State.NOT_TESTED for stage in concluded.standing.values()):
            yield f"The weights could not be tested at {text.spelled(untested, 'stage')} of response."
        if empty := len(concluded.empty_domains):
            yield f"There are no respondents in {text.spelled(empty, 'subgroup')}."
        if names := self.with_empty_levels:
            yield f"There is a category with no respondents in {text.spelled(len(names), 'variable')}."

    def _large_gap(self, min_cell: int) -> Iterator[str]:
        """Yield a sentence on the size of the first large gap, and on how few cases account for it."""
        gaps = rows_of(self.largest[self.largest["judgement"] == Judgement.LARGE_GAP])
        for row in gaps[:1]:
            size = "large"
            if abs(row.relative_bias) <= 1:
                size = f"large beside the full sample's figure ({text.percent(abs(row.relative_bias))})"
            elif not row.hidden:  # a percentage of a figure near zero says nothing
                size = f"{abs(row.bias) / row.tolerance:,.0f} times the tolerance"
            cases = counted(max(row.n_influential, min_cell), row.influential_unit)
            cases = f"fewer than {cases}" if row.n_influential < min_cell else cases
            gap = "The gap" if len(gaps) == 1 else "The first such gap"
            yield f"{gap} is {size}, mostly because of {cases}, so chance could explain it."

    def _why_this_set(self, title: str) -> str:
        conclusion, kind = self.conclusion, self.conclusion.choice.kind
        n_adjusted = sum(concluded.name not in BASELINES for concluded in conclusion.sets)
        baseline = "the weights as given" if self.respondents_only else "the base weights"
        if self.concluded.name == UNADJUSTED:
            return f"Only {baseline} were tested."
        if not self.changes_estimates:
            merit = f"which gives the same estimates as {baseline}"
        elif kind == Choice.BEST and n_adjusted == 1:
            if UNADJUSTED in conclusion.alike:
                return f"The adjusted weights rank above {baseline}, but the tests of means cannot tell the two apart."
            return f"The adjusted weights do better than {baseline} on the whole."
        elif kind == Choice.BEST:
            merit = _MERITS.get(conclusion.ranked_by, f"the best of {text.spelled(n_adjusted)} weight sets")
            alike = [baseline] * (UNADJUSTED in conclusion.alike)
            if count := sum(name not in BASELINES for name in conclusion.alike):
                alike.insert(0, text.spelled(count, "other set"))
            merit += f", though the tests of means cannot tell it from {' or '.join(alike)}" if alike else ""
        elif kind == Choice.NO_BETTER_THAN_BASE:
            is_worse = self.concluded.name in conclusion.clearly_worse
            merit = f"which {'leaves clearly more bias' if is_worse else 'does no better'} than {baseline}"
            merit += " as far as the known variables show" if self.concluded.name in conclusion.uncredited else ""
        elif kind == Choice.TIE:
            merit = "which ties with another weight set"
        else:
            merit = "though the weight sets could not be ranked" if n_adjusted else "with no adjustment for nonresponse"
        return f"These results are for “{title}”, {merit}."
