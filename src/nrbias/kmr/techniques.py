"""Stata's optimization options, mapped onto scipy's optimizers."""

import warnings
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from nrbias.arrays import Floats
from nrbias.errors import NrbiasError, choose, counted
from nrbias.kmr.criterion import Criterion

TechniqueName = Literal["nr", "bfgs", "dfp", "bhhh", "nm"]
ALGORITHMS = {
    "nr": "Newton-Raphson in a trust region (scipy's trust-exact)",
    "bfgs": "Broyden-Fletcher-Goldfarb-Shanno (scipy's BFGS)",
    "dfp": "scipy's BFGS, in place of Davidon-Fletcher-Powell, which scipy lacks",
    "bhhh": "Gauss-Newton in a trust region (scipy's trust-exact), in place of Berndt-Hall-Hall-Hausman",
    "nm": "Nelder-Mead (scipy's)",
}


@dataclass(frozen=True)
class Technique:
    """How the first descent is made. Newton steps finish it, so every technique gives the same digits."""

    name: TechniqueName = "nr"
    delta: float | None = None
    maxiter: int | None = None

    def __post_init__(self) -> None:
        choose("technique", self.name, ALGORITHMS)
        if self.delta is not None and not (isinstance(self.delta, Real) and 0 < self.delta < np.inf):
            raise NrbiasError(f"delta is the size of the first simplex, a positive number, not {self.delta!r}.")
        if self.delta is not None and self.name != "nm":
            raise NrbiasError("delta is the size of Nelder-Mead's first simplex. Set technique to 'nm', or drop delta.")
        if self.maxiter is not None and not (isinstance(self.maxiter, Integral) and self.maxiter > 0):
            raise NrbiasError(f"maxiter must be a whole number of at least 1, not {self.maxiter!r}.")

    def descend(self, criterion: Criterion, start: Floats) -> tuple[Floats, int]:
        """Where scipy's optimizer stops, and after how many iterations."""
        from scipy import optimize

        @lru_cache(maxsize=2)
        def evaluate(beta: tuple[float, ...]) -> tuple[float, Floats, Floats]:
            point = criterion.at(np.array([beta]))
            curvature = (point.outer if self.name == "bhhh" else point.hessian)[0]
            if not (point.value[0] < 1e100 and (np.abs(curvature) < 1e100).all()):
                return 1e100, np.zeros(len(beta)), np.eye(len(beta))
            return point.value[0] / 2, point.gradient[0], curvature

        options: dict[str, Any] = {"maxiter": self.maxiter or (500 * len(start) if self.name == "nm" else 100)}
        settings: dict[str, Any] = {"method": "BFGS", "jac": lambda beta: evaluate(tuple(beta))[1]}
        if self.name in ("nr", "bhhh"):
            settings |= {"method": "trust-exact", "hess": lambda beta: evaluate(tuple(beta))[2]}
        elif self.name == "nm":
            settings = {"method": "Nelder-Mead"}
            options["initial_simplex"] = np.vstack([start, start + (self.delta or 0.1) * np.eye(len(start))])
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # whether it converged is judged by the Newton steps
            try:
                descent = optimize.minimize(lambda beta: evaluate(tuple(beta))[0], start, options=options, **settings)
            except (ValueError, UnboundLocalError):  # how trust-exact fails where the criterion is flat
                return start, 0
        if self.maxiter is not None and descent.nit >= self.maxiter and not descent.success:
            raise NrbiasError(
                f"The KMR fit did not converge in {counted(self.maxiter, 'iteration')} of technique {self.name!r}. "
                "Raise maxiter or leave it out, or try another technique."
            )
        return descent.x, int(descent.nit)
