"""Respondents alone, tested and ranked against benchmarks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.arrays import effective_size
from nrbias.bias.alone import RespondentsAlone
from nrbias.bias.api import bias_test
from nrbias.bias.conclusion import NOT_TESTED, Conclusion
from nrbias.bias.result import BiasTest
from nrbias.bias.study import UNADJUSTED, WeightSets
from nrbias.bias.summary import ADJUSTED_BY, worded
from nrbias.bias.tolerance import describe_tolerance
from nrbias.diagnostics.benchmarks.comparison import benchmark_scorecard, compare_benchmarks
from nrbias.diagnostics.benchmarks.conclusion import CANNOT_SHOW, as_bias_tests, conclude
from nrbias.errors import NrbiasError, choose
from nrbias.labels import Labels
from nrbias.notes import Count, Note, Variables
from nrbias.sample.columns import Names
from nrbias.sample.sample import Sample
from nrbias.weighting.steps.supplied import Supplied

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS, _NAME_WIDTH = 8, 34
_HEADER = ["", "estimate", "benchmark", "difference", "se", "p", "verdict"]


class BenchmarkTest(RespondentsAlone):
    """What `benchmark_test` returns. It prints as a summary, and `table` is that of `compare_benchmarks`.

    `weights`, `estimates`, `compare` and `replicate_weights` are as in a bias test. `check` and `analyze` take it.
    """

    def __init__(
        self, result: BiasTest, benchmarks: Any, variables: Names | None = None, variance: str | None = None
    ) -> None:
        super().__init__(result.study)
        self.variance = self.study.scheme(variance).name
        self.is_reference_survey = isinstance(benchmarks, Sample)
        self._table = compare_benchmarks(result, benchmarks, variables=variables, variance=variance)
        if isinstance(tolerance := self.study.settings.tolerance, Mapping):
            for name in tolerance:
                choose("A key of tolerance", name, self._table["variable"].unique())

    @property
    def table(self) -> pd.DataFrame:  # type: ignore[override]
        return self._table

    @cached_property
    def own_table(self) -> pd.DataFrame:  # type: ignore[override]
        """What the quality rules read. A set that was fitted on every benchmark has no known bias, not a zero one."""
        rows = as_bias_tests(self.table)
        untested = [one.name for one in self.conclusion.sets if one.state == NOT_TESTED]
        rows.loc[rows["weight_set"].isin(untested), ["bias", "relative_bias"]] = np.nan
        return rows

    @cached_property
    def conclusion(self) -> Conclusion:  # type: ignore[override]
        """For each set where it differs from the benchmarks; and the closest set, if there is one."""
        settings = self.study.settings
        return conclude(self.table, self.scorecard(), describe_tolerance(settings.tolerance, settings.tolerance_unit))

    @property
    def fitted_on(self) -> dict[str, list[str]]:  # type: ignore[override]
        return {one.name: list(one.fitted_on) for one in self.conclusion.sets}

    def scorecard(self) -> pd.DataFrame:  # type: ignore[override]
        """That of `benchmark_scorecard`, with Kish's design effect and the effective sample size."""
        card = benchmark_scorecard(self.table)
        weights = self.weights.loc[self.sample.respondent, card["weight_set"]].to_numpy()
        effective = np.array([effective_size(column) for column in weights.T])
        return card.assign(design_effect=len(weights) / effective, effective_sample_size=effective)

    def plot(self, kind: str = "forest") -> Figure:  # type: ignore[override]
        """Each difference from a benchmark with its interval, by weight set."""
        from nrbias.plots.benchmarks import differences

        choose("kind", kind, ("forest",))
        labels = Labels(self.sample.labels, self.sample.data.value_labels, {UNADJUSTED: "Weights as given"})
        return differences(as_bias_tests(self.table), labels, self.study.settings.alpha)

    @property
    def notes(self) -> list[str]:
        return [*super().notes, *self._own_notes()]

    def _own_notes(self) -> Iterator[Note]:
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
        if others := [name for name in settings.outcomes if name not in tested]:
            yield Note(
                "no_benchmark", "There is no benchmark for {names}: estimated, not tested.", names=Variables(others)
            )
        if settings.by or set(settings.statistic) - {"mean", "proportion"}:
            template = "Benchmarks are of means and shares in the whole sample. Nothing else is tested."
            yield Note("benchmark_scope", template)
        if len(settings.variance) > 1:
            yield Note("first_variance", "Only the variance method {name!r} was used.", name=self.variance)

    def _undeclared_weights(self) -> list[str]:
        """The weight columns that vary, and so may have been calibrated, without a word on what to."""
        sample, find = self.sample, self.sample.data.find
        supplied = [step for chain in self.study.chains.values() for step in chain.steps if isinstance(step, Supplied)]
        declared = {find(step.column) for step in supplied if step.variables}
        used = dict.fromkeys(map(find, filter(None, (sample.weight_column, *(step.column for step in supplied)))))
        return [name for name in used if name not in declared and np.ptp(sample.data.numbers(name)[sample.respondent])]

    def _same_weights(self, name: str) -> str | None:
        """The set that gives the weights as given again, to declare what they were fitted on."""
        if name != UNADJUSTED:
            return None
        figures = {own: rows[["estimate", "se"]].to_numpy() for own, rows in self.table.groupby("weight_set")}
        for other in list(self.weights)[1:]:
            same_weights = np.allclose(self.weights[other], self.weights[name], rtol=1e-12, atol=0)
            if same_weights and np.allclose(figures[other], figures[name], rtol=1e-9, atol=0, equal_nan=True):
                return str(other)
        return None

    def __repr__(self) -> str:
        settings, conclusion = self.study.settings, self.conclusion
        labels, marks = Labels(self.sample.labels, self.sample.data.value_labels), dict[str, int]()
        source = "a reference survey" if self.is_reference_survey else "benchmarks"
        weight = self.sample.weight_column
        lines = text.wrap(
            f"{self.sample!r}. Weighted estimates minus {source}. Variance: {self.variance}. "
            f"{ADJUSTED_BY[settings.adjust]} adjustment of p. "
            f"The set {UNADJUSTED} has the weights as given ({weight or 'all equal'})."
        )
        for one, card in zip(conclusion.sets, self.scorecard().itertuples(), strict=True):
            tally = ", ".join(f"{verdict} {count}" for verdict, count in one.verdicts.items())
            rank = "" if np.isnan(card.rank) or len(conclusion.sets) == 1 else f"rank {card.rank:.0f}, "
            lines += ["", *text.wrap(f"{one.name} ({rank}design effect {card.design_effect:.2f}): {tally}")]
            if twin := self._same_weights(one.name):
                lines += text.wrap(f"These are the weights of {twin}, whose rows and conclusion are below.", "  ")
                continue
            rows = self.table[self.table["weight_set"] == one.name]
            largest = rows["standardized_difference"].abs().nlargest(_MOST_ROWS).index.sort_values()
            cells = [line for row in rows.loc[largest].itertuples() for line in _lines(row, labels, marks)]
            lines += text.columns(_HEADER, cells, left=(0, len(_HEADER) - 1))
            if len(rows) > len(largest):
                lines.append(f"  These are the largest {len(largest)} of {len(rows):,} differences.")
            lines += text.wrap(" ".join(worded(sentence, labels) for sentence in one.sentences), "  ")
        lines += ["", *text.wrap(worded(conclusion.choice, labels))]
        lines += text.wrap(
            f"Negligible: the {100 * (1 - settings.alpha):g}% interval is within {conclusion.tolerance}."
        )
        lines += text.wrap(f"What this cannot show. {CANNOT_SHOW}")
        lines += [line for note, number in marks.items() for line in text.wrap(note, f"[{number}] ")]
        return "\n".join(lines + [line for note in self.notes for line in text.wrap(note, "Note: ")])


def _lines(row: Any, labels: Labels, marks: dict[str, int]) -> list[list[str]]:
    first, *rest = text.wrap(labels.title(row), width=_NAME_WIDTH) or [""]
    places, notes = text.decimals(row.se), str(row.note).split("; ")
    if row.fitted:
        notes = ["the weights were fitted on it"]
    cells = [
        first,
        text.number(row.estimate, places),
        text.number(row.benchmark, places),
        text.number(row.difference, places, sign=True),
        text.number(row.se, places),
        text.p_value(row.p_adjusted),
        row.verdict + "".join(f" [{marks.setdefault(note, len(marks) + 1)}]" for note in notes if note),
    ]
    return [cells, *([f"  {line}"] + [""] * (len(cells) - 1) for line in rest)]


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
        As in `compare_benchmarks`: a table of figures, or a reference survey as a `Sample`.
    options
        Those of `bias_test`, such as `outcomes`, `variance`, `alpha` and `tolerance`.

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
