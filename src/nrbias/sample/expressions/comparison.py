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

Absent = Callable[[str], None]  # is told of any text that no row has, since that is usually a slip
_MIRRORED = {operator.lt: operator.gt, operator.gt: operator.lt, operator.le: operator.ge, operator.ge: operator.le}


def compare(one: Operand, relation: Any, other: Operand, absent: Absent) -> pd.Series:
    """Whether a relation such as `operator.le` holds in each row. It is unknown where either side is missing."""
    if one.constant is not None and other.constant is None:
        return compare(other, _MIRRORED.get(relation, relation), one, absent)
    orders = relation in _MIRRORED
    if not orders and other.constant is not None:
        one = one.compared_with([other.constant])
    is_level = other.spells_date and (one.is_ordered or other.constant in one.labels.values())
    if "date" in (one.kind, other.kind) or (other.spells_date and not is_level and (orders or one.kind == "number")):
        left, right = on_one_clock(one, other)
        whole_days = other.spells_date and ":" not in other.constant
        sides: tuple[Any, Any] = (left.dt.normalize() if whole_days else left), right
    elif not orders and other.constant is not None and "text" in (one.kind, other.kind):
        sides = position_among(one, [other.constant], absent), 0
    elif orders and (one.is_ordered or other.is_ordered):
        sides = _ranks(one, other) if one.is_ordered else _ranks(other, one)[::-1]
    else:
        sides = _values(one, _code_of_label(one, relation, other), orders)
    return condition(relation(*sides), one.missing | other.missing)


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
    stranger = other.codes.labels[int(places.argmin())]
    raise UnsuitableError(f"{factor.name} has no level {stranger!r}. {did_you_mean(stranger, levels.labels)}")


def _code_of_label(column: Operand, relation: Any, bound: Operand) -> Operand:
    """A value label as its code. Of several codes with that label, `>=` takes in all and `>` none."""
    if not isinstance(bound.constant, str):
        return bound
    codes = [code for code, text in column.labels.items() if match_key(text) == match_key(bound.constant)]
    found: list[Any] = codes if column.kind == "text" else [float(code) for code in codes if spells_number(code)]
    if not found or (spells_number(bound.constant) and match_key(bound.constant) in column.labels):
        return bound
    return Operand.of_constant((max if relation in (operator.gt, operator.le) else min)(found), len(bound.values))


def _values(one: Operand, other: Operand, orders: bool) -> tuple[Any, Any]:
    if one.kind == other.kind == "text":
        for side in (one, other) if orders else ():
            if side.levels is not None and not side.levels.is_monotonic_increasing:
                raise UnsuitableError(f"the levels of {side.name} are not ordered. List those meant: x in ['a', 'b'].")
        return one.text().to_numpy(dtype=object, na_value=""), other.text().to_numpy(dtype=object, na_value="")
    numbers = one.numbers(), other.numbers()
    whole = (one.integers(), other.integers()) if is_long(*numbers) else (None, None)
    return numbers if whole[0] is None or whole[1] is None else whole


def position_among(operand: Operand, wanted: Sequence[Any], absent: Absent) -> Ints:
    """Where each row's value stands among some constants: codes in any spelling, or value labels. Else −1."""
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
    """Whether a value that no row has is still one of the column's kind. Text against numbers is refused."""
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
