"""What is special to index products and baskets in a book: their names, defaults and dates."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.calibrate.book.books import LATER, RATE, trades
from tests.calibrate.book.twelve_types import (
    BASKET,
    CONSTITUENTS,
    LEVELS,
    MARKETS,
    ON_POOLS,
    SHARES,
    assert_ok,
    fitted,
    scenario,
)
from tests.calibrate.samples import TODAY, stack

INDEX = ON_POOLS[:1]
SINGLES = stack(
    *(trades("cds", id=name, name=name, maturity="2030-06-20", notional=1e7 / 6) for name in LEVELS)
)
ACCRUED = 4 / 360  # years of coupon, from 22 June to the day after the valuation


def under(book, *rows, model="hazard", **changes):
    return fitted(model).scenarios(book, scenario(*rows), **MARKETS | changes).set_index("id")


def test_an_index_moves_as_its_names_do_each_by_its_own_row():
    rows = [{"spread_shift_bp": 20}, {"name": "B", "spread_shift_bp": -5}]
    rows = [row | {"rate_shift_bp": 50} for row in rows]
    rows.append({"name": "D", "default": "yes", "recovery": 0.1})
    pnl = assert_ok(under(stack(INDEX, SINGLES), *rows))["pnl"]
    assert pnl["index"] == pytest.approx(pnl[1:].sum(), abs=1e-4)


def test_a_default_pays_its_loss_and_leaves_the_trade_on_the_survivors():
    book = ON_POOLS.assign(covers_defaults=np.where(ON_POOLS["id"] == "index_option", "yes", ""))
    found = assert_ok(under(book, {"name": "D", "default": "yes", "recovery": 0.1}))
    is_gone = CONSTITUENTS["name"] == "D"
    after = CONSTITUENTS.assign(defaulted=is_gone, recovery=np.where(is_gone, 0.1, np.nan))
    left = fitted().price(book, **MARKETS | {"constituents": after}).set_index("id")["pv"]
    # The pool loses 15%, which takes half of the tranche from 5% to 25%.
    paid = 1e7 * np.array([-(0.15 - 0.01 * ACCRUED / 6), 0.5 * (1 - 0.05 * ACCRUED), 0, 0, 0])
    np.testing.assert_allclose(found["pv"], left + paid, rtol=1e-7)


def test_the_default_of_every_name_settles_every_trade():
    book = ON_POOLS.assign(knock_out=np.where(ON_POOLS["id"] == "cds_option", "no", ""))
    book.loc[4, ["strike_bp", "coupon_bp"]] = 100  # so that exercise costs nothing
    found = assert_ok(under(book, {"default": "yes"}))["pv"] / 1e7
    at_expiry = 0.6 * np.exp(-RATE * 237 / 365)
    expected = [0.01 * ACCRUED - 0.6, 1 - 0.05 * ACCRUED, 0.03 * ACCRUED - 0.6, at_expiry]
    np.testing.assert_allclose(found, [*expected, -at_expiry], rtol=1e-9)


def test_a_shock_that_a_pool_or_a_basket_cannot_take_fails_it():
    book = stack(INDEX, BASKET)
    apart = under(book, {"name": "B", "rate_shift_bp": 10})
    assert set(apart["status"]) == {"conflict"}


def test_a_spread_shift_moves_a_basket_by_the_intensity_that_gives_it():
    # With no common clock, and shares that never diffuse to zero, the intensity is the hazard.
    names, shift = SHARES.assign(loading=0.0, diffusion_drift=0.0, elasticity=-0.2), 100
    found = under(BASKET, {"name": "B", "spread_shift_bp": shift}, names=names)
    rise = (names["name"] == "B") * shift / 1e4 * 365 / 360 / 0.6
    moved = names.assign(intensity_constant=names["intensity_constant"] + rise)
    expected = fitted().price(BASKET, **MARKETS | {"names": moved})["pv"]
    np.testing.assert_allclose(assert_ok(found)["pv"], expected, rtol=1e-3)
    assert found["pnl"].sum() > 0.01 * expected.sum()

    tighter = assert_ok(under(stack(INDEX, BASKET), {"name": "B", "spread_shift_bp": -500}))
    assert tighter["message"].str.contains("floored").tolist() == [True, False, True, False]


def test_an_index_may_name_its_own_curve_and_a_tranche_may_not():
    book = stack(trades("cds", maturity="2030-06-20"), ON_POOLS[:2].assign(name="ACME"))
    cds, index, tranche = (row for _, row in fitted().price(book, **MARKETS).iterrows())
    for column in ("pv", "par_spread_bp", "cs01", "cs01_3Y", "ir01", "recovery01"):
        assert index[column] == pytest.approx(cds[column], rel=1e-9)
    assert (tranche["status"], "needs a pool" in tranche["message"]) == ("no_match", True)


def test_a_pool_may_be_named_in_either_column_and_is_never_guessed_in_silence():
    book = stack(
        INDEX, INDEX.assign(id="by pool", name="", pool="IG"), INDEX.assign(id=0, name="HY")
    )
    values = fitted().price(book, **MARKETS)
    assert values["name"].tolist() == ["IG", "IG", "HY"]
    assert values["status"].tolist() == ["ok", "ok", "no_match"]
    (message,) = fitted().price(INDEX)["message"]
    assert "the pool is every name of the fit" in message


def test_a_quote_for_no_pool_is_named_in_a_note():
    quote = pd.DataFrame({"pool": ["HY"], "maturity": "5Y", "coupon_bp": 500, "price": 106})
    (note,) = fitted().price(INDEX, index_quotes=quote, **MARKETS).attrs["notes"]
    assert "row 0, column pool: 'HY' is not a pool (IG), so the row is not used" in note


def test_the_book_and_price_portfolio_agree():
    values = fitted().price(ON_POOLS, **MARKETS).rename(columns={"spread_vega": "vega"})
    alone = calibrate.price_portfolio(
        ON_POOLS, fit=fitted(), constituents=CONSTITUENTS, correlation=0.3
    )
    columns = ["pv", "cs01", "ir01", "upfront", "correlation01", "forward_spread_bp"]
    pd.testing.assert_frame_equal(values[columns], alone.values[columns])


def test_a_failed_pool_leaves_its_names_without_a_hedge():
    pool = stack(CONSTITUENTS[:2], CONSTITUENTS[:1].assign(name="NOBODY"))
    hedges = fitted().hedge(stack(INDEX, trades("cds", name="F")), constituents=pool).hedges
    statuses = dict(zip(hedges["name"], hedges["status"], strict=True))
    assert statuses == dict.fromkeys(["IG", "ACME", "B"], "failed_constituent") | {"F": "ok"}


def test_explain_reads_base_correlations_on_each_date_or_says_that_it_cannot():
    skews = pd.DataFrame({"date": [TODAY, LATER], "maturity": "2030-06-20", "detachment": 0.25})
    skews, tranche = skews.assign(correlation=[0.3, 0.5]), ON_POOLS[1:2]
    found = fitted().explain(tranche, **MARKETS, base_correlations=skews).iloc[0]
    last = fitted().price(tranche, **MARKETS | {"correlation": 0.5})["pv"].item()
    assert (found["pv_end"], found["unexplained"]) == pytest.approx((last, 0), abs=1e-4)
    undated = skews[:1].drop(columns="date")
    assert (
        "has no dates" in fitted().explain(tranche, base_correlations=undated, **MARKETS).message[0]
    )


def test_a_basket_moves_as_a_new_table_of_names_would():
    rows = {"name": "ACME", "vol_shift": 0.1}, {"name": "ELSEWHERE", "default": "yes"}
    found = assert_ok(under(BASKET, *rows, {"name": "B", "share_move": -0.2}))
    # With an elasticity of -0.7 the volatility rises as the share falls.
    moved = SHARES[3:].assign(share_price=[28, 16, 45], spot_vol=[0.4, 0.45 * 0.8**-0.7, 0.25])
    held = BASKET.assign(weight=[1.0, 2.0, 0.0])
    expected = fitted().price(held, **MARKETS | {"names": moved})["pv"]
    np.testing.assert_allclose(found["pv"], expected, rtol=1e-9)
    assert expected[1:].tolist() == [0, 0]


def test_a_basket_without_its_table_of_names_fails_alone():
    values = fitted().price(stack(trades("cds"), BASKET))
    assert values["status"].tolist() == ["ok", *["no_match"] * 3]


@pytest.mark.slow
def test_under_a_model_of_equity_an_index_keeps_its_quotes_and_follows_the_shares():
    values = [fitted(model).price(INDEX, **MARKETS) for model in ("creditgrades", "hazard")]
    pd.testing.assert_frame_equal(*(each[["pv", "cs01", "ir01"]] for each in values))
    book = stack(INDEX, SINGLES)
    pnl = assert_ok(under(book, {"share_move": -0.1}, model="creditgrades"))["pnl"]
    assert pnl["index"] == pytest.approx(pnl[1:].sum(), rel=0.2)
