"""Steps in order, on cells: forwards to their factors, and backwards by the chain rule."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nrbias.arrays import Floats, ratio
from nrbias.notes import Note
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells
from nrbias.weighting.engine.step import Block, Fit, Step


@dataclass(frozen=True)
class _Link:
    fit: Fit
    before: Floats | None  # the product of the earlier steps' factors
    base: int  # which of the bases it sees


class Links:
    """Each step multiplies the respondents' `weights`, and sees as its base the one of `bases` that `choose` picks."""

    def __init__(
        self,
        sample: Sample,
        cells: Cells,
        steps: Sequence[Step],
        weights: Floats,
        bases: Sequence[Floats],
        choose: Callable[[Step], int],
        fitted: Sequence[Fit] = (),
    ) -> None:
        """`fitted` has the fits of the first steps, if they were already made on these cells and weights."""
        self.weights, self.count = weights, len(bases)
        self._links: list[_Link] = []
        factors = None
        for at, step in enumerate(steps):
            entering = weights if factors is None else weights * factors
            fit = fitted[at] if at < len(fitted) else step._fit(sample, cells, entering, bases[choose(step)])
            self._links.append(_Link(fit, factors, choose(step)))
            factors = fit.factors if factors is None else factors * fit.factors
        self.factors: Floats = np.ones(len(weights)) if factors is None else factors
        self.fits = [link.fit for link in self._links]
        self.notes = [note for fit in self.fits for note in fit.notes]
        if any(step._models_response for step in steps[1:]):
            self.notes.append(ADJUSTED_TWICE)

    def refit(self, weights: Floats, bases: Sequence[Floats], block: Block) -> Floats:
        factors = None
        for link in self._links:
            own = link.fit.refit(weights if factors is None else weights * factors, bases[link.base], block)
            factors = own if factors is None else factors * own
        return np.ones(weights.shape) if factors is None else factors

    def pullback(self, gradient: Floats, responding: bool = False) -> tuple[Floats | None, list[Floats | None]]:
        """From ∂θ/∂factors to ∂θ/∂weights and ∂θ/∂bases. None stands for zero.

        With `responding`, the effect of a respondent's responding in place of its being sampled. A nonrespondent has
        the same base weight, so bases then count only where a model of response reads them.
        """
        by_weights = None
        by_bases: list[Floats | None] = [None] * self.count
        for link, at_link, own_weights, own_base in self._backwards(gradient):
            if own_weights is not None:
                by_weights = add(by_weights, own_weights if link.before is None else own_weights * link.before)
            if own_base is None:
                continue
            if not responding:
                by_bases[link.base] = add(by_bases[link.base], own_base)
            elif link.fit.propensities is not None:
                effect = np.zeros(own_base.shape)
                effect[:, : at_link.shape[1]] = ratio(own_base[:, : at_link.shape[1]], 1 - link.fit.propensities)
                by_bases[link.base] = add(by_bases[link.base], effect)
        return by_weights, by_bases

    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        """From ∂θ/∂factors to the derivative with respect to one step's own factors."""
        return next(at_link for link, at_link, _, _ in self._backwards(gradient) if link.fit is fit)

    def _backwards(self, gradient: Floats) -> Iterator[tuple[_Link, Floats, Floats | None, Floats | None]]:
        for link in reversed(self._links):
            at_link = gradient if link.before is None else gradient * link.before
            own_weights, own_base = link.fit.pullback(at_link)
            yield link, at_link, own_weights, own_base
            if link.before is not None:
                gradient = gradient * link.fit.factors
                if own_weights is not None:
                    gradient += own_weights * self.weights


def add(total: Floats | None, part: Floats) -> Floats:
    return part if total is None else total + part


ADJUSTED_TWICE = Note(
    "adjusted_twice",
    "A response model follows another step. It is fitted on the base weights and multiplies the incoming ones, so "
    "nonresponse is adjusted for twice if the earlier step already did so. It usually comes first.",
)
