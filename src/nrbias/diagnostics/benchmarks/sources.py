"""The record of one variable's benchmarks, and benchmarks that come from a reference survey or a population table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, Ints, effective_size, ratio
from nrbias.bias.study import Study
from nrbias.diagnostics.base import split_sample
from nrbias.diagnostics.two_means import WeightedValues
from nrbias.errors import NrbiasError, listing
from nrbias.notes import Levels, Note
from nrbias.sample.columns import as_list, closest_columns
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import make_estimator
from nrbias.variance.measure import Measure
from nrbias.variance.quantity import Quantity
from nrbias.weighting.engine.chain import Chain
from nrbias.weighting.totals.reference import Reference

_MOST_EXPECTED = 10  # respondents; chance leaves a level with this many empty once in 20,000 samples

_LIKE_CELLS = Note(
    "reference_like_cells",
    "The reference survey has as many rows for each cell as for any other, like a population table. It is taken as a "
    "sample of that many cases. If the rows are the population's cells, set exact = true, or in Python give the table "
    "itself.",
)


@dataclass(frozen=True)
class Benchmark:
    """One variable's benchmark for each estimate in `item`, or NaN. Levels without respondents are included."""

    item: Quantity
    value: Floats
    se: Floats
    covariance: Floats | None  # None unless every level has a share above zero
    notes: list[Note]
    df: float = np.inf
    cases: Floats | float = np.nan  # a reference survey's counts; `size` is its effective size, `answers` its values
    size: float = np.inf
    answers: list[WeightedValues] = field(default_factory=list)


def align(sample: Sample, item: Quantity, levels: Sequence[str], shares: Floats) -> tuple[Quantity, Ints, list[Note]]:
    """Match the benchmark's levels to the sample's. Return `item` with any new levels, each level's row, and notes.

    A level that no respondent has may be misspelt. It is refused if it is too common to be absent by chance.
    """
    known, data = sample.data.codes(item.variable).labels, sample.data
    matches = data.match(item.variable, levels)
    code_of = {text: code for code, text in data.value_labels.get(item.variable, {}).items()}
    names = [known[at] if at >= 0 else code_of.get(level, level) for at, level in zip(matches, levels, strict=True)]
    absent = [name for name in dict.fromkeys(names) if name not in item.level]
    unmatched, is_unknown = [level for level in item.level if level not in names], matches < 0
    expected = shares[is_unknown].max(initial=0) * item.numerator.add_up(sample.respondent * 1.0).sum()
    if unmatched and (expected > _MOST_EXPECTED or is_unknown.all()):
        raise NrbiasError(
            f"The benchmarks have levels of {item.variable!r} ({listing(np.array(levels)[is_unknown])}) that match "
            f"none of the respondents' ({listing(item.level)}). Correct the codes, or merge levels in both."
        )
    notes = []
    if absent:
        template = "No respondent has {levels}, which the benchmarks have. It is tested at a share of zero."
        notes.append(Note("only_in_benchmarks", template, levels=Levels([{item.variable: label} for label in absent])))
        count, codes = item.count + len(absent), item.numerator.codes
        assert codes is not None
        numerator = Measure(None, np.where(codes == item.count, count, codes), count)
        item = replace(item, level=item.level + absent, domain=np.zeros(count, dtype=np.intp), numerator=numerator)
    if unmatched and (absent or shares.sum() > 0.98):
        template = (
            "Respondents have {levels}, which the benchmarks lack. Check its spelling; if it means no answer, make it "
            "a missing value, since it lowers every other share."
        )
        notes.append(Note("only_in_sample", template, levels=Levels([{item.variable: label} for label in unmatched])))
    place = {level: at for at, level in enumerate(item.level)}
    return item, np.array([place[name] for name in names]), notes


class ReferenceBenchmarks:
    """The means and shares of a population table, or of a reference survey with the variance of its design."""

    def __init__(self, benchmarks: object, study: Study, asked: list[str]) -> None:
        self.sample = sample = study.sample
        self.reference = reference = Reference.of(benchmarks, sample.data)
        frame, tested = reference.data.frame, as_list(study.settings.variables + study.settings.outcomes)
        wanted = asked or (tested if reference.survey else [name for name in frame if name != reference.weight_column])
        shared = [name for name in wanted if all(closest_columns(name, side.columns) for side in (frame, sample.frame))]
        self.variables, self.notes = shared, [_LIKE_CELLS] if reference.survey and self._is_like_cells(shared) else []
        if not shared:
            raise NrbiasError(
                f"The {reference.title} has none of the variables ({listing(wanted)}). Give its columns the sample's "
                "names, or name those that the two share in `variables`."
            )
        self._estimator = reference.survey and make_estimator(reference.survey)

    def _is_like_cells(self, names: list[str]) -> bool:
        data, categories = self.reference.data, list(filter(self.sample.data.is_categorical, names))
        if not categories or self.reference.weight_column is None:
            return False
        cells: pd.DataFrame = data.frame[[data.find(name) for name in categories]]
        rows = cells.groupby(list(cells), observed=True).size()
        return bool(rows.nunique() == 1 and 2 * len(rows) >= cells.nunique().astype(float).prod())

    def benchmark_for(self, name: str, item: Quantity) -> Benchmark:
        weights, survey, answers = self.reference.weights, self.reference.survey, []
        if item.is_categorical:
            codes, levels, notes = self.reference.levels(self.sample.data, name)
            rows = codes >= 0
            shares = np.bincount(codes[rows], weights[rows]) / weights[rows].sum()
            item, places, level_notes = align(self.sample, item, levels, shares)
            measure, notes = Measure(None, np.append(places, item.count)[codes], item.count), notes + level_notes
        else:
            values, notes = self.reference.numbers(self.sample.data, name)
            rows = ~np.isnan(values)
            measure, answers = Measure(np.nan_to_num(values), np.where(rows, 0, 1), 1), [(values[rows], weights[rows])]
        value = ratio(measure.sums(weights), weights[rows].sum())
        is_complete = item.count > 1 and bool((value > 0).all())
        if survey is None or not self._estimator:
            return Benchmark(item, value, 0 * value, np.zeros((item.count,) * 2) if is_complete else None, notes)
        chain = Chain(split_sample(survey, survey.respondent, survey.respondent), [])
        totals = self._estimator.totals(chain, [measure, Measure(rows * 1.0)])
        mean, cases = totals[:-1] / totals[-1:], measure.add_up(rows * 1.0)
        covariance, size = mean.covariance if is_complete else None, effective_size(weights[rows])
        return Benchmark(item, value, mean.se, covariance, notes, self._estimator.df, cases, size, answers)
