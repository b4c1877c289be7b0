"""Substitutes: cases taken in place of sampled ones that did not respond."""

from collections.abc import Sequence

import numpy as np

from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError, listing
from nrbias.sample.codes import label
from nrbias.sample.columns import Columns
from nrbias.sample.response.status import OUTSIDE, RESPONDENT


def find_originals(data: Columns, column: str, keys: Sequence[str], cases: Bools) -> Ints:
    """For each substitute among `cases`, the row of the case that it stands in for; −1 for all other rows."""
    codes = data.key(column, "substitute_for column")
    if not keys:
        raise NrbiasError(f"`substitute_for` needs `id`: the column whose values {column!r} refers to.")
    named = cases & (codes.codes < len(codes.values))
    identifiers = data.key(keys[0], "id column")
    wanted = np.append(data.match(keys[0], codes.values), -1)[codes.codes]
    named &= wanted != identifiers.codes  # an original may name itself
    originals = np.flatnonzero(cases & ~named)
    row = np.full(identifiers.count + 1, -1)
    row[identifiers.codes[originals]] = originals
    times = np.bincount(identifiers.codes[originals], minlength=identifiers.count + 1)
    if (bad := named & (times[wanted] != 1)).any():
        values = (label(codes.values[code]) for code in np.unique(codes.codes[bad]))
        raise NrbiasError(
            f"{column!r} must hold the {keys[0]} of one originally sampled case, and be empty for the originals. In "
            f"{data.name_rows(bad)} it holds {listing(values, 5)}."
        )
    return np.where(named, row[wanted], -1)


def substitute(data: Columns, original: Ints, disposition: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """The dispositions and weights when each responding substitute takes its original's place."""
    used = (original >= 0) & (disposition == RESPONDENT) & (disposition[original] != OUTSIDE)
    times = np.bincount(original[used], minlength=len(original))
    if (bad := used & ((times[original] > 1) | (disposition[original] == RESPONDENT))).any():
        raise NrbiasError(
            f"The substitutes in {data.name_rows(bad)} responded, and so did their original or another substitute for "
            "it. Keep one respondent for each sampled case, and mark the others as nonrespondents."
        )
    out = (times > 0) | ((original >= 0) & ~used)
    inherited = np.where(used & (weights == 0), weights[original], weights)
    return np.where(out, OUTSIDE, disposition), inherited * ~out
