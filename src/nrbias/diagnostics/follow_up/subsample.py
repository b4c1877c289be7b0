"""The nonrespondents who were followed up: who they are, what they weigh and what they answered."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.diagnostics.follow_up.not_followed import Unreached
from nrbias.errors import NrbiasError, counted, listing
from nrbias.notes import Count, Note
from nrbias.sample.codes import match_key
from nrbias.sample.columns import Columns, Names, as_list
from nrbias.sample.response.status import INELIGIBLE, RESPONDENT, read_status
from nrbias.sample.sample import Sample

_EQUAL_CHANCES = Note(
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
    """Arrays have an entry for each case that is listed as selected."""

    data: Columns
    own_rows: Ints  # in `data`
    rows: Ints | None  # in the sample, if the cases can be found there
    factors: Floats  # the subsampling weights
    weights: Floats  # times the base weights, where those are known
    responded: Bools
    ineligible: Bools
    n_selected: int | None  # more than are listed if only those who answered are; None if that is not known
    unreached: Unreached
    notes: list[Note]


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
    """`data` is the sample's own or another table, and `answers` are the outcomes' columns in it."""
    missed, same_file, notes = sample.nonrespondent, data is sample.data, []
    if same_file and key:
        raise NrbiasError("`key` links the follow-up's own `data` to the sample. Give that table, or leave `key` out.")
    if status is None and any(value is not None for value in codes.values()):
        raise NrbiasError("The follow-up's codes need `status`, the column that holds them.")
    rows = np.arange(len(missed)) if same_file else None
    if key:
        rows = _link(sample, data, as_list(key), missed)
    chosen = missed.copy() if same_file else np.ones(len(data.frame), dtype=bool)
    answered = data.frame[answers].notna().any(axis=1).to_numpy()
    factors: Floats = np.ones(len(chosen))
    if weight is not None:
        factors = _factors(data, weight, chosen, answered)
        chosen &= factors > 0
    elif status is not None:
        chosen &= answered | data.frame[data.find(status, "follow-up status")].notna().to_numpy()
    elif same_file:
        chosen &= answered
    own = np.flatnonzero(chosen)
    responded, ineligible = answered[own], np.zeros(len(own), dtype=bool)
    if status is not None and len(own):
        mapping = {"partial": None, "unknown": None, **codes}
        disposition = read_status(data, data.find(status, "follow-up status"), mapping, chosen)[0][own]
        responded, ineligible = disposition == RESPONDENT, disposition == INELIGIBLE
    if responded.sum() < 2:
        raise NrbiasError(
            f"The follow-up has {counted(int(responded.sum()), 'respondent')} among the sample's nonrespondents, and "
            "needs at least two. Check its `status`, `respondent` and `weight`."
        )
    lists_all = status is not None or not responded.all() or (same_file and weight is not None)
    linked = None if rows is None else rows[own]
    unreached = Unreached(sample, linked)
    reached = missed & ~unreached.rows
    n_selected = _count_selected(selected, len(own), lists_all or len(own) == reached.sum(), int(missed.sum()))
    weights = factors[own] if rows is None else factors[own] * sample.weights[rows[own]]
    if weight is None and len(own) < reached.sum():
        notes.append(_EQUAL_CHANCES)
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
    return Subsample(data, own, linked, factors[own], weights, responded, ineligible, n_selected, unreached, notes)


def _weight_notes(reach: float, lists_all: bool) -> list[Note]:
    """`reach` is the follow-up's weight over the nonrespondents'. It falls short where only answers are listed."""
    if 0.5 < reach < 2 or (reach <= 1 and not lists_all):
        return []
    template = (
        "With its weight the follow-up stands for {size} than the nonrespondents, and is scaled to them. The weight "
        "should be one over the chance of selection for follow-up, without the base weight."
    )
    return [Note("follow_up_weight", template, size="far more" if reach > 1 else "far fewer")]


def _factors(data: Columns, weight: str, candidates: Bools, answered: Bools) -> Floats:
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


def _link(sample: Sample, data: Columns, key: list[str], missed: Bools) -> Ints:
    """Each follow-up row's row of the sample."""

    def keys(table: Columns, rows: Ints) -> pd.MultiIndex:
        spelt = []
        for codes in (table.key(name, "follow-up key") for name in key):
            values = pd.Series(codes.values).astype(object).reindex(codes.codes[rows])
            spelt.append(values.map(match_key, na_action="ignore"))
        return pd.MultiIndex.from_arrays(spelt)

    def refuse(rows: Bools, problem: str) -> None:
        if rows.any():
            shown = data.frame[[data.find(name) for name in key]][rows].head(6).astype(object)
            examples = listing(("/".join(map(str, row)) for row in shown.itertuples(index=False)), 6)
            raise NrbiasError(
                f"In {counted(int(rows.sum()), 'row')} of the follow-up ({examples}), the key {listing(key)} {problem}"
            )

    candidates = np.flatnonzero(missed)
    own, theirs = keys(data, np.arange(len(data.frame))), keys(sample.data, candidates)
    refuse(own.to_frame().isna().any(axis=1).to_numpy(), "is missing. Fill it in.")
    refuse(own.duplicated(), "repeats an earlier row's. Keep one row for each case.")
    repeated = theirs.duplicated(keep=False)
    refuse(own.isin(theirs[repeated]), "matches several nonrespondents. Use a key that identifies the case.")
    found = theirs[~repeated].get_indexer(own)
    refuse(
        found < 0,
        "matches no eligible nonrespondent of the sample. Correct it, or take out those who responded at first.",
    )
    return candidates[~repeated][found]
