"""The best weight set or the reason that there is none, and the sentences that say so. They quote no figure."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.ranking import BASELINES, Ranking, in_order
from nrbias.bias.decision.terms import Choice, RankedBy, State
from nrbias.notes import Note, Variables, joined
from nrbias.text import series, spelled

_OPENINGS = {
    Choice.BEST: "The best weight set is “{first}”, which has the least {criterion}.",
    Choice.TIE: "No weight set is named best: “{first}” and “{second}” share the least {criterion}.",
    Choice.NO_BETTER_THAN_BASE: "No weight set is named best: none improves on “{first}” in {criterion}.",
    Choice.NO_WEIGHTING: "No weighting was tested, so there is no set to choose.",
    Choice.NOT_RANKED: "The sets cannot be ranked, since some set was fitted on each variable that could judge them.",
}
_ONLY_SET = "“{first}” does better than the base weights: it has less {criterion}."
_CRITERIA = {
    RankedBy.OUTCOMES: "estimated error in the outcomes, as the auxiliary variables predict them",
    RankedBy.IMBALANCE: "imbalance in the auxiliary variables",
    RankedBy.HELD_OUT: "average difference in the variables that no set was fitted on ({names})",
}
_MEASURED = "estimated error in the outcomes, with outside evidence on {names}"
_PASSED_OVER = (
    "For {outcomes}, the follow-up or benchmark is too uncertain to rank the sets, so they are ranked on the auxiliary "
    "variables."
)
_UNCREDITED = (
    "The auxiliary variables cannot credit {sets} for using information from outside them. Only a benchmark or a "
    "follow-up of an outcome can."
)


def with_choice(sets: Sequence[SetConclusion], ranking: Ranking, tolerance: Note, alpha: float) -> Conclusion:
    """Join the sets' conclusions and name the best: the first in rank, if it adjusts the weights and is not tied."""
    order = in_order(ranking.table)
    n_adjusted = sum(concluded.name not in BASELINES for concluded in sets)
    kind = Choice.NOT_RANKED if n_adjusted else Choice.NO_WEIGHTING
    basis = (ranking.ranked_by, ranking.ranked_on) if len(order) else (RankedBy.NOTHING, ())
    conclusion = Conclusion(tuple(sets), None, *basis, Note(kind.value, _OPENINGS[kind]), tolerance)
    if not n_adjusted or len(order) < 2:
        return conclusion

    first, *others = order.index
    is_tied = (order.iloc[0] == order.iloc[1]).all()
    kind = Choice.NO_BETTER_THAN_BASE if first in BASELINES else Choice.TIE if is_tied else Choice.BEST
    best = first if kind == Choice.BEST else None
    ahead = {name: variables for name in others if (variables := ranking.less_biased(name, first, alpha))}
    worse = tuple(name for name in others if name not in ahead and ranking.less_biased(first, name, alpha))
    alike = tuple(name for name in others if ranking.tests is not None and name not in (*ahead, *worse))
    conclusion = replace(conclusion, best=best, clearly_worse=worse, alike=alike)
    conclusion = replace(conclusion, uncredited=ranking.uncredited, passed_over=ranking.passed_over)

    template = _MEASURED if ranking.measured else _CRITERIA[ranking.ranked_by]
    criterion = Note("criterion", template, names=Variables(ranking.measured or ranking.ranked_on))
    opening = _ONLY_SET if best and n_adjusted == 1 else _OPENINGS[kind]
    sentences = [Note("first", opening, first=first, second=others[0], criterion=criterion)]
    if best and conclusion[best].state == State.BIAS_REMAINS:
        sentences.append(Note("remains", "Bias remains under it all the same."))
    sentences += comparisons(conclusion, first, others)
    for name, variables in ahead.items():
        template = "“{name}” leaves clearly less bias in {names}."
        sentences.append(Note("ahead", template, name=name, names=Variables(variables)))
    sentences += blind_spots(conclusion, first)
    return replace(conclusion, choice=Note(kind.value, "{said}", said=joined(sentences, separator=" ")))


def comparisons(
    conclusion: Conclusion, first: str, others: Sequence[str], title: Callable[[str], str] = str
) -> Iterator[Note]:
    """Yield sentences on how the `others` compare with the `first` in rank. `title` gives a set's printed name."""
    if worse := [name for name in others if name in conclusion.clearly_worse]:
        yield Note("clearly", "The choice matters: {sets} would leave clearly more bias.", sets=quoted(worse, title))
    if alike := [name for name in others if name in conclusion.alike]:
        template = (
            "The tests of means cannot tell {first} from {sets} by any bias that matters, so their order is only an "
            "estimate."
        )
        yield Note("alike", template, first=quoted([first], title), sets=quoted(alike, title))
    unbiased = [name for name in others if conclusion[name].state in (State.NEGLIGIBLE, State.INCONCLUSIVE)]
    if unbiased and conclusion[first].state == State.BIAS_REMAINS:
        template = "No test finds bias under {sets}, which may therefore suit other estimates."
        yield Note("unbiased", template, sets=quoted(unbiased, title))


def blind_spots(conclusion: Conclusion, first: str | None, title: Callable[[str], str] = str) -> Iterator[Note]:
    """Yield sentences on what the ranking could not use, which may have put the wrong set `first`."""
    if count := len(conclusion.passed_over):
        yield Note("passed_over", _PASSED_OVER, outcomes=spelled(count, "outcome"))
    if uncredited := [name for name in conclusion.uncredited if name != first]:
        yield Note("uncredited", _UNCREDITED, sets=quoted(uncredited, title))


def quoted(weight_sets: Sequence[str], title: Callable[[str], str] = str) -> str:
    return series(f"“{title(name)}”" for name in weight_sets)
