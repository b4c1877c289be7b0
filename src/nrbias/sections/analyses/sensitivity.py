"""The outcomes' bias under stated assumptions about the nonrespondents."""

from typing import Any

import pandas as pd

from nrbias.diagnostics.outcomes.bias_range import bias_range
from nrbias.diagnostics.outcomes.pattern_mixture import WEAK_PROXY, pattern_mixture
from nrbias.report import cells
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.view import View
from nrbias.sample.columns import as_list
from nrbias.sample.sample import Sample
from nrbias.sections.analyses.regressions import formula_note
from nrbias.sections.base import Blocks, ReportSection, keys_of
from nrbias.sections.run import Run

_ASSUMED = {
    "multiple": "{:g} × the respondents' mean",
    "percentile": "respondents' percentile {:g}",
    "proportion": "{:.0%} of them",
}


class BiasRange(ReportSection):
    heading = "Sensitivity to the nonrespondents"
    tables = {"bias_range": RestsOn(keys=("assumption", "value"))}
    settings = keys_of(bias_range)

    def compute(self, run: Run) -> None:
        """Compute the range around the featured set's estimates. With `weight_set = ""`, use classes on `by`."""

        def from_set(sample: Sample, weight_set: str, **arguments: Any) -> pd.DataFrame:
            return bias_range(run.result if weight_set else sample, weight_set=weight_set or None, **arguments)

        run.compute(self.name, from_set, bool(run.test.outcomes), outcomes=run.test.outcomes, weight_set=run.featured)

    def appendix(self, view: View) -> Blocks:
        headers = "Outcome", "Nonrespondents at"
        labels = view.by_estimate(*headers, lambda row: _ASSUMED[row.assumption].format(row.value))
        table = view.table(view.get(self.name), "Range of possible bias", "Range of bias", labels)
        table.precision = lambda row: row.assumed_se
        table.add({"Estimate": "estimate", "Value under the assumption": "assumed"}, cells.estimate)
        table.add_usual("bias")
        table.add({"SE": "se"}, lambda row, se, _: cells.margin(row, se, se))
        start, by = map(view.arguments[self.name].get, ("weight_set", "by"))
        source = view.under(start) if start else "of weighting classes on the cells"
        within = f"every cell of {view.names(as_list(by), 20)}" if by else "the whole sample"
        table.note(
            f"The estimate is that {source}, which takes nonrespondents to be like the respondents who stand for them. "
            f"Each row assumes otherwise, within {within}."
        )
        words = "gives each outcome's bias under each assumption about the nonrespondents."
        return view.present(table, f"{words} The data cannot say which holds.")


class PatternMixture(ReportSection):
    heading = BiasRange.heading
    tables = {"pattern_mixture": RestsOn(keys=("phi",))}
    settings = keys_of(pattern_mixture)

    def compute(self, run: Run) -> None:
        outcomes = run.test.outcomes
        formula = run.outcome_formula if outcomes or run.options.pattern_mixture else None
        run.compute(self.name, pattern_mixture, bool(outcomes), outcomes=outcomes, formula=formula)

    def appendix(self, view: View) -> Blocks:
        labels = view.by_estimate("Outcome", "Assumption", lambda row: f"φ = {row.phi:g}")
        table = view.table(view.get(self.name), "Proxy pattern-mixture analysis", "Pattern mixture", labels)
        table.add({"Proxy correlation": "correlation"}, cells.decimals(2))
        table.add({"Respondents": "estimate_respondents", "Adjusted": "estimate"}, cells.estimate)
        table.add_usual("se", "bias")
        table.note(f"With a correlation under {WEAK_PROXY:g} the proxy is weak and large φ is unstable.")
        table.note("A proportion is modelled through a latent normal; a blank means that the data rule out that φ.")
        table.note(formula_note(view, self.name))
        words = (
            "gives the bias of the base-weighted respondents under a pattern-mixture model. At φ = 0 response depends "
            "only on the auxiliary variables, and at φ = 1 only on the outcome."
        )
        return view.present(table, words)

    def method(self, view: View) -> str:
        return (
            "The pattern-mixture model follows Andridge and Little (2011), and Andridge and Little (2020) for shares."
        )
