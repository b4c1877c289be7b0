"""Weighting classes formed from fitted response propensities."""

from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Floats, Ints
from nrbias.errors import NrbiasError
from nrbias.notes import Note
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.sized import SizedStep
from nrbias.weighting.engine.step import Fit
from nrbias.weighting.solvers.class_fit import ClassFit
from nrbias.weighting.solvers.logistic import Logistic
from nrbias.weighting.steps.propensity import FormulaStep
from nrbias.weighting.totals.targets import Targets


@dataclass(frozen=True)
class PropensityClasses(FormulaStep, SizedStep):
    """Weighting classes cut at the unweighted quantiles of the eligible sample's fitted propensities.

    Class membership is a step function of the weights, so a jackknife that moved cases between classes would not be
    consistent. The classes are therefore formed once, and their factors are re-estimated in each replicate.

    Parameters
    ----------
    formula, classes
        The response model, as in `Propensity`, and the number of classes.
    size
        Preserve each class's total of the sample's `size`. The model and the classes are the same.
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.PropensityClasses("age + tenure", classes=10).describe()
    '10 weighting classes of the propensity from a logistic regression on age + tenure'
    """

    classes: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.classes, int) or not 2 <= self.classes <= 1000:
            raise NrbiasError(f"classes must be a whole number from 2 to 1,000, not {self.classes!r}.")

    def describe(self) -> str:
        model = f"a logistic regression on {self.formula}"
        return f"{self.classes} weighting classes of the propensity from {model}{self._size_phrase}"

    def _keys(self, sample: Sample) -> list[Ints] | None:
        keys = super()._keys(sample)
        return None if keys is None else keys + self._size_keys(sample)

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        model = Logistic(sample, cells, self._formula, base)
        ordered = np.sort(model.p[cells.index[cells.index < cells.n_eligible]])
        cuts = ordered[(np.arange(1, self.classes) * len(ordered) - 1) // self.classes]
        _, codes = np.unique(np.searchsorted(cuts + 1e-10, model.p), return_inverse=True)  # ties share a class
        count = int(codes.max()) + 1
        held_fixed = Note("classes_fixed", "The propensity classes are formed once and held fixed in the variance.")
        notes = [*model.notes, held_fixed]
        if count < self.classes:
            template = "Tied propensities give {count} classes in place of {wanted}."
            notes.append(Note("tied_propensities", template, count=count, wanted=self.classes))
        targets = Targets(codes, count, lambda code: [{"propensity class": str(code + 1)}], notes=notes)
        return ClassFit(cells, targets, weights, base, self._cell_sizes(sample, cells), "Use fewer classes.")
