"""Every model that maps equity to a spread, through one short history."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import fsolve
from scipy.special import ndtr

import calibrate
from calibrate.arbitrage.inputs import firm_models
from tests.calibrate.arbitrage.tables import DATES, one_name, rate_table
from tests.calibrate.samples import curve
from tests.compiling import borrowing_nothing

PRICES = 30 * np.exp(np.random.default_rng(0).normal(0, 0.03, 17).cumsum())
DEBT = 250.0  # light enough for every model to be on the rising side of its hump
THIN_TAILS = {"q": 1.0, "alpha": 1.0, "horizon": 5}
TABLES = one_name([150.0] * 13 + [3000.0] * 4, PRICES, equity_vol=0.5, debt=DEBT)
TABLES["rates"] = rate_table(DATES)


def traded(model, first=0, **terms):
    """The signals, once the model has sold the wide spread without looking ahead."""
    tables = {kind: table[table["date"] >= DATES[first]] for kind, table in TABLES.items()}
    result = calibrate.backtest(model, **tables, **terms)
    assert (result.signals["status"] == "ok").all()
    assert result.ledger["side"].iloc[-1] == "sell"
    assert result.ledger["entry_shares"].iloc[-1] < 0
    cut = {kind: table[table["date"] <= DATES[15]] for kind, table in tables.items()}
    earlier = calibrate.backtest(model, **cut, **terms).daily
    pd.testing.assert_frame_equal(earlier, result.daily[: 16 - first], check_exact=True)
    return result.signals


def test_merton_trades():
    assert traded("merton")["model_bp"].notna().all()


def merton_spread_bp(equity, face):
    """His five-year zero-coupon spread, from his two equations."""
    years, debt = 5.0, face * np.exp(-0.03 * 5)

    def misses(unknown):
        assets, vol = unknown
        d1 = np.log(assets / debt) / (vol * years**0.5) + vol * years**0.5 / 2
        call = assets * ndtr(d1) - debt * ndtr(d1 - vol * years**0.5)
        return call - equity, assets * vol * ndtr(d1) - 0.5 * equity

    assets, _ = fsolve(misses, [equity + debt, 0.5 * equity / (equity + debt)])
    return -1e4 * np.log((assets - equity) / debt) / years


def test_tsallis_trades_and_tends_to_merton_as_its_tails_thin():
    thin = traded("tsallis", fix=THIN_TAILS)["model_bp"].iloc[-1]
    assert thin == pytest.approx(merton_spread_bp(100 * PRICES[-1], DEBT), rel=0.005)


def test_a_signal_is_withheld_just_where_mertons_spread_rises_with_the_share():
    debts = np.geomspace(500, 32_000, 7)
    tables = one_name([150.0] * 7, equity_vol=0.5, debt=debts) | {"rates": TABLES["rates"]}
    found = calibrate.backtest("tsallis", **tables, fix=THIN_TAILS).signals["model_bp"]
    now, richer = (np.array([merton_spread_bp(x, debt) for debt in debts]) for x in (3000, 3003))
    assert 1 < (richer > now).sum() < 6
    np.testing.assert_allclose(found, np.where(richer > now, np.nan, now), rtol=0.005)


@pytest.mark.slow
def test_a_worker_gives_the_same_digits():
    with borrowing_nothing():
        here, there = (calibrate.backtest(**TABLES, workers=n).signals for n in (None, 1))
    pd.testing.assert_frame_equal(here, there, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("model", sorted(set(firm_models()) - {"creditgrades"}))
def test_every_model_of_a_firm_trades_at_the_spread_of_its_own_fit(model):
    terms = {"window": 10} if model in ("kmv", "duan") else {}
    # Each of Geske's days takes seconds, and it has nothing to fit to the early ones.
    signals = traded(model, 12 if model == "geske" else 0, **terms)
    last = signals.iloc[-1]
    fitted = last["model_bp":].iloc[1:].to_dict()
    # Nothing is left to fit, so the quotes only choose a shape that is compiled already.
    market = {"cds": curve(date=DATES[16]), "firms": TABLES["firms"], "rate": 0.03}
    fit = calibrate.fit(model, **market, **terms, date=DATES[16], fix=fitted)
    spread = fit.quotes.set_index("tenor")["model"]["5Y"]
    assert last["model_bp"] == pytest.approx(spread, rel=0.01 if model == "geske" else 1e-3)
    if fitted:
        assert signals["model_bp"][10] == pytest.approx(150, rel=0.5)
