"""Substitutes: cases taken in place of sampled ones that did not respond."""

from dataclasses import replace

import numpy as np

from nrbias.arrays import Bools, Ints
from nrbias.errors import NrbiasError
from nrbias.sample.columns import Columns
from nrbias.sample.keys import locate
from nrbias.sample.response.stage import key_values
from nrbias.sample.response.stage_cases import StageCases
from nrbias.sample.response.status import OUTSIDE, RESPONDENT


def find_originals(data: Columns, column: str | None, identifier: str | None, cases: Bools) -> Ints:
    """For each substitute among `cases`, the row of the case that it stands in for; −1 for all other rows."""
    if not column:
        return np.full(len(cases), -1)
    codes = data.key(column, "substitute_for column")
    if not identifier:
        raise NrbiasError(f"`substitute_for` needs `id`: the column whose values {column!r} refers to.")
    ids = data.key(identifier, "id column").codes
    wanted = np.append(data.match(identifier, codes.values), -1)[codes.codes]
    is_substitute = cases & (codes.codes < len(codes.values)) & (wanted != ids)  # an original may name itself
    originals = np.flatnonzero(cases & ~is_substitute)
    position, times = locate(wanted + 1, ids[originals] + 1)
    if (bad := is_substitute & (times != 1)).any():
        raise NrbiasError(
            f"{column!r} must hold the {identifier} of one originally sampled case, and be empty for the originals. "
            f"In {data.name_rows(bad)} it holds {key_values(data, [column], bad)}."
        )
    return np.where(is_substitute, originals[position], -1)


def substitute(data: Columns, original: Ints, first: StageCases) -> StageCases:
    """The first stage when each responding substitute takes its original's place."""
    disposition, weights = first.disposition, first.weights
    used = (original >= 0) & (disposition == RESPONDENT) & (disposition[original] != OUTSIDE)
    times = np.bincount(original[used], minlength=len(original))
    if (bad := used & ((times[original] > 1) | (disposition[original] == RESPONDENT))).any():
        raise NrbiasError(
            f"The substitutes in {data.name_rows(bad)} responded, and so did their original or another substitute for "
            "it. Keep one respondent for each sampled case, and mark the others as nonrespondents."
        )
    excluded = (times > 0) | ((original >= 0) & ~used)
    inherited = np.where(used & (weights == 0), weights[original], weights)
    return replace(first, disposition=np.where(excluded, OUTSIDE, disposition), weights=inherited * ~excluded)
