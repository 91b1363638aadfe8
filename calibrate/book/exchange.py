"""Results converted into one reporting currency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.book.money import figures_of, is_money, with_failures
from calibrate.market.selection import check_age
from calibrate.tables.grouping import group_rows, latest_rows
from calibrate.tables.status import InputError, RowStatus, repeated
from calibrate.tables.table import Table, notes_of
from jaxcredit.market.currencies import STANDARDS


@dataclass(frozen=True)
class Exchange:
    """A reporting currency, and the rates into it.

    Attributes:
        currency: The reporting currency.
        rates: The table `fx`. Without it, only rows in the reporting currency have a rate.
        max_age: The days after which a rate is stale.
    """

    currency: str
    rates: Table | None
    max_age: int

    def __post_init__(self) -> None:
        if (rates := self.rates) is None:
            return
        is_own = rates.status.ok & (rates["currency"] == self.currency)
        if (rows := np.flatnonzero(is_own & (rates["rate"] != 1))).size:
            cause = f"one {self.currency} is worth {rates['rate'][rows[0]]:g} here"
            advice = f"give every rate as the {self.currency} that one unit of its currency buys"
            raise InputError(f"{rates.place(rows[0])}: {cause}, and not 1; {advice}")

    @property
    def notes(self) -> list[str]:
        """Remarks on how the rates were read."""
        return notes_of(self.rates)

    def convert(
        self, results: pd.DataFrame, date: np.datetime64, money: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Convert at the rates of a date. A row that has no rate fails.

        The columns are `money`, or by default those that `is_money`. The result gains the columns
        `reporting_currency` and `fx_rate`.
        """
        results, rates = self._with_rates(results, date)
        money = list(filter(is_money, figures_of(results))) if money is None else money
        converted = {name: results[name] * rates for name in money}
        return results.assign(**converted, reporting_currency=self.currency, fx_rate=rates)

    def convert_profits(
        self, profits: pd.DataFrame, start: np.datetime64, end: np.datetime64
    ) -> pd.DataFrame:
        """Convert the table of `explain`, all of whose numbers are money.

        `pv_start` takes the first date's rate and all else the last's. The cause `fx` is what the
        move in the rate makes on `pv_start`, so that the causes still add up to `pnl`.
        """
        profits, first = self._with_rates(profits, start)
        before = profits["pv_start"] * first
        profits = self.convert(profits, end, figures_of(profits))
        moved = profits["pv_start"] - before
        profits.insert(list(profits).index("unexplained"), "fx", moved)
        is_ok = profits["status"] == "ok"
        return profits.assign(
            pv_start=before.where(is_ok),
            pnl=profits["pnl"] + moved,
            fx_rate_start=np.where(is_ok, first, np.nan),
        )

    def _with_rates(
        self, results: pd.DataFrame, date: np.datetime64
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """Each row's rate, and the results with those rows failed and blank that have none."""
        own = results["currency"].to_numpy(object) if "currency" in results else None
        currencies = repeated("", len(results)) if own is None else own
        same, first = group_rows(currencies)
        rates, status = self._rates_of(currencies[first], date)
        results = with_failures(results, status, same)
        return results, np.where(results["status"] == "ok", rates[same], np.nan)

    def _rates_of(
        self, currencies: np.ndarray, date: np.datetime64
    ) -> tuple[np.ndarray, RowStatus]:
        """The latest rate of each of some distinct currencies, and whether it may be used."""
        status, table = RowStatus.all_ok(len(currencies)), self.rates
        rates, is_foreign = np.ones(len(currencies)), currencies != self.currency
        cause = "neither the trade nor its curve has a currency to convert from; add that column"
        status.fail(currencies == "", "no_match", cause)
        if table is None:
            cause = f"needs a rate into {self.currency}, and no table fx is given"
            status.fail(is_foreign, "no_match", lambda at: f"{currencies[at]} {cause}")
            return rates, status
        dates = np.full(len(currencies), date)
        rows = latest_rows(table["currency"], table["date"], currencies, dates)
        status.fail(
            is_foreign & (rows < 0),
            "no_match",
            lambda at: f"{table.source} has no rate of {currencies[at]} on or before {date}",
        )
        found = np.flatnonzero(is_foreign & (rows >= 0))
        judged = table.status.take(rows[found])
        check_age(judged, dates[found], table, rows[found], self.max_age)
        status.inherit(found, judged, np.arange(len(found)))
        rates[found] = table["rate"][rows[found]]
        for at in found:
            dearer = self.currency if rates[at] < 1 else currencies[at]
            # Markets quote yen per dollar, but no standard currency is worth less than a yen.
            if dearer == "JPY" and {currencies[at], self.currency} <= STANDARDS.keys():
                cause = f"is upside down; give the {self.currency} that one {currencies[at]} buys"
                place = table.place(rows[at])
                status.fail(np.array([at]), "bad_input", f"{place}: the rate {rates[at]:g} {cause}")
        return rates, status
