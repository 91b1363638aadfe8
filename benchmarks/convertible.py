"""A five-year callable convertible with its Greeks, against FinancePy's tree for the price alone.

Each side must come within a cent per 100 of face of the converged value. Errors swing with the size
of a tree or grid, so each is timed at the coarsest from which every finer one is that close. The
default grid is timed too, and on it a bond with a counted soft call, notice and a make-whole.

Most of the tree's time goes to fresh memory for its square arrays. An allocator that reuses memory,
such as a preloaded tcmalloc, makes it several times faster, so compare runs under the same one.
"""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
from financepy_peer import ask
from measure import peak_megabytes, report, require, warm

import jaxcredit as jc

TODAY, MATURITY, COUPON, RATIO = "2026-01-15", "2031-01-15", 0.04, 2.0
CALL_DATES = [f"{year}-{month}-15" for year in (2028, 2029, 2030) for month in ("04", "10")]
CALL_PRICE, ACCRUED_ON_CALL = 103.0, 1.0
SHARE = {"share_price": 45.0, "vol": 0.3, "hazard": 0.03}
RATE, RECOVERY, CENT = 0.04, 0.4, 0.01
STEPS_A_YEAR = [25, 50, 100, 150, 200, 300, 400, 500, 600, 800, 1000]
GRIDS = [(96, 18), (128, 25), (256, 100)]  # cells and steps; the last is the default
GREEKS = ("delta", "gamma", "vega", "rho", "theta", "omicron")


def coarsest_within_a_cent(runs):
    """The time of that run, from among (label, error, seconds), the finest last."""
    needed = None
    for label, error, seconds in runs:
        print(f"  {label:<48}{error:+.4f}{seconds * 1e3:10.1f} ms")
        needed = (needed or seconds) if abs(error) < CENT else None
    require(needed is not None, f"{label} is not within a cent")
    return needed


def with_prospectus_terms():
    table = jc.MakeWhole(
        dates=[f"{year}-01-15" for year in range(2026, 2032)],
        share_prices=[40, 50, 65, 80, 100, 150],
        shares=np.outer(np.linspace(1, 0, 6), [0.5, 0.3, 0.15, 0.08, 0.03, 0]),
    )
    call = jc.IssuerCall(start="2029-01-15", trigger=1.3, closes=20, out_of=30, notice_days=30)
    return jc.Convertible.from_dates(
        TODAY, MATURITY, coupon=COUPON, conversion_ratio=RATIO, calls=[call], make_whole=table
    )


def main():
    bond = jc.Convertible.from_dates(
        TODAY,
        MATURITY,
        coupon=COUPON,
        conversion_ratio=RATIO,
        calls=[jc.IssuerCall(date=date, price=CALL_PRICE) for date in CALL_DATES],
        recovery=RECOVERY,
    )
    share = jc.JumpToDefaultBlackScholes(**SHARE)

    def greeks(cells, steps):
        sized = replace(bond, cells=cells, steps=steps)
        return jax.block_until_ready(jc.greeks(sized, share, RATE))

    runs = {grid: warm(partial(greeks, *grid), repeats=31) for grid in GRIDS}
    real = with_prospectus_terms()
    _, with_terms, _ = warm(lambda: jax.block_until_ready(jc.greeks(real, share, RATE)))
    memory = peak_megabytes()
    exact = float(jc.price(replace(bond, cells=2048, steps=1600), share, RATE))

    peer = ask(
        "financepy_convertible.py",
        today=TODAY,
        maturity=MATURITY,
        coupon=COUPON,
        ratio=RATIO,
        calls=dict.fromkeys(CALL_DATES, CALL_PRICE + ACCRUED_ON_CALL),
        share=SHARE,
        rate=RATE,
        recovery=RECOVERY,
        ladder=STEPS_A_YEAR,
    )
    print(f"A five-year callable convertible, worth {exact:.4f} on a fine grid")
    theirs = coarsest_within_a_cent(
        (f"FinancePy {peer['version']}, {steps} steps a year", price - exact, seconds)
        for steps, (seconds, price) in zip(STEPS_A_YEAR, peer["runs"], strict=True)
    )
    ours = coarsest_within_a_cent(
        (f"jaxcredit with Greeks, {cells} cells, {steps} steps", found.value - exact, seconds)
        for (cells, steps), (found, seconds, _) in runs.items()
    )
    (coarse, _, compiling), (usual, by_default, _) = runs[GRIDS[0]], runs[GRIDS[-1]]
    gap = max(abs(getattr(coarse, name) / getattr(usual, name) - 1) for name in GREEKS)
    print(f"  {compiling:.1f} s of compiling; the Greeks of the grids differ by at most {gap:.2%}")
    require(gap < 0.01, "the Greeks of the coarsest grid")
    report("speed-up", f"{theirs / ours:.0f}x", "50x", theirs / ours >= 50)
    report("on the default grid", f"{theirs / by_default:.0f}x", "50x", theirs / by_default >= 50)
    slower = with_terms / by_default
    report("time with a count, notice and a make-whole", f"{slower:.1f}x", "5x", slower <= 5)
    report("peak memory", f"{memory:.0f} MB", "2 GB", memory < 2000)


if __name__ == "__main__":
    main()
