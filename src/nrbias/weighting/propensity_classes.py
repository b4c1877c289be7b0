"""Weighting classes formed from fitted response propensities."""

from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Classes, Floats
from nrbias.errors import NrbiasError
from nrbias.sample.sample import Sample
from nrbias.weighting.cells import Cells
from nrbias.weighting.logistic import Logistic
from nrbias.weighting.poststratify import ClassFit
from nrbias.weighting.propensity import FormulaStep
from nrbias.weighting.step import Fit


@dataclass(frozen=True)
class PropensityClasses(FormulaStep):
    """Weighting classes cut at the unweighted quantiles of the eligible sample's fitted propensities.

    The model is that of `Propensity`. Class membership is a step function of the weights, so its derivative is zero
    and a jackknife that moved cases between classes would not be consistent. The classes are therefore formed once,
    and their factors are re-estimated in each replicate.
    """

    classes: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.classes, int) or not 2 <= self.classes <= 1000:
            raise NrbiasError(f"classes must be a whole number from 2 to 1,000, not {self.classes!r}.")

    def describe(self) -> str:
        return f"{self.classes} weighting classes of the propensity from a logistic regression on {self.formula}"

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        model = Logistic(sample, cells, self._formula, base)
        ordered = np.sort(model.p[cells.index[cells.index < cells.n_eligible]])
        cuts = ordered[(np.arange(1, self.classes) * len(ordered) - 1) // self.classes]
        _, codes = np.unique(np.searchsorted(cuts + 1e-10, model.p), return_inverse=True)  # ties share a class
        count = int(codes.max()) + 1
        notes = [*model.notes, "The propensity classes are formed once and held fixed in the variance."]
        if count < self.classes:
            notes.append(f"Tied propensities give {count} classes in place of {self.classes}.")
        return _Fit(
            cells, Classes(codes, count), weights, base, lambda code: f"[propensity class {code + 1}]", notes=notes
        )


class _Fit(ClassFit):
    advice = "Use fewer classes."
