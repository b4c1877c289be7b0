"""From an analysis file to its sample, weight sets and settings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nrbias.analysis.files import Inputs
from nrbias.analysis.references import SURVEY_KEYS, file_keys, is_survey, read_outside, weight_sets
from nrbias.analysis.schema import AnalysisFile
from nrbias.analysis.source import ColumnRoles
from nrbias.analysis.survey import SurveyFiles, columns_under
from nrbias.bias.statistics import named_estimates
from nrbias.notes import Note
from nrbias.sample.columns import as_list, closest_columns, find_column
from nrbias.sample.formulas.formula import Formula
from nrbias.settings import Section, validate
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.rake import Rake
from nrbias.weighting.steps.supplied import Supplied
from nrbias.weighting.totals.reference import is_reference


class Loaded(Inputs):
    """An analysis file with everything that it names read in. `also` are further columns to read.

    The `data` of [benchmarks] and [follow_up] becomes a table, or a `Sample` for a reference survey.
    """

    def __init__(self, path: Path, also: Sequence[str] = ()) -> None:
        super().__init__(path)
        self.spec = validate(AnalysisFile, _without_reference_design(self.raw), path.name)
        self.weights = weight_sets(self, self.spec.weights)
        survey = SurveyFiles(self, self.spec)
        self.weights = {name: [_with_margins(step, survey) for step in steps] for name, steps in self.weights.items()}
        steps = [step for steps in self.weights.values() for step in steps]
        for step in steps:
            if isinstance(step, Supplied):
                survey.want_weights(step.column, step.replicates)
        tested = as_list(self.spec.test.variables)
        self._estimates = named_estimates(self.spec.test.arguments())
        self._of_estimates = [name for estimate in self._estimates.values() for name in estimate.columns]
        measured = [name for estimate in self._estimates.values() for name in estimate.measured]
        survey.roles.answers += [name for name in (*self._named("outcomes", "items"), *measured) if name not in tested]
        survey.want(*tested, earliest=True)
        survey.want(*(name for step in steps for name in step.variables))
        survey.want(*self._named("variables", "outcomes", "by", "items", "amounts"), *self._of_estimates)
        survey.want(*columns_under(["amounts"], *self.spec.checks))
        survey.want(*(name for formula in self._named("formula") for name in Formula(formula).variables), *also)
        if self.spec.benchmarks:
            self._read_benchmarks(self.spec.benchmarks, survey)
        if self.spec.follow_up and self.spec.follow_up.enabled:
            self._read_follow_up(self.spec.follow_up, survey)
        self.sample = survey.sample()

    def _named(self, *keys: str) -> list[str]:
        """Return the columns that any section names under `keys`, leaving out the names of ratios and contrasts."""
        sections = (section for _, section in self.spec if isinstance(section, Section))
        return [name for name in columns_under(keys, *sections) if name not in self._estimates]

    def _read_benchmarks(self, section: Any, survey: SurveyFiles) -> None:
        keys, named = file_keys(self.raw["benchmarks"]), as_list(section.variables)
        if not section.enabled:
            section.data = None
            return
        candidates = named or self._named("variables", "outcomes")
        if not named and (keys.get("exact") or not is_survey(keys)):  # a table holds only variables and counts
            in_table = (name for name in self.column_names(section) if name != keys.get("weight"))
            candidates += [name for name in in_table if closest_columns(name, survey.names)]
        section.data = data = read_outside(self, keys, "benchmarks", candidates, needed=bool(named))
        if is_reference(data) and self.spec.sample.where and "where" not in keys:
            text = (
                "The whole of this file is compared with the part of the sample that `where` picks. If it covers a "
                "wider population, give [benchmarks] a `where` of its own."
            )
            self.note(self.locate(keys["data"]).name, Note("whole_reference", text))
        if not is_reference(data):
            candidates = data[find_column("variable", data)].dropna().astype(str).unique()
        survey.want_if_there(*candidates)

    def _read_follow_up(self, section: Any, survey: SurveyFiles) -> None:
        """Ask for the follow-up's answers, which are in a file of their own or in more columns of the sample's."""
        keys, status, weight = as_list(section.key), as_list(section.status), as_list(section.weight)
        answers = section.columns or {}
        survey.roles.codes += keys
        survey.want(*keys, *answers)
        if section.data is None:
            survey.roles.codes += status
            survey.roles.answers += answers.values()
            survey.want(*status, *weight, *answers.values())
            return
        outcomes = [name for name in (*self._named("outcomes", "by"), *self._of_estimates) if name not in answers]
        roles = ColumnRoles([*status, *survey.roles.codes], weight, survey.roles.skips, answers=outcomes)
        section.data = survey.beside(section, roles, [*keys, *status, *weight, *answers.values()], outcomes)


def _with_margins(step: Step, survey: SurveyFiles) -> Step:
    """Resolve a raking margin such as 'sex:age', which crosses two columns unless one has that very name."""
    if isinstance(step, Rake) and any(len(margin) > 1 for margin in step.margins):
        return step.reading(survey.names)
    return step


def _without_reference_design(raw: dict[str, Any]) -> dict[str, Any]:
    """Drop a reference survey's design keys from [benchmarks], since the analysis gets it as a `Sample`."""
    if not isinstance(benchmarks := raw.get("benchmarks"), dict):
        return raw
    return raw | {"benchmarks": {key: value for key, value in benchmarks.items() if key not in SURVEY_KEYS}}
