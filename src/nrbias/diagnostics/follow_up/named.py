"""A ratio or a contrast from both phases, as a function of the two-phase means of its columns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nrbias.arrays import Floats
from nrbias.bias.statistics.contrast import two_arm_df
from nrbias.bias.statistics.named import NamedEstimate
from nrbias.diagnostics.follow_up.answers import Outcome, PhaseAnswers
from nrbias.diagnostics.follow_up.two_phase import Domain, Phases, TwoPhase, unclustered
from nrbias.diagnostics.outcomes.limits import PLAUSIBLE_SD
from nrbias.diagnostics.two_means import Answers
from nrbias.variance.estimate import Estimate
from nrbias.variance.measure import Measure
from nrbias.weighting.engine.chain import Weighting


def side_by_side(name: str, columns: Sequence[Outcome]) -> Iterator[Outcome]:
    """For each of a named estimate's rows, its columns' answers among the cases that have them all."""

    def together(phases: list[PhaseAnswers], at: int) -> PhaseAnswers:
        asked, answered = (np.all([getattr(one, rows) for one in phases], axis=0) for rows in ("asked", "answered"))
        return PhaseAnswers(np.array([one.values[at] * answered for one in phases]), asked, answered)

    for at, level in enumerate(columns[0].levels):
        first, second = together([one.first for one in columns], at), together([one.second for one in columns], at)
        yield Outcome(name, [level] * len(columns), first, second, [one.limits[0] for one in columns])


class NamedTwoPhase(TwoPhase):
    """One row of a named estimate, which rests on the `parts` in each of its arms or in one domain.

    Its estimates and standard errors are those of the function itself. The score test takes the shape of its
    distribution from the linearized variable, which stands in the place of the answers.
    """

    def __init__(self, estimate: NamedEstimate, outcome: Outcome, phases: Sequence[Phases], domain: Domain) -> None:
        self.estimate, self.statistic, self.phases, self.domain = estimate, estimate.name, phases[0], domain
        self.outcome, self.df = replace(outcome, levels=outcome.levels[:1]), phases[0].df
        if estimate.arm:
            self.df = two_arm_df(self.phases.estimator, Measure(None, estimate.arm_codes(self.phases.sample), 2))
        self.parts = parts = [TwoPhase(one, outcome) for one in phases]
        self.first = estimate.of_means([part.first for part in parts])
        self.second = estimate.of_means([part.second for part in parts])
        self.both = estimate.of_means([part.both for part in parts])
        self.answered_later = np.any([part.answered_later for part in parts], axis=0)

        sizes = np.array([part.size for part in parts]) / sum(part.size for part in parts)
        self.share = float(sizes @ [part.share for part in parts])
        self.unobserved = float(sizes @ [part.unobserved for part in parts])
        first, second = list[Answers](), list[Answers]()
        for at, (part, size) in enumerate(zip(parts, sizes, strict=True)):
            phases_of_part = (first, part.first_answers, 1 - part.share), (second, part.second_answers, part.share)
            for pooled, (values, weights), share in phases_of_part:
                linearized = self.both.value + estimate.deviations(at, part.both.value, values) / size
                pooled.append((linearized, weights * size * share / weights.sum()))
        self.first_answers, self.second_answers = (
            (np.hstack([values for values, _ in pooled]), np.hstack([weights for _, weights in pooled]))
            for pooled in (first, second)
        )
        self._first, self._second = unclustered(*self.first_answers), unclustered(*self.second_answers)

    def under(self, chain: Weighting) -> Estimate:
        return self.estimate.of_means([part.under(chain) for part in self.parts])

    def counts(self) -> dict[str, np.ndarray]:
        """`n_nonrespondents` is of the arm with fewer answers in the follow-up, since a report goes by that."""
        each = [part.second_answers[0] for part in self.parts]
        unusual = [count for values in each for column in values if (count := self.unusual(column))]
        return {
            "n_respondents": np.array([self.first_answers[0].shape[1]]),
            "n_nonrespondents": np.array([min(values.shape[1] for values in each)]),
            "n_follow_up": np.array([self.second_answers[0].shape[1]]),
            "n_follow_up_unusual": np.array([min(unusual, default=0)]),
        }

    def second_variance(self, share: float) -> Floats:
        """Each arm has its own share of nonrespondents, and the function is linearized where it is evaluated."""
        variance, is_of_both = np.zeros(1), abs(share) < 1
        for at, part in enumerate(self.parts):
            (values, weights), means = part.second_answers, part.both if is_of_both else part.second
            of_part = unclustered(self.estimate.deviations(at, means.value, values), weights).variance
            variance += of_part * (part.share**2 if is_of_both else 1)
        return variance

    def bounds(self) -> tuple[Floats, Floats]:
        least, most = zip(*(part.bounds() for part in self.parts), strict=True)
        lower, upper = self.estimate.extremes(least, most)
        return np.array([lower]), np.array([upper])

    def open_range(self, moved: Floats) -> tuple[Floats, Floats]:
        """Those whom no answer stands for may differ in opposite directions in two arms."""
        margin, centres = np.zeros(1), []
        for at, part in enumerate(self.parts):
            first, second = (
                unclustered(self.estimate.deviations(at, part.both.value, values), weights)
                for values, weights in (part.first_answers, part.second_answers)
            )
            distance = np.maximum(PLAUSIBLE_SD * np.sqrt(first.unit_variance), np.abs(second.mean - first.mean))
            margin += part.unobserved * distance
            centres.append(part.both.moved_to(part.observed_part + part.unobserved * part.second.value))
        centre, bounds = self.estimate.of_means(centres).value + moved, self.bounds()
        return np.clip(centre - margin, *bounds), np.clip(centre + margin, *bounds)
