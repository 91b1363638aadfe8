"""Everything that a fit reads, and the tables that it fills in."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from calibrate.market.calendars import Calendars
from calibrate.market.contracts import Quotes, schedules
from calibrate.market.rates import MovedRates, RateCurve
from calibrate.runtime.batches import take_rows
from calibrate.runtime.padding import CDS_QUOTES, pad_size
from calibrate.tables.grouping import group_rows, is_among
from calibrate.tables.status import RowStatus
from calibrate.tables.table import Table
from jaxcredit.instruments.cds.schedule import CouponStrip, FinalPeriod
from jaxcredit.market.currencies import calendar_days
from jaxcredit.market.dates import ONE_DAY

_CDS_RESULTS = ("model", "survival", "hazard")


@dataclass(frozen=True, kw_only=True)
class Market:
    """The quotes of a run, joined by name and date. A fit adds its results to a `copy`.

    Attributes:
        curves: A row for each name, or each of its tiers and currencies, on each date. The
            column `rate_curve` points into `rate_curves`. A column `calendar` names the
            standard holidays of those that have any.
        cds: The column `day` is a row of `curves`, and `slot` the rank by maturity within it,
            or -1 for a quote that is not fitted.
        bonds: With a `day` likewise.
        options: With a `day` likewise.
        rate_curves: The distinct discount curves.
        holidays: The user's days, besides weekends, on which nothing is paid on any curve.
        recovery_of: What a bond recovers a fraction of.
        notes: Remarks on the whole run.
        history: The firms' earlier rows and their rates, if the recipe asks for them.
        rate_quotes: The `quote` at each tenor of each `rate_curve`, with the `convention` of its
            swaps, which is blank for zero rates. A flat rate has none, and nor has an older fit.
    """

    curves: Table
    cds: Table
    bonds: Table
    options: Table
    rate_curves: RateCurve
    holidays: np.ndarray
    recovery_of: str
    notes: list[str]
    history: tuple[Table, RateCurve | float] | None = None
    rate_quotes: Table | None = None

    @cached_property
    def quote_counts(self) -> np.ndarray:
        """Distinct quotes on each curve."""
        counts = np.zeros(len(self.curves), int)
        np.maximum.at(counts, self.cds["day"], self.cds["slot"] + 1)
        return counts

    @cached_property
    def quote_rows(self) -> np.ndarray:
        """For each curve and rank by maturity, the row of `cds`. The last repeats; -1 is none.

        Only the curves that are ok when this is first read are complete.
        """
        most = self.quote_counts[self.curves.status.ok].max(initial=1)
        width = pad_size(most, CDS_QUOTES)
        rows = np.full((len(self.curves), width), -1)
        kept = np.flatnonzero((self.cds["slot"] >= 0) & (self.cds["slot"] < width))[::-1]
        rows[self.cds["day"][kept], self.cds["slot"][kept]] = kept
        last = np.maximum(self.quote_counts - 1, 0)[:, None]
        return np.take_along_axis(rows, np.minimum(np.arange(width), last), axis=1)

    @cached_property
    def calendars(self) -> Calendars:
        """The holidays of every curve: the user's, and those of its standard calendar."""
        if "calendar" not in self.curves.columns:
            return Calendars([self.holidays], np.zeros(len(self.curves), int))
        places, first = group_rows(self.curves["calendar"])
        standard = map(calendar_days, self.curves["calendar"][first])
        return Calendars([np.union1d(self.holidays, days) for days in standard], places)

    def holidays_of(self, curve: int) -> np.ndarray:
        """The holidays of one curve."""
        return self.calendars.holidays[self.calendars.places[curve]]

    def schedules_of(
        self, curves: np.ndarray, maturities: np.ndarray
    ) -> tuple[CouponStrip, FinalPeriod]:
        """The standard strip of each of `curves`, and the final periods of its `maturities`."""
        build = partial(schedules, self.curves["date"][curves], maturities)
        return self.calendars.take(curves).apply(build)

    def rates_of(self, curves: np.ndarray) -> RateCurve:
        """The discount curve of each of `curves`."""
        return take_rows(self.rate_curves, self.curves["rate_curve"][curves])

    def moved_rates(
        self, curves: np.ndarray, scenarios: np.ndarray, forward_rates: np.ndarray
    ) -> MovedRates:
        """The distinct ones among the `forward_rates` of some curves, each in its scenario."""
        own = self.curves["rate_curve"][curves]
        has_moved = (forward_rates != np.asarray(self.rate_curves.forward_rates)[own]).any(axis=1)
        same, first = group_rows(own, np.where(has_moved, scenarios, -1))
        distinct = self.rates_of(curves[first])._replace(forward_rates=forward_rates[first])
        return MovedRates(distinct, same)

    def quotes_of(self, curves: np.ndarray) -> Quotes:
        """The quotes of each of `curves`, an array of any shape. One without any gets padding."""
        flat = curves.ravel()
        strip, final = self.quoted_schedules(flat)
        quotes = replace(self.quoted_terms(flat), strip=strip, final=final)
        if curves.ndim == 1:
            return quotes
        return take_rows(quotes, np.arange(flat.size).reshape(curves.shape))

    def quoted_schedules(self, curves: np.ndarray) -> tuple[CouponStrip, FinalPeriod]:
        """The `strip` and the `final` periods of `quotes_of`."""
        rows, in_a_year = self.quote_rows[curves], self.curves["date"][curves, None] + 365 * ONE_DAY
        return self.schedules_of(curves, np.where(rows >= 0, self.cds["maturity"][rows], in_a_year))

    def quoted_terms(self, curves: np.ndarray) -> Quotes:
        """`quotes_of` without its schedules, which are most of its size."""
        rows = self.quote_rows[curves]

        def gathered(values: np.ndarray, filler: object) -> np.ndarray:
            return np.where(rows >= 0, values[rows], filler)  # type: ignore[call-overload]

        is_real = np.arange(rows.shape[1]) < self.quote_counts[curves, None]
        is_par = gathered(is_among(self.cds["quote_type"], ["par"]), True)
        is_quoted = ~is_par
        is_quoted[~is_par] = self.cds["quote_type"][rows[~is_par]] == "quoted"
        return Quotes(
            strip=None,  # type: ignore[arg-type]
            final=None,  # type: ignore[arg-type]
            market_bp=gathered(self.cds["market"], 100.0),
            coupon_bp=gathered(self.cds["coupon_bp"], 100.0),
            is_par=is_par,
            is_quoted=is_quoted,
            weight=np.where(is_real, self.cds["weight"][rows], 0.0),
            any_quoted=bool(is_quoted.any()),
        )

    def same_dates(self, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`group_rows` of curves by their date, discount curve and calendar."""
        shared = self.curves["date"], self.curves["rate_curve"], self.calendars.places
        return group_rows(*(column[curves] for column in shared))

    def same_contracts(self, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`group_rows` of quoted curves by all that the grid of their legs depends on."""
        groups, first = self.same_dates(curves)
        maturities = self.cds["maturity"][self.quote_rows[curves]]
        is_different = (maturities != maturities[first[groups]]).any(axis=0)
        return group_rows(groups, *maturities.T[is_different])

    def fill_quotes(self, curves: np.ndarray, columns: dict[str, np.ndarray]) -> None:
        """Record results that have a row of quotes for each of `curves`."""
        position = np.full(len(self.curves), -1)
        position[curves] = np.arange(len(curves))
        lines = position[self.cds["day"]]
        rows = np.flatnonzero((lines >= 0) & (self.cds["slot"] >= 0))
        places = lines[rows], self.cds["slot"][rows]
        for name, values in columns.items():
            self.cds.fill(name, rows, values[places])

    def copy(self) -> Self:
        """A market that a fit may fill in, leaving this one as it is."""
        small = {"curves": self.curves, "bonds": self.bonds, "options": self.options}
        tables: dict[str, Any] = {k: x.take(np.arange(len(x))) for k, x in small.items()}
        # The CDS may be millions, so their inputs are shared, and only ever replaced whole.
        inputs = {name: x for name, x in self.cds.columns.items() if name not in _CDS_RESULTS}
        status = self.cds.status.take(np.arange(len(self.cds)))
        tables["cds"] = replace(self.cds, columns=inputs, status=status)
        return replace(self, **tables, notes=list(self.notes))

    def freeze(self) -> None:
        """Make every array of the tables read-only."""
        for table in (self.curves, self.cds, self.bonds, self.options):
            table.status.freeze()
            for array in table.columns.values():
                array.flags.writeable = False

    def fail_quotes_of_failed_curves(self) -> None:
        """A quote shares the fate of its curve."""
        for table in (self.cds, self.bonds, self.options):
            table.status.inherit(np.arange(len(table)), self.curves.status, table["day"])

    def quote_name(self, row: int) -> str:
        """The tenor, or the maturity of a quote without one."""
        return self.cds["tenor"][row] or str(self.cds["maturity"][row])


def no_rows() -> Table:
    """Stands in for a table of bonds or options that was not given."""
    return Table({"day": np.zeros(0, int)}, RowStatus.all_ok(0))
