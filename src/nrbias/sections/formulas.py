"""The formulas of the models around the bias test, where the analyst gives none."""

from functools import cached_property

import numpy as np

from nrbias.arrays import Bools
from nrbias.bias.result import BiasTest
from nrbias.notes import Note, Variables
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.plain_model import predictors_of

_MOST_LEVELS, _MOST_COLUMNS = 20, 30


class Formulas:
    """`given` is the analyst's response model, if there is one. What a default leaves out is added to `notes`."""

    def __init__(self, result: BiasTest, given: str | None, notes: list[str]) -> None:
        self.result, self.sample, self.test = result, result.sample, result.study.settings
        self._given, self.notes = given, notes

    @cached_property
    def of_response(self) -> str | None:
        """The response model's formula, which the other models share unless they have their own."""
        return self._given or _sum_of(self._model_variables)

    def of_proxy(self, featured: str) -> str | None:
        """The same for predicting nonrespondents, with the variables of the weights and of later stages.

        Without those, the adjustment that a set rightly makes would count as its bias.
        """
        given, sample = self._given, self.sample
        names = [] if given else [name for name in self._model_variables if not _lack_alone(sample, name)]
        taken = [*self.test.variables, *self.test.outcomes, *(Formula(given).variables if given else ())]
        first, width = next(iter(sample.stages.values()), sample), 0
        study = self.result.study  # the featured set comes first, so that others cannot crowd its variables out
        candidates = [*predictors_of(study.chain(featured).steps), *study.predictors]
        for name in dict.fromkeys(map(sample.data.find, candidates)):
            columns = _columns(sample, name)
            if name in map(sample.data.find, taken) or "`" in name or not 0 < columns <= _MOST_COLUMNS - width:
                continue
            stage = sample.stages.get(first.not_yet_known.get(name, ""), first)
            known = sample.frame[name].notna().to_numpy()[stage.nonrespondent]
            is_seen = not sample.data.is_categorical(name) or _has_respondents(sample, name, stage.eligible)
            if known.sum() >= len(known) / 2 and is_seen and not _lack_alone(stage, name):
                names.append(name)
                width += columns
        return " + ".join(filter(None, [given, _sum_of(names)])) or None

    @cached_property
    def of_outcomes(self) -> str | None:
        """The same for predicting outcomes. Respondents also have the variables that the later stages test."""
        if self._given:
            return self._given
        sample, later, width = self.sample, [], 0
        tested = [name for own in getattr(self.result, "stages", {}).values() for name in own.study.settings.variables]
        for name in dict.fromkeys(tested):
            if name in self.test.variables or name in self.test.outcomes or "`" in name:
                continue
            values = sample.frame.loc[sample.respondent, name]
            columns = _columns(sample, name)
            if values.notna().mean() >= 0.5 and values.nunique() > 1 and 0 < columns <= _MOST_COLUMNS - width:
                later.append(name)
                width += columns
        return _sum_of([*self._model_variables, *later])

    @cached_property
    def _model_variables(self) -> list[str]:
        """The tested variables with respondents at every level, up to a readable size. Some may be missing."""
        sample, kept, left_out, width = self.sample, [], [], 0
        for name in self.test.variables:
            known = sample.frame[name].notna().to_numpy()[sample.nonrespondent]
            usable, columns = "`" not in name and known.sum() >= len(known) / 2, _columns(sample, name)
            if sample.data.is_categorical(name):
                usable = usable and columns > 0 and _has_respondents(sample, name, sample.eligible)
            if usable and width + columns <= _MOST_COLUMNS:
                kept.append(name)
                width += columns
            else:
                left_out.append(name)
        if kept and left_out:
            template = (
                "The default response model leaves out {names}: it takes variables that most nonrespondents have, "
                "with respondents at every level, up to {most} columns. Set a formula in [response_model] to choose."
            )
            self.notes.append(Note("default_model", template, names=Variables(left_out), most=_MOST_COLUMNS))
        return kept


def few_levels(sample: Sample, name: str) -> int:
    """A category's number of levels, if they are few; otherwise zero."""
    count = sample.data.codes(name).count if sample.data.is_categorical(name) else 0
    return count if 1 < count <= _MOST_LEVELS else 0


def _columns(sample: Sample, name: str) -> int:
    """What a variable adds to a model: less than one for a category that has too many levels, or a single one."""
    return few_levels(sample, name) - 1 if sample.data.is_categorical(name) else 1


def _lack_alone(sample: Sample, name: str) -> bool:
    """Whether a variable is missing only for nonrespondents."""
    missing = sample.frame[name].isna().to_numpy()
    return bool(missing[sample.eligible].any() and not missing[sample.respondent].any())


def _has_respondents(sample: Sample, name: str, rows: Bools) -> bool:
    """Whether every level of a category among some rows does."""
    codes = sample.data.codes(name)
    sampled, responding = (
        np.bincount(codes.codes[own], minlength=codes.count)[: len(codes.values)] > 0
        for own in (rows, sample.respondent)
    )
    return bool(responding[sampled].all())


def _sum_of(names: list[str]) -> str | None:
    return " + ".join(name if name.isidentifier() else f"`{name}`" for name in names) or None
