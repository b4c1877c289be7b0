"""A sample is made once, and a view of it leaves it as it was."""

import pickle

import numpy as np
import pandas as pd
import pytest

import nrbias as nb

FRAME = pd.DataFrame({"first": [1, 1, 1, 0], "second": [1, 1, 0, 0], "z": [1.0, 2, 3, None], "twice": 2.0})
SAMPLE = nb.Sample(FRAME, stages=[nb.Stage("one", status="first"), nb.Stage("two", status="second", variables="z")])


@pytest.mark.parametrize("member", ["weights", "stages", "sampling_weights", "response", "frame"])
def test_no_member_can_be_replaced(member):
    with pytest.raises(AttributeError):
        setattr(SAMPLE, member, None)


def test_a_view_leaves_the_sample_as_it_was():
    assert list(SAMPLE.with_weights(np.array([1.0, 0, 1, 1])).respondent) == [True, False, False, False]
    assert SAMPLE.with_derived({"twice": ["z"]}).stages["one"].response.not_yet_known["twice"] == "two"
    assert list(SAMPLE.respondent) == [True, True, False, False]
    assert "twice" not in SAMPLE.stages["one"].response.not_yet_known


def test_a_sample_can_go_to_another_process():
    assert pickle.loads(pickle.dumps(SAMPLE)).response_rate == pytest.approx(0.5)
