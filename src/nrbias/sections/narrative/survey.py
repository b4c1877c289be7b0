"""The survey, its weight sets and its auxiliary variables, as far as the data tell them."""

from typing import Any

import pandas as pd

from nrbias import text
from nrbias.bias.decision.judgements import Judgement, variables_used
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import counted
from nrbias.report import cells
from nrbias.report.document import Bullets, Cell, Paragraph, Span
from nrbias.report.tables import RowLabels
from nrbias.report.view import View
from nrbias.sections.base import Blocks
from nrbias.sections.narrative.findings import Findings
from nrbias.sections.narrative.first_page import judgement_cell

_MOST_VARIABLES = 25


def design(view: View) -> Blocks:
    yield Paragraph(_sample(view))
    yield Paragraph("Each of these weight sets gives the respondents a final weight:")
    yield Bullets([[Span(f"{view.labels.weight_set(name)}:", bold=True), _steps(view, name)] for name in view.sets])


def _steps(view: View, name: str) -> str:
    if name == UNADJUSTED and view.test.get("respondents_only"):
        return " the file's own weight, unchanged."
    if name == SUBSTITUTED:
        return " the same, with the substitutes that responded in place of the cases that they replace."
    if name == UNADJUSTED:
        return f" the design weights, scaled by a single factor{' at each stage' if view.stages else ''}."
    return f" {'; then '.join(view.weight_sets[name])}."


def _sample(view: View) -> str:
    design, first = view.design, next(iter(view.stages.values()), view)  # a later stage may count other units
    size = first.counts.get("sampled")
    sentences = []
    if size:
        sentences.append(f"The sample has {counted(size, 'case')}{' at its first stage' if view.stages else ''}.")
    if design is None:
        sentences.append("Its design is given by the settings of the analysis.")
    elif design.only_replicates:
        sentences.append("The design is given by the file's replicate weights.")
    else:
        strata = counted(design.n_strata, "stratum", "strata") if design.n_strata > 1 else "no strata"
        units = counted(design.n_psu, "primary sampling unit") if design.clustered else "no clusters"
        sentences.append(f"The design has {strata} and {units}.")
    if view.stages:
        sentences.append(f"The stages of response were {text.series(f'“{name}”' for name in view.stages)}.")
    if not view.test.get("respondents_only"):
        sentences.append("“The full sample” means all eligible cases, whether they responded or not.")
    return " ".join(sentences)


def variables(findings: Findings) -> Blocks:
    """Tabulate the auxiliary variables, with their verdicts before weighting and under the featured set."""
    view = findings.view
    if not view.has("bias_tests"):
        return
    tests = findings.tests
    tests = tests[(tests[["against", "by"]] == "").all(axis=1) & (tests["weight_set"] == UNADJUSTED)]
    known = tests.sort_values("hidden", kind="stable").drop_duplicates("variable")
    frame = pd.DataFrame({"before": findings.before, "after": findings.judged}).reset_index(names="variable")
    used = {view.labels.weight_set(name): variables_used(view.conclusion[name]) for name in view.adjusted}

    def users(row: Any) -> str:
        return "; ".join(title for title, names in used.items() if row.variable in names) or "None"

    labels = RowLabels.plain("Variable", lambda row: view.labels.name(row.variable))
    table = view.table(
        frame, "The auxiliary variables", "Auxiliary variables", labels, keys=["variable"], most=_MOST_VARIABLES
    )
    table.prefer("that fare worst", -frame["after"])
    if used:
        table.add({"Weight sets that use it": users}, cells.words)
    if (known.filter(like="known_") < 1).any(axis=None):
        shares = {"Known for respondents": "known_respondents", "Known for nonrespondents": "known_nonrespondents"}
        table.add(shares, cells.percent, rows=known)
    if findings.changes_estimates:
        table.add({"Verdict before weighting": "before"}, _before_weighting)
    table.add({"Verdict after" if findings.changes_estimates else "Verdict": "after"}, judgement_cell)
    table.note("A variable's verdict is the worst of all its tests.")
    words = "lists the variables that are known for nonrespondents too, and on which the respondents are tested."
    if used:
        words += " Weights nearly always match the variables that they use, so the real test is on the others."
    yield from view.present(table, words)


def _before_weighting(row: Any, value: int, se: float) -> Cell:
    return Cell("Bias", strong=True) if value == Judgement.BIAS else judgement_cell(row, value, se)
