"""What every recipe must do: fit planted quotes, save, load, price, and give a refit's risk.

The markets are those of the regression values, so that the two share what is compiled.
"""

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.regression.jobs import fit_of, on_one_worker
from tests.regression.markets import INPUTS, RATE, SWAPS

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

SWAP = SWAPS[SWAPS["name"] == "ACME"]
QUOTED = {
    "cds": ("cds", "spread_bp"),
    "bond": ("bonds", "price"),
    "option": ("options", "implied_vol"),
}
# Their objectives hold the leverage near the firm's own, and so never match any quotes exactly.
ANCHORED = ("capital-structure", "capital-structure-step")
# Its penalty gives up a little of any quotes for a smoother curve.
SMOOTHED = "smooth-hazard"
# Their rate belongs to the history of the share too, which `ir01` leaves as it was.
FROM_HISTORY = ("kmv", "duan")
# What it learns from the other names depends on the rates too, and `ir01` leaves that as it was.
FROM_PEERS = {"fair-spread": ["vol_scale"]}
# Its refitted value has a step of about 3 in ten million between bumps of 0.05 and 0.25 bp.
SMALLER_BUMPS = {"jump-to-default-black-scholes": 0.05}


def every_model(but=()):
    models = [model for model in calibrate.MODELS if model not in but]
    return pytest.mark.parametrize("model", on_one_worker(models))


def refit(model, **changes):
    return calibrate.fit(model, **{"rate": RATE} | INPUTS[model] | changes)


def of_acme(frame):
    return frame[frame["name"] == "ACME"]


def own_quotes(model):
    """The model's tables of quotes, with each quote replaced by the fitted model's value of it."""
    tables = {}
    for instrument, quotes in of_acme(fit_of(model).quotes).groupby("instrument"):
        kind, column = QUOTED[instrument]
        tables[kind] = of_acme(INPUTS[model][kind]).assign(**{column: quotes["model"].to_numpy()})
    if len(peers := INPUTS[model]["cds"].query("name.str.startswith('PEER')")):
        tables["cds"] = pd.concat([tables["cds"], peers])
    return tables


@every_model(but=(*ANCHORED, SMOOTHED))
def test_planted_quotes_are_matched_from_the_usual_start(model):
    fitted = refit(model, **own_quotes(model))
    quotes = of_acme(fitted.quotes)
    assert set(quotes["status"]) == {"ok"}
    tolerance = np.where(quotes["instrument"] == "option", 1e-5, 0.005)
    assert (abs(quotes["model"] - quotes["market"]) < tolerance).all()
    planted, found = (fit.price(SWAP)["pv"] for fit in (fit_of(model), fitted))
    np.testing.assert_allclose(
        found, planted, atol=25
    )  # that same 0.005 bp on ten million for five years


@pytest.mark.parametrize("model", on_one_worker([*ANCHORED, SMOOTHED]))
def test_planted_quotes_are_matched_more_closely_than_a_market(model):
    planted, market = (
        of_acme(f.parameters) for f in (refit(model, **own_quotes(model)), fit_of(model))
    )
    if model == SMOOTHED:
        assert planted["rmse"].item() < market["rmse"].item() < 1
    else:
        assert planted["misfit"].item() < market["misfit"].item() / 2


@every_model()
def test_a_saved_fit_is_the_same_fit(model, tmp_path):
    fit_of(model).save(tmp_path / "fit.json")
    fitted, loaded = fit_of(model), calibrate.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.parameters, fitted.parameters, check_exact=True)
    pd.testing.assert_frame_equal(loaded.quotes, fitted.quotes, check_exact=True)
    pd.testing.assert_frame_equal(loaded.price(SWAPS), fitted.price(SWAPS), check_exact=True)


@every_model(but=["tsallis"])  # which compares a quote with a zero-coupon spread
def test_a_quoted_contract_is_priced_at_the_models_value_of_its_quote(model):
    quote = of_acme(fit_of(model).quotes).query("tenor == '5Y'")
    price = fit_of(model).price(SWAP).set_index("id")
    assert price["par_spread_bp"]["five"] == pytest.approx(quote["model"].item(), rel=1e-9)


@every_model(but=["capital-structure-step"])  # which says that it has no risk
def test_risk_is_that_of_fitting_again(model):
    cds, risk = INPUTS[model]["cds"], fit_of(model).price(SWAP)
    bump = SMALLER_BUMPS.get(model, 0.25)
    is_five = (cds["tenor"] == "5Y") & (cds["name"] == "ACME")
    moves = {
        "cs01_5Y": lambda x: {"cds": cds.assign(spread_bp=cds["spread_bp"] + x * is_five)},
        "recovery01": lambda x: {"recovery": 0.4 + x / 100},
    }
    if model not in FROM_HISTORY:
        moves["ir01"] = lambda x: {"rate": RATE + x / 1e4}
    if model in FROM_PEERS:
        held = of_acme(fit_of(model).parameters)[FROM_PEERS[model]].iloc[0].to_dict()
        moves["ir01"] = lambda x: {"rate": RATE + x / 1e4, "fix": held}
    for column, moved in moves.items():
        up, down = (refit(model, **moved(x)).price(SWAP)["pv"] for x in (bump, -bump))
        expected = (up - down) / (2 * bump)
        np.testing.assert_allclose(risk[column], expected, 1e-3, 0.05, err_msg=column)


@every_model(but=["capital-structure-step"])
def test_a_book_has_the_price_and_the_quotes_that_move_it(model):
    book, prices = fit_of(model).book(SWAP), fit_of(model).price(SWAP)
    np.testing.assert_allclose(book.trades["pv"], prices["pv"], rtol=1e-9)
    assert "cds" in book.quotes or not prices["cs01"].any()


def test_a_fit_without_derivatives_says_so_in_every_trade_of_a_book():
    found = fit_of("capital-structure-step").sensitivities(SWAP)
    assert found["status"].tolist() == ["unsupported"] * 2
    assert found["message"].str.contains("has no derivatives").all()


# One for each method that fits options, since each of their derivatives takes long to compile.
@pytest.mark.parametrize("model", on_one_worker(["jdcev", "capital-structure"]))
def test_a_book_follows_every_kind_of_quote_as_a_new_fit_does(model):
    book, tables = fit_of(model).book(SWAP), INPUTS[model]
    moves = {"cds": 2.0, "option": 0.005, "share": 0.1, "bond": -0.05}
    moved = {factor: [book.quotes[factor] + moves[factor]] for factor in book.quotes & moves.keys()}
    changes = {
        kind: tables[kind].assign(**{column: tables[kind][column] + moves[instrument]})
        for instrument, (kind, column) in QUOTED.items()
        if kind in tables
    }
    changes["options"] = changes["options"].assign(spot=30 + moves["share"])
    if "firms" in tables:
        changes["firms"] = tables["firms"].assign(price=30 + moves["share"])
    expected = refit(model, **changes).price(SWAP)["pv"]
    np.testing.assert_allclose(book.revalue(moved).values[0], expected, atol=0.5)
