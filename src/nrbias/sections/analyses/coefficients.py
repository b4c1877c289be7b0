"""What the sections on regressions share: their settings, their table, and the cases behind a coefficient."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.arrays import Bools, Floats
from nrbias.report import cells
from nrbias.report.suppression.tables import SuppressedTables
from nrbias.report.tables import Column, Layout, RowLabels
from nrbias.report.view import View, shown
from nrbias.sample.codes import MISSING
from nrbias.sections.base import Diagnostic

KEYS = ("term", "column", "covariate", "covariate_level", "reference_level")


_LEVEL = ["n_level_respondents", "n_level_nonrespondents"]


_REFERENCE = ["n_reference_respondents", "n_reference_nonrespondents"]


class Model(Diagnostic):
    formula: str | None = None


class Stepwise(Model):
    stepwise: float | None = None


def rests_on_few(frame: pd.DataFrame, tables: SuppressedTables) -> Bools:
    """A coefficient compares a level with the reference level, so it gives either away to one who knows the other.

    A level that the whole report withholds takes only its own row with it. Any other small cell takes its term, and
    the terms that share a variable with it in an interaction.
    """
    if not {*KEYS, *_LEVEL, *_REFERENCE} <= set(frame):
        return np.ones(len(frame), dtype=bool)
    hidden = np.zeros(len(frame), dtype=bool)
    models = frame.groupby(["variable", "level"], sort=False).indices.values() if "variable" in frame else [frame.index]
    for rows in models:
        tainted: set[str] = set()
        terms = [of_term for term, of_term in frame.iloc[rows].groupby("term", sort=False) if term != "Intercept"]
        factors = [_variables(of_term["covariate"].iloc[0], tables.variables) for of_term in terms]
        for of_term, variables in zip(terms, factors, strict=True):
            hidden[of_term.index] = _judge_term(of_term, variables, tables)
            if len(variables) > 1 and hidden[of_term.index].any():
                tainted.update(variables)
        for of_term, variables in zip(terms, factors, strict=True):
            hidden[of_term.index] |= not tainted.isdisjoint(variables)
    return hidden


def _counts(term: pd.DataFrame, respondents: str, others: str) -> Floats:
    """(columns, 2). A model of the respondents alone has no others."""
    return np.column_stack([term[respondents].to_numpy(dtype=float), np.nan_to_num(term[others].to_numpy(dtype=float))])


def _judge_term(term: pd.DataFrame, variables: Sequence[str], tables: SuppressedTables) -> Bools:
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
    """The factors of a term. A colon within a column's name does not part them."""
    whole = sorted((re.escape(name) for name in known if ":" in name), key=len, reverse=True)
    return re.findall(f"(?:{'|'.join([*whole, '[^:]'])})+", covariate)


def _pairs(variables: Sequence[str], levels: str) -> list[tuple[str, str]]:
    parts = levels.split(":") if len(variables) > 1 else [levels]
    return list(zip(variables, parts if len(parts) == len(variables) else [""] * len(variables), strict=True))


def layout(view: View, name: str, frame: pd.DataFrame, caption: str, columns: Sequence[Column], note: str) -> Layout:
    """A model's rows by term and level, with each term's Wald test beside its first level that is shown."""
    frame = frame[frame["term"] != "Intercept"]
    first = shown(frame).drop_duplicates([key for key in ("variable", "level", "term") if key in frame]).index
    frame = frame.assign(wald_p_value=frame["wald_p_value"].where(frame.index.isin(first)))
    columns = [
        *columns,
        Column("p", "p_value", cells.p_value),
        Column("Wald p for term", "wald_p_value", cells.p_value),
    ]
    notes = [note, formula(view, name)]
    if level := view.arguments[name].get("stepwise"):
        notes.append(f"The terms were chosen stepwise at level {level:g}, which the p-values ignore.")
    labels = RowLabels(("Term", "Level"), partial(_term_and_level, view))
    sheet = "Outcome models" if "variable" in frame else "Response model"
    return Layout(frame, caption, sheet, labels, columns, [" ".join(notes)])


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


def covariates(view: View, name: str) -> list[str]:
    """The variables in a model's terms. Older stored results do not record them."""
    terms = dict.fromkeys(view.get(name).get("covariate", ()))
    return list(dict.fromkeys(variable for term in terms for variable in _variables(term, view.variables)))


def formula(view: View, name: str) -> str:
    """A table's note on its model."""
    given = view.arguments[name].get("formula")
    return f"The model's formula is {text.printable(given)}." if given else ""
