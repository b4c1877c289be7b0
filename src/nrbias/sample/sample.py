"""The selected sample: its data, design and response status."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError, counted
from nrbias.notes import Count, Note
from nrbias.sample.columns import Columns, Names, as_frame, as_list
from nrbias.sample.design.base_weights import read_amounts
from nrbias.sample.design.replicates import FileReplicates, attach, read_replicates, replicate_columns
from nrbias.sample.design.samplics import from_samplics, is_samplics
from nrbias.sample.design.sampling import Design, places
from nrbias.sample.response.entry import Entry, Overall, enter, later_columns, overall
from nrbias.sample.response.selection import first_entry, rows_in_scope
from nrbias.sample.response.stage import Placed, Stage, as_stages, join_stages, naming_stage
from nrbias.sample.response.status import INELIGIBLE, NONRESPONDENT, OUTSIDE, RESPONDENT, UNKNOWN, as_values
from nrbias.sample.response.substitutes import find_originals, substitute
from nrbias.sample.rules import case_notes, stage_notes, warn_of_scale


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
    id
        A column that identifies the cases. It goes into weights.csv.
    labels, value_labels
        {column: label} and {column: {code: label}}, which the reports print in place of names and codes.
    """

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
        lonely_psu: str = "error",
        df: float | None = None,
        replicate_weights: Any = None,
        replicate_method: str | None = None,
        fay_rho: float | None = None,
        replicate_scales: float | Sequence[float] | None = None,
        replicate_factors: bool = False,
        valid_skips: Mapping[str, Any] | None = None,
        id: str | None = None,
        labels: Mapping[str, str] | None = None,
        value_labels: Mapping[str, Mapping[Any, str]] | None = None,
    ) -> None:
        codes = {
            "respondent": respondent,
            "partial": partial,
            "nonrespondent": nonrespondent,
            "unknown": unknown,
            "ineligible": ineligible,
        }
        stages = as_stages(stages or ())
        if stages and status:
            raise NrbiasError("`stages` replaces `status`. Give the status as the first stage's, and remove it here.")
        if not status and any(value is not None for value in codes.values()):
            raise NrbiasError("The disposition codes need `status`, the column that holds them, or go in a stage.")
        if df is not None and not df > 0:
            raise NrbiasError(f"df must be positive, not {df}.")
        first = Columns(frame)
        if not len(first.frame):
            raise NrbiasError("The data has no rows.")
        if hasattr(replicate_weights, "columns") and not is_samplics(table := as_frame(replicate_weights)):
            replicate_weights = attach(first, table)
        joined, placed, self._notes = join_stages(first.frame, stages or [Stage("", status=status or "", **codes)])
        self.data = Columns(joined, categorical, value_labels)
        self.skipped = {
            self.data.find(name): self.data.blank(name, as_values(codes)) for name, codes in (valid_skips or {}).items()
        }
        self.labels, self.df, self.response_variance = dict(labels or {}), df, True
        self.id = id and self.data.find(id, "id column")
        self.weight_column, self.respondents_only = weight, not (status or stages)

        lead = self.first_lead = placed[0].lead
        self._where, self._has_fpc = where, bool(fpc)
        in_scope = rows_in_scope(self.data, where, placed, self._notes)[lead]
        cases = lead == np.arange(len(lead))
        original = np.full(len(lead), -1)
        if substitute_for:
            keys = [id, *(name for stage in stages for name in as_list(stage.key)), *as_list(psu)]
            known = [name for name in keys if name and self.data.find(name) in first.frame.columns]
            original = find_originals(self.data, substitute_for, known, cases)
            in_scope = in_scope[np.where(original >= 0, original, lead)[lead]]
        with naming_stage(placed[0].stage.name):
            entry, base = first_entry(self.data, placed[0], weight, cases & in_scope, original >= 0, self._notes)
        like = np.where(original >= 0, original, lead)[lead]
        self.carrier: Floats = base if (like == np.arange(len(like))).all() else base[like]
        self.base_weights = self.carrier  # as in the file, whatever weights a stage gives
        like = places(self.data, [strata, *as_list(psu), *as_list(fpc)], like, self.carrier > 0)
        self.design = Design(self.data, strata, psu, fpc, lonely_psu, like)

        self.replicates: FileReplicates | None = None
        if hasattr(replicate_weights, "columns"):
            table, shown, rho = from_samplics(table, self.data, self.carrier, strata, self.design.psu_column)
            replicate_weights = attach(self.data, table.set_axis(self.frame.index))
            replicate_method, fay_rho = replicate_method or shown, rho if fay_rho is None else fay_rho
        if replicate_weights is not None:
            names = replicate_columns(self.data, replicate_weights, besides=weight and self.data.find(weight))
            self.replicates = read_replicates(
                self.data, self.carrier, like, names, replicate_method, fay_rho, replicate_scales, replicate_factors
            )
        elif replicate_method or replicate_factors or fay_rho is not None or replicate_scales is not None:
            raise NrbiasError(
                "The replicate settings describe columns in the file, so they need replicate_weights. To generate "
                "replicates, set the test's variance to 'brr', 'fay', 'bootstrap' or 'grouped-jackknife'."
            )

        self.size_column = size and self.data.find(size, "size column")
        self.size: Floats | None = None
        if size:
            fix = "Give every sampled case its size from the frame, respondent or not, or leave `size` out."
            needed = (entry.disposition <= np.where(original >= 0, RESPONDENT, UNKNOWN)) & (self.carrier > 0)
            self.size = read_amounts(self.data, size, "size", needed, fix)[lead]
        self._set_response(entry, original, placed if stages else [], in_scope)

    def _set_response(self, first: Entry, original: Ints, placed: Sequence[Placed], in_scope: Bools) -> None:
        """The sample itself is the original one, over all its stages."""
        self.stages: dict[str, Sample] = {}
        self.entry: Entry | None = None  # of a stage's sample
        self.overall: Overall | None = None  # of a sample with stages
        self.with_substitutes: Sample | None = None
        self.stages_lost: Ints | None = None  # at how many stages each row is not a respondent
        self.not_yet_known: dict[str, str] = {}  # columns, and the later stage at which each becomes known
        self.n_outside = int((~in_scope & (first.lead == np.arange(len(in_scope)))).sum())
        self.substitutes: Bools = (original >= 0)[first.lead]  # their rows
        entries, taken = [first], None
        if self.substitutes.any():
            disposition, weights = substitute(self.data, original, first.disposition, first.weights)
            taken = replace(first, disposition=disposition, weights=weights)
            own = ~self.substitutes
            entries = [
                replace(first, disposition=np.where(own, first.disposition, OUTSIDE), weights=first.weights * own)
            ]
        for one in placed[1:]:
            with naming_stage(one.stage.name):
                before = entries[-1] if len(entries) > 1 else taken or first
                entries.append(enter(self.data, one, before, in_scope & (self.carrier > 0)))
        for entry in entries:
            if column := entry.placed.stage.weight:
                warn_of_scale(column, self.data.numbers(column)[entry.disposition != OUTSIDE], self._notes)
        if placed:
            self.stages_lost = np.sum([entry.disposition != RESPONDENT for entry in entries], axis=0)
        self._take(entries[0].weights, entries[0].disposition, first.partial)
        if taken is not None:
            self.with_substitutes = copy.copy(self)
            self.with_substitutes._take(taken.weights, taken.disposition, first.partial)
        if not placed:
            return
        self.stages = self._stage_samples(entries)
        if self.with_substitutes and taken:
            self.with_substitutes = copy.copy(self.with_substitutes)
            self.with_substitutes._span([taken, *entries[1:]], np.zeros(len(in_scope), dtype=bool))
        self._span(entries, self.substitutes)

    def _stage_samples(self, entries: Sequence[Entry]) -> dict[str, Sample]:
        samples = {}
        for at, entry in enumerate(entries):
            own = samples[entry.name] = copy.copy(self)
            own._take(entry.weights, entry.disposition, entry.partial)
            own.entry, own.not_yet_known = entry, later_columns(self.data, entries[at + 1 :])
            if at:
                own.with_substitutes = None
            elif own.with_substitutes:
                own.with_substitutes.entry, own.with_substitutes.not_yet_known = entry, own.not_yet_known
            if any(earlier.new_unit for earlier in entries[: at + 1]):
                own.size = own.size_column = None
        return samples

    def _span(self, entries: Sequence[Entry], outside: Bools) -> None:
        """Become the comparison of the last stage's respondents with the first sample."""
        whole = self.overall = overall(entries, self.size, outside)
        self._take(whole.weights, whole.disposition, entries[-1].partial)
        self.entry, self.not_yet_known = None, later_columns(self.data, entries[whole.start + 1 :])
        if any(entry.new_unit for entry in entries):
            self.size = None

    def _take(self, weights: Floats, disposition: Ints, partial: Bools) -> None:
        self.weights: Floats = weights
        self.disposition, self.partial = disposition, partial
        self.status = disposition if weights.all() else np.where(weights != 0, disposition, OUTSIDE)
        self.respondent: Bools = self.status == RESPONDENT
        self.eligible: Bools = self.status <= UNKNOWN
        self.nonrespondent: Bools = self.eligible & ~self.respondent  # unknown eligibility included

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

        The added nonrespondents have the columns that are constant within groups, so those can be tested. `counts`
        is a separate table of the counts; `options` are further arguments of `Sample`.
        """
        from nrbias.sample.response.counts import expand_counts

        frame, settings = expand_counts(
            respondents, groups=groups, interview=interview, nonresponse=nonresponse, counts=counts, weight=weight
        )
        return cls(frame, **(settings | options))

    @property
    def frame(self) -> pd.DataFrame:
        """The data. Treat it as read-only."""
        return self.data.frame

    @property
    def only_replicates(self) -> bool:
        """Whether the file's replicate weights are all that is known of the design."""
        return self.replicates is not None and self.design.psu_column is None

    def with_disposition(self, disposition: Ints) -> Sample:
        """The same cases and design under other dispositions."""
        other = copy.copy(self)
        other._take(self.weights, disposition, self.partial)
        return other

    def with_weights(self, weights: Floats) -> Sample:
        """The same cases under other weights, which its replicates and derivatives then refer to."""
        other = copy.copy(self)
        other._take(weights, self.disposition, self.partial)
        other.carrier = weights
        return other

    def with_options(self, *, response_variance: bool) -> Sample:
        """The same sample with the response term, or under R's convention that an fpc shrinks all variance."""
        if response_variance == self.response_variance:
            return self
        other = copy.copy(self)
        other.response_variance = response_variance
        other.stages = {
            name: own.with_options(response_variance=response_variance) for name, own in self.stages.items()
        }
        if self.with_substitutes:
            other.with_substitutes = self.with_substitutes.with_options(response_variance=response_variance)
        return other

    def reach(self, rows: Bools) -> Bools:
        """Some rows, with the others that a weight set or its full sample can give weight in their place."""
        if self.with_substitutes:
            rows = rows | (self.with_substitutes.respondent & rows[self.respondent].any())
        if self.overall and self.overall.left_later.any() and rows[self.eligible].all():
            rows = rows | self.overall.left_later
        return rows

    @property
    def unit(self) -> str:
        """What a stage's sample counts."""
        return self.entry.unit if self.entry else "case"

    @property
    def n_not_selected(self) -> int:
        """How many reached a stage but were left out of its subsample."""
        return int(self.entry.not_selected.sum()) if self.entry else 0

    @property
    def counts(self) -> dict[str, int]:
        """The number of cases of each disposition."""
        counts = np.bincount(self.disposition, minlength=4)
        if self.overall:
            counts[NONRESPONDENT] -= (self.overall.not_selected & (self.disposition == NONRESPONDENT)).sum()
        names = {"respondent": RESPONDENT, "nonrespondent": NONRESPONDENT, "unknown": UNKNOWN, "ineligible": INELIGIBLE}
        return {name: int(counts[code]) for name, code in names.items()}

    @property
    def response_rate(self) -> float:
        """The respondents' share of the eligible sample's base weight, with unknown eligibility counted as eligible.

        With stages it is the product of their rates.
        """
        if self.stages:
            return float(np.prod([stage.response_rate for stage in self.stages.values()]))
        return float(self.weights @ self.respondent / (self.weights @ self.eligible))

    @property
    def notes(self) -> list[str]:
        """How cases and strata that need a rule were treated."""
        if self.entry:
            return list(case_notes(self.disposition, self.weights))
        notes = list(self._notes)
        if self.weight_column is None:
            text = "No base weight was named, so every case has a weight of one."
            notes.append(Note("unweighted", text + (" The fpc is not made into weights." if self._has_fpc else "")))
        if self.n_outside:
            text = "The {cases} outside the condition {where} stay in the design but enter no count or estimate."
            notes.append(Note("where", text, cases=Count(self.n_outside, "row"), where=self._where))
        if self.overall:
            entries = [stage.entry for stage in self.stages.values() if stage.entry]
            notes += stage_notes(entries, self.overall.start, self.size_column)
        else:
            notes += case_notes(self.disposition, self.weights)
        if self.with_substitutes:
            text = "The response rates and the full sample leave out the substitutes; the weight sets include them."
            notes.append(Note("substitutes", text))
        if self.replicates:
            notes += self.replicates.notes(self.carrier)
        return [*notes, *self.design.notes]

    def __repr__(self) -> str:
        design = self.design
        layout = f"in {counted(design.n_strata, 'stratum', 'strata')} and {counted(design.n_psu, 'PSU')}"
        if self.replicates and self.only_replicates:
            layout = f"with {len(self.replicates.names):,} replicate weights"
        respondents = counted(self.counts["respondent"], "respondent")
        if self.respondents_only:
            return f"{respondents} alone, {layout}"
        first = next(iter(self.stages.values()), self)
        after = f" after {counted(len(self.stages), 'stage')}" if self.stages else ""
        last = next(reversed(self.stages.values()), self)
        if last.unit != first.unit:
            respondents = counted(self.counts["respondent"], f"responding {last.unit}")
        if self.substitutes.any():
            after += ", not counting substitutes"
        return (
            f"{counted(sum(first.counts.values()), first.unit)} {layout}; {respondents}{after} "
            f"({self.response_rate:.1%} of the eligible weight)"
        )
