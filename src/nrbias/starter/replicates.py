"""The file's replicate weights, and the method that made them."""

import re
from collections import defaultdict

import numpy as np

from nrbias.arrays import Floats
from nrbias.errors import listing
from nrbias.starter import vocabulary
from nrbias.starter.draft import Draft, Evidence
from nrbias.starter.table import Column, FileProfile
from nrbias.starter.weights import is_named_weight

# The 80 replicates of the American Community Survey and of PISA are known by name, as calibration hides their method.
_BY_NAME = {r"(?i)p?wgtp\d": ("sdr", None), r"(?i)w_fstu?r": ("fay", 0.5)}


def find_series(table: FileProfile) -> dict[str, list[str]]:
    """Return {regular expression: columns} for each numbered series that is named like replicate weights."""
    series = defaultdict(list)
    for name, column in table.columns.items():
        parts = re.fullmatch(r"(.*?)(\d+)(\D*)", name)
        is_named = is_named_weight(column) or (column.says(vocabulary.REPLICATE) and not column.value_labels)
        if parts and column.is_number and is_named and int(parts[2]):
            has_zero = f"{parts[1]}0{parts[3]}" in table.columns or f"{parts[1]}00{parts[3]}" in table.columns
            number = "0*[1-9][0-9]*" if has_zero else "[0-9]+"  # WT0 is the weight itself
            series[f"^{re.escape(parts[1])}{number}{re.escape(parts[3])}$"].append(name)
    # A few numbered weights are more likely those of a panel's waves.
    fewest = {pattern: 4 if re.search(vocabulary.REPLICATE, pattern.lower()) else 12 for pattern in series}
    return {pattern: names for pattern, names in series.items() if len(names) >= fewest[pattern]}


def settle_replicates(draft: Draft, series: dict[str, list[str]], weight: Column | None) -> None:
    """Pick the series that averages to the base weight. If none does, leave a TO DO for the analyst."""
    for pattern, names in series.items() if draft.lost.any() else ():
        if not any((draft.table[name].numbers[draft.lost] > 0).any() for name in names):
            draft.final_replicates.append(pattern)
    series = {pattern: names for pattern, names in series.items() if pattern not in draft.final_replicates}
    fits = []
    for pattern, names in series.items():
        if not (weight and weight.is_number and len(rows := np.flatnonzero(draft.eligible & (weight.numbers > 0)))):
            break
        rows = rows[:: len(rows) // 5000 + 1]
        columns = np.column_stack([draft.table[name].numbers[rows] for name in names])
        for are_factors, ratios in ((False, columns / weight.numbers[rows, None]), (True, columns)):
            if (distance := float(np.median(np.abs(ratios.mean(axis=1) - 1)))) < 0.3:
                fits.append((distance, are_factors, pattern, ratios))
    if not fits:
        if series and "weight" not in draft.declined:
            task = f"if {listing(series)} replicates the base weight, give it here, with `replicate_method`"
            draft.open["replicate_weights"] = Evidence(reason=f"{task}; or run `init` again with that --weight")
        return
    _, are_factors, pattern, ratios = min(fits, key=lambda fit: fit[:2])
    names = series[pattern]
    draft.pick("replicate_weights", pattern, f"{len(names):,} numbered columns, {names[0]} to {names[-1]}")
    if are_factors:
        draft.pick("replicate_factors", True, "the columns average about 1")
    known = (method for name, method in _BY_NAME.items() if re.match(name, names[0]) and len(names) == 80)
    method, rho = next(known, None) or _method(ratios)
    if method is None:
        task = "the survey's documentation will say: jk1, jk2, jkn, brr, fay, sdr or bootstrap"
        draft.open["replicate_method"] = Evidence(reason=task)
        return
    draft.pick("replicate_method", method, "from their names or their ratios to the weight")
    if rho:
        draft.pick("fay_rho", rho, "the lower of the two ratios")


def _method(ratios: Floats) -> tuple[str | None, float | None]:
    """Infer the replication method and Fay's ρ from the replicates' ratios to the weight, or return None."""

    def share(value: float) -> float:
        return float((np.abs(ratios - value) < 0.015).mean())

    if ((ratios < 0.015).sum(axis=1) <= 1).all() and share(0) > 0:
        if np.ptp(ratios[ratios > 0.015]) < 0.01:
            return "jk1", None
        if share(1) < 0.3:  # the replicates were adjusted further, which hides their pattern
            return None, None
        return "jkn" if np.allclose(ratios.mean(axis=1), 1, atol=0.1 / ratios.shape[1]) else "jk2", None
    low = round(float(np.median(ratios[ratios < 0.98])), 2) if (ratios < 0.98).any() else 0.0
    if share(low) + share(2 - low) > 0.98:
        return ("fay", low) if low else ("brr", None)
    if share(1) + share(1 - 0.5**0.5) + share(1 + 0.5**0.5) > 0.95:
        return "sdr", None
    spread = float(np.median(((ratios - 1) ** 2).mean(axis=1)))
    return "bootstrap" if 0.7 < spread < 1.4 and 0.2 < share(0) < 0.55 else None, None
