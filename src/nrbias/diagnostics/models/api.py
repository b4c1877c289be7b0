"""What predicts response, and how well the same variables predict the outcomes."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats
from nrbias.diagnostics.base import BaseWeighted, outcome_values, require_nonrespondents
from nrbias.diagnostics.models.cells import COUNTS, CountedFormula
from nrbias.diagnostics.models.regression import Covariates, Regression, response_fit
from nrbias.diagnostics.notes import noted, row_notes
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names, as_list
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import MethodName
from nrbias.variance.inference import NO_TEST, FTest
from nrbias.weighting.solvers.logistic import SeparationError

Fitter = Callable[[Sequence[str] | None], Regression]
_OUTCOME_COLUMNS = [
    *("variable", "level", "term", "column", "coefficient", "se", "ci_lower", "ci_upper", "t", "df", "p_value"),
    *(*NO_TEST.columns("wald"), "r_squared", "r_squared_se", "n_respondents", "note"),
    *("covariate", "covariate_level", "reference_level", *COUNTS),
]
_SEPARATED = "not estimable: separation"


def response_model(
    sample: Sample, formula: str, *, stepwise: float | None = None, variance: MethodName | None = None
) -> pd.DataFrame:
    """A base-weighted logistic regression of response: odds ratios, and an adjusted Wald test of each term.

    Standard errors are the design-based sandwich, as in R's `svyglm`, and tests use the design's degrees of freedom.
    A category's reference is its first level, unless that has fewer than ten respondents or nonrespondents.

    Parameters
    ----------
    sample, formula
        The selected sample, and the model's terms, such as 'region + log(home_value)'.
    stepwise
        A level such as 0.05. A term enters when its Wald p-value is below it, and leaves when it rises above. The
        p-values that remain make no allowance for the selection.
    variance
        By default linearization, or the file's replicates where only they describe the design.

    Returns
    -------
    DataFrame
        A row for each coefficient, which names its levels and counts the cases in them.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), weight="weight", strata="stratum", psu="psu", status="responded")
    >>> nb.response_model(sample, "rooms")["term"].tolist()
    ['Intercept', 'rooms']
    """
    require_nonrespondents(sample, "who responds")
    if sample.respondent.sum() == sample.eligible.sum():
        raise NrbiasError("Everybody responded, so there is no response to model.")
    fit = response_fit(sample, formula, variance, keep=True)
    fit = _select(fit, partial(Regression.logistic, fit.base, fit.formula, fit.base.sample.eligible), stepwise)
    table = _coefficients(fit)
    with np.errstate(over="ignore"):
        odds = np.exp(table[["coefficient", "ci_lower", "ci_upper"]].to_numpy())
    table = table.assign(odds_ratio=odds[:, 0], odds_ratio_lower=odds[:, 1], odds_ratio_upper=odds[:, 2])
    table = table.assign(n_respondents=int(fit.y.sum()), n_nonrespondents=int((1 - fit.y).sum()))
    return noted(table.join(fit.formula.describe(fit.model.names)), [*fit.formula.model.notes, *fit.base.notes])


def outcome_model(
    sample: Sample, outcomes: Names, formula: str, *, stepwise: float | None = None, variance: MethodName | None = None
) -> pd.DataFrame:
    """Regress each outcome on the auxiliary variables among respondents, and say how much they explain.

    A number gets a linear regression, and each level of a category a logistic one (only the second, if there are
    two). `r_squared` is 1 − Σw(y − μ)²/Σw(y − ȳ)² for both. Weighting can remove bias from an outcome only as far as
    its variables predict that outcome. A level that nobody in some group has gets one row, with a note and no figures.

    Parameters
    ----------
    sample, outcomes, formula
        The sample, the columns to predict, and the terms to predict them from.
    stepwise, variance
        As in `response_model`.

    Returns
    -------
    DataFrame
        A row for each outcome, level and coefficient. `n_respondents` counts those who answered, or for a level the
        fewer of those with it and without.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), weight="weight", strata="stratum", psu="psu", status="responded")
    >>> nb.outcome_model(sample, "income", "rooms")["term"].tolist()
    ['Intercept', 'rooms']
    """
    base, frames, notes = BaseWeighted(sample.with_subsample_weights(), variance), [], []
    linear = _LinearModels(base, formula)
    for name in as_list(outcomes):
        levels = list(outcome_values(sample, name))
        for level, y, answered in levels[1:] if len(levels) == 2 else levels:
            if np.ptp(y[answered]) == 0:
                raise NrbiasError(f"All respondents have the same {name!r}, so nothing can predict it. Leave it out.")
            model = CountedFormula(formula, y > 0) if level else linear.formula_for(answered)
            fitter = partial(Regression.logistic, base, model, answered) if level else partial(linear.fit, y)
            table = _outcome_table(fitter, model, stepwise)
            notes += model.model.notes
            table["n_respondents"] = int(min(y.sum(), answered.sum() - y.sum()) if level else answered.sum())
            frames.append(table.assign(variable=sample.data.find(name), level=level))
    if not frames:
        raise NrbiasError("`outcomes` is empty. Give at least one.")
    return noted(pd.concat(frames, ignore_index=True).reindex(columns=_OUTCOME_COLUMNS), notes)


class _LinearModels:
    """Outcomes in a row that the same respondents answered share one matrix."""

    def __init__(self, base: BaseWeighted, text: str) -> None:
        self.base, self.formula, self.rows = base, CountedFormula(text), np.zeros(0, dtype=np.intp)
        self._all_terms: Covariates | None = None

    def formula_for(self, answered: Bools) -> CountedFormula:
        if not np.array_equal(rows := np.flatnonzero(answered), self.rows):
            self.formula, self.rows, self._all_terms = CountedFormula(self.formula.text), rows, None
        return self.formula

    def fit(self, y: Floats, terms: Sequence[str] | None) -> Regression:
        covariates = self._all_terms
        if covariates is None or terms is not None:
            matrix = self.formula.matrix(self.base.sample.data, self.rows, "respondents")
            covariates = Covariates(self.base.sample, matrix.only(terms), self.rows)
        if terms is None:
            self._all_terms = covariates
        return Regression.linear(self.base, covariates, y)


def _outcome_table(fitter: Fitter, formula: CountedFormula, stepwise: float | None) -> pd.DataFrame:
    try:
        fit = _select(fitter(None), fitter, stepwise)
    except SeparationError:
        row = {"term": ["Intercept"], "column": "Intercept", "note": row_notes({_SEPARATED: True}, 1)}
        return pd.DataFrame(row).join(formula.describe(formula.model.names[:1]))
    value, influence = fit.r_squared()
    table = _coefficients(fit).assign(r_squared=value, r_squared_se=fit.base.linearized([value], [influence]).se[0])
    return table.join(formula.describe(fit.model.names))


def _wald(fit: Regression, term: str) -> FTest:
    return fit.wald(fit.model.terms[term])


def _coefficients(fit: Regression) -> pd.DataFrame:
    estimate = fit.estimate.combine(fit.basis.transform)
    table = pd.DataFrame({"coefficient": estimate.value, **fit.base.test(estimate)})
    table.loc[fit.undefined] = np.nan
    term_of = {at: term for term, columns in fit.model.terms.items() for at in columns}
    terms = [term_of[at] for at in range(len(fit.model.names))]
    tests = {term: _wald(fit, term).columns("wald") for term in fit.model.terms}
    redundant = np.isin(np.arange(len(terms)), fit.basis.redundant)
    notes = row_notes({_SEPARATED: fit.undefined & ~redundant, "redundant": redundant}, len(terms))
    names = pd.DataFrame({"term": terms, "column": fit.model.names})
    return pd.concat([names, table, pd.DataFrame([tests[term] for term in terms])], axis=1).assign(note=notes)


def _select(full: Regression, fitter: Fitter, level: float | None) -> Regression:
    """Forward selection with backward checks. It stops at a model that it has already seen."""
    if level is None:
        return full
    if not 0 < level < 1 or "Intercept" not in full.model.terms:
        raise NrbiasError("stepwise is a significance level, such as 0.05, and needs a formula with a constant.")
    chosen, seen = ["Intercept"], set()
    while frozenset(chosen) not in seen:
        seen.add(frozenset(chosen))
        outside = [term for term in full.model.terms if term not in chosen]
        entering = pd.Series({term: _wald(fitter([*chosen, term]), term).p_value for term in outside}, dtype=float)
        if entering.min() < level:
            chosen.append(entering.idxmin())
        fit = fitter(chosen)
        staying = pd.Series({term: _wald(fit, term).p_value for term in chosen[1:]}, dtype=float)
        if staying.max() >= level:
            chosen.remove(staying.idxmax())
    return fitter(chosen)
