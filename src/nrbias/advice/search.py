"""Adding terms one at a time, on the half of the PSUs that makes the choice."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nrbias.advice.halves import Half, Score
from nrbias.advice.terms import Term, with_terms
from nrbias.errors import NrbiasError
from nrbias.progress import progress
from nrbias.weighting.engine.step import Step

SUGGESTED, BOTH, RESPONSE_ONLY = "suggested", "predicts response and outcomes", "predicts response only"
BIASED, NOTHING, UNFIT = "predicts response", "not significant", "cannot be fitted"
_OUTCOME_ALPHA = 0.05
_SMALLEST_BIAS = 0.01  # in standard deviations; a large sample finds smaller ones, which are not worth a term
_MOST_REFITS = 60  # for the table, besides single variables and terms that show bias


@dataclass
class Search:
    half: Half
    steps: Sequence[Step]
    stage: str | None
    alpha: float

    def run(self, terms: Sequence[Term], most: int) -> tuple[list[Term], pd.DataFrame]:
        """The chosen terms, and a row for each term as the first addition to the set."""
        chosen: list[Term] = []
        score = self.half.score(self.steps)
        first = rows = self._round(terms, chosen, score, every=True)
        while useful := [term for term, row in rows.items() if row["finding"] in (BOTH, BIASED)]:
            # An interaction brings its main effects, and is taken before them only if it gains clearly more.
            chosen.append(max(useful, key=lambda term: rows[term]["gain"] / len(term.variables) ** 0.5))
            if len(chosen) == most:
                break
            score = self.half.score(with_terms(self.steps, chosen, self.stage))
            left = [term for term in terms if not any(one.covers(term) for one in chosen)]
            rows = self._round(left, chosen, score, every=False)
        for term, row in rows.items():
            if row["finding"] == RESPONSE_ONLY:  # among respondents, it may have stood in for a term now chosen
                first[term] |= {"finding": RESPONSE_ONLY, "p_outcomes": row["p_outcomes"]}
        for term in chosen:
            first[term]["finding"] = SUGGESTED
        table = pd.DataFrame(first.values())
        order = table["finding"].map([SUGGESTED, BOTH, BIASED, RESPONSE_ONLY, UNFIT, NOTHING].index)
        table = table.assign(order=order).sort_values(["order", "gain", "p_response"], ascending=[True, False, True])
        return chosen, table.drop(columns=["order", "gain"]).reset_index(drop=True)

    def _round(
        self, terms: Sequence[Term], chosen: list[Term], score: Score, every: bool
    ) -> dict[Term, dict[str, Any]]:
        """Single variables share half of alpha, and the interactions the other half."""
        half, rows = self.half, {}
        kinds = np.bincount([len(term.variables) for term in terms], minlength=3)
        with progress("Trying terms", 2 * len(terms)) as advance:
            tests = {}
            for term in terms:
                tests[term] = half.remaining_bias(score, half.covariates.own(term))
                advance(1)
            for place, term in enumerate(sorted(terms, key=lambda term: tests[term][0])):
                p_value = min(1.0, tests[term][0] * kinds[len(term.variables)] * np.count_nonzero(kinds))
                is_biased = p_value < self.alpha and tests[term][1] > _SMALLEST_BIAS
                rows[term] = {"term": term.text, "finding": BIASED if is_biased else NOTHING, "p_response": p_value}
                rows[term] |= dict.fromkeys(["p_outcomes", "bias", "design_effect", "gain"], np.nan)
                if is_biased or (every and (len(term.variables) == 1 or place < _MOST_REFITS)):
                    rows[term] |= self._refit(term, chosen, score, is_biased, tests[term][1])
                advance(1)
        return rows

    def _refit(self, term: Term, chosen: list[Term], start: Score, is_biased: bool, bias: float) -> dict[str, Any]:
        half = self.half
        try:
            score = half.score(with_terms(self.steps, [*chosen, term], self.stage))
        except NrbiasError:
            return {"finding": UNFIT} if is_biased else {}
        row: dict[str, Any] = {"bias": score.bias, "design_effect": score.design_effect, "gain": bias}
        if (shift := half.shift(score, start)) is None:
            return row
        row |= {f"shift[{name}]": value for name, value in zip(half.outcome_names, shift.value, strict=True)}
        row["gain"] = max(abs(value) / sd if sd else 0 for value, sd in zip(shift.value, half.outcome_sd, strict=True))
        row["p_outcomes"] = half.predicts_outcomes(term, self._known(term, chosen))
        if is_biased:
            row["finding"] = BOTH if row["p_outcomes"] < _OUTCOME_ALPHA else RESPONSE_ONLY
        return row

    def _known(self, term: Term, chosen: list[Term]) -> np.ndarray:
        """The columns of the candidates that the set uses, of the chosen terms, and of an interaction's variables."""
        covariates = self.half.covariates
        names = {name for one in [*chosen, term] for name in one.variables}
        data = self.half.sample.data
        names |= {data.find(name) for step in self.steps for name in step.variables} & set(self.half.variables)
        if len(term.variables) == 1:
            names -= set(term.variables)
        columns = [covariates.of(name) for name in sorted(names)] + [covariates.own(one) for one in chosen]
        return np.vstack([np.zeros((0, len(covariates.rows))), *columns])
