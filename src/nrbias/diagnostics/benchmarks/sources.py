"""Benchmarks, from a table of figures or from a reference survey."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.arrays import Bools, Floats, Ints, ratio
from nrbias.diagnostics.base import split_sample
from nrbias.errors import NrbiasError, listing
from nrbias.sample.columns import Columns, find_column, fold_name
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import make_estimator
from nrbias.variance.measure import Measure
from nrbias.variance.quantity import Quantity, present_levels
from nrbias.weighting.engine.chain import Chain

_STANDARD_ERROR = ("se", "stderr", "stderror", "standarderror")
_MARGIN = re.compile(r"moe\d*$|marginoferror")


@dataclass(frozen=True)
class Benchmark:
    """One variable's benchmarks, in the order of its estimates. NaN where a level has none."""

    value: Floats
    se: Floats
    covariance: Floats | None  # if every level has a share above zero
    df: float = np.inf
    cases: Floats | float = np.nan  # of the reference survey


class PublishedFigures:
    """Published figures. The shares of one variable are taken to be correlated as multinomial ones."""

    def __init__(self, table: Any) -> None:
        self._rows = dict(list(_read(table).groupby("variable", sort=False)))
        self.variables = list(self._rows)

    def of(self, sample: Sample, name: str, item: Quantity) -> Benchmark:
        value, se, complete = _align(sample, item, self._rows[find_column(name, self._rows, "benchmark variable")])
        if not complete:
            return Benchmark(value, se, None)
        multinomial = np.diag(value) - np.outer(value, value)
        scale = ratio(se, np.sqrt(np.diag(multinomial)))
        return Benchmark(value, se, multinomial * np.outer(scale, scale))


class ReferenceSurvey:
    """Another survey's respondents under its `weight`, with the variance of its design."""

    def __init__(self, survey: Sample, wanted: list[str]) -> None:
        self.survey, self._estimator = survey, make_estimator(survey)
        self._chain = Chain(split_sample(survey, survey.respondent, survey.respondent), [])
        columns = set(map(fold_name, survey.frame.columns))
        self.variables = [name for name in wanted if fold_name(name) in columns]
        if not self.variables:
            raise NrbiasError(
                f"The reference survey has none of the variables ({listing(wanted)}). Give its columns the same names, "
                "or name those that the two surveys share in `variables`."
            )

    def of(self, sample: Sample, name: str, item: Quantity) -> Benchmark:
        survey = self.survey
        column = survey.data.find(name, "reference survey's variable")
        rows = survey.respondent & survey.frame[column].notna().to_numpy()
        if not rows.any():
            raise NrbiasError(f"Nobody in the reference survey has a value of {column!r}. Leave it out of `variables`.")
        if item.is_categorical:
            measure = Measure(None, self._levels(sample, item, column, rows), item.count)
        elif survey.data.is_categorical(column):
            raise NrbiasError(
                f"{column!r} is a number in the sample and a category in the reference survey. If it holds codes, list "
                "it in the sample's `categorical` too."
            )
        else:
            values = np.where(rows, survey.data.numbers(column), 0.0)
            if np.isinf(values).any():
                raise NrbiasError(f"{column!r} has infinite values in the reference survey. Make them missing.")
            measure = Measure(values, np.where(rows, 0, 1), 1)
        totals = self._estimator.totals(self._chain, [measure, Measure(rows * 1.0)])
        mean = totals[:-1] / totals[[-1] * item.count]
        complete = item.count > 1 and bool((mean.value > 0).all())
        covariance = mean.covariance if complete else None
        return Benchmark(mean.value, mean.se, covariance, self._estimator.df, measure.add_up(rows * 1.0))

    def _levels(self, sample: Sample, item: Quantity, column: str, rows: Bools) -> Ints:
        """Each reference row's level among the sample's, by code in any spelling or else by value label."""
        data = self.survey.data
        codes, labels = present_levels(self.survey, column, rows, "reference survey's variable", missing=False)
        named = data.value_labels.get(column, {})
        at = _positions(sample, item, labels)
        at = np.where(at >= 0, at, _positions(sample, item, [named.get(label, label) for label in labels]))
        if (at < 0).any():
            raise NrbiasError(
                f"The reference survey has levels of {column!r} ({listing(np.array(labels)[at < 0])}) that match "
                f"none of the respondents' ({listing(item.level)}). Recode them, or merge levels in both."
            )
        return np.append(at, item.count)[codes]


def _positions(sample: Sample, item: Quantity, levels: Iterable[Any]) -> Ints:
    """Where some levels are among a variable's estimates; −1 for one that no respondent has."""
    known, place = sample.data.codes(item.variable).labels, {level: at for at, level in enumerate(item.level)}
    return np.array(
        [place.get(known[code], -1) if code >= 0 else -1 for code in sample.data.match(item.variable, levels)]
    )


def _read(benchmarks: Any) -> pd.DataFrame:
    table = Columns(benchmarks)
    names = {fold_name(name): name for name in table.frame.columns}
    value = next((name for name in ("estimate", "total", "share", "proportion", "percent") if name in names), None)
    if "variable" not in names or value is None or not len(table.frame):
        raise NrbiasError(
            f"The benchmarks need rows with `variable`, `level`, `estimate` and optionally `se`, but the columns are "
            f"{listing(table.frame.columns)}."
        )
    frame = pd.DataFrame(
        {"variable": table.frame[names["variable"]].to_numpy(), "value": table.numbers(value, "benchmark")}
    )
    frame["level"] = table.frame[names["level"]].to_numpy() if "level" in names else None
    se = _standard_errors(table.frame.columns)
    frame["se"] = np.nan_to_num(table.numbers(se, "benchmark")) if se else 0.0
    if not (np.isfinite(frame["value"]) & (frame["se"] >= 0) & frame["variable"].notna()).all():
        raise NrbiasError("Each benchmark needs a variable and a finite estimate, and `se` cannot be negative.")
    return frame.assign(kind=value)


def _standard_errors(columns: Iterable[str]) -> str | None:
    """Their column. Without one the figures count as exact, so no other measure of error may be passed over."""
    words = {re.sub(r"[\W_]", "", fold_name(name)): name for name in columns}
    if found := [words[word] for word in _STANDARD_ERROR if word in words]:
        return found[0]
    if margins := [name for word, name in words.items() if _MARGIN.match(word)]:
        raise NrbiasError(
            f"The benchmarks have {margins[0]!r} but no standard errors. Add a column `se`: the margin of error over "
            "1.645 if it is at 90%, as the Census Bureau's are, or over 1.96 if it is at 95%."
        )
    return None


def _names_a_class(sample: Sample, variable: str, levels: pd.Series) -> bool:
    """Whether a number's row is the share of one of its values. Of a 0/1 column, the share of ones is the mean."""
    if levels.isna().all():
        return False
    labels, (code,) = sample.data.codes(variable).labels, sample.data.match(variable, levels)
    return code >= 0 and not (labels[code] == "1" and set(labels) <= {"0", "1"})


def _align(sample: Sample, item: Quantity, figures: pd.DataFrame) -> tuple[Floats, Floats, bool]:
    """The benchmark and its standard error for each of the variable's estimates, and whether all levels have one."""
    values, se, kind = figures["value"].to_numpy(), figures["se"].to_numpy(), figures["kind"].iloc[0]
    if not item.is_categorical:
        if len(figures) > 1 or kind != "estimate" or _names_a_class(sample, item.variable, figures["level"]):
            raise NrbiasError(
                f"{item.variable!r} is numeric, so its benchmark is one mean in the column `estimate`, with no "
                "`level`. If it holds codes, list it in `categorical`."
            )
        return values, se, False
    at = _positions(sample, item, figures["level"])
    if (at < 0).any() or len(set(at)) < len(at):
        raise NrbiasError(
            f"The benchmark levels of {item.variable!r} ({listing(figures['level'])}) must each match a different one "
            f"of the respondents' ({listing(item.level)}). Correct the codes, or merge levels in both."
        )
    complete, total = len(at) == item.count, values.sum()
    in_percent = kind == "percent" or (complete and abs(total - 100) < 2)
    divisor = 100 if in_percent else 1
    if kind == "total":
        divisor = total
    adds_up = abs(total / divisor - 1) < 0.02 if complete else kind != "total" and total / divisor < 1.02
    if (values < 0).any() or not adds_up:
        raise NrbiasError(
            f"The benchmarks of {item.variable!r} add up to {total:g}. Give proportions in `estimate`, or counts for "
            "every level in a column `total`."
        )
    target, target_se = np.full((2, item.count), np.nan)
    target[at], target_se[at] = values / (total if complete else divisor), se / divisor
    return target, target_se, complete and item.count > 1 and bool((values > 0).all())
