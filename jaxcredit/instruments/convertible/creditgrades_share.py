"""The share on which CreditGrades values a convertible.

The model's options take its barrier as known, while its CDS and bonds take it as uncertain. A
convertible is both, so its share has today's equity volatility and a known barrier, and also jumps
to default at the rate that gives the model's own survival curve. Where the known barrier alone
would default more often by maturity, it is lowered until it does not. Without uncertainty, this is
the share of the options.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.contract import Contract
from jaxcredit.instruments.convertible.exercise import greater
from jaxcredit.instruments.convertible.underlying import NEAR_ZERO, Period, Share
from jaxcredit.market.discount import Discount, integrated_rate
from jaxcredit.numerics.first_passage import driftless_fall
from jaxcredit.numerics.reciprocals import logarithm, reciprocal
from jaxcredit.numerics.types import Real

_SOFTNESS = 0.5  # in the log of a default probability, per unit of the barrier's uncertainty
_NEGLIGIBLE = 1e-4  # a probability of default
_LADDER = (np.arange(96) + 0.5) / 96  # the leverages that are tried, as fractions of the model's
_LEAST_SURVIVAL = 1e-12
_LEAST_LEVERAGE = 1e-15  # a lower barrier lies beyond the grid's reach, and is left out


class CreditGradesShare(Share):
    """Lognormal assets less a barrier that grows like the forward."""

    def __init__(self, bond: Contract, model: Any, discount: Discount, spread: Real) -> None:
        years = greater(bond.maturity, 0.0)
        already, by_maturity = model.default_probability(jnp.stack([0.0, years]), discount)
        # Given survival to today, of which a firm that cannot be alive has none.
        self._per_survivor = jnp.where(
            already < 1, reciprocal(jnp.where(already < 1, 1 - already, 1.0)), 0.0
        )
        self._leverage = _leverage(model, years, 1 - (1 - by_maturity) * self._per_survivor)
        self._barrier = model.share_price * self._leverage * reciprocal(1 - self._leverage)
        self._asset_vol = model.equity_vol * (1 - self._leverage)
        super().__init__(bond, model, discount, spread)

    def period(self, start: Real, end: Real) -> Period:
        """With the barrier in its middle, and the mean rate of the jump."""
        model, period, ends = self.model, super().period(start, end), jnp.stack([start, end])
        alive = (1 - model.default_probability(ends, self.discount)) * self._per_survivor
        by_diffusion = 1 - _default_probability(model, self._leverage, ends)
        logs = logarithm(greater(jnp.stack([by_diffusion, alive]), _LEAST_SURVIVAL))
        first, last = logs[0] - logs[1]
        hazard = (last - first) * reciprocal(greater(end - start, 1e-7))
        growth = integrated_rate(self.discount, period.middle) + (first + last) / 2
        barrier = self._barrier * jnp.exp(growth - model.dividend_yield * period.middle)
        if period.adjustment is not None:
            barrier *= period.adjustment
        return period._replace(barrier=barrier, hazard=hazard)

    def vol(self, x: jax.Array, period: Period) -> jax.Array:
        """That of the assets, levered by the barrier."""
        return self._asset_vol * (1 + period.barrier * reciprocal(x))

    def vol_near_zero(self, price: Real) -> tuple[jax.Array, jax.Array]:
        """The barrier's part alone, so that the grid reaches below even a very low barrier."""
        levered = self._asset_vol * self._barrier / (NEAR_ZERO * jax.lax.stop_gradient(price))
        return levered, jnp.where(self._barrier > 0, 1.0, 0.0)

    def intensity(self, x: jax.Array, period: Period) -> jax.Array:
        """The same at every price."""
        return jnp.broadcast_to(period.hazard, x.shape)

    def today(self) -> Period:
        """With today's barrier."""
        return Period(0.0, barrier=self._barrier)


def _leverage(model: Any, years: Real, defaulted: jax.Array) -> jax.Array:
    """The known barrier over the assets: the model's own, unless that defaults too often.

    It is the part of the leverages up to the model's that default less often than the model does.
    Each counts by degrees, so that delta has no jump where the barrier starts to be lowered.
    """
    own = model.barrier * reciprocal(model.assets)
    allowed = defaulted + _NEGLIGIBLE
    found = _default_probability(model, own * _LADDER, years) + _NEGLIGIBLE**3
    softness = _SOFTNESS * model.barrier_vol + 1e-9
    leverage = (
        own * jax.nn.sigmoid((logarithm(allowed) - logarithm(found)) * reciprocal(softness)).mean()
    )
    return jnp.where(leverage < _LEAST_LEVERAGE, 0.0, leverage)


def _default_probability(model: Any, leverage: jax.Array, t: Real) -> jax.Array:
    """By diffusion alone, with a known barrier."""
    has_debt = leverage > 0
    distance = -logarithm(jnp.where(has_debt, leverage, 0.5))
    variance = (model.equity_vol * (1 - leverage)) ** 2 * t
    return jnp.where(has_debt, driftless_fall(distance, variance), 0.0)
