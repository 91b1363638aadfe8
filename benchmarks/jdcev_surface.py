"""A JDCEV surface of 500 options with its parameter Jacobian, against SciPy with bumps.

The peer is Carr and Linetsky's closed form, vectorised over the strikes and terms of each expiry,
cut to the terms that matter, and bumped both ways so that its Jacobian is as good as ours. A second
peer replaces most of its incomplete gamma functions by a recurrence. The same surface on a random
clock has no closed form, and is timed against itself on more nodes.
"""

from functools import partial

import jax
import numpy as np
from measure import peak_megabytes, report, require, warm
from scipy.special import gammainc, gammaln, hyp1f1

import jaxcredit as jc

SHARE, RATE, DIVIDENDS = 50.0, 0.04, 0.01
EXPIRIES = np.array([1 / 52, 1 / 12, 2 / 12, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0])[:, None]
STRIKES = SHARE * np.exp(0.35 * np.sqrt(EXPIRIES) * np.linspace(-3.0, 2.0, 50))
SIGNS = np.where(STRIKES > SHARE, 1.0, -1.0)
DIFFUSION = {
    "vol_scale": 5.0,
    "elasticity": -0.7,
    "intensity_constant": 0.02,
    "intensity_variance_loading": 0.5,
}
PARAMETERS = np.array(list(DIFFUSION.values()))
WITH_CLOCK = np.array([*PARAMETERS, -0.3, 0.5, 1.5])  # diffusion_drift, levy_scale, levy_decay


def fields(parameters):
    fitted = dict(zip(DIFFUSION, parameters[:4], strict=True))
    return fitted | {"share_price": SHARE, "dividend_yield": DIVIDENDS}


def jdcev(parameters):
    return jc.JDCEV(**fields(parameters))


def subordinated(parameters, **options):
    drift, scale, decay = parameters[4:]
    clock = jc.TemperedStableClock.inverse_gaussian(levy_scale=scale, levy_decay=decay, drift=0.3)
    return jc.SubordinatedJDCEV(**fields(parameters), diffusion_drift=drift, clock=clock, **options)


def ours(build, parameters):
    """A job that returns the Jacobian and the prices."""

    def twice(parameters):
        return (build(parameters).option_value(STRIKES, EXPIRIES, SIGNS, RATE),) * 2

    compiled = jax.jit(jax.jacfwd(twice, has_aux=True))
    return lambda: jax.block_until_ready(compiled(parameters))


def by_recurrence(shapes, k):
    """`gammainc` at shapes one apart, from a single call for each strike."""
    steps = np.exp(shapes * np.log(k) - k - gammaln(shapes + 1))
    return gammainc(shapes[-1] + 1, k) + np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]


def closed_form(incomplete_gamma, parameters):
    scale, elasticity, constant, loading = parameters
    p, growth = -elasticity, RATE - DIVIDENDS + constant
    shape, power = 0.5 / p, loading / p
    order, rows = shape + power, []
    for t, strikes, signs in zip(EXPIRIES[:, 0], STRIKES, SIGNS, strict=True):
        z = SHARE ** (2 * p) * growth / (scale**2 * p * -np.expm1(-2 * p * growth * t))
        k = z * (strikes[:, None] * np.exp(-growth * t) / SHARE) ** (2 * p)
        j = np.arange(max(int(z - 7 * z**0.5), 0), z + 7 * z**0.5 + 8)
        poisson = np.exp(j * np.log(z) - z - gammaln(j + 1))
        alive = np.exp(shape * np.log(z) + gammaln(power + 1 + j) - gammaln(order + 1 + j))
        size = np.exp(shape * np.log(z) + gammaln(power + 1) - gammaln(order + 1) - constant * t)
        survival = size * hyp1f1(shape, order + 1, -z)
        below = np.exp(-constant * t) * incomplete_gamma(power + 1 + j, k) @ (poisson * alive)
        share, paid = SHARE * np.exp(-DIVIDENDS * t), strikes * np.exp(-RATE * t)
        put = paid * (below + 1 - survival) - share * incomplete_gamma(order + 1 + j, k) @ poisson
        rows.append(np.where(signs > 0, put + share - paid, put))
    return np.array(rows)


def theirs(incomplete_gamma):
    price = partial(closed_form, incomplete_gamma)
    slopes = [(price(PARAMETERS + h) - price(PARAMETERS - h)) / 2e-5 for h in 1e-5 * np.eye(4)]
    return np.stack(slopes, axis=-1), price(PARAMETERS)


def gaps(found, expected):
    """The Jacobian's largest gap, relative to each parameter's largest slope, and the prices'."""
    slopes, prices = (np.abs(np.asarray(x) - y) for x, y in zip(found, expected, strict=True))
    return (slopes / np.abs(expected[0]).max(axis=(0, 1))).max(), prices.max()


def main():
    found, seconds, compiling = warm(ours(jdcev, PARAMETERS), repeats=201)
    print(f"{STRIKES.size} synthetic JDCEV options on {len(EXPIRIES)} expiries, with 4 slopes each")
    print(f"  jaxcredit {seconds * 1e3:.2f} ms, after {compiling:.1f} s of compiling")
    ratios = []
    for label, function in ("SciPy", gammainc), ("SciPy with a recurrence", by_recurrence):
        expected, peer, _ = warm(partial(theirs, function), repeats=7)
        slopes, prices = gaps(found, expected)
        ratios.append(peer / seconds)
        print(f"  {label} {peer * 1e3:.0f} ms, {peer / seconds:.0f}x", end="; ")
        print(f"gaps {prices:.0e} in prices and {slopes:.0e} in slopes")
        require(prices < 1e-8 and slopes < 1e-5, f"prices or slopes of {label}")
    report("speed-up on SciPy's closed form", f"{ratios[0]:.0f}x", "30x", ratios[0] >= 30)

    found, seconds, compiling = warm(ours(subordinated, WITH_CLOCK))
    memory = peak_megabytes()
    slopes, prices = gaps(found, ours(partial(subordinated, nodes=256), WITH_CLOCK)())
    print("The same on an inverse Gaussian clock, with 7 slopes each")
    print(f"  jaxcredit {seconds * 1e3:.1f} ms, after {compiling:.1f} s of compiling")
    print(f"  gaps to 256 nodes {prices:.0e} in prices and {slopes:.0e} in slopes")
    print(f"  peak memory {memory:.0f} MB")
    require(prices < 1e-8 and slopes < 1e-5, "the clock's rule and a finer one")


if __name__ == "__main__":
    main()
