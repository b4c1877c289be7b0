"""The best weight set or the reason that there is none, and the sentences that say so. They quote no figure."""

from collections.abc import Iterable, Iterator, Sequence

from nrbias.bias.decision.conclusion import Conclusion, SetConclusion
from nrbias.bias.decision.ranking import BASELINES, Ranking, in_order
from nrbias.bias.decision.terms import Choice, RankedBy, State
from nrbias.errors import listing
from nrbias.notes import Note, Variables, joined

_OPENINGS = {
    Choice.BEST: "The best weight set is “{first}”, which has the least {criterion}.",
    Choice.TIE: "No weight set is named best: “{first}” and “{second}” share the least {criterion}.",
    Choice.NO_BETTER_THAN_BASE: "No weight set is named best: none improves on “{first}” in {criterion}.",
}
_ONLY_SET = "“{first}” does better than the base weights: it has less {criterion}."
_NO_WEIGHTING = "No weighting was tested, so there is no set to choose."
_NOT_RANKED = "The sets cannot be ranked, since each variable that could judge them is one that some set was fitted on."


def with_choice(sets: Sequence[SetConclusion], ranking: Ranking, tolerance: Note, alpha: float) -> Conclusion:
    """The conclusion on all sets. The best is the first in rank, if it adjusts the weights and has no exact equal."""
    order, states = in_order(ranking.table), {concluded.name: concluded.state for concluded in sets}
    adjusted = [name for name in states if name not in BASELINES]
    if not adjusted or len(order) < 2:
        kind, words = (Choice.NOT_RANKED, _NOT_RANKED) if adjusted else (Choice.NO_WEIGHTING, _NO_WEIGHTING)
        basis = (ranking.ranked_by, ranking.ranked_on) if len(order) else (RankedBy.NOTHING, ())
        return Conclusion(tuple(sets), None, *basis, Note(kind.value, words), tolerance)

    first, *others = order.index
    is_tied = (order.iloc[0] == order.iloc[1]).all()
    kind = Choice.NO_BETTER_THAN_BASE if first in BASELINES else Choice.TIE if is_tied else Choice.BEST
    best = first if kind == Choice.BEST else None
    ahead = {name: ranking.less_biased(name, first, alpha) for name in others}
    behind = [name for name in others if not ahead[name] and ranking.less_biased(first, name, alpha)]
    alike = [name for name in others if ranking.tests is not None and not ahead[name] and name not in behind]

    opening = _ONLY_SET if best and len(adjusted) == 1 else _OPENINGS[kind]
    said = [Note("first", opening, first=first, second=others[0], criterion=_criterion(ranking))]
    said += _comparisons(first, behind, alike, ahead)
    if best and states[best] == State.BIAS_REMAINS:
        unbiased = [name for name in others if states[name] in (State.NEGLIGIBLE, State.INCONCLUSIVE)]
        template = "Bias remains under “{best}”" + (
            ", and none is shown under {sets}." if unbiased else " all the same."
        )
        said.append(Note("remains", template, best=best, sets=_quoted(unbiased) if unbiased else ""))
    if uncredited := [name for name in ranking.uncredited if name != first]:
        template = (
            "The auxiliary variables cannot credit {sets} for using information from outside them. Only a benchmark or "
            "a follow-up of an outcome can."
        )
        said.append(Note("uncredited", template, sets=_quoted(uncredited)))
    choice = Note(kind.value, "{said}", said=joined(said, separator=" "))
    basis = ranking.ranked_by, ranking.ranked_on
    return Conclusion(tuple(sets), best, *basis, choice, tolerance, clearly_worse=tuple(behind), alike=tuple(alike))


def _criterion(ranking: Ranking) -> Note:
    """Completes "has the least ..."."""
    if ranking.ranked_by == RankedBy.IMBALANCE:
        return Note("criterion", "imbalance in the auxiliary variables")
    if ranking.ranked_by != RankedBy.OUTCOMES:
        template = "average difference in the variables that no set was fitted on ({names})"
        return Note("criterion", template, names=Variables(ranking.ranked_on))
    if not ranking.measured:
        return Note("criterion", "estimated error in the outcomes, as the auxiliary variables predict them")
    if len(ranking.measured) == len(ranking.ranked_on):
        return Note("criterion", "estimated error in the outcomes, as measured against outside evidence")
    template = (
        "estimated error in the outcomes (measured against outside evidence for {names}, and otherwise predicted)"
    )
    return Note("criterion", template, names=Variables(ranking.measured))


def _comparisons(first: str, behind: list[str], alike: list[str], ahead: dict[str, list[str]]) -> Iterator[Note]:
    if behind:
        yield Note("clearly", "“{first}” leaves clearly less bias than {sets}.", first=first, sets=_quoted(behind))
    if alike:
        template = "The tests of means cannot tell “{first}” apart from {sets}."
        yield Note("alike", template, first=first, sets=_quoted(alike))
    for name, variables in ahead.items():
        if variables:
            template = "But “{name}” leaves clearly less bias in {names}."
            yield Note("ahead", template, name=name, names=Variables(variables))


def _quoted(weight_sets: Iterable[str]) -> str:
    """Some weight sets' names."""
    *others, last = (f"“{name}”" for name in weight_sets)
    return f"{listing(others)} and {last}" if others else last
