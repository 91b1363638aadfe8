"""Assets that are found once give what a search in every program gives."""

import json
from functools import cache

import jax
import numpy as np
import pytest

import calibrate
from calibrate.runtime.batches import take_rows
from tests.calibrate.samples import TODAY, curve, firm, stack, zero_rates

EARLIER = "2026-06-12"


@cache
def fitted(**fix):
    """Two dates on a rate curve, which share what is free."""
    firms = stack(firm(date=EARLIER, price=33.0), firm())
    cds = stack(curve(date=EARLIER), curve(spreads=(70.0, 110.0, 150.0, 180.0)))
    rates = stack(zero_rates(EARLIER), zero_rates(TODAY, 0.001))
    return calibrate.fit(
        "merton", firms=firms, cds=cds, rates=rates, free=["payout_rate"], fix=fix or None
    )


@pytest.mark.parametrize("fix", [{}, pytest.param({"asset_vol": 0.17}, marks=pytest.mark.slow)])
def test_the_jacobian_at_a_known_root_is_that_through_the_search(fix):
    calibration, today = fitted(**fix)._calibration, np.array([1])
    found = take_rows(calibration.jacobian(today), 0)
    searched = calibration.recipe.method.jacobian(calibration._problem, today)
    expected = take_rows(searched["payout_rate"], 0)
    assert expected.cds.any()
    for field in ("cds", "rates", "recovery"):
        ours = getattr(found["payout_rate"], field)
        np.testing.assert_allclose(ours, getattr(expected, field), rtol=1e-7, err_msg=field)

    params, rates = take_rows((calibration.params(today), calibration.market.rates_of(today)), 0)

    def assets(shift):
        moved = params | {"payout_rate": params["payout_rate"] + shift * expected.rates}
        return calibration.builder.model(moved, rates.discount(shift)).assets

    np.testing.assert_allclose(found["assets"].rates, jax.jit(jax.jacfwd(assets))(0.0), rtol=1e-7)
    assert ("asset_vol" in found) == (not fix)


def test_a_stored_fit_whose_debt_is_changed_is_solved_again(tmp_path):
    document = json.loads(fitted().to_json())
    document["parameters"]["debt"]["values"] = [6000.0, 6000.0]
    del document["checksum"]
    (tmp_path / "fit.json").write_text(json.dumps(document))
    model, discount = calibrate.load(tmp_path / "fit.json").select("ACME", TODAY)
    assert jax.jit(lambda firm: firm.equity_value(discount))(model) == pytest.approx(3000.0)
    assert model.assets > fitted().parameters["assets"][1] + 1500
