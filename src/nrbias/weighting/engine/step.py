"""The step interface.

A step multiplies the respondents' incoming weights by factors, which may depend on those weights and on the eligible
sample's base weights. It can refit itself on a block of replicates and pull a derivative back through itself, and that
is all the variance code knows of it. The last axis of every array runs over cells; a leading one over replicates or
over the estimates being differentiated.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from nrbias.arrays import Floats, Ints, WeightedGroups, ratio
from nrbias.errors import NrbiasError, listing
from nrbias.sample.columns import Names, as_list, fold_name
from nrbias.sample.design.units import Units
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells


@dataclass(frozen=True)
class Block:
    """A block of replicates that are refitted together, with their numbers and a way to name them in messages."""

    variance: str
    numbers: Ints
    describe: Callable[[int], str]
    source: object = None  # the variance method, for a cache of refits

    def where(self, position: int) -> str:
        """Name a replicate for a message, as in 'the jackknife replicate that drops PSU 2 of stratum 7'."""
        return self.describe(int(self.numbers[position]))


def in_replicate(block: Block | None, position: int) -> str:
    """The phrase ' in <replicate>' for a message. It is empty for the full sample."""
    return f" in {block.where(position)}" if block else ""


@dataclass(frozen=True, eq=False)
class Overcount:
    """A second-order part of the variance that a variance method counts more than once.

    For an estimate with derivative c with respect to the step's K parameters the part is Q = c′ `matrix` c, and the
    variance V becomes max(V − `excess`·Q, Q).
    """

    slopes: Floats  # ∂factors/∂parameters: (K, respondent cells)
    matrix: Floats  # (K, K)
    excess: float = 1.0


Derivatives = tuple[Floats | None, Floats | None]  # ∂θ/∂weights and ∂θ/∂base, with None for zero
Pullback = Callable[[Floats], Derivatives]


class Fit:
    """A step fitted to the full sample. The factors are held fixed, unless a subclass can `refit` and `pullback`."""

    factors: Floats  # (respondent cells,)
    notes: Sequence[str] = ()  # said once for the weight set
    doubt = ""  # the text of `caveat`, if that is the same under every variance method
    has_derivative = is_built_in = True
    propensities: Floats | None = None  # (respondent cells,), where a model of response gives the factors
    base_sets_limits = False  # True if the base serves only to set each respondent's limits, as in trimming
    grown: object = None  # the `GrownTree`, if the classes are a tree's leaves

    def refit(self, weights: Floats, base: Floats, block: Block) -> Floats:
        """The factors refitted to `weights` (replicates, respondent cells) and `base` (replicates, eligible cells).

        A cell that a replicate drops has weight zero and may get any finite factor. The inputs must not be changed.
        """
        return np.broadcast_to(self.factors, weights.shape)

    def pullback(self, gradient: Floats) -> Derivatives:
        """Convert ∂θ/∂factors (estimates, respondent cells) to ∂θ/∂weights and ∂θ/∂base, by the chain rule."""
        return None, None

    def pullback_by_group(self, groups: WeightedGroups) -> Pullback:
        """A function like `pullback` that adds up ∂θ/∂base by group. Steps with few parameters do this faster."""

        def pullback(gradient: Floats) -> Derivatives:
            by_weights, by_base = self.pullback(gradient)
            return by_weights, None if by_base is None else groups.sum(by_base)

        return pullback

    def predicted_factors(self) -> Floats | None:
        """The factor that each eligible cell has, or would have had by responding. None if the step cannot tell."""
        return None

    def caveat(self, variance: str) -> str:
        """A few words for the note of every row whose standard error this step makes approximate or doubtful."""
        return self.doubt

    def overcount(self, variance: str, units: Units, replicates: Iterable[tuple[float, Floats]]) -> Overcount | None:
        """The part of the variance that this method overcounts, if any. `replicates` yields (scale, row factors)."""
        return None


class Step:
    """A weighting step. Subclass it and write `adjust` to add a method of your own.

    That is enough for every replication variance. Write `derivative` too for linearization.

    Attributes
    ----------
    variables
        The columns that the step is fitted on, so that the scorecard does not credit it for matching them.
    stage
        The stage of response that the step adjusts for.

    Examples
    --------
    >>> import nrbias as nb
    >>> class Scale(nb.Step):
    ...     def adjust(self, sample, weights, base):
    ...         return weights * base.sum() / weights.sum()
    >>> Scale().describe()
    'a custom adjustment (Scale)'
    """

    stage: str | None = None  # the stage of response that it adjusts for
    _models_response: ClassVar[bool] = False  # its factors undo nonresponse whatever the incoming weights are
    _sees_design_weights: ClassVar[bool] = False  # its `base` is the base weight before any `Eligibility` step

    @property
    def variables(self) -> Sequence[str]:
        """The columns that the step is fitted on."""
        return ()

    def describe(self) -> str:
        """What the step does, as a phrase for the report's methods section."""
        return f"a custom adjustment ({type(self).__name__})"

    def adjust(self, sample: Sample, weights: Floats, base: Floats) -> Floats:
        """New weights, one for each row of `sample.frame`.

        `weights` are the incoming ones, zero except for respondents. `base` are the base weights, zero for
        ineligible cases. In a replicate both are the replicate's, and a weight of zero must stay zero.
        """
        raise NrbiasError(f"{type(self).__name__} has no `adjust` method of its own. Pass steps to `bias_test`.")

    def derivative(self, sample: Sample, weights: Floats, base: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """The gradients of `gradient @ adjust(sample, weights, base)` with respect to `weights` and to `base`."""
        raise NrbiasError(
            f"The step {type(self).__name__} has no derivative, so it cannot be linearized. Use a replication "
            "variance such as variance='jackknife', or give it a `derivative` method."
        )

    @property
    def _has_known_totals(self) -> bool:
        return False

    @property
    def _reads_weight_sizes(self) -> bool:
        """Whether splitting a case into two of half the weight would change the step's factors."""
        return False

    def _keys(self, sample: Sample) -> list[Ints] | None:
        """Codes such that rows of one status which agree on them all share a factor. None if every row differs."""
        return None

    def _fit(self, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> Fit:
        """Fit to the full sample's cell totals: weights (respondent cells,) and base (eligible cells,)."""
        return _CustomFit(self, sample, cells, weights, base)

    def _without(self, used: list[str]) -> "Step | None":
        """The step as it would be without some of its `variables`, for leave-one-out."""
        raise NrbiasError(
            f"{type(self).__name__} was fitted outside nrbias, and cannot be refitted without {listing(used)}."
        )


@dataclass(frozen=True, eq=False)
class BuiltIn(Step):
    """A step of this package. Each takes `stage`, and many take the columns `by` and known `totals`."""

    stage: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        """Refuse bad arguments where the step is written."""

    @property
    def variables(self) -> Sequence[str]:
        return as_list(getattr(self, "by", ()))

    @property
    def _has_known_totals(self) -> bool:
        return getattr(self, "totals", None) is not None

    def _class_keys(self, sample: Sample, role: str = "class variable") -> list[Ints]:
        return [sample.data.codes(name, role).codes for name in self.variables]


def without(step: Step, names: Names) -> Step | None:
    """The step with some columns taken out of its classes, margins, formula and known totals.

    One that is left with no column still scales the respondents to the same overall total. A `Cutoff` on one of them is
    gone: None. A supplied weight or a custom step cannot be refitted without a column, and raises an error.
    """
    kept = all_but(step.variables, as_list(names))
    used = [name for name in step.variables if name not in kept]
    return step._without(used) if used else step


def all_but(names: Any, dropped: Sequence[str]) -> Any:
    """A list of columns, or a mapping by column, without those that are `dropped`, in any spelling."""
    kept = [name for name in as_list(names) if fold_name(name) not in map(fold_name, dropped)]
    return {name: names[name] for name in kept} if isinstance(names, Mapping) else kept


def has_known_totals(step: Step) -> bool:
    return step._has_known_totals


def reads_weight_sizes(step: Step) -> bool:
    return step._reads_weight_sizes


class _CustomFit(Fit):
    """The fit of a user's own step, which calls its `adjust` and `derivative` on rows and not on cells."""

    is_built_in = False

    def __init__(self, step: Step, sample: Sample, cells: Cells, weights: Floats, base: Floats) -> None:
        self.step, self.sample, self.cells, self.weights, self.base = step, sample, cells, weights, base
        self.factors = self._factors(weights, base, "the full sample")
        self.has_derivative = type(step).derivative is not Step.derivative

    def _factors(self, weights: Floats, base: Floats, where: str) -> Floats:
        incoming = self.cells.to_rows(weights)
        dropped = incoming == 0
        adjusted = np.asarray(self.step.adjust(self.sample, incoming, self.cells.to_rows(base)), dtype=float)
        if adjusted.shape != dropped.shape or not np.isfinite(adjusted).all() or adjusted[dropped].any():
            raise NrbiasError(
                f"{type(self.step).__name__}.adjust gave bad weights for {where}. It must return one finite weight "
                "for each row, and zero where the incoming weight is zero."
            )
        return ratio(adjusted[self.cells.respondent_rows], weights)

    def refit(self, weights: Floats, base: Floats, block: Block) -> Floats:
        return np.stack([self._factors(weights[i], base[i], block.where(i)) for i in range(len(weights))])

    def pullback(self, gradient: Floats) -> tuple[Floats, Floats]:
        to_rows, per_weight = self.cells.to_rows, ratio(gradient, self.weights)
        pairs = [
            self.step.derivative(self.sample, to_rows(self.weights), to_rows(self.base), to_rows(row))
            for row in per_weight
        ]
        by_weight, by_base = (np.array(side, dtype=float) for side in zip(*pairs, strict=True))
        by_weight = by_weight[:, self.cells.respondent_rows] - per_weight * self.factors
        return by_weight, by_base[:, self.cells.eligible_rows]
