"""Opening results.json."""

from pathlib import Path
from typing import Any

from nrbias.record.storage import read_stored


def read_results(path: str | Path) -> dict[str, Any]:
    """Open a results.json of this or any earlier release. Its small cells are not suppressed.

    Parameters
    ----------
    path
        The file that `nrbias run` or `Analysis.write` wrote.

    Returns
    -------
    dict
        The file's keys. `tables` holds a DataFrame for each table, and `stages` the same for each stage of response.

    Examples
    --------
    >>> import nrbias as nb
    >>> sample = nb.Sample(nb.demo_survey(), status="responded", weight="weight", strata="stratum", psu="psu")
    >>> files = nb.analyze(nb.bias_test(sample, {}, ["age"]), output={"reports": []}).write("results")
    >>> nb.read_results("results/results.json")["tables"]["bias_tests"]["variable"].tolist()
    ['age']
    """
    return read_stored(Path(path))[0]
