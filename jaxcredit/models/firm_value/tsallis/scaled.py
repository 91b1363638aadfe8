"""The firm in units of its own assets and horizon, which leaves five numbers.

With X the discounted assets over today's and time a fraction of the horizon,

    dX = deviation * exp(-decay * t) / rms(decay) * X^alpha dOmega,    X(0) = 1,

where rms is the root mean square of that exponential. The fifth number is the leverage L, the
discounted face over the assets. At `q = 1` the law of X(1) does not depend on `decay`.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxcredit.models.firm_value.tsallis.noise import box_cox
from jaxcredit.numerics.reciprocals import reciprocal
from jaxcredit.numerics.types import Real


class Shape(NamedTuple):
    """All that the law of X(1) depends on."""

    q: Real
    alpha: Real
    deviation: Real  # positive
    decay: Real  # (1 - alpha) times the integrated rate

    @property
    def first_scale(self) -> jax.Array:
        """The factor on X^alpha dOmega at time zero."""
        return jnp.divide(self.deviation, root_mean_square(self.decay))


class Claims(NamedTuple):
    """Values of the firm's claims. `loss` and `kept` add up to one; each keeps its own digits."""

    equity: jax.Array  # over the assets
    loss: jax.Array  # the creditors' expected loss, over the face
    kept: jax.Array  # the debt's value, over the discounted face

    @classmethod
    def from_product(cls, product: jax.Array, complement: jax.Array, log_leverage: Real) -> Self:
        """From loss times equity, and one less that.

        By put-call parity, any product in [0, 1] gives claims within their arbitrage bounds.
        Unlike the value of the option out of the money, it is smooth in the leverage.
        """
        leverage, cushion = jnp.exp(log_leverage), -jnp.expm1(log_leverage)
        solvent, root = log_leverage < 0, jnp.sqrt(cushion**2 + 4 * leverage * product)
        in_the_money = (root + jnp.where(solvent, cushion, -cushion)) / 2
        equity = jnp.where(solvent, in_the_money, leverage * product / in_the_money)
        loss = jnp.where(solvent, product / in_the_money, in_the_money / leverage)
        return cls(equity, loss, complement / (1 + leverage * loss))

    def product_and_complement(self, log_leverage: Real) -> tuple[jax.Array, jax.Array]:
        """The inverse of `from_product`."""
        return self.loss * self.equity, self.kept * (1 + self.loss * jnp.exp(log_leverage))


@jax.custom_jvp
def claims_from_odds(log_odds: jax.Array, log_leverage: jax.Array) -> Claims:
    """From the log odds of loss times equity."""
    return Claims.from_product(jax.nn.sigmoid(log_odds), jax.nn.sigmoid(-log_odds), log_leverage)


@claims_from_odds.defjvp
def _claims_from_odds_jvp(primals: tuple, tangents: tuple) -> tuple[Claims, Claims]:
    # The moves that keep the product and put-call parity, with no branch and no cancellation.
    equity, loss, kept = claims = claims_from_odds(*primals)
    leverage, (d_odds, d_log_leverage) = jnp.exp(primals[1]), tangents
    put = leverage * loss
    common, push = kept * reciprocal(equity + put), (1 + put) * d_odds
    d_leverage = leverage * d_log_leverage
    d_loss = loss * common * (equity * push + d_leverage)
    return claims, Claims(equity * common * (put * push - d_leverage), d_loss, -d_loss)


def with_default_probability(
    claims_at: Callable[[jax.Array], Claims], log_leverage: jax.Array
) -> tuple[Claims, jax.Array]:
    """The claims, and the put's slope in its strike, held between the loss and one."""
    claims, slopes = jax.jvp(claims_at, (log_leverage,), (jnp.ones_like(log_leverage),))
    probability = jnp.where(slopes.loss < 0, claims.loss, claims.loss + slopes.loss)
    return claims, jnp.where(probability > 1, 1.0, probability)


def root_mean_square(decay: Real) -> jax.Array:
    """Of exp(-decay * t) over [0, 1]."""
    return jnp.sqrt(box_cox(1.0, -2 * decay))
