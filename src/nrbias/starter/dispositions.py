"""What the values of a status column mean, as far as their words or a standard coding show it."""

import re
from collections.abc import Mapping
from typing import Any

from nrbias.sample.codes import match_key
from nrbias.starter.table import words

OUTSIDE = "outside"  # rows that were not selected, and so are neither in the sample nor nonrespondents
RESPONDING = ("respondent", "partial")

# In order, since "unknown eligibility" and "not eligible" contain the words of later entries.
_NOT_RESPONDING = {
    OUTSIDE: r"\b(not|non|never|un) ?(selected|(sub)?sampled|released|fielded|invited|issued|drawn)"
    r"|\b(not in|out of) (the )?(sub ?)?sample|reserve|subsampled out|held back",
    "unknown": r"(?<!reason )unknown(?! reason)|undetermined|not determined",
    "ineligible": r"ineligib|\b(non|not) ?eligib|(out of|not in) (scope|business|universe|target)|vacant|deceased|died"
    r"|\bdead\b|\bclosed\b|defunct|ceased|duplicate|demolished|non ?residential|not occupied|disconnected|screened out"
    r"|\btype [bc]\b|emigrated|no eligible|no such (address|number)|not an? (dwelling|hous|residen)"
    r"|no longer in business|non ?working n|not in service",
    "nonrespondent": r"\bnon ?(resp|contact|interview|particip)|\b(no|not|didn t|never)\b|refus|declin|break ?off"
    r"|broke off|incomplete|unable|absent|unavailable|language|untrac|unlocat|\blost\b|drop(ped)? ?out|withdr|^nr$"
    r"|\bun(complete|returned|usable|finished)|\bnothing\b|\bblank\b|insufficient|opt(ed)? ?out",
}
_RESPONDED = (
    r"respon[ds]e\w*|complete[ds]?|(re)?interview(s|ed)?|returned|participa(ted|nt)|took|examined|assessed|finished"
    r"|partial(ly)?|partly"
)
# What may stand beside "completed" without casting doubt on it, as "undeliverable" does beside "returned".
_HARMLESS = (
    r"survey|questionnaire|form|case|full|fully|valid|usable|eligible|selected|early|late|proxy|self|web|online|mail"
    r"|paper|(tele)?phone|person|face|ca[tpw]i|english|spanish|part|pre|post|both|and|by|in|on|via|to|the|with"
)
_LETTERS = [
    {"respondent": "i", "partial": "p", "nonrespondent": "r nc o", "ineligible": "ne", "unknown": "uh uo ur"},
    {"respondent": "r er", "nonrespondent": "n nr en enr", "ineligible": "ie in ne", "unknown": "u ue unk"},
]
_AAPOR = {"1": "respondent", "2": "nonrespondent", "3": "unknown", "4": "ineligible"}
_YES_NO = {"1": True, "y": True, "t": True, "0": False, "n": False, "f": False}


def from_words(texts: Mapping[Any, str]) -> dict[Any, str]:
    """Return the disposition of each value whose text or value label leaves no doubt about it."""
    read = {value: _disposition(_without_numbers(text)) for value, text in texts.items()}
    return {value: disposition for value, disposition in read.items() if disposition}


def _without_numbers(text: str) -> str:
    return " ".join(word for word in words(text).split() if not word.isdecimal())


def _disposition(text: str) -> str | None:
    if re.search(_RESPONDED, text) and all(re.fullmatch(f"{_RESPONDED}|{_HARMLESS}", word) for word in text.split()):
        return "partial" if re.search("partial|partly", text) else "respondent"
    if text.startswith("complete") or text in ("no", "not"):  # 'Completed, no address given' could be either
        return None
    return next((disposition for disposition, signs in _NOT_RESPONDING.items() if re.search(signs, text)), None)


def from_standard_codes(texts: Mapping[Any, str]) -> dict[Any, str]:
    """Return the dispositions if all values are standard letters, or AAPOR codes such as 1.1, 110 or 1100."""
    for coding in _LETTERS:
        meanings = {letter: disposition for disposition, letters in coding.items() for letter in letters.split()}
        dispositions = {value: meanings.get(text.casefold(), "") for value, text in texts.items()}
        if all(dispositions.values()) and "respondent" in dispositions.values():
            return dispositions
    codes = {value: match_key(f"{value:.6g}" if isinstance(value, float) else value) for value in texts}
    digits = {value: code.replace(".", "") for value, code in codes.items()}
    are_aapor = all(re.fullmatch(r"[1-4](\.\d+|\d{2,3})?", code) for code in codes.values())
    if not (are_aapor and {"11", "110", "1100"} & set(digits.values())):
        return {}
    return {value: "partial" if code[:2] == "12" else _AAPOR[code[0]] for value, code in digits.items()}


def yes_or_no(texts: Mapping[Any, str]) -> dict[Any, bool]:
    """Map each value to True for yes or False for no. Return {} if the column has any other value."""
    keys = {value: match_key(_without_numbers(text) or value) for value, text in texts.items()}
    return {value: _YES_NO[key] for value, key in keys.items()} if set(keys.values()) <= _YES_NO.keys() else {}
