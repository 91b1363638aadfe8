"""Synthetic convertibles from tables, with their Greeks and CS01: the first call, and memory.

The first call is on an empty cache, after the fit. Its wall time is also given in units of Q, the
time that QuantLib takes for the book of book.py in the same run.
"""

import numpy as np
import pandas as pd
from measure import peak_megabytes, report, require, timed
from quantlib_book import quantlib_book

import calibrate

TODAY, NAMES = "2026-06-15", [f"N{k}" for k in range(50)]


def priced(fit, trades, **tables):
    """The values and the seconds that they took."""
    values, seconds = timed(lambda: fit.price(trades, **tables))
    require((values["status"] == "ok").all(), set(values["message"]))
    require((values["dirty_price"] >= values["parity"] - 1e-9).all(), "a bond is below parity")
    return values, seconds


def main():
    random = np.random.default_rng(0)
    firms = pd.DataFrame({"date": TODAY, "name": NAMES, "price": 30.0, "shares": 1e8})
    firms = firms.assign(
        debt=random.uniform(1e9, 6e9, 50), equity_vol=random.uniform(0.25, 0.6, 50)
    )
    fit = calibrate.fit("creditgrades", firms=firms, rate=0.03)
    trades = pd.DataFrame({"id": np.arange(500), "name": NAMES * 10, "type": "convertible"})
    trades = trades.assign(side="buy", notional=1e6, maturity="2031-03-15", coupon=0.02)
    trades["conversion_price"] = random.uniform(25, 50, 500)

    first, again = (priced(fit, trades[:50])[1] for _ in range(2))
    universe = calibrate.synthetic_universe(1000, 10_000)
    _, peer = timed(lambda: quantlib_book(universe.cds, universe.rates, universe.trades))
    print(f"50 plain convertibles: {first:.1f} s at first, then {again:.1f} s; Q is {peer:.2f} s")
    report("the first call", f"{first / peer:.1f} Q", "1.5 Q", first <= 1.5 * peer)

    call = {"call_start": "2029-03-15", "call_trigger": 1.3, "call_closes": 20, "call_out_of": 30}
    table = pd.MultiIndex.from_product(
        [trades["id"], [TODAY, "2031-03-15"], [20, 60, 200]], names=["id", "date", "share_price"]
    ).to_frame(index=False)
    table["ratio_increase"] = np.tile([0.9, 0.1, 0, 0.9, 0, 0], 500)
    _, seconds = priced(fit, trades.assign(call_notice_days=30, **call), make_whole=table)
    print(f"500 with a counted call, notice and a make-whole: {seconds:.0f} s")
    report("peak memory", f"{peak_megabytes():.0f} MB", "2 GB", peak_megabytes() < 2000)


if __name__ == "__main__":
    main()
