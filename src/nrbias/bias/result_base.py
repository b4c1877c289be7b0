"""What the results of `bias_test` and `benchmark_test` have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from nrbias import display
from nrbias.bias import compare, export, study_notes
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.bias.settings import Variance
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED, Study
from nrbias.errors import NrbiasError
from nrbias.labels import Labels
from nrbias.sample.columns import Names, as_list

if TYPE_CHECKING:
    from nrbias.bias.result import BiasTest
    from nrbias.sample.sample import Sample


class WeightingResult(ABC):
    """A sample's weight sets, fitted, and the estimates under them. It prints as a summary."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.stages: Mapping[str, BiasTest] = {}

    @property
    def sample(self) -> Sample:
        return self.study.sample

    @cached_property
    def weights(self) -> pd.DataFrame:
        """A column for each weight set, on the frame's index. Only respondents have weight."""
        weights = {name: chain.weights for name, chain in self.study.chains.items()}
        return pd.DataFrame(weights, index=self.sample.frame.index)

    @property
    def baselines(self) -> list[str]:
        """The weight sets that are always added, and adjust nothing."""
        return [UNADJUSTED, SUBSTITUTED] if self.sample.fieldwork.substitutes.any() else [UNADJUSTED]

    @property
    def notes(self) -> list[str]:
        """Everything that was merged, left out or approximated, for the sample and for each weight set."""
        return [*self.sample.notes, *self._notes_on_test, *study_notes.on_weight_sets(self.study, self.baselines)]

    @cached_property
    def _notes_on_test(self) -> list[str]:
        return list(study_notes.on_test(self.study))

    def estimates(self, variables: Names | None = None, variance: Variance | None = None) -> pd.DataFrame:
        """Each weight set's estimates from its respondents.

        Parameters
        ----------
        variables
            Columns that respondents have, or ratios and contrasts by name. By default, the key outcomes.
        variance
            By default, the test's first variance method.

        Returns
        -------
        DataFrame
            A row for each set, estimate and domain, with its standard error and interval.

        Examples
        --------
        >>> import nrbias as nb
        >>> sample = nb.Sample(nb.demo_survey().head(600), status="responded")
        >>> result = nb.bias_test(sample, {"cells": nb.Poststratify("tenure")}, ["age", "tenure"])
        >>> result.estimates("income")["weight_set"].tolist()
        ['unadjusted', 'cells']
        """
        study, names = self.study, self.study.find(variables) or self.study.settings.key_outcomes
        if not names:
            raise NrbiasError("There are no outcomes to estimate. Name some here, or as `outcomes` in bias_test.")
        study.settings.check_applicable(self.sample, names)
        table = (
            study.table(names, study.outcome_domains, outcomes=True) if as_list(variables) else study.outcomes_by_domain
        )
        return compare.estimates(study, table, study.settings.statistic, variance)

    def compare(
        self,
        weight_set: str | None = None,
        baseline: str | None = None,
        variables: Names | None = None,
        variance: Variance | None = None,
    ) -> pd.DataFrame:
        """Test the difference between the estimates under two weight sets.

        It has the t test only, whose p-value is too small where a few cases carry the variance.

        Parameters
        ----------
        weight_set, baseline
            The difference is `weight_set` less `baseline`. Where either is left out, every other set takes its place.
        variables
            Columns that respondents have. By default, the tested variables and the outcomes.
        variance
            By default, the test's first variance method.

        Returns
        -------
        DataFrame
            A row for each pair of sets and estimate.

        Examples
        --------
        >>> import nrbias as nb
        >>> sample = nb.Sample(nb.demo_survey().head(600), status="responded")
        >>> result = nb.bias_test(sample, {"cells": nb.Poststratify("tenure")}, ["age", "tenure"])
        >>> result.compare("cells", "unadjusted", "income")["variable"].tolist()
        ['income']
        """
        return compare.compare(self.study, weight_set, baseline, as_list(variables), variance)

    def replicate_weights(self, weight_set: str, variance: Variance | None = None) -> export.ReplicateWeights:
        """A set's replicate weights, each adjusted as the full-sample weights were.

        Parameters
        ----------
        weight_set
            The set's name.
        variance
            A replication method. By default the test's first, or else the file's replicates or the jackknife.

        Returns
        -------
        ReplicateWeights

        Examples
        --------
        >>> import nrbias as nb
        >>> sample = nb.Sample(nb.demo_survey().head(600), status="responded", strata="stratum", psu="psu")
        >>> list(nb.bias_test(sample, None, "age").replicate_weights("unadjusted").adjusted)
        ['weight', 'rep1', 'rep2', 'rep3', 'rep4']
        """
        return export.replicate_weights(self.study, weight_set, variance)

    @property
    def _labels(self) -> Labels:
        return self.study.labels

    @abstractmethod
    def _summary(self) -> list[display.Block]: ...

    def __repr__(self) -> str:
        return display.as_text(self._summary())

    def _repr_html_(self) -> str:
        return display.as_html(self._summary())


class Comparison(WeightingResult):
    """Weight sets tested against the full sample or against benchmarks.

    Attributes
    ----------
    table
        A row for every test.
    tests
        The tests of this comparison without its stages', under the column names of a bias test.
    stages
        The comparison at each stage of response, by name.
    """

    table: pd.DataFrame
    tests: pd.DataFrame

    @cached_property
    def conclusion(self) -> Conclusion:
        """For each set what was tested, what was not and why, and what was found; and the best set, if there is one."""
        return self._conclude()

    @abstractmethod
    def _conclude(self) -> Conclusion: ...

    @abstractmethod
    def scorecard(self) -> pd.DataFrame:
        """A row for each weight set, with its `rank` and `design_effect`."""
