"""A reader who knows who is in which group tries to solve the workbook for one case's value, by least squares."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import nrbias as nb
from nrbias.report.suppression import rule

from support.disclosure import TABLES_ONLY, Reports

KINDS = ["nested", "crossed", "stages", "ineligible", "cutoff", "effort"]
DOMAINS = ["region", "state", "trade"]


def planted(kind, seed, n=900):
    """Case 0 is alone in a small group of some kind. Others fall into small groups by chance."""
    rng = np.random.default_rng(seed)
    state = rng.choice(6, n, p=rng.dirichlet(np.full(6, 4.0)))
    frame = pd.DataFrame({"state": state.astype(str), "region": (state // 2).astype(str), "x": rng.normal(50, 20, n)})
    frame["trade"], frame["calls"] = rng.choice(list("abc"), n), rng.integers(1, 4, n)
    frame["lost_at"] = rng.choice([0, 1, 2, 3] if kind in ("stages", "ineligible") else [0, 3, 3, 3], n)
    frame.loc[0, ["lost_at", "x"]] = 3, 777.0
    first = frame.index == 0
    if kind == "nested":
        frame.loc[0, "state"] = "tiny"
    elif kind == "crossed":
        frame["trade"] = np.where((frame["region"] == frame["region"][0]) & ~first, "d", frame["trade"])
    elif kind == "stages":
        stage = rng.integers(3)
        frame.loc[(frame["lost_at"] == stage) & (frame["trade"] == frame["trade"][0]), "lost_at"] = 3
        frame.loc[0, "lost_at"] = stage
    elif kind == "ineligible":
        frame.loc[0, "lost_at"] = 1
    elif kind == "cutoff":
        frame.loc[frame["trade"] == frame["trade"][0], "calls"] = 1 + 2 * first[frame["trade"] == frame["trade"][0]]
    else:
        frame.loc[0, "calls"] = 17
    for at in range(3):
        frame[f"s{at}"] = pd.Series(np.where(frame["lost_at"] == at, "N", "R")).where(frame["lost_at"] >= at)
    if kind == "ineligible":
        frame.loc[0, "s1"] = "I"
    return frame


def analysed(kind, frame):
    codes = {"respondent": "R", "nonrespondent": "N", "ineligible": "I"}
    stages = [nb.Stage(f"s{at}", status=f"s{at}", **codes) for at in range(3)]
    response = {"stages": stages} if kind in ("stages", "ineligible") else {"status": "s0", **codes}
    weights = {"early": nb.Cutoff("calls", 2)} if kind == "cutoff" else None
    result = nb.bias_test(nb.Sample(frame, categorical=DOMAINS, **response), weights, ["x"], by=DOMAINS)
    return nb.analyze(result, level_of_effort={"by": "calls"}, **TABLES_ONLY)


def printed_sums(frame, workbook):
    """The coefficients of every mean, or difference of means, that is in the workbook. All weights are equal."""
    sides = [frame[f"s{at}"].isin(list(codes)) for at in range(3) for codes in ("R", "N", "RN")]
    responded, eligible = frame["lost_at"] == 3, frame["s1"] != "I"
    sides += [eligible, eligible & ~responded, *(responded & (frame["calls"] <= calls) for calls in (1, 2, 3))]
    domains = [np.ones(len(frame), dtype=bool)]
    for by in DOMAINS:  # pooled ones too
        levels = frame[by].unique()
        unions = (own for size in range(1, len(levels)) for own in combinations(levels, size))
        domains += [frame[by].isin(own).to_numpy() for own in unions]
    sides, found = np.unique(sides, axis=0), []
    for domain in domains:
        means = [cases / cases.sum() for cases in sides & domain if cases.any()]
        tried = np.array([*means, *(one - other for one, other in combinations(means, 2))])
        values = np.abs(tried @ frame["x"].to_numpy())[:, None]
        found.append(tried[(np.abs(values - np.abs(workbook.numbers)) < 1e-11 * values).any(axis=1)])
    return np.vstack(found)


def solved(frame, folder):
    """The cases whose values the printed sums determine, with those values."""
    sums = printed_sums(frame, Reports(folder, []))
    inverse = np.linalg.pinv(sums, rcond=1e-9)
    is_determined = np.einsum("ij,ji->i", inverse, sums) > 1 - 1e-6
    return pd.Series(inverse @ (sums @ frame["x"]))[is_determined], len(sums)


@pytest.mark.parametrize("kind", KINDS)
def test_the_value_is_found_without_suppression_and_with_primary_suppression_only(kind, tmp_path, monkeypatch):
    frame = planted(kind, 1)
    monkeypatch.setattr(rule, "held_back", lambda *_: set())
    analysed(kind, frame).write(tmp_path / "primary")
    nb.write_report(tmp_path / "primary", tmp_path / "none", reports="xlsx", min_cell=0)
    for folder in ("none", "primary"):
        assert solved(frame, tmp_path / folder)[0][0] == pytest.approx(777)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2, derandomize=True, deadline=None, phases=[Phase.generate])
@given(seed=st.integers(1, 2**32))
def test_no_case_s_value_can_be_solved_for(kind, tmp_path_factory, seed):
    frame, folder = planted(kind, seed), tmp_path_factory.mktemp(kind)
    analysed(kind, frame).write(folder)
    values, n_printed = solved(frame, folder)
    assert values.empty
    assert n_printed > 20
