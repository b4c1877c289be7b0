"""The proxy pattern-mixture analysis."""

from nrbias.diagnostics.outcomes.pattern_mixture import WEAK_PROXY, pattern_mixture
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View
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


def appendix(view: View) -> Blocks:
    columns = [
        Column("Proxy correlation", "correlation", cells.decimals(2)),
        Column("Respondents", "estimate_respondents", cells.estimate),
        Column("Adjusted", "estimate", cells.estimate),
        Column("SE", "se", cells.margin),
        Column("Bias", "bias", cells.difference),
    ]
    note = (
        f"With a correlation under {WEAK_PROXY:g} the proxy is weak and large φ is unstable. A proportion is modelled "
        f"through a latent normal; a blank means that the data rule out that φ. "
        f"{coefficients.formula(view, 'pattern_mixture')}"
    )
    labels = view.by_estimate("Outcome", "Assumption", lambda row: f"φ = {row.phi:g}")
    layout = Layout(
        view.get("pattern_mixture"), "Proxy pattern-mixture analysis", "Pattern mixture", labels, columns, [note]
    )
    words = (
        "gives the bias of the base-weighted respondents under a pattern-mixture model. At φ = 0 response depends "
        "only on the auxiliary variables, and at φ = 1 only on the outcome."
    )
    yield from view.present(layout, words)


def method(_: View) -> str:
    return "The pattern-mixture model follows Andridge and Little (2011), and Andridge and Little (2020) for shares."


SECTION = Section(
    "pattern_mixture",
    bias_range.HEADING,
    compute,
    tables={"pattern_mixture": RestsOn(keys=("phi",))},
    settings=(PatternMixtureOptions | None, None),
    appendix=appendix,
    method=method,
)
