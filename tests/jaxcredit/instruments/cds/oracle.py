"""A CDS by scalar integration, on QuantLib's dates and day counts."""

import datetime
import itertools
import math

import numpy as np
import QuantLib as ql

DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/ACT ISDA": ql.ActualActual(ql.ActualActual.ISDA),
}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def day(date):
    return ql.Date.from_date(datetime.date.fromisoformat(str(date)))


def stepped(days, levels):
    """The function exp(-integral), of days, for levels that each hold up to their day."""
    edges = np.array([0, *days[:-1], 1e5])
    totals = np.append(0, np.cumsum(np.diff(edges) * levels / 365))
    return lambda t: np.exp(-np.interp(t, edges, totals))


def periods(today, maturity, effective_date=None, first_coupon_date=None, frequency=4):
    """The start, the end and the payment of each period that is left."""
    today, maturity, calendar = day(today), day(maturity), ql.WeekendsOnly()
    anchor = ql.Date(20, 3, 2025) if frequency == 4 else maturity
    anchor = day(first_coupon_date) if first_coupon_date else anchor
    due = [
        anchor + ql.Period(k * 12 // frequency, ql.Months)
        for k in range(-20 * frequency, 20 * frequency)
    ]
    if effective_date:
        earliest = day(first_coupon_date) if first_coupon_date else day(effective_date) + 1
        starts = [day(effective_date), *(calendar.adjust(d) for d in due if d >= earliest)]
    else:
        starts = [calendar.adjust(d) for d in due]
    starts = [d for d in starts if d < maturity]
    ends, payments = [*starts[1:], maturity + 1], [*starts[1:], calendar.adjust(maturity)]
    return [p for p in zip(starts, ends, payments, strict=True) if p[1] > today + 1]


def legs(today, maturity, survival, discount, kinks=(), day_count="ACT/360", **terms):
    """For each period the protection, the coupon and the accrual on default; and the accrued.

    `survival` and `discount` are functions of days, which are smooth but at `kinks`.
    """
    left, today, basis = periods(today, maturity, **terms), day(today), DAY_COUNTS[day_count]
    rows = []
    for start, end, payment in left:
        accrual, first, last = basis.yearFraction(start, end), start - today - 1, end - today - 1
        low = max(first, 0)
        edges = sorted({low, last, *(k for k in kinks if low < k < last)})
        protection = on_default = 0.0
        for a, b in itertools.pairwise(edges):
            t, step = (a + b) / 2 + (b - a) / 2 * NODES, (b - a) * 1e-3
            near, far = (survival(t - k * step) - survival(t + k * step) for k in (1, 2))
            density = (8 * near - far) / (12 * step)
            paid = (b - a) / 2 * WEIGHTS * density * discount(t)
            protection += math.fsum(paid)
            on_default += accrual * math.fsum(paid * (t - first + 0.5)) / (end - start)
        rows.append((protection, accrual * survival(last) * discount(payment - today), on_default))
    accrued = basis.yearFraction(left[0][0], today + 1) if left[0][0] <= today else 0.0
    return np.array(rows), accrued


def value(today, maturity, survival, discount, coupon, recovery, **terms):
    """To the buyer of one unit."""
    protection, coupons, on_default = legs(today, maturity, survival, discount, **terms)[0].sum(0)
    return (1 - recovery) * protection - coupon * (coupons + on_default)
