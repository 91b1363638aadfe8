"""A large market in parts, each of which is assembled as it would be within the whole."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from calibrate.market.assembly import assemble_market, join_rates
from calibrate.market.dealing import DealtQuotes
from calibrate.market.market import Market
from calibrate.tables.grouping import group_rows, latest_rows
from calibrate.tables.shelves import Shelf
from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table, notes_of

_LONG_AGO = np.datetime64("1000-01-01")


class Part(NamedTuple):
    """The market of some names, or of some dates.

    Attributes:
        market: With the whole market's rate curves and notes.
        curves: The row of each of its curves in the whole market. It is -1 for one that is
            another part's, and is here only for what it tells of these.
        quotes: Likewise for its CDS quotes.
    """

    market: Market
    curves: np.ndarray
    quotes: np.ndarray


class MarketInParts:
    """What `assemble_market` gives for all the quotes. Iterating gives each `Part` in turn.

    Args:
        quotes: The CDS quotes, which are not needed afterwards.
        firms: The whole table of firms, if there is one.
        shelf: Where the parts wait.
        terms: The keywords of `assemble_market`.

    Attributes:
        curve_count: Of the whole market.
        quote_count: Likewise.
    """

    def __init__(
        self, quotes: DealtQuotes, firms: Table | None, shelf: Shelf, terms: Mapping[str, Any]
    ) -> None:
        self._shelf, self._places = shelf, []
        keys, needs = [], []
        for number in range(quotes.count):
            market, own_keys, positions = _assemble(quotes, number, firms, terms)
            same, first = group_rows(*_needs_of_rates(market.curves).values())
            self._places.append(shelf.put((market, own_keys, positions, same)))
            keys.append(own_keys[own_keys >= 0])
            needs.append((_needs_of_rates(market.curves.take(first)), own_keys[first]))
        self._keys = np.concatenate(keys)
        self._keys.sort()
        self.curve_count, self.quote_count = len(self._keys), quotes.size

        # Rate curves are built once for all parts, and numbered as the whole market meets them.
        columns = {name: np.concatenate([x[name] for x, _ in needs]) for name in needs[0][0]}
        order = np.argsort(np.concatenate([x for _, x in needs]), kind="stable")
        status = RowStatus(columns.pop("ok"))
        samples, notes = Table(columns, status).take(order), list[str]()
        self._rates = join_rates(samples, terms["rates"], terms["max_age"], notes)
        self._notes = notes + notes_of(market.cds, firms, terms["rates"])
        self._samples = samples.take(np.argsort(order))
        self._first_samples = np.cumsum([0, *(len(x) for _, x in needs)])

    def __iter__(self) -> Iterator[Part]:
        for place, first_sample in zip(self._places, self._first_samples, strict=False):
            market, keys, positions, same = self._shelf.get(place)
            curves, samples = market.curves, first_sample + same
            curves.status.inherit(np.arange(len(curves)), self._samples.status, samples)
            for name, values in self._samples.columns.items():
                curves.columns[name] = values[samples]
            rate_curves, rate_quotes = self._rates
            market = replace(
                market, rate_curves=rate_curves, rate_quotes=rate_quotes, notes=list(self._notes)
            )
            yield Part(
                market, np.where(keys >= 0, np.searchsorted(self._keys, keys), -1), positions
            )


def _assemble(
    quotes: DealtQuotes, number: int, firms: Table | None, terms: Mapping[str, Any]
) -> tuple[Market, np.ndarray, np.ndarray]:
    """A part on no rates yet, keys that order its curves among all, and its quotes' places."""
    cds, positions = quotes.of_part(number)
    tables, names = {"cds": cds}, np.array(terms["selection"].names, object)
    if firms is not None:
        rows = np.flatnonzero(quotes.part_of(firms["name"]) == number)
        firm_rows = rows if rows.size else np.zeros(1, int)  # a table is never empty
        tables["firms"] = firms.take(firm_rows)
    own_names = tuple(names[(quotes.part_of(names) == number) | (names == "")])
    selection = replace(terms["selection"], names=own_names)
    market = assemble_market(tables, **{**terms, "rates": 0.0, "selection": selection})

    # Curves come as their first quotes do, then as the firms that have none, then missing names.
    curves, first_quotes = market.curves, group_rows(market.cds["day"])[1]
    keys, added = np.empty(len(curves), np.int64), slice(len(first_quotes), None)
    keys[: len(first_quotes)] = positions[first_quotes]
    origins = np.zeros(len(keys[added]), np.int64)
    if firms is not None and terms["every_firm"]:
        origins = _rows_of_firms(curves, tables["firms"], firm_rows, len(firms))[added]
    keys[added] = quotes.size + origins * 2**32 + np.arange(len(origins))

    is_guest = quotes.part_of(curves[quotes.key]) != number
    curves.status.ok[is_guest] = False
    keys[is_guest], positions[is_guest[market.cds["day"]]] = -1, -1
    return market, keys, positions


def _rows_of_firms(curves: Table, firms: Table, rows: np.ndarray, beyond: int) -> np.ndarray:
    """For each curve, which of `rows` is its firm's, even without a date; or else `beyond`."""
    dates = [np.where(np.isnat(x["date"]), _LONG_AGO, x["date"]) for x in (firms, curves)]
    found = latest_rows(firms["name"], dates[0], curves["name"], dates[1])
    return np.where(found >= 0, rows[found], beyond)


def _needs_of_rates(curves: Table) -> dict[str, np.ndarray]:
    columns = {name: curves[name] for name in ("date", "currency") if name in curves.columns}
    return columns | {"ok": curves.status.ok}
