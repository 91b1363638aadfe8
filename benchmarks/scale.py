"""`jaxcredit fit hazard`, from file to files, on a universe and on a tenth of it.

    python benchmarks/scale.py [DATA]

The universe is a million synthetic curves. DATA, a folder of tidy tables, adds the real banks.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import megabytes, report, require, timed

import calibrate

NAMES, DATES = 2000, 500


def write_synthetic(path, dates):
    """Each name's curve of 8 tenors wanders from day to day."""
    curves = calibrate.synthetic_universe(NAMES, 0).cds
    walks = np.random.default_rng(0).normal(0, 0.02, (dates, NAMES)).cumsum(axis=0)
    for number, date in enumerate(pd.bdate_range("2024-01-02", periods=dates)):
        spreads = curves["spread_bp"] * np.exp(walks[number]).repeat(len(curves) // NAMES)
        day = curves.assign(date=str(date.date()), spread_bp=spreads.round(2))
        day.to_csv(path, mode="a" if number else "w", header=not number, index=False)


def command(cds, folder):
    """The peak memory in MB."""
    line = [sys.executable, "-m", "calibrate", "fit", "hazard", "--cds", cds, "--rate", "0.03"]
    settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}
    child = subprocess.Popen([*line, "--out", folder], env=settings, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    require(os.waitstatus_to_exitcode(status) in (0, 1), "the command failed")
    return megabytes(usage)


def check(folder):
    """The curves fitted and their number; each must reprice its quotes."""
    columns = ["status", "market", "model"]
    with pd.read_csv(folder / "quotes.csv", usecols=columns, chunksize=10**6) as pieces:
        for quotes in pieces:
            gaps = (quotes["model"] - quotes["market"])[quotes["status"] == "ok"]
            require((gaps.abs() < 1e-5).all(), "a curve does not reprice its quotes")
    statuses = pd.read_csv(folder / "parameters.csv", usecols=["status"])["status"]
    return (statuses == "ok").sum(), len(statuses)


def compare(label, tenth, whole, folder):
    command(tenth, folder)  # compiles
    print(label)
    seconds, peaks = [], []
    for cds in (tenth, whole):
        memory, time = timed(lambda cds=cds: command(cds, folder))
        seconds.append(time)
        peaks.append(memory)
        print(
            "  {:,} of {:,} curves ok".format(*check(folder)), f"in {time:.1f} s, {memory:.0f} MB"
        )
    growth = seconds[1] / seconds[0]
    report("ten times the work, time", f"{growth:.1f}x", "12x", growth <= 12)
    growth = peaks[1] / peaks[0]
    report("ten times the work, memory", f"{growth:.2f}x", "1.25x", growth <= 1.25)
    report("peak memory", f"{memory:.0f} MB", "1.5 GB", memory < 1500)


def main(data=None):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tenth, whole = folder / "tenth.csv", folder / "whole.csv"
        if data is not None:
            real = Path(data, "cds_banks_2008-2015.csv")
            banks = pd.read_csv(real)
            banks[banks["date"].isin(banks["date"].unique()[::10])].to_csv(tenth, index=False)
            compare("The banks' curves", tenth, real, folder)
        write_synthetic(tenth, DATES // 10)
        write_synthetic(whole, DATES)
        compare("Synthetic curves", tenth, whole, folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
