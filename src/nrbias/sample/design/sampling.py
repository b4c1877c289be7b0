"""Strata, the stages of sampling and their finite population corrections."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from nrbias import limits
from nrbias.arrays import Bools, Floats, Ints, sum_by
from nrbias.errors import NrbiasError, choose, counted, listing
from nrbias.notes import Count, Levels, Note, Private, Variables
from nrbias.sample.codes import cross, label
from nrbias.sample.columns import Columns, Names
from nrbias.sample.design.units import Units

LonelyPsu = Literal["error", "certainty", "adjust", "average"]
_MEANS_MISSING = re.compile(
    r"(-?\d+\W*)?(missing|\.[a-z]?|n/a|#n/a|nan|null|<na>|inap(plicable)?\b.*|not (applicable|ascertained|available)"
    r"|unknown|refused|don.?t know)",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class _Stage:
    """One stage of sampling: units drawn within parents. The parents are the strata, or the previous stage's units."""

    unit: Ints  # each row's unit
    row: Ints  # a row of each unit
    parent: Ints  # each unit's parent
    sizes: Ints  # the number of units sampled in each parent
    fraction: Floats  # the sampling fraction in each parent
    before: "_Stage | None"

    @property
    def earlier_fraction(self) -> Floats | float:
        """Each parent's product of the earlier stages' sampling fractions."""
        return (self.before.earlier_fraction * self.before.fraction)[self.before.parent] if self.before else 1.0


@dataclass(frozen=True, eq=False)
class Level:
    """A level of sampling units, with each stratum's with-replacement variance split into two shares.

    `sampling` is the share that the finite population corrections leave. `response` is the share that they take away,
    and that the variance due to response keeps.
    """

    units: Units
    sampling: Floats
    response: Floats


class Design:
    """Base weights, and PSUs numbered stratum by stratum. Without a PSU column each row is a PSU.

    Each row takes its stratum and PSU from its `design_row`, as a student takes the school's. `stated_df` is the
    analyst's replacement for the degrees of freedom.
    """

    def __init__(
        self,
        data: Columns,
        base_weights: Floats,
        design_row: Ints,
        weight: str | None,
        strata: str | None,
        psu: Names | None,
        fpc: Names | None,
        lonely_psu: LonelyPsu,
        df: float | None,
    ) -> None:
        if df is not None and not df > 0:
            raise NrbiasError(f"df must be positive, not {df}.")
        choose("lonely_psu", lonely_psu, get_args(LonelyPsu))
        self._data, self.base_weights, self.weight_column = data, base_weights, weight
        self.strata_column, self.lonely_psu, self.stated_df = strata, lonely_psu, df
        self.psu_columns, fpcs = _stage_names(psu), _stage_names(fpc)
        self.psu_column = self.psu_columns[0] if self.psu_columns else None
        if len(fpcs) > len(self.psu_columns) + 1:
            raise NrbiasError(
                f"`fpc` has {len(fpcs)} stages and `psu` {len(self.psu_columns)}. Name each stage's unit."
            )
        self.design_row = _place_weightless(data, [strata, *self.psu_columns, *fpcs], design_row, base_weights > 0)
        self.notes: list[Note] = []
        self._stages: list[_Stage] = []
        in_strata = self._codes(strata, "strata column") if strata else np.zeros(len(design_row), dtype=np.intp)
        parents, self._stratum_row = cross([in_strata])
        for at in range(max(1, len(self.psu_columns), len(fpcs))):
            within = self._codes(self.psu_columns[at], "PSU column") if at < len(self.psu_columns) else self.design_row
            unit, row = cross([parents, within])
            sizes = np.bincount(parents[row])
            fraction = self._fractions(fpcs[at], parents, sizes, at) if at < len(fpcs) else np.zeros(len(sizes))
            self._stages.append(_Stage(unit, row, parents[row], sizes, fraction, self._stages[-1] if at else None))
            parents = unit
        first = self._stages[0]
        self.psu, self.stratum, self.sizes, self.fraction = first.unit, first.parent, first.sizes, first.fraction.copy()
        self.n_psu, self.n_strata, self.n_stages = len(self.stratum), len(self.sizes), len(self._stages)
        self.lonely = (self.sizes == 1) & (self.fraction < 1)
        self._certain = first.fraction  # unlike `fraction`, it is one for a lonely PSU that is declared a certainty
        self._certain[self.lonely & (lonely_psu == "certainty")] = 1.0
        self.has_fpc = bool(self._certain.any())
        self.df = (self.n_psu - self.n_strata) or self.n_psu - 1  # the latter where every stratum has a single PSU
        self._check_lonely()
        self._levels: dict[bool, list[Level]] = {}

    def _check_lonely(self) -> None:
        if self.lonely.any() and self.lonely_psu == "error":
            raise NrbiasError(
                f"Only one PSU in {self.name_strata(self.lonely)}, so no variance can be estimated there. Merge such "
                "strata with similar ones, give an `fpc` if they were taken with certainty, or set lonely_psu to "
                "'certainty', 'adjust' or 'average'."
            )
        has_next_stage = self.lonely_psu == "certainty" and self.n_stages > 1
        if self.lonely.all() and not has_next_stage and (self.lonely_psu != "adjust" or self.n_psu == 1):
            raise NrbiasError("Every stratum has one PSU, so there is no variance to estimate. Pair the strata.")
        if self.lonely.any():
            where = Private(self.name_strata(self.lonely), counted(int(self.lonely.sum()), "stratum", "strata"))
            text = "Only one PSU in {where}: lonely_psu is {rule!r}."
            self.notes.append(Note("lonely_psu", text, where=where, rule=self.lonely_psu))
        for stage in self._stages[1:]:
            if n_lonely := int(((stage.sizes == 1) & (stage.fraction < 1) & (stage.earlier_fraction > 0)).sum()):
                text = "In {units}, only one unit of the next stage was sampled, so that stage adds no variance there."
                self.notes.append(Note("lonely_unit", text, units=counted(n_lonely, "sampling unit")))

    @cached_property
    def row_fraction(self) -> Floats:
        """Each row's sampling fraction over all stages: the share of its response variance that the fpc removes."""
        last = self._stages[-1]
        return (last.earlier_fraction * last.fraction)[last.parent][last.unit]

    @cached_property
    def taken_whole(self) -> Bools:
        """The rows of PSUs that were certain to be selected."""
        return (self._certain == 1)[self.stratum][self.psu]

    def levels(self, response_variance: bool) -> list[Level]:
        """The levels that add variance: the first stage, then later ones (Särndal, Swensson and Wretman 1992)."""
        if response_variance not in self._levels:
            opened = (self.sizes == 1) & (self._certain == 1) & (response_variance or self.n_stages > 1)
            later = (self._later_level(at, opened) for at in range(1, self.n_stages))
            first = self._first_level(opened, response_variance)
            self._levels[response_variance] = [first, *(level for level in later if level.sampling.any())]
        return self._levels[response_variance]

    def _first_level(self, opened: Bools, response_variance: bool) -> Level:
        """The level of PSUs. In `opened` strata, whose one PSU is a certainty, its units or cases act as PSUs."""
        psu, stratum, row, fraction = self.psu, self.stratum, self._stages[0].row, self._certain.copy()
        origin = np.arange(self.n_strata)
        if opened.any():
            inner = self._stages[1].unit if self.n_stages > 1 else self.design_row
            if self.n_stages > 1:
                fraction[opened] = self._stages[1].fraction[opened[self.stratum]]
            row_stratum = self.stratum[self.psu]
            psu, row = cross([self.psu, np.where(opened[row_stratum], inner, 0)])
            # Certainty PSUs with one unit inside are pooled in a stratum, so that response variance can be estimated.
            single = opened & (np.bincount(row_stratum[row]) == 1) & (fraction == 1)
            merged, first = cross([np.where(single, single.argmax(), origin)])
            psu, row = cross([merged[row_stratum], psu])
            stratum, fraction, origin = merged[row_stratum[row]], fraction[first], first
        sizes = np.bincount(stratum)
        centred = (sizes == 1) & np.where(opened[origin], fraction == 1, self.lonely_psu == "adjust")
        centred &= (len(stratum) > 1) & (response_variance | (fraction < 1))
        contributes = ((sizes > 1) | centred) * 1.0
        inflation = self.n_strata / (self.n_strata - self.lonely.sum()) if self.lonely_psu == "average" else 1.0
        units = Units(psu, stratum, contributes, centred, inflation, lambda at: self._name_row(row[at], opened))
        return Level(units, contributes * (1 - fraction), contributes * fraction * response_variance)

    def _later_level(self, at: int, opened: Bools) -> Level:
        stage = self._stages[at]
        share = stage.earlier_fraction * (1 - stage.fraction) * (stage.sizes > 1)
        if at == 1:
            share *= ~opened[self.stratum]  # those are in the first level
        centred, nested = np.zeros(len(share), dtype=bool), np.ones(self.n_strata, dtype=bool)
        units = Units(stage.unit, stage.parent, share, centred, 1.0, lambda at: self._name_row(stage.row[at], nested))
        return Level(units, share, -share)

    def name_strata(self, which: Bools) -> str:
        """Name some strata for a message: 'stratum 4', 'strata 4, 9', or 'the sample' if there are none."""
        if self.strata_column is None:
            return "the sample"
        codes, rows = self._data.codes(self.strata_column), self.design_row[self._stratum_row[which]]
        return f"{'stratum' if len(rows) == 1 else 'strata'} {listing(map(codes.label_at, rows))}"

    def _name_row(self, row: int, opened: Bools) -> str:
        """Name a row's PSU for a message: 'PSU 2 of stratum 7', or 'row 15' where rows are the PSUs."""
        row, stratum = self.design_row[row], self.stratum[self.psu[row]]
        if self.psu_column is None:
            return f"row {self._data.frame.index[row]}"
        inner = f"the unit of row {self._data.frame.index[row]} in " if opened[stratum] else ""
        within = f" of {self.name_strata(np.arange(self.n_strata) == stratum)}" if self.strata_column else ""
        return f"{inner}PSU {self._data.codes(self.psu_column).label_at(row)}{within}"

    def _fractions(self, name: str, parents: Ints, sizes: Ints, at: int) -> Floats:
        values = self._data.numbers(name, "fpc column")[self.design_row]
        if not (values >= 0).all():
            raise NrbiasError(
                f"The fpc {name!r} is missing or negative in {counted(int((~(values >= 0)).sum()), 'row')}. Give each "
                "stratum's number of PSUs in the population, or its sampling fraction."
            )

        def place(which: Bools) -> str:
            return f"{counted(int(which.sum()), 'unit')} of stage {at}" if at else self.name_strata(which)

        fpc = np.empty(len(sizes))
        fpc[parents] = values
        varies = sum_by(parents, ~np.isclose(values, fpc[parents], rtol=1e-7, atol=0), len(sizes)) > 0
        if varies.any():
            raise NrbiasError(f"The fpc {name!r} varies within {place(varies)}. Give one value to each.")
        if (fpc <= 1).all():
            return fpc
        if (fpc < sizes).any():
            raise NrbiasError(
                f"The fpc {name!r} is below the number of sampled {'units' if at else 'PSUs'} in {place(fpc < sizes)}."
                " Give population counts for all strata, or sampling fractions for all."
            )
        return sizes / fpc

    def _codes(self, name: str, role: str) -> Ints:
        """Each row's code in a design column. Missing values are refused, and so are codes that mean missing."""
        codes = self._data.key(name, role)
        row_codes = codes.codes[self.design_row]
        cases = np.bincount(row_codes, minlength=len(codes.values) + 1)
        if cases[-1]:
            raise NrbiasError(
                f"The {role} {name!r} is missing in {counted(int(cases[-1]), 'row')}. Every sampled case needs its "
                "place in the design, nonrespondents and ineligible cases too."
            )
        column = self._data.find(name)
        for code, meaning in _suspect_codes(self._data, column, cases[:-1] > 0).items():
            if meaning:
                raise NrbiasError(
                    f"The {role} {name!r} is {meaning!r} in {counted(int(cases[code]), 'row')}, which means missing. "
                    "Give those cases their place in the design, or leave them out with `where`."
                )
            text = (
                "{level} ({cases}) looks like a missing-value code, and is used as a real value of {column}. If it is "
                "one, give those cases their place in the design or leave them out with `where`."
            )
            level, count = Levels([{column: label(codes.values[code])}]), Count(int(cases[code]))
            self.notes.append(Note("design_code", text, level=level, cases=count, column=Variables([column])))
        return row_codes


def _place_weightless(data: Columns, names: Sequence[str | None], design_row: Ints, has_weight: Bools) -> Ints:
    """Put rows that have no weight and no place in the design in an existing PSU, so that they add no PSU."""
    if has_weight.all():
        return design_row
    unplaced = np.zeros(len(design_row), dtype=bool)
    for name in filter(None, names):
        codes = data.codes(name, "design column")
        all_codes = np.ones(len(codes.values), dtype=bool)
        suspects = _suspect_codes(data, data.find(name), all_codes) if codes.count <= limits.LEVELS else {}
        unplaced |= np.isin(codes.codes, [len(codes.values), *suspects])
    return np.where(unplaced[design_row] & ~has_weight, design_row[has_weight.argmax()], design_row)


def _suspect_codes(data: Columns, name: str, used: Bools) -> dict[int, str]:
    """Find the codes in use whose text or label means missing, and return {code: that text}.

    If there are none, return doubtful codes with empty text: a few negative ones, nines far from the rest, or 'NA'.
    """
    values, labels = np.asarray(data.codes(name).values), data.value_labels.get(name, {})
    if values.dtype.kind not in "iuf" or labels:
        texts = {code: label(values[code]) for code in np.flatnonzero(used).tolist()}
        meanings = {code: labels.get(text, text).strip() for code, text in texts.items()}
        if sure := {code: text for code, text in meanings.items() if _MEANS_MISSING.fullmatch(text)}:
            return sure
        if values.dtype.kind not in "iuf":
            doubtful = {code: "" for code, text in meanings.items() if text.upper() in ("NA", "NONE", "?")}
            if doubtful or not all(re.fullmatch(r"-?\d+", text) for text in texts.values()):
                return doubtful
            values = np.array([float(texts.get(code, 0)) for code in range(len(values))])
    nines = np.isin(values, [10**digits - less for digits in range(1, 10) for less in (1, 2, 3)])
    ordinary = values[used & ~nines & (values >= 0)]
    suspect = np.flatnonzero(used & ((values < 0) | (nines & (values > 2 * ordinary.max(initial=0) + 2))))
    return dict.fromkeys(suspect.tolist(), "") if len(ordinary) and len(suspect) <= 3 else {}


def _stage_names(names: Names | None) -> list[str]:
    """A name for each stage of sampling. Two stages may use one column."""
    return [names] if names and isinstance(names, str) else list(names or ())
