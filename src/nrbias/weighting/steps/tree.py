"""Weighting classes from a tree of response rates."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError
from nrbias.notes import Note, Variables
from nrbias.sample.columns import Names, as_list
from nrbias.sample.sample import Sample
from nrbias.weighting.classes.crossing import refuse_respondent_only
from nrbias.weighting.classes.order import Ordered
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.sized import SizedStep
from nrbias.weighting.engine.step import Fit, all_but
from nrbias.weighting.solvers.chaid.grow import Grower, Node
from nrbias.weighting.solvers.chaid.predictors import read_predictors
from nrbias.weighting.solvers.class_fit import SMALL_CELL, ClassFit
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.totals.targets import Targets


@dataclass(frozen=True, eq=False)
class Tree(SizedStep):
    """Weighting classes that are the leaves of a CHAID-style tree of base-weighted response rates (Kass 1980).

    In each node, every predictor's levels are merged until their rates differ, and the most significant predictor
    splits the node. The tests are Rao and Scott's, with Bonferroni's adjustment for the groupings and predictors
    tried. Where no predictor splits a node, pairs are tried, so a pure interaction is found too. The tree is grown
    once and held fixed in the variance; its classes' factors are re-estimated in each replicate. So a test is of the
    bias that this tree leaves, and not of the average over the trees that other samples would grow.

    Parameters
    ----------
    by
        The predictors. A number is ordered, and is cut into at most 20 equal parts. A missing value is a level that
        may join any other.
    ordered
        Categories of which only neighbouring levels are merged, or {column: [its levels in order]}.
    min_respondents
        The smallest class. Its respondents are also in at least two PSUs.
    max_depth
        The most splits on the way to a class.
    alpha
        The level of each node's test, and so the most that the chance may be of growing a tree on noise.
    size
        Preserve each class's total of the sample's `size`. The tree is the same.
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.Tree(["education", "age"], ordered="education", min_respondents=50).variables
    ['education', 'age']
    """

    by: Names
    _: KW_ONLY
    ordered: Ordered = ()
    min_respondents: int = SMALL_CELL
    max_depth: int = 4
    alpha: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.variables:
            raise NrbiasError("Tree needs at least one column in `by`.")
        if not isinstance(self.min_respondents, int) or self.min_respondents < 2:
            raise NrbiasError(f"min_respondents is a whole number, 2 or more, not {self.min_respondents!r}.")
        if not isinstance(self.max_depth, int) or not 1 <= self.max_depth <= 20:
            raise NrbiasError(f"max_depth is a whole number from 1 to 20, not {self.max_depth!r}.")
        if not isinstance(self.alpha, int | float) or not 0 < self.alpha < 1:
            raise NrbiasError(f"alpha lies between 0 and 1, such as 0.05, not {self.alpha!r}.")

    def describe(self) -> str:
        return (
            f"weighting classes from a CHAID-style tree of base-weighted response rates on {', '.join(self.variables)} "
            f"(Rao-Scott tests at {self.alpha:g}, at most {self.max_depth} splits deep, at least "
            f"{self.min_respondents} respondents in a class){self._size_phrase}"
        )

    def _without(self, used: list[str]) -> SizedStep:
        if by := all_but(self.by, used):
            return replace(self, by=by, ordered=all_but(self.ordered, used))
        return Poststratify([], stage=self.stage, size=self.size)

    def _keys(self, sample: Sample) -> list[Ints]:
        predictors = read_predictors(sample, self.variables, self.ordered)
        return [predictor.codes for predictor in predictors] + self._size_keys(sample)

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        root = grow(self, sample, cells.index < cells.n_eligible)
        paths = list(root.walk())
        leaves = [path for path in paths if not path[-1].children]
        codes = np.empty(cells.n_eligible, dtype=np.intp)
        for code, path in enumerate(leaves):
            codes[cells.index[path[-1].rows]] = code
        used = as_list([path[-1].predictor.name for path in paths if path[-1].predictor])
        if used:
            template = (
                "The tree has {count} classes, from {used}. It is grown once and held fixed in the variance, so the "
                "tests are of the bias that these classes leave. A cut that is a little off leaves some, so a variable "
                "that follows response closely can show a small, real bias."
            )
            note = Note("tree", template, count=len(leaves), used=Variables(used))
        else:
            template = "The tree found no split on {tried}, so all respondents get one factor."
            note = Note("no_tree", template, tried=Variables(self.variables))
        targets = Targets(codes, len(leaves), lambda code: [conditions(leaves[code])], notes=[note])
        sizes = self._cell_sizes(sample, cells)
        fit = ClassFit(cells, targets, weights, base, sizes, "Raise the tree's min_respondents.")
        fit.doubt = "the tree is held fixed, so the test is of the bias that its classes leave" if used else ""
        fit.grown = GrownTree(root, sample, self.stage)
        return fit


@dataclass(frozen=True, eq=False)
class GrownTree:
    """A step's tree, with the sample and weights that it was grown on, so that a report draws that very tree."""

    root: Node
    sample: Sample
    stage: str | None


def grow(step: Tree, sample: Sample, eligible: Bools | None = None) -> Node:
    """The root of the step's tree, on the `eligible` rows or else the sample's."""
    rows = np.flatnonzero(sample.eligible if eligible is None else eligible)
    predictors = read_predictors(sample, step.variables, step.ordered)
    refuse_respondent_only(sample, rows[~sample.respondent[rows]], step.variables, "Leave it out of the tree.")
    return Grower(sample, predictors, step.min_respondents, step.alpha).tree(rows, step.max_depth)


def conditions(path: Sequence[Node]) -> dict[str, str]:
    """The {predictor: levels} that define a path's last node. Of two splits on a predictor, the later is kept."""
    return {node.predictor.name: " or ".join(node.labels) for node in path if node.predictor}
