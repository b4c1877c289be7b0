"""Computing the sections and making the record. Nothing after this step sees the sample."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from nrbias.analysis.schema import Sections
from nrbias.arrays import Bools
from nrbias.bias.respondents_only import RespondentsOnly
from nrbias.bias.result import BiasTest
from nrbias.bias.study import Study
from nrbias.cores import in_background
from nrbias.diagnostics.models.regression import shared_fits
from nrbias.progress import phase
from nrbias.record.cases import domain_weights, margins
from nrbias.record.frames import plain
from nrbias.record.named_estimates import classes_of, numbers_of
from nrbias.record.overlaps import Classification, count_overlaps
from nrbias.record.record import DesignFacts, Origin, Record
from nrbias.report.suppression.rests_on import declared_groups
from nrbias.sample.codes import MISSING
from nrbias.sections.base import ReportSection
from nrbias.sections.outline import OF_SAMPLE_ALONE, RESTS_ON, sections_of
from nrbias.sections.run import Run
from nrbias.variance.by_name import default_method
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.supplied import Supplied


def compute_sections(
    study: Study, test: Callable[[], BiasTest | RespondentsOnly], options: Sections, diagnostics: bool
) -> dict[str, Run]:
    """Call `test`, and compute every section. Return the overall run, under the name '', and each stage's run.

    Without `diagnostics`, only the sections that the quality rules need are computed. Those that read no weight set
    have separate runs, which for a large sample start on a second core before the test.
    """
    whole, studies = Run(study, options), {"": study, **study.stages}
    runs = {stage: Run(studies[stage], options, whole) if stage else whole for stage in studies}
    chosen = [section for section in sections_of(not study.sample.respondents_only) if diagnostics or section.essential]
    sections = {stage: [section for section in chosen if section.by_stage or not stage] for stage in studies}

    def of_sample_alone() -> dict[str, Run]:
        side_runs = {stage: Run(studies[stage], options) for stage in studies}
        with shared_fits():
            for stage, run in side_runs.items():
                _compute(run, [section for section in sections[stage] if section.name in OF_SAMPLE_ALONE])
        return side_runs

    with in_background(of_sample_alone, len(study.sample.weights)) as wait:
        result, side_runs = test(), cache(wait)
        with phase("Running the other analyses"):
            for stage, run in runs.items():
                run.result = result.stages[stage] if stage else result
                listed = sections[stage]
                # The side run's tables are ready only for the sections listed after the last of its own.
                last = max((at + 1 for at, section in enumerate(listed) if section.name in OF_SAMPLE_ALONE), default=0)
                _compute(run, [section for section in listed[:last] if section.name not in OF_SAMPLE_ALONE])
                with phase("Modelling response and the outcomes"):
                    run.take_over(side_runs()[stage])
                _compute(run, listed[last:])
                in_order = (name for section in listed for name in section.tables if name in run.tables)
                run.tables = {name: run.tables[name] for name in in_order} | run.tables
    return runs


def _compute(run: Run, sections: Sequence[ReportSection]) -> None:
    for section in sections:
        with phase(f"{run.stage}: {section.heading}" if run.stage else section.heading):
            section.compute(run)


def make_record(runs: Mapping[str, Run], origin: Origin, decisions: Sequence[str]) -> Record:
    """Make the record from the runs that `compute_sections` returned."""
    stages = {stage: _record(run, origin, (), {}) for stage, run in runs.items() if stage}
    record = _record(runs[""], origin, decisions, stages)
    _count_cases(runs, {"": record, **stages})
    return record


def _record(run: Run, origin: Origin, decisions: Sequence[str], stages: Mapping[str, Record]) -> Record:
    result, sample, study = run.result, run.sample, run.result.study
    return Record(
        tables=run.tables,
        cases=run.cases,
        arguments=plain(run.arguments),
        test=plain(study.settings.as_recorded()),
        weight_sets={
            name: [_described(step, chain.steps, run) for step in chain.steps] for name, chain in study.chains.items()
        },
        counts=sample.counts,
        notes=tuple(dict.fromkeys([*decisions, *result.notes, *run.notes])),
        design=_design(study),
        conclusion=run.result.conclusion,  # which the scorecard's section may have ranked on outside evidence
        labels=study.labels,
        origin=origin,
        stage=run.stage,
        stages=stages,
    )


def _described(step: Step, steps: Sequence[Step], run: Run) -> str:
    """Describe a weighting step in words, with its stage and, for a supplied weight, its column's label."""
    stages, words = list((run.whole or run).sample.stages), step.describe()
    if isinstance(step, Supplied) and (label := run.sample.columns.labels.get(run.sample.data.find(step.column))):
        words += f" (“{label}”)"
    if not stages:
        return words
    if step.stage is None:
        is_last = any(other.stage is not None for other in steps)
        return f"{'after all stages' if is_last else 'for all stages at once'}, {words}"
    if step.stage == stages[0]:
        return f"at stage “{step.stage}”, {words}"
    return f"at stage “{step.stage}”, with the earlier stages' result as the base weights, {words}"


def _count_cases(runs: Mapping[str, Run], records: Mapping[str, Record]) -> None:
    """Add to each run's `cases` the counts behind every variable that a table or a weighting step names."""
    whole, data = runs[""], runs[""].sample.data
    formed = {name: classes for run in runs.values() for name, classes in run.formed.items()}
    ratios = numbers_of(data, records[""].test)
    named, tabulated = {}, dict[tuple[str, str], None]()
    for stage, record in records.items():
        pairs = dict.fromkeys((group.variable, group.by) for group in declared_groups(record, RESTS_ON))
        names = dict.fromkeys([*(name for pair in pairs for name in pair), *_modelled(runs[stage])])
        named[stage] = [name for name in names if name in data.frame.columns or name in ratios]
        formed = {**formed, **classes_of(data, record.test, {by for _, by in pairs})}
        tabulated |= {(name, by): None for name, by in pairs if by in formed or by in named[stage]}
    sides, domains = dict(_sides(runs)), {by for _, by in tabulated}
    variables = {name for run in runs.values() for name in (*run.test.tested, *run.test.known_columns)}
    # A nonrespondent's value of an outcome is in no estimate.
    answers = {*whole.test.key_outcomes, *whole.test.columns_of(whole.test.key_outcomes)} - variables - domains
    of_each_set = [rows for (stage, _, side), rows in sides.items() if not stage and side == "respondents"]
    responded = np.any(of_each_set, axis=0)
    categories, numbers = {}, {}
    for name in dict.fromkeys(name for names in named.values() for name in names):
        is_number = name in ratios or not data.is_categorical(name)
        if is_number:
            values = ratios[name] if name in ratios else data.numbers(name)
            numbers[name] = np.where(responded, values, np.nan) if name in answers else values
        if not is_number or name in domains:
            coded = data.codes(name)
            codes = np.where(responded, coded.codes, len(coded.values)) if name in answers else coded.codes
            categories[name] = Classification(codes, [*coded.labels[: len(coded.values)], MISSING][: codes.max() + 1])
    overlaps = count_overlaps(categories | formed, numbers, sides, tabulated)
    for stage, run in runs.items():
        run.cases |= margins(overlaps, stage, set(named[stage]))
        if run.test.by:
            chains, reference = run.result.study.chains, run.result.study.reference
            weights = {name: (chain.weights, reference(chain.steps).weights) for name, chain in chains.items()}
            estimated = [name for name in run.test.variables + run.test.outcomes if not data.is_categorical(name)]
            run.cases["domain_weights"] = domain_weights(run.sample, weights, estimated, run.test.by)
    whole.cases |= overlaps


def _modelled(run: Run) -> Iterator[str]:
    """Yield the variables of the models' terms and the trees, and the categories of the weighting steps."""
    data, chains = run.sample.data, run.result.study.chains
    terms = {term for table in run.tables.values() for term in table.get("covariate", ())}
    yield from (name for name in data.frame.columns if any(f":{name}:" in f":{term}:" for term in terms))
    yield from run.tables.get("response_tree", {}).get("variable", ())
    weighting = (data.find(name) for chain in chains.values() for step in chain.steps for name in step.variables)
    yield from filter(data.is_categorical, weighting)


def _sides(runs: Mapping[str, Run]) -> Iterator[tuple[tuple[str, str, str], Bools]]:
    """Yield masks of the respondents and the others, at each stage and for each set with its own respondents."""
    for stage, run in runs.items():
        sample = run.sample
        yield (stage, "", "respondents"), sample.respondent
        yield (stage, "", "nonrespondents"), sample.nonrespondent
        stages = [sample] if stage else sample.each_stage.values()
        yield (stage, "", "lost"), np.any([of_stage.nonrespondent for of_stage in stages], axis=0)
        for name, chain in run.result.study.chains.items():
            if not np.array_equal(chain.sample.respondent, sample.respondent):
                yield (stage, name, "respondents"), chain.sample.respondent
                yield (stage, name, "nonrespondents"), sample.eligible & ~chain.sample.respondent


def _design(study: Study) -> DesignFacts:
    sample, design = study.sample, study.sample.design
    return DesignFacts(
        n_strata=int(design.n_strata),
        n_psu=int(design.n_psu),
        clustered=bool(design.psu_columns),
        sampling_stages=int(design.n_stages),
        fpc=bool(np.any(design.row_fraction) or design.fraction.any()),
        only_replicates=sample.only_replicates,
        df=float(study.estimator().df),
        df_given=bool(sample.design.stated_df),
        variances={name: study.estimator(name).describe() for name in study.settings.variance},
        default_variance=default_method(sample),
    )
