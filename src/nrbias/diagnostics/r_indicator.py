"""Representativeness indicators."""

import numpy as np
import pandas as pd

from nrbias.arrays import Classes, Floats, Ints
from nrbias.diagnostics.base import BaseWeighted
from nrbias.diagnostics.regression import Regression
from nrbias.errors import NrbiasError
from nrbias.sample.codes import compact, cross
from nrbias.sample.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.variance.estimate import Estimate
from nrbias.weighting.linear import gram

Influenced = tuple[float, Floats]  # an estimate, and its derivative with respect to each case's weight


def r_indicator(sample: Sample, formula: str, *, variance: str | None = None) -> pd.DataFrame:
    """R = 1 − 2 S(ρ), where S is the base-weighted standard deviation of the propensities fitted from `formula`.

    One means that response does not depend on those variables (Schouten, Cobben and Bethlehem 2009). The rows are:

    - `R`, and `R, bias-adjusted`, which takes the fitted propensities' own sampling variance out of S²;
    - `CV`, S over the mean propensity, which bounds the standardized bias of a mean of the model's variables;
    - `unconditional`, for a variable the standard deviation of ρ between its levels, and for a level
      √(N_k/N)·(ρ̄_k − ρ̄), which is negative where the level is under-represented;
    - `conditional`, the standard deviation of ρ within the cells of all the other variables.

    A numeric variable is cut at its quintiles for the partial indicators. Standard errors allow for the estimation of
    the propensities. Near S = 0 no interval of this kind is reliable.
    """
    if sample.respondent.sum() == sample.eligible.sum():
        raise NrbiasError("Everybody responded, so the R-indicator is 1.")
    base, model = BaseWeighted(sample, variance), Formula(formula)
    fit = Regression.logistic(base, model, sample.respondent, sample.eligible)
    parts, frames = _Parts(fit), []
    everyone = np.zeros(len(fit.rows), dtype=np.intp)

    def add(indicator: str, estimate: Estimate, variable: str = "", level: str = "", y: Floats = fit.y) -> None:
        counts = {"n_respondents": int(y.sum()), "n_nonrespondents": int((1 - y).sum())}
        row = {"indicator": indicator, "variable": variable, "level": level, **base.interval(estimate), **counts}
        frames.append(pd.DataFrame(row))

    total = parts.within(everyone)
    spread = parts.root(total)
    noise = (fit.estimate.covariance * gram(fit.x, parts.share[None], fit.slope**2)[0]).sum()
    noise -= fit.estimate.combine((fit.x @ (parts.share * fit.slope))[None]).se[0] ** 2
    add("R", spread.scale(-2).shift(1))
    add("R, bias-adjusted", parts.root((total[0] - noise, total[1])).scale(-2).shift(1))
    add("CV", spread / parts.estimate(parts.mean(everyone == 0)))
    classes = {sample.data.find(name): _classes(sample, name, fit.rows) for name in model.variables}
    for name, (codes, levels) in classes.items():
        inside = parts.within(codes)
        add("unconditional", parts.root((total[0] - inside[0], total[1] - inside[1])), name)
        others = [other for key, (other, _) in classes.items() if key != name]
        add("conditional", parts.root(parts.within(cross([everyone, *others])[0])), name)
        for code, level in enumerate(levels):
            add("unconditional", parts.level(codes == code), name, level, fit.y[codes == code])
    return pd.concat(frames, ignore_index=True)


class _Parts:
    """Weighted means and variances of the fitted propensities."""

    def __init__(self, fit: Regression) -> None:
        self.fit, self.size = fit, fit.weights.sum()
        self.share = fit.weights / self.size

    def estimate(self, part: Influenced) -> Estimate:
        return self.fit.base.linearized([part[0]], [self.fit.to_rows(part[1])])

    def root(self, square: Influenced) -> Estimate:
        value = np.sqrt(square[0]) if square[0] > 1e-20 else 0.0
        return self.estimate((value, square[1] / (2 * value) if value else square[1] * np.nan))

    def mean(self, cases: np.ndarray) -> Influenced:
        size = self.fit.weights @ cases
        mean = self.fit.weights @ (self.fit.mean * cases) / size
        return mean, (cases * (self.fit.mean - mean) + self.fit.through_fit(self.fit.weights * cases)) / size

    def within(self, codes: Ints) -> Influenced:
        classes = Classes(codes, int(codes.max()) + 1)
        gaps = self.fit.mean - classes.spread(classes.sum(self.share * self.fit.mean) / classes.sum(self.share))
        square = self.share @ gaps**2
        return square, (gaps**2 - square) / self.size + self.fit.through_fit(2 * self.share * gaps)

    def level(self, cases: np.ndarray) -> Estimate:
        share, own, everyone = self.share @ cases, self.mean(cases), self.mean(cases | True)
        gap, root = own[0] - everyone[0], np.sqrt(share)
        return self.estimate(
            (root * gap, root * (own[1] - everyone[1]) + gap * (cases - share) / (2 * root * self.size))
        )


def _classes(sample: Sample, name: str, rows: Ints) -> tuple[Ints, list[str]]:
    codes = sample.data.codes(name)
    if sample.data.is_categorical(name) or codes.count <= 5:
        index, used = compact(codes.codes[rows], codes.count)
        return index, [codes.labels[code] for code in used]
    values = sample.data.numbers(name)[rows]
    index, used = compact(np.searchsorted(np.quantile(values, [0.2, 0.4, 0.6, 0.8]), values), 5)
    return index, [f"quintile {code + 1}" for code in used]
