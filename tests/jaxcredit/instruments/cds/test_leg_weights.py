"""Leg weights against the full legs, on each basis that the library uses."""

import jax
import numpy as np
import pytest

import jaxcredit as jc
from calibrate.market.legs import BASIS as OF_SCREEN
from calibrate.quotes.shared_legs import BASIS as OF_FELLER
from calibrate.recipes.jump_to_default.subordinated import BASIS as OF_CLOCKS
from jaxcredit.instruments.cds.contract import grid_for
from jaxcredit.instruments.cds.leg_weights import leg_weights, piece_weights
from jaxcredit.market.discount import shift_rates

CDS = jc.CDS.standard("2026-06-15", ["6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y"])
CURVE = jc.DiscountCurve(
    times=np.array([1.0, 4.0, 30.0]), forward_rates=np.array([0.01, 0.03, 0.05])
)


def on_a_clock(index, drift, vol_scale):
    terms = {"levy_index": index, "levy_decay": 1.2}
    unit = float(jc.TemperedStableClock(levy_scale=1.0, **terms).mean())
    return jc.SubordinatedJDCEV(
        share_price=50.0,
        vol_scale=vol_scale,
        elasticity=-1.0,
        intensity_constant=0.01,
        intensity_variance_loading=0.5,
        diffusion_drift=-0.3,
        clock=jc.TemperedStableClock(drift=drift, levy_scale=(1 - drift) / unit, **terms),
    )


def both_spreads(model, basis, discount):
    weights = leg_weights(CDS, discount, basis, CDS.maturity.max())
    protection, annuity = weights.legs(model.default_probability(weights.times, discount))
    return (1 - CDS.recovery) * protection / annuity, CDS.valuation(model, discount).par_spread


spreads = jax.jit(both_spreads, static_argnums=1)


@pytest.mark.parametrize(
    ("time_to_default", "growth_rate"), [(15.0, 0.12), (4.0, -0.1), (2.0, 0.9)]
)
def test_feller_spreads_are_within_the_fits_own_tolerance(time_to_default, growth_rate):
    model = jc.Feller(time_to_default=time_to_default, growth_rate=growth_rate)
    np.testing.assert_allclose(*spreads(model, OF_FELLER, CURVE), rtol=0, atol=2e-7)


@pytest.mark.parametrize("clock", [(0.5, 0.5, 12.0), (0.0, 0.0, 5.0), (-1.0, 0.6, 60.0)])
def test_spreads_on_a_clock_keep_five_digits(clock):
    np.testing.assert_allclose(*spreads(on_a_clock(*clock), OF_CLOCKS, CURVE), rtol=1e-5)


@pytest.mark.parametrize("hazard", [0.001, 0.02, 0.15])
def test_a_flat_hazard_keeps_its_spreads_on_the_screens_few_nodes(hazard):
    model = jc.HazardCurve(times=np.array([5.0]), hazards=np.array([hazard]))
    np.testing.assert_allclose(*spreads(model, OF_SCREEN, CURVE), rtol=1e-7)


def test_the_weights_move_with_the_rates_as_the_full_legs_do():
    model = jc.Feller(time_to_default=15.0, growth_rate=0.12)
    by_rate = jax.jit(jax.jacfwd(lambda x: both_spreads(model, OF_FELLER, shift_rates(CURVE, x))))
    np.testing.assert_allclose(*by_rate(0.0), rtol=1e-4, atol=1e-7)


def test_the_weights_of_pieces_give_the_full_legs_and_their_slopes():
    def both_legs(moves):
        # This firm may have defaulted already.
        model = jc.CreditGrades(share_price=5.0 + moves[0], debt_per_share=40.0, equity_vol=0.6)
        discount = shift_rates(CURVE, moves[1])
        weights = piece_weights(CDS, grid_for(CDS, model, discount), discount)
        full = CDS.valuation(model, discount)
        found = weights.legs(model.default_probability(weights.times, discount))
        legs = found, [full.protection, full.risky_annuity]
        return legs, legs

    for found, expected in jax.jit(jax.jacfwd(both_legs, has_aux=True))(np.zeros(2)):
        np.testing.assert_allclose(found, expected, rtol=1e-11)
