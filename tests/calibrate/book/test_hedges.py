"""A hedge is right if, under full revaluation, what it leaves is of second order in any shock."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from tests.calibrate.book.books import RATE, curves, quiet, trades
from tests.calibrate.samples import TODAY, firm, stack

CDS = jc.CDS.standard(TODAY, "5Y")
PUT = jc.EuropeanOption(strike=25.0, expiry=1.0, kind="put")


@pytest.mark.slow
def test_the_hedge_of_a_firms_debt_and_equity_leaves_the_square_of_the_shock():
    firm = jc.Merton(assets=100.0, asset_vol=0.25, debt=70.0, horizon=4.0)
    position = jc.Position(instruments=(jc.FirmDebt(), PUT), quantities=(1.0, -0.3))
    found, converged = jc.hedge(position, firm, RATE, cds=CDS)
    hedged = jc.Position(instruments=(position, CDS, jc.Equity()), quantities=(1.0, *found[:2]))
    assert converged
    assert found.cds_notional > 0

    def profit(assets, asset_vol):
        moved = replace(firm, assets=100 + assets, asset_vol=0.25 + asset_vol)
        return jc.price(hedged, moved, RATE) - jc.price(hedged, firm, RATE)

    for direction in np.array([[1.0, 0.0], [0.0, 0.01], [-1.0, 0.01]]):
        assert profit(*0.1 * direction) / profit(*0.01 * direction) == pytest.approx(100, rel=0.05)


def test_protection_hedges_itself_exactly_and_a_hedge_that_does_not_move_is_reported():
    curve = jc.HazardCurve.flat(0.02)
    found, converged = jc.hedge(replace(CDS, notional=3e6), curve, RATE, cds=CDS)
    assert converged
    assert found.cds_notional == pytest.approx(-3e6)
    np.testing.assert_allclose(jax.tree.leaves(found.remaining), 0, atol=1e-6)
    matured = replace(CDS, final=jc.CDS.standard(TODAY, "2026-03-20").final)
    found, converged = jc.hedge(CDS, curve, RATE, cds=matured)
    assert not converged
    assert np.isnan(found.cds_notional)


@pytest.mark.parametrize("delta_with", ["shares", "puts"])
def test_a_hedged_book_loses_the_square_of_each_shock(delta_with):
    fit, book = quiet("creditgrades"), trades("bond", "share", "put")
    hedges, added = fit.hedge(book, delta_with=delta_with)
    moves = {"share_move": -0.01, "vol_shift": 0.002, "spread_shift_bp": 2.0}
    table = pd.DataFrame(
        {"scenario": f"{name} {scale}", name: size * scale}
        for name, size in moves.items()
        for scale in (1, 0.1)
    )
    bare, hedged = (
        fit.scenarios(held, table).groupby("scenario")["pnl"].sum()
        for held in (book, stack(book, added))
    )
    for name in moves:
        assert bare[f"{name} 1"] / bare[f"{name} 0.1"] == pytest.approx(10, rel=0.1)
        assert hedged[f"{name} 1"] / hedged[f"{name} 0.1"] == pytest.approx(100, rel=0.05)

    default = pd.DataFrame({"scenario": ["default"], "default": True})
    on_default = fit.scenarios(stack(book, added), default)["pnl"].sum()
    assert hedges["jump_to_default_remaining"][0] == pytest.approx(on_default)
    assert abs(hedges["omicron_remaining"][0]) < 1e-9 * abs(hedges["omicron"][0])


def test_on_a_hazard_curve_the_cds_alone_hedges_a_bond():
    fit, bond = curves(), trades("bond")
    hedges, added = fit.hedge(bond)
    table = pd.DataFrame({"scenario": ["large", "small"], "spread_shift_bp": [10.0, 1.0]})
    profit = fit.scenarios(stack(bond, added), table).groupby("scenario")["pnl"].sum()
    assert profit["large"] / profit["small"] == pytest.approx(100, rel=0.02)
    assert "shares" not in hedges
    with pytest.raises(calibrate.InputError, match="no puts to hedge with"):
        fit.hedge(bond, delta_with="puts")


def test_a_hedge_that_cannot_be_solved_says_why_and_spares_the_other_names():
    firms = stack(firm(), firm("SAFE", debt=1.0, equity_vol=0.1), firm("PART"))
    fit = calibrate.fit("creditgrades", firms=firms, rate=RATE)
    book = stack(
        *(trades("put", name=name, id=name) for name in firms["name"]),
        trades("put", name="PART", id="faulty", strike=-1),
    )
    hedges, added = fit.hedge(book)
    assert hedges["status"].tolist() == ["ok", "no_solution", "bad_input"]
    assert "too small for a cds to hedge with" in hedges["message"][1]
    assert "trade faulty has no value" in hedges["message"][2]
    assert set(added["name"]) == {"ACME"}
    with pytest.raises(calibrate.InputError, match="tenor: 'soon'"):
        fit.hedge(book, tenor="soon")


def test_a_hedged_book_needs_no_more_and_its_next_hedge_has_new_ids():
    fit, book = quiet("creditgrades"), trades("bond")
    hedged = stack(book, fit.hedge(book).trades)
    hedges, again = fit.hedge(hedged)
    assert hedges.loc[0, ["cds_notional", "shares"]].tolist() == pytest.approx([0, 0], abs=1e-3)
    assert (fit.price(stack(hedged, again))["status"] == "ok").all()
