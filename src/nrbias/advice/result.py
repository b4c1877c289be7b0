"""The result of `suggest`, and how it is printed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nrbias import text
from nrbias.advice.paste import as_table, as_toml
from nrbias.advice.search import UNFIT
from nrbias.errors import NrbiasError, counted, listing
from nrbias.weighting.engine.step import Step

_SHOWN, _WIDEST = 12, 110
_PLACES = {"bias": 3, "design_effect": 2}
_NOTHING = (
    "Nothing to suggest. This does not show that no bias remains: half of the sample has less power than the test, "
    "and only these variables were tried. A term needs a p for response, adjusted for the terms tried, below alpha."
)


def _figures(values: pd.Series, places: int, sign: bool = False) -> list[str]:
    return [text.number(value, places, sign) for value in values]


@dataclass(frozen=True, repr=False)
class Suggestion:
    """What to add to a weight set.

    Attributes
    ----------
    terms, steps
        The terms to add, which may be none, and the whole set with them.
    candidates
        Each term as the only addition, on the PSUs that made the choice. The first row is the set as it is.
    gain, shifts
        On the other PSUs: the bias and design effect before and after, and how each outcome's mean moves.
    p_value
        The test, on the other PSUs, that the unchanged set leaves no bias in the suggested terms.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> nb.suggest(sample, nb.Poststratify("tenure"), "home_value").confirmed
    True
    """

    weight_set: str
    terms: list[str]
    steps: list[Step]
    candidates: pd.DataFrame
    gain: pd.DataFrame
    shifts: pd.DataFrame
    p_value: float
    notes: Sequence[str] = ()
    tables: Sequence[Mapping[str, Any]] | None = None  # the steps as an analysis file wrote them

    @property
    def confirmed(self) -> bool:
        """Whether the PSUs that took no part in the choice show the bias too, at 5%."""
        return bool(self.p_value < 0.05)

    @property
    def text(self) -> str:
        """The improved set, to paste under [weights]. It is empty if nothing is suggested."""
        if not self.terms:
            return ""
        return as_toml(f"{self.weight_set}_improved", self.tables or [as_table(step) for step in self.steps])

    def __repr__(self) -> str:
        tried = counted(len(self.candidates) - 1, "term")
        lines = text.wrap(f"Weight set {self.weight_set!r}: {tried} tried, each added alone, on half of the PSUs.")
        lines += ["", *self._candidate_lines(), ""]
        lines += self._suggestion_lines() if self.terms else text.wrap(_NOTHING)
        return "\n".join([*lines, *(line for note in self.notes for line in text.wrap(note, "Note: "))])

    def _candidate_lines(self) -> list[str]:
        shown = self.candidates.head(_SHOWN + 1)
        shifts = [name for name in shown.columns if name.startswith("shift[")]
        header = ["term", "finding", "p response", "p outcomes", "bias", "deff", *shifts]
        cells = [shown["term"], shown["finding"], *(shown[p].map(text.p_value) for p in ("p_response", "p_outcomes"))]
        cells += [_figures(shown[name], places) for name, places in _PLACES.items()]
        cells += [_figures(shown[name], text.decimals(shown[name].abs().max()), sign=True) for name in shifts]
        rows = list(zip(*cells, strict=True))
        for width in range(len(header), len(header) - len(shifts) - 1, -1):
            lines = text.columns(header[:width], [row[:width] for row in rows], left=(0, 1))
            if max(map(len, lines)) <= _WIDEST:
                break
        if len(self.candidates) > len(shown) or width < len(header):
            lines.append(f"  The full table has {counted(len(self.candidates) - 1, 'term')} and every outcome.")
        key = "Bias is the root mean square over the variables, in standard deviations, less sampling noise."
        key += " An interaction or square brings its variables, which lower its bias; its p is of what it adds to them."
        key += " A term is not suggested if it predicts response only, or does not lower the score that ranks sets."
        if len(unfit := self.candidates["term"][self.candidates["finding"] == UNFIT]):
            key += f" Bias remains in {listing(unfit)}, which could not be fitted: merge levels without respondents."
        return lines + text.wrap(key, "  ")

    def _suggestion_lines(self) -> list[str]:
        lines = text.wrap(
            f"Add {listing(self.terms)}. On the other half of the PSUs, which took no part in the choice:"
        )
        rows = [[name.replace("_", " "), *_figures(self.gain[name], places)] for name, places in _PLACES.items()]
        lines += ["", *text.columns(["", "now", "improved"], rows), ""]
        rows = []
        for _, row in self.shifts.iterrows():
            places = text.decimals(row["se"])
            figures = (text.number(row[name], places, name == "shift") for name in ("before", "after", "shift", "se"))
            rows.append([row["outcome"], *figures])
        if rows:
            lines += [*text.columns(["outcome", "now", "improved", "shift", "se"], rows), ""]
        verb = "show" if self.confirmed else "do not confirm"
        lines += text.wrap(f"Those PSUs {verb} the bias in these terms (p {text.p_value(self.p_value)}).")
        try:
            return [*lines, "", "To paste under [weights]:", "", *map(text.printable, self.text.split("\n")), ""]
        except NrbiasError as error:
            return [*lines, str(error)]
