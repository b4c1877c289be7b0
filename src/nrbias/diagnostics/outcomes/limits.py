"""The values that an outcome can take: those that the analyst stated, or else those that its answers show."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nrbias.arrays import Floats
from nrbias.errors import NrbiasError
from nrbias.sample.sample import Sample

PLAUSIBLE_SD = 0.5  # those who did not answer are assumed to lie within this many sd of like cases who did
_SCALE_POINTS = 11  # as on a scale from 0 to 10


class Limits(NamedTuple):
    """The limits that no group's mean can pass. An outcome is `two_valued` if every answer is at one of them."""

    least: float
    most: float
    two_valued: bool = False

    @classmethod
    def of(cls, sample: Sample, name: str, answers: Floats, is_level: bool = False) -> Limits:
        """The limits of an outcome, or of the indicator of one of its levels, given its `answers`."""
        inferred, stated = cls.shown_by(answers, is_level), sample.columns.limits.get(sample.data.find(name, "outcome"))
        if stated is None or is_level:
            return inferred
        least, most = stated
        if answers.min() < least or answers.max() > most:
            raise NrbiasError(
                f"{name!r} has answers outside its `limits` of {least:g} and {most:g}. Widen the limits, or list the "
                "codes for no answer in `missing`."
            )
        is_percent = inferred == (0, 1, True) and stated == (0, 100)  # a share, as the report prints it
        return inferred if inferred[:2] == stated or is_percent else cls(least, most)

    @classmethod
    def shown_by(cls, answers: Floats, is_level: bool = False) -> Limits:
        """Infer limits from the answers: a short scale, share or percentage is bounded; an amount keeps its sign."""
        low, high = float(answers.min()), float(answers.max())
        if is_level or (low == high and low in (0, 1)):
            return cls(0.0, 1.0, True)
        if low < high and ((answers == low) | (answers == high)).all():
            return cls(low, high, True)
        is_scale = 0 < high - low < _SCALE_POINTS and bool((answers == np.round(answers)).all())
        if is_scale and len(answers) > 2 * _SCALE_POINTS:
            return cls(low, high)
        if low < 0:
            return cls(-np.inf, 0.0 if high <= 0 else np.inf)
        if high <= 1:
            return cls(0.0, 1.0)
        return cls(0.0, 100.0 if 95 <= high <= 100 and np.median(answers) > 50 else np.inf)

    def clip(self, values: Floats) -> Floats:
        return np.clip(values, self.least, self.most)
