"""From estimates and their covariance to intervals, p-values and joint tests."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from nrbias.arrays import Floats, ratio

Alternative = Literal["two-sided", "less", "greater"]
Adjustment = Literal["holm", "bonferroni", "benjamini-hochberg", "none"]


def t_quantile(probability: float, df: Floats | float) -> Floats:
    """Student's quantile; the normal one where df is infinite."""
    distinct, index = np.unique(df, return_inverse=True)
    finite = special.stdtrit(np.minimum(distinct, 1e12), probability)
    return np.where(np.isinf(distinct), special.ndtri(probability), finite)[index].reshape(np.shape(df))


def t_test(
    value: Floats, se: Floats, df: Floats | float, alpha: float = 0.05, alternative: str = "two-sided"
) -> dict[str, Floats]:
    """A t test of each value, as the columns se, ci_lower, ci_upper, t, df and p_value. A zero se gives no test."""
    df = np.broadcast_to(np.asarray(df, dtype=float), value.shape)
    t = ratio(value, se, np.nan)
    margin = se * t_quantile(1 - (alpha / 2 if alternative == "two-sided" else alpha), df)
    tail = {"two-sided": -np.abs(t), "less": t, "greater": -t}[alternative]
    p = np.where(np.isinf(df), special.ndtr(tail), special.stdtr(np.minimum(df, 1e12), tail))
    return {
        "se": se,
        "ci_lower": np.where((alternative == "less") & (se > 0), -np.inf, value - margin),
        "ci_upper": np.where((alternative == "greater") & (se > 0), np.inf, value + margin),
        "t": t,
        "df": df,
        "p_value": 2 * p if alternative == "two-sided" else p,
    }


def without_round_off(value: Floats, se: Floats, noise: Floats | float) -> tuple[Floats, Floats]:
    """Set a standard error of at most `noise` to zero, and also its difference if that is as small."""
    se = np.where(se <= noise, 0.0, se)
    return np.where((se == 0) & (np.abs(value) <= noise), 0.0, value), se


def detectable(se: Floats, df: Floats, alpha: float, power: float, alternative: str) -> Floats:
    """The smallest true value that one test at level alpha finds with this power, from the noncentral t."""
    distinct, index = np.unique(df, return_inverse=True)
    critical = t_quantile(1 - (alpha / 2 if alternative == "two-sided" else alpha), distinct)
    exact = special.nctdtrinc(np.minimum(distinct, 1e5), 1 - power, critical)
    return np.where(se > 0, se * np.where(distinct > 1e5, critical + special.ndtri(power), exact)[index], np.nan)


def adjust(p_values: Floats, method: str) -> Floats:
    """Adjust one family of p-values. Those that are NaN are not tests and do not count."""
    tested = np.flatnonzero(~np.isnan(p_values))
    order = tested[np.argsort(p_values[tested])]
    ranked, count = p_values[order], len(order)
    if method == "holm":
        ranked = np.maximum.accumulate(ranked * np.arange(count, 0, -1))
    elif method == "bonferroni":
        ranked = ranked * count
    elif method == "benjamini-hochberg":
        ranked = np.minimum.accumulate((ranked * count / np.arange(1, count + 1))[::-1])[::-1]
    adjusted = p_values.copy()
    adjusted[order] = np.minimum(ranked, 1)
    return adjusted


@dataclass(frozen=True)
class FTest:
    """A test that several quantities are all zero."""

    method: str
    f: float
    df_numerator: float
    df_denominator: float
    p_value: float

    @classmethod
    def of(cls, method: str, f: float, numerator: float, denominator: float) -> "FTest":
        return cls(method, f, numerator, denominator, float(special.fdtrc(numerator, min(denominator, 1e10), f)))

    def columns(self, prefix: str) -> dict[str, float]:
        """The test as table columns whose names start with `prefix`."""
        return {f"{prefix}_{name}": getattr(self, name) for name in ("f", "df_numerator", "df_denominator", "p_value")}


NO_TEST = FTest("none", np.nan, np.nan, np.nan, np.nan)


def wald_test(value: Floats, covariance: Floats, df: float) -> FTest:
    """The adjusted Wald test F = (d − k + 1) W/(d k) on (k, d − k + 1), where k is the covariance's rank.

    Dependent quantities, such as all levels of a variable, only lower k. With k over about half the design's d
    degrees of freedom, the covariance is too poorly estimated to invert. Then Σ t² is referred to its Satterthwaite
    distribution, which needs no inverse (Rao and Scott 1984; Thomas and Rao 1987).
    """
    se = np.sqrt(np.diag(covariance))
    usable = (se > 0) & np.isfinite(se)
    if not usable.any():
        return NO_TEST
    t = value[usable] / se[usable]
    values, vectors = np.linalg.eigh(covariance[np.ix_(usable, usable)] / np.outer(se[usable], se[usable]))
    kept = values > 1e-10 * values.max()
    rank, along = int(kept.sum()), t @ vectors
    if 2 * rank > df + 1 or np.abs(along[~kept]).max(initial=0) > 1e-3 * max(1, np.abs(t).max()):
        return satterthwaite("satterthwaite", float(t @ t), values, df)
    wald = float(along[kept] ** 2 @ (1 / values[kept]))
    return FTest.of("wald", wald / rank * (1 - (rank - 1) / df), rank, df - rank + 1)


def satterthwaite(method: str, statistic: float, eigenvalues: Floats, df: float) -> FTest:
    """Refer a statistic that is distributed as Σ λ χ²₁ to F on (ν, ν·df), with ν = (Σλ)²/Σλ²."""
    if not eigenvalues.sum() > 0:
        return NO_TEST
    numerator = float(eigenvalues.sum() ** 2 / (eigenvalues @ eigenvalues))
    return FTest.of(method, statistic / float(eigenvalues.sum()), numerator, numerator * df)
