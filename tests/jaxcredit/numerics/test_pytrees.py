"""No compiled program is ever run for another class than its own."""

import dataclasses
import sys
from itertools import combinations

import jax

import calibrate  # noqa: F401 (whose classes are checked too)
import jaxcredit as jc


def structures():
    modules = [m for name, m in sys.modules.items() if name.startswith(("jaxcredit", "calibrate"))]
    kinds = {x for module in modules for x in vars(module).values() if isinstance(x, type)}
    for kind in filter(dataclasses.is_dataclass, kinds):
        if not getattr(kind, "__abstractmethods__", ()):
            blank = object.__new__(kind)
            vars(blank).update({field.name: 0.0 for field in dataclasses.fields(kind)})
            if not jax.tree_util.all_leaves([blank]):
                yield kind, jax.tree.structure(blank)


def test_the_trees_of_two_classes_are_never_equal():
    found = dict(structures())
    assert {jc.Equity, jc.FirmDebt} <= found.keys()
    assert [(a, b) for a, b in combinations(found, 2) if found[a] == found[b]] == []


def test_no_class_is_registered_so_that_a_users_class_could_equal_it():
    assert [kind for kind, tree in structures() if kind not in tree.node_data()[1]] == []
