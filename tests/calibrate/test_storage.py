import json

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.calibrate.samples import book, curve, firm, stack, zero_rates


def saved(tmp_path, model="hazard"):
    fit = calibrate.fit(
        model,
        cds=stack(curve(tier="SNRFOR"), curve("BAD", spreads=-1.0, tier="SNRFOR")),
        firms=firm(horizon=5),
        rates=zero_rates(),
        holidays=["2026-09-21"],
    )
    fit.save(tmp_path / "fit.json")
    return fit, tmp_path / "fit.json"


@pytest.mark.parametrize("model", ["hazard", "creditgrades"])
def test_a_loaded_fit_gives_the_same_tables_to_the_last_digit(tmp_path, model):
    fit, path = saved(tmp_path, model)
    loaded, trades = calibrate.load(path), book({}, {"name": "BAD"})
    pd.testing.assert_frame_equal(loaded.parameters, fit.parameters, check_exact=True)
    pd.testing.assert_frame_equal(loaded.quotes, fit.quotes, check_exact=True)
    pd.testing.assert_frame_equal(loaded.price(trades), fit.price(trades), check_exact=True)
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["format"] == 1


@pytest.mark.parametrize("name", ["ACME\xa0CO", "ACME\u0301"])
def test_a_name_that_was_stored_as_typed_still_matches(tmp_path, monkeypatch, name):
    inputs = {"cds": curve(name), "rates": zero_rates()}
    with monkeypatch.context() as earlier:  # when cells were read as they were typed
        earlier.setattr("calibrate.tables.distinct.plain_text", str)
        calibrate.fit("hazard", **inputs).save(path := tmp_path / "fit.json")
    assert json.loads(path.read_text())["parameters"]["name"]["values"] == [name]
    loaded, fit = calibrate.load(path), calibrate.fit("hazard", name=name, **inputs)
    values = loaded.price(book({"name": name}))
    assert values["status"].item() == "ok"
    pd.testing.assert_frame_equal(values, fit.price(book({"name": name})), check_exact=True)
    pd.testing.assert_frame_equal(loaded.quotes, fit.quotes, check_exact=True)
    np.testing.assert_array_equal(loaded.select(name)[0].hazards, fit.quotes["hazard"])


def test_the_batched_model_has_a_row_for_each_row_of_parameters(tmp_path):
    fit, _ = saved(tmp_path)
    np.testing.assert_array_equal(fit.model.hazards.ravel(), fit.quotes["hazard"])
    with pytest.raises(calibrate.InputError, match="is negative"):
        fit.select("BAD")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda d: d.update(format=2), "format 2 is newer"),
        (lambda d: d.pop("format"), "no format number"),
        (lambda d: d.update(model="other"), "no model 'other'"),
        (lambda d: d["quotes"].pop("hazard"), "lacks 'hazard'"),
        (lambda d: d["quotes"]["hazard"]["values"].pop(), "differ in length"),
        (lambda d: d["quotes"]["hazard"].update(values=[None] * 8), "lacks a value"),
        (lambda d: d["quotes"]["day"].update(values=[9] * 8), "does not exist"),
    ],
)
def test_a_damaged_fit_is_refused(tmp_path, damage, cause):
    _, path = saved(tmp_path)
    document = json.loads(path.read_text())
    damage(document)
    path.write_text(json.dumps(document))
    with pytest.raises(calibrate.InputError, match=cause):
        calibrate.load(path)
