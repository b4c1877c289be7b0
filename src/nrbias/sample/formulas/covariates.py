"""A formula's covariates on some rows: read, checked, their missing values dealt with, and made into a matrix."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias import limits
from nrbias.arrays import Bools, Floats, Ints
from nrbias.errors import NrbiasError, counted, listing
from nrbias.notes import Count, Levels, Note, Variables
from nrbias.sample.codes import MISSING, label
from nrbias.sample.columns import Columns
from nrbias.sample.formulas.missing_covariates import MissingPlan, Support, plan_terms
from nrbias.sample.formulas.model_matrix import Layout, ModelColumn, ModelMatrix, Part, Piece, Term, expand
from nrbias.sample.formulas.width import called, factor_width, is_too_wide, too_wide
from nrbias.sample.syntax import AliasedText, with_names

_ROLE = "model covariate"
_MOST_STRAY_CASES = 10


@dataclass(frozen=True)
class Factor:
    """One factor of a model term. It is `plain` if it is a column or C(column), and otherwise it is computed."""

    code: str  # with aliases for the columns
    text: str
    tree: ast.expr
    variables: tuple[str, ...]
    plain: bool

    @property
    def key(self) -> str:
        """The factor's name in terms. A plain one's is prefixed, to differ from the column that computed ones read."""
        return "_f" + self.code.replace("(", "").replace(")", "") if self.plain else self.code


class Covariates:
    """The columns that a formula's terms read, gathered in `frame` with their missing values filled in."""

    def __init__(
        self,
        formula: AliasedText,
        terms: Sequence[Sequence[Factor]],
        data: Columns,
        rows: Ints,
        cases: str,
        common_reference: bool,
    ) -> None:
        self.formula, self.data, self.rows, self.cases = formula, data, rows, cases
        self.terms: list[Term] = [tuple(factor.key for factor in term) for term in terms]
        self.factors = {factor.key: factor for term in terms for factor in term}
        self.absent: dict[str, Bools] = {}  # each variable's missing rows, if it has any
        self.filled: dict[str, str] = {}  # by plain category: the level that its missing rows were given
        columns: dict[str, Any] = {}
        for key, factor in self.factors.items():
            for name in factor.variables:
                if not factor.plain:
                    columns[formula.alias(name)] = self._operand(name)
                elif data.is_categorical(data.find(name, _ROLE)) or called(factor.tree) == "C":
                    columns[key] = self._category(key, name, common_reference)
                else:
                    columns[key] = self._number(name)
        self.frame = pd.DataFrame(columns, index=pd.RangeIndex(len(rows)), copy=False)
        self.missing_rows: dict[str, Bools] = {
            key: np.any([self.absent[name] for name in self._incomplete(key)], axis=0)
            for key in self.factors
            if self._incomplete(key)
        }

    def _incomplete(self, key: str) -> list[str]:
        """The variables of a factor that have missing values."""
        return [name for name in self.factors[key].variables if name in self.absent]

    def _record_missing(self, name: str, missing: Bools) -> None:
        if missing.all():
            raise NrbiasError(
                f"The {_ROLE} {name!r} is missing for all {len(missing):,} {self.cases}. Take it out of the formula."
            )
        self.absent[name] = missing

    def _number(self, name: str) -> Floats:
        values = self.data.numbers(name, _ROLE)[self.rows]
        if (missing := np.isnan(values)).any():
            self._record_missing(name, missing)
            values[missing] = np.quantile(values[~missing], 0.5, method="lower")
        return values

    def _codes(self, name: str) -> tuple[Ints, Ints, Sequence[Any]]:
        """Each row's code, with the commonest filled in where missing, then each code's count and value."""
        codes = self.data.levels(name, _ROLE) if self.data.is_categorical(name) else self.data.codes(name)
        index = codes.codes[self.rows]
        sizes = np.bincount(index, minlength=codes.count)[: len(codes.values)]
        if sizes.sum() < len(index):
            self._record_missing(name, index == len(sizes))
            index[self.absent[name]] = sizes.argmax()
        return index, sizes, codes.values

    def _category(self, key: str, name: str, common_reference: bool) -> pd.Categorical:
        index, sizes, values = self._codes(name)
        used = np.flatnonzero(sizes)
        if len(used) > limits.MODEL_COLUMNS + 1:
            raise too_wide(self.formula.text)
        if common_reference:
            used = used[np.argsort(used != sizes.argmax(), kind="stable")]
        labels = [label(values[code]) for code in used.tolist()]
        if len(set(labels)) < len(labels):
            raise NrbiasError(f"{name!r} holds one code both as a number and as text. Convert it to one type.")
        if name in self.absent:
            self.filled[key] = label(values[int(sizes.argmax())])
        rank = np.zeros(len(sizes), dtype=np.int16)
        rank[used] = np.arange(len(used))
        return pd.Categorical.from_codes(rank[index], pd.Index(labels, dtype=object))

    def _operand(self, name: str) -> Any:
        """A column as a computed factor reads it. A category gives its values, as I(region == 2) needs."""
        alias = self.formula.alias(name)
        nodes = [node for factor in self.factors.values() if not factor.plain for node in ast.walk(factor.tree)]
        users = [
            node for node in nodes if any(getattr(child, "id", "") == alias for child in ast.iter_child_nodes(node))
        ]
        if not self.data.is_categorical(self.data.find(name, _ROLE)):
            column = self._number(name)
            in_factor = any(called(node) == "C" and alias in ast.unparse(node) for node in nodes)
            whole = in_factor and np.array_equal(column, np.round(column)) and np.abs(column).max(initial=0) < 2**53
            return column.astype(np.int64) if whole else column  # so that levels print as 1, not 1.0
        if all(called(node) == "C" for node in users):
            return self._category(alias, name, common_reference=False)
        index, _, values = self._codes(name)
        column = np.asarray(values)[index]
        if column.dtype == object and not all(isinstance(node, ast.Compare) or called(node) == "C" for node in users):
            raise self.formula.refusal(f"{name!r} is text, and arithmetic needs numbers.")
        return column

    def refuse_missing(self) -> None:
        for name, missing in self.absent.items():
            raise NrbiasError(
                f"The {_ROLE} {name!r} is missing for {int(missing.sum()):,} of the {self.cases} (rows "
                f"{listing(self.data.frame.index[self.rows[missing][:6]], 6)}). Give those a value (in an analysis "
                "file, with coalesce() under [columns]), or take it out of the formula."
            )

    def matrix(self, support: Support | None) -> ModelMatrix:
        self._check_width()
        levels = {key: self.frame[key].cat.codes.to_numpy() for key in self.factors if self._is_category(key)}
        plan = plan_terms(self.terms, self.missing_rows, levels, support)
        for key, rows in self.missing_rows.items():
            if key in plan.indicator:
                self.frame[plan.indicator[key]] = rows.astype(float)
            elif support:
                self._check_merge(key, ~support.responded)
        try:
            values, layout = expand(list(plan.terms), self.frame, self.missing_rows)
        except (TypeError, ValueError) as error:
            reason = with_names(str(error).splitlines()[0], self.formula.variables)
            raise NrbiasError(
                f"The formula {self.formula.text!r} cannot be evaluated: {reason} Check that arithmetic and transforms "
                "are applied to numeric columns."
            ) from error
        if not layout:
            raise NrbiasError(f"The formula {self.formula.text!r} has no terms. Use '1' for a constant alone.")
        values, layout = _zero_missing_rows(values, layout, plan, self.missing_rows)
        columns = [self._describe(pieces, plan, plan.terms[term]) for term, pieces in layout]
        self._check_finite(values, columns)
        positions: dict[str, list[int]] = {self._name(term): [] for term in self.terms}
        for at, (term, _) in enumerate(layout):
            positions[self._name(plan.terms[term])].append(at)
        return ModelMatrix(values, positions, columns, self._notes(plan))

    def _is_category(self, key: str) -> bool:
        return key in self.frame and isinstance(self.frame[key].dtype, pd.CategoricalDtype)

    def _name(self, term: Term) -> str:
        return ":".join(self.factors[key].text for key in term) or "Intercept"

    def _check_width(self) -> None:
        columns, levels = dict[str, float](), dict[str, float]()
        for key, factor in self.factors.items():
            if self._is_category(key):
                levels[key] = len(self.frame[key].cat.categories) + (key in self.missing_rows)
            else:
                width, is_category = factor_width(factor.tree, self.frame)
                (levels if is_category else columns)[key] = width + (key in self.missing_rows)
        if is_too_wide(self.terms, columns, levels):
            raise too_wide(self.formula.text)

    def _check_merge(self, key: str, nonrespondent: Bools) -> None:
        """Refuse to fill in a variable that most nonrespondents lack. Filling in is meant for a few stray cases."""
        lacking, total = int((self.missing_rows[key] & nonrespondent).sum()), int(nonrespondent.sum())
        most_lack_it = lacking == total or lacking > max(_MOST_STRAY_CASES, total / 2)
        if most_lack_it and 2 * lacking > self.missing_rows[key].sum():
            raise NrbiasError(
                f"The {_ROLE} {listing(map(repr, self._incomplete(key)))} is missing for {lacking:,} of the {total:,} "
                "nonrespondents and for hardly any respondent, so it cannot explain response. Take it out of the "
                "formula. If only respondents were asked it, rake or poststratify it to known totals."
            )

    def _check_finite(self, values: Floats, columns: Sequence[ModelColumn]) -> None:
        for column, entries in zip(columns, values.T, strict=True):
            if bad := len(entries) - int(np.count_nonzero(np.isfinite(entries))):
                raise NrbiasError(
                    f"{column.name} is infinite or undefined in {counted(bad, 'row')} of the {self.cases}, as the log "
                    "of a zero or negative value is. Correct or drop those rows, or bound the value: "
                    "log(maximum(y, 1))."
                )

    def _describe(self, pieces: Sequence[Piece], plan: MissingPlan, term: Term) -> ModelColumn:
        names, parts = [], []
        for piece in pieces:
            if factor := self.factors.get(piece.factor):
                variable = factor.variables[0] if factor.plain else factor.text
                names.append(factor.text + piece.suffix)
                parts.append(Part(variable, piece.level, piece.reference, factor.variables))
                continue
            marked = [key for key in (*term, *self.factors) if plan.indicator.get(key) == piece.factor]
            lacking = ", ".join(self._incomplete(marked[0]))
            shared = [name for key in marked for name in self._incomplete(key)]
            reference = self.frame[marked[0]].cat.categories[0] if self._is_category(marked[0]) else None
            level = f"{self.factors[marked[0]].text}[T.{MISSING}]"
            names.append(f"missing({lacking})" if reference is None else level)
            parts.append(Part(lacking, MISSING, reference, tuple(dict.fromkeys(shared))))
        indicator = any(piece.factor not in self.factors for piece in pieces)
        return ModelColumn(":".join(names) or "Intercept", tuple(parts), indicator)

    def _notes(self, plan: MissingPlan) -> list[Note]:
        notes = []
        for key, rows in self.missing_rows.items():
            names = self._incomplete(key)
            parts: dict[str, Any] = {"variable": Variables(names), "cases": Count(int(rows.sum()))}
            start = "{variable} is missing for {cases}"
            if key in plan.indicator:
                treatment = "a level of their own" if self._is_category(key) else "an indicator"
                notes.append(Note("missing_covariate", f"{start}, which get {treatment} in the model.", **parts))
                continue
            start += ". The model cannot estimate an effect for them alone, so they "
            if key in self.filled:
                parts["level"] = Levels([{names[0]: self.filled[key]}])
                notes.append(Note("missing_merged", start + "are merged with the commonest level, {level}.", **parts))
            else:
                typical = "commonest value" if self.data.is_categorical(names[0]) else "median"
                notes.append(Note("missing_merged", start + f"are given the {typical}.", **parts))
        if plan.unsplit:
            template = (
                "Missing values are too few to have effects of their own in {terms}. There they count as the "
                "commonest level or the median."
            )
            notes.append(Note("missing_interaction", template, terms=listing(map(self._name, plan.unsplit))))
        return list(dict.fromkeys(notes))


def _zero_missing_rows(
    values: Floats, layout: Layout, plan: MissingPlan, missing_rows: Mapping[str, Bools]
) -> tuple[Floats, Layout]:
    """Zero each factor where its indicator takes over, and leave out the added columns that mark no row."""
    kept = []
    for at, (term, pieces) in enumerate(layout):
        for piece in pieces:
            if piece.factor in plan.indicator and term not in plan.unsplit:
                values[missing_rows[piece.factor], at] = 0
        if plan.terms[term] == term or values[:, at].any():
            kept.append(at)
    return (values, layout) if len(kept) == len(layout) else (values[:, kept], [layout[at] for at in kept])
