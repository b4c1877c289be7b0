"""Respondents alone, as in a public-use file: weight sets and estimates, with no full sample to test them against."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn

from nrbias import display
from nrbias.bias.result import BiasTest
from nrbias.bias.result_base import Comparison, WeightingResult
from nrbias.bias.settings import BiasSettings
from nrbias.bias.statistics import NAMED
from nrbias.bias.study import Study, WeightSets, as_weight_sets, naming_set
from nrbias.errors import NrbiasError, listing
from nrbias.sample.columns import as_list
from nrbias.sample.sample import Sample
from nrbias.variance import second_order
from nrbias.weighting.engine.step import BuiltIn, Step, has_known_totals
from nrbias.weighting.steps.calibrate import Calibrate
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.rake import Rake
from nrbias.weighting.steps.supplied import Supplied
from nrbias.weighting.steps.trim import Trim

_WITH_BENCHMARKS = "benchmark_test(sample, weights, benchmarks)"


class _NeedsFullSample(NrbiasError, AttributeError):
    """A member of `BiasTest` was asked of respondents alone. As an AttributeError, it makes `hasattr` false."""


class RespondentsOnly(WeightingResult):
    """What `bias_test` returns for respondents alone: weights and estimates, but no test. See `benchmark_test`.

    Attributes
    ----------
    weights, notes
        Each set's weights, and whatever was merged, left out or approximated.

    Examples
    --------
    >>> import nrbias as nb, pandas as pd
    >>> result = nb.bias_test(nb.Sample(pd.DataFrame({"age": range(20, 60)})), None, outcomes="age")
    >>> result.estimates()["estimate"].tolist()
    [39.5]
    """

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not (hasattr(BiasTest, name) or name in Comparison.__annotations__):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        raise _NeedsFullSample(
            f"Respondents alone have no full sample to be tested against, so this result has no `{name}`. Their weight "
            f"sets are tested and ranked against outside figures, by {_WITH_BENCHMARKS}."
        )

    def _summary(self) -> list[display.Block]:
        opening = (
            f"{self.sample!r}. Weight sets: {listing(self.study.chains)}. Nothing has been tested, since there are no "
            f"nonrespondents. Test the sets against outside figures with {_WITH_BENCHMARKS}."
        )
        return [display.Paragraph(opening), *(display.Paragraph(note, "Note: ") for note in self.notes)]


def weigh_respondents(sample: Sample, weights: WeightSets, **arguments: Any) -> Study:
    """Check and fit the weight sets of respondents alone. `arguments` are the other arguments of `bias_test`."""
    estimated = [*as_list(arguments["variables"]), *as_list(arguments["outcomes"])]
    tolerated = list(arguments["tolerance"]) if isinstance(arguments["tolerance"], Mapping) else []
    tolerated = [name for name in tolerated if not any(name in (arguments[kind.option] or ()) for kind in NAMED)]
    settings = BiasSettings.of(sample, **arguments | {"variables": estimated + tolerated, "outcomes": estimated})
    _check_settings(settings)
    sets = as_weight_sets(weights)
    for name, steps in list(sets.items())[1:]:
        with naming_set(name):
            for step in steps:
                _check_step(sample, step)
    return Study(sample, sets, replace(settings, variables=[]))


def _check_settings(settings: BiasSettings) -> None:
    for key, allowed in (("compare_to", "sample"), ("alternative", "two-sided"), ("distribution", "t")):
        if getattr(settings, key) != allowed:
            raise NrbiasError(
                f"Respondents alone are tested against benchmarks by two-sided t tests, so `{key}` does not apply. "
                "Leave it out."
            )
    if asked := [name for name in settings.variance if name in second_order.METHODS]:
        raise NrbiasError(f"variance {asked[0]!r} needs the nonrespondents. Use 'linearization' or replicates.")


def _check_step(sample: Sample, step: Step) -> None:
    if isinstance(step, Poststratify | Rake | Calibrate):
        if not has_known_totals(step):
            raise NrbiasError(
                f"{type(step).__name__} without `totals` adjusts the respondents to the full sample, but the sample "
                "has respondents alone, so it would change nothing. Give it the population's `totals`."
            )
    elif isinstance(step, Supplied):
        if step.replicates is not None and sample.replicates is None:
            raise NrbiasError(
                "Replicate weights need their method. With respondents alone, give the sample this `weight` "
                f"({step.column!r}), these `replicate_weights` and a `replicate_method`. That weight is then tested as "
                "the set 'unadjusted', and any other final weight is supplied with its own `replicates`."
            )
    elif isinstance(step, BuiltIn) and not isinstance(step, Trim):
        raise NrbiasError(
            f"{type(step).__name__} needs the nonrespondents, and the sample has respondents alone. Rake, poststratify "
            "or calibrate to known `totals` instead. Or add the nonrespondents: their rows with a `status`, or each "
            "group's counts."
        )
