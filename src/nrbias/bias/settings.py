"""The options of a bias test, checked once.

An option is an argument of `bias_test`, which has its default and its meaning, and a field here. The analysis file's
[test] section, simulations and results.json take it from those two.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal, Self, get_args, get_origin

import numpy as np

from nrbias.arrays import Floats
from nrbias.bias.statistics import NAMED, STATISTICS, StatisticName, named_estimates, outcome_names, tested_names
from nrbias.bias.statistics.base import DEFAULT_TOLERANCE, Statistic
from nrbias.bias.statistics.named import NamedEstimate
from nrbias.bias.statistics.quantile import checked_quantiles
from nrbias.bias.variables import VariableTable
from nrbias.errors import NrbiasError, choose, listing
from nrbias.notes import Note
from nrbias.sample.columns import as_list, fold_name
from nrbias.sample.sample import Sample
from nrbias.variance.by_name import MethodName, default_method
from nrbias.variance.inference import Adjustment, Alternative, t_test
from nrbias.variance.second_order import SecondOrderName

Variance = Literal[MethodName, SecondOrderName]
CompareTo = Literal["sample", "poststratified"]
ReferenceDistribution = Literal["t", "normal"]
VerdictTest = Literal["score", "t"]
ToleranceUnit = Literal["sd", "absolute", "relative"]
RelativeTo = Literal["sample", "adjusted"]


@dataclass(frozen=True)
class BiasSettings:
    """The arguments of `bias_test`, with names as lists and columns in the data's own spelling.

    `known_columns` are those columns of the ratios and contrasts that the whole sample has.
    """

    variables: list[str]
    statistic: list[StatisticName]
    variance: list[Variance]
    outcomes: list[str]
    by: list[str]
    compare_to: CompareTo
    distribution: ReferenceDistribution
    alternative: Alternative
    alpha: float
    adjust: Adjustment
    power: float
    tolerance: float | Mapping[str, float] | None
    tolerance_unit: ToleranceUnit
    relative_to: RelativeTo
    min_cases: int
    replicates: int | None
    fay_rho: float
    seed: int
    response_variance: bool
    quantiles: Sequence[float]
    verdict_test: VerdictTest
    ratios: Mapping[str, Sequence[str]]
    contrasts: Mapping[str, Mapping[str, Any]]
    known_columns: list[str]
    respondents_only: bool = False

    @classmethod
    def of(cls, sample: Sample, **options: Any) -> Self:
        """Check the arguments of `bias_test`, all but the weights, and put them in their standard form."""
        for key, role in (("variables", "variable"), ("outcomes", "outcome"), ("by", "domain variable")):
            options[key] = as_list([sample.data.find(name, role) for name in as_list(options[key])])
        options["statistic"] = as_list(options["statistic"])
        options["quantiles"] = checked_quantiles(options["statistic"], options["quantiles"])
        options |= _checked_estimates(sample, options)
        options["variance"] = as_list(default_method(sample) if options["variance"] is None else options["variance"])
        if options["tolerance"] is None and options["tolerance_unit"] != "sd":
            options["tolerance"] = DEFAULT_TOLERANCE
        if isinstance(options["tolerance"], Mapping):
            names = [*tested_names(options), *outcome_names(options)]
            options["tolerance"] = _checked_tolerances(sample, options["tolerance"], names)
        settings = cls(**options, respondents_only=sample.respondents_only)
        settings.check_applicable(sample, settings.variables + settings.outcomes)
        return settings

    def __post_init__(self) -> None:
        if not (self.tested or self.respondents_only):
            raise NrbiasError("`variables` is empty. Give at least one that is known for the whole sample.")
        for name in ("statistic", "variance"):
            if not getattr(self, name):
                raise NrbiasError(f"`{name}` is empty. Give at least one.")
        for name in self.statistic:
            choose("statistic", name, STATISTICS)
        for name in self.variance:
            choose("variance", name, get_args(Variance))
        for field in fields(self):
            if get_origin(field.type) is Literal:
                choose(field.name, getattr(self, field.name), get_args(field.type))
        if not 0 < self.alpha <= 0.5 or not 0.5 <= self.power < 1:
            raise NrbiasError(f"alpha must be in (0, 0.5] and power in [0.5, 1), not {self.alpha} and {self.power}.")
        if not all(isinstance(value, Real) for value in self._tolerances):
            raise NrbiasError(f"tolerance is a number, or a number for each variable, not {self.tolerance!r}.")
        if not all(value >= 0 for value in self._tolerances):
            raise NrbiasError("tolerance is the largest bias that does not matter, so it cannot be negative.")

    @property
    def statistics(self) -> list[type[Statistic]]:
        return [STATISTICS[name] for name in self.statistic]

    @cached_property
    def named(self) -> dict[str, NamedEstimate]:
        """The ratios and contrasts, by name."""
        return named_estimates(vars(self))

    @cached_property
    def tested(self) -> list[str]:
        """The names of all that is tested: the variables, and the ratios and contrasts that the whole sample has."""
        return tested_names(vars(self))

    @cached_property
    def key_outcomes(self) -> list[str]:
        """The names of the outcomes, and of the ratios and contrasts that only respondents have."""
        return outcome_names(vars(self))

    @property
    def auxiliary(self) -> list[str]:
        """The columns on which to describe who responded."""
        return self.variables or self.known_columns

    def columns_of(self, names: Sequence[str]) -> list[str]:
        """The columns that some variables or named estimates are computed from."""
        by_name = (self.named[name].columns if name in self.named else [name] for name in names)
        return as_list([column for columns in by_name for column in columns])

    def is_known(self, sample: Sample, column: str) -> bool:
        """Whether the whole sample has a column."""
        return _is_known(sample, column, vars(self))

    def at_stage(self, added: Sequence[str]) -> Self:
        """The settings for a stage of response, at which the variables `added` are known too. It has no outcomes."""
        known = [name for name in self.columns_of(list(self.named)) if name in (*self.known_columns, *added)]
        return replace(self, variables=as_list([*self.variables, *added]), outcomes=[], known_columns=known)

    @property
    def _tolerances(self) -> list[float]:
        tolerances = self.tolerance.values() if isinstance(self.tolerance, Mapping) else [self.tolerance]
        return [value for value in tolerances if value is not None]

    def given_tolerance(self, table: VariableTable) -> Floats:
        """The user's tolerance for each row of a table, in `tolerance_unit`. It is NaN where the default applies."""
        limit = self.tolerance
        by_item = (limit.get(item.variable) if isinstance(limit, Mapping) else limit for item in table.items)
        return table.for_each_row(by_item, float)

    def check_applicable(self, sample: Sample, variables: Sequence[str]) -> None:
        """Refuse categorical variables if every statistic asked for needs numbers, as quantiles do."""
        categories = [name for name in variables if name not in self.named and sample.data.is_categorical(name)]
        if categories and all(statistic.is_of_numbers for statistic in self.statistics):
            raise NrbiasError(
                f"The statistic {self.statistic[0]!r} is of numbers, and these are categorical: {listing(categories)}. "
                f"Leave them out, or use statistic=['mean', {self.statistic[0]!r}] to have their shares."
            )

    def cautions(self) -> list[Note]:
        """Warn of a tolerance that looks like a percentage, and so in its unit would clear nearly any bias."""
        largest = max((float(value) for value in self._tolerances if np.isfinite(value)), default=0.0)
        if largest < 1 or self.tolerance_unit == "absolute":
            return []
        meaning = f"{largest:.0%} of the estimate" if self.tolerance_unit == "relative" else "in standard deviations"
        template = (
            "The tolerance of {given:g} is {meaning}, so nearly any bias counts as negligible. For {given:g}% of the "
            'estimate, write tolerance = {share:g} and tolerance_unit = "relative".'
        )
        return [Note("wide_tolerance", template, given=largest, meaning=meaning, share=largest / 100)]

    def df(self, design_df: Floats | float) -> Floats:
        """The degrees of freedom of the reference distribution, which are infinite for the normal."""
        return np.where(self.distribution == "t", design_df, np.inf)

    def t_test(self, value: Floats, se: Floats, design_df: Floats | float) -> dict[str, Floats]:
        return t_test(value, se, self.df(design_df), self.alpha, self.alternative)

    def as_recorded(self) -> dict[str, Any]:
        """The object `test` of results.json, which has some of its keys only where they apply."""
        optional = ("respondents_only", "known_columns")
        return {name: value for name, value in asdict(self).items() if value or name not in optional}


def _checked_estimates(sample: Sample, options: Mapping[str, Any]) -> dict[str, Any]:
    """Check the options `ratios` and `contrasts`, and return them in their standard form with `known_columns`.

    If there is nothing else to test, the known columns become the `variables`: the arm of a contrast, for example.
    """
    checked, columns = dict[str, Any](), list[str]()
    taken = set(sample.frame.columns)
    for kind in NAMED:
        entries, checked[kind.option] = options[kind.option] or {}, {}
        if not isinstance(entries, Mapping):
            raise NrbiasError(f"`{kind.option}` gives each {kind.name} a name: {{name: definition}}, not {entries!r}.")
        for name, definition in entries.items():
            if not (isinstance(name, str) and name.strip()) or name in taken:
                raise NrbiasError(f"The {kind.name} {name!r} needs a name that no column or other estimate has.")
            checked[kind.option][name] = entry = kind.read(name, definition).checked(sample)
            columns += kind.read(name, entry).columns
            taken.add(name)
    checked["known_columns"] = [name for name in as_list(columns) if _is_known(sample, name, options)]
    return checked if tested_names({**options, **checked}) else checked | {"variables": checked["known_columns"]}


def _is_known(sample: Sample, name: str, options: Mapping[str, Any]) -> bool:
    """Whether the whole sample has a column. Unless the analyst has listed it, its missing values decide."""
    if sample.respondents_only or name in sample.response.not_yet_known:
        return False
    if name in (*options["variables"], *options["outcomes"]):
        return name in options["variables"]
    return nonrespondents_have(sample, name)


def nonrespondents_have(sample: Sample, column: str) -> bool:
    """Whether nonrespondents have a value of a column at least half as often as respondents do."""
    if column in sample.response.not_yet_known:
        return False
    present, others = sample.frame[column].notna().to_numpy(), sample.nonrespondent
    return not others.any() or bool(2 * present[others].mean() >= present[sample.respondent].mean())


def _checked_tolerances(sample: Sample, tolerance: Mapping[str, float], variables: list[str]) -> dict[str, float]:
    """Respell the keys of `tolerance` as the data does, and refuse any that is neither tested nor an outcome."""
    stages = [stage.stage_cases.stage for stage in sample.stages.values() if stage.stage_cases]
    tested = variables + [sample.data.find(name) for stage in stages for name in as_list(stage.variables)]
    spelling = {fold_name(name): name for name in tested} | {name: name for name in tested}
    named = {spelling.get(name) or spelling.get(fold_name(name), name): value for name, value in tolerance.items()}
    for name in named:
        choose("A key of tolerance", name, as_list(tested))
    return named
