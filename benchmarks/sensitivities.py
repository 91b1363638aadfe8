"""All first-order sensitivities of a synthetic mixed book's total, against its value alone.

Both are one compiled function of every quote, with the calibration inside. An argument sets the
number of names, from 125. With few, the one tranche takes most of the time.
"""

import statistics
import sys
import time

import jax
import numpy as np
import pandas as pd
from measure import peak_megabytes, report, require

import calibrate

NAMES = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
SWAPS, BONDS, POOL = 10 * NAMES, NAMES, 125


def mixed_book(universe):
    """The trades, and the keywords that they are valued with."""
    names, today = universe.cds["name"].unique(), pd.Timestamp(universe.cds["date"].max())
    bonds = pd.DataFrame({"id": [f"B{k}" for k in range(BONDS)], "name": np.resize(names, BONDS)})
    bonds = bonds.assign(type="bond", coupon=0.05, maturity=np.resize(["3Y", "5Y", "7Y"], BONDS))
    option = {"expiry": today + pd.Timedelta(days=90), "option": "payer", "implied_vol": 0.5}
    on_pool = {"name": "POOL", "coupon_bp": 100}
    others = [
        {"type": "index"} | on_pool,
        {"type": "tranche", "attachment": 0.03, "detachment": 0.07} | on_pool,
        {"type": "index_option", "strike_bp": 200} | on_pool | option,
        {"type": "cds_option", "name": names[0], "strike_bp": 200} | option,
    ]
    others = pd.DataFrame([{"id": row["type"], "maturity": "5Y"} | row for row in others])
    further = pd.concat([bonds, others]).assign(side="buy", notional=1e7)
    trades = pd.concat([universe.trades.assign(type="cds"), further], ignore_index=True)
    constituents = pd.DataFrame({"pool": "POOL", "name": names[:POOL]})
    return trades, {"constituents": constituents, "correlation": 0.3}


def cpu_seconds(job, repeats=5):
    """The result, the median CPU time once compiled, and that of the first call."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        result = jax.block_until_ready(job())
        times.append(time.process_time() - start)
    return result, statistics.median(times[1:]), times[0]


def main():
    universe = calibrate.synthetic_universe(NAMES, SWAPS)
    fit = calibrate.fit("hazard", cds=universe.cds, rates=universe.rates)
    trades, market = mixed_book(universe)
    book = fit.book(trades, **market)
    require((book.trades["status"] == "ok").all(), "some trades failed")

    def total(quotes):
        return book.value(quotes).sum()

    value, gradient = jax.jit(total), jax.jit(jax.grad(total))
    pv, alone, first_alone = cpu_seconds(lambda: value(book.quotes))
    slopes, together, first_together = cpu_seconds(lambda: gradient(book.quotes))
    require(abs(pv / book.trades["pv"].sum() - 1) < 1e-9, "the total")
    random = np.random.default_rng(0)
    for factor in ("cds", "rate"):
        move = 1e-5 * book.quotes[factor] * random.uniform(size=len(book.quotes[factor]))
        up, down = book.revalue({factor: book.quotes[factor] + [move, -move]}).values.sum(axis=1)
        require(abs(slopes[factor] @ move / ((up - down) / 2) - 1) < 1e-5, f"the risk to {factor}")
    table, listing, first_listing = cpu_seconds(
        lambda: fit.sensitivities(trades, gamma=False, **market), repeats=1
    )

    print(
        f"{len(trades):,} synthetic trades of 6 types and {len(book.factors):,} quotes, in CPU time"
    )
    print(f"  the total {alone * 1e3:.0f} ms, and {first_alone:.0f} s on its first call")
    print(f"  its gradient {together * 1e3:.0f} ms, and {first_together:.0f} s on its first call")
    print(f"  {len(table):,} deltas by trade {listing:.1f} s, and {first_listing:.0f} s at first")
    print(f"  peak memory {peak_megabytes():.0f} MB")
    report("gradient over value", f"{together / alone:.1f}x", "5x", together <= 5 * alone)


if __name__ == "__main__":
    main()
