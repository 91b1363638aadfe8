"""`price_baskets` and `jaxcredit basket`. No basket passes four names, so all share one kernel."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from tests.command_line import run

TODAY, EXPIRY, YEARS, RATE, PATHS = "2026-03-20", "2027-03-20", 1.0, 0.03, 20_000


def table(text):
    return pd.read_csv(io.StringIO(text), skipinitialspace=True)


FACTORS = table("factor,levy_scale,levy_index,levy_decay\nmarket,0.2,0.5,0.4\nsector,0.5,0,1.5")
NAMES = table(
    """name,share_price,spot_vol,elasticity,intensity_constant,diffusion_drift,dividend_yield,loading_market,loading_sector
    A,80,0.3,-1,0.02,-0.3,0.01,0.6,0.2
    B,20,0.45,-0.7,0.03,-0.25,,0.4,0.9
    C,45,0.25,-1.5,0.01,-0.1,0.03,1.0,0
    ALONE,30,0.35,-0.8,0.04,0.02,0.01,0,0
    WILD,10,0.3,-1,0,0.9,0,1,0
    PERCENT,10,30,-1,0,0,0,1,0"""
)


def option(label, kind, strike, weights, **terms):
    shared = {"type": kind, "strike": strike, "expiry": EXPIRY, "quantity": 1, "side": "buy"}
    legs = pd.DataFrame({"id": label, "name": list(weights), "weight": weights.values()})
    return legs.assign(**shared | terms)


THREE = {"C": 1.0, "A": 0.5, "B": 2.0}
BOOK = pd.concat(
    [
        option("call", "call", 120, THREE),
        option("put", "put", 120, THREE, quantity=10, side="sell"),
        option("single", "put", 28, {"ALONE": 1.0}),
    ],
    ignore_index=True,
)


def priced(trades, **changes):
    given = {"names": NAMES, "factors": FACTORS, "date": TODAY, "rate": RATE, "paths": PATHS}
    return calibrate.price_baskets(trades, **given | changes)


@cache
def book():
    return priced(BOOK)


def test_a_basket_of_one_share_has_that_shares_price_and_greeks():
    firm = jc.JDCEV(
        share_price=30.0,
        vol_scale=0.35 * 30**0.8,
        elasticity=-0.8,
        intensity_constant=0.04,
        dividend_yield=0.01,
    )

    def put(**shocks):
        moved = firm
        for shock, size in shocks.items():
            moved = moved.shocked(shock, size)
        return jc.price(jc.EuropeanOption(strike=28.0, expiry=YEARS, kind="put"), moved, RATE)

    expected = {
        "pv": put(),
        "delta": (put(share_price=1e-4) - put()) / 1e-4,
        "vega": (put(volatility=1e-6) - put()) / 1e-6,
    }
    found = book().values.iloc[-1].to_dict() | book().greeks.iloc[-1].to_dict()
    for name, exact in expected.items():
        assert abs(found[name] - exact) < 4 * found[f"{name}_std_error"] < 0.1 * abs(exact)


def test_the_results_keep_the_currency_of_each_option():
    result = priced(BOOK[:6].assign(currency=["EUR"] * 3 + ["USD"] * 3))
    assert result.values["currency"].tolist() == ["EUR", "USD"]
    assert result.greeks["currency"].tolist() == ["EUR"] * 3 + ["USD"] * 3


def test_a_call_and_a_sold_put_keep_parity_name_by_name():
    values, greeks = book().values.set_index("id"), book().greeks.set_index("id")
    assert (values["status"] == "ok").all()
    assert (values["message"] == "").all()
    held = np.array([1.0, 0.5, 2.0]) * np.exp(-YEARS * np.array([0.03, 0.01, 0.0]))
    strike = 120 * np.exp(-RATE * YEARS)
    forward = values.loc["call", ["pv", "rho"]] + values.loc["put", ["pv", "rho"]] / 10
    assert forward.tolist() == pytest.approx([held @ [45, 80, 20] - strike, YEARS * strike])
    deltas = greeks.loc["call", "delta"].to_numpy() + greeks.loc["put", "delta"].to_numpy() / 10
    np.testing.assert_allclose(deltas, held)
    assert values["pv_std_error"]["put"] == pytest.approx(10 * values["pv_std_error"]["call"])
    assert (greeks.loc["call", ["d_loading_market", "d_loading_sector"]] > 0).all(axis=None)


@pytest.mark.slow
def test_a_pair_is_expanded_if_it_can_be():
    weights = {"A": 0.5, "B": 2.0}
    trades = pd.concat(
        [
            option("pair", "put", 80, weights),
            option("as three", "put", 80, weights | {"C": 0.0}),
            option("spread", "call", 0, {"A": 0.5, "B": -2.0}),
        ]
    )
    values = priced(trades).values
    assert values["method"].tolist() == ["expansion", "simulation", "simulation"]
    assert values["expansion_error"][0] < 1e-4
    assert abs(values["pv"][0] - values["pv"][1]) < 4 * values["pv_std_error"][1]
    assert "does not converge" in values["message"][2]


def test_a_faulty_option_or_name_fails_alone():
    faults = [
        (option(0, "put", 9, {"A": 1, "WILD": 1}), "bad_input", "WILD breaks the martingale"),
        (option(1, "put", 9, {"PERCENT": 1}), "bad_input", "row 5, column spot_vol"),
        (option(2, "put", 9, {"A": 1, "Z": 1}), "no_match", "'Z' is not in"),
        (option(3, "straddle", 9, THREE), "bad_input", "column type"),
        (option(4, "put", 9, THREE, expiry="2025-01-01"), "bad_input", "is before 2026-03-20"),
        (option(5, "put", [9, 9, 10], THREE), "conflict", "column strike"),
        (option(6, "put", 9, THREE).assign(name="A"), "bad_input", "appears twice"),
        (option(7, "put", 9, {"A": np.nan, "B": 1}), "bad_input", "column weight"),
        (option(8, "call", 120, THREE, expiry=TODAY), "ok", ""),
    ]
    result = priced(pd.concat([trades for trades, _, _ in faults], ignore_index=True))
    for (_, status, cause), (_, row) in zip(faults, result.values.iterrows(), strict=True):
        assert (row["status"], cause in row["message"]) == (status, True), row["message"]
    assert result.values["pv"][:-1].isna().all()
    assert result.values["pv"].iloc[-1] == pytest.approx(45 + 40 + 40 - 120)
    assert (result.greeks["status"] == "ok").tolist() == (result.greeks["id"] == "8").tolist()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"factors": FACTORS.assign(levy_index=1.5)}, "row 0: levy_index must be below 1"),
        ({"factors": FACTORS.assign(factor="market")}, "appears twice"),
        ({"factors": None}, "no column loading"),
        ({"rate": None}, "either a table of rates or one flat rate"),
        ({"paths": 10**10}, "paths"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        priced(BOOK, **change)


def test_the_command_writes_what_the_call_returns(tmp_path, capsys):
    files = {name: tmp_path / f"{name}.csv" for name in ("trades", "names", "factors")}
    for frame, path in zip((BOOK, NAMES, FACTORS), files.values(), strict=True):
        frame.to_csv(path, index=False)
    line = ["basket", files["trades"], "--names", files["names"], "--factors", files["factors"]]
    line += ["--date", TODAY, "--rate", RATE, "--paths", PATHS, "--out", tmp_path / "out"]
    assert run(*line) == 0
    assert "3 of 3 basket options ok" in capsys.readouterr().out
    for name, column in (("values", "pv"), ("greeks", "delta")):
        written = pd.read_csv(tmp_path / "out" / f"{name}.csv")
        np.testing.assert_allclose(written[column], getattr(book(), name)[column], rtol=1e-12)
    NAMES[:3].to_csv(files["names"], index=False)
    assert run(*line) == 1
    assert "'ALONE' is not in" in capsys.readouterr().out
