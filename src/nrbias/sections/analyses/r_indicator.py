"""The R-indicator and its partial indicators."""

from functools import partial

import pandas as pd

from nrbias import text
from nrbias.diagnostics.response.r_indicator import r_indicator
from nrbias.report import cells
from nrbias.report.document import BLANK, Paragraph
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Column, Layout, RowLabels
from nrbias.report.view import View
from nrbias.sections.analyses import coefficients
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run
from nrbias.tables import each

_THREE = cells.decimals(3)


def compute(run: Run) -> None:
    run.compute("r_indicator", r_indicator, formula=run.formulas.of_response)


def body(view: View) -> Blocks:
    frame = view.get("r_indicator")
    overall = each(frame[frame["indicator"] == "R"])[0]
    if not overall.hidden:
        words = (
            f"The R-indicator (Schouten, Cobben and Bethlehem 2009) is {overall.estimate:.3f}, with a standard error "
            f"of {text.number(overall.se, 3) or 'unknown size'}. It would be 1 if response did not depend on "
            "the model's variables. "
        )
        yield Paragraph([words, view.ref("R-indicators"), " gives each variable's part."])


def appendix(view: View) -> Blocks:
    frame = view.get("r_indicator")
    yield view.tabulate(_by_variable(view, frame[frame["level"] == ""]))
    columns = [Column("Indicator", "estimate", _THREE), Column("SE", "se", _THREE)]
    notes = ["Unconditional partial indicators. A negative value marks an under-represented level."]
    caption, labels = "Partial R-indicators by level", view.by_variable(part="Level")
    yield view.tabulate(Layout(frame[frame["level"] != ""], caption, "R-indicators by level", labels, columns, notes))


def _by_variable(view: View, frame: pd.DataFrame) -> Layout:
    def figures(header: str, rows: pd.DataFrame | None = None) -> list[Column]:
        column = partial(Column, rows=rows, unmatched=BLANK)
        return [
            column(header, "estimate", _THREE),
            column("SE", "se", _THREE),
            column("Adjusted", "adjusted", _THREE),
            column("p", "p_value", cells.p_value),
        ]

    if "adjusted" in frame:
        frame = frame.assign(adjusted=frame["adjusted"].mask(frame["indicator"] == "R, bias-adjusted"))
    is_conditional = frame["indicator"] == "conditional"
    columns = [*figures("Indicator"), *figures("Conditional", frame[is_conditional])]
    notes = [
        "A conditional value holds the other variables constant. Sampling error alone makes a partial indicator "
        "positive: the adjusted value takes that part out, and p tests whether the variable matters at all.",
        "The adjusted values are for a simple random sample, and the bias-adjusted R for this design, so the two "
        "can differ. CV is the coefficient of variation of the propensities.",
        coefficients.formula(view, "r_indicator"),
    ]
    labels = RowLabels.plain("Variable", lambda row: view.labels.name(row.variable) or f"Overall {row.indicator}")
    return Layout(
        frame[~is_conditional], "R-indicator and partial R-indicators", "R-indicators", labels, columns, notes
    )


SECTION = Section(
    "r_indicator",
    "Who responded",
    compute,
    tables={"r_indicator": RestsOn(keys=("indicator",))},
    settings=(coefficients.Model | None, None),
    body=body,
    appendix=appendix,
    by_stage=True,
)
