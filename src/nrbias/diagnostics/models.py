"""What predicts response, and how well the same variables predict the outcomes."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from nrbias.diagnostics.base import BaseWeighted, outcome_values
from nrbias.diagnostics.regression import Regression
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names, as_list
from nrbias.sample.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.variance.inference import NO_TEST, FTest, wald_test
from nrbias.weighting.logistic import SeparationError

Fitter = Callable[[Sequence[str] | None], Regression]
_OUTCOME_COLUMNS = [
    *("variable", "level", "term", "column", "coefficient", "se", "ci_lower", "ci_upper", "t", "df", "p_value"),
    *(*NO_TEST.columns("wald"), "r_squared", "r_squared_se", "n_respondents", "note"),
]


def response_model(
    sample: Sample, formula: str, *, stepwise: float | None = None, variance: str | None = None
) -> pd.DataFrame:
    """A base-weighted logistic regression of response: odds ratios, and an adjusted Wald test of each term.

    Standard errors are the design-based sandwich, as in R's `svyglm`, and tests use the design's degrees of freedom.
    With `stepwise`, a term enters when its Wald p-value is below that level and leaves when it no longer is; the
    p-values that remain make no allowance for the selection.
    """
    if sample.respondent.sum() == sample.eligible.sum():
        raise NrbiasError("Everybody responded, so there is no response to model.")
    base = BaseWeighted(sample, variance)
    fit = _select(partial(Regression.logistic, base, Formula(formula), sample.respondent, sample.eligible), stepwise)
    table = _coefficients(fit)
    with np.errstate(over="ignore"):
        odds = np.exp(table[["coefficient", "ci_lower", "ci_upper"]].to_numpy())
    return table.assign(odds_ratio=odds[:, 0], odds_ratio_lower=odds[:, 1], odds_ratio_upper=odds[:, 2])


def outcome_model(
    sample: Sample, outcomes: Names, formula: str, *, stepwise: float | None = None, variance: str | None = None
) -> pd.DataFrame:
    """Regress each outcome on the auxiliary variables among respondents, and say how much they explain.

    A number gets a linear regression, and each level of a category a logistic one (only the second, if there are
    two). `r_squared` is 1 − Σw(y − μ)²/Σw(y − ȳ)² for both. Weighting can remove bias from an outcome only as far as
    its variables predict that outcome. A level that nobody in some group has gets one row, with a note and no figures.
    `n_respondents` counts those who answered, or for a level the fewer of those with it and without.
    """
    base, model, frames = BaseWeighted(sample, variance), Formula(formula), []
    for name in as_list(outcomes):
        levels = list(outcome_values(sample, name))
        for level, y, answered in levels[1:] if len(levels) == 2 else levels:
            if np.ptp(y[answered]) == 0:
                raise NrbiasError(f"All respondents have the same {name!r}, so nothing can predict it. Leave it out.")
            if level:
                fitter = partial(Regression.logistic, base, model, y > 0, answered)
            else:
                matrix = model.matrix(sample.data, np.flatnonzero(answered), "respondents")
                fitter = partial(Regression.linear, base, matrix, y, answered, answered)
            try:
                fit = _select(fitter, stepwise)
            except SeparationError:
                table = pd.DataFrame(
                    {"term": ["Intercept"], "column": "Intercept", "note": "not estimable: separation"}
                )
            else:
                value, influence = fit.r_squared()
                se = base.linearized([value], [influence]).se[0]
                table = _coefficients(fit).assign(r_squared=value, r_squared_se=se)
            table["n_respondents"] = int(min(y.sum(), answered.sum() - y.sum()) if level else answered.sum())
            table.insert(0, "level", level)
            table.insert(0, "variable", sample.data.find(name))
            frames.append(table)
    if not frames:
        raise NrbiasError("`outcomes` is empty. Give at least one.")
    return pd.concat(frames, ignore_index=True).reindex(columns=_OUTCOME_COLUMNS)


def _wald(fit: Regression, term: str) -> FTest:
    columns = [at for at in fit.terms[term] if not fit.undefined[at]]
    if not columns:
        return NO_TEST
    estimate = fit.estimate.combine(fit.basis.transform[columns])
    return wald_test(estimate.value, estimate.covariance, fit.base.scheme.df)


def _coefficients(fit: Regression) -> pd.DataFrame:
    estimate = fit.estimate.combine(fit.basis.transform)
    table = pd.DataFrame({"coefficient": estimate.value, **fit.base.test(estimate)})
    table.loc[fit.undefined] = np.nan
    term_of = {at: term for term, columns in fit.terms.items() for at in columns}
    terms = [term_of[at] for at in range(len(fit.names))]
    tests = {term: _wald(fit, term).columns("wald") for term in fit.terms}
    notes = np.where(fit.undefined, "not estimable: separation", "").astype(object)
    notes[fit.basis.redundant] = "redundant"
    names = pd.DataFrame({"term": terms, "column": fit.names})
    return pd.concat([names, table, pd.DataFrame([tests[term] for term in terms])], axis=1).assign(note=notes)


def _select(fitter: Fitter, level: float | None) -> Regression:
    """Forward selection with backward checks. It stops at a model that it has already seen."""
    full = fitter(None)
    if level is None:
        return full
    if not 0 < level < 1 or "Intercept" not in full.terms:
        raise NrbiasError("stepwise is a significance level, such as 0.05, and needs a formula with a constant.")
    chosen, seen = ["Intercept"], set()
    while frozenset(chosen) not in seen:
        seen.add(frozenset(chosen))
        outside = [term for term in full.terms if term not in chosen]
        entering = pd.Series({term: _wald(fitter([*chosen, term]), term).p_value for term in outside}, dtype=float)
        if entering.min() < level:
            chosen.append(entering.idxmin())
        fit = fitter(chosen)
        staying = pd.Series({term: _wald(fit, term).p_value for term in chosen[1:]}, dtype=float)
        if staying.max() >= level:
            chosen.remove(staying.idxmax())
    return fitter(chosen)
