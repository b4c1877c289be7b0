"""How well the auxiliary variables predict the outcomes."""

from typing import Any

import pandas as pd

from nrbias import text
from nrbias.arrays import Bools
from nrbias.diagnostics.models.api import outcome_model
from nrbias.errors import listing
from nrbias.report import cells
from nrbias.report.document import Cell, amount
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Column, Layout
from nrbias.report.view import View, shown
from nrbias.sections.analyses import coefficients
from nrbias.sections.base import Blocks, Section
from nrbias.sections.run import Run
from nrbias.settings import Names


class OutcomeModelOptions(coefficients.Stepwise):
    outcomes: Names | None = None


def compute(run: Run) -> None:
    # Respondents alone have no tested variables to make a default model from.
    names, has_default = run.test.outcomes, not run.sample.respondents_only
    formula = run.formulas.of_outcomes if has_default and (names or run.options.outcome_model) else None
    run.compute("outcome_model", outcome_model, bool(names) and has_default, outcomes=names, formula=formula)


def _rests_on_few(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """The constant's row carries the fit of the whole model. Its own coefficient, a reference cell's mean, goes."""
    return coefficients.rests_on_few(frame, tables) & (frame["term"] != "Intercept").to_numpy()


def _without_constant(frame: pd.DataFrame, _: SuppressedTables) -> pd.DataFrame:
    columns = ("coefficient", "se", "ci_lower", "ci_upper", "t", "p_value", "wald_f", "wald_p_value")
    return frame.assign(**{name: frame[name].mask(frame["term"] == "Intercept") for name in columns})


def body(view: View) -> Blocks:
    fits = view.get("outcome_model").drop_duplicates(["variable", "level"])
    used = coefficients.covariates(view, "outcome_model")
    tested = dict.fromkeys(name for each in (view, *view.stages.values()) for name in each.test.get("variables", ()))
    note = "Base-weighted regressions among the respondents."
    if used:
        note += f" Predictors: {listing(map(view.labels.name, used), 20, '; ')}."
    if used and (left_out := [name for name in tested if name not in used and name not in view.test["outcomes"]]):
        note += f" Tested but left out, and so may explain more: {listing(map(view.labels.name, left_out), 10, '; ')}."
    if len(unfitted := shown(fits).query("r_squared.isna()")):
        fits = fits.drop(unfitted.index)
        note += " A category is left out if it has no model, because nobody in some group has it."
    columns = [Column("R²", "r_squared", cells.decimals(3)), Column("SE", "r_squared_se", cells.decimals(3))]
    caption = "How well the auxiliary variables predict each outcome"
    layout = Layout(
        fits,
        caption,
        "Outcome fit",
        view.by_variable(),
        columns,
        [note],
        priority=[fits["r_squared"]],
        chosen="that are best predicted",
    )
    words = (
        "gives the share of each outcome's variation that the auxiliary variables explain. Weighting reduces an "
        "outcome's bias only as far as its variables predict that outcome (Little and Vartivarian 2005)."
    )
    yield from view.present(layout, words, most=10)


def appendix(view: View) -> Blocks:
    def in_own_units(_: Any, value: float, se: float) -> Cell:
        return amount(value, text.decimals(se))

    frame = view.get("outcome_model")
    frame = frame[~frame.groupby(["variable", "level"])["hidden"].transform("all")]
    columns = [Column("Coefficient", "coefficient", in_own_units), Column("SE", "se", in_own_units)]
    caption = "Regressions of the outcomes on the auxiliary variables"
    note = "Linear regressions for numbers, and log odds for categories."
    yield view.tabulate(coefficients.layout(view, "outcome_model", frame, caption, columns, note))


SECTION = Section(
    "outcome_model",
    "How well they predict the outcomes",
    compute,
    tables={
        "outcome_model": RestsOn("respondents", rule=_rests_on_few, keys=coefficients.KEYS, revise=_without_constant)
    },
    settings=(OutcomeModelOptions | None, None),
    body=body,
    appendix=appendix,
)
