"""Response status: each row's disposition, from the user's codes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nrbias.arrays import Bools, Ints
from nrbias.errors import NrbiasError, counted, did_you_mean, listing
from nrbias.sample.codes import MISSING, match_key
from nrbias.sample.columns import Columns, as_values

RESPONDENT, NONRESPONDENT, UNKNOWN, INELIGIBLE = range(4)
OUTSIDE = 4  # in the design, but in no count or estimate. For weighting, so is a case whose base weight is zero
_DISPOSITIONS = {
    "respondent": RESPONDENT,
    "partial": RESPONDENT,
    "nonrespondent": NONRESPONDENT,
    "unknown": UNKNOWN,
    "ineligible": INELIGIBLE,
}
DISPOSITION_KEYS = tuple(_DISPOSITIONS)


def _assign(data: Columns, name: str, mapping: Mapping[str, Any]) -> tuple[Ints, Bools]:
    """Each code's disposition, or −1, and whether it is a partial interview. A 0/1 status needs no mapping."""
    codes = data.codes(name, "status column")
    assigned = np.full(codes.count, -1)
    partial = np.zeros(codes.count, dtype=bool)
    for argument, disposition in _DISPOSITIONS.items():
        for value in as_values(mapping[argument]):
            for code in _spellings(data, name, value):
                if assigned[code] not in (-1, disposition):
                    raise NrbiasError(f"The status {value!r} is mapped to two dispositions. Keep it in one list.")
                assigned[code] = disposition
                partial[code] |= argument == "partial"
    usual = {"1": RESPONDENT} if mapping["respondent"] is None else {}
    if mapping["nonrespondent"] is None and (usual or list(map(match_key, as_values(mapping["respondent"]))) == ["1"]):
        usual["0"] = NONRESPONDENT
    for code in np.flatnonzero(assigned < 0).tolist():
        assigned[code] = usual.get(match_key(codes.labels[code]), -1)
    return assigned, partial


def responding_rows(data: Columns, name: str, mapping: Mapping[str, Any]) -> Bools:
    return (_assign(data, name, mapping)[0] == RESPONDENT)[data.codes(name).codes]


def read_status(data: Columns, name: str, mapping: Mapping[str, Any], rows: Bools) -> tuple[Ints, Bools]:
    """The disposition of each of `rows`, the others being outside, and whether it is a partial interview."""
    assigned, partial = _assign(data, name, mapping)
    codes = data.codes(name)
    counts = np.bincount(codes.codes, rows, codes.count).astype(int)
    if len(unmapped := np.flatnonzero((assigned < 0) & (counts > 0))):
        described = [f"{codes.labels[code]!r} ({counted(counts[code], 'row')})" for code in unmapped]
        mapped = [value for values in mapping.values() for value in as_values(values)]
        typos = [value for value in mapped if isinstance(value, str) and not _spellings(data, name, value)]
        hint = f" {typos[0]!r} does not occur. {did_you_mean(typos[0], codes.labels)}" if typos else ""
        raise NrbiasError(
            f"The status {name!r} has values that are not mapped: {listing(described)}. Add each to `respondent`, "
            f"`nonrespondent`, `ineligible` or `unknown`.{hint}"
        )
    return np.where(rows, assigned[codes.codes], OUTSIDE), partial[codes.codes] & rows


def _spellings(data: Columns, name: str, value: Any) -> list[int]:
    """The codes that a mapped value stands for: in any spelling, or by its value label."""
    codes = data.codes(name)
    if value is None or value != value or value == MISSING:
        return [len(codes.values)] if codes.has_missing else []
    return codes.matching([value], data.value_labels.get(data.find(name), {}), exact=False)[0]
