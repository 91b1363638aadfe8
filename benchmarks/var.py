"""Revalue 10,000 synthetic CDS on 1,000 names under 250 past days, against QuantLib.

Both sides bootstrap every curve again on each day. QuantLib is timed on a sample of the days.
"""

import time

import numpy as np
import QuantLib as ql
from measure import peak_megabytes, report, require, timed
from quantlib_book import quantlib_revaluer

import calibrate

NAMES, TRADES, DAYS, SAMPLE = 1000, 10_000, 250, 3


def job(universe, history):
    fit = calibrate.fit("hazard", cds=universe.cds, rates=universe.rates)
    return fit.var(universe.trades, history, days=10 * DAYS)


def measured(job):
    """The result, its wall time and its CPU time."""
    start = time.process_time()
    return *timed(job), time.process_time() - start


def against_quantlib(universe, quotes):
    """Report the usual job, and return its CPU time and its memory beside the history's table."""
    history = calibrate.synthetic_cds_history(quotes, DAYS)
    _, _, first = measured(lambda: job(universe, history))
    runs = [measured(lambda: job(universe, history)) for _ in range(3)]
    ours, wall, cpu = sorted(runs, key=lambda run: run[2])[1]
    memory = peak_megabytes()

    levels = history["spread_bp"].to_numpy().reshape(DAYS + 1, -1)
    # QuantLib has no floor for an inconsistent curve.
    sample = ours.pnl.query("status == 'ok' and floored_trades == 0").nsmallest(SAMPLE, "pnl")
    moved = levels[-1] * levels[sample.index + 1] / levels[sample.index]
    revalue = quantlib_revaluer(universe.cds, universe.rates, universe.trades)
    today = revalue(levels[-1])
    theirs, *peer = measured(lambda: np.array([revalue(each) - today for each in moved]))
    peer_wall, peer_cpu = np.array(peer) * DAYS / SAMPLE
    gap = np.abs(sample["pnl"] / theirs.sum(axis=1) - 1).max()
    require(ours.summary["days"].item() == DAYS, "some days failed")
    require(len(sample) == SAMPLE and gap < 1e-3, "the profits of the worst days")

    print(f"{NAMES:,} synthetic names, {TRADES:,} trades, {DAYS} days: {ours}")
    print(f"  QuantLib {ql.__version__} would take {peer_wall:.0f} s ({peer_cpu:.0f} s of CPU)")
    print(f"  jaxcredit {wall:.2f} s ({cpu:.2f} s of CPU, and {first:.1f} s on its first call)")
    print(f"  the profits of the worst days differ by at most {gap:.1e} of themselves")
    for clock, ratio in {"wall": peer_wall / wall, "CPU": peer_cpu / cpu}.items():
        report(f"speed-up in {clock} time", f"{ratio:.0f}x", "100x", ratio >= 100)
    report("peak memory", f"{memory:.0f} MB", "2 GB", memory < 2000)
    return cpu, memory - history.memory_usage().sum() / 1e6


def main():
    universe = calibrate.synthetic_universe(NAMES, TRADES)
    quotes = universe.cds.drop(columns="recovery")
    cpu, own = against_quantlib(universe, quotes)
    longer = calibrate.synthetic_cds_history(quotes, 10 * DAYS)
    _, _, longer_cpu = measured(lambda: job(universe, longer))
    growth, memory = longer_cpu / cpu, peak_megabytes()
    report("ten times the days, CPU time", f"{growth:.1f}x", "12x", growth <= 12)
    report("ten times the days, peak memory", f"{memory:.0f} MB", "2 GB", memory < 2000)
    longer_own = memory - longer.memory_usage().sum() / 1e6
    figure, is_same = f"{longer_own:.0f} MB", longer_own < 1.1 * own
    report("and beside the history's own table", figure, f"{own:.0f} MB, as before", is_same)


if __name__ == "__main__":
    main()
