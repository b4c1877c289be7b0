"""The bias test of a prediction, with a standard error that allows for its fitted coefficients."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, reduce
from operator import add, sub
from typing import Any, NamedTuple

import numpy as np

from nrbias.arrays import Floats
from nrbias.bias.outcomes.prediction import Prediction
from nrbias.bias.statistics.contrast import two_arm_df
from nrbias.bias.study import Study, naming_set
from nrbias.cores import on_two_cores
from nrbias.variance.estimate import Estimate, stack
from nrbias.variance.inference import t_test, without_round_off
from nrbias.variance.measure import Measure
from nrbias.variance.quantity import Domains, Quantity, Sums
from nrbias.weighting.engine.chain import Weighting

_ROUND_OFF = 1e-8  # in standard deviations of the variable predicted


def full_sample(study: Study, chain: Weighting) -> Weighting:
    """The full sample that a set's outcomes are compared with. Overall, all sets share one unless θ̂₂ is asked for."""
    is_common = not study.stage and study.settings.compare_to == "sample"
    return study.common_reference if is_common else study.reference(chain.steps)


class _Term(NamedTuple):
    """One term of the bias: a `sign` times the mean of the prediction at `position`, under some weights."""

    sign: int
    position: int
    weighting: Weighting
    only_known: bool = False  # whether it leaves out the respondents who have no value


class PredictionTest:
    """Tests a prediction under each weight set of a study, which is the overall one or that of a stage.

    The bias is the prediction's mean among the weighted respondents who have a value, less the full sample's. Where
    later stages brought more auxiliary variables, it is a sum with a term for each: the prediction that could be made
    by then, among those who entered the next such stage less among those before. The set's weights end the last term.

    `position` is the first of the prediction's values to use. A stage's own test has that term alone. Where an
    outcome applies to only some, each case counts by whether it was `asked`, or by its chance of that.
    """

    def __init__(self, study: Study, prediction: Prediction, position: int, asked: Floats | None = None) -> None:
        self._asked = asked
        self.study, self.estimator, self.prediction, self.position = study, study.estimator(), prediction, position
        fit = prediction.fits[-1]
        self._without_value = (fit.weights == 0) & study.sample.rows_read(study.sample.respondent)
        self._noise = _ROUND_OFF * np.sqrt(np.square(prediction.values[-1] + prediction.residuals[-1]) @ fit.shares)

    def run(self, domains: Domains, second: "PredictionTest | None" = None) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield each weight set's name with the columns of its tests, variable by variable and domain by domain.

        With `second`, the domains are two arms, and one variable's bias in the first is tested less that in the second.
        """
        study, measure = self.study, domains.measure
        items = self._quantities(domains, self.position, self._asked if second is None else None)
        if second is None:
            biases, noise = [self._biases(domains)], self._noise
            df = np.tile(self.estimator.domain_df(measure), len(items))
        else:
            arms = self, second
            biases = [arm._biases(Domains("", [""], measure.part(code, code + 1))) for code, arm in enumerate(arms)]
            noise, df = self._noise + second._noise, np.array([two_arm_df(self.estimator, measure)])
            predicted = np.where(measure.codes == 0, *(arm.prediction.values[self.position][0] for arm in arms))
            items = [items[0].with_values(predicted)]
        for name, chain in study.chains.items():
            with naming_set(name):
                by_batch = (reduce(sub, by_arm) for by_arm in zip(*(under(chain) for under in biases), strict=True))
                figures = [np.reshape([bias.value, bias.se], (2, len(noise), -1)) for bias in by_batch]
            value, se = np.concatenate(figures, axis=2)
            value, se = without_round_off(value, se, noise[:, None])
            test = t_test(value.ravel(), se.ravel(), study.settings.df(df), study.settings.alpha)

            reference = full_sample(study, chain)
            score_test, rows = study.score_test(chain, reference), zip(items, value, se, strict=True)
            score = score_test.of if second is None else score_test.of_contrast
            scores = list(on_two_cores(lambda row: score(*row), rows, len(chain.weights) * chain.is_built_in))  # noqa: B023
            z = np.concatenate([scored.z for scored in scores])
            nonrespondents = measure.add_up((reference.weights != 0) & ~chain.sample.respondent).astype(int)
            columns = {
                "p_score": t_test(np.where(np.isnan(z), test["t"], z), np.ones(len(z)), test["df"])["p_value"],
                "widening": np.concatenate([scored.widening for scored in scores]),
                "n_nonrespondents": np.tile(nonrespondents if second is None else nonrespondents.sum(), len(items)),
            }
            yield name, {"bias": value.ravel(), **test, **columns}

    def _biases(self, domains: Domains) -> Callable[[Weighting], Iterator[Estimate]]:
        """A function that gives a weight set's biases, in as many domains at a time as the variance method can hold."""
        count, width = len(domains.labels), max(1, self.estimator.batch_size // len(self._noise))
        spans = [(start, min(start + width, count)) for start in range(0, count, width)]
        quantities = cache(lambda position, only_known: self._quantities(domains, position, self._counted(only_known)))

        def means(side: _Term, span: tuple[int, int]) -> Estimate:
            items = [item.part(*span) for item in quantities(side.position, side.only_known)]
            return Sums(self.estimator, side.weighting, items).mean

        column_means = cache(lambda side: self._column_means(side, domains))
        means_of_full_sample = cache(means) if len(spans) == 1 else means

        def under(chain: Weighting) -> Iterator[Estimate]:
            reference = full_sample(self.study, chain)
            sides, full = self._terms(chain, reference), self.study.full_response(self.estimator, chain, reference)
            gradients = self._gradients([(side, column_means(side)) for side in sides])
            for span in spans:
                terms = [means(side, span).scale(side.sign) for side in sides[1:]]
                terms += [self._through_fit(at, gradient[slice(*span)]) for at, gradient in gradients.items()]
                adjusted = reduce(add, terms)
                bias = adjusted - means_of_full_sample(sides[0], span)
                if full is not None:
                    bias = bias.with_response_of(adjusted - means(sides[0]._replace(weighting=full), span))
                yield bias

        return under

    def _terms(self, chain: Weighting, reference: Weighting) -> list[_Term]:
        sides, fits = [_Term(-1, self.position, reference)], self.prediction.fits
        if self.study.stage:
            return [*sides, _Term(1, self.position, chain)]
        for index in range(self.position, len(fits) - 1):
            sides += [_Term(1, index, fits[index].weighting), _Term(-1, index + 1, fits[index].weighting)]
        return [*sides, _Term(1, len(fits) - 1, chain, bool(self._without_value.any()))]

    def _counted(self, only_known: bool) -> Floats | None:
        """The weight with which each case counts in a mean, or None if all count in full."""
        return ~self._without_value * 1.0 if only_known else self._asked

    def _quantities(self, domains: Domains, position: int, counted: Floats | None) -> list[Quantity]:
        cases, count, predictions = domains.measure, len(domains.labels), self.prediction.values[position]
        if counted is not None:
            cases, predictions = replace(cases, values=counted), predictions * counted
        return [
            Quantity("", False, domains, [""] * count, np.arange(count), replace(cases, values=values), cases, None)
            for values in predictions
        ]

    def _column_means(self, side: _Term, domains: Domains) -> Floats:
        counted, weights = self._counted(side.only_known), side.weighting.weights
        return self.prediction.fits[0].columns.means(weights if counted is None else weights * counted, domains.measure)

    def _gradients(self, column_means: list[tuple[_Term, Floats]]) -> dict[int, Floats]:
        """The bias's derivative (domains, columns) in each fit's coefficients. Each fit predicts the next one."""
        gradients, carried = dict[int, Floats](), np.zeros(column_means[0][1].shape)
        for at, fit in list(enumerate(self.prediction.fits))[self.position :]:
            gradients[at] = carried + sum(side.sign * means for side, means in column_means if side.position == at)
            carried = gradients[at] @ fit.inverse @ fit.covariance
        return gradients

    def _through_fit(self, position: int, gradient: Floats) -> Estimate:
        """The sampling error that one fit's coefficients add, as an estimate whose value is zero (Binder 1983)."""
        fit, (n_domains, n_columns) = self.prediction.fits[position], gradient.shape
        by_column = n_domains > n_columns > 0  # then it is quicker to take the coefficients' own variation
        leverages = fit.through_inverse((np.eye(n_columns) if by_column else gradient) / fit.weights.sum())
        totals = (
            self.estimator.totals(fit.weighting, [Measure(leverage * residuals) for leverage in leverages])
            for residuals in self.prediction.residuals[position]
        )
        return stack([total.combine(gradient) if by_column else total for total in totals])
