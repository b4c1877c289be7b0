"""What the analyst should know about a test's settings and about each weight set."""

from collections.abc import Iterator, Sequence

import numpy as np

from nrbias.bias.study import Study
from nrbias.notes import Note, Variables
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.missing_codes import codes_among_numbers
from nrbias.weighting.engine.step import has_known_totals

_FEW_DF = 10
_LARGE_FRACTION = 0.1  # the sampling fraction at which a 5% test can reject 6.3% of the time


def on_test(study: Study) -> Iterator[Note]:
    """Yield notes on what limits the test, and on settings and values that are accepted but are probably mistakes."""
    sample, settings = study.sample, study.settings
    if (df := study.estimator().df) < _FEW_DF:
        yield Note("few_df", "With {df:g} degrees of freedom, standard errors are themselves imprecise.", df=float(df))
    if coded := [name for name in settings.variables + settings.outcomes if sample.data.looks_coded(name)]:
        template = "Every value of {names} has a label, yet they are averaged as numbers. List codes in `categorical`."
        yield Note("looks_coded", template, names=Variables(coded))
    yield from settings.cautions()
    named_outcomes = settings.key_outcomes[len(settings.outcomes) :] if sample.stage_cases is None else []
    for name in settings.columns_of(named_outcomes):
        is_unlisted = name not in (*settings.known_columns, *settings.outcomes, *sample.response.not_yet_known)
        if is_unlisted and sample.frame[name][sample.nonrespondent].notna().any():
            template = "Most nonrespondents lack {name}, so a ratio or contrast of it is a key outcome, and not tested."
            yield Note("not_known", template, name=Variables([name]))
    yield from codes_among_numbers(sample.data, _rows_read(study))
    if (fraction := _response_variance_removed(study)) > _LARGE_FRACTION:
        template = (
            "The fpc removes about {fraction:.0%} of the variance, including the part due to response, which even "
            "a census would have. If response is random, the tests reject too often. Set `response_variance` to "
            "true to keep that part."
        )
        yield Note("response_variance", template, fraction=fraction)
    if sample.stage_cases is None and (late := [name for name in study.outcome_domains if name not in settings.by]):
        template = "{names} is not known for all nonrespondents, so only the outcomes are given by its classes."
        yield Note("outcome_domains", template, names=Variables(late))


def on_weight_sets(study: Study, baselines: Sequence[str]) -> Iterator[str]:
    """Yield each set's notes under its name. Plain text stays plain, since a report treats a `Note` as safe."""
    for name, chain in study.chains.items():
        notes = list(chain.notes)
        calibrated = any(map(has_known_totals, study.reference(chain.steps).steps))
        if study.settings.compare_to != "sample" and not calibrated and name not in baselines:
            words = "It has no known totals for the whole sample, so it is compared with the base-weighted one."
            notes.append(Note("no_totals", words))
        for note in notes:
            is_plain = not isinstance(note, Note)
            yield f"{name}: {note}" if is_plain else Note("in_set", "{name}: {note}", name=name, note=note)


def _rows_read(study: Study) -> dict[str, np.ndarray]:
    """For each column that is tested, modelled or an outcome, the cases whose values are used."""
    sample, steps = study.sample, (step for chain in study.chains.values() for step in chain.steps)
    formulas = (formula for step in steps if (formula := getattr(step, "formula", None)))
    modelled = [sample.data.find(name) for formula in formulas for name in Formula(formula).variables]
    rows = dict.fromkeys(study.settings.columns_of(study.settings.key_outcomes), sample.respondent)
    return rows | dict.fromkeys([*study.settings.variables, *study.settings.known_columns, *modelled], sample.eligible)


def _response_variance_removed(study: Study) -> float:
    """The share of the response variance that the fpc takes away."""
    settings, design = study.settings, study.sample.design
    from_file = all(study.estimator(name).name == "replicate" for name in settings.variance)
    if settings.response_variance or from_file or not np.any(design.row_fraction):
        return 0.0
    return float(np.average(design.row_fraction, weights=study.sample.weights**2))
