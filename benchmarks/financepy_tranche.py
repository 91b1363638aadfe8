"""The peer's side of tranche.py; FinancePy's own interpreter runs this."""

import time

from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.products.credit.cds import CDS
from financepy.products.credit.cds_tranche import CDSTranche
from financepy.utils.date import Date
from financepy_peer import answer


def as_date(text):
    year, month, day = map(int, text.split("-"))
    return Date(day, month, year)


def value(today, maturities, spreads, rate, recovery, tranche, correlations, sample, bump):
    """The buyer's clean value, and the CS01 of each name of `sample` by a one-sided bump."""
    today = as_date(today)
    step_in, rates = today.add_days(1), FlatDiscountCurve(today, rate)

    def curve(quotes):
        pairs = zip(maturities, quotes, strict=True)
        return CDSCurve(today, [CDS(step_in, as_date(m), s) for m, s in pairs], rates, recovery)

    points = tranche["attachment"], tranche["detachment"]
    swap = CDSTranche(step_in, as_date(tranche["maturity"]), *points, notional=1.0)

    def price(curves):
        return float(swap.value_bc(today, curves, 0.0, tranche["coupon"], *correlations, 50)[0])

    price([curve(spreads[0])] * len(spreads))  # Numba compiles
    start = time.perf_counter()
    curves = [curve(quotes) for quotes in spreads]
    built = time.perf_counter()
    base = price(curves)
    priced = time.perf_counter()
    cs01 = []
    for name in sample:
        moved = curve([spread + bump for spread in spreads[name]])
        cs01.append((price([*curves[:name], moved, *curves[name + 1 :]]) - base) * 1e-4 / bump)
    seconds = {"curves": built - start, "price": priced - built}
    seconds["bump"] = (time.perf_counter() - priced) / len(sample)
    return {"value": base, "cs01": cs01, "seconds": seconds}


answer(value)
