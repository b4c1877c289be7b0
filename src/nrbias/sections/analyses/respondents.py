"""Respondents against nonrespondents."""

from typing import Any

from nrbias.diagnostics.response.respondents import compare_respondents
from nrbias.report.cells import POINTS, difference, estimate, margin
from nrbias.report.document import BLANK, Cell, Heading, Paragraph, Table, p_value
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View, shown
from nrbias.sections.base import Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names

_IN_BODY = 30  # rows


class Settings(Diagnostic):
    variables: Names | None = None


def compute(run: Run) -> None:
    run.compute("respondents", compare_respondents, variables=run.test.variables)


def body(view: View) -> Blocks:
    yield _opening(view)
    if len(view.get("respondents")) <= _IN_BODY:
        yield _table(view)


def appendix(view: View) -> Blocks:
    if len(view.get("respondents")) > _IN_BODY:
        yield from (Heading("Respondents against nonrespondents", 2), _opening(view), _table(view))


def _opening(view: View) -> Paragraph:
    """A category is judged by its Rao-Scott test, and a number by its t test."""
    frame = shown(view.get("respondents")).drop_duplicates("variable")
    p_values = frame["rao_scott_p_value"].fillna(frame["p_value"])
    differing = frame.loc[p_values < view.test["alpha"], "variable"]
    finding = " No difference that is shown is significant." if p_values.notna().any() else ""
    if len(differing):
        finding = f" They differ significantly in {view.names(differing, 6)}."
    cases = view.get("respondents").groupby("variable")[["n_respondents", "n_nonrespondents"]].sum().min(axis=1)
    if thin := [name for name in differing if cases[name] < view.test["min_cases"]]:
        which = "That" if len(thin) == len(differing) else f"For {view.names(thin)}, that"
        finding += (
            f" {which} rests on under {view.test['min_cases']} respondents or nonrespondents, so the test may reject "
            "too often."
        )
    if len(differing) and not view.stages and 0 not in (view.counts.get("unknown"), view.counts.get("ineligible")):
        finding += (
            " Here and in the models of response, every case of unknown eligibility counts as a nonrespondent. If "
            "many are ineligible, a difference in eligibility shows as one in response."
        )
    return Paragraph([view.ref("Respondents"), f" compares respondents with nonrespondents.{finding}"])


def _table(view: View) -> Table:
    frame = view.get("respondents")
    first = set(shown(frame).drop_duplicates("variable").index)

    def cells(row: Any) -> list[Cell]:
        return [
            estimate(row, row.estimate_respondents, row.se),
            estimate(row, row.estimate_nonrespondents, row.se),
            difference(row, row.difference, row.se),
            margin(row, row.se, row.se),
            p_value(row.p_value),
            p_value(row.rao_scott_p_value) if row.Index in first else BLANK,
        ][: len(headers)]

    headers, notes = ["Respondents", "Nonrespondents", "Difference", "SE", "p"], ["Base-weighted."]
    if (frame["level"] != "").any():
        headers.append("Rao-Scott p")
        notes = [f"Base-weighted. {POINTS} The Rao-Scott test is of the whole variable's independence from response."]
    caption, stub = "Respondents against nonrespondents", ("Variable", "Category")
    return view.table(caption, "Respondents", stub, headers, view.rows(frame, cells), notes)


def method(_: View) -> str:
    return (
        "Respondents and nonrespondents were compared by t tests and by Pearson's test with the second-order "
        "correction of Rao and Scott (1984)."
    )


SECTION = Section(
    "respondents",
    "Who responded",
    compute,
    tables={"respondents": RestsOn(sums=("estimate_respondents", "estimate_nonrespondents", "difference"))},
    settings=(Settings | None, None),
    body=body,
    appendix=appendix,
    method=method,
    by_stage=True,
)
