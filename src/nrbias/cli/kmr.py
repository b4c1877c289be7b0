from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer

from nrbias.cli import flags
from nrbias.cli.flags import option


@flags.with_flags(flags.READING)
def kmr(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The respondents: .dta, CSV or another table.")],
    formula: Annotated[str, typer.Argument(metavar="FORMULA", help='The covariates, such as "log(y) + age".')],
    groups: Annotated[list[str], option("The group column. Repeat it to cross several.", "COLUMN")],
    interview: Annotated[str, option("Each group's number of interviews.", "COLUMN")],
    nonresponse: Annotated[str, option("Each group's number of nonresponses.", "COLUMN")],
    counts: Annotated[Path | None, option("A separate table of the groups and their counts.", "FILE")] = None,
    where: Annotated[str | None, option('A row filter, such as "y > 1".', "CONDITION", "--where --if")] = None,
    dropped: Annotated[str, option("Filtered rows are: excluded, nonrespondents or proportional.")] = "excluded",
    categorical: Annotated[list[str] | None, option("A numeric column of codes. Can be repeated.", "COLUMN")] = None,
    debias: Annotated[bool, option("Remove the attenuation of the slopes.", name="--debias")] = False,
    two_step: Annotated[bool, option("Use the two-step weighting matrix.", name="--two-step")] = False,
    noconstant: Annotated[bool, option("Leave out the constant.", name="--noconstant")] = False,
    sweights: Annotated[str | None, option("Weights to correct; adds COLUMN_c.", "COLUMN")] = None,
    generate: Annotated[str | None, option("Adds P as NAME, NAME_upper and NAME_lower.", "NAME")] = None,
    graph: Annotated[str | None, option("Draw P against this column, as compliance.png.", "COLUMN")] = None,
    technique: Annotated[str, option("nr, bfgs, dfp (runs BFGS), bhhh (runs Gauss-Newton) or nm.")] = "nr",
    delta: Annotated[float | None, option("The size of the first simplex, for nm.")] = None,
    start: Annotated[str | None, option('Starting values: "12,-0.9" or "_cons=12,log(y)=-0.9".', "VALUES")] = None,
    difficult: Annotated[bool, option("Search from more starting values.", name="--difficult")] = False,
    maxiter: Annotated[int | None, option("The most iterations allowed.")] = None,
    bootstrap: Annotated[int | None, option("Draws of the group bootstrap.", "DRAWS")] = None,
    seed: Annotated[int, option("The bootstrap's random seed.")] = 0,
    income: Annotated[str | None, option("Show what the correction does to this column.", "COLUMN")] = None,
    size: Annotated[str | None, option("Household size, to count people.", "COLUMN")] = None,
    official: Annotated[str | None, option("The agency's weights, for comparison.", "COLUMN")] = None,
    poverty_line: Annotated[float | None, option("Adds the FGT poverty measures.")] = None,
    compare: Annotated[list[str] | None, option("Rank FORMULA against this one. Can be repeated.", "OTHER")] = None,
    subsets: Annotated[bool, option("Rank all subsets of FORMULA's terms.", name="--subsets")] = False,
    max_terms: Annotated[int | None, option("The most terms in a subset.")] = None,
    save: Annotated[Path | None, option("Save the data with the new columns, as .dta or .csv.", "FILE")] = None,
    out: Annotated[Path | None, option("Write the tables and plots to this folder.", "DIR")] = None,
    as_json: Annotated[bool, option("Print the results as JSON.", name="--json")] = False,
    **reading_flags: Any,
) -> None:
    """Correct weights for nonresponse from groups' response rates (Korinek, Mistiaen and Ravallion)."""
    arguments = SimpleNamespace(**locals())

    from nrbias.cli.kmr_run import run

    run(arguments)
