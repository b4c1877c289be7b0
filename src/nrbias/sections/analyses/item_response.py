"""Item response rates, and the bias test for items under the threshold."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from nrbias.arrays import Bools
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.study import SUBSTITUTED
from nrbias.diagnostics.response.items import ITEM_THRESHOLD, item_bias_test, item_response_rates
from nrbias.diagnostics.response.rates import headline
from nrbias.report.cells import points
from nrbias.report.document import Cell, Heading, Paragraph, count, share
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import View
from nrbias.sample.sample import Sample
from nrbias.sections.analyses import full_tests
from nrbias.sections.base import Advice, Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names

_MOST_ROWS = 60


class Settings(Diagnostic):
    items: Names | None = None
    variables: Names | None = None
    standard: Literal["omb", "nces"] | None = None


def compute(run: Run) -> None:
    """Respondents alone have no unit response rate, and their items are analysed only on request."""
    has_full_sample = not run.sample.respondents_only

    def rates_and_tests(sample: Sample, variables: list[str], **arguments: Any) -> pd.DataFrame:
        unit_rate = headline(run.tables["response_rates"])["overall"] if has_full_sample else None
        rates = item_response_rates(sample, unit_rate=unit_rate, **arguments)
        if variables and rates["below_threshold"].any():
            arguments |= {"variables": variables, "verdict_test": run.test.verdict_test}
            run.attempt("item_bias", lambda: item_bias_test(sample, **arguments))
        return rates

    items, standard = run.test.outcomes, run.options.response_rates.standard
    by_default = has_full_sample and bool(items)
    run.compute(
        "item_response", rates_and_tests, by_default, items=items, variables=run.test.variables, standard=standard
    )


def _few_skipped(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """Those who were asked an item are the respondents but for those who skipped it."""
    items = tables.get("item_response")
    return frame["item"].isin(items.loc[tables.is_few(items["n_skipped"]), "item"]).to_numpy()


def _low(view: View) -> list[str]:
    items = view.get("item_response")
    return list(items.loc[items["below_threshold"], "item"])


def _threshold(view: View) -> str:
    unit = view.arguments.get("response_rates", {}).get("standard", "omb")
    return f"{ITEM_THRESHOLD[view.arguments['item_response'].get('standard') or unit]:.0%}"


def _finding(view: View, most: int) -> str:
    return f"Item response is under {_threshold(view)} for {view.names(_low(view), most)}." if _low(view) else ""


def brief(view: View) -> str:
    return _finding(view, 2)


def summary(view: View) -> Blocks:
    if _low(view):
        yield Paragraph(
            f"It is under {_threshold(view)} for {view.names(_low(view))}.{_item_bias(view)}", "Item response."
        )


def _item_bias(view: View) -> str:
    if not view.has("item_bias"):
        return ""
    tests = view.get("item_bias")
    if len(biased := tests.loc[tests["verdict"] == Verdict.BIAS_REMAINS, "item"].unique()):
        return f" Those who answered {view.names(biased)} differ from all who were asked; the appendix has the tests."
    return " The appendix tests those who answered against all who were asked."


def advice(view: View) -> Iterator[Advice]:
    if _low(view):
        yield (
            f"Flag the estimates of {view.names(_low(view))}, and consider imputation.",
            f"Item response is under {_threshold(view)}, and weights for unit nonresponse do not adjust for that.",
        )


def body(view: View) -> Blocks:
    def cells(row: Any) -> list[Cell]:
        counts = [count(row.n_answered), count(row.n_missing), count(row.n_skipped)]
        rates = [share(row.unweighted), share(row.estimate), points(row.se), share(row.total_rate)]
        return counts + rates

    frame = view.get("item_response")
    rows = view.rows(frame, cells, lambda row: (view.labels.name(row.item), ""))
    headers = ["Answered", "Missing", "Valid skips", "Unweighted", "Weighted", "SE", "Total rate"]
    notes = [
        "The total rate is the weighted item rate times the overall unit rate. Standard errors are in percentage "
        "points."
    ]
    if SUBSTITUTED in view.sets:
        notes.append("Substitutes, and any cases within them, are left out.")
    finding = _finding(view, 20) + _item_bias(view) or f"No item is under {_threshold(view)}."
    yield Paragraph([view.ref("Item response"), f" gives the share of respondents who answered each item. {finding}"])
    yield view.table("Item response rates", "Item response", ("Item", ""), headers, rows, notes)


def appendix(view: View) -> Blocks:
    if not view.has("item_bias"):
        return
    yield Heading("Item nonresponse", 2)
    yield Paragraph("For each item with low response, these tables test whether those who answered are typical.")
    for item, own in view.get("item_bias").groupby("item", sort=False):
        caption = f"{view.labels.name(item)}: those who answered against all who were asked"
        yield full_tests.in_full(view, own, caption, f"Item {item}", ("Asked", "Answered"), False, _MOST_ROWS)


def method(_: View) -> str:
    return "Item response rates leave valid skips out of the denominator."


SECTION = Section(
    "item_response",
    "Item response",
    compute,
    tables={
        "item_response": RestsOn(keys=("item",), public=("below_threshold",)),
        "item_bias": replace(full_tests.RESTS_ON, margins=("n_respondents",), rule=_few_skipped),
    },
    settings=(Settings | None, None),
    brief=brief,
    summary=summary,
    advice=advice,
    body=body,
    appendix=appendix,
    method=method,
)
