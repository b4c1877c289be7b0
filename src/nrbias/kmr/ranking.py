"""Choosing among KMR models by AIC."""

from itertools import combinations
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from nrbias.errors import NrbiasError
from nrbias.kmr.estimator import NotIdentified, Solution
from nrbias.kmr.measures import Incomes
from nrbias.kmr.respondents import CountedRespondents
from nrbias.kmr.result import KMRFit
from nrbias.progress import progress

MOST_MODELS = 2_000


def all_subsets(terms: list[str], max_terms: int | None) -> list[str]:
    """A formula for each subset of the terms. The constant is in all of them unless it is listed, as '1'."""
    if not terms:
        return []
    if max_terms is not None and max_terms < 1:
        raise NrbiasError(f"max_terms must be at least 1, not {max_terms}.")
    optional = "1" in terms
    sizes = range(int(optional), min(max_terms or len(terms), len(terms)) + 1)
    if (count := sum(comb(len(terms), size) for size in sizes)) > MOST_MODELS:
        raise NrbiasError(f"That is {count:,} models, over the limit of {MOST_MODELS:,}. Lower max_terms.")
    formulas = []
    for size in sizes:
        for subset in combinations(terms, size):
            formula = " + ".join(term for term in subset if term != "1") or "1"
            formulas.append(f"{formula} - 1" if optional and "1" not in subset else formula)
    return formulas


def ranking_table(
    survey: CountedRespondents, formulas: list[str], income: str | None, size: str | None, difficult: bool
) -> pd.DataFrame:
    """Fit each formula, and return a table with a row for each, in order of AIC."""
    if size and not income:
        raise NrbiasError("`size` weights the mean and Gini index of an income. Name that column in `income`.")
    values = survey.numbers(income, "income column") if income else None
    base = survey.base * (survey.weights(size, "household size") if size else 1)
    rows: list[dict[str, Any]] = []
    with progress("KMR models", len(formulas)) as advance:
        for formula in formulas:
            row: dict[str, Any] = {"formula": formula}
            rows.append(row)
            try:
                solution = Solution(survey.model(formula), difficult=difficult)
            except NotIdentified as error:
                row["note"] = str(error)
            else:
                fit = KMRFit(survey, solution)
                row |= {"k": len(fit.params), "aic": fit.aic, "bic": fit.bic, "objective": fit.objective}
                row |= {"attenuation": fit.attenuation, "note": " ".join([*solution.doubts, *solution.notes])}
                if values is not None:
                    corrected = Incomes(values, base * solution.factors)
                    row |= {"mean": corrected.mean().value, "gini": corrected.gini().value}
            advance(1)
    if not any("aic" in row for row in rows):
        raise NrbiasError(f"None of the models can be fitted. {rows[0]['note']}")
    table = pd.DataFrame(rows).sort_values("aic", kind="stable", ignore_index=True)
    table["k"], table["delta_aic"] = table["k"].astype("Int64"), table["aic"] - np.nanmin(table["aic"])
    effects = []
    if values is not None:
        before = Incomes(values, base)
        for name, old in (("mean", before.mean().value), ("gini", before.gini().value)):
            change = table[name] - old
            table[f"{name}_change"] = change.mask(change.abs() < 1e-10 * old, 0.0)  # round-off, for a constant alone
        effects = ["mean", "mean_change", "gini", "gini_change"]
    return table[["formula", "k", "aic", "delta_aic", "bic", "objective", *effects, "attenuation", "note"]]
