"""Respondents against nonrespondents."""

from nrbias.diagnostics.response.respondents import compare_respondents
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View, shown
from nrbias.sections.base import Blocks, Diagnostic, Section
from nrbias.sections.run import Run
from nrbias.settings import Names


class RespondentsOptions(Diagnostic):
    variables: Names | None = None


def compute(run: Run) -> None:
    run.compute("respondents", compare_respondents, variables=run.test.auxiliary)


def body(view: View) -> Blocks:
    frame = view.get("respondents")
    has_levels = bool((frame["level"] != "").any())
    columns = [
        Column("Respondents", "estimate_respondents", cells.estimate),
        Column("Nonrespondents", "estimate_nonrespondents", cells.estimate),
        Column("Difference", "difference", cells.difference),
        Column("SE", "se", cells.margin),
        Column("p", "p_value", cells.p_value),
        Column("Rao-Scott p", "rao_scott_p_value", cells.p_value, when=has_levels),
    ]
    notes = ["Base-weighted t tests, not adjusted for multiple tests."]
    if has_levels:
        notes.append("The test of Rao and Scott (1984) is of the whole variable.")
    cases = shown(frame).groupby("variable")[["n_respondents", "n_nonrespondents"]].sum()
    if (cases < view.test["min_cases"]).any(axis=None):
        notes.append(
            f"A test on under {view.test['min_cases']} respondents or nonrespondents, as here, may reject too often."
        )
    if not view.stages and 0 not in (view.counts.get("unknown"), view.counts.get("ineligible")):
        notes.append(
            "Here and in the models of response, every case of unknown eligibility counts as a nonrespondent. If "
            "many are ineligible, a difference in eligibility shows as one in response."
        )
    layout = Layout(
        frame,
        "Respondents against nonrespondents",
        "Respondents",
        view.by_variable(),
        columns,
        [" ".join(notes)],
        priority=[(frame["difference"] / frame["se"]).abs()],
        chosen="with the most significant differences",
    )
    yield from view.present(layout, "compares respondents with nonrespondents on what is known for both.", most=8)


SECTION = Section(
    "respondents",
    "Who responded",
    compute,
    tables={"respondents": RestsOn(sums=("estimate_respondents", "estimate_nonrespondents", "difference"))},
    settings=(RespondentsOptions | None, None),
    body=body,
    by_stage=True,
)
