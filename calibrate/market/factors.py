"""One date's quotes as the first numbers of a tape, each with its labels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from calibrate.market.market import Market
from calibrate.market.rate_quotes import rate_quotes_of
from calibrate.runtime.tape import Tape
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import RowStatus, repeated
from calibrate.tables.table import KEY_COLUMNS, NO_DATE, Table

FACTORS = ("cds", "index", "tranche", "bond", "rate", "recovery", "share", "option", "fx")

_BLANKS: dict[str, Any] = {
    **dict.fromkeys(("factor", "name", *KEY_COLUMNS, "tenor"), ""),
    "maturity": NO_DATE,
    "quote": np.nan,
    "unit": "",
    "strike": np.nan,
    "coupon_bp": np.nan,
    "place": -1,
    "curve": -1,
}


class MarketTape(Tape):
    """A tape on a market. A quote is added when it is first asked for, so none is idle.

    Methods give places for rows of the market's tables, in arrays of any shape.

    Attributes:
        market: Its curves of one date are the only ones to ask for.
        notes: Remarks on the quotes.
    """

    def __init__(self, market: Market) -> None:
        super().__init__()
        self.market, self.notes = market, list[str]()
        self._labels: list[dict[str, np.ndarray]] = []
        self._places: dict[str, np.ndarray] = {}
        self._rates: dict[int, np.ndarray] = {}
        self._shares: dict[tuple[str, float], int] = {}

    def quotes(self, factor: str, levels: np.ndarray, unit: Any, **labels: Any) -> np.ndarray:
        """Add new quotes. Their unit and each label is one for all, or else an array."""
        places = self.numbers(levels)
        given = labels | {"factor": factor, "quote": levels, "unit": unit, "place": places}
        self._labels.append(_columns(given, len(places)))
        return places

    def factors(self) -> Table:
        """All the quotes by factor, with the `place` of each and the row of its `curve`, or -1."""
        parts = [_columns({}, 0), *self._labels]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in _BLANKS}
        ranks = np.select([columns["factor"] == name for name in FACTORS], range(len(FACTORS)))
        table = Table(columns, RowStatus.all_ok(len(ranks)))
        return table.take(np.lexsort((columns["curve"], ranks)))

    def cds(self, curves: np.ndarray) -> np.ndarray:
        """Each curve's CDS quotes in bp, as `Market.quote_rows` lays them out."""
        table, rows = self.market.cds, self.market.quote_rows[curves]

        def add(new: np.ndarray) -> np.ndarray:
            new = new[np.lexsort((table["slot"][new], table["day"][new]))]
            is_spread = table["quote_type"][new] != "upfront"
            terms = swap_terms(is_spread, table["coupon_bp"][new])
            return self._of_curves("cds", table, new, tenor=table["tenor"][new], **terms)

        return self._once("cds", len(table), rows, add)

    def bonds(self, rows: np.ndarray) -> np.ndarray:
        """The clean prices of these bonds."""
        table = self.market.bonds

        def add(new: np.ndarray) -> np.ndarray:
            coupons = np.round(table["coupon"][new] / BASIS_POINT, 8)
            return self._of_curves("bond", table, new, "price", coupon_bp=coupons)

        return self._once("bond", len(table), rows, add)

    def options(self, rows: np.ndarray) -> np.ndarray:
        """The implied volatilities of these options."""
        table = self.market.options

        def add(new: np.ndarray) -> np.ndarray:
            return self._of_curves("option", table, new, "implied_vol", strike=table["strike"][new])

        return self._once("option", len(table), rows, add)

    def recoveries(self, curves: np.ndarray) -> np.ndarray:
        """The recovery of each curve: its quote, or what `use_recoveries` put in place of that."""
        table = self.market.curves

        def add(new: np.ndarray) -> np.ndarray:
            keys = {name: cells[new] for name, cells in table.keys.items()}
            places = self.quotes("recovery", table["recovery"][new], "decimal", curve=new, **keys)
            return np.stack([new, places])

        return self._once("recovery", len(table), curves, add)

    def use_recoveries(self, curves: np.ndarray, places: np.ndarray) -> None:
        """Give curves the recoveries that a fit has found, which are then no quotes."""
        self._places.setdefault("recovery", np.full(len(self.market.curves), -1))[curves] = places

    def shares(self, names: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """The share prices of these names. One name at one price is one quote."""
        keys = list(zip(names.tolist(), prices.tolist(), strict=True))
        if new := [key for key in dict.fromkeys(keys) if key not in self._shares]:
            labels, levels = zip(*new, strict=True)
            places = self.quotes("share", np.array(levels), "price", name=np.array(labels, object))
            self._shares |= zip(new, places.tolist(), strict=True)
        return np.array([self._shares[key] for key in keys], int)

    def forward_rates(self, curves: np.ndarray) -> np.ndarray:
        """The forward rates of each curve's discount curve, which follow from its quotes."""
        own = self.market.curves["rate_curve"][curves]
        distinct, first, same = np.unique(own, return_index=True, return_inverse=True)
        for rate_curve, curve in zip(distinct.tolist(), np.ravel(curves)[first], strict=True):
            if rate_curve not in self._rates:
                found = rate_quotes_of(self.market, curve, self.notes)
                quotes = self.quotes("rate", found.levels, "decimal", **found.labels)
                today = np.asarray(self.market.rate_curves.forward_rates)[rate_curve]
                self._rates[rate_curve] = self.record_one(
                    found.forward_rates, found.terms, quotes, today, cost=128
                )
        return np.stack([self._rates[each] for each in distinct.tolist()])[same.reshape(own.shape)]

    def _once(
        self, factor: str, size: int, rows: np.ndarray, add: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """`add` returns the new rows above their places. The row -1 holds a zero that is fixed."""
        places = self._places.setdefault(factor, np.full(size, -1))
        wanted = np.unique(rows[rows >= 0])
        if (new := wanted[places[wanted] < 0]).size:
            added, at = add(new)
            places[added] = at
        return np.append(places, self.numbers(0.0))[rows]

    def _of_curves(
        self, factor: str, table: Table, rows: np.ndarray, unit: Any, **labels: Any
    ) -> np.ndarray:
        curves = table["day"][rows]
        labels |= {name: cells[curves] for name, cells in self.market.curves.keys.items()}
        labels |= {"maturity": table["maturity"][rows], "curve": curves}
        return np.stack([rows, self.quotes(factor, table["market"][rows], unit, **labels)])


def swap_terms(is_spread: np.ndarray, coupons_bp: np.ndarray) -> dict[str, np.ndarray]:
    """The unit of each quote of a swap, and the coupon without which an upfront says nothing."""
    units = np.where(is_spread, "bp", "upfront_bp")
    return {"unit": units, "coupon_bp": np.where(is_spread, np.nan, coupons_bp)}


def _columns(given: dict[str, Any], size: int) -> dict[str, np.ndarray]:
    columns = {}
    for name, blank in _BLANKS.items():
        columns[name] = repeated(blank, size) if isinstance(blank, str) else np.full(size, blank)
        columns[name][:] = given.get(name, blank)
    return columns
