"""The value of an expression's syntax tree in each row, and the functions that it may call."""

import ast
import inspect
import operator
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats
from nrbias.errors import counted, listing
from nrbias.notes import Count, Note, Private
from nrbias.sample.codes import encode, label
from nrbias.sample.columns import Columns
from nrbias.sample.expressions.operands import Operand, UnsuitableError, comparable, condition, pick, position_among
from nrbias.sample.syntax import ALIAS, FUNCTIONS

_ARITHMETIC: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: operator.pow},
}
_COMPARISONS: dict[type, Any] = {
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le},
    **{ast.Gt: operator.gt, ast.GtE: operator.ge},
}
_NUMERIC = FUNCTIONS | {"floor": np.floor, "ceil": np.ceil}
_SPECIAL = ("missing", "coalesce", "if_else", "bands", "recode", "round", "text", "number", "year", "month")
CALLABLE = (*_SPECIAL, *_NUMERIC, "I")


class Source(Protocol):
    """What the tree was parsed from. Its names stand for `variables`."""

    text: str
    kind: str
    variables: list[str]


class Evaluation:
    """`needed` marks the rows whose result will be used, so that `a / b if b != 0 else 0` has nothing to report."""

    def __init__(self, expression: Source, columns: Columns, needed: Bools, notes: list[Note]) -> None:
        self.expression, self.columns, self.needed, self.notes = expression, columns, needed, notes
        self.index = pd.RangeIndex(len(needed))

    def _within(self, rows: Bools) -> "Evaluation":
        return Evaluation(self.expression, self.columns, self.needed & rows, self.notes)

    def _written(self, node: ast.AST) -> str:
        return ALIAS.sub(lambda found: self.expression.variables[int(found[1])], ast.unparse(node))[:80]

    def value(self, node: ast.expr) -> Operand:
        match node:
            case ast.Constant(None):
                return Operand(pd.Series(np.nan, self.index))
            case ast.Constant() | ast.UnaryOp(ast.USub(), ast.Constant(int() | float())):
                constant = self._constant(node)
                return Operand(pd.Series(constant, self.index), repr(constant), constant=constant)
            case ast.Name("_n"):
                return Operand(pd.Series(self.index + 1))
            case ast.Name(name) if found := ALIAS.fullmatch(name):
                role = f"{self.expression.kind}'s column"
                name = self.columns.find(self.expression.variables[int(found[1])], role)
                return Operand.of_column(self.columns.frame[name], name, self.columns.value_labels.get(name, {}))
            case ast.UnaryOp(ast.Not(), operand):
                return Operand(~self.value(operand).truth())
            case ast.UnaryOp(ast.USub(), operand):
                return Operand(pd.Series(-self.value(operand).numbers()))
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
                return float(value) if isinstance(value, int) and value >= 2**63 else value
            case ast.UnaryOp(ast.USub(), ast.Constant(int(value) | float(value))):
                return -value if value < 2**63 else -float(value)
        written = self._written(node) if node else "**"
        raise UnsuitableError(
            f"{written} must be a number or quoted text. To test for a missing value, use missing(x)."
        )

    def _constants(self, node: ast.expr | None) -> list[Any]:
        items = node.elts if isinstance(node, ast.List | ast.Tuple | ast.Set) else [node]
        if not items:
            raise UnsuitableError("it has an empty list.")
        return [self._constant(item) for item in items]

    def _arithmetic(self, node: ast.BinOp, one: Operand, other: Operand) -> Operand:
        adds, subtracts = isinstance(node.op, ast.Add), isinstance(node.op, ast.Sub)
        if adds and one.kind == other.kind == "text":
            return Operand(one.text() + other.text())
        if (adds or subtracts) and one.kind == "date" and other.kind == "number":
            return Operand(_ARITHMETIC[type(node.op)](one.dates(), pd.to_timedelta(other.numbers(), unit="D")))
        if subtracts and "date" in (one.kind, other.kind):
            return Operand((one.dates() - other.dates()) / pd.Timedelta(days=1))
        return self._finite(node, _ARITHMETIC[type(node.op)], [one.numbers(), other.numbers()])

    def _finite(self, node: ast.expr, function: Callable[..., Floats], inputs: list[Floats]) -> Operand:
        """A result that is infinite or undefined becomes missing, with a note."""
        result, absent = function(*inputs), np.isnan(inputs).any(axis=0)
        undefined = ~np.isfinite(result) & ~absent
        if count := int((undefined & self.needed).sum()):
            divides = isinstance(getattr(node, "op", None), ast.Div | ast.FloorDiv | ast.Mod)
            self.notes.append(
                Note(
                    "undefined_value",
                    "{part} {problem} in {rows}, where it is taken as missing.",
                    part=self._written(node),
                    problem="divides by zero" if divides else "is infinite or undefined",
                    rows=Count(count, "row"),
                )
            )
        return Operand(pd.Series(np.where(undefined | absent, np.nan, result)))

    def _logic(self, every: bool, nodes: list[ast.expr]) -> Operand:
        if bare := [node for node in nodes if _is_a_bare_value(node)]:
            raise UnsuitableError(
                f"{self._written(bare[0])} alone is no condition. Compare each time, as in x == 1 or x == 2, or write "
                "x in [1, 2]."
            )
        result = self.value(nodes[0]).truth()
        for node in nodes[1:]:
            undecided = (result == every).to_numpy(dtype=bool, na_value=True)
            following = self._within(undecided).value(node).truth()
            result = result & following if every else result | following
        return Operand(result)

    def _comparison(self, node: ast.expr, sides: list[ast.expr], ops: list[ast.cmpop]) -> Operand:
        """One that only the missing rows could meet is often looking for codes that were read as missing."""
        before = len(self.notes)
        holds = reduce(operator.and_, map(self._compare, sides, ops, sides[1:]))
        if len(self.notes) == before and not holds.any() and (unknown := int(holds.isna().sum())):
            template = (
                "{part} is never true, and is unknown in {rows} with a missing value. To find codes that were read as "
                "missing, use missing(x)."
            )
            self.notes.append(Note("never_true", template, part=self._written(node), rows=Count(unknown, "row")))
        return Operand(holds)

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> pd.Series:
        if isinstance(op, ast.In | ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple | ast.Set) or not right.elts:
                raise UnsuitableError("`in` takes a list, as in state in [1, 2].")
            among = reduce(operator.or_, (self._compare(left, ast.Eq(), item) for item in right.elts))
            return among if isinstance(op, ast.In) else ~among
        if any(isinstance(side, ast.Constant) and side.value is None for side in (left, right)):
            raise UnsuitableError("nothing equals None. To test for a missing value, use missing(x).")
        one, other = self.value(left), self.value(right)
        if isinstance(op, ast.Eq | ast.NotEq):
            if one.constant is not None:
                one, other = other, one
            kinds = {one.kind, other.kind}
            whole = one.values.dtype.kind in "iu"  # an ID may have more digits than a float
            if other.constant is not None and "date" not in kinds and ("text" in kinds or whole):
                equal = position_among(one, [other.constant], self._absent) == 0
                return condition(equal if isinstance(op, ast.Eq) else ~equal, one.missing)
        return condition(_COMPARISONS[type(op)](*comparable(one, other)), one.missing | other.missing)

    def _absent(self, sentence: str) -> None:
        detail = Private(sentence, "a value that it names never occurs.")
        self.notes.append(Note("absent_value", "In {text}, {detail}", text=self.expression.text[:200], detail=detail))

    def _call(self, name: str, node: ast.Call) -> Operand:
        if name in _NUMERIC:
            function = _NUMERIC[name]
            if node.keywords or (len(node.args) != 1 if function.nin == 1 else len(node.args) < 2):
                raise UnsuitableError(f"{name}() takes {'one value' if function.nin == 1 else 'two values or more'}.")
            apply = function if function.nin == 1 else lambda *values: reduce(function, values)
            return self._finite(node, apply, [self.value(argument).numbers() for argument in node.args])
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
        choice, options = np.full(len(self.index), -1), []
        for at, node in enumerate((value, *others)):
            options.append(self._within(choice < 0).value(node))
            choice[(choice < 0) & ~options[-1].missing] = at
        return pick(options, choice)

    def _if_else(self, test: ast.expr, yes: ast.expr, no: ast.expr) -> Operand:
        choice = (~self.value(test).truth()).astype("Int64").to_numpy(dtype=np.intp, na_value=-1)
        return pick([self._within(choice == 0).value(yes), self._within(choice == 1).value(no)], choice)

    def _bands(self, value: ast.expr, cuts: ast.expr, labels: ast.expr | None = None) -> Operand:
        """Ordered categories. Each cut starts a band, and one more band holds what is below the first."""
        operand, points = self.value(value), self._constants(cuts)
        edges = [Operand(pd.Series([point]), repr(point), constant=point) for point in points]
        if operand.kind == "date":
            values, starts = operand.dates().to_numpy(), np.concatenate([edge.dates() for edge in edges])
            first, middle, last = "before {}", "{} to before {}", "{} and later"
        else:
            values = operand.values.to_numpy() if operand.values.dtype == np.float32 else operand.numbers()
            starts = np.concatenate([edge.numbers() for edge in edges]).astype(values.dtype)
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
        """New values for old. Missing stays missing, and a value that is not listed needs `default`."""
        if not isinstance(codes, ast.Dict) or not codes.keys:
            raise UnsuitableError("recode() takes old and new values, as in recode(x, {1: 'low', [2, 3]: 'high'}).")
        operand, groups = self.value(value), [self._constants(key) for key in codes.keys]
        old = [code for group in groups for code in group]
        if repeated := [code for at, code in enumerate(old) if code in old[:at]]:
            raise UnsuitableError(f"recode() lists {repeated[0]!r} twice.")
        owner = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        choice = np.append(owner, -1)[position_among(operand, old, self._absent)]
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
        """Halves go away from zero, as in a spreadsheet."""
        digits = 0 if places is None else self._constant(places)
        if not isinstance(digits, int) or abs(digits) > 15:
            raise UnsuitableError("round() takes a whole number of decimal places, up to 15.")
        numbers = self.value(value).numbers()
        rounded = np.floor(np.abs(numbers) * 10.0**digits * (1 + 2**-52) + 0.5)
        return Operand(pd.Series(np.sign(numbers) * (rounded / 10**digits if digits > 0 else rounded * 10**-digits)))

    def _text(self, value: ast.expr) -> Operand:
        return Operand(self.value(value).text())

    def _number(self, value: ast.expr) -> Operand:
        return Operand(pd.Series(self.value(value).numbers()))

    def _year(self, date: ast.expr) -> Operand:
        return Operand(self.value(date).dates().dt.year.astype("Int64"))

    def _month(self, date: ast.expr) -> Operand:
        return Operand(self.value(date).dates().dt.month.astype("Int64"))


def _is_a_bare_value(node: ast.expr) -> bool:
    """As the 2 of `x == 1 or 2` is, which would make the whole true in every row."""
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    return isinstance(node, ast.Constant) and not isinstance(node.value, bool)
