"""The prediction of an outcome from the auxiliary variables, for respondents and nonrespondents alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrbias.arrays import Bools, Floats
from nrbias.bias.outcomes.asked import chance_asked
from nrbias.bias.outcomes.auxiliary import AuxiliaryColumns
from nrbias.bias.outcomes.least_squares import LeastSquares
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.default_model import model_variables


@dataclass(frozen=True, eq=False)
class Prediction:
    """Some variables, predicted from what was known at each stage of response that brought new auxiliary variables.

    Each list has an item for each of those stages, so a sample without stages has one. The last `fits` is of the
    variables themselves. Each earlier one is of the next stage's prediction, among the cases that entered that stage.
    `values` and `residuals` are (variables, rows); a residual means something only where its fit has weight.
    """

    fits: list[LeastSquares]
    values: list[Floats]
    residuals: list[Floats]

    @cached_property
    def squared_errors(self) -> Floats:
        """The squares of the variables' own residuals, raised to allow for the columns fitted."""
        fit = self.fits[-1]
        squares = np.square(self.residuals[-1])
        squares *= fit.n_cases / max(fit.n_cases - fit.rank - 1, 1)
        return squares


class Predictor:
    """Base-weighted linear regressions on those `names` that nonrespondents have too, and on any `terms` in them.

    Attributes
    ----------
    variables
        The auxiliary variables that it can use.
    mostly_missing
        Those that it cannot, because most respondents or most nonrespondents lack them, though some of each have them.
    weights
        The base weights of the respondents, substitutes included.

    Examples
    --------
    >>> import nrbias as nb, numpy as np, pandas as pd
    >>> frame = pd.DataFrame({"x": range(21), "y": [*range(0, 40, 2), np.nan], "responded": [1] * 20 + [0]})
    >>> predictor = Predictor(nb.Sample(frame, status="responded"), ["x"])
    >>> float(predictor.predict(frame[["y"]].to_numpy().T).values[0][0, -1].round(6))
    40.0
    """

    def __init__(self, sample: Sample, names: Sequence[str], terms: Sequence[str] = (), by_stage: bool = True) -> None:
        """Without `by_stage`, a sample's stages of response are taken as one."""
        self.sample, self._stages = sample, list(sample.each_stage.values()) if by_stage else [sample]
        described: dict[str, Bools] = {}
        known_by: list[list[str]] = []
        self._first_stages: list[int] = []  # the stage at which each of a prediction's fits starts to apply
        for number, stage in enumerate(self._stages):
            added = [name for name in model_variables(stage, names, most_columns=np.inf) if name not in described]
            described |= dict.fromkeys(added, stage.eligible)
            if added or number == 0:
                self._first_stages.append(number)
                known_by.append(list(described))
        self.variables, self.columns = list(described), AuxiliaryColumns(sample, described, terms)
        self.mostly_missing = [
            name
            for name in dict.fromkeys(map(sample.data.find, names))
            if name not in described and any(_is_partly_known(stage, name) for stage in self._stages)
        ]
        self._allowed = [np.isin(self.columns.variable, known) for known in known_by]
        last = self._stages[-1].with_substitutes or self._stages[-1]
        self.weights: Floats = last.weights * last.respondent
        self._fits: list[LeastSquares] = []

    def position(self, stage: int | None = None) -> int:
        """The index of the prediction that could be made at a stage; by default, where the overall test starts."""
        if stage is None:
            stage = self.sample.overall.start if self.sample.overall else 0
        return int(np.searchsorted(self._first_stages, stage, "right")) - 1

    def predict(self, values: Floats) -> Prediction:
        """Predict some variables (variables, rows), from the respondents for whom none of them is NaN.

        They may be an outcome, the indicators of its levels, or any statistic's linearized variable.
        """
        is_known = ~np.isnan(values).any(axis=0) & (self.weights != 0)
        fits = [*self._earlier_fits, self._fit(self.weights * is_known, self._allowed[-1])]
        targets = [np.where(is_known, values, 0.0)]
        for fit in reversed(fits):
            targets.insert(0, fit.predict(targets[0]))
            fit.add_thin_levels(targets[1], targets[0])
        return Prediction(fits, targets[:-1], [targets[at + 1] - targets[at] for at in range(len(fits))])

    def asked(self, skipped: Bools | np.bool_) -> Floats | None:
        """Whether each respondent was asked an item, and the chance for each other case. None if nobody skipped it.

        A case's chance rests on what was known at the last stage that it entered.
        """
        if not (skipped & (self.weights != 0)).any():
            return None
        asked: Floats = np.where(skipped, 0.0, 1.0)
        for fit in reversed(self._routing_fits):
            asked = np.where(fit.weights != 0, asked, chance_asked(fit, asked))
        return asked

    @cached_property
    def _routing_fits(self) -> list[LeastSquares]:
        """The fits with each number's square added, so that a band such as ages 18 to 64 can be told from the rest."""
        squares = [f"I(`{name}`**2)" for name in self.variables if not self.sample.data.is_categorical(name)]
        wider = Predictor(self.sample, self.variables, squares, by_stage=len(self._stages) > 1)
        return [*wider._earlier_fits, wider._fit(wider.weights, wider._allowed[-1])]

    def imbalance(self, adjusted: Floats, full: Floats) -> float:
        """The Mahalanobis distance between the auxiliary variables' means under two sets of weights.

        The full sample's mean of a variable that a later stage brought is its regression estimate.
        """
        mean = self.columns.means(full)[0]
        for fit in self._earlier_fits[self.position() :]:
            mean = fit.mean + (mean - fit.mean) @ fit.inverse @ fit.covariance
        gap, entered = self.columns.means(adjusted)[0] - mean, self._stages[self._first_stages[-1]]
        inverse = self._fit(entered.weights * entered.eligible, self._allowed[-1]).inverse
        return float(np.sqrt(max(gap @ inverse @ gap, 0)))

    @cached_property
    def largest_difference(self) -> float:
        """The most that nonrespondents differ from like respondents in an auxiliary variable, at any stage.

        It is in residual standard deviations, with each variable taken as an outcome of the others. That takes two
        variables, and with fewer it is NaN.
        """
        if len(self.variables) < 2:
            return np.nan
        largest = 0.0
        for number, stage in enumerate(self._stages):
            if stage.nonrespondent.any():
                allowed = self._allowed[self.position(number)] & self.columns.is_main_effect
                fit = self._fit(stage.weights * stage.respondent, allowed)
                largest = max(largest, fit.largest_difference(stage.weights * stage.nonrespondent))
        return largest

    @cached_property
    def _earlier_fits(self) -> list[LeastSquares]:
        entering = (self._stages[at] for at in self._first_stages[1:])
        return [
            self._fit(stage.weights * stage.eligible, allowed)
            for stage, allowed in zip(entering, self._allowed, strict=False)
        ]

    def _fit(self, weights: Floats, allowed: Bools) -> LeastSquares:
        """Fit a regression, or reuse one of the same cases and columns. The first few fits and the latest are kept."""
        for fit in self._fits:
            if np.array_equal(fit.allowed, allowed) and np.array_equal(fit.weights, weights):
                return fit
        self._fits[2 * len(self._stages) :] = [LeastSquares(self.columns, weights, allowed)]
        return self._fits[-1]


def _is_partly_known(stage: Sample, name: str) -> bool:
    known = stage.frame[name].notna().to_numpy()
    shares = [known[rows].mean() for rows in (stage.respondent, stage.nonrespondent) if rows.any()]
    return 0 < min(shares) < 0.5 and name not in stage.response.not_yet_known
