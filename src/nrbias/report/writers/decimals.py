"""Lining up the decimal points of a column whose numbers end differently, such as 12, 0.345 and 6.7%."""

import re
from collections import Counter

from nrbias.report.document import Table

_WHOLE_PART = re.compile(r"\D*[\d,]*")
_AS_ZEROS = str.maketrans("123456789", "0" * 9)  # all digits are equally wide


def tail(number: str) -> str:
    """What is printed after the units digit, with a 0 for each digit."""
    return _WHOLE_PART.sub("", number, count=1).translate(_AS_ZEROS)


def paddings(table: Table) -> list[dict[str, str]]:
    """For each column and each text in it, the characters whose room must be left empty on its right."""
    columns: list[dict[str, str]] = []
    for at, is_text in enumerate(table.is_text):
        texts = set() if is_text else {row.cells[at].text for row in table.rows} - {""}
        tails = {number: tail(number) for number in texts}
        kinds = {ending: Counter(ending) for ending in set(tails.values())}
        widest: Counter[str] = Counter()
        for letters in kinds.values():
            widest |= letters
        lacking = {ending: "".join(sorted((widest - letters).elements())) for ending, letters in kinds.items()}
        columns.append({number: lacking[ending] for number, ending in tails.items() if lacking[ending]})
    return columns
