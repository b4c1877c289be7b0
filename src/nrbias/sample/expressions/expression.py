"""Expressions such as `1 / prob` or `age >= 18`. The syntax tree is interpreted here, so none can run code."""

import ast
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools
from nrbias.errors import NrbiasError, NrbiasWarning, did_you_mean
from nrbias.notes import Count, Note
from nrbias.sample.columns import Columns
from nrbias.sample.expressions.evaluation import CALLABLE, Evaluation
from nrbias.sample.expressions.operands import Operand, UnsuitableError
from nrbias.sample.syntax import ALIAS, WORDS, AliasedText, with_names

_TOKEN = re.compile(WORDS + r"|(?P<sign>[!~]=|&&?|\|\|?|%in%|[!~^]|[^\S ])")
_SIGNS = {"!": " not ", "~": " not ", "^": "**", "!=": "!=", "~=": "!=", "%in%": " in "}
_SIGNS |= {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_KEYWORDS = ("and", "or", "not", "in", "if", "else", "True", "False", "None", "_n")
_FOREIGN = {  # what R, SAS and Stata call them
    **dict.fromkeys(("is.na", "mi"), "missing(x)"),
    **dict.fromkeys(("c", "inlist"), "x in [1, 2]"),
    **dict.fromkeys(("inrange", "between"), "18 <= x <= 64"),
    **dict.fromkeys(("cut", "irecode"), "bands(x, [18, 65])"),
    **dict.fromkeys(("ifelse", "cond", "ifn", "ifc"), "if_else(condition, a, b)"),
    **dict.fromkeys(("paste", "paste0", "interaction", "catx"), "text(a) + '-' + text(b)"),
    "ln": "log(x)",
}


class Expression(AliasedText):
    """A checked expression that gives each row a value. `variables` are the columns it reads.

    Arithmetic or a comparison with a missing value is missing. `and` and `or` are missing only where the answer
    depends on what is missing, as in SQL and R.
    """

    EXAMPLE = "age >= 18"
    ALLOWED = (
        "numbers, quoted text, arithmetic, comparisons, and, or, not, `in [...]`, `a if condition else b`, the row "
        f"number _n and the functions {', '.join(CALLABLE[:-1])}"
    )

    def __init__(self, text: str, kind: str = "expression") -> None:
        super().__init__(text, kind)
        code = _TOKEN.sub(self._translate, text).strip()
        try:
            self._tree = ast.parse(code, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.refusal(
                "it cannot be parsed. Check its brackets; equality is written ==, inequality !=, and the words and, "
                "or, not and in are in lower case."
            ) from None

    @property
    def functions(self) -> set[str]:
        """The names of the functions that the expression calls."""
        return {node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name) and node.id in CALLABLE}

    @property
    def is_copy(self) -> bool:
        return isinstance(self._tree, ast.Name) and bool(self.variables)

    @property
    def compares(self) -> bool:
        return any(isinstance(node, ast.Compare) for node in ast.walk(self._tree))

    @property
    def bare_words(self) -> list[str]:
        """The variables compared for equality, like `E` in `kind == E`, which may be text that lacks its quotes."""
        sides: list[ast.expr] = []
        for node in ast.walk(self._tree):
            match node:
                case ast.Compare(_, [ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()], [right]):
                    sides += getattr(right, "elts", [right])
        words = [getattr(side, "id", "") for side in sides]
        return [with_names(word, self.variables) for word in words if ALIAS.fullmatch(word)]

    def evaluate(self, columns: Columns, notes: list[Note] | None = None) -> pd.Series:
        """Each row's value. What needs attention is added to `notes`, or else given as warnings."""
        return self.result(columns, notes).values

    def result(self, columns: Columns, notes: list[Note] | None = None) -> Operand:
        """The values, with the value labels that they keep and whether they have lost digits."""
        result = self._run(columns, notes, lambda operand: operand)
        return replace(result, values=_in_numpy_type(result.values).set_axis(columns.frame.index))

    def holds(self, columns: Columns, notes: list[Note] | None = None) -> Bools:
        """The rows where a condition is true. One that is unknown does not hold, and `notes` says how often."""
        truth = self._run(columns, notes, Operand.truth)
        if notes is not None and (unknown := int(truth.isna().sum())):
            template = "Missing values leave {text!r} unknown for {rows}, taken as not meeting it."
            notes.append(Note("unknown_condition", template, text=self.text[:200], rows=Count(unknown, "row")))
        return truth.to_numpy(dtype=bool, na_value=False)

    def _run(self, columns: Columns, notes: list[Note] | None, finish: Callable[[Operand], Any]) -> Any:
        new_notes: list[Note] = []
        names = [columns.find(name, f"{self.kind}'s column") for name in self.variables]
        try:
            with np.errstate(all="ignore"):
                everywhere = np.ones(len(columns.frame), dtype=bool)
                result = finish(Evaluation(self.text, names, columns, everywhere, new_notes).value(self._tree))
        except UnsuitableError as error:
            raise NrbiasError(f"The {self.kind} {self.text[:200]!r} is not allowed: {error}") from None
        except (RecursionError, OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
            raise self.refusal("it is nested too deeply, or gives a number or date that is too large.") from None
        for note in dict.fromkeys(new_notes):
            if notes is None:
                warnings.warn(note, NrbiasWarning, stacklevel=3)
            else:
                notes.append(note)
        return result

    def _translate(self, token: re.Match[str]) -> str:
        name, following = token["name"], (token["next"] or "").strip()
        if token["stray"]:
            hint = " To test for a missing value, use missing(x)." if token["stray"] == "." else ""
            raise self.refusal(f"it has a stray {token['stray']!r}.{hint}")
        if token["sign"]:
            return " " if token["sign"].isspace() else _SIGNS[token["sign"]]
        if token["text"]:
            return repr(token["text"][1:-1])
        if token["number"] or name in _KEYWORDS or following == "=":
            return token[0]
        if following:
            name = name.removeprefix("np.")
            if name not in CALLABLE:
                equivalent = _FOREIGN.get(name.casefold())
                hint = f"Write it as {equivalent}." if equivalent else did_you_mean(name, CALLABLE)
                raise self.refusal(f"{name!r} is not a known function. {hint}")
            return name + "("
        return self.alias(token["quoted"] or name)


def _in_numpy_type(values: pd.Series) -> pd.Series:
    """Convert pandas' nullable types to NumPy's where no information is lost."""
    if values.dtype == "boolean" and not values.hasnans:
        return values.astype(bool)
    if values.dtype == "Int64" and not values.hasnans:
        return values.astype(np.int64)
    if values.dtype == "Int64" and not (values.abs() > 2**53).any():
        return values.astype(float)
    return values
