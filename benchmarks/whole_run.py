"""`nrbias run` from the file to the reports, each job against its yardstick: python benchmarks/whole_run.py

Every job is a process of its own, so its time includes starting Python, and its memory is the process's peak.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import samples

RUN = "from nrbias.cli import main; main()"


def measure(folder, code, *arguments):
    """Seconds and gigabytes. It needs os.wait4, which Windows lacks."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-c", code, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"The job failed: {code} {' '.join(arguments)}")
    return time.perf_counter() - started, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def run(folder, analysis):
    (folder / "analysis.toml").write_text(analysis)
    return measure(folder, RUN, "run", "analysis.toml")


def save(folder, *arguments, **columns):
    """In a process of its own, since a child's peak memory starts from its parent's."""
    extra = ", ".join(f"{name}={code}" for name, code in columns.items())
    code = f"import samples, sys; samples.save(samples.make(*{arguments!r}).assign({extra}), sys.argv[1])"
    measure(Path(__file__).parent, code, str(folder / "sample.csv"))


def against_reading(folder, name):
    """The two jobs take turns, so that both meet the machine in the same state. Each figure is a median."""
    save(folder, name)
    read = "import pandas; pandas.read_csv('sample.csv')"
    turns = np.array([(*measure(folder, read), *run(folder, samples.analysis())) for _ in range(5)])
    reading, little, whole, much = np.median(turns, axis=0)
    ratios = f"{whole / reading:.1f} and {much / little:.1f} x read_csv ({reading:.2f} s)"
    print(f"{name}: {whole:.1f} s, {much:.2f} GB; {ratios}. By turn: {(turns[:, 2] / turns[:, 0]).round(1)}")


def start_up(folder):
    imports = "import pandas, scipy.special, matplotlib, docx"
    loading = min(measure(folder, imports)[0] for _ in range(3))
    whole = min(measure(folder, RUN, "demo")[0] for _ in range(3))
    print(f"demo: {whole:.1f} s, {whole / loading:.1f} x importing pandas, scipy.special, matplotlib and docx")


def levels(folder):
    seconds = []
    for count in (300, 3000):
        save(folder, "medium", place=f"lambda frame: 'p' + (frame.index * 7919 % {count}).astype(str)")
        seconds.append(run(folder, samples.analysis(["place"], ()))[0])
    print(f"a category of 3,000 levels: {seconds[1]:.1f} s, {seconds[1] / seconds[0]:.1f} x one of 300")


def wide(folder):
    save(folder, "small", 200, state="lambda frame: 's' + (frame.index % 50).astype(str)")
    sets = samples.SETS | {
        "raked": '[{ step = "rake", by = ["agegroup", "region", "tenure"] }]',
        "propensity": '[{ step = "propensity", formula = "x1 + x2" }]',
        "calibrated": '[{ step = "calibrate", formula = "x1 + education" }]',
    }
    (few, _), (many, memory) = (
        run(folder, samples.analysis([f"y{at}" for at in np.arange(count)], (), sets, ["state"])) for count in (20, 200)
    )
    print(f"200 variables x 50 domains x 5 sets: {many:.1f} s and {memory:.2f} GB, {many / few:.1f} x 20 variables")


if __name__ == "__main__":
    jobs = {
        "demo": start_up,
        "medium": lambda folder: against_reading(folder, "medium"),
        "large": lambda folder: against_reading(folder, "large"),
        "levels": levels,
        "wide": wide,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", default=list(jobs), choices=list(jobs))
    for job in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as scratch:
            jobs[job](Path(scratch))
