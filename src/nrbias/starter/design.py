"""The strata and the units of each stage of sampling."""

from nrbias.arrays import Bools
from nrbias.starter import vocabulary
from nrbias.starter.draft import Draft, Evidence
from nrbias.starter.fpc import counts_units, is_count, settle_fpc
from nrbias.starter.table import Column

_FEW_PSUS = 4  # so few that they must be numbered within strata


def settle_design(draft: Draft, weight: Column | None) -> None:
    """Choose `psu`, `strata` and `fpc`. If the file has replicate weights, no questions are asked about them."""
    rows = draft.eligible
    codes = [column for column in draft.free() if _may_be_code(column, rows)]
    named_ssus = [column for column in codes if column.says(vocabulary.SSU)]
    named_psus = [column for column in codes if column.says(vocabulary.PSU) and column not in named_ssus]
    named_strata = [column for column in codes if column.says(vocabulary.STRATA)]
    psus, strata = _by_name(named_psus, named_strata, rows), _by_name(named_strata, named_psus, rows)
    others = [column for column in codes if column not in named_psus + named_strata and _is_bare_code(column)]
    draft.reserve(named_psus + named_strata + named_ssus)
    if "replicate_weights" in draft.keys and not (psus.pick and strata.pick):
        for key in filter(draft.flags.get, ("psu", "strata")):
            draft.settle(key, Evidence())
        return
    counts = [column for column in draft.free() if is_count(column, rows)]
    psu = draft.settle("psu", psus if psus.reason else _unnamed_psus(draft, others, named_strata, counts))
    others = [column for column in others if column is not psu and not column.says(vocabulary.POPULATION)]
    stratum = draft.settle("strata", strata if strata.reason else _unnamed_strata(draft, others, weight, counts))
    later = [draft.table[name] for text in draft.flags.get("psu", ())[1:] if (name := draft.resolve("psu", text))]
    draft.reserve(later)
    if psu and later:
        draft.keys["psu"] = [column.name for column in (psu, *later)]
    units = [psu, *(later or named_ssus[:1])] if psu else []
    settle_fpc(draft, counts, stratum, units, weight)


def _may_be_code(column: Column, rows: Bools) -> bool:
    is_amount = column.says(vocabulary.NOT_A_CODE) and not column.says(r"size (class|band|group|strat)")
    return not (column.is_date or is_amount) and column.levels(rows) > 1


def _is_bare_code(column: Column) -> bool:
    return not column.has_blanks and (column.is_whole or not column.is_number)


def _by_name(named: list[Column], other_role: list[Column], rows: Bools) -> Evidence:
    """Pick a column named for the role if it is complete and unrivalled, preferring one named for variances."""
    candidates = {column.name: "missing for some cases" if column.counts(rows)[-1] else "" for column in named}
    best = [column for column in named if not column.counts(rows)[-1] and column not in other_role]
    for preferred in (vocabulary.FOR_VARIANCE, vocabulary.FULL_SAMPLE):
        best = [column for column in best if column.says(preferred)] or best
    if best and all(_are_alike(column, best[0], rows) for column in best):
        return Evidence(candidates, "by its name or label", best[0].name)
    return Evidence(candidates, "No column is both complete and the only one so named." if named else "")


def _are_alike(first: Column, second: Column, rows: Bools) -> bool:
    return first.is_constant_within(second.index, rows) and second.is_constant_within(first.index, rows)


def _beside(draft: Draft, column: Column, codes: list[Column]) -> list[Column]:
    """Return the unlabelled numeric columns next to `column`, since files keep strata and PSUs side by side."""
    names = list(draft.table.columns)
    at = names.index(column.name)
    near = (other for other in codes if other.name in names[max(at - 1, 0) : at + 2] and other.is_number)
    return [other for other in near if not other.value_labels and not other.says(vocabulary.BACKGROUND)]


def _unnamed_psus(draft: Draft, codes: list[Column], strata: list[Column], counts: list[Column]) -> Evidence:
    """Offer as PSUs the IDs that cases share and codes that split strata. Pick an ID if the file counts its units."""
    rows = draft.eligible
    shared = [column for column in codes if column.levels(rows) <= rows.sum() / 1.5]
    ids = [column for column in shared if column.says(vocabulary.UNIT) or column.says(vocabulary.ID)]
    ids = [column for column in ids if column.levels(rows) > _FEW_PSUS]
    candidates = {column.name: f"{column.levels(rows):,} values that cases share" for column in ids}
    for stratum in (column for column in strata if column.levels(rows) >= 10):
        for other in _beside(draft, stratum, shared):
            is_finer = other.levels(rows) > stratum.levels(rows) and stratum.is_constant_within(other.index, rows)
            if is_finer or other.values.tolist() in ([1, 2], [1, 2, 3]):
                candidates[other.name] = f"stands beside {stratum.name} and splits it"
    first = min(ids, key=lambda column: column.levels(rows), default=None)
    if first and any(counts_units(count, first) and count.is_constant_within(first.index, rows) for count in counts):
        return Evidence(candidates, "cases share it, and the file counts such units in the population", first.name)
    return Evidence(candidates, "None is named so, but the cases may be in clusters." if candidates else "")


def _unnamed_strata(draft: Draft, codes: list[Column], weight: Column | None, counts: list[Column]) -> Evidence:
    """Offer as strata the areas that hold whole PSUs and groups of equal weight. Pick an area with a PSU count."""
    rows = draft.eligible
    psu = draft.table[draft.keys["psu"]] if "psu" in draft.keys else None
    if psu and psu.levels(rows) <= _FEW_PSUS:
        candidates = {column.name: f"stands beside {psu.name}" for column in _beside(draft, psu, codes)}
        return Evidence(candidates, f"{psu.name} has so few values that it must number the PSUs within strata.")
    groups = [column for column in codes if column.levels(rows) <= (psu.levels(rows) if psu else rows.sum()) / 2]
    areas = [area for area in groups if psu and area.says(vocabulary.AREA) and area.is_constant_within(psu.index, rows)]
    sizes = [count for count in counts if psu and counts_units(count, psu)]
    if any(count.levels(rows) == 1 for count in sizes):  # one count of PSUs for the whole population
        return Evidence()
    candidates = {area.name: "an area that holds whole PSUs" for area in areas}
    if len(areas) == 1 and any(count.is_constant_within(areas[0].index, rows) for count in sizes):
        return Evidence(candidates, "it holds whole PSUs, and the file counts each one's PSUs", areas[0].name)
    if weight and (distinct := weight.levels(rows)) > 1:
        alike = (group for group in groups if distinct <= group.levels(rows) <= 3 * distinct)
        fixing = (group for group in alike if weight.is_constant_within(group.index, rows))
        candidates |= {column.name: "the weight is constant within it" for column in fixing}
    return Evidence(candidates, "None is named so, but the sample may be stratified." if candidates else "")
