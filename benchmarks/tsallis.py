"""The report's study on synthetic inputs of its size, against its own search of a 0.05 grid.

    python benchmarks/tsallis.py [--firms 54] [--pde-points 3]

The quotes are the model's own, for known q and alpha, plus 10 bp of noise. The search is one
compiled function of arrays that solves each date's assets at each of 280 points, and is timed
twice: on the table that the fit uses, for every firm; and on the PDE, for a few points of one firm.

The fit is timed twice too. The calibration does the search's job: from checked quotes to each
firm's q and alpha, here with their covariance. The whole call of `calibrate.fit` also reads and
writes DataFrames, and gives each date its Greeks and each quote its survival probability.
"""

import argparse
import itertools
import sys
import time
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from measure import peak_megabytes, report

import calibrate
from calibrate.fitting.recipe import Problem
from calibrate.runtime.batches import run_batch
from jaxcredit.models.firm_value.tsallis.model import Tsallis

TARGET, QUARTERS, RATE, WINDOW, NOISE_BP = 20, 16, 0.04, 0.25, 10.0
TENORS = np.array([1.0, 3.0, 5.0, 7.0, 10.0])
GRID = np.array(list(itertools.product(1.01 + 0.05 * np.arange(14), 0.01 + 0.05 * np.arange(20))))


def spreads_bp(interpolated, point, firm):
    """For each quarter and tenor."""

    def on_date(date):
        model, converged = Tsallis.from_equity(
            **date,
            q=point[0],
            alpha=point[1],
            vol_window=WINDOW,
            discount=RATE,
            interpolated=interpolated,
        )
        spreads = jax.vmap(lambda t: replace(model, horizon=t).credit_spread(RATE))(TENORS)
        return jnp.where(converged, 1e4 * spreads, jnp.nan)

    return jax.vmap(on_date)(firm) if interpolated else jax.lax.map(on_date, firm)


def rmse_at(interpolated, point, firm, quotes):
    return jnp.sqrt(((spreads_bp(interpolated, point, firm) - quotes) ** 2).mean())


def search(firm, quotes):
    errors = jax.lax.map(lambda point: rmse_at(True, point, firm, quotes), GRID, batch_size=20)
    return jnp.asarray(GRID)[jnp.nanargmin(errors)], jnp.nanmin(errors)


def synthetic_study(count):
    random = np.random.default_rng(1)
    truth = random.uniform([1.05, 0.1], [1.4, 0.8], (count, 2))
    walk = random.normal(0, 0.12, (count, QUARTERS)).cumsum(axis=1)
    scatter = np.exp(random.normal(0, 0.15, walk.shape) - 0.3 * walk)
    firms = {
        "equity": 1000 * np.exp(walk),
        "equity_vol": random.uniform(0.25, 0.45, (count, 1)) * scatter,
        "debt": random.uniform(300, 1500, (count, 1)).repeat(QUARTERS, axis=1),
        "horizon": random.uniform(4, 10, (count, 1)).repeat(QUARTERS, axis=1),
    }
    exact = run_batch(spreads_bp, truth, firms, static=(True,), cost=QUARTERS)
    return truth, firms, np.maximum(exact + random.normal(0, NOISE_BP, exact.shape), 0.0)


def as_tables(firms, quotes):
    names = [f"F{k:03d}" for k in range(len(quotes))]
    dates = pd.date_range("2000-03-31", periods=QUARTERS, freq="QE")
    days = pd.MultiIndex.from_product([names, dates], names=["name", "date"])
    table = pd.DataFrame({name: values.ravel() for name, values in firms.items()}, days)
    table = table.rename(columns={"equity": "price"}).assign(shares=1.0).reset_index()
    cds = table[["name", "date"]].merge(pd.Series(TENORS, name="years"), how="cross")
    tenors = cds.pop("years").map("{:.0f}Y".format)
    return table, cds.assign(tenor=tenors, spread_bp=quotes.ravel())


def calibration(result):
    """q and alpha on each day, found afresh from the market that `result` was fitted to."""
    fitted = result._calibration
    recipe, plan, market = fitted.recipe, fitted.plan, fitted.market
    panels = recipe.method.panels(Problem(recipe, plan, market))
    for free in plan.free:
        panels.params[free.name][:] = recipe.parameters[free.name].start
    recipe.method.fit(panels, market.curves.status.ok, recipe.method.settings, {})
    return panels.params["q"], panels.params["alpha"]


def timed(function, repeats=1):
    """The result, and the median wall and CPU seconds."""
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        result = jax.block_until_ready(function())
        times.append([time.perf_counter() - wall, time.process_time() - cpu])
    return result, np.median(times, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--firms", type=int, default=54)
    parser.add_argument("--pde-points", type=int, default=3, help="0 leaves the PDE out")
    arguments = parser.parse_args()
    truth, firms, quotes = synthetic_study(arguments.firms)
    table, cds = as_tables(firms, quotes)

    def fit():
        result = calibrate.fit(
            "tsallis", firms=table, cds=cds, rate=RATE, fix={"vol_window": WINDOW}
        )
        return result.parameters, result.quotes, result

    _, first = timed(fit)
    (parameters, priced, result), warm = timed(fit, 5)
    calibrated, calibrating = timed(partial(calibration, result), 9)
    memory = peak_megabytes()
    if (parameters["status"] != "ok").any():
        sys.exit(f"{(parameters['status'] != 'ok').sum()} rows failed")
    fitted = parameters.groupby("name")[["q", "alpha"]].first().to_numpy()
    squares = (priced["model"] - priced["market"]) ** 2
    rmse = squares.groupby(priced["name"]).mean().to_numpy() ** 0.5

    # One firm to a chunk, which spreads the search over the cores as the fit is spread.
    searching = partial(run_batch, search, firms, quotes, cost=128)
    searching()
    (found, grid_rmse), on_table = timed(searching, 3)
    lines = {
        "fit, compiling": first - warm,
        "fit, whole call": warm,
        "fit, calibration": calibrating,
        "search on the table": on_table,
        "  over the whole call": on_table / warm,
        "  over the calibration": on_table / calibrating,
    }
    gap = 0.0
    if arguments.pde_points:
        one, by_pde = (
            jax.tree.map(lambda x: x[0], (firms, quotes)),
            jax.jit(partial(rmse_at, False)),
        )
        gap = abs(by_pde(fitted[0], *one) - rmse[0])
        points = np.random.default_rng(2).choice(GRID, arguments.pde_points, replace=False)
        _, sample = timed(lambda: [by_pde(point, *one) for point in points])
        lines["search on the PDE, scaled up"] = sample * len(GRID) * len(truth) / len(points)
        lines["  over the whole call "] = lines["search on the PDE, scaled up"] / warm

    print(f"{len(truth)} synthetic firms, {QUARTERS} quarters, {len(TENORS)} tenors")
    print(f"{'seconds':<32}{'wall':>12}{'CPU':>12}")
    for label, (wall, cpu) in lines.items():
        print(f"{label:<32}{wall:12.2f}{cpu:12.2f}")
    for label, ours in (("calibration", calibrating), ("whole call", warm)):
        ratio = on_table[0] / ours[0]
        report(f"{label}, against the table search", f"{ratio:.1f}x", f"{TARGET}x", ratio >= TARGET)
    print(f"peak memory up to the end of the fits: {memory:.0f} MB")
    print(f"\n{'':<8}{'mean rmse, bp':>16}{'median miss in q':>20}{'in alpha':>12}")
    for label, errors, points in (("fit", rmse, fitted), ("search", grid_rmse, found)):
        miss = np.median(np.abs(points - truth), axis=0)
        print(f"{label:<8}{errors.mean():16.3f}{miss[0]:20.4f}{miss[1]:12.4f}")
    worse = (rmse > grid_rmse + 1e-6).sum()
    print(f"firms that the search fits better: {worse}")
    if arguments.pde_points:
        print(f"the first firm's rmse on the PDE differs by {gap:.4f} bp")
    if worse or not gap < 0.1 or not np.allclose(calibrated, parameters[["q", "alpha"]].T):
        sys.exit("the answers disagree")


if __name__ == "__main__":
    main()
