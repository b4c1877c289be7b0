"""The logistic model of response."""

from typing import Any

from nrbias import text
from nrbias.diagnostics.models.api import response_model
from nrbias.report.document import Cell, Heading, Paragraph, amount, p_value
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View, shown
from nrbias.sections.analyses import coefficients
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run


def compute(run: Run) -> None:
    run.compute("response_model", response_model, formula=run.formulas.of_response)


def body(view: View) -> Blocks:
    terms = shown(view.get("response_model"))
    terms = terms[terms["term"] != "Intercept"].drop_duplicates("term")
    names = [term.replace("`", "") for term in terms.loc[terms["wald_p_value"] < view.test["alpha"], "term"]]
    finding = "No term that is shown predicts response significantly"
    if names:
        finding = f"With the other variables held constant, response depends on {view.names(names, 6)}"
    if terms["wald_p_value"].notna().any():
        yield Paragraph([f"{finding} in a logistic model (", view.ref("Response model"), ")."])


def appendix(view: View) -> Blocks:
    def cells(row: Any) -> list[Cell]:
        odds = (row.odds_ratio, row.odds_ratio_lower, row.odds_ratio_upper)
        return [*(amount(value, max(2, text.decimals(row.se))) for value in odds), p_value(row.p_value)]

    frame = view.get("response_model")
    notes = ["Odds of responding, for one unit of a number or against a reference level, other terms held constant."]
    if (frame["odds_ratio"].isna() & ~frame["hidden"]).any():
        notes.append("A blank row is redundant or cannot be estimated.")
    headers = ["Odds ratio", "95% lower", "95% upper", "p", "Wald p for term"]
    rows = coefficients.coefficient_rows(view, frame, cells)
    if rows.rows:
        yield Heading("Model of response", 2)
        yield Paragraph([view.ref("Response model"), " gives the odds of responding. Under 1, response is lower."])
    yield view.table("Logistic model of response", "Response model", ("Term", "Level"), headers, rows, notes)


def method(view: View) -> str:
    formula, selection = coefficients.formula(view, "response_model"), coefficients.selection(view, "response_model")
    model = f"base-weighted logistic regression on {formula}"
    return f"Response was modelled by {model}, with adjusted Wald tests.{selection}"


SECTION = Section(
    "response_model",
    "Who responded",
    compute,
    tables={"response_model": RestsOn(rule=coefficients.rests_on_few, keys=coefficients.KEYS)},
    settings=(coefficients.Stepwise | None, None),
    body=body,
    appendix=appendix,
    method=method,
    by_stage=True,
)
