"""Model formulas, restricted to columns, arithmetic and a fixed list of transforms.

formulaic evaluates each factor as Python. So every column name is first replaced by an alias, every factor's syntax
tree is checked against what is allowed, and only then does formulaic see the data.
"""

import ast
import math
import re
from collections.abc import Iterable

from nrbias import limits
from nrbias.arrays import Ints
from nrbias.errors import NrbiasError, did_you_mean
from nrbias.sample.columns import Columns, fold_name
from nrbias.sample.formulas.covariates import Covariates, Factor
from nrbias.sample.formulas.missing_covariates import Support
from nrbias.sample.formulas.model_matrix import ModelMatrix, Term
from nrbias.sample.formulas.width import SIZE_SETTINGS, called, operands, too_wide
from nrbias.sample.syntax import ALIAS, FUNCTIONS, WORDS, alias, check_text

__all__ = ["TRANSFORMS", "Formula", "ModelMatrix", "Support"]

TRANSFORMS = (*FUNCTIONS, "C", "I", "center", "scale", "poly", "bs", "cr")
_NODES = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.keyword, ast.List, ast.Compare),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod, ast.FloorDiv, ast.BitAnd, ast.BitOr),
    *(ast.UnaryOp, ast.USub, ast.UAdd, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_TOKEN = re.compile(WORDS + r"|(?P<power>\^)")
_PLAIN = re.compile(r"1|_v\d+_|C\(_v\d+_\)")


class Formula:
    """A checked right-hand side such as 'age + log(income) + C(region)'. `variables` are the columns it reads."""

    def __init__(self, text: str) -> None:
        check_text(text, "formula", "age + C(region)")
        self.text = text
        self.variables: list[str] = []
        self._aliased = _TOKEN.sub(self._alias, " ".join(text.split("\n"))).strip().lstrip("~")
        self._terms = self._parse()
        self._factors = {code: self._factor(code) for term in self._terms for code in term}

    def matrix(
        self,
        data: Columns,
        rows: Ints,
        cases: str = "cases",
        *,
        refuse_missing: bool = False,
        support: Support | None = None,
        common_reference: bool = False,
    ) -> ModelMatrix:
        """Evaluate on some rows. `cases` says who they are, for messages about missing or infinite values.

        A missing category is a level of its own and a missing number gets an indicator, unless `refuse_missing`. With
        `support`, those that could not be estimated are merged. A category's reference level is its first, or with
        `common_reference` its commonest.
        """
        covariates = Covariates(self.text, self.variables, self._factors, data, rows, cases, common_reference)
        if refuse_missing:
            covariates.refuse_missing()
        return covariates.matrix(self._terms, support and support.on(rows))

    def without(self, names: Iterable[str]) -> str:
        """The formula's text without the terms that read any of some columns."""
        gone = set(map(fold_name, names))
        reading = {code for code, factor in self._factors.items() if gone & set(map(fold_name, factor.variables))}
        if not reading:
            return self.text
        kept = [":".join(map(self._written, term)) for term in self._terms if term and reading.isdisjoint(term)]
        return " + ".join(["0", *kept] if kept and () not in self._terms else kept) or "1"

    def _written(self, code: str) -> str:
        """A factor as it can be parsed again."""

        def quoted(found: re.Match[str]) -> str:
            name = self.variables[int(found[1])]
            return name if name.isidentifier() and name not in ("True", "False") else f"`{name}`"

        text = ALIAS.sub(quoted, code)
        return text if isinstance(self._factors[code].tree, ast.Name | ast.Call | ast.Constant) else f"I({text})"

    def _refuse(self, reason: str) -> NrbiasError:
        return NrbiasError(
            f"The formula {self.text[:200]!r} is not allowed: {reason} A formula may hold column names (in backticks "
            f"if they have spaces), arithmetic and the transforms {', '.join(TRANSFORMS)}."
        )

    def _alias(self, token: re.Match[str]) -> str:
        name, following = token["quoted"] or token["name"], token["next"] or ""
        if token["stray"] or "\\" in (token["text"] or ""):
            raise self._refuse(f"it has a stray {token['stray'] or 'backslash'!r}.")
        if token["power"]:
            return "**"
        if name is None or (token["name"] and (following.endswith("=") or name in ("True", "False"))):
            return token[0]
        if following:
            name = name.removeprefix("np.")
            if name not in TRANSFORMS:
                raise self._refuse(f"{name!r} is not a known transform. {did_you_mean(name, TRANSFORMS)}")
            return name + "("
        return alias(name, self.variables)

    def _parse(self) -> list[Term]:
        """Each term's factors. The intercept has none."""
        summands = [part.strip() for part in self._aliased.split("+")]
        if all(map(_PLAIN.fullmatch, summands)):
            return [(), *((part,) for part in dict.fromkeys(summands) if part != "1")]
        import formulaic

        if "~" in re.sub(r""""[^"]*"|'[^']*'""", "", self._aliased):
            raise self._refuse("give only the right-hand side, without `response ~`.")
        try:
            outline = ast.parse(re.sub(r":|%in%", "@", self._aliased.strip()), mode="eval").body
            if _most_terms(outline) > 10 * limits.MODEL_COLUMNS:
                raise too_wide(self.text)
            if _squares_a_term(outline):
                raise self._refuse("outside I(), a power means interactions. For a square write I(x**2).")
            terms = formulaic.Formula(self._aliased)
            if not isinstance(terms, formulaic.SimpleFormula):
                raise self._refuse("it has several parts.")
        except (SyntaxError, RecursionError, MemoryError, formulaic.errors.FormulaicError) as error:
            raise self._refuse("it cannot be parsed; check its brackets and operators.") from error
        return [() if str(term) == "1" else tuple(factor.expr for factor in term.factors) for term in terms]

    def _factor(self, code: str) -> Factor:
        try:
            tree = ast.parse(code.strip(), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise self._refuse("it cannot be parsed; check its brackets and operators.") from error
        for node in ast.walk(tree):
            self._check(node)
        read = tuple(dict.fromkeys(self.variables[int(name[2:-1])] for name in _aliases(tree)))
        text = ALIAS.sub(lambda found: self.variables[int(found[1])], code)
        return Factor(text, tree, read, plain=bool(read and _PLAIN.fullmatch(code)))

    def _check(self, node: ast.AST) -> None:
        if not isinstance(node, _NODES):
            raise self._refuse(f"it holds Python syntax ({type(node).__name__}).")
        if isinstance(node, ast.Name) and node.id not in TRANSFORMS and not ALIAS.fullmatch(node.id):
            raise self._refuse(f"{node.id!r} is neither a column nor a transform.")
        if isinstance(node, ast.Call) and not (isinstance(node.func, ast.Name) and node.func.id in TRANSFORMS):
            raise self._refuse("only the listed transforms can be called.")
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow) and not (_aliases(node) or _small_power(node)):
            raise self._refuse("write the value of a power of constants.")
        if isinstance(node, ast.Call):
            self._check_arguments(node)
        elif isinstance(node, ast.BinOp | ast.UnaryOp) and any(map(_is_list_or_text, ast.iter_child_nodes(node))):
            raise self._refuse("arithmetic needs numbers.")

    def _check_arguments(self, call: ast.Call) -> None:
        """A transform is applied to one column, and its settings are constants. So its size is known beforehand."""
        name, applied_to = called(call), operands(call)
        if any(map(_is_list_or_text, applied_to)):
            raise self._refuse(f"{name}() is applied to a column, and not to a list or to text.")
        inner = (called(node) for operand in applied_to for node in ast.walk(operand))
        if name in SIZE_SETTINGS and any(other in SIZE_SETTINGS for other in inner):
            raise self._refuse(f"{name}() is applied to one column, and what is inside it gives several.")
        settings = [one for one in (*call.args, *(key.value for key in call.keywords)) if one not in applied_to]
        if name in SIZE_SETTINGS and any(map(_aliases, settings)):
            raise self._refuse(f"the settings of {name}(), such as its knots, are written out and are not columns.")


def _is_list_or_text(node: ast.AST) -> bool:
    return isinstance(node, ast.List) or (isinstance(node, ast.Constant) and isinstance(node.value, str | bytes))


def _aliases(node: ast.AST) -> list[str]:
    return [child.id for child in ast.walk(node) if isinstance(child, ast.Name) and ALIAS.fullmatch(child.id)]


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
