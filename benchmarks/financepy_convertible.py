"""The peer's side of convertible.py; FinancePy's own interpreter runs this."""

import time

import numpy as np
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.products.bonds.bond_convertible import BondConvertible
from financepy.utils.calendar import CalendarTypes
from financepy.utils.date import Date
from financepy.utils.day_count import DayCountTypes
from financepy.utils.frequency import FrequencyTypes
from financepy_peer import answer


def as_date(text):
    year, month, day = map(int, text.split("-"))
    return Date(day, month, year)


def value(today, maturity, coupon, ratio, calls, share, rate, recovery, ladder):
    """The price, and the least of two times, for each number of steps a year in `ladder`."""
    today = as_date(today)
    bond = BondConvertible(
        as_date(maturity),
        coupon,
        FrequencyTypes.SEMI_ANNUAL,
        today,
        ratio,
        [as_date(date) for date in calls],
        np.array(list(calls.values())),
        [],
        np.zeros(0),
        DayCountTypes.THIRTY_360_BOND,
        CalendarTypes.NONE,
    )
    # Its volatility includes the variance of the jump, and its spread is the rate of loss.
    vol, spread = (share["vol"] ** 2 + share["hazard"]) ** 0.5, share["hazard"] * (1 - recovery)
    market = share["share_price"], vol, [], np.zeros(0), FlatDiscountCurve(today, rate), spread

    def timed(steps):
        start = time.perf_counter()
        price = bond.value(today, *market, recovery, steps)["cbprice"]
        return time.perf_counter() - start, float(price)

    timed(10)  # it compiles too
    return {"runs": [min(timed(steps), timed(steps)) for steps in ladder]}


if __name__ == "__main__":
    answer(value)
