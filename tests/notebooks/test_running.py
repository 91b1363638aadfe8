"""Every notebook runs, and what its prose claims is so. Figures are the papers' or references'."""

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from tests.notebooks.running import NOTEBOOKS, run


def test_every_notebook_has_a_test():
    assert [name for name in NOTEBOOKS if f"test_{name}" not in globals()] == []


def test_quick_start():
    found = run("quick_start")
    assert (found.values["status"] == "ok").all()
    assert found.rows["status"].tolist() == ["bad_input", "negative_hazard"] + ["ok"] * 98
    # Only the ratio of debt to equity moves a spread.
    assert 60 * found.slopes["equity"] == pytest.approx(-70 * float(found.slopes["debt"]))


def test_firm_value_models():
    found = run("firm_value_models")
    assert found.best["equity_value"] == pytest.approx(found.equity_at.max(), abs=1e-3)
    assert found.coupon == pytest.approx(found.by_coupon["firm_value"].idxmax(), abs=0.06)
    gaps = found.accounts.loc["assets + benefit - cost"] - found.accounts.loc["shares + debt"]
    assert abs(gaps["jaxcredit"]) < 1e-10
    assert abs(gaps["as printed"]) > 30
    assert (found.fit.parameters["status"] == "ok").all()


def test_capital_structure():
    found = run("capital_structure")
    # The ticks on the axes of Figure 1, which are 0.02 and 0.05 apart.
    for values, ticks, gap in (
        (found.found.equity_vol[0], (0.74, 0.92), 0.02),
        (found.found.leverage[0], (3.0, 3.25), 0.05),
    ):
        assert_allclose((values.min(), values.max()), ticks, atol=gap)
    assert found.as_printed.leverage[0].max() < 1
    assert (found.found.root_found == (found.bond_hazard > found.cds_hazard)).all()
    table = found.table_3
    assert_allclose(table["the step, run here"], [18.58, 18.58, 19.36, 27.15, 29.77], atol=0.2)
    assert table["jaxcredit's fit"]["18m"] == pytest.approx(22.39, abs=0.1)
    assert found.paper_misfit == pytest.approx(8.662e-3, abs=1e-6)
    assert found.ours.residuals.misfit < 4.5e-4
    assert found.fit.parameters["status"].tolist() == ["ok"]


def test_tsallis():
    found = run("tsallis")
    assert_allclose(found.fitted["q"], found.report["q"], atol=0.04)
    assert_allclose(found.fitted["alpha"], found.report["alpha"], atol=0.07)
    assert found.fitted["q_alpha_correlation"].median() > 0.9
    assert found.per_bp["assets"] < 0 < found.per_bp["volatility"]
    assert_allclose(found.merton["jaxcredit"], [46.15618168, 124.8152790], rtol=1e-8)
    assert found.merton["as printed"]["spread, bp"] < 0


def test_feller():
    found = run("feller")
    assert_allclose(found.periods["growth_rate"][["1", "2"]], [0.2, 0.1], atol=0.015)
    assert found.periods["rmse"].idxmax() == "all"
    assert found.recoveries[np.argmin(found.errors)] == 0.4
    assert found.misses["model"] < found.misses["flat"]
    assert all((np.diff(smile) < 0).all() and smile[-1] > 0.25 for smile in found.smiles.values())


def test_jdcev():
    found = run("jdcev")
    assert found.by_loading[-1] == pytest.approx(8.86930432, abs=1e-6)
    assert found.by_loading[0] < 6.4346 < found.by_loading[-1]
    slides, simulated, errors = found.baskets.to_numpy().T
    assert simulated[0] == pytest.approx(found.by_loading[1], abs=3 * errors[0])
    assert simulated[2] / simulated[0] < slides[2] / slides[0]
    assert np.isfinite(found.surfaces).all()
    assert_allclose(found.counts.sum(axis=1), 1)
    assert (found.counts[:, 10] > found.counts[:, 9]).all()


def test_arbitrage():
    found = run("arbitrage")
    small_moves = found.pnl.loc[["-5%", "+5%"]].abs()
    assert (small_moves["total"] < 0.1 * small_moves["protection"]).all()
    assert found.pnl["total"].abs().idxmax() == "default"
    assert (found.result.summary["pnl"] > 0).all()


def test_batches_on_a_device(capsys):
    found = run("batches_on_a_device")
    assert capsys.readouterr().out.count("tracing") == 1
    assert_allclose(found.value[: found.names], found.greeks.value, rtol=1e-9)
    slopes = found.for_one_percent
    assert slopes["share_price"] == pytest.approx(-slopes["debt_per_share"])
    assert np.abs(found.by_gamma - found.profit).sum() < np.abs(found.by_delta - found.profit).sum()


def test_value_at_risk():
    found = run("value_at_risk")
    assert found.risk.names["es"].sum() == pytest.approx(found.risk.summary["es"].item())
    unseen = found.hedge.summary.set_index("hedge")["es_unseen"]
    assert unseen["best"] < unseen["none"] / 2
    assert found.stress.summary["loss"].item() == pytest.approx(found.loss)


def test_your_own_model():
    found = run("your_own_model")
    peer = ql.CoxIngersollRoss(0.01, 0.03, 0.3, 0.05)
    assert found.model.survival(7.0, 0.0) == pytest.approx(peer.discountBond(0, 7, 0.01), rel=1e-12)
    assert found.fit.parameters["rmse"].max() < 2
    assert (found.values["status"] == "ok").all()
    assert np.isfinite(found.values["cs01"]).all()
