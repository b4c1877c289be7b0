"""The command `kmr`."""

from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer

from nrbias.cli import reading


def _option(help: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar)


@reading.with_flags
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
    debias: Annotated[bool, typer.Option("--debias", help="Remove the attenuation of the slopes.")] = False,
    two_step: Annotated[bool, typer.Option("--two-step", help="Use the two-step weighting matrix.")] = False,
    noconstant: Annotated[bool, typer.Option("--noconstant", help="Leave out the constant.")] = False,
    sweights: Annotated[str | None, _option("Weights to correct; adds COLUMN_c.", "COLUMN")] = None,
    generate: Annotated[str | None, _option("Adds P as NAME, NAME_upper and NAME_lower.", "NAME")] = None,
    graph: Annotated[str | None, _option("Draw P against this column, as compliance.png.", "COLUMN")] = None,
    technique: Annotated[str, _option("nr, bfgs, dfp (runs BFGS), bhhh (runs Gauss-Newton) or nm.")] = "nr",
    delta: Annotated[float | None, _option("The size of the first simplex, for nm.")] = None,
    start: Annotated[str | None, _option('Starting values: "12,-0.9" or "_cons=12,log(y)=-0.9".', "VALUES")] = None,
    difficult: Annotated[bool, typer.Option("--difficult", help="Search from more starting values.")] = False,
    maxiter: Annotated[int | None, _option("The most iterations allowed.")] = None,
    bootstrap: Annotated[int | None, _option("Draws of the group bootstrap.", "DRAWS")] = None,
    seed: Annotated[int, _option("The bootstrap's random seed.")] = 0,
    income: Annotated[str | None, _option("Show what the correction does to this column.", "COLUMN")] = None,
    size: Annotated[str | None, _option("Household size, to count people.", "COLUMN")] = None,
    official: Annotated[str | None, _option("The agency's weights, for comparison.", "COLUMN")] = None,
    poverty_line: Annotated[float | None, _option("Adds the FGT poverty measures.")] = None,
    compare: Annotated[list[str] | None, _option("Rank FORMULA against this one. Can be repeated.", "OTHER")] = None,
    subsets: Annotated[bool, typer.Option("--subsets", help="Rank all subsets of FORMULA's terms.")] = False,
    max_terms: Annotated[int | None, _option("The most terms in a subset.")] = None,
    save: Annotated[Path | None, _option("Save the data with the new columns, as .dta or .csv.", "FILE")] = None,
    out: Annotated[Path | None, _option("Write the tables and plots to this folder.", "DIR")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    **reading_flags: Any,
) -> None:
    """Correct weights for nonresponse from groups' response rates (Korinek, Mistiaen and Ravallion)."""
    flags = SimpleNamespace(**locals())

    from nrbias.cli.kmr_run import run

    run(flags)
