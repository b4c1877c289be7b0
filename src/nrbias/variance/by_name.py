"""Building a variance estimator from the name of its method."""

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
    """The named estimator for a sample. Without `corrected` it ignores the fpc, except under R's convention."""
    name = variance or default_method(sample)
    choose("variance", name, get_args(MethodName))
    if not isinstance(seed, int) or seed < 0:
        raise NrbiasError(f"seed must be a whole number, zero or more, not {seed!r}.")
    levels = sample.design.levels(sample.response_variance)
    if name == "replicate":
        components = [Component(FileReplicates(sample, levels[0].units), 1.0, 0.0)]
    elif name in ("linearization", "jackknife"):
        components = [_by_stratum(sample, name, level) for level in levels]
    else:
        components = _generated(sample, name, levels, replicates, fay_rho if name == "fay" else None, seed)
    if not sample.response_variance:
        return VarianceEstimator(sample, [replace(component, response=0.0) for component in components])
    return VarianceEstimator(sample, components, corrected)


def _by_stratum(sample: Sample, name: str, level: Level) -> Component:
    """A level's linearization or jackknife. Each draw is in one stratum, so it serves with and without the fpc."""
    units = replace(level.units, share=((level.sampling > 0) | (level.response > 0)) * 1.0)
    kind = Linearization if name == "linearization" else Jackknife
    method = kind(sample.sampling_weights, units)
    return Component(method, level.sampling[method.strata], level.response[method.strata])


def _generated(
    sample: Sample, name: str, levels: list[Level], count: int | None, rho: float | None, seed: int
) -> list[Component]:
    """Generate replicates. The fpc is built into them, so response and later stages need replicates of their own."""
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

    varies = first.units.sizes > 1
    components = []
    if first.sampling.any() or not first.response.any():
        components.append(Component(method(replace(first.units, share=first.sampling * varies)), 1.0, 0.0))
    if first.response.any():
        components.append(Component(method(replace(first.units, share=first.response * varies)), 0.0, 1.0))
    components += [Component(method(level.units), 1.0, -1.0) for level in levels[1:]]
    for component in components:
        component.method.name = name
    return components
