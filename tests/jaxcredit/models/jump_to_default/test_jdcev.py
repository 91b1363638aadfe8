from dataclasses import replace

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import gammainc, ndtr

import jaxcredit as jc
from tests.jaxcredit.models.jump_to_default import oracles
from tests.jaxcredit.models.jump_to_default.firms import (
    BASE,
    RATE,
    SIZE,
    batched,
    log_uniform,
    member,
    random_fields,
)

FIRM = jc.JDCEV(**BASE)
STRIKES = np.linspace(20.0, 90.0, SIZE)


def figures(model, strike, t):
    call, put = model.option_value(strike, t, np.array([1.0, -1.0]), RATE)
    no_default, claim = model.put_parts(strike, t, RATE)
    survival, default = model.survival(t, RATE), model.default_probability(t, RATE)
    return {
        "call": call,
        "put": put,
        "no_default": no_default,
        "claim": claim,
        "survival": survival,
        "default": default,
    }


prices = batched(figures)
moments = batched(lambda model, power, t: model.moment(power, t, RATE))


def random_case(seed, reach):
    """Firms, strikes up to `reach` deviations from the money, times, and the oracle's fields."""
    random = np.random.default_rng(seed)
    fields, drift = random_fields(random), random.uniform(-0.3, 0.3, SIZE)
    model = jc.JDCEV(**fields, dividend_yield=RATE - drift)
    power, vol = -model.elasticity, model.spot_vol
    t = np.maximum(log_uniform(random, 0.003, 30), 1e-3 / (vol * power) ** 2).clip(max=40)
    move = 1 + power * vol * np.sqrt(t) * random.uniform(-reach, reach, SIZE)
    strike = model.share_price * np.maximum(move, 0.02) ** np.minimum(1 / power, 8)
    return model, strike, t, [member(fields | {"diffusion_drift": drift}, i) for i in range(SIZE)]


def exactly(oracle, *columns):
    return np.array([float(oracle(*row)) for row in zip(*columns, strict=True)])


@pytest.mark.parametrize(
    ("seed", "reach"),
    [
        (0, 3),
        (1, 20),
        *(pytest.param(s, 3 + s % 2 * 22, marks=pytest.mark.slow) for s in range(2, 22)),
    ],
)
def test_every_part_keeps_its_own_digits(seed, reach):
    model, strike, t, firms = random_case(seed, reach)
    found, factor = prices(model, strike, t), np.exp(-RATE * t)
    default = exactly(oracles.default_probability, firms, t)
    call, alive = (factor * exactly(oracles.option, firms, strike, t, [s] * SIZE) for s in (1, -1))
    assert_allclose(found["default"], default, 1e-11, 1e-280)
    assert_allclose(found["survival"], exactly(oracles.moment, firms, [0] * SIZE, t), 1e-11)
    assert_allclose(found["call"], call, 1e-9, 1e-280)
    assert_allclose(found["no_default"], alive, 1e-9, 1e-280)
    assert_allclose(found["claim"], strike * factor * default, 1e-11, 1e-280)
    assert_allclose(found["put"], alive + strike * factor * default, 1e-9, 1e-280)


def test_slopes_in_every_field_match_the_closed_form():
    model, strike, t, firms = random_case(30, 5)
    random = np.random.default_rng(0)
    direction = jax.tree.map(lambda x: x * random.uniform(-1, 1, SIZE), model)

    @batched
    def slopes(model, direction, strike, t):
        def both(m):
            return m.option_value(strike, t, np.array([1.0, -1.0]), RATE)

        return jax.jvp(both, (model,), (direction,))[1]

    @mp.workdps(oracles.DIGITS)
    def expected(i, sign):
        change = vars(member(direction, i))
        change["diffusion_drift"], step = -change["dividend_yield"], mp.mpf("1e-20")

        def value(h):
            f = {name: x + h * change[name] for name, x in firms[i].items()}
            claim = strike[i] * oracles.default_probability(f, t[i]) if sign < 0 else 0
            return oracles.option(f, strike[i], t[i], sign) + claim

        return float((value(step) - value(-step)) / 2 / step) * np.exp(-RATE * t[i])

    found = slopes(model, direction, strike, t)
    assert_allclose(
        found[::2], [[expected(i, s) for s in (1, -1)] for i in range(0, SIZE, 2)], 1e-7
    )


@pytest.mark.parametrize("power", [0.0, 0.4, 1.0, 2.0, 5.0])
def test_moments(power):
    model, _, t, firms = random_case(31, 0)
    expected = exactly(oracles.moment, firms, [power] * SIZE, t)
    assert_allclose(moments(model, power, t), expected, 1e-9)


def test_moments_after_an_instant_are_powers_of_the_price():
    t = np.concatenate([[0.0], np.logspace(-45, -13, SIZE - 1)])
    assert_allclose(moments(FIRM, 2.0, t), 2500.0, 1e-11)


def test_default_starts_at_the_intensity():
    model = random_case(32, 0)[0]
    expected = model.intensity_constant + model.intensity_variance_loading * model.spot_vol**2
    assert_allclose(prices(model, 1.0, 1e-14)["default"], expected * 1e-14, 1e-9)
    assert_allclose(model.intensity(model.share_price, 0.0), expected)


def test_pure_cev_survival_is_an_incomplete_gamma_function():
    power = np.geomspace(1e-3, 5, SIZE)
    model = jc.JDCEV(share_price=1.0, vol_scale=0.4, elasticity=-power, dividend_yield=RATE)
    t = 1.05 / (0.16 * power)  # about when half the firms have gone
    assert_allclose(
        prices(model, 1.0, t)["survival"], gammainc(0.5 / power, 0.5 / power / 1.05), 1e-10
    )


def test_the_constant_intensity_acts_as_a_discount():
    model, strike, t, _ = random_case(33, 2)
    b = model.intensity_constant
    without = replace(model, intensity_constant=0.0, dividend_yield=model.dividend_yield - b)
    expected = np.exp(-b * t) * prices(without, strike, t)["survival"]
    assert_allclose(prices(model, strike, t)["survival"], expected, 1e-11)


def test_prices_scale_with_the_unit_of_money():
    model, strike, t, _ = random_case(34, 4)
    scale = model.vol_scale * 1e4**-model.elasticity
    scaled = replace(model, share_price=1e4 * model.share_price, vol_scale=scale)
    assert_allclose(
        prices(scaled, 1e4 * strike, t)["put"], 1e4 * prices(model, strike, t)["put"], 1e-9
    )


def test_prices_are_smooth_where_the_growth_changes_sign():
    level = replace(FIRM, dividend_yield=RATE + FIRM.intensity_constant)
    puts = [
        prices(replace(level, dividend_yield=level.dividend_yield + h), STRIKES, 3.0)["put"]
        for h in (-1e-7, 0.0, 1e-7)
    ]
    assert_allclose(puts[2] - puts[1], puts[1] - puts[0], 1e-4)


def test_a_vanishing_elasticity_gives_black_scholes_with_a_constant_hazard():
    model = replace(FIRM, elasticity=-2e-6, vol_scale=0.3 * 50**2e-6)
    rate = RATE + 0.02 + 0.5 * 0.09
    d2 = (np.log(50 / STRIKES) + rate) / 0.3 - 0.15
    expected = 50 * ndtr(d2 + 0.3) - STRIKES * np.exp(-rate) * ndtr(d2)
    assert_allclose(prices(model, STRIKES, 1.0)["call"], expected, 1e-5)


def test_the_limits_of_strike_and_time():
    at_once = prices(FIRM, STRIKES, 0.0)
    assert_allclose(at_once["call"], np.maximum(50 - STRIKES, 0), atol=1e-13)
    assert_allclose(at_once["put"], np.maximum(STRIKES - 50, 0), atol=1e-13)
    assert_allclose(prices(FIRM, 0.0, 2.0)["call"], 50.0)
    assert_allclose(prices(FIRM, 1e200, 2.0)["put"], 1e200 * np.exp(-2 * RATE))
    # A falling share, for so long that its forward and its survival both underflow.
    doomed = prices(replace(FIRM, dividend_yield=1.0), STRIKES, 2000.0)
    assert_allclose(doomed["put"], STRIKES * np.exp(-2000 * RATE))
    assert (doomed["call"] == 0).all()


def test_the_unit_paid_at_default_on_a_curve():
    curve = jc.DiscountCurve(
        times=np.array([1.3, 4.0, 9.0]), forward_rates=np.array([0.01, 0.06, 0.03])
    )
    model = replace(FIRM, share_price=6.0)

    def growth(t):
        return np.interp(t, [0, 1.3, 4.0, 9.0], np.cumsum([0, 0.013, 0.162, 0.15]))

    def clock(interest, t):
        def speed(u):
            return np.exp(2 * model.elasticity * (interest(u) + model.intensity_constant * u))

        return quad(speed, 0, t, points=[node for node in (1.3, 4.0) if node < t] or None)[0]

    def defaulted(t):
        exponent = growth(t)
        fields = vars(model) | {"diffusion_drift": exponent / t}
        fields["vol_scale"] *= np.sqrt(clock(growth, t) / clock(lambda u: u * exponent / t, t))
        return np.exp(-exponent) * (1 - oracles.quick_survival_and_put(fields, 1.0, t)[0])

    pieces = (0.01, 0.0, 1.3), (0.06, 1.3, 4.0), (0.03, 4.0, 7.0)
    expected = defaulted(7.0) + sum(
        r * quad(defaulted, a, b, epsabs=1e-12)[0] for r, a, b in pieces
    )
    found = jax.jit(jc.JDCEV.default_payment)(model, np.array([0.0, 7.0]), curve)
    assert_allclose(found, [0.0, expected], 1e-10)


def test_shocks_move_the_volatility_and_the_intensity_one_for_one():
    assert FIRM.shocked("volatility", 0.01).spot_vol == pytest.approx(0.21)
    assert FIRM.shocked("hazard", 0.01).intensity(25.0, 0.0) == pytest.approx(0.03 + 0.5 * 0.16)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("share_price", 0.0),
        ("vol_scale", np.nan),
        ("elasticity", 0.0),
        ("elasticity", -1e-9),
        ("intensity_constant", -0.01),
        ("intensity_variance_loading", -0.1),
    ],
)
def test_a_field_outside_the_domain_is_named_or_gives_nan_for_that_firm_alone(name, value):
    with pytest.raises(ValueError, match=name):
        jc.price(jc.EuropeanOption(strike=40.0, expiry=1.0), replace(FIRM, **{name: value}), RATE)
    one_bad = replace(FIRM, **{name: np.where(np.arange(SIZE) == 3, value, BASE[name])})
    for column in prices(one_bad, 40.0, 1.0).values():
        assert np.flatnonzero(np.isnan(column)).tolist() == [3]


def test_negative_terms_give_nan():
    assert np.isnan(prices(FIRM, -1.0, 1.0)["call"]).all()
    assert np.isnan(prices(FIRM, 40.0, -1.0)["put"]).all()
    assert np.isnan(moments(FIRM, -1.0, 1.0)).all()


@pytest.mark.parametrize("t", [0.01, 1.0, 30.0])
def test_default_keeps_its_digits_as_the_elasticity_vanishes(t):
    power = np.geomspace(2e-6, 0.05, SIZE)
    fields = BASE | {"share_price": 1.0, "vol_scale": 0.3, "elasticity": -power}
    firms = [fields | {"elasticity": -p, "diffusion_drift": RATE} for p in power]
    expected = exactly(oracles.default_probability, firms, [t] * SIZE)
    found = prices(jc.JDCEV(**fields), 1.0, t)["default"]
    assert (np.abs(found / expected - 1) < 1e-11 + 3e-14 / power).all()
