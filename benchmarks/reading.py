"""Reading a long file and starting an analysis of a wide one: python benchmarks/reading.py

Every job is a process of its own, so its CPU time includes starting Python. Unix only.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

READ = "import sys, nrbias; nrbias.read_table(sys.argv[1])"


def measure(code, *arguments):
    """CPU seconds and peak megabytes."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    process = subprocess.Popen(command, cwd=Path(__file__).parent, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"The job failed: {code}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def save_long(path):
    import samples

    samples.save(samples.make("large"), path)


def save_wide(path, rows=5000, columns=4300):
    """A synthetic survey in Stata's format, with labelled missing codes, and later questions for respondents only."""
    import numpy as np
    import pandas as pd
    import pyreadstat

    random, row = np.random.default_rng(1), np.arange(rows)
    responded = random.random(rows) < 0.7
    design = {"id": row, "weight": random.uniform(1, 9, rows), "stratum": row % 50, "psu": row // 50 % 2}
    answers = {}
    for number in range(columns - len(design) - 1):
        values = np.where(random.random(rows) < 0.02, -9, random.integers(1, [3, 6, 12, 100][number % 4], rows))
        answers[f"q{number}"] = np.where(responded | (number < columns / 2), values, -6)
    frame = pd.DataFrame(design | {"responded": responded} | answers).astype(float)
    labels = dict.fromkeys(answers, {-9: "Refused", -6: "No interview"})  # noqa: RUF024
    pyreadstat.write_dta(frame, path, variable_value_labels=labels)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        long, wide = Path(folder, "long.csv"), Path(folder, "wide.dta")
        measure("import sys, reading; reading.save_long(sys.argv[1]); reading.save_wide(sys.argv[2])", long, wide)
        jobs = {
            "1,000,000 x 30 CSV, read_table": (READ, long),
            "1,000,000 x 30 CSV, pandas.read_csv": ("import sys, pandas; pandas.read_csv(sys.argv[1])", long),
            "5,000 x 4,300 Stata, read_table": (READ, wide),
            "5,000 x 4,300 Stata, init": ("from nrbias.cli import main; main()", "init", wide, "--out", folder),
        }
        for name, job in jobs.items():
            print("{}: {:.1f} s, {:.0f} MB".format(name, *measure(*job)))
