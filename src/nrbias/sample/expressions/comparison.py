"""The comparison of operands: by their codes and labels, their declared order, their dates or their numbers."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Ints
from nrbias.errors import did_you_mean
from nrbias.sample.codes import encode, match_key, spells_number
from nrbias.sample.expressions.operands import Operand, UnsuitableError, condition, is_long, on_one_clock

ReportAbsent = Callable[[str], None]  # reports a quoted value that no row has, which is usually a typing error
_MIRRORED = {operator.lt: operator.gt, operator.gt: operator.lt, operator.le: operator.ge, operator.ge: operator.le}


def compare(left: Operand, relation: Any, right: Operand, absent: ReportAbsent) -> pd.Series:
    """Whether a relation such as `operator.le` holds in each row. It is unknown where either side is missing."""
    if left.constant is not None and right.constant is None:
        return compare(right, _MIRRORED.get(relation, relation), left, absent)
    is_order = relation in _MIRRORED
    if not is_order and right.constant is not None:
        left = left.compared_with([right.constant])
    is_level = right.spells_date and (left.is_ordered or right.constant in left.labels.values())
    means_date = right.spells_date and not is_level and (is_order or left.kind == "number")
    if "date" in (left.kind, right.kind) or means_date:
        left_dates, right_dates = on_one_clock(left, right)
        whole_days = right.spells_date and ":" not in right.constant
        sides: tuple[Any, Any] = (left_dates.dt.normalize() if whole_days else left_dates), right_dates
    elif not is_order and right.constant is not None and "text" in (left.kind, right.kind):
        sides = position_among(left, [right.constant], absent), 0
    elif is_order and (left.is_ordered or right.is_ordered):
        sides = _ranks(left, right) if left.is_ordered else _ranks(right, left)[::-1]
    else:
        sides = _values(left, _code_of_label(left, relation, right), is_order)
    return condition(relation(*sides), left.missing | right.missing)


def _ranks(factor: Operand, other: Operand) -> tuple[Any, Any]:
    """Each side's place among an ordered factor's levels. A number that is no level is compared as a number."""
    if other.is_ordered and other.values.dtype != factor.values.dtype:
        raise UnsuitableError(f"{factor.name} and {other.name} are ordered, but their levels differ.")
    levels = encode(pd.Series(pd.Categorical(factor.levels, factor.levels)))
    places = levels.find(other.codes.values, factor.labels)
    if (places >= 0).all():
        return factor.values.cat.codes.to_numpy(), np.append(places, -1)[other.codes.codes]
    if other.kind == "number" and all(map(spells_number, levels.labels)):
        return factor.numbers(), other.numbers()
    unknown_level = other.codes.labels[int(places.argmin())]
    raise UnsuitableError(f"{factor.name} has no level {unknown_level!r}. {did_you_mean(unknown_level, levels.labels)}")


def _code_of_label(column: Operand, relation: Any, bound: Operand) -> Operand:
    """Replace a value label by its code. If several codes have that label, `>=` includes them all and `>` none."""
    if not isinstance(bound.constant, str):
        return bound
    codes = [code for code, text in column.labels.items() if match_key(text) == match_key(bound.constant)]
    candidates: list[Any] = codes if column.kind == "text" else [float(code) for code in codes if spells_number(code)]
    if not candidates or (spells_number(bound.constant) and match_key(bound.constant) in column.labels):
        return bound
    return Operand.of_constant((max if relation in (operator.gt, operator.le) else min)(candidates), len(bound.values))


def _values(left: Operand, right: Operand, is_order: bool) -> tuple[Any, Any]:
    if left.kind == right.kind == "text":
        for side in (left, right) if is_order else ():
            if side.levels is not None and not side.levels.is_monotonic_increasing:
                raise UnsuitableError(f"the levels of {side.name} are not ordered. List those meant: x in ['a', 'b'].")
        return left.text().to_numpy(dtype=object, na_value=""), right.text().to_numpy(dtype=object, na_value="")
    numbers = left.numbers(), right.numbers()
    whole = (left.integers(), right.integers()) if is_long(*numbers) else (None, None)
    return numbers if whole[0] is None or whole[1] is None else whole


def position_among(operand: Operand, wanted: Sequence[Any], absent: ReportAbsent) -> Ints:
    """Each row's position in a list of constants, which are codes in any spelling or value labels; −1 if absent."""
    if operand.kind == "date":
        constants = (Operand.of_constant(value, len(operand.values)) for value in wanted)
        equal = [compare(operand, operator.eq, day, absent).fillna(False).to_numpy(dtype=bool) for day in constants]
        return np.select(equal, range(len(wanted)), -1)
    codes = operand.codes
    position = np.full(codes.count, -1)
    for at, matched in reversed(list(enumerate(codes.matching(wanted, operand.labels)))):
        position[matched] = at
        if not matched and not _could_occur(operand, wanted[at]):
            options = [*operand.labels.values(), *codes.labels[:300]]
            absent(f"{operand.name} is never {wanted[at]!r}. {did_you_mean(wanted[at], options)}")
    return position[codes.codes]


def _could_occur(operand: Operand, value: Any) -> bool:
    """Whether a value that no row has is still plausible for the column. Comparing text with a number is refused."""
    if match_key(value) in map(match_key, [*operand.labels, *operand.labels.values()]) or not len(operand.codes.values):
        return True
    if operand.kind == "number" and not spells_number(match_key(value)) and isinstance(value, str):
        hint = f" {did_you_mean(value, operand.labels.values())}" if operand.labels else ""
        raise UnsuitableError(f"it compares text with a number: {operand.name} has no label {value!r}.{hint}")
    if operand.kind == "number" or isinstance(value, str):
        return operand.kind == "number"
    if not any(spells_number(match_key(text)) for text in operand.codes.labels):
        raise UnsuitableError(f"it compares text with a number: {operand.name} holds text. Put the value in quotes.")
    return True
