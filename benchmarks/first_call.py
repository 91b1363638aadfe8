"""The first fit of one name and the first price of a CDS and a bond, for every model.

    python benchmarks/first_call.py [MODEL ...]

Each model runs in a new process on an empty cache. Times are also given in units of Q, the time
that QuantLib takes for the book of book.py in the same run. The markets are synthetic: those of the
regression tests, whose pinned values the results must match.
"""

import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from measure import report, require, timed
from quantlib_book import quantlib_book

import calibrate

sys.path.append(str(Path(__file__).parents[1]))
from tests.regression import markets
from tests.regression.pin import pinned

TRADES = markets.stack(markets.SWAPS[:1], markets.BOND)


def first_calls(model):
    """The seconds of the fit and of the price. Importing `measure` has emptied the cache."""
    fit, fitting = timed(lambda: calibrate.fit(model, rate=markets.RATE, **markets.INPUTS[model]))
    values, pricing = timed(lambda: fit.price(TRADES))
    require((values["status"] == "ok").all(), f"{model} fails a trade")
    require(np.isclose(values["pv"][0], pinned(model)["values"]["pv"][0], 1e-5), f"pv of {model}")
    return fitting, pricing


def main(models):
    universe = calibrate.synthetic_universe(1000, 10_000)
    _, peer = timed(lambda: quantlib_book(universe.cds, universe.rates, universe.trades))
    print(f"One synthetic name, a CDS and a bond; Q is {peer:.2f} s")
    ratios = []
    for model in models:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            fitting, pricing = process.submit(first_calls, model).result()
        ratios.append((fitting + pricing) / peer)
        print(f"  {model:<32}fit {fitting:5.1f} s   price {pricing:5.1f} s   {ratios[-1]:4.1f} Q")
    median, most = statistics.median(ratios), max(ratios)
    report("the median model", f"{median:.1f} Q", "1.5 Q", median <= 1.5)
    report("the slowest model", f"{most:.1f} Q", "3 Q", most <= 3)


if __name__ == "__main__":
    main(sys.argv[1:] or calibrate.MODELS)
