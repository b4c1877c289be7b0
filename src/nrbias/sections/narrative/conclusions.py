"""The report's Conclusions and Recommendations. They say what follows from the results, without repeating them."""

from collections.abc import Iterator

import pandas as pd

from nrbias import text
from nrbias.bias.decision.choice import blind_spots, comparisons, quoted
from nrbias.bias.decision.judgements import Judgement, variables_used
from nrbias.bias.decision.terms import Choice, State, Verdict
from nrbias.bias.statistics import outcome_names
from nrbias.report.document import Bullets, Paragraph, Ref, Span
from nrbias.report.view import View, shown
from nrbias.sections.analyses.response_rates import headline, official
from nrbias.sections.base import Blocks
from nrbias.sections.narrative.findings import BENCHMARK, FOLLOW_UP, Findings
from nrbias.tables import rows_of

_WEAK = 0.1  # an R² under which weighting can do little
_FAR_BELOW = 0.05  # of the whole sample's response rate
_MOST_RECOMMENDATIONS = 5

Advice = tuple[str | Span | Ref, ...]  # what to do, and then why


def conclusions(findings: Findings) -> Blocks:
    if not findings.has_differences:
        return
    parts = {
        "For users of the data.": _for_users(findings),
        "For the key outcomes.": _for_outcomes(findings),
        "For the choice of weights.": _for_weights(findings),
    }
    yield from (Paragraph(words, lead) for lead, sentences in parts.items() if (words := " ".join(sentences)))


def _for_users(findings: Findings) -> Iterator[str]:
    judgements, state = set(findings.judged.values()), findings.concluded.state
    if state == State.BIAS_REMAINS:
        yield (
            "An estimate is likely to be biased to the extent that it depends on a variable that shows bias. Its "
            "confidence interval does not allow for that, and a larger sample would not reduce it."
        )
    elif findings.alarms:
        yield "The tested variables do not tell the whole story, so the survey should not be called free of bias."
    elif state == State.NOT_TESTED or min(judgements) >= Judgement.USED_IN_WEIGHTING:
        yield "This analysis gives no independent check on the weights, and should not be cited as clearing them."
    elif Judgement.NEGLIGIBLE in judgements:
        yield "Bias is of little concern for estimates that depend mainly on variables with a negligible verdict."
    if Judgement.BIAS_IN_DOMAINS in judgements or Verdict.INCONCLUSIVE in findings.concluded.domain_verdicts:
        yield "Estimates for subgroups, and comparisons between them, need more care than those for the whole sample."
    if Judgement.LARGE_GAP in judgements:
        yield "Where a few cases make a gap, an estimate can be far off whatever the test says."
    if Judgement.INCONCLUSIVE in judgements:
        yield "An inconclusive verdict means that the data are too thin or too incomplete to tell. It clears nothing."
    if findings.respondents_only:
        yield "A file's final weight was often fitted on variables that are not declared, which flatters it on those."


def _for_outcomes(findings: Findings) -> Iterator[str]:
    view = findings.view
    if findings.respondents_only:
        return
    if not outcome_names(view.test):
        yield "No key outcome was named, so it is not known how far these results carry over to the survey's estimates."
        return
    if findings.traced_outcomes:
        yield "Bias that is traced to known variables can be removed, by weighting or by imputing blank items."
    if findings.biased_against(FOLLOW_UP) or findings.biased_against(BENCHMARK):
        yield "Outside evidence on an outcome counts for more than the tests, since it measures the outcome itself."
    if weak := int((_r_squared(view) < _WEAK).sum()):
        yield (
            f"The known variables explain under {_WEAK:.0%} of the variation in {text.spelled(weak, 'outcome')}, so "
            "there the weights can remove little bias, and the tests say little about it."
        )
    if len(unmeasured := findings.unmeasured):
        if "tipping_point_sd" in unmeasured and unmeasured.eval("tipping_point_sd < assumed_difference").all():
            yield "A smaller difference than the ranges assume would be enough for a bias to pass the tolerance."
        yield "Check that any claim about an outcome would still hold at both ends of its plausible range of bias."


def _for_weights(findings: Findings) -> Iterator[str]:
    view, conclusion = findings.view, findings.view.conclusion
    biased = findings.largest[findings.largest["judgement"] <= Judgement.BIAS_IN_DOMAINS]
    if (biased["bias"].abs() - biased["bias_before"].abs() > biased["se"]).any():
        yield "These weights make at least one bias larger, so they do not improve every estimate."
    if conclusion.best:
        others = [name for name in view.adjusted if name != conclusion.best]
        yield from comparisons(conclusion, conclusion.best, others, view.labels.weight_set)
    yield from blind_spots(conclusion, conclusion.best, view.labels.weight_set)


def _r_squared(view: View) -> pd.Series:
    """Each outcome's R², or that of its best predicted level."""
    if not view.has("outcome_model"):
        return pd.Series(dtype=float)
    return shown(view.get("outcome_model")).groupby("variable")["r_squared"].max().dropna()


def recommendations(findings: Findings) -> Blocks:
    """List the most important recommendations. Each follows from some result."""
    advice = list(_on_release(findings.view))
    if findings.has_differences:
        advice = [*_on_weights(findings), *_on_bias(findings), *advice, *_on_next_round(findings)]
    if not advice:
        yield Paragraph("No result calls for a change.")
        return
    yield Paragraph("The cost of these steps has not been weighed.")
    items = [[Span(str(action), bold=True), " ", *why] for action, *why in advice[:_MOST_RECOMMENDATIONS]]
    yield Bullets(items, start=1)


def _on_weights(findings: Findings) -> Iterator[Advice]:
    view, state = findings.view, findings.concluded.state
    title = quoted([view.featured], view.labels.weight_set)
    is_last = view.conclusion.choice.kind == Choice.NO_BETTER_THAN_BASE
    if view.conclusion.best:
        until = " until there are better weights" if state == State.BIAS_REMAINS else ""
        yield f"Use {title}{until}.", "Nothing else that was tested ranks higher."
    elif (
        is_last
        and findings.changes_estimates
        and (view.featured not in view.conclusion.uncredited or state == State.BIAS_REMAINS)
    ):
        yield f"Review {title} before using it.", "It does not improve on the weights that it starts from."
    elif not (view.adjusted or findings.respondents_only) and state != State.NEGLIGIBLE:
        yield ("Adjust the weights for nonresponse, and test them.",)
    if view.has("suggestion"):
        yield _suggestion(view)
    elif view.adjusted and not findings.respondents_only and min(findings.judged.values()) <= Judgement.BIAS_IN_DOMAINS:
        biased = [name for name, judgement in findings.judged.items() if judgement <= Judgement.BIAS_IN_DOMAINS]
        why = "Where the weights use one already, try a finer form of it, or adjust within subgroups."
        is_used = not set(biased).isdisjoint(variables_used(findings.concluded))
        yield "Bring the variables that show bias into the weighting.", why if is_used else ""


def _suggestion(view: View) -> Advice:
    current, improved = rows_of(view.get("suggestion"))
    if not len(current.terms):
        return "Look beyond the variables that were searched.", "A search on half of the sample found no term to add."
    why = "A search on half of the sample chose them."
    if not current.hidden:
        why += (
            f" The other half {'confirms' if current.p_value < view.test['alpha'] else 'does not confirm'} their bias, "
            f"which they take from {current.bias:.2g} to {improved.bias:.2g} standard deviations."
        )
    terms = "; ".join(map(view.labels.name, current.terms))
    return f"Try adding these terms to {quoted([current.weight_set], view.labels.weight_set)}: {terms}.", why


def _on_bias(findings: Findings) -> Iterator[Advice]:
    view, verdicts = findings.view, set(findings.judged.values())
    if findings.biased_against(FOLLOW_UP):
        yield "Consider the estimates that include the follow-up.", "They allow for its bias, at a cost in precision."
    if findings.biased_against(BENCHMARK) or (findings.respondents_only and Judgement.BIAS in verdicts):
        condition = "If coverage, timing and question wording do not account for them"
        yield "Explain the gaps from the benchmarks.", f"{condition}, consider calibrating to the benchmarks."
    if min(verdicts) <= Judgement.BIAS_IN_DOMAINS or findings.traced_outcomes:
        table = view.ref("Largest differences" if min(verdicts) <= Judgement.BIAS_IN_DOMAINS else "Key outcomes")
        yield "Tell the data's users where bias remains.", table, " gives its size."
    if Judgement.LARGE_GAP in verdicts:
        yield "Pursue the few nonrespondents who make the large gap.", "Their answers would do more than any weighting."
    if findings.concluded.empty_domains:
        yield "Publish no estimate for a subgroup without respondents.", "No weighting can stand in for them."
    if verdicts <= {Judgement.USED_IN_WEIGHTING, Judgement.FIXED, Judgement.NOT_TESTED}:
        yield "Test a further variable.", "It should be known for nearly every case, and not used in the weights."


def _on_release(view: View) -> Iterator[Advice]:
    if view.has("checks") and not view.get("checks")["passed"].all():
        yield "Resolve the failed quality rules before release.", "They are in ", view.ref("Quality rules"), "."
    if view.has("item_response") and view.get("item_response")["below_threshold"].any():
        yield "Flag the items with low response, and consider imputation.", "The weights do not adjust for blanks."


def _on_next_round(findings: Findings) -> Iterator[Advice]:
    view = findings.view
    if findings.respondents_only:
        yield "If the sampling frame can be had, test against it.", "That would tell nonresponse from other errors."
        return
    if len(findings.unmeasured):
        why = "A follow-up of nonrespondents, or a benchmark, would put a measurement in place of the assumption."
        yield "Seek direct evidence on the key outcomes.", why
    rates, overall = shown(official(view)), headline(view).loc["weighted", "estimate"]
    rates = rates[(rates["rate"] == "RR4") & (rates["weighting"] == "weighted") & (rates["by"] != "")]
    if ((rates["estimate"] < overall - _FAR_BELOW) & (rates["ci_upper"] < overall)).any():
        yield "Put more effort where response is lowest.", view.ref("Rates by subgroup"), " shows where that is."
