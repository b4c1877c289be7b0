"""Comparisons between two weight sets and between successive weighting steps, and the estimates under each set."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from nrbias.bias.estimation import Estimation
from nrbias.bias.statistics import statistic_named
from nrbias.bias.study import SUBSTITUTED, UNADJUSTED, Study, naming_set
from nrbias.bias.variables import VariableTable
from nrbias.errors import NrbiasError
from nrbias.tables import as_frame
from nrbias.variance.inference import adjust
from nrbias.weighting.engine.chain import Weighting, split_steps
from nrbias.weighting.steps.poststratify import Poststratify


def compare(
    study: Study, first: str | None, second: str | None, variables: Sequence[str], variance: str | None
) -> pd.DataFrame:
    """Test each estimate under the set `first` less that under `second`. None stands for every other set in turn."""
    settings, variance, blocks = study.settings, study.estimator(variance).name, []
    tables, estimation = _variable_tables(study, variables), Estimation(study, variance)
    if not any(tables):
        raise NrbiasError("There are no outcomes to compare. Name some in `variables`.")
    for name, baseline in _pairs_of_sets(list(study.chains), first, second):
        chains = study.chain(name), study.chain(baseline)
        caveats = dict.fromkeys(caveat for chain in chains for caveat in chain.caveats(variance))
        for rows in estimation.rows(*tables):
            difference = rows.difference(estimation, *chains)
            respondents = np.minimum(*(rows.cases(chain.sample.respondent) for chain in chains))
            blocks.append(
                {
                    "weight_set": name,
                    "baseline": baseline,
                    **rows.labels(),
                    "variance": variance,
                    "estimate": difference.first,
                    "estimate_baseline": difference.second,
                    "difference": difference.value,
                    **difference.test(settings, estimation.df(rows)),
                    "p_adjusted": np.nan,
                    "n_respondents": difference.tails[0] if difference.tails else respondents,
                    "note": "; ".join(caveats),
                }
            )
    frame = as_frame(blocks)
    families = frame.groupby(["weight_set", "baseline", "statistic"], sort=False)["p_value"]
    frame["p_adjusted"] = families.transform(lambda p: adjust(p.to_numpy(), settings.adjust))
    return frame


def _pairs_of_sets(names: list[str], first: str | None, second: str | None) -> list[tuple[str, str]]:
    if len(names) < 2 or (first is not None and first == second):
        raise NrbiasError("A comparison needs two different weight sets.")
    if first and second:
        return [(first, second)]
    if first is None and second is None:
        return [(later, earlier) for earlier, later in combinations(names, 2)]
    return [(first or other, second or other) for other in names if other not in (first, second)]


def _variable_tables(study: Study, variables: Sequence[str]) -> list[VariableTable]:
    """The variables to compare, in two tables: those that the bias test covers, and the others as outcomes."""
    settings = study.settings
    if not variables:
        return [study.tested, study.outcomes_by_domain]
    names = study.find(variables)
    settings.check_applicable(study.sample, names)
    return [
        study.table([name for name in names if name in settings.tested], settings.by, outcomes=False),
        study.table([name for name in names if name not in settings.tested], study.outcome_domains, outcomes=True),
    ]


def by_step(study: Study, weight_sets: Sequence[str], variance: str | None) -> pd.DataFrame:
    """The bias after each step, and the change in the adjusted estimate that the step made."""
    settings, variance, blocks = study.settings, study.estimator(variance).name, []
    for name in weight_sets:
        complete, scratch = study.chain(name), study.scratch()
        baseline = before = study.chains.get(SUBSTITUTED) or study.chains[UNADJUSTED]
        with naming_set(name):
            for count, chain in enumerate(_after_each_step(scratch, baseline, complete)):
                estimation = Estimation(scratch, variance)
                for rows in estimation.rows(study.tested):
                    bias = rows.difference(estimation, chain, scratch.reference(chain.steps))
                    change, df = rows.difference(estimation, chain, before), estimation.df(rows)
                    blocks.append(
                        {
                            "weight_set": name,
                            "step": count,
                            "description": complete.steps[count - 1].describe() if count else "base weights",
                            **rows.labels(),
                            "variance": variance,
                            "estimate_sample": bias.second,
                            "estimate_adjusted": bias.first,
                            "bias": bias.value,
                            **bias.test(settings, df),
                            "change": change.value if count else np.nan,
                            "change_se": change.se if count else np.nan,
                            "change_p_value": change.test(settings, df)["p_value"],
                            "note": "; ".join(chain.caveats(variance)),
                        }
                    )
                before = chain
    return as_frame(blocks)


def _after_each_step(study: Study, baseline: Weighting, complete: Weighting) -> Iterator[Weighting]:
    """Yield the base weights, and then the weight set `complete` cut short after each of its steps."""
    yield baseline
    for n_steps in range(1, len(complete.steps)):
        steps = complete.steps[:n_steps]
        # Until a step adjusts for nonresponse, the respondents are scaled up as in `unadjusted`.
        adjusts = any(step.stage for step in steps) or split_steps(steps)[2]
        yield study.refit(steps, complete) if adjusts else study.refit([*steps, Poststratify([])])
    yield complete


def estimates(study: Study, table: VariableTable, statistics: Sequence[str], variance: str | None) -> pd.DataFrame:
    """Each set's own estimates of some statistics, with standard errors that allow for its weighting."""
    variance, blocks = study.estimator(variance).name, []
    estimation = Estimation(study, variance, [statistic_named(name) for name in statistics])
    for name, chain in study.chains.items():
        with naming_set(name):
            for rows in estimation.rows(table):
                labels = {"weight_set": name, **rows.labels(), "variance": variance}
                blocks.append(labels | rows.estimate(estimation, chain) | {"note": "; ".join(chain.caveats(variance))})
    return as_frame(blocks)
