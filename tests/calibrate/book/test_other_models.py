"""Books on the models that are dear to compile, fitted to synthetic quotes."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.calibrate.book.books import RATE, trades
from tests.calibrate.samples import TODAY, curve, firm, stack

pytestmark = pytest.mark.slow

OPTIONS = pd.DataFrame(
    {"date": TODAY, "name": "ACME", "expiry": expiry, "strike": strike, "type": "put", "spot": 30.0}
    | {"implied_vol": 0.36 - 0.15 * np.log(strike / 30), "exercise": "european"}
    for expiry in ("2026-12-18", "2027-06-18")
    for strike in (21.0, 24.0, 27.0, 30.0, 35.0)
)


@cache
def fit_of(model, shift_bp=0.0):
    equity = {"firms": firm(horizon=5.0)} if model == "tsallis" else {"options": OPTIONS}
    quotes = curve(spreads=np.array([60.0, 90.0, 130.0, 170.0]) + shift_bp)
    return calibrate.fit(model, cds=quotes, rate=RATE, **equity)


@pytest.mark.parametrize("model", ["jdcev", "feller", "tsallis"])
def test_a_hedged_book_loses_the_square_of_each_shock(model):
    fit, book = fit_of(model), trades("cds", "share", *["put"] * (model != "tsallis"))
    hedged = stack(book, fit.hedge(book, tenor="3Y").trades)
    for name, size in {"share_move": -0.01, "spread_shift_bp": 2.0}.items():
        table = pd.DataFrame({"scenario": ["large", "small"], name: [size, size / 10]})
        profit = fit.scenarios(hedged, table).groupby("scenario")["pnl"].sum()
        assert profit["large"] / profit["small"] == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("model", ["jdcev", "feller"])
def test_the_cs01_of_a_put_matches_a_new_fit(model):
    up, down = (fit_of(model, shift).price(trades("put"))["pv"][0] for shift in (0.05, -0.05))
    assert fit_of(model).price(trades("put"))["cs01"][0] == pytest.approx(
        10 * (up - down), rel=1e-3
    )


@pytest.mark.slow
def test_a_call_under_longstaff_schwartz_says_what_it_leaves_out():
    fit = calibrate.fit("longstaff-schwartz", firms=firm(horizon=5.0), rate=RATE)
    book = trades("bond", call_date="2028-06-18", call_price=100.0, rate_vol=0.01)
    value = fit.scenarios(book, pd.DataFrame({"scenario": ["none"], "rate_shift_bp": 0})).iloc[0]
    assert value["status"] == "ok", value["message"]
    assert "as if default were independent of the rates" in value["message"]
