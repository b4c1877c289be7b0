"""Running sums of each test's results over samples, and the rates that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nrbias.arrays import Floats, ratio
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


@dataclass
class Tally:
    """Sums over some samples for each row of the table, and the errors that each weight set met."""

    sums: dict[tuple[str, ...], Floats] = field(default_factory=dict)
    errors: dict[str, list[str]] = field(default_factory=dict)

    def add(self, block: Columns, alpha: float, copies: Mapping[str, str]) -> None:
        """A sample without a standard error counts among the verdicts, but is no test. For `copies`, see `Setting`."""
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
            self.sums[key] = self.sums.get(key, 0) + row

    def add_joint(self, table: pd.DataFrame, alpha: float) -> None:
        """Joint tests have p-values and a note, and nothing else."""
        for test in table.to_dict("records"):
            key = (test["weight_set"], test["variable"], "", "", "", "joint", test["variance"], "")
            amounts = {"samples": 1, "tests": 1, "noted": bool(test["note"])}
            amounts |= {rate: test[column] < alpha / divisor for rate, (column, divisor) in _RATES.items()}
            self.sums[key] = self.sums.get(key, 0) + np.array([amounts.get(name, np.nan) for name in _SUMS])

    def fail(self, weight_sets: Sequence[str], message: str) -> None:
        for name in weight_sets:
            self.errors.setdefault(name, []).append(message)


def summarize(parts: Sequence[Tally], weight_sets: Sequence[str]) -> pd.DataFrame:
    """A row for each test. The parts are added in their order, so the figures do not depend on who computed them."""
    whole = Tally()
    for part in parts:
        for key, row in part.sums.items():
            whole.sums[key] = whole.sums.get(key, 0) + row
        for name, messages in part.errors.items():
            whole.errors.setdefault(name, []).extend(messages)
    keys = pd.DataFrame(list(whole.sums), columns=KEYS)
    for name in weight_sets:
        if name not in set(keys["weight_set"]):
            raise NrbiasError(f"Every sample failed. The first error: {whole.errors[name][0]}")
    sums = dict(zip(_SUMS, np.array(list(whole.sums.values())).T, strict=True))
    count = sums["tests"]
    mean, mean_se = ratio(sums["bias"], count, np.nan), ratio(sums["se"], count, np.nan)
    squares = np.maximum(sums["bias2"] - count * mean**2, 0)
    se_squares = np.maximum(sums["se2"] - count * mean_se**2, 0)
    spread, rate = ratio(squares, count - 1, np.nan), ratio(sums["rejection_rate"], count, np.nan)
    errors = [whole.errors.get(name, []) for name in keys["weight_set"]]
    table = keys.assign(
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
    place = {name: at for at, name in enumerate(weight_sets)}
    order = np.argsort([place.get(name, 0) for name in keys["weight_set"]], kind="stable")
    return table.iloc[order].reset_index(drop=True)
