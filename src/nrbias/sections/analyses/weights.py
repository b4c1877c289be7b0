"""The sections that help to improve the weights: their distribution, leave-one-out refits and terms to add."""

import numpy as np
import pandas as pd

from nrbias import settings, text
from nrbias.arrays import Bools
from nrbias.bias.decision.scorecard import held_out
from nrbias.bias.leave_out import MEASURES
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED
from nrbias.errors import prefixed
from nrbias.report import cells
from nrbias.report.document import Paragraph, amount
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import lines_of
from nrbias.report.view import View
from nrbias.sections.analyses import full_tests
from nrbias.sections.analyses.scorecard import Scorecard
from nrbias.sections.base import Blocks, ReportSection
from nrbias.sections.run import Run
from nrbias.variance.ordered import weighted_quantiles

_PERCENTILES = [0, 1, 5, 25, 50, 75, 95, 99, 100]
_NAMED_PERCENTILES = {0: "Smallest", 50: "Median", 100: "Largest"}


def _few_beyond(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    return tables.is_few(frame["n_beyond"].to_numpy())


def _rounded(frame: pd.DataFrame, _: SuppressedTables) -> pd.DataFrame:
    """Round the percentiles to two digits, since a class's exact weight would reveal its counts."""
    return frame.assign(weight=[float(f"{weight:.2g}") for weight in frame["weight"]])


class WeightDistribution(ReportSection):
    heading = Scorecard.heading
    tables = {"weight_distribution": RestsOn(rule=_few_beyond, revise=_rounded, keys=("percentile",))}

    def compute(self, run: Run) -> None:
        """Tabulate the weights' percentiles. `n_beyond` counts the respondents in the tail from each one."""
        frames = []
        for name, chain in run.study.chains.items():
            weights = np.compress(chain.sample.respondent, chain.weights)
            values = weighted_quantiles(weights, None, np.array(_PERCENTILES) / 100)
            slack = 1e-12 * np.abs(values)  # weights that were trimmed to one limit differ by round-off
            below = [np.count_nonzero(weights <= value) for value in values + slack]
            above = [np.count_nonzero(weights >= value) for value in values - slack]
            columns = {"percentile": _PERCENTILES, "weight": values, "n_beyond": np.minimum(below, above)}
            frames.append(pd.DataFrame({"weight_set": name, **columns, "mean_weight": weights.mean()}))
        run.keep(self.name, pd.concat(frames, ignore_index=True))

    def body(self, view: View) -> Blocks:
        frame, keys = view.get(self.name), ["weight_set"]
        table = view.table(lines_of(frame, keys), "Distribution of the weights", "Weights", view.by_set(), keys=keys)
        table.add({"Mean": "mean_weight"}, cells.of_value(lambda mean: amount(mean, text.decimals(mean / 10))))
        weight = cells.of_value(lambda value: amount(value, max(0, text.decimals(abs(value)) + (not view.min_cell))))
        for percentile, rows in frame.groupby("percentile"):
            table.add({_NAMED_PERCENTILES.get(percentile, f"{percentile:g}%"): "weight"}, weight, rows=rows)
        table.note("Percentiles of the respondents' final weights.")
        if least := view.min_cell:
            table.note(f"Each is rounded to two digits, and is given only if {least} respondents lie at or beyond it.")
        return view.present(table, "shows how widely each set's weights are spread. A long upper tail costs precision.")


class LeaveOneOut(ReportSection):
    heading = Scorecard.heading
    tables = {"leave_one_out": full_tests.RESTS_ON}
    by_stage = True

    def compute(self, run: Run) -> None:
        """Refit the sets without each variable in turn, if every tested variable is used by some set."""
        if not held_out(run.test.tested, run.result.fitted_on):
            run.attempt(self.name, run.result.leave_one_out)
            run.notes[:] = [note for note in run.notes if note != MEASURES]  # the appendix says it beside the rows

    def appendix(self, view: View) -> Blocks:
        yield Paragraph(
            "Each row below tests a variable after the set was refitted without it. This measures how well the other "
            "variables stand in for one that is not there. It is not the bias of the full set."
        )
        tests = view.of_primary_statistics(self.name)
        tests = tests[tests["by"] == ""].drop_duplicates(["weight_set", "variable", "level"])
        for name, rows in tests.groupby("weight_set", sort=False):
            caption = f"{view.labels.weight_set(name)}: bias in each variable when it is left out"
            yield view.tabulate(full_tests.in_full(view, rows, caption, f"{name} left out", most=60))


class SuggestOptions(settings.Section):
    """The arguments of `suggest`, listed here so that `advice` is imported only when it is needed."""

    enabled: bool = True
    variables: settings.Names | None = None
    weight_set: str | None = None
    stage: str | None = None
    interactions: bool | None = None
    max_terms: int | None = None
    alpha: float | None = None
    seed: int | None = None


class Suggest(ReportSection):
    name = "suggest"
    heading = "Terms to add to the weights"
    tables = {"suggestion": RestsOn(public=("terms",))}
    settings = (SuggestOptions | None, None)

    def compute(self, run: Run) -> None:
        """Search for terms to add to the featured set. The result is printed under Recommendations."""
        section = run.options.suggest
        if section is None or not section.enabled:
            return
        from nrbias.advice.api import suggest

        chains = run.study.chains
        sets = {name: list(chain.steps) for name, chain in chains.items() if name not in (UNADJUSTED, SUBSTITUTED)}
        defaults = {"variables": run.test.auxiliary, "weight_set": run.featured if sets else UNADJUSTED}
        arguments = run.arguments[self.name] = defaults | section.arguments("enabled")
        with prefixed("[suggest] "):
            advice = suggest(run.sample, sets or None, outcomes=run.test.outcomes, **arguments)
        terms = pd.Series([advice.terms] * len(advice.gain), dtype=object)
        run.keep("suggestion", advice.gain.assign(weight_set=advice.weight_set, terms=terms, p_value=advice.p_value))
        run.notes += advice.notes

    def method(self, view: View) -> str:
        return (
            "Terms to add to the weights were chosen on a random half of the primary sampling units, from the "
            "candidate variables and their squares and interactions, and their gain was measured on the other half."
        )
