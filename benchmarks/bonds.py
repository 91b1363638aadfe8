"""Value and risk of synthetic books of bonds, against QuantLib with bumps.

    python benchmarks/bonds.py [--bonds 10000] [--only tables|arrays]

As tables, fixed and floating bonds go from CDS quotes through `Fit.price`. Each side returns every
bond's value, yield and Z-spread, and its risk to each CDS quote, the rates, the recovery and eight
key rates.

As arrays, each side returns every fixed bond's value and its slope in 12 zero rates, 6 hazard rates
and the recovery. QuantLib bumps each input once, for all names together. Schedules are timed apart.
"""

import argparse
import subprocess
import sys
import time

import jax
import numpy as np
import pandas as pd
import QuantLib as ql
from measure import peak_megabytes, report, require, warm
from quantlib_bonds import quantlib_bond_book

import calibrate
import jaxcredit as jc
from jaxcredit.instruments.bond import Bond
from jaxcredit.market.dates import day_of_month
from jaxcredit.risk.key_rates import bond_risk

TODAY = np.datetime64("2026-06-15")
RATE_DAYS = np.array([30, 91, 182, 365, 730, 1095, 1826, 2556, 3652, 5479, 7305, 11000])
ZERO_RATES = np.linspace(0.03, 0.042, len(RATE_DAYS))
HAZARD_DAYS = np.array([365, 1095, 1826, 2556, 3652, 11000])
NAMES, RECOVERY, BUMP, CHUNK = 500, 0.4, 1e-6, 250


def synthetic_book(count):
    """Semi-annual 30/360 bonds, spread evenly over lives of one month to thirty years."""
    random = np.random.default_rng(1)
    maturities = TODAY + random.integers(30, 10950, count)
    hazards = random.uniform(0.003, 0.04, (NAMES, 1)) * np.linspace(0.7, 1.3, len(HAZARD_DAYS))
    return maturities, random.uniform(0.01, 0.08, count), random.integers(0, NAMES, count), hazards


@jax.jit
def chunk_risk(bonds, hazards, discount):
    def one(bond, hazards):
        risk = bond_risk(bond, jc.HazardCurve(times=HAZARD_DAYS / 365, hazards=hazards), discount)
        parts = (risk.value[None], risk.key_rates, risk.model.hazards, risk.recovery[None])
        return jax.numpy.concatenate(parts)

    return jax.vmap(one)(bonds, hazards)


def build_chunks(maturities, coupons):
    """Bonds of like length go together, in chunks of one size, so that little is padding."""
    order = np.argsort(maturities)
    order = np.pad(order, (0, -len(order) % CHUNK), mode="edge").reshape(-1, CHUNK)
    return [(rows, Bond.fixed(TODAY, maturities[rows], coupon=coupons[rows])) for rows in order]


def jaxcredit_risk(chunks, names, hazards):
    discount = jc.DiscountCurve.from_zero_rates(RATE_DAYS / 365, ZERO_RATES)
    pending = [chunk_risk(bonds, hazards[names[rows]], discount) for rows, bonds in chunks]
    table = np.empty((len(names), pending[0].shape[1]))
    for (rows, _), result in zip(chunks, pending, strict=True):
        table[rows] = result
    return table


def ql_date(date):
    return ql.DateParser.parseISO(str(date))


def quantlib_bonds(maturities, coupons):
    start, basis = ql_date(TODAY - 400), ql.Thirty360(ql.Thirty360.BondBasis)
    rule = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, True)
    terms = (basis, ql.Following, 100.0, ql.Date(), ql.WeekendsOnly())
    schedules = (ql.Schedule(start, ql_date(end), ql.Period("6M"), *rule) for end in maturities)
    return [
        ql.FixedRateBond(0, 100.0, schedule, [coupon], *terms)
        for schedule, coupon in zip(schedules, coupons, strict=True)
    ]


def quantlib_risk(bonds, names, hazards):
    today, basis = ql_date(TODAY), ql.Actual365Fixed()
    rates = ql.RelinkableYieldTermStructureHandle()
    credits = [ql.RelinkableDefaultProbabilityTermStructureHandle() for _ in hazards]

    def set_rates(zeros):
        dates = [today, *(today + int(days) for days in RATE_DAYS)]
        rates.linkTo(ql.DiscountCurve(dates, [1.0, *np.exp(-zeros * RATE_DAYS / 365)], basis))

    def set_hazards(levels):
        dates = [today, *(today + int(days) for days in HAZARD_DAYS)]
        for handle, row in zip(credits, levels.tolist(), strict=True):
            handle.linkTo(ql.HazardRateCurve(dates, [row[0], *row], basis))

    def set_recovery(recovery):
        engines = [ql.RiskyBondEngine(handle, recovery, rates) for handle in credits]
        for bond, name in zip(bonds, names, strict=True):
            bond.setPricingEngine(engines[name])

    def values():
        return np.array([bond.NPV() for bond in bonds])

    set_rates(ZERO_RATES), set_hazards(hazards), set_recovery(RECOVERY)
    base, bumped = values(), []
    for bump in BUMP * np.eye(len(RATE_DAYS)):
        set_rates(ZERO_RATES + bump)
        bumped.append(values())
    set_rates(ZERO_RATES)
    for bump in BUMP * np.eye(len(HAZARD_DAYS)):
        set_hazards(hazards + bump)
        bumped.append(values())
    set_hazards(hazards), set_recovery(RECOVERY + BUMP)
    bumped.append(values())
    return np.column_stack([base, *((np.array(bumped) - base) / BUMP)])


def timed(function, *args):
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*args)
    return result, np.array([time.perf_counter() - wall, time.process_time() - cpu])


def synthetic_trades(cds, count):
    """Twenty bonds a name: seven in ten fixed, of up to 30 years, and the rest floating, to 10."""
    random, today = np.random.default_rng(2), np.datetime64(cds["date"].iloc[0])
    is_floating, margins = random.random(count) < 0.3, random.integers(20, 400, count)
    maturities = today + random.integers(60, np.where(is_floating, 3650, 10950))
    # Away from the ends of months, where the two libraries' defaults differ.
    maturities -= np.where(day_of_month(maturities) > 27, 5, 0)
    return pd.DataFrame(
        {
            "id": np.arange(count),
            "name": random.choice(cds["name"].unique(), count),
            "type": "bond",
            "side": random.choice(["buy", "sell"], count),
            "notional": 1e7,
            "maturity": maturities.astype(str),
            "coupon_type": np.where(is_floating, "floating", "fixed"),
            "coupon": np.where(is_floating, np.nan, random.uniform(0.01, 0.08, count).round(4)),
            "margin_bp": np.where(is_floating, margins, np.nan),
            "current_coupon": np.where(is_floating, 0.03 + margins * 1e-4, np.nan),
        }
    )


def as_tables(count):
    universe = calibrate.synthetic_universe(max(count // 20, 1), 1)
    cds, rates = universe.cds, universe.rates
    trades = synthetic_trades(cds, count)

    def job():
        return calibrate.fit("hazard", cds=cds, rates=rates).price(trades)

    ours, seconds, compiling = warm(job, repeats=5)
    memory = peak_megabytes()
    theirs, (peer, _) = timed(quantlib_bond_book, cds, rates, trades)

    print(f"{count:,} synthetic fixed and floating bonds through Fit.price")
    print(f"  QuantLib {ql.__version__} takes {peer:.2f} s")
    print(f"  jaxcredit {seconds * 1e3:.0f} ms, after {compiling:.1f} s of compiling")
    require((ours["status"] == "ok").all(), "some trades failed")
    # QuantLib's hazard nodes lie a day or more after the maturities, it defaults in mid-period,
    # and its yields count time to the day of payment. Those of floaters follow the forwards.
    buckets = theirs.filter(like="cs01_").columns
    theirs["cs01"] = theirs[buckets].sum(axis=1)
    gaps = (ours[theirs.columns] - theirs).abs()
    pv, z_spread = gaps.pop("pv").max(), gaps.pop("z_spread_bp").max()
    in_yield = 1e4 * gaps.pop("yield")[trades["coupon_type"] == "fixed"].median()
    gaps = gaps.div(theirs[gaps.columns].abs().max(axis=1), axis=0)
    bucket, risk = gaps[buckets].max(axis=None), gaps.drop(columns=buckets).max(axis=None)
    print(f"  largest gaps: {pv:.0f} per 10 million and {z_spread:.2f} bp of Z-spread")
    print(f"  of a bond's largest risk: {bucket:.1e} in a bucket of cs01, {risk:.1e} in any other")
    print(f"  median gap in the yields of fixed bonds: {in_yield:.3f} bp")
    require(pv < 2000 and z_spread < 3 and in_yield < 0.2, "values, spreads or yields")
    require(bucket < 0.05 and risk < 0.02, "risks")
    report("speed-up", f"{peer / seconds:.0f}x", "30x", peer / seconds >= 30)
    report("peak memory", f"{memory:.0f} MB", "1 GB", memory < 1000)


def as_arrays(count):
    maturities, coupons, names, hazards = synthetic_book(count)

    chunks = build_chunks(maturities, coupons)
    built = np.median([timed(build_chunks, maturities, coupons)[1] for _ in range(9)], axis=0)
    ours, first = timed(jaxcredit_risk, chunks, names, hazards)
    risk = np.median([timed(jaxcredit_risk, chunks, names, hazards)[1] for _ in range(9)], axis=0)
    memory = peak_megabytes()

    ql.Settings.instance().evaluationDate = ql_date(TODAY)
    bonds, peer_built = timed(quantlib_bonds, maturities, coupons)
    theirs, peer = timed(quantlib_risk, bonds, names, hazards)

    print(f"{count:,} synthetic bonds on {NAMES} names; QuantLib {ql.__version__}")
    print(f"{'seconds':<28}{'wall':>9}{'CPU':>9}")
    for label, seconds in {
        "jaxcredit schedules": built,
        "jaxcredit compiling": first - risk,
        "jaxcredit risk, warm": risk,
        "QuantLib schedules": peer_built,
        "QuantLib risk, bumped": peer,
    }.items():
        print(f"{label:<28}{seconds[0]:9.3f}{seconds[1]:9.3f}")
    for label, ratio in {
        "speed-up, risk": peer / risk,
        "speed-up, with schedules": (peer + peer_built) / (risk + built),
    }.items():
        print(f"{label:<28}{ratio[0]:8.1f}x{ratio[1]:8.1f}x")
    print(f"peak memory of the process before QuantLib's turn: {memory:.0f} MB")

    # QuantLib puts each default in the middle of its coupon period; jaxcredit integrates exactly.
    price_gap = np.abs(ours - theirs)[:, 0].max()
    risk_gap = (np.abs(ours - theirs)[:, 1:].max(axis=1) / np.abs(theirs[:, 1:]).max(axis=1)).max()
    print(f"largest gaps: {price_gap:.1e} in price, {risk_gap:.1e} of a bond's largest risk")
    if not (price_gap < 5e-3 and risk_gap < 5e-3):
        sys.exit("the answers disagree")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bonds", type=int, default=10_000)
    parser.add_argument("--only", choices=["tables", "arrays"])
    options = parser.parse_args()
    if options.only == "tables":
        as_tables(options.bonds)
        return
    as_arrays(options.bonds)
    if options.only is None:  # in a process of its own, so that each peak of memory is its own
        line = [sys.executable, __file__, "--bonds", str(options.bonds), "--only", "tables"]
        sys.exit(subprocess.run(line, check=False).returncode)


if __name__ == "__main__":
    main()
