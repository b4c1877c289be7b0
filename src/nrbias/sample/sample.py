"""The selected sample: its data, design and response status."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError, NrbiasWarning, counted
from nrbias.notes import Count, Note, Variables
from nrbias.sample.columns import (
    Columns,
    Names,
    SampleColumns,
    as_frame,
    as_list,
    closest_columns,
    without_status_codes,
)
from nrbias.sample.design.replicates import FileReplicates, ReplicateMethod, attach, read_replicates
from nrbias.sample.design.samplics import is_samplics
from nrbias.sample.design.sampling import Design, LonelyPsu
from nrbias.sample.response.counts import expand_counts
from nrbias.sample.response.fieldwork import Fieldwork
from nrbias.sample.response.notes import case_notes, stage_notes
from nrbias.sample.response.overall import Overall
from nrbias.sample.response.response import Response
from nrbias.sample.response.stage import Stage, as_stages, join_stages
from nrbias.sample.response.stage_cases import StageCases


def _part(path: str) -> Any:
    """A read-only member of the sample that one of its parts holds."""
    return property(attrgetter(path), doc=f"The sample's `{path}`.")


class Sample:
    """Every case that was selected, respondent or not. The caller's data is never changed.

    Parameters
    ----------
    frame
        A pandas, polars or Arrow table with a row for each sampled case.
    weight
        The base weight column. Without it every case has weight one.
    strata, psu
        Design columns. PSU codes are nested in strata. Without `psu`, each row is a PSU. A list for `psu` names the
        unit of each stage of sampling.
    fpc
        A column with each stratum's number of PSUs in the population, or its sampling fraction; or a list, with a
        column for each stage of sampling. A later stage adds variance as far as the earlier ones have an fpc.
    status, respondent, nonrespondent, ineligible, unknown
        The status column, and the codes or value labels of each disposition. A 0/1 or boolean status needs none.
        Ineligible cases count for nothing but stay in the design. Unknown eligibility counts as nonresponse, unless
        a weight set starts with `Eligibility`. With neither `status` nor `stages`, the rows are respondents alone.
    stages
        In place of `status`, a `Stage` for each occasion on which cases were lost, in order.
    where
        A condition such as 'age >= 18'. Rows outside it stay in the design for the variance, and in nothing else.
    size
        A measure of each case's size, such as enrolment or revenue. Where a stage changes the unit, it is the number
        of the last stage's units in each case.
    substitute_for
        A column that is empty for the original sample and holds, for a substitute, the `id` of the case it replaces.
    partial
        Codes of partial interviews. They are respondents, and are told apart only in AAPOR's response rates.
    categorical
        Numeric columns that hold codes. Text, boolean and pandas Categorical columns are categories anyway.
    lonely_psu
        For a stratum with one PSU that the fpc does not show to be a certainty: 'error'; 'certainty' (only its
        later stages and its response vary); 'adjust' (it is compared with the mean of all PSUs); 'average' (it adds
        the others' mean variance).
    df
        Degrees of freedom for all tests, in place of PSUs minus strata.
    replicate_weights, replicate_method, fay_rho
        The file's replicates of the base weight: a regular expression, a list of columns, or a table such as
        samplics returns. The method is 'jk1', 'jk2', 'jkn', 'brr', 'fay', 'sdr' or 'bootstrap'.
    replicate_scales
        c in V = Σ c_r (θ̂_r − θ̂)², as one number or one for each replicate, in place of the method's usual value.
    replicate_factors
        True if the replicate columns are multipliers of the base weight and not weights.
    valid_skips
        {column: codes} that mean "was not asked". They are missing in estimates and are not item nonresponse.
    limits
        {outcome: (least, most)}, the values that a number can take. Either may be infinite. No range of bias takes an
        estimate past them.
    id
        A column that identifies the cases. It goes into weights.csv.
    labels, value_labels
        {column: label} and {column: {code: label}}, which the reports print in place of names and codes.

    Attributes
    ----------
    frame, weights, respondent, eligible
        The data, the base weights, and the rows of the respondents and of the eligible sample. All are read-only.
    counts, response_rate, notes
        The cases of each disposition, the weighted response rate, and how special cases were treated.
    stages
        For each `Stage`, by name, a sample of those who entered it.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu").counts
    {'respondent': 8202, 'nonrespondent': 3798, 'unknown': 0, 'ineligible': 0}
    """

    # A sample is its parts. Views of it share them, and differ in the last five.
    columns: SampleColumns
    design: Design
    replicates: FileReplicates | None
    fieldwork: Fieldwork
    response: Response
    sampling_weights: Floats  # the weights that replicates and derivatives vary; others are multiples of them
    response_variance: bool
    stages: dict[str, Sample]
    with_substitutes: Sample | None

    data: Columns = _part("columns.data")
    frame: pd.DataFrame = _part("columns.data.frame")
    weights: Floats = _part("response.weights")
    size: Floats | None = _part("response.size")
    disposition: Ints = _part("response.disposition")
    status: Ints = _part("response.status")
    respondent: Bools = _part("response.respondent")
    nonrespondent: Bools = _part("response.nonrespondent")
    eligible: Bools = _part("response.eligible")
    counts: dict[str, int] = _part("response.counts")
    respondents_only: bool = _part("response.respondents_only")
    stage_cases: StageCases | None = _part("response.stage")
    overall: Overall | None = _part("response.overall")

    # What the sample was given, for programs to read back.
    id: str | None = _part("columns.id")
    labels: dict[str, str] = _part("columns.labels")
    size_column: str | None = _part("columns.size")
    skipped: dict[str, Bools] = _part("columns.skipped")
    weight_column: str | None = _part("design.weight_column")
    base_weights: Floats = _part("design.base_weights")
    df: float | None = _part("design.stated_df")
    partial: Bools = _part("response.partial")
    substitutes: Bools = _part("fieldwork.substitutes")

    def __init__(
        self,
        frame: Any,
        *,
        status: str | None = None,
        weight: str | None = None,
        strata: str | None = None,
        psu: Names | None = None,
        fpc: Names | None = None,
        respondent: Any = None,
        nonrespondent: Any = None,
        ineligible: Any = None,
        unknown: Any = None,
        partial: Any = None,
        stages: Sequence[Stage] = (),
        where: str | None = None,
        size: str | None = None,
        substitute_for: str | None = None,
        categorical: Names | None = None,
        lonely_psu: LonelyPsu = "error",
        df: float | None = None,
        replicate_weights: Any = None,
        replicate_method: ReplicateMethod | None = None,
        fay_rho: float | None = None,
        replicate_scales: float | Sequence[float] | None = None,
        replicate_factors: bool = False,
        valid_skips: Mapping[str, Any] | None = None,
        limits: Mapping[str, Sequence[float]] | None = None,
        id: str | None = None,
        labels: Mapping[str, str] | None = None,
        value_labels: Mapping[str, Mapping[Any, str]] | None = None,
    ) -> None:
        codes = {"respondent": respondent, "nonrespondent": nonrespondent, "ineligible": ineligible}
        stages = as_stages(stages, status, **codes, unknown=unknown, partial=partial)
        first = Columns(frame)
        if not len(first.frame):
            raise NrbiasError("The data has no rows.")
        if hasattr(replicate_weights, "columns"):
            table = as_frame(replicate_weights)
            replicate_weights = table if is_samplics(table) else attach(first, table)
        frame, joined, notes = join_stages(first.frame, stages)
        data = Columns(without_status_codes(frame, [cases.stage.status for cases in joined]), categorical, value_labels)
        self.columns = SampleColumns(data, valid_skips or {}, limits or {}, labels or {}, id, size)
        keys = [self.id, *(name for stage in stages for name in stage.keys), *as_list(psu)] if substitute_for else []
        identifier = next((name for name in keys if name and data.find(name) in first.frame.columns), None)

        self.fieldwork = fieldwork = Fieldwork(data, joined, weight, size, where, substitute_for, identifier, notes)
        self.sampling_weights = weights = fieldwork.base_weights
        self.design = Design(data, weights, fieldwork.design_row, weight, strata, psu, fpc, lonely_psu, df)
        self.replicates = read_replicates(
            data, self.design, replicate_weights, replicate_method, fay_rho, replicate_scales, replicate_factors
        )
        self.response_variance = True
        if weight is None:
            text = "No base weight was named, so every case has a weight of one."
            notes.append(Note("unweighted", text + (" The fpc is not made into weights." if fpc else "")))
        if unused := [name for name, rows in self.columns.skipped.items() if not rows.any()]:
            text = (
                "No case has any of the `valid_skips` given for {names}, so every blank there counts as item "
                "nonresponse. Check how the data spells the code."
            )
            notes.append(Note("unused_skips", text, names=Variables(unused)))
            warnings.warn(str(notes[-1]), NrbiasWarning, stacklevel=2)
        if fieldwork.n_outside:
            text = "The {cases} outside the condition {where} stay in the design but enter no count or estimate."
            notes.append(Note("where", text, cases=Count(fieldwork.n_outside, "row"), where=where))

        def view(response: Response, substituted: Sample | None = None) -> Sample:
            return self._view(response=response, stages={}, with_substitutes=substituted)

        has_substitutes, stage_views = fieldwork.substitutes.any(), {}
        for at, name in enumerate(fieldwork.stage_names):
            substituted = view(fieldwork.at_stage(at, substitutes=True)) if has_substitutes and at == 0 else None
            stage_views[name] = view(fieldwork.at_stage(at, substitutes=False), substituted)
        self.with_substitutes = view(fieldwork.over_all(substitutes=True)) if has_substitutes else None
        self.response, self.stages = fieldwork.over_all(substitutes=False), stage_views

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self) and name in Sample.__annotations__:
            raise AttributeError(f"A sample's {name!r} cannot be changed. Make another sample.")
        super().__setattr__(name, value)

    @classmethod
    def from_counts(
        cls,
        respondents: Any,
        *,
        groups: Names,
        interview: str,
        nonresponse: str,
        counts: Any = None,
        weight: str | None = None,
        **options: Any,
    ) -> Sample:
        """A full sample from the respondents and each group's counts of interviews and nonresponses.

        Parameters
        ----------
        respondents, groups, interview, nonresponse, counts
            The respondents' table, and the groups and their counts, as in `fit_kmr`.
        weight, **options
            The base weight, and further arguments of `Sample`.

        Returns
        -------
        Sample
            Its nonrespondents have the columns that are constant within groups, so those can be tested.

        Examples
        --------
        >>> import nrbias as nb, pandas as pd
        >>> frame = pd.DataFrame({"state": ["a", "a", "b"], "done": [2, 2, 1], "lost": [1, 1, 4]})
        >>> nb.Sample.from_counts(frame, groups="state", interview="done", nonresponse="lost").response_rate
        0.375
        """
        frame, settings, cautions = expand_counts(respondents, groups, interview, nonresponse, counts, weight)
        for caution in cautions:
            warnings.warn(caution, NrbiasWarning, stacklevel=2)
        return cls(frame, **(settings | options))

    @property
    def only_replicates(self) -> bool:
        """Whether the file's replicate weights are all that is known of the design."""
        return self.replicates is not None and self.design.psu_column is None

    @property
    def each_stage(self) -> dict[str, Sample]:
        """A sample for each stage, by name. A sample without `stages` is its own single stage, with an empty name."""
        return self.stages or {"": self}

    def _view(self, **parts: Any) -> Sample:
        """A sample with the same parts as this one, except for these."""
        view = object.__new__(type(self))
        vars(view).update(vars(self), **parts)
        return view

    def _view_of_all_stages(self, change: Callable[[Sample], dict[str, Any]]) -> Sample:
        """A view in which the parts that `change` gives are replaced, at every stage and with substitutes too."""
        stages = {name: stage._view_of_all_stages(change) for name, stage in self.stages.items()}
        substituted = self.with_substitutes and self.with_substitutes._view_of_all_stages(change)
        return self._view(stages=stages, with_substitutes=substituted, **change(self))

    def with_disposition(self, disposition: Ints) -> Sample:
        """The same cases and design under other dispositions."""
        return self._view(response=replace(self.response, disposition=disposition))

    def with_weights(self, weights: Floats, *, sampling_weights: Floats | None = None) -> Sample:
        """The same cases under other weights. They are its `sampling_weights` too, unless those are given."""
        response = replace(self.response, weights=weights)
        return self._view(response=response, sampling_weights=weights if sampling_weights is None else sampling_weights)

    def with_options(self, *, response_variance: bool) -> Sample:
        """The same sample with or without the response variance. Without it an fpc shrinks all variance, as in R."""
        if response_variance == self.response_variance:
            return self
        return self._view_of_all_stages(lambda _: {"response_variance": response_variance})

    def with_derived(self, sources: Mapping[str, Sequence[str]]) -> Sample:
        """The same sample, in which each derived column is known no sooner than the `sources` it is computed from."""

        def with_known_stages(view: Sample) -> dict[str, Any]:
            known_at, added = dict(view.response.not_yet_known), dict[str, str]()
            for derived, names in sources.items():
                if stages := [known_at[column] for name in names for column in closest_columns(name, known_at)]:
                    known_at[derived] = max(stages, key=self.fieldwork.stage_names.index)
                    added |= dict.fromkeys(closest_columns(derived, self.frame.columns), known_at[derived])
            return {"response": replace(view.response, not_yet_known=added | view.response.not_yet_known)}

        return self._view_of_all_stages(with_known_stages)

    def with_subsample_weights(self) -> Sample:
        """The sample under each case's weight at its last stage, so that subsampling does not count as nonresponse."""
        if self.overall is None or not (self.overall.not_selected.any() or self.overall.size is not None):
            return self
        return self.with_weights(self.overall.last_weights, sampling_weights=self.sampling_weights)

    def as_one_stage(self, disposition: Ints) -> Sample:
        """The same design as a sample of one stage without substitutes, such as those who were asked an item."""
        response = Response(self.weights, disposition, self.response.partial, self.size, stage=self.stage_cases)
        return self._view(response=response, stages={}, with_substitutes=None)

    def from_first_stage(self, weights: Floats, disposition: Ints, stages: Mapping[str, Sample]) -> Sample:
        """The overall comparison restarted at the first of `stages`, to include cases lost before the unit changed."""
        assert self.overall is not None
        later, overall = next(iter(stages.values())).response.not_yet_known, replace(self.overall, start=0)
        response = replace(
            self.response, weights=weights, disposition=disposition, not_yet_known=later, overall=overall
        )
        return self._view(response=response, stages=dict(stages))

    def rows_read(self, rows: Bools) -> Bools:
        """The rows that an estimate over `rows` may read: also substitutes, and cases found ineligible later."""
        if self.with_substitutes:
            rows = rows | (self.with_substitutes.respondent & rows[self.respondent].any())
        if self.overall and self.overall.left_later.any() and rows[self.eligible].all():
            # An eligible share changes the weight of every case that entered a stage, within substitutes too.
            rows = rows | self.overall.left_later | (self.with_substitutes or self).eligible
        return rows

    @property
    def unit(self) -> str:
        """The noun for what the sample counts, such as 'case' or 'adult'."""
        return self.stage_cases.unit if self.stage_cases else "case"

    @property
    def response_rate(self) -> float:
        """The respondents' share of the eligible sample's base weight, with unknown eligibility counted as eligible.

        With stages it is the product of their rates.
        """
        stages = self.each_stage.values()
        return float(np.prod([stage.weights @ stage.respondent / (stage.weights @ stage.eligible) for stage in stages]))

    @property
    def notes(self) -> list[str]:
        """How ineligible cases, substitutes, lonely PSUs and other special cases were treated."""
        if self.stage_cases:
            return list(case_notes(self.disposition, self.weights))
        notes = list(self.fieldwork.notes)
        if self.overall:
            notes += stage_notes(self.fieldwork.stages, self.overall.start, self.columns.size)
        else:
            notes += case_notes(self.disposition, self.weights)
        if self.with_substitutes:
            text = "The response rates and the full sample leave out the substitutes; the weight sets include them."
            notes.append(Note("substitutes", text))
        if self.replicates:
            notes += self.replicates.notes(self.sampling_weights)
        return [*notes, *self.design.notes]

    def __repr__(self) -> str:
        layout = f"in {counted(self.design.n_strata, 'stratum', 'strata')} and {counted(self.design.n_psu, 'PSU')}"
        if self.replicates and self.only_replicates:
            layout = f"with {len(self.replicates.names):,} replicate weights"
        respondents = counted(self.counts["respondent"], "respondent")
        if self.respondents_only:
            return f"{respondents} alone, {layout}"
        stages = list(self.each_stage.values())
        first, last = stages[0], stages[-1]
        after = f" after {counted(len(self.stages), 'stage')}" if self.stages else ""
        if last.unit != first.unit:
            respondents = counted(self.counts["respondent"], f"responding {last.unit}")
        if self.fieldwork.substitutes.any():
            after += ", not counting substitutes"
        return (
            f"{counted(sum(first.counts.values()), first.unit)} {layout}; {respondents}{after} "
            f"({self.response_rate:.1%} of the eligible weight)"
        )
