"""Conversion between quoted spreads and upfronts, each contract on its own flat hazard."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxcredit.instruments.cds.bootstrap import bootstrap_hazard
from jaxcredit.instruments.cds.contract import CDS, CDSValuation
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Real, Solution


@jax.jit
def upfront_from_quoted_spread(
    cds: CDS, quoted_spread: Real, discount: Discount
) -> Solution[jax.Array]:
    """Convert a quoted spread to a clean upfront, as the ISDA standard model does.

    A quoted spread is not a par spread: it names the one flat hazard on which it would be, and
    that hazard values the contract.

    Args:
        cds: The contract, with its fixed coupon and the recovery used for quoting.
        quoted_spread: As a decimal per year, so 200 bp is 0.02.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

    Returns:
        The fraction of notional that the buyer pays, and whether the solver converged.

    Example:
        >>> import jaxcredit as jc
        >>> cds = jc.CDS.standard("2026-06-15", "5Y", coupon=0.01)
        >>> round(float(jc.upfront_from_quoted_spread(cds, 0.02, 0.03).value), 6)
        0.043385
    """
    return _on_flat_hazard(cds, quoted_spread, 0.0, discount, lambda value: value.clean_upfront)


@jax.jit
def quoted_spread_from_upfront(cds: CDS, upfront: Real, discount: Discount) -> Solution[jax.Array]:
    """Convert a clean upfront to a quoted spread, as the ISDA standard model does.

    Args:
        cds: The contract, with its fixed coupon and the recovery used for quoting.
        upfront: The clean fraction of notional that the buyer pays.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

    Returns:
        The spread as a decimal per year, and whether a flat hazard of zero or more gives it.
    """
    return _on_flat_hazard(cds, cds.coupon, upfront, discount, lambda value: value.par_spread)


def _on_flat_hazard(
    cds: CDS,
    fitted_coupon: Real,
    fitted_upfront: Real,
    discount: Discount,
    read: Callable[[CDSValuation], jax.Array],
) -> Solution[jax.Array]:
    def convert(terms: tuple) -> Solution[jax.Array]:
        final, coupon, recovery, fitted_coupon, fitted_upfront = terms
        contract = CDS(strip=cds.strip, final=final, coupon=coupon, recovery=recovery)
        fitted = replace(contract, coupon=fitted_coupon)
        curve, converged = bootstrap_hazard(fitted, discount, fitted_upfront)
        return Solution(read(contract.valuation(curve, discount)), converged)

    terms = (cds.final, cds.coupon, cds.payout_recovery, fitted_coupon, fitted_upfront)
    shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(terms)))
    converted = jax.vmap(convert)(jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), terms))
    return jax.tree.map(lambda x: x.reshape(shape), converted)
