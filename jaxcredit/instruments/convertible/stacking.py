"""Single convertibles as one book, in which each has every term that any of them has."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.contract import (
    PAST,
    UNPROTECTED,
    Contingency,
    Contract,
    Count,
    ExtraShares,
    Mandatory,
)
from jaxcredit.numerics.checks import is_known

Bond = TypeVar("Bond", bound=Contract)

_NO_COUNT = dict.fromkeys(("trigger", "closes", "out_of", "counted"), 0.0)
# Each optional term in a form that changes nothing.
_NEUTRAL = {
    "notices": np.zeros(1),
    "count": Count(start=PAST, end=PAST, **_NO_COUNT, most_closes=0, most_days=0),
    "make_whole": ExtraShares(np.zeros(2), np.zeros(2), np.zeros((2, 2))),
    "dividend_threshold": UNPROTECTED,
    "borrow_cost": 0.0,
    "mandatory": Mandatory(0.0, 0.0),
    "contingency": Contingency(0.0, PAST),
}


def stacked(bonds: Sequence[Bond]) -> Bond:
    """The book, whose arrays have a first axis for the bonds."""
    if len(grids := {(bond.cells, bond.steps) for bond in bonds}) != 1:
        raise ValueError(f"a book needs one size of grid, not (cells, steps) of {sorted(grids)}")
    used = [name for name in _NEUTRAL if any(getattr(bond, name) is not None for bond in bonds)]
    counts = [bond.count for bond in bonds if bond.count is not None]

    def completed(bond: Bond) -> Bond:
        terms: Any = {name: _NEUTRAL[name] for name in used if getattr(bond, name) is None}
        if "notices" in terms:
            terms["notices"] = np.zeros(len(bond.calls.starts))  # type: ignore[arg-type]
        if counts:
            terms["count"] = replace(
                terms.get("count", bond.count),
                most_closes=max(count.most_closes for count in counts),
                most_days=max(count.most_days for count in counts),
            )
        return replace(bond, **terms, exercise="any time", _may_end_early=True)

    return jax.tree_util.tree_map_with_path(_stacked_leaves, *map(completed, bonds))


def _stacked_leaves(path: tuple, *leaves: Any) -> Any:
    xp: Any = np if is_known(leaves) else jnp
    if len(shapes := set(map(np.shape, leaves))) == 1:
        return xp.stack(leaves)
    field, name, size = path[0].name, path[-1].name, np.max(list(shapes), axis=0)
    how = {"constant_values": PAST if name in ("starts", "ends", "times") else 0.0}
    if name == "coupon_times" or (field == "make_whole" and name != "shares"):
        how = {"mode": "edge"}  # type: ignore[dict-item]
    return xp.stack([xp.pad(leaf, [(0, n) for n in size - leaf.shape], **how) for leaf in leaves])
