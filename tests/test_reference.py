"""Every case of every JSON file in tests/reference, or in the folder JAXCREDIT_REFERENCE names."""

import json
import os
from functools import reduce
from operator import getitem
from pathlib import Path

import jax
import pytest

from tests.reference_models import MODELS

FOLDER = Path(os.environ.get("JAXCREDIT_REFERENCE") or Path(__file__).parent / "reference")
CASES = [c for file in sorted(FOLDER.glob("*.json")) for c in json.loads(file.read_text())["cases"]]
if not CASES:
    raise FileNotFoundError(f"no reference cases in {FOLDER}")


def evaluate(model, quantity, params, args):
    assert model in MODELS, f"unknown model {model!r}"
    if quantity in MODELS[model]:
        return MODELS[model][quantity](params, args)
    assert quantity.startswith("d_"), f"unknown quantity {quantity!r} of model {model!r}"
    path = [int(key) if key.isdigit() else key for key in args["wrt"].split(".")]
    return jax.grad(lambda x: evaluate(model, quantity[2:], with_entry(params, path, x), args))(
        float(reduce(getitem, path, params))
    )


def with_entry(tree, path, value):
    if not path:
        return value
    changed = tree.copy()
    changed[path[0]] = with_entry(tree[path[0]], path[1:], value)
    return changed


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_case(case):
    result = evaluate(case["model"], case["quantity"], case["params"], case.get("args", {}))
    assert float(result) == pytest.approx(case["value"], rel=0, abs=case["abs_tol"])
