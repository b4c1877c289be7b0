"""The models of response and of the outcomes, and the cases behind a coefficient."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.arrays import Bools, Floats
from nrbias.diagnostics.models.api import outcome_model, response_model
from nrbias.errors import listing
from nrbias.report import cells
from nrbias.report.document import Paragraph, Table, amount
from nrbias.report.suppression.rests_on import RestsOn
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Layout, RowLabels
from nrbias.report.view import View, shown
from nrbias.sample.codes import MISSING
from nrbias.sections.base import Blocks, ReportSection, keys_of
from nrbias.sections.run import Run

_KEYS = ("term", "column", "covariate", "covariate_level", "reference_level")
_LEVEL = ["n_level_respondents", "n_level_nonrespondents"]
_REFERENCE = ["n_reference_respondents", "n_reference_nonrespondents"]


def _rests_on_few(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """Mark the coefficients to withhold. Each compares a level with its reference, so either reveals the other.

    A level that the whole report withholds loses only its own row. Any other small cell hides its whole term and, if
    that is an interaction, every term that shares a variable with it.
    """
    if not {*_KEYS, *_LEVEL, *_REFERENCE} <= set(frame):
        return np.ones(len(frame), dtype=bool)
    hidden = np.zeros(len(frame), dtype=bool)
    models = frame.groupby(["variable", "level"], sort=False).indices.values() if "variable" in frame else [frame.index]
    for rows in models:
        tainted: set[str] = set()
        terms = [of_term for term, of_term in frame.iloc[rows].groupby("term", sort=False) if term != "Intercept"]
        factors = [_variables(of_term["covariate"].iloc[0], tables.variables) for of_term in terms]
        for of_term, variables in zip(terms, factors, strict=True):
            hidden[of_term.index] = _hidden_in_term(of_term, variables, tables)
            if len(variables) > 1 and hidden[of_term.index].any():
                tainted.update(variables)
        for of_term, variables in zip(terms, factors, strict=True):
            hidden[of_term.index] |= not tainted.isdisjoint(variables)
    return hidden


def _counts(term: pd.DataFrame, respondents: str, others: str) -> Floats:
    """Return the respondents and nonrespondents behind each of a term's coefficients, as two columns."""
    return np.column_stack([term[respondents].to_numpy(dtype=float), np.nan_to_num(term[others].to_numpy(dtype=float))])


def _hidden_in_term(term: pd.DataFrame, variables: Sequence[str], tables: SuppressedTables) -> Bools:
    listed = np.array([_is_withheld(tables, variables, level) for level in term["covariate_level"]])
    in_level, reference = (_counts(term, *names) for names in (_LEVEL, _REFERENCE))
    small = tables.is_small(*in_level.T) | tables.is_small(*reference.T)
    references = [level for level in term["reference_level"].unique() if level]
    if not references:
        return listed | small
    secret = listed & (term["covariate_level"] != MISSING).to_numpy()
    exposed = (
        any(_is_withheld(tables, variables, level) for level in references)
        or small[~listed].any()
        or (secret.any() and tables.is_small(*in_level[listed].sum(axis=0)))
    )
    return listed | bool(exposed)


def _is_withheld(tables: SuppressedTables, variables: Sequence[str], levels: str) -> bool:
    return any(tables.hides_level(variable, level) for variable, level in _pairs(variables, levels))


def _variables(covariate: str, known: Iterable[str]) -> list[str]:
    """Split a term into its variables at the colons, but not at a colon within a column's name."""
    whole = sorted((re.escape(name) for name in known if ":" in name), key=len, reverse=True)
    return re.findall(f"(?:{'|'.join([*whole, '[^:]'])})+", covariate)


def _pairs(variables: Sequence[str], levels: str) -> list[tuple[str, str]]:
    parts = levels.split(":") if len(variables) > 1 else [levels]
    return list(zip(variables, parts if len(parts) == len(variables) else [""] * len(variables), strict=True))


class ResponseModel(ReportSection):
    heading = "Who responded"
    tables = {"response_model": RestsOn(rule=_rests_on_few, keys=_KEYS)}
    settings = keys_of(response_model)
    by_stage = True

    def compute(self, run: Run) -> None:
        run.compute(self.name, response_model, formula=run.response_formula)

    def body(self, view: View) -> Blocks:
        if (view.get(self.name)["term"] != "Intercept").any():
            words = " gives a logistic model of response, which holds the other variables constant."
            yield Paragraph([view.ref("Response model"), words])

    def appendix(self, view: View) -> Blocks:
        frame = view.get(self.name)
        table = _by_term(view, frame, "Logistic model of response", "Response model")
        odds = {"Odds ratio": "odds_ratio", "95% lower": "odds_ratio_lower", "95% upper": "odds_ratio_upper"}
        table.add(odds, lambda _, value, se: amount(value, max(2, text.decimals(se))))
        table.note(
            "Odds of responding, for one unit of a number or against a reference level, by base-weighted logistic "
            "regression with adjusted Wald tests. Under 1, response is lower."
        )
        if shown(frame)["odds_ratio"].isna().any():
            table.note("A blank row is redundant or cannot be estimated.")
        yield _with_tests(view, table, self.name)


def _terms_on_few(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """As `_rests_on_few`, but keep the intercept's row, which has the model's fit. Its coefficient is blanked."""
    return _rests_on_few(frame, tables) & (frame["term"] != "Intercept").to_numpy()


def _without_constant(frame: pd.DataFrame, _: SuppressedTables) -> pd.DataFrame:
    columns = ("coefficient", "se", "ci_lower", "ci_upper", "t", "p_value", "wald_f", "wald_p_value")
    return frame.assign(**{name: frame[name].mask(frame["term"] == "Intercept") for name in columns})


class OutcomeModel(ReportSection):
    heading = "How well they predict the outcomes"
    tables = {"outcome_model": RestsOn("respondents", rule=_terms_on_few, keys=_KEYS, revise=_without_constant)}
    settings = keys_of(outcome_model)

    def compute(self, run: Run) -> None:
        # Respondents alone have no tested variables to make a default model from.
        outcomes, has_default = run.test.outcomes, not run.sample.respondents_only
        formula = run.outcome_formula if has_default and (outcomes or run.options.outcome_model) else None
        run.compute(self.name, outcome_model, bool(outcomes) and has_default, outcomes=outcomes, formula=formula)

    def body(self, view: View) -> Blocks:
        frame = view.get(self.name)
        fits = frame.drop_duplicates(["variable", "level"])
        unfitted = shown(fits).query("r_squared.isna()").index
        table = view.table(fits.drop(unfitted), "How well the auxiliary variables predict each outcome", "Outcome fit")
        table.add({"R²": "r_squared", "SE": "r_squared_se"}, cells.decimals(3))
        table.note("Base-weighted regressions among the respondents.")
        terms = dict.fromkeys(frame.get("covariate", ()))  # which older stored results do not record
        if used := dict.fromkeys(name for term in terms for name in _variables(term, view.variables)):
            table.note(f"Predictors: {listing(map(view.labels.name, used), 20, '; ')}.")
            stages = [view, *view.stages.values()]
            tested = dict.fromkeys(name for stage in stages for name in stage.test.get("variables", ()))
            if left_out := [view.labels.name(name) for name in tested if name not in (*used, *view.test["outcomes"])]:
                table.note(f"Tested but left out, and so may explain more: {listing(left_out, 10, '; ')}.")
        if len(unfitted):
            table.note("A category is left out if it has no model, because nobody in some group has it.")
        table.prefer("that are best predicted", fits["r_squared"])
        words = (
            "gives the share of each outcome's variation that the auxiliary variables explain. Weighting reduces an "
            "outcome's bias only as far as its variables predict that outcome (Little and Vartivarian 2005)."
        )
        return view.present(table, words, most=10)

    def appendix(self, view: View) -> Blocks:
        frame = view.get(self.name)
        frame = frame[~frame.groupby(["variable", "level"])["hidden"].transform("all")]
        table = _by_term(view, frame, "Regressions of the outcomes on the auxiliary variables", "Outcome models")
        table.add({"Coefficient": "coefficient", "SE": "se"}, lambda _, value, se: amount(value, text.decimals(se)))
        table.note("Linear regressions for numbers, and log odds for categories.")
        yield _with_tests(view, table, self.name)


def _by_term(view: View, frame: pd.DataFrame, caption: str, sheet: str) -> Layout:
    """Lay out a model by term and level, with each term's Wald test beside its first level that is shown."""
    frame = frame[frame["term"] != "Intercept"]
    first = shown(frame).drop_duplicates([key for key in ("variable", "level", "term") if key in frame]).index
    frame = frame.assign(wald_p_value=frame["wald_p_value"].where(frame.index.isin(first)))
    return view.table(frame, caption, sheet, RowLabels(("Term", "Level"), partial(_term_and_level, view)))


def _with_tests(view: View, table: Layout, name: str) -> Table:
    table.add({"p": "p_value", "Wald p for term": "wald_p_value"}, cells.p_value)
    table.note(formula_note(view, name))
    if level := view.arguments[name].get("stepwise"):
        table.note(f"The terms were chosen stepwise at level {level:g}, which the p-values ignore.")
    return view.tabulate(table)


def _term_and_level(view: View, row: Any) -> tuple[str, str]:
    prefix = f"{view.labels.title(row)} on " if hasattr(row, "variable") else ""
    if not getattr(row, "covariate", ""):
        return prefix + view.labels.name(row.term), "" if row.column == row.term else row.column
    variables = _variables(row.covariate, view.variables)
    is_plain = row.term.replace("`", "") in (row.covariate, f"C({row.covariate})")
    term = " × ".join(map(view.labels.name, variables)) if is_plain else row.term
    levels = [view.labels.level(*pair) for pair in _pairs(variables, row.covariate_level) if pair[1]]
    if len(variables) == 1 and row.reference_level:
        term += f" (against {view.labels.level(row.covariate, row.reference_level)})"
    return prefix + term, " × ".join(levels) or (row.column if row.covariate_level.strip(":") else "")


def formula_note(view: View, name: str) -> str:
    """Return a table note that gives the model's formula, or '' if it has none."""
    formula = view.arguments[name].get("formula")
    return f"The model's formula is {text.printable(formula)}." if formula else ""
