"""The result of a bias test, and the further questions that can be put to it."""

from __future__ import annotations

import copy
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from nrbias import display
from nrbias.bias import compare, joint, large_gaps, summary
from nrbias.bias.decision import scorecard
from nrbias.bias.decision.across_stages import across_stages
from nrbias.bias.decision.against_full_sample import conclude, with_distributions
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.distribution.bands import DistributionTests, count_comparisons, distribution_tests, most_biased
from nrbias.bias.leave_out import fitted_on_some, leave_one_out
from nrbias.bias.outcomes.scores import outside_biases, rank_sets
from nrbias.bias.outcomes.traced import traced_bias
from nrbias.bias.result_base import Comparison
from nrbias.bias.settings import Variance
from nrbias.bias.study import UNADJUSTED, Study
from nrbias.bias.table import bias_blocks
from nrbias.bias.tolerance import describe_tolerance
from nrbias.errors import NrbiasError, choose
from nrbias.sample.columns import Names, as_list
from nrbias.tables import as_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 6


class BiasTest(Comparison):
    """Weight sets tested against the full sample: what `bias_test` returns. It prints as a summary.

    Attributes
    ----------
    table
        A row for every test. With stages of response, it has each stage's rows and then the overall ones.
    conclusion
        Each set's state and findings, over all stages, and the best set.
    weights, notes
        Each set's weights, and whatever was merged, left out or approximated.
    stages
        A `BiasTest` for each stage of response, by name. The methods of this one are of the overall comparison.

    Examples
    --------
    The methods' examples go on from this one.

    >>> import nrbias as nb, pandas as pd
    >>> frame = pd.DataFrame({"age": range(20, 80), "old": [0] * 30 + [1] * 30, "responded": [0, 0, 1] * 10 + [1] * 30})
    >>> sample = nb.Sample(frame.assign(pay=frame["age"] ** 0.5), status="responded")
    >>> result = nb.bias_test(sample, {"cells": nb.Poststratify("old")}, "age", outcomes="pay")
    >>> result.table["bias"].round(1).tolist()
    [7.8, 0.5]
    >>> result.conclusion["unadjusted"].state
    'bias remains'
    """

    stages: dict[str, BiasTest]

    def __init__(self, study: Study, overall: BiasTest | None = None) -> None:
        """Run the tests. A stage's result takes its rows from the `overall` one, which judged all stages at once."""
        super().__init__(study)
        table = overall.table if overall else as_frame(bias_blocks(study))
        self.tests = table[table["stage"] == study.stage].reset_index(drop=True) if overall or study.stages else table
        self.table: pd.DataFrame = self.tests if overall else table
        self.own_table = self.tests  # its name in version 0.2
        self._n_comparisons: int = overall._n_comparisons if overall else count_comparisons(study)
        self.stages = {name: BiasTest(stage, self) for name, stage in study.stages.items()}
        self._outside_evidence: list[pd.DataFrame] = []
        self._joint_tests: dict[str, pd.DataFrame] = {}
        self._distributions: dict[str | None, DistributionTests] = {}

    def _conclude(self) -> Conclusion:
        study, settings, joint_tests = self.study, self.study.settings, None
        if joint.is_quick(study):
            with suppress(NrbiasError):  # too large for this design, and `joint_p_value` is then None
                joint_tests = self.joint_tests()
        distributions = self._distribution(None).tests
        undecided = distributions[distributions["verdict"] == Verdict.INCONCLUSIVE]
        # A constant variable is matched even by the base weights, so only those variables need to be looked at.
        matched = [name for name in self.fitted_on[UNADJUSTED] if name not in settings.named]
        overall = conclude(
            self._evidence,
            self._ranking,
            self.fitted_on,
            tolerance=describe_tolerance(settings.tolerance, settings.tolerance_unit),
            alpha=settings.alpha,
            min_cases=settings.min_cases,
            joint_tests=joint_tests,
            left_out=None if scorecard.held_out(settings.tested, self.fitted_on) else self._left_out,
            constant=[name for name in matched if self.sample.frame[name][self.sample.eligible].nunique() == 1],
            with_trees=[name for name, chain in study.chains.items() if any(fit.grown for fit in chain.fits)],
            open_distributions={str(name): list(names) for name, names in undecided.groupby("weight_set")["variable"]},
        )
        if not self.stages or self.sample.overall is None:
            return overall
        stages = {name: stage.conclusion for name, stage in self.stages.items()}
        table = pd.concat([result._evidence for result in (*self.stages.values(), self)], ignore_index=True)
        return across_stages(overall, stages, table, self.sample.overall.start, settings.alpha, settings.min_cases)

    @cached_property
    def _evidence(self) -> pd.DataFrame:
        rows = with_distributions(self.tests, self._distribution(None).tests)
        return rows.join(large_gaps.count_influential(self.study, rows))

    def distribution_tests(self, variance: Variance | None = None) -> pd.DataFrame:
        """One test of each number's whole distribution under each set, in the whole sample. The conclusion counts it.

        The shares at or below up to seven values are compared, and `p_value` is of the largest |t| among them. The
        other figures are at that value, `at`; in a significant row, at the largest that is not within its tolerance.
        Bias remains only if that one is significant too. `p_adjusted` is adjusted among all of the set's estimates and
        the values of all its distributions. The verdict is negligible if the whole band is within the tolerance. A
        number with two values has no row, as its mean says all.

        In a sample of 40,000 or more, a verdict that is far from doubt may rest on approximate standard errors,
        and its note then says so. Name a `variance` to have exact ones throughout.

        Parameters
        ----------
        variance
            By default, the test's first variance method.

        Returns
        -------
        DataFrame
            A row for each weight set and number.

        Examples
        --------
        >>> result.distribution_tests()["variable"].tolist()
        ['age', 'age']
        """
        return self._distribution(variance).tests.copy()

    def distribution_bands(self, variance: Variance | None = None) -> pd.DataFrame:
        """The bias in the share at or below each value `at`, with a band that holds for all of a number's at once.

        Parameters
        ----------
        variance
            By default, the test's first variance method.

        Returns
        -------
        DataFrame
            A row for each weight set, number and value. `n_respondents` and `n_nonrespondents` count the smaller tail,
            and `n_step_…` the cases since the value before.

        Examples
        --------
        >>> result.distribution_bands()["weight_set"].unique().tolist()
        ['unadjusted', 'cells']
        """
        return self._distribution(variance).band.copy()

    def _distribution(self, variance: str | None) -> DistributionTests:
        if variance not in self._distributions:
            self._distributions[variance] = distribution_tests(self.study, variance, self._n_comparisons)
        return self._distributions[variance]

    def joint_tests(self, variance: Variance | None = None) -> pd.DataFrame:
        """Wald F tests of no bias in any level of each categorical variable, and in any variable: `(all)`.

        Read `p_score`, since `p_value` is too small where levels are rare or numbers skewed. The conclusion's state
        does not rest on these tests.

        Parameters
        ----------
        variance
            By default, the test's first variance method.

        Returns
        -------
        DataFrame
            A row for each weight set and test.

        Examples
        --------
        >>> result.joint_tests()["variable"].tolist()
        ['(all)', '(all)']
        """
        name = self.study.estimator(variance).name
        if name not in self._joint_tests:
            self._joint_tests[name] = joint.joint_tests(self.study, variance, self.tests)
        return self._joint_tests[name].copy()

    def influential_nonrespondents(
        self, variables: Names | None = None, weight_set: Names | None = None, count: int = 10
    ) -> pd.DataFrame:
        """The nonrespondents who matter most to each variable's bias, as candidates for follow-up or imputation.

        The list identifies cases, so no report and no output file has it. For one stage of response, ask that stage's
        result in `stages`.

        Parameters
        ----------
        variables
            Some of the tested variables. By default, all. A category is listed for the level whose bias is largest
            against its tolerance.
        weight_set
            One or more weight sets. By default, all that adjust the weights.
        count
            How many to list for each variable and set.

        Returns
        -------
        DataFrame
            A row for each case, the most influential first. `id` is the sample's, or else the row's number from one.
            `effect` is about what the `bias` would lose if the case were not in the sample, and `share` is their ratio.
            The statistic is the mean if that was tested, and otherwise the total or the Gini index.

        Examples
        --------
        >>> result.influential_nonrespondents("age", "unadjusted", count=2)["id"].tolist()
        [1, 2]
        """
        tested = self.study.settings.tested
        names, sets = self.study.find(variables) or tested, self._chosen_sets(weight_set)
        for name in names:
            choose("variables", name, tested)
        rows = self.tests[self.tests["variable"].isin(names) & self.tests["weight_set"].isin(sets)]
        return large_gaps.influential_nonrespondents(self.study, rows, count)

    def _chosen_sets(self, weight_set: Names | None) -> list[str]:
        """The names of the sets asked for, or else of all the sets that adjust the weights."""
        for name in as_list(weight_set):
            choose("weight_set", name, self.study.chains)
        return as_list(weight_set) or [name for name in self.study.chains if name not in self.baselines] or [UNADJUSTED]

    def leave_one_out(self, variables: Names | None = None) -> pd.DataFrame:
        """Refit each set without one variable, in all its codings, and test that variable. It has `table`'s columns.

        A set matches the variables it was fitted on almost by construction. This measures how well its other variables
        stand in for one that is not there, which is what they must do for the survey's outcomes. It is not the bias of
        the full set in that variable.

        Where a set cannot be refitted, as with supplied weights, its rows are blank with the reason `not refitted`.
        `attrs["notes"]` says why, and what a refit merged or approximated.

        Parameters
        ----------
        variables
            The variables to leave out. By default, each tested variable that a set was fitted on.

        Returns
        -------
        DataFrame
            The tests of the refitted sets.

        Examples
        --------
        >>> result.leave_one_out()["bias"].round(1).tolist()
        [7.8]
        """
        if variables is None:
            return self._left_out.copy()
        return leave_one_out(self.study, fitted_on_some(self.study, self.study.find(variables)), self.table.iloc[:0])

    @cached_property
    def _left_out(self) -> pd.DataFrame:
        return leave_one_out(self.study, self.fitted_on, self.table.iloc[:0])

    def by_step(self, weight_set: Names | None = None, variance: Variance | None = None) -> pd.DataFrame:
        """The bias after each step of a set (step 0 is the base weights), and a t test of what the step changed.

        Parameters
        ----------
        weight_set
            One or more weight sets. By default, all that adjust the weights.
        variance
            By default, the test's first variance method.

        Returns
        -------
        DataFrame
            A row for each set, step and estimate.

        Examples
        --------
        >>> result.by_step("cells")["bias"].round(1).tolist()
        [7.8, 0.5]
        """
        return compare.by_step(self.study, self._chosen_sets(weight_set), variance)

    @cached_property
    def fitted_on(self) -> dict[str, list[str]]:
        """For each set, the tested variables that it was fitted on, in this or another coding."""
        return scorecard.fitted_variables(self.study, self.tests)

    def scorecard(self) -> pd.DataFrame:
        """Each set's remaining bias, cost in precision and outcomes.

        `rank` orders the sets by `score`. That is the mean over the outcomes of the estimated error, in standard
        deviations; or without outcomes, the Mahalanobis distance between the set's means of the auxiliary variables and
        the full sample's. The summaries of bias are over the variables that no set was fitted on, or else of
        `leave_one_out`; `scored_by` says which. `share_significant` is of unadjusted p-values. `design_effect` is
        Kish's n Σw²/(Σw)², and the factors are final over base weight.

        Returns
        -------
        DataFrame
            A row for each weight set.

        Examples
        --------
        >>> result.scorecard()["rank"].tolist()
        [2.0, 1.0]
        """
        return self._scorecard.copy()

    @cached_property
    def _scorecard(self) -> pd.DataFrame:
        study, left_out = self.study, None
        if not scorecard.held_out(study.settings.tested, self.fitted_on):
            if all(study.reference(chain.steps) is study.common_reference for chain in study.chains.values()):
                left_out = self._left_out
            else:
                left_out = leave_one_out(study, self.fitted_on, self.table.iloc[:0], against_common=True)
        return scorecard.scorecard(study, self.tests, self.fitted_on, left_out, self._ranking)

    @cached_property
    def _ranking(self) -> Ranking:
        study, statistics = self.study, self.study.settings.statistic
        tests = scorecard.primary_rows(self.table[self.table["by"] == ""], statistics)
        return rank_sets(study, tests, self._traced if study.outcomes else None, self._outside_evidence)

    def ranked_with(self, *, follow_up: Any = None, benchmarks: pd.DataFrame | None = None) -> BiasTest:
        """This result, with its sets ranked on an outcome's measured bias wherever there is one. `analyze` does this.

        Only such evidence can credit a set for what it takes from outside the auxiliary variables, as KMR and known
        totals do.

        Parameters
        ----------
        follow_up, benchmarks
            What `follow_up` and `compare_benchmarks` returned for this result. A follow-up comes before a benchmark,
            and either is passed over if it is too uncertain to contradict the traced bias.

        Returns
        -------
        BiasTest
            The same tests, with another `conclusion` and `scorecard()`.

        Examples
        --------
        >>> import nrbias as nb, pandas as pd
        >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight")
        >>> sets = {"rooms": nb.Calibrate("rooms"), "kmr": nb.KMR("log(income)", groups="stratum")}
        >>> result = nb.bias_test(sample, sets, "rooms", outcomes="income")
        >>> gaps = nb.compare_benchmarks(result, pd.DataFrame({"variable": ["income"], "estimate": [69_300]}))
        >>> result.ranked_with(benchmarks=gaps).conclusion.best
        'kmr'
        """
        reranked = copy.copy(self)
        for name in ("conclusion", "_ranking", "_scorecard"):
            vars(reranked).pop(name, None)
        follow_up = follow_up if follow_up is None or isinstance(follow_up, pd.DataFrame) else follow_up.bias
        reranked._outside_evidence = outside_biases(follow_up, benchmarks)
        return reranked

    def traced_bias(self) -> pd.DataFrame:
        """The part of each outcome's bias that the auxiliary variables account for, in the outcome's own units.

        Each outcome is regressed on all the variables that are tested or that any set uses, where nonrespondents have
        them. The prediction is known for the whole sample, so the bias test applies to it. Respondents who gave no
        answer count as nonrespondents. The standard error allows for the weighting and for the fitted coefficients.
        A ratio is traced through its linearized variable, and a contrast by a regression within each arm.
        The verdict says nothing of the bias that those variables do not predict: see `outcome_evidence` for that.

        Returns
        -------
        DataFrame
            A row for each weight set, outcome and level: at each `stage`, overall, and by domain. The overall rows of
            the whole sample also have the `estimated_error` by which sets are ranked, and the parts of the range.

        Examples
        --------
        >>> result.traced_bias()["bias"].round(2).tolist()
        [0.56, 0.03]
        """
        if not self.study.outcomes:
            raise NrbiasError("There are no outcomes to trace bias in. Name them as `outcomes` in bias_test.")
        return self._traced.copy()

    @cached_property
    def _traced(self) -> pd.DataFrame:
        return traced_bias(self.study)

    def plot(self, kind: Literal["forest", "tradeoff", "distribution"] = "forest") -> Figure:
        """Draw the results.

        Parameters
        ----------
        kind
            'forest': each bias with its interval, by weight set. 'tradeoff': bias against the design effect.
            'distribution': the bands of `distribution_bands`, for the six numbers with the most bias.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> result.plot("forest").savefig("bias.png")
        """
        from nrbias.plots.bias import forest, tradeoff
        from nrbias.plots.distribution import bands

        choose("kind", kind, ("forest", "tradeoff", "distribution"))
        settings, labels = self.study.settings, self.study.labels
        if kind == "forest":
            return forest(scorecard.primary_rows(self.tests, settings.statistic), labels, settings.alpha)
        if kind == "tradeoff":
            return tradeoff(self.scorecard(), labels)
        tests, band = self._distribution(None)
        if band.empty:
            raise NrbiasError(
                "There is no distribution to plot. That takes a tested number with more than two values, and enough "
                "respondents and nonrespondents."
            )
        return bands(band[band["variable"].isin(most_biased(tests, _MOST_PANELS))], labels, settings.alpha)

    def _summary(self) -> list[display.Block]:
        return summary.of_bias_test(self)
