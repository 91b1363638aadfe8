"""Indices, shares and puts, in the book and as its hedges, against new fits to the moved quotes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import calibrate
from tests.calibrate.book.books import LATER, RATE, trades
from tests.calibrate.book.twelve_types import CDS, CONSTITUENTS, FIRMS, LEVELS, ON_POOLS, fitted
from tests.calibrate.samples import TODAY, stack

pytestmark = pytest.mark.slow

# From one date to the next, every spread rises by a tenth and every share falls from 30 to 28.
ONE_MOVE = {"history": CDS, "days": 1}
INDEX = ON_POOLS[:1].dropna(axis=1)
QUOTE = pd.DataFrame({"pool": ["IG"], "tenor": "5Y", "coupon_bp": 100, "spread_bp": 170.0})


def widened(model="hazard", **more):
    spreads = CDS["spread_bp"] * np.where(CDS["date"] == LATER, 1.1, 1.0)
    return calibrate.fit(model, cds=CDS.assign(spread_bp=spreads), rate=RATE, **more)


def test_an_index_follows_its_names_or_else_its_own_history():
    market = {"constituents": CONSTITUENTS, "index_quotes": QUOTE}
    today = fitted().price(INDEX, **market)
    held = fitted().var(INDEX, **ONE_MOVE, **market)
    assert held.summary["var"].item() == pytest.approx(-17 * today["cs01"].item(), rel=0.1)

    own = {"hold_basis": False, **market}
    lacking = fitted().var(INDEX, **ONE_MOVE, **own).contributions.iloc[0]
    assert (lacking["status"], "the index IG" in lacking["message"]) == ("no_history", True)
    past = pd.DataFrame({"date": [TODAY, LATER], "name": "IG", "tenor": "5Y"})
    history = stack(CDS, past.assign(spread_bp=[100.0, 125.0]))
    moved = widened().price(
        INDEX, constituents=CONSTITUENTS, index_quotes=QUOTE.assign(spread_bp=212.5)
    )
    profit = fitted().var(INDEX, history, **own).pnl["pnl"].item()
    assert profit == pytest.approx((moved["pv"] - today["pv"]).item())


def test_an_index_hedges_its_names_and_their_defaults():
    book = stack(*(trades("cds", id=name, name=name, maturity="2030-06-20") for name in LEVELS))
    result = fitted().best_hedge(book, INDEX.assign(bid_ask_bp=1), constituents=CONSTITUENTS)
    assert result.sizes["size"].item() == pytest.approx(6e7, rel=1e-4)
    assert result.summary["worst_default"][1] < 1e-3 * result.summary["worst_default"][0]


def test_shares_and_puts_need_a_history_of_shares():
    book, fit = trades("cds", "share", "put"), fitted("creditgrades")
    without = fit.var(book, **ONE_MOVE).contributions
    assert without["status"].tolist() == ["ok", "no_history", "no_history"]
    assert "held at today's levels" in without["message"][0]
    assert "give share_history" in without["message"][1]

    result = fit.var(book, **ONE_MOVE, share_history=FIRMS[["date", "name", "price"]])
    moved = widened("creditgrades", firms=FIRMS.replace({"price": {28.0: 28 * 28 / 30}}))
    expected = fit.price(book)["pv"] - moved.price(book)["pv"]
    assert_allclose(result.contributions["var"], expected, rtol=1e-5)


def test_shares_and_puts_are_sized_in_shares_and_cost_half_their_width():
    book = trades("share", "put")
    candidates = book.drop(columns=["side", "quantity"]).assign(bid_ask=[0.02, 0.04])
    result = fitted("creditgrades").best_hedge(book, candidates)
    assert_allclose(result.sizes[["size", "cost"]], [[-2e4, 200], [-1e5, 2000]], rtol=1e-4)
    hedged = fitted("creditgrades").price(stack(book, result.trades.assign(id=["s", "p"])))
    assert np.abs(hedged["pv"].sum()) < 1e-4 * hedged["pv"].abs().sum()
