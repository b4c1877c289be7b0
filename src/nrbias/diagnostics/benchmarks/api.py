"""Respondents alone, tested and ranked against benchmarks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from nrbias import display
from nrbias.arrays import effective_size
from nrbias.bias.api import bias_test
from nrbias.bias.decision.against_benchmarks import CANNOT_SHOW, as_bias_tests, conclude
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.decision.multiplicity import ADJUSTMENT_NAMES
from nrbias.bias.decision.ranking import Ranking
from nrbias.bias.decision.terms import RankedBy
from nrbias.bias.differences import summary_rows
from nrbias.bias.respondents_only import RespondentsOnly
from nrbias.bias.result_base import Comparison, WeightingResult
from nrbias.bias.settings import Variance
from nrbias.bias.study import UNADJUSTED, WeightSets
from nrbias.bias.summary import summarize
from nrbias.bias.tolerance import describe_tolerance
from nrbias.diagnostics.benchmarks.comparison import benchmark_scorecard, compare_benchmarks, held_out
from nrbias.errors import NrbiasError, choose
from nrbias.labels import Labels
from nrbias.notes import Count, Note, Variables
from nrbias.sample.columns import Names
from nrbias.sample.sample import Sample
from nrbias.weighting.steps.supplied import Supplied

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BenchmarkTest(Comparison, RespondentsOnly):
    """Weight sets tested against benchmarks: what `benchmark_test` returns. It prints as a summary.

    `check` and `analyze` take it as they do a bias test.

    Attributes
    ----------
    table
        The table of `compare_benchmarks`.
    conclusion, weights, notes
        As in `BiasTest`.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> known = pd.DataFrame({"variable": ["age"], "estimate": [50.0]})
    >>> result = nb.benchmark_test(nb.Sample(pd.DataFrame({"age": range(20, 60)})), None, known)
    >>> result.table["difference"].round(1).tolist()
    [-10.5]
    """

    def __init__(
        self, result: WeightingResult, benchmarks: Any, variables: Names | None = None, variance: Variance | None = None
    ) -> None:
        super().__init__(result.study)
        self.variance = self.study.estimator(variance).name
        self.is_reference_survey = isinstance(benchmarks, Sample)
        self.table = compare_benchmarks(result, benchmarks, variables=variables, variance=variance)
        self.tests = as_bias_tests(self.table)
        if isinstance(tolerance := self.study.settings.tolerance, Mapping):
            for name in tolerance:
                choose("A key of tolerance", name, [*self.table["variable"].unique(), *self.study.settings.named])

    def _conclude(self) -> Conclusion:
        settings, variables = self.study.settings, held_out(self.table)
        ranking = Ranking(self.scorecard(), RankedBy.HELD_OUT, variables)
        tolerance = describe_tolerance(settings.tolerance, settings.tolerance_unit)
        return conclude(self.tests, ranking, tolerance, settings.alpha, settings.min_cases)

    @property
    def fitted_on(self) -> dict[str, list[str]]:
        """For each set, the variables with a benchmark that it was fitted on."""
        return {concluded.name: list(concluded.fitted_on) for concluded in self.conclusion.sets}

    def scorecard(self) -> pd.DataFrame:
        """Each set's distance from the benchmarks and its rank, with Kish's design effect and the effective size.

        Returns
        -------
        DataFrame
            A row for each weight set.

        Examples
        --------
        With `result` as in the example of `BenchmarkTest`:

        >>> result.scorecard()["design_effect"].tolist()
        [1.0]
        """
        card = benchmark_scorecard(self.table)
        weights = self.weights.loc[self.sample.respondent, card["weight_set"]].to_numpy()
        effective = np.array([effective_size(column) for column in weights.T])
        return card.assign(design_effect=len(weights) / effective, effective_sample_size=effective)

    def plot(self, kind: Literal["forest"] = "forest") -> Figure:
        """Each difference from a benchmark with its interval, by weight set.

        Parameters
        ----------
        kind
            'forest', which is the only kind.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        With `result` as in the example of `BenchmarkTest`:

        >>> result.plot().savefig("differences.png")
        """
        from nrbias.plots.bias import forest

        choose("kind", kind, ("forest",))
        labels = Labels(self.sample.columns.labels, self.sample.data.value_labels, {UNADJUSTED: "Weights as given"})
        return forest(self.tests, labels, self.study.settings.alpha, "Difference")

    @property
    def notes(self) -> list[str]:
        return [*super().notes, *self.table.attrs["notes"], *self._notes_on_benchmarks()]

    def _notes_on_benchmarks(self) -> Iterator[Note]:
        sample, settings, tested = self.sample, self.study.settings, list(self.table["variable"].unique())
        for name in tested:
            if missing := int((sample.frame[name].isna().to_numpy() & sample.respondent).sum()):
                template = "{name} is missing for {count}, who are left out of its comparison with the benchmark."
                yield Note("benchmark_missing", template, name=Variables([name]), count=Count(missing, "respondent"))
        if undeclared := self._undeclared_weights():
            template = (
                "It is not known what {names} was fitted on. If it is a final weight, test it as a supplied step with "
                "`fitted_on`, so that matching those variables is not counted in its favour."
            )
            yield Note("undeclared_weight", template, names=Variables(undeclared))
        if others := [name for name in settings.key_outcomes if name not in tested]:
            template = "There is no benchmark for {names}: estimated, not tested."
            yield Note("no_benchmark", template, names=Variables(others))
        if settings.by or not all(statistic.gives_shares for statistic in settings.statistics):
            template = "Benchmarks are of means and shares in the whole sample. Nothing else is tested."
            yield Note("benchmark_scope", template)
        if len(settings.variance) > 1:
            yield Note("first_variance", "Only the variance method {name!r} was used.", name=self.variance)

    def _undeclared_weights(self) -> list[str]:
        """The weight columns that vary, and so may have been calibrated, but have no `fitted_on` to say on what."""
        sample, find = self.sample, self.sample.data.find
        supplied = [step for chain in self.study.chains.values() for step in chain.steps if isinstance(step, Supplied)]
        declared = {find(step.column) for step in supplied if step.variables}
        columns = [sample.design.weight_column, *(step.column for step in supplied)]
        used = dict.fromkeys(find(column) for column in columns if column)
        return [name for name in used if name not in declared and np.ptp(sample.data.numbers(name)[sample.respondent])]

    def _summary(self) -> list[display.Block]:
        method = (
            "Each difference is the weighted estimate less "
            f"{'that of the reference survey' if self.is_reference_survey else 'its benchmark'}. "
            f"Variance: {self.variance}. {ADJUSTMENT_NAMES[self.study.settings.adjust]} adjustment of p. "
            f"The set {UNADJUSTED} has the weights as given ({self.sample.design.weight_column or 'all equal'})."
        )
        return summarize(self, summary_rows(self.tests), method, f"What this cannot show. {CANNOT_SHOW}")


def benchmark_test(
    sample: Sample, weights: WeightSets, benchmarks: Any, variables: Names | None = None, **options: Any
) -> BenchmarkTest:
    """Test and rank the weight sets of respondents alone, as in a public-use file, against benchmarks.

    A difference holds every error of the survey and of the benchmark, of which nonresponse is one. The sets are ranked
    on the variables that none was fitted on.

    Parameters
    ----------
    sample
        A `Sample` without `status`. Its `weight`, often a final one, is tested as the set `unadjusted`.
    weights
        {name: [steps]}, or None. A step is `Supplied`, `Trim`, or `Rake`, `Poststratify` or `Calibrate` with `totals`.
        `Supplied(the sample's weight, fitted_on=[...])` declares what the file's own weight was fitted on.
    benchmarks, variables
        As in `compare_benchmarks`: a table of figures, a population table, or a reference survey as a `Sample`.
    options
        Those of `bias_test`, such as `outcomes`, `variance`, `alpha` and `tolerance`.

    Returns
    -------
    BenchmarkTest
        It prints as a summary, and has `table`, `conclusion`, `scorecard()`, `weights`, `estimates()` and `plot()`.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> sample = nb.Sample(pd.DataFrame({"age": range(20, 60)}))
    >>> known = pd.DataFrame({"variable": ["age"], "estimate": [50.0]})
    >>> nb.benchmark_test(sample, None, known).conclusion["unadjusted"].state
    'bias remains'
    """
    if isinstance(sample, Sample) and not sample.respondents_only:
        raise NrbiasError(
            "benchmark_test is for respondents alone, and this sample has a status. Run bias_test, and give its result "
            "to compare_benchmarks."
        )
    return BenchmarkTest(bias_test(sample, weights, **options), benchmarks, variables)
