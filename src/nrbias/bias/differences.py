"""Which differences a summary shows, in what order and to how many digits, for the full sample or outside figures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from nrbias import text
from nrbias.bias.decision.conclusion import SetConclusion
from nrbias.bias.decision.judgements import Judgement, variables_used
from nrbias.bias.decision.terms import SHOWS_BIAS, Reason, Verdict
from nrbias.bias.statistics import primary_statistics, statistic_of
from nrbias.bias.statistics.distribution import Distribution
from nrbias.bias.study import UNADJUSTED
from nrbias.labels import Labels, is_share
from nrbias.sample.codes import MISSING
from nrbias.tables import with_plain_text

_KEYS = ["against", "stage", "variable", "level", "by", "domain", "statistic"]
_FIGURES = ["estimate_sample", "bias", "relative_bias", "standardized_bias", "se", "se_sample", "df", "tolerance"]
_DEFAULTS = {
    **dict.fromkeys(["level", "by", "domain", "variance", "note", "verdict", "folded"], ""),
    **dict.fromkeys([*_FIGURES, "p_adjusted", "ci_lower", "ci_upper"], np.nan),
    **{"statistic": "mean", "hidden": False, "is_indicator": False},
}
_OF_A_DISTRIBUTION = "largest gap in the distribution"


def summary_rows(tests: pd.DataFrame, stage: str = "", against: str = "") -> pd.DataFrame:
    """Bring a table of tests, whose figures are named as in a bias test, into the form that summaries read.

    `against` names the other side, where that is outside evidence. A row that a report withholds or pools is `hidden`.
    """
    rows = with_plain_text(tests if stage or "stage" not in tests else tests[tests["stage"] == ""])
    rows = rows.assign(**{name: value for name, value in _DEFAULTS.items() if name not in rows})
    hidden = rows["hidden"].astype(bool) | rows["folded"].astype(bool)
    rows.loc[hidden, _FIGURES] = np.nan
    return rows.assign(stage=stage, against=against, hidden=hidden)


def distribution_rows(tests: pd.DataFrame, stage: str = "") -> pd.DataFrame:
    """The distribution tests as `summary_rows`, with no estimate, since each set's gap lies at another value."""
    rows = summary_rows(tests.assign(statistic=Distribution.name, level=_OF_A_DISTRIBUTION), stage)
    standardized = rows["bias"] / Distribution.spread(rows["estimate_sample"])
    return rows.assign(standardized_bias=standardized, estimate_sample=np.nan)


def largest_differences(tests: pd.DataFrame, concluded: SetConclusion) -> pd.DataFrame:
    """Choose the row of `tests` that best shows each variable's bias under one weight set, the worst first.

    A variable has one row for the full sample and one for each outside source, with its `judgement`, and its figures
    under the base weights in columns that end in '_before'. A row of a domain, distribution, outside source or stage is
    chosen only if it shows bias or a large gap, or if its variable is known only at that stage. A hidden row, or the
    level of missing values, is chosen only if no other shows as much. Of the rest, those past the tolerance lead.
    """
    before = tests.loc[tests["weight_set"] == UNADJUSTED, [*_KEYS, "bias", "se", "standardized_bias"]]
    rows = tests[tests["weight_set"] == concluded.name]
    rows = rows.merge(before.drop_duplicates(_KEYS), "left", _KEYS, suffixes=("", "_before"))
    rows = _with_judgements(rows, concluded)
    is_worrying = rows["judgement"] <= Judgement.LARGE_GAP
    is_main_row = (rows[["against", "by"]] == "").all(axis=1)
    is_main_row &= (rows["statistic"] != Distribution.name) | rows["variable"].isin(concluded.undecided_in_distribution)
    after, earlier = rows["standardized_bias"].abs(), rows["standardized_bias_before"].abs()
    after = after.fillna((rows["bias"] / rows["se"]).abs().where(rows["against"] != ""))
    is_beyond = is_worrying | (rows["bias"].abs() > rows["tolerance"])
    order = pd.DataFrame(
        {
            "gives_way": ~is_worrying & (rows["bias"].isna() | (rows["level"] == MISSING)),
            "judgement": rows["judgement"].clip(upper=int(Judgement.NEGLIGIBLE)),
            "hidden": rows["hidden"],
            "is_secondary": ~rows["statistic"].isin(primary_statistics(tests["statistic"].unique())),
            "is_within": ~is_beyond,
            "size": -after.where(is_beyond, np.fmax(after, earlier)).round(9),
            "variance": rows["variance"].factorize()[0],
            "last_first": -rows.index,  # of two levels that mirror each other, the second is usually 'yes'
        }
    )[is_worrying | is_main_row]
    chosen = rows.loc[order.sort_values(list(order)).index].drop_duplicates(["against", "variable"]).index
    order["judgement"] = order["judgement"].clip(upper=int(Judgement.INCONCLUSIVE))
    return rows.loc[order.loc[chosen].sort_values(["gives_way", "judgement", "hidden", "is_within", "size"]).index]


def _with_judgements(rows: pd.DataFrame, concluded: SetConclusion) -> pd.DataFrame:
    """Add each row's `judgement`, from its verdict and the findings. Drop a stage's rows that later steps clear."""
    findings = []
    for stage, at_stage in {"": concluded, **concluded.standing}.items():
        findings += [{"against": "", "stage": stage, **vars(finding)} for finding in at_stage.found]
    columns = [*_KEYS, "kind", "n_influential", "influential_unit"]
    rows = rows.merge(pd.DataFrame(findings, columns=columns, dtype=object), "left", _KEYS)
    is_biased = (rows["verdict"] == Verdict.BIAS_REMAINS) | (rows["kind"] == Reason.OTHER_SIDE)
    applies = {
        Judgement.BIAS_IN_DOMAINS: is_biased & (rows["by"] != ""),
        Judgement.BIAS_AT_A_STAGE: is_biased & (rows["stage"] != ""),
        Judgement.BIAS: is_biased,
        Judgement.LARGE_GAP: rows["kind"] == Reason.LARGE_GAP,
        Judgement.INCONCLUSIVE: rows["verdict"] == Verdict.INCONCLUSIVE,
        Judgement.USED_IN_WEIGHTING: rows["variable"].isin(variables_used(concluded)),
        Judgement.NEGLIGIBLE: rows["verdict"] == Verdict.NEGLIGIBLE,
        Judgement.FIXED: rows["verdict"] == Verdict.FIXED,
    }
    rows["judgement"] = np.select(list(applies.values()), list(applies), Judgement.NOT_TESTED)
    biased = [(row["stage"], row["variable"], bool(row["by"])) for row in findings if row["kind"] in SHOWS_BIAS]
    remains = pd.MultiIndex.from_arrays([rows["stage"], rows["variable"], rows["by"] != ""]).isin(biased)
    overall = rows.loc[(rows["stage"] == "") & (rows["against"] == ""), "variable"]
    return rows[(rows["stage"] == "") | ~rows["variable"].isin(overall) | remains | applies[Judgement.LARGE_GAP]]


def row_title(row: Any, labels: Labels) -> str:
    """A row's label, such as 'Sex: Female (Region: West)', with any stage or source. A hidden row omits its level."""
    title = labels.name(row.variable) if row.hidden else labels.title(row)
    places: Iterable[str] = (
        "total" if statistic_of(row).is_total else "",
        f"stage: {row.stage}" if row.stage else "",
        f"against {row.against}" if row.against else "",
    )
    return f"{title} ({where})" if (where := "; ".join(filter(None, places))) else title


@dataclass(frozen=True)
class Digits:
    """How one row's figures are printed. `places` may be negative, and for a share they are those of a percentage.

    >>> Digits(-2).estimate(33_912), Digits(1, is_share=True).difference(0.0341), Digits(1).difference(-0.04)
    ('33,900', '+3.4 points', '0.0')
    """

    places: int
    is_share: bool = False
    is_difference: bool = False  # whether the estimate is itself a difference, printed for a share in points

    @classmethod
    def of(cls, row: Any, *sizes: float) -> Self:
        """Keep two significant digits of the largest of `sizes`. A percentage has one decimal, or more if tiny."""
        size = max((abs(size) for size in sizes if math.isfinite(size)), default=0.0)
        if is_share(row) or (getattr(row, "is_indicator", False) and statistic_of(row).gives_shares):
            places = min(4, max(1, -math.floor(math.log10(100 * size)))) if size else 1
            return cls(places, True, statistic_of(row).is_difference)
        return cls(min(10, 1 - math.floor(math.log10(size))) if size else 2)

    @classmethod
    def of_difference(cls, row: Any) -> Self:
        """The digits for a row of `summary_rows`. If its bias is zero, its standard errors set them."""
        errors = (row.se, row.se_sample, getattr(row, "se_before", 0.0))
        return cls.of(row, row.bias, *errors, 0.0 if any(error > 0 for error in errors) else row.tolerance)

    def shows(self, value: float) -> bool:
        """Whether a value is large enough to print as more than zero."""
        return math.isfinite(value) and round(value * (100 if self.is_share else 1), self.places) != 0

    def number(self, value: float, sign: bool = False) -> str:
        if not math.isfinite(value):
            return text.number(value)
        if not self.shows(value):
            return f"{0:.{max(self.places, 0)}f}"
        value, places = value * (100 if self.is_share else 1), max(self.places, 0)
        return text.number(round(value, self.places) if self.places < 0 else value, places, sign)

    def estimate(self, value: float) -> str:
        if self.is_difference:
            return self.difference(value)
        return self.number(value) + ("%" if self.is_share and math.isfinite(value) else "")

    def difference(self, value: float) -> str:
        return self.number(value, sign=True) + (" points" if self.is_share and math.isfinite(value) else "")
