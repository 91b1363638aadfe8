"""The tail of a sample of profits, and how often a later loss passes it."""

import math

import numpy as np

_ROUNDING = 1e-9  # 500 * (1 - 0.99) is a little over 5


def tail_weights(pnl: np.ndarray, confidence: float) -> np.ndarray:
    """The weight of each profit in the value at risk, above its weight in the expected shortfall.

    Each figure is minus the weighted sum of the profits. The same weights on the profits of each
    trade give contributions that add up. The value at risk interpolates between two neighbours, as
    `numpy.quantile` does, and the shortfall is the mean of the worst `1 - confidence` of them all.
    """
    count, tail = len(pnl), round(1 - confidence, 12)
    ranks = np.empty(count)
    ranks[np.argsort(pnl, kind="stable")] = np.arange(count)
    of_var = np.maximum(1 - np.abs(ranks - (count - 1) * tail), 0)
    of_shortfall = np.clip(count * tail - ranks, 0, 1)
    weights = np.stack([of_var, of_shortfall / of_shortfall.sum()])
    return np.where(weights > _ROUNDING, weights, 0.0)


def var_and_shortfall(pnl: np.ndarray, confidence: float) -> np.ndarray:
    """Both figures, which are positive for a loss, of those profits that are known."""
    known = pnl[np.isfinite(pnl)]
    return 0.0 - tail_weights(known, confidence) @ known if known.size else np.full(2, np.nan)


def least_dates(confidence: float) -> int:
    """The number of dates whose tail holds one whole date."""
    return math.ceil(1 / (1 - confidence) - _ROUNDING)


def earlier_var(
    pnl: np.ndarray, tested: np.ndarray, days: int, horizon: int, confidence: float
) -> tuple[np.ndarray, np.ndarray]:
    """The value at risk that was known when each tested move began, and the dates behind it.

    Args:
        pnl: The profit of each date, or NaN where it is not known.
        tested: The positions of the dates to test.
        days: The most dates in a window.
        horizon: The dates that one move covers.
        confidence: The probability that a loss is no greater than the value at risk.
    """
    ends = np.maximum(tested - horizon + 1, 0)
    windows = [pnl[max(end - days, 0) : end] for end in ends]
    figures = [var_and_shortfall(window, confidence)[0] for window in windows]
    return np.array(figures, float), np.array([np.isfinite(x).sum() for x in windows], int)


def chance_of_at_least(exceptions: int, dates: int, confidence: float) -> float:
    """The binomial probability of so many exceptions or more, if the value at risk is right."""
    counts = np.arange(dates + 1)
    log_choices = np.append(0.0, np.cumsum(np.log((dates - counts[:-1]) / counts[1:])))
    logs = log_choices + counts * math.log(1 - confidence) + (dates - counts) * math.log(confidence)
    return min(float(np.exp(logs[exceptions:]).sum()), 1.0)
