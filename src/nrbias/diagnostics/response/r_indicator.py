"""The R-indicator of how representative the response is, and its partial indicators by variable and level."""

from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, Ints, ratio, sum_by
from nrbias.cores import on_two_cores
from nrbias.diagnostics.models.regression import Regression, response_fit
from nrbias.diagnostics.notes import row_notes, with_notes
from nrbias.diagnostics.response.classes import cells_of_the_others, class_totals, classes_of
from nrbias.sample.columns import as_list
from nrbias.sample.sample import Sample
from nrbias.tables import as_frame
from nrbias.variance.by_name import MethodName
from nrbias.variance.estimate import Estimate
from nrbias.variance.inference import satterthwaite, t_test
from nrbias.variance.measure import Measure
from nrbias.weighting.solvers.linear import gram

_FEW_EXPECTED = 10  # with fewer respondents or nonrespondents expected, a level's own variance is unreliable
_FEW_IN_A_CELL = 2  # with fewer cases in a cell on average, little variation is left within cells to measure
_NEARLY_EMPTY = "the other variables' cells are nearly empty, so this is too small: read the test"


def r_indicator(sample: Sample, formula: str, *, variance: MethodName | None = None) -> pd.DataFrame:
    """R = 1 − 2 S(ρ), where S is the base-weighted standard deviation of the fitted response propensities.

    One means that response does not depend on the model's variables (Schouten, Cobben and Bethlehem 2009). Standard
    errors allow for the estimation of the propensities. An estimated standard deviation is above zero even where the
    true one is zero, so its t ratio is no test. `p_value` is: for `unconditional`, a score test that response rates are
    equal between the levels; for `conditional`, the Wald test of the variable's terms; for R, that of all terms. Where
    it is over 5%, the interval reaches to no effect.

    Parameters
    ----------
    sample, formula
        The selected sample and the response model. A number is cut at its quintiles for the partial indicators.
    variance
        The variance method, as in `bias_test`.

    Returns
    -------
    DataFrame
        `adjusted` is the bias-adjusted value as RISQ gives it, which ignores clusters: S² less its bias, and each
        variable's partial indicators scaled down in the same proportion as S. The `indicator` of a row is:

        - `R`, or `R, bias-adjusted`, which takes the fitted propensities' design-based sampling variance out of S²;
        - `CV`, S over the mean propensity, which bounds the standardized bias of a mean of the model's variables;
        - `unconditional`, for a variable the standard deviation of ρ between its levels, and for a level
          √(N_k/N)·(ρ̄_k − ρ̄), which is negative where the level is under-represented;
        - `conditional`, the standard deviation of ρ within the cells of all the other variables.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> print(round(nb.r_indicator(sample, "tenure + rooms")["estimate"][0], 2))
    0.85
    """
    fit = response_fit(sample, formula, variance)
    indicators = _Indicators(fit)
    names = as_list([sample.data.find(name) for name in fit.formula.variables])
    coded = on_two_cores(lambda name: classes_of(sample, name, fit.rows), names, len(fit.rows))
    classes = dict(zip(names, coded, strict=True))
    blocks = indicators.whole_sample()
    all_codes = [codes for codes, _ in classes.values()]
    slopes = class_totals(all_codes, fit.x, fit.weights * fit.slope)  # of each level's total propensity
    others = cells_of_the_others(all_codes, np.arange(len(fit.rows)), np.zeros(len(fit.rows), dtype=np.intp))

    def of_variable(task: tuple[str, Floats, tuple[Ints, Ints]]) -> list[dict[str, Any]]:
        name, level_slopes, (cases, cells) = task
        between, by_level = indicators.unconditional(*classes[name], level_slopes)
        within = indicators.conditional(cases, cells, name)
        return [block | {"variable": name} for block in (between, within, by_level)]

    for variable_blocks in on_two_cores(of_variable, zip(classes, slopes, others, strict=True), len(fit.rows)):
        blocks += variable_blocks
    return with_notes(as_frame(blocks), [*fit.model.notes, *fit.base.notes])


class _Indicators:
    """Weighted means and variances of the fitted propensities, as blocks of the table's rows."""

    def __init__(self, fit: Regression) -> None:
        self.fit, self.size = fit, fit.weights.sum()
        self.share = fit.weights / self.size
        self.mean = self.share @ fit.mean
        gaps = fit.mean - self.mean
        self.variance = self.share @ gaps**2
        influence = (gaps**2 - self.variance) / self.size + fit.through_fit(2 * self.share * gaps)
        self._square = fit.base.linearized([self.variance], [fit.to_rows(influence)])
        self._slopes = gram(fit.x, self.share[None], fit.slope**2)[0]  # Σ share · (∂ρ/∂β)(∂ρ/∂β)′
        self._responded = fit.to_rows(fit.y).astype(bool)
        self._propensities, self._squares = fit.to_rows(fit.mean), fit.to_rows(fit.weights**2)
        self.shrinkage = self._risq_shrinkage()

    def _risq_shrinkage(self) -> float:
        """RISQ's bias-adjusted S over S. S² is biased by ρ̂'s mean variance, less the variance of its mean."""
        fit, count = self.fit, len(self.share)
        if not self.variance > 1e-20:
            return 0.0
        noise = (fit.inverse * self._slopes).sum() * self.size / count
        noise -= count * np.var(self.share * fit.mean, ddof=1) - self.variance / self.size
        return float(np.sqrt(np.clip(1 - noise / self.variance, 0, 1)))

    def _block(self, indicator: str, estimate: Estimate, adjusted: Any, p_value: Any) -> dict[str, Any]:
        respondents = int(self.fit.y.sum())
        return {
            "indicator": indicator,
            "variable": "",
            "level": "",
            **self.fit.base.interval(estimate),
            "n_respondents": respondents,
            "n_nonrespondents": len(self.share) - respondents,
            "adjusted": adjusted,
            "p_value": p_value,
            "note": "",
        }

    def _deviation(self, indicator: str, estimate: Estimate, p_value: float) -> dict[str, Any]:
        """The row of an indicator that cannot be negative. Unless it is significant, its interval starts at zero."""
        block = self._block(indicator, estimate, estimate.value * self.shrinkage, p_value)
        return block | {"ci_lower": np.maximum(block["ci_lower"], 0) if p_value < 0.05 else np.zeros(1)}

    def whole_sample(self) -> list[dict[str, Any]]:
        fit, spread = self.fit, _root(self._square)
        by_coefficient = fit.x @ (self.share * fit.slope)
        noise = (fit.estimate.covariance * self._slopes).sum() - fit.estimate.combine(by_coefficient[None]).se[0] ** 2
        influence = (fit.mean - self.mean) / self.size + fit.through_coefficients(by_coefficient)
        mean = fit.base.linearized([self.mean], [fit.to_rows(influence)])
        p_value = fit.wald([at for at, column in enumerate(fit.model.columns) if column.parts]).p_value
        blocks = []
        for indicator, root in {"R": spread, "R, bias-adjusted": _root(self._square.shift(-noise))}.items():
            block = self._block(indicator, root.scale(-2).shift(1), 1 - 2 * self.shrinkage * spread.value, p_value)
            blocks.append(block | {"ci_upper": np.minimum(block["ci_upper"], 1) if p_value < 0.05 else np.ones(1)})
        return [*blocks, self._deviation("CV", spread / mean, p_value)]

    def conditional(self, cases: Ints, cells: Ints, name: str) -> dict[str, Any]:
        """A variable's conditional partial indicator. `cases` are those that are not alone in their cell."""
        fit, count = self.fit, int(cells.max(initial=0)) + 1
        share, propensity = self.share[cases], fit.mean[cases]
        gaps = propensity - ratio(sum_by(cells, share * propensity, count), sum_by(cells, share, count))[cells]
        square, by_mean = share @ gaps**2, 2 * share * gaps * fit.slope[cases]
        influence = -square / self.size * fit.base.sample.eligible
        influence[fit.rows[cases]] += gaps**2 / self.size
        gradient = np.array([row[cases] @ by_mean for row in fit.x])
        within = (fit.base.linearized([square], [influence]) + fit.estimate.combine(gradient[None])).moved_to([square])
        n_cells = len(self.share) - len(cases) + np.count_nonzero(np.bincount(cells))
        note = row_notes({_NEARLY_EMPTY: len(self.share) < _FEW_IN_A_CELL * n_cells}, 1)
        return self._deviation("conditional", _root(within), fit.wald(_columns_of(fit, name)).p_value) | {"note": note}

    def unconditional(self, codes: Ints, levels: list[str], slopes: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
        """A variable's unconditional partial indicator, and those of its levels, as two blocks of rows."""
        fit, count = self.fit, len(levels)
        level = np.full(len(self._responded), count)
        level[fit.rows] = codes
        level_and_response = 2 * level + self._responded
        totals = fit.base.totals(
            Measure(self._propensities, level, count), Measure(None, level_and_response, 2 * count)
        )
        fitted = totals[:count] + fit.estimate.combine(slopes).moved_to(np.zeros(count))
        responding = totals[count + 1 :: 2]
        sizes = responding + totals[count::2]

        # A level's indicator is Σ w (ρ − ρ̄) over its cases, divided by √(N_k N).
        centring = np.eye(count) - sizes.value[:, None] / self.size
        excess = (fitted - sizes.scale(self.mean)).combine(centring).scale(1 / np.sqrt(sizes.value * self.size))
        growth = sizes.combine(np.diag(1 / sizes.value) + 1 / self.size)  # of log N_k + log N
        by_level = (excess - growth.scale(excess.value / 2)).moved_to(excess.value)
        between = by_level.combine(2 * by_level.value[None]).moved_to([(by_level.value**2).sum()])

        joint, p_values = self._score_tests(level, sizes, responding, centring)
        cases = np.bincount(level_and_response, minlength=2 * count)[: 2 * count]
        counts = {"level": levels, "n_respondents": cases[1::2], "n_nonrespondents": cases[::2]}
        of_levels = self._block("unconditional", by_level, np.nan, p_values) | counts
        return self._deviation("unconditional", _root(between), joint), of_levels

    def _score_tests(
        self, codes: Ints, sizes: Estimate, responding: Estimate, centring: Floats
    ) -> tuple[float, Floats]:
        """The p-values of all levels together and of each, by U_k = Σ w (r − r̄) over the cases of level k.

        The joint statistic is Pearson's, Σ U_k²/N_k, with a second-order correction. A small level in which all or
        none responded shows no scatter, so there the variance is at least that of independent response.
        """
        fit, count = self.fit, len(sizes.value)
        if count < 2:
            return np.nan, np.full(count, np.nan)
        rate, shares = responding.value.sum() / self.size, sizes.value / self.size
        excess = responding - sizes.scale(rate)
        covariance = excess.combine(centring).covariance
        squares = rate * (1 - rate) * sum_by(codes, self._squares, count + 1)[:-1]
        independent = np.diag(centring * squares @ centring.T)
        few = sizes.value**2 / squares * rate * (1 - rate) * min(rate, 1 - rate) < _FEW_EXPECTED
        shortfall = few * np.maximum(independent - np.diag(covariance), 0) / (1 - shares) ** 2
        covariance += centring * shortfall @ centring.T
        if not np.isfinite(covariance).all():
            return np.nan, np.full(count, np.nan)
        df, roots = fit.base.estimator.df, np.sqrt(sizes.value)
        effects = np.linalg.eigvalsh(covariance / np.outer(roots, roots))
        joint = satterthwaite("rao-scott", float(excess.value**2 @ (1 / sizes.value)), effects, df)
        return joint.p_value, t_test(excess.value, np.sqrt(np.diag(covariance)), df)["p_value"]


def _root(square: Estimate) -> Estimate:
    """The square root of an estimated variance. At zero it has no standard error."""
    root = np.sqrt(square.value[0]) if square.value[0] > 1e-20 else 0.0
    return square.scale(1 / (2 * root) if root else np.nan).moved_to([root])


def _columns_of(fit: Regression, name: str) -> list[int]:
    """The model's columns that depend on a variable."""
    find, columns = fit.base.sample.data.find, enumerate(fit.model.columns)
    return [at for at, column in columns if any(name in map(find, part.variables) for part in column.parts)]
