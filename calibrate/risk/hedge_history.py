"""The profits of a book and of its candidate hedges through a history, in two periods."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from calibrate.risk.hedge_solver import Outcomes
from calibrate.risk.moves import History, Moves
from calibrate.risk.positions import Positions
from calibrate.risk.simulation import Simulation
from calibrate.risk.tail import least_dates, var_and_shortfall
from calibrate.tables.status import RowStatus


class HedgeHistory:
    """The earlier dates are for fitting. No move of the later ones overlaps any of theirs.

    Attributes:
        notes: Remarks on the whole run.
    """

    def __init__(
        self, positions: Positions, history: History, status: RowStatus, count: int, holdout: float
    ) -> None:
        """The first `count` of the positions are the book's, and `status` says which may count."""
        moves = Moves(history, positions.factors, positions.today)
        simulation = Simulation(positions, moves, status.take(np.arange(len(status.ok))))
        self._status, self.notes = simulation.status, simulation.notes
        self._dates = simulation.date_status(self._status.ok)
        groups = np.maximum(np.arange(len(status.ok)) - count + 1, 0)
        found = simulation.profits(groups, np.flatnonzero(self._dates.ok))
        simulation.add_outcomes(self._dates, found.culprit.max(axis=1), found.floored.sum(axis=1))
        self._simulation, self._count = simulation, count
        self._book, self._units = found.pnl[:, 0], found.pnl[:, 1:]
        self._hedged = status

        places, unseen = np.arange(len(moves.dates)), round(holdout * len(moves.dates))
        self._is_unseen = places >= len(places) - unseen
        overlap = history.horizon - 1 if unseen else 0
        self._is_fitted = self._dates.ok & (places < len(places) - unseen - overlap)

    def leave_out_what_has_no_history(self) -> None:
        """Pass failures and warnings on to the status that was given, for a hedge fitted here."""
        rows = np.arange(len(self._status.ok))
        self._hedged.inherit(rows, self._status, rows)
        self._hedged.message[:] = self._status.message

    def fitted(self) -> Outcomes:
        """The profits of the dates that a hedge is fitted to."""
        self._simulation.require_dates(self._dates, self._is_fitted, "a hedge of the shortfall")
        units = self._units[self._is_fitted]
        dates, candidates = np.nonzero(units)
        return Outcomes(self._book[self._is_fitted], dates, candidates, units[dates, candidates])

    def figures(self, units: np.ndarray, confidence: float) -> dict[str, float]:
        """The risk of the book with so many units of each candidate, before their cost."""
        pnl = self._pnl(units)
        unseen = pnl[self._is_unseen & self._dates.ok]
        var, es = var_and_shortfall(unseen, confidence)
        return {
            "es_fitted": var_and_shortfall(pnl[self._is_fitted], confidence)[1],
            "var_unseen": var,
            "es_unseen": es,
            "std_unseen": float(pd.Series(unseen).std()),
            "days_fitted": int(self._is_fitted.sum()),
            "days_unseen": len(unseen),
        }

    def remarks(self, units: np.ndarray, confidence: float) -> list[str]:
        """What limits those figures."""
        ok, remarks = self._dates.ok, []
        if (lacking := np.flatnonzero(self._lacking(units))).size:
            first = self._simulation.positions.trades["id"].iloc[lacking[0]]
            remarks.append(
                f"its profits are not known: {first}: {self._status.message[lacking[0]]}"
            )
        if not ok.all():
            remarks.append(f"{np.sum(~ok):,} of {len(ok):,} dates are left out")
        least = least_dates(confidence)
        if 0 < min(np.sum(self._is_unseen & ok) or least, self._is_fitted.sum()) < least:
            remarks.append(f"this confidence needs {least:,} fitted and {least:,} unseen dates")
        return remarks

    def pnl_frame(self, hedges: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """A row for each date, and a column for the units of each hedge."""
        columns = {"date": self._simulation.moves.dates.astype("datetime64[s]")}
        columns |= {"status": self._dates.code, "message": self._dates.message}
        profits = {f"pnl_{name}": self._pnl(units) for name, units in hedges.items()}
        return pd.DataFrame(columns | {"is_unseen": self._is_unseen} | profits)

    def _lacking(self, units: np.ndarray) -> np.ndarray:
        """A mask of the trades and the dealt candidates that are hedged but have no history."""
        is_held = np.append(np.ones(self._count, bool), units != 0)
        return is_held & self._hedged.ok & ~self._status.ok

    def _pnl(self, units: np.ndarray) -> np.ndarray:
        is_known = self._dates.ok & ~self._lacking(units).any()
        return np.where(is_known, self._book + self._units @ units, np.nan)
