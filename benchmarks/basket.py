"""Puts on baskets of synthetic shares: the cost of all deltas, and the memory of many paths.

Every name has an inverse Gaussian clock of its own and loads on one common one. No peer has this
model, so the deltas are checked against a bump of all the shares together.
"""

from dataclasses import replace

import jax
import numpy as np
from measure import peak_megabytes, report, require, timed, warm

import jaxcredit as jc

RATE, EXPIRY = 0.04, 1.0
NAMES, PATHS = 20, 100_000
MANY_NAMES, MANY_PATHS = 125, 1_000_000


def synthetic(count, paths):
    random = np.random.default_rng(0)
    prices, elasticities = random.uniform(20, 100, count), random.uniform(-1.5, -0.5, count)
    names = jc.SubordinatedJDCEV(
        share_price=prices,
        vol_scale=random.uniform(0.2, 0.4, count) * prices**-elasticities,
        elasticity=elasticities,
        intensity_constant=random.uniform(0.0, 0.02, count),
        intensity_variance_loading=random.uniform(0.0, 0.5, count),
        diffusion_drift=random.uniform(-0.3, -0.1, count),
        clock=jc.TemperedStableClock.inverse_gaussian(levy_scale=0.4, levy_decay=2.0),
    )
    factor = jc.TemperedStableClock.inverse_gaussian(levy_scale=0.15, levy_decay=0.1)
    model = jc.MultiNameJDCEV(names=names, factors=factor, loadings=random.uniform(0.3, 0.9, count))
    weights = 100 / count / prices
    put = jc.BasketOption(strike=100.0, expiry=EXPIRY, weights=weights, kind="put", paths=paths)
    return put, model


def value_at(share_prices, put, model):
    moved = replace(model, names=replace(model.names, share_price=share_prices))
    return put.simulate(moved, RATE)


price = jax.jit(value_at)
price_and_deltas = jax.jit(jax.value_and_grad(value_at, has_aux=True))


def job(function, put, model):
    return lambda: jax.device_get(function(model.names.share_price, put, model))


def main():
    put, model = synthetic(NAMES, PATHS)
    (value, error), seconds, compiling = warm(job(price, put, model), repeats=7)
    ((again, _), deltas), delta_seconds, delta_compiling = warm(
        job(price_and_deltas, put, model), repeats=7
    )
    require(abs(again - value) < 1e-9, "the price changes when it is differentiated")

    # A wide difference on the same paths sees the defaults that a pathwise slope would miss.
    prices, step = model.names.share_price, 0.02
    up, down = (price(prices * (1 + move), put, model).value for move in (step, -step))
    bumped = (up - down) / (2 * step)
    require(abs(deltas @ prices / bumped - 1) < 0.02, "the deltas and a bump of all the shares")

    print(f"{NAMES} synthetic names, {PATHS:,} paths: {value:.4f} +- {error:.4f}")
    print(f"  price: {seconds * 1e3:.0f} ms, after {compiling:.1f} s of compiling")
    print(f"  with all deltas: {delta_seconds * 1e3:.0f} ms, after {delta_compiling:.1f} s")
    print(f"  slope in all the shares: {deltas @ prices:.2f}; by bumps of 2%, {bumped:.2f}")
    ratio = delta_seconds / seconds
    report("price and deltas, over the price alone", f"{ratio:.1f}x", "5x", ratio <= 5)

    many = job(price_and_deltas, *synthetic(MANY_NAMES, MANY_PATHS))
    ((value, error), deltas), seconds = timed(many)
    require(np.isfinite(deltas).all(), "a delta is not finite")
    print(f"{MANY_NAMES} names, {MANY_PATHS:,} paths: {value:.4f} +- {error:.4f}")
    print(f"  with all deltas: {seconds:.0f} s, compiling included")
    memory = peak_megabytes()
    report("peak memory", f"{memory:.0f} MB", "2 GB", memory < 2000)


if __name__ == "__main__":
    main()
