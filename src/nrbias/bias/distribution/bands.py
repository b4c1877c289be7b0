"""One test of each number's whole distribution, in the whole sample, with a simultaneous band.

The gap F_adjusted − F_sample is estimated at a few values from the 5th to the 95th percentile, each like any share. The
test is of the largest |t|. It is always two-sided, since a tail can be wrong either way whatever the mean does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nrbias.arrays import BLOCK, Bools, Floats, Ints, ratio
from nrbias.bias.decision.multiplicity import DISTRIBUTIONS, p_multiplier
from nrbias.bias.decision.row_notes import RowNotes
from nrbias.bias.decision.terms import Reason, Verdict
from nrbias.bias.decision.verdicts import Columns
from nrbias.bias.distribution.gaps import GapEstimator, ShareGaps, rough_estimator
from nrbias.bias.distribution.grid import Grid, GridPlacer, Points
from nrbias.bias.statistics.base import joined
from nrbias.bias.study import UNADJUSTED, Study, naming
from nrbias.tables import as_frame
from nrbias.variance.band import Band
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.inference import adjust

_FIGURES = ["at", "estimate_sample", "estimate_adjusted", "bias", "se", "band_lower", "band_upper", "tolerance"]
_CASES = ["n_respondents", "n_nonrespondents", "n_step_respondents", "n_step_nonrespondents"]
_BAND = ["weight_set", "variable", "variance", *_FIGURES, *_CASES, "stage"]
_TESTS = ["weight_set", "variable", "variance", "n_values", *_FIGURES, "t", "critical_value", "df", "p_value"]
_TESTS += ["p_adjusted", "verdict", *_CASES, "note", "stage"]
_ROUGH = "the band is approximate, since the verdict is the same with one twice as wide"
_ONLY_WITHIN = "the gap is significant only at values where it is within the tolerance"
_TOO_FEW = "no test: too few respondents or nonrespondents on each side of any value"


@dataclass(frozen=True)
class DistributionTests:
    """`tests` has a row for each weight set and number, and `band` one for each value at which it is tested."""

    tests: pd.DataFrame
    band: pd.DataFrame


def distribution_tests(study: Study, table: pd.DataFrame, variance: str | None) -> DistributionTests:
    """`table` is the study's own table of tests, which says where missing values leave a verdict open.

    With `variance` named, every standard error is exact. Otherwise a large sample may have rough ones: see `gaps`.
    """
    estimator, rough = study.estimator(variance), None if variance else rough_estimator(study)
    points, gaps, too_few = list[Points](), {name: list[ShareGaps]() for name in study.chains}, []
    for batch in _batches(study, estimator):
        too_few += [grid.classes.variable for grid in batch if not grid.classes.count]
        if batch := [grid for grid in batch if grid.classes.count]:
            points += [grid.points for grid in batch]
            of_batch = GapEstimator(study, estimator, rough, batch)
            for name, chain in study.chains.items():
                with naming(name):
                    gaps[name].append(of_batch.of(chain))

    tests, bands = [], []
    is_open = (table["by"] == "") & (table["reason"] == Reason.MISSING_VALUES)
    open_to_missing = table.loc[is_open, ["weight_set", "variable"]].to_numpy().tolist()
    for name, chain in study.chains.items():
        common = {"weight_set": name, "variance": estimator.name, "stage": study.stage}
        if points:
            test = _SetBands(study, estimator, joined(points), joined(gaps[name]))
            partly_known = np.array([[name, variable] in open_to_missing for variable in test.variables])
            tests.append(test.judged(joined(gaps[UNADJUSTED]), partly_known, chain.caveats(estimator.name)) | common)
            bands.append(test.columns | common)
        if too_few:
            blank = dict.fromkeys(_TESTS, np.nan) | dict.fromkeys(["n_values", *_CASES], 0)
            names = np.array(too_few, dtype=object)
            tests.append(blank | common | {"variable": names, "verdict": Verdict.INCONCLUSIVE.value, "note": _TOO_FEW})
    return DistributionTests(_frame(tests, _TESTS), _frame(bands, _BAND))


def _frame(blocks: Sequence[Columns], columns: list[str]) -> pd.DataFrame:
    chosen = [{name: block[name] for name in columns} for block in blocks]
    return as_frame(chosen) if blocks else pd.DataFrame(columns=columns)


def _batches(study: Study, estimator: VarianceEstimator) -> Iterator[list[Grid]]:
    """As many whole variables as the variance method can hold at once."""
    sample, batch = study.sample, list[Grid]()
    if not sample.nonrespondent.any():
        return
    placer, most = GridPlacer(sample), max(1, 16 * BLOCK // len(sample.weights))
    for item in study.tested.items[: len(study.settings.variables)]:
        if item.is_categorical or (grid := placer.of(item)) is None:
            continue
        if len(batch) == most or sum(other.classes.count for other in [*batch, grid]) > estimator.batch_size:
            yield batch
            batch = []
        batch.append(grid)
    yield batch


class _SetBands:
    """One weight set's simultaneous band for each number. Arrays are by value, unless they are by variable."""

    def __init__(self, study: Study, estimator: VarianceEstimator, points: Points, gaps: ShareGaps) -> None:
        self.settings, self.points, self.gaps = study.settings, points, gaps
        self.variable_of, self.variables = pd.factorize(points.variable)
        self.starts = np.searchsorted(self.variable_of, np.arange(len(self.variables)))
        self.df = float(self.settings.df(estimator.df))
        self.band = self._band()
        self.se = gaps.se * points.widening
        self.t = ratio(gaps.bias, self.se, np.nan)
        self.critical = self.band.critical(self.settings.alpha)
        self.margin = self.critical[self.variable_of] * self.se
        limits = {"band_lower": gaps.bias - self.margin, "band_upper": gaps.bias + self.margin}
        self.columns: Columns = vars(points) | vars(gaps) | limits

    def _band(self) -> Band:
        """The correlation of neighbouring gaps follows from their standard errors and that of their difference."""
        se, varies = self.gaps.se, np.flatnonzero(self.gaps.se > 0)
        is_pair = self.variable_of[varies[:-1]] == self.variable_of[varies[1:]]
        before, after = varies[:-1][is_pair], varies[1:][is_pair]
        correlations = (se[before] ** 2 + se[after] ** 2 - self.gaps.step_se[after] ** 2) / (2 * se[before] * se[after])
        correlations = np.where(after - before == 1, correlations, 0)
        return Band(correlations, self.variable_of[after], len(self.variables), self.df)

    def _largest(self, preferred: Bools) -> Ints:
        """Each variable's value with the largest |t|, among the `preferred` ones if it has any."""
        keys = -np.abs(self.gaps.bias), -np.nan_to_num(np.abs(self.t), nan=-1), ~preferred, self.variable_of
        return np.lexsort(keys)[self.starts]

    def _adjusted(self, p_value: Floats) -> Floats:
        return np.minimum(adjust(p_value, self.settings.adjust) * p_multiplier(DISTRIBUTIONS), 1)

    def _t_if_known(self, unadjusted: ShareGaps) -> Floats:
        """What is left of each |t| when uneven shares of missing values are allowed for.

        Where nonrespondents lack a value more often, the cases that have one are too like the respondents. The gap of
        the base weights says how far the known nonrespondents differ, and so what their full share would add.
        """
        bias, shortfall = self.gaps.bias, self.points.shortfall
        se = self.se + np.abs(shortfall) * unadjusted.se * self.points.widening
        return np.clip(ratio(np.sign(bias) * (bias + shortfall * unadjusted.bias), se), 0, np.abs(self.t))

    def judged(self, unadjusted: ShareGaps, partly_known: Bools, caveats: Sequence[str]) -> Columns:
        """A row for each variable. Bias remains only if one value is both significant and not within the tolerance.

        A row has the figures of its value with the largest |t|, or if it is significant, of the largest that is not
        within the tolerance. `partly_known` marks the variables on whose mean missing values could change the verdict.
        """
        gaps, starts, alpha = self.gaps, self.starts, self.settings.alpha
        largest = self._largest(np.ones(len(self.t), dtype=bool))
        p_value = self.band.p_value(np.abs(self.t[largest]))
        p_adjusted, has_test = self._adjusted(p_value), ~np.isnan(p_value)
        cleared = np.abs(gaps.bias) + self.margin <= gaps.tolerance
        within = np.logical_and.reduceat(cleared, starts)
        exact = np.logical_and.reduceat((gaps.bias == 0) & (self.se == 0), starts)
        matters = ~cleared | (within | partly_known)[self.variable_of]

        def is_significant(sizes: Floats) -> Bools:
            size = np.maximum.reduceat(np.where(matters, np.nan_to_num(sizes), 0), starts)
            return self._adjusted(np.where(has_test, self.band.p_value(size), np.nan)) < alpha

        settled = {
            Verdict.FIXED.value: exact & ~partly_known,
            Verdict.NEGLIGIBLE.value: within & ~partly_known & has_test,
            Verdict.BIAS_REMAINS.value: is_significant(self._t_if_known(unadjusted)),
        }
        unsettled = (p_adjusted < alpha) & ~np.logical_or.reduce(list(settled.values()))
        only_within = unsettled & ~is_significant(np.abs(self.t))
        notes = RowNotes(len(self.variables))
        notes.add(only_within, _ONLY_WITHIN)
        notes.add(partly_known | (unsettled & ~only_within), Reason.MISSING_VALUES.meaning.row_note)
        notes.add(~has_test & ~exact, "no test: no standard error")
        notes.add(gaps.is_rough[starts], _ROUGH)
        for caveat in caveats:
            notes.add(has_test, caveat)
        shown = np.where(p_adjusted < alpha, self._largest(matters), largest)
        return {name: values[shown] for name, values in self.columns.items()} | {
            "n_values": np.bincount(self.variable_of),
            "t": self.t[shown],
            "critical_value": np.where(has_test, self.critical, np.nan),
            "df": self.df,
            "p_value": p_value,
            "p_adjusted": p_adjusted,
            "verdict": np.select(list(settled.values()), list(settled), Verdict.INCONCLUSIVE.value).astype(object),
            "note": notes.column(),
        }


def most_biased(tests: pd.DataFrame, count: int) -> list[str]:
    """The variables to show first: those that stay biased under the most sets, and then by the size of their gaps."""
    size = (tests["bias"].abs() / tests["tolerance"]).astype(float).fillna(0)
    scores = (
        pd.DataFrame({"remains": tests["verdict"] == Verdict.BIAS_REMAINS, "size": size})
        .groupby(tests["variable"])
        .sum()
    )
    return list(scores.sort_values(["remains", "size"], ascending=False, kind="stable").index[:count])
