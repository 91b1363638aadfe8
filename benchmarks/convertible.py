"""A five-year callable convertible with its Greeks, against FinancePy's tree for the price alone.

Each side must come within a cent per 100 of face of the converged value. The tree's error swings
with its number of steps, so it is timed at the fewest from which every finer tree is that close.
"""

from dataclasses import replace

import jax
from financepy_peer import ask
from measure import peak_megabytes, report, require, warm

import jaxcredit as jc

TODAY, MATURITY, COUPON, RATIO = "2026-01-15", "2031-01-15", 0.04, 2.0
CALL_DATES = [f"{year}-{month}-15" for year in (2028, 2029, 2030) for month in ("04", "10")]
CALL_PRICE, ACCRUED_ON_CALL = 103.0, 1.0
SHARE = {"share_price": 45.0, "vol": 0.3, "hazard": 0.03}
RATE, RECOVERY, CENT = 0.04, 0.4, 0.01
STEPS_A_YEAR = [25, 50, 100, 150, 200, 300, 400, 500, 600, 800, 1000]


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

    def greeks(bond):
        return jax.block_until_ready(jc.convertible_greeks(bond, share, RATE))

    ours, seconds, compiling = warm(lambda: greeks(bond), repeats=51)
    memory = peak_megabytes()
    exact = greeks(replace(bond, cells=2048, steps=1600))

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
    print(f"A five-year callable convertible, worth {exact.value:.4f} on a fine grid")
    needed = None
    for steps, (taken, price) in zip(STEPS_A_YEAR, peer["runs"], strict=True):
        error = price - exact.value
        print(f"  FinancePy {peer['version']}, {steps:4} steps a year: {error:+.4f}, {taken:.3f} s")
        needed = (needed or taken) if abs(error) < CENT else None
    require(needed is not None, "FinancePy's finest tree is not within a cent")
    require(abs(ours.value - exact.value) < CENT, "the default grid is not within a cent")
    names = ("delta", "gamma", "vega", "rho", "theta", "omicron")
    gaps = {name: abs(getattr(ours, name) - getattr(exact, name)) for name in names}
    print(f"  jaxcredit {ours.value - exact.value:+.4f}, {seconds * 1e3:.1f} ms with its Greeks,")
    print(f"  after {compiling:.1f} s of compiling; against the fine grid they differ by")
    print("  " + ", ".join(f"{name} {gap:.1e}" for name, gap in gaps.items()))
    report("speed-up", f"{needed / seconds:.0f}x", "50x", needed / seconds >= 50)
    report("peak memory", f"{memory:.0f} MB", "2 GB", memory < 2000)


if __name__ == "__main__":
    main()
