"""The base correlations that reprice a run of tranches."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxcredit.instruments.portfolio.sampling import sample_times
from jaxcredit.instruments.portfolio.swap import quoted_valuation
from jaxcredit.instruments.portfolio.tranche import Tranche, base_write_downs, tranche_legs
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel
from jaxcredit.models.portfolio.copula import BaseCorrelation, GaussianCopula
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.types import Real, Solution

HIGHEST_BASE_CORRELATION = 0.99  # as far as the copula's nodes are trusted by default

_FIRST_GUESS = 0.3
_TOLERANCE = 1e-9  # in the upfront


@jax.jit
def bootstrap_base_correlation(
    quotes: Tranche, names: CreditModel, discount: Discount, upfronts: Real = 0.0
) -> Solution[BaseCorrelation]:
    """A correlation in [0, 0.99] for each detachment, so that each tranche is worth its upfront.

    A tranche that reaches the pool's greatest loss has no correlation of its own: it takes the one
    below, and is repriced only if the quotes are consistent with the names.

    Args:
        quotes: Adjacent tranches, from zero or from the losses so far.
        names: Any credit model, with a first axis for the names.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        upfronts: Clean, per unit of outstanding notional. Leave them zero where the coupons are par
            spreads.

    Returns:
        The curve, which is differentiable in all the inputs. `converged` has an element for each
        quote, false from the first that is not repriced.
    """
    pool, times = quotes.pool, sample_times(quotes.contract, quotes.samples)
    terms = (quotes.attachment, quotes.detachment, quotes.contract.coupon, upfronts)
    lows, highs, coupons, targets = jnp.broadcast_arrays(*map(jnp.atleast_1d, terms))
    greatest_loss = pool.lost + pool.losses.sum()

    def solve_next(
        before: tuple[jax.Array, jax.Array], quote: tuple[jax.Array, ...]
    ) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, ...]]:
        (guess, below), (low, high, coupon, upfront) = before, quote
        contract = replace(quotes.contract, coupon=coupon, notional=1.0)
        tranche = replace(quotes, contract=contract, attachment=low, detachment=high)
        is_live = tranche.factor > 0

        def valued(correlation: jax.Array) -> tuple[jax.Array, jax.Array]:
            copula = GaussianCopula(names=names, correlation=correlation)
            upto = base_write_downs(pool, high, copula, times, discount, quotes.buckets)
            legs = tranche_legs(tranche, (upto - below) / tranche.width, discount)
            model = quoted_valuation(contract, tranche.factor, legs, discount).upfront
            return upfront - model, upto

        def equation(correlation: jax.Array) -> jax.Array:
            depends = is_live & (high < greatest_loss - _TOLERANCE)
            return jnp.where(depends, valued(correlation)[0], correlation - guess)

        root = find_root(equation, guess, 0.0, HIGHEST_BASE_CORRELATION)
        error, upto = valued(root)
        return (root, upto), (root, ~is_live | (jnp.abs(error) < _TOLERANCE), is_live)

    start = (jnp.asarray(_FIRST_GUESS), jnp.zeros((2, len(times))))
    correlations, repriced, is_live = jax.lax.scan(
        solve_next, start, (lows, highs, coupons, targets)
    )[1]
    # Tranches that losses have wiped out must not bend the curve above them.
    correlations = jnp.where(highs <= pool.lost, correlations[jnp.argmax(is_live)], correlations)
    adjacent = jnp.append(lows[0] <= pool.lost, jnp.abs(lows[1:] - highs[:-1]) < _TOLERANCE)
    curve = BaseCorrelation(names=names, detachments=highs, correlations=correlations)
    return Solution(curve, jnp.cumsum(~(repriced & adjacent)) == 0)
