"""The chance that a case would have been asked an item that has valid skips."""

import numpy as np

from nrbias.arrays import Floats
from nrbias.bias.outcomes.least_squares import LeastSquares
from nrbias.weighting.solvers.logistic import expit

_PENALTY = 1e-8  # on the squared standardized coefficients, which are infinite if the columns decide who is asked


def chance_asked(fit: LeastSquares, asked: Floats) -> Floats:
    """Every row's chance of being asked, from a logistic regression with the cases and the columns of `fit`.

    A questionnaire often routes by a rule, such as being 65 or over, which this model can reproduce and a linear one
    cannot. Where there is no such rule, the chances still give the fit's cases the column totals of those asked.
    """
    columns, shares = fit.columns, fit.shares
    # From coefficients on a constant and the standardized columns to those on a constant and the columns themselves.
    basis = np.block([[np.ones((1, 1)), -(fit.mean @ fit.root)[None]], [np.zeros((len(fit.mean), 1)), fit.root]])

    def log_odds_and_loss(coefficients: Floats) -> tuple[Floats, float]:
        constant, *slopes = basis @ coefficients
        eta = constant + columns.combine(np.array([slopes]))[0]
        return eta, shares @ (np.logaddexp(0, eta) - asked * eta) + _PENALTY * (coefficients @ coefficients) / 2

    coefficients = np.zeros(basis.shape[1])
    eta, loss = log_odds_and_loss(coefficients)
    for _ in range(100):
        p = expit(eta)
        residuals, slopes = shares * (asked - p), shares * p * (1 - p)
        of_residuals, of_slopes = columns.totals(np.array([residuals, slopes]))
        products = np.block([[slopes.sum(), of_slopes], [of_slopes[:, None], columns.products(slopes)]])
        score = np.append(residuals.sum(), of_residuals) @ basis - _PENALTY * coefficients
        step = np.linalg.solve(basis.T @ products @ basis + _PENALTY * np.eye(len(score)), score)
        while (trial := log_odds_and_loss(coefficients + step))[1] > loss and score @ step > 1e-9:
            step /= 2
        coefficients, (eta, loss) = coefficients + step, trial
        if score @ step <= 1e-9:
            break
    return expit(eta)
