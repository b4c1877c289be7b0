"""How well the auxiliary variables predict the outcomes."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from nrbias import text
from nrbias.arrays import Bools
from nrbias.bias.decision.terms import State
from nrbias.diagnostics.models.api import outcome_model
from nrbias.report.document import Cell, Heading, Paragraph, amount, p_value
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.view import View, shown
from nrbias.sections.analyses import coefficients
from nrbias.sections.base import Advice, Blocks, Section
from nrbias.sections.run import Run
from nrbias.settings import Names

_WEAK = 0.1  # an R² under which weighting can do little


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
    formula = text.printable(coefficients.formula(view, "outcome_model"))
    notes = [f"Base-weighted regressions on {formula}. Coefficients are in the appendix."]
    if (fits["r_squared"].isna() & ~fits["hidden"]).any():
        notes.append("Blank: nobody in some group has that level, so it has no model.")
    rows = view.rows(fits, lambda row: [amount(row.r_squared, 3), amount(row.r_squared_se, 3)])
    caption = "How well the auxiliary variables predict each outcome"
    later = [name for name in _tested(view) if name not in view.test["variables"] and _is_in_models(view, name)]
    which = f"these variables, with {view.names(later)}," if later else "these variables"
    opening = (
        "Weighting reduces an outcome's bias only as far as its variables predict that outcome (Little and Vartivarian "
        "2005). "
    )
    subject = f" gives the share of each outcome's variation that {which} explain."
    others = f" The models leave out {view.names(names)}, which may explain more." if (names := _left_out(view)) else ""
    yield Paragraph([opening, view.ref("Outcome fit"), subject, _finding(view), others])
    yield view.table(caption, "Outcome fit", ("Variable", "Category"), ["R²", "SE"], rows, notes)


def _fits(view: View) -> pd.Series:
    """Each outcome's R², or that of its best predicted level, the largest first."""
    fits = shown(view.get("outcome_model")).groupby("variable", sort=False)["r_squared"].max()
    return fits.dropna().sort_values(ascending=False, kind="stable")


def _tested(view: View) -> list[str]:
    """Overall or at a stage."""
    return list(dict.fromkeys(name for own in (view, *view.stages.values()) for name in own.test.get("variables", ())))


def _is_in_models(view: View, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", coefficients.formula(view, "outcome_model")))


def _left_out(view: View) -> list[str]:
    """The variables that were tested but are not in the models. Their R² is not known."""
    return [name for name in _tested(view) if name not in view.test["outcomes"] and not _is_in_models(view, name)]


def _finding(view: View) -> str:
    fits = _fits(view)
    if fits.empty:
        return ""
    if fits.iloc[0] < _WEAK and _left_out(view):
        return f" They explain under {_WEAK:.0%} of every outcome shown."
    if fits.iloc[0] < _WEAK:
        return f" They explain under {_WEAK:.0%} of every outcome shown, so the tests say little of the outcomes' bias."
    sentence = f" They explain {text.percent(fits.iloc[0], 0)} for {view.labels.name(fits.index[0])}"
    weak = fits.index[fits < _WEAK]
    return f"{sentence}, but under {_WEAK:.0%} for {view.names(weak)}." if len(weak) else f"{sentence}."


def _has_nonresponse(view: View) -> bool:
    return view.standing(view.featured).state != State.FULL_RESPONSE


def brief(view: View) -> str:
    fits = _fits(view)
    if fits.empty or fits.iloc[0] >= _WEAK or not _has_nonresponse(view):
        return ""
    finding = f"explain under {_WEAK:.0%} of any outcome"
    if not set(view.test["outcomes"]) <= set(fits.index):
        finding = f"explain under {_WEAK:.0%} of {view.names(fits.index, 3)}"
    if names := _left_out(view):
        return f"Without {view.names(names, 3)}, the auxiliary variables {finding}."
    return f"The auxiliary variables {finding}, so their tests say little of those."


def advice(view: View) -> Iterator[Advice]:
    fits = _fits(view)
    if len(weak := fits.index[fits < _WEAK]) and _has_nonresponse(view):
        others = _left_out(view)
        yield (
            f"Find auxiliary variables that predict {view.names(weak)}.",
            f"Those {'in the models' if others else 'at hand'} explain under {_WEAK:.0%} of the variation (",
            view.ref("Outcome fit"),
            "), so weighting on them can remove little bias.",
            f" The models leave out {view.names(others)}." if others else "",
        )


def appendix(view: View) -> Blocks:
    def cells(row: Any) -> list[Cell]:
        places = text.decimals(row.se)
        return [amount(row.coefficient, places), amount(row.se, places), p_value(row.p_value)]

    frame = view.get("outcome_model")
    frame = frame[~frame.groupby(["variable", "level"])["hidden"].transform("all")]
    rows = coefficients.coefficient_rows(view, frame, cells)
    if rows.rows:
        caption, headers = (
            "Regressions of the outcomes on the auxiliary variables",
            ["Coefficient", "SE", "p", "Wald p for term"],
        )
        notes = ["Linear regressions for numbers, and log odds for categories."]
        yield Heading("Outcome models", 2)
        yield Paragraph([view.ref("Outcome models"), " shows which of the auxiliary variables predict each outcome."])
        yield view.table(caption, "Outcome models", ("Term", "Level"), headers, rows, notes)


def method(view: View) -> str:
    formula = coefficients.formula(view, "outcome_model")
    return f"Each outcome was regressed on {formula} among respondents.{coefficients.selection(view, 'outcome_model')}"


SECTION = Section(
    "outcome_model",
    "How well they predict the outcomes",
    compute,
    tables={
        "outcome_model": RestsOn("respondents", rule=_rests_on_few, keys=coefficients.KEYS, revise=_without_constant)
    },
    settings=(OutcomeModelOptions | None, None),
    brief=brief,
    body=body,
    advice=advice,
    appendix=appendix,
    method=method,
)
