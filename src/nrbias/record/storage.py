"""Writing a record to results.json, and reading it back."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

from nrbias import __version__
from nrbias.bias.decision.conclusion import Conclusion
from nrbias.errors import NrbiasError
from nrbias.io.failures import writing
from nrbias.labels import Labels
from nrbias.notes import Note
from nrbias.record import version1
from nrbias.record.earlier_releases import with_later_arguments, with_later_columns
from nrbias.record.frames import plain, to_frame, to_json, to_note
from nrbias.record.record import DesignFacts, Origin, Record

FORMAT_VERSION = 2
_DAMAGED = (ValueError, KeyError, IndexError, TypeError, AttributeError, RecursionError)


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "formulaic")}
    return {"nrbias": __version__, "python": python_version(), **libraries}


def write_record(record: Record, path: Path, replicate_files: Mapping[str, str]) -> None:
    header = {
        "format_version": FORMAT_VERSION,
        "versions": record.origin.versions,
        "inputs": record.origin.inputs,
        "analysis": record.origin.analysis,
        "labels": {"variables": record.labels.variables, "values": record.labels.values},
        "replicate_files": replicate_files,
        "text": record.text,
    }
    with writing(path), path.open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
        print(to_json(plain(header) | _contents(record)), file=file)


def read_results(path: str | Path) -> dict[str, Any]:
    """Open a results.json of this or any earlier release. Its small cells are not suppressed.

    Parameters
    ----------
    path
        The file that `nrbias run` or `Analysis.write` wrote.

    Returns
    -------
    dict
        The file's keys. `tables` holds a DataFrame for each table, and `stages` the same for each stage of response.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> files = nb.analyze(nb.bias_test(sample, {}, ["age"]), output={"reports": []}).write("results")
    >>> nb.read_results("results/results.json")["tables"]["bias_tests"]["variable"].tolist()
    ['age']
    """
    return read_stored(Path(path))[0]


def read_stored(path: Path) -> tuple[dict[str, Any], Record]:
    """Read a results.json of any format version. Return its contents, with tables as frames, and its `Record`."""
    if not path.is_file():
        raise NrbiasError(f"There is no file at {path}. Give the results.json that `nrbias run` wrote.")
    if path.suffix.lower() == ".toml":
        raise NrbiasError(
            f"{path.name} is an analysis file. Give the results.json that `nrbias run {path.name}` wrote. To use this "
            f"file's [report] section in `nrbias report`, add --settings {path.name}."
        )
    try:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
        format_version = document["format_version"]
        if format_version not in (1, FORMAT_VERSION):
            raise NrbiasError(
                f"{path} is of format version {format_version}, and this nrbias reads versions up to {FORMAT_VERSION}. "
                "Upgrade nrbias."
            )
        document = version1.upgrade(document) if format_version == 1 else _with_frames(document)
        origin = Origin(document["versions"], tuple(document["inputs"]), document["analysis"], format_version)
        return document, _record(document, Labels(**document["labels"]), origin)
    except NrbiasError:
        raise
    except _DAMAGED as error:
        raise NrbiasError(f"{path} is not a whole results.json from nrbias. Run the analysis again.") from error


def _contents(record: Record) -> dict[str, Any]:
    facts = {
        "test": record.test,
        "weight_sets": record.weight_sets,
        "counts": record.counts,
        "design": record.design and asdict(record.design),
        "arguments": record.arguments,
        "warnings": record.notes,
        "notes": [note.to_data() if isinstance(note, Note) else None for note in record.notes],
        "conclusion": record.conclusion.to_data(),
    }
    stages = {name: _contents(stage) for name, stage in record.stages.items()}
    return plain(facts) | {"tables": record.tables, "cases": record.cases, "stages": stages}


def _with_frames(stored: Mapping[str, Any]) -> dict[str, Any]:
    frames = {key: {name: to_frame(table) for name, table in stored[key].items()} for key in ("tables", "cases")}
    return {**stored, **frames, "stages": {name: _with_frames(stage) for name, stage in stored["stages"].items()}}


def _record(stored: Mapping[str, Any], labels: Labels, origin: Origin, stage: str = "") -> Record:
    design = stored["design"]
    needed = {"bias_tests", "scorecard", "response_rates"}
    if stored["test"].get("respondents_only"):
        needed = {"benchmarks" if "benchmarks" in stored["arguments"] else "item_response"}
    if not needed <= set(stored["tables"]):
        raise KeyError("tables")
    return Record(
        **{key: stored[key] for key in ("cases", "test", "weight_sets", "counts")},
        tables={name: with_later_columns(name, table) for name, table in stored["tables"].items()},
        arguments=with_later_arguments(stored),
        notes=tuple(map(to_note, stored["notes"], stored["warnings"])),
        design=design and DesignFacts(**design | {"df": float(design["df"])}),
        conclusion=Conclusion.from_data(stored["conclusion"]),
        labels=labels,
        origin=origin,
        stage=stage,
        stages={name: _record(of_stage, labels, origin, name) for name, of_stage in stored["stages"].items()},
        text={part: str(words) for part, words in stored.get("text", {}).items()},
    )
