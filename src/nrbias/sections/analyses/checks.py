"""The quality rules."""

import warnings
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from nrbias.arrays import Bools
from nrbias.bias.decision.against_benchmarks import as_bias_tests
from nrbias.diagnostics.checks import COLUMNS, check
from nrbias.diagnostics.notes import with_notes
from nrbias.diagnostics.response.rates import official_rate
from nrbias.errors import NrbiasError, NrbiasWarning
from nrbias.report import cells
from nrbias.report.document import Cell
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import RowLabels
from nrbias.report.view import View, shown
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run
from nrbias.settings import section_of

_COUNTING = ("no_bias_remains", "all_negligible")  # their figure is a number of tests
_RULES: dict[str, tuple[str, cells.Format]] = {
    "min_response_rate": ("Lowest response rate", cells.percent),
    "min_quantity_response_rate": ("Lowest quantity response rate", cells.percent),
    "max_relative_bias": ("Largest relative bias", cells.percent),
    "max_design_effect": ("Largest design effect", cells.decimals(3)),
    "no_bias_remains": ("No bias remains", cells.count),
    "all_negligible": ("All bias is negligible", cells.count),
}
Rules: Any = section_of(check, without=("result", "response_rate"))


def _list_rules(section: Any) -> Any:
    """Turn [checks], the rules for all weight sets, and each [checks.NAME], those for one, into one list."""
    if not isinstance(section, dict):
        return section
    named = [rules | {"weight_sets": [name]} for name, rules in section.items() if isinstance(rules, dict)]
    general = {key: value for key, value in section.items() if not isinstance(value, dict)}
    return [general, *named] if general or not named else named


def _figure_of_small_cell(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """Mark the rules whose figure is withheld, because it is not known to rest on enough cases."""
    printable = []
    for row in frame.itertuples():
        of_stage = tables.stages.get(row.stage, tables)
        if row.rule == "max_relative_bias":
            has_full_sample = of_stage.has("bias_tests")
            tests = shown(of_stage.get("bias_tests") if has_full_sample else as_bias_tests(of_stage.get("benchmarks")))
            sizes = tests.loc[tests["weight_set"] == row.weight_set, "relative_bias"].abs()
            printable.append(row.value in (0, np.inf) or bool((sizes == row.value).any()))
        elif row.rule == "min_quantity_response_rate":
            rates = tables.get("quantity_response")["estimate"] if tables.has("quantity_response") else []
            printable.append(bool(np.isclose(row.value, rates, rtol=1e-9, atol=0).any()))
        elif row.rule in ("min_response_rate", "max_design_effect"):
            printable.append(not of_stage.hides_total(row.weight_set))
        else:
            printable.append(row.rule in _COUNTING)
    return ~np.array(printable, dtype=bool)


class Checks(ReportSection):
    heading = "Quality rules"
    tables = {
        "checks": RestsOn(
            "respondents", rule=_figure_of_small_cell, keys=("rule",), public=("limit", "passed"), every_stage=True
        )
    }
    settings = (Annotated[list[Rules], BeforeValidator(_list_rules)], [])
    essential = True

    def compute(self, run: Run) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "max_relative_bias", NrbiasWarning)  # it is among the run's notes
            tables = [_check(run, rules) for rules in run.options.checks]
        table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)
        run.keep(self.name, with_notes(table, (note for part in tables for note in part.attrs["notes"])))

    def body(self, view: View) -> Blocks:
        def figure(row: Any, value: float, se: float) -> Cell:
            return _RULES[row.rule][1](row, value, se)

        def rule_and_set(row: Any) -> tuple[str, str]:
            where = f" at stage “{row.stage}”" if row.stage else ""
            return _RULES[row.rule][0] + where, view.set_title(row)

        rules = view.get(self.name)
        table = view.table(rules, "Quality rules", "Quality rules", RowLabels(("Rule", "Weight set"), rule_and_set))
        table.add({"Figure": "value"}, figure)
        table.add({"Limit": "limit"}, figure, is_public=True)
        table.add({"Result": "passed"}, cells.pass_or_fail, is_public=True)
        table.prefer("that failed, and then the first", ~rules["passed"])
        return view.present(table, "holds the results against the limits that the analyst set.", most=12)


def _check(run: Run, rules: Rules) -> pd.DataFrame:
    rate = None
    if rules.min_response_rate is not None:
        if run.sample.respondents_only:
            raise NrbiasError("[checks] Respondents alone have no response rate. Take out min_response_rate.")
        weighting = "size-weighted" if rules.size_weighted else "weighted"
        rate = official_rate(run.tables["response_rates"], weighting)["overall"]
    return check(run.result, response_rate=rate, **rules.arguments())
