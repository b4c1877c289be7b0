"""Bad input gets a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb

from support.synthetic import DESIGN, sample, survey

FRAME = survey()
FIRST = FRAME.index == 0
RESPONDED = FRAME["status"] == "R"
REGION = {"east": 7000, "north": 9000, "west": 11000}
ONE_PSU = (FRAME["stratum"] == 2) & (FRAME["psu"] == 3)


def changed(column, rows, value):
    return FRAME.assign(**{column: FRAME[column].mask(rows, value)})


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (changed("w", FIRST, -1), {}, "'w' is negative in 1 row"),
        (changed("w", FIRST, np.nan), {}, "'w' is missing in 1 row"),
        (changed("w", FIRST, np.inf), {}, "'w' is infinite in 1 row"),
        (FRAME.assign(w=FRAME["w"].astype(object).mask(FIRST, "none")), {}, "'w' must be numeric.*'none'"),
        (FRAME.assign(status="N"), {}, "no respondents"),
        (changed("w", ~RESPONDED, 0), {}, "zero for every nonrespondent.*Supplied"),
        (FRAME[:0], {}, "no rows"),
        (FRAME, {"strata": "stratm"}, "'stratm' is not in the data. Did you mean 'stratum'"),
        (FRAME, {"psu": "cluster"}, "PSU column 'cluster' is not in the data"),
        (changed("psu", FIRST, np.nan), {}, "PSU column 'psu' is missing in 1 row"),
        (changed("status", FIRST, "moved"), {}, r"not mapped: 'moved' \(1 row\)"),
        (changed("status", FIRST, np.nan), {}, r"not mapped: '\(missing\)'"),
        (FRAME, {"unknown": ["U", "N"]}, "mapped to two dispositions"),
        (FRAME[(FRAME["stratum"] != 5) | (FRAME["psu"] == 1)], {}, "Only one PSU in stratum 5.*lonely_psu"),
        (changed("population", FIRST, 9), {"fpc": "population"}, "varies within stratum 1"),
        (FRAME.assign(population=3), {"fpc": "population"}, "below the number of sampled PSUs in stratum 4"),
        (FRAME[::-1], {"replicate_weights": FRAME[["w", "population"]], "replicate_method": "brr"}, "index differs"),
        (FRAME, {"replicate_method": "brr"}, "need replicate_weights"),
        (FRAME, {"replicate_weights": "^rep", "replicate_method": "brr"}, "match 0 columns"),
        (FRAME, {"replicate_weights": ["w", "population"]}, "needs replicate_method"),
        (FRAME, {"replicate_weights": ["w", "population"], "replicate_method": "fay"}, "fay_rho"),
    ],
)
def test_sample(frame, options, message):
    with pytest.raises(nb.NrbiasError, match=message):
        sample(frame, **options)


@pytest.mark.parametrize(
    "status", [RESPONDED, RESPONDED * 1, RESPONDED * 1.0, RESPONDED.map({True: "Yes", False: "no"})]
)
def test_a_binary_status_needs_no_mapping(status):
    assert nb.Sample(FRAME.assign(r=status), status="r", **DESIGN).counts["respondent"] == RESPONDED.sum()


def test_a_third_code_is_listed():
    with pytest.raises(nb.NrbiasError, match=r"not mapped: '2' \(1 row\)"):
        nb.Sample(FRAME.assign(r=(RESPONDED * 1).mask(FIRST, 2)), status="r")


def test_a_lonely_psu_that_is_a_certainty_needs_no_policy_and_fractions_equal_counts():
    frame = FRAME[(FRAME["stratum"] != 5) | (FRAME["psu"] == 1)]
    frame = frame.assign(population=frame["population"].mask(frame["stratum"] == 5, 1))
    frame = frame.assign(fraction=frame.groupby("stratum")["psu"].transform("nunique") / frame["population"])
    first, second = (
        nb.bias_test(sample(frame, fpc=name), None, "y").table["se"][0] for name in ("population", "fraction")
    )
    assert first == pytest.approx(second)


@pytest.mark.parametrize(
    ("frame", "step", "message"),
    [
        (changed("sex", FRAME["status"] == "U", "?"), nb.Poststratify("sex"), r"no respondents in the cell \[sex=\?\]"),
        (
            changed("sex", ONE_PSU | (FRAME["status"] == "U"), "?"),
            nb.Poststratify("sex"),
            r"cell \[sex=\?\] in the jackknife replicate that drops PSU 3 of stratum 2",
        ),
        (
            FRAME,
            nb.Poststratify("region", {"east": 1, "north": 1, "south": 1}),
            "without a positive total: region=west.*not in the sample: region=south",
        ),
        (FRAME, nb.Propensity("x + regoin"), "Did you mean 'region'"),
        (FRAME, nb.Propensity("log(x)"), r"log\(x\) is infinite or undefined in \d+ rows"),
        (changed("sex", FRAME["status"] == "U", "?"), nb.Propensity("x + sex"), r"Separation.*sex=\?"),
        (FRAME.assign(z=FRAME["y"] + 100 * RESPONDED), nb.Propensity("z"), "Separation"),
        (FRAME, nb.KMR("income + x", "sex"), "not identified"),
        (
            FRAME,
            nb.Rake(["sex", "region"], {"sex": {"f": 9, "m": 9}, "region": REGION}),
            "margins disagree.*18.*27,000",
        ),
        (FRAME, nb.Rake(["sex", "region"], {"region": REGION}), "no margin for 'sex'"),
        (
            FRAME.assign(twin=FRAME["sex"]),
            nb.Rake(["sex", "twin"], {"sex": {"f": 9, "m": 1}, "twin": {"f": 1, "m": 9}}),
            "Raking did not converge",
        ),
        (FRAME, nb.Calibrate("x", method="logit", bounds=(0.9, 1.1)), "cannot be met with factors from 0.9 to 1.1"),
        (FRAME, nb.Calibrate("x", {"Intercept": 100, "x": 1000}, "raking"), "did not converge"),
        (FRAME, nb.Calibrate("x + region", {"region": REGION}), "lack the model columns x"),
        (
            changed("status", RESPONDED & (FRAME["region"] == "west"), "N"),
            nb.Calibrate("region", {"region": REGION}),
            "region=west, but no respondent does",
        ),
        (FRAME, nb.Calibrate("region", {"region": {"north": 1, "west": 1}}), "without a positive total: region=east"),
        (FRAME, nb.Poststratify("sex", pd.DataFrame({"sex": ["f", "m"], "share": [0.5, 0.05]})), "add up to 0.55"),
        (FRAME.assign(f=FRAME["w"] * RESPONDED * (FRAME.index > 9)), [nb.Supplied("f"), nb.Trim(99)], "weight of zero"),
        (FRAME, nb.Trim(upper=10), "limits cannot be met"),
        (FRAME, [nb.Poststratify("sex"), nb.Eligibility()], "before the other steps"),
        (FRAME, nb.Cutoff("calls", 0), "No one responded by calls = 0"),
        (
            FRAME.assign(day=pd.Timestamp("2024-04-05")),
            nb.Cutoff("day", "10/04/2024"),
            "write the cut-off as 2024-03-20",
        ),
        (FRAME.assign(name="n" + FRAME["y"].astype(str)), nb.Rake("name"), "looks like an identifier"),
        (FRAME, ["w"], r"\[Supplied\('column'\)\]"),
    ],
)
def test_weighting(frame, step, message):
    with pytest.raises(nb.NrbiasError, match=f"'adjusted'.*{message}"):
        nb.bias_test(sample(frame), step, "y", variance="jackknife")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "income"}, "'income' cannot be tested: no nonrespondent has a value"),
        ({"variables": []}, "`variables` is empty"),
        ({"variables": "text"}, "numbers and also 'n/k'"),
        ({"variables": "infinite"}, "infinite in"),
        ({"variance": "jacknife"}, "Did you mean 'jackknife'"),
        ({"variance": "brr"}, "needs two PSUs in each stratum"),
        ({"variance": "replicate"}, "the sample has none"),
        ({"variance": "bootstrap", "replicates": 10**6}, "from 2 to 20,000"),
        ({"alpha": 5}, "alpha must be"),
        ({"tolerance": {"yy": 1}}, "Did you mean 'y'"),
    ],
)
def test_options(options, message):
    frame = FRAME.assign(text=FRAME["x"].astype(str).mask(FIRST, "n/k"), infinite=FRAME["x"].mask(RESPONDED, np.inf))
    with pytest.raises(nb.NrbiasError, match=message):
        nb.bias_test(sample(frame), None, **({"variables": "y"} | options))
