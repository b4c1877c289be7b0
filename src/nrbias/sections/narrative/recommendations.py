"""Recommendations. Each follows from a result and names it; none is made without one."""

from collections.abc import Iterator, Sequence

from nrbias.bias.decision.terms import Choice, State
from nrbias.bias.study import UNADJUSTED
from nrbias.report.document import Bullets, Paragraph, Span
from nrbias.report.view import View
from nrbias.sections.base import Advice, Blocks, Section
from nrbias.sections.narrative.answer import is_worse

_SEARCH: tuple[str | Span, ...] = " The command ", Span("nrbias suggest", code=True), " searches for the terms to add."


def recommendations(view: View, sections: Sequence[Section]) -> Blocks:
    advice = [] if view.standing(view.featured).state == State.FULL_RESPONSE else [*_on_weights(view), *_on_bias(view)]
    for section in sections:
        advice += section.advice(view) if section.advice else ()
    return listed(advice)


def listed(advice: Sequence[Advice]) -> Blocks:
    if not advice:
        yield Paragraph("No result calls for a change.")
        return
    yield Paragraph("Each point below follows from a result. Its cost and feasibility have not been weighed.")
    yield Bullets([[Span(str(action), bold=True), " ", *reason] for action, *reason in advice], start=1)


def _on_weights(view: View) -> Iterator[Advice]:
    title, standing = f"“{view.labels.weight_set(view.featured)}”", view.standing(view.featured)
    if view.best and standing.state == State.BIAS_REMAINS:
        yield f"Prefer {title} until there are better weights.", "It ranks first, but does not remove the bias."
    elif view.best:
        doubt = "" if standing.state == State.NEGLIGIBLE else ", though the tests cannot show that it removes the bias"
        yield f"Of the weights tested, use {title}.", f"It ranks first{doubt}."
    elif not view.adjusted:
        if standing.state != State.NEGLIGIBLE:
            yield "Adjust the weights for nonresponse, and test them.", "Only the base weights were tested."
    elif is_worse(view):
        yield f"Review {title} before using it.", "It leaves clearly more bias than the base weights."
    elif view.choice_kind == Choice.NO_BETTER_THAN_BASE and view.standing(UNADJUSTED).state != State.NEGLIGIBLE:
        yield "Do not count on these weights to reduce bias.", "No set ranks above the base weights."
    elif view.choice_kind == Choice.TIE:
        yield "Choose between the leading sets on other grounds.", "They rank the same, at the same precision."
    if standing.state == State.NOT_TESTED or (view.adjusted and not standing.held_out):
        yield _on_checking(view)


def _on_checking(view: View) -> Advice:
    """No variable that the weights do not use has been tested in full."""
    standing = view.standing(view.featured)
    seen = dict.fromkeys([*standing.partly_known, *standing.biased, *standing.undecided])
    unused = [name for name in seen if name in view.test["variables"] and name not in standing.fitted_on]
    if not unused:
        return (
            "Test a variable that the weights do not use.",
            "Without one that is known for the whole sample, there is no direct check on these weights.",
        )
    why = "too many values are missing" if set(unused) <= set(standing.partly_known) else "the data are too thin"
    return (
        "Test a further variable, known for the whole sample.",
        f"The weights do not use {view.names(unused)}, but {why} for a full check on {_them(unused)}.",
    )


def _on_bias(view: View) -> Iterator[Advice]:
    standing = view.standing(view.featured)
    search = () if view.has("suggestion") else _SEARCH
    unused = [name for name in standing.biased if name not in standing.fitted_on]
    if unused:
        yield (
            f"Bring {view.names(unused)} into the weighting, or variables that predict {_them(unused)}.",
            f"Bias remains in {_them(unused)}, so it is likely in outcomes that go with {_them(unused)}.",
            *search,
        )
    if used := [name for name in standing.biased if name in standing.fitted_on]:
        yield (
            f"Revise how the weights use {view.names(used)}.",
            f"Bias remains although they were fitted on {_them(used)}: the form may be too coarse, or a later step may "
            "undo an earlier one.",
            *(() if unused else search),
        )
    if standing.state == State.BIAS_REMAINS and not standing.biased:
        yield "Look for a term that the weights lack.", "The joint test finds a bias that no single test does.", *search
    if standing.state == State.BIAS_REMAINS:
        yield "Tell the data's users of the remaining bias.", "The conclusions say where it lies."
    if names := standing.biased_in_domains:
        yield (
            "Adjust within the domains, or warn of their estimates.",
            f"Within some domains, bias remains in {view.names(names)}.",
        )
    if standing.has_empty_domains:
        yield "Publish no estimate for a domain without respondents.", "No weighting can stand in for them."
    if names := standing.undecided:
        yield (
            f"Do not describe {view.names(names)} as free of bias.",
            "The tests neither show a bias beyond the tolerance nor rule one out.",
        )


def _them(names: Sequence[str]) -> str:
    return "it" if len(names) == 1 else "them"
