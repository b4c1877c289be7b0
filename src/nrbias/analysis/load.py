"""From an analysis file to its sample, weight sets and settings."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from nrbias.analysis.files import Inputs
from nrbias.analysis.references import SURVEY_KEYS, file_keys, is_survey, read_outside, weight_sets
from nrbias.analysis.schema import AnalysisFile
from nrbias.analysis.survey import Survey, source_of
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
        self._survey = survey = Survey(self, self.spec)
        self.weights = {name: list(map(self._with_margins_read, steps)) for name, steps in self.weights.items()}
        steps = [step for steps in self.weights.values() for step in steps]
        for step in steps:
            if isinstance(step, Supplied):
                survey.want_weights(step.column, step.replicates)
        tested = as_list(self.spec.test.variables)
        self._estimates = named_estimates(self.spec.test.arguments())
        self._of_estimates = [name for estimate in self._estimates.values() for name in estimate.columns]
        measured = [name for estimate in self._estimates.values() for name in estimate.measured]
        answers = [*self._named_columns("outcomes", "items"), *measured]
        survey.roles.answers += [name for name in answers if name not in tested]
        survey.want(*tested, earliest=True)
        survey.want(*self._used_columns(steps), *also)
        self._read_benchmarks()
        self._read_follow_up()
        self.sample = survey.sample()
        del self._survey

    @property
    def _sections(self) -> list[dict[str, Any]]:
        return [section.arguments() for _, section in self.spec if isinstance(section, Section)]

    def _with_margins_read(self, step: Step) -> Step:
        """A margin such as 'sex:age' crosses two columns, unless one has that very name."""
        if isinstance(step, Rake) and any(len(margin) > 1 for margin in step.margins):
            return step.reading(self._survey.names)
        return step

    def _used_columns(self, steps: Sequence[Step]) -> Iterator[str]:
        yield from (name for step in steps for name in step.variables)
        yield from self._named_columns("variables", "outcomes", "by", "items", "amounts")
        yield from self._of_estimates
        yield from (name for rules in self.spec.checks for name in as_list(getattr(rules, "amounts", None)))
        yield from (name for formula in self._named_columns("formula") for name in Formula(formula).variables)

    def _named_columns(self, *keys: str) -> list[str]:
        """What all the sections give under some keys."""
        names = (name for arguments in self._sections for key in keys for name in as_list(arguments.get(key)))
        return [name for name in names if name not in self._estimates]

    def _read_benchmarks(self) -> None:
        section, given = self.spec.benchmarks, self.raw.get("benchmarks", {})
        if section is None:
            return
        given, named = file_keys(given), as_list(given.get("variables"))
        if not section.enabled:
            section.data = None
            return
        candidates = named or self._named_columns("variables", "outcomes")
        if not named and (given.get("exact") or not is_survey(given)):  # a table holds only variables and counts
            in_table = (name for name in self.column_names(source_of(section)) if name != given.get("weight"))
            candidates += [name for name in in_table if closest_columns(name, self._survey.names)]
        section.data = data = read_outside(self, given, "benchmarks", candidates, [], needed=bool(named))
        if is_reference(data) and self.spec.sample.where and "where" not in given:
            text = (
                "The whole of this file is compared with the part of the sample that `where` picks. If it covers a "
                "wider population, give [benchmarks] a `where` of its own."
            )
            self.note(self.locate(given["data"]).name, Note("whole_reference", text))
        if not is_reference(data):
            self._survey.want_if_there(*data[find_column("variable", data)].dropna().astype(str).unique())
        else:
            self._survey.want_if_there(*candidates)

    def _read_follow_up(self) -> None:
        section = getattr(self.spec, "follow_up", None)
        if section is None or not getattr(section, "enabled", True):
            return
        survey, keys = self._survey, as_list(section.key)
        status, weight, answers = as_list(section.status), as_list(section.weight), (section.columns or {}).values()
        survey.roles.codes += keys
        survey.want(*keys, *(section.columns or ()))
        if section.data is None:
            survey.roles.codes += status
            survey.roles.answers += answers
            survey.want(*status, *weight, *answers)
            return
        source = source_of(section)
        named = [*keys, *status, *weight, *answers]
        wanted = [*self._named_columns("outcomes", "by"), *self._of_estimates]
        outcomes = [name for name in wanted if name not in (section.columns or ())]
        section.data = survey.beside(source, named, outcomes, codes=[*keys, *status], numeric=weight)


def _without_reference_design(raw: dict[str, Any]) -> dict[str, Any]:
    """The analysis itself sees a reference survey only as a `Sample`."""
    if not isinstance(given := raw.get("benchmarks"), dict):
        return raw
    return raw | {"benchmarks": {key: value for key, value in given.items() if key not in SURVEY_KEYS}}
