"""The works that the methods rest on. A report lists those that its own text cites, and no others."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from nrbias.report.document import Block, Bullets, Paragraph, Span, Table, Text


class Work(NamedTuple):
    citation: str  # as the text has it, without the brackets round the year
    opening: str
    source: str  # in italics
    ending: str


_WORKS = (
    Work(
        "AAPOR 2023",
        "American Association for Public Opinion Research (2023).",
        "Standard Definitions: Final Dispositions of Case Codes and Outcome Rates for Surveys",
        ", 10th edition.",
    ),
    Work(
        "Andridge and Little 2011",
        "Andridge, R. R. and Little, R. J. A. (2011). Proxy pattern-mixture analysis for survey nonresponse.",
        "Journal of Official Statistics",
        " 27, 153–180.",
    ),
    Work(
        "Andridge and Little 2020",
        "Andridge, R. R. and Little, R. J. A. (2020). Proxy pattern-mixture analysis for a binary variable subject to "
        "nonresponse.",
        "Journal of Official Statistics",
        " 36, 703–728.",
    ),
    Work(
        "Benjamini and Hochberg 1995",
        "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical and powerful "
        "approach to multiple testing.",
        "Journal of the Royal Statistical Society, Series B",
        " 57, 289–300.",
    ),
    Work(
        "Hansen and Hurwitz 1946",
        "Hansen, M. H. and Hurwitz, W. N. (1946). The problem of non-response in sample surveys.",
        "Journal of the American Statistical Association",
        " 41, 517–529.",
    ),
    Work(
        "Holm 1979",
        "Holm, S. (1979). A simple sequentially rejective multiple test procedure.",
        "Scandinavian Journal of Statistics",
        " 6, 65–70.",
    ),
    Work(
        "Hunter 1976",
        "Hunter, D. (1976). An upper bound for the probability of a union.",
        "Journal of Applied Probability",
        " 13, 597–603.",
    ),
    Work(
        "Kass 1980",
        "Kass, G. V. (1980). An exploratory technique for investigating large quantities of categorical data.",
        "Applied Statistics",
        " 29, 119–127.",
    ),
    Work("Kish 1965", "Kish, L. (1965).", "Survey Sampling", ". New York: Wiley."),
    Work(
        "Korinek, Mistiaen and Ravallion 2005",
        "Korinek, A., Mistiaen, J. A. and Ravallion, M. (2005).",
        "An Econometric Method of Correcting for Unit Nonresponse Bias in Surveys",
        ". World Bank Policy Research Working Paper 3711.",
    ),
    Work(
        "Little and Vartivarian 2005",
        "Little, R. J. and Vartivarian, S. (2005). Does weighting for nonresponse increase the variance of survey "
        "means?",
        "Survey Methodology",
        " 31, 161–168.",
    ),
    Work(
        "Lohr, Riddles and Morganstein 2016",
        "Lohr, S. L., Riddles, M. K. and Morganstein, D. (2016). Tests for evaluating nonresponse bias in surveys.",
        "Survey Methodology",
        " 42, 195–218.",
    ),
    Work(
        "NCES 2002",
        "National Center for Education Statistics (2002).",
        "NCES Statistical Standards",
        ". Standard 4-4.",
    ),
    Work(
        "OMB 2006",
        "Office of Management and Budget (2006).",
        "Standards and Guidelines for Statistical Surveys",
        ".",
    ),
    Work(
        "Rao and Scott 1981",
        "Rao, J. N. K. and Scott, A. J. (1981). The analysis of categorical data from complex sample surveys: "
        "chi-squared tests for goodness of fit and independence in two-way tables.",
        "Journal of the American Statistical Association",
        " 76, 221–230.",
    ),
    Work(
        "Rao and Scott 1984",
        "Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency tables with cell "
        "proportions estimated from survey data.",
        "Annals of Statistics",
        " 12, 46–60.",
    ),
    Work(
        "Schouten, Cobben and Bethlehem 2009",
        "Schouten, B., Cobben, F. and Bethlehem, J. (2009). Indicators for the representativeness of survey response.",
        "Survey Methodology",
        " 35, 101–113.",
    ),
    Work(
        "Shao and Steel 1999",
        "Shao, J. and Steel, P. (1999). Variance estimation for survey data with composite imputation and "
        "nonnegligible sampling fractions.",
        "Journal of the American Statistical Association",
        " 94(445).",
    ),
    Work(
        "Woodruff 1952",
        "Woodruff, R. S. (1952). Confidence intervals for medians and other position measures.",
        "Journal of the American Statistical Association",
        " 47, 635–646.",
    ),
    Work(
        "Worsley 1982",
        "Worsley, K. J. (1982). An improved Bonferroni inequality and applications.",
        "Biometrika",
        " 69, 297–302.",
    ),
)


def cited_in(blocks: Iterable[Block]) -> list[Block]:
    words = " ".join(piece for block in blocks for piece in _words(block)).replace("(", "")
    return [
        Paragraph([f"{work.opening} ", Span(work.source, italic=True), work.ending], kind="reference")
        for work in _WORKS
        if work.citation in words
    ]


def _words(content: Block | Text) -> Iterator[str]:
    match content:
        case str():
            yield content
        case Paragraph():
            yield from _words(content.text)
        case Bullets(items=items) | Table(notes=items) | [*items]:
            for item in items:
                yield from _words(item)  # type: ignore[arg-type]
