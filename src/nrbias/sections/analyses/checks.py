"""The quality rules."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from nrbias import settings
from nrbias.arrays import Bools
from nrbias.bias.decision.against_benchmarks import as_bias_tests
from nrbias.diagnostics.checks import COLUMNS, check
from nrbias.diagnostics.notes import noted
from nrbias.diagnostics.response.rates import headline
from nrbias.errors import NrbiasError, NrbiasWarning, counted
from nrbias.report.document import SUPPRESSED, Cell, Heading, Paragraph, Row, amount, share
from nrbias.report.prose import series
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import View, shown
from nrbias.sections.base import Advice, Blocks, Section
from nrbias.sections.run import Run

_COUNTING = ("no_bias_remains", "all_negligible")  # their figure is a number of tests
_TITLES = {
    "min_response_rate": "Lowest response rate",
    "max_relative_bias": "Largest relative bias",
    "max_design_effect": "Largest design effect",
    "no_bias_remains": "No bias remains",
    "all_negligible": "All bias is negligible",
}
_SHARES = ("min_response_rate", "max_relative_bias")


class Rules(settings.Section):
    min_response_rate: float | None = None
    size_weighted: bool | None = None
    max_relative_bias: float | None = None
    max_design_effect: float | None = None
    no_bias_remains: bool | None = None
    all_negligible: bool | None = None
    weight_sets: settings.Names | None = None


def _list_rules(given: Any) -> Any:
    """[checks] holds rules for all sets, and [checks.NAME] the rules for one."""
    if not isinstance(given, dict):
        return given
    named = [rules | {"weight_sets": [name]} for name, rules in given.items() if isinstance(rules, dict)]
    general = {key: value for key, value in given.items() if not isinstance(value, dict)}
    return [general, *named] if general or not named else named


def compute(run: Run) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "max_relative_bias", NrbiasWarning)  # it is among the run's notes
        tables = [
            check(run.result, response_rate=_rate(run, rules), **rules.arguments()) for rules in run.options.checks
        ]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)
    run.keep("checks", noted(table, (note for part in tables for note in part.attrs["notes"])))


def _rate(run: Run, rules: Rules) -> float | None:
    if rules.min_response_rate is None:
        return None
    if run.sample.respondents_only:
        raise NrbiasError("[checks] Respondents alone have no response rate. Take out min_response_rate.")
    return headline(run.tables["response_rates"], "size-weighted" if rules.size_weighted else "weighted")["overall"]


def _figure_of_small_cell(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """A rule's figure is printed only where it is known to rest on enough cases."""
    printable = []
    for row in frame.itertuples():
        of_stage = tables.stages.get(getattr(row, "stage", ""), tables)
        if row.rule == "max_relative_bias":
            has_full_sample = of_stage.has("bias_tests")
            tests = shown(of_stage.get("bias_tests") if has_full_sample else as_bias_tests(of_stage.get("benchmarks")))
            sizes = tests.loc[tests["weight_set"] == row.weight_set, "relative_bias"].abs()
            printable.append(row.value in (0, np.inf) or bool((sizes == row.value).any()))
        elif row.rule in ("min_response_rate", "max_design_effect"):
            printable.append(not of_stage.hides_total(row.weight_set))
        else:
            printable.append(row.rule in _COUNTING)
    return ~np.array(printable, dtype=bool)


def _failed(view: View) -> list[str]:
    checks = view.get("checks")
    return [f"“{_TITLES.get(rule, rule)}”" for rule in checks.loc[~checks["passed"], "rule"].unique()]


def brief(view: View) -> str:
    passed = view.get("checks")["passed"]
    return f"{(~passed).sum()} of {counted(len(passed), 'quality rule')} failed." if _failed(view) else ""


def summary(view: View) -> Blocks:
    passed = view.get("checks")["passed"]
    outcome = f" These failed: {series(_failed(view))}." if _failed(view) else ""
    yield Paragraph(
        [f"{passed.sum()} of {len(passed)} passed (", view.ref("Quality rules"), f").{outcome}"], "Quality rules."
    )


def advice(view: View) -> Iterator[Advice]:
    if _failed(view):
        yield "Resolve the failed quality rules before release.", "They are in ", view.ref("Quality rules"), "."


def appendix(view: View) -> Blocks:
    rows = []
    for row in view.get("checks").itertuples():
        printed = share if row.rule in _SHARES else partial(amount, places=0 if row.rule in _COUNTING else 3)
        figure = SUPPRESSED if row.hidden else printed(row.value)
        cells = [figure, printed(row.limit), Cell("pass" if row.passed else "fail", strong=not row.passed)]
        rule = f"{_TITLES.get(row.rule, row.rule)} ({row.rule})"
        rule += f" at stage “{row.stage}”" if getattr(row, "stage", "") else ""
        rows.append(Row(rule, row.weight_set and view.labels.weight_set(row.weight_set), cells))
    yield Heading("Quality rules", 2)
    yield Paragraph([view.ref("Quality rules"), " holds the results against the limits that the analyst set."])
    yield view.table("Quality rules", "Quality rules", ("Rule", "Weight set"), ["Figure", "Limit", "Result"], rows)


SECTION = Section(
    "checks",
    "Quality rules",
    compute,
    tables={
        "checks": RestsOn(
            "respondents", rule=_figure_of_small_cell, keys=("rule",), public=("limit", "passed"), every_stage=True
        )
    },
    settings=(Annotated[list[Rules], BeforeValidator(_list_rules)], []),
    brief=brief,
    summary=summary,
    appendix=appendix,
    advice=advice,
    essential=True,
)
