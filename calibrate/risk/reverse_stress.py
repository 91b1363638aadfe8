"""The most plausible move of the quotes that loses a given amount.

A move is a weighted sum of the history's own moves, scaled so that the length of the weights is
its Mahalanobis distance. That needs no inverse of a covariance, which has none if there are more
quotes than dates. The search is that of Hasofer, Lind, Rackwitz and Fiessler: go along a ray until
it loses enough, turn towards the gradient of the loss there, and repeat.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calibrate.risk.moves import QUOTE_KEY, History, Moves
from calibrate.risk.positions import Positions
from calibrate.risk.simulation import Simulation
from calibrate.tables.status import InputError, RowStatus

_FURTHEST = 100.0  # standard deviations
_DISTANCES = np.append(0.0, np.geomspace(0.5, _FURTHEST, 15))
_MAX_TURNS, _MAX_REFINEMENTS, _WORST_DATES = 40, 60, 2
_LEAST_TURN, _ALIGNED, _EXACT = 1 / 16, 1e-4, 1e-9


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ReverseStress:
    """What `Fit.reverse_stress` returns.

    Attributes:
        summary: One row, with the `loss`, the move's Mahalanobis `distance` in standard deviations,
            the `days` behind it, the `worst_loss` among them, and how many were `days_as_bad`.
        moves: Each `quote`, its `stressed` level, its `move`, and that in `standard_deviations` of
            its own history.
        contributions: Each trade's `pnl` under the move, or the reason why it is left out.
        notes: Remarks on the whole run, such as the factors that were held still.
    """

    summary: pd.DataFrame
    moves: pd.DataFrame
    contributions: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        loss, distance = self.summary[["loss", "distance"]].iloc[0]
        return f"<ReverseStress: a loss of {loss:,.0f} at {distance:.2f} standard deviations>"


class _Ray(NamedTuple):
    """Where a direction first loses enough, or else where it loses most."""

    direction: np.ndarray
    distance: float
    loss: float
    reaches: bool

    @property
    def rank(self) -> tuple[bool, float]:
        """The lower, the better."""
        return not self.reaches, self.distance if self.reaches else -self.loss


def reverse_stress(positions: Positions, history: History, loss: float) -> ReverseStress:
    """Find the move, from the dates on which every trade that counts has a history."""
    currency = positions.only_currency("a loss")
    moves = Moves(history, positions.factors, positions.today)
    simulation = Simulation(positions, moves, positions.status())
    dates = simulation.date_status(simulation.status.ok)
    known = np.flatnonzero(dates.ok)
    past = simulation.profits(np.zeros(len(positions.trades), int), known).pnl[known, 0]
    simulation.require_dates(dates, dates.ok, "a covariance")
    centred = moves.of(known) - moves.of(known).mean(axis=0)
    search = _Search(simulation, centred / np.sqrt(len(known) - 1), loss)
    ray, has_settled = search.nearest(np.argsort(past)[:_WORST_DATES])
    if not ray.reaches:
        raise InputError(
            f"loss: no move within {_FURTHEST:g} standard deviations of this history was found to "
            f"lose {loss:,.0f}; the most that one loses is {max(ray.loss, 0):,.0f}"
        )

    move = ray.distance * ray.direction @ search.factor
    (pnl,), (floored,) = simulation.under(move[None])
    counted, status, row = simulation.status.ok, RowStatus.all_ok(1), np.zeros(1, int)
    simulation.status.warn(floored, "its curve is floored, as the move makes it inconsistent")
    is_inexact = not np.isclose(-pnl[counted].sum(), loss, rtol=1e-6)
    for is_so, remark in (
        (not counted.all(), f"{np.sum(~counted):,} of {len(counted):,} trades are left out"),
        (not dates.ok.all(), f"{np.sum(~dates.ok):,} of {len(dates.ok):,} dates are left out"),
        (floored[counted].any(), "the move makes a curve inconsistent, which is floored"),
        (is_inexact, "no move along its line was found to lose exactly that amount"),
        (not has_settled, "the search did not settle, so a likelier move may exist"),
    ):
        status.warn(row[: int(is_so)], remark)
    summary: dict[str, Any] = {
        "currency": currency,
        "status": status.code,
        "message": status.message,
    }
    summary |= {"loss": -pnl[counted].sum(), "distance": ray.distance, "horizon": history.horizon}
    summary |= {"days": len(known), "worst_loss": -np.fmin.reduce(past)}
    summary |= {"days_as_bad": np.sum(past <= -loss), "trades": counted.sum()}
    return ReverseStress(
        summary=pd.DataFrame(summary | {"failed_trades": np.sum(~counted)}),
        moves=_move_frame(simulation, move, np.linalg.norm(search.factor, axis=0)),
        contributions=simulation.trade_frame(pnl=pnl),
        notes=tuple(dict.fromkeys(simulation.notes)),
    )


def _move_frame(simulation: Simulation, move: np.ndarray, deviations: np.ndarray) -> pd.DataFrame:
    moves = simulation.moves
    frame = moves.factors[[*QUOTE_KEY, "unit", "quote"]].assign(
        stressed=moves.quotes_after(move),
        move=moves.as_stated(move),
        moves=np.where(moves.is_relative, "relative", "absolute"),
        standard_deviations=move / np.where(deviations > 0, deviations, np.inf),
    )
    is_shown = moves.status.ok | simulation.quotes_of(simulation.status.ok)
    return frame[moves.is_offered & is_shown].reset_index(drop=True)


class _Search:
    """The loss of the trades that count, as a function of the weights of the dates.

    Attributes:
        factor: The square root of the covariance of the moves, as (dates, quotes).
    """

    def __init__(self, simulation: Simulation, factor: np.ndarray, loss: float) -> None:
        self.factor, self._simulation, self._target = factor, simulation, loss
        self._counted = simulation.status.ok.copy()

    def nearest(self, dates: np.ndarray) -> tuple[_Ray, bool]:
        """The best ray from several starts, and whether it has settled.

        The starts are the gradient and some bad dates, as a hedged book may have no gradient.
        """
        towards_dates = self.factor[dates] * self._scales() @ self.factor.T
        starts = [self._gradient(np.zeros(len(self.factor))), *towards_dates]
        found = [self._turned(start) for start in starts if np.linalg.norm(start) > 0]
        if not found:
            raise InputError("history: no quote that the book depends on ever moves in it")
        return min(found, key=lambda each: each[0].rank)

    def _scales(self) -> np.ndarray:
        variances = np.sum(self.factor**2, axis=0)
        return 1 / np.where(variances > 0, variances, np.inf)

    def _turned(self, start: np.ndarray) -> tuple[_Ray, bool]:
        best, turn = self._ray(start), 1.0
        for _ in range(_MAX_TURNS):
            gradient = self._gradient(best.distance * best.direction)
            if not (length := np.linalg.norm(gradient)) > 0:
                return best, False
            towards = gradient / length - best.direction
            if np.linalg.norm(towards) < _ALIGNED:
                return best, True
            while (tried := self._ray(best.direction + turn * towards)).rank >= best.rank:
                if (turn := turn / 2) < _LEAST_TURN:  # at a corner, as where a floor begins
                    return best, True
            best = tried
        return best, False

    def _ray(self, direction: np.ndarray) -> _Ray:
        direction = direction / (np.linalg.norm(direction) or 1.0)
        excess = self._losses(np.outer(_DISTANCES, direction)) - self._target
        excess[0] = -self._target
        if not (excess >= 0).any():
            worst = np.nanargmax(excess)
            return _Ray(direction, _DISTANCES[worst], excess[worst] + self._target, False)
        last = np.argmax(excess >= 0)
        first = np.flatnonzero(excess[:last] < 0)[-1]
        (near, far), (short, over) = _DISTANCES[[first, last]], excess[[first, last]]
        for _ in range(_MAX_REFINEMENTS):  # false position, with the Illinois rule
            between = (near * over - far * short) / (over - short)
            found = self._losses(between * direction[None])[0] - self._target
            if np.isnan(found):
                break
            near, short = (far, over) if (found > 0) != (over > 0) else (near, short / 2)
            far, over = between, found
            if abs(found) < _EXACT * self._target:
                break
        return _Ray(direction, far, over + self._target, True)

    def _losses(self, weights: np.ndarray) -> np.ndarray:
        return -self._simulation.under(weights @ self.factor)[0][:, self._counted].sum(axis=1)

    def _gradient(self, weights: np.ndarray) -> np.ndarray:
        moves = self._simulation.moves
        quotes = moves.quotes_after(weights @ self.factor)
        slopes = self._simulation.positions.gradient(self._counted, quotes)
        by_move = slopes * np.where(moves.is_relative, quotes, 1.0)
        return -self.factor @ np.where(moves.is_offered, by_move, 0.0)
