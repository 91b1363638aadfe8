"""Batches of models and of instruments equal their members, and only named fields are trained."""

from dataclasses import replace

import jax
import numpy as np
import optax
import pytest

import jaxcredit as jc

TODAY, RATE = "2026-06-15", 0.03
CURVE = jc.HazardCurve.flat(0.02)
SHARE = jc.JumpToDefaultBlackScholes(share_price=30.0, vol=0.3, hazard=0.02)


def test_a_model_of_arrays_is_a_batch_whatever_its_defaults():
    terms = {"share_price": 30.0, "debt_per_share": 40.0, "equity_vol": 0.4}
    arrays = {name: np.array([0.5, 1.0]) * value for name, value in terms.items()}
    risk = jax.value_and_grad(lambda firm: firm.survival(5.0, RATE))
    values, slopes = jax.jit(jax.vmap(risk))(jc.CreditGrades(**arrays))
    alone, slope = jax.jit(risk)(jc.CreditGrades(**terms))
    np.testing.assert_allclose([values[1], slopes.barrier_vol[1]], [alone, slope.barrier_vol])


def callable_bond(maturity):
    calls = [jc.IssuerCall(start="2027-06-15", price=100.0)]
    return jc.Bond.callable(TODAY, maturity, coupon=0.06, rate_vol=0.01, calls=calls)


STACKS = {
    "cds": lambda: [
        jc.CDS.standard(TODAY, "3Y", fixed_recovery=0.1),
        jc.CDS.standard("2026-09-01", "10Y", coupon=0.05),
    ],
    "bespoke cds": lambda: [jc.CDS.standard(TODAY, end, frequency=2) for end in ("10Y", "3Y")],
    "textbook cds": lambda: [jc.DiscreteCDS.regular(years) for years in (1.0, 5.0)],
    "bonds": lambda: [jc.Bond.fixed(TODAY, x, coupon=0.05) for x in ("2028-01-15", "2036-03-01")],
    "notes": lambda: [
        jc.Bond.floating(TODAY, end, margin=0.01, current_coupon=0.04)
        for end in ("2028-01-15", "2031-03-01")
    ],
    "callable bonds": lambda: [callable_bond(end) for end in ("2029-06-15", "2036-06-15")],
    "european": lambda: [
        jc.EuropeanOption(strike=28.0, expiry=1.0, kind=kind) for kind in ("call", "put")
    ],
    "american": lambda: [
        jc.AmericanOption(strike=28.0, expiry=1.0, dividend_times=(0.5,), dividends=(2.0,)),
        jc.AmericanOption(strike=32.0, expiry=0.7, kind="put"),
    ],
}
ON_GRIDS = ("callable bonds", "american")


@pytest.mark.parametrize(
    "label", [pytest.param(x, marks=pytest.mark.slow if x in ON_GRIDS else ()) for x in STACKS]
)
def test_a_stack_is_worth_what_its_members_are(label):
    members = STACKS[label]()
    model = SHARE if label in ("european", "american") else CURVE

    def values(held):
        return jc.price(held, model, RATE), held.value_on_default(model, RATE)

    together = jax.jit(jax.vmap(values))(type(members[0]).stack(members))
    alone = [jax.jit(values)(member) for member in members]
    # An American option's grid has a step for each dividend, padding included.
    np.testing.assert_allclose(np.transpose(together), alone, 1e-6 if label == "american" else 1e-9)


def test_what_cannot_be_stacked_is_named():
    fixed, floating = STACKS["bonds"]()[0], STACKS["notes"]()[0]
    with pytest.raises(ValueError, match="Bond 1 cannot be stacked with the first, as its resets"):
        jc.Bond.stack([fixed, floating])
    with pytest.raises(ValueError, match="as its recovery_of"):
        jc.Bond.stack([fixed, replace(fixed, recovery_of="market")])
    with pytest.raises(ValueError, match="takes that class alone, and was given Bond"):
        jc.CDS.stack([fixed])
    with pytest.raises(ValueError, match="was given nothing"):
        jc.CDS.stack([])


def test_an_optimiser_moves_only_the_fields_that_are_set_apart():
    curve = jc.HazardCurve(times=np.array([1.0, 5.0]), hazards=np.array([0.01, 0.01]))
    params, rebuild = jc.trainable(replace(SHARE, hazard=curve), "hazard.hazards")
    adam = optax.adam(optax.exponential_decay(0.003, 100, 0.3))

    def misfit(params):
        survival = rebuild(params).survival(np.array([1.0, 5.0]), RATE)
        return ((survival - np.exp([-0.02, -0.02 - 4 * 0.03])) ** 2).sum()

    def step(_, carried):
        params, state = carried
        updates, state = adam.update(jax.grad(misfit)(params), state)
        return optax.apply_updates(params, updates), state

    model = rebuild(jax.lax.fori_loop(0, 400, step, (params, adam.init(params)))[0])
    np.testing.assert_allclose(model.hazard.hazards, [0.02, 0.03], rtol=1e-4)
    assert (model.share_price, model.hazard.times.tolist()) == (30.0, [1.0, 5.0])
    assert list(jc.trainable(model, "hazard")[0]) == ["hazard.times", "hazard.hazards"]
    with pytest.raises(
        ValueError, match=r"no field 'vo'; JumpToDefaultBlackScholes has share_price"
    ):
        jc.trainable(model, "vo")
