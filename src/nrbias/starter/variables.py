"""Sorting the columns outside the design into variables to test, outcomes to estimate, and those left out."""

import re

import numpy as np

from nrbias.arrays import Bools
from nrbias.errors import listing
from nrbias.starter import vocabulary
from nrbias.starter.draft import Draft, Evidence
from nrbias.starter.table import Column

_MOST_LEVELS = 30
_MOST_VARIABLES = 20
_NUMBER = re.compile(r"[-+$€£ ]*\d[\d,.' ]*(e[-+]?\d+)?[%€ ]*", re.IGNORECASE)


def pick_id(draft: Draft) -> None:
    """Pick as ID a column of unique values that is named so, looks like a serial number, or is leading text."""
    rows, first = len(draft.table.all_rows), next(iter(draft.table.columns.values()))
    unique = [column for column in draft.free() if len(column.values) == rows and not column.is_date]
    ids = [column for column in unique if column.says(vocabulary.ID) and (column.is_whole or not column.is_number)]
    # Unique whole numbers in so narrow a range must be serial numbers: amounts would have ties.
    ids += [column for column in unique if column.is_whole and np.ptp(column.values) < max(rows**2 / 50, rows)]
    ids += [column for column in unique if column is first and not column.is_number]
    if ids:
        draft.pick("id", ids[0].name, "it differs in every row; weights.csv will carry it")
    draft.reserve(ids)


def sort_variables(draft: Draft) -> None:
    """Assign each free column its role. Its association with response is ignored, as that would bias its test."""
    respondent, eligible, lost = draft.respondent, draft.eligible, draft.lost
    table = draft.table
    undecided = {name for key, evidence in draft.open.items() if key != "strata" for name in evidence.candidates}
    group = table[draft.keys["groups"]] if "groups" in draft.keys else None
    draft.variables = [group.name] if group else []
    for column in sorted(draft.free(), key=lambda column: not column.says(vocabulary.BACKGROUND)):
        if group:  # only what is constant within the groups is known for their nonrespondents
            is_outcome = not column.is_constant_within(group.index, eligible)
        else:
            is_outcome = draft.respondents_alone or _is_outcome(column, respondent, lost)
        listed = draft.outcomes if is_outcome else draft.variables
        if draft.effort is None and lost.any() and _is_effort(column, respondent):
            draft.effort = column.name
        elif column.name in undecided:
            draft.left_out.setdefault("candidates for a TO DO", []).append(column.name)
        elif len(listed) == _MOST_VARIABLES:
            draft.left_out.setdefault(f"past the first {_MOST_VARIABLES}", []).append(column.name)
        elif reason := _reason_to_leave(column, respondent, eligible):
            draft.left_out.setdefault(reason, []).append(column.name)
        else:
            listed.append(column.name)
    position = {name: at for at, name in enumerate(table.columns)}
    draft.variables.sort(key=position.__getitem__)
    draft.outcomes.sort(key=position.__getitem__)
    _describe(draft)


def _describe(draft: Draft) -> None:
    columns = [draft.table[name] for name in (*draft.variables, *draft.outcomes)]
    coded = [column for column in columns if is_category(column) or column.name == draft.keys.get("groups")]
    numbered = [code.name for code in coded if any(_NUMBER.fullmatch(str(value)) for value in code.distinct_answers)]
    if numbered:
        draft.pick("categorical", numbered, "these numbers are codes, not amounts")
    if patchy := [name for name in draft.outcomes if draft.table[name].answered[draft.respondent].mean() < 0.75]:
        draft.notes.append(
            f"Over a quarter of the respondents lack {listing(patchy)}. If they were not asked, list the code that "
            "says so in `valid_skips`, or it counts as item nonresponse."
        )
    if not draft.variables and not draft.respondents_alone:
        draft.open["variables"] = Evidence(reason="list some variables that are known for nonrespondents too")


def is_category(column: Column) -> bool:
    """Whether a column holds text, or numbers that are labelled, named as codes, or few and not counts."""
    if not column.is_number or column.is_labelled:
        return True
    values = column.distinct_answers
    if not column.is_whole or (column.says(vocabulary.AMOUNT) and not column.says(vocabulary.GROUPING)):
        return column.is_whole and len(values) <= 2
    if column.says(vocabulary.PLACE_OR_TRADE) or (column.says(vocabulary.GROUPING) and len(values) <= 2 * _MOST_LEVELS):
        return True
    counts = column.counts(column.answered)[column.is_answer]
    thins_out_from_zero = len(values) >= 5 and values[0] == 0 and counts[-1] < 0.02 * counts.sum()
    return len(values) <= min(12, max(2, len(column.index) / 5)) and not thins_out_from_zero


def _is_effort(column: Column, respondent: Bools) -> bool:
    is_named = column.says(vocabulary.EFFORT) and 2 < len(column.values) <= _MOST_LEVELS
    return is_named and bool(column.answered[respondent].all())


def _is_outcome(column: Column, respondent: Bools, lost: Bools) -> bool:
    """Whether nonrespondents mostly lack a value, or all have the same one, such as a zero that was filled in."""
    if not lost.any():
        return False
    of_lost, answers = column.counts(lost) * column.is_answer, column.counts(respondent) * column.is_answer
    if of_lost.sum() / lost.sum() < 0.7 * answers.sum() / max(respondent.sum(), 1):
        return True
    if np.count_nonzero(of_lost) > 1 or not answers.any():
        return False
    return bool((answers[of_lost.argmax()] / answers.sum()) ** of_lost.sum() < 1e-6)


def _reason_to_leave(column: Column, respondent: Bools, eligible: Bools) -> str | None:
    """Return the reason to leave a column out of the analysis, or None to keep it."""
    answers, everyone = column.counts(respondent) * column.is_answer, column.counts(eligible) * column.is_answer
    levels, cases = np.count_nonzero(everyone), eligible.sum()
    most_levels = max(2, min(_MOST_LEVELS, cases / 5), min(2 * _MOST_LEVELS, cases / 100))
    if np.count_nonzero(answers) < 2:
        return "constant or empty among respondents"
    if column.is_date or (column.is_number and np.isinf(column.values[[0, -1]]).any()):
        return "dates, or infinite in places"
    if column.says(vocabulary.BOOKKEEPING) or (levels > 12 and column.says(f"{vocabulary.ID}|{vocabulary.UNIT}")):
        return "more like IDs or bookkeeping"
    if levels > most_levels and is_category(column):
        return "codes with too many categories, or numbers mixed with text"
    if answers.sum() < 0.2 * respondent.sum():
        return "known for too few cases"
    has_nonrespondents = (everyone - answers).sum() > 0.5 * (cases - respondent.sum())
    is_pure = (answers == 0) | (answers == everyone)
    if has_nonrespondents and levels <= _MOST_LEVELS and everyone[is_pure].sum() > 0.95 * cases:
        return "little more than the status again"
    return None
