"""Why a compiled price came out as NaN, for a caller whose inputs are plain numbers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.perpetual import CouponModel
from jaxcredit.models.portfolio.base import PortfolioModel
from jaxcredit.numerics.checks import is_known

_PROBED = np.geomspace(1e-3, 1.0, 10)  # fractions of a maturity


def is_unexplained(value: Any, *inputs: Any) -> bool:
    """Whether `value` is NaN, though neither it nor an input is traced and no input is NaN."""
    return is_known(value, inputs) and _has_nan(value) and not _has_nan(inputs)


def refusal(instrument: Any, model: Any, discount: Discount) -> ValueError:
    """The error for a price that is NaN, with its cause as far as that can be found."""
    pair = f"{type(instrument).__name__} has no value under {type(model).__name__}"
    try:
        _repeat_uncompiled(instrument, model, discount)
    except ValueError as cause:
        return ValueError(f"{pair}: {cause}")
    return ValueError(
        f"{pair}: the method failed on these terms and parameters, which lie beyond the limits "
        f"that help({type(instrument).__name__}) and help({type(model).__name__}) give"
    )


def _repeat_uncompiled(instrument: Any, model: Any, discount: Discount) -> None:
    """Outside `jit` the checks within a method see numbers, and so raise their own errors."""
    if isinstance(model, CouponModel) and np.isnan(model._rate(discount)):
        raise ValueError(
            "the model rolls or holds its debt for ever, so it needs a positive interest rate; on "
            "a curve that is the last forward rate, or for LelandToft the zero rate to `horizon`"
        )
    instrument.value(model, discount)
    # The legs of swaps and bonds are compiled on their own, and hide the model's checks.
    if (maturity := getattr(instrument, "maturity", None)) is not None:
        times = jnp.max(jnp.asarray(maturity)) * _PROBED
        if isinstance(model, PortfolioModel):
            model.joint_survival(times, discount)
        elif hasattr(model, "default_probability"):
            model.default_probability(times, discount)


def _has_nan(tree: Any) -> bool:
    leaves = (np.asarray(leaf) for leaf in jax.tree.leaves(tree))
    return any(leaf.dtype.kind == "f" and np.isnan(leaf).any() for leaf in leaves)
