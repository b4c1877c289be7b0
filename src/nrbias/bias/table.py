"""The table of bias tests: each weight set against its full sample, for every statistic and variance method."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, Ints, ratio
from nrbias.bias.cautions import cautions
from nrbias.bias.decision.verdicts import Columns, Family, judge
from nrbias.bias.estimation import Estimation
from nrbias.bias.missing import MissingValues
from nrbias.bias.statistics import statistic_named
from nrbias.bias.statistics.base import Difference, Statistic, StatisticRows
from nrbias.bias.study import UNADJUSTED, Study, naming
from nrbias.bias.variables import VariableTable
from nrbias.errors import NrbiasError
from nrbias.sample.response.stage import naming_stage
from nrbias.tables import as_frame
from nrbias.variance import second_order
from nrbias.variance.inference import detectable
from nrbias.variance.score import Scores, ScoreTest
from nrbias.weighting.engine.chain import Weighting


def bias_blocks(study: Study) -> list[Columns]:
    """A block of rows for each stage, weight set, variance method and statistic, with the overall ones last.

    All of one weight set's are judged together.
    """
    families: list[Family] = []
    for part in (*study.stages.values(), study):
        for name, chain in part.chains.items():
            with nullcontext() if part is study else naming_stage(part.stage), naming(name):
                families += SetTests(part, name, chain, part.reference(chain.steps)).families(part.tested)
    judged = {
        name: iter(judge([one for one in families if one.columns["weight_set"] == name], study.settings))
        for name in study.chains
    }
    return [next(judged[family.columns["weight_set"]]) for family in families]


def retest(study: Study, name: str, chain: Weighting, reference: Weighting, statistic: str) -> pd.DataFrame:
    """A weight set's whole-sample rows of a statistic and of the named estimates, but between any two chains."""
    with naming(name):
        tests = SetTests(study, name, chain, reference)
        families = tests.families(study.tested_overall, [study.estimator().name], [statistic_named(statistic)])
    return as_frame(judge(families, study.settings))


class SetTests:
    """The tests of one weight set, which is fitted as `chain`, against the full sample that `reference` weights."""

    def __init__(self, study: Study, name: str, chain: Weighting, reference: Weighting) -> None:
        self.study, self.name, self.chain, self.reference = study, name, chain, reference
        self._cases: dict[VariableTable, _Cases] = {}
        self._score_test = ScoreTest(chain, reference, lambda: study.at_full_response(chain, reference))

    def families(
        self, table: VariableTable, variances: Sequence[str] = (), statistics: Sequence[Statistic] = ()
    ) -> list[Family]:
        """A family of tests, not yet judged, for each variance method and statistic. By default they are the test's."""
        variances = variances or self.study.settings.variance
        if self._second_order_obstacle:
            variances = self._first_order(variances)
        families = []
        for variance in variances:
            estimation = Estimation(self.study, variance, statistics)
            for rows, difference in estimation.differences(table, self.chain, self.reference):
                families.append(self._family(variance, rows, difference, estimation.design_df(rows)))
        return families

    @cached_property
    def _second_order_obstacle(self) -> str:
        is_poststratified = self.study.settings.compare_to != "sample"
        return (
            second_order.obstacle(self.chain) or "the comparison is with the poststratified sample" * is_poststratified
        )

    def _first_order(self, variances: Sequence[str]) -> list[str]:
        """The methods for a set that has no second-order term. Only the base weights may fall back on linearization."""
        asked = [name for name in variances if name in second_order.METHODS]
        if asked and (self.name != UNADJUSTED or len(self.study.chains) == 1):
            raise NrbiasError(
                f"variance {asked[0]!r} is known only for a simple random sample poststratified to known totals, and "
                f"{self._second_order_obstacle}. Use 'linearization' or 'jackknife'."
            )
        return list(dict.fromkeys(self.study.estimator(name).name for name in variances))

    def _family(self, variance: str, rows: StatisticRows, difference: Difference, design_df: Floats) -> Family:
        settings, statistic, table = self.study.settings, rows.statistic, rows.table
        if table not in self._cases:
            self._cases[table] = _Cases(table, self.chain, self.reference, self.study)
        cases = self._cases[table]
        missing, first_order_se, term = cases.missing, difference.se, np.full(len(rows.at), np.nan)
        if not self._second_order_obstacle and (items := statistic.as_means(rows, self.reference.weights)):
            term = second_order.second_order_variance(self.chain, items, statistic.is_total)
            difference = replace(difference, se=second_order.standard_error(difference.se, term, variance))

        test = difference.test(settings, design_df)
        scores = self._scores(rows, difference)
        is_scored = ~np.isnan(scores.z) & ~np.isnan(test["t"])
        z = np.where(is_scored, scores.z, test["t"])
        by_score = is_scored & (settings.verdict_test == "score")
        bias, se, spread = difference.value, difference.se, difference.spread
        tolerance = statistic.tolerance(rows, difference.second, spread, settings)
        respondents = difference.respondents(rows.take(cases.respondents))
        no_respondents = rows.take(missing.no_respondents, np.logical_or) | difference.lacks_respondents(respondents)
        labels = rows.labels()
        columns = {
            "weight_set": self.name,
            "variable": labels["variable"],
            "level": labels["level"],
            "statistic": statistic.name,
            "variance": variance,
            "estimate_sample": difference.second,
            "estimate_adjusted": difference.first,
            "bias": bias,
            "relative_bias": ratio(
                bias, difference.second if settings.relative_to == "sample" else difference.first, np.nan
            ),
            **test,
            "p_adjusted": np.nan,
            "n_missing": rows.take(cases.without_value),
            "second_order_variance": term,
            "verdict": "",
            "note": "",
            "by": labels["by"],
            "domain": labels["domain"],
            "se_sample": difference.second_se,
            "se_adjusted": difference.first_se,
            "standardized_bias": ratio(bias, spread, np.nan),
            "tolerance": tolerance,
            "detectable_bias": detectable(se, test["df"], settings.alpha, settings.power, settings.alternative),
            "n_respondents": respondents,
            "n_nonrespondents": difference.nonrespondents(rows.take(cases.nonrespondents)),
            "reason": "",
            "known_respondents": rows.take(missing.known_respondents, np.fmin),
            "known_nonrespondents": rows.take(missing.known_nonrespondents, np.fmin),
            "stage": self.study.stage,
            "p_score": settings.t_test(z, np.ones(len(z)), design_df)["p_value"],
            "verdict_test": np.where(by_score, "score", np.where(np.isnan(z), "", "t")).astype(object),
        }
        notes = cautions(columns, first_order_se, no_respondents, self.chain, settings.min_cases)
        for remark, applies in difference.remarks(rows, no_respondents).items():
            notes.add(applies, remark)
        allowance = statistic.missing_allowance(rows, missing, spread, tolerance)
        widening = np.where(by_score, scores.widening, 1.0)
        explained = np.nan_to_num(statistic.explained_by_missing(rows, missing, difference))
        return Family(columns, notes, no_respondents, allowance, explained, widening, difference.interval_reach())

    def _scores(self, rows: StatisticRows, difference: Difference) -> Scores:
        """The rows' score tests, with NaN where there is none."""
        statistic, (value, se) = rows.statistic, difference.scored()
        z, se_ratio = np.full((2, len(value)), np.nan)
        if self._score_test.applies:
            for at, item, mean in statistic.score_variables(rows, difference, self.reference.weights):
                found = statistic.score(self._score_test, item, value[at], se[at], mean)
                z[at], se_ratio[at] = found.z, found.se_ratio
        return Scores(z, se_ratio)


class _Cases:
    """The cases behind a table's rows in one comparison, which are the same for every statistic and variance method."""

    def __init__(self, table: VariableTable, chain: Weighting, reference: Weighting, study: Study) -> None:
        self.missing = MissingValues(table, chain, reference, study.settings)
        self.respondents = table.cases(chain.sample.respondent)
        self.nonrespondents = table.cases(self.missing.nonrespondent)
        self.without_value: Ints = np.concatenate([item.n_missing() for item in table.items]).astype(int)
