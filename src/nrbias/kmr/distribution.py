"""An income distribution before and after the KMR correction, with intervals that allow for the estimation of β.

A corrected measure θ̂ moves with each sampled unit directly, and through β̂. With D = ∂θ̂/∂β, unit k adds
t_k = w_k ∂θ̂/∂w_k + D′ ∂β̂/∂a_k, and a nonrespondent adds the second part alone. The variance of Σt, with the groups as
strata, covers sampling, response and their covariance. Where the fit's own covariance V says that β̂ is less certain
than independent response would make it, the excess of D′VD over the variance of the second parts is added.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.arrays import Floats, Ints, ratio, sum_by
from nrbias.errors import NrbiasError, choose
from nrbias.kmr.estimator import Solution, critical_value
from nrbias.kmr.measures import Incomes, Linearized
from nrbias.kmr.respondents import CountedRespondents

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = Literal["cdf", "lower-cdf", "lorenz", "income-change", "weight-change"]
PLOTS = get_args(Plot)


class IncomeDistribution:
    """What `KMRFit.distribution` returns. It prints as a summary.

    Attributes
    ----------
    table
        A row for each statistic and set of weights, with `estimate`, `se`, `ci_lower` and `ci_upper`. The corrected
        rows also have `se_beta`, the standard error from β̂ alone, and Muñoz and Morelli's `range_lower` and
        `range_upper`: the statistic with every P at one limit of its band, then at the other.

    Examples
    --------
    The examples of the methods go on from this one.

    >>> import nrbias as nb
    >>> frame = nb.demo_survey().query("responded == 1")  # of 300 in each stratum
    >>> frame = frame.assign(done=frame.groupby("stratum").transform("size")).eval("lost = 300 - done")
    >>> fit = nb.fit_kmr(frame, "log(income)", groups="stratum", interview="done", nonresponse="lost")
    >>> incomes = fit.distribution("income")
    >>> list(incomes.lorenz)
    ['raw', 'grossed-up', 'corrected']
    """

    def __init__(
        self,
        survey: CountedRespondents,
        fit: Solution,
        cov: Floats,
        income: str,
        size: str | None,
        official: str | None,
        poverty_line: float | None,
        quantiles: Sequence[float],
        top: Sequence[float],
        alpha: float,
    ) -> None:
        self._quantiles, self._top = _fractions("quantiles", quantiles), _fractions("top", top)
        if poverty_line is not None and not 0 < poverty_line < np.inf:
            raise NrbiasError(f"poverty_line must be a positive income, not {poverty_line}.")
        self._line, self._alpha, self._name = poverty_line, alpha, income
        self._fit, self._cov, self._influence = fit, cov, fit.criterion.influence(fit.beta)
        self._group, self._missing = survey.counts.group, survey.counts.missing
        values = survey.numbers(income, "income column")
        people = survey.weights(size, "household size") if size else 1.0
        respondents = np.bincount(self._group)
        weights: dict[str, Floats] = {"raw": np.ones(len(values))}
        if survey.sweights:
            weights["base"] = survey.base
        self._baseline = "base" if survey.sweights else "raw"
        if official:
            agency = survey.weights(official, "official weight")
            means = sum_by(self._group, agency, len(respondents)) / respondents
            weights |= {"grossed-up": means[self._group], "official": agency}
        else:
            weights["grossed-up"] = survey.base * (1 + self._missing / respondents)[self._group]
        weights["corrected"] = survey.base * fit.factors
        self._sets = {name: Incomes(values, household * people) for name, household in weights.items()}
        table = pd.concat({name: self._estimates(name) for name in self._sets}, names=["weights", "statistic"])
        half = critical_value(alpha) * table["se"]
        table.insert(2, "ci_lower", table["estimate"] - half)
        table.insert(3, "ci_upper", table["estimate"] + half)
        self.table = table.reset_index()

    def _measures(self, incomes: Incomes) -> Iterator[tuple[str, Linearized]]:
        yield "mean", incomes.mean()
        for share in self._quantiles:
            yield f"p{100 * share:g}", incomes.quantile(share)
        yield "gini", incomes.gini()
        nothing, everything = (Linearized(value, np.zeros(len(self._group))) for value in (0.0, 1.0))
        points = [nothing, *(incomes.lorenz(tenth / 10) for tenth in range(1, 10)), everything]
        for number, (below, above) in enumerate(pairwise(points), 1):
            yield f"decile {number} share", above - below
        for share in self._top:
            yield f"top {100 * share:g}% share", everything - incomes.lorenz(1 - share)
        if self._line is not None:
            for power in range(3):
                yield f"fgt{power}", incomes.poverty(self._line, power)

    def _estimates(self, name: str) -> pd.DataFrame:
        incomes, rows = self._sets[name], {}
        for statistic, measure in self._measures(incomes):
            direct = incomes.weights * measure.gradient
            if name == "corrected":
                errors = self._corrected_errors(direct)
            else:
                errors = {"se": _variance(direct, self._group) ** 0.5}
            rows[statistic] = {"estimate": measure.value, **errors}
        table = pd.DataFrame.from_dict(rows, orient="index")
        if name == "corrected":
            base, ends = incomes.weights / self._fit.factors, []
            for limit in self._fit.band(self._cov, self._alpha):
                bounded = Incomes(incomes.income, base / np.maximum(limit, 1e-100))
                ends.append([measure.value for _, measure in self._measures(bounded)])
            table["range_lower"], table["range_upper"] = np.min(ends, axis=0), np.max(ends, axis=0)
        return table

    def _corrected_errors(self, direct: Floats) -> dict[str, float]:
        respondent, nonrespondent = self._influence
        slope = (direct * (1 / self._fit.factors - 1)) @ self._fit.model.rows.x  # D, since ∂w/∂β = −w (1 − P) x
        through_beta = respondent @ slope
        nonrespondents = nonrespondent @ slope, self._missing
        from_beta = max(float(slope @ self._cov @ slope), 0.0)
        excess = max(from_beta - _variance(through_beta, self._group, nonrespondents), 0.0)
        variance = _variance(direct + through_beta, self._group, nonrespondents) + excess
        return {"se": variance**0.5, "se_beta": from_beta**0.5}

    @property
    def lorenz(self) -> pd.DataFrame:
        """The Lorenz curve at each percentile, with a column for each set of weights."""
        shares = np.arange(101) / 100
        curves = {name: incomes.curve(shares) for name, incomes in self._sets.items()}
        return pd.DataFrame(curves, pd.Index(shares, name="population_share"))

    def plot(self, kind: Plot = "lorenz") -> Figure:
        """Draw the distribution under each set of weights, as the paper's Figures 2 to 6 do.

        Parameters
        ----------
        kind
            'cdf', 'lower-cdf' (its lowest quarter), 'lorenz', 'income-change' or 'weight-change' (each by percentile).

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> incomes.plot("lorenz").savefig("lorenz.png")
        """
        from nrbias.plots import kmr as plots

        choose("kind", kind, PLOTS)
        return plots.distribution(kind, self._lines(kind), self._baseline, self._name)

    def _lines(self, kind: str) -> pd.DataFrame:
        """A plot's values, with a column for each set of weights."""
        sets, before = self._sets, self._sets[self._baseline]
        others = {name: incomes for name, incomes in sets.items() if name not in ("raw", self._baseline)}
        if kind == "lorenz":
            shares = np.linspace(0, 1, 501)
            return pd.DataFrame({name: incomes.curve(shares) for name, incomes in sets.items()}, shares)
        if kind == "income-change":
            percentiles = np.arange(1.0, 100)
            new = pd.DataFrame({name: incomes.quantiles(percentiles / 100) for name, incomes in others.items()})
            old = before.quantiles(percentiles / 100)
            return new.div(np.where(old > 0, old, np.nan), axis=0).set_axis(percentiles) - 1
        if kind == "weight-change":
            held = {name: before.weight_by_percentile(incomes.weights) for name, incomes in others.items()}
            return 100 * pd.DataFrame(held, np.arange(1.0, 101)) - 1
        end = max(float(incomes.quantiles(0.25 if kind == "lower-cdf" else 0.99)) for incomes in sets.values())
        levels = np.linspace(min(0.0, float(before.quantiles(0.005))), end, 500)
        return pd.DataFrame({name: incomes.cdf(levels) for name, incomes in sets.items()}, levels)

    def __repr__(self) -> str:
        estimates = {name: rows["estimate"].to_numpy() for name, rows in self.table.groupby("weights", sort=False)}
        rows = []
        for at, row in enumerate(self.table[self.table["weights"] == "corrected"].itertuples()):
            places = 4 if row.statistic.startswith(("gini", "decile", "top", "fgt")) else text.decimals(row.se)
            values = [text.number(column[at], places) for column in estimates.values()]
            interval = f"{text.number(row.ci_lower, places)} to {text.number(row.ci_upper, places)}"
            extent = f"{text.number(row.range_lower, places)} to {text.number(row.range_upper, places)}"
            rows.append([row.statistic, *values, interval, extent])
        key = (
            "The interval is for the corrected value. It allows for the estimated coefficients and for sampling within "
            "groups, but not for clustering or attenuation. The range is Munoz and Morelli's: every P at one limit of "
            "its band, then at the other."
        )
        header = ["", *estimates, f"{100 * (1 - self._alpha):g}% interval", "range"]
        title = f"Distribution of {text.printable(self._name)}"
        return "\n".join([title, *text.columns(header, rows), *text.wrap(key)])


def _fractions(name: str, shares: Sequence[float]) -> list[float]:
    values = [float(value) for value in np.ravel(shares)]
    if not all(0 < value < 1 for value in values):
        raise NrbiasError(f"`{name}` takes fractions between 0 and 1, such as 0.1, not {values}.")
    return list(dict.fromkeys(values))


def _variance(values: Floats, group: Ints, nonrespondents: tuple[Floats, Floats] | None = None) -> float:
    """The variance of a total over units drawn within groups. `nonrespondents` has each group's value and count."""
    count = int(group.max()) + 1
    value, repeats = nonrespondents or (np.zeros(count), np.zeros(count))
    sizes = np.bincount(group) + repeats
    means = np.where(sizes >= 2, (sum_by(group, values, count) + repeats * value) / sizes, 0)  # a lone unit: about 0
    squares = sum_by(group, (values - means[group]) ** 2, count) + repeats * (value - means) ** 2
    return float(squares @ np.where(sizes >= 2, ratio(sizes, sizes - 1), 1))
