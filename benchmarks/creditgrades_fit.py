"""Fit the barrier of 1,000 synthetic firms to eight CDS quotes each, against SciPy."""

import numpy as np
import scipy
from measure import peak_megabytes, report, require, timed, warm
from scipy.optimize import least_squares
from scipy.special import ndtr

import calibrate
import jaxcredit as jc

RATE, BARRIER_VOL, DAY = 0.03, 0.3, 1 / 365


def leg_weights(date, tenors):
    """Times, and matrices that turn survival at them into each contract's two legs.

    Default falls in the middle of each third of a coupon period: as many evaluations of the
    formula as jaxcredit makes, and close enough for the two fits to be compared.
    """
    periods = [jc.cds_coupon_periods(date, jc.cds_maturity(date, tenor)) for tenor in tenors]
    years = [[jc.year_fraction(date, dates) for dates in contract] for contract in periods]
    edges = np.unique(np.concatenate([[0.0], years[-1][1] - DAY]))
    times = np.append(np.linspace(edges[:-1], edges[1:], 3, endpoint=False).T, edges[-1])
    times = np.unique(np.concatenate([times, [end[-1] - DAY for _, end, _ in years]]))
    middles = (times[1:] + times[:-1]) / 2
    defaults = -np.diff(np.eye(len(times)), axis=0)
    protection, annuity = [], []
    for start, end, payment in years:
        paid = np.exp(-RATE * middles) * (middles < end[-1] - DAY)
        running = start[np.minimum(np.searchsorted(end - DAY, middles), len(end) - 1)]
        coupons = (paid * (middles - running + 1.5 * DAY)) @ defaults
        coupons[np.searchsorted(times, end - DAY - 1e-9)] += (end - start) * np.exp(-RATE * payment)
        coupons[0] -= (DAY - start[0]) * np.exp(-RATE * 3 * DAY)
        protection.append(paid @ defaults)
        annuity.append(coupons * 365 / 360)
    return times, np.array(protection), np.array(annuity)


def scipy_fits(firms, cds):
    """Each firm's barrier, and the function that gives the rmse of any barriers."""
    tenors = list(dict.fromkeys(cds["tenor"]))
    times, protection, annuity = leg_weights(cds["date"][0], tenors)
    quotes = cds["spread_bp"].to_numpy().reshape(len(firms), -1)
    losses = 1 - cds["recovery"].to_numpy()[:: len(tenors)]
    leverages = (firms["debt"] / firms["price"] / firms["shares"]).to_numpy()
    names = list(zip(leverages, firms["equity_vol"], losses, quotes, strict=True))

    def errors(log_fraction, leverage, equity_vol, loss, market):
        barrier = np.exp(log_fraction[0]) * leverage
        deviation = np.sqrt((equity_vol / (1 + barrier)) ** 2 * times + BARRIER_VOL**2)
        log_distance = np.log1p(1 / barrier) + BARRIER_VOL**2
        scaled = log_distance / deviation
        survival = ndtr(scaled - deviation / 2) - np.exp(log_distance) * ndtr(
            -scaled - deviation / 2
        )
        return 1e4 * loss * (protection @ survival) / (annuity @ survival) - market

    def rmse(fractions):
        pairs = zip(np.log(fractions), names, strict=True)
        return np.array([np.sqrt(np.mean(errors([x], *name) ** 2)) for x, name in pairs])

    bounds = np.log([0.001, 20.0])
    found = [least_squares(errors, np.log([0.5]), bounds=bounds, args=name).x[0] for name in names]
    return np.exp(found), rmse


def main():
    cds, firms, _, _ = calibrate.synthetic_universe(1000, 1)
    ours, seconds, compiling = warm(
        lambda: calibrate.fit("creditgrades", firms=firms, cds=cds, rate=RATE).parameters
    )
    memory = peak_megabytes()
    (theirs, rmse), peer = timed(lambda: scipy_fits(firms, cds))

    print(f"1,000 synthetic CreditGrades fits; SciPy {scipy.__version__} takes {peer:.2f} s")
    print(f"  jaxcredit {seconds * 1e3:.1f} ms with tables, after {compiling:.1f} s of compiling")
    print(f"  peak memory {memory:.0f} MB")
    require((ours["status"] == "ok").all(), "some fits failed")
    # Both answers go through the peer's formula, which favours the peer.
    our_errors, their_errors = rmse(ours["mean_barrier_fraction"]), rmse(theirs)
    excess = our_errors - their_errors
    print(f"  mean rmse {our_errors.mean():.4f} bp against {their_errors.mean():.4f} bp")
    print(
        f"  on one name at most {excess.max():.1e} bp worse, and up to {-excess.min():.1e} better"
    )
    require(excess.max() < 0.01, "a fit is worse")
    report("speed-up", f"{peer / seconds:.0f}x", "50x", peer / seconds >= 50)


if __name__ == "__main__":
    main()
