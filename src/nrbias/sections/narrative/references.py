"""The works that the methods rest on. A report lists those behind the analyses that it has, and no others."""

from collections.abc import Iterator

from nrbias.bias.statistics.quantile import Quantile
from nrbias.report.document import Paragraph, Span
from nrbias.report.view import View, shown
from nrbias.sections.analyses.response_rates import standard

# By the citation that the text has. What stands between the asterisks is set in italics.
_WORKS = {
    "AAPOR 2023": (
        "American Association for Public Opinion Research (2023). *Standard Definitions: Final Dispositions of Case "
        "Codes and Outcome Rates for Surveys*, 10th edition."
    ),
    "Andridge and Little 2011": (
        "Andridge, R. R. and Little, R. J. A. (2011). Proxy pattern-mixture analysis for survey nonresponse. *Journal "
        "of Official Statistics* 27, 153–180."
    ),
    "Andridge and Little 2020": (
        "Andridge, R. R. and Little, R. J. A. (2020). Proxy pattern-mixture analysis for a binary variable subject to "
        "nonresponse. *Journal of Official Statistics* 36, 703–728."
    ),
    "Benjamini and Hochberg 1995": (
        "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical and powerful "
        "approach to multiple testing. *Journal of the Royal Statistical Society, Series B* 57, 289–300."
    ),
    "Hansen and Hurwitz 1946": (
        "Hansen, M. H. and Hurwitz, W. N. (1946). The problem of non-response in sample surveys. *Journal of the "
        "American Statistical Association* 41, 517–529."
    ),
    "Holm 1979": (
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure. *Scandinavian Journal of "
        "Statistics* 6, 65–70."
    ),
    "Hunter 1976": (
        "Hunter, D. (1976). An upper bound for the probability of a union. *Journal of Applied Probability* 13, "
        "597–603."
    ),
    "Kass 1980": (
        "Kass, G. V. (1980). An exploratory technique for investigating large quantities of categorical data. *Applied"
        " Statistics* 29, 119–127."
    ),
    "Kish 1965": "Kish, L. (1965). *Survey Sampling*. New York: Wiley.",
    "Korinek, Mistiaen and Ravallion 2005": (
        "Korinek, A., Mistiaen, J. A. and Ravallion, M. (2005). *An Econometric Method of Correcting for Unit "
        "Nonresponse Bias in Surveys*. World Bank Policy Research Working Paper 3711."
    ),
    "Little and Vartivarian 2005": (
        "Little, R. J. and Vartivarian, S. (2005). Does weighting for nonresponse increase the variance of survey "
        "means? *Survey Methodology* 31, 161–168."
    ),
    "Lohr, Riddles and Morganstein 2016": (
        "Lohr, S. L., Riddles, M. K. and Morganstein, D. (2016). Tests for evaluating nonresponse bias in surveys. "
        "*Survey Methodology* 42, 195–218."
    ),
    "NCES 2002": "National Center for Education Statistics (2002). *NCES Statistical Standards*. Standard 4-4.",
    "OMB 2006": "Office of Management and Budget (2006). *Standards and Guidelines for Statistical Surveys*.",
    "Rao and Scott 1981": (
        "Rao, J. N. K. and Scott, A. J. (1981). The analysis of categorical data from complex sample surveys: "
        "chi-squared tests for goodness of fit and independence in two-way tables. *Journal of the American "
        "Statistical Association* 76, 221–230."
    ),
    "Rao and Scott 1984": (
        "Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency tables with cell "
        "proportions estimated from survey data. *Annals of Statistics* 12, 46–60."
    ),
    "Schouten, Cobben and Bethlehem 2009": (
        "Schouten, B., Cobben, F. and Bethlehem, J. (2009). Indicators for the representativeness of survey response. "
        "*Survey Methodology* 35, 101–113."
    ),
    "Shao and Steel 1999": (
        "Shao, J. and Steel, P. (1999). Variance estimation for survey data with composite imputation and "
        "nonnegligible sampling fractions. *Journal of the American Statistical Association* 94(445)."
    ),
    "Woodruff 1952": (
        "Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. *Journal of the "
        "American Statistical Association* 47, 635–646."
    ),
    "Worsley 1982": (
        "Worsley, K. J. (1982). An improved Bonferroni inequality and applications. *Biometrika* 69, 297–302."
    ),
}
STANDARDS = {"omb": "OMB 2006", "nces": "NCES 2002"}
ADJUSTMENTS = {"holm": "Holm 1979", "benjamini-hochberg": "Benjamini and Hochberg 1995"}
_OF_TABLES = {
    "response_rates": ["AAPOR 2023"],
    "pattern_mixture": ["Andridge and Little 2011", "Andridge and Little 2020"],
    "follow_up_rates": ["Hansen and Hurwitz 1946"],
    "distribution_tests": ["Hunter 1976", "Worsley 1982"],
    "response_tree": ["Kass 1980"],
    "weighting_trees": ["Kass 1980"],
    "scorecard": ["Kish 1965"],
    "outcome_model": ["Little and Vartivarian 2005"],
    "bias_tests": ["Lohr, Riddles and Morganstein 2016"],
    "benchmarks": ["Rao and Scott 1981"],
}


def references(view: View) -> Iterator[Paragraph]:
    cited = set(_cited(view))
    for citation, work in _WORKS.items():
        if citation in cited:
            opening, source, ending = work.split("*")
            yield Paragraph([opening, Span(source, italic=True), ending], kind="reference")


def _cited(view: View) -> Iterator[str]:
    test = view.test
    for stage in (view, *view.stages.values()):
        yield from (citation for table, citations in _OF_TABLES.items() if stage.has(table) for citation in citations)
        if stage.has("respondents") and (stage.get("respondents")["level"] != "").any():
            yield "Rao and Scott 1984"
        if stage.has("r_indicator") and (shown(stage.get("r_indicator"))["indicator"] == "R").any():
            yield "Schouten, Cobben and Bethlehem 2009"
    if view.has("response_rates"):
        yield STANDARDS[standard(view)]
    if (view.has("bias_tests") or view.has("benchmarks")) and test["adjust"] in ADJUSTMENTS:
        yield ADJUSTMENTS[test["adjust"]]
    if view.has("bias_tests") and Quantile.name in test["statistic"]:
        yield "Woodruff 1952"
    if view.has("bias_tests") and view.design and view.design.fpc and test.get("response_variance"):
        yield "Shao and Steel 1999"
    if view.arguments.get("bias_tests", {}).get("has_kmr"):
        yield "Korinek, Mistiaen and Ravallion 2005"
