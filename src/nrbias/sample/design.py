"""Strata, primary sampling units (PSUs), base weights and the first-stage finite population correction."""

from functools import cached_property

import numpy as np

from nrbias.arrays import Floats, Ints, ratio
from nrbias.errors import NrbiasError, choose, counted, listing
from nrbias.sample.codes import cross
from nrbias.sample.columns import Columns

LONELY_PSU = ("error", "certainty", "adjust", "average")


def read_weights(data: Columns, name: str | None) -> Floats:
    """Base weights, or ones where no column is named."""
    if name is None:
        return np.ones(len(data.frame))
    weights = data.numbers(name, "weight column")
    for problem, bad in (("missing", np.isnan(weights)), ("infinite", np.isinf(weights)), ("negative", weights < 0)):
        if bad.any():
            raise NrbiasError(
                f"The weight {name!r} is {problem} in {counted(int(bad.sum()), 'row')} "
                f"({listing(data.frame.index[bad][:5])}{', ...' if bad.sum() > 5 else ''}). Every sampled case, "
                "respondent or not, needs its base weight: the inverse of its probability of selection."
            )
    return weights


class Design:
    """PSUs numbered stratum by stratum. Without a PSU column each row is a PSU; without strata there is one."""

    def __init__(self, data: Columns, strata: str | None, psu: str | None, fpc: str | None, lonely_psu: str) -> None:
        choose("lonely_psu", lonely_psu, LONELY_PSU)
        self._data, self.strata_column, self.psu_column, self.lonely_psu = data, strata, psu, lonely_psu
        size = len(data.frame)
        stratum = _complete(data, strata, "strata column") if strata else np.zeros(size, dtype=np.intp)
        within = _complete(data, psu, "PSU column") if psu else np.arange(size)
        self.psu, self._row = cross([stratum, within])  # each row's PSU; a row of each PSU
        self.stratum: Ints = stratum[self._row]  # each PSU's stratum
        self.sizes: Ints = np.bincount(self.stratum)  # n_h
        self.n_psu, self.n_strata = len(self.stratum), len(self.sizes)
        self.fraction = self._fractions(fpc, stratum) if fpc else np.zeros(self.n_strata)  # f_h
        self.lonely = (self.sizes == 1) & (self.fraction < 1)
        if self.lonely.any() and lonely_psu == "error":
            raise NrbiasError(
                f"Only one PSU in {self.name_strata(self.lonely)}, so no variance can be estimated there. Merge such "
                "strata with similar ones, give an `fpc` if they were taken with certainty, or set lonely_psu to "
                "'certainty', 'adjust' or 'average'."
            )
        if self.lonely.all() and (lonely_psu != "adjust" or self.n_psu == 1):
            raise NrbiasError("Every stratum has one PSU, so there is no variance to estimate. Pair the strata.")

    @property
    def df(self) -> int:
        """PSUs minus strata; PSUs minus one where every stratum has a single PSU."""
        return (self.n_psu - self.n_strata) or self.n_psu - 1

    @cached_property
    def starts(self) -> Ints:
        """Each stratum's first PSU."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def centred_on_all(self) -> np.ndarray:
        """The lonely strata whose PSU is compared with the mean of all PSUs."""
        return self.lonely & (self.lonely_psu == "adjust")

    @cached_property
    def inflation(self) -> float:
        """Under 'average', lonely strata get the mean variance of the others."""
        return self.n_strata / (self.n_strata - self.lonely.sum()) if self.lonely_psu == "average" else 1.0

    @cached_property
    def share(self) -> Floats:
        """The part of each stratum's with-replacement variance that counts: 1 − f_h, or 0 for a skipped stratum."""
        return (1 - self.fraction) * ((self.sizes > 1) | self.centred_on_all)

    @cached_property
    def expansion(self) -> Floats:
        """n_h/(n_h − 1), and one for a lonely stratum."""
        return ratio(self.sizes.astype(float), self.sizes - 1.0, otherwise=1.0)

    def name_strata(self, which: np.ndarray) -> str:
        """'stratum 4', 'strata 4, 9', or 'the sample' if it is not stratified."""
        if self.strata_column is None:
            return "the sample"
        labels = self._data.codes(self.strata_column).labels
        return f"{'stratum' if which.sum() == 1 else 'strata'} {listing(labels[h] for h in np.flatnonzero(which))}"

    def name_psu(self, psu: int) -> str:
        """'PSU 2 of stratum 7', or 'row 15' where rows are the PSUs."""
        row = self._row[psu]
        if self.psu_column is None:
            return f"row {self._data.frame.index[row]}"
        codes = self._data.codes(self.psu_column)
        within = f" of {self.name_strata(np.arange(self.n_strata) == self.stratum[psu])}" if self.strata_column else ""
        return f"PSU {codes.labels[codes.codes[row]]}{within}"

    def _fractions(self, name: str, stratum: Ints) -> Floats:
        values = self._data.numbers(name, "fpc column")
        if not (values >= 0).all():
            raise NrbiasError(
                f"The fpc {name!r} is missing or negative in {counted(int((~(values >= 0)).sum()), 'row')}. Give each "
                "stratum's number of PSUs in the population, or its sampling fraction."
            )
        each = values[self._row[self.starts]]
        varies = np.bincount(stratum, ~np.isclose(values, each[stratum], rtol=1e-7, atol=0)) > 0
        if varies.any():
            raise NrbiasError(f"The fpc {name!r} varies within {self.name_strata(varies)}. Give one value to each.")
        if (each <= 1).all():
            return each
        if (each < self.sizes).any():
            raise NrbiasError(
                f"The fpc {name!r} is below the number of sampled PSUs in {self.name_strata(each < self.sizes)}. Give "
                "population counts of PSUs for all strata, or sampling fractions for all."
            )
        return self.sizes / each


def _complete(data: Columns, name: str, role: str) -> Ints:
    codes = data.codes(name, role)
    if codes.has_missing:
        missing = int((codes.codes == len(codes.values)).sum())
        raise NrbiasError(
            f"The {role} {name!r} is missing in {counted(missing, 'row')}. Every sampled case needs its place in the "
            "design, nonrespondents and ineligible cases too."
        )
    return codes.codes
