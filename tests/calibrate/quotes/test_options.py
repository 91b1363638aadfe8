"""One screen of option quotes serves every model."""

import numpy as np
import pytest

import calibrate
from tests.regression.markets import RATE, cds, options, stack

CLEAN = options()
MISTAKES = {
    "its spot is over 20%": CLEAN[:1].assign(spot=300.0, strike=22.0),
    "in the money": CLEAN[1:2].assign(type="call", implied_vol=0.9),
    "an earlier row has this strike": CLEAN[2:3].assign(exercise="american", implied_vol=0.9),
}


@pytest.mark.parametrize("model", ["feller", "jdcev"])
def test_stray_covered_and_repeated_quotes_move_no_fit(model):
    clean, spoiled = (
        calibrate.fit(model, cds=cds(), options=chain, rate=RATE)
        for chain in (CLEAN, stack(CLEAN, *MISTAKES.values()))
    )
    numbers = clean.parameters.select_dtypes(float)
    np.testing.assert_allclose(spoiled.parameters[numbers.columns], numbers, rtol=1e-6)
    added = spoiled.quotes.tail(len(MISTAKES))
    assert added["weight"].tolist() == [0, 0, 0]
    for reason, message in zip(MISTAKES, added["message"], strict=True):
        assert f"not fitted: {reason}" in message


def test_a_joint_feller_fit_reports_the_model_that_it_fitted():
    fit = calibrate.fit("feller", cds=cds(), options=CLEAN, rate=RATE)
    found, quotes = fit.parameters.iloc[0], fit.quotes.query("instrument == 'cds'")
    time, growth = found["time_to_default"], found["growth_rate"]
    assert found["adimensional_time"] == pytest.approx(time * growth, rel=1e-12)
    years = (quotes["maturity"] - quotes["date"]).dt.days / 365
    defaulted = np.exp(time * growth / np.expm1(-growth * years))
    np.testing.assert_allclose(quotes["survival"], 1 - defaulted, rtol=1e-10)
