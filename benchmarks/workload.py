"""The benchmarks' work. The synthetic samples come from a module given by path, which defines `make(name)` and the
lists VARIABLES, CELLS and MARGINS and the text FORMULA."""

import importlib.util
import time
from pathlib import Path

import nrbias as nb

DEFAULT = Path(__file__).resolve().parents[2] / "shared" / "workloads.py"


def load(path):
    if not Path(path).is_file():
        raise SystemExit(f"There is no workloads module at {path}. Give its path with --workloads.")
    spec = importlib.util.spec_from_file_location("workloads", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def known_totals(work, frame):
    """Every peer can calibrate to fixed totals, so all get the sample's own as if they were known."""
    cells = frame.groupby(work.CELLS, observed=True)["weight"].sum().to_dict()
    margins = {name: frame.groupby(name, observed=True)["weight"].sum().to_dict() for name in work.MARGINS}
    return cells, margins


def steps(work, job, cells=None, margins=None):
    return {
        "poststratify": [nb.Poststratify(work.CELLS, cells)],
        "rake": [nb.Rake(work.MARGINS, margins)],
        "propensity": [nb.Propensity(work.FORMULA)],
        "propensity, rake": [nb.Propensity(work.FORMULA), nb.Rake(work.MARGINS, margins)],
    }[job]


def run_nrbias(work, frame, job, variance="jackknife", cells=None, margins=None):
    """From the DataFrame to the finished table, which also holds the unadjusted set."""
    design = {"strata": "stratum", "psu": "psu"} if frame["psu"].iloc[-1] != len(frame) - 1 else {}
    sample = nb.Sample(frame, weight="weight", status="responded", **design)
    table = nb.bias_test(sample, {job: steps(work, job, cells, margins)}, work.VARIABLES, variance=variance).table
    return table.loc[table["weight_set"] == job, ["bias", "se"]].to_numpy()


def timed(function, repeats):
    """The best time of some runs, and the result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result
