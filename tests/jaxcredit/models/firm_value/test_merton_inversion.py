"""Merton's inversion on many firms at once, as a fault of rounding strikes few of them."""

import numpy as np
import pytest
from scipy.special import ndtr

import jaxcredit as jc

pytestmark = pytest.mark.optimised


@pytest.mark.parametrize("known", ["equity_vol", "asset_vol"])
def test_planted_firms_come_back_from_black_and_scholes(known):
    debt, vol = np.random.default_rng(0).uniform([1.0, 0.1], [130.0, 1.0], (20_000, 2)).T
    d1 = (np.log(100 / debt) + 0.04) / vol + vol / 2
    equity = 100 * ndtr(d1) - debt * np.exp(-0.04) * ndtr(d1 - vol)
    vols = {"equity_vol": vol * 100 * ndtr(d1) / equity, "asset_vol": vol}
    firms, converged = jc.Merton.from_equity(
        equity=equity, debt=debt, discount=0.04, **{known: vols[known]}
    )
    assert converged.all()
    np.testing.assert_allclose(firms.assets, 100.0, rtol=1e-9)
    np.testing.assert_allclose(firms.asset_vol, vol, rtol=1e-9)
