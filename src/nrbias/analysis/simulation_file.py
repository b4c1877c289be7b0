"""The file that describes a user's own simulation."""

from pathlib import Path
from typing import Any

import pandas as pd

from nrbias.analysis.files import Inputs
from nrbias.analysis.inputs import DataSource, TestSection, VersionedFile
from nrbias.analysis.references import weight_sets
from nrbias.sample.columns import as_list
from nrbias.settings import Names, section_of, validate
from nrbias.simulation.api import simulate

DesignSection: Any = section_of(simulate, only=("n", "strata", "psu", "n_psu", "response"))


class PopulationSection(DataSource):
    categorical: Names | None = None


class SimulationFile(VersionedFile):
    population: PopulationSection
    design: DesignSection
    test: TestSection
    joint: bool = False


def run_simulation(path: Path, **options: Any) -> tuple[pd.DataFrame, Inputs]:
    inputs = Inputs(path)
    spec = validate(SimulationFile, inputs.raw, path.name)
    design, categorical = spec.design, as_list(spec.population.categorical)
    weights = weight_sets(inputs, spec.weights)
    codes = [*as_list(design.strata), *as_list(design.psu), *categorical]
    frame = inputs.read(spec.population, None, codes=codes).frame
    arguments = design.arguments() | spec.test.arguments() | options
    return simulate(frame, weights, categorical=categorical, joint=spec.joint, **arguments), inputs
