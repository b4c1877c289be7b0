"""KMR for those who hold only the respondents and each group's counts."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats
from nrbias.errors import NrbiasError, NrbiasWarning, counted, did_you_mean, listing
from nrbias.kmr.estimator import Model, Solution
from nrbias.kmr.ranking import all_subsets, ranking_table
from nrbias.kmr.respondents import CountedRespondents
from nrbias.kmr.result import KMRFit
from nrbias.kmr.techniques import Technique, TechniqueName
from nrbias.sample.columns import Names, as_list
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.response.counts import Dropped


def fit_kmr(
    respondents: Any,
    formula: str,
    *,
    groups: Names,
    interview: str,
    nonresponse: str,
    counts: Any = None,
    where: Any = None,
    dropped: Dropped = "excluded",
    categorical: Names | None = None,
    debias: bool = False,
    two_step: bool = False,
    noconstant: bool = False,
    sweights: str | None = None,
    generate: str | None = None,
    graph: str | None = None,
    technique: TechniqueName = "nr",
    delta: float | None = None,
    start: Mapping[str, float] | Sequence[float] | None = None,
    difficult: bool = False,
    maxiter: int | None = None,
) -> KMRFit:
    """Estimate the probability of response P = logistic(x′β) from respondents and their groups' response rates.

    For group j with m_j sampled units, ψ_j = Σ_respondents 1/P − m_j, and β̂ minimizes Σ_j ψ_j²/m_j. Reference: Korinek,
    Mistiaen and Ravallion (2005), World Bank Policy Research Working Paper 3711, section 2. The options from
    `noconstant` on are those of Muñoz and Morelli's (2020) Stata command.

    Parameters
    ----------
    respondents
        A pandas, polars or Arrow table with a row for each responding unit. It is never changed.
    formula
        The covariates, such as 'log(y) + age'.
    groups, interview, nonresponse
        The column or columns that define the groups, and those with each group's two counts.
    counts
        A separate table with a row for each group, holding the `groups`, `interview` and `nonresponse` columns.
    where, dropped
        A row filter such as 'y > 1', or a boolean for each row; and what the rows that it drops do to the counts.
        'excluded' takes them off the interviews, 'nonrespondents' leaves the counts as given, and 'proportional'
        shrinks both counts to keep the response rate.
    categorical
        Numeric columns that hold codes.
    debias
        Take each unit's product with itself out of ψ_j². This removes the attenuation, at a cost in variance.
    two_step
        Divide ψ_j² by its variance Σ (1 − P)/P² at a first estimate, in place of m_j.
    noconstant
        Leave out the constant.
    sweights
        Survey weights to correct. They play no part in the fit. The result's `data` gains NAME_c, which is NAME/P.
    generate
        A name for P in the result's `data`, which also gains NAME_upper and NAME_lower, its 95% band.
    graph
        The column that the result's `plot` draws P against.
    technique, delta, maxiter
        'nr', 'bfgs', 'dfp', 'bhhh' or 'nm'; the size of Nelder-Mead's first simplex; the most iterations allowed.
    start
        Starting values, by name or in the order of `params`. None are needed.
    difficult
        Search from more starting values.

    Returns
    -------
    KMRFit
        The coefficients, each respondent's probability and corrected weight, and the checks on the fit.

    Examples
    --------
    >>> import nrbias as nb
    >>> frame = nb.demo_survey().query("responded == 1")  # of 300 in each stratum
    >>> frame = frame.assign(done=frame.groupby("stratum").transform("size")).eval("lost = 300 - done")
    >>> fit = nb.fit_kmr(frame, "log(income)", groups="stratum", interview="done", nonresponse="lost")
    >>> print(round(fit.params["log(income)"], 1))
    -1.0
    """
    if debias and two_step:
        raise NrbiasError("Choose debias or two_step. The second step's weights bring back each unit's own noise.")
    method = Technique(technique, delta, maxiter)
    survey = CountedRespondents(
        respondents, groups, interview, nonresponse, counts, where, dropped, categorical, sweights
    )
    graph = graph and survey.data.find(graph, "graph column")
    survey.new_columns(generate)
    model = survey.model(formula, noconstant)
    first = None if start is None else _starting_values(start, model)
    solution = Solution(model, debias=debias, two_step=two_step, technique=method, start=first, difficult=difficult)
    fit = KMRFit(survey, solution, technique, generate, graph)
    for text in fit.warnings:
        warnings.warn(text, NrbiasWarning, stacklevel=2)
    return fit


def rank_kmr(
    respondents: Any,
    formulas: Names = (),
    *,
    groups: Names,
    interview: str,
    nonresponse: str,
    terms: Names = (),
    max_terms: int | None = None,
    income: str | None = None,
    size: str | None = None,
    counts: Any = None,
    where: Any = None,
    dropped: Dropped = "excluded",
    categorical: Names | None = None,
    sweights: str | None = None,
    difficult: bool = False,
) -> pd.DataFrame:
    """Fit several KMR models to the same rows, and rank them by AIC (the paper's Tables 4, 5 and 8).

    Parameters
    ----------
    formulas, terms, max_terms
        The candidates: the `formulas`, and every subset of `terms` with up to `max_terms` members. Each subset gets a
        constant, unless '1' is among the terms: then the constant comes and goes like the others.
    income, size
        The income to summarize, by default the formulas' only numeric column; and the household size.
    respondents, groups, interview, nonresponse, counts, where, dropped, categorical, sweights, difficult
        As in `fit_kmr`.

    Returns
    -------
    DataFrame
        A row for each model, best first, with the corrected mean and Gini index of `income` and their change from the
        uncorrected values. A model that is not identified comes last, with the reason in its note.

    Examples
    --------
    >>> import nrbias as nb
    >>> frame = nb.demo_survey().query("responded == 1")  # of 300 in each stratum
    >>> frame = frame.assign(done=frame.groupby("stratum").transform("size")).eval("lost = 300 - done")
    >>> table = nb.rank_kmr(frame, ["1", "log(income)"], groups="stratum", interview="done", nonresponse="lost")
    >>> list(table["formula"])
    ['log(income)', '1']
    """
    candidates = as_list([*as_list(formulas), *all_subsets(as_list(terms), max_terms)])
    if not candidates:
        raise NrbiasError("Give `formulas` to compare, or `terms` whose subsets are to be compared.")
    survey = CountedRespondents(
        respondents, groups, interview, nonresponse, counts, where, dropped, categorical, sweights
    )
    variables = [name for formula in candidates for name in Formula(formula).variables]
    table = ranking_table(survey, candidates, income or survey.only_number(variables), size, difficult)
    for text in (*survey.counts.warnings, *survey.counts.notes):
        warnings.warn(text, NrbiasWarning, stacklevel=2)
    return table


def _starting_values(start: Any, model: Model) -> Floats:
    """The user's starting values on the orthonormal columns."""
    if isinstance(start, Mapping | pd.Series):
        names = {name.replace(" ", ""): name for name in model.names} | {"_cons": "Intercept"}
        by_term = {names.get(str(name).replace(" ", ""), name): value for name, value in start.items()}
        for name in by_term:
            if name not in model.names:
                raise NrbiasError(f"`start` names {name!r}, which is not a term. {did_you_mean(name, model.names)}")
        start = [by_term.get(name, 0.0) for name in model.names]
    values = pd.to_numeric(pd.Series(np.ravel(start)), errors="coerce").to_numpy(dtype=float)
    if len(values) != len(model.names) or not np.isfinite(values).all():
        raise NrbiasError(f"`start` needs {counted(len(model.names), 'number')}, in the order {listing(model.names)}.")
    return np.linalg.solve(model.transform, values)
