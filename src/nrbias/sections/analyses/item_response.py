"""Item response rates, and the bias test for items under the threshold."""

from dataclasses import replace
from typing import Any

import pandas as pd

from nrbias.arrays import Bools
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.study import SUBSTITUTED
from nrbias.diagnostics.response.items import ITEM_THRESHOLD, item_bias_test, item_response_rates
from nrbias.diagnostics.response.rates import official_rate
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Layout, RowLabels
from nrbias.report.view import View
from nrbias.sample.sample import Sample
from nrbias.sections.analyses import full_tests
from nrbias.sections.base import Blocks, ReportSection, keys_of
from nrbias.sections.run import Run


def _few_skipped(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """Mark the items with few valid skips, which are all the respondents less those who were asked."""
    items = tables.get("item_response")
    return frame["item"].isin(items.loc[tables.is_few(items["n_skipped"]), "item"]).to_numpy()


class ItemResponse(ReportSection):
    heading = "Item response"
    tables = {
        "item_response": RestsOn(keys=("item",), public=("below_threshold",)),
        "item_bias": replace(full_tests.RESTS_ON, margins=("n_respondents",), rule=_few_skipped),
    }
    settings = keys_of(item_bias_test, "verdict_test")

    def compute(self, run: Run) -> None:
        """Compute the item rates, and test the low ones. For respondents alone, this is done only on request."""
        has_full_sample = not run.sample.respondents_only

        def rates_and_tests(sample: Sample, variables: list[str], **arguments: Any) -> pd.DataFrame:
            unit_rate = official_rate(run.tables["response_rates"])["overall"] if has_full_sample else None
            rates = item_response_rates(sample, unit_rate=unit_rate, **arguments)
            if variables and rates["below_threshold"].any():
                arguments |= {"variables": variables, "verdict_test": run.test.verdict_test}
                run.attempt("item_bias", lambda: item_bias_test(sample, **arguments))
            return rates

        items, standard = run.test.outcomes, run.options.response_rates.standard
        is_wanted = has_full_sample and bool(items)
        run.compute(self.name, rates_and_tests, is_wanted, items=items, variables=run.test.auxiliary, standard=standard)

    def body(self, view: View) -> Blocks:
        rates, labels = view.get(self.name), RowLabels.plain("Item", lambda row: view.labels.name(row.item))
        table = view.table(rates, "Item response rates", "Item response", labels)
        table.add({"Answered": "n_answered", "Missing": "n_missing", "Valid skips": "n_skipped"}, cells.count)
        table.add({"Unweighted": "unweighted"}, cells.percent)
        table.add_rate("Weighted")
        table.add({"Total rate": "total_rate"}, cells.percent)
        table.add({f"Below {threshold(view):.0%}": "below_threshold"}, cells.yes_or_no, is_public=True)
        table.note("The rates leave out valid skips.")
        table.note("The total rate is the weighted item rate times the overall unit rate.")
        if SUBSTITUTED in view.sets:
            table.note("Substitutes, and any cases within them, are left out.")
        table.prefer("with the lowest rates", -rates["estimate"])
        yield from view.present(table, "gives the share of respondents who answered each item.", most=10)
        if view.has("item_bias"):
            words = "tests, for each item with low response, whether those who answered are like all who were asked."
            yield from view.present(_verdicts(view, labels), words, most=10)

    def appendix(self, view: View) -> Blocks:
        for item, tests in view.get("item_bias").groupby("item", sort=False) if view.has("item_bias") else ():
            caption = f"{view.labels.name(item)}: those who answered against all who were asked"
            yield view.tabulate(full_tests.in_full(view, tests, caption, f"Item {item}", of_item=True, most=60))


def threshold(view: View) -> float:
    """The item response rate under which the report's standard asks for an analysis of bias."""
    of_units = view.arguments.get("response_rates", {}).get("standard", "omb")
    return ITEM_THRESHOLD[view.arguments["item_response"].get("standard") or of_units]


def _verdicts(view: View, labels: RowLabels) -> Layout:
    tests = view.public("item_bias")
    items = tests["item"].unique()
    counts = full_tests.verdict_counts(tests, "item", items)
    table = view.table(counts, "Number of tests of item nonresponse with each verdict", "Verdicts on items", labels)
    table.add({verdict.capitalize(): verdict for verdict in Verdict if verdict != Verdict.FIXED}, cells.count)
    table.notes = [["The tests are of the auxiliary variables. They start at ", view.ref(f"Item {items[0]}"), "."]]
    table.prefer("in which most tests find bias", counts[Verdict.BIAS_REMAINS])
    return table
