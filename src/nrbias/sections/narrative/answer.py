"""The report's one answer. It reassures only where every kind of evidence that was gathered allows it."""

from collections.abc import Sequence

from nrbias.bias.decision.terms import Choice, State
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import counted
from nrbias.report.document import Paragraph
from nrbias.report.prose import continued
from nrbias.report.standing import Standing
from nrbias.report.view import View
from nrbias.sections.base import Section


def answer(view: View, sections: Sequence[Section], items: int, sentences: int) -> Paragraph:
    """The verdict, the first so many `sentences` on the featured set with lists of so many `items`, and the choice."""
    standing, said = view.standing(view.featured), view.found(view.featured, items, most_unknown=1)[:sentences]
    if standing.biased_only_at_a_stage:
        names = biased_names(view, standing, standing.biased_only_at_a_stage, items)
        said.insert(0, f"At a single stage, bias remains in {names}.")
    elif view.stages and standing.state != State.NEGLIGIBLE:
        said.append("The conclusions take each stage by itself.")
    found = " ".join(said)
    if standing.state == State.FULL_RESPONSE:
        return Paragraph(found, verdict(view, sections), kind="answer")
    choice = view.choice(min(items, 4))
    found = f"{view.under(view.featured, capital=True)}, {continued(found)}"
    words = f"{choice} {found}" if view.best and standing.state != State.BIAS_REMAINS else f"{found} {choice}"
    return Paragraph(words, verdict(view, sections), kind="answer")


def biased_names(view: View, standing: Standing, names: Sequence[str], most: int) -> str:
    """'age and the distribution of income', where only the test of its distribution finds a bias in income."""
    shapes = [name for name in names if name in standing.biased_only_in_distribution]
    plain = [name for name in names if name not in shapes]
    parts = [view.names(plain, most)] if plain else []
    if shapes:
        parts.append(f"the distribution of {view.names(shapes, most)}")
    return " and ".join(parts)


def verdict(view: View, sections: Sequence[Section]) -> str:
    standing = view.standing(view.featured)
    remains = "Bias remains after weighting" if view.adjusted else "The respondents give biased estimates"
    if standing.state == State.FULL_RESPONSE:
        return "There was no unit nonresponse."
    if standing.state == State.BIAS_REMAINS or standing.biased:
        return f"{remains}."
    if outside := [words for section in sections if section.objection and (words := section.objection(view))]:
        return f"The tests of the auxiliary variables do not settle it: {' and '.join(outside)}."
    if standing.biased_in_domains:
        return f"{remains} within some domains."
    if standing.state == State.NOT_TESTED:
        return "The bias could not be tested."
    if standing.state == State.INCONCLUSIVE:
        return "The tests cannot rule out bias."
    if not standing.held_out:
        return "The weights balance the variables that they were fitted on, which says little of any other."
    if standing.has_empty_domains:
        return "Bias in the tested variables is within the tolerance overall, but some domains have no respondents."
    return f"Bias in the tested variables is within the tolerance{' after weighting' if view.adjusted else ''}."


def is_worse(view: View) -> bool:
    """Whether the base weights rank first, and the featured set leaves clearly more bias than they do."""
    return view.choice_kind == Choice.NO_BETTER_THAN_BASE and view.featured in view.clearly_worse


def before_weighting(view: View) -> str:
    """How much there was to remove, and how the other sets did."""
    before = view.standing(UNADJUSTED)
    if view.featured == UNADJUSTED or before.state in (State.FULL_RESPONSE, State.NOT_TESTED):
        return ""
    tested = counted(len(view.test["variables"]), "auxiliary variable")
    if biased := [name for name in before.biased if name in view.test["variables"]]:
        sentence = f"Before weighting there was bias in {len(biased)} of {tested}"
        if shapes := [name for name in biased if name in before.biased_only_in_distribution]:
            sentence += f" (for {view.names(shapes, 2)}, only in the distribution)"
        if later := [name for name in before.biased if name not in biased]:
            sentence += f", and at a later stage in {biased_names(view, before, later, 2)}"
    elif before.biased:
        names = biased_names(view, before, before.biased, 2)
        sentence = f"Before weighting there was bias at a single stage, in {names}"
    elif before.state == State.NEGLIGIBLE:
        sentence = "Before weighting, any bias in the tested variables was within the tolerance"
    elif before.state == State.BIAS_REMAINS:
        sentence = "Before weighting, a joint test found bias"
    else:
        sentence = "Before weighting, the tests were inconclusive"
    if is_worse(view):
        sentence += ". The weighting adds to the bias"
    others = [name for name in view.sets if name not in (UNADJUSTED, SUBSTITUTED, view.featured)]
    if failing := [name for name in others if view.standing(name).state == State.BIAS_REMAINS]:
        which = f"{len(failing)} of the {len(others)} other weight sets"
        if failing == others:
            which = "each of the other weight sets" if len(others) > 1 else "the other weight set"
        sentence += f". Bias remains under {which}"
        if all(own.biased and own.biased == own.biased_only_at_a_stage for own in map(view.standing, failing)):
            sentence += ", at a single stage"
    return f"{sentence}."
