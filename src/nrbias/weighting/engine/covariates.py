"""A step's formula on the chain's cells, with missing values as levels of their own."""

import numpy as np

from nrbias.arrays import Floats
from nrbias.sample.formulas.formula import Formula, Support
from nrbias.sample.formulas.model_matrix import ModelMatrix
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.crossing import refuse_respondent_only
from nrbias.weighting.engine.cells import Cells


def eligible_matrix(sample: Sample, cells: Cells, formula: Formula, fix: str) -> ModelMatrix:
    """The model matrix of the eligible cells. A missing level without respondents in two PSUs is merged."""
    refuse_respondent_only(sample, cells.nonrespondent_rows, formula.variables, fix)
    support = Support(cells.index < cells.n_respondent, sample.design.psu)
    return cell_matrix(sample, cells, formula, cells.n_eligible, support)


def cell_matrix(
    sample: Sample, cells: Cells, formula: Formula, count: int, support: Support | None = None
) -> ModelMatrix:
    """The model matrix of the first `count` cells. Without `support`, no missing level is merged."""
    cases = "respondents" if count == cells.n_respondent else "eligible cases"
    if cells.count == len(cells.index):
        return formula.matrix(sample.data, cells.rows[:count], cases, support=support)
    rows = np.flatnonzero(cells.index < count)  # knots, centres and scales come from all the cells' rows
    return formula.matrix(sample.data, rows, cases, support=support).take(np.searchsorted(rows, cells.rows[:count]))


class MissingLevels:
    """The cells at each of a model's missing levels, for replicates that leave such a level without respondents.

    A bootstrap or half-sample replicate can drop all the respondents of a small one. Its few nonrespondents are then
    left out of that replicate's fit, which would otherwise fail.
    """

    def __init__(self, model: ModelMatrix, n_respondent: int) -> None:
        marked = [at for at, column in enumerate(model.columns) if column.indicator]
        self.members = [np.flatnonzero(model.values[:, at]) for at in marked]
        self.responding = [cells[cells < n_respondent] for cells in self.members]

    def supported(self, base: Floats) -> Floats:
        for members, responding in zip(self.members, self.responding, strict=True):
            emptied = np.flatnonzero(~base[:, responding].any(axis=1) & base[:, members].any(axis=1))
            if len(emptied):
                base = base.copy()
                base[np.ix_(emptied, members)] = 0
        return base
