"""The options of a bias test, checked once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from nrbias.arrays import Floats
from nrbias.errors import NrbiasError, choose, listing
from nrbias.notes import Note
from nrbias.sample.columns import as_list, fold_name
from nrbias.sample.sample import Sample
from nrbias.variance import second_order
from nrbias.variance.by_name import METHODS, default_method
from nrbias.variance.inference import ADJUSTMENTS, ALTERNATIVES, t_test

DEFAULT_TOLERANCE = 0.05
QUANTILE, GINI = OF_NUMBERS = "quantile", "gini"  # the statistics that a category does not have
DEFAULT_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_KINDS_OF_QUANTILE = {
    "median": [0.5],
    "quartile": [0.25, 0.5, 0.75],
    "quintile": [0.2, 0.4, 0.6, 0.8],
    "decile": [tenth / 10 for tenth in range(1, 10)],
    "percentile": [0.1, 0.5, 0.9],
}


@dataclass(frozen=True)
class Settings:
    """`bias_test` documents each."""

    required: ClassVar[tuple[str, ...]] = ("variables", "statistic", "variance")

    variables: list[str]
    statistic: list[str]
    variance: list[str]
    outcomes: list[str]
    by: list[str]
    compare_to: str
    distribution: str
    alternative: str
    alpha: float
    adjust: str
    power: float
    tolerance: float | Mapping[str, float] | None
    tolerance_unit: str
    relative_to: str
    min_cases: int
    replicates: int | None
    fay_rho: float
    seed: int
    response_variance: bool = True
    quantiles: Sequence[float] = ()

    @classmethod
    def of(cls, sample: Sample, **given: Any) -> Self:
        """From `bias_test`'s arguments, with names as lists and columns in the data's own spelling."""
        for key, role in (("variables", "variable"), ("outcomes", "outcome"), ("by", "domain variable")):
            given[key] = as_list([sample.data.find(name, role) for name in as_list(given[key])])
        given["statistic"] = as_list(given["statistic"])
        given["quantiles"] = _probabilities(given.get("quantiles"), given["statistic"])
        check_applicable(sample, given["variables"] + given["outcomes"], given["statistic"])
        given["variance"] = [default_method(sample)] if given["variance"] is None else as_list(given["variance"])
        if given["tolerance"] is None and given["tolerance_unit"] != "sd":
            given["tolerance"] = DEFAULT_TOLERANCE
        if isinstance(given["tolerance"], Mapping):
            given["tolerance"] = _by_variable(sample, given["tolerance"], given["variables"])
        return cls(**given)

    def __post_init__(self) -> None:
        for name in self.required:
            if not getattr(self, name):
                raise NrbiasError(f"`{name}` is empty. Give at least one.")
        for statistic in self.statistic:
            if str(statistic).casefold().removesuffix("s") in _KINDS_OF_QUANTILE:
                example = _KINDS_OF_QUANTILE[str(statistic).casefold().removesuffix("s")]
                raise NrbiasError(
                    f'statistic cannot be {statistic!r}. Write statistic = "quantile" and quantiles = {example}.'
                )
            choose("statistic", statistic, ("mean", "total", "proportion", *OF_NUMBERS))
        for variance in self.variance:
            choose("variance", variance, METHODS + second_order.METHODS)
        choose("compare_to", self.compare_to, ("sample", "poststratified"))
        choose("distribution", self.distribution, ("t", "normal"))
        choose("alternative", self.alternative, ALTERNATIVES)
        choose("adjust", self.adjust, ADJUSTMENTS)
        choose("tolerance_unit", self.tolerance_unit, ("sd", "absolute", "relative"))
        choose("relative_to", self.relative_to, ("sample", "adjusted"))
        if not 0 < self.alpha <= 0.5 or not 0.5 <= self.power < 1:
            raise NrbiasError(f"alpha must be in (0, 0.5] and power in [0.5, 1), not {self.alpha} and {self.power}.")
        given = self.tolerance.values() if isinstance(self.tolerance, Mapping) else [self.tolerance]
        if not all(value is None or isinstance(value, Real) for value in given):
            raise NrbiasError(f"tolerance is a number, or a number for each variable, not {self.tolerance!r}.")
        if not all(value is None or value >= 0 for value in given):
            raise NrbiasError("tolerance is the largest bias that does not matter, so it cannot be negative.")

    def cautions(self) -> list[Note]:
        """A tolerance that would be a percentage, in a unit in which it clears nearly any bias."""
        given = self.tolerance.values() if isinstance(self.tolerance, Mapping) else [self.tolerance]
        largest = max((float(value) for value in given if value is not None and np.isfinite(value)), default=0.0)
        if largest < 1 or self.tolerance_unit == "absolute":
            return []
        meaning = f"{largest:.0%} of the estimate" if self.tolerance_unit == "relative" else "in standard deviations"
        template = (
            "The tolerance of {given:g} is {meaning}, so nearly any bias counts as negligible. For {given:g}% of the "
            'estimate, write tolerance = {share:g} and tolerance_unit = "relative".'
        )
        return [Note("wide_tolerance", template, given=largest, meaning=meaning, share=largest / 100)]

    def df(self, design_df: Floats | float) -> Floats:
        return np.where(self.distribution == "t", design_df, np.inf)

    def t_test(self, value: Floats, se: Floats, design_df: Floats | float) -> dict[str, Floats]:
        return t_test(value, se, self.df(design_df), self.alpha, self.alternative)


def check_applicable(sample: Sample, variables: Sequence[str], statistics: Sequence[str]) -> None:
    """Quantiles and the Gini index pass over categories, as long as another statistic covers them."""
    categories = [name for name in variables if sample.data.is_categorical(name)]
    of_numbers = [name for name in statistics if name in OF_NUMBERS]
    if categories and of_numbers and len(of_numbers) == len(statistics):
        raise NrbiasError(
            f"The statistic {of_numbers[0]!r} is of numbers, and these are categorical: {listing(categories)}. Leave "
            f"them out, or use statistic=['mean', {of_numbers[0]!r}] to have their shares."
        )


def _probabilities(given: Any, statistics: Sequence[str]) -> list[float]:
    if given is None:
        return list(DEFAULT_QUANTILES) if QUANTILE in statistics else []
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if QUANTILE not in statistics:
        if listed:
            raise NrbiasError("`quantiles` is given, but no quantile is tested. Add 'quantile' to `statistic`.")
        return []
    if not listed or not all(isinstance(value, Real) and 0 < float(value) < 1 for value in listed):
        raise NrbiasError(f"quantiles are probabilities between 0 and 1, such as [0.1, 0.5, 0.9], not {given!r}.")
    return sorted({round(float(value), 14) for value in listed})


def _by_variable(sample: Sample, tolerance: Mapping[str, float], variables: list[str]) -> dict[str, float]:
    """Under the data's own spelling of the variables tested, overall or at a stage."""
    stages = [stage.entry.placed.stage for stage in sample.stages.values() if stage.entry]
    tested = variables + [sample.data.find(name) for stage in stages for name in as_list(stage.variables)]
    spelling = {fold_name(name): name for name in tested} | {name: name for name in tested}
    named = {spelling.get(name) or spelling.get(fold_name(name), name): value for name, value in tolerance.items()}
    for name in named:
        choose("A key of tolerance", name, as_list(tested))
    return named
