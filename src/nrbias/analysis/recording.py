"""From a bias test to the record: the last step that sees the sample."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nrbias.bias.result_base import Comparison
from nrbias.diagnostics.models.regression import shared_fits
from nrbias.labels import Labels
from nrbias.progress import phase
from nrbias.record.cases import count_cases, domain_weights
from nrbias.record.frames import plain
from nrbias.record.record import DesignFacts, Origin, Record
from nrbias.sections.outline import sections_of
from nrbias.sections.run import Run
from nrbias.variance.by_name import default_method
from nrbias.weighting.engine.step import Step


def make_record(run: Run, origin: Origin, decisions: Sequence[str], diagnostics: bool) -> Record:
    """Compute every section, overall and for each stage. Without `diagnostics`, only what the quality rules need."""
    result, stage, sample, study = run.result, run.stage, run.sample, run.result.study
    with shared_fits():
        for section in sections_of(not sample.respondents_only):
            if (diagnostics or section.essential) and (section.by_stage or not stage):
                with phase(f"{stage}: {section.heading}" if stage else section.heading):
                    section.compute(run)
    stages = {name: Run(own, run.options, name, run) for name, own in result.stages.items()}
    return Record(
        tables=run.tables,
        cases=run.cases | _cases(run),
        arguments=plain(run.arguments),
        test=plain(study.settings.as_recorded()),
        weight_sets={
            name: [_described(step, chain.steps, run) for step in chain.steps] for name, chain in study.chains.items()
        },
        counts=sample.counts,
        notes=tuple(dict.fromkeys([*decisions, *result.notes, *run.notes])),
        design=_design(result),
        conclusion=result.conclusion,
        labels=Labels(sample.labels, sample.data.value_labels),
        origin=origin,
        stage=stage,
        stages={name: make_record(own, origin, (), diagnostics) for name, own in stages.items()},
    )


def _described(step: Step, steps: Sequence[Step], run: Run) -> str:
    """A step's description, with its stage. After the first stage, the entering weights stand for the base weights."""
    stages, words = list((run.whole or run).sample.stages), step.describe()
    if not stages:
        return words
    if step.stage is None:
        is_last = any(other.stage is not None for other in steps)
        return f"{'after all stages' if is_last else 'for all stages at once'}, {words}"
    if step.stage == stages[0]:
        return f"at stage “{step.stage}”, {words}"
    words = words.replace("base-weighted", "weighted").replace("the base weight", "the entering weight")
    return f"at stage “{step.stage}”, with the weights that its cases entered with, {words}"


def _cases(run: Run) -> dict[str, pd.DataFrame]:
    """Count the cases behind every variable that a table or a weighting step names."""
    sample, study, tested = run.sample, run.result.study, run.test.variables
    chains = study.chains

    def named(*columns: str) -> list[str]:
        values = (
            name for table in run.tables.values() for key in columns if key in table for name in table[key].unique()
        )
        return [name for name in dict.fromkeys(values) if name in sample.frame.columns]

    domains, variables = named("by"), named("variable", "covariate")
    terms = {term for table in run.tables.values() for term in table.get("covariate", ()) if ":" in str(term)}
    variables += [name for name in sample.frame.columns if any(f":{name}:" in f":{term}:" for term in terms)]
    weighting = (sample.data.find(name) for chain in chains.values() for step in chain.steps for name in step.variables)
    variables += [name for name in weighting if sample.data.is_categorical(name)]
    others = sample.nonrespondent
    outcomes = variables if sample.respondents_only else run.test.outcomes
    answers = [
        name
        for name in dict.fromkeys(variables)
        if name not in tested + domains
        and (name in outcomes or (others.any() and sample.frame[name].isna().to_numpy()[others].all()))
    ]
    respondents = {name: chain.sample.respondent for name, chain in chains.items()}
    cases = count_cases(sample, respondents, variables, domains, answers, run.test.by)
    if run.test.by:
        weights = {name: (chain.weights, study.reference(chain.steps).weights) for name, chain in chains.items()}
        numbers = [name for name in tested + run.test.outcomes if not sample.data.is_categorical(name)]
        cases["domain_weights"] = domain_weights(sample, weights, numbers, run.test.by)
    return cases


def _design(result: Comparison) -> DesignFacts:
    sample, study, design = result.sample, result.study, result.sample.design
    return DesignFacts(
        n_strata=int(design.n_strata),
        n_psu=int(design.n_psu),
        clustered=bool(design.psu_columns),
        sampling_stages=int(design.n_stages),
        fpc=bool(np.any(design.row_fraction) or design.fraction.any()),
        only_replicates=sample.only_replicates,
        df=float(study.estimator().df),
        df_given=bool(sample.df),
        variances={name: study.estimator(name).describe() for name in study.settings.variance},
        default_variance=default_method(sample),
    )
