"""Shares and options beside CDS and bonds, and their totals."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import calibrate
from tests.calibrate.book.books import RATE, curves, fit_of, levered, quiet, trades
from tests.calibrate.samples import TODAY, book, curve, firm, stack


def by_id(frame):
    return frame.set_index("id")


@pytest.mark.parametrize("model", ["creditgrades", "merton"])
def test_a_share_is_worth_its_price_and_has_no_risk_but_delta(model):
    share = by_id(quiet(model).price(trades("share", side="sell"))).loc["share"]
    assert share[["price", "pv", "delta"]].tolist() == pytest.approx([30, -600_000, -20_000])
    assert share["jump_to_default"] == pytest.approx(600_000)
    assert share[["gamma", "vega", "theta", "ir01"]].tolist() == pytest.approx([0] * 4, abs=1e-5)


@pytest.mark.parametrize("model", ["creditgrades", "merton"])
def test_a_put_on_a_firm_without_debt_has_the_greeks_of_black_and_scholes(model):
    fit = calibrate.fit(model, firms=firm(debt=1e-6, horizon=5.0), rate=RATE)
    put = fit.price(trades("put")).iloc[0]
    years = 277 / 365
    deviation, paid = 0.4 * np.sqrt(years), 22 * np.exp(-RATE * years)
    d1 = np.log(30 / paid) / deviation + deviation / 2
    expected = {
        "pv": paid * norm.cdf(deviation - d1) - 30 * norm.cdf(-d1),
        "delta": -norm.cdf(-d1),
        "gamma": norm.pdf(d1) / 30 / deviation,
        "vega": 30 * norm.pdf(d1) * np.sqrt(years),
        "theta": RATE * paid * norm.cdf(deviation - d1) - 30 * norm.pdf(d1) * deviation / 2 / years,
        "ir01": -years * paid * norm.cdf(deviation - d1) * 1e-4,
    }
    expected["jump_to_default"] = paid - expected["pv"]
    assert (put[list(expected)] / 1e5).to_dict() == pytest.approx(expected, rel=1e-5)


def test_delta_and_vega_of_every_type_match_a_new_fit():
    def pv(**later):
        return fit_of("creditgrades", **later).price(trades())["pv"].to_numpy()

    values = quiet("creditgrades").price(trades())
    up, down = pv(**levered(30.01)), pv(**levered(29.99))
    np.testing.assert_allclose(values["delta"], (up - down) / 0.02, rtol=1e-5)
    np.testing.assert_allclose(values["gamma"], (up + down - 2 * pv()) / 1e-4, rtol=1e-4, atol=1e-3)
    by_vol = (pv(equity_vol=0.4001) - pv(equity_vol=0.3999)) / 2e-4
    np.testing.assert_allclose(values["vega"], by_vol, rtol=1e-5, atol=1e-3)


def test_a_model_without_shares_fails_only_those_trades_and_names_one_that_has_them():
    values = by_id(curves().price(trades()))
    assert values["status"].tolist() == ["ok", "ok", "unsupported", "unsupported"]
    assert "row 2, column type: hazard cannot value shares" in values["message"]["share"]
    assert "creditgrades" in values["message"]["put"]


def test_early_exercise_is_never_dropped_in_silence():
    book = stack(trades("put", exercise="american"), trades("put", exercise="", id="unsaid"))
    american, unsaid = (row for _, row in quiet("merton").price(book).iterrows())
    assert american["status"] == "unsupported"
    assert unsaid["status"] == "ok"
    assert "valued as european" in unsaid["message"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"strike": None}, "column strike: the cell has no number"),
        ({"quantity": -5}, "column quantity: '-5.0' is negative"),
        ({"maturity": TODAY}, "the option has expired"),
        ({"expiry": "2027-01-15"}, "differs from the maturity"),
        ({"type": "option"}, "column option_type: the cell is neither call nor put"),
    ],
)
def test_a_faulty_option_fails_alone(change, cause):
    values = quiet("creditgrades").price(stack(trades("put", **change), trades("share")))
    assert values["status"].tolist() == ["bad_input", "ok"]
    assert cause in values["message"][0]


def test_totals_sum_what_is_ok_and_count_the_rest():
    values = pd.DataFrame(
        {
            "name": ["A", "B", "A", "A", "C"],
            "status": ["ok", "ok", "ok", "no_match", "no_match"],
            "pv": [1.0, 2.0, 4.0, np.nan, np.nan],
            "cs01_5Y": [1.0, 2.0, np.nan, np.nan, np.nan],
            "par_spread_bp": 100.0,
        }
    )
    expected = {"name": ["A", "B", "C"], "trades": [2, 1, 0], "failed_trades": [1, 0, 1]}
    expected |= {"pv": [5.0, 2.0, np.nan], "cs01_5Y": [np.nan, 2.0, np.nan]}
    pd.testing.assert_frame_equal(calibrate.totals(values), pd.DataFrame(expected))


def test_totals_split_a_name_only_where_its_trades_state_different_curves():
    values = pd.DataFrame(
        {"name": list("AABBB"), "tier": ["SNRFOR", "", "SNRFOR", "SUBLT2", None], "status": "ok"}
    )
    found = calibrate.totals(values.assign(pv=[1.0, 2.0, 4.0, 8.0, 16.0]))
    assert found[["name", "tier", "pv"]].to_numpy().tolist() == [
        ["A", "SNRFOR", 3],
        ["B", "SNRFOR", 4],
        ["B", "SUBLT2", 8],
        ["B", "", 16],
    ]


@pytest.mark.parametrize("kind", [None, object, "category", "string[python]", "string[pyarrow]"])
def test_text_of_any_type_gives_the_same_table_which_shares_nothing_with_the_trades(kind):
    held = book({"id": "A"}, {"id": "B", "name": "NONE"}, {"id": ""}, {"id": "A", "side": "sell"})
    held = stack(held, book({"id": "C"}))
    fit = calibrate.fit("hazard", cds=curve(), rate=0.03)
    given = held.astype(dict.fromkeys(["id", "name", "side"], kind)) if kind else held.copy()
    values = fit.price(given)
    assert values["status"].tolist() == ["conflict", "no_match", "bad_input", "conflict", "ok"]
    pd.testing.assert_frame_equal(values[["id", "name"]], held[["id", "name"]])
    values.loc[0, "id"] = "changed"
    assert given["id"].tolist() == ["A", "B", "", "A", "C"]
