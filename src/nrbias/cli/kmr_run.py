"""The work of the command `kmr`: a fit or a ranking, and its text and files."""

import json
import math
import re
import warnings
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd
import typer

from nrbias import text
from nrbias.cli.console import files_written, staged_file
from nrbias.cli.flags import read_options
from nrbias.errors import NrbiasError, NrbiasWarning, listing
from nrbias.io.output import destinations, staged, write_csv
from nrbias.io.reader import DataFile, read_table
from nrbias.io.stata_output import write_stata
from nrbias.kmr.api import fit_kmr, rank_kmr
from nrbias.kmr.distribution import PLOTS
from nrbias.kmr.result import all_plots
from nrbias.kmr.summary import summarize
from nrbias.progress import phase

# Flags that are passed on as arguments of the same name: the first to a fit or a ranking, the second only to a fit.
_DATA_FLAGS = ("interview", "nonresponse", "where", "dropped", "categorical", "sweights", "difficult")
_FIT_FLAGS = ("debias", "two_step", "noconstant", "generate", "graph", "technique", "delta", "start", "maxiter")
_TABLES = ("ranking", "coefficients", "groups", "largest_weights", "bootstrap", "distribution", "lorenz")
_OPTIONAL_FILES = [f"{name}.csv" for name in _TABLES] + [f"{kind}.png" for kind in ("groups", "compliance", *PLOTS)]


@dataclass
class _Results:
    """The `values` for JSON, the `texts` for the terminal, the tables and figures by name, and the `data` to save."""

    values: dict[str, Any]
    texts: list[str]
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Any] = field(default_factory=dict)
    data: pd.DataFrame | None = None

    @property
    def document(self) -> str:
        """Strict JSON, with null in place of NaN and infinity."""
        return json.dumps(json.loads(json.dumps(self.values), parse_constant=lambda _: None), indent=2)


def run(flags: SimpleNamespace) -> None:
    is_ranking = bool(flags.compare or flags.subsets)
    _check(vars(flags), is_ranking)
    sources = [read_table(flags.file, options=read_options(flags.reading_flags))]
    sources += [read_table(flags.counts)] if flags.counts else []
    for source in sources:
        for decision in source.decisions:
            typer.echo(text.printable(f"Note: {source.path.name}: {decision}"), err=flags.as_json)
    frame, shared = sources[0].frame, {name: getattr(flags, name) for name in _DATA_FLAGS}
    shared["groups"] = [name for flag in flags.groups for name in ([flag] if flag in frame else _split(flag, ","))]
    shared["counts"] = sources[1].frame if flags.counts else None
    results = _rank(frame, flags, shared) if is_ranking else _fit(frame, flags, shared)
    written = _write(results, sources, flags)
    typer.echo(results.document if flags.as_json else "\n\n".join(results.texts))
    for line in written:
        typer.echo(text.printable(line), err=flags.as_json)


def _check(flags: dict[str, Any], is_ranking: bool) -> None:
    """Refuse the flags that would have no effect, before any work is done."""
    used = {name for name, value in flags.items() if value is not None and value is not False}
    used -= {"technique"} if flags["technique"] == "nr" else set()

    def refuse(names: list[str], reason: str) -> None:
        if idle := [f"--{name.replace('_', '-')}" for name in names if name in used]:
            raise NrbiasError(f"{listing(idle)} {'is' if len(idle) == 1 else 'are'} {reason}")

    if is_ranking:
        reason = "for one model, not for a ranking. Rank first, then fit the model that you choose."
        refuse([*_FIT_FLAGS, "save", "bootstrap", "official", "poverty_line"], reason)
    elif not flags["income"]:
        refuse(["size", "official", "poverty_line"], "for the income distribution. Add --income.")
    if not flags["subsets"]:
        refuse(["max_terms"], "for --subsets. Add that too.")
    if flags["save"] and flags["save"].suffix.lower() not in (".dta", ".csv"):
        raise NrbiasError(f"--save writes .dta or .csv, not {flags['save'].name!r}. Change the file's extension.")


def _rank(frame: pd.DataFrame, flags: SimpleNamespace, shared: dict[str, Any]) -> _Results:
    formulas = ([] if flags.subsets else [flags.formula]) + (flags.compare or [])
    terms = _split(flags.formula, "+") if flags.subsets else []
    settings = {name: getattr(flags, name) for name in ("max_terms", "income", "size")}
    table = rank_kmr(frame, formulas, terms=terms, **settings, **shared)
    return _Results({"ranking": table.to_dict("records")}, [_ranking(table)], {"ranking": table})


def _fit(frame: pd.DataFrame, flags: SimpleNamespace, shared: dict[str, Any]) -> _Results:
    settings = {name: getattr(flags, name) for name in _FIT_FLAGS}
    settings["start"] = None if flags.start is None else _starting_values(flags.start)
    with phase("Fitting the model"):
        fit = fit_kmr(frame, flags.formula, **settings, **shared)
    largest, draws = fit.largest_weights(25), None
    tables = {
        "coefficients": pd.concat([fit.params, fit.bse, fit.pvalues, fit.conf_int()], axis=1).reset_index(names="term"),
        "groups": fit.group_fit.reset_index(allow_duplicates=True),
        "largest_weights": largest.set_axis(largest.index + 1).reset_index(names="row", allow_duplicates=True),
    }
    figures = all_plots(fit) if flags.out else {"compliance": fit.plot()} if flags.graph else {}
    results = _Results(fit.to_dict(), [summarize(fit)], tables, figures, fit.data if flags.save else None)
    if flags.bootstrap is not None:
        draws = fit.bootstrap(flags.bootstrap, flags.seed)
        errors = {"bse": draws.bse.to_dict(), "conf_int": draws.conf_int().to_dict("index")}
        results.values["bootstrap"] = {"draws": flags.bootstrap, "failed": draws.failed, "seed": flags.seed} | errors
        results.texts.append(repr(draws))
        results.tables["bootstrap"] = draws.draws
    if flags.income:
        settings = {name: getattr(flags, name) for name in ("size", "official", "poverty_line")}
        incomes = fit.distribution(flags.income, **settings, bootstrap=draws)
        results.values["distribution"] = incomes.table.to_dict("records")
        results.texts.append(repr(incomes))
        results.tables |= {"distribution": incomes.table, "lorenz": incomes.lorenz.reset_index()}
        results.figures |= {kind: incomes.plot(kind) for kind in PLOTS if flags.out}
    if not flags.save and (flags.generate or (flags.sweights and not flags.income)):
        warnings.warn("The new columns are not kept. Add --save FILE.", NrbiasWarning, stacklevel=1)
    return results


def _write(results: _Results, sources: list[DataFile], flags: SimpleNamespace) -> list[str]:
    """Write everything to scratch folders before anything moves into place. Returns what to tell the user."""
    inputs, target, messages = [source.path for source in sources], flags.save, []
    with ExitStack() as stack:
        if folder := flags.out or (Path("nrbias-results") if results.figures else None):
            from nrbias.plots.figure import to_png

            # Only a folder that has had results of this command can hold outdated ones.
            outdated = _OPTIONAL_FILES if flags.out and (folder / "kmr.json").exists() else []
            scratch = stack.enter_context(staged(folder, [*inputs, target] if target else inputs, outdated))
            for name, figure in results.figures.items():
                (scratch / f"{name}.png").write_bytes(to_png(figure))
            if flags.out:
                (scratch / "kmr.json").write_text(results.document + "\n", encoding="utf-8")
                for name, table in results.tables.items():
                    write_csv(table, scratch / f"{name}.csv")
            messages.append(files_written(destinations(scratch)))
        if (frame := results.data) is not None:
            if folder and target.parent.resolve() == folder.resolve() and (scratch / target.name).exists():
                raise NrbiasError(f"--out writes its own {target.name}. Give --save another name.")
            path, source = stack.enter_context(staged_file(target, inputs)), sources[0]
            if target.suffix.lower() == ".dta":
                messages += write_stata(frame, source, flags.reading_flags["encoding"], path)
            else:
                write_csv(frame, path)
                if source.labels or source.value_labels:
                    messages.append("Note: CSV cannot hold the file's labels. Save as .dta to keep them.")
            messages.append(f"Saved {len(frame):,} rows and {frame.shape[1]:,} columns to {target}")
    return messages


def _split(line: str, mark: str) -> list[str]:
    """Split at a mark that is outside brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"""`[^`]*`|"[^"]*"|'[^']*'|.""", line, re.DOTALL):
        depth += (token in ("(", "[")) - (token in (")", "]"))
        if token == mark and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts if part.strip()]


def _starting_values(line: str) -> dict[str, float] | list[float]:
    try:
        if "=" not in line:
            return [float(part) for part in line.replace(",", " ").split()]
        return {name: float(value) for name, value in (part.rsplit("=", 1) for part in _split(line, ","))}
    except ValueError:
        raise NrbiasError(f'--start takes numbers, as "12,-0.9" or "_cons=12,log(y)=-0.9", not {line!r}.') from None


def _ranking(table: pd.DataFrame) -> str:
    places = {"k": 0, "aic": 3, "bic": 3, "mean": -1, "mean_change": -1, "gini": 4, "gini_change": 4}
    names = [name for name in places if name in table]
    figures = table[[*names, "attenuation"]].astype(float)
    rows = []
    for formula, note, row in zip(table["formula"], table["note"], figures.to_dict("records"), strict=True):
        numbers = [text.number(row[name], places[name], sign=name.endswith("change")) for name in names]
        flag = "not identified" if math.isnan(row["aic"]) else "see note"
        rows.append([formula, *numbers, text.percent(row["attenuation"], 0), flag if note else ""])
    lines = text.columns(["formula", *names, "attenuation", ""], rows, left=(0, len(names) + 2))
    key = ["Fit a model alone, or add --json or --out, to read its note."] if table["note"].any() else []
    return "\n".join(["KMR models by AIC, best first", *lines, *key])
