"""A fitted compliance function."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from nrbias.errors import NrbiasError, choose
from nrbias.kmr.bootstrap import KMRBootstrap, group_bootstrap
from nrbias.kmr.distribution import IncomeDistribution
from nrbias.kmr.estimator import Solution, critical_value
from nrbias.kmr.reliability import scatter_warnings
from nrbias.kmr.respondents import CountedRespondents
from nrbias.kmr.summary import summarize
from nrbias.kmr.techniques import ALGORITHMS
from nrbias.sample.formulas.formula import Formula
from nrbias.text import wrap

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class KMRFit:
    """The fitted probability of response that `fit_kmr` returns. It prints as a summary.

    Attributes
    ----------
    params, bse
        Coefficients and standard errors by term. The constant is `Intercept`.
    objective, sigma2
        f = Σψ_j²/m_j and σ̂² = Σψ_j²/Σm_j at the estimate, whichever criterion was minimized to reach it.
    aic, bic, schwarz
        J ln(f/J) plus 2K, K ln J and K ln K, for J groups and K coefficients. The last is what Stata's kmr prints.
    n, n_groups
        The respondents and groups in the fit.
    attenuation
        The estimated share by which the published estimator's slopes are too flat. A debiased fit has removed it.
        If debiasing diverges, it is a first-order figure, or NaN.
    warnings, notes
        Reasons for doubt, and what was done to the rows, counts and terms.
    formula, estimator, technique, iterations
        The model; 'published', 'debiased' or 'two-step'; the optimizer and the iterations that it took.

    Examples
    --------
    The examples of the methods go on from this one.

    >>> import nrbias as nb
    >>> frame = nb.demo_survey().query("responded == 1")  # of 300 in each stratum
    >>> frame = frame.assign(done=frame.groupby("stratum").transform("size")).eval("lost = 300 - done")
    >>> fit = nb.fit_kmr(frame, "log(income)", groups="stratum", interview="done", nonresponse="lost")
    >>> list(fit.params.index)
    ['Intercept', 'log(income)']
    """

    def __init__(
        self,
        survey: CountedRespondents,
        solution: Solution,
        technique: str = "nr",
        generate: str | None = None,
        graph: str | None = None,
    ) -> None:
        self._survey, self._solution = survey, solution
        self._model = model = solution.model
        self._generate, self._variables = generate, Formula(model.formula).variables
        self._default_axis = graph or survey.only_number(self._variables)
        self.formula, self.technique, self.iterations = model.formula, technique, solution.iterations
        self.estimator = "two-step" if solution.two_step else "published"
        if solution.criterion.debias:
            self.estimator = "debiased"
        self.n, self.n_groups, width = len(survey.rows), model.rows.n_groups, model.rows.width
        self._factors = solution.factors
        self._psi = model.criterion.by_group(solution.beta)[0]
        self._cov = solution.covariance()
        self.params = pd.Series(model.transform @ solution.beta, model.names, name="params")
        self.bse = pd.Series(np.sqrt(np.diag(self.cov_params())), model.names, name="bse")
        self.objective = float((self._psi**2 / model.sampled).sum())
        self.sigma2 = float(self._psi @ self._psi / model.sampled.sum())
        deviance = self.n_groups * float(np.log(max(self.objective, 1e-300) / self.n_groups))
        self.aic = deviance + 2 * width
        self.bic = deviance + width * float(np.log(self.n_groups))
        self.schwarz = deviance + width * float(np.log(width))
        self.attenuation = solution.attenuation.share
        self._z = self._psi / np.sqrt(np.maximum(model.criterion.variances(solution.beta[None])[:, 0], 1e-300))
        self.warnings = [*survey.counts.warnings, *solution.doubts, *scatter_warnings(self._z, self.n_groups - width)]
        self.notes = [*survey.counts.notes, *solution.notes]

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients.

        Returns
        -------
        DataFrame
            A row and a column for each term.

        Examples
        --------
        >>> fit.cov_params().shape
        (2, 2)
        """
        transform, names = self._model.transform, self._model.names
        return pd.DataFrame(transform @ self._cov @ transform.T, names, names)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the normal distribution."""
        return (2 * special.ndtr(-(self.params / self.bse).abs())).rename("pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal confidence intervals for the coefficients.

        Parameters
        ----------
        alpha
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            Each term's `lower` and `upper` limit.

        Examples
        --------
        >>> bool(fit.conf_int().loc["log(income)", "upper"] < 0)
        True
        """
        half = critical_value(alpha) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    @property
    def weights(self) -> pd.Series:
        """The corrected weights, `sweights`/P or else 1/P, on the data's index. Missing where a row was dropped."""
        return self._survey.on_all_rows(weight=self._survey.base * self._factors)["weight"]

    @property
    def used(self) -> pd.Series:
        """Whether each row is in the fit."""
        return self.weights.notna().rename("used")

    def probabilities(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each row's probability of response, with the limits logistic(x′β̂ ∓ z √(x′Vx)).

        Parameters
        ----------
        alpha
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            On the data's index, and missing where a row was dropped.

        Examples
        --------
        >>> list(fit.probabilities())
        ['P', 'lower', 'upper']
        """
        lower, upper = self._solution.band(self._cov, alpha)
        return self._survey.on_all_rows(P=1 / self._factors, lower=lower, upper=upper)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of every row and column of the data, with the columns that `generate` and `sweights` add."""
        frame, band = self._survey.data.frame.copy(), self.probabilities()
        values = [band[name] for name in ("P", "upper", "lower")] if self._generate else []
        for name, column in zip(self._survey.new_columns(self._generate), [*values, self.weights], strict=False):
            frame[name] = column.to_numpy()
        return frame

    @property
    def group_fit(self) -> pd.DataFrame:
        """The fit of each group.

        `fitted_rate` is the respondents over Σ 1/P, `residual` is ψ_j, and `z` is ψ_j over the standard deviation
        that it has if the model is right and units respond independently, √Σ (1 − P)/P².
        """
        model, counts = self._model, self._survey.counts
        table = {
            "respondents": model.responding.astype(int),
            "sampled": model.sampled,
            "response_rate": model.responding / model.sampled,
            "fitted_rate": model.responding / (model.sampled + self._psi),
            "residual": self._psi,
            "z": self._z,
        }
        keys = self._survey.data.frame[counts.names].iloc[counts.first]
        return pd.DataFrame(table, keys.set_index(counts.names).index)

    def largest_weights(self, count: int = 10) -> pd.DataFrame:
        """The respondents whose weights the correction raises most.

        Parameters
        ----------
        count
            How many to list.

        Returns
        -------
        DataFrame
            Their groups and covariates, the `factor` 1/P, and their `share` of the whole correction.

        Examples
        --------
        >>> list(fit.largest_weights(3))
        ['stratum', 'income', 'factor', 'share']
        """
        survey, order = self._survey, np.argsort(-self._factors, kind="stable")[:count]
        names = dict.fromkeys([*survey.counts.names, *map(survey.data.find, self._variables)])
        added = survey.base * (self._factors - 1)
        shown = survey.data.frame[list(names)].iloc[survey.rows[order]]
        figures = pd.DataFrame({"factor": self._factors[order], "share": added[order] / added.sum()}, shown.index)
        return pd.concat([shown, figures], axis=1)

    @property
    def rivals(self) -> pd.DataFrame:
        """The other local minima that the search found, before any debiasing or second step. Often there are none."""
        rivals = self._solution.rivals
        values = np.column_stack([rivals.beta @ self._model.transform.T, rivals.value])
        return pd.DataFrame(values, columns=[*self._model.names, "objective"])

    def bootstrap(self, draws: int = 1000, seed: int = 0) -> KMRBootstrap:
        """Refit on samples of the groups, drawn with replacement. Failed draws are counted, with a warning.

        Parameters
        ----------
        draws, seed
            The number of samples, and the random seed.

        Returns
        -------
        KMRBootstrap

        Examples
        --------
        >>> fit.bootstrap(20).failed
        0
        """
        return group_bootstrap(self._solution, self.params, draws, seed)

    def distribution(
        self,
        income: str,
        *,
        size: str | None = None,
        official: str | None = None,
        poverty_line: float | None = None,
        quantiles: Sequence[float] = (0.1, 0.25, 0.5, 0.75, 0.9, 0.99),
        top: Sequence[float] = (0.1, 0.05, 0.01),
        alpha: float = 0.05,
        bootstrap: KMRBootstrap | None = None,
    ) -> IncomeDistribution:
        """The distribution of an amount under raw, grossed-up, official and corrected weights.

        Parameters
        ----------
        income, size, official
            The columns of the amount; of household size, to count people; and of the agency's weights.
        poverty_line
            With one, the three Foster-Greer-Thorbecke measures of poverty are given.
        quantiles, top
            The quantiles to estimate, and the richest fractions whose shares of income are wanted.
        alpha
            0.05 gives 95% intervals.
        bootstrap
            A bootstrap of this fit, whose covariance of β̂ is then used.

        Returns
        -------
        IncomeDistribution

        Examples
        --------
        >>> fit.distribution("income").table["weights"].unique().tolist()
        ['raw', 'grossed-up', 'corrected']
        """
        cov, transform = self._cov, self._model.transform
        if bootstrap is not None:
            if not isinstance(bootstrap, KMRBootstrap) or not bootstrap.params.equals(self.params):
                raise NrbiasError("`bootstrap` must be what this fit's own .bootstrap() returned.")
            deviations = np.linalg.solve(transform, (bootstrap.draws.dropna() - self.params).to_numpy().T)
            cov = deviations @ deviations.T / deviations.shape[1]
        return IncomeDistribution(
            self._survey, self._solution, cov, income, size, official, poverty_line, quantiles, top, alpha
        )

    def plot(self, kind: Literal["compliance", "groups"] = "compliance", against: str | None = None) -> Figure:
        """Draw the fit.

        Parameters
        ----------
        kind
            'compliance' draws P and its band. 'groups' draws each group's observed and fitted response rates.
        against
            The column to draw P against. By default, the fit's `graph` or else the model's only number.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot().savefig("compliance.png")
        """
        from nrbias.plots import kmr as plots

        choose("kind", kind, ("compliance", "groups"))
        if kind == "groups":
            return plots.group_rates(self.group_fit)
        against = against or self._default_axis
        if against is None:
            raise NrbiasError("Name the column to draw P against, as in plot(against='y').")
        values = self._survey.numbers(against, "graph column")
        return plots.compliance_curve(values, 1 / self._factors, *self._solution.band(self._cov, 0.05), against)

    def to_dict(self) -> dict[str, Any]:
        """The stored results as plain Python values.

        Returns
        -------
        dict
            The attributes by name, with the covariance matrix as `cov`.

        Examples
        --------
        >>> fit.to_dict()["n_groups"]
        40
        """
        scalars = "objective", "sigma2", "aic", "bic", "schwarz", "n", "n_groups", "attenuation"
        return {
            "params": self.params.to_dict(),
            "bse": self.bse.to_dict(),
            "cov": self.cov_params().to_dict(),
            **{name: getattr(self, name) for name in (*scalars, "formula", "estimator", "technique", "iterations")},
            "algorithm": ALGORITHMS[self.technique],
            "rivals": self.rivals.to_dict("records"),
            "warnings": list(map(str, self.warnings)),
            "notes": list(map(str, self.notes)),
        }

    def __repr__(self) -> str:
        lines = [summarize(self)]
        for doubt in self.warnings:
            lines += wrap(doubt, "Warning: ")
        return "\n".join(lines)


def all_plots(fit: KMRFit) -> dict[str, Figure]:
    """Each plot that can be drawn without naming a column, by its kind."""
    return {"groups": fit.plot("groups")} | ({"compliance": fit.plot()} if fit._default_axis else {})
