"""The parts of the report that are worded differently for respondents alone."""

from collections.abc import Iterator, Sequence

from nrbias.bias.decision.against_benchmarks import CANNOT_SHOW, as_bias_tests
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.study import UNADJUSTED
from nrbias.errors import counted, listing
from nrbias.report.cells import estimate
from nrbias.report.document import Heading, Paragraph
from nrbias.report.prose import continued
from nrbias.report.view import View, shown
from nrbias.sections import parts
from nrbias.sections.analyses import item_response
from nrbias.sections.base import Advice, Blocks, Section
from nrbias.sections.narrative import recommendations, survey
from nrbias.sections.narrative.methods import adjustment
from nrbias.tables import each

_MOST_PLOTTED = 6


def body(view: View, sections: Sequence[Section]) -> dict[str, Blocks]:
    advice = [point for section in sections if section.advice for point in section.advice(view)]
    if not view.has("benchmarks"):
        return {
            "summary": _summary_of_items(view),
            "design": _design(view),
            "results": parts.bodies(view, sections),
            "recommendations": recommendations.listed(advice) if advice else [],
        }
    return {
        "summary": _summary(view, sections),
        "design": _design(view),
        "results": parts.bodies(view, sections),
        "conclusions": _conclusions(view, sections),
        "recommendations": recommendations.listed([*_advice(view), *advice]),
    }


def _summary_of_items(view: View) -> Blocks:
    findings = list(item_response.summary(view))
    yield from findings or [Paragraph("No item is under the threshold.", "Item response.")]
    yield Paragraph(
        "The file holds respondents alone, and no benchmarks were given. So this report says nothing of unit "
        "nonresponse, or of how well the weights adjust for it.",
        "What this cannot show.",
    )


def _summary(view: View, sections: Sequence[Section]) -> Blocks:
    size = view.counts.get("respondent")
    source = "a reference survey" if view.arguments["benchmarks"]["reference"] else "outside figures"
    variables = counted(view.get("benchmarks")["variable"].nunique(), "variable")
    found = f"{view.under(view.featured, capital=True)}, {continued(_found(view, view.featured, 4))}"
    yield Paragraph(f"{found} {view.choice(4)}" if view.adjusted else found, "The answer.", kind="answer")
    yield Paragraph(
        f"The file holds {counted(size, 'respondent') if size else 'respondents'} and no nonrespondents. Their "
        f"weighted estimates were compared with {source} on {variables}."
    )
    if briefs := " ".join(filter(None, (section.brief(view) for section in sections if section.brief))):
        yield Paragraph(briefs, "Other evidence.")
    yield Paragraph(CANNOT_SHOW, "What this cannot show.")
    yield from _figure(view)


def _found(view: View, weight_set: str, most: int = 12) -> str:
    return " ".join([*view.found(weight_set, most), *_largest(view, weight_set)])


def _design(view: View) -> Blocks:
    design = view.design
    assert design is not None
    layout = "is given by the file's replicate weights"
    if not design.only_replicates:
        units = counted(design.n_psu, "primary sampling unit") if design.clustered else "no clusters"
        layout = f"has {counted(design.n_strata, 'stratum', 'strata')} and {units}, "
        layout += f"{'with' if design.fpc else 'without'} a finite population correction"
    yield Paragraph(f"Its design {layout}. Every case in the file is a respondent.", "The sample.")
    yield from survey.weight_sets(view)


def _conclusions(view: View, sections: Sequence[Section]) -> Blocks:
    for name in view.sets:
        yield Paragraph(_found(view, name), f"“{view.labels.weight_set(name)}”.")
    if view.adjusted:
        yield Paragraph(view.choice(), "Which weights did best.")
    for section in sections:
        if section.summary:
            yield from section.summary(view)


def _advice(view: View) -> Iterator[Advice]:
    if view.best:
        title = view.labels.weight_set(view.best)
        yield f"Of the weights tested, use “{title}”.", "It comes closest to the benchmarks that it was not fitted on."
    yield (
        "If the sampling frame can be had, test the respondents against it.",
        "Benchmarks alone cannot tell nonresponse from the other causes of a difference.",
    )


def _largest(view: View, weight_set: str) -> list[str]:
    rows = shown(view.get("benchmarks"))
    rows = rows[(rows["weight_set"] == weight_set) & (rows["verdict"] == Verdict.BIAS_REMAINS)]
    if rows.empty:
        return []
    row = each(rows.sort_values("standardized_difference", key=abs, ascending=False).head(1))[0]
    weighted, benchmark = (estimate(row, value, row.se).text for value in (row.estimate, row.benchmark))
    return [f"The largest difference shown is in {view.labels.title(row)}, at {weighted} against {benchmark}."]


def _figure(view: View) -> Blocks:
    tests = as_bias_tests(shown(view.get("benchmarks")))
    tests = tests[tests["weight_set"].isin([UNADJUSTED, view.featured])]
    size = tests["standardized_bias"].abs().groupby([tests["variable"], tests["level"]], sort=False).max().dropna()
    if not (size > 0).any():
        return
    plotted = tests.merge(size.nlargest(_MOST_PLOTTED).index.to_frame(index=False))
    worst = each(plotted.sort_values("standardized_bias", key=abs, ascending=False).head(1))[0]
    titles = listing(map(view.labels.weight_set, plotted["weight_set"].unique()))
    alt = (
        f"Forest plot of differences from the benchmarks for {titles}. The "
        f"largest is {worst.standardized_bias:+.2f} standard deviations, for {view.labels.title(worst)} under "
        f"{view.labels.weight_set(worst.weight_set)}."
    )
    caption = "Estimates less their benchmarks, by weight set" + (": the largest" if len(plotted) < len(tests) else "")
    yield view.picture(caption, alt, "benchmarks.differences", plotted, view.labels, view.test["alpha"])


def methods(view: View, sections: Sequence[Section]) -> Blocks:
    yield Heading("Methods", 2)
    if view.has("benchmarks"):
        yield _benchmark_method(view)
    yield Paragraph(" ".join(section.method(view) for section in sections if section.method))
    if view.min_cell:
        yield Paragraph(
            f"Cells with fewer than {view.min_cell} respondents are suppressed, with any other that would give one "
            "away. This does not replace a disclosure review.",
            "Suppression.",
        )
    yield Paragraph("This report gives evidence for a review. It does not establish that any standard has been met.")


def _benchmark_method(view: View) -> Paragraph:
    test, design, arguments = view.test, view.design, view.arguments["benchmarks"]
    assert design is not None
    variance = arguments["variance"]
    other_variance = (
        "that of the reference survey under its own design" if arguments["reference"] else "the benchmark's, if given"
    )
    return Paragraph(
        f"Each weighted mean or share less its benchmark has a two-sided t test at level {test['alpha']:g}. Its "
        f"variance is the survey's, by {design.variances.get(variance, variance)}, plus {other_variance}. "
        f"{adjustment(view)} was made within each weight set. A difference is "
        f"negligible when its whole {100 * (1 - test['alpha']):g}% interval lies within {view.tolerance}. Otherwise "
        "the verdict is “bias remains” if it is significant, whatever its cause, and “inconclusive” if it is not. "
        "Missing values are left out, and known totals are taken to be exact.",
        "Test.",
    )
