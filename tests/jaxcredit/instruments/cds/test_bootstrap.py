"""The hazard bootstrap on many curves at once, as a fault of rounding strikes few of them."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcredit as jc

pytestmark = pytest.mark.optimised

CONTRACTS = jc.CDS.standard("2026-06-15", ["1Y", "3Y", "5Y", "10Y"])


@jax.jit
@jax.vmap
def bootstrapped(hazards):
    curve = jc.HazardCurve(times=CONTRACTS.maturity, hazards=hazards)
    quotes = replace(CONTRACTS, coupon=CONTRACTS.spread(curve, 0.03))
    return jc.bootstrap_hazard(quotes, 0.03)


def test_planted_hazards_come_back_and_a_negative_one_is_shown_but_not_accepted():
    hazards = 10 ** np.random.default_rng(0).uniform(-4, -0.3, (2000, 4))
    hazards[0] = [0.05, -0.01, 0.02, 0.03]
    curves, converged = bootstrapped(hazards)
    np.testing.assert_allclose(curves.hazards, hazards, rtol=1e-9, atol=1e-12)
    assert np.flatnonzero(~converged).tolist() == [0]
