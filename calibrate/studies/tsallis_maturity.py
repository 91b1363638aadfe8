"""One horizon for a firm that has many bonds."""

from typing import Any

import numpy as np
import pandas as pd

from calibrate.api import arguments
from calibrate.api.fitting import fit
from calibrate.tables.cds import LONGEST_YEARS, is_too_long
from calibrate.tables.firms import read_firms
from calibrate.tables.grouping import latest_rows
from calibrate.tables.reader import Reader, Source
from calibrate.tables.status import InputError
from jaxcredit.market.bond_dates import COUPON_FREQUENCIES
from jaxcredit.market.dates import year_fraction

_MEASURES = ("amount_weighted", "first", "seniority_weighted", "duration")


def debt_maturities(bonds: Source, *, rate: float | None = None) -> pd.DataFrame:
    """Four measures of when a firm's debt is due, from a table of its bonds.

    Args:
        bonds: A table with the columns date, name, maturity and amount_out. Optional columns are
            coupon (a decimal, by default none), frequency (by default 2) and seniority (a rank,
            which is 1 for the most senior and by default). A bond with no amount outstanding counts
            in no measure.
        rate: The continuously compounded rate that discounts the payments for `duration`, as a
            decimal; by default each bond's own coupon.

    Returns:
        A row for each date and name, with each measure in years. `amount_weighted` is the mean
        maturity by amount outstanding, and `first` the earliest. `seniority_weighted` divides each
        amount by the bond's seniority. `duration` is the mean time to all payments, weighted by
        present value.

    Raises:
        InputError: Any row is faulty, or no bond has an amount outstanding.
    """
    required = ("date", "name", "maturity", "amount_out")
    reader = Reader(bonds, "bonds", required, ("coupon", "frequency", "seniority"))
    dates, maturities = reader.dates("date"), reader.dates("maturity")
    names, amounts = reader.text("name", required=True), reader.numbers("amount_out", required=True)
    coupons = np.nan_to_num(reader.numbers("coupon", unit="decimal"))
    frequencies = np.nan_to_num(reader.numbers("frequency"), nan=2)
    frequencies[(frequencies == 0) & (coupons == 0)] = 2
    ranks = np.nan_to_num(reader.numbers("seniority"), nan=1)
    reader.reject(maturities <= dates, "maturity", "is past: the bond has matured")
    reader.reject(is_too_long(dates, maturities), "maturity", f"is over {LONGEST_YEARS} years away")
    reader.reject(amounts < 0, "amount_out", "is negative")
    reader.reject((coupons < 0) | (coupons >= 1), "coupon", "is outside [0, 1); 5% is 0.05")
    cause = f"is not one of {', '.join(map(str, COUPON_FREQUENCIES))} coupons a year"
    reader.reject(~np.isin(frequencies, COUPON_FREQUENCIES), "frequency", cause)
    reader.reject(ranks < 1, "seniority", "is not a rank of 1 or more")
    reader.refuse_any_failure()
    if not amounts.any():
        raise InputError("bonds, column amount_out: no bond has any amount outstanding")
    dates, maturities, names, amounts, coupons, frequencies, ranks = (
        column[amounts > 0]
        for column in (dates, maturities, names, amounts, coupons, frequencies, ranks)
    )

    years = year_fraction(dates, maturities)
    before = np.arange(np.ceil((years * frequencies).max()))[:, None]
    times = years - before / frequencies
    at_coupon = frequencies * np.log1p(coupons / frequencies)
    rates = at_coupon if rate is None else arguments.as_rate(rate)
    # Leap days must not bring back a coupon that was paid today.
    due = (before == 0) | (times > years / 1000 + 1 / 365)
    flows = amounts * due * (coupons / frequencies + (before == 0)) * np.exp(-rates * times * due)
    key = [pd.Index(dates.astype("datetime64[s]"), name="date"), pd.Index(names, name="name")]

    def mean(weighted: np.ndarray, weights: np.ndarray) -> pd.Series:
        return pd.Series(weighted).groupby(key).sum() / pd.Series(weights).groupby(key).sum()

    measures = (
        mean(amounts * years, amounts),
        pd.Series(years).groupby(key).min(),
        mean(amounts / ranks * years, amounts / ranks),
        mean((flows * times).sum(axis=0), flows.sum(axis=0)),
    )
    result = pd.DataFrame(dict(zip(_MEASURES, measures, strict=True))).reset_index()
    result.attrs["notes"] = tuple(reader.table.notes)
    return result


def tsallis_horizons(*, firms: Source, bonds: Source, **inputs: Any) -> pd.DataFrame:
    """Fit the Tsallis model with each measure of `debt_maturities` as the debt's horizon.

    A row of `firms` takes the latest measures on or before its date, as they stood then, and is
    left out if there are none.

    Args:
        firms: A date, name, price, shares, debt and optionally equity_vol for each firm.
        bonds: The firms' outstanding bonds, as `debt_maturities` takes them.
        **inputs: Further keywords of `calibrate.fit`, such as `cds` and `rate`.

    Returns:
        A row for each name and measure, with the number of dates that are ok, the means of horizon,
        q and alpha, and the rmse in basis points.

    Raises:
        InputError: A row of `firms` or `bonds` is faulty, no firm has a bond, `fix` holds the
            horizon, or `calibrate.fit` refuses the inputs.
    """
    if "horizon" in arguments.as_assignments("fix", inputs.get("fix")):
        raise InputError("fix: the horizon comes from the bonds here")
    maturities, table = debt_maturities(bonds), read_firms(firms)
    if not table.status.ok.all():
        raise InputError(table.status.message[table.status.ok.argmin()])
    known = maturities["name"].to_numpy(object), maturities["date"].to_numpy("datetime64[D]")
    source = latest_rows(*known, table["name"], table["date"])
    if (source < 0).all():
        raise InputError("bonds: no firm has a bond on or before any of its dates")
    matched = table.to_frame([], hidden=["horizon"])[source >= 0]

    lines = []
    for measure in _MEASURES:
        horizons = maturities[measure].to_numpy()[source[source >= 0]]
        days = fit("tsallis", firms=matched.assign(horizon=horizons), **inputs).parameters
        names = days.assign(square=days["rmse"] ** 2, ok=days["status"] == "ok").groupby("name")
        means = names[["horizon", "q", "alpha", "square"]].mean()
        means["rmse"] = means.pop("square") ** 0.5
        lines.append(names["ok"].sum().to_frame("dates").assign(measure=measure).join(means))
    result = pd.concat(lines).sort_index(kind="stable").reset_index()
    return result[["name", "measure", "dates", "horizon", "q", "alpha", "rmse"]]
