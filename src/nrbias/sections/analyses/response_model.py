"""The logistic model of response."""

from typing import Any

from nrbias import text
from nrbias.diagnostics.models.api import response_model
from nrbias.report.document import Cell, Paragraph, amount
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Column
from nrbias.report.view import View, shown
from nrbias.sections.analyses import coefficients
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run


def compute(run: Run) -> None:
    run.compute("response_model", response_model, formula=run.formulas.of_response)


def body(view: View) -> Blocks:
    if (view.get("response_model")["term"] != "Intercept").any():
        words = " gives a logistic model of response, which holds the other variables constant."
        yield Paragraph([view.ref("Response model"), words])


def appendix(view: View) -> Blocks:
    def odds(_: Any, value: float, se: float) -> Cell:
        return amount(value, max(2, text.decimals(se)))

    frame = view.get("response_model")
    columns = [
        Column("Odds ratio", "odds_ratio", odds),
        Column("95% lower", "odds_ratio_lower", odds),
        Column("95% upper", "odds_ratio_upper", odds),
    ]
    note = (
        "Odds of responding, for one unit of a number or against a reference level, by base-weighted logistic "
        "regression with adjusted Wald tests. Under 1, response is lower."
    )
    if shown(frame)["odds_ratio"].isna().any():
        note += " A blank row is redundant or cannot be estimated."
    yield view.tabulate(coefficients.layout(view, "response_model", frame, "Logistic model of response", columns, note))


SECTION = Section(
    "response_model",
    "Who responded",
    compute,
    tables={"response_model": RestsOn(rule=coefficients.rests_on_few, keys=coefficients.KEYS)},
    settings=(coefficients.Stepwise | None, None),
    body=body,
    appendix=appendix,
    by_stage=True,
)
