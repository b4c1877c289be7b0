"""What predicts response, and how well the same variables predict the outcomes."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats
from nrbias.diagnostics.base import BaseWeighted, at_least_one, outcome_values
from nrbias.diagnostics.models.cells import COUNTS, CountedFormula
from nrbias.diagnostics.models.least_squares import Covariates
from nrbias.diagnostics.models.regression import Regression, response_fit
from nrbias.diagnostics.notes import row_notes, with_notes
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Names
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import MethodName
from nrbias.variance.inference import NO_TEST
from nrbias.weighting.solvers.logistic import SeparationError

Fitter = Callable[[Sequence[str] | None], Regression]  # fits a model with some of its terms, or with all if given None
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
    fit = response_fit(sample, formula, variance, keep=True)
    fit = _stepwise(fit, partial(Regression.logistic, fit.base, fit.formula, fit.base.sample.eligible), stepwise)
    table, described = _coefficient_table(fit), fit.formula.describe(fit.model.names)
    with np.errstate(over="ignore"):
        odds = np.exp(table[["coefficient", "ci_lower", "ci_upper"]].to_numpy())
    table[["odds_ratio", "odds_ratio_lower", "odds_ratio_upper"]] = odds
    table = table.assign(n_respondents=int(fit.y.sum()), n_nonrespondents=int((1 - fit.y).sum()))
    return with_notes(table.join(described), [*fit.model.notes, *fit.base.notes])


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
    base = BaseWeighted(sample.with_subsample_weights(), variance)
    linear, frames, notes = _LinearModels(base, formula, np.zeros(0, dtype=bool)), [], []
    for name in at_least_one("outcomes", outcomes):
        levels = list(outcome_values(sample, name))
        answered = levels[0].answered
        if np.ptp(levels[0].values[answered]) == 0:
            raise NrbiasError(f"All respondents have the same {name!r}, so nothing can predict it. Leave it out.")
        if not np.array_equal(answered, linear.answered):
            linear = _LinearModels(base, formula, answered)
        for outcome in levels[1:] if len(levels) == 2 else levels:
            model, fitter = linear.formula, partial(linear.fit, outcome.values)
            count = outcome.n_respondents
            if outcome.level:
                model = CountedFormula(formula, outcome.values > 0)
                fitter = partial(Regression.logistic, base, model, answered)
                count = min(count, int(answered.sum()) - count)
            table = _outcome_table(fitter, model, stepwise)
            frames.append(table.assign(variable=outcome.name, level=outcome.level, n_respondents=count))
            notes += model.model.notes
    return with_notes(pd.concat(frames, ignore_index=True).reindex(columns=_OUTCOME_COLUMNS), notes)


class _LinearModels:
    """Fits linear models of outcomes that the same respondents answered, building the full model matrix once."""

    def __init__(self, base: BaseWeighted, text: str, answered: Bools) -> None:
        self.base, self.formula, self.answered = base, CountedFormula(text), answered

    def fit(self, values: Floats, terms: Sequence[str] | None) -> Regression:
        columns = self._all_terms if terms is None else self._covariates(terms)
        return Regression.linear(self.base, self.formula, columns, values)

    def _covariates(self, terms: Sequence[str] | None = None) -> Covariates:
        sample, rows = self.base.sample, np.flatnonzero(self.answered)
        return Covariates(sample, self.formula.matrix(sample.data, rows, "respondents").only(terms), rows)

    _all_terms = cached_property(_covariates)


def _outcome_table(fitter: Fitter, formula: CountedFormula, stepwise: float | None) -> pd.DataFrame:
    try:
        fit = _stepwise(fitter(None), fitter, stepwise)
    except SeparationError:
        row = {"term": ["Intercept"], "column": "Intercept", "note": row_notes({_SEPARATED: True}, 1)}
        return pd.DataFrame(row).join(formula.describe(formula.model.names[:1]))
    r_squared = fit.r_squared()
    table = _coefficient_table(fit).join(formula.describe(fit.model.names))
    return table.assign(r_squared=r_squared.value[0], r_squared_se=r_squared.se[0])


def _coefficient_table(fit: Regression) -> pd.DataFrame:
    estimate = fit.estimate.combine(fit.basis.transform)
    table = pd.DataFrame({"coefficient": estimate.value, **fit.base.test(estimate)})
    table.loc[fit.undefined] = np.nan
    term_of = {column: term for term, columns in fit.model.terms.items() for column in columns}
    terms = [term_of[column] for column in range(len(fit.model.names))]
    tests = {term: fit.wald(columns).columns("wald") for term, columns in fit.model.terms.items()}
    redundant = np.isin(np.arange(len(terms)), fit.basis.redundant)
    notes = row_notes({_SEPARATED: fit.undefined & ~redundant, "redundant": redundant}, len(terms))
    names = pd.DataFrame({"term": terms, "column": fit.model.names})
    return pd.concat([names, table, pd.DataFrame([tests[term] for term in terms])], axis=1).assign(note=notes)


def _stepwise(full: Regression, fitter: Fitter, level: float | None) -> Regression:
    """Stepwise selection: add the best term and drop the worst in turn, until a model comes up a second time."""
    if level is None:
        return full
    if not 0 < level < 1 or "Intercept" not in full.model.terms:
        raise NrbiasError("stepwise is a significance level, such as 0.05, and needs a formula with a constant.")
    chosen, seen = ["Intercept"], set()
    while frozenset(chosen) not in seen:
        seen.add(frozenset(chosen))
        outside = [term for term in full.model.terms if term not in chosen]
        entering = pd.Series({term: _p_value(fitter([*chosen, term]), term) for term in outside}, dtype=float)
        if entering.min() < level:
            chosen.append(entering.idxmin())
        fit = fitter(chosen)
        staying = pd.Series({term: _p_value(fit, term) for term in chosen[1:]}, dtype=float)
        if staying.max() >= level:
            chosen.remove(staying.idxmax())
    return fitter(chosen)


def _p_value(fit: Regression, term: str) -> float:
    return fit.wald(fit.model.terms[term]).p_value
