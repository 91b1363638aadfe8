"""Check the reference cases and time four jobs on whichever device JAX finds.

    python benchmarks/device.py

For the same machine's processor, run it again with JAX_PLATFORMS=cpu; the totals that it prints
should agree. The reference cases need the `dev` extra. All the markets are synthetic.
"""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from measure import require, warm

import calibrate

ROOT = Path(__file__).parents[1]
NAMES, TRADES, SCENARIOS, POOL, CONVERTIBLES = 1000, 10_000, 250, 125, 50


def check_reference_cases():
    """In a process of its own, which has given the device's memory back before the jobs start."""
    line = [sys.executable, "-m", "pytest", "-q", "tests/test_reference.py"]
    settings = os.environ | {"JAXCREDIT_OPTIMISED": "1"}
    require(subprocess.run(line, cwd=ROOT, env=settings).returncode == 0, "a reference case")


def book(universe):
    fit = calibrate.fit("hazard", cds=universe.cds, rates=universe.rates)
    return fit.price(universe.trades)


def scenarios(universe):
    moves = pd.DataFrame({"scenario": range(SCENARIOS)})
    moves["spread_move"] = np.linspace(-0.3, 0.5, SCENARIOS)
    fit = calibrate.fit("hazard", cds=universe.cds, rates=universe.rates)
    return fit.scenarios(universe.trades[:NAMES], moves)


def tranches(universe):
    points = [0.0, 0.03, 0.07, 0.15, 0.3]
    trades = pd.DataFrame({"id": range(4), "attachment": points[:-1], "detachment": points[1:]})
    trades = trades.assign(type="tranche", maturity="5Y", side="buy", notional=1e7, coupon_bp=100)
    cds = universe.cds[universe.cds["name"].isin(universe.cds["name"].unique()[:POOL])]
    return calibrate.fit("hazard", cds=cds, rates=universe.rates).price(trades, correlation=0.3)


def convertibles(universe):
    cds = universe.cds[universe.cds["name"] == universe.cds["name"][0]]
    firm = cds[["date", "name"]][:1].assign(price=30.0, shares=100.0, debt=4000.0, equity_vol=0.45)
    trades = pd.DataFrame({"conversion_price": np.linspace(25, 50, CONVERTIBLES)})
    trades = trades.assign(id=trades.index, name=cds["name"][0], type="convertible", maturity="5Y")
    trades = trades.assign(side="buy", notional=1e6, coupon=0.02)
    return calibrate.fit("creditgrades", cds=cds, firms=firm, rate=0.03).price(trades)


JOBS = {
    f"{NAMES:,} curves and {TRADES:,} CDS": book,
    f"{SCENARIOS} scenarios of {NAMES:,} CDS": scenarios,
    f"four tranches of {POOL} names": tranches,
    f"{CONVERTIBLES} convertibles with Greeks": convertibles,
}


def main():
    check_reference_cases()
    universe = calibrate.synthetic_universe(NAMES, TRADES)
    print(f"JAX {jax.__version__} on {jax.device_count()} x {jax.devices()[0].device_kind}")
    for label, job in JOBS.items():
        values, seconds, compiling = warm(lambda job=job: job(universe), repeats=3)
        require((values["status"] == "ok").all(), f"a row fails among {label}")
        times = f"{seconds * 1e3:9.1f} ms, after {compiling:5.1f} s of compiling"
        print(f"  {label:<32}{times}; total pv {values['pv'].sum():,.2f}")


if __name__ == "__main__":
    main()
