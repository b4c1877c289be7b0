"""What formulas and expressions share: how column names and quoted text are written, and the numeric functions."""

import re
from collections.abc import Sequence

import numpy as np

from nrbias import limits
from nrbias.errors import NrbiasError

FUNCTIONS = {
    name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum")
}
# A name in backticks, quoted text, a number, or a bare name with any "(" or "=" that marks a function or argument.
WORDS = (
    r"""`(?P<quoted>[^`]+)`|(?P<text>"[^"]*"|'[^']*')|(?P<number>\d+\.?\d*(?:[eE][+-]?\d+)?|\.\d+)"""
    r"""|(?P<name>[^\s\d`"'()\[\]{}+\-*/:^~,=<>!&|%.\\][^\s`"'()\[\]{}+\-*/:^~,=<>!&|%\\]*)(?P<next>\s*(?:\(|=(?!=)))?"""
    r"""|(?P<stray>[`"'\\.])"""
)
ALIAS = re.compile(r"_v(\d+)_")


class AliasedText:
    """A formula or an expression. Python parses it with the alias `_vn_` for the nth of its `variables`.

    `kind` is what messages call the text.
    """

    EXAMPLE: str
    ALLOWED: str  # what it may hold besides column names, for messages

    def __init__(self, text: str, kind: str) -> None:
        if not isinstance(text, str) or not text.strip():
            article = "An" if kind[0] in "aeiou" else "A"
            raise NrbiasError(f"{article} {kind} is text such as {self.EXAMPLE!r}, not {text!r}.")
        if len(text) > limits.FORMULA_LENGTH:
            raise NrbiasError(
                f"The {kind} has {len(text):,} characters, over the limit of {limits.FORMULA_LENGTH:,}. Shorten it."
            )
        self.text, self.kind = text, kind
        self.variables: list[str] = []

    def alias(self, name: str) -> str:
        """A Python name that stands for a column, whatever it is called. A new column joins the `variables`."""
        if name not in self.variables:
            self.variables.append(name)
        return f"_v{self.variables.index(name)}_"

    def refusal(self, reason: str) -> NrbiasError:
        return NrbiasError(
            f"The {self.kind} {self.text[:200]!r} is not allowed: {reason} It may hold column names (in backticks if "
            f"they have spaces), {self.ALLOWED}."
        )


def with_names(code: str, names: Sequence[str]) -> str:
    """Replace each alias in some code by the column's name."""
    return ALIAS.sub(lambda alias: names[int(alias[1])], code)
