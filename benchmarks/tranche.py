"""A 3-7% tranche of 125 synthetic names with every name's CS01, against FinancePy with bumps.

Both sides start from par spreads: they bootstrap 125 curves, price on two base correlations, and
find each name's CS01 to its quotes. FinancePy's error is its distance from the converged value on
ISDA's conventions, so it includes its own conventions and the convexity of its bump of 1 bp.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from financepy_peer import ask
from measure import peak_megabytes, report, require, warm

import jaxcredit as jc

TODAY, TENORS, RATE, RECOVERY = "2024-04-25", ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"], 0.045, 0.4
NAMES, CORRELATIONS = 125, [0.4, 0.5]
TERMS = {"attachment": 0.03, "detachment": 0.07, "coupon": 0.01}
SAMPLE = list(range(0, NAMES, 5))  # the names that the peer bumps
PER = 1e7

# Nodes of the factor and samples in a coupon period. FinancePy has 50 and one.
MATCHED, DEFAULT, CONVERGED = (24, 1), (64, 2), (128, 6)


def synthetic_spreads():
    five_year = np.exp(np.random.default_rng(0).normal(np.log(0.005), 0.55, (NAMES, 1)))
    return five_year * np.array([0.3, 0.45, 0.62, 1.0, 1.3, 1.55])


@partial(jax.jit, static_argnames="nodes")
def value_and_cs01(tranche, quotes, spreads, rate, correlations, nodes):
    def value(spreads):
        curves, converged = jax.vmap(
            lambda s: jc.bootstrap_hazard(replace(quotes, coupon=s), rate)
        )(spreads)
        points = jnp.stack([tranche.attachment, tranche.detachment])
        model = jc.BaseCorrelation(
            names=curves, detachments=points, correlations=correlations, nodes=nodes
        )
        valuation = tranche.valuation(model, rate)
        return valuation.pv, (valuation, converged.all())

    slopes, (valuation, converged) = jax.grad(value, has_aux=True)(spreads)
    return valuation, slopes.sum(axis=1) * 1e-4, converged


def job(spreads, nodes, samples):
    pool = jc.Pool.of(NAMES, recoveries=RECOVERY)
    tranche = jc.Tranche.standard(TODAY, "5Y", pool, samples=samples, **TERMS)
    inputs = tranche, jc.CDS.standard(TODAY, TENORS, recovery=RECOVERY), spreads, RATE
    return lambda: jax.device_get(value_and_cs01(*inputs, np.array(CORRELATIONS), nodes))


def main():
    spreads = synthetic_spreads()
    runs = {settings: warm(job(spreads, *settings)) for settings in (MATCHED, DEFAULT)}
    memory = peak_megabytes()
    exact, exact_cs01, converged = job(spreads, *CONVERGED)()
    require(converged, "a curve did not converge")
    peer = ask(
        "financepy_tranche.py",
        today=TODAY,
        maturities=[str(jc.cds_maturity(TODAY, tenor)) for tenor in TENORS],
        spreads=spreads.tolist(),
        rate=RATE,
        recovery=RECOVERY,
        tranche=TERMS | {"maturity": str(jc.cds_maturity(TODAY, "5Y"))},
        correlations=CORRELATIONS,
        sample=SAMPLE,
        bump=1e-4,
    )
    parts = peer["seconds"]
    peer_seconds = parts["curves"] + parts["price"] + NAMES * parts["bump"]

    def errors(value, cs01):
        return abs(value - clean(exact)) * PER, np.abs(cs01 / exact_cs01[SAMPLE] - 1).max()

    theirs = errors(peer["value"], np.array(peer["cs01"]))
    print(f"{NAMES} synthetic names; errors are against {CONVERGED} nodes and samples")
    print(
        f"  FinancePy {peer['version']}: {peer_seconds:.2f} s (curves {parts['curves']:.2f} s, a "
        f"price {parts['price'] * 1e3:.0f} ms, a bump {parts['bump'] * 1e3:.0f} ms, timed on "
        f"{len(SAMPLE)}); off by {theirs[0]:.0f} per 10 million, cs01 by {theirs[1]:.1e}"
    )
    require(theirs[0] < 1e-3 * PER and theirs[1] < 0.02, "value or cs01")
    for settings, ((valuation, cs01, _), seconds, compiling) in runs.items():
        ours = errors(clean(valuation), cs01[SAMPLE])
        print(
            f"  jaxcredit {settings}: {seconds * 1e3:.1f} ms, {peer_seconds / seconds:.0f}x, after "
            f"{compiling:.1f} s of compiling; off by {ours[0]:.2f}, cs01 by {ours[1]:.1e}"
        )
        require(ours[0] <= theirs[0] and ours[1] <= theirs[1], "jaxcredit is the less accurate")
    ratio = peer_seconds / runs[MATCHED][1]
    report("speed-up at equal accuracy", f"{ratio:.0f}x", "100x", ratio >= 100)
    report("peak memory", f"{memory:.0f} MB", "2 GB", memory < 2000)


def clean(valuation):
    return valuation.protection - TERMS["coupon"] * valuation.risky_annuity


if __name__ == "__main__":
    main()
