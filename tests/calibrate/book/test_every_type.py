"""The contract of a trade type: each one goes through every function of the book."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.book.trade_types import TRADE_TYPES
from calibrate.fitting.calibration import Calibration
from tests.calibrate.book.books import LATER, RATE, trades
from tests.calibrate.book.twelve_types import (
    BOOKS,
    CDS,
    CONSTITUENTS,
    FIRMS,
    MARKETS,
    SHARES,
    assert_ok,
    fit_to,
    fitted,
    scenario,
)
from tests.calibrate.samples import TODAY, stack
from tests.command_line import run
from tests.market_data import TIDY, needs_market_data

every_book = pytest.mark.parametrize(
    "model", ["hazard", pytest.param("creditgrades", marks=pytest.mark.slow)]
)


@cache
def priced(model, date=LATER):
    return assert_ok(fitted(model).price(BOOKS[model], date=date, **MARKETS))


def test_the_book_holds_every_registered_type():
    held = set(BOOKS["creditgrades"]["type"])
    assert len(held) == 12
    assert all(held & set(trade_type.names) for trade_type in TRADE_TYPES)


@every_book
def test_each_row_has_a_value_and_the_totals_count_it_once(model):
    values, sums = priced(model), calibrate.totals(priced(model))
    assert values["id"].tolist() == BOOKS[model]["id"].tolist()
    assert np.isfinite(values[["pv", "cs01", "ir01", "recovery01"]]).all(axis=None)
    assert values.attrs["notes"] == ("the factor is the default inverse Gaussian clock",)
    assert sums["trades"].sum() == values["id"].nunique()
    assert sums["pv"].sum() == pytest.approx(values["pv"].sum())
    assert sums.set_index("name")["trades"]["IG"] == 4


@every_book
def test_cs01_is_that_of_a_new_fit(model):
    def pv(shift):
        moved = CDS.assign(spread_bp=CDS["spread_bp"] + shift * (CDS["date"] == LATER))
        return fit_to(model, moved).price(BOOKS[model], **MARKETS)["pv"]

    np.testing.assert_allclose(priced(model)["cs01"], (pv(0.05) - pv(-0.05)) / 0.1, 2e-3, 1e-3)


def test_sensitivities_are_the_risks_of_price_and_their_slopes():
    def pv(shift):
        moved = CDS["spread_bp"] + shift * (CDS["name"] == "C") * (CDS["tenor"] == "5Y")
        return fit_to("hazard", CDS.assign(spread_bp=moved)).scenarios(book, still, **MARKETS)["pv"]

    book, still = BOOKS["hazard"], scenario({"rate_shift_bp": 0})
    found = assert_ok(fitted().sensitivities(book, **MARKETS))
    deltas = found.pivot_table("delta", "id", "factor", "sum", fill_value=0) * [1, 1, 0.01, 1]
    risks = priced("hazard").groupby("id")[["cs01", "ir01", "recovery01", "delta"]].sum()
    np.testing.assert_allclose(deltas, risks, rtol=1e-8, atol=1e-7)

    gammas = found.query("name == 'C' and tenor == '5Y'").set_index("id")["gamma"]
    expected = (pv(0.5) + pv(-0.5) - 2 * pv(0)) / 0.25
    np.testing.assert_allclose(gammas.reindex(book["id"], fill_value=0), expected, 1e-4, 1e-7)
    basket = found[found["id"] == "basket"]
    assert basket["gamma"].isna().all()
    assert basket["message"].str.contains("a simulation has unbiased first derivatives only").all()


@every_book
def test_a_move_of_the_quotes_is_a_new_fit(model):
    found = fitted(model).scenarios(BOOKS[model], scenario({"spread_move": 0.2}), **MARKETS)
    moved = CDS.assign(spread_bp=CDS["spread_bp"] * (1 + 0.2 * (CDS["date"] == LATER)))
    expected = fit_to(model, moved).price(BOOKS[model], **MARKETS)["pv"]
    np.testing.assert_allclose(assert_ok(found)["pv"], expected, rtol=1e-6)


def test_value_at_risk_takes_every_type_that_has_a_history():
    book, prices = BOOKS["hazard"], SHARES.rename(columns={"share_price": "price"})
    found = fitted().var(book, CDS, share_history=prices[["date", "name", "price"]], **MARKETS)
    losses = assert_ok(found.contributions)["var"]
    wider = fitted().scenarios(book, scenario({"spread_move": 0.1}), **MARKETS)["pnl"]
    is_basket = book["type"] == "basket"
    np.testing.assert_allclose(losses[~is_basket], -wider[~is_basket], rtol=1e-8)
    assert losses[is_basket].sum() < 0  # a put, on a day when one of its shares fell


@every_book
def test_a_scenario_without_a_shock_changes_nothing(model):
    found = fitted(model).scenarios(BOOKS[model], scenario({"rate_shift_bp": 0}), **MARKETS)
    np.testing.assert_allclose(assert_ok(found)["pv"], priced(model)["pv"], rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(found["pnl"], 0, atol=1e-4)


@every_book
def test_a_profit_is_the_change_in_value_and_its_causes_explain_it(model):
    found = assert_ok(fitted(model).explain(BOOKS[model], **MARKETS))
    np.testing.assert_allclose(found["pv_start"], priced(model, TODAY)["pv"], rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(found["pv_end"], priced(model)["pv"], rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(found["rates"], 0, atol=1e-3)
    # Causes may offset each other, so their product is measured against their sizes.
    causes = found[["carry", "credit", "share", "volatility"]].abs().sum(axis=1)
    assert (found["unexplained"].abs() <= 0.05 * causes).all()
    by_id = found.groupby("id")[["cash", "credit", "share"]].sum()
    # The coupon of 22 June is for 94 days.
    coupons = by_id["cash"][["index", "tranche", "nth_to_default", "cds_option"]]
    np.testing.assert_allclose(coupons, np.array([1e5, -5e5, 3e5, 0]) * 94 / 360)
    assert by_id["credit"]["index"] < 0 < by_id["share"]["basket"]


@every_book
def test_the_hedge_leaves_the_square_of_a_shock(model):
    book = BOOKS[model] if model != "hazard" else BOOKS[model].query("type != 'basket'")
    hedges, added = fitted(model).hedge(book, **MARKETS)
    assert set(assert_ok(hedges.query("name != 'ELSEWHERE'"))["name"]) == set(CONSTITUENTS["name"])
    assert hedges["cs01"].sum() == pytest.approx(priced(model)["cs01"].sum())

    shock = {"spread_shift_bp": 0.1} if model == "hazard" else {"share_move": -0.001}
    for name in ("ACME", "D"):
        found = fitted(model).scenarios(
            stack(book, added), scenario(shock | {"name": name}), **MARKETS
        )
        assert abs(assert_ok(found)["pnl"].sum()) < 0.005 * found["pnl"].abs().max()


def test_the_fast_path_of_bootstrapped_curves_agrees_with_autodiff(monkeypatch):
    book = stack(*(trades("cds", id=end, maturity=end) for end in ("1Y", "2029-12-20", "12Y")))
    fast = fitted().price(book)
    monkeypatch.setattr(Calibration, "is_cds_bootstrap", lambda _, rows: np.zeros(len(rows), bool))
    pd.testing.assert_frame_equal(fitted().price(book), fast, rtol=1e-9, atol=1e-7)


@every_book
def test_the_commands_write_what_the_calls_return(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    book = BOOKS[model].replace("ELSEWHERE", "C").assign(desk="credit")
    tables = {"cds": CDS, "constituents": CONSTITUENTS, "names": SHARES.replace("ELSEWHERE", "C")}
    tables |= {"firms": FIRMS} if model != "hazard" else {}
    line = ["trades.csv", "--model", model, "--rate", RATE, "--correlation", 0.3, "--paths", 8000]
    for flag, frame in tables.items():
        frame.to_csv(f"{flag}.csv", index=False)
        line += [f"--{flag}", f"{flag}.csv"]
    book.to_csv("trades.csv", index=False)
    scenario({"name": "D", "default": "yes"}).to_csv("moves.csv", index=False)

    for command in (["price"], ["hedge"], ["explain"], ["scenarios", "--scenarios", "moves.csv"]):
        assert run(*command, *line, "--out", "out") == 0, capsys.readouterr().out
        assert "note: trades.csv: these columns are not used: desk" in capsys.readouterr().out
    np.testing.assert_allclose(pd.read_csv("out/values.csv")["pv"], priced(model)["pv"], rtol=1e-9)
    assert "IG" in pd.read_csv("out/totals.csv")["name"].tolist()


@pytest.mark.slow
@needs_market_data
def test_one_book_on_the_names_of_cdx_ig():
    cds = pd.read_csv(TIDY / "cds_cdx_ig_2024-04-25.csv")
    fit, terms = calibrate.fit("hazard", cds=cds, rate=0.046), {"maturity": "5Y", "side": "buy"}
    names = cds["name"].unique()
    singles = pd.DataFrame({"id": names, "name": names, "type": "cds", "notional": 8e4} | terms)
    others = [
        {"id": "bond", "name": names[0], "type": "bond", "coupon": 0.05},
        {"id": "index", "type": "index", "side": "sell"},
        {"id": "tranche", "type": "tranche", "attachment": 0.03, "detachment": 0.07},
        {"id": "payer", "type": "index_option", "expiry": "2024-07-17", "option": "payer"}
        | {"strike_bp": 60, "implied_vol": 0.45},
    ]
    others = pd.DataFrame([{"name": "CDX IG", "notional": 1e7} | terms | row for row in others])
    book = stack(singles, others).assign(
        coupon_bp=lambda x: np.where(x["type"] == "bond", None, 100)
    )
    markets = {"constituents": pd.DataFrame({"pool": "CDX IG", "name": names}), "correlation": 0.5}
    shocks = scenario({"spread_shift_bp": 10}, {"name": names[1], "default": "yes"})

    values = assert_ok(fit.price(book, **markets))
    moved = assert_ok(fit.scenarios(book, shocks, **markets))
    is_flat = values["type"].isin(["cds", "index"])  # the single names replicate the index
    assert values[is_flat][["pv", "cs01"]].sum().tolist() == pytest.approx([0, 0], abs=1e-4)
    assert moved["pnl"][is_flat].sum() == pytest.approx(0, abs=1e-4)
    hedges = assert_ok(fit.hedge(book, **markets).hedges)
    assert (len(hedges), hedges["cs01"].sum()) == (125, pytest.approx(values["cs01"].sum()))
    assert calibrate.totals(values).set_index("name")["trades"]["CDX IG"] == 3
