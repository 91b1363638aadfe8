import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import calibrate
import jaxcredit as jc
from jaxcredit.models.feller.dividends import DividendProfile
from jaxcredit.models.feller.equity import FellerEquity
from tests.calibrate.recipes.feller.synthetic import LEVELS, RATE, history, quotes, valuation
from tests.calibrate.samples import TODAY, book, curve, stack
from tests.market_data import TIDY, needs_market_data

WAITS = np.array([91, 182, 365, 730])  # days to each expiry
PAYMENTS = np.arange(30, 2600, 182)  # within the sixteen to which other tests' are padded
PROFILE = DividendProfile(times=PAYMENTS / 365, weights=np.exp(-PAYMENTS / 4000))


def fit(**inputs):
    return calibrate.fit("feller", rate=RATE, **inputs)


def test_free_fits_recover_both_parameters_from_spreads_or_upfronts():
    # The last firm is so close to default that only the full pricer reprices it.
    known = [(15.0, 0.12), (20.0, -0.08), (9.0, 0.0), (2.0, 0.9), (0.15, 1.5)]
    tables = [quotes(*pair, name=f"N{k}") for k, pair in enumerate(known)]
    upfronts = np.asarray(valuation(*known[0]).clean_upfront)
    tables.append(curve("UP", np.nan, upfront=upfronts, coupon_bp=100.0))
    days = fit(cds=stack(*tables)).parameters
    doubted = [table["spread_bp"].min() < 1 for table in tables]  # as a spread in another unit
    assert ["is read as" in message for message in days["message"]] == doubted
    assert [message != "" for message in days["message"]] == doubted
    found = days[["time_to_default", "growth_rate"]]
    np.testing.assert_allclose(found, [*known, known[0]], rtol=1e-5, atol=1e-6)
    assert days["rmse"].max() < 1e-3


def test_a_free_fit_is_the_least_squares_optimum_of_a_curve_that_it_cannot_match():
    table = curve(spreads=[60.0, 90.0, 130.0, 170.0])

    def errors(x):
        return 1e4 * np.asarray(valuation(*x.tolist()).par_spread) - table["spread_bp"]

    best = optimize.least_squares(errors, [5.0, 0.3], xtol=1e-12, ftol=1e-12)
    result = fit(cds=table)
    day = result.parameters.iloc[0]
    assert result.notes[0].startswith("the fit is poor")
    np.testing.assert_allclose([day["time_to_default"], day["growth_rate"]], best.x, rtol=1e-4)
    assert day["rmse"] == pytest.approx(np.sqrt(best.cost / 2), rel=1e-5)


def test_the_panel_recovers_one_growth_rate_and_one_recovery():
    days = fit(cds=history([0.15] * 6, 0.25), shared="growth_rate", free="recovery").parameters
    np.testing.assert_allclose(days["time_to_default"], LEVELS, rtol=1e-5)
    np.testing.assert_allclose(days[["growth_rate", "recovery"]], [[0.15, 0.25]] * 6, rtol=1e-4)


def test_risk_of_a_saved_panel_equals_that_of_fitting_again(tmp_path):
    table, trades = history([0.1, 0.2] * 3), book({"maturity": "7Y"})

    def pv(bump=0.0, rate=RATE, recovery=0.4):
        moved = table.assign(spread_bp=table["spread_bp"] + bump * (table.index == 22))
        again = calibrate.fit(
            "feller", cds=moved, rate=rate, recovery=recovery, shared="growth_rate"
        )
        return again.price(trades)["pv"][0]

    fit(cds=table, shared="growth_rate").save(tmp_path / "fit.json")
    risk = calibrate.load(tmp_path / "fit.json").price(trades).iloc[0]
    assert risk["cs01_5Y"] == pytest.approx((pv(0.5) - pv(-0.5)), rel=1e-3)
    assert risk["ir01"] == pytest.approx((pv(rate=0.031) - pv(rate=0.029)) / 20, rel=1e-3)
    assert risk["recovery01"] == pytest.approx(pv(recovery=0.405) - pv(recovery=0.395), rel=1e-3)


def known_firm(driver=None):
    return FellerEquity.from_share_price(
        50.0,
        time_to_default=4.0,
        growth_rate=0.1,
        dividend_vol=0.3,
        dividends=PROFILE,
        driver=driver,
    )


def calls(driver=None):
    """Calls on a share of 50, at volatilities that SciPy implies from the core's prices."""
    firm, grid = known_firm(driver), np.meshgrid(WAITS, [30.0, 40.0, 50.0, 65.0])
    waits, strikes = (part.ravel() for part in grid)
    years = waits / 365
    prices = np.asarray(jc.price(jc.EuropeanOption(strike=strikes, expiry=years), firm, RATE))
    paid = PROFILE.weights * -np.expm1(0.4 / np.expm1(-0.1 * PROFILE.times))
    prepaid = 50 * (waits[:, None] < PAYMENTS) @ paid / paid.sum()

    def error(vol, price, share, strike, t):
        d1 = (np.log(share / strike) + RATE * t) / vol / t**0.5 + vol * t**0.5 / 2
        owed = strike * np.exp(-RATE * t) * special.ndtr(d1 - vol * t**0.5)
        return share * special.ndtr(d1) - owed - price

    rows = zip(prices, prepaid, strikes, years, strict=True)
    return pd.DataFrame(
        {"date": TODAY, "name": "ACME", "expiry": np.datetime64(TODAY) + waits, "strike": strikes}
        | {"type": "call", "spot": 50.0, "dividend_yield": np.log(50 / prepaid) / years}
        | {"implied_vol": [optimize.brentq(error, 0.1, 2, row, 1e-13) for row in rows]}
    )


@pytest.fixture(scope="module")
def chain():
    return calls()


def dividends(**columns):
    return pd.DataFrame({"name": "ACME", "date": np.datetime64(TODAY) + PAYMENTS, **columns})


@pytest.fixture(scope="module")
def loaded(chain, tmp_path_factory):
    cds = stack(quotes(4.0, 0.1), quotes(9.0, 0.05, name="UNLISTED"))
    path = tmp_path_factory.mktemp("feller") / "fit.json"
    fit(cds=cds, options=chain, dividends=dividends(weight=PROFILE.weights)).save(path)
    return calibrate.load(path)


def test_a_joint_fit_recovers_the_dividend_volatility_and_survives_saving(chain, loaded):
    days, options = loaded.parameters, loaded.quotes.query("instrument == 'option'")
    found = days[["time_to_default", "growth_rate", "dividend_vol"]]
    np.testing.assert_allclose(found, [[4.0, 0.1, 0.3], [9.0, 0.05, np.nan]], rtol=1e-5)
    np.testing.assert_allclose(options["model"], chain["implied_vol"], atol=1e-7)
    doubt, unit_hint, own = days["message"][1].split("; ")
    assert "is read as 0.642936 bp" in doubt
    assert unit_hint.startswith("if its unit is percent")
    assert own == "no options on this date, so no share"
    assert float(jc.price(jc.Equity(), *loaded.select("ACME"))) == pytest.approx(50.0)
    assert np.isnan(jc.price(jc.Equity(), *loaded.select("UNLISTED")))


def test_a_share_whose_price_no_option_gave_is_not_valued(loaded):
    trade = {"id": "S", "name": "UNLISTED", "type": "share", "side": "buy", "quantity": 10.0}
    row = loaded.price(pd.DataFrame([trade])).iloc[0]
    assert row["status"] == "no_match"
    assert row["message"].endswith("the fit has no share price for this name")


@pytest.mark.slow
def test_a_mixed_book_is_valued_and_only_shares_without_a_price_fail(loaded):
    blank = {"notional": np.nan, "coupon_bp": np.nan}
    share = blank | {"type": "share", "quantity": 10.0, "maturity": None}
    put = blank | {"type": "put", "quantity": 1.0, "strike": 45.0, "maturity": "2027-06-15"}
    trades = [{"type": "cds"}, share, put]
    rows = loaded.price(book(*trades, *(trade | {"name": "UNLISTED"} for trade in trades)))
    assert list(rows["status"]) == ["ok"] * 4 + ["no_match"] * 2
    option = jc.EuropeanOption(strike=45.0, expiry=1.0, kind="put")
    spreads = [1e4 * valuation(*known).par_spread[2] for known in ((4.0, 0.1), (9.0, 0.05))]
    np.testing.assert_allclose(rows["par_spread_bp"][[0, 3]], spreads, rtol=1e-5)
    np.testing.assert_allclose(rows["pv"][1:3], [500.0, jc.price(option, known_firm(), RATE)], 1e-5)
    # The share's price is an input of the fit, so no quote moves it.
    assert (rows["delta"][1], rows["cs01"][1]) == pytest.approx((10.0, 0.0), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "driver"),
    [
        ("feller-jump-diffusion", jc.JumpDiffusion(jump_rate=1.2, jump_mean=-0.2, jump_vol=0.1)),
        ("feller-variance-gamma", jc.VarianceGamma(variance_rate=0.35, drift=-0.25)),
    ],
)
def test_a_joint_fit_recovers_a_driver_that_jumps(model, driver, tmp_path):
    inputs = {"cds": quotes(4.0, 0.1), "dividends": dividends(weight=PROFILE.weights)}
    calibrate.fit(model, options=calls(driver), rate=RATE, **inputs).save(tmp_path / "fit.json")
    loaded = calibrate.load(tmp_path / "fit.json")
    known = {"time_to_default": 4.0, "growth_rate": 0.1, "dividend_vol": 0.3, **vars(driver)}
    assert loaded.parameters.iloc[0][list(known)].to_dict() == pytest.approx(known, rel=1e-4)
    assert type(loaded.select("ACME")[0].driver) is type(driver)


def test_a_driver_that_jumps_needs_options_and_a_finite_mean(chain):
    with pytest.raises(calibrate.InputError, match="needs a table of options"):
        calibrate.fit("feller-jump-diffusion", cds=curve(), rate=RATE)
    fix = {"variance_rate": 2.0, "drift": 0.5}
    with pytest.raises(calibrate.InputError, match="no finite mean"):
        calibrate.fit("feller-variance-gamma", options=chain, rate=RATE, fix=fix)


def test_dividends_match_the_forwards_or_the_users_amounts(chain):
    cds = stack(quotes(4.0, 0.1), quotes(4.0, 0.1, name="LISTED"), quotes(4.0, 0.1, name="RICH"))
    options = stack(*(chain.assign(name=name) for name in ("ACME", "LISTED", "RICH")))
    table = stack(
        *(dividends(amount=size, name=name) for name, size in (("LISTED", 1), ("RICH", 9)))
    )
    result = fit(cds=cds, options=options, dividends=stack(table, table[:1].assign(name="Acme")))
    assert result.notes == ("dividends table has dividends of names that are not fitted: 'Acme'",)
    assert list(result.parameters["status"]) == ["ok", "ok", "no_solution"]
    assert "worth more than the share" in result.parameters["message"][2]

    def prepaid_forward(name, years):
        return jc.price(jc.EuropeanOption(strike=0.0, expiry=years), *result.select(name))

    years = WAITS / 365
    quoted = 50 * np.exp(-chain["dividend_yield"][:4] * years)
    np.testing.assert_allclose(prepaid_forward("ACME", years), quoted, rtol=1e-9)
    first = np.exp(-RATE * 30 / 365)  # no firm defaults within a month from here
    assert 50 - prepaid_forward("LISTED", years)[0] == pytest.approx(first, rel=1e-7)


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"fix": {"dividend_decay": 0.0}}, "sum of dividends diverges"),
        ({"fix": {"dividend_decay": -0.2, "growth_rate": -0.1}}, "sum of dividends diverges"),
        ({"fix": {"time_to_default": -1.0}}, "time_to_default must be at least"),
        ({"options": None, "free": "dividend_vol"}, "needs a table of options"),
        ({"cds": None, "free": "recovery"}, "needs cds quotes"),
    ],
)
def test_choices_outside_the_model_are_refused_with_the_reason(chain, choices, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        fit(**{"cds": curve(), "options": chain} | choices)


@needs_market_data
def test_citigroup_in_the_crisis_is_fitted_to_45_bp():
    cds = pd.read_csv(TIDY / "cds_banks_2008-2015.csv").query("tenor in ['1Y', '3Y', '5Y', '10Y']")
    rates = TIDY / "rates_usd_2003-2020.csv"
    days = calibrate.fit("feller", cds=cds, rates=rates, name="C", end="2009-03-10").parameters
    assert list(days["status"]) == ["ok"] * 311
    assert 30 < days["rmse"].median() < 45
