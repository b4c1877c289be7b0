"""The response rate on the first page, with the arithmetic that gives it."""

import math
from typing import Any

import pandas as pd

from nrbias import text
from nrbias.diagnostics.response.rates import UNIT_THRESHOLD
from nrbias.report.document import Paragraph
from nrbias.report.view import View
from nrbias.tables import each

STANDARDS = {"omb": "OMB (2006)", "nces": "NCES (2002)"}


def official(view: View) -> pd.DataFrame:
    """The rates without substitutes."""
    rates = view.get("response_rates")
    return rates[~rates["substitutes"].astype(bool)] if "substitutes" in rates else rates


def headline(view: View) -> pd.DataFrame:
    """The whole sample's RR4 under each weighting."""
    rates = official(view)
    return rates[(rates["by"].to_numpy() == "") & (rates["rate"].to_numpy() == "RR4")].set_index("weighting")


def standard(view: View) -> str:
    return view.arguments["response_rates"].get("standard", "omb")


def has_earlier_stages(view: View) -> bool:
    return bool(view.arguments["response_rates"].get("earlier_stages"))


def response_paragraph(view: View) -> Paragraph:
    rates = _rates(view)
    if rates["weighted"].hidden:
        sentences = [
            f"The response rate is suppressed, as are most figures, since there are fewer than {view.min_cell} "
            f"respondents or nonrespondents{' at a stage' if view.stages else ''}. For data that are public, a "
            "min_cell of 0 shows them."
        ]
    else:
        sentences = [_over_stages(view) if view.stages else _one_stage(view), _by_size(view), _with_earlier(view)]
    sentences = list(filter(None, sentences))
    is_just_named = not rates["weighted"].hidden and len(sentences) == 1
    return Paragraph(" ".join([*sentences, _against_threshold(view, is_just_named)]), "Response.")


def _rates(view: View) -> dict[str, Any]:
    return {row.Index: row for row in each(headline(view))}


def _one_stage(view: View) -> str:
    rates, counts = _rates(view), view.counts
    plain, weighted = rates["unweighted"], text.percent(rates["weighted"].estimate)
    opening = f"Of {counts['eligible']:,} cases not known to be ineligible,"
    if "sampled" in counts:
        opening = f"Of {counts['sampled']:,} sampled cases,"
        opening += f" {counts['ineligible']:,} were ineligible" if counts["ineligible"] else " none was ineligible"
        opening += "," if counts.get("unknown") else " and"
    if counts.get("unknown"):
        opening += f" {counts['unknown']:,} were of unknown eligibility, {counts['nonrespondent']:,} others did not "
        opening += "respond and"
    opening += f" {counts['respondent']:,} responded."
    if counts.get("unknown") and "ineligible" in counts:
        opening += f" Of the unknown cases, a share of {plain.e:.3f} is counted as eligible."
    if math.isclose(plain.estimate, rates["weighted"].estimate):
        return f"{opening} The response rate, weighted or not, was {_quotient(view)}."
    return f"{opening} The unweighted response rate was {_quotient(view)}. The weighted response rate was {weighted}."


def _quotient(view: View) -> str:
    """The unweighted rate, with its arithmetic unless that would give a small count away."""
    rate, counts = _rates(view)["unweighted"], view.counts
    result, respondents = text.percent(rate.estimate), counts["respondent"]
    if "unknown" not in counts or (counts["unknown"] and "ineligible" not in counts):
        return result
    if not counts["unknown"]:
        return f"{respondents:,} ÷ {counts['eligible']:,} = {result}"
    known = respondents + counts["nonrespondent"]
    return f"{respondents:,} ÷ ({known:,} + {rate.e:.3f} × {counts['unknown']:,}) = {result}"


def _over_stages(view: View) -> str:
    rates = {name: _rates(stage) for name, stage in view.stages.items()}
    overall = text.percent(_rates(view)["weighted"].estimate)
    if any(own["weighted"].hidden for own in rates.values()):
        return f"The weighted response rate was {overall} over all stages. Some stages' own rates are suppressed."
    sentences = [_at_stage(view.stages[row.stage], row) for row in each(view.get("dispositions"))]
    product = _product([own["weighted"].estimate for own in rates.values()])
    return (
        f"Unweighted, the stages' rates were {'; '.join(sentences)}. The weighted response rate over all stages was "
        f"{product} = {overall}."
    )


def _at_stage(view: View, counts: Any) -> str:
    """One stage's respondents are the next one's sample, so only the dispositions know which counts are safe."""
    if math.isnan(counts.n_entered + counts.n_ineligible + counts.n_unknown + counts.n_nonrespondents):
        return f"{text.percent(_rates(view)['unweighted'].estimate)} at “{view.stage}”"
    without = f", leaving out {counts.n_ineligible:,.0f} ineligible" if counts.n_ineligible else ""
    return f"{_quotient(view)} at “{view.stage}”{without}"


def _by_size(view: View) -> str:
    """Size is a measure of the first stage's units, so that stage's rate is given too."""
    by_size = _rates(view).get("size-weighted")
    if by_size is None or math.isnan(by_size.estimate):
        return ""
    for first in list(view.stages.values())[:1]:
        if rate := text.percent(_rates(first)["size-weighted"].estimate):
            return f"Weighted by size, it was {text.percent(by_size.estimate)}, and {rate} at “{first.stage}”."
    return f"Weighted by size, it was {text.percent(by_size.estimate)}."


def _with_earlier(view: View) -> str:
    rate = _rates(view)["weighted"]
    if not has_earlier_stages(view) or not rate.estimate:
        return ""
    product = _product([rate.overall / rate.estimate, rate.estimate])
    return f"With the earlier stages, the overall rate was {product} = {text.percent(rate.overall)}."


def _product(rates: list[float]) -> str:
    """With as many decimals as it takes for the printed rates to give the printed result."""
    for places in (1, 2, 3):
        if text.percent(math.prod(round(rate, places + 2) for rate in rates)) == text.percent(math.prod(rates)):
            break
    return " × ".join(text.percent(rate, places) for rate in rates)


def _against_threshold(view: View, is_just_named: bool) -> str:
    """OMB's threshold is held against the overall rate, and NCES's against each stage's."""
    name, is_below = standard(view), _rates(view)["weighted"].below_threshold
    subject = "That" if is_just_named else "The weighted rate"
    if has_earlier_stages(view) or view.stages:
        subject = "The lowest rate of any stage" if name == "nces" else "The overall rate"
    sentence = (
        f"{subject} is {'below' if is_below else 'not below'} the {UNIT_THRESHOLD[name]:.0%} under which "
        f"{STANDARDS[name]} calls for a nonresponse bias analysis"
    )
    by_size = _rates(view).get("size-weighted")
    if by_size and by_size.below_threshold and not is_below:
        return f"{sentence}, but the rate weighted by size is."
    if is_below or has_earlier_stages(view):
        return f"{sentence}."
    return f"{sentence}, provided that no stage or wave came before this sample."
