"""Files stored by each released format version still open, and still give the same results."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nrbias as nb

VERSIONS = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_stored_analysis_gives_its_stored_results(folder):
    stored, analysis = nb.read_results(folder / "results.json"), nb.run_analysis(folder / "analysis.toml")
    assert len(stored["tables"]) >= 17
    assert np.isinf(stored["tables"]["bias_tests"]["ci_upper"]).all()
    for name, table in stored["tables"].items():
        words = [column for column in ("note", "description", "detail") if column in table]
        now = analysis.tables[name][table.columns].drop(columns=words).reset_index(drop=True)
        pd.testing.assert_frame_equal(now, table.drop(columns=words), check_dtype=False, rtol=1e-6, obj=name)


@pytest.mark.parametrize(
    ("change", "message"), [({"format_version": 99}, "Upgrade nrbias"), ({"tables": None}, "not a whole")]
)
def test_a_later_or_damaged_file_is_refused(change, message, tmp_path):
    (tmp_path / "results.json").write_text(json.dumps(json.loads((VERSIONS[0] / "results.json").read_bytes()) | change))
    with pytest.raises(nb.NrbiasError, match=message):
        nb.read_results(tmp_path / "results.json")
