"""The table of bias tests: each weight set against its full sample, for every statistic and variance method."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd

from nrbias.arrays import Ints, ratio
from nrbias.bias.cautions import cautions
from nrbias.bias.decision.verdicts import Columns, Family, judge
from nrbias.bias.estimation import Estimation
from nrbias.bias.missing import MissingValues
from nrbias.bias.statistics import statistic_named
from nrbias.bias.statistics.base import Statistic
from nrbias.bias.study import UNADJUSTED, Study, naming_set
from nrbias.bias.variables import VariableTable
from nrbias.errors import NrbiasError
from nrbias.sample.response.stage import naming_stage
from nrbias.tables import as_frame
from nrbias.variance import second_order
from nrbias.variance.inference import detectable
from nrbias.weighting.engine.chain import Weighting


def bias_blocks(study: Study) -> list[Columns]:
    """Run the bias test, and return a block of rows for each stage, weight set, variance method and statistic.

    The overall blocks come last. A weight set's blocks share one alpha, so they are judged together.
    """
    families: list[Family] = []
    for stage in (*study.stages.values(), study):
        for name, chain in stage.chains.items():
            with nullcontext() if stage is study else naming_stage(stage.stage), naming_set(name):
                families += SetTests(stage, name, chain, stage.reference(chain.steps)).families(stage.tested)
    judged = {}
    for name in study.chains:
        of_set = [family for family in families if family.columns["weight_set"] == name]
        judged[name] = iter(judge(of_set, study.settings))
    return [next(judged[family.columns["weight_set"]]) for family in families]


def retest(study: Study, name: str, chain: Weighting, reference: Weighting, statistic: str) -> pd.DataFrame:
    """Test one statistic and the ratios and contrasts again, in the whole sample, with any `chain` and `reference`."""
    with naming_set(name):
        tests = SetTests(study, name, chain, reference)
        families = tests.families(study.tested_overall, [study.estimator().name], [statistic_named(statistic)])
    return as_frame(judge(families, study.settings))


class SetTests:
    """The tests of one weight set, which is fitted as `chain`, against the full sample that `reference` weights."""

    def __init__(self, study: Study, name: str, chain: Weighting, reference: Weighting) -> None:
        self.study, self.name, self.chain, self.reference = study, name, chain, reference
        self._cases: dict[VariableTable, tuple[MissingValues, Ints, Ints]] = {}
        self._score_test = study.score_test(chain, reference)
        self._second_order_obstacle = second_order.obstacle(chain)
        if not self._second_order_obstacle and study.settings.compare_to != "sample":
            self._second_order_obstacle = "the comparison is with the poststratified sample"

    def families(
        self, table: VariableTable, variances: Sequence[str] = (), statistics: Sequence[type[Statistic]] = ()
    ) -> list[Family]:
        """A family of tests, not yet judged, for each variance method and statistic. By default they are the test's."""
        variances = variances or self.study.settings.variance
        if self._second_order_obstacle:
            variances = self._first_order(variances)
        estimations = (Estimation(self.study, variance, statistics) for variance in variances)
        return [self._test_rows(estimation, rows) for estimation in estimations for rows in estimation.rows(table)]

    def _first_order(self, variances: Sequence[str]) -> list[str]:
        """The variance methods for a set with no second-order term. Only `unadjusted` may fall back on another."""
        asked = [name for name in variances if name in second_order.METHODS]
        if asked and (self.name != UNADJUSTED or len(self.study.chains) == 1):
            raise NrbiasError(
                f"variance {asked[0]!r} is known only for a simple random sample poststratified to known totals, and "
                f"{self._second_order_obstacle}. Use 'linearization' or 'jackknife'."
            )
        return list(dict.fromkeys(self.study.estimator(name).name for name in variances))

    def _test_rows(self, estimation: Estimation, rows: Statistic) -> Family:
        settings, table = self.study.settings, rows.table
        difference = rows.difference(estimation, self.chain, self.reference)
        first_order_se, term = difference.se, np.full(len(rows.at), np.nan)
        if not self._second_order_obstacle and (items := rows.as_means(self.reference.weights)):
            term = second_order.second_order_variance(self.chain, items, rows.is_total)
            difference = replace(difference, se=second_order.standard_error(difference.se, term, estimation.variance))
        bias, se, sd = difference.value, difference.se, rows.bias_sd(self.reference)
        test = difference.test(settings, estimation.df(rows))
        tolerance = rows.tolerance(difference.second, sd, settings)

        z, widening = np.full((2, len(bias)), np.nan)
        for scored, scores in rows.scores(estimation, self._score_test, difference) if self._score_test.applies else ():
            z[scored], widening[scored] = scores.z, scores.widening
        is_scored = ~np.isnan(z) & ~np.isnan(test["t"])
        z = np.where(is_scored, z, test["t"])
        by_score = is_scored & (settings.verdict_test == "score")

        if table not in self._cases:  # they are the same for every statistic and variance method
            missing = MissingValues(table, self.chain, self.reference, settings)
            self._cases[table] = missing, table.cases(self.chain.sample.respondent), table.cases(missing.nonrespondent)
        missing, *counts = self._cases[table]
        respondents, nonrespondents = difference.tails or map(rows.take, counts)
        is_undefined = np.isnan(bias) & (respondents > 0) & bool(rows.why_undefined)
        no_respondents = rows.take(missing.no_respondents, np.logical_or) | (np.isnan(bias) & ~is_undefined)

        labels = rows.labels()
        denominator = difference.second if settings.relative_to == "sample" else difference.first
        columns = {
            "weight_set": self.name,
            "variable": labels["variable"],
            "level": labels["level"],
            "statistic": rows.name,
            "variance": estimation.variance,
            "estimate_sample": difference.second,
            "estimate_adjusted": difference.first,
            "bias": bias,
            "relative_bias": ratio(bias, denominator, np.nan),
            **test,
            "p_adjusted": np.nan,
            "n_missing": rows.take(table.n_missing),
            "second_order_variance": term,
            "verdict": "",
            "note": "",
            "by": labels["by"],
            "domain": labels["domain"],
            "se_sample": difference.second_se,
            "se_adjusted": difference.first_se,
            "standardized_bias": ratio(bias, sd, np.nan),
            "tolerance": tolerance,
            "detectable_bias": detectable(se, test["df"], settings.alpha, settings.power, settings.alternative),
            "n_respondents": respondents,
            "n_nonrespondents": nonrespondents,
            "reason": "",
            "known_respondents": rows.take(missing.known_respondents, np.fmin),
            "known_nonrespondents": rows.take(missing.known_nonrespondents, np.fmin),
            "stage": self.study.stage,
            "p_score": settings.t_test(z, np.ones(len(z)), test["df"])["p_value"],
            "verdict_test": np.where(by_score, "score", np.where(np.isnan(z), "", "t")).astype(object),
        }
        notes = cautions(columns, first_order_se, no_respondents, self.chain, settings.min_cases)
        notes |= {rows.why_undefined: is_undefined, **difference.remarks}
        hidden = rows.hidden_by_missing(missing, sd, tolerance)
        explained = np.nan_to_num(rows.explained_by_missing(missing, sd, difference))
        widening = np.where(by_score, widening, 1.0)
        return Family(columns, notes, no_respondents, hidden, explained, widening, difference.reach)
