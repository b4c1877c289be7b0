"""Calibration to totals of any model columns, with a linear, raking or bounded logit distance."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
from scipy.special import expit

from nrbias.arrays import Floats
from nrbias.errors import NrbiasError, choose, counted, listing
from nrbias.notes import Count, Figure, Note, Private
from nrbias.sample.formulas.basis import orthonormal_basis
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells, add
from nrbias.weighting.engine.covariates import MissingLevels, cell_matrix, eligible_matrix
from nrbias.weighting.engine.step import Block, Derivatives, Fit, in_replicate
from nrbias.weighting.solvers.linear import gram, invert, solve
from nrbias.weighting.steps.propensity import FormulaStep
from nrbias.weighting.totals.column_totals import column_totals
from nrbias.weighting.totals.controls import Controls
from nrbias.weighting.totals.from_reference import model_controls
from nrbias.weighting.totals.targets import KnownTotals

Distance = Literal["linear", "raking", "logit"]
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
        {'sex': {1: 480, 2: 520}, 'age': 45_000}. An interaction takes a crossed margin, such as 'sex:age' with
        levels 'f:young'. A model column may also be named outright, as 'Intercept' or 'log(income)'. Margins alone
        may be shares or percentages. Or a population table with a row for each cell, or a reference survey as a
        `Sample`, whose sampling error is not counted.
        Without them t is the eligible sample's base-weighted total, re-estimated in each replicate.
    method
        'linear' (F = 1 + u, the regression estimator), 'raking' (F = exp u) or 'logit' (F within `bounds`).
    bounds
        The lowest and highest factor, for 'logit'. They apply to this step's factor, which includes the inverse of
        the response rate unless an earlier step took care of that.
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.Calibrate("age + tenure", method="raking").describe()
    "raking calibration to the eligible sample's base-weighted totals of age + tenure"
    """

    totals: Any = field(default=None, repr=False)
    method: Distance = "linear"
    bounds: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        choose("method", self.method, get_args(Distance))
        if (self.method == "logit") != (self.bounds is not None):
            raise NrbiasError("method 'logit' and bounds go together, as in method='logit', bounds=(0.5, 3).")
        if self.bounds is not None and not (len(self.bounds) == 2 and 0 <= self.bounds[0] < self.bounds[1] < np.inf):
            raise NrbiasError(f"bounds are the lowest and highest factor, such as (0.5, 3), not {self.bounds!r}.")

    def describe(self) -> str:
        target = "known totals" if self._has_known_totals else "the eligible sample's base-weighted totals"
        bounds = f", with factors from {self.bounds[0]:g} to {self.bounds[1]:g}" if self.bounds else ""
        return f"{self.method} calibration to {target} of {self.formula}{bounds}"

    def controls(self, sample: Sample) -> Controls:
        """The known `totals`, in the sample's terms."""
        return model_controls(self.totals, sample, self._formula)

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        return _CalibrateFit(self, sample, cells, weights, base)

    def _link(self, u: Floats) -> tuple[Floats, Floats]:
        """The calibration function F(u), which gives the factors, and its derivative F′(u)."""
        if self.method == "linear":
            return 1 + u, np.ones_like(u)
        if self.bounds is None:
            factors = np.exp(np.minimum(u, 200))
            return factors, factors
        low, high = self.bounds
        fraction = expit(u + (np.log((1 - low) / (high - 1)) if low < 1 < high else 0))
        return low + (high - low) * fraction, (high - low) * fraction * (1 - fraction)


class _CalibrateFit(Fit):
    def __init__(self, step: Calibrate, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> None:
        self.step, self.weights, self.base = step, weights, base
        self.notes: list[Note]
        self.known: KnownTotals | None = None
        if step.totals is None:
            model = eligible_matrix(sample, cells, step._formula, "Give its known `totals`, or leave it out.")
            self.notes = list(model.notes)
        else:
            model = cell_matrix(sample, cells, step._formula, cells.n_respondent)
            self.known, self.notes = column_totals(sample, cells, model, step.controls(sample), base.sum())
        responding, self.missing = model.values[: len(weights)], MissingLevels(model, len(weights))
        basis = orthonormal_basis(responding)
        self.transform, self.x_all = basis.transform, basis.apply(model.values)
        self.x = self.x_all[:, : len(weights)]
        totals = base @ model.values if self.known is None else self.known.values(weights[None], base[None])[0]
        self.multipliers = self._solve(weights[None], base[None], np.zeros(len(self.x)), None)[0]
        self.factors, self.slope = step._link(self.multipliers @ self.x)
        self.inverse = invert(gram(self.x, weights[None], self.slope)[0])
        calibrated = weights * self.factors
        missed = np.abs(calibrated @ responding - totals) > 1e-7 * (np.abs(calibrated) @ np.abs(responding))
        if missed.any():
            raise NrbiasError(
                f"The total of {listing(np.array(model.names)[missed])} cannot be met: among respondents that column "
                "is empty or a combination of the others, and its total disagrees with theirs. Merge or drop it."
            )
        if basis.redundant:
            names = [model.names[at] for at in basis.redundant]
            columns = Private(listing(names), counted(len(names), "column"))
            self.notes.append(Note("redundant_totals", "Redundant columns, met anyway: {columns}.", columns=columns))
        if negative := cells.cases(self.factors < 0):
            self.doubt = "some weights are negative"
            template = (
                "Linear calibration gave negative weights to {respondents} (lowest factor {lowest}). Use method "
                "'raking', or 'logit' with bounds, to keep them positive."
            )
            lowest = Figure(f"{self.factors.min():.3g}", negative)
            respondents = Count(negative, "respondent")
            self.notes.append(Note("negative_weights", template, respondents=respondents, lowest=lowest))

    def predicted_factors(self) -> Floats | None:
        return self.step._link(self.multipliers @ self.x_all)[0] if self.known is None else None

    def _solve(self, weights: Floats, base: Floats, start: Floats, block: Block | None) -> Floats:
        """Find the multipliers λ by Newton's method, halving a replicate's step until it gets closer to the totals."""
        size = np.abs(weights).sum(axis=1, keepdims=True)
        if self.known is None:
            targets = self.missing.supported(base) @ self.x_all.T / size
        else:
            targets = self.known.values(weights, base) @ self.transform / size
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
        where = in_replicate(block, int(best.argmax()))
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

    def pullback(self, gradient: Floats) -> Derivatives:
        by_target = (gradient * self.slope) @ self.x.T @ self.inverse
        fitted = by_target @ self.x_all
        by_weight = -fitted[:, : len(self.factors)] * self.factors
        if self.known is None:
            return by_weight, fitted
        by_responding, by_base = self.known.pullback(by_target @ self.transform.T, self.weights, self.base)
        return add(by_responding, by_weight), by_base
