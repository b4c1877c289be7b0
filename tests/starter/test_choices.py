"""`nrbias init` on synthetic files: what it picks, and what it will not."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from nrbias import run_analysis
from nrbias.cli import app

from support.starter import ANSWER, BASE, HEIGHT, KILOS, LOST, OTHER, RANDOM, RESPONDED, ROW, WEIGHT, N, draft


def test_a_design_known_only_by_its_labels(start):
    web = ROW % 5 < 3
    columns = {
        "v1": ("Case number", ROW + 7),
        "v2": ("Wave 1 weight, telephone cases", np.where(web, 0, OTHER)),
        "v3": ("Wave 1 weight, all cases", WEIGHT),
        "v4": ("Wave 2 weight, all cases", WEIGHT * 1.5 * RESPONDED),
        "v5": ("Stratum, telephone cases", np.where(web, 0, ROW % 4 + 1)),
        "v6": ("Stratum, all cases", ROW % 20),
        "v7": ("Primary sampling unit", ROW // 20 % 2),
        "v8": ("Wave 2 outcome", 2 - RESPONDED),
        "v9": ("Rating of the service", np.where(RESPONDED, np.where(ROW % 40, ROW % 101, 998), -6)),
    }
    values = {"v8": {1: "Interviewed", 2: "Not interviewed"}, "v9": {-6: "No interview", 998: "Don't know"}}
    labels = {name: label for name, (label, _) in columns.items()}
    found = start(labels=labels, values=values, resp=None, **{name: its for name, (_, its) in columns.items()})
    expected = {"id": "v1", "weight": "v3", "strata": "v6", "psu": "v7", "status": "v8", "respondent": [1]}
    assert (expected | {"missing": {"v9": [-6, 998]}}).items() <= found.sample.items()
    assert (found.test["variables"], found.test["outcomes"]) == (["age", "sex"], ["v9"])
    assert "file_v4" in found.file["weights"]
    assert "v3 (Wave 1 weight, all cases)" in found.output
    assert found.run().sample.counts["respondent"] == RESPONDED.sum()


def test_anes_and_the_library_sample(shared, tmp_path):
    def started(name):
        return draft(shared / "data" / name, tmp_path / f"{name}.toml")

    anes = started("anes2016.dta")
    keys = ("weight", "strata", "psu", "status")
    assert [anes.sample[key] for key in keys] == ["V160101", "V160201", "V160202", "V160502"]
    assert not [name for name in anes.test["variables"] if name.startswith(("V1600", "V1601", "V1602"))]
    libraries = started("libraries_sample.csv")
    assert libraries.file["columns"] == {libraries.sample["weight"]: "1 / SAMPLING_PROB"}
    assert (libraries.sample["psu"], libraries.sample["fpc"]) == (
        ["PSU_ID", "SSU_ID"],
        ["PSU_POP_SIZE", "SSU_POP_SIZE"],
    )
    assert "strata" not in libraries.sample
    assert libraries.run().sample.counts["nonrespondent"] == 7


@pytest.mark.parametrize(
    "name", ["_LLCPWT", "PWGTP", "dweight", "wtssall", "W_FSTUWT", "pw", "WTINT2YR", "wgt", "fexp", "PERWT"]
)
def test_a_survey_s_weight_is_told_from_a_body_s(start, name):
    found = start(weight=KILOS, height=HEIGHT, WTKG3=KILOS * 100, **{name: WEIGHT})
    assert found.sample["weight"] == name
    assert {"weight", "height"} <= set(found.test["variables"])


def test_body_weight_alone(start):
    start(weight=KILOS, height=HEIGHT, stratum=LOST).left("weight", "weight")
    start(baseline_weight=KILOS).left("weight", "baseline_weight")
    assert "weight" not in start(wt=KILOS, labels={"wt": "Weight (kg)"}).sample
    start(weight=KILOS).left("weight", "weight")
    assert start(weight=WEIGHT, height=HEIGHT).sample["weight"] == "weight"


def test_several_weights(start):
    assert start(pspwght=OTHER, dweight=WEIGHT, pweight=0.4).sample["weight"] == "dweight"
    start(school_wt=OTHER, pupil_wt=LOST + 1, total_wt=OTHER * (LOST + 1)).left("weight", "school_wt", "total_wt")
    found = start(wt_a=WEIGHT, wt_b=OTHER)
    found.left("weight", "wt_a", "wt_b")
    assert found.test["variables"] == ["age", "sex"]
    start(final_wt=WEIGHT * RESPONDED).left("weight")


def test_selection_probabilities(start):
    found = start(pik=1 / WEIGHT, resp_prob=OTHER / 9001)
    assert np.allclose(found.run().sample.weights, WEIGHT)
    assert "pik" not in found.test["variables"]
    start(psu_prob=1 / WEIGHT, ssu_prob=1 / OTHER).left("weight", "1 / (psu_prob * ssu_prob)")
    start(weight=1 / WEIGHT).left("weight", "1 / weight")


def test_flags_settle_everything(start):
    flags = ["--status", "Y > 0", "--weight", "1 / p", "--strata", "H", "--psu", "c", "--psu", "d"]
    found = start(*flags, y=RESPONDED * 3, p=1 / WEIGHT, h=ROW % 3, c=ROW % 30, d=ROW % 60, wt=OTHER, resp=None)
    assert (found.sample["strata"], found.sample["psu"]) == ("h", ["c", "d"])
    sample = found.run().sample
    assert np.allclose(sample.weights, WEIGHT)
    assert (sample.respondent == RESPONDED).all()
    assert "weight" not in start("--weight", "none", wt=WEIGHT).sample


@pytest.mark.parametrize(("flags", "cause"), [(["--strata", "sx"], "Did you mean 'sex'"), (["--status", "w"], "w > 0")])
def test_a_wrong_flag_writes_nothing(tmp_path, flags, cause):
    pd.DataFrame(BASE | {"w": WEIGHT}).to_csv(tmp_path / "d.csv", index=False)
    result = CliRunner().invoke(app, ["init", str(tmp_path / "d.csv"), "--out", str(tmp_path / "a.toml"), *flags])
    assert (result.exit_code, cause in result.output, (tmp_path / "a.toml").exists()) == (2, True, False)


def test_at_a_terminal_it_asks(start, terminal):
    columns = {"resp": np.where(RESPONDED, "complete", np.where(LOST, "refusal", "xq")), "wt_a": WEIGHT, "wt_b": OTHER}
    found = start(replies="4\nwt_c\n2\n", **columns)
    assert (found.sample["ineligible"], found.sample["weight"]) == (["xq"], "wt_b")
    assert "'wt_c' is not in the data" in found.output
    start(replies="\n", **columns).left("weight", "wt_a")


@pytest.mark.parametrize(
    "columns",
    [
        {"resp": np.where(RESPONDED, "Responded", np.where(LOST, "Refused", "Not selected"))},
        {"selected": RESPONDED | (LOST > 0), "resp": np.where(RESPONDED | (LOST > 0), RESPONDED, np.nan)},
        {"eligible": np.where(RESPONDED | (LOST > 0), "yes", "no")},
    ],
)
def test_cases_outside_the_sample_are_not_nonrespondents(start, columns):
    found = start(wt=WEIGHT, **columns)
    assert found.run().sample.counts["nonrespondent"] == ((RESPONDED == 0) & (LOST > 0)).sum()


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ((1100, 2111, 3130, 4200), ("respondent", "nonrespondent", "unknown", "ineligible")),
        (("I", "R", "UH", "NE"), ("respondent", "nonrespondent", "unknown", "ineligible")),
        (
            ("Returned", "Not returned", "Out of business", "Partial"),
            ("respondent", "nonrespondent", "ineligible", "partial"),
        ),
    ],
)
def test_common_codings_of_the_status(start, codes, expected):
    found = start(resp=None, DISPCODE=np.array(codes)[np.where(RESPONDED, 0, LOST + 1)])
    assert [found.sample[key] for key in expected] == [[code] for code in codes]


def test_an_unsure_status_is_not_picked(start):
    start(resp_2=RESPONDED * (LOST > 0)).left("status", "resp", "resp_2")
    start(resp=None, exam_stat=RESPONDED, answer=ANSWER).left("status", "exam_stat")
    start(resp=2 - RESPONDED).left("respondent", f"1 ({RESPONDED.sum()} rows)", f"2 ({N - RESPONDED.sum()} rows)")
    start(resp=np.where(ROW % 50, RESPONDED, np.nan)).left("nonrespondent", "empty cell")
    start(resp=1 + RESPONDED, answer=ANSWER).left("respondent")


def test_answers_are_not_taken_for_the_status(start):
    schooling = np.array(["Completed college", "Did not complete", "Refused"])[LOST]
    found = start(resp=None, resp_female=RESPONDED, schooling=schooling, marital_status=ROW % 2)
    assert "status" not in found.sample
    assert "TO DO" in found.file["benchmarks"]["data"]


def test_respondents_alone_run_once_they_have_benchmarks(start, tmp_path):
    found = start(resp=None, wt=WEIGHT)
    (tmp_path / "b.csv").write_text("variable,level,estimate\nsex,f,0.5\nsex,m,0.5\n")
    found.out.write_text(found.text.replace(found.file["benchmarks"]["data"], "b.csv"))
    assert found.run().sample.counts["respondent"] == N


def test_rows_declared_to_be_respondents_alone_run_as_drafted(start):
    found = start("--status", "none", resp=None, wt=WEIGHT, answer=ANSWER)
    assert "TO DO" not in found.text + found.output
    rates = run_analysis(found.out).tables["item_response"]
    assert rates.loc[rates["below_threshold"], "item"].tolist() == ["answer"]


def test_respondents_with_their_groups_counts(start):
    zone = np.repeat([1, 2, 3], [100, 200, 300])
    found = start(resp=None, zone=zone, interviews=zone * 100, refusals=np.array([0, 30, 5, 80])[zone])
    assert [found.sample[key] for key in ("groups", "interview", "nonresponse")] == ["zone", "interviews", "refusals"]
    assert found.run().sample.counts["nonrespondent"] == 115


def test_an_unsure_design_is_not_picked(start):
    start(strat_a=ROW % 5, strat_b=ROW % 7).left("strata", "strat_a", "strat_b")
    start(school_id=ROW // 20).left("psu", "school_id")
    start(band=LOST, pw=np.array([4.0, 10, 25])[LOST]).left("strata", "band")
    assert start(stratum=ROW % 5, var_stratum=ROW % 10, frustration=LOST).sample["strata"] == "var_stratum"


def test_an_establishment_survey(start):
    counted = np.array([800, 400, 200])[LOST]
    sales = RANDOM.lognormal(9, 2, N).round()
    areas = RANDOM.choice(RANDOM.integers(10000, 50000, 150), N)
    found = start(stratum=LOST, Nh=counted, wgt=counted / 200, naics=areas * 7, metro=areas, sales=sales)
    assert (found.sample["strata"], found.sample["fpc"]) == ("stratum", "Nh")
    assert found.test["variables"] == ["age", "sex", "sales"]


def test_missing_codes_are_told_from_scales(start):
    found = start(
        hours=np.where(ROW % 9, ROW % 60, 999), kids=np.where(ROW % 7, LOST, -9), mood=ROW % 7 - 3, pct=ROW % 100
    )
    assert found.sample["missing"] == {"hours": [999], "kids": [-9]}
    assert found.run().sample.frame["hours"].max() == 59


def noisy_replicates(prefix, weight):
    """Successive differences, blurred as they are once each replicate has been calibrated and rounded."""
    random = np.random.default_rng(3)
    factors = random.choice([0.29, 1, 1, 1.71], (80, N)) * random.normal(1, 0.1, (80, N))
    return {f"{prefix}{number}": (weight * its).round() for number, its in enumerate(factors, 1)}


def test_replicates_go_with_their_own_weight(start):
    columns = {"PWGTP": WEIGHT, "WGTP": OTHER} | noisy_replicates("PWGTP", WEIGHT) | noisy_replicates("WGTP", OTHER)
    start(**columns).left("replicate_weights", "PWGTP")
    sample = start("--weight", "WGTP", **columns).sample
    assert (sample["replicate_weights"], sample["replicate_method"]) == ("^WGTP[0-9]+$", "sdr")


def test_a_blurred_replication_method_is_not_guessed(start):
    start(wt=WEIGHT, **noisy_replicates("rep", WEIGHT)).left("replicate_method")


def test_the_weights_of_waves_are_not_replicates(start):
    waves = {f"wt{wave}": WEIGHT + wave * OTHER for wave in range(1, 5)}
    start(**waves).left("weight", *waves)


def test_an_fpc_of_clusters_does_not_pass_for_one_of_cases(start):
    found = start(district=ROW // 40, pw=30.5, fpc=700)
    found.left("psu", "district")
    found.left("fpc", "fpc")
    start("--psu", "none", pw=50.5, fpc=700).left("fpc", "fpc")
    assert start("--psu", "none", district=ROW // 40, pw=30, fpc=30 * N).sample["fpc"] == "fpc"


def test_na_is_read_in_the_light_of_the_status(start):
    found = start(resp=None, took_part=RESPONDED, vote=np.where(RESPONDED, np.where(LOST, "for", "against"), "NA"))
    assert (found.test["outcomes"], "kept as a category" in found.output) == (["vote"], False)


def test_a_word_of_response_does_not_make_a_respondent(start):
    doubtful = ["Returned undeliverable", "Callback to complete", "Completed, no address given"]
    lost = np.array(["Refused", "Nothing returned", "No eligible adult", *doubtful])[ROW % 6]
    started = start(resp=None, disposition=np.where(RESPONDED, np.where(ROW % 2, "Complete", "Completed by web"), lost))
    assert started.sample["respondent"] == ["Complete", "Completed by web"]
    assert started.sample["ineligible"] == ["No eligible adult"]
    started.left("nonrespondent", *doubtful)


def test_a_named_status_with_codes_of_three_digits_is_offered(start):
    outcome = np.where(RESPONDED, 201 + 2 * (ROW % 2), 216 + LOST)
    start(resp=None, outcome1=outcome, y=ANSWER).left("status", "outcome1")


def test_an_export_of_those_who_began_has_no_clear_status(start):
    start(resp=None, Finished=RESPONDED == 1, Progress=np.where(RESPONDED, 100, 40), y=ANSWER).left(
        "status", "Finished"
    )


def test_an_initial_does_not_say_what_kind_of_weight(start):
    start(lwt=KILOS).left("weight", "lwt")
    assert start(bwt=WEIGHT).sample["weight"] == "bwt"


def test_a_part_of_the_weight_is_not_picked(start):
    labels = {"a": "Stratum weight", "b": "Design weight used in raking", "c": "Weighting factor for adults"}
    started = start(a=WEIGHT, b=WEIGHT * (LOST + 1), c=LOST + 1, labels=labels)
    started.left("weight", "Stratum weight", "Design weight")
    assert started.test["variables"] == ["age", "sex"]
    start(wgtfac1=WEIGHT, wgtfac2=OTHER).left("weight", "wgtfac1 * wgtfac2")


def test_an_fpc_that_varies_needs_a_weight(start):
    start(stratum=LOST, fpc=1000 * (LOST + 1)).left("weight", "fpc")
    assert "weight" not in start(stratum=LOST, fpc=np.ones(N)).sample


def test_ids_that_are_run_into_their_names(start):
    started = start(IDSCHOOL=ROW // 10, HRHHID=ROW * 7919**3 % 10**12, lineno=ROW % 37, amtpaid=ROW * 31 % 211)
    started.left("psu", "IDSCHOOL")
    assert started.test["variables"] == ["age", "sex", "amtpaid"]


def test_a_flag_of_those_who_did_not_respond(start):
    assert start(resp=None, non_interview=1 - RESPONDED).sample["respondent"] == [0]
    assert start("--status", "not_completed", resp=None, not_completed=1 - RESPONDED).sample["respondent"] == [0]


def test_half_of_a_design_is_not_taken_for_the_whole(start):
    start(raestrat=ROW % 20, raehsamp=ROW // 20 % 2 + 1).left("psu", "raehsamp")
    start(hosp_nis=ROW % 60 + 500, nis_stratum=ROW % 20).left("psu", "hosp_nis")
    start(sest=ROW % 20, secu=ROW // 20 % 4 + 1).left("strata", "sest")
    assert "psu" not in start(stratum=ROW % 20, gender=ROW // 20 % 2 + 1).sample


def test_numbering_and_the_weight_s_inverse_are_not_tested_and_counts_stay_numbers(start):
    bands, pets = RANDOM.choice(["18-34", "35-64", "65+"], N), RANDOM.poisson(1.2, N)
    found = start(weight=WEIGHT, q=1 / WEIGHT, tnum=RANDOM.integers(1, 4000, N), pets=pets, band=bands)
    assert found.test["variables"] == ["age", "sex", "pets", "band"]
    assert "categorical" not in found.sample


def test_an_fpc_that_cannot_be_checked_yet_is_asked_about(start):
    found = start(weight=np.array([4, 9])[ROW % 2], level=ROW % 2, fpc=np.array([1200, 2700])[ROW % 2])
    found.left("strata", "level")
    found.left("fpc", "fpc")


def test_stages_of_sampling_that_are_named_by_number(start):
    found = start(id1=ROW // 100, n1=30, id2=ROW % 100, n2=200 + ROW // 100)
    assert (found.sample["psu"], found.sample["fpc"]) == (["id1", "id2"], ["n1", "n2"])
    assert found.test["variables"] == ["age", "sex"]


@pytest.mark.parametrize("code", [-999999999, -12345678, 99999998])
def test_a_far_code_is_declared_whatever_its_digits(start, code):
    rent = 300 + ROW % 211
    found = start(rent=np.where(ROW % 10, rent, code), job=np.where(ROW % 7, np.where(LOST, "farm", "shop"), "##N/A##"))
    assert found.sample["missing"] == {"rent": [code], "job": ["##N/A##"]}
    assert found.run().sample.frame["rent"].mean() == pytest.approx(rent[ROW % 10 > 0].mean())


def test_a_point_of_a_scale_is_no_missing_code(start):
    meanings = {1: "Left", 2: "Neither, no response", 3: "Right", 4: "Refused"}
    assert start(party=ROW % 4 + 1, values={"party": meanings}).sample["missing"] == {"party": [4]}


def test_the_columns_of_stacked_samples_are_joined(start):
    first = ROW < 250
    whole = {"wt": WEIGHT, "rooms": ROW % 17, "hours": ROW % 41}
    parts = {f"{name}_{end}": np.where(first == (end == "a"), its, -9) for name, its in whole.items() for end in "ab"}
    sample = start(**parts).run().sample
    assert np.allclose(sample.weights, WEIGHT)
    assert sample.frame["rooms"].tolist() == (ROW % 17).tolist()
    labelled = start(labels=dict.fromkeys(["rooms_a", "rooms_b"], "Rooms in the home"), **parts)
    assert labelled.sample["labels"] == {"rooms": "Rooms in the home"} and labelled.run().sample.counts["respondent"]
    waves = {name: np.where(at == ROW % 9, np.nan, WEIGHT) for at, name in enumerate(parts)}
    assert "columns" not in start(**waves).file


def test_a_few_blanks_keep_a_category_out_of_the_classes_but_not_out_of_the_model(start):
    degree = pd.Series(np.where((RESPONDED == 1) == (ROW % 5 > 0), "college", "school")).mask(ROW < 3)
    sets = start(degree=degree).file["weights"]
    assert sets["propensity"][0]["formula"].startswith("degree") and "degree" not in sets["cells"][0]["by"]
