"""ISDA's grids in all six currencies, from tables that say no more than the currency."""

import json

import jax
import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from calibrate.book.context import Context
from calibrate.book.trades import read_book
from calibrate.tables.rates import read_rates
from tests.calibrate.samples import book, curve, stack
from tests.market_data import DATA, needs_market_data

TENORS, RATES = ["6M", "1Y", "2Y", "5Y", "10Y"], [0.05, 0.047, 0.043, 0.039, 0.041]


def swaps(currency, date, **columns):
    table = {"date": date, "currency": currency, "tenor": TENORS, "swap_rate": RATES}
    return pd.DataFrame(table | columns)


def published(currency):
    """The rates and the grid of one currency. The dollar's are of the week of Juneteenth."""
    if currency not in ("USD", "EUR"):
        case = json.loads((DATA / "published.json").read_text())["cases"][f"isda_rfr_{currency}"]
        rates = pd.DataFrame({"tenor": case["tenors"], "swap_rate": case["rates"]})
        date, grid = case["trade_date"], pd.DataFrame(case["expected"])
    else:
        name = {"USD": "USD_SOFR_2022-06-21", "EUR": "EUR_ESTR_2021-04-26"}[currency]
        file = json.loads((DATA / "isda_published.json").read_text())
        rates = pd.DataFrame(file["curves"][name]["quotes"]).rename(columns={"rate": "swap_rate"})
        cases = [case | case["expected"] for case in file["cases"] if case.get("curve") == name]
        date, grid = file["curves"][name]["trade_date"], pd.DataFrame(cases)
    labels = {"date": date, "currency": currency}
    # The grids of the euro and the franc are from before their overnight curves were standard.
    convention = "ois" if currency in ("EUR", "CHF") else ""
    rates = rates[["tenor", "swap_rate"]].assign(**labels, convention=convention)
    grid = grid.assign(**labels, name=currency + grid.index.astype(str))
    return rates, grid.assign(spread_bp=grid["quoted_spread"] * 1e4, coupon_bp=100)


def fit_grids(*currencies):
    """A curve with one quote has a flat hazard, so its par spread is a quoted spread."""
    rates, grid = (stack(*tables) for tables in zip(*map(published, currencies), strict=True))
    quotes = grid[["date", "name", "currency", "maturity", "spread_bp"]]
    return calibrate.fit("hazard", cds=quotes, rates=rates), grid


def upfront_errors(fit, grid):
    trades = grid[["name", "maturity", "coupon_bp"]].assign(id=grid["name"], notional=1, side="buy")
    return (fit.price(trades)["clean_upfront"] - grid["clean_upfront"]).to_numpy()


@needs_market_data
@pytest.mark.parametrize("currency", ["USD", "EUR", "GBP", "JPY", "CHF", "AUD"])
def test_isdas_grids(currency):
    errors = upfront_errors(*fit_grids(currency))
    assert len(errors) == 18
    assert np.abs(errors).max() < 1e-10


@needs_market_data
def test_isdas_grids_in_one_run_and_from_its_file(tmp_path):
    fit, grid = fit_grids("GBP", "JPY", "EUR", "CHF", "AUD")
    errors = upfront_errors(fit, grid)
    assert len(errors) == 90
    assert np.abs(errors).max() < 1e-10
    fit.save(tmp_path / "fit.json")
    loaded = calibrate.load(tmp_path / "fit.json")
    np.testing.assert_array_equal(upfront_errors(loaded, grid), errors)


def market_in(*currencies):
    """Two days before the equinox, which is a holiday in Tokyo and a standard coupon date."""
    quotes = (curve(currency, date="2024-03-18", currency=currency) for currency in currencies)
    rates = (swaps(currency, "2024-03-18") for currency in currencies)
    return calibrate.fit("hazard", cds=stack(*quotes), rates=stack(*rates))


def held(fit, trades):
    """The instruments of each batch, which nothing need be compiled for."""
    today = np.datetime64("2024-03-18")
    context = Context(read_book(trades, today), fit._calibration, today)
    return [batch.holdings.instrument for batch in context.batches()]


def test_no_name_depends_on_the_other_currencies_of_its_run():
    currencies = "GBP", "JPY", "USD"
    fit, terms = market_in(*currencies), ({}, {"frequency": 2, "maturity": "2029-03-20"})
    assert set(fit.parameters["message"]) == {""}
    assert list(fit.parameters) == list(market_in("GBP").parameters)
    mixed = held(fit, book(*(row | {"name": name} for name in currencies for row in terms)))
    for at, name in enumerate(currencies):
        alone = market_in(name)
        hazards = fit.quotes["hazard"][fit.quotes["name"] == name]
        np.testing.assert_allclose(hazards, alone.quotes["hazard"], rtol=1e-13)
        own = held(alone, book(*(row | {"name": name} for row in terms)))
        for whole, part in zip(jax.tree.leaves(mixed), jax.tree.leaves(own), strict=True):
            np.testing.assert_array_equal(whole[at], part[0])
    for contracts in mixed:
        np.testing.assert_allclose(contracts.strip.settlement, np.array([3, 4, 3]) / 365)


def test_a_defaulted_name_accrues_on_the_calendar_of_its_currency():
    default = {"name": "GONE", "default_date": "2021-09-25", "recovery": 0.25}
    trades = book(*(default | {"currency": currency} for currency in ("GBP", "JPY", "")))
    # 2021-09-20 was Respect for the Aged Day.
    accrued = market_in("GBP", "JPY").price(trades)["accrued"]
    np.testing.assert_allclose(accrued, 1e5 * np.array([6, 5, 6]) / 360)


@pytest.mark.parametrize(
    "terms",
    [
        {"coupon": 0.05},
        {"coupon_type": "floating", "margin_bp": 100, "current_coupon": 0.05},
        {"coupon": 0.05, "call_start": "2026-03-21", "call_price": 100, "rate_vol": 0.01},
    ],
)
@pytest.mark.parametrize(
    "maturity", ["2029-06-21", "2030-03-21"]
)  # the second has 13 or 12 coupons
def test_each_bond_settles_on_the_calendar_of_its_curve(terms, maturity):
    terms = terms | {"type": "bond", "maturity": maturity, "settlement_days": 2, "frequency": 2}
    trades = book(*(terms | {"name": name} for name in ("GBP", "JPY"))).drop(columns="coupon_bp")
    (bonds,) = held(market_in("GBP", "JPY"), trades)
    np.testing.assert_allclose(bonds.settlement, np.array([2, 3]) / 365)


@pytest.mark.parametrize(
    ("currency", "date", "stated", "convention"),
    [
        ("CHF", "2021-12-17", "", "eur-ibor"),
        ("CHF", "2021-12-20", "", "saron"),
        ("GBP", "2024-03-18", "", "sonia"),
        ("GBP", "2024-03-18", "OIS", "sonia"),
        ("GBP", "2024-03-18", "sofr", "sofr"),
        ("AUD", "2024-03-18", "", "aonia"),
        ("JPY", "2024-03-18", "", "tona"),
        ("CAD", "2024-03-18", "ois", "ois"),
    ],
)
def test_a_table_gets_the_curve_of_its_currency_and_date(currency, date, stated, convention):
    rates = swaps(currency, date, convention=stated)
    fit = calibrate.fit("hazard", cds=curve(date=date, currency=currency), rates=rates)
    holidays = ["2024-03-20", "2027-03-22", "2033-03-21"] if currency == "JPY" else []
    expected = jc.bootstrap_discount(date, TENORS, RATES, convention=convention, holidays=holidays)
    found = fit.select("ACME")[1]
    np.testing.assert_allclose(found.forward_rates[:5], expected.value.forward_rates, rtol=1e-12)
    assert any("without a convention" in note for note in fit.notes) == (not stated)


def test_swaps_without_a_known_convention_fail_only_their_own_curves():
    date, currencies = "2017-09-26", ("USD", "AUD", "CAD")
    cds = stack(*(curve(date=date, currency=currency) for currency in currencies))
    rates = stack(*(swaps(currency, date) for currency in currencies))
    found = calibrate.fit("hazard", cds=cds, rates=rates).parameters
    assert found["status"].tolist() == ["ok", "bad_input", "bad_input"]
    assert found["message"][1:].str.contains("need a convention").all()


@pytest.mark.parametrize(
    ("currency", "group", "convention"),
    [
        *((currency, "ois", "ois") for currency in ("GBP", "JPY", "AUD")),
        ("GBP", "swaps", "gbp-ibor"),
        ("JPY", "swaps", "jpy-ibor"),
        ("AUD", "swaps", ""),
    ],
)
def test_the_kind_of_a_published_file_chooses_where_its_date_cannot(
    tmp_path, currency, group, convention
):
    head = f"<effectiveasof>2021-06-01</effectiveasof><currency>{currency}</currency>"
    point = "<curvepoint><tenor>5Y</tenor><parrate>0.01</parrate></curvepoint>"
    path = tmp_path / "rates.xml"
    path.write_text(f"<interestRateCurve>{head}<{group}>{point}</{group}></interestRateCurve>")
    table = read_rates(path)
    assert (table["convention"].item(), table.status.ok.item()) == (convention, bool(convention))
