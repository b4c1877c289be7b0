"""A final weight that was made elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Floats, ratio
from nrbias.errors import NrbiasError, counted
from nrbias.notes import Count, Note
from nrbias.sample.columns import Names, as_list
from nrbias.sample.design.replicates import looks_like_factors, replicate_columns
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.step import Block, BuiltIn, Fit


@dataclass(frozen=True)
class Supplied(BuiltIn):
    """Test an existing weight column. It is the first step of its weight set, or follows only `Eligibility`.

    Parameters
    ----------
    column
        The final weight. Nonrespondents may have zero or a missing value.
    replicates
        Its replicate columns, as a regular expression or a list, paired in numeric order with the sample's
        `replicate_weights`. With them and variance='replicate' the variance is exact. Otherwise the factors
        final/base are held fixed, which ignores how the weights were fitted, and each row's note says so.
    fitted_on
        The variables that the weight was fitted on, so that the scorecard does not credit it for matching them.
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.Supplied("final_weight", replicates="^final_rep", fitted_on=["region", "age"]).describe()
    'the supplied weight final_weight, with its replicate weights'
    """

    column: str
    replicates: Names | None = None
    fitted_on: Names = ()

    @property
    def variables(self) -> Sequence[str]:
        return as_list(self.fitted_on)

    def describe(self) -> str:
        return f"the supplied weight {self.column}" + (", with its replicate weights" if self.replicates else "")

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        return _SuppliedFit(self, sample, cells, weights, base)


class _SuppliedFit(Fit):
    def __init__(self, step: Supplied, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> None:
        if not np.array_equal(weights, base[: len(weights)]):
            raise NrbiasError(
                "Supplied replaces the weights, so earlier steps would be lost. Only Eligibility may come before it. "
                "If that has a `stage`, give Supplied the last stage as its `stage`."
            )
        self.sample, self.rows = sample, cells.respondent_rows
        final = self._read(step.column)
        self.factors = final[self.rows] / weights
        if stray := int((np.nan_to_num(final[sample.nonrespondent]) != 0).sum()):
            raise NrbiasError(
                f"{step.column!r} gives weight to {counted(stray, 'nonrespondent')}, so it is not a final weight for "
                "these respondents. Check the status codes, or set those weights to zero."
            )
        self.notes = []
        for problem, cases in (("zero", self.factors == 0), ("negative", self.factors < 0)):
            if cases.any():
                count = Count(int(cases.sum()), "respondent")
                template = "{column!r} is {problem} for {count}."
                self.notes.append(Note("supplied_sign", template, column=step.column, problem=problem, count=count))
        if ignored := int((np.nan_to_num(final[~sample.eligible]) != 0).sum()):
            template, count = "{column!r} gives weight to {count}; it is ignored.", Count(ignored, "ineligible case")
            self.notes.append(Note("supplied_ineligible", template, column=step.column, count=count))
        self.names: list[str] = []
        if step.replicates is not None:
            self.names = replicate_columns(sample.data, step.replicates, besides=sample.data.find(step.column))
            self._check_pairs(final)

    def _read(self, name: str) -> Floats:
        values = self.sample.data.numbers(name, "supplied weight")
        if bad := int((~np.isfinite(values[self.rows])).sum()):
            raise NrbiasError(f"{name!r} is missing or infinite for {counted(bad, 'respondent')}. Each needs a weight.")
        return values

    def _check_pairs(self, final: Floats) -> None:
        base = self.sample.replicates
        if base is None or len(base.names) != len(self.names):
            raise NrbiasError(
                f"The supplied weight has {len(self.names)} replicate columns and the base weight "
                f"{len(base.names) if base else 'none'}. The test needs them in pairs: give the sample's "
                "replicate_weights, or leave out `replicates` for an approximate standard error."
            )
        columns = [self._read(name) for name in self.names]
        if looks_like_factors([column[self.rows[:5000]] for column in columns], final[self.rows[:5000]]):
            raise NrbiasError(
                f"The replicate columns from {self.names[0]!r} average about 1, so they look like factors, not "
                "weights. Multiply them by the final weight."
            )
        if np.nan_to_num(columns[0][self.sample.nonrespondent]).any():
            first = self.names[0]
            raise NrbiasError(f"{first!r} gives weight to nonrespondents. Name the final weight's own replicates.")
        for number, column in enumerate(columns):
            final_factors = ratio(column[self.rows], final[self.rows])
            base_factors = base.block(np.array([number]), self.rows)[0] / self.sample.design.base_weights[self.rows]
            varies = np.ptp(base_factors) > 0.1 and np.ptp(final_factors) > 0
            is_unrelated = varies and np.corrcoef(final_factors, base_factors)[0, 1] < 0.25
            if is_unrelated or final_factors[base_factors == 0].any():
                raise NrbiasError(
                    f"{self.names[number]!r} is not an adjustment of {base.names[number]!r}: they drop or raise "
                    "different cases. List the replicate columns so that they pair up."
                )

    def _is_exact(self, variance: str) -> bool:
        return bool(self.names) and variance == "replicate"

    def caveat(self, variance: str) -> str:
        return "" if self._is_exact(variance) else "approximate standard error: the supplied factors are held fixed"

    def refit(self, weights: Floats, base: Floats, block: Block) -> Floats:
        if not self._is_exact(block.variance):
            return super().refit(weights, base, block)
        final = np.stack([self.sample.data.numbers(self.names[number])[self.rows] for number in block.numbers])
        return ratio(final, weights)
