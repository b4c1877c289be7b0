"""The questions of `nrbias init`: what they offer, and that an open one cannot give a wrong run."""

import numpy as np
import pytest

from nrbias.errors import NrbiasError

from support.starter import ANSWER, LOST, OTHER, RANDOM, RESPONDED, ROW, WEIGHT

GONE = 1 - RESPONDED
COUNTS = f"({RESPONDED.sum()} rows", f"({GONE.sum()} rows"


@pytest.mark.parametrize("name", ["censored", "dropout", "lost_to_follow_up", "attrited"])
def test_a_flag_of_the_lost_is_read_as_one(start, name):
    found = start("--status", name, resp=None, change=ANSWER, **{name: GONE})
    assert found.run().sample.response_rate == pytest.approx(RESPONDED.mean())


@pytest.mark.parametrize(
    "columns",
    [
        {"flag": GONE},
        {"flag": RESPONDED},
        {"flag": np.where(GONE, "yes", "no")},
        {"flag": GONE, "change": ANSWER},
        {"flag": GONE, "reason": np.where(GONE, "moved", None)},
        {"responded": GONE, "change": ANSWER},
    ],
)
def test_a_direction_that_nothing_shows_is_asked_with_both_counts(start, columns):
    start("--status", next(iter(columns)), resp=None, **columns).left("respondent", *COUNTS)


def test_the_answers_confirm_that_one_means_response(start):
    assert start("--status", "flag", resp=None, flag=RESPONDED, change=ANSWER).sample["respondent"] == [1]


@pytest.mark.parametrize("flags", [("--status", "status"), ()])
def test_deleting_the_to_do_does_not_choose_a_direction(start, flags):
    found = start(*flags, resp=None, status=GONE)
    lines = ['status = "status"' if line.startswith("status =") else line for line in found.text.splitlines()]
    found.out.write_text("\n".join(line for line in lines if "TO DO" not in line))
    with pytest.raises(NrbiasError, match="not mapped"):
        found.run()


def test_the_direction_is_asked_at_a_terminal(start, terminal):
    found = start("--status", "flag", resp=None, flag=GONE, replies="1\n3\n")
    assert all(count in found.output.split("A number")[0] for count in COUNTS)
    assert found.run().sample.counts["respondent"] == RESPONDED.sum()


def test_a_question_takes_none_or_any_other_column(start, terminal):
    found = start(wt_a=WEIGHT, wt_b=OTHER, x=OTHER + 1, stratum_a=LOST, stratum_b=ROW % 7, replies="x\n3\nnone\n3\n")
    assert "'3' is not in the data" in found.output  # the question on PSUs has nothing but none to offer
    assert not {"psu", "strata"} & found.sample.keys()
    assert np.allclose(found.run().sample.weights, OTHER + 1)


def test_a_question_lists_every_column_that_fits(start, terminal):
    weights = {f"wt_{letter}": OTHER + at for at, letter in enumerate("abcdefhijklmnopqrstuvwxyz")}
    weights = {name: RANDOM.permutation(its) for name, its in weights.items()}
    found = start(**weights, v9=WEIGHT * RESPONDED, labels={"v9": "Birth cohort final weight"})
    assert all(f"  {name}" in found.output and f"#   {name}" in found.text for name in (*weights, "v9"))


def test_respondents_alone_are_offered_no_status(start):
    columns = {
        "smoker": RESPONDED,
        "cigarettes": ANSWER,
        "marital_status": RESPONDED + 1,
        "spouse_age": ANSWER,
        "wrkstat": RESPONDED,
        "DISPCODE": np.where(LOST, 1100, 1200),
        "wt": WEIGHT,
    }
    assert "status" not in start(resp=None, **columns).sample


@pytest.mark.parametrize(
    "columns",
    [
        {"response": RESPONDED},
        {"best": np.array(["Complete response", "Partial response", "No response"])[LOST]},
        {"course": np.where(RESPONDED, "Completed", "Not completed")},
    ],
)
def test_an_outcome_that_sounds_like_a_status_is_not_picked(start, columns):
    start(resp=None, **columns).left("status", *columns)


def test_a_condition_means_the_same_in_init_and_in_the_run(start):
    found = start("--status", "not missing(hours)", resp=None, hours=np.where(RESPONDED, ROW % 50, -9))
    assert found.run().sample.counts["respondent"] == RESPONDED.sum()
