"""Runs the bias test on many samples through joblib, and summarizes its size, power and variance estimates."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from nrbias.arrays import Floats
from nrbias.bias.api import bias_test
from nrbias.bias.joint import joint_tests
from nrbias.bias.settings import BiasSettings
from nrbias.bias.study import Study
from nrbias.bias.table import bias_blocks
from nrbias.errors import NrbiasError, NrbiasWarning, choose
from nrbias.progress import progress
from nrbias.sample.sample import Sample
from nrbias.simulation.tally import KEYS, Tally
from nrbias.tables import as_frame
from nrbias.weighting.engine.step import Step, reads_weight_sizes

_CHUNK = 50  # samples in one task. It is fixed, so that sums are taken in one order whatever the number of workers.
_DEFAULTS: dict[str, Any] = bias_test.__kwdefaults__ or {}


@dataclass(frozen=True)
class Setting:
    """One population and design, with the weight sets and `bias_test` options to try on each sample.

    `draw` gives one sample with its response. `limit` gives the population as `split_by_response` makes it, whose bias
    is the true θ. Without a `limit`, θ is zero except for the variables in `theta`.

    `copies` names, for some variables, the one that each is an independent copy of. Their tests are counted as that
    variable's, which is much cheaper than drawing and weighting more samples.
    """

    labels: Mapping[str, Any]
    draw: Callable[[np.random.Generator], Sample]
    weights: Mapping[str, Sequence[Step]]
    options: Mapping[str, Any]
    limit: Callable[[], Sample] | None = None
    joint: bool = False
    theta: dict[str, float] = field(default_factory=dict)
    copies: Mapping[str, str] = field(default_factory=dict)

    def study(self, sample: Sample, names: Sequence[str], **changes: Any) -> Study:
        for option in self.options:
            choose("A test option", option, ["variables", *_DEFAULTS])
        settings = BiasSettings.of(sample, **{**_DEFAULTS, **self.options, **changes})
        sample = sample.with_options(response_variance=settings.response_variance)
        study = Study(sample, {name: self.weights[name] for name in names}, settings)
        study.fit()
        return study


def split_by_response(frame: pd.DataFrame, weight: Floats, probability: Floats, **options: Any) -> Sample:
    """The population with each unit split into a respondent of weight p and a nonrespondent of weight 1 − p."""
    both = pd.concat([frame, frame], ignore_index=True)
    both["_weight"] = np.concatenate([weight * probability, weight * (1 - probability)])
    both["_responded"] = np.repeat([1, 0], len(frame))
    both["_psu"] = np.arange(len(both)) % 2
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*look like probabilities", NrbiasWarning)  # here they are meant to be
        return Sample(both[both["_weight"] > 0], weight="_weight", psu="_psu", status="_responded", **options)


def run(settings: Sequence[Setting], samples: int, seed: int, jobs: int | None) -> pd.DataFrame:
    """Simulate the settings. Sample i of setting s uses the stream (seed, s, i), so `jobs` cannot change results."""
    if samples < 2 or seed < 0 or jobs == 0:
        raise NrbiasError("A simulation needs two or more samples, a seed of zero or more, and at least one job.")
    truths = [_true_bias(setting) for setting in settings]
    chunks = [range(start, min(start + _CHUNK, samples)) for start in range(0, samples, _CHUNK)]
    tasks = list(product(range(len(settings)), chunks))
    tallies = [Tally() for _ in settings]
    with progress("Simulating", samples * len(settings)) as advance, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*tasks .* (cancelled|not used)")  # joblib's remark on Ctrl-C
        calls = (delayed(_run_chunk)(settings[index], [seed, index], numbers) for index, numbers in tasks)
        for (index, numbers), tally in zip(tasks, Parallel(n_jobs=jobs, return_as="generator")(calls), strict=True):
            tallies[index].merge(tally)
            advance(len(numbers))
    return pd.concat(map(_summarize, settings, truths, tallies), ignore_index=True)


def _run_chunk(setting: Setting, stream: list[int], numbers: range) -> Tally:
    tally = Tally()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NrbiasWarning)
        for number in numbers:
            try:
                sample = setting.draw(np.random.default_rng([*stream, number]))
            except NrbiasError as error:
                tally.fail(setting.weights, error)
            else:
                _test_sample(tally, setting, sample, list(setting.weights))
    return tally


def _test_sample(tally: Tally, setting: Setting, sample: Sample, names: Sequence[str]) -> None:
    """Test one sample under all sets. If that fails, test each alone, so that one failure does not affect the rest."""
    try:
        study = setting.study(sample, names)
        blocks = bias_blocks(study)
        joints = [joint_tests(study, variance) for variance in study.settings.variance] if setting.joint else []
    except NrbiasError as error:
        if len(names) == 1:
            tally.fail(names, error)
        else:
            for name in names:
                _test_sample(tally, setting, sample, [name])
        return
    for block in blocks:
        tally.add(block, study.settings.alpha, setting.copies)
    for table in joints:
        tally.add_joint(table, study.settings.alpha)


def _true_bias(setting: Setting) -> pd.DataFrame | None:
    """The true θ of each row, which is the bias that a census with the expected response would show."""
    if setting.limit is None:
        return None
    table = as_frame(bias_blocks(setting.study(setting.limit(), list(setting.weights), variance="linearization")))
    theta = table["bias"].mask(table["standardized_bias"].abs() < 1e-9, 0.0)
    # A limit's weights are not those of any sample, so it cannot show what a cap on their size would do.
    unknown = [name for name, steps in setting.weights.items() if any(reads_weight_sizes(step) for step in steps)]
    keys = [key for key in KEYS if key != "variance"]
    return table[keys].assign(theta=theta.mask(table["weight_set"].isin(unknown)))


def _summarize(setting: Setting, truth: pd.DataFrame | None, tally: Tally) -> pd.DataFrame:
    table = tally.summarize(list(setting.weights))
    if truth is not None:
        theta = table[KEYS].merge(truth, how="left")["theta"]
    else:
        theta = table["variable"].map(setting.theta).astype(float).fillna(0.0)
    table.insert(len(KEYS), "theta", theta)
    return pd.concat([pd.DataFrame(dict(setting.labels), index=table.index), table], axis=1)
