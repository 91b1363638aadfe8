import jax
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from jaxcredit.numerics.black import implied_deviation
from jaxcredit.numerics.early_exercise import american_implied_deviation

european, american = jax.jit(implied_deviation), jax.jit(american_implied_deviation)


@given(st.floats(-3, 3), st.floats(0.01, 2.0), st.sampled_from([1, -1]))
@pytest.mark.optimised
def test_black_is_inverted(moneyness, deviation, sign):
    strike = 100 * np.exp(moneyness * deviation)
    value = ql.blackFormula(sign, strike, 100.0, deviation)
    implied = european(value, 100.0, strike, float(sign))
    assert implied.converged
    assert implied.value == pytest.approx(deviation, rel=1e-8)


@pytest.mark.parametrize("value", [-1.0, 9.0, 10.0, 100.0, np.nan])
@pytest.mark.optimised
def test_a_price_outside_the_bounds_has_no_volatility(value):
    assert not european(value, 100.0, 90.0, 1.0).converged


@pytest.mark.parametrize(
    ("sign", "strike", "dividend_yield"),
    [(-1, 80, 0.0), (-1, 110, 0.0), (1, 95, 0.08), (1, 100, 0.0)],
)
@pytest.mark.optimised
def test_american_prices_from_quantlib_give_back_their_volatility(sign, strike, dividend_yield):
    today, basis = ql.Date(15, 6, 2026), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, basis)) for r in (dividend_yield, 0.05)
    )
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.3, basis))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), *curves, vol)
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(sign, strike), ql.AmericanExercise(today, today + 365)
    )
    option.setPricingEngine(ql.QdFpAmericanEngine(process))
    implied = american(option.NPV(), 100.0, float(strike), float(sign), 0.05, dividend_yield)
    assert implied.converged
    assert implied.value == pytest.approx(0.3, abs=5e-4)
