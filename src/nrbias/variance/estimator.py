"""A variance method on a whole design: every stage of sampling, and the variance due to response."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrbias.arrays import BLOCK, Bools, Floats, ratio
from nrbias.sample.design.units import Units
from nrbias.sample.sample import Sample
from nrbias.variance.degrees import degrees_of_freedom, lonely_factors
from nrbias.variance.estimate import Estimate, ResponseTerm, Terms
from nrbias.variance.measure import Measure, in_batches, tabulate
from nrbias.variance.method import VarianceMethod
from nrbias.variance.replicates import FileReplicates, Replication
from nrbias.variance.response import CaseEffects
from nrbias.weighting.engine.chain import Chain, Weighting
from nrbias.weighting.engine.step import Overcount


@dataclass(frozen=True, eq=False)
class Component:
    """A method's draws, with the share of each that counts as sampling variance and as response variance."""

    method: VarianceMethod
    sampling: Floats | float
    response: Floats | float


class VarianceEstimator:
    """One variance method, applied to every stage of sampling and to response.

    V̂ = V̂_fpc(θ̂) + V̂_no fpc(θ̂₂) − V̂_fpc(θ̂₂), where θ̂₂ is the part of θ̂ that vanishes at full response.

    A caller that knows θ̂₂ gives it to `Estimate.with_response_of`. Otherwise the response part comes from the
    respondents' own effects. Without `corrected`, the finite population corrections are ignored.
    """

    def __init__(self, sample: Sample, parts: Sequence[Component], corrected: bool = True) -> None:
        self.sample, self.design, self.corrected = sample, sample.design, corrected
        if not corrected:
            parts = [Component(part.method, part.sampling + part.response, 0.0) for part in parts]
        self.parts = [parts[0], *(part for part in parts[1:] if np.any(part.sampling) or np.any(part.response))]
        self.method = parts[0].method
        self.name, self.linear = self.method.name, self.method.linear
        self.count = sum(part.method.count for part in self.parts)
        self._sampling = np.concatenate([np.broadcast_to(part.sampling, part.method.count) for part in self.parts])
        response = np.concatenate([np.broadcast_to(part.response, part.method.count) for part in self.parts])
        self._responding = np.flatnonzero(response)
        self._response, self.response_signs = np.abs(response[self._responding]), np.sign(response[self._responding])
        self._overcounts: dict[object, Overcount | None] = {}

    def describe(self) -> str:
        return self.method.description

    @property
    def splits_response(self) -> bool:
        """Whether an fpc removes response variance that the draws can put back."""
        return len(self._responding) > 0

    @property
    def rests_on_psu_totals(self) -> bool:
        """Whether the variance of a total under fixed factors can be computed from its PSU totals alone."""
        return self.linear and len(self.parts) == 1 and self._effects is None and not self.splits_response

    @property
    def adds_to_replicates(self) -> bool:
        """Whether this estimator adds response variance that the file's replicates lack."""
        return isinstance(self.method, FileReplicates) and self._effects is not None

    @cached_property
    def _effects(self) -> CaseEffects | None:
        is_staged = self.sample.fieldwork.stages_lost is not None
        if not self.sample.response_variance:
            return None
        if isinstance(self.method, FileReplicates):
            fractions = self.method.missing_share(self.design.row_fraction)
        elif is_staged or not (self.corrected and self.design.has_fpc):
            return None
        else:
            fractions = self.design.row_fraction
        counted = self.sample.sampling_weights > 0 if is_staged else self.sample.rows_read(self.sample.eligible)
        fractions = fractions * counted
        return CaseEffects(self.sample, fractions) if fractions.any() else None

    def totals(self, weighting: Weighting, measures: Sequence[Measure]) -> Estimate:
        """Estimate the total of each of the measures' columns under the weighting."""
        by_part = [part.method.totals(weighting, measures) for part in self.parts]
        value, draws = by_part[0]
        if len(by_part) > 1:
            draws = np.hstack([part if self.linear else part + (value - centre)[:, None] for centre, part in by_part])
        terms = self._second_order(weighting, measures)
        is_plain = self.corrected and self.sample.fieldwork.stages_lost is None
        by_cases = isinstance(self.method, FileReplicates) or (is_plain and weighting.has_derivative)
        if by_cases and self._effects:
            effects = self._effects.of(weighting, measures, responding=is_plain and isinstance(weighting, Chain))
            terms = terms if effects is None else {**terms, ResponseTerm.CASES: effects}
        estimate = Estimate(value, draws, self, terms)
        if not by_cases and self.splits_response and weighting.has_nonresponse:
            return estimate.with_response_of(estimate)  # without the cases' own effects, the fpc is given up
        return estimate

    def _second_order(self, weighting: Weighting, measures: Sequence[Measure]) -> Terms:
        """Each total's derivative with respect to the parameters of any step whose variance is overcounted."""
        terms: dict[ResponseTerm | Overcount, Floats] = {}
        for fit in weighting.fits:
            if fit not in self._overcounts:
                self._overcounts[fit] = fit.overcount(self.name, self._units, self._replicates())
            if (term := self._overcounts[fit]) is not None:
                cells = weighting.cells
                responding = np.minimum(cells.index, cells.n_respondent)
                batches = in_batches(measures, max(1, BLOCK // cells.count))
                totals = (tabulate(batch, self.method.weights, responding, cells.n_respondent) for batch in batches)
                terms[term] = np.concatenate([weighting.gradient_at(fit, total) @ term.slopes.T for total in totals])
        return terms

    @cached_property
    def _units(self) -> Units:
        """The first level, with the share of the variance due to response that counts in each stratum."""
        level = self.design.levels(self.sample.response_variance)[0]
        return replace(level.units, share=level.sampling + level.response)

    def replications(self) -> list[tuple[Replication, Floats]]:
        """Each replication method in use, with its replicates' scales for sampling and response together."""
        parts = ((part.method, part.sampling + part.response) for part in self.parts)
        return [(method, method.scales * share) for method, share in parts if isinstance(method, Replication)]

    def _replicates(self) -> Iterator[tuple[float, Floats]]:
        for method, scales in self.replications():
            for number in np.flatnonzero(scales):
                yield scales[number], ratio(method.base_weights(np.array([number]))[0], method.weights)

    def _deviations(self, estimate: Estimate) -> Floats:
        ends = np.cumsum([part.method.count for part in self.parts])
        pieces = [
            part.method.deviations(estimate.value, draws)
            for part, draws in zip(self.parts, np.split(estimate.draws, ends[:-1], axis=1), strict=True)
        ]
        return pieces[0] if len(pieces) == 1 else np.hstack(pieces)

    def deviations(self, estimate: Estimate) -> Floats:
        """A matrix D (estimates, draws) such that the covariance due to sampling is D D′."""
        deviations = self._deviations(estimate)
        if (self._sampling != 1).any():
            deviations *= np.sqrt(self._sampling)
        return deviations

    def response_deviations(self, estimate: Estimate) -> Floats:
        """A matrix D such that V̂_no fpc − V̂_fpc is D diag(`response_signs`) D′."""
        return self._deviations(estimate)[:, self._responding] * np.sqrt(self._response)

    @cached_property
    def df(self) -> float:
        if self.sample.design.stated_df:
            return self.sample.design.stated_df
        design_df = degrees_of_freedom(self.sample, np.zeros(len(self.sample.weights), dtype=np.intp), 1)[0]
        return int(max(1, min(design_df, self.method.most_df)))

    def domain_df(self, domains: Measure) -> Floats:
        """Each domain's degrees of freedom, unless the sample sets `df`."""
        if domains.codes is None or self.sample.design.stated_df:
            return np.full(domains.count, float(self.df))
        if isinstance(self.method, FileReplicates) and self.sample.only_replicates:
            df = self.method.ranks(domains.codes, domains.count) - 1.0
        else:
            df = degrees_of_freedom(self.sample, domains.codes, domains.count)
        return np.clip(df, 1.0, max(1.0, self.df))

    def domain_inflation(self, domains: Measure) -> Floats:
        """The factor on each domain's variance that lonely strata call for, for `Estimate.inflate`."""
        if domains.codes is None or not self.design.lonely.any() or isinstance(self.method, FileReplicates):
            return np.ones(domains.count)
        return lonely_factors(self.sample, domains.codes, domains.count)

    def in_one_psu(self, classes: Measure, rows: Bools) -> Bools:
        """Whether each class has all its `rows` in one PSU, so that the sample cannot show its mean's variance."""
        marks = self._psu_marks
        if classes.codes is None:
            ends = marks[[rows.argmax(), -1 - rows[::-1].argmax()]]
            return np.array([np.ptp(ends) < 1 and rows.any() and np.ptp(marks[rows]) < 1])
        codes, marks, class_mark = classes.codes[rows], marks[rows], np.zeros(classes.count + 1)
        class_mark[codes] = marks
        return np.bincount(codes[np.abs(marks - class_mark[codes]) >= 1], minlength=classes.count + 1)[:-1] == 0

    @cached_property
    def _psu_marks(self) -> np.ndarray:
        """A number for each row, such that rows of one PSU differ by under one and others by more."""
        if not (isinstance(self.method, FileReplicates) and self.sample.only_replicates):
            return self.design.levels(self.sample.response_variance)[0].units.psu
        marks = self.method.marks()
        if self._effects:  # cases that no replicate varies respond one by one
            marks = np.where(self._effects.fractions == 1, 1e9 + 2 * np.arange(len(marks)), marks)
        return marks

    @property
    def size_of_estimate(self) -> int:
        """How many numbers each estimate holds: its draws, and any cases' effects."""
        return self.count + (self._effects.count if self._effects else 0)

    @property
    def batch_size(self) -> int:
        """How many estimates to hold at once."""
        return max(24, 2 * BLOCK // max(self.size_of_estimate, 1))
