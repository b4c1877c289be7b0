"""The keys that say who responded: the status and its codes, the rows in scope, or else each group's counts."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from nrbias.arrays import Bools
from nrbias.errors import NrbiasError, listing
from nrbias.io.options import ReadOptions
from nrbias.io.reader import read_table
from nrbias.sample.codes import MISSING, label
from nrbias.starter import vocabulary
from nrbias.starter.dispositions import OUTSIDE, RESPONDING, yes_or_no
from nrbias.starter.draft import Draft, Evidence
from nrbias.starter.status import MissingAnswers, Status, read_status, status_evidence, texts_of
from nrbias.starter.table import Column, FileProfile, in_expression

DISPOSITIONS = {
    "respondent": "respondent",
    "partial": "partial interview, counted as a respondent",
    "nonrespondent": "nonrespondent",
    "ineligible": "ineligible",
    "unknown": "unknown eligibility",
}
_WORDS_FOR_MISSING = {"na", "n/a", "#n/a", "nan", "null", "<na>", "none"}


def settle_response(draft: Draft, options: ReadOptions) -> None:
    """Choose the keys for response, and from them mark which rows are eligible and which responded."""
    table, missing = draft.table, MissingAnswers(draft.table)
    evidence = status_evidence(draft, missing)
    has_counts = not (evidence.pick or draft.flags.get("status")) and _pick_counts(draft)
    if has_counts or not (column := draft.settle("status", evidence)):
        if "status" in draft.open:
            draft.open["respondent"] = Evidence(reason="list the codes of the status that mean response")
        return
    _read_again(table, column, options)
    status = read_status(table[column.name])
    lacked = dict(zip(status.values, missing.lacked(status.column), strict=True))
    _check_direction(status, lacked, is_condition=column.name in table.expressions and column.series.dtype.kind == "b")
    conditions, inside = _scope_flags(draft, status)
    _settle_codes(draft, status, lacked, inside)
    if outside := status.codes(OUTSIDE):
        conditions.append(_all_but(status.column, outside))
    if conditions:
        where = conditions[0] if len(conditions) == 1 else " and ".join(f"({term})" for term in conditions)
        draft.pick("where", where, "the other rows were not selected or not eligible, so are not nonrespondents")
    draft.eligible = inside & ~status.rows("ineligible", OUTSIDE)
    draft.respondent = status.rows(*RESPONDING) & draft.eligible if status.codes(*RESPONDING) else draft.eligible


def _read_again(table: FileProfile, status: Column, options: ReadOptions) -> None:
    """Reread the columns that depend on the status: its own missing codes, and words such as NA elsewhere."""
    texts = (column for column in table.columns.values() if not column.is_number and column.name in table.data.frame)
    worded = [text.name for text in texts if _WORDS_FOR_MISSING & {str(value).lower() for value in text.values[:5000]}]
    if status.name in table.expressions or not (status.has_blanks or worded):
        return
    names = list(dict.fromkeys([status.name, *worded]))
    fresh = read_table(table.data.path, names, options, codes=names, status=status.name)
    table.columns.update(FileProfile(fresh).columns)
    decisions = [note for note in table.data.decisions if "words" not in note.parts]
    table.data = replace(table.data, decisions=decisions + [note for note in fresh.decisions if "words" in note.parts])


def _check_direction(status: Status, lacked: dict[Any, list[str]], is_condition: bool) -> None:
    """Use the missing answers to decide which value of a yes-or-no status means response, or to doubt it."""
    answers = yes_or_no(texts_of(status.column))
    if is_condition:
        status.meanings = {value: "respondent" if value is True else "nonrespondent" for value in status.values}
    elif answers and not status.meanings:
        if {yes for value, yes in answers.items() if lacked[value]} == {False}:
            status.meanings = {value: "respondent" if yes else "nonrespondent" for value, yes in answers.items()}
    elif answers:
        lacking = {status.meanings[value]: len(lacked[value]) for value in answers}
        if lacking.get("respondent", 0) > lacking.get("nonrespondent", 0):
            status.meanings = {}


def _scope_flags(draft: Draft, status: Status) -> tuple[list[str], Bools]:
    """Return conditions and a mask for the rows in scope, from two-valued columns such as `selected`."""
    conditions, inside, responding = [], draft.table.all_rows, status.rows(*RESPONDING)
    flags = [column for column in draft.free() if len(column.values) == 2 and column.says(vocabulary.SCOPE)]
    for flag in flags:
        respondents = flag.counts(responding)[:2]
        if np.count_nonzero(respondents) != 1:
            draft.notes.append(f"If {flag.title} marks rows that are not in the sample, leave them out with `where`.")
            continue
        outside = flag.index == respondents.argmin()
        draft.reserved.add(flag.name)
        if not status.rows("ineligible", "unknown", OUTSIDE)[outside].all():
            conditions.append(_all_but(flag, [flag.values.tolist()[respondents.argmin()]]))
            inside = inside & ~outside
    return conditions, inside


def _settle_codes(draft: Draft, status: Status, lacked: dict[Any, list[str]], inside: Bools) -> None:
    """Ask about each unexplained status code, or leave it open, since a guess would change the response rate."""
    values = [value for value, count in zip(status.values, status.column.counts(inside), strict=False) if count]
    guessed = set(status.meanings.values())
    unclear = {value: status.describe(value, inside) for value in values if value not in status.meanings}
    if len(values) == 2 and list(unclear) == [MISSING] and status.codes("respondent"):
        status.meanings[MISSING] = "nonrespondent"
    else:
        remarks = {value: f", without {listing(lacked[value], 3)}" if lacked[value] else "" for value in unclear}
        _ask_codes(draft, status, {value: text + remarks[value] for value, text in unclear.items()})
    for key in DISPOSITIONS:
        if codes := status.codes(key):
            draft.keys[key] = codes
            draft.legends[key] = listing((status.describe(code, inside) for code in codes), 5, "; ")
            draft.reasons |= {key: draft.legends[key]} if key in guessed else {}
    if unsettled := [text for value, text in unclear.items() if value not in status.meanings]:
        task = f"list {'; '.join(unsettled)} under respondent, nonrespondent, ineligible or unknown"
        draft.open["nonrespondent" if status.codes("respondent") else "respondent"] = Evidence(reason=task)


def _ask_codes(draft: Draft, status: Status, unclear: dict[Any, str]) -> None:
    options = DISPOSITIONS | {OUTSIDE: "none of these: not selected for the sample"}

    def checked(reply: str) -> str:
        if reply not in options:
            raise NrbiasError("Give one of the numbers.")
        return reply

    for value, text in unclear.items():
        question = f"The status {status.column.title} has {listing(unclear.values(), 4, '; ')}. What is {text}?"
        if draft.ask and (answer := draft.ask(question, options, checked)):
            status.meanings[value] = answer


def _all_but(column: Column, values: list[Any]) -> str:
    """Return the text of a condition that the column has none of `values`."""
    name = in_expression(column.name)
    spelt = [json.dumps(value, ensure_ascii=False) if isinstance(value, str) else label(value) for value in values]
    spelt = [text if "'" in text or "\\" in text else text.replace('"', "'") for text in spelt]
    tests = [f"{name} != {text}" for text, value in zip(spelt, values, strict=True) if value != MISSING]
    if MISSING in values:
        return " and ".join([f"not missing({name})", *tests])
    return f"missing({name}) or ({' and '.join(tests)})" if column.has_blanks else " and ".join(tests)


def _pick_counts(draft: Draft) -> bool:
    """Set `groups`, `interview` and `nonresponse` if columns count each group's rows and its nonrespondents."""
    rows = draft.table.all_rows
    repeated = [column for column in draft.free() if not column.has_blanks and 2 <= len(column.values) <= len(rows) / 2]
    counts = [column for column in repeated if column.is_whole and column.values[0] >= 0]
    named = [column for column in counts if len(column.values) > 2 and column.says(vocabulary.NONRESPONSE_COUNT)]
    for lost, group in ((lost, group) for lost in named[:5] for group in repeated if group is not lost):
        if not lost.is_constant_within(group.index, rows):
            continue
        sizes = group.counts(rows)[group.index]
        if equal := [count for count in counts if count not in (group, lost) and np.array_equal(count.numbers, sizes)]:
            draft.pick("groups", group.name, "every row is a respondent, and the counts are those of its groups")
            draft.pick("interview", equal[0].name, "it equals each group's number of rows")
            draft.pick("nonresponse", lost.name, "by its name or label")
            draft.reserve([group, equal[0], lost])
            draft.notes.append("To correct for response that depends on an outcome, such as income, see `nrbias kmr`.")
            return True
    return False
