"""The Feller panel of ten banks on all dates, against SciPy on the same formulas in NumPy.

    python benchmarks/feller_panel.py [DATA] [--every 40] [--sparse-banks 10]

DATA holds cds_banks_2008-2015.csv and rates_usd_2003-2020.csv. Without it the panel is synthetic,
of the same size, and like the market's in that the model cannot match it. Each bank has one growth
rate and a time to default on each date.

SciPy is given its calendars, discount factors and quadrature weights. Threads can slow its small
products, so try OPENBLAS_NUM_THREADS=1 too and take its better time.
jaxcredit is timed twice: the calibration is given the same, and finds its starts, the parameters
and their standard errors; the whole call runs from the tables to the repriced quotes. SciPy solves
the problem in two ways:

- nested, as the paper does: a search over the growth rate around one search for each date. Its
  time is in proportion to the dates, so it is timed on every 40th.
- sparse: `least_squares` on a bank's whole panel, with the pattern of its Jacobian.
"""

import argparse
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from measure import peak_megabytes, report, require, timed, warm
from scipy import optimize, signal, sparse

import calibrate
from calibrate.fitting.least_squares import SURROGATE_SETTINGS
from calibrate.fitting.recipe import Problem
from jaxcredit.instruments.cds.contract import CDS, grid_for
from jaxcredit.instruments.cds.schedule import ACCRUAL_PER_YEAR, DAY
from jaxcredit.models.feller.credit import Feller

TARGET, LOSS = 15, 0.6
LOBATTO = np.array([0.5 - math.sqrt(0.05), 0.5 + math.sqrt(0.05)])[:, None]


class Dates(NamedTuple):
    """A bank's contracts cut into pieces: those that all share, then a last one for each."""

    times: np.ndarray  # where the default probability is needed: edges, inner nodes, maturities
    first: np.ndarray  # the edge at which each contract's last piece starts
    protection: np.ndarray  # (3, pieces): per unit of default up to each inner node and the end
    accrual: np.ndarray
    coupon: np.ndarray
    taken_back: np.ndarray  # a shared piece's coupon that a contract's own last one replaces
    rebate: np.ndarray
    market_bp: np.ndarray

    def take(self, rows):
        return Dates(*(column[rows] for column in self))


def synthetic_panel(banks=10):
    """Curves that rise with tenor when spreads are low and invert when they are high."""
    random, dates = np.random.default_rng(0), pd.bdate_range("2008-01-01", "2015-12-31")

    def wandering(count, daily):
        return signal.lfilter([daily], [1, -0.997], random.normal(size=(count, len(dates))))

    def long_form(values, column, months, **keys):
        tenors = [f"{m // 12}Y" if m >= 12 else f"{m}M" for m in months]
        axes = {**keys, "date": dates.strftime("%Y-%m-%d"), "tenor": tenors}
        index = pd.MultiIndex.from_product(axes.values(), names=list(axes))
        return pd.Series(values.ravel(), index, name=column).reset_index()

    months = np.array([6, 12, 24, 36, 48, 60, 84, 120, 240, 360])
    level = np.exp(random.normal(4.7, 0.2, (banks, 1)) + wandering(banks, 0.035))[..., None]
    spreads = level * (1 + (np.sqrt(level / 300) - 1) * np.exp(-months / 48))
    spreads *= np.exp(random.normal(0, 0.02, spreads.shape))
    cds = long_form(spreads, "spread_bp", months, name=[f"BANK{k}" for k in range(banks)])
    months, (short, long) = months[[1, 2, 3, 5, 6, 7, 8, 9]], wandering(2, 4e-4)[..., None]
    zero_rates = 0.035 + long + (short - 0.03) * np.exp(-months / 60)
    return cds, long_form(zero_rates, "zero_rate", months)


def prepare(fit, name):
    """All that does not depend on the parameters, on the grid that jaxcredit uses."""
    market = fit._calibration.market
    days = np.flatnonzero(market.curves["name"] == name)
    quotes, curves = market.quotes_of(days), market.rates_of(days).discount()
    count = market.quote_counts[days].max()

    def one_day(strip, final, curve):
        cds = CDS(strip=strip, final=final, coupon=0.0)
        grid = grid_for(cds, Feller(time_to_default=1.0, growth_rate=0.0), curve)
        return grid, cds.accrued_fraction * curve.factor(strip.settlement)

    finals = jax.tree.map(lambda column: column[:, :count], quotes.final)
    grid, rebate = jax.tree.map(
        np.asarray, jax.jit(jax.vmap(one_day))(quotes.strip, finals, curves)
    )
    last = grid.exit

    def pieces(along, leaving):
        return [
            np.hstack(pair)[:, None]
            for pair in ((along[:, :-1], leaving[:, 0]), (along[:, 1:], leaving[:, 1]))
        ]

    (start, end), (before, after) = (
        pieces(grid.times, last.times),
        pieces(grid.exponents, last.exponents),
    )
    nodes, rates = np.vstack([LOBATTO, [1.0]]), after - before
    at_end = np.array([[0.0], [0.0], [1.0]]) * np.exp(-after)
    mean = np.array([[5.0], [5.0], [1.0]]) / 12 * np.exp(-before - nodes * rates)
    protection = at_end + rates * mean
    accrued = start - np.hstack([grid.period_start, last.period_start])[:, None] + 1.5 * DAY
    elapsed = (end - start) * (at_end - mean + rates * nodes * mean)
    return Dates(
        np.maximum(start + nodes * (end - start), 1e-12),
        last.piece,
        protection,
        ACCRUAL_PER_YEAR * (accrued * protection + elapsed),
        np.hstack([grid.coupon, last.coupon]),
        last.taken_back,
        rebate,
        quotes.market_bp[:, :count],
    )


def errors_bp(time_to_default, growth_rate, dates):
    """Model less market par spread, with a row for each date."""
    count, rows = dates.first.shape[1], np.arange(len(dates.first))[:, None]
    defaulted = np.exp(
        time_to_default[:, None, None] * growth_rate / np.expm1(-growth_rate * dates.times)
    )
    edges = np.hstack([np.zeros(rows.shape), defaulted[:, 2, :-count]])
    within = defaulted - np.hstack([edges[:, :-1], edges[rows, dates.first]])[:, None]
    protection = (dates.protection * within).sum(axis=1)
    annuity = (dates.accrual * within).sum(axis=1) + dates.coupon * (1 - defaulted[:, 2])

    def total(leg):
        return (leg.cumsum(axis=1) - leg)[rows, dates.first] + leg[:, -count:]

    unearned = dates.rebate + dates.taken_back * (1 - edges[rows, dates.first])
    return 1e4 * LOSS * total(protection) / (total(annuity) - unearned) - dates.market_bp


def nested(dates):
    """Each date starts from the answer of the date before, as in the paper."""
    each = [dates.take(slice(row, row + 1)) for row in range(len(dates.first))]
    levels = np.full(len(each), math.log(8.0))

    def squares(growth_rate):
        total = 0.0
        for row, date in enumerate(each):
            found = optimize.minimize_scalar(
                lambda x, date=date: (errors_bp(np.exp([x]), growth_rate, date) ** 2).sum(),
                bracket=(levels[row - 1], levels[row - 1] + 0.05),
                tol=1e-6,
            )
            levels[row], total = found.x, total + found.fun
        return total

    found = optimize.minimize_scalar(squares, bounds=(0.01, 1.0), options={"xatol": 1e-6})
    return found.x, np.exp(levels)


def whole(dates):
    rows, count = dates.market_bp.shape
    own = sparse.kron(sparse.eye(rows), np.ones((count, 1)))
    found = optimize.least_squares(
        lambda x: errors_bp(np.exp(x[1:]), x[0], dates).ravel(),
        np.append(0.1, np.full(rows, math.log(8.0))),
        jac_sparsity=sparse.hstack([np.ones((rows * count, 1)), own]),
        x_scale="jac",
        ftol=1e-10,
    )
    return found.x[0], np.exp(found.x[1:])


def against(solve, fit, names):
    """SciPy's seconds for each date, once its answers are seen to be those of `fit`."""
    seconds = dates = growth_gap = level_gap = 0
    for name in names:
        prepared, ours = prepare(fit, name), fit.parameters.query("name == @name")
        (growth_rate, levels), taken = timed(lambda prepared=prepared: solve(prepared))
        seconds, dates = seconds + taken, dates + len(levels)
        growth_gap = max(growth_gap, abs(growth_rate - ours["growth_rate"].iloc[0]))
        level_gap = max(level_gap, np.abs(levels / ours["time_to_default"] - 1).max())
    print(f"  timed on {dates:,} dates of {len(names)} banks: {seconds:.1f} s")
    print(
        f"  largest gaps: growth rate {growth_gap:.1e}, time to default {level_gap:.1e} of itself"
    )
    require(growth_gap < 1e-4 and level_gap < 1e-3, "SciPy found another optimum")
    return seconds / dates


def calibrator(fit):
    """A function that finds the parameters afresh from the market that `fit` was fitted to."""
    recipe, plan, market = fit._calibration.recipe, fit._calibration.plan, fit._calibration.market
    method = recipe.method
    panels = replace(method.panels(Problem(recipe, plan, market.copy())), kinds=(method.surrogate,))

    def calibration():
        for free in plan.free:
            panels.params[free.name][:] = recipe.parameters[free.name].start
        method.start(panels)
        method.fit(panels, market.curves.status.ok, SURROGATE_SETTINGS, {})
        return panels.params["time_to_default"].copy()

    calibration()  # which also works out the weights of the legs
    return calibration


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--every", type=int, default=40)
    parser.add_argument("--sparse-banks", type=int, default=10)
    arguments = parser.parse_args()
    if arguments.data is None:
        cds, rates = synthetic_panel()
    else:
        cds = pd.read_csv(arguments.data / "cds_banks_2008-2015.csv")
        rates = pd.read_csv(arguments.data / "rates_usd_2003-2020.csv")

    def panel(quotes):
        return calibrate.fit("feller", cds=quotes, rates=rates, shared="growth_rate")

    fit, seconds, compiling = warm(lambda: panel(cds), repeats=3)
    cpu = time.process_time()
    days = panel(cds).parameters
    cpu, names = time.process_time() - cpu, list(days["name"].unique())
    require((days["status"] == "ok").all(), "some dates have no fit")
    kind = "banks" if arguments.data else "synthetic banks"
    print(f"{len(names)} {kind}, {len(days):,} dates, {len(cds):,} quotes")
    print(f"jaxcredit: {seconds:.2f} s warm ({cpu:.2f} s of CPU), {compiling:.1f} s to compile")
    calibration, cpu = calibrator(fit), time.process_time()
    levels, calibrating, _ = warm(calibration, repeats=4)
    cpu = (time.process_time() - cpu) / 5
    require(np.allclose(levels, days["time_to_default"]), "the calibration alone differs")
    print(f"  of which the calibration: {calibrating:.2f} s ({cpu:.2f} s of CPU)")
    print(f"peak memory before SciPy's turn: {peak_megabytes():.0f} MB")

    sample = panel(cds[cds["date"].isin(cds["date"].unique()[:: arguments.every])])
    for label, solve, ours, chosen in (
        ("nested", nested, sample, names),
        ("sparse", whole, fit, names[: arguments.sparse_banks]),
    ):
        print(f"SciPy, {label}")
        theirs = against(solve, ours, chosen) * len(days)
        for part, taken in (("calibration", calibrating), ("whole call", seconds)):
            ratio, title = theirs / taken, f"{part}, against {theirs:.1f} s for all"
            report(title, f"{ratio:.0f}x", f"{TARGET}x", ratio >= TARGET)


if __name__ == "__main__":
    main()
