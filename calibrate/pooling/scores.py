"""How far predicted spreads are from the market's, and what plain methods achieve."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from calibrate.pooling.design import Design, Driver
from calibrate.pooling.folds import Folds

FLOOR_BP = 1.0  # added to both spreads, as a safe firm's is all but zero in many models
ON_R_SQUARED = f"R2 is that of log(spread + {FLOOR_BP:g} bp)"
_RIDGE = 1e-8  # only to choose among the coefficients that fit equally well


def log_gap(market_bp: Any, model_bp: Any, log: Any = np.log) -> Any:
    """By how much the market is wider than the model, as the logarithm of their ratio."""
    return log((market_bp + FLOOR_BP) / (model_bp + FLOOR_BP))


class Score(NamedTuple):
    """The errors of some predictions.

    Attributes:
        quotes: How many.
        median_error_bp: Of the absolute errors.
        r_squared: The share that they explain of the variance of log(spread + 1 bp) in each tenor.
        rmse_log: The root mean square of `log_gap`.
        off_by_2: How many are out by more than a factor of two.
    """

    quotes: int
    median_error_bp: float
    r_squared: float
    rmse_log: float
    off_by_2: int

    def __str__(self) -> str:
        return f"a median error of {self.median_error_bp:.1f} bp and an R2 of {self.r_squared:.2f}"


def score(market_bp: np.ndarray, model_bp: np.ndarray, tenors: np.ndarray | None = None) -> Score:
    """Score some predictions, of which there must be one. `tenors` number each quote's tenor."""
    tenors = np.zeros(len(market_bp), int) if tenors is None else tenors
    gaps, logs = log_gap(market_bp, model_bp), np.log(market_bp + FLOOR_BP)
    means = np.bincount(tenors, logs) / np.maximum(np.bincount(tenors), 1)
    squares, variance = np.mean(gaps**2), np.mean((logs - means[tenors]) ** 2)
    return Score(
        quotes=len(gaps),
        median_error_bp=float(np.median(np.abs(market_bp - model_bp))),
        r_squared=float(1 - squares / variance) if variance > 1e-20 else np.nan,
        rmse_log=float(np.sqrt(squares)),
        off_by_2=int((np.abs(gaps) > np.log(2)).sum()),
    )


def medians_of_others(values: np.ndarray) -> np.ndarray:
    """For each of two or more values, the median of the rest."""
    order = np.argsort(values)
    rank, middle = np.argsort(order), np.array([len(values) - 2, len(values) - 1]) // 2
    return values[order][middle + (middle >= rank[:, None])].mean(axis=1)


def as_plain(drivers: Sequence[Driver]) -> list[Driver]:
    """The drivers as the usual regression has them: a rating is a label like any other."""
    return [driver if driver.is_number else replace(driver, numbers=None) for driver in drivers]


def baseline_bp(
    drivers: Sequence[Driver] | None,
    curves: np.ndarray,
    market_bp: np.ndarray,
    tenors: np.ndarray,
    folds: Folds,
) -> np.ndarray:
    """Predict each quote out of sample, one tenor at a time; NaN if no other has its tenor.

    Args:
        drivers: Those of a regression of the log spread, by least squares. None gives the median.
        curves: The row of the drivers of each quote.
        market_bp: The quotes.
        tenors: The number of each quote's tenor.
        folds: Of the quotes.
    """
    predicted = np.full(len(curves), np.nan)
    for number, sample in enumerate(folds.samples):
        judged = np.flatnonzero(folds.fold == number)
        for tenor in np.unique(tenors[judged]):
            known, wanted = sample[tenors[sample] == tenor], judged[tenors[judged] == tenor]
            if known.size and drivers is None:
                predicted[wanted] = np.median(market_bp[known])
            elif known.size and drivers is not None:
                design = Design(as_plain(drivers), curves[known])
                x, logs = design.matrix(curves[known]), np.log(market_bp[known] + FLOOR_BP)
                ridge = np.diag(_RIDGE * np.isfinite(design.widths))
                coefficients = np.linalg.solve(x.T @ x + ridge, logs @ x)
                logs = np.minimum(design.matrix(curves[wanted]) @ coefficients, 50.0)
                predicted[wanted] = np.maximum(np.exp(logs) - FLOOR_BP, 0.0)
    return predicted
