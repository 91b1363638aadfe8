"""Everything that a fit reads, and the tables that it fills in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrate.market.contracts import Quotes, schedules
from calibrate.market.rates import RateCurve
from calibrate.runtime.batches import take_rows
from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table
from jaxcredit.market.dates import ONE_DAY

_QUOTE_MULTIPLE = 4


@dataclass(frozen=True, kw_only=True)
class Market:
    """A day is one name, or one of its curves, on one date. Recipes add result columns."""

    curves: Table  # `rate_curve` points into `rate_curves`
    cds: Table  # `day` points into `days`, and `slot` is the rank by maturity within it
    bonds: Table  # these two have a `day` too
    options: Table
    rate_curves: RateCurve
    holidays: np.ndarray
    recovery_of: str  # what a bond recovers a fraction of
    notes: list[str]  # said once, for the whole run
    history: tuple[Table, RateCurve | float] | None = None  # only while fitting, and if asked for

    @cached_property
    def quote_counts(self) -> np.ndarray:
        """Distinct quotes on each day."""
        counts = np.zeros(len(self.curves), int)
        np.maximum.at(counts, self.cds["day"], self.cds["slot"] + 1)
        return counts

    @cached_property
    def quote_rows(self) -> np.ndarray:
        """For each day and slot, the row of `quotes`; the last repeats, and -1 means none at all.

        Only the days that are ok when this is first read are complete.
        """
        most = self.quote_counts[self.curves.status.ok].max(initial=1)
        width = 1 if most == 1 else -(-most // _QUOTE_MULTIPLE) * _QUOTE_MULTIPLE
        rows = np.full((len(self.curves), width), -1)
        kept = np.flatnonzero(self.cds["slot"] < width)[::-1]
        rows[self.cds["day"][kept], self.cds["slot"][kept]] = kept
        last = np.maximum(self.quote_counts - 1, 0)[:, None]
        return np.take_along_axis(rows, np.minimum(np.arange(width), last), axis=1)

    def rates_of(self, days: np.ndarray) -> RateCurve:
        """The curve of each of `days`."""
        return take_rows(self.rate_curves, self.curves["rate_curve"][days])

    def quotes_of(self, days: np.ndarray) -> Quotes:
        """The quotes of each of `days`, an array of any shape. A day without any gets padding."""
        flat = days.ravel()
        rows, dates = self.quote_rows[flat], self.curves["date"][flat]

        def gathered(values: np.ndarray, filler: object) -> np.ndarray:
            return np.where(rows >= 0, values[rows], filler)  # type: ignore[call-overload]

        maturities = gathered(self.cds["maturity"], dates[:, None] + 365 * ONE_DAY)
        strip, final = schedules(dates, maturities, self.holidays)
        is_real = np.arange(rows.shape[1]) < self.quote_counts[flat, None]
        quote_types = gathered(self.cds["quote_type"], "par")
        is_quoted = quote_types == "quoted"
        quotes = Quotes(
            strip=strip,
            final=final,
            market_bp=gathered(self.cds["market"], 100.0),
            coupon_bp=gathered(self.cds["coupon_bp"], 100.0),
            is_par=quote_types == "par",
            is_quoted=is_quoted,
            weight=np.where(is_real, self.cds["weight"][rows], 0.0),
            any_quoted=bool(is_quoted.any()),
        )
        return (
            quotes
            if days.ndim == 1
            else take_rows(quotes, np.arange(flat.size).reshape(days.shape))
        )

    def fill_quotes(self, days: np.ndarray, columns: dict[str, np.ndarray]) -> None:
        """Record results that have a line of slots for each of `days`."""
        line_of_day = np.full(len(self.curves), -1)
        line_of_day[days] = np.arange(len(days))
        lines = line_of_day[self.cds["day"]]
        rows = np.flatnonzero(lines >= 0)
        for name, values in columns.items():
            self.cds.fill(name, rows, values[lines[rows], self.cds["slot"][rows]])

    def fail_quotes_of_failed_days(self) -> None:
        """A quote shares the fate of its curve."""
        for table in (self.cds, self.bonds, self.options):
            table.status.inherit(np.arange(len(table)), self.curves.status, table["day"])

    def quote_name(self, row: int) -> str:
        """The tenor, or the maturity of a quote without one."""
        return self.cds["tenor"][row] or str(self.cds["maturity"][row])


def no_rows() -> Table:
    """Stands in for a table of bonds or options that was not given."""
    return Table({"day": np.zeros(0, int)}, RowStatus.all_ok(0))
