"""Replicate weights that come with the data file."""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from nrbias import limits
from nrbias.arrays import Floats, Ints, ratio
from nrbias.errors import NrbiasError, NrbiasWarning, choose, counted, listing
from nrbias.notes import Note
from nrbias.sample.columns import Columns, Names
from nrbias.sample.design.samplics import from_samplics
from nrbias.sample.design.sampling import Design

ReplicateMethod = Literal["jk1", "jk2", "jkn", "brr", "fay", "sdr", "bootstrap"]
METHODS = get_args(ReplicateMethod)


def replicate_columns(data: Columns, columns: Names, besides: str | None = None) -> list[str]:
    """The replicate columns' names, from a list or a regular expression. Matches are in numeric order."""
    if not isinstance(columns, str):
        names = [data.find(name, "replicate column") for name in columns]
        if len(set(names)) < len(names):
            raise NrbiasError("A replicate column is listed twice. List each once.")
    else:
        candidates = [name for name in data.frame.columns if name != besides]
        matches = columns_matching(columns, candidates, re.NOFLAG) or columns_matching(columns, candidates)
        names = sorted(matches, key=lambda name: ([int(digits) for digits in re.findall(r"\d+", str(name))], str(name)))
        families = {re.sub(r"\d+", "#", str(name)).casefold() for name in names}
        if len(families) > 1:
            raise NrbiasError(
                f"The pattern {columns!r} matches several kinds of column: {listing(sorted(families))}. Narrow it, as "
                r"in '^repwt\d+$', or list the columns."
            )
        if text := part_of_a_series(columns, names, candidates):
            warnings.warn(text, NrbiasWarning, stacklevel=4)
    if len(names) < 2:
        raise NrbiasError(
            f"The replicate columns {columns!r} match {counted(len(names), 'column')}, and two or more are needed. "
            "Give a list, or a regular expression: for repwt1 to repwt80, '^repwt[0-9]+$'."
        )
    if len(names) > limits.REPLICATES:
        raise NrbiasError(f"There are {len(names):,} replicate columns, over the limit of {limits.REPLICATES:,}.")
    return names


def columns_matching(pattern: str, columns: Iterable[str], flags: re.RegexFlag = re.IGNORECASE) -> list[str]:
    try:
        matches = [name for name in columns if re.search(pattern, str(name), flags)]
    except re.error as error:
        raise NrbiasError(f"{pattern!r} is not a regular expression ({error}). Try one like '^repwt'.") from None
    if len(matches) > limits.REPLICATES:
        raise NrbiasError(
            f"The pattern {pattern!r} matches {counted(len(matches), 'column')}, over the limit of "
            f"{limits.REPLICATES:,}. Narrow it."
        )
    return matches


def part_of_a_series(pattern: str, chosen: Sequence[str], columns: Iterable[str]) -> str | None:
    """A warning if a pattern misses part of a numbered series, as 'rep[1-80]' misses rep9. It may miss rep0."""

    def series(name: object) -> str:
        return re.sub(r"0*[1-9]\d*(?=\D*$)", "#", str(name))

    families, taken = set(map(series, chosen)), set(chosen)
    missed = [name for name in columns if name not in taken and series(name) in families] if len(families) == 1 else []
    if not missed:
        return None
    return (
        f"The pattern {pattern!r} finds {counted(len(chosen), 'column')} but not {listing(missed, 3)}. It is a regular "
        "expression, in which [0-9]+ stands for any number."
    )


def _some_weighted_rows(weights: Floats, count: int) -> Ints:
    rows = np.flatnonzero(weights > 0)
    return rows[:: max(1, len(rows) // count)]


def looks_like_factors(columns: Sequence[Floats], weights: Floats) -> bool | None:
    """Whether the columns average nearer to one than to the weight. None if the weights are themselves near one."""
    rows = _some_weighted_rows(weights, 5000)
    mean = np.mean([column[rows] for column in columns], axis=0)
    if np.median(np.abs(np.log(weights[rows]))) < 0.05:
        return None
    return bool(np.median(np.abs(mean - 1)) < np.median(np.abs(mean / weights[rows] - 1)))


@dataclass(frozen=True, eq=False)
class FileReplicates:
    """The file's replicate weights. The variance is Σ_r scales_r (θ̂_r − θ̂)², around the full-sample estimate."""

    names: list[str]
    columns: list[Floats]
    multiplier: Floats | None  # the base weights, where the columns hold factors
    method: str
    scales: Floats

    def block(self, numbers: Ints, rows: Ints | slice = slice(None)) -> Floats:
        """The weights of the replicates with these `numbers`, with shape (replicates, rows)."""
        weights = np.stack([self.columns[number][rows] for number in numbers])
        return weights if self.multiplier is None else weights * self.multiplier[rows]

    @cached_property
    def df(self) -> int:
        """The rank of the replicate weights less one, as in R's survey."""
        return max(1, self.rank(np.arange(len(self.columns[0]))) - 1)

    def notes(self, weights: Floats) -> list[Note]:
        """Warn if Σ scale × (factor − 1)² is far from one for a typical case. Without an fpc, all methods give one."""
        rows = _some_weighted_rows(weights, 2000)
        by_case = self.scales @ (self.block(np.arange(len(self.names)), rows) / weights[rows] - 1) ** 2
        implied = float(np.median(by_case[by_case > 1e-6])) if (by_case > 1e-6).any() else 0.0
        if 0.6 < implied < 1.5:
            return []
        text = (
            "The replicate weights do not look like {method!r} ones with these scales: standard errors may be "
            "{ratio:.2f} times what they should be. Check replicate_method and fay_rho against the survey's "
            "documentation."
        )
        return [Note("replicate_scales", text, method=self.method, ratio=implied**0.5)]

    def rank(self, rows: Ints) -> int:
        """The rank of some rows' replicate weights."""
        numbers, step = np.arange(len(self.names)), max(1, 2**22 // len(self.names))
        if len(rows) < len(numbers):
            weights = self.block(numbers, rows)
            gram = weights.T @ weights
        else:
            gram = np.zeros((len(numbers), len(numbers)))
            for start in range(0, len(rows), step):
                weights = self.block(numbers, rows[start : start + step])
                gram += weights @ weights.T
        size = np.sqrt(np.diag(gram))
        return int((np.linalg.eigvalsh(ratio(gram, np.outer(size, size))) > 1e-9).sum())


def read_replicates(
    data: Columns,
    design: Design,
    source: Any,
    method: str | None,
    fay_rho: float | None,
    scales: float | Sequence[float] | None,
    factors: bool,
) -> FileReplicates | None:
    """Read and check the replicate weights and their scales. `source` is names, a pattern or a samplics table."""
    weights = design.base_weights
    if source is None:
        if method or factors or fay_rho is not None or scales is not None:
            raise NrbiasError(
                "The replicate settings describe columns in the file, so they need replicate_weights. To generate "
                "replicates, set the test's variance to 'brr', 'fay', 'bootstrap' or 'grouped-jackknife'."
            )
        return None
    if isinstance(source, pd.DataFrame):
        table, table_method, table_rho = from_samplics(source, data, weights, design.strata_column, design.psu_column)
        source = attach(data, table.set_axis(data.frame.index))
        method = method or table_method
        fay_rho = table_rho if fay_rho is None else fay_rho
    names = replicate_columns(data, source, besides=design.weight_column and data.find(design.weight_column))
    if method is None:
        raise NrbiasError(f"replicate_weights needs replicate_method, one of: {listing(METHODS)}.")
    method = method.lower()
    choose("replicate_method", method, METHODS)
    if (method == "fay") != (fay_rho is not None) or not 0 <= (fay_rho or 0) < 1:
        raise NrbiasError("replicate_method 'fay' and fay_rho go together, and fay_rho lies in [0, 1), such as 0.5.")
    columns = [_read_column(data, name, weights, design.design_row) for name in names]
    if looks_like_factors(columns, weights) not in (None, factors):
        raise NrbiasError(
            "The replicate columns average about the base weight, so they are weights. Remove replicate_factors."
            if factors
            else "The replicate columns average about 1 while the base weights do not, so they look like factors, not "
            "weights. Set replicate_factors = true to multiply them by the base weight."
        )
    count = len(names)
    unscaled = FileReplicates(names, columns, weights if factors else None, method, np.ones(count))
    _check_base(unscaled, weights)
    if scales is None:
        fay = 1 / (count * (1 - (fay_rho or 0)) ** 2)
        usual = {"jk1": 1 - 1 / count, "jk2": 1, "brr": fay, "fay": fay, "sdr": 4 / count, "bootstrap": 1 / (count - 1)}
        scales = _jkn_scales(unscaled, weights) if method == "jkn" else usual[method]
    checked = np.atleast_1d(np.asarray(scales, dtype=float))
    if checked.shape not in ((1,), (count,)) or not (np.isfinite(checked) & (checked >= 0)).all():
        raise NrbiasError(f"replicate_scales must be one number or {count}, one for each replicate, none negative.")
    return replace(unscaled, scales=checked * np.ones(count))


def _read_column(data: Columns, name: str, weights: Floats, design_row: Ints) -> Floats:
    """Read one replicate. It may be negative, as in the American Community Survey, or missing if the weight is 0."""
    column = data.numbers(name, "replicate column")
    if (design_row != np.arange(len(design_row))).any() or not weights.all():
        column = np.where(weights > 0, column[design_row], 0.0)
    if bad := int((~np.isfinite(column)).sum()):
        raise NrbiasError(
            f"The replicate column {name!r} is missing or infinite in {counted(bad, 'row')}. Give base replicate "
            "weights for every sampled case."
        )
    if not column.any():
        raise NrbiasError(f"The replicate column {name!r} is zero in every row. Leave it out of replicate_weights.")
    return column


def _check_base(replicates: FileReplicates, weights: Floats) -> None:
    """Refuse replicates that are not of the base weight, such as a final weight's, which omit the nonrespondents."""
    total, used = 0.0, np.zeros(len(weights), dtype=bool)
    for number in range(len(replicates.names)):
        column = replicates.block(np.array([number]))[0]
        total += column.sum() / len(replicates.names)
        used |= column != 0
    zeros = int((~used & (weights > 0)).sum())
    if zeros > 0.02 * len(weights) and len(replicates.names) >= 8 and replicates.method != "jk2":
        raise NrbiasError(
            f"{counted(zeros, 'case')} with a base weight have zero in every replicate column, as nonrespondents do in "
            "replicates of a final weight. replicate_weights needs the base weight's replicates; give a final "
            "weight's to the `Supplied` step."
        )
    if not 0.75 < total / weights.sum() < 1.33:
        raise NrbiasError(
            f"The replicate weights add up to {total / weights.sum():.3g} times the base weights on average, so they "
            "are not replicates of them. Check `weight` and `replicate_weights`."
        )


def _jkn_scales(replicates: FileReplicates, weights: Floats) -> list[float]:
    """Each replicate's scale (n_h − 1)/n_h, the inverse of the factor that it gives the rest of its stratum."""
    scales = []
    for number, name in enumerate(replicates.names):
        factor = replicates.block(np.array([number]))[0][weights > 0] / weights[weights > 0]
        raised = factor[(factor > 0) & (np.abs(factor - 1) > 1e-4)]
        if not len(raised) or raised.min() < 1 or np.ptp(raised) > 1e-2 * (raised.min() - 1) + 1e-4:
            raise NrbiasError(
                f"The stratum size cannot be read from the jkn replicate {name!r}. Give replicate_scales: "
                "(n_h − 1)/n_h for each replicate, as the file's documentation lists them."
            )
        scales.append(1 / np.median(raised))
    return scales


def attach(data: Columns, table: pd.DataFrame) -> list[str]:
    """Add a separate table of replicate weights to the sample's copy of the frame, and return the columns' names."""
    if len(table) != len(data.frame):
        raise NrbiasError(f"The replicate weights have {len(table):,} rows and the data {len(data.frame):,}.")
    index, default_index = data.frame.index, pd.RangeIndex(len(table))
    reordered = index.dtype.kind in "iu" and not index.is_monotonic_increasing
    if not table.index.equals(index) and (reordered or not table.index.equals(default_index)):
        raise NrbiasError("The replicate weights' index differs from the data's. Put their rows in the same order.")
    others = data.frame.drop(columns=[name for name in table.columns if name in data.frame.columns])
    data.frame = pd.concat([others, table.set_axis(data.frame.index)], axis=1)
    data.frame.attrs = others.attrs
    return list(table.columns)
