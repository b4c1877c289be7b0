"""AAPOR's unit response rates."""

from collections.abc import Iterator, Mapping
from functools import reduce
from operator import mul
from typing import Any, Literal

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, ratio
from nrbias.bias.settings import nonrespondents_have
from nrbias.diagnostics.base import BaseWeighted, require_nonrespondents
from nrbias.diagnostics.notes import row_notes
from nrbias.diagnostics.response.aapor import SIZE_WEIGHTED, UNWEIGHTED, WEIGHTED, Rates, rates_at, rates_base
from nrbias.diagnostics.response.dispositions import entrants
from nrbias.errors import NrbiasError, choose
from nrbias.sample.codes import match_key
from nrbias.sample.columns import Names, as_list, fold_name
from nrbias.sample.sample import Sample
from nrbias.tables import as_frame
from nrbias.variance.by_name import MethodName
from nrbias.variance.quantity import Domains

Standard = Literal["omb", "nces"]
UNIT_THRESHOLD = {"omb": 0.80, "nces": 0.85}
RATES = ("RR1", "RR2", "RR3", "RR4", "RR5", "RR6")
_COUNTS = ["n_respondents", "n_nonrespondents", "n_unknown", "n_ineligible"]
_COLUMNS = [
    *("by", "domain", "weighting", "rate", "estimate", "se", "ci_lower", "ci_upper", "e", *_COUNTS),
    *("overall", "overall_se", "below_threshold", "stage", "substitutes", "denominator", "note"),
]

Block = dict[str, Any]


def response_rates(
    sample: Sample,
    by: Names = (),
    *,
    e: float | None = None,
    earlier_stages: Mapping[str, float | Sample] | None = None,
    standard: Standard = "omb",
    variance: MethodName | None = None,
) -> pd.DataFrame:
    """RR1 to RR6, unweighted and base-weighted, for the whole sample and for each class of each `by` column.

    With I complete and P partial interviews, K cases known to be eligible and U of unknown eligibility, the odd rates
    have I and the even ones I + P over K + U (RR1, RR2), K + eU (RR3, RR4) or K (RR5, RR6). A sample with a `size` also
    gets rates weighted by base weight × size, up to the stage at which its unit changes.

    Parameters
    ----------
    sample, by
        The selected sample, and the columns whose classes each get their rates.
    e
        The share of unknown cases taken to be eligible. By default it is K over K plus the ineligible cases, estimated
        in each class; the standard error allows for that.
    earlier_stages
        {name: rate} for stages that are not in the sample, such as a screener. `overall` is the product of all stages.
        A rate is a number, taken as exact, or that stage's Sample, whose sampling error is taken as independent of this
        one's. A domain's `overall` needs its own earlier rate, which only a Sample with the `by` column can give.
    standard
        'omb' flags an overall rate under 80%; 'nces' flags a rate under 85% at any stage.
    variance
        The variance method, as in `bias_test`.

    Returns
    -------
    DataFrame
        A `stage`'s `estimate` is its rate among those who entered it, and `overall` is the product up to there. Rows
        with an empty `stage` have the product of all, and its standard error allows for their covariance. A domain that
        an earlier stage cannot tell apart has no `overall`. The official rates leave substitutes out; where there are
        any, all rows follow again with `substitutes` true.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> nb.response_rates(sample).query("rate == 'RR4'")["estimate"].round(2).tolist()
    [0.68, 0.68]
    """
    choose("standard", standard, UNIT_THRESHOLD)
    require_nonrespondents(sample, "a response rate")
    if e is not None and not 0 <= e <= 1:
        raise NrbiasError(f"e is the share of unknown cases that are eligible, from 0 to 1, not {e}.")
    base, stages = rates_base(sample, variance), sample.each_stage
    name, first = next(iter(stages.items()))
    versions = {False: stages}  # by whether substitutes count
    if first.with_substitutes:
        versions[True] = stages | {name: first.with_substitutes}
    weightings = [UNWEIGHTED, WEIGHTED] if first.size is None else [UNWEIGHTED, WEIGHTED, SIZE_WEIGHTED]
    rows: list[Block] = []
    for substitutes, counted in versions.items():
        for column in (None, *as_list(by)):
            blocks = _blocks(base, counted, column, weightings, e)
            rows += [block | {"substitutes": substitutes} for block in blocks]
    order = {stage: at for at, stage in enumerate(stages)} | {"": -1}
    table = as_frame(sorted(rows, key=lambda block: (block["substitutes"], order[block["stage"]])))
    table[["ci_lower", "ci_upper"]] = table[["ci_lower", "ci_upper"]].clip(0, 1)
    for stage, earlier_rate in (earlier_stages or {}).items():
        rate, rate_se = _earlier_rates(table, stage, earlier_rate)
        table["overall_se"] = np.hypot(table["overall_se"] * rate, rate_se * table["overall"])
        table["overall"] *= rate
        table["at_most"] *= np.nan_to_num(rate, nan=1.0)
        table["lowest"] = np.fmin(table["lowest"], rate)
    below = table["at_most" if standard == "omb" else "lowest"] < UNIT_THRESHOLD[standard] - 1e-12
    flags = {
        "this group's rate at another stage is not known": table["overall"].isna() & (table["denominator"] != 0),
        "the ineligible cases have no weight or size, so e is taken from the rate without it": table["e_borrowed"],
    }
    return table.assign(below_threshold=below, note=row_notes(flags, len(table)))[_COLUMNS]


def official_rate(table: pd.DataFrame, weighting: str = WEIGHTED) -> pd.Series:
    """The row of the whole sample's official rate. That is RR4, OMB's formula, in which unknown cases count as e."""
    rows = table[(table["by"] == "") & (table["weighting"] == weighting) & (table["rate"] == "RR4")]
    if rows.empty:
        raise NrbiasError(f"There is no {weighting} response rate. For one by size, give the sample its `size`.")
    return rows.iloc[0]  # the rows over all stages and without substitutes come first


def _blocks(
    base: BaseWeighted, stages: Mapping[str, Sample], column: str | None, weightings: list[str], e: float | None
) -> Iterator[Block]:
    """The table's rows for one `by` column, at the stages at which it is known and over all stages."""
    known = stages
    if column is not None and "" not in stages:
        column = base.sample.data.find(column, "domain variable")
        known = {name: stage for name, stage in stages.items() if nonrespondents_have(stage, column)}
        if not known:
            raise NrbiasError(f"{column!r} is missing for most nonrespondents at every stage. Leave it out of `by`.")
    domains = Domains.of(base.sample, column, np.any([entrants(stage) for stage in known.values()], axis=0))
    inflation = np.tile(base.estimator.domain_inflation(domains.measure), 6)
    at_stage = {name: rates_at(base, stage, domains.measure, weightings, e) for name, stage in known.items()}

    def block(stage: str, weighting: str, rates: Rates, so_far: list[Rates], is_complete: bool) -> Block:
        """Build one block. `so_far` has the known rates up to this stage, whose product bounds the overall rate."""
        product = reduce(mul, (earlier.estimate for earlier in so_far)).inflate(inflation)
        return {
            "by": domains.by,
            "domain": domains.labels * 6,
            "weighting": weighting,
            "rate": np.repeat(RATES, len(domains.labels)),
            **base.interval(rates.estimate.inflate(inflation)),
            "e": np.tile(rates.e, 6),
            **dict(zip(_COUNTS, np.tile(rates.counts, 6), strict=True)),
            "overall": product.value if is_complete else np.nan,
            "overall_se": base.test(product)["se"] if is_complete else np.nan,
            "stage": stage,
            "denominator": rates.denominator,
            "e_borrowed": rates.e_borrowed,
            "at_most": product.value,
            "lowest": np.fmin.reduce([earlier.estimate.value for earlier in ([rates] if stage else so_far)]),
        }

    for weighting in weightings:
        so_far = []
        for number, name in enumerate(stages, 1):
            if name in known:
                so_far.append(at_stage[name][weighting])
                yield block(name, weighting, so_far[-1], so_far, len(so_far) == number)
        if "" not in stages:
            is_complete = len(known) == len(stages)
            yield block("", weighting, _over_all_stages(so_far, is_complete), so_far, is_complete)


def _over_all_stages(stages: list[Rates], is_complete: bool) -> Rates:
    """Multiply the stages' rates. The result has the last stage's respondents, and the cases lost at all stages."""
    last, counts = stages[-1], np.sum([stage.counts for stage in stages], axis=0)
    counts[0] = last.counts[0]
    product = reduce(mul, (stage.estimate for stage in stages)).scale(1 if is_complete else np.nan)
    denominator = ratio(last.denominator * last.estimate.value, product.value, np.nan)
    return Rates(product, denominator, last.e * np.nan, any(stage.e_borrowed for stage in stages), counts)


def _earlier_rates(table: pd.DataFrame, stage: str, source: float | Sample) -> tuple[Floats, Floats]:
    """Each row's own rate at an earlier stage, and its standard error. NaN where it cannot be known."""
    if not isinstance(source, Sample):
        if not 0 < source <= 1:
            raise NrbiasError(f"The response rate of the stage {stage!r} must be a share, such as 0.85, not {source}.")
        return np.where((table["by"] == "") | (source == 1), source, np.nan), np.zeros(len(table))
    columns = {fold_name(name): name for name in source.frame.columns}
    shared = [columns[key] for key in map(fold_name, table["by"].unique()) if key in columns]
    earlier = response_rates(source, [name for name in shared if nonrespondents_have(source, name)])
    earlier = earlier[(earlier["stage"] == "") & ~earlier["substitutes"]]

    def keys(rows: pd.DataFrame, weighting: pd.Series) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(
            [rows["by"].map(fold_name), rows["domain"].map(match_key), weighting, rows["rate"]]
        )

    weighting = table["weighting"].where(table["weighting"].isin(earlier["weighting"]), WEIGHTED)
    rates = earlier[["estimate", "se"]].set_axis(keys(earlier, earlier["weighting"]))
    matched = rates[~rates.index.duplicated(keep=False)].reindex(keys(table, weighting))
    return matched["estimate"].to_numpy(), matched["se"].to_numpy()
