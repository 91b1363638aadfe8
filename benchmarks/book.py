"""Bootstrap 1,000 synthetic names and value 10,000 trades with bucketed CS01, against QuantLib."""

import compileall
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import QuantLib as ql
from measure import peak_megabytes, report, require, timed, warm
from quantlib_book import quantlib_book

import calibrate
import jaxcredit


def job(universe):
    return calibrate.fit("hazard", cds=universe.cds, rates=universe.rates).price(universe.trades)


def first_call(cache):
    """Its seconds in a new process, which finds the programs of an earlier one in this folder."""
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
    universe = calibrate.synthetic_universe(1000, 10_000)
    return timed(lambda: job(universe))[1]


def command_seconds(universe):
    """The first run, with an empty compilation cache, and the median of later ones."""
    for package in (calibrate, jaxcredit):  # as pip does on installing
        compileall.compile_dir(Path(package.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        for name, table in universe._asdict().items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        line = [sys.executable, "-m", "calibrate", "price", "trades.csv", "--cds", "cds.csv"]
        line += ["--rates", "rates.csv", "--out", "out"]
        settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(folder, "cache"))}

        def run():
            subprocess.run(line, cwd=folder, env=settings, check=True, stdout=subprocess.DEVNULL)

        return timed(run)[1], statistics.median(timed(run)[1] for _ in range(5))


def check(ours, theirs, trades):
    """QuantLib's nodes lie a day or more after the maturities, and its bump is one-sided."""
    require((ours["status"] == "ok").all(), "some trades failed")
    gaps = (ours[theirs.columns] - theirs).abs().div(trades["notional"], axis=0) * 1e7
    pv, cs01 = gaps["pv"], gaps.drop(columns="pv").max(axis=None)
    print(
        f"  gaps per 10 million: pv median {pv.median():.2f}, most {pv.max():.2f}; cs01 {cs01:.2f}"
    )
    require(pv.max() < 500 and cs01 < 25, "pv or cs01")


def main():
    universe = calibrate.synthetic_universe(1000, 10_000)
    ours, seconds, compiling = warm(lambda: job(universe))
    memory = peak_megabytes()
    large = calibrate.synthetic_universe(10_000, 100_000)
    _, large_seconds, _ = warm(lambda: job(large), repeats=5)
    large_memory = peak_megabytes()
    theirs, peer = timed(lambda: quantlib_book(universe.cds, universe.rates, universe.trades))
    first, later = command_seconds(universe)
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        later_call = process.submit(first_call, os.environ["JAX_COMPILATION_CACHE_DIR"]).result()

    print(f"1,000 synthetic names, 10,000 trades; QuantLib {ql.__version__} takes {peer:.2f} s")
    print(f"  jaxcredit {seconds * 1e3:.1f} ms, after {compiling:.1f} s of compiling")
    print(f"  as a command {first:.2f} s, then {later:.2f} s")
    check(ours, theirs, universe.trades)
    report("speed-up", f"{peer / seconds:.0f}x", "300x", peer / seconds >= 300)
    report("peak memory", f"{memory:.0f} MB", "0.6 GB", memory < 600)
    for label, share, target in (
        ("first call over QuantLib, empty cache", (compiling + seconds) / peer, 0.35),
        ("first call over QuantLib, later process", later_call / peer, 0.15),
    ):
        report(label, f"{share:.2f}x", f"{target}x", share <= target)
    report("command over QuantLib, first use", f"{first / peer:.2f}x", "0.7x", first <= 0.7 * peer)
    report("command over QuantLib, afterwards", f"{later / peer:.2f}x", "0.4x", later <= 0.4 * peer)
    command_memory = peak_megabytes(resource.RUSAGE_CHILDREN)
    report("peak memory of the command", f"{command_memory:.0f} MB", "1 GB", command_memory < 1000)
    growth = large_seconds / seconds
    report("ten times the book, time", f"{growth:.1f}x", "12x", growth <= 12)
    report("ten times the book, peak memory", f"{large_memory:.0f} MB", "2 GB", large_memory < 2000)


if __name__ == "__main__":
    main()
