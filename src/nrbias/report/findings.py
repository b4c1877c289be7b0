"""The report's first page: what was found, in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from nrbias import text
from nrbias.bias.study import UNADJUSTED
from nrbias.bias.summary import tolerance_phrase
from nrbias.bias.table import INCONCLUSIVE, REMAINS
from nrbias.diagnostics.response_rates import UNIT_THRESHOLD
from nrbias.errors import counted, listing
from nrbias.report.context import Context, estimate
from nrbias.report.document import Block, Bullets, Heading, Paragraph

if TYPE_CHECKING:
    from nrbias.analysis.api import Analysis


def findings(analysis: Analysis, context: Context) -> Iterator[Block]:
    tested = counted(len(context.settings.variables), "variable")
    yield Heading("Findings")
    yield Paragraph(_response(analysis, context), "Response.")
    before = _state(context, UNADJUSTED)
    yield Paragraph(
        f"The respondents were compared with the full sample on {tested} known for everyone. With base weights "
        f"alone, {before}",
        "Before weighting.",
    )
    if sets := context.sets[1:]:
        yield Paragraph(
            f"{counted(len(sets), 'weight set')} {'was' if len(sets) == 1 else 'were'} tested.", "After weighting."
        )
        yield Bullets([f"Under “{text.printable(name)}”, {_state(context, name)}" for name in sets])
        yield Paragraph(_best(analysis, context), "Which weights did best.")
    if moved := _outcomes(analysis, context):
        yield Paragraph(moved, "Survey outcomes.")
    checks = analysis.tables["checks"]
    if len(checks):
        failed = checks.loc[~checks["passed"], "rule"].unique()
        outcome = f" These failed: {listing(failed)}." if len(failed) else ""
        yield Paragraph(f"{checks['passed'].sum()} of {len(checks)} passed.{outcome}", "Quality rules.")
    open_questions = (context.primary["verdict"] == INCONCLUSIVE).sum()
    yield Paragraph(
        "They cover only variables known for the whole sample. An outcome that only respondents reported can still be "
        "biased, and a weight set matches the variables it was fitted on almost by construction. A test that is not "
        f"significant does not show that there is no bias: only a negligible verdict does, and only to within "
        f"{tolerance_phrase(context.settings)}."
        + (
            f" {counted(open_questions, 'test')} of {len(context.primary):,} could not decide either way."
            if open_questions
            else ""
        )
        + " See also the warnings and notes after the methods." * bool(analysis.warnings),
        "What the tests cannot show.",
    )


def _response(analysis: Analysis, context: Context) -> str:
    rate, section = analysis._tables.rate, analysis._sections.response_rates
    rates = analysis.tables["response_rates"]
    unweighted = rates[(rates["by"] == "") & (rates["weighting"] == "unweighted") & (rates["rate"] == "RR4")].iloc[0]
    threshold = f"{UNIT_THRESHOLD[section.standard]:.0%}"
    sentence = (
        f"The weighted response rate was {text.percent(rate['estimate'])} and the unweighted rate "
        f"{text.percent(unweighted['estimate'])}, with {rate['n_respondents']:,} respondents among "
        f"{len(context.sample.frame):,} sampled cases."
    )
    if section.earlier_stages:
        sentence += f" Over all stages the weighted rate was {text.percent(rate['overall'])}."
    subject = "A stage's rate" if section.standard == "nces" and section.earlier_stages else "That"
    verdict = f"{subject} is below" if rate["below_threshold"] else "That is not below"
    return (
        f"{sentence} {verdict} the {threshold} under which {section.standard.upper()} calls for a nonresponse "
        "bias analysis."
    )


def _state(context: Context, name: str) -> str:
    """Where bias remains under one set."""
    own = context.primary[context.primary["weight_set"] == name]
    left = own[own["verdict"] == REMAINS].sort_values("standardized_bias", key=abs, ascending=False)
    undecided = own.loc[own["verdict"] == INCONCLUSIVE, "variable"].nunique()
    if left.empty:
        slight = own.loc[own["p_adjusted"] < context.settings.alpha, "variable"].nunique()
        sentence = "no test finds bias" + " beyond the tolerance" * bool(slight)
        sentence += (
            f", though {counted(undecided, 'variable')} had an inconclusive test."
            if undecided
            else ", and none is inconclusive."
        )
        return sentence + f" The bias is significant but negligible in {counted(slight, 'variable')}." * bool(slight)
    quotable = left[left.index.isin(context.shown(own).index)]
    names = [
        context.name(variable) + " (only in a suppressed cell)" * (variable not in set(quotable["variable"]))
        for variable in left["variable"].unique()
    ]
    sentence = f"bias remains in {counted(len(names), 'variable')}: {listing(names, 5, '; ')}."
    if len(quotable) and (name == UNADJUSTED or len(context.sets) <= 3):
        row = next(quotable.itertuples())
        values = [estimate(row, value, row.se).text for value in (row.estimate_adjusted, row.estimate_sample)]
        at = "with a total of" if row.statistic == "total" else "at"
        sentence += (
            f" The largest reported is {context.title(row)}, {at} {values[0]} against the full sample's {values[1]}."
        )
    return sentence


def _best(analysis: Analysis, context: Context) -> str:
    card = analysis.tables["scorecard"].set_index("weight_set")
    remaining = context.primary[context.primary["verdict"] == REMAINS].groupby("weight_set")["variable"].nunique()
    remaining = remaining.reindex(context.sets[1:], fill_value=0)
    fewest = listing(f"“{text.printable(name)}”" for name in remaining.index[remaining == remaining.min()])
    opening = (
        f"Bias remains in the fewest variables ({remaining.min()})"
        if remaining.min()
        else "No test finds that bias remains"
    )
    sentence = f"{opening} under {fewest}. " if len(remaining) > 1 else ""
    if card["rank"].isna().all():
        return (
            sentence
            + "The sets are not ranked, because each tested variable was used to fit one of them or is fixed by one."
        )
    best, base = card.loc[card["rank"].idxmin()], card.loc[UNADJUSTED]
    held_out = [
        name
        for name in context.settings.variables
        if not any(name in used for used in context.result.fitted_on.values())
    ]
    sentence += (
        "The ranking uses only the variables that no set was fitted on "
        f"({listing(map(context.name, held_out), 4, '; ')}). "
    )
    if best.name == UNADJUSTED:
        return sentence + "On those, no set has a smaller average bias than the base weights."
    return sentence + (
        f"On those, the average bias is smallest under “{text.printable(best.name)}”: "
        f"{best['mean_abs_standardized_bias']:.3f} standard deviations, against "
        f"{base['mean_abs_standardized_bias']:.3f} before weighting. Its effective sample size is "
        f"{best['effective_sample_size']:,.0f}, against {base['effective_sample_size']:,.0f}. The ranking is not "
        "itself a significance test."
    )


def _outcomes(analysis: Analysis, context: Context) -> str:
    estimates = analysis.tables.get("estimates", pd.DataFrame(columns=["by", "statistic"]))
    estimates = estimates[(estimates["by"] == "") & (estimates["statistic"] == context.primary["statistic"].iloc[0])]
    if estimates.empty or len(context.sets) < 2 or (estimates := context.shown(estimates)).empty:
        return ""
    spreads = estimates.groupby(["variable", "level"], sort=False).agg(
        low=("estimate", "min"), high=("estimate", "max"), se=("se", "first"), statistic=("statistic", "first")
    )
    spreads = spreads.assign(size=((spreads["high"] - spreads["low"]) / spreads["se"]).fillna(0)).reset_index()
    row = next(spreads.nlargest(1, "size").itertuples())
    low, high = (estimate(row, value, row.se).text for value in (row.low, row.high))
    total = "the total of " * (row.statistic == "total")
    sentence = f"The choice of weights matters most for {total}{context.title(row)}, which ranges from {low} to {high}."
    sentence = "The choice of weights does not change them." if low == high else sentence
    items = analysis.tables.get("item_response")
    if items is not None and items["below_threshold"].any():
        sentence += (
            " Item response is under the threshold for "
            f"{listing(map(context.name, items.loc[items['below_threshold'], 'item']), 5, '; ')}."
        )
    return sentence
