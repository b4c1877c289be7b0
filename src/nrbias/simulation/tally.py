"""Running sums of each test's results over samples, and the rates that they give."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from nrbias.arrays import ratio
from nrbias.bias.decision.terms import Verdict
from nrbias.bias.decision.verdicts import Columns
from nrbias.errors import NrbiasError

KEYS = ["weight_set", "variable", "level", "by", "domain", "statistic", "variance", "stage"]
STRICT = 10  # a test is also counted at alpha over this, which is about where Holm's method looks
# The rates in a study's table, each with the p-value that it counts and what alpha is divided by.
_RATES = {
    "rejection_rate": ("p_value", 1),
    "strict_rejection_rate": ("p_value", STRICT),
    "score_rejection_rate": ("p_score", 1),
    "strict_score_rejection_rate": ("p_score", STRICT),
}
_SUMS = ["samples", "tests", "bias", "bias2", "se", "se2", "bias_se", "noted", "remains", "clear", "limit", *_RATES]


class Tally:
    """Sums over some samples for each row of the table, and the errors that each weight set met."""

    def __init__(self) -> None:
        self.sums: dict[tuple[str, ...], Any] = defaultdict(float)
        self.errors: dict[str, list[str]] = defaultdict(list)

    def add(self, block: Columns, alpha: float, copies: Mapping[str, str]) -> None:
        """Add one sample's block of tests. A row without a standard error counts only among the verdicts."""
        block = block | {"variable": [copies.get(name, name) for name in block["variable"]]}
        usable, verdict = ~np.isnan(block["se"]), block["verdict"]
        bias, se = np.where(usable, block["bias"], 0), np.where(usable, block["se"], 0)
        amounts = {
            "samples": np.ones(len(se)),
            "tests": usable,
            "bias": bias,
            "bias2": bias**2,
            "se": se,
            "se2": se**2,
            "bias_se": bias * se,
            "noted": block["note"] != "",
            "remains": verdict == Verdict.BIAS_REMAINS,
            "clear": (verdict == Verdict.NEGLIGIBLE) | (verdict == Verdict.FIXED),
            "limit": block["tolerance"],
        } | {rate: block[column] < alpha / divisor for rate, (column, divisor) in _RATES.items()}
        labels = [[block[key]] * len(se) if isinstance(block[key], str) else block[key] for key in KEYS]
        rows = np.column_stack([amounts[name] for name in _SUMS])
        for key, row in zip(zip(*labels, strict=True), rows, strict=True):
            self.sums[key] += row

    def add_joint(self, table: pd.DataFrame, alpha: float) -> None:
        """Add one sample's joint tests, which have only p-values and a note."""
        for test in table.to_dict("records"):
            key = (test["weight_set"], test["variable"], "", "", "", "joint", test["variance"], "")
            amounts = {"samples": 1, "tests": 1, "noted": bool(test["note"])}
            amounts |= {rate: test[column] < alpha / divisor for rate, (column, divisor) in _RATES.items()}
            self.sums[key] += np.array([amounts.get(name, np.nan) for name in _SUMS])

    def fail(self, weight_sets: Iterable[str], error: NrbiasError) -> None:
        for name in weight_sets:
            self.errors[name].append(str(error))

    def merge(self, other: Self) -> None:
        for key, row in other.sums.items():
            self.sums[key] += row
        for name, messages in other.errors.items():
            self.errors[name] += messages

    def summarize(self, weight_sets: Sequence[str]) -> pd.DataFrame:
        """Turn the sums into rates and means, with a row for each test in the order of the weight sets."""
        place = {name: at for at, name in enumerate(weight_sets)}
        tests = sorted(self.sums, key=lambda key: place.get(key[0], 0))
        keys = pd.DataFrame(tests, columns=KEYS)
        for name in weight_sets:
            if name not in set(keys["weight_set"]):
                raise NrbiasError(f"Every sample failed. The first error: {self.errors[name][0]}")
        sums = dict(zip(_SUMS, np.array([self.sums[key] for key in tests]).T, strict=True))
        count = sums["tests"]
        mean, mean_se = ratio(sums["bias"], count, np.nan), ratio(sums["se"], count, np.nan)
        squares = np.maximum(sums["bias2"] - count * mean**2, 0)
        se_squares = np.maximum(sums["se2"] - count * mean_se**2, 0)
        spread, rate = ratio(squares, count - 1, np.nan), ratio(sums["rejection_rate"], count, np.nan)
        errors = [self.errors[name] for name in keys["weight_set"]]
        return keys.assign(
            mean_bias=mean,
            monte_carlo_variance=spread,
            variance_ratio=ratio(ratio(sums["se2"], count, np.nan), spread, np.nan),
            rejection_rate=rate,
            rejection_se=np.sqrt(ratio(rate * (1 - rate), count, np.nan)),
            noted=sums["noted"] / sums["samples"],
            samples=count.astype(int),
            failed=[len(messages) for messages in errors],
            first_error=[messages[0] if messages else "" for messages in errors],
            bias_remains_rate=sums["remains"] / sums["samples"],
            all_clear_rate=sums["clear"] / sums["samples"],
            mean_tolerance=sums["limit"] / sums["samples"],
            bias_se_correlation=ratio(sums["bias_se"] - count * mean * mean_se, np.sqrt(squares * se_squares), np.nan),
            **{name: ratio(sums[name], count, np.nan) for name in _RATES if name != "rejection_rate"},
        )
