"""The score test of a bias.

The t test takes its standard error from the response that happened. When a few cases carry it, the gap is large just
when the standard error is small. But if the weights are right, each case responds by chance with a known probability p,
and the gap is Σ c_k (r_k − p_k) plus a normal part, where c_k is how far case k's response moves it. The test refers
the gap to that distribution. The normal part holds whatever clusters, known totals and the variance method add.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from nrbias.arrays import BLOCK, Bools, Floats, Ints, ratio, sum_by
from nrbias.cores import on_two_cores
from nrbias.variance.linearization import case_effects
from nrbias.variance.measure import Measure
from nrbias.variance.propensities import ResponseOdds
from nrbias.variance.quantity import Quantity
from nrbias.variance.saddlepoint import SMALL_EFFECT, saddlepoint_z
from nrbias.weighting.engine.chain import Chain, Weighting
from nrbias.weighting.steps.eligibility import Eligibility

MANY_CASES = 200  # with this many effective cases behind the variance, the t test is used instead
_FEW_ROWS = 24  # a variable without domains and with up to this many estimates always gets exact effects
_SMALL_TABLE = 100_000  # any variable gets exact effects, through the steps, up to this many estimates × cases
_COMMON_LEVEL = 0.1  # a level with a smaller share of its domain is treated as a count


class Scores(NamedTuple):
    """For each estimate: `z`, to be read as a t statistic, and how far to stretch an interval to rule a bias out."""

    z: Floats
    widening: Floats


class _Residuals(NamedTuple):
    """Pairs of an estimate (`row`) and a `case`, with the case's full-sample weight times its residual.

    `null` is taken about the full sample's mean, as the hypothesis has it. `observed` is as in the standard error.
    """

    row: Ints
    case: Ints | slice
    null: Floats
    observed: Floats


class ScoreTest:
    """Score tests of a `weighting` against the full sample that `reference` weights.

    `calibrated` gives the full sample brought to the weighting's known totals, or None if it cannot be. It is called
    only if some estimate needs it. By default it is the reference itself.
    """

    def __init__(
        self, weighting: Weighting, reference: Weighting, calibrated: Callable[[], Weighting | None] | None = None
    ) -> None:
        self.weighting, self.reference = weighting, reference
        self._calibrated = cache(calibrated or (lambda: reference))
        self._against_reference = ResponseOdds(weighting, reference)
        self._domain_factors: dict[Measure, Floats] = {}
        self._domain_effects: dict[Measure, Floats] = {}  # of the latest denominator only
        self.applies = self._against_reference.overall > 0  # it takes both respondents and nonrespondents

    def of(
        self, quantity: Quantity, value: Floats, se: Floats, is_total: bool = False, mean: Floats | None = None
    ) -> Scores:
        """The tests of a quantity's means, ratios or totals, from their gaps and those gaps' standard errors.

        `mean` spares working out the full sample's means where they are known.
        """
        z, widening = ratio(value, se, np.nan), np.ones(quantity.count)
        if self.applies and len(rows := self._with_few_cases(quantity, mean, se, is_total)):
            n_cases, is_exact = len(self._against_reference.full), self._is_exact(quantity, rows)
            step = max(1, BLOCK // 2 // n_cases if is_exact else len(rows))
            batches = [rows[start : start + step] for start in range(0, len(rows), step)]
            self._prepare(quantity, rows)

            def solve(batch: Ints) -> Scores:
                return self._solve(_Estimates(quantity, batch, self._cases, is_total), value[batch], se[batch])

            solved = on_two_cores(solve, batches, n_cases * self.weighting.is_built_in)
            for batch, scores in zip(batches, solved, strict=True):
                z[batch], widening[batch] = scores
        return Scores(z, widening)

    def of_contrast(self, quantity: Quantity, value: Floats, se: Floats) -> Scores:
        """The test of a number's mean in the first of its two domains, less its mean in the second."""
        if self.applies and len(self._with_few_cases(quantity, None, se / 2**0.25, is_total=False)):
            self._prepare(quantity, np.arange(2))
            return self._solve(_Contrast(quantity, np.arange(2), self._cases, False), value, se)
        return Scores(ratio(value, se, np.nan), np.ones(1))

    def _prepare(self, quantity: Quantity, rows: Ints) -> None:
        """Compute and keep the cases' effects on a quantity's denominators, which all its estimates share."""
        if self._is_exact(quantity, rows) and quantity.denominator not in self._domain_effects:
            inside = quantity.denominator.columns(np.arange(quantity.denominator.count), len(self._cases.full))
            _, effects = case_effects(self.weighting, inside, self._cases.case_row, responding=True)
            self._domain_effects = {quantity.denominator: effects}

    @cached_property
    def _fourth_powers(self) -> Floats:
        """Each case's c⁴ p (1 − p) for a unit residual, or c⁴ (r − p)⁴ if larger. It only screens, so it errs high.

        The second form stops a few cases whose response was improbable from being counted as many.
        """
        cases = self._against_reference
        odds = np.maximum(cases.predicted, cases.overall)
        if cases.case_row is None:
            np.maximum(odds, cases.factors - 1, out=odds)
        powers = np.square(np.square(odds)) * cases.responded + ~cases.responded
        np.maximum(powers, np.square(1 + odds) * odds, out=powers)
        powers *= np.square(np.square(cases.full))
        return powers

    def _with_few_cases(self, quantity: Quantity, mean: Floats | None, se: Floats, is_total: bool) -> Ints:
        """The estimates whose effective number of cases, V²/Σ c⁴ p (1 − p), is under `MANY_CASES`."""
        if not (varies := se > 0).any():
            return np.flatnonzero(varies)
        cases, powers, known = self._against_reference, self._fourth_powers, quantity.denominator
        mean = quantity.spread(cases.full)[2] if mean is None else mean
        if known not in self._domain_factors:
            self._domain_factors[known] = np.array([known.sums(side) for side in (cases.full, cases.adjusted, powers)])
        size, adjusted, all_powers = self._domain_factors[known][:, quantity.domain]
        centre = np.zeros(quantity.count) if is_total and quantity.domains.by else np.where(np.isnan(mean), 0.0, mean)
        if quantity.is_categorical:
            inside = quantity.numerator.sums(powers)
            fourth = inside * (1 - centre) ** 4 + (all_powers - inside) * centre**4
        else:
            assert quantity.numerator.values is not None
            expected = centre[0] if known.codes is None else np.append(centre, 0)[known.codes]
            squares = quantity.numerator.values - (expected if known.values is None else expected * known.values)
            squares *= squares
            squares *= squares
            fourth = replace(known, values=squares).sums(powers)
        if not is_total:  # a domain with few respondents gives each of them more weight
            fourth = ratio(fourth * np.maximum(ratio(size, adjusted), 1) ** 3, size**4)
        return np.flatnonzero(varies & (MANY_CASES * fourth > se**4))

    @cached_property
    def _cases(self) -> ResponseOdds:
        """The odds against the calibrated full sample, since known totals move the gap even at full response."""
        calibrated = self._calibrated() or self.reference
        return self._against_reference if calibrated is self.reference else ResponseOdds(self.weighting, calibrated)

    def _is_exact(self, quantity: Quantity, rows: Ints) -> bool:
        """Whether effects are taken through the weighting steps, which costs a pass over the sample for each row."""
        is_small = quantity.count * len(self._against_reference.full) <= _SMALL_TABLE
        is_affordable = is_small or (quantity.count <= _FEW_ROWS and not quantity.domains.by)
        return bool(len(rows)) and is_affordable and self.weighting.has_derivative and self._calibrated() is not None

    def _solve(self, estimates: "_Estimates", value: Floats, se: Floats) -> Scores:
        cases, count, quantity, rows = self._cases, len(value), estimates.quantity, estimates.rows
        is_exact = self._is_exact(quantity, rows)
        row, case, null, observed = self._through_steps(estimates) if is_exact else estimates.with_fixed_factors()
        responded, odds = cases.responded[case], cases.odds[case]

        # What the steps cannot predict of a nonrespondent's odds is taken from the respondents that it is most like.
        variances = null**2 * odds
        standing_for = variances * responded
        predicted = np.maximum(cases.predicted[case], cases.least)
        mean = estimates.mean_of(row, case)
        attained, expected = (sum_by(mean, standing_for * values, len(rows)) for values in (odds, predicted))
        # Where the last step fixes the variable, the respondents' residuals are round-off, and show nothing.
        expected *= expected > 1e-14 * sum_by(mean, variances * predicted, len(rows))
        scales = estimates.odds_scale * [ratio(attained, expected, 1.0), np.ones(len(rows))]
        odds = odds * scales.take(responded * len(rows) + mean)
        seen = sum_by(row, (observed * (odds * responded + ~responded)) ** 2, count)
        return score_z(value, se**2, seen, null, odds, row, at_most_t=self._is_lost_in_several_ways)

    @cached_property
    def _is_lost_in_several_ways(self) -> bool:
        """Whether a case can be lost at one of several stages, or by unknown eligibility before it is adjusted for.

        Its effect then depends on the way, and one effect for each case can understate the variance.
        """
        by_stage = self.weighting.sample.overall is not None and not isinstance(self.weighting, Chain)
        return by_stage or any(isinstance(step, Eligibility) for step in self.weighting.steps)

    def _through_steps(self, estimates: "_Estimates") -> _Residuals:
        """Residuals from the variables that the steps were fitted on, computed through the steps' derivatives."""
        cases, scale, combined = self._cases, estimates.weight_scale[:, None], estimates.combined
        about_adjusted, about_full, is_inside = estimates.columns()
        of_full, _ = case_effects(cases.reference, about_full, cases.case_row)
        of_adjusted, observed = case_effects(self.weighting, about_adjusted, cases.case_row, responding=True)
        of_nonrespondent = combined(of_full - scale * of_adjusted)
        of_nonrespondent *= ~cases.responded
        # The two linearized variables differ by a constant in the domain, so the domain's effects give the other's.
        constant = (estimates.adjusted_mean - estimates.full_mean) * estimates.unit
        denominator = estimates.quantity.denominator
        null: Floats = observed + constant[:, None] * self._domain_effects[denominator][estimates.domain]
        if isinstance(self.weighting, Chain):  # a chain gives the effect of a respondent's not responding directly
            null, observed = (combined(effects) * cases.full_over_adjusted for effects in (null, observed))
        else:
            # A respondent's influence is (F − 1) times its residual. Where F − 1 is mostly noise, as for a cluster
            # that lost few of its members, the residual from the mean takes over.
            excess = estimates.by_case(estimates.weight_scale) * ratio(cases.adjusted, cases.full) - 1
            doubt = (excess - cases.odds * estimates.by_case(estimates.odds_scale)) ** 2 + cases.least**2
            plain = cases.full * combined(about_full)
            null, observed = (
                ratio(combined(scale * effects - of_full) * excess + doubt * plain, excess**2 + doubt) * cases.responded
                for effects in (null, observed)
            )
        is_inside &= cases.full > 0
        null += of_nonrespondent
        observed += of_nonrespondent
        if len(is_inside) == 1 and is_inside.all():  # as in a large sample, where selecting the cases takes long
            return _Residuals(np.zeros(is_inside.size, dtype=np.intp), slice(None), null[0], observed[0])
        row = np.repeat(np.arange(len(is_inside)), is_inside.sum(axis=1))
        case = np.concatenate([np.flatnonzero(inside) for inside in is_inside])
        return _Residuals(row, case, null[is_inside], observed[is_inside])


class _Estimates:
    """Some of a quantity's means or totals, on each side of a comparison.

    A mean is not moved by its domain's overall response rate. So `weight_scale` brings the domain's adjusted weights to
    its full-sample total, and `odds_scale` makes its respondents stand for its nonrespondents. A total has neither.
    In a ratio, each case counts by the size of its denominator.
    """

    def __init__(self, quantity: Quantity, rows: Ints, cases: ResponseOdds, is_total: bool) -> None:
        self.quantity, self.rows, self.cases, self.is_total = quantity, rows, cases, is_total
        self.domain, ones = quantity.denominator_column[rows], np.ones(len(rows))
        known = quantity.denominator
        unsigned = known if known.values is None else replace(known, values=np.abs(known.values))
        size, adjusted = (known.sums(side)[self.domain] for side in (cases.full, cases.adjusted))
        refusing, stood_for = (unsigned.sums(side)[self.domain] for side in cases.stood_for)
        self.full_mean = ratio(quantity.numerator.sums(cases.full)[rows], size)
        self.adjusted_mean = ratio(quantity.numerator.sums(cases.adjusted)[rows], adjusted)
        self.weight_scale, self.odds_scale = ratio(size, adjusted), ratio(refusing, stood_for, 1.0)
        self.unit = ratio(ones, size)
        if is_total:
            self.full_mean = self.adjusted_mean = -quantity.numerator.centre * ones
            self.weight_scale = self.odds_scale = self.unit = ones

    def mean_of(self, row: Ints, case: Ints | slice) -> Ints:
        """For each pair of a tested row and a case, the position of the mean that the case is in."""
        return row

    def by_case(self, values: Floats) -> Floats:
        """Broadcast a value for each mean to the shape (tested rows, cases)."""
        return values[:, None]

    def combined(self, effects: Floats) -> Floats:
        """The effects on the tested rows, from those on the means."""
        return effects

    def columns(self) -> tuple[Floats, Floats, Bools]:
        """Each estimate's linearized variable about each side's mean, and the cases in its domain."""
        known, n_cases = self.quantity.denominator, len(self.cases.full)
        values = self.quantity.numerator.columns(self.rows, n_cases)
        inside = known.columns(self.domain, 1 if known.codes is None else n_cases)  # NumPy broadcasts a single one
        about_adjusted, about_full = (
            (values - mean[:, None] * inside) * self.unit[:, None] for mean in (self.adjusted_mean, self.full_mean)
        )
        return about_adjusted, about_full, (inside != 0) | (values != 0)

    def with_fixed_factors(self) -> _Residuals:
        """Residuals from the domain's mean alone, which take a few passes over the sample however many rows there are.

        An uncommon level is treated as a count, so that only its own cases have effects.
        """
        quantity, cases = self.quantity, self.cases
        is_count = quantity.is_categorical & (self.full_mean < _COMMON_LEVEL)
        counted, whole = np.flatnonzero(is_count), np.flatnonzero(~is_count)
        in_level = _members(quantity.numerator, self.rows[counted], cases.full > 0)
        in_domain = _members(quantity.denominator, self.domain[whole], cases.full > 0)
        row, case = np.append(counted[in_level[0]], whole[in_domain[0]]), np.append(in_level[1], in_domain[1])
        if quantity.numerator.values is None:
            assert quantity.numerator.codes is not None
            values = (quantity.numerator.codes[case] == self.rows[row]) * 1.0
        else:
            values = quantity.numerator.values[case] - quantity.numerator.centre
        weights = cases.full[case] * self.unit[row]
        sizes = 1.0 if quantity.denominator.values is None else quantity.denominator.values[case]
        null = weights * (values - (self.full_mean * ~is_count)[row] * sizes)
        about_adjusted = weights * (values - (self.adjusted_mean * ~is_count)[row] * sizes)
        return _Residuals(row, case, null, np.where(cases.responded[case], about_adjusted, null))


class _Contrast(_Estimates):
    """The first of two domains' means less the second. Each domain keeps its own response rate."""

    def mean_of(self, row: Ints, case: Ints | slice) -> Ints:
        assert self.quantity.denominator.codes is not None
        return self.quantity.denominator.codes[case]

    def by_case(self, values: Floats) -> Floats:
        return np.append(values, 1)[self.quantity.denominator.codes][None]

    def combined(self, effects: Floats) -> Floats:
        return effects[:1] - effects[1:]

    def columns(self) -> tuple[Floats, Floats, Bools]:
        adjusted, full, is_inside = super().columns()
        return adjusted, full, is_inside[:1] | is_inside[1:]

    def with_fixed_factors(self) -> _Residuals:
        arm, case, null, observed = super().with_fixed_factors()
        sign = 1 - 2 * arm
        return _Residuals(np.zeros_like(arm), case, sign * null, sign * observed)


def _members(classes: Measure, wanted: Ints, among: Bools) -> tuple[Ints, Ints]:
    """Find the cases of some classes, which may repeat. Returns each case's position in `wanted`, and its row."""
    codes = np.zeros(len(among), dtype=np.intp) if classes.codes is None else classes.codes
    rows = np.flatnonzero(among & np.isin(np.arange(classes.count + 1), wanted)[codes])
    rows = rows[np.argsort(codes[rows], kind="stable")]
    starts, stops = (np.searchsorted(codes[rows], wanted, side) for side in ("left", "right"))
    lengths = stops - starts
    place = np.repeat(np.arange(len(wanted)), lengths)
    return place, rows[np.arange(len(place)) + (stops - np.cumsum(lengths))[place]]


def score_z(
    values: Floats, variance: Floats, seen: Floats, residuals: Floats, odds: Floats, rows: Ints, at_most_t: bool
) -> Scores:
    """Each gap's z, and the ratio of its null standard error to the t test's, which is at least one.

    `variance` is the t test's, and `seen` the part of it that the cases' own responses gave. That part is replaced by
    its distribution under the hypothesis. If the rest is positive, it is the normal part. If it is negative, as with
    few PSUs it often is by chance, the variance shrinks by `variance`/`seen`, to the power of the share that was seen.
    With `at_most_t`, z is never further from zero than t.
    """
    # A case's p is 1/(1 + odds) and its c is its residual over p. Small effects are as good as normal.
    count, effects = len(values), residuals * (1 + odds)
    expected = sum_by(rows, residuals**2 * odds, count)
    large = np.flatnonzero(np.abs(effects) > SMALL_EFFECT * np.sqrt(expected)[rows])
    of_small = np.maximum(expected - sum_by(rows[large], residuals[large] ** 2 * odds[large], count), 0)
    rest, design_effect = np.maximum(variance - seen, 0), np.minimum(ratio(variance, seen, 1.0), 1)
    null_variance = (expected + rest) * design_effect ** np.minimum(ratio(seen, expected, 1.0), 1)

    # The effects are estimates, so a gap that is a little past all that they could add up to must not be impossible.
    normal = np.maximum(rest, expected / 10)
    z = saddlepoint_z(values, effects[large], 1 / (1 + odds[large]), normal + of_small, rows[large])
    z *= np.sqrt(ratio(expected + normal, null_variance))

    # Where the effects overstate the variance by far, as for supplied weights that were calibrated, t is a limit too.
    t = values / np.sqrt(variance)
    z = np.where(np.isnan(z) | ((at_most_t | (design_effect < 1 / 2)) & (np.abs(z) > np.abs(t))), t, z)
    return Scores(z, np.fmax(np.sqrt(null_variance / variance), 1))
