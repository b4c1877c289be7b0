"""One test of each number's whole distribution, in the whole sample, with a simultaneous band.

The gap F_adjusted − F_sample is estimated at a few values from the 5th to the 95th percentile, each like any share. The
test is of the largest |t|. It is always two-sided, since a tail can be wrong either way whatever the mean does.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nrbias.arrays import BLOCK, Bools, Floats, Ints, ratio
from nrbias.bias.decision.multiplicity import adjust_among
from nrbias.bias.decision.row_notes import note_column
from nrbias.bias.decision.terms import Reason, Verdict
from nrbias.bias.decision.verdicts import Columns, first_verdict
from nrbias.bias.distribution.gaps import GapEstimator, ShareGaps, rough_estimator
from nrbias.bias.distribution.grid import CASES, PROBABILITIES, Grid, place_grids
from nrbias.bias.missing import MissingValues
from nrbias.bias.statistics.distribution import Distribution
from nrbias.bias.study import Study, naming_set
from nrbias.tables import as_frame, stacked
from nrbias.variance.band import Band
from nrbias.variance.estimator import VarianceEstimator
from nrbias.variance.inference import t_quantile
from nrbias.variance.score import MANY_CASES

_FIGURES = ["at", "estimate_sample", "estimate_adjusted", "bias", "se", "band_lower", "band_upper", "tolerance"]
_BAND = ["weight_set", "variable", "variance", *_FIGURES, *CASES, "stage"]
_TESTS = ["weight_set", "variable", "variance", "n_values", *_FIGURES, "t", "critical_value", "df", "p_value"]
_TESTS += ["p_adjusted", "verdict", *CASES, "note", "stage"]
_ROUGH = "the band is approximate, since the verdict is the same with one twice as wide"
_ONLY_WITHIN = "the gap is significant only at values where it is within the tolerance"
_LARGE_TAIL = 5 * MANY_CASES  # with so many cases on each side, the score test agrees with the t test


class DistributionTests(NamedTuple):
    """`tests` has a row for each weight set and number, and `band` one for each value at which it is tested."""

    tests: pd.DataFrame
    band: pd.DataFrame


def count_comparisons(study: Study) -> int:
    """The number of comparisons for which a distribution test or a traced bias is adjusted.

    It counts one set's whole-sample estimates, and the values at which its distributions are tested at every stage.
    """
    estimates, numbers = set[tuple[str, str]](), 0
    for table in (stage.tested for stage in (study, *study.stages.values())):
        whole = table.by == ""
        estimates.update(zip(table.variable[whole], table.level[whole], strict=True))
        estimates.update((rows.table.variable[0], level) for rows in table.named for level in rows.level)
        numbers += int((whole & ~table.is_categorical & ~table.is_flag).sum())
    return len(estimates) + numbers * len(PROBABILITIES)


def distribution_tests(study: Study, variance: str | None, n_comparisons: int) -> DistributionTests:
    """Test every number's distribution. Unless `variance` is named, a large sample may get rough errors: see `gaps`."""
    estimator = study.estimator(variance)
    rough = None if variance else rough_estimator(study)
    grids, gaps = list[Grid](), {name: list[ShareGaps]() for name in study.chains}
    for batch in filter(None, _batches(study, estimator)):
        gap_estimator = GapEstimator(study, estimator, rough, batch)
        grids += batch
        for name, chain in study.chains.items():
            with naming_set(name):
                gaps[name].append(gap_estimator.gaps_under(chain))
    if not grids:
        figures = dict.fromkeys(["estimate_sample", "bias", "se", "p_adjusted", "tolerance"], float)
        return DistributionTests(pd.DataFrame(columns=_TESTS).astype(figures), pd.DataFrame(columns=_BAND))
    sets = [_SetBands(study, name, estimator, grids, by_batch) for name, by_batch in gaps.items()]
    tests = as_frame([bands.judged(n_comparisons) for bands in sets])
    return DistributionTests(tests[_TESTS], as_frame([bands.columns for bands in sets])[_BAND])


def _batches(study: Study, estimator: VarianceEstimator) -> Iterator[list[Grid]]:
    """Yield the numbers' grids in batches, each as large as the variance method can hold at once."""
    sample, batch = study.sample, list[Grid]()
    if not sample.nonrespondent.any():
        return
    numbers = [item for item in study.tested.items if not (item.is_categorical or item.domains.by)]
    most = max(1, 16 * BLOCK // len(sample.weights))
    for grid in place_grids(sample, numbers):
        if len(batch) == most or sum(len(other.at) for other in [*batch, grid]) > estimator.batch_size:
            yield batch
            batch = []
        batch.append(grid)
    yield batch


class _SetBands:
    """One weight set's simultaneous band for each number. Most arrays have an entry for each value tested."""

    def __init__(
        self, study: Study, name: str, estimator: VarianceEstimator, grids: Sequence[Grid], batches: Sequence[ShareGaps]
    ) -> None:
        self.study, self.chain, self.grids = study, study.chains[name], grids
        self.reference = study.reference(self.chain.steps)
        self.gaps = gaps = ShareGaps(**stacked([vars(batch) for batch in batches]))
        points = stacked([{"variable": grid.number.variable, "at": grid.at} for grid in grids])
        points.update(zip(CASES, np.hstack([grid.cases for grid in grids]), strict=True))
        self.variable_of = pd.factorize(points["variable"])[0]
        self.starts = np.searchsorted(self.variable_of, np.arange(len(grids)))
        self.df = float(study.settings.df(estimator.df))
        self.band = self._band()
        self.critical = self.band.critical(study.settings.alpha)
        self.margin = self.critical[self.variable_of] * gaps.se
        self.labels = {"weight_set": name, "variance": estimator.name, "stage": study.stage}
        limits = {"band_lower": gaps.bias - self.margin, "band_upper": gaps.bias + self.margin}
        self.columns: Columns = points | vars(gaps) | limits | self.labels

    def _band(self) -> Band:
        """Build the band. Neighbouring gaps' correlation follows from their errors and that of their difference."""
        se, varies = self.gaps.se, np.flatnonzero(self.gaps.se > 0)
        is_pair = self.variable_of[varies[:-1]] == self.variable_of[varies[1:]]
        before, after = varies[:-1][is_pair], varies[1:][is_pair]
        correlations = (se[before] ** 2 + se[after] ** 2 - self.gaps.step_se[after] ** 2) / (2 * se[before] * se[after])
        correlations = np.where(after - before == 1, correlations, 0)
        return Band(correlations, self.variable_of[after], len(self.grids), self.df)

    def _statistics(self) -> Floats:
        """Each value's t. Where that is significant and the tail has few cases, the score test's z replaces it."""
        study, gaps, columns = self.study, self.gaps, self.columns
        t = ratio(gaps.bias, gaps.se, np.nan)
        doubted = np.abs(t) > t_quantile(1 - study.settings.alpha / 2, self.df)
        doubted &= np.minimum(columns["n_respondents"], columns["n_nonrespondents"]) < _LARGE_TAIL
        if doubted.any() and study.settings.verdict_test == "score":
            test = study.score_test(self.chain, self.reference)
            for at in np.flatnonzero(doubted):
                share = self.grids[self.variable_of[at]].indicator(columns["at"][at])
                t[at] = test.of(share, gaps.bias[[at]], gaps.se[[at]], mean=gaps.estimate_sample[[at]]).z[0]
        return t

    def _missing_values(self) -> tuple[Floats, Floats]:
        """The bias that missing values could hide in each share, and the gap that they could create."""
        if all(grid.number.missing is None for grid in self.grids):
            return np.zeros(len(self.variable_of)), np.zeros(len(self.variable_of))
        table, sd = self.study.tested_overall, Distribution.spread(self.gaps.estimate_sample)
        missing = MissingValues(table, self.chain, self.reference, self.study.settings)
        rows = np.array([np.argmax(table.variable == variable) for variable in self.columns["variable"]])
        return missing.hidden_bias(rows, sd), missing.largest_gap(rows, sd)

    def judged(self, n_comparisons: int) -> Columns:
        """Return a row for each variable. Bias remains only if one value is significant and beyond the tolerance.

        A row has the figures at the value with the largest |t|; if significant, the largest beyond the tolerance.
        """
        gaps, settings, t = self.gaps, self.study.settings, self._statistics()
        hidden, created = self._missing_values()
        size, reach = np.abs(gaps.bias), np.abs(gaps.bias) + self.margin
        unexplained = np.abs(t) * np.maximum(1 - ratio(created, size), 0)
        is_beyond = reach - np.minimum(created, size) > gaps.tolerance

        def everywhere(holds: Bools) -> Bools:
            return np.logical_and.reduceat(holds, self.starts)

        def p_of_largest(statistics: Floats) -> Floats:
            return self.band.p_value(np.fmax.reduceat(statistics, self.starts))

        def largest(preferred: Bools) -> Ints:
            return np.lexsort((-size, -np.nan_to_num(np.abs(t), nan=-1), ~preferred, self.variable_of))[self.starts]

        p_value = p_of_largest(np.abs(t))
        p_as_known, p_adjusted, p_beyond = (
            adjust_among(p, n_comparisons, settings.adjust)
            for p in (p_value, p_of_largest(unexplained), p_of_largest(unexplained * is_beyond))
        )
        has_test, is_exact = ~np.isnan(p_value), everywhere((size == 0) & (gaps.se == 0))
        is_within = everywhere(reach + hidden <= gaps.tolerance)
        verdict = first_verdict(is_exact & is_within, has_test & is_within, p_beyond < settings.alpha)

        is_open, is_significant = verdict == Verdict.INCONCLUSIVE, p_adjusted < settings.alpha
        open_to_missing = everywhere(reach <= gaps.tolerance) | ~everywhere(hidden <= gaps.tolerance)
        open_to_missing |= (p_as_known < settings.alpha) & ~is_significant
        notes = {
            _ONLY_WITHIN: is_open & is_significant,
            Reason.MISSING_VALUES.meaning.row_note: is_open & open_to_missing & has_test,
            "no test: no standard error": ~has_test & ~is_exact,
            _ROUGH: gaps.is_rough[self.starts],
            **dict.fromkeys(self.chain.caveats(self.labels["variance"]), has_test),
        }
        shown = largest(is_beyond | ~is_significant[self.variable_of])
        return {name: values if name in self.labels else values[shown] for name, values in self.columns.items()} | {
            "n_values": np.bincount(self.variable_of),
            "t": t[shown],
            "critical_value": np.where(has_test, self.critical, np.nan),
            "df": self.df,
            "p_value": p_value,
            "p_adjusted": p_adjusted,
            "verdict": verdict,
            "note": note_column(notes, len(verdict)),
        }


def most_biased(tests: pd.DataFrame, count: int) -> list[str]:
    """The variables to show first: those that stay biased under the most sets, and then by the size of their gaps."""
    size = (tests["bias"].abs() / tests["tolerance"]).astype(float).fillna(0)
    scores = pd.DataFrame({"remains": tests["verdict"] == Verdict.BIAS_REMAINS, "size": size})
    totals = scores.groupby(tests["variable"]).sum()
    return list(totals.sort_values(["remains", "size"], ascending=False, kind="stable").index[:count])
