"""Detecting numbers that probably stand for no answer, such as -9 and 998."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.errors import listing
from nrbias.notes import Count, Note, Private, Variables
from nrbias.sample.codes import label
from nrbias.sample.columns import Columns

_NO_ANSWER = re.compile(
    r"refus|don.?t (know|recogni)|do not know|can.?t choose|not sure|\b(dk|rf|na|n/a|iap|niu|nsp)\b|missing|inap"
    r"|no (answer|response|data|post|interview)|not (applicable|asked|ascertained|available|stated|reported|answered"
    r"|administered|reached|in universe)|nonresponse|skip|break.?off|omitted|invalid|^\W*\d*\W*unknown$",
    re.IGNORECASE,
)
_TOP_CODE = re.compile(r"or (more|older|over|above|higher|less|younger)|and (over|above|older)|\+|top", re.IGNORECASE)
_MARKER = re.compile(r"[^\w\s]{2,}(n/?a|missing|null)[^\w\s]{2,}", re.IGNORECASE)  # as Survey Solutions' ##N/A##
_CODE_DIGITS = re.compile(r"-\d|-66|-?(77+|88+|9+[6-9])|-?99+\.9+")
_MOST_CODES = 8  # codes at either end of a column


def find_missing_codes(values: np.ndarray, labels: Mapping[str, str]) -> list[Any]:
    """The sorted, distinct `values` that are labelled as no answer, or that lie far out as such codes do."""
    if values.dtype.kind not in "iuf":
        return [value for value in values if isinstance(value, str) and _MARKER.fullmatch(value)]
    ends = dict.fromkeys([*values[:_MOST_CODES].tolist(), *values[-_MOST_CODES:].tolist()])
    end_labels = {value: labels[label(value)] for value in ends if label(value) in labels}
    codes = [value for value, text in end_labels.items() if _NO_ANSWER.search(text)]
    rest = values[~np.isin(values, codes)] if codes else values
    if len(rest) > 12 or not labels:
        outlying = _far_codes(rest)
        outlying += _low_codes(rest[~np.isin(rest, outlying)])
        is_scale = len(labels) >= len(values)  # every value has a meaning, and it was not one of no answer
        codes += [value for value in outlying if not is_scale and not _TOP_CODE.search(end_labels.get(value, ""))]
    return sorted(codes)


def codes_among_numbers(data: Columns, rows: Mapping[str, Bools]) -> Iterator[Note]:
    """Yield a note for each numeric column that seems to hold codes for no answer in the rows where it is used."""
    for name, used in rows.items():
        if data.frame[name].dtype.kind not in "iuf" or name in data.categorical:
            continue
        numbers, labels = data.numbers(name), data.value_labels.get(name, {})
        if not labels and not _may_have_codes(numbers):
            continue
        numbers = numbers[used & ~np.isnan(numbers)]
        if codes := find_missing_codes(np.sort(pd.unique(numbers)), labels):
            spelt = [label(code) for code in codes]
            named = listing((f"{code} is {labels[code]!r}" if code in labels else code for code in spelt), _MOST_CODES)
            yield Note(
                "codes_among_numbers",
                "For {cases}, {name} has what looks like a code for no answer{codes}, and it is taken as an amount. "
                "If it is a code, list it in `missing` or `valid_skips`{example}.",
                cases=Count(int(np.isin(numbers, codes).sum())),
                name=Variables([name]),
                codes=Private(f" ({named})"),
                example=Private(f', as in missing = {{ "{name}" = [{", ".join(spelt)}] }}'),
            )


def _looks_like_code(value: float) -> bool:
    return bool(_CODE_DIGITS.fullmatch(label(value)))


def _may_have_codes(numbers: np.ndarray) -> bool:
    """Whether a column's extremes could be codes. This quick check spares most columns a sort."""
    low, high = np.fmin.reduce(numbers, initial=0), np.fmax.reduce(numbers, initial=0)
    if _looks_like_code(low) or _looks_like_code(high):
        return True
    outermost = (part[np.abs(part) > max(-low, high) / 10] for part in (numbers[:1000], numbers))
    return all(len(np.unique(part[:1000])) <= _MOST_CODES for part in outermost)


def _low_codes(values: np.ndarray) -> list[Any]:
    """The few negative codes in an otherwise non-negative column, unless they are the lower half of a scale."""
    negative = values[: np.searchsorted(values, 0)]
    if not 0 < len(negative) < len(values) or len(negative) > _MOST_CODES or not all(map(_looks_like_code, negative)):
        return []
    runs_through_zero = len(negative) == -negative[0] and values[len(negative)] == 0
    if runs_through_zero and values[-1] <= 5 * len(negative):
        return []
    return negative.tolist()


def _far_codes(values: np.ndarray) -> list[Any]:
    """The few values farthest from zero, if a large gap separates them from the rest.

    Values like 99 or −9998 must be about twice the largest of the rest. Others must be 100 times it, or 10 times if
    they alone are negative. That bar rises with the skewness of the rest, so that a giant firm is not taken for a code.
    """
    sizes = np.abs(values.astype(float))
    ranked, sizes = values[np.argsort(sizes)], np.sort(sizes)
    for at in range(max(len(sizes) - _MOST_CODES, 2), len(sizes)):
        far, jump = ranked[at:], sizes[at] / sizes[at - 1]
        if sizes[at] > 9 and all(map(_looks_like_code, far)):
            needed = 2.5 if sizes[at] < 100 else 1.8
        else:
            alone_negative = far.max() < 0 <= ranked[:at].min()
            needed = (10 if alone_negative else 100) * sizes[at - 1] / sizes[at // 2] if at >= 5 else np.inf
        if jump > needed:
            return [*far.tolist(), *_far_codes(ranked[:at])]
    return []
