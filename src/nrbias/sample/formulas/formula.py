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
from nrbias.errors import did_you_mean
from nrbias.sample.columns import Columns, fold_name
from nrbias.sample.formulas.covariates import Covariates, Factor
from nrbias.sample.formulas.missing_covariates import Support
from nrbias.sample.formulas.model_matrix import ModelMatrix, Term
from nrbias.sample.formulas.width import SIZE_SETTINGS, called, operands, too_wide
from nrbias.sample.syntax import ALIAS, FUNCTIONS, WORDS, AliasedText, with_names

TRANSFORMS = (*FUNCTIONS, "C", "I", "center", "scale", "poly", "bs", "cr")
_NODES = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.keyword, ast.List, ast.Compare),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod, ast.FloorDiv, ast.BitAnd, ast.BitOr),
    *(ast.UnaryOp, ast.USub, ast.UAdd, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_TOKEN = re.compile(WORDS + r"|(?P<power>\^)")
_TRUTHS = ("True", "False")
_PLAIN = re.compile(r"1|_v\d+_|C\(_v\d+_\)")


class Formula(AliasedText):
    """A checked right-hand side such as 'age + log(income) + C(region)'. `variables` are the columns it reads."""

    EXAMPLE = "age + C(region)"
    ALLOWED = f"arithmetic and the transforms {', '.join(TRANSFORMS)}"

    def __init__(self, text: str) -> None:
        super().__init__(text, "formula")
        aliased = _TOKEN.sub(self._translate, text.replace("\n", " ")).strip().lstrip("~")
        try:
            terms = self._parse(aliased)
            factors = {code: self._factor(code) for term in terms for code in term}
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise self.refusal("it cannot be parsed; check its brackets and operators.") from error
        self._terms = [[factors[code] for code in term] for term in terms]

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
        """Build the model matrix for some rows. `cases` names those rows in messages about bad values.

        A missing category is a level of its own and a missing number gets an indicator, unless `refuse_missing`. With
        `support`, missing values too few to be estimated get the commonest level or the median. A category's
        reference level is its first, or with `common_reference` its commonest.
        """
        covariates = Covariates(self, self._terms, data, rows, cases, common_reference)
        if refuse_missing:
            covariates.refuse_missing()
        return covariates.matrix(support and support.on(rows))

    def without(self, names: Iterable[str]) -> str:
        """The formula's text without the terms that read any of some columns."""
        dropped = set(map(fold_name, names))
        kept = [term for term in self._terms if not any(dropped & set(map(fold_name, part.variables)) for part in term)]
        if len(kept) == len(self._terms):
            return self.text
        texts = [":".join(map(self._parsable, term)) for term in kept if term]
        return " + ".join(["0", *texts] if texts and [] not in kept else texts) or "1"

    def beyond_main_effects(self) -> list[str]:
        """The text of each interaction and each transform."""
        further = (term for term in self._terms if len(term) > 1 or any(f.variables and not f.plain for f in term))
        return [":".join(map(self._parsable, term)) for term in further]

    def _parsable(self, factor: Factor) -> str:
        """A factor's text, quoted and wrapped in I() as needed to be parsed again."""
        names = [name if name.isidentifier() and name not in _TRUTHS else f"`{name}`" for name in self.variables]
        text = with_names(factor.code, names)
        return text if isinstance(factor.tree, ast.Name | ast.Call | ast.Constant) else f"I({text})"

    def _translate(self, token: re.Match[str]) -> str:
        name, following = token["quoted"] or token["name"], token["next"] or ""
        if token["stray"] or "\\" in (token["text"] or ""):
            raise self.refusal(f"it has a stray {token['stray'] or 'backslash'!r}.")
        if token["power"]:
            return "**"
        if name is None or (token["name"] and (following.endswith("=") or name in _TRUTHS)):
            return token[0]
        if following:
            name = name.removeprefix("np.")
            if name not in TRANSFORMS:
                raise self.refusal(f"{name!r} is not a known transform. {did_you_mean(name, TRANSFORMS)}")
            return name + "("
        return self.alias(name)

    def _parse(self, aliased: str) -> list[Term]:
        """Split a formula into terms, each a tuple of its factors' code. The intercept is the empty tuple."""
        summands = [summand.strip() for summand in aliased.split("+")]
        if all(map(_PLAIN.fullmatch, summands)):
            return [(), *((summand,) for summand in dict.fromkeys(summands) if summand != "1")]
        import formulaic

        if "~" in re.sub(r""""[^"]*"|'[^']*'""", "", aliased):
            raise self.refusal("give only the right-hand side, without `response ~`.")
        outline = ast.parse(aliased.strip().replace(":", "@"), mode="eval").body
        if self._most_terms(outline) > 10 * limits.MODEL_COLUMNS:
            raise too_wide(self.text)
        try:
            terms = formulaic.Formula(aliased)
        except formulaic.errors.FormulaicError as error:
            raise SyntaxError from error
        if not isinstance(terms, formulaic.SimpleFormula):
            raise self.refusal("it has several parts.")
        return [() if str(term) == "1" else tuple(factor.expr for factor in term.factors) for term in terms]

    def _most_terms(self, node: ast.AST) -> float:
        """A bound on the terms that a formula expands to, found without expanding it."""
        if isinstance(node, ast.UnaryOp):
            return self._most_terms(node.operand)
        if not isinstance(node, ast.BinOp):
            return 1
        left, right = self._most_terms(node.left), self._most_terms(node.right)
        if isinstance(node.op, ast.Pow):
            if left == 1:  # formula notation would silently read log(y)**2 as log(y)
                raise self.refusal("outside I(), a power means interactions. For a square write I(x**2).")
            power = getattr(node.right, "value", None)
            return min(left, 1e6) ** power if isinstance(power, int) and power <= 20 else math.inf
        if isinstance(node.op, ast.MatMult):
            return left * right
        return left + right + (left * right if isinstance(node.op, ast.Mult) else 0)

    def _factor(self, code: str) -> Factor:
        tree = ast.parse(code.strip(), mode="eval").body
        for node in ast.walk(tree):
            self._check(node)
        variables = tuple(dict.fromkeys(with_names(alias, self.variables) for alias in _aliases(tree)))
        is_plain = bool(variables and _PLAIN.fullmatch(code))
        return Factor(code, with_names(code, self.variables), tree, variables, is_plain)

    def _check(self, node: ast.AST) -> None:
        if not isinstance(node, _NODES):
            raise self.refusal(f"it holds Python syntax ({type(node).__name__}).")
        if isinstance(node, ast.Name) and node.id not in TRANSFORMS and not ALIAS.fullmatch(node.id):
            raise self.refusal(f"{node.id!r} is neither a column nor a transform.")
        if isinstance(node, ast.Call) and not (isinstance(node.func, ast.Name) and node.func.id in TRANSFORMS):
            raise self.refusal("only the listed transforms can be called.")
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow) and not (_aliases(node) or _small_power(node)):
            raise self.refusal("write the value of a power of constants.")
        if isinstance(node, ast.Call):
            self._check_arguments(node)
        elif isinstance(node, ast.BinOp | ast.UnaryOp) and any(map(_is_list_or_text, ast.iter_child_nodes(node))):
            raise self.refusal("arithmetic needs numbers.")

    def _check_arguments(self, call: ast.Call) -> None:
        """Check that a transform has one column and constant settings, so that its width is known in advance."""
        name, applied_to = called(call), operands(call)
        if any(map(_is_list_or_text, applied_to)):
            raise self.refusal(f"{name}() is applied to a column, and not to a list or to text.")
        inner = (called(node) for operand in applied_to for node in ast.walk(operand))
        if name in SIZE_SETTINGS and any(other in SIZE_SETTINGS for other in inner):
            raise self.refusal(f"{name}() is applied to one column, and what is inside it gives several.")
        settings = [value for value in (*call.args, *(key.value for key in call.keywords)) if value not in applied_to]
        if name in SIZE_SETTINGS and any(map(_aliases, settings)):
            raise self.refusal(f"the settings of {name}(), such as its knots, are written out and are not columns.")


def _is_list_or_text(node: ast.AST) -> bool:
    return isinstance(node, ast.List) or (isinstance(node, ast.Constant) and isinstance(node.value, str | bytes))


def _aliases(node: ast.AST) -> list[str]:
    return [child.id for child in ast.walk(node) if isinstance(child, ast.Name) and ALIAS.fullmatch(child.id)]


def _small_power(node: ast.BinOp) -> bool:
    return isinstance(node.left, ast.Constant) and abs(getattr(node.right, "value", math.inf)) <= 30
