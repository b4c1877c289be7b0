"""The command `kmr`."""

from __future__ import annotations

import json
import math
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nrbias import text
from nrbias.cli import reading
from nrbias.errors import NrbiasError, NrbiasWarning, listing
from nrbias.progress import phase

if TYPE_CHECKING:
    import pandas as pd

    from nrbias.io.reader import DataFile

_DEFAULT_OUT = Path("nrbias-results")
# The flags that are arguments of the same name: of a fit and a ranking alike, and of a fit alone.
_DATA_FLAGS = ("interview", "nonresponse", "where", "dropped", "categorical", "sweights", "difficult")
_FIT_FLAGS = ("debias", "two_step", "noconstant", "generate", "graph", "technique", "delta", "start", "maxiter")


def _option(help: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar)


def _flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


def kmr(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The respondents: .dta, CSV or another table.")],
    formula: Annotated[str, typer.Argument(metavar="FORMULA", help='The covariates, such as "log(y) + age".')],
    groups: Annotated[list[str], _option("The group column. Repeat it to cross several.", "COLUMN")],
    interview: Annotated[str, _option("Each group's number of interviews.", "COLUMN")],
    nonresponse: Annotated[str, _option("Each group's number of nonresponses.", "COLUMN")],
    counts: Annotated[Path | None, _option("A separate table of the groups and their counts.", "FILE")] = None,
    where: Annotated[str | None, _option('A row filter, such as "y > 1".', "CONDITION", "--where", "--if")] = None,
    dropped: Annotated[str, _option("Filtered rows are: excluded, nonrespondents or proportional.")] = "excluded",
    categorical: Annotated[list[str] | None, _option("A numeric column of codes. Can be repeated.", "COLUMN")] = None,
    debias: Annotated[bool, _flag("--debias", "Remove the attenuation of the slopes.")] = False,
    two_step: Annotated[bool, _flag("--two-step", "Use the two-step weighting matrix.")] = False,
    noconstant: Annotated[bool, _flag("--noconstant", "Leave out the constant.")] = False,
    sweights: Annotated[str | None, _option("Weights to correct; adds COLUMN_c.", "COLUMN")] = None,
    generate: Annotated[str | None, _option("Adds P as NAME, NAME_upper and NAME_lower.", "NAME")] = None,
    graph: Annotated[str | None, _option("Draw P against this column, as compliance.png.", "COLUMN")] = None,
    technique: Annotated[str, _option("nr, bfgs, dfp (runs BFGS), bhhh (runs Gauss-Newton) or nm.")] = "nr",
    delta: Annotated[float | None, _option("The size of the first simplex, for nm.")] = None,
    start: Annotated[str | None, _option('Starting values: "12,-0.9" or "_cons=12,log(y)=-0.9".', "VALUES")] = None,
    difficult: Annotated[bool, _flag("--difficult", "Search from more starting values.")] = False,
    maxiter: Annotated[int | None, _option("The most iterations allowed.")] = None,
    bootstrap: Annotated[int | None, _option("Draws of the group bootstrap.", "DRAWS")] = None,
    seed: Annotated[int, _option("The bootstrap's random seed.")] = 0,
    income: Annotated[str | None, _option("Show what the correction does to this column.", "COLUMN")] = None,
    size: Annotated[str | None, _option("Household size, to count people.", "COLUMN")] = None,
    official: Annotated[str | None, _option("The agency's weights, for comparison.", "COLUMN")] = None,
    poverty_line: Annotated[float | None, _option("Adds the FGT poverty measures.")] = None,
    compare: Annotated[list[str] | None, _option("Rank FORMULA against this one. Can be repeated.", "OTHER")] = None,
    subsets: Annotated[bool, _flag("--subsets", "Rank all subsets of FORMULA's terms.")] = False,
    max_terms: Annotated[int | None, _option("The most terms in a subset.")] = None,
    save: Annotated[Path | None, _option("Save the data with the new columns, as .dta or .csv.", "FILE")] = None,
    out: Annotated[Path | None, _option("Write the tables and plots to this folder.", "DIR")] = None,
    as_json: Annotated[bool, _flag("--json", "Print the results as JSON.")] = False,
    encoding: reading.Encoding = None,
    delimiter: reading.Delimiter = None,
    decimal: reading.Decimal = None,
    thousands: reading.Thousands = None,
    sheet: reading.Sheet = None,
    header_row: reading.HeaderRow = None,
    label_rows: reading.LabelRows = None,
    missing: reading.Missing = None,
    numeric: reading.Numeric = None,
    date_format: reading.DateFormat = None,
    catalog: reading.Catalog = None,
) -> None:
    """Correct weights for nonresponse from groups' response rates (Korinek, Mistiaen and Ravallion)."""
    flags = dict(locals())

    from nrbias.cli import kmr_files
    from nrbias.io.reader import read_table
    from nrbias.kmr.api import fit_kmr, rank_kmr
    from nrbias.kmr.summary import summarize

    ranking = bool(compare or subsets)
    if ranking:
        changed = flags | {"technique": technique != "nr"}
        reason = "for one model, not for a ranking. Rank first, then fit the model that you choose."
        _refuse(changed, [*_FIT_FLAGS, "save", "bootstrap", "official", "poverty_line"], reason)
    elif not income:
        _refuse(flags, ["size", "official", "poverty_line"], "for the income distribution. Add --income.")
    if not subsets:
        _refuse(flags, ["max_terms"], "for --subsets. Add that too.")
    if save:
        kmr_files.check_format(save)
    options = reading.read_options(**flags)
    sources = [read_table(file, options=options), *([read_table(counts)] if counts else [])]
    data = sources[0]
    for source in sources:
        for decision in source.decisions:
            _say(f"Note: {source.path.name}: {decision}", as_json)
    shared = {name: flags[name] for name in _DATA_FLAGS}
    shared |= {"groups": _group_columns(groups, data), "counts": sources[1].frame if counts else None}
    if ranking:
        formulas, terms = compare or [], []
        if subsets:
            terms = _split(formula, "+")
        else:
            formulas = [formula, *formulas]
        table = rank_kmr(data.frame, formulas, terms=terms, max_terms=max_terms, income=income, size=size, **shared)
        results: dict[str, Any] = {"ranking": table.to_dict("records")}
        shown, tables, figures, saved = [_ranking(table)], {"ranking": table}, {}, None
    else:
        settings = {name: flags[name] for name in _FIT_FLAGS}
        settings["start"] = None if start is None else _starting_values(start)
        with phase("Fitting the model"):
            fit = fit_kmr(data.frame, formula, **settings, **shared)
        results, shown, draws, effect = fit.to_dict(), [summarize(fit)], None, None
        if bootstrap is not None:
            draws = fit.bootstrap(bootstrap, seed)
            results["bootstrap"] = {
                "draws": bootstrap,
                "failed": draws.failed,
                "seed": seed,
                "bse": draws.bse.to_dict(),
                "conf_int": draws.conf_int().to_dict("index"),
            }
            shown.append(repr(draws))
        if income:
            effect = fit.distribution(income, size=size, official=official, poverty_line=poverty_line, bootstrap=draws)
            results["distribution"] = effect.table.to_dict("records")
            shown.append(repr(effect))
        tables = kmr_files.tables(fit, draws, effect) if out else {}
        figures = kmr_files.figures(fit, effect) if out else {}
        if graph and not out:
            figures = {"compliance": fit.plot()}
        saved = (save, fit.data) if save else None
        if not save and (generate or (sweights and not income)):
            warnings.warn("The new columns are not kept. Add --save FILE.", NrbiasWarning, stacklevel=1)
    document = json.dumps(_plain(results), indent=2, allow_nan=False)
    folder = out or (_DEFAULT_OUT if figures else None)
    written = kmr_files.write(
        sources, encoding, saved, folder, tables if out else {}, figures, document if out else None
    )
    typer.echo(document if as_json else "\n\n".join(shown))
    for line in written:
        _say(line, as_json)


def _say(line: str, as_json: bool) -> None:
    typer.echo(text.printable(line), err=as_json)


def _refuse(flags: dict[str, Any], names: list[str], reason: str) -> None:
    given = [f"--{name.replace('_', '-')}" for name in names if flags[name] is not None and flags[name] is not False]
    if given:
        raise NrbiasError(f"{listing(given)} {'is' if len(given) == 1 else 'are'} {reason}")


def _group_columns(given: list[str], data: DataFile) -> list[str]:
    """--groups may be repeated, or hold several names with commas."""
    return [name for item in given for name in ([item] if item in data.frame.columns else _split(item, ","))]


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


def _plain(value: Any) -> Any:
    """A result with null in place of the numbers that JSON lacks."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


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
