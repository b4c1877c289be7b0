"""A weight set has changed only if its definition has."""

import json

import pandas as pd
import pytest

import nrbias as nb

ANALYSIS = """
sample = { data = "survey.csv", status = "r" }
test = { variables = ["x"] }
weights = { final = [{ step = "poststratify", by = "COLUMN" }] }
output = { reports = [] }
"""


@pytest.mark.parametrize(("column", "has_changed"), [("a", False), ("b", True)])
def test_other_words_for_the_same_steps_are_no_change(tmp_path, column, has_changed):
    frame = pd.DataFrame({"x": range(120), "a": list("pq") * 60, "b": list("ppqq") * 30, "r": [1, 1, 0] * 40})
    frame.to_csv(tmp_path / "survey.csv", index=False)
    for name, by in (("earlier", "a"), ("later", column)):
        (tmp_path / "analysis.toml").write_text(ANALYSIS.replace("COLUMN", by))
        nb.run_analysis(tmp_path / "analysis.toml").write(tmp_path / name)
    stored = tmp_path / "earlier" / "results.json"
    results = json.loads(stored.read_text(encoding="utf-8"))
    results["weight_sets"]["final"] = ["cells, as an earlier release put it"]
    stored.write_text(json.dumps(results))
    notes = nb.compare_rounds([tmp_path / "earlier", tmp_path / "later"]).notes
    assert any("“final” changed" in note for note in notes) == has_changed
