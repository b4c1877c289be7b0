"""The response rates that only some surveys have: by the arms of an experiment, and by amount."""

from typing import Any

import pandas as pd

from nrbias.bias.statistics import names_with
from nrbias.diagnostics.response.attrition import ANSWERED, attrition_by_arm
from nrbias.diagnostics.response.quantity import quantity_response_rates
from nrbias.record.record import Record
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import RowLabels
from nrbias.report.view import View
from nrbias.sections.base import Blocks, ReportSection, keys_of
from nrbias.sections.run import Run


def _arms(frame: pd.DataFrame, _: Record) -> list[pd.DataFrame]:
    return [frame.assign(variable="", by=frame["arm"], domain=frame[side]) for side in ("first", "second")]


class Attrition(ReportSection):
    heading = "Attrition by arm"
    tables = {"attrition": RestsOn("rates", groups=_arms, keys=("basis", "arm", "first", "second"), every_stage=True)}

    def compute(self, run: Run) -> None:
        if run.test.contrasts:
            run.attempt(self.name, lambda: attrition_by_arm(run.result, variance=run.variance))

    def body(self, view: View) -> Blocks:
        def arms_and_basis(row: Any) -> tuple[str, str]:
            first, second = (view.labels.level(row.arm, code) for code in (row.first, row.second))
            where = f" at stage “{row.stage}”" if row.stage else ""
            basis = f"Gave a value ({view.labels.name(row.variable)})" if row.variable else "Responded"
            return f"{view.labels.name(row.arm)} ({first}; {second})", basis + where

        # Who responded depends on the arms alone, so contrasts over the same arms share those rows.
        rates = view.get(self.name)
        rates = rates.assign(variable=rates["variable"].where(rates["basis"] == ANSWERED, ""))
        rates = rates.drop_duplicates(["arm", "first", "second", "stage", "variable"])
        labels = RowLabels(("Arms (first; second)", "Cases"), arms_and_basis)
        table = view.table(rates, "Response rate (RR4) by arm", "Attrition", labels)
        table.add({"First arm": "rate_first", "Second arm": "rate_second", "Both": "rate_both"}, cells.percent)
        table.add({"Difference": lambda row: 100 * row.difference}, cells.decimals(1, sign=True))
        table.add({"SE": "se"}, cells.points)
        table.add_usual("p_value")
        table.note("Base-weighted.")
        chosen = "with the most significant differences, first over all stages"
        table.prefer(chosen, rates["stage"] == "", rates["t"].abs())
        words = "compares each contrast's two arms. Equal rates do not show that they lost the same kind of case."
        return view.present(table, words, most=10)


class QuantityResponse(ReportSection):
    heading = "Quantity response"
    tables = {"quantity_response": RestsOn()}
    settings = keys_of(quantity_response_rates)
    essential = True

    def compute(self, run: Run) -> None:
        """Compute the rates, by default only for a survey that estimates totals or ratios."""
        has_totals = not set(run.test.statistic).isdisjoint(names_with("is_total"))
        has_amounts = not all(map(run.sample.data.is_categorical, run.test.variables + run.test.outcomes))
        is_wanted = (has_totals and has_amounts) or bool(run.test.ratios)
        run.compute(self.name, lambda _, **keys: quantity_response_rates(run.result, **keys), is_wanted, amounts=None)

    def body(self, view: View) -> Blocks:
        rates = view.get(self.name).assign(level="")
        table = view.table(rates, "Quantity response rates", "Quantity response", view.by_estimate("Amount"))
        table.add({"Reported": "reported", "Estimated total": "total"}, cells.decimals(-1))
        table.add_rate("Rate")
        table.add({"Total from": "total_from"}, cells.words)
        table.note("Reported amounts are base-weighted.")
        table.note("A total is the full sample's if it is known, and else the weights'.")
        table.prefer("with the lowest rates", -rates["estimate"])
        words = "gives the share of each estimated total that the respondents reported."
        return view.present(table, words, most=8, among=rates["weight_set"] == view.featured)
