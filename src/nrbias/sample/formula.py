"""Model formulas, restricted to columns, arithmetic and a fixed list of transforms.

formulaic evaluates each factor as Python. So every column name is first replaced by an alias, every factor's syntax
tree is checked against what is allowed, and only then does formulaic see the data.
"""

import ast
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias import limits
from nrbias.arrays import Floats, Ints
from nrbias.errors import NrbiasError, counted, did_you_mean, listing
from nrbias.sample.columns import Columns

_FUNCTIONS = {
    name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum")
}
TRANSFORMS = (*_FUNCTIONS, "C", "I", "center", "scale", "poly", "bs", "cr")
_SIZED = ("poly", "bs", "cr")
_NODES = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.keyword, ast.List, ast.Compare),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod, ast.FloorDiv, ast.BitAnd, ast.BitOr),
    *(ast.UnaryOp, ast.USub, ast.UAdd, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]+)`|(?P<text>"[^"\\]*"|'[^'\\]*')|(?P<number>\d+\.?\d*(?:[eE][+-]?\d+)?|\.\d+)"""
    r"""|(?P<name>[^\s\d`"'()\[\]{}+\-*/:^~,=<>!&|%.\\][^\s`"'()\[\]{}+\-*/:^~,=<>!&|%\\]*)(?P<next>\s*(?:\(|=(?!=)))?"""
    r"""|(?P<stray>[`"'\\.])"""
)
_ALIAS = re.compile(r"_v(\d+)_")


@dataclass(frozen=True)
class ModelMatrix:
    """A formula's columns on some rows. `terms` gives the positions of each term's columns."""

    values: Floats
    names: list[str]
    terms: dict[str, list[int]]

    def only(self, terms: Sequence[str] | None) -> "ModelMatrix":
        """The columns of some terms, or of all."""
        if terms is None:
            return self
        kept = [at for term, columns in self.terms.items() if term in terms for at in columns]
        positions = {term: [kept.index(at) for at in own] for term, own in self.terms.items() if term in terms}
        return ModelMatrix(self.values[:, kept], [self.names[at] for at in kept], positions)


class Formula:
    """A checked right-hand side such as 'age + log(income) + C(region)'. `variables` are the columns it reads."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str) or not text.strip():
            raise NrbiasError(f"A formula is text such as 'age + C(region)', not {text!r}.")
        if len(text) > limits.FORMULA_LENGTH:
            raise NrbiasError(
                f"The formula has {len(text):,} characters, over the limit of {limits.FORMULA_LENGTH:,}. Shorten it."
            )
        self.text = text
        self.variables: list[str] = []
        self._aliased = _TOKEN.sub(self._alias, " ".join(text.split("\n"))).replace("^", "**").strip().lstrip("~")
        self._factors = self._parse()

    def _refuse(self, reason: str) -> NrbiasError:
        return NrbiasError(
            f"The formula {self.text[:200]!r} is not allowed: {reason} A formula may hold column names (in backticks "
            f"if they have spaces), arithmetic and the transforms {', '.join(TRANSFORMS)}."
        )

    def _alias(self, token: re.Match[str]) -> str:
        name, following = token["quoted"] or token["name"], token["next"] or ""
        if token["stray"]:
            raise self._refuse(f"it has a stray {token['stray']!r}.")
        if name is None or (token["name"] and (following.endswith("=") or name in ("True", "False"))):
            return token[0]
        if following:
            name = name.removeprefix("np.")
            if name not in TRANSFORMS:
                raise self._refuse(f"{name!r} is not a known transform. {did_you_mean(name, TRANSFORMS)}")
            return name + "("
        if name not in self.variables:
            self.variables.append(name)
        return f"_v{self.variables.index(name)}_"

    def _restore(self, text: str) -> str:
        return _ALIAS.sub(lambda alias: self.variables[int(alias[1])], text)

    def _parse(self) -> list[list[ast.Expression]]:
        """Check the formula, and return the syntax trees of each term's factors."""
        import formulaic

        if "~" in self._aliased:
            raise self._refuse("give only the right-hand side, without `response ~`.")
        try:
            outline = ast.parse(re.sub(r":|%in%", "@", self._aliased.strip()), mode="eval").body
            if _most_terms(outline) > 10 * limits.MODEL_COLUMNS:
                raise self._too_wide()
            if _squares_a_term(outline):
                raise self._refuse("outside I(), a power means interactions. For a square write I(x**2).")
            terms = formulaic.Formula(self._aliased)
            if not isinstance(terms, formulaic.SimpleFormula):
                raise self._refuse("it has several parts.")
            trees = [[ast.parse(factor.expr, mode="eval") for factor in term.factors] for term in terms]
        except (SyntaxError, RecursionError, MemoryError, formulaic.errors.FormulaicError) as error:
            raise self._refuse("it cannot be parsed; check its brackets and operators.") from error
        for node in (node for term in trees for tree in term for node in ast.walk(tree)):
            self._check(node)
        return trees

    def _check(self, node: ast.AST) -> None:
        if not isinstance(node, _NODES):
            raise self._refuse(f"it holds Python syntax ({type(node).__name__}).")
        if isinstance(node, ast.Name) and node.id not in TRANSFORMS and not _ALIAS.fullmatch(node.id):
            raise self._refuse(f"{node.id!r} is neither a column nor a transform.")
        if isinstance(node, ast.Call) and not (isinstance(node.func, ast.Name) and node.func.id in TRANSFORMS):
            raise self._refuse("only the listed transforms can be called.")
        if isinstance(node, ast.BinOp):
            sides = node.left, node.right
            if any(isinstance(side, ast.List) or isinstance(getattr(side, "value", 0), str | bytes) for side in sides):
                raise self._refuse("arithmetic needs numbers.")
            if isinstance(node.op, ast.Pow) and not _aliases(node) and not _small_power(node):
                raise self._refuse("write the value of a power of constants.")

    def _too_wide(self) -> NrbiasError:
        return NrbiasError(
            f"The formula {self.text[:200]!r} would give over {limits.MODEL_COLUMNS:,} model columns, which is the "
            "limit. Drop interactions, or group the levels of its categories."
        )

    def matrix(self, data: Columns, rows: Ints, cases: str = "cases") -> ModelMatrix:
        """Evaluate on some rows. `cases` says who they are, for messages about missing or infinite values."""
        import formulaic

        frame = pd.DataFrame(
            {f"_v{i}_": self._column(data, name, rows, cases) for i, name in enumerate(self.variables)},
            index=pd.RangeIndex(len(rows)),
            copy=False,
        )
        if sum(math.prod(_width(tree, frame) for tree in term) for term in self._factors) > limits.MODEL_COLUMNS:
            raise self._too_wide()
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                built = formulaic.model_matrix(
                    self._aliased, frame, context=_FUNCTIONS, output="numpy", na_action="ignore"
                )
            values = np.asarray(built.__wrapped__, dtype=float)
        except (formulaic.errors.FormulaicError, TypeError, ValueError) as error:
            reason = self._restore(str(error).splitlines()[0])
            raise NrbiasError(
                f"The formula {self.text!r} cannot be evaluated: {reason} Check that arithmetic and transforms are "
                "applied to numeric columns."
            ) from error
        names = [self._restore(name) for name in built.model_spec.column_names]
        if not names:
            raise NrbiasError(f"The formula {self.text!r} has no terms. Use '1' for a constant alone.")
        for name, column in zip(names, values.T, strict=True):
            if bad := int((~np.isfinite(column)).sum()):
                raise NrbiasError(
                    f"{name} is infinite or undefined in {counted(bad, 'row')} of the {cases}, as the log of a zero "
                    "or negative value is. Correct or drop those rows, or bound the value: log(maximum(y, 1))."
                )
        terms = {self._restore(str(term)): list(at) for term, at in built.model_spec.term_indices.items()}
        return ModelMatrix(values, names, {"Intercept" if term == "1" else term: at for term, at in terms.items()})

    def _column(self, data: Columns, name: str, rows: Ints, cases: str) -> Any:
        column: Any
        if data.is_categorical(data.find(name, "model covariate")):
            codes = data.levels(name, "model covariate")
            index = codes.codes[rows]
            missing = index == len(codes.values)
            labels = codes.labels[: len(codes.values)]
            if len(set(labels)) < len(labels):
                raise NrbiasError(f"{name!r} holds one code both as a number and as text. Convert it to one type.")
            used = np.bincount(index, minlength=codes.count)[: len(labels)] > 0
            column = pd.Categorical.from_codes(np.where(missing, -1, index), labels)
            column = column if used.all() else column.remove_unused_categories()
            if self._computes_with(name):
                column = np.append(np.asarray(codes.values), np.asarray(codes.values)[:1])[index]
                if column.dtype == object and not self._only_compares(name):
                    raise self._refuse(f"{name!r} is text, and arithmetic needs numbers.")
        else:
            column = data.numbers(name)[rows]
            missing = np.isnan(column)
            if np.array_equal(column[:100], np.round(column[:100])) and f"C({self._alias_of(name)}" in self._aliased:
                column = pd.Series(column).convert_dtypes().to_numpy()  # so that levels print as 1, not 1.0
        if missing.any():
            raise NrbiasError(
                f"The model covariate {name!r} is missing for {int(missing.sum()):,} of the {cases} (rows "
                f"{listing(data.frame.index[rows[missing][:6]], 6)}). Impute it, give the missing values a category "
                "of their own, or take it out of the formula."
            )
        return column

    def _alias_of(self, name: str) -> str:
        return f"_v{self.variables.index(name)}_"

    def _parents(self, name: str) -> list[ast.AST]:
        nodes = (node for term in self._factors for tree in term for node in ast.walk(tree))
        alias = self._alias_of(name)
        return [
            node for node in nodes if any(getattr(child, "id", "") == alias for child in ast.iter_child_nodes(node))
        ]

    def _computes_with(self, name: str) -> bool:
        """Whether a category is used for its values, as in I(region == 2), and not only as a factor."""
        return not all(map(_is_factor, self._parents(name)))

    def _only_compares(self, name: str) -> bool:
        return all(_is_factor(node) or isinstance(node, ast.Compare) for node in self._parents(name))


def _is_factor(node: ast.AST) -> bool:
    return isinstance(node, ast.Expression) or _called(node) == "C"


def _called(node: ast.AST) -> str:
    return getattr(getattr(node, "func", None), "id", "")


def _aliases(node: ast.AST) -> list[str]:
    return [child.id for child in ast.walk(node) if isinstance(child, ast.Name) and _ALIAS.fullmatch(child.id)]


def _small_power(node: ast.BinOp) -> bool:
    return isinstance(node.left, ast.Constant) and abs(getattr(node.right, "value", math.inf)) <= 30


def _most_terms(node: ast.AST) -> float:
    """A bound on the terms that a formula expands to, found without expanding it."""
    if isinstance(node, ast.UnaryOp):
        return _most_terms(node.operand)
    if not isinstance(node, ast.BinOp):
        return 1
    left, right = _most_terms(node.left), _most_terms(node.right)
    if isinstance(node.op, ast.Pow):
        power = getattr(node.right, "value", None)
        return min(left, 1e6) ** power if isinstance(power, int) and power <= 20 else math.inf
    if isinstance(node.op, ast.MatMult):
        return left * right
    return left + right + (left * right if isinstance(node.op, ast.Mult) else 0)


def _squares_a_term(node: ast.AST) -> bool:
    """Whether the formula has a power such as log(y)**2, which formula notation would silently read as log(y)."""
    if not isinstance(node, ast.BinOp):
        return False
    if isinstance(node.op, ast.Pow) and _most_terms(node.left) == 1:
        return True
    return _squares_a_term(node.left) or _squares_a_term(node.right)


def _width(tree: ast.Expression, frame: pd.DataFrame) -> float:
    """About how many columns a factor gives."""
    sizes = [1.0]
    for node in ast.walk(tree):
        if _called(node) in _SIZED:
            assert isinstance(node, ast.Call)
            settings = node.args[1:2] + [key.value for key in node.keywords if key.arg in ("df", "degree")]
            values = [getattr(setting, "value", math.inf) for setting in settings]
            sizes += [value if isinstance(value, int | float) else math.inf for value in values]
    factor = (
        tree.body.args[0] if isinstance(tree.body, ast.Call) and _called(tree.body) == "C" and tree.body.args else None
    )
    if isinstance(tree.body, ast.Name) and not pd.api.types.is_numeric_dtype(frame.get(tree.body.id, 0)):
        factor = tree.body
    if factor is not None and _aliases(factor) and not isinstance(factor, ast.Compare):
        coarse = isinstance(factor, ast.BinOp) and isinstance(factor.op, ast.FloorDiv)
        step = getattr(factor.right, "value", None) if coarse and isinstance(factor, ast.BinOp) else None
        columns = (frame[alias] // step if step else frame[alias] for alias in _aliases(factor))
        sizes.append(math.prod(column.nunique() for column in columns) - 1)
    return max(sizes)
