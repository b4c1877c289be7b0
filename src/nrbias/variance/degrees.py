"""A domain's design degrees of freedom, and the factor on its variance for strata with a single PSU."""

import numpy as np

from nrbias.arrays import Floats, Ints, ratio, sum_by
from nrbias.sample.codes import compact
from nrbias.sample.sample import Sample

_MATERIAL = 0.9  # PSUs less strata is the figure that readers expect, so it stands unless it is over a tenth too high


def degrees_of_freedom(sample: Sample, codes: Ints, count: int) -> Floats:
    """Each class's number of PSUs less its strata (Korn and Graubard 1999). The code `count` is in no class.

    Take-all units count only as far as they carry variance. If the sampled strata have d degrees of freedom and the
    share s of the squared weights, Satterthwaite's rule allows at most d/s².
    """
    level = sample.design.levels(sample.response_variance)[0]
    units = level.units
    pair, keys = compact(codes * units.n_psu + units.psu, (count + 1) * units.n_psu)
    domain, psu = np.divmod(keys, units.n_psu)
    stratum = units.stratum[psu]
    first = np.append(True, (np.diff(domain) != 0) | (np.diff(stratum) != 0))

    def total(values: np.ndarray) -> Floats:
        return sum_by(domain, values * 1.0, count + 1)[:count]

    if units.n_psu == units.n_strata:  # as in Design.df
        return total(np.ones(len(psu))) - 1
    nominal = total(~first)
    take_all = np.zeros(units.n_psu, dtype=bool)
    take_all[units.psu] = sample.design.taken_whole
    sampled = ~take_all[psu]
    if sampled.all():
        return nominal
    counted, weights = (level.sampling + level.response)[stratum], sample.weights * sample.eligible
    squares = sum_by(pair, weights**2, len(keys)), sum_by(pair, weights, len(keys)) ** 2  # without and with clustering
    share = np.maximum(*(ratio(total(sums * counted * sampled), total(sums * counted)) for sums in squares))
    allowed = np.floor(ratio(np.maximum(total(~first & sampled), 1), share**2, np.inf) + 1e-9)
    return np.where(allowed < _MATERIAL * nominal, allowed, nominal)


def lonely_factors(sample: Sample, codes: Ints, count: int) -> Floats:
    """The factor that turns the whole design's inflation for lonely strata into each class's, as in R's survey.

    It is NaN for a class whose strata are all lonely and skipped, since the sample cannot show how much it varies.
    """
    design, units = sample.design, sample.design.levels(sample.response_variance)[0].units
    skipped = np.zeros(design.n_strata, dtype=bool)
    skipped[design.stratum[design.psu]] = units.share[units.stratum[units.psu]] == 0
    skipped &= design.lonely
    keys = compact(codes * design.n_strata + design.stratum[design.psu], (count + 1) * design.n_strata)[1]
    domain, stratum = np.divmod(keys, design.n_strata)
    strata, usable = (sum_by(domain, kept * 1.0, count + 1)[:count] for kept in (stratum >= 0, ~skipped[stratum]))
    factors = ratio(strata, usable, np.nan)
    return factors / units.inflation if design.lonely_psu == "average" else np.where(usable > 0, 1.0, np.nan)
