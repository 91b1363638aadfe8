from dataclasses import replace

import numpy as np
import optax
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import calibrate
import jaxcredit as jc
from calibrate.fitting.least_squares import LeastSquares
from calibrate.recipes import BY_NAME
from tests.calibrate.samples import TENORS, TODAY, curve, firm, stack, zero_rates

DISCOUNT = jc.DiscountCurve.from_zero_rates(
    np.array([183, 731, 1826, 3653, 10958]) / 365, zero_rates()["zero_rate"].to_numpy()
)


def spreads(date=TODAY, price=30.0, debt=4000.0, equity_vol=0.4, **fields):
    model = jc.CreditGrades(
        share_price=price, debt_per_share=debt / 100, equity_vol=equity_vol, **fields
    )
    return 1e4 * np.asarray(jc.CDS.standard(date, TENORS).spread(model, DISCOUNT))


def fitted(model="creditgrades", **inputs):
    return calibrate.fit(model, **{"firms": firm(), "rates": zero_rates()} | inputs).parameters


def test_planted_barriers_are_recovered():
    planted = {"A": 0.15, "B": 0.5, "C": 0.9, "D": 1.6}
    cds = stack(*(curve(name, spreads(mean_barrier_fraction=x)) for name, x in planted.items()))
    result = fitted(cds=cds, firms=stack(*map(firm, planted)))
    assert result["mean_barrier_fraction"].tolist() == pytest.approx(
        list(planted.values()), rel=1e-8
    )
    assert "is read as 0.42" in result["message"][0]  # so small a spread may be in another unit
    assert result["message"][1:].tolist() == [""] * 3


def test_a_shared_barrier_and_daily_volatilities_are_recovered_together():
    days = {"2026-06-12": (28.0, 0.45), TODAY: (30.0, 0.35)}
    cds = stack(
        *(
            curve(date=d, spreads=spreads(d, p, equity_vol=v, mean_barrier_fraction=0.7))
            for d, (p, v) in days.items()
        )
    )
    firms = stack(*(firm(date=date, price=price) for date, (price, _) in days.items()))
    result = fitted(cds=cds, firms=firms, rates=zero_rates("2026-06-12"), free="equity_vol")
    assert result["mean_barrier_fraction"].tolist() == pytest.approx([0.7, 0.7], rel=1e-7)
    assert result["equity_vol"].tolist() == pytest.approx([0.45, 0.35], rel=1e-7)


@pytest.mark.parametrize(
    ("widths", "choices"),
    [
        (None, {}),
        ([40.0, 20.0, 2.0, 30.0], {}),
        (None, {"optimizer": optax.lbfgs(), "penalty": {"mean_barrier_fraction": (0.2, 300.0)}}),
    ],
)
def test_an_imperfect_fit_is_the_least_squares_one(widths, choices):
    cds = curve()
    if widths:
        cds = cds.assign(bid_bp=cds["spread_bp"] - widths, ask_bp=cds["spread_bp"] + widths)
    target, weight = choices.get("penalty", {}).get("mean_barrier_fraction", (0, 0))

    def errors(x):
        return spreads(mean_barrier_fraction=float(x)) - cds["spread_bp"].to_numpy()

    def objective(x):
        return ((errors(x) / (widths or 1)) ** 2).sum() + (weight * (x - target)) ** 2

    best = minimize_scalar(objective, bounds=(0.1, 1.5), options={"xatol": 1e-10}).x
    result = fitted(cds=cds, **choices).iloc[0]
    assert result["mean_barrier_fraction"] == pytest.approx(best, rel=1e-6)
    assert result["rmse"] == pytest.approx(np.sqrt((errors(best) ** 2).mean()), rel=1e-5)
    assert 0 < result["mean_barrier_fraction_std_error"] < best


def test_warnings_for_a_bound_and_for_a_parameter_without_effect():
    firms = stack(firm("LIGHT", debt=20.0, equity_vol=0.3), firm("NONE", debt=0.0))
    result = fitted(cds=stack(curve("LIGHT"), curve("NONE")), firms=firms)
    assert result["status"].tolist() == ["ok", "ok"]
    assert "mean_barrier_fraction is on its upper bound, 20" in result["message"][0]
    assert "the quotes do not identify mean_barrier_fraction" in result["message"][1]


def test_a_fixed_barrier_is_only_compared_with_the_quotes():
    fit = calibrate.fit(
        "creditgrades",
        cds=curve(),
        firms=firm(),
        rates=zero_rates(),
        fix="mean_barrier_fraction=0.8",
    )
    assert fit.quotes["model"].tolist() == pytest.approx(spreads(mean_barrier_fraction=0.8))


def test_a_firm_without_debt_is_riskless_and_has_no_omicron():
    for model in ("merton", "creditgrades"):
        result = fitted(model, firms=firm(debt=0.0)).iloc[0]
        assert result["status"] == "ok"
        figures = result[["assets", "asset_vol", "default_probability", "spread_bp"]]
        assert figures.tolist() == pytest.approx([3000, 0.4, 0, 0])
        assert np.isnan(result["omicron"])
        assert "omicron is undefined" in result["message"]


def test_merton_omicron_is_the_change_in_equity_per_unit_of_spread():
    result = fitted("merton", firms=firm(horizon=5), rates=None, rate=0.03).iloc[0]
    # Equity gains N(d1) per unit of assets and debt N(-d1), which moves its yield.
    expected = result["debt_value"] * 5 / result["hedge_ratio"]
    assert result["omicron"] == pytest.approx(expected, rel=1e-10)
    assert result["assets"] - result["debt_value"] == pytest.approx(3000)


def test_merton_with_a_given_asset_vol_needs_no_equity_vol():
    firms = firm(price=40.0, shares=1.0, debt=100.0).drop(columns="equity_vol")
    result = fitted("merton", firms=firms, rates=None, rate=0.04, fix={"asset_vol": 0.18068485})
    assert result["assets"][0] == pytest.approx(135.861613, abs=1e-6)


@pytest.mark.parametrize("barrier_vol", [0.3, 0.0])
def test_shared_leg_weights_give_the_fit_of_the_full_legs(monkeypatch, barrier_vol):
    """A certain barrier makes the curve too steep for the weights, so the full legs fit it."""
    cds = stack(curve(), curve("NEAR", np.array([9000.0, 5000.0, 4000.0, 3500.0])))
    # ACME has no quotes on its first date, and ALONE has none at all.
    firms = stack(firm(date="2026-06-12"), firm(), firm("NEAR", equity_vol=1.5), firm("ALONE"))
    inputs = {"cds": cds, "firms": firms, "rates": zero_rates("2026-06-12")}
    found = fitted(**inputs, fix={"barrier_vol": barrier_vol})
    on_full_legs = replace(BY_NAME["creditgrades"], method=LeastSquares())
    monkeypatch.setitem(BY_NAME, "creditgrades", on_full_legs)
    expected = fitted(**inputs, fix={"barrier_vol": barrier_vol})
    assert set(expected["status"]) == {"ok"}
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6)
