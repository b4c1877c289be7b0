"""The table of bias tests: its numbers, verdicts and notes."""

from typing import Any

import numpy as np

from nrbias.arrays import Bools, Floats, ratio
from nrbias.bias.confirm import SecondLook
from nrbias.bias.means import with_second_order
from nrbias.bias.missing import Gaps
from nrbias.bias.settings import GINI, OF_NUMBERS, QUANTILE
from nrbias.bias.statistics import Found, differences
from nrbias.bias.study import UNADJUSTED, Difference, Study, Table, naming
from nrbias.bias.tolerance import Tolerance
from nrbias.bias.verdict import Columns as Columns
from nrbias.bias.verdict import add_note, judge
from nrbias.errors import NrbiasError
from nrbias.variance import second_order
from nrbias.variance.inference import detectable
from nrbias.weighting.engine.chain import Weighting
from nrbias.weighting.engine.step import has_known_totals

_MATERIAL = 0.1  # the second-order term's share of the variance past which it cannot be ignored
_NEARLY_FULL = 0.9  # the response rate past which the first-order variance may be too small to dominate


def stage_of(study: Study) -> str:
    """The `stage` of a study's own rows, which is empty for the overall comparison."""
    return study.sample.entry.name if study.sample.entry else ""


def bias_blocks(study: Study) -> list[Columns]:
    """A block of rows for each weight set, variance method and statistic."""
    tolerance, blocks = Tolerance(study.settings, study.sample, study.tested), []
    for name, chain in study.chains.items():
        with naming(name):
            blocks += set_blocks(study, name, chain, study.reference(chain.steps), tolerance)
    return [judge(block, study.settings, study.chances(block["statistic"])) for block in blocks]


def set_blocks(study: Study, name: str, chain: Weighting, reference: Weighting, tolerance: Tolerance) -> list[Columns]:
    """One chain against one full sample, on the table that `tolerance` is for. The blocks are not yet judged."""
    settings, table, blocks = study.settings, tolerance.table, []
    term = _second_order(study, chain, name, table)
    # The theorem does not cover the base weights alone, so that set keeps its first-order variance.
    methods = [study.scheme(method).name if term is None else method for method in settings.variance]
    rows = Rows(study, name, chain, reference, tolerance, term)
    for variance in dict.fromkeys(methods):
        each = differences(study, variance, chain, reference, table, settings.statistic)
        blocks += [rows.block(statistic, variance, found, layout) for statistic, (layout, found) in each.items()]
    return blocks


def _second_order(study: Study, chain: Weighting, name: str, table: Table) -> tuple[Floats, float] | None:
    reason = second_order.obstacle(chain)
    if not reason and study.settings.compare_to != "sample":
        reason = "the comparison is with the poststratified sample"
    if not reason:
        terms = [second_order.second_order_variance(chain, item) for item in table.items]
        return np.concatenate([values for values, _ in terms]), terms[0][1]
    asked = [method for method in study.settings.variance if method in second_order.METHODS]
    if asked and (name != UNADJUSTED or len(study.chains) == 1):
        raise NrbiasError(
            f"variance {asked[0]!r} is known only for a simple random sample poststratified to known totals, and "
            f"{reason}. Use 'linearization' or 'jackknife'."
        )
    return None


class Rows:
    """What one weight set's rows have in common, whatever the statistic and variance method."""

    def __init__(
        self,
        study: Study,
        name: str,
        chain: Weighting,
        reference: Weighting,
        tolerance: Tolerance,
        term: tuple[Floats, float] | None = None,
    ) -> None:
        self.study, self.name, self.chain, self.term = study, name, chain, term
        self.tolerance, self.table = tolerance, tolerance.table
        self.gaps = Gaps(self.table, tolerance, chain, reference)
        self.second_look = SecondLook(self.table, self.gaps, chain, reference)
        self.respondents = self.table.cases(chain.sample.respondent)
        self.nonrespondents = self.table.cases(self.gaps.nonrespondent)

    def block(self, statistic: str, variance: str, found: Difference, layout: Found | None = None) -> Columns:
        """The table's columns before `judge`, which needs a test's whole family."""
        settings, table, se = self.study.settings, self.table, found.se
        layout = layout or Found(np.arange(len(se)), table.level)
        rows, term = layout.rows, np.full(len(se), np.nan)
        if self.term is not None and statistic not in OF_NUMBERS:
            term = self.term[0] / (1 if statistic == "total" else self.term[1] ** 2)
            se = with_second_order(se, term, variance) if variance in second_order.METHODS else se
        # The index rests on the largest values. Its variance is the geometric mean of that seen and that expected.
        raised = self.second_look.gini_inflation() ** 0.25 if statistic == GINI else np.ones(len(se))
        se = se * raised
        test = layout.test(settings, found.value, se, table.df(self.study.scheme(variance)))
        tolerance, spread, allowance = self._scales(statistic, found.second, layout)
        cases = layout.cases("respondents", self.respondents), layout.cases("nonrespondents", self.nonrespondents)
        empty = self.gaps.no_respondents[rows] | (np.isnan(found.value) if statistic != GINI else cases[0] == 0)
        notes = self._notes(variance, found, se, term, layout, empty)
        self._add_own_notes(notes, statistic, found, layout, empty)
        add_note(
            notes, (raised > 1) & (se > 0), "few extreme cases refused or responded, so the standard error is raised"
        )
        significant = test["p_value"] < settings.alpha
        if statistic in OF_NUMBERS:
            limits = layout.own.get("limit", found.second)
            cautious, is_moved = self.second_look.t_of_numbers(statistic, limits, test["t"] * raised, significant)
        else:
            cautious, is_moved = self.second_look.t(statistic, found.value, se, significant)
        block = {
            "weight_set": self.name,
            "variable": table.variable[rows],
            "level": layout.level,
            "statistic": statistic,
            "variance": variance,
            "estimate_sample": found.second,
            "estimate_adjusted": found.first,
            "bias": found.value,
            "relative_bias": ratio(
                found.value, found.second if settings.relative_to == "sample" else found.first, np.nan
            ),
            **test,
            "p_adjusted": np.nan,
            "n_missing": np.concatenate([item.n_missing() for item in table.items]).astype(int)[rows],
            "second_order_variance": term,
            "verdict": "",
            "note": notes,
            "by": table.by[rows],
            "domain": table.domain[rows],
            "se_sample": found.second_se,
            "se_adjusted": found.first_se,
            "standardized_bias": ratio(found.value, spread, np.nan),
            "tolerance": tolerance,
            "detectable_bias": detectable(se, test["df"], settings.alpha, settings.power, settings.alternative),
            "n_respondents": cases[0],
            "n_nonrespondents": cases[1],
            "reason": "",
            "known_respondents": self.gaps.known_respondents[rows],
            "known_nonrespondents": self.gaps.known_nonrespondents[rows],
            "allowance": allowance,
            "empty": empty,
            "cautious_t": cautious,
            "moved": is_moved,
        }
        return block | {"reach": layout.own["reach"]} if statistic == QUANTILE else block

    def _scales(self, statistic: str, estimate: Floats, layout: Found) -> tuple[Floats, Floats, Floats]:
        """Each row's tolerance, standard deviation and allowance for missing values."""
        if statistic not in OF_NUMBERS:
            tolerance = self.tolerance.of(estimate, statistic)
            return tolerance, self.tolerance.spread(statistic), self.gaps.allowance(statistic, tolerance)
        rows, sd = layout.rows, self.table.sd[layout.rows]
        allowance = self.gaps.allowance("mean", self.tolerance.of(self.table.mean, "mean"))[rows]
        if statistic == QUANTILE:
            return self.tolerance.of_quantiles(estimate, rows), sd, allowance
        spread = layout.own["spread"]
        scale = np.where(np.isfinite(allowance), ratio(spread, sd), 1.0)
        return self.tolerance.of_gini(estimate, rows, spread), spread, allowance * scale

    def _add_own_notes(self, notes: np.ndarray, statistic: str, found: Difference, layout: Found, empty: Bools) -> None:
        if statistic == GINI:
            is_undefined = np.isnan(found.value) & ~empty
            add_note(notes, is_undefined, "no Gini index: the mean is not positive")
            has_negative = self.tolerance.lowest[layout.rows] < 0
            add_note(notes, has_negative & ~is_undefined, "negative values are kept, so the index can exceed 1")
        elif statistic == QUANTILE:
            is_heap = layout.own["tied"] & (found.value == 0) & (np.abs(layout.own["t"]) > 0)
            add_note(notes, is_heap, "both quantiles lie in one heap of tied values, and p is of the share up to it")
            add_note(notes, np.isinf(layout.own["reach"]), "the interval runs past the last respondent's value")

    def _notes(
        self, variance: str, found: Difference, se: Floats, term: Floats, layout: Found, empty: Bools
    ) -> np.ndarray:
        sample, least = self.chain.sample, self.study.settings.min_cases
        tested, share = (se > 0) | np.isfinite(layout.own.get("t", np.nan)), ratio(term, found.se**2, np.nan)
        first_order = tested & (variance not in second_order.METHODS)
        undefined = np.isnan(found.value)
        where = " in this tail" if "respondents" in layout.own else ""
        respondents = layout.cases("respondents", self.respondents)
        nonrespondents = layout.cases("nonrespondents", self.nonrespondents)
        lonely = " or in strata of one PSU" if sample.design.lonely.any() else ""
        calibrated = any(has_known_totals(step) for step in self.chain.steps)
        flags: list[tuple[Any, str]] = [(tested, caveat) for caveat in self.chain.caveats(variance)]
        flags += [
            (undefined & empty, "no respondents, so there is no adjusted estimate"),
            (~undefined & empty, "no respondents in this domain"),
            (
                ~undefined & np.isnan(found.se),
                f"no standard error: its respondents lie in one PSU{lonely}, or a replicate has none",
            ),
            (~np.isnan(found.se) & np.isnan(se) & np.isnan(term), "the second-order term is not defined here"),
            (np.isnan(se) & (term <= 0), "the second-order term is not positive, so it cannot be used alone"),
            (
                (se == 0) & (found.value != 0) & np.isnan(layout.own.get("t", np.nan)),
                "no test: the design gives this difference no variance",
            ),
            (tested & (respondents < least), f"fewer than {least} respondents{where}"),
            (tested & (nonrespondents < least), f"fewer than {least} nonrespondents{where}"),
            (
                first_order & (np.abs(share) > _MATERIAL),
                "the second-order term is too large to ignore: use variance 'higher-order'",
            ),
            (
                tested & (variance == "second-order") & (share < 1 / 4),
                "the first-order variance does not vanish, so this standard error is too small: use 'higher-order'",
            ),
            (
                first_order & np.isnan(term) & (calibrated and sample.response_rate > _NEARLY_FULL),
                "with known totals and nearly full response, the standard error may be too large",
            ),
            (
                tested & (sample.only_replicates and variance != "replicate"),
                "ignores the file's replicate weights and treats each row as a PSU: use variance 'replicate'",
            ),
        ]
        notes = np.full(len(se), "", dtype=object)
        for rows, text in flags:
            add_note(notes, rows, str(text))
        return notes
