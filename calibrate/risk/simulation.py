"""A book revalued in full under the moves of a history, and the trades and dates that count."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.risk.moves import STALE, Moves
from calibrate.risk.positions import Positions
from calibrate.runtime.runs import current_run
from calibrate.tables.status import InputError, RowStatus

# Without a history of these, a trade's own price would stand still.
_OWN_PRICES = ("cds", "index", "tranche", "bond")
_ON_SHARES = ("share", "call", "put", "convertible", "basket")
_PLURALS = {"rate": "interest rates", "recovery": "recoveries", "fx": "exchange rates"}
_PLURALS |= {"share": "share prices"}
_USUALLY_HELD = ("rate", "recovery", "fx")
_VALUES_AT_ONCE = 1_000_000
_PROXY_ADVICE = "--gaps proxy borrows the moves of other tenors or names"


class Profits(NamedTuple):
    """The results of some groups of trades, each as (dates, groups).

    Attributes:
        pnl: Their profit, which is NaN if it was not computed or a trade has no value.
        floored: How many of them were valued on a curve that had to be floored.
        culprit: One that has no value, or -1.
    """

    pnl: np.ndarray
    floored: np.ndarray
    culprit: np.ndarray


class Simulation:
    """A trade counts if it has a value and a history. A date counts if all those trades have both.

    Attributes:
        positions: The book.
        moves: The scenarios.
        status: Why each trade is left out, or what it is warned of.
        notes: Remarks on the whole run.
    """

    def __init__(self, positions: Positions, moves: Moves, status: RowStatus) -> None:
        self.positions, self.moves, self.status = positions, moves, status
        self.notes = [*positions.notes, *moves.notes]
        self._trade, self._quote, _ = positions.deltas
        self._judge_histories()
        self._judge_held_factors()
        if not self.status.ok.all() and not self.quotes_of(self.status.ok).any():
            # Or a trade that has matured would give the whole book a risk of zero.
            self.status.fail(
                self.status.ok, "no_history", "it has no risk, and no other trade counts"
            )

    def quotes_of(self, trades: np.ndarray) -> np.ndarray:
        """A mask of the quotes on which the trades of a mask depend."""
        return np.bincount(self._quote[trades[self._trade]], minlength=len(self.moves.factors)) > 0

    def date_status(self, trades: np.ndarray) -> RowStatus:
        """Whether each date has a move of every quote that the trades of a mask need."""
        moves, quotes = self.moves, np.flatnonzero(self.quotes_of(trades & self.status.ok))
        status, labels = RowStatus.all_ok(len(moves.dates)), moves.factors["label"].to_numpy()

        def listed(lacking: np.ndarray) -> str:
            first, *others = quotes[lacking[quotes]]
            return labels[first] + (f" and {len(others):,} more" if others else "")

        status.fail(
            moves.is_broken,
            "gap",
            lambda at: f"the history has a hole between {moves.starts[at]} and this date",
        )
        status.fail(
            moves.is_unknown[:, quotes].any(axis=1),
            "gap",
            lambda at: f"no move since {moves.starts[at]} of {listed(moves.is_unknown[at])}",
        )
        status.warn(
            moves.is_missing[:, quotes].any(axis=1),
            lambda at: f"a proxy stands in for the move of {listed(moves.is_missing[at])}",
        )
        return status

    def profits(self, groups: np.ndarray, dates: np.ndarray) -> Profits:
        """Sum the profits of the trades that count, by their groups from 0, on some dates.

        A trade that has no value on most of them is left out, as it would cost the others theirs.
        """
        shape = len(self.moves.dates), groups.max(initial=0) + 1
        found = Profits(np.full(shape, np.nan), np.zeros(shape, int), np.full(shape, -1))
        counted, failures = self.status.ok.copy(), np.zeros(len(groups), int)
        for block, pnl, floored in self.revalued(dates):
            failed = np.isnan(pnl) & counted
            failures += failed.sum(axis=0)
            for row, date in enumerate(block):
                found.pnl[date] = np.bincount(groups, np.where(counted, pnl[row], 0), shape[1])
                found.floored[date] = np.bincount(groups[floored[row] & counted], None, shape[1])
                found.culprit[date, groups[failed[row]]] = np.flatnonzero(failed[row])
        if not (is_hopeless := failures > len(dates) / 2).any():
            return found
        self.status.fail(
            is_hopeless,
            "no_solution",
            lambda trade: f"it has no value on {failures[trade]:,} of {len(dates):,} dates",
        )
        return self.profits(groups, dates)

    def revalued(self, dates: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Some dates at a time, with each trade's profit or NaN, and whether it was floored."""
        size = max(_VALUES_AT_ONCE // max(len(self.status.ok), len(self.moves.factors)), 1)
        with current_run().stage("historical dates", len(dates)) as advance:
            for start in range(0, len(dates), size):
                block = dates[start : start + size]
                yield block, *self.under(self.moves.of(block))
                advance(len(block))

    def under(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trade's profit or NaN after moves of the quotes, and whether it was floored."""
        return self.positions.profits(self.moves.quotes_after(moves), self.moves.is_offered)

    def add_outcomes(self, status: RowStatus, culprits: np.ndarray, floored: np.ndarray) -> None:
        """Fail the dates on which a trade has no value, and warn of those with floored curves."""
        ids = self.positions.trades["id"].to_numpy()
        cause = "has no value, as its model cannot be fitted to the moved quotes"
        status.fail(culprits >= 0, "no_solution", lambda at: f"trade {ids[culprits[at]]} {cause}")
        status.warn(floored > 0, "a curve that the move made inconsistent is floored")

    def require_dates(self, dates: RowStatus, usable: np.ndarray, purpose: str) -> None:
        """Refuse to go on without a trade that counts, and two dates in the mask `usable`."""
        if not self.status.ok.any():
            first = f"{self.positions.trades['id'].iloc[0]}: {self.status.message[0]}"
            raise InputError(f"no trade has both a value and a history; the first is {first}")
        if usable.sum() < 2:
            cause = f"history: {purpose} needs two dates or more, and has {usable.sum()}"
            if not dates.ok.all():
                at = np.argmin(dates.ok)
                cause += f"; on {self.moves.dates[at]}, {dates.message[at]}; {_PROXY_ADVICE}"
            raise InputError(cause)

    def trade_frame(self, **figures: np.ndarray) -> pd.DataFrame:
        """A row for each trade, with its status here, and figures that are blank if it failed."""
        shown = {name: np.where(self.status.ok, x, np.nan) for name, x in figures.items()}
        status = {"status": self.status.code, "message": self.status.message}
        return self.positions.labels().assign(**status, **shown)

    def _judge_histories(self) -> None:
        moves, labels = self.moves, self.moves.factors["label"].to_numpy()
        days, first = len(moves.window), moves.window[0]
        unknown, missing = (x[first:].sum(axis=0) for x in (moves.is_unknown, moves.is_missing))
        advice = f"; {_PROXY_ADVICE}" if moves.is_unknown is moves.is_missing else ""
        for trade, quote in self._first_of_each_trade(unknown > days / 2):
            cause = (
                f"{labels[quote]} has a move on only {days - unknown[quote]:,} of {days:,} dates"
            )
            if not moves.status.ok[quote]:
                cause = moves.status.message[quote]
            code = "no_history" if moves.status.ok[quote] else moves.status.code[quote]
            self.status.fail(trade, code, cause + advice * (code == "no_history"))
        for trade, quote in self._first_of_each_trade(missing > unknown):
            share = f"{missing[quote] - unknown[quote]:,} of {days:,} dates"
            self.status.warn(trade, f"a proxy stands in for {labels[quote]} on {share}")
        for trade, quote in self._first_of_each_trade(moves.is_stale):
            self.status.warn(trade, f"{labels[quote]} is {STALE}")
        if (stale := labels[moves.is_stale & self.quotes_of(self.status.ok)]).size:
            others = f", as may {len(stale) - 1:,} more" if len(stale) > 1 else ""
            self.notes.append(f"the risk may be understated: {stale[0]} is {STALE}{others}")

    def _judge_held_factors(self) -> None:
        """A factor without a history stands still, unless that would hide a trade's own risk."""
        moves, kinds = self.moves, self.moves.factors["factor"].to_numpy()
        is_on_shares = self.positions.trades["type"].isin(_ON_SHARES).to_numpy()
        is_moved = self._depending_on(moves.is_offered)
        for kind in sorted(set(kinds[~moves.is_offered]), key=lambda x: (x in _USUALLY_HELD, x)):
            trades, plural = self._depending_on(kinds == kind), _PLURALS.get(kind, f"{kind} quotes")
            is_own = (kind in _OWN_PRICES) | (is_on_shares & (kind == "share")) | ~is_moved
            cause = f"it depends on {plural}, which have no history; {moves.advice(kind)}"
            self.status.fail(trades & is_own, "no_history", cause)
            held = f"{plural} have no history, and are held at today's levels"
            if (trades & self.status.ok).any():
                self.notes.append(held)
            if kind not in _USUALLY_HELD:
                self.status.warn(trades, held)

    def _depending_on(self, quotes: np.ndarray) -> np.ndarray:
        return np.bincount(self._trade[quotes[self._quote]], minlength=len(self.status.ok)) > 0

    def _first_of_each_trade(self, quotes: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
        """Each trade that depends on a quote of a mask, as an array of one, with such a quote."""
        pairs = np.flatnonzero(quotes[self._quote])
        for pair in pairs[np.unique(self._trade[pairs], return_index=True)[1]]:
            yield self._trade[pair : pair + 1], self._quote[pair]
