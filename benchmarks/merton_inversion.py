"""Assets and asset volatility of 10,000 synthetic firms, against the `merton` package."""

from importlib.metadata import version

import numpy as np
from measure import peak_megabytes, report, require, timed, warm

import jaxcredit as jc

FIRMS, RATE = 10_000, 0.03


def ours(equity, equity_vol, debt):
    firm, converged = jc.Merton.from_equity(
        equity=equity, equity_vol=equity_vol, debt=debt, discount=RATE
    )
    return np.array([firm.assets, firm.asset_vol]), np.asarray(converged)


def theirs(solve, *columns):
    results = [
        solve(equity=equity, equity_vol=vol, debt=debt, rf=RATE, T=1.0)
        for equity, vol, debt in zip(*(column.tolist() for column in columns), strict=True)
    ]
    return np.array([(result.asset_value, result.asset_vol) for result in results]).T


def main():
    random = np.random.default_rng(0)
    equity = random.uniform(10, 1000, FIRMS)
    firms = equity, random.uniform(0.15, 0.9, FIRMS), equity * random.lognormal(0, 1, FIRMS)
    (solved, converged), seconds, compiling = warm(lambda: ours(*firms), repeats=101)
    memory = peak_megabytes()

    from merton.calibration import jmr_iterative

    theirs(jmr_iterative, *(column[:10] for column in firms))  # it compiles too
    expected, peer = timed(lambda: theirs(jmr_iterative, *firms))
    gap = np.abs(solved / expected - 1).max()
    print(f"{FIRMS:,} synthetic Merton inversions; merton {version('merton')} takes {peer:.2f} s")
    print(f"  jaxcredit {seconds * 1e3:.2f} ms, after {compiling:.1f} s of compiling")
    print(f"  peak memory {memory:.0f} MB; {(~converged).sum()} failed; relative gap {gap:.1e}")
    require(converged.all() and gap < 1e-5, "assets or asset volatility")
    report("speed-up", f"{peer / seconds:.0f}x", "300x", peer / seconds >= 300)


if __name__ == "__main__":
    main()
