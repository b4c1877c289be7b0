"""Adding terms one at a time, on the half of the PSUs that makes the choice."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from nrbias.advice.halves import Half
from nrbias.advice.terms import Term, projection, residuals, with_terms
from nrbias.arrays import Floats, ratio
from nrbias.bias.outcomes.least_squares import LeastSquares
from nrbias.bias.outcomes.prediction import Predictor
from nrbias.errors import NrbiasError
from nrbias.progress import progress
from nrbias.variance.score import ScoreTest
from nrbias.weighting.engine.chain import Chain
from nrbias.weighting.engine.default_model import further_terms, predictors_of
from nrbias.weighting.engine.step import Step

SUGGESTED, BOTH, RESPONSE_ONLY = "suggested", "predicts response and outcomes", "predicts response only"
BIASED, NOTHING, UNFIT = "predicts response", "not significant", "cannot be fitted"
MOST_INTERACTIONS = 100  # the most that are tested; a quick screen chooses them
_OUTCOME_ALPHA = 0.05
_SMALLEST_BIAS = 0.01  # in standard deviations; a large sample finds smaller ones, which are not worth a term
_MOST_RETESTS, _REFITS_FOR_TABLE = 100, 40  # limits on the terms, of which the most significant are taken


class Search:
    """Forward selection, by the score that ranks weight sets: the outcomes' estimated error, or else the imbalance."""

    def __init__(self, half: Half, steps: Sequence[Step], stage: str | None, alpha: float, interactions: bool) -> None:
        self.half, self.steps, self.stage, self.alpha = half, steps, stage, alpha
        self.chosen: list[Term] = []
        candidates, self._in_set = half.candidates, [half.sample.data.find(name) for name in predictors_of(steps)]
        self._predictor = Predictor(
            half.sample, [*self._in_set, *candidates.columns], further_terms(steps), by_stage=False
        )
        columns = self._predictor.columns
        self._full_fit = LeastSquares(columns, candidates.shares, np.ones(len(columns.variable), dtype=bool))
        singles, squares, pairs = [Term((name,)) for name in candidates.columns], list[Term](), list[Term]()
        if interactions:  # they are screened on the gaps that the main effects leave
            gaps = self._gaps(half.start)
            unexplained = gaps - self._full_fit.predict(gaps[None])[0]
            squares, pairs = candidates.squares, candidates.interactions(unexplained * candidates.shares)
        self.terms, self.n_interactions = [*singles, *squares, *pairs[:MOST_INTERACTIONS]], len(pairs)
        # Single variables share half of alpha. The other terms share the rest, even those that fail the screen.
        counts = {1: len(singles), 2: len(squares) + len(pairs)}
        self._multiplicity = {order: count * (2 if counts[2] else 1) for order, count in counts.items()}

    def run(self, max_terms: int) -> pd.DataFrame:
        """Fill `chosen`, and return a row for the set as it is and for each term as the first addition to it."""
        first = rows = self._try_each(self.terms, self.half.start)
        while gains := {term: row["gain"] for term, row in rows.items() if row["finding"] in (BOTH, BIASED)}:
            best = max(gains, key=gains.__getitem__)
            if not gains[best] > 0:
                break
            self.chosen.append(best)
            first[best]["finding"] = SUGGESTED
            if len(self.chosen) == max_terms:
                break
            untried = [term for term in first if not any(added.covers(term) for added in self.chosen)][:_MOST_RETESTS]
            rows = self._try_each(untried, self.half.fit(with_terms(self.steps, self.chosen, self.stage)))
        for term, row in rows.items():
            if row["finding"] == RESPONSE_ONLY:  # among respondents, it may have stood in for a term now chosen
                first[term] |= {"finding": RESPONSE_ONLY, "p_outcomes": row["p_outcomes"]}
        start = {"term": "(as it is)", "finding": "", **self.half.describe(self.half.start)}
        columns = ["term", "finding", "p_response", "p_outcomes", "bias", "design_effect"]
        columns += [f"shift[{name}]" for name in self.half.outcome_names]
        table = pd.DataFrame([start, *first.values()], columns=columns)
        order = table["finding"].map(["", SUGGESTED, BOTH, BIASED, RESPONSE_ONLY, UNFIT, NOTHING].index)
        table = table.assign(p_response=table["p_response"].clip(upper=1), **self.half.counts)
        return table.iloc[np.argsort(order, kind="stable")].reset_index(drop=True)

    def _try_each(self, terms: Sequence[Term], start: Chain) -> dict[Term, dict[str, Any]]:
        """Test each term under the `start` weights, and refit with each biased one. Rows come in order of p-value."""
        half, test, rows = self.half, ScoreTest(start, self.half.reference), dict[Term, dict[str, Any]]()
        with progress(f"Testing terms for place {len(self.chosen) + 1}", len(terms)) as advance:
            for term in terms:
                p_value, size = half.remaining_bias(test, half.candidates.columns_of(term))
                p_value *= self._multiplicity[len(term.variables)]
                finding = BIASED if p_value < self.alpha and size > _SMALLEST_BIAS else NOTHING
                rows[term] = {"term": term.text, "finding": finding, "p_response": p_value}
                advance(1)
        rows = dict(sorted(rows.items(), key=lambda item: item[1]["p_response"]))
        biased = [term for term, row in rows.items() if row["finding"] == BIASED]
        for_table = [] if self.chosen else list(rows)[:_REFITS_FOR_TABLE]
        refits, score = dict.fromkeys([*biased, *for_table]), self.scorer([*self.chosen, *biased])
        with progress("Refitting the weights with each term", len(refits)) as advance:
            for term in refits:
                try:
                    chain = half.fit(with_terms(self.steps, [*self.chosen, term], self.stage))
                except NrbiasError:
                    rows[term] |= {"finding": UNFIT} if term in biased else {}
                else:
                    # An interaction brings two main effects, so it must gain more than either does alone.
                    rows[term] |= {"gain": (score(start) ** 2 - score(chain) ** 2) / len(term.variables)}
                    rows[term] |= self._effects(term, start, chain, term in biased)
                    rows[term] |= half.describe(chain) if term in for_table else {}
                advance(1)
        return rows

    def _effects(self, term: Term, start: Chain, chain: Chain, is_biased: bool) -> dict[str, Any]:
        """How a term moves the outcomes, and whether it predicts them, given the terms that the set has already."""
        half, candidates = self.half, self.half.candidates
        if not half.outcomes:
            return {}
        means = [np.concatenate([item.spread(fit.weights)[2] for item in half.outcomes]) for fit in (start, chain)]
        row = {f"shift[{name}]": shift for name, shift in zip(half.outcome_names, means[1] - means[0], strict=True)}
        names = [*self._in_set, *(name for added in [*self.chosen, term] for name in added.variables)]
        known = [*(Term((name,)) for name in dict.fromkeys(names) if name in candidates.columns), *self.chosen]
        known_columns = [candidates.columns_of(other) for other in known if other != term]
        p_value = half.predicts_outcomes(candidates.columns_of(term), known_columns)
        finding = (BOTH if p_value < _OUTCOME_ALPHA else RESPONSE_ONLY) if is_biased else NOTHING
        return row | {"p_outcomes": p_value, "finding": finding}

    def _gaps(self, chain: Chain) -> Floats:
        """Values g for which the bias in any variable x is the base-weighted mean of g x."""
        adjusted, full = chain.weights, self.half.reference.weights
        return ratio(adjusted / adjusted.sum() - full / full.sum(), self.half.candidates.shares)

    def scorer(self, terms: Sequence[Term]) -> Callable[[Chain], float]:
        """Return a function that scores a set as the scorecard does, but with `terms` added to its main effects."""
        half, predictor, full = self.half, self._predictor, self.half.reference.weights
        added = np.vstack([np.zeros((0, len(full))), *map(half.candidates.columns_of, terms)])

        def extension(fit: LeastSquares, targets: Floats) -> Floats:
            """What the added columns predict of some variables, beyond what the fit's own columns do."""
            x = added - fit.predict(added) if len(added) else added
            return projection(targets, x[x**2 @ fit.shares > 1e-9], fit.shares)

        def imbalance(chain: Chain) -> float:
            beyond = extension(self._full_fit, self._gaps(chain)[None])[0] ** 2 @ self._full_fit.shares
            return float(np.sqrt(predictor.imbalance(chain.weights, full) ** 2 + beyond))

        outcomes = []
        for values, answered in map(half.answers, half.outcomes):
            if len(values := residuals(values, [], predictor.weights * answered)):
                prediction = predictor.predict(np.where(answered, values, np.nan))
                fit, further = prediction.fits[-1], extension(prediction.fits[-1], values)
                variance = np.maximum((prediction.squared_errors - further**2) @ fit.shares, 0)
                outcomes.append((prediction.values[-1] + further, variance, answered))

        def estimated_error(chain: Chain) -> float:
            errors = []
            for predicted, variance, answered in outcomes:
                shares = chain.weights * answered / (chain.weights @ answered)
                bias = predicted @ (shares - full / full.sum())
                errors.append(np.sqrt(bias**2 + variance * (shares @ shares) * half.share).mean())  # as in the whole
            return float(np.mean(errors))

        return cache(estimated_error if outcomes else imbalance)
