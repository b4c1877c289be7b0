"""The file that describes a user's own simulation."""

from pathlib import Path
from typing import Any

import pandas as pd

from nrbias.analysis.files import Inputs
from nrbias.analysis.inputs import DataSource, TestSection, Versioned
from nrbias.analysis.references import weight_sets
from nrbias.sample.columns import as_list
from nrbias.settings import Names, Section, validate
from nrbias.simulation.api import simulate


class PopulationSection(DataSource):
    categorical: Names | None = None


class DesignSection(Section):
    n: int | dict[str, int]
    strata: str | None = None
    psu: str | None = None
    n_psu: int | dict[str, int] | None = None
    response: float | str | dict[str, float]


class SimulationFile(Versioned):
    population: PopulationSection
    design: DesignSection
    test: TestSection
    joint: bool = False


def run_simulation(path: Path, **options: Any) -> tuple[pd.DataFrame, Inputs]:
    inputs = Inputs(path)
    spec = validate(SimulationFile, inputs.raw, path.name)
    design, categorical = spec.design, as_list(spec.population.categorical)
    weights = weight_sets(inputs, spec.weights)
    frame = inputs.read(
        spec.population, None, codes=[*as_list(design.strata), *as_list(design.psu), *categorical]
    ).frame
    arguments = design.arguments() | spec.test.arguments() | options
    return simulate(frame, weights, categorical=categorical, joint=spec.joint, **arguments), inputs
