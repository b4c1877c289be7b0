"""A synthetic household survey whose truth is known."""

import numpy as np
import pandas as pd
from scipy.special import expit

_STRATA, _PSUS, _HOUSEHOLDS = 40, 2, 150
_REGIONS = ("Northeast", "Midwest", "South", "West")
_EDUCATION = ("High school or less", "Some college", "Degree")
_AGE_GROUPS = ("18-34", "35-49", "50-64", "65+")


def demo_survey(seed: int = 2016, *, complete: bool = False) -> pd.DataFrame:
    """12,000 synthetic households in 40 strata of two PSUs, of which about two thirds respond.

    Richer households respond less, and that is all that drives response. Income is known only for respondents, so
    weighting on the frame's variables removes only the part of the bias that they predict, whereas KMR can use income
    itself.

    Parameters
    ----------
    seed
        Another seed gives another sample.
    complete
        Whether to give the nonrespondents' answers too, and everyone's true `propensity`.

    Returns
    -------
    DataFrame
        The design's `stratum`, `psu` and `weight`; the frame's `region`, `tenure`, `age`, `age_group`, `education`,
        `rooms`, `home_value` (thousands) and `vehicles`; the interview's `income`, `insured` and `savings`; and the
        fieldwork's `responded` and `attempts`.

    Examples
    --------
    >>> import nrbias as nb
    >>> len(nb.demo_survey())
    12000
    """
    rng = np.random.default_rng(seed)
    psu = np.repeat(np.arange(_STRATA * _PSUS), _HOUSEHOLDS)
    stratum, size = psu // _PSUS, len(psu)
    stratum_effect = np.linspace(-0.75, 0.75, _STRATA)[rng.permutation(_STRATA)]
    area = stratum_effect[stratum] + rng.normal(0, 0.08, _STRATA * _PSUS)[psu]
    age = np.round(18 + 70 * rng.beta(2.1, 2.6, size)).astype(int)
    education = np.digitize(0.6 * area + rng.normal(size=size), [-0.3, 0.5])
    wealth = area + 0.22 * (education - 1) + 0.007 * (np.minimum(age, 62) - 48) + rng.normal(0, 0.5, size)
    owner = rng.random(size) < expit(0.6 + 1.1 * wealth + 0.03 * (age - 48))
    propensity = expit(0.85 - 1.0 * wealth)
    responded = rng.random(size) < propensity
    savings = np.round(np.exp(9.3 + 1.1 * wealth + rng.normal(0, 0.7, size)), -2)
    frame = pd.DataFrame(
        {
            "household": np.arange(1, size + 1),
            "stratum": stratum + 1,
            "psu": psu % _PSUS + 1,
            "weight": np.round(rng.uniform(70, 130, _STRATA)[stratum] * rng.uniform(0.9, 1.1, _STRATA * _PSUS)[psu], 1),
            "responded": responded.astype(int),
            "attempts": np.where(responded, np.minimum(rng.geometric(0.75 * propensity), 6), 6),
            "region": pd.Categorical.from_codes(stratum * len(_REGIONS) // _STRATA, _REGIONS),
            "tenure": pd.Categorical.from_codes(owner.astype(int), ["Rents", "Owns"]),
            "age": age,
            "age_group": pd.Categorical.from_codes(np.digitize(age, [35, 50, 65]), _AGE_GROUPS),
            "education": pd.Categorical.from_codes(education, _EDUCATION),
            "rooms": np.clip(np.round(4.8 + 0.9 * wealth + 0.8 * owner + rng.normal(0, 1.2, size)), 1, 12).astype(int),
            "home_value": np.round(np.exp(5.4 + 0.45 * wealth + rng.normal(0, 0.35, size))),
            "vehicles": rng.poisson(np.exp(0.45 + 0.3 * wealth)),
            "income": np.round(np.exp(10.9 + wealth), -1),
            "insured": np.where(rng.random(size) < expit(2 + 1.1 * wealth), "Yes", "No"),
            "savings": savings if complete else np.where(rng.random(size) < expit(0.7 - 0.5 * wealth), savings, np.nan),
        }
    )
    if complete:
        return frame.assign(propensity=propensity)
    return frame.assign(**{name: frame[name].where(responded) for name in ("income", "insured", "savings")})
