"""The R-indicator and its partial indicators."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.diagnostics.response.r_indicator import r_indicator
from nrbias.report.document import BLANK, Cell, Heading, Paragraph, Table, amount, p_value
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import Stub, View
from nrbias.sections.analyses import coefficients
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run


def compute(run: Run) -> None:
    run.compute("r_indicator", r_indicator, formula=run.formulas.of_response)


def body(view: View) -> Blocks:
    frame = view.get("r_indicator")
    overall, adjusted = (frame[frame["indicator"] == name].iloc[0] for name in ("R", "R, bias-adjusted"))
    if not overall["hidden"]:
        opening = (
            f"The R-indicator, which is 1 when response does not depend on the model's variables, is "
            f"{overall['estimate']:.3f} (standard error {text.number(overall['se'], 3) or 'undefined'}), or "
            f"{adjusted['estimate']:.3f} after adjusting for sample size. "
        )
        yield Paragraph([opening, view.ref("R-indicators"), " gives each variable's part."])


def appendix(view: View) -> Blocks:
    frame = view.get("r_indicator")
    yield Heading("R-indicators", 2)
    yield Paragraph(
        [view.ref("R-indicators"), " gives how far response is from representative, and each variable's part."]
    )
    yield _table(view, frame[frame["level"] == ""], "R-indicator and partial R-indicators")
    levels = frame[frame["level"] != ""]
    if len(levels):
        rows = view.rows(levels, lambda row: [amount(row.estimate, 3), amount(row.se, 3)])
        notes = ["Unconditional partial indicators. A negative value marks an under-represented level."]
        caption, stub = "Partial R-indicators by level", ("Variable", "Level")
        yield view.table(caption, "R-indicators by level", stub, ["Indicator", "SE"], rows, notes)


def _table(view: View, frame: pd.DataFrame, caption: str) -> Table:
    frame = frame.reindex(columns=frame.columns.union(["adjusted", "p_value"], sort=False), fill_value=np.nan)
    conditional = {row.variable: row for row in frame[frame["indicator"] == "conditional"].itertuples()}

    def figures(row: Any) -> list[Cell]:
        adjusted = BLANK if row.indicator == "R, bias-adjusted" else amount(row.adjusted, 3)
        return [amount(row.estimate, 3), amount(row.se, 3), adjusted, p_value(row.p_value)]

    def cells(row: Any) -> list[Cell]:
        return figures(row) + (figures(conditional[row.variable]) if row.variable in conditional else [BLANK] * 4)

    def stub(row: Any) -> Stub:
        return view.labels.name(row.variable) if row.variable else f"Overall {row.indicator}", ""

    rows = view.rows(frame[frame["indicator"] != "conditional"], cells, stub)
    headers = ["Indicator", "SE", "Adjusted", "p", "Conditional", "SE", "Adjusted", "p"]
    notes = [
        "A conditional value holds the other variables constant. Sampling error alone makes a partial indicator "
        "positive: the adjusted value takes that part out, and p tests whether the variable matters at all.",
        "The adjusted values are for a simple random sample, and the bias-adjusted R for this design, so the two "
        "can differ. CV is the coefficient of variation of the propensities.",
    ]
    return view.table(caption, "R-indicators", ("Variable", ""), headers, rows, notes)


def method(view: View) -> str:
    formula = coefficients.formula(view, "r_indicator")
    return f"R-indicators (Schouten, Cobben and Bethlehem 2009) use the propensities from {formula}."


SECTION = Section(
    "r_indicator",
    "Who responded",
    compute,
    tables={"r_indicator": RestsOn(keys=("indicator",))},
    settings=(coefficients.Model | None, None),
    body=body,
    appendix=appendix,
    method=method,
    by_stage=True,
)
