"""Calibration to totals of any model columns, with a linear, raking or bounded logit distance."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from nrbias.arrays import Bools, Floats
from nrbias.errors import NrbiasError, choose, counted, listing
from nrbias.sample.basis import orthonormal_basis
from nrbias.sample.codes import label
from nrbias.sample.columns import fold_name
from nrbias.sample.sample import Sample
from nrbias.weighting.cells import Cells
from nrbias.weighting.controls import read_margins
from nrbias.weighting.linear import gram, invert, solve
from nrbias.weighting.propensity import FormulaStep
from nrbias.weighting.step import Block, Fit

_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class Calibrate(FormulaStep):
    """Find factors F(x′λ) with Σ_respondents w F x = t for the columns x of `formula` (Deville and Särndal 1992).

    Parameters
    ----------
    formula
        The calibration variables. It has a constant unless it ends in `- 1`.
    totals
        Known totals t: a table of `variable`, `level` (empty for a number) and `total`, or a mapping such as
        {'sex': {1: 480, 2: 520}, 'age': 45_000}. A model column may also be named outright, as 'Intercept' or
        'log(income)'. Without them t is the eligible sample's base-weighted total, re-estimated in each replicate.
    method
        'linear' (F = 1 + u, the regression estimator), 'raking' (F = exp u) or 'logit' (F within `bounds`).
    bounds
        The lowest and highest factor, for 'logit'. They apply to this step's factor, which includes the inverse of
        the response rate unless an earlier step took care of that.
    """

    totals: Any = field(default=None, repr=False)
    method: str = "linear"
    bounds: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        choose("method", self.method, ("linear", "raking", "logit"))
        if (self.method == "logit") != (self.bounds is not None):
            raise NrbiasError("method 'logit' and bounds go together, as in method='logit', bounds=(0.5, 3).")
        if self.bounds is not None and not (len(self.bounds) == 2 and 0 <= self.bounds[0] < self.bounds[1] < np.inf):
            raise NrbiasError(f"bounds are the lowest and highest factor, such as (0.5, 3), not {self.bounds!r}.")

    @property
    def _has_known_totals(self) -> bool:
        return self.totals is not None

    def describe(self) -> str:
        target = "known totals" if self._has_known_totals else "the eligible sample's base-weighted totals"
        bounds = f", with factors from {self.bounds[0]:g} to {self.bounds[1]:g}" if self.bounds else ""
        return f"{self.method} calibration to {target} of {self.formula}{bounds}"

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        return _CalibrateFit(self, sample, cells, weights, base)

    def _link(self, u: Floats) -> tuple[Floats, Floats]:
        """F(u) and F′(u)."""
        if self.method == "linear":
            return 1 + u, np.ones_like(u)
        if self.bounds is None:
            factors = np.exp(np.minimum(u, 200))
            return factors, factors
        low, high = self.bounds
        part = expit(u + (np.log((1 - low) / (high - 1)) if low < 1 < high else 0))
        return low + (high - low) * part, (high - low) * part * (1 - part)


class _CalibrateFit(Fit):
    def __init__(self, step: Calibrate, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> None:
        self.step, known = step, step.totals is not None
        count, cases = (cells.n_respondent, "respondents") if known else (cells.n_eligible, "eligible cases")
        model = cells.matrix(sample, step._formula, count, cases)
        own = model.values[: len(weights)]
        basis = orthonormal_basis(own)
        self.x_all = basis.apply(model.values)
        self.x = self.x_all[:, : len(weights)]
        totals = _known_totals(step, sample, cells.index < count, model.names) if known else base @ model.values
        self.known = totals @ basis.transform if known else None
        self.multipliers = self._solve(weights[None], base[None], np.zeros(len(self.x)), None)[0]
        self.factors, self.slope = step._link(self.multipliers @ self.x)
        self.inverse = invert(gram(self.x, weights[None], self.slope)[0])
        missed = np.abs((weights * self.factors) @ own - totals) > 1e-7 * (np.abs(weights * self.factors) @ np.abs(own))
        if missed.any():
            raise NrbiasError(
                f"The total of {listing(np.array(model.names)[missed])} cannot be met: among respondents that column "
                "is empty or a combination of the others, and its total disagrees with theirs. Merge or drop it."
            )
        self.notes = []
        if basis.redundant:
            self.notes.append(f"Redundant columns, met anyway: {listing(model.names[i] for i in basis.redundant)}.")
        self.negative = int(cells.to_rows((self.factors < 0) * 1.0).sum())
        if self.negative:
            self.notes.append(
                f"Linear calibration gave negative weights to {counted(self.negative, 'respondent')} (lowest factor "
                f"{self.factors.min():.3g}). Use method 'raking', or 'logit' with bounds, to keep them positive."
            )

    def caveat(self, variance: str) -> str:
        return "some weights are negative" if self.negative else ""

    def _solve(self, weights: Floats, base: Floats, start: Floats, block: Block | None) -> Floats:
        """Newton's method, halving each replicate's step until its misses shrink."""
        size = np.abs(weights).sum(axis=1, keepdims=True)
        targets = (base @ self.x_all.T if self.known is None else self.known) / size
        weights, scale = weights / size, np.maximum(1, np.abs(targets).max(axis=1))
        multipliers = np.tile(start, (len(weights), 1))
        step, best = np.zeros_like(multipliers), np.full(len(weights), np.inf)
        for _ in range(200):
            factors, slope = self.step._link((multipliers + step) @ self.x)
            miss = targets - (weights * factors) @ self.x.T
            norm = np.linalg.norm(miss, axis=1) / scale
            better = norm < best
            multipliers[better] += step[better]
            stuck, best = ~better & (best < 1e3 * _TOLERANCE), np.minimum(norm, best)  # stuck at round-off
            if ((best < _TOLERANCE) | stuck).all():
                return multipliers
            newton = solve(invert(gram(self.x, weights * slope)), miss)
            step = np.where(better[:, None], newton, step / 2)
        where = f" in {block.where(int(best.argmax()))}" if block else ""
        if self.step.bounds is not None:
            raise NrbiasError(
                f"The totals cannot be met with factors from {self.step.bounds[0]:g} to "
                f"{self.step.bounds[1]:g}{where}. Widen the bounds, or calibrate on fewer variables. The bounds must "
                "allow for the response rate, and replicates need more room than the full sample."
            )
        raise NrbiasError(
            f"Calibration on {self.step.formula!r} did not converge{where}: the respondents cannot reach the totals, "
            "as when a category has none. Merge categories, or calibrate on fewer variables."
        )

    def refit(self, weights: Floats, base: Floats, block: Block) -> Floats:
        return self.step._link(self._solve(weights, base, self.multipliers, block) @ self.x)[0]

    def pullback(self, gradient: Floats) -> tuple[Floats, Floats | None]:
        fitted = (gradient * self.slope) @ self.x.T @ self.inverse @ self.x_all
        return -fitted[:, : len(self.factors)] * self.factors, fitted if self.known is None else None


def _known_totals(step: Calibrate, sample: Sample, covered: Bools, columns: list[str]) -> Floats:
    """The total of each model column. `covered` are the rows that are calibrated."""
    controls = read_margins(step.totals)
    if controls.are_shares:
        raise NrbiasError("Calibrate needs totals, not shares. Multiply them by the population size, or use Rake.")
    used = {_plain(name): name for name in step.variables}
    given: dict[str, float] = {}
    sizes: dict[str, float] = {}
    listed: dict[str, set[int]] = {}
    for variable, level, total in zip(*controls.keys.values(), controls.values, strict=True):
        name = used.get(_plain(variable))
        if pd.isna(level) or level == "":
            keys = [_plain(variable)]
        elif name is None:
            continue
        else:
            codes, code = sample.data.codes(name), sample.data.match(name, [level])[0]
            if total > 0 and not (covered & (codes.codes == code)).any():
                raise NrbiasError(f"The totals have {name}={label(level)}, but no respondent does. Merge that level.")
            listed.setdefault(name, set()).update([code] if total > 0 else [])
            text, sizes[name] = codes.labels[code], sizes.get(name, 0) + total
            keys = [_plain(f"{term}[{mark}{text}]") for term in (name, f"C({name})") for mark in ("T.", "")]
            keys *= bool(code >= 0)
        if keys and keys[0] in given:
            raise NrbiasError(f"The totals list {variable} {'' if pd.isna(level) else level} twice. Keep one.")
        given |= dict.fromkeys(keys, total)
    for name, known in listed.items():
        codes = sample.data.codes(name)
        if absent := [codes.labels[code] for code in np.unique(codes.codes[covered]) if code not in known]:
            raise NrbiasError(f"The totals have no positive total for {name} = {listing(absent)}. Give every level's.")
    if "intercept" in given:
        sizes["Intercept"] = given["intercept"]
    if sizes and np.ptp(list(sizes.values())) > 1e-6 * max(sizes.values()):
        sums = listing(f"{name} adds up to {size:,.10g}" for name, size in sizes.items())
        raise NrbiasError(f"The margins disagree: {sums}. Give every level, and scale them to one total.")
    if sizes:
        given["intercept"] = next(iter(sizes.values()))
    if lacking := [name for name in columns if _plain(name) not in given]:
        raise NrbiasError(f"The totals lack the model columns {listing(lacking)}. Add a total for each.")
    return np.array([given[_plain(name)] for name in columns])


def _plain(name: object) -> str:
    return fold_name(name).replace(" ", "").replace("(intercept)", "intercept")
