"""A level that no respondent has is reported, although its own figures are withheld."""

import numpy as np
import pandas as pd
import pytest

import nrbias as nb

from support.reading import Reading


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("n_on_isle", [0, 40])
def test_the_reader_is_told_of_a_level_without_respondents(n_on_isle):
    frame = pd.DataFrame({"area": np.repeat(["city", "farm", "isle"], [400, 300, 100])})
    frame["replied"] = (frame.index % 3 > 0) & (frame.index < 700 + n_on_isle)
    result = nb.bias_test(nb.Sample(frame, status="replied"), None, "area")
    report, is_empty = Reading(nb.analyze(result, output={"reports": []})), n_on_isle == 0
    assert result.conclusion["unadjusted"].empty_levels == (({"area": "isle"},) if is_empty else ())
    assert ("No respondent has area=isle" in str(result.conclusion["unadjusted"])) == is_empty
    for words in (report.text("Summary"), " ".join(str(result).split())):
        assert ("a category with no respondents" in words) == is_empty
    assert report.printed("Largest differences")["Verdict"].iloc[0].endswith("[1]") == is_empty
