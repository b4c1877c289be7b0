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
from nrbias.sample.syntax import ALIAS

_ROLE = "model covariate"
_A_FEW = 10


@dataclass(frozen=True)
class Factor:
    """What a term multiplies. A `plain` one is a column or C(column); any other is computed."""

    text: str
    tree: ast.expr
    variables: tuple[str, ...]
    plain: bool


class Covariates:
    """`factors` are keyed by their code, in which the nth of `variables` is `_vn_`. Missing values start filled in."""

    def __init__(
        self,
        formula: str,
        variables: Sequence[str],
        factors: Mapping[str, Factor],
        data: Columns,
        rows: Ints,
        cases: str,
        common_reference: bool,
    ) -> None:
        self.formula, self.variables, self.data, self.rows, self.cases = formula, variables, data, rows, cases
        self.absent: dict[str, Bools] = {}  # by variable
        self.filled: dict[str, str] = {}  # by plain category: the level that its missing rows were given
        self.keys = {code: f"_f{at}_" if factors[code].plain else code for at, code in enumerate(factors)}
        self.factors = {self.keys[code]: factor for code, factor in factors.items()}
        columns: dict[str, Any] = {}
        for key, factor in self.factors.items():
            if factor.plain:
                name = factor.variables[0]
                is_category = data.is_categorical(data.find(name, _ROLE)) or called(factor.tree) == "C"
                columns[key] = self._category(key, name, common_reference) if is_category else self._number(name)
                continue
            for name in factor.variables:
                columns[f"_v{variables.index(name)}_"] = self._operand(name)
        self.frame = pd.DataFrame(columns, index=pd.RangeIndex(len(rows)), copy=False)

    def _record(self, name: str, missing: Bools) -> None:
        if missing.all():
            raise NrbiasError(
                f"The {_ROLE} {name!r} is missing for all {len(missing):,} {self.cases}. Take it out of the formula."
            )
        self.absent[name] = missing

    def _number(self, name: str) -> Floats:
        values = self.data.numbers(name, _ROLE)[self.rows]
        if (missing := np.isnan(values)).any():
            self._record(name, missing)
            values[missing] = np.quantile(values[~missing], 0.5, method="lower")
        return values

    def _codes(self, name: str) -> tuple[Ints, Ints, Sequence[Any]]:
        """Each row's code, the number of known values of each code, and the values."""
        codes = self.data.levels(name, _ROLE) if self.data.is_categorical(name) else self.data.codes(name)
        index = codes.codes[self.rows]
        sizes = np.bincount(index, minlength=codes.count)[: len(codes.values)]
        if sizes.sum() < len(index):
            self._record(name, index == len(sizes))
            index[self.absent[name]] = sizes.argmax()
        return index, sizes, codes.values

    def _category(self, key: str, name: str, common_reference: bool) -> pd.Categorical:
        index, sizes, values = self._codes(name)
        used = np.flatnonzero(sizes)
        if len(used) > limits.MODEL_COLUMNS + 1:
            raise too_wide(self.formula)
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
        """A column for a computed factor, which uses a category for its values, as in I(region == 2)."""
        alias = f"_v{self.variables.index(name)}_"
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
            raise NrbiasError(
                f"The formula {self.formula[:200]!r} is not allowed: {name!r} is text, and arithmetic needs numbers."
            )
        return column

    def refuse_missing(self) -> None:
        for name, missing in self.absent.items():
            raise NrbiasError(
                f"The {_ROLE} {name!r} is missing for {int(missing.sum()):,} of the {self.cases} (rows "
                f"{listing(self.data.frame.index[self.rows[missing][:6]], 6)}). Give those a value (in an analysis "
                "file, with coalesce() under [columns]), or take it out of the formula."
            )

    def matrix(self, written: Sequence[Term], support: Support | None) -> ModelMatrix:
        terms = [tuple(self.keys[code] for code in term) for term in written]
        missing_rows = {
            key: np.any([self.absent[name] for name in factor.variables if name in self.absent], axis=0)
            for key, factor in self.factors.items()
            if self.absent.keys() & set(factor.variables)
        }
        self._check_width(terms, missing_rows)
        levels = {key: self.frame[key].cat.codes.to_numpy() for key in self.factors if self._is_category(key)}
        plan = plan_terms(terms, missing_rows, levels, support)
        if support:
            self._check_merges(plan, missing_rows, support)
        for key, indicator in plan.indicator.items():
            self.frame[indicator] = missing_rows[key].astype(float)
        try:
            values, layout = expand(list(plan.terms), self.frame, {key: ~rows for key, rows in missing_rows.items()})
        except (TypeError, ValueError) as error:
            reason = ALIAS.sub(lambda found: self.variables[int(found[1])], str(error).splitlines()[0])
            raise NrbiasError(
                f"The formula {self.formula!r} cannot be evaluated: {reason} Check that arithmetic and transforms are "
                "applied to numeric columns."
            ) from error
        if not layout:
            raise NrbiasError(f"The formula {self.formula!r} has no terms. Use '1' for a constant alone.")
        if plan.indicator:
            values, layout = _blank(values, layout, plan, missing_rows)
        columns = [self._describe(pieces, plan, plan.terms[term]) for term, pieces in layout]
        self._check_finite(values, columns)
        positions: dict[str, list[int]] = {self._name(term): [] for term in terms}
        for at, (term, _) in enumerate(layout):
            positions[self._name(plan.terms[term])].append(at)
        return ModelMatrix(
            values, [column.name for column in columns], positions, columns, self._notes(plan, missing_rows)
        )

    def _is_category(self, key: str) -> bool:
        return key in self.frame and isinstance(self.frame[key].dtype, pd.CategoricalDtype)

    def _name(self, term: Term) -> str:
        return ":".join(self.factors[key].text for key in term) or "Intercept"

    def _check_width(self, terms: Sequence[Term], missing_rows: Mapping[str, Bools]) -> None:
        columns, levels = dict[str, float](), dict[str, float]()
        for key, factor in self.factors.items():
            if self._is_category(key):
                levels[key] = len(self.frame[key].cat.categories) + (key in missing_rows)
            else:
                width, is_category = factor_width(factor.tree, self.frame)
                (levels if is_category else columns)[key] = width + (key in missing_rows)
        if is_too_wide(terms, columns, levels):
            raise too_wide(self.formula)

    def _check_merges(self, plan: MissingPlan, missing_rows: Mapping[str, Bools], support: Support) -> None:
        """Merging is for a few stray cases. It cannot stand in for a variable that most nonrespondents lack."""
        others = ~support.responded
        for key in plan.merged:
            lacking = int((missing_rows[key] & others).sum())
            most = lacking == others.sum() or lacking > max(_A_FEW, others.sum() / 2)
            if most and 2 * lacking > missing_rows[key].sum():
                names = listing(repr(name) for name in self.factors[key].variables if name in self.absent)
                raise NrbiasError(
                    f"The {_ROLE} {names} is missing for {lacking:,} of the {int(others.sum()):,} nonrespondents and "
                    "for hardly any respondent, so it cannot explain response. Take it out of the formula. If only "
                    "respondents were asked it, rake or poststratify it to known totals."
                )

    def _check_finite(self, values: Floats, columns: Sequence[ModelColumn]) -> None:
        for column, entries in zip(columns, values.T, strict=True):
            if bad := len(entries) - int(np.count_nonzero(np.isfinite(entries))):
                raise NrbiasError(
                    f"{column.name} is infinite or undefined in {counted(bad, 'row')} of the {self.cases}, as the log "
                    "of a zero or negative value is. Correct or drop those rows, or bound the value: "
                    "log(maximum(y, 1))."
                )

    def _describe(self, pieces: Sequence[Piece], plan: MissingPlan, owner: Term) -> ModelColumn:
        names, parts = [], []
        for piece in pieces:
            if factor := self.factors.get(piece.factor):
                variable = factor.variables[0] if factor.plain else factor.text
                names.append(factor.text + piece.suffix)
                parts.append(Part(variable, piece.level, piece.reference, factor.variables))
                continue
            marked = [key for key in (*owner, *self.factors) if plan.indicator.get(key) == piece.factor]
            lacking = [name for name in self.factors[marked[0]].variables if name in self.absent]
            shared = [name for key in marked for name in self.factors[key].variables if name in self.absent]
            reference = self.frame[marked[0]].cat.categories[0] if self._is_category(marked[0]) else None
            level = f"{self.factors[marked[0]].text}[T.{MISSING}]"
            names.append(f"missing({', '.join(lacking)})" if reference is None else level)
            parts.append(Part(", ".join(lacking), MISSING, reference, tuple(dict.fromkeys(shared))))
        indicator = any(piece.factor not in self.factors for piece in pieces)
        return ModelColumn(":".join(names) or "Intercept", tuple(parts), indicator)

    def _notes(self, plan: MissingPlan, missing_rows: Mapping[str, Bools]) -> list[Note]:
        notes = []
        for key, rows in missing_rows.items():
            names = [name for name in self.factors[key].variables if name in self.absent]
            parts: dict[str, Any] = {"variable": Variables(names), "cases": Count(int(rows.sum()))}
            start = "{variable} is missing for {cases}"
            if key not in plan.merged:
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


def _blank(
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
