"""The test's size with stages of response. Every model is true, so θ is zero at each stage and overall.

Each tested variable is related to what drives response, so an earlier stage's estimation matters to a later one's test.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from nrbias.sample.response.stage import Stage
from nrbias.sample.sample import Sample
from nrbias.simulation.engine import Setting
from nrbias.weighting.engine.step import Step
from nrbias.weighting.steps.poststratify import Poststratify
from nrbias.weighting.steps.propensity import Propensity


def _panel(rng: np.random.Generator) -> Sample:
    """20 strata of two PSUs of 40. Wave 1 depends on x, and wave 2 on x and on z, which wave 1 measured."""
    psu = np.repeat(np.arange(40), 40)
    n = len(psu)
    x, z = rng.uniform(-1.7, 1.7, (2, n))
    y, answer = 0.7 * x + 0.7 * z + rng.normal(0, 0.3, (2, 40))[:, psu] + rng.normal(0, 0.7, (2, n))
    first = rng.random(n) < expit(1 + 0.6 * x)
    second = rng.random(n) < expit(1 - 0.3 * x + 0.6 * z)
    frame = pd.DataFrame({"z": z, "answer": answer, "second": second * 1.0})
    frame.loc[~first] = np.nan
    frame = frame.assign(stratum=psu // 2, psu=psu, weight=rng.uniform(50, 150, n), x=x, y=y, first=first)
    waves = [Stage("wave 1", status="first"), Stage("wave 2", status="second", variables=["answer"])]
    return Sample(frame, weight="weight", strata="stratum", psu="psu", stages=waves)


def _schools(fpc: bool, rng: np.random.Generator) -> Sample:
    """120 schools in four strata, which respond by sector; then 12 students in each, who respond by sex and sector.

    With `fpc`, one stratum is taken whole and the others at 50%.
    """
    school = np.arange(120)
    stratum, sector, enrolment = school // 30, rng.integers(2, size=120), rng.integers(40, 120, 120)
    fraction = np.where(stratum == 0, 1.0, 0.5)
    poverty, took_part = 0.8 * sector + rng.normal(size=120), rng.random(120) < np.array([0.85, 0.65])[sector]
    columns = {"school": school, "stratum": stratum, "sector": sector, "enrolment": enrolment, "poverty": poverty}
    schools = pd.DataFrame(columns | {"weight": 1 / fraction, "fraction": fraction, "took_part": took_part})
    school_of = np.repeat(school[took_part], 12)
    sex = rng.integers(2, size=len(school_of))
    students = {
        "school": school_of,
        "within": enrolment[school_of] / 12,
        "sex": sex,
        "score": 0.5 * sex - 0.4 * poverty[school_of] + rng.normal(size=len(school_of)),
        "assessed": rng.random(len(school_of)) < 0.9 - 0.2 * sex - 0.1 * sector[school_of],
    }
    table = pd.DataFrame(students)
    second = Stage("student", status="assessed", data=table, key="school", weight="within", variables="score")
    return Sample(
        schools,
        weight="weight",
        strata="stratum",
        psu="school",
        fpc="fraction" if fpc else None,
        size="enrolment",
        categorical=["sector", "sex"],
        stages=[Stage("school", status="took_part"), second],
    )


def _screener(rng: np.random.Generator) -> Sample:
    """20 strata of two PSUs of 60 households, screened at a rate set by region. Half the owners are then subsampled.

    The interview finds a fifth ineligible, more where y is high, and the rest respond by region and tenure.
    """
    psu = np.repeat(np.arange(40), 60)
    n = len(psu)
    region, owns = rng.integers(3, size=n), rng.integers(2, size=n)
    y, income = 0.5 * region + 0.7 * owns + rng.normal(0, 0.3, (2, 40))[:, psu] + rng.normal(size=(2, n))
    screened = rng.random(n) < np.array([0.6, 0.75, 0.9])[region]
    within = np.where(owns == 1, 2.0 * (rng.random(n) < 0.5), 1.0)
    answered = rng.random(n) < 0.55 + 0.05 * region + 0.25 * owns
    status = np.where(rng.random(n) < expit(-2 + 0.6 * y), 2.0, answered)
    frame = pd.DataFrame({"owns": owns, "income": income, "within": within, "status": status}, dtype=float)
    frame.loc[~screened] = np.nan
    frame.loc[within == 0, "status"] = np.nan
    frame = frame.assign(stratum=psu // 2, psu=psu, region=region, y=y, screened=screened)
    interview = Stage(
        "interview", status="status", respondent=1, nonrespondent=0, ineligible=2, weight="within",
        variables="income",
    )  # fmt: skip
    both = [Stage("screener", status="screened"), interview]
    return Sample(frame, strata="stratum", psu="psu", categorical=["region", "owns"], stages=both)


def stages() -> list[Setting]:
    by_school = [Poststratify("sector", stage="school"), Poststratify(["sector", "sex"], stage="student")]
    by_household = [Poststratify("region", stage="screener"), Poststratify(["region", "owns"], stage="interview")]
    designs: dict[str, tuple[Callable[..., Sample], str, list[Step]]] = {
        "panel": (_panel, "y", [Propensity("x", stage="wave 1"), Propensity("x + z", stage="wave 2")]),
        "schools": (partial(_schools, False), "poverty", [*by_school]),
        "schools, fpc": (partial(_schools, True), "poverty", [*by_school]),
        "screener": (_screener, "y", [*by_household]),
    }
    options = {"statistic": ["mean", "total"], "variance": ["linearization", "jackknife"]}
    return [
        Setting({"design": design}, draw, {"by stage": steps}, options | {"variables": variable})
        for design, (draw, variable, steps) in designs.items()
    ]
