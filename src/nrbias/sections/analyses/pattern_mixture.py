"""The proxy pattern-mixture analysis."""

from typing import Any

from nrbias.diagnostics.outcomes.pattern_mixture import WEAK_PROXY, pattern_mixture
from nrbias.report.cells import POINTS, difference, estimate, margin
from nrbias.report.document import Cell, Heading, Paragraph, amount
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View, shown
from nrbias.sections.analyses import bias_range, coefficients
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run
from nrbias.settings import Names


class PatternMixtureOptions(coefficients.Model):
    outcomes: Names | None = None
    phi: list[float] | None = None


def compute(run: Run) -> None:
    names = run.test.outcomes
    formula = run.formulas.of_outcomes if names or run.options.pattern_mixture else None
    run.compute("pattern_mixture", pattern_mixture, bool(names), outcomes=names, formula=formula)


def body(view: View) -> Blocks:
    rows = shown(view.get("pattern_mixture"))
    words = (
        " gives a pattern-mixture model's estimates, from response that depends only on the auxiliary variables to "
        "response that depends only on the outcome."
    )
    if len(weak := rows.loc[rows["correlation"] < WEAK_PROXY, "variable"].unique()):
        words += f" Those variables predict {view.names(weak)} too weakly for the model to say much there."
    yield Paragraph([view.ref("Pattern mixture"), words])


def appendix(view: View) -> Blocks:
    def cells(row: Any) -> list[Cell]:
        return [
            amount(row.correlation, 2),
            estimate(row, row.estimate_respondents, row.se),
            estimate(row, row.estimate, row.se),
            margin(row, row.se, row.se),
            difference(row, row.bias, row.se),
        ]

    yield Heading("Pattern-mixture model", 2)
    yield Paragraph([view.ref("Pattern mixture"), " gives the bias of the base-weighted respondents under each φ."])
    rows = view.rows_by_estimate(view.get("pattern_mixture"), lambda row: f"φ = {row.phi:g}", cells)
    notes = [
        "At φ = 0 response depends only on the auxiliary variables, and at φ = 1 only on the outcome. With a "
        "correlation under 0.3 the proxy is weak and large φ is unstable. A proportion is modelled through a latent "
        f"normal; a blank means that the data rule out that φ. {POINTS}"
    ]
    headers = ["Proxy correlation", "Respondents", "Adjusted", "SE", "Bias"]
    yield view.table(
        "Proxy pattern-mixture analysis", "Pattern mixture", ("Outcome", "Assumption"), headers, rows, notes
    )


def method(view: View) -> str:
    formula = coefficients.formula(view, "pattern_mixture")
    return (
        "The proxy pattern-mixture model (Andridge and Little 2011; for proportions, Andridge and Little 2020) uses a "
        f"proxy built from {formula}."
    )


SECTION = Section(
    "pattern_mixture",
    bias_range.HEADING,
    compute,
    tables={"pattern_mixture": RestsOn(keys=("phi",))},
    settings=(PatternMixtureOptions | None, None),
    body=body,
    appendix=appendix,
    method=method,
)
