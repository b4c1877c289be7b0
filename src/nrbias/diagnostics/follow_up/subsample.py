"""The nonrespondents who were followed up: who they are, what they weigh and what they answered."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.diagnostics.follow_up.not_followed import NotFollowed
from nrbias.errors import NrbiasError, counted, listing
from nrbias.notes import Count, Note
from nrbias.sample.columns import Columns, Names, as_list
from nrbias.sample.keys import key_pairs, match_keys
from nrbias.sample.response.stage import key_values
from nrbias.sample.response.status import INELIGIBLE, RESPONDENT, read_status
from nrbias.sample.sample import Sample

_EQUAL_PROBABILITIES = Note(
    "follow_up_equal",
    "The follow-up has no weight, so all nonrespondents are taken to have had one chance of selection.",
)
_RATE_UNKNOWN = Note(
    "follow_up_rate_unknown",
    "The follow-up lists only those who answered, so its response rate is not known, nor what its nonresponse leaves "
    "open. Give the number that it tried to reach as `selected`.",
)


@dataclass(frozen=True)
class Subsample:
    """The nonrespondents selected for follow-up. Each array has an entry for each case that the follow-up lists."""

    data: Columns
    data_rows: Ints  # each case's row in `data`
    rows: Ints | None  # each case's row in the sample, or None if the follow-up is not linked to it
    factors: Floats  # the subsampling weights
    weights: Floats  # the subsampling weights times the base weights, where those are known
    responded: Bools
    ineligible: Bools
    n_selected: int | None  # how many were tried, which may be more than are listed; None if that is not known
    not_followed: NotFollowed
    notes: list[Note]

    def levels(self, sample: Columns, name: str, column: str) -> tuple[list[str], Ints]:
        """A column's levels, spelt as in the sample's variable `name`, and each case's code, which is −1 if missing."""
        coded, known = self.data.codes(column, "follow-up column"), sample.codes(name).labels
        texts, codes = coded.labels[: len(coded.values)], coded.codes[self.data_rows]
        labels = [known[at] if at >= 0 else text for text, at in zip(texts, sample.match(name, texts), strict=True)]
        return labels, np.where(codes < len(texts), codes, -1)


def read_subsample(
    sample: Sample,
    data: Columns,
    answers: list[str],
    *,
    key: Names | None,
    status: str | None,
    codes: Mapping[str, Any],
    weight: str | None,
    selected: int | None,
) -> Subsample:
    """Find and check the follow-up's cases in `data`, which may be the sample's. `answers` are its outcome columns."""
    missed, same_file, notes = sample.nonrespondent, data is sample.data, []
    if same_file and key:
        raise NrbiasError("`key` links the follow-up's own `data` to the sample. Give that table, or leave `key` out.")
    if status is None and any(value is not None for value in codes.values()):
        raise NrbiasError("The follow-up's codes need `status`, the column that holds them.")
    rows = np.arange(len(missed)) if same_file else None
    if key:
        rows = _link(sample, data, as_list(key))
    chosen = missed.copy() if same_file else np.ones(len(data.frame), dtype=bool)
    answered = data.frame[answers].notna().any(axis=1).to_numpy()
    factors: Floats = np.ones(len(chosen))
    if weight is not None:
        factors = _subsampling_weights(data, weight, chosen, answered)
        chosen &= factors > 0
    elif status is not None:
        has_status = data.frame[data.find(status, "follow-up status")].notna().to_numpy()
        if unselected := int((chosen & answered & ~has_status).sum()):
            template = "The follow-up leaves out {cases} with answers but no status, as not selected for it."
            notes.append(Note("follow_up_unselected", template, cases=Count(unselected, "nonrespondent")))
        chosen &= has_status
    elif same_file:
        chosen &= answered
    listed = np.flatnonzero(chosen)
    responded, ineligible = answered[listed], np.zeros(len(listed), dtype=bool)
    if status is not None and len(listed):
        mapping = {"partial": None, "unknown": None, **codes}
        disposition = read_status(data, data.find(status, "follow-up status"), mapping, chosen)[0][listed]
        responded, ineligible = disposition == RESPONDENT, disposition == INELIGIBLE
    if responded.sum() < 2:
        raise NrbiasError(
            f"The follow-up has {counted(int(responded.sum()), 'respondent')} among the sample's nonrespondents, and "
            "needs at least two. Check its `status`, `respondent` and `weight`."
        )
    lists_all = status is not None or not responded.all() or (same_file and weight is not None)
    linked = None if rows is None else rows[listed]
    not_followed = NotFollowed(sample, linked)
    reached = missed & ~not_followed.rows
    n_selected = _count_selected(selected, len(listed), lists_all or len(listed) == reached.sum(), int(missed.sum()))
    weights = factors[listed] if rows is None else factors[listed] * sample.weights[rows[listed]]
    if weight is None and len(listed) < reached.sum():
        notes.append(_EQUAL_PROBABILITIES)
    if weight is not None and rows is not None:
        notes += _weight_notes(weights.sum() / (sample.weights @ reached), lists_all)
    if rows is None:
        template = (
            "The follow-up's {cases} are not linked to the sample. They are taken as an independent, unclustered "
            "sample of all nonrespondents."
        )
        notes.append(Note("follow_up_unlinked", template, cases=Count(int(responded.sum()), "respondent")))
    if n_selected is None:
        notes.append(_RATE_UNKNOWN)
    return Subsample(
        data, listed, linked, factors[listed], weights, responded, ineligible, n_selected, not_followed, notes
    )


def _weight_notes(coverage: float, lists_all: bool) -> list[Note]:
    """Warn if `coverage`, the follow-up's total weight over the nonrespondents', is implausibly far from one."""
    if 0.5 < coverage < 2 or (coverage <= 1 and not lists_all):
        return []
    template = (
        "With its weight the follow-up stands for {size} than the nonrespondents, and is scaled to them. The weight "
        "should be one over the chance of selection for follow-up, without the base weight."
    )
    return [Note("follow_up_weight", template, size="far more" if coverage > 1 else "far fewer")]


def _subsampling_weights(data: Columns, weight: str, candidates: Bools, answered: Bools) -> Floats:
    factors = np.where(candidates, data.numbers(weight, "follow-up weight"), 0.0)
    if (bad := np.isinf(factors) | (factors < 0)).any():
        raise NrbiasError(
            f"The follow-up weight {weight!r} is negative or infinite in rows {listing(data.frame.index[bad], 5)}. It "
            "is one over the chance of selection for follow-up, and zero or missing for those not selected."
        )
    if (lost := candidates & answered & ~(factors > 0)).any():
        raise NrbiasError(
            f"The follow-up weight {weight!r} is zero or missing for {counted(int(lost.sum()), 'nonrespondent')} with "
            f"answers (rows {listing(data.frame.index[lost], 5)}). Give them their weight, or remove the answers."
        )
    return np.nan_to_num(factors)


def _count_selected(selected: int | None, listed: int, lists_all: bool, missed: int) -> int | None:
    if listed > missed:
        raise NrbiasError(f"The follow-up has {listed:,} cases, but the sample has only {missed:,} nonrespondents.")
    if selected is None:
        return listed if lists_all else None
    if not listed <= selected <= missed:
        raise NrbiasError(
            f"`selected` is the number of nonrespondents that the follow-up tried to reach: from the {listed:,} that "
            f"it lists to the sample's {missed:,}, not {selected:,}."
        )
    return int(selected)


def _link(sample: Sample, data: Columns, key: list[str]) -> Ints:
    """Find each follow-up case's row in the sample. A key that may have lost digits in either table is refused."""
    matched = match_keys(sample.data, data, key_pairs(key), "follow-up key", one_spelling=False)
    candidates = np.flatnonzero(sample.nonrespondent)
    of_nonrespondents = pd.Index(matched.of_cases[candidates])
    is_shared = of_nonrespondents.duplicated(keep=False)
    positions = of_nonrespondents[~is_shared].get_indexer(matched.of_rows)
    is_ambiguous = np.isin(matched.of_rows, of_nonrespondents[is_shared])
    no_match = "matches no eligible nonrespondent of the sample. Correct it, or take out those who responded at first."
    problems = {
        "is missing. Fill it in.": data.frame[list(map(data.find, key))].isna().any(axis=1).to_numpy(),
        "matches several nonrespondents. Use a key that identifies the case.": is_ambiguous,
        no_match: positions < 0,
        "repeats an earlier row's. Keep one row for each case.": pd.Index(positions).duplicated(),
    }
    for problem, rows in problems.items():
        if rows.any():
            where = f"{counted(int(rows.sum()), 'row')} of the follow-up ({key_values(data, key, rows)})"
            raise NrbiasError(f"In {where}, the key {listing(key)} {problem}")
    return candidates[~is_shared][positions]
