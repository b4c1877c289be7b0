"""What the weight sets are ranked by: the estimated error in the outcomes, or without outcomes the imbalance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nrbias.arrays import effective_size
from nrbias.bias.decision.ranking import Ranking, mean_errors, outcome_errors, ranks
from nrbias.bias.decision.terms import RankedBy
from nrbias.bias.outcomes.bias_of_prediction import full_sample
from nrbias.bias.study import Study
from nrbias.weighting.engine.step import has_known_totals
from nrbias.weighting.steps.kmr import KMR


def outside_biases(follow_up: pd.DataFrame | None, benchmarks: pd.DataFrame | None) -> list[pd.DataFrame]:
    """The tables of measured bias that can rank sets: a follow-up, then benchmarks."""
    tables = []
    if follow_up is not None:
        tables.append(follow_up[follow_up["by"] == ""] if "by" in follow_up else follow_up)
    if benchmarks is not None:
        tables.append(benchmarks.rename(columns={"difference": "bias"}))
    return tables


def rank_sets(
    study: Study, tests: pd.DataFrame, traced: pd.DataFrame | None, outside: Sequence[pd.DataFrame]
) -> Ranking:
    """Rank the weight sets. `tests` are the whole-sample tests of the auxiliary variables, at every stage."""
    chains, measured = study.chains, list[str]()
    if traced is not None and len(errors := outcome_errors(traced, outside, study.settings.alpha)):
        tests, scores, ranked_by = errors, mean_errors(errors), RankedBy.OUTCOMES
        ranked_on = [name for name in study.settings.key_outcomes if name in set(errors["variable"])]
        measured = [name for name in ranked_on if errors.loc[errors["variable"] == name, "measured"].any()]
    else:
        sides = {name: (chain.weights, full_sample(study, chain).weights) for name, chain in chains.items()}
        scores = pd.Series({name: study.predictor.imbalance(*weights) for name, weights in sides.items()})
        # That distance bounds the standardized bias of any linear combination, but not that of a ratio or contrast.
        named = tests[tests["variable"].isin(list(study.settings.named)) & (tests["stage"] == "")]
        largest = named["standardized_bias"].abs().groupby(named["weight_set"]).max()
        scores = np.fmax(scores, largest.reindex(scores.index))
        ranked_by, ranked_on = RankedBy.IMBALANCE, study.predictor.variables
    weights = (chain.weights[chain.sample.respondent] for chain in chains.values())
    table = pd.DataFrame({"weight_set": list(chains), "score": scores[list(chains)].to_numpy()})
    table = table.assign(rank=ranks(table["score"]), design_effect=[len(a) / effective_size(a) for a in weights])
    uncredited = [
        name
        for name, chain in chains.items()
        if measured != ranked_on and any(isinstance(step, KMR) or has_known_totals(step) for step in chain.steps)
    ]
    offered = {name for evidence in outside for name in evidence.dropna(subset="bias")["variable"]}
    passed_over = [name for name in ranked_on if ranked_by == RankedBy.OUTCOMES and name in offered - {*measured}]
    return Ranking(table, ranked_by, tuple(ranked_on), tests, tuple(measured), tuple(uncredited), tuple(passed_over))
