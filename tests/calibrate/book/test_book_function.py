"""The book as a function of its quotes, against new fits to the moved tables."""

from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.market import segments
from calibrate.runtime import batches
from tests.calibrate.book import test_currencies as currencies
from tests.calibrate.book import twelve_types
from tests.calibrate.book.books import LATER, RATE, trades
from tests.calibrate.book.twelve_types import assert_ok
from tests.calibrate.samples import book, curve, stack, zero_rates
from tests.command_line import run
from tests.regression import markets

CDS = stack(
    curve(quote_type="par"),
    curve("QUOTED", (150.0, 220.0, 280.0, 310.0), quote_type="quoted", coupon_bp=100.0),
    curve("POINTS", np.nan, upfront=[-0.02, -0.03, -0.01, 0.04], coupon_bp=500.0),
    curve("BAD", (60.0, -1.0, 130.0, 170.0), quote_type="par"),
).assign(recovery=0.4)
RATES = markets.swap_rates()[:4]
DEFAULTED = {"name": "GONE", "default_date": "2026-06-10", "payout_date": "2026-09-10"}
TRADES = book(
    {},
    {"maturity": "2028-12-20", "side": "sell", "fixed_recovery": 0.2},
    {"name": "QUOTED", "maturity": "12Y"},
    {"name": "POINTS", "coupon_bp": 500.0},
    DEFAULTED | {"recovery": 0.1},
    {"name": "BAD"},
)
IS_OK = np.arange(len(TRADES)) < 5


@cache
def fitted():
    return calibrate.fit("hazard", cds=CDS, rates=RATES)


@cache
def function():
    return fitted().book(TRADES)


def refitted(**moved):
    """Each trade's value from tables that hold these quotes."""
    quotes, cds = function().quotes | moved, CDS[:12].copy()
    cds["spread_bp"] = np.where(cds["name"] == "POINTS", np.nan, quotes["cds"])
    cds["upfront"] = np.where(cds["name"] == "POINTS", quotes["cds"] / 1e4, np.nan)
    cds["recovery"] = quotes["recovery"].repeat(4)
    fit = calibrate.fit("hazard", cds=cds, rates=RATES.assign(swap_rate=quotes["rate"]))
    return fit.price(TRADES)["pv"].to_numpy()


def bumped(*bumps):
    """The value after each bump, which is a factor, a position and a size."""
    quotes = {factor: levels.copy() for factor, levels in function().quotes.items()}
    for factor, position, size in bumps:
        quotes[factor][position] += size
    return refitted(**quotes)


def test_todays_quotes_give_the_prices_and_a_failed_trade_says_why():
    found, prices = function(), fitted().price(TRADES)
    columns = ["id", "name", "status", "message", "pv"]
    pd.testing.assert_frame_equal(found.trades[columns], prices[columns], rtol=1e-10)
    assert (found.trades["status"] == "ok").tolist() == IS_OK.tolist()
    assert list(found.quotes) == ["cds", "rate", "recovery"]
    np.testing.assert_array_equal(found.quotes["rate"], RATES["swap_rate"])
    rows = found.factors.set_index(["factor", "position"])
    assert rows.loc[("cds", 10), ["name", "tenor", "unit"]].tolist() == [
        "POINTS",
        "5Y",
        "upfront_bp",
    ]
    assert rows.loc["rate", "tenor"].tolist() == RATES["tenor"].tolist()


@cache
def scenarios():
    """Two of small moves, one whose 3Y is too low, and one that no hazard reaches."""
    random = np.random.default_rng(0)
    moved = {k: x * random.uniform(0.9, 1.1, (4, len(x))) for k, x in function().quotes.items()}
    moved["cds"][2, 1], moved["cds"][3, 11] = 5.0, 9900.0
    return moved


def test_scenarios_are_new_fits_and_are_floored_or_failed_where_those_fail():
    found = function().revalue(scenarios())
    expected = np.array(
        [refitted(**jax.tree.map(lambda x, k=k: x[k], scenarios())) for k in range(4)]
    )
    assert np.argwhere(found.floored).tolist() == [[2, 0], [2, 1]]
    assert np.argwhere(found.failed & IS_OK).tolist() == [[3, 3]]
    np.testing.assert_array_equal(np.isnan(expected), found.floored | found.failed)
    np.testing.assert_allclose(np.where(found.floored, np.nan, found.values), expected, rtol=1e-9)


def test_polynomials_give_the_values_of_the_sweep_within_their_reach_and_beyond(monkeypatch):
    moved = {factor: np.tile(levels, (3, 1)) for factor, levels in scenarios().items()}
    moved["cds"][4:8, :8] *= 1e-4
    moved["cds"][8:, :8] = np.array([1100, 2400, 4000, 9000])[:, None]
    expected = function().revalue(moved)

    monkeypatch.setattr(segments, "_LEAST_IN_SCENARIOS", 0)
    monkeypatch.setattr(segments, "_LEAST_ALIKE", 0)
    monkeypatch.setattr(batches, "_SLAB", 40)
    found = function().revalue(moved)
    assert np.nanmax(np.abs(found.values - expected.values)) > 0  # so it took the other path
    np.testing.assert_allclose(found.values, expected.values, rtol=0, atol=1e-5)
    np.testing.assert_array_equal(found[1:], expected[1:])


def test_quotes_in_one_array_and_a_kept_column_with_the_name_of_a_label_are_refused():
    with pytest.raises(calibrate.InputError, match="give a dict with an array for any of cds"):
        function().value(function().quotes["cds"])
    with pytest.raises(calibrate.InputError, match="keep: unit is the name of a result"):
        fitted().sensitivities(TRADES.assign(unit="flow"), gamma=False, keep="unit")


def test_a_floored_curve_is_the_one_whose_quote_is_the_lowest_that_has_a_hazard():
    def fit(three_years):
        quotes = curve(spreads=(60.0, three_years, 130.0, 170.0))
        return calibrate.fit("hazard", cds=quotes, rates=RATES)

    lowest = float(fit(5.0).parameters["message"][0].split()[-2]) + 0.005
    quotes = np.tile(function().quotes["cds"], (2, 1))
    quotes[:, 1] = 5.0, -20.0
    found = function().revalue({"cds": quotes}).values[:, :2]
    np.testing.assert_allclose(found, [fit(lowest).price(TRADES[:2])["pv"]] * 2, atol=30)


def test_the_jax_function_agrees_with_the_sweep_and_a_failure_spoils_no_gradient():
    def total(quotes):
        values = function().value(quotes)
        return jnp.nansum(values), values

    today = jax.tree.map(lambda *both: np.vstack(both), function().quotes, scenarios())
    gradients, values = jax.jit(jax.vmap(jax.grad(total, has_aux=True)))(today)
    np.testing.assert_allclose(values, function().revalue(today).values, rtol=1e-9)
    gradients = np.hstack([gradients[factor] for factor in function().quotes])
    _, quotes, deltas = function().deltas()
    np.testing.assert_allclose(gradients[0], np.bincount(quotes, deltas), rtol=1e-8, atol=1e-6)
    for row in (1, 3, 4):
        _, quotes, deltas = function().deltas({factor: x[row] for factor, x in today.items()})
        found = np.bincount(quotes, deltas, gradients.shape[1])
        np.testing.assert_allclose(gradients[row], found, rtol=1e-7, atol=1e-5)
    assert np.isfinite(gradients).all()
    assert gradients[3, 1] == 0  # the floored quote
    assert not gradients[4, 8:12].any()  # the curve that failed


def test_sensitivities_are_those_of_bumping_and_fitting_again():
    found = fitted().sensitivities(TRADES, cross=["cds", "rate"])
    assert found[found["id"] == "T5"][["name", "factor", "status"]].values.tolist() == [
        ["BAD", "", "bad_input"]
    ]
    own, today = found[found["other_factor"] == ""], refitted()
    for quote in function().factors.itertuples():
        size, per = {"cds": (0.5, 1), "rate": (1e-4, 1e-4), "recovery": (1e-3, 1)}[quote.factor]
        up, down = (bumped((quote.factor, quote.position, x)) for x in (size, -size))
        rows = own.query(
            "factor == @quote.factor and name == @quote.name and tenor == @quote.tenor"
        )
        rows = rows.set_index("id")[["delta", "gamma"]].reindex(TRADES["id"][IS_OK], fill_value=0)
        expected = (up - down) / 2 * per / size, (up + down - 2 * today) * (per / size) ** 2
        np.testing.assert_allclose(
            rows.T, np.array(expected)[:, IS_OK], 1e-4, 1e-8 * (per / size) ** 2
        )

    crossed = found.query("id == 'T0' and factor == 'cds' and other_factor == 'rate'")
    crossed = crossed.set_index(["tenor", "other_tenor"]).loc[("5Y", "3Y")]
    corners = [
        a * b * bumped(("cds", 2, a), ("rate", 1, b / 1e4)) for a in (1, -1) for b in (1, -1)
    ]
    assert crossed["gamma"] == pytest.approx(sum(corners)[0] / 4, rel=1e-5)
    assert np.isnan(crossed["delta"])


def test_exchange_rates_are_quotes_and_the_hessian_has_the_cross_gammas():
    fit, swaps = currencies.fitted(), currencies.TRADES[:2]
    found = fit.book(swaps, **currencies.IN_DOLLARS)
    np.testing.assert_allclose(found.trades["pv"], currencies.values()["pv"][:2] * [1, 1.2])
    hessian = jax.hessian(lambda quotes: found.value(quotes).sum())(found.quotes)
    euros = currencies.values().iloc[1]
    assert hessian["fx"]["cds"].sum() == pytest.approx(euros["cs01"])

    table = fit.sensitivities(swaps, cross=True, keep="desk", **currencies.IN_DOLLARS)
    assert table.query("factor == 'fx'")["delta"].item() == pytest.approx(euros["pv"])
    gammas = table.query("factor == 'cds' and other_factor == ''")["gamma"]
    np.testing.assert_allclose(gammas, np.diag(hessian["cds"]["cds"]), atol=1e-12)
    assert set(table["desk"]) == {"flow"}


def test_a_saved_fit_keeps_its_rates_quotes_and_an_older_one_has_zero_rates(tmp_path):
    fitted().save(tmp_path / "fit.json")
    loaded = calibrate.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.book(TRADES).factors, function().factors)

    fit = calibrate.fit("hazard", cds=curve(), rates=zero_rates()[::-1])
    market = replace(fit._calibration.market, rate_quotes=None)
    older = calibrate.Fit(replace(fit._calibration, market=market))
    moved = calibrate.fit("hazard", cds=curve(), rates=zero_rates(shift=0.01)).price(book())
    for each in (fit.book(book()), older.book(book())):
        np.testing.assert_allclose(each.quotes["rate"], zero_rates()["zero_rate"])
        found = each.revalue({"rate": [each.quotes["rate"] + 0.01]})
        np.testing.assert_allclose(found.values[0], moved["pv"])


@pytest.mark.parametrize(
    ("moved", "cause"),
    [
        ({}, "give the scenarios of any of cds, rate, recovery"),
        ({"share": np.ones((1, 1))}, "'share' is not a factor of this book"),
        ({"rate": np.ones((2, 3))}, r"rate has the shape \(2, 3\), not \(2, 4\)"),
        ({"rate": np.ones((2, 4)), "cds": np.ones((3, 12))}, r"not \(2, 12\)"),
    ],
)
def test_scenarios_of_another_shape_are_refused(moved, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        function().revalue(moved)


def test_a_quote_that_no_market_could_show_fails_only_its_own_trades():
    found = function().revalue({"recovery": [[1.0, 0.4, np.nan]]})
    assert found.failed[0].tolist() == [True, True, False, True, False, True]
    with pytest.raises(TypeError, match="constituent"):
        fitted().book(TRADES, constituent=None)


def test_the_command_writes_the_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {"cds": CDS[:12], "rates": RATES, "trades": TRADES[:5]}.items():
        table.to_csv(f"{name}.csv", index=False)
    line = ["trades.csv", "--cds", "cds.csv", "--rates", "rates.csv", "--no-gamma", "--out", "out"]
    assert run("sensitivities", *line) == 0
    sums = pd.read_csv("out/sensitivities.csv").groupby(["factor", "id"])["delta"].sum()
    prices = fitted().price(TRADES[:5])
    np.testing.assert_allclose(sums["rate"], prices["ir01"])
    np.testing.assert_allclose(sums["cds"], prices["cs01"][:4])


def test_a_curve_from_bonds_follows_their_prices():
    def fit(prices):
        return calibrate.fit("hazard", bonds=markets.bonds().assign(price=prices), rate=RATE)

    swap, today, bump = markets.SWAPS[:1], markets.bonds()["price"].to_numpy(), np.eye(4)[2] / 100
    found = fit(today).book(swap)
    up, down = (fit(today + x).price(swap)["pv"].item() for x in (bump, -bump))
    moved = found.revalue({"bond": [today + bump, today + np.array([0, 5, 0, 0])]})
    assert moved.values[0, 0] == pytest.approx(up, rel=1e-9)
    assert moved.floored[:, 0].tolist() == [False, True]
    assert found.deltas()[2][2] == pytest.approx((up - down) / 0.02, rel=1e-6)


def test_a_least_squares_that_shares_a_parameter_between_dates_is_fitted_again():
    held = trades("cds", "share")

    def refit(spread=0.0, price=0.0):
        cds, firms = (x[x["name"] == "ACME"].copy() for x in (twelve_types.CDS, twelve_types.FIRMS))
        cds.loc[(cds["date"] == LATER) & (cds["tenor"] == "5Y"), "spread_bp"] += spread
        firms.loc[firms["date"] == LATER, "price"] += price
        return calibrate.fit("creditgrades", cds=cds, firms=firms, rate=RATE)

    found = assert_ok(refit().sensitivities(held)).set_index(["factor", "tenor"]).sort_index()
    today = refit().price(held)["pv"]
    for key, bump, size in ((("cds", "5Y"), "spread", 2.0), (("share", ""), "price", 0.2)):
        up, down = (refit(**{bump: x}).price(held)["pv"] for x in (size, -size))
        expected = (up - down) / (2 * size), (up + down - 2 * today) / size**2
        np.testing.assert_allclose(found.loc[key][["delta", "gamma"]].T, expected, 5e-3, 1e-6)

    wider = pd.DataFrame({"scenario": ["wider"], "tenor": "5Y", "quote_shift_bp": 40})
    expected = refit(spread=40).price(held)["pv"]
    np.testing.assert_allclose(refit().scenarios(held, wider)["pv"], expected, rtol=1e-6)


@pytest.mark.slow
def test_the_index_basis_and_base_correlations_are_solved_again():
    held = stack(markets.TRANCHES[:1].assign(attachment=0.05, detachment=0.2), markets.ON_POOLS[:1])

    def valued_with(spread=0.0, index=0.0, upfront=0.0):
        cds = markets.POOL_CDS.assign(spread_bp=markets.POOL_CDS["spread_bp"] + spread)
        levels, skews = markets.INDEX_QUOTES, markets.TRANCHE_QUOTES
        return calibrate.fit("hazard", cds=cds, rate=RATE), {
            "constituents": markets.CONSTITUENTS,
            "index_quotes": levels.assign(spread_bp=levels["spread_bp"] + index),
            "tranche_quotes": skews.assign(upfront=skews["upfront"] + upfront / 1e4),
        }

    def prices(**moves):
        fit, market = valued_with(**moves)
        return fit.price(held, **market)

    fit, market = valued_with()
    found = fit.book(held, **market)
    moved = {"cds": 3.0, "index": 1.0, "tranche": -20.0}
    values = found.revalue({k: [found.quotes[k] + x] for k, x in moved.items()}).values[0]
    np.testing.assert_allclose(values, prices(spread=3, index=1, upfront=-20)["pv"], rtol=1e-7)

    rows, quotes, deltas = found.deltas()
    sums = pd.Series(deltas).groupby([found.factors["factor"].to_numpy()[quotes], rows]).sum()
    for factor, move in {"cds": "spread", "index": "index", "tranche": "upfront"}.items():
        up, down = (prices(**{move: x})["pv"] for x in (0.05, -0.05))
        np.testing.assert_allclose(sums[factor].reindex([0, 1]).fillna(0), (up - down) / 0.1, 1e-4)

    up, down = found.revalue(
        {"cds": found.quotes["cds"] + [[0.05], [-0.05]]}, hold_basis=True
    ).values
    np.testing.assert_allclose((up - down) / 0.1, prices()["cs01"], rtol=1e-5)
