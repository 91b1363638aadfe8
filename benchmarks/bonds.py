"""Value, key-rate risk and credit risk of a synthetic book of bonds, against QuantLib with bumps.

    python benchmarks/bonds.py [--bonds 10000]

Each side returns, for every bond, its value and its slope in 12 zero rates, 6 hazard rates and the
recovery. QuantLib bumps each input once, for all names together. Schedules are timed apart.
"""

import argparse
import sys
import time

import jax
import numpy as np
import QuantLib as ql
from measure import peak_megabytes

import jaxcredit as jc
from jaxcredit.instruments.bond import Bond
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


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bonds", type=int, default=10_000)
    count = parser.parse_args().bonds
    maturities, coupons, names, hazards = synthetic_book(count)

    chunks = build_chunks(maturities, coupons)
    built = np.median([timed(build_chunks, maturities, coupons)[1] for _ in range(9)], axis=0)
    ours, first = timed(jaxcredit_risk, chunks, names, hazards)
    warm = np.median([timed(jaxcredit_risk, chunks, names, hazards)[1] for _ in range(9)], axis=0)
    memory = peak_megabytes()

    ql.Settings.instance().evaluationDate = ql_date(TODAY)
    bonds, peer_built = timed(quantlib_bonds, maturities, coupons)
    theirs, peer = timed(quantlib_risk, bonds, names, hazards)

    print(f"{count:,} synthetic bonds on {NAMES} names; QuantLib {ql.__version__}")
    print(f"{'seconds':<28}{'wall':>9}{'CPU':>9}")
    for label, seconds in {
        "jaxcredit schedules": built,
        "jaxcredit compiling": first - warm,
        "jaxcredit risk, warm": warm,
        "QuantLib schedules": peer_built,
        "QuantLib risk, bumped": peer,
    }.items():
        print(f"{label:<28}{seconds[0]:9.3f}{seconds[1]:9.3f}")
    for label, ratio in {
        "speed-up, risk": peer / warm,
        "speed-up, with schedules": (peer + peer_built) / (warm + built),
    }.items():
        print(f"{label:<28}{ratio[0]:8.1f}x{ratio[1]:8.1f}x")
    print(f"peak memory before QuantLib's turn: {memory:.0f} MB")

    # QuantLib puts each default in the middle of its coupon period; jaxcredit integrates exactly.
    price_gap = np.abs(ours - theirs)[:, 0].max()
    risk_gap = (np.abs(ours - theirs)[:, 1:].max(axis=1) / np.abs(theirs[:, 1:]).max(axis=1)).max()
    print(f"largest gaps: {price_gap:.1e} in price, {risk_gap:.1e} of a bond's largest risk")
    if not (price_gap < 5e-3 and risk_gap < 5e-3):
        sys.exit("the answers disagree")


if __name__ == "__main__":
    main()
