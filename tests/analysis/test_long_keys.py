"""A key keeps all its digits, or is refused."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import nrbias as nb
from nrbias.analysis.load import Loaded

LINE = np.array([1, 2, 3, 4])
ROLES = {
    "join": '[[join]]\ndata = "other.csv"\non = "key"',
    "stage": '[[stages]]\nname = "a"\nstatus = "r"\n'
    '[[stages]]\nname = "b"\nstatus = "y"\ndata = "other.csv"\nkey = "key"',
    **{role: f'{role} = "key"' for role in ("id", "psu", "strata")},
}


def load(folder, data, role, columns, keys=LINE):
    pd.DataFrame({"key": keys, "y": [1, 0, 1, 1]}).to_csv(folder / "other.csv", index=False)
    status = "" if role == "stage" else 'status = "r"'
    outcomes = 'outcomes = ["y"]' if role == "join" else ""
    text = f'[sample]\ndata = "{data}"\n{status}\n{ROLES[role]}\n[columns]\n{columns}\n[test]\nvariables = ["line"]\n'
    (folder / "analysis.toml").write_text(text + outcomes)
    return Loaded(folder / "analysis.toml").sample


def cases(household):
    return pd.DataFrame({"hh": household, "line": LINE, "r": [1, 1, 1, 1]})


@pytest.mark.parametrize(
    "key", ["hh * 100 + line", "number(text(hh) + '0' + text(line))", "(hh * 10 ** 2 + line) // 1"]
)
def test_a_computed_key_of_18_digits_is_exact(tmp_path, key):
    cases(2024000000000077).to_csv(tmp_path / "d.csv", index=False)
    sample = load(tmp_path, "d.csv", "join", f'key = "{key}"', 202400000000007700 + LINE)
    assert sample.frame["y"].tolist() == [1, 0, 1, 1]


@pytest.mark.parametrize("key", ["hh * 100000 + line", "floor((hh * 100 + line) / 100)", "text(hh * 100.5) + 'a'"])
def test_a_computed_key_that_was_rounded_on_the_way_is_refused(tmp_path, key):
    cases(2024000000000077).to_csv(tmp_path / "d.csv", index=False)
    with pytest.raises(nb.NrbiasError, match="too many digits"):
        load(tmp_path, "d.csv", "join", f'key = "{key}"')


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("columns", ['key = "hh"', 'part = "hh * 10"\nkey = "text(part) + text(line)"'])
def test_a_key_from_a_stata_float_is_refused(tmp_path, role, columns):
    cases((20240000 + LINE).astype(np.float32)).to_stata(tmp_path / "d.dta", write_index=False)
    with pytest.raises(nb.NrbiasError, match="too many digits"):
        load(tmp_path, "d.dta", role, columns)


def test_a_follow_up_s_key_is_refused_too():
    frame = pd.DataFrame({"id": (2**24 + 2 * np.arange(40)).astype(np.float32), "r": np.arange(40) % 2, "x": range(40)})
    result = nb.bias_test(nb.Sample(frame.assign(y=frame["x"].where(frame["r"] == 1)), status="r"), {}, ["x"])
    with pytest.raises(nb.NrbiasError, match="follow-up key 'id' has too many digits"):
        nb.follow_up(result, "y", data=frame[frame["r"] == 0].assign(y=1.0), key="id")


def test_bands_of_a_large_float_are_good_strata(tmp_path):
    cases((1e8 * LINE).astype(np.float32)).to_stata(tmp_path / "d.dta", write_index=False)
    assert load(tmp_path, "d.dta", "strata", 'key = "bands(hh, [2.5e8])"').design.n_strata == 2


@pytest.mark.parametrize("name", ["d.xlsx", "d.csv", "d.sav", "d.xpt"])
def test_other_ways_of_storing_too_few_digits(tmp_path, name):
    path = tmp_path / name
    if name == "d.xlsx":
        cases(2024000000000077).to_excel(path, index=False)
    elif name == "d.csv":
        cases("2.02401E+12").to_csv(path, index=False)
    elif name == "d.sav":
        pyreadstat.write_sav(cases(2.024e17), str(path))
    else:  # as SAS writes `length hh 4`
        pyreadstat.write_xport(cases(20240000.0)[["line", "r", "hh"]], str(path), file_format_version=5)
        head, rows = path.read_bytes()[:-160], path.read_bytes()[-160:]
        at = head.index(b"hh      ") - 4
        path.write_bytes(head[:at] + b"\0\4" + head[at + 2 :] + b"".join(rows[24 * row :][:20] for row in range(4)))
    with pytest.raises(nb.NrbiasError, match="too many digits"):
        load(tmp_path, name, "psu", 'key = "hh + line"')
