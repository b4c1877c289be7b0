"""Agreement with samplics, and its replicate weights as input."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nrbias as nb

from support.synthetic import rows, sample, survey

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from samplics.estimation import TaylorEstimator
    from samplics.utils.types import PopParam, RepMethod
    from samplics.weighting import ReplicateWeight, SampleWeight

FRAME = survey(psus=(2,) * 7).query("status != 'I'").assign(cluster=lambda f: 10 * f["stratum"] + f["psu"])
FRAME = FRAME.reset_index(drop=True)
REGION = {"east": 3000, "north": 4000, "west": 5000}
RESULT = nb.bias_test(sample(FRAME), nb.Poststratify("region", REGION), "y", statistic=["mean", "total"])


def replicates(frame, method, **options):
    return ReplicateWeight(method, **options).replicate(frame["w"], frame["cluster"], frame["stratum"])


def test_poststratified_weights():
    respondents = FRAME[FRAME["status"] == "R"]
    expected = SampleWeight().poststratify(respondents["w"], control=REGION, domain=respondents["region"])
    assert_allclose(RESULT.weights.loc[respondents.index, "adjusted"], expected)


def test_jackknife_weights():
    """samplics may reorder its PSU labels but not the weights, so each replicate is compared by its PSUs' factors."""
    theirs, ours = replicates(FRAME, RepMethod.jackknife), RESULT.replicate_weights("adjusted").sample.iloc[:, 1:]
    expected = theirs.filter(like="_jk_wgt_").div(FRAME["w"], axis=0).groupby(theirs["_psu"]).mean()
    found = ours.div(FRAME["w"], axis=0).groupby(FRAME["cluster"]).mean()
    assert sorted(found.T.round(12).to_numpy().tolist()) == sorted(expected.T.round(12).to_numpy().tolist())


def taylor(parameter, y):
    estimator = TaylorEstimator(parameter)
    estimator.estimate(y, FRAME["w"], stratum=FRAME["stratum"], psu=FRAME["cluster"])
    return estimator.stderror


def test_taylor_variances():
    own = rows(RESULT.table)
    assert_allclose(own["se_sample"], [taylor(PopParam.mean, FRAME["y"]), taylor(PopParam.total, FRAME["y"])])
    # The paper's equation 2.7 gives the linearized variable, and samplics the variance of its total.
    responding = FRAME["w"] * (FRAME["status"] == "R")
    size, total = (column.groupby(FRAME["region"]).transform("sum") for column in (responding, responding * FRAME["y"]))
    z = FRAME["region"].map(REGION) / size * (responding > 0) * (FRAME["y"] - total / size) - FRAME["y"]
    assert own["se"][1] == pytest.approx(taylor(PopParam.total, z))


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    ("method", "options"), [(RepMethod.jackknife, {}), (RepMethod.brr, {}), (RepMethod.brr, {"fay_coef": 0.3})]
)
def test_replicates_as_input(method, options, shuffled):
    """For a total, the jackknife and balanced half-samples give exactly the Taylor variance."""
    frame = FRAME.sample(frac=1, random_state=0) if shuffled else FRAME
    data = sample(frame, psu="cluster", replicate_weights=replicates(frame, method, **options))
    table = nb.bias_test(data, None, "y", statistic="total", variance="replicate").table
    assert table["se_sample"][0] == pytest.approx(taylor(PopParam.total, FRAME["y"]))


def test_replicates_of_another_sample_are_refused():
    other = replicates(FRAME.assign(cluster=FRAME["cluster"] + 100, w=np.ones(len(FRAME))), RepMethod.jackknife)
    with pytest.raises(nb.NrbiasError, match="not for this sample"):
        sample(FRAME, psu="cluster", replicate_weights=other)
