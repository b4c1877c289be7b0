"""A sample with stages, as the analyses of who responded should see it."""

from collections.abc import Iterable

from nrbias.errors import NrbiasError
from nrbias.sample.sample import Sample


def as_fielded(sample: Sample, covariates: Iterable[str] = ()) -> Sample:
    """Cases that a stage's subsample left out are no nonrespondents: they hand their weight to those it selected.

    `covariates` are to be read for nonrespondents too, so they must have been known from the start.
    """
    require_known(sample, covariates)
    if sample.overall is None or not (sample.overall.not_selected.any() or sample.overall.size is not None):
        return sample
    fielded = sample.with_weights(sample.overall.last_weights)
    fielded.carrier = sample.carrier
    return fielded


def require_known(sample: Sample, covariates: Iterable[str]) -> None:
    for name in covariates:
        if stage := sample.not_yet_known.get(sample.data.find(name, "variable")):
            raise NrbiasError(
                f"{name!r} is known only for those who entered the stage {stage!r}, so it cannot describe earlier "
                f"nonrespondents. Leave it out, or analyse that stage alone: sample.stages[{stage!r}]."
            )


def require_nonrespondents(sample: Sample, what: str) -> None:
    if sample.respondents_only:
        raise NrbiasError(f"The sample has no status and so holds respondents alone, which cannot show {what}.")
