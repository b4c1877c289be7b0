"""Sampling from a population file: stratified, in one stage or two."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit

from nrbias.arrays import Floats, Ints
from nrbias.errors import NrbiasError, did_you_mean
from nrbias.sample.codes import cross
from nrbias.sample.columns import Columns, Names, as_list
from nrbias.sample.formulas.formula import Formula
from nrbias.sample.sample import Sample
from nrbias.simulation.engine import split_by_response

Response = float | str | Mapping[str, float]


class FinitePopulation:
    """A population with a sample design and a response model. `simulate` documents the arguments."""

    def __init__(
        self,
        frame: Any,
        response: Response,
        n: int | Mapping[Any, int],
        strata: str | None = None,
        psu: str | None = None,
        n_psu: int | Mapping[Any, int] | None = None,
        categorical: Names | None = None,
    ) -> None:
        data = Columns(frame, categorical)
        self.frame, self.categorical = data.frame, as_list(categorical)
        self.clustered = psu is not None
        if (psu is None) != (n_psu is None):
            raise NrbiasError(
                "psu and n_psu go together: the column of clusters, and how many to draw in each stratum."
            )
        self.probability, everyone = _probabilities(data, response), np.arange(len(data.frame))
        stratum, first = data.classes(as_list(strata), everyone, "strata column")
        group, rows = cross([stratum, data.classes([psu], everyone, "PSU column")[0]]) if psu else (stratum, first)
        self.members = np.argsort(group, kind="stable")  # rows by PSU, or by stratum in a one-stage design
        self.sizes, self.stratum = np.bincount(group), stratum[rows]
        self.starts, self.totals = np.cumsum(self.sizes) - self.sizes, np.bincount(stratum)
        self.n = _by_stratum(data, strata, "n", n, 1 if psu else 2)
        self.n_psu = _by_stratum(data, strata, "n_psu", n_psu, 2) if n_psu is not None else self.n
        if psu is None and (self.n > self.totals).any():
            small = data.describe(as_list(strata), first[(self.n - self.totals).argmax()])
            raise NrbiasError(f"n is larger than the population of {small}. Lower it.")

    def draw(self, rng: np.random.Generator) -> Sample:
        groups = np.arange(len(self.sizes))
        if self.clustered:  # a unit picked at random from a stratum picks its PSU in proportion to size
            stratum = np.repeat(np.arange(len(self.totals)), self.n_psu)
            picks = (np.cumsum(self.totals) - self.totals)[stratum] + rng.integers(self.totals[stratum])
            groups = np.searchsorted(self.starts, picks, side="right") - 1
        stratum = self.stratum[groups]
        takes = np.minimum(self.n[stratum], self.sizes[groups])
        chosen = (
            self.starts[at] + rng.choice(self.sizes[at], take, replace=False)
            for at, take in zip(groups, takes, strict=True)
        )
        rows = self.members[np.concatenate(list(chosen))]
        weight = self.totals[stratum] / takes / (self.n_psu[stratum] if self.clustered else 1)
        frame = self.frame.iloc[rows].assign(
            _weight=np.repeat(weight, takes),
            _stratum=np.repeat(stratum, takes),
            _psu=np.repeat(np.arange(len(groups)), takes),
            _responded=(rng.random(len(rows)) < self.probability[rows]).astype(int),
        )
        # No fpc: response is drawn anew for each sample, so it would vary even in a census.
        psu = "_psu" if self.clustered else None
        return Sample(
            frame, weight="_weight", strata="_stratum", psu=psu, status="_responded", categorical=self.categorical
        )

    def limit(self) -> Sample:
        return split_by_response(self.frame, np.ones(len(self.frame)), self.probability, categorical=self.categorical)


def _probabilities(data: Columns, response: Response) -> Floats:
    if isinstance(response, str):
        values = data.numbers(response, "response probability column")
    elif isinstance(response, Mapping):
        terms = {name.partition("[")[0] if name.endswith("]") else name for name in response} - {"Intercept"}
        quoted = [f"`{term}`" if term in data.frame.columns else term for term in sorted(terms)]
        model = Formula(" + ".join(["1", *quoted])).matrix(data, np.arange(len(data.frame)), "population")
        columns = {name.replace(" ", "").replace("[T.", "["): at for at, name in enumerate(model.names)}
        coefficients = np.zeros(len(model.names))
        for name, value in response.items():
            if (key := name.replace(" ", "").replace("[T.", "[")) not in columns:
                raise NrbiasError(
                    f"{name!r} is not a column of the response model, in which each category's first level is the "
                    f"reference. {did_you_mean(name, model.names)}"
                )
            coefficients[columns[key]] = value
        values = expit(model.values @ coefficients)
    else:
        values = np.full(len(data.frame), float(response))
    if not ((values >= 0) & (values <= 1)).all() or not values.any():
        raise NrbiasError("The response probabilities must lie from 0 to 1, with none missing and some above 0.")
    return values


def _by_stratum(data: Columns, strata: str | None, name: str, sizes: int | Mapping[Any, int], least: int) -> Ints:
    counts = np.zeros(data.codes(strata).count if strata else 1, dtype=np.intp)
    if not isinstance(sizes, Mapping):
        counts[:] = sizes
    elif strata and ((codes := data.match(strata, sizes)) >= 0).all():
        counts[codes] = list(sizes.values())
    if (counts < least).any():
        raise NrbiasError(f"{name} must be {least} or more in every stratum: give one number, or one for each stratum.")
    return counts
