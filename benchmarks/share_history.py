"""KMV and Duan on synthetic 252-day histories, batched, against the `merton` package.

    python benchmarks/share_history.py [--series 1000] [--peer-series 6]

The package takes one series at a time, with one debt and one rate, so these histories keep both
constant. It is timed on the first few of the series that jaxcredit solves.
"""

import argparse
import sys
import time
from importlib.metadata import version

import jax
import numpy as np
from measure import peak_megabytes
from scipy.stats import norm

from jaxcredit.models.firm_value.share_history import estimate_duan, estimate_kmv

DAYS, RATE, HORIZON = 252, 0.03, 1.0


def synthetic_histories(count):
    """Equity of Merton firms with debt of 20% to 90% of assets and volatility of 5% to 45%."""
    random = np.random.default_rng(1)
    debt, vol = random.uniform(20, 90, (count, 1)), random.uniform(0.05, 0.45, (count, 1))
    returns = (0.06 - vol**2 / 2) / DAYS + vol * random.normal(size=(count, DAYS)) / DAYS**0.5
    assets, strike = 100 * np.exp(returns.cumsum(axis=1)), debt * np.exp(-RATE * HORIZON)
    deviation = vol * HORIZON**0.5
    d1 = np.log(assets / strike) / deviation + deviation / 2
    return assets * norm.cdf(d1) - strike * norm.cdf(d1 - deviation), debt[:, 0]


def timed(function, *args):
    wall, cpu = time.perf_counter(), time.process_time()
    result = jax.block_until_ready(function(*args))
    return result, np.array([time.perf_counter() - wall, time.process_time() - cpu])


def run_jaxcredit(estimator, equity, debt):
    batched = jax.jit(jax.vmap(lambda e, d: estimator(e, d, RATE, horizon=HORIZON)))
    compiled, compiling = timed(lambda: batched.lower(equity, debt).compile())
    solution = jax.block_until_ready(compiled(equity, debt))
    if not solution.converged.all():
        sys.exit(f"{(~solution.converged).sum()} series did not converge")
    warm = np.median([timed(compiled, equity, debt)[1] for _ in range(5)], axis=0)
    return solution.value, compiling, warm / len(debt)


def run_peer(method, equity, debt):
    # Imported late, so that the package is not in the memory measured for jaxcredit.
    from merton.calibration import duan_mle, vassalou_xing

    def solve(series, face):
        terms = {"debt": float(face), "rf": RATE, "T": HORIZON}
        if method == "KMV":  # its `kmv_iterative` takes one date, not a history
            return vassalou_xing(equity=series, **terms)
        return duan_mle(equity_series=series, survivor_bias_correction=False, **terms)

    solve(equity[0], debt[0])
    results, seconds = timed(lambda: [solve(*row) for row in zip(equity, debt, strict=True)])
    return np.array([result.asset_vol for result in results]), seconds / len(debt)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--peer-series", type=int, default=6)
    arguments = parser.parse_args()
    equity, debt = synthetic_histories(arguments.series)
    few = slice(arguments.peer_series)

    methods = {"KMV": estimate_kmv, "Duan": estimate_duan}
    ours = {name: run_jaxcredit(estimator, equity, debt) for name, estimator in methods.items()}
    print(f"{len(debt):,} synthetic series of {DAYS} days; merton {version('merton')}")
    print(f"peak memory before the package's turn: {peak_megabytes():.0f} MB")

    agree = True
    for name, (estimate, compiling, warm) in ours.items():
        vols, peer = run_peer(name, equity[few], debt[few])
        print(f"\n{name:<34}{'wall':>10}{'CPU':>10}")
        for label, figures in {
            "jaxcredit compiling, s": compiling,
            "jaxcredit warm, ms a series": 1e3 * warm,
            f"merton, ms a series (of {len(vols)})": 1e3 * peer,
            "speed-up": peer / warm,
        }.items():
            print(f"{label:<34}{figures[0]:10.2f}{figures[1]:10.2f}")
        gaps = np.abs(estimate.firm.asset_vol[few] - vols)
        if name == "KMV":
            print(f"largest gap in asset volatility: {gaps.max():.1e}")
            agree &= gaps.max() < 1e-5  # the package stops at steps of 1e-6
        else:
            # The package stops early, and its Jacobian counts the first date, which ends no return.
            gap = (gaps / estimate.asset_vol_std_error[few]).max()
            print(f"largest gap in asset volatility: {gaps.max():.1e}, {gap:.3f} standard errors")
            agree &= gap < 0.1
    if not agree:
        sys.exit("the answers disagree")


if __name__ == "__main__":
    main()
