"""How many columns a formula will give, found before any of them is built."""

import ast
import math
from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from nrbias import limits
from nrbias.cores import without_warnings
from nrbias.errors import NrbiasError
from nrbias.sample.formulas.model_matrix import Term
from nrbias.sample.syntax import FUNCTIONS

# The transforms that give several columns, and the settings that say how many, in the order that they may be given in.
SIZE_SETTINGS = {
    "C": ("contrasts", "levels"),
    "poly": ("degree",),
    "bs": ("df", "knots", "degree"),
    "cr": ("df", "knots"),
}


def too_wide(formula: str) -> NrbiasError:
    return NrbiasError(
        f"The formula {formula[:200]!r} would give over {limits.MODEL_COLUMNS:,} model columns, which is the limit. "
        "Drop interactions, or group the levels of its categories."
    )


def called(node: ast.AST) -> str:
    """The name of the transform that a node calls, if it is a call."""
    return getattr(getattr(node, "func", None), "id", "")


def operands(call: ast.Call) -> list[ast.expr]:
    """The arguments that a transform is applied to. Its other arguments are settings."""
    if called(call) in FUNCTIONS:
        return call.args
    return call.args[:1] or [keyword.value for keyword in call.keywords if keyword.arg in ("x", "data")]


def factor_width(tree: ast.expr, frame: pd.DataFrame) -> tuple[float, bool]:
    """A computed factor's number of columns, or of levels if it is a category, and whether it is one."""
    width, is_category = 1.0, False
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call) and called(node) in SIZE_SETTINGS):
        names = SIZE_SETTINGS[called(call)]
        settings = [*zip(names, call.args[1:], strict=False), *((key.arg, key.value) for key in call.keywords)]
        sizes = {name: _size(value) for name, value in settings if name in names}
        if called(call) == "C":
            is_category = True
            sizes = sizes or {"levels": max((_count_levels(operand, frame) for operand in operands(call)), default=1)}
        elif called(call) == "bs":
            sizes.setdefault("degree", 3)
        width = max(width, sizes.pop("df", 0), sum(sizes.values()))
    return width, is_category


def _size(setting: ast.expr) -> float:
    if isinstance(setting, ast.List):
        return len(setting.elts)
    value = getattr(setting, "value", math.inf) or 0
    return value if isinstance(value, int | float) else math.inf


def _count_levels(operand: ast.expr, frame: pd.DataFrame) -> int:
    """Count the distinct values of a checked expression. It is a single column, and so is cheap to compute."""
    from formulaic.transforms import TRANSFORMS

    code = compile(ast.Expression(operand), "<formula>", "eval")
    with np.errstate(all="ignore"), without_warnings():
        try:
            return len(pd.unique(np.ravel(eval(code, {"__builtins__": {}}, {**TRANSFORMS, **FUNCTIONS, **frame}))))
        except (TypeError, ValueError, ArithmeticError):
            return 1  # building the matrix will say what is wrong


def is_too_wide(terms: Iterable[Term], columns: Mapping[str, float], levels: Mapping[str, float]) -> bool:
    """Whether the terms give too many columns, from each numeric factor's `columns` and each category's `levels`.

    An interaction of categories also spans each of its margins that no other term has, so those are counted too.
    """
    counted: set[frozenset[str]] = set()
    total = 0.0
    for term in terms:
        categories = [factor for factor in term if levels.get(factor, 0) > 1]
        numbers = [factor for factor in term if factor not in categories]
        width = math.prod(columns.get(factor, 1) for factor in numbers)
        for size in range(len(categories) + 1):
            for margin in combinations(categories, size):
                if (factors := frozenset([*numbers, *margin])) not in counted:
                    counted.add(factors)
                    total += width * math.prod(levels[factor] - 1 for factor in margin)
                if total > limits.MODEL_COLUMNS:
                    return True
    return False
