"""Variance methods by name."""

from dataclasses import replace
from typing import Literal, get_args

from nrbias.errors import NrbiasError, choose
from nrbias.sample.design.sampling import Level
from nrbias.sample.design.units import Units
from nrbias.sample.sample import Sample
from nrbias.variance.estimator import Component, VarianceEstimator
from nrbias.variance.jackknife import Jackknife
from nrbias.variance.linearization import Linearization
from nrbias.variance.method import VarianceMethod
from nrbias.variance.replicates import Bootstrap, FileReplicates, GroupedJackknife, HalfSamples, is_paired

MethodName = Literal["linearization", "jackknife", "replicate", "brr", "fay", "bootstrap", "grouped-jackknife"]


def default_method(sample: Sample) -> str:
    """Linearization, unless that would ignore a design that only the replicate weights describe."""
    return "replicate" if sample.only_replicates else "linearization"


def make_estimator(
    sample: Sample,
    variance: str | None = None,
    replicates: int | None = None,
    fay_rho: float = 0.5,
    seed: int = 0,
    corrected: bool = True,
) -> VarianceEstimator:
    """Without `corrected`, the finite population corrections are ignored, unless the sample follows R's convention."""
    name = variance or default_method(sample)
    choose("variance", name, get_args(MethodName))
    if not isinstance(seed, int) or seed < 0:
        raise NrbiasError(f"seed must be a whole number, zero or more, not {seed!r}.")
    levels = sample.design.levels(sample.response_variance)
    if name == "replicate":
        parts = [Component(FileReplicates(sample, levels[0].units), 1.0, 0.0)]
    elif name in ("linearization", "jackknife"):
        parts = [_by_stratum(sample, name, level) for level in levels]
    else:
        parts = _generated(sample, name, levels, replicates, fay_rho if name == "fay" else None, seed)
    if not sample.response_variance:
        return VarianceEstimator(sample, [replace(part, response=0.0) for part in parts])
    return VarianceEstimator(sample, parts, corrected)


def _by_stratum(sample: Sample, name: str, level: Level) -> Component:
    """Each draw belongs to a stratum, so one set of draws serves with and without the fpc."""
    units = replace(level.units, share=((level.sampling > 0) | (level.response > 0)) * 1.0)
    kind = Linearization if name == "linearization" else Jackknife
    method = kind(sample.sampling_weights, units)
    return Component(method, level.sampling[method.strata], level.response[method.strata])


def _generated(
    sample: Sample, name: str, levels: list[Level], count: int | None, rho: float | None, seed: int
) -> list[Component]:
    """The fpc is built into each replicate, so what it removes needs replicates of its own, as does a later stage."""
    design, first = sample.design, levels[0]
    if design.lonely.any() and design.lonely_psu == "adjust":
        raise NrbiasError(
            f"lonely_psu='adjust' has no counterpart in variance {name!r}. Use 'average', merge "
            f"{design.name_strata(design.lonely)} with others, or use the jackknife or linearization."
        )
    unpaired = (design.sizes > 2) & (design.fraction < 1)
    if name in ("brr", "fay") and unpaired.any():
        raise NrbiasError(
            f"variance {name!r} needs two PSUs in each stratum, but there are more in {design.name_strata(unpaired)}. "
            "Use 'jackknife' or 'bootstrap'."
        )

    def method(units: Units) -> VarianceMethod:
        if name == "bootstrap":
            return Bootstrap(sample.sampling_weights, units, 500 if count is None else count, seed)
        if name in ("brr", "fay") and is_paired(units):
            return HalfSamples(sample.sampling_weights, units, rho)
        return GroupedJackknife(sample.sampling_weights, units, 100 if count is None else count, seed)

    several = first.units.sizes > 1
    parts = []
    if first.sampling.any() or not first.response.any():
        parts.append(Component(method(replace(first.units, share=first.sampling * several)), 1.0, 0.0))
    if first.response.any():
        parts.append(Component(method(replace(first.units, share=first.response * several)), 0.0, 1.0))
    parts += [Component(method(level.units), 1.0, -1.0) for level in levels[1:]]
    for part in parts:
        part.method.name = name
    return parts
