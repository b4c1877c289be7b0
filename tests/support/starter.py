"""Synthetic columns for `nrbias init`, and the file that it drafts from them."""

import tomllib

import numpy as np
from typer.testing import CliRunner

from nrbias.analysis.api import run_analysis
from nrbias.cli import app

N = 600
ROW = np.arange(N)
RANDOM = np.random.default_rng(11)
RESPONDED = (RANDOM.random(N) < 0.65).astype(int)
WEIGHT = RANDOM.uniform(300, 9000, N).round(3)
OTHER = RANDOM.uniform(300, 9000, N).round(3)
HEIGHT = RANDOM.normal(170, 9, N).round()
KILOS = (0.9 * HEIGHT - 78 + RANDOM.normal(0, 11, N)).round(1)
ANSWER = np.where(RESPONDED, RANDOM.normal(size=N), np.nan)
BASE = {"age": RANDOM.integers(18, 90, N), "sex": RANDOM.choice(["f", "m"], N), "resp": RESPONDED}
LOST = ROW % 3


def draft(data, out, *flags, replies=None):
    return Started(out, CliRunner().invoke(app, ["init", str(data), "--out", str(out), *flags], input=replies))


class Started:
    def __init__(self, out, result):
        assert result.exit_code == 0, result.output
        self.out, self.output, self.text = out, result.output, out.read_text(encoding="utf-8")
        self.file = tomllib.loads(self.text)
        self.sample, self.test = self.file["sample"], self.file["test"]

    def edit(self, old, new):
        assert old in self.text
        self.text = self.text.replace(old, new)
        self.out.write_text(self.text, encoding="utf-8")

    def run(self):
        return run_analysis(self.out, diagnostics=False).result

    def left(self, key, *candidates):
        """Check that a key is left to do with its candidates, and that the file will not run."""
        task = str(self.sample[key])
        assert "TO DO" in task
        assert all(name in task for name in candidates), task
        refusal = CliRunner().invoke(app, ["run", str(self.out)])
        assert (refusal.exit_code, key in refusal.output, "TO DO" in refusal.output) == (2, True, True)
