"""The first page's sentences on response."""

from collections.abc import Iterator
from typing import Any

from nrbias import text
from nrbias.bias.study import SUBSTITUTED
from nrbias.diagnostics.response.attrition import RESPONDED
from nrbias.diagnostics.response.rates import UNIT_THRESHOLD
from nrbias.errors import counted
from nrbias.report.view import View, shown
from nrbias.sections.analyses import item_response
from nrbias.sections.analyses.response_rates import has_earlier_stages, headline, standard
from nrbias.sections.narrative.references import STANDARDS
from nrbias.tables import rows_of


def in_brief(view: View) -> Iterator[str]:
    if view.has("response_rates"):
        yield from _unit_response(view)
    else:
        size = view.counts.get("respondent")
        respondents = counted(size, "respondent") if size else "respondents"
        yield f"The file holds {respondents} and no nonrespondents, so there is no response rate."
    if view.has("attrition"):
        rows = shown(view.get("attrition"))
        gaps = set(rows.loc[(rows["basis"] == RESPONDED) & (rows["stage"] == ""), "difference"].dropna().abs().round(3))
        if gaps:
            yield f"The arms' rates differ by {'up to ' if len(gaps) > 1 else ''}{100 * max(gaps):.1f} points."
    if view.has("follow_up_rates") and not (second := rows_of(view.get("follow_up_rates"))[1]).hidden:
        yield f"A follow-up then reached {second.n_respondents:,.0f} of the nonrespondents."
    if view.has("item_response") and (low := int(view.get("item_response")["below_threshold"].sum())):
        yield f"Item response was below {item_response.threshold(view):.0%} for {text.spelled(low, 'question')}."


def _unit_response(view: View) -> Iterator[str]:
    """Describe unit response. OMB's threshold applies to the overall rate, and NCES's to each stage's."""
    rates, counts, name = _rates(view), view.counts, standard(view)
    rate, is_staged = rates["weighted"], bool(view.stages) or has_earlier_stages(view)
    by_stage = [_rates(stage)["weighted"] for stage in view.stages.values()]
    if by_stage and not any(stage.hidden for stage in by_stage):
        listed = text.series(text.percent(stage.estimate) for stage in by_stage)
        yield f"Response came in {text.spelled(len(by_stage), 'stage')}, with weighted rates of {listed}."
    elif counts and not by_stage:
        cases = "eligible cases" if counts.get("unknown") == 0 else "cases not known to be ineligible"
        yield f"Of {counts['eligible']:,} {cases}, {counts['respondent']:,} responded."
    threshold = (
        f"{'below' if rate.below_threshold else 'not below'} the {UNIT_THRESHOLD[name]:.0%} threshold for a "
        f"nonresponse bias analysis ({STANDARDS[name]})"
    )
    if not (rate.below_threshold or has_earlier_stages(view)):
        threshold += ", provided that no stage or wave came before this sample"
    is_by_stage = is_staged and name == "nces"
    ending = f". The lowest stage's rate is {threshold}." if is_by_stage else f", {threshold}."
    subject = f"The weighted response rate{' over all stages' if view.stages else ''}"
    if rate.hidden:
        yield f"{subject} is suppressed to protect a small group, as are most figures."
        yield f"The {'lowest rate of any stage' if is_by_stage else 'rate'} is {threshold}."
    elif has_earlier_stages(view):
        overall = text.percent(rate.overall)
        yield f"{subject} was {text.percent(rate.estimate)}. With the earlier stages it was {overall}{ending}"
    else:
        without = ", not counting substitutes" if SUBSTITUTED in view.sets else ""
        yield f"{subject} was {text.percent(rate.estimate)}{without}{ending}"
    if (by_size := rates.get("size-weighted")) and (figure := text.percent(by_size.estimate)):
        is_only_one_below = by_size.below_threshold and not rate.below_threshold
        yield f"The rate weighted by size was {figure}{', which is below the threshold' if is_only_one_below else ''}."


def _rates(view: View) -> dict[str, Any]:
    return {row.Index: row for row in rows_of(headline(view))}
