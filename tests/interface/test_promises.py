"""What was released keeps working: calls, flags, columns and stored fits."""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit
from tests.interface import jobs, surface
from tests.interface.record import all_breaks, breaks, released

STORED = sorted(Path(__file__).with_name("stored").glob("*.json"))


def assert_kept_and_recorded(part, current):
    assert all_breaks(released()[part], current) == {}
    assert current == released()[part], "record what is new: python -m tests.interface.record"


def test_calls():
    assert_kept_and_recorded("calls", surface.calls())


def test_flags():
    assert_kept_and_recorded("flags", surface.flags())


@pytest.mark.parametrize(
    "label",
    [job if job in jobs.QUICK else pytest.param(job, marks=pytest.mark.slow) for job in jobs.JOBS],
)
def test_columns(label):
    assert all_breaks(released()[label], jobs.columns(label)) == {}


@pytest.mark.parametrize(
    ("new", "is_break"),
    [
        (["a", "b=1", "*c=2", "*d=3"], False),
        (["a=0", "b=1", "c=2"], False),
        (["b=1", "a", "*c=2"], True),
        (["a", "*b=1", "*c=2"], True),
        (["a", "b=5", "*c=2"], True),
        (["a", "b=1", "*c"], True),
        (["a", "b=1", "*c=2", "*d"], True),
        (["a", "b=1"], True),
    ],
)
def test_what_counts_as_a_break(new, is_break):
    assert bool(breaks(["a", "b=1", "*c=2"], new)) == is_break


def test_a_named_tuple_may_not_grow():
    assert all_breaks({"jaxcredit.Greeks": ["a"]}, {"jaxcredit.Greeks": ["a", "b=None"]})


def test_every_public_name_has_a_docstring_of_its_own():
    def is_documented(public):
        made_up = f"{getattr(public, '__name__', '')}("  # as dataclasses and named tuples get
        return public.__doc__ and not inspect.cleandoc(public.__doc__).startswith(made_up)

    everything = dict([*surface.public_objects(jaxcredit), *surface.public_objects(calibrate)])
    assert [name for name, public in everything.items() if not is_documented(public)] == []


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_fit_opens_whole(path):
    fit, stored = calibrate.load(path), json.loads(path.read_text())
    assert fit.model_name == stored["model"]
    assert fit.parameters["status"].tolist() == stored["parameters"]["status"]["values"]
    ok = fit.parameters["status"] == "ok"
    for name, column in stored["parameters"].items():
        if column["type"] == "number":
            values = np.array(column["values"], float)
            np.testing.assert_array_equal(fit.parameters[name][ok], values[ok])
    quoted = [
        x
        for kind in ("quotes", "bonds", "options")
        for x in stored[kind].get("market", {}).get("values", [])
    ]
    ok = fit.quotes["status"] == "ok"
    np.testing.assert_array_equal(fit.quotes["market"][ok], np.array(quoted)[ok])


@pytest.mark.parametrize("model", ["hazard", "creditgrades"])
def test_a_stored_fit_prices_a_cds_at_the_spread_that_it_holds(model):
    fit = calibrate.load(Path(__file__).with_name("stored") / f"format1-{model}.json")
    quote = fit.quotes[
        (fit.quotes["date"] == pd.Timestamp(jobs.LAST)) & (fit.quotes["tenor"] == "5Y")
    ]
    values = fit.price(jobs.SWAPS)
    assert values["par_spread_bp"].item() == pytest.approx(quote["model"].item(), abs=1e-6)
    assert values["cs01"].item() > 0
