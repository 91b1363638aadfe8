"""Duffie and Lando's model: first passage when the assets are seen only through noisy reports."""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import Discount, is_flat, zero_rate
from jaxcredit.models.base import CreditModel
from jaxcredit.models.fields import FirmFields
from jaxcredit.models.firm_value.curve_passage import curve_hit_probability
from jaxcredit.models.firm_value.structural import starts_alive
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.first_passage import headroom, hit_probability, log_distance, positive
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.quadrature import gauss_legendre, graded_gauss_legendre
from jaxcredit.numerics.types import Real

_REACH = 9.0  # standard deviations either side of the most likely distance


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class DuffieLando(FirmFields, CreditModel):
    """Investors see a noisy report, and that the firm has not defaulted (Duffie and Lando, 2001).

    The firm may be much nearer its barrier than reported, so short spreads do not vanish. The
    assets earn the forward rates of the discount curve less the payout. Since they were last known
    they are taken to have earned today's short rate.

    Attributes:
        assets: The value of the assets as reported today, in money.
        asset_vol: Their volatility, per sqrt(year).
        barrier: The constant level of the assets at which the firm defaults, in money.
        noise: The standard deviation of the log report about the log assets.
        known_assets: The assets when they were last known exactly, in money; above the barrier.
        years_since_known: Years since then.
        horizon: Years until the firm's debt is due. No result depends on it.
        payout_rate: The fraction of the assets paid out per year.
    """

    assets: Real
    asset_vol: Real
    barrier: Real
    noise: Real
    known_assets: Real
    years_since_known: Real = 1.0
    horizon: Real = 1.0
    payout_rate: Real = 0.0

    credit_shock: ClassVar[str] = "assets"

    def conditions(self) -> list[Condition]:
        """Sizes, volatilities and times are zero or more."""
        return not_negative_fields(
            self,
            "assets",
            "asset_vol",
            "barrier",
            "noise",
            "known_assets",
            "years_since_known",
            "horizon",
        )

    @starts_alive
    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Probability of touching the barrier within `t` years, given what investors know."""
        distances, weights, _ = self._beliefs(discount)
        if is_flat(discount):
            years = jnp.asarray(t)[..., None]
            mean, variance = self._drift(discount) * years, self.asset_vol**2 * years
            probability = hit_probability(distances, mean, variance) @ weights
        else:
            motion = distances, weights, self._drift(0.0), self.asset_vol
            probability = curve_hit_probability(*motion, t, discount)
        return jnp.where(self.barrier <= 0, 0.0, probability)

    def default_intensity(self, discount: Discount) -> jax.Array:
        """Today's hazard rate, which is the limit of default probability over time.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The rate of default per year.
        """
        return self.asset_vol**2 * self._beliefs(discount)[2] / 2

    def expected_assets(self, discount: Discount) -> jax.Array:
        """The mean of the true assets today, given the report and that the firm has survived.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The mean, in the money unit of the model's fields.
        """
        distances, weights, _ = self._beliefs(discount)
        multiples = jnp.exp(distances - log_distance(self.assets, self._level()))
        return multiples @ weights * self.assets

    def _drift(self, discount: Discount) -> jax.Array:
        """Of log assets today, per year."""
        return zero_rate(discount, 0.0) - self.payout_rate - self.asset_vol**2 / 2

    def _level(self) -> jax.Array:
        """The barrier, with zero replaced by a level too low to matter."""
        negligible = jnp.finfo(jnp.result_type(float)).eps * self.assets
        return jnp.where(self.barrier <= 0, negligible, self.barrier)

    def _beliefs(self, discount: Discount) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Log distances to the barrier, their probabilities, and their density's slope at zero.

        The density is a Gaussian times the chance that the path to that distance stayed alive.
        """
        known, reported = (
            headroom(self.known_assets, self._level()),
            log_distance(self.assets, self._level()),
        )
        prior, error = positive(self.asset_vol**2 * self.years_since_known), positive(self.noise**2)
        trust = prior / (prior + error)
        expected = known + self._drift(discount) * self.years_since_known
        mean, deviation = expected + trust * (reported - expected), jnp.sqrt(trust * error)

        # In standard deviations: the window of distances, and how far beyond the mean it starts.
        score = mean / deviation
        start = jnp.where(score > _REACH, -_REACH, -score)
        hidden = jnp.where(score < 0, -score, 0.0)
        span = _REACH**2 / (jnp.sqrt(hidden**2 + _REACH**2) + hidden) - (start - hidden)
        nodes, weights = _rule()
        steps = span * nodes
        distances = jnp.where(score > _REACH, mean - _REACH * deviation, 0.0) + deviation * steps
        density = jnp.exp(-steps * (start + steps / 2) - (start**2 - hidden**2) / 2)
        escape = 2 * positive(known) / prior
        masses = span * weights * density * -jnp.expm1(-escape * distances)
        at_zero = jnp.exp(-(jnp.where(score < 0, 0.0, score) ** 2) / 2)
        total = masses.sum()
        distances = jnp.where(known <= 0, 0.0, distances)
        return distances, masses / total, escape * at_zero / (deviation * total)


@cache
def _rule() -> tuple[np.ndarray, np.ndarray]:
    """Eight even panels, the first graded: over short times only the nearest paths default."""
    (near, near_weights), (nodes, weights) = graded_gauss_legendre(6, 8), gauss_legendre(8)
    far = (np.arange(1, 8)[:, None] + nodes).ravel()
    return np.append(near, far) / 8, np.append(near_weights, np.tile(weights, 7)) / 8
