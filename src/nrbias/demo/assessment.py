"""A synthetic assessment of students in schools, whose truth is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

_STRATA, _PER_STRATUM, _STUDENTS = 30, 20, 16
_REGIONS = ("North", "South", "West")


@dataclass(frozen=True, eq=False)
class Assessment:
    schools: pd.DataFrame
    students: pd.DataFrame
    true_score: float  # the mean that the original schools would have given with full response


def demo_assessment(seed: int = 2019) -> Assessment:
    """Draw 600 schools in proportion to enrolment, a substitute for each that refuses, and 16 students in each.

    Private schools and those with poorer students refuse more often, and so do their substitutes. Within a school,
    students with a low prior score are more often absent. Nothing else drives response.
    """
    rng = np.random.default_rng(seed)
    originals = _originals(rng)
    substitutes = _substitutes(rng, originals[originals["took_part"] == 0])
    schools = pd.concat([originals, substitutes], ignore_index=True).astype({"substitute_for": "Int64"})
    students = _students(rng, schools)
    parent = schools.set_index("school").loc[students["school"]].set_axis(students.index)
    weights = parent["weight"] * students["within"] * parent["substitute_for"].isna()
    listed = students.assign(score=students["score"].where(students["assessed"] == 1))[parent["took_part"] == 1]
    return Assessment(schools, listed, float(np.average(students["score"], weights=weights)))


def _originals(rng: np.random.Generator) -> pd.DataFrame:
    stratum = np.repeat(np.arange(_STRATA), _PER_STRATUM)
    size = len(stratum)
    private = rng.random(size) < 0.22
    enrolment = _STUDENTS + np.round(np.exp(rng.normal(4.5 - 0.5 * private, 0.45))).astype(int)
    area = rng.normal(0, 0.4, _STRATA)[stratum]
    schools = pd.DataFrame(
        {
            "school": np.arange(1001, 1001 + size),
            "stratum": stratum + 1,
            "region": np.array(_REGIONS)[stratum * len(_REGIONS) // _STRATA],
            "sector": np.where(private, "Private", "Public"),
            "poverty": np.round(100 * expit(area - 0.4 - 0.6 * private + rng.normal(0, 0.8, size))),
            "enrolment": enrolment,
            "weight": np.round(2500 / enrolment, 3),
        }
    )
    return schools.assign(took_part=_take_part(rng, schools))


def _substitutes(rng: np.random.Generator, refused: pd.DataFrame) -> pd.DataFrame:
    """Simulate each substitute as the next school on a frame sorted by stratum, sector and enrolment."""
    poverty = np.clip(np.round(0.6 * refused["poverty"] + 15 + rng.normal(0, 12, len(refused))), 1, 99)
    schools = refused.assign(school=refused["school"] + 1000, substitute_for=refused["school"], poverty=poverty)
    return schools.assign(took_part=_take_part(rng, schools) * (rng.random(len(schools)) < 0.4))


def _take_part(rng: np.random.Generator, schools: pd.DataFrame) -> np.ndarray:
    propensity = expit(1.5 - 0.04 * (schools["poverty"] - 38) - 0.9 * (schools["sector"] == "Private"))
    return (rng.random(len(schools)) < propensity.to_numpy()).astype(int)


def _students(rng: np.random.Generator, schools: pd.DataFrame) -> pd.DataFrame:
    at = np.repeat(np.arange(len(schools)), _STUDENTS)
    size = len(at)
    school_mean = 500 - 1.6 * (schools["poverty"].to_numpy() - 38) + rng.normal(0, 12, len(schools))
    prior = np.round(school_mean[at] + rng.normal(0, 70, size))
    return pd.DataFrame(
        {
            "student": np.arange(1, size + 1),
            "school": schools["school"].to_numpy()[at],
            "within": schools["enrolment"].to_numpy()[at] / _STUDENTS,
            "sex": rng.choice(["Female", "Male"], size),
            "prior_score": prior,
            "assessed": (rng.random(size) < expit(1.7 + 0.011 * (prior - 500))).astype(int),
            "score": np.round(0.85 * prior + 0.15 * school_mean[at] + rng.normal(0, 35, size)),
        }
    )
