"""The move of each of today's quotes on each date of a history, and where one is missing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from calibrate.risk.histories import KEYWORD_OF, read_levels, with_series
from calibrate.tables.grouping import group_rows
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError
from calibrate.tables.table import KEY_COLUMNS

MoveKind: TypeAlias = Literal["relative", "absolute"]
GapRule: TypeAlias = Literal["skip", "proxy"]

QUOTE_KEY = ("factor", "name", *KEY_COLUMNS, "tenor", "maturity")
STALE = "unchanged on most dates, so it may be stale"

_LONGEST_BREAK = 7  # days between two dates of a daily history, as over a week of holidays
_DATES_AT_ONCE = 256
_MOST_UNCHANGED = 0.5  # of its dates, beyond which a spread looks stale


@dataclass(frozen=True, kw_only=True)
class History:
    """The tables of past quotes, and how they become scenarios. `Fit.var` explains the fields.

    Attributes:
        sources: Each table, by its keyword.
        end: The last date that may be used.
    """

    sources: Mapping[str, Source]
    end: np.datetime64
    days: int
    horizon: int
    moves: MoveKind
    gaps: GapRule


class Moves:
    """The scenarios that a history gives. A move is a change, or the logarithm of a ratio.

    Attributes:
        factors: Today's quotes, each with its `label`.
        dates: The date on which each scenario's move ended, in order.
        starts: The date on which it began.
        window: The positions of the last `days` of them.
        is_broken: A mask of the scenarios that span a hole in the whole history.
        is_relative: A mask of the quotes that move by a ratio.
        is_offered: A mask of the quotes for whose factor there is a history.
        is_missing: Whether the history lacks a move, as (dates, quotes).
        is_unknown: Whether there is no proxy for it either, or none may be used.
        is_stale: A mask of the quotes that most of the window's dates leave unchanged.
        status: Why a quote has no history.
        notes: Remarks on the whole history.
    """

    def __init__(
        self, history: History, factors: pd.DataFrame, today: np.datetime64, earlier: int = 0
    ) -> None:
        """Read the last `history.days` moves, and up to `earlier` more before them."""
        self.factors = factors = with_series(factors, today)
        levels, horizon = read_levels(history.sources, factors, history.end), history.horizon
        if len(levels.dates) <= horizon:
            tables = " and ".join(history.sources)
            shared = " in common" if len(history.sources) > 1 else ""
            found = f"{len(levels.dates)} dates{shared} on or before {history.end}"
            raise InputError(f"{tables}: there are {found}, and one move needs {horizon + 1}")
        kept = slice(-(history.days + earlier + horizon), None)
        dates, values = levels.dates[kept], levels.values[kept]
        self.dates, self.starts = dates[horizon:], dates[:-horizon]
        self.window = np.arange(len(self.dates))[-history.days :]
        self.is_broken = _spans_a_hole(dates, horizon)
        self.is_offered, self.status, self.notes = levels.is_offered, levels.status, levels.notes
        self._note_span(history)

        kind, is_spread = factors["factor"], factors["unit"] == "bp"
        is_price = kind.isin(("share", "bond", "fx"))
        is_scaled = kind.isin(("cds", "index")) & is_spread & (history.moves == "relative")
        self.is_relative = (is_price | is_scaled).to_numpy()
        self._moves = _differences(values, horizon, self.is_relative)
        self._moves[:, ~self.is_offered] = 0.0
        self.is_missing = np.isnan(self._moves)
        self._unchanged = (self._moves[self.window[0] :] == 0).sum(axis=0)
        known = len(self.window) - self.is_missing[self.window[0] :].sum(axis=0)
        is_still = self._unchanged > _MOST_UNCHANGED * known
        self.is_stale = is_still & self.is_offered & (kind != "rate").to_numpy()
        self._fill_gaps()
        self.is_unknown = np.isnan(self._moves) if history.gaps == "proxy" else self.is_missing
        # No trade that depends on one of these is counted on its date.
        np.nan_to_num(self._moves, copy=False)

    def of(self, dates: np.ndarray) -> np.ndarray:
        """The moves at some positions of `self.dates`, as (dates, quotes)."""
        return self._moves[dates]

    def quotes_after(self, moves: np.ndarray) -> np.ndarray:
        """Today's quotes after moves, both as (scenarios, quotes)."""
        today = self.factors["quote"].to_numpy()
        return np.where(self.is_relative, today * np.exp(moves * self.is_relative), today + moves)

    def coverage(self, is_needed: np.ndarray) -> pd.DataFrame:
        """A row for each quote of a mask that has a table, with what the window holds of it."""
        first, quotes = self.window[0], np.flatnonzero(is_needed & self.is_offered)
        moves, is_known = self._moves[first:], ~self.is_missing[first:]
        highest = moves.max(axis=0, where=is_known, initial=-np.inf)
        lowest = moves.min(axis=0, where=is_known, initial=np.inf)
        days = is_known.sum(axis=0)
        status = self.status.take(np.arange(len(days)))
        status.warn(self.is_stale, STALE)
        columns = {"status": status.code, "message": status.message, "days": days}
        columns |= {"gaps": len(moves) - days, "unchanged": self._unchanged}
        for name, move in {"largest_fall": lowest, "largest_rise": highest}.items():
            columns[name] = self.as_stated(np.where(days > 0, move, np.nan))
        columns["moves"] = np.where(self.is_relative, "relative", "absolute")
        return self.factors[list(QUOTE_KEY)].assign(**columns).iloc[quotes].reset_index(drop=True)

    def as_stated(self, moves: np.ndarray) -> np.ndarray:
        """One move of each quote as tables show it: a change, or a fraction of the quote."""
        return np.where(self.is_relative, np.expm1(moves * self.is_relative), moves)

    def advice(self, factor: str) -> str:
        """What a user can do for a factor that has no table."""
        keyword = KEYWORD_OF.get(factor)
        return f"give {keyword}" if keyword else "no history of them can be given"

    def _note_span(self, history: History) -> None:
        if len(self.window) < history.days:
            self.notes.append(f"the history gives {len(self.window):,} of {history.days:,} days")
        if history.end - self.dates[-1] > np.timedelta64(_LONGEST_BREAK, "D"):
            self.notes.append(f"the history ends on {self.dates[-1]}, before {history.end}")

    def _fill_gaps(self) -> None:
        """Take the move of the curve's next shorter tenor, or next longer, or else of its peers.

        Even a quote that no trade depends on is filled, lest it make its curve inconsistent.
        """
        factors = self.factors.assign(is_relative=self.is_relative)
        family = factors["factor"].replace("index", "cds")
        # Rates and exchange rates in one currency say nothing of another's.
        own_market = factors["currency"].where(family.isin(("rate", "fx")), "")
        peers = group_rows(family.to_numpy(), own_market.to_numpy(), self.is_relative)[0]
        keys = (factors[column].to_numpy() for column in ("factor", "series", *KEY_COLUMNS))
        curves, tenors = (
            group_rows(peers, *keys)[0],
            group_rows(peers, factors["term"].to_numpy())[0],
        )
        order = np.lexsort((factors["position"], factors["maturity"].to_numpy()))
        gapped = np.flatnonzero(self.is_missing.any(axis=1))
        for start in range(0, len(gapped), _DATES_AT_ONCE):
            dates = gapped[start : start + _DATES_AT_ONCE]
            known = pd.DataFrame(self._moves[dates].T[order])
            filled = known.groupby(curves[order]).ffill().groupby(curves[order]).bfill()
            for groups in (tenors, peers):
                means = known.groupby(groups[order]).transform("mean")
                filled = pd.DataFrame(np.where(filled.isna(), means, filled))
            self._moves[np.ix_(dates, order)] = filled.to_numpy().T


def _differences(levels: np.ndarray, horizon: int, is_relative: np.ndarray) -> np.ndarray:
    """Turn levels into moves in place, as a long history of a large book fills much memory."""
    levels[(levels <= 0) & is_relative] = np.nan
    np.log(levels, out=levels, where=is_relative)
    for date in range(len(levels) - horizon):
        levels[date] = levels[date + horizon] - levels[date]
    return levels[:-horizon]


def _spans_a_hole(dates: np.ndarray, horizon: int) -> np.ndarray:
    """Whether each move covers a step between dates that is far longer than the usual one."""
    steps = np.diff(dates).astype(int)
    holes = np.append(0, np.cumsum(steps > max(_LONGEST_BREAK, 3 * np.median(steps))))
    return holes[horizon:] > holes[:-horizon]
