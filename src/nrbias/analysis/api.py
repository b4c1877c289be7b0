"""Running a whole analysis, and writing its files."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from nrbias import display
from nrbias.analysis import reporting, weight_files
from nrbias.analysis.files import Inputs
from nrbias.analysis.load import Loaded
from nrbias.analysis.recording import compute_sections, make_record
from nrbias.analysis.schema import Sections
from nrbias.bias.api import make_study, result_of
from nrbias.bias.respondents_only import RespondentsOnly
from nrbias.bias.result import BiasTest
from nrbias.bias.study import Study
from nrbias.cores import in_background
from nrbias.errors import choose
from nrbias.io.output import destinations, staged, write_csv
from nrbias.progress import phase
from nrbias.record.frames import plain
from nrbias.record.record import Origin
from nrbias.record.storage import versions, write_record
from nrbias.report.pictures import expect_pictures
from nrbias.report.settings import FILES
from nrbias.sample.columns import as_list
from nrbias.sections.analyses.respondents_only import against_benchmarks
from nrbias.sections.screen import on_screen
from nrbias.settings import validate

_OPTIONAL_FILES = [*FILES.values(), "bias_tests.csv", "benchmark_tests.csv"]
_OPTIONAL_FILES += ["replicate_weights_*.csv", "replicate_scales*.csv"]


class Analysis:
    """A bias test with all the analyses around it. `run_analysis` and `analyze` make one; do not call this yourself.

    Attributes
    ----------
    result
        The bias test, with its sets ranked on any follow-up or benchmarks.
    tables
        Every table by name, as in results.json.
    record
        All that results.json holds, from which the reports are made.
    inputs
        The files that were read, which are never written over.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> analysis = nb.analyze(nb.bias_test(sample, {}, ["age"]), output={"reports": []})
    >>> analysis.tables["bias_tests"]["variable"].tolist()
    ['age']
    """

    def __init__(
        self, source: BiasTest | RespondentsOnly | Study, sections: Sections, inputs: Inputs, diagnostics: bool = True
    ) -> None:
        study = source if isinstance(source, Study) else source.study
        for name in as_list(sections.output.replicate_weights):
            choose("[output] replicate_weights", name, study.weight_sets)
        for name in sections.report.weight_set_titles:
            choose("A key of [report] weight_set_titles", name, study.weight_sets)
        self._sections = sections
        self._template = reporting.find_template(sections.report, sections.output.reports, [inputs.folder])
        text = reporting.read_analyst_text(sections.report.text, inputs.folder)
        self.inputs: list[Path] = [*inputs.checksums, *filter(None, [self._template])]
        self.inputs += reporting.text_files(sections.report.text, inputs.folder).values()
        files = tuple({"file": path.name, "sha256": checksum} for path, checksum in inputs.checksums.items())
        origin = Origin(versions(), files, plain(inputs.raw))

        def make_test() -> BiasTest | RespondentsOnly:
            with phase("Fitting and testing the weight sets"):
                result = result_of(source) if isinstance(source, Study) else source
                return against_benchmarks(result, sections) if study.sample.respondents_only else result

        runs = compute_sections(study, make_test, sections, diagnostics)
        self.record = replace(make_record(runs, origin, inputs.decisions), text=text)
        self.result: BiasTest | RespondentsOnly = runs[""].result
        self.tables: dict[str, pd.DataFrame] = dict(self.record.tables)

    @property
    def warnings(self) -> list[str]:
        """The choices made in reading the data, the test's notes, and the analyses that were left out."""
        return list(self.record.notes)

    @property
    def passed(self) -> bool:
        """Whether every rule in `checks` holds."""
        return self.record.passed

    @property
    def replicate_files(self) -> dict[str, str]:
        """The file that each exported set's replicate weights go to."""
        stems = weight_files.file_stems(as_list(self._sections.output.replicate_weights))
        return {name: f"replicate_weights_{stem}.csv" for name, stem in stems.items()}

    def write(self, directory: str | Path) -> list[Path]:
        """Write the table, the weights, results.json and the reports: all of them, or none if anything fails.

        Parameters
        ----------
        directory
            The folder to write to. Reports and replicate weights that an earlier run left there, and that are not
            written again, move to its subfolder `earlier-run`.

        Returns
        -------
        list of Path
            The files that were written.

        Examples
        --------
        With `analysis` as in the example of `Analysis`:

        >>> [file.name for file in analysis.write("results")]
        ['bias_tests.csv', 'results.json', 'weights.csv']
        """
        output = self._sections.output
        tests = "benchmark_tests.csv" if self.record.respondents_only else "bias_tests.csv"
        with staged(Path(directory), self.inputs, outdated=_OPTIONAL_FILES) as folder:
            with phase("Writing the tables and weights"):
                if hasattr(self.result, "table"):  # respondents alone have none without benchmarks
                    write_csv(self.result.table, folder / tests)
                write_record(self.record, folder / "results.json", self.replicate_files)
                weight_files.write_replicates(self.result, as_list(output.replicate_weights), folder)
            write_weights = partial(weight_files.write_weights, self.result, folder)
            with in_background(write_weights, len(self.result.sample.weights)) as wait_for_weights:
                reporting.write_reports(self.record, self._sections.report, output.reports, self._template, folder)
                wait_for_weights()
            return destinations(folder)

    def __repr__(self) -> str:
        return display.as_text(on_screen(self.record))

    def _repr_html_(self) -> str:
        tables = display.Paragraph(f"`tables` has: {', '.join(self.tables)}.")
        return display.as_html([*on_screen(self.record), tables])


def run_analysis(path: str | Path, *, diagnostics: bool = True) -> Analysis:
    """Run an analysis file, as `nrbias run` does, without writing anything.

    Parameters
    ----------
    path
        The analysis file. The paths in it are relative to its folder.
    diagnostics
        If False, only the bias test, the response rates and the quality rules are computed.

    Returns
    -------
    Analysis
        The results, whose `write` saves the tables, weights and reports.

    Examples
    --------
    >>> import nrbias as nb
    >>> nb.demo_survey().to_csv("survey.csv", index=False)
    >>> with open("analysis.toml", "w") as file:
    ...     print('sample = { data = "survey.csv", status = "responded", weight = "weight" }', file=file)
    ...     print('test = { variables = ["rooms"] }', file=file)
    >>> nb.run_analysis("analysis.toml", diagnostics=False).result.table["verdict"].tolist()
    ['bias remains']
    """
    with phase("Reading the data"):
        loaded = Loaded(Path(path))
    spec = loaded.spec
    if diagnostics and {"html", "docx"} & set(spec.output.reports):
        expect_pictures()
    study = make_study(loaded.sample, loaded.weights, **spec.test.arguments())
    return Analysis(study, spec, loaded, diagnostics)


def analyze(result: BiasTest | RespondentsOnly, **sections: Mapping[str, Any]) -> Analysis:
    """Add the other analyses to a bias test made in Python.

    Parameters
    ----------
    result
        What `bias_test` or `benchmark_test` returned.
    **sections
        Sections of the analysis file, each as a dictionary of its keys. A DataFrame can stand for a data file.

    Returns
    -------
    Analysis
        The results, whose `write` saves the tables, weights and reports.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> nb.analyze(nb.bias_test(sample, {}, ["age"]), checks={"min_response_rate": 0.8}).passed
    False
    """
    return Analysis(result, validate(Sections, sections, "analyze"), Inputs(None, sections))
