"""The value of an expression's syntax tree in each row, and the functions that it may call."""

import ast
import inspect
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats
from nrbias.errors import counted, listing
from nrbias.notes import Count, Note, Private
from nrbias.sample.codes import encode, label
from nrbias.sample.columns import Columns
from nrbias.sample.expressions.comparison import compare, position_among
from nrbias.sample.expressions.operands import Operand, UnsuitableError, is_long, on_one_clock, pick
from nrbias.sample.syntax import ALIAS, FUNCTIONS, with_names

_ARITHMETIC: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow},
}
_COMPARISONS: dict[type, Any] = {
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le},
    **{ast.Gt: operator.gt, ast.GtE: operator.ge},
}
_KEEP_WHOLE = (operator.add, operator.sub, operator.mul, operator.floordiv, operator.mod, operator.neg, operator.pos)
_NUMERIC = FUNCTIONS | {"floor": np.floor, "ceil": np.ceil}
_SPECIAL = ("missing", "coalesce", "if_else", "bands", "recode", "round", "text", "number", "year", "month")
CALLABLE = (*_SPECIAL, *_NUMERIC, "I")


@dataclass(frozen=True)
class Evaluation:
    """The evaluation of one expression on one table. Each node of the syntax tree is evaluated once."""

    text: str
    names: Sequence[str]  # the columns that the tree's aliases stand for
    columns: Columns
    needed: Bools  # the rows whose result will be used, so that `a / b if b != 0 else 0` has nothing to report
    notes: list[Note]

    def _within(self, rows: Bools) -> "Evaluation":
        return replace(self, needed=self.needed & rows)

    def _written(self, node: ast.AST) -> str:
        return with_names(ast.unparse(node), self.names)[:80]

    def value(self, node: ast.expr) -> Operand:
        match node:
            case ast.Constant(None):
                return Operand(pd.Series(np.full(len(self.needed), np.nan)))
            case ast.Constant() | ast.UnaryOp(ast.USub(), ast.Constant(int() | float())):
                return Operand.of_constant(self._constant(node), len(self.needed))
            case ast.Name("_n"):
                return Operand(pd.Series(np.arange(1, len(self.needed) + 1)))
            case ast.Name(name) if ALIAS.fullmatch(name):
                return Operand.of_column(self.columns, with_names(name, self.names))
            case ast.UnaryOp(ast.Not(), operand):
                return Operand(~self.value(operand).truth())
            case ast.UnaryOp(ast.USub(), operand):
                return self._calculate(node, operator.neg, self.value(operand))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return self._arithmetic(node, self.value(left), self.value(right))
            case ast.BoolOp(op, values):
                return self._logic(isinstance(op, ast.And), values)
            case ast.Compare(left, ops, rights):
                return self._comparison(node, [left, *rights], ops)
            case ast.IfExp(test, body, orelse):
                return self._if_else(test, body, orelse)
            case ast.Call(ast.Name(name)) if name in CALLABLE:
                return self._call(name, node)
        raise UnsuitableError(f"it holds {self._written(node)!r}, which is not part of the language.")

    def _constant(self, node: ast.expr | None) -> Any:
        match node:
            case ast.Constant(str(value) | int(value) | float(value)):
                return value
            case ast.UnaryOp(ast.USub(), ast.Constant(int(value) | float(value))):
                return -value
        written = self._written(node) if node else "**"
        raise UnsuitableError(
            f"{written} must be a number or quoted text. To test for a missing value, use missing(x)."
        )

    def _constants(self, node: ast.expr | None) -> list[Any]:
        items = node.elts if isinstance(node, ast.List | ast.Tuple | ast.Set) else [node]
        if not items:
            raise UnsuitableError("it has an empty list.")
        return [self._constant(item) for item in items]

    def _arithmetic(self, node: ast.BinOp, left: Operand, right: Operand) -> Operand:
        adds, subtracts = isinstance(node.op, ast.Add), isinstance(node.op, ast.Sub)
        function = _ARITHMETIC[type(node.op)]
        if adds and left.kind == right.kind == "text":
            return Operand.computed(left.text() + right.text(), left, right)
        if adds and (right.kind == "date" or right.spells_date):
            left, right = right, left
        if (adds or subtracts) and (left.kind == "date" or (adds and left.spells_date)) and right.kind == "number":
            return Operand(function(left.dates(), pd.to_timedelta(right.numbers(), unit="D")))
        if subtracts and any(side.kind == "date" or side.spells_date for side in (left, right)):
            return Operand(operator.sub(*on_one_clock(left, right)) / pd.Timedelta(days=1))
        return self._calculate(node, function, left, right)

    def _calculate(self, node: ast.expr, function: Callable[..., Any], *operands: Operand) -> Operand:
        """Apply a numeric function. Whole numbers keep 18 digits; undefined results become missing, with a note."""
        inputs = [operand.numbers() for operand in operands]
        result, absent = function(*inputs), np.isnan(inputs).any(axis=0)
        undefined = ~np.isfinite(result) & ~absent
        if count := int((undefined & self.needed).sum()):
            divides = isinstance(getattr(node, "op", None), ast.Div | ast.FloorDiv | ast.Mod)
            problem = "divides by zero" if divides else "is infinite or undefined"
            text = "{part} {problem} in {rows}, where it is taken as missing."
            note = Note("undefined_value", text, part=self._written(node), problem=problem, rows=Count(count, "row"))
            self.notes.append(note)
        result = np.where(undefined | absent, np.nan, result)
        if not is_long(result, *inputs):
            return Operand.computed(result, *operands)
        whole = [operand.integers() for operand in operands]
        stays_whole = function in _KEEP_WHOLE and all(integers is not None for integers in whole)
        if stays_whole and not (np.abs(result) > 9.2e18).any():
            return Operand(pd.Series(function(*whole), dtype="Int64").mask(np.isnan(result)))
        return Operand(pd.Series(result), rounded=True)

    def _logic(self, is_and: bool, nodes: list[ast.expr]) -> Operand:
        if bare := [node for node in nodes if _is_a_bare_value(node)]:
            raise UnsuitableError(
                f"{self._written(bare[0])} alone is no condition. Compare each time, as in x == 1 or x == 2, or write "
                "x in [1, 2]."
            )
        result = self.value(nodes[0]).truth()
        for node in nodes[1:]:
            undecided = (result == is_and).to_numpy(dtype=bool, na_value=True)
            following = self._within(undecided).value(node).truth()
            result = result & following if is_and else result | following
        return Operand(result)

    def _comparison(self, node: ast.expr, sides: list[ast.expr], ops: list[ast.cmpop]) -> Operand:
        """Evaluate a comparison. If it is never true, note that the codes sought may have been read as missing."""
        notes_before = len(self.notes)
        left, results = self._side(sides[0]), []
        for op, side in zip(ops, sides[1:], strict=True):
            if isinstance(op, ast.In | ast.NotIn) and side is sides[-1]:
                among = self._among(left, side)
                results.append(among if isinstance(op, ast.In) else ~among)
            elif type(op) in _COMPARISONS:
                right = self._side(side)
                results.append(compare(left, _COMPARISONS[type(op)], right, self._absent))
                left = right
            else:
                raise UnsuitableError(f"it holds {self._written(node)!r}, which is not part of the language.")
        holds = reduce(operator.and_, results)
        if len(self.notes) == notes_before and not holds.any() and (unknown := int(holds.isna().sum())):
            template = (
                "{part} is never true, and is unknown in {rows} with a missing value. To find codes that were read as "
                "missing, use missing(x)."
            )
            self.notes.append(Note("never_true", template, part=self._written(node), rows=Count(unknown, "row")))
        return Operand(holds)

    def _side(self, node: ast.expr) -> Operand:
        if isinstance(node, ast.Constant) and node.value is None:
            raise UnsuitableError("nothing equals None. To test for a missing value, use missing(x).")
        return self.value(node)

    def _among(self, operand: Operand, listed: ast.expr) -> pd.Series:
        if not isinstance(listed, ast.List | ast.Tuple | ast.Set) or not listed.elts:
            raise UnsuitableError("`in` takes a list, as in state in [1, 2].")
        operand = operand.compared_with([self._constant(item) for item in listed.elts if _is_a_bare_value(item)])
        equal = (compare(operand, operator.eq, self._side(item), self._absent) for item in listed.elts)
        return reduce(operator.or_, equal)

    def _absent(self, sentence: str) -> None:
        detail = Private(sentence, "a value that it names never occurs.")
        self.notes.append(Note("absent_value", "In {text}, {detail}", text=self.text[:200], detail=detail))

    def _call(self, name: str, node: ast.Call) -> Operand:
        if name in _NUMERIC:
            function = _NUMERIC[name]
            if node.keywords or (len(node.args) != 1 if function.nin == 1 else len(node.args) < 2):
                raise UnsuitableError(f"{name}() takes {'one value' if function.nin == 1 else 'two values or more'}.")
            apply = function if function.nin == 1 else lambda *values: reduce(function, values)
            return self._calculate(node, apply, *map(self.value, node.args))
        method = self.value if name == "I" else getattr(self, "_" + name)
        keywords = {str(keyword.arg): keyword.value for keyword in node.keywords}
        signature = inspect.signature(method)
        try:
            signature.bind(*node.args, **keywords)
        except TypeError:
            raise UnsuitableError(f"the arguments of {name}() are {listing(signature.parameters)}.") from None
        return method(*node.args, **keywords)

    def _missing(self, value: ast.expr, *others: ast.expr) -> Operand:
        """Whether any of the values is missing."""
        absent = np.any([self.value(node).missing for node in (value, *others)], axis=0)
        return Operand(pd.Series(absent, dtype="boolean"))

    def _coalesce(self, value: ast.expr, *others: ast.expr) -> Operand:
        """The first of the values that is not missing."""
        choice, options = np.full(len(self.needed), -1), []
        for at, node in enumerate((value, *others)):
            options.append(self._within(choice < 0).value(node))
            choice[(choice < 0) & ~options[-1].missing] = at
        return pick(options, choice)

    def _if_else(self, test: ast.expr, yes: ast.expr, no: ast.expr) -> Operand:
        choice = (~self.value(test).truth()).astype("Int64").to_numpy(dtype=np.intp, na_value=-1)
        return pick([self._within(choice == 0).value(yes), self._within(choice == 1).value(no)], choice)

    def _bands(self, value: ast.expr, cuts: ast.expr, labels: ast.expr | None = None) -> Operand:
        """Group values into ordered bands. Each cut starts a band, and one more holds what is below the first."""
        operand, points = self.value(value), self._constants(cuts)
        edges = [Operand.of_constant(point, 1) for point in points]
        if operand.kind == "date" or edges[0].spells_date:
            values, starts = operand.dates().to_numpy(), np.concatenate([edge.dates() for edge in edges])
            first, middle, last = "before {}", "{} to before {}", "{} and later"
        else:
            values, starts = operand.numbers(), np.concatenate([edge.numbers() for edge in edges])
            first, middle, last = "under {}", "{} to under {}", "{} and over"
        if (starts[1:] <= starts[:-1]).any():
            raise UnsuitableError("the cuts of bands() must rise.")
        texts = [label(point) for point in points]
        names = [first.format(texts[0]), *(middle.format(*pair) for pair in pairwise(texts)), last.format(texts[-1])]
        if labels is not None:
            names = [label(name) for name in self._constants(labels)]
            if not len(names) == len(set(names)) == len(points) + 1:
                raise UnsuitableError(
                    f"bands() with {counted(len(points), 'cut')} needs {len(points) + 1} different labels: the first "
                    "is for values below the first cut."
                )
        codes = np.where(operand.missing, -1, np.searchsorted(starts, values, side="right"))
        return Operand(pd.Series(pd.Categorical.from_codes(codes, pd.Index(names), ordered=True)))

    def _recode(self, value: ast.expr, codes: ast.expr, default: ast.expr | None = None) -> Operand:
        """Replace old codes by new values. Missing stays missing, and a code that is not listed needs `default`."""
        if not isinstance(codes, ast.Dict) or not codes.keys:
            raise UnsuitableError("recode() takes old and new values, as in recode(x, {1: 'low', [2, 3]: 'high'}).")
        groups = [self._constants(key) for key in codes.keys]
        old = [code for group in groups for code in group]
        operand = self.value(value).compared_with(old)
        if repeated := [code for at, code in enumerate(old) if code in old[:at]]:
            raise UnsuitableError(f"recode() lists {repeated[0]!r} twice.")
        group_of_code = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        choice = np.append(group_of_code, -1)[position_among(operand, old, self._absent)]
        unlisted, results = (choice < 0) & ~operand.missing, list(codes.values)
        if default is not None:
            choice[unlisted] = len(results)
            results.append(default)
        elif (unlisted & self.needed).any():
            left = encode(operand.values[unlisted & self.needed])
            named = (
                f"{text!r} ({counted(n, 'row')})" for text, n in zip(left.labels, np.bincount(left.codes), strict=True)
            )
            raise UnsuitableError(
                f"{operand.name} has values that recode() does not list: {listing(named)}. List them, or add "
                f"default=None to make them missing or default={self._written(value)} to keep them."
            )
        return pick([self._within(choice == at).value(node) for at, node in enumerate(results)], choice)

    def _round(self, value: ast.expr, places: ast.expr | None = None) -> Operand:
        """Round to some decimal places. Halves go away from zero, as in a spreadsheet."""
        digits = 0 if places is None else self._constant(places)
        if not isinstance(digits, int) or abs(digits) > 15:
            raise UnsuitableError("round() takes a whole number of decimal places, up to 15.")

        def rounded(numbers: Floats) -> Floats:
            steps = np.floor(np.abs(numbers) * 10.0**digits * (1 + 2**-52) + 0.5)
            return np.sign(numbers) * (steps / 10**digits if digits > 0 else steps * 10**-digits)

        return self._calculate(value, rounded, self.value(value))

    def _text(self, value: ast.expr) -> Operand:
        operand = self.value(value)
        return Operand.computed(operand.text(), operand)

    def _number(self, value: ast.expr) -> Operand:
        return self._calculate(value, operator.pos, self.value(value))

    def _year(self, date: ast.expr) -> Operand:
        return Operand(self.value(date).dates().dt.year.astype("Int64"))

    def _month(self, date: ast.expr) -> Operand:
        return Operand(self.value(date).dates().dt.month.astype("Int64"))


def _is_a_bare_value(node: ast.expr) -> bool:
    """Whether a node is a constant other than True or False, like the 2 in the mistaken `x == 1 or 2`."""
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    return isinstance(node, ast.Constant) and not isinstance(node.value, bool)
