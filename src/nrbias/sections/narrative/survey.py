"""The survey, its weight sets and its auxiliary variables, as far as the data tell them."""

from dataclasses import replace
from typing import Any

import pandas as pd

from nrbias import text
from nrbias.bias.decision.judgements import Judgement, variables_used
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import counted
from nrbias.report import cells
from nrbias.report.document import Bullets, Cell, Paragraph, Ref, Span
from nrbias.report.tables import Column, Layout, RowLabels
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
    """Every variable that the answer counts, with its verdict under each weight set that the answer speaks of."""
    view = findings.view
    if not view.has("bias_tests"):
        return
    tests, judged = findings.tests, findings.judged
    tests = tests[(tests[["against", "by"]] == "").all(axis=1) & (tests["weight_set"] == UNADJUSTED)]
    known = tests.sort_values("hidden", kind="stable").drop_duplicates("variable")
    is_partly_known = bool((known.filter(like="known_") < 1).any(axis=None))
    before, is_adjusted = findings.before, findings.changes_estimates
    frame = pd.DataFrame({"variable": list(judged), "before": list(before.values()), "after": list(judged.values())})
    used = {view.labels.weight_set(name): variables_used(view.conclusion[name]) for name in view.adjusted}

    def users(row: Any) -> str:
        return "; ".join(title for title, names in used.items() if row.variable in names) or "None"

    columns = [
        Column("Weight sets that use it", users, cells.words, when=bool(used)),
        *(
            Column(f"Known for {side}", f"known_{side}", cells.percent, rows=known, when=is_partly_known)
            for side in ("respondents", "nonrespondents")
        ),
        Column("Verdict before weighting", "before", _before_weighting, when=is_adjusted),
        Column("Verdict after" if is_adjusted else "Verdict", "after", judgement_cell),
    ]
    labels = RowLabels.plain("Variable", lambda row: view.labels.name(row.variable))
    notes = ["A variable's verdict is the worst of all its tests."]
    layout = Layout(frame, "The auxiliary variables", "Auxiliary variables", labels, columns, notes, keys=["variable"])
    table = view.tabulate(replace(layout, most=_MOST_VARIABLES, priority=[-frame["after"]], chosen="that fare worst"))
    words = " lists the variables that are known for nonrespondents too, and on which the respondents are tested."
    if used:
        words += " Weights nearly always match the variables that they use, so the real test is on the others."
    yield from (Paragraph([Ref(table), words]), table)


def _before_weighting(row: Any, value: int, se: float) -> Cell:
    return Cell("Bias", strong=True) if value == Judgement.BIAS else judgement_cell(row, value, se)
