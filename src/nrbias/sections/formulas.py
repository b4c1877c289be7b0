"""The formulas of the models around the bias test, where the analyst gives none."""

from functools import cached_property

from nrbias.bias.study import Study
from nrbias.notes import Note, Variables
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.default_model import main_effects, model_variables

_MOST_LEVELS, _MOST_COLUMNS = 20, 30  # so that a table of coefficients can be read


class Formulas:
    """`given` is the analyst's response model, if there is one. What a default leaves out is added to `notes`."""

    def __init__(self, study: Study, given: str | None, notes: list[str]) -> None:
        self.study, self.sample, self._given, self.notes = study, study.sample, given, notes

    @cached_property
    def of_response(self) -> str | None:
        """The response model's formula, which by default has the tested variables."""
        if self._given:
            return self._given
        tested = self.study.settings.auxiliary
        kept = model_variables(self.sample, self._readable(tested), most_columns=_MOST_COLUMNS, fewest=1)
        if kept and (left_out := [name for name in tested if name not in kept]):
            template = (
                "The default response model leaves out {names}: it takes variables that most nonrespondents have, "
                "with respondents at every level, up to {most} columns. A formula of your own can take more."
            )
            self.notes.append(Note("default_model", template, names=Variables(left_out), most=_MOST_COLUMNS))
        return main_effects(kept) or None

    @cached_property
    def of_outcomes(self) -> str | None:
        """The formula for predicting the outcomes: the analyst's response model, and the auxiliary variables."""
        given = Formula(self._given).variables if self._given else []
        taken = {*self.study.settings.outcomes, *map(self.sample.data.find, given)}
        names = self._readable(
            [name for name in map(self.sample.data.find, self.study.predictors) if name not in taken]
        )
        by_stage = (model_variables(stage, names, fewest=1) for stage in self.sample.each_stage.values())
        usable = dict.fromkeys(name for known in by_stage for name in known)
        return " + ".join(filter(None, [self._given, main_effects(usable)])) or None

    def _readable(self, names: list[str]) -> list[str]:
        return [name for name in names if not self.sample.data.is_categorical(name) or few_levels(self.sample, name)]


def few_levels(sample: Sample, name: str) -> int:
    """A category's number of levels, if they are few; otherwise zero."""
    count = sample.data.codes(name).count if sample.data.is_categorical(name) else 0
    return count if 1 < count <= _MOST_LEVELS else 0
