"""A formula's terms as numbers, with the variable and level that each column stands for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints
from nrbias.cores import halves, on_two_cores, without_warnings
from nrbias.notes import Note
from nrbias.sample.syntax import FUNCTIONS


@dataclass(frozen=True)
class Part:
    """One factor of a model column. An interaction has several, and the intercept none."""

    variable: str  # the column, or a transform as written: 'log(income)'
    level: str | None  # None for a number; '(missing)' for a missing level or indicator
    reference: str | None  # the level that it is compared with, if there is one
    variables: tuple[str, ...]  # the columns that it reads


@dataclass(frozen=True)
class ModelColumn:
    name: str
    parts: tuple[Part, ...]
    indicator: bool = False  # whether it marks the rows where a covariate is missing


@dataclass(frozen=True)
class ModelMatrix:
    """A formula's columns on some rows. `terms` gives the positions of each term's columns."""

    values: Floats
    terms: dict[str, list[int]]
    columns: list[ModelColumn]
    notes: list[Note]

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def take(self, positions: Ints) -> "ModelMatrix":
        """The same model matrix for the rows at some positions."""
        return replace(self, values=self.values[positions])

    def only(self, terms: Sequence[str] | None) -> "ModelMatrix":
        """The columns of some terms, or of all. An indicator shared with a dropped term moves to a kept one."""
        if terms is None:
            return self
        chosen = {term: list(members) for term, members in self.terms.items() if term in terms}
        variables = {term: self._variables(members) for term, members in chosen.items()}
        dropped = [at for term, members in self.terms.items() if term not in terms for at in members]
        for at in dropped:
            if self.columns[at].indicator and len(self.columns[at].parts) == 1:
                sharing = [term for term in chosen if variables[term] & self._variables([at])]
                if sharing:
                    chosen[sharing[0]].append(at)
        kept = [at for members in chosen.values() for at in members]
        positions = {term: [kept.index(at) for at in members] for term, members in chosen.items()}
        return ModelMatrix(self.values[:, kept], positions, [self.columns[at] for at in kept], self.notes)

    def _variables(self, positions: Sequence[int]) -> set[str]:
        return {name for at in positions for part in self.columns[at].parts for name in part.variables}


@dataclass(frozen=True)
class Piece:
    """What one factor contributes to a model column: one of its levels, or one of the columns of a spline."""

    factor: str
    suffix: str = ""  # as R and formulaic write it: '[T.west]', '[2]'
    level: str | None = None
    reference: str | None = None


# A term is the factors that it multiplies; each is a column of the frame, a number, or a checked call.
Term = tuple[str, ...]
Layout = list[tuple[Term, list[Piece]]]


def expand(terms: Sequence[Term], frame: pd.DataFrame, missing_rows: Mapping[str, Bools]) -> tuple[Floats, Layout]:
    """Build the matrix, and list each column's term and pieces. Knots and centres ignore a factor's missing rows."""
    if () in terms and all(len(term) == 1 and term[0] in frame for term in terms if term):
        return _main_effects(terms, frame)
    with np.errstate(all="ignore"), without_warnings():
        return _any_terms(terms, frame, missing_rows)


def _main_effects(terms: Sequence[Term], frame: pd.DataFrame) -> tuple[Floats, Layout]:
    """Build a model of an intercept and main effects, as most are, without the slow import of formulaic."""
    layout: Layout = []
    sources: list[tuple[Any, int | None]] = []
    for term in terms:
        column = frame[term[0]] if term else None
        if column is None:
            layout.append((term, []))
            sources.append((np.broadcast_to(1.0, len(frame)), None))
        elif isinstance(column.dtype, pd.CategoricalDtype):
            reference, *levels = column.cat.categories
            layout += [(term, [Piece(term[0], f"[T.{level}]", level, reference)]) for level in levels]
            codes = column.cat.codes.to_numpy()
            sources += [(codes, code) for code in range(1, len(levels) + 1)]
        else:
            layout.append((term, [Piece(term[0])]))
            sources.append((column.to_numpy(), None))
    values = np.empty((len(frame), len(layout)), order="F")

    def fill(rows: slice) -> None:
        for at, (source, code) in enumerate(sources):
            values[rows, at] = source[rows] if code is None else source[rows] == code

    list(on_two_cores(fill, halves(len(frame)), len(frame)))
    return values, layout


def _any_terms(terms: Sequence[Term], frame: pd.DataFrame, missing_rows: Mapping[str, Bools]) -> tuple[Floats, Layout]:
    state: dict[str, Any] = {}
    for factor, rows in missing_rows.items():
        if factor not in frame:
            state |= _by_formulaic([(factor,)], frame[~rows], {}).model_spec.transform_state
    built = _by_formulaic(terms, frame, state)
    spec, layout = built.model_spec, []
    for term, encoded in zip(terms, spec.structure, strict=True):
        factors = "|".join(map(re.escape, term)) or "(?!)"
        pieces = re.compile(rf"({factors})(\[.*?\])?(?::(?={factors})|$)", re.DOTALL)
        for name in encoded.columns:
            layout.append((term, [_piece(key, suffix, spec.encoder_state) for key, suffix in pieces.findall(name)]))
    return np.require(built.__wrapped__, dtype=float, requirements="W"), layout


def _by_formulaic(terms: Sequence[Term], frame: pd.DataFrame, state: dict[str, Any]) -> Any:
    import formulaic
    from formulaic.parser import types

    def factor(text: str) -> Any:
        method = "lookup" if text in frame else "literal" if re.fullmatch(r"[\d.eE+-]+", text) else "python"
        return types.Factor(text, eval_method=method)

    formula = formulaic.SimpleFormula([types.Term(map(factor, term or ("1",))) for term in terms], _ordering="none")
    spec = formulaic.ModelSpec.from_spec(formula, transform_state=state, output="numpy", na_action="ignore")
    try:
        return spec.get_model_matrix(frame, context=FUNCTIONS)
    except formulaic.errors.FormulaicError as error:
        raise ValueError(str(error)) from error


def _piece(factor: str, suffix: str, encoders: Mapping[str, Any]) -> Piece:
    levels = [str(level) for level in encoders.get(factor, (None, {}))[1].get("categories", ())]
    if not levels:
        return Piece(factor, suffix)
    if suffix.startswith("[T.") and suffix[3:-1] in levels:
        return Piece(factor, suffix, suffix[3:-1], levels[0])
    return Piece(factor, suffix, suffix[1:-1])
