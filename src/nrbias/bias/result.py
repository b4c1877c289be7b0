"""The result of a bias test, and the further questions that can be put to it."""

from __future__ import annotations

import html
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nrbias.bias import compare, distribution, export, joint, scorecard
from nrbias.bias.across_stages import across_stages
from nrbias.bias.conclude import conclude
from nrbias.bias.conclusion import Conclusion
from nrbias.bias.leave_out import leave_one_out
from nrbias.bias.recoding import fitted_among
from nrbias.bias.settings import check_applicable
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED, Study
from nrbias.bias.summary import summarize
from nrbias.bias.table import bias_blocks, stage_of
from nrbias.bias.tolerance import describe_tolerance
from nrbias.errors import NrbiasError, choose, listing
from nrbias.labels import Labels
from nrbias.notes import Note, Variables
from nrbias.sample.columns import Names, as_list
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.missing_codes import codes_among_numbers
from nrbias.sample.response.stage import naming_stage
from nrbias.tables import as_frame
from nrbias.weighting.engine.step import has_known_totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from nrbias.sample.sample import Sample

_FEW_DF = 10
_MOST_PANELS = 6
_LARGE_FRACTION = 0.1  # at which a 5% test can reject 6.3% of the time


class BiasTest:
    """What `bias_test` returns. It prints as a summary; `table` has a row for every test.

    With stages of response, `stages` has such a result for each. `table` then has their rows and last the overall ones,
    which alone are `own_table`; the conclusion takes in them all, and the other methods are of the overall comparison.

    Methods that take `variance` use the test's first variance method by default.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        self.stages: dict[str, BiasTest] = {}
        for name, stage in study.stages.items():
            with naming_stage(name):
                self.stages[name] = BiasTest(stage)
        self.own_table: pd.DataFrame = as_frame(bias_blocks(study)).assign(stage=stage_of(study))
        self.table: pd.DataFrame = self.own_table
        if self.stages:
            self.table = pd.concat([*(stage.table for stage in self.stages.values()), self.table], ignore_index=True)
        self._joint_tests: dict[str, pd.DataFrame] = {}
        self._distributions: dict[str | None, distribution.Distribution] = {}

    @property
    def sample(self) -> Sample:
        return self.study.sample

    @cached_property
    def weights(self) -> pd.DataFrame:
        """A column for each weight set, on the frame's index. Only respondents have weight."""
        weights = {name: chain.weights for name, chain in self.study.chains.items()}
        return pd.DataFrame(weights, index=self.sample.frame.index)

    @property
    def notes(self) -> list[str]:
        """Everything that was merged, left out or approximated, for the sample and for each weight set."""
        study, notes = self.study, list(self.sample.notes)
        if (df := study.scheme().df) < _FEW_DF:
            template = "With {df:g} degrees of freedom, standard errors are themselves imprecise."
            notes.append(Note("few_df", template, df=float(df)))
        names = study.settings.variables + study.settings.outcomes
        if coded := [name for name in names if self.sample.data.looks_coded(name)]:
            template = (
                "Every value of {names} has a label, yet they are averaged as numbers. List codes in `categorical`."
            )
            notes.append(Note("looks_coded", template, names=Variables(coded)))
        notes += self._cautions
        if (fraction := self._variance_removed()) > _LARGE_FRACTION:
            template = (
                "The fpc removes about {fraction:.0%} of the variance, including the part due to response, which even "
                "a census would have. If response is random, the tests reject too often. Set `response_variance` to "
                "true to keep that part."
            )
            notes.append(Note("response_variance", template, fraction=fraction))
        if late := [name for name in study.outcome_domains if name not in study.settings.by]:
            template = "{names} is not known for all nonrespondents, so only the outcomes are given by its classes."
            if study.sample.entry is None:
                notes.append(Note("outcome_domains", template, names=Variables(late)))
        for name, chain in study.chains.items():
            own = list(chain.notes)
            calibrated = any(map(has_known_totals, study.reference(chain.steps).steps))
            if study.settings.compare_to != "sample" and not calibrated and name not in self.baselines:
                own.append(
                    Note(
                        "no_totals",
                        "It has no known totals for the whole sample, so it is compared with the base-weighted one.",
                    )
                )
            notes += [_in_set(name, note) for note in own]
        return notes

    @cached_property
    def _cautions(self) -> list[Note]:
        """Settings and values that are taken as given, but are probably slips."""
        settings, steps = self.study.settings, (step for chain in self.study.chains.values() for step in chain.steps)
        formulas = (text for step in steps if (text := getattr(step, "formula", None)))
        modelled = [self.sample.data.find(name) for text in formulas for name in Formula(text).variables]
        rows = dict.fromkeys(settings.outcomes, self.sample.respondent)
        rows |= dict.fromkeys([*settings.variables, *modelled], self.sample.eligible)
        return [*settings.cautions(), *codes_among_numbers(self.sample.data, rows)]

    def _variance_removed(self) -> float:
        """The share of the response variance that the fpc takes away."""
        settings, design = self.study.settings, self.sample.design
        from_file = all(self.study.scheme(name).name == "replicate" for name in settings.variance)
        if settings.response_variance or from_file or not np.any(design.row_fraction):
            return 0.0
        return float(np.average(design.row_fraction, weights=self.sample.weights**2))

    @cached_property
    def conclusion(self) -> Conclusion:
        """For each set what was tested, what was not and why, and what was found; and the best set, if there is one."""
        settings, joint_tests = self.study.settings, None
        if joint.is_quick(self.study):
            with suppress(NrbiasError):  # too large for this design, and `joint_p_value` is then None
                joint_tests = self.joint_tests()
        own = conclude(
            self._evidence,
            self._scorecard,
            self.fitted_on,
            tolerance=describe_tolerance(settings.tolerance, settings.tolerance_unit),
            alpha=settings.alpha,
            min_cases=settings.min_cases,
            joint_tests=joint_tests,
            left_out=None if scorecard.held_out(settings.variables, self.fitted_on) else self._left_out,
            baselines=self.baselines,
            constant=self._constant(),
            with_trees=[name for name, chain in self.study.chains.items() if any(fit.grown for fit in chain.fits)],
        )
        own = distribution.with_reservations(own, self._distribution(None).tests)
        if not self.stages or self.sample.overall is None:
            return own
        stages = {name: stage.conclusion for name, stage in self.stages.items()}
        table = pd.concat([result._evidence for result in (*self.stages.values(), self)], ignore_index=True)
        return across_stages(own, stages, table, self.sample.overall.start, settings.alpha, settings.min_cases)

    def _constant(self) -> list[str]:
        """Only a variable that even the base weights match can have one value."""
        matched, frame = self.fitted_on[UNADJUSTED], self.sample.frame
        return [name for name in matched if frame[name][self.sample.eligible].nunique() == 1]

    @cached_property
    def _evidence(self) -> pd.DataFrame:
        return distribution.with_distribution(self.own_table, self._distribution(None).tests)

    def distribution_tests(self, variance: str | None = None) -> pd.DataFrame:
        """One test of each number's whole distribution under each set, in the whole sample. The conclusion counts it.

        The shares at or below up to seven values are compared, and `p_value` is of the largest |t| among them. The
        other figures are at that value, `at`; in a significant row, at the largest that is not within its tolerance.
        Bias remains only if that one is significant too.
        `p_adjusted` is adjusted over the variables and then multiplied by five,
        so that with the means' tests a set has about one chance in 1/alpha of a false alarm. The verdict is negligible
        if the whole band is within the tolerance. A number with two values has no row, as its mean says all.

        In a sample of 40,000 or more, a verdict that is far from doubt may rest on approximate standard errors,
        and its note then says so. Name a `variance` to have exact ones throughout.
        """
        return self._distribution(variance).tests.copy()

    def distribution_bands(self, variance: str | None = None) -> pd.DataFrame:
        """The bias in the share at or below each value `at`, with a band that holds for all of a number's at once.

        `n_respondents` and `n_nonrespondents` count the smaller tail, and `n_step_…` the cases since the value before.
        """
        return self._distribution(variance).band.copy()

    def _distribution(self, variance: str | None) -> distribution.Distribution:
        if variance not in self._distributions:
            self._distributions[variance] = distribution.distribution(self.study, self.own_table, variance)
        return self._distributions[variance]

    @property
    def baselines(self) -> list[str]:
        """The weight sets that were added, and adjust nothing."""
        return [UNADJUSTED, SUBSTITUTED] if self.sample.substitutes.any() else [UNADJUSTED]

    def joint_tests(self, variance: str | None = None) -> pd.DataFrame:
        """Wald F tests of no bias in any level of each categorical variable, and in any variable: `(all)`."""
        name = self.study.scheme(variance).name
        if name not in self._joint_tests:
            self._joint_tests[name] = joint.joint_tests(self.study, variance)
        return self._joint_tests[name].copy()

    def leave_one_out(self, variables: Names | None = None) -> pd.DataFrame:
        """Refit each set without one variable, in all its codings, and test that variable. It has `table`'s columns.

        A set matches the variables it was fitted on almost by construction. This measures how well its other variables
        stand in for one that is not there, which is what they must do for the survey's outcomes. It is not the bias of
        the full set in that variable.

        There are rows for each tested variable that a set was fitted on, or for those of `variables`. Where a set
        cannot be refitted, as with supplied weights or a custom step, they are blank with the reason `not refitted`.
        `attrs["notes"]` says why, and what a refit merged or approximated.
        """
        if variables is None:
            return self._left_out.copy()
        names = as_list([self.sample.data.find(name, "variable") for name in as_list(variables)])
        fitted = fitted_among(self.study, names)
        if unused := scorecard.held_out(names, fitted):
            raise NrbiasError(
                f"No weight set was fitted on {listing(unused)}, so there is nothing to leave out. Test it as one of "
                "`variables` in bias_test."
            )
        return leave_one_out(self.study, fitted, self.table.iloc[:0])

    @cached_property
    def _left_out(self) -> pd.DataFrame:
        return leave_one_out(self.study, self.fitted_on, self.table.iloc[:0])

    def compare(
        self,
        weight_set: str | None = None,
        baseline: str | None = None,
        variables: Names | None = None,
        variance: str | None = None,
    ) -> pd.DataFrame:
        """Test `weight_set` − `baseline` on the tested variables and outcomes, or on others that respondents have.

        Where either is left out, every other set takes its place.
        """
        names = None if variables is None else as_list(variables)
        return compare.compare(self.study, weight_set, baseline, names or None, variance)

    def by_step(self, weight_set: Names | None = None, variance: str | None = None) -> pd.DataFrame:
        """The bias after each step of a set (step 0 is the base weights), and a test of what the step changed."""
        every = [name for name in self.study.chains if name not in self.baselines] or [UNADJUSTED]
        return compare.by_step(self.study, as_list(weight_set) or every, variance)

    def estimates(self, variables: Names | None = None, variance: str | None = None) -> pd.DataFrame:
        """Each set's estimates of the outcomes, or of other variables that respondents have, with standard errors."""
        study, names = self.study, as_list(variables) or self.study.settings.outcomes
        if not names:
            raise NrbiasError("There are no outcomes to estimate. Name some here, or as `outcomes` in bias_test.")
        check_applicable(
            self.sample, [self.sample.data.find(name, "variable") for name in names], study.settings.statistic
        )
        table = study.outcomes_by_domain if variables is None else None
        table = table or study.table(names, study.outcome_domains, outcomes=True)
        return compare.estimates(study, table, study.settings.statistic, variance)

    @cached_property
    def fitted_on(self) -> dict[str, list[str]]:
        """For each set, the tested variables that it was fitted on, in this or another coding."""
        return scorecard.fitted_variables(self.study, self.own_table)

    def scorecard(self) -> pd.DataFrame:
        """Each set's remaining bias, cost in precision and outcomes.

        `rank` orders the sets by mean absolute standardized bias against one full sample, each variable counting once.
        It uses the variables that no set was fitted on, or else `leave_one_out`; `scored_by` says which.
        `share_significant` is of unadjusted p-values. `design_effect` is Kish's n Σw²/(Σw)², and the factors are final
        over base weight.
        """
        return self._scorecard.copy()

    @cached_property
    def _scorecard(self) -> pd.DataFrame:
        study, left_out = self.study, None
        if not scorecard.held_out(study.settings.variables, self.fitted_on):
            if all(study.reference(chain.steps) is study.common_reference for chain in study.chains.values()):
                left_out = self._left_out
            else:
                left_out = leave_one_out(study, self.fitted_on, self.table.iloc[:0], against_common=True)
        return scorecard.scorecard(study, self.own_table, self.fitted_on, left_out)

    def replicate_weights(self, weight_set: str, variance: str | None = None) -> export.ReplicateWeights:
        """A set's adjusted replicate weights, under the test's first replication method or else the jackknife."""
        return export.replicate_weights(self.study, weight_set, variance)

    def plot(self, kind: str = "forest") -> Figure:
        """'forest': each bias with its interval, by weight set. 'tradeoff': bias against the design effect.

        'distribution': the bands of `distribution_bands`, for the six numbers with the most bias.
        """
        from nrbias.plots.bias import forest, tradeoff

        choose("kind", kind, ("forest", "tradeoff", "distribution"))
        if kind == "distribution":
            return self._plot_distribution()
        if kind == "tradeoff":
            return tradeoff(self.scorecard(), self._labels)
        return forest(scorecard.primary_rows(self.study, self.table), self._labels, self.study.settings.alpha)

    def _plot_distribution(self) -> Figure:
        from nrbias.plots.distribution import bands

        found = self._distribution(None)
        if found.band.empty:
            raise NrbiasError(
                "There is no distribution to plot. That takes a tested number with more than two values, and enough "
                "respondents and nonrespondents."
            )
        shown = distribution.most_biased(found.tests[found.tests["n_values"] > 0], _MOST_PANELS)
        return bands(found.band[found.band["variable"].isin(shown)], self._labels, self.study.settings.alpha)

    @property
    def _labels(self) -> Labels:
        return Labels(self.sample.labels, self.sample.data.value_labels)

    def __repr__(self) -> str:
        return summarize(self, self._labels)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _in_set(name: str, note: str) -> str:
    """Plain text stays plain, so that a report does not take it for a setting and print it."""
    return Note("in_set", "{name}: {note}", name=name, note=note) if isinstance(note, Note) else f"{name}: {note}"
