"""The one price that a convertible depends on: a share, or the firm's assets for each bond."""

from abc import ABC, abstractmethod
from typing import Any

import jax
import jax.numpy as jnp

from jaxcredit.instruments.bond import PAR
from jaxcredit.instruments.convertible.contract import (
    Contract,
    final_coupon,
    may_convert,
    recovery_amount,
)
from jaxcredit.instruments.convertible.exercise import (
    greater,
    lesser,
    share_of_cell,
    smooth_minimum,
)
from jaxcredit.instruments.convertible.timetable import Events, final_dividend
from jaxcredit.market.discount import Discount, integrated_rate, zero_rate
from jaxcredit.numerics.grids import smooth_maximum
from jaxcredit.numerics.types import Real

NEAR_ZERO = 1e-5  # of an ordinary price


class Underlying(ABC):
    """dx / x = (rate - payout + intensity) dt + vol dW until default; parity is `ratio * x`.

    `spread` discounts whatever the issuer pays in cash, back to today.
    """

    spot: Real
    ratio: Real
    payout: Real  # per year
    anchor: Real  # the price around which the bond's value bends

    def __init__(self, bond: Contract, model: Any, discount: Discount, spread: Real) -> None:
        self.bond, self.model, self.discount, self.spread = bond, model, discount, spread

    @abstractmethod
    def vol(self, x: jax.Array, t: Real) -> jax.Array:
        """Per sqrt(year), at positive prices."""

    def intensity(self, x: jax.Array, t: Real) -> jax.Array:
        """Rate of a jump to default, per year, at positive prices."""
        return jnp.zeros_like(x)

    def vol_near_zero(self, price: Real) -> tuple[jax.Array, jax.Array]:
        """The volatility at `NEAR_ZERO` times `price`, and the power of 1 / x that it grows by."""
        lower, low = self.vol(jnp.array([0.1, 1]) * NEAR_ZERO * jax.lax.stop_gradient(price), 0.0)
        return low, jnp.log10(greater(lower, 1e-9) / greater(low, 1e-9))

    @abstractmethod
    def default_level(self, t: Real) -> jax.Array:
        """The price at and below which the firm has defaulted; negative if there is none."""

    @abstractmethod
    def on_default(self, x: jax.Array, t: Real) -> jax.Array:
        """What default at `t` is worth to the holder then."""

    @abstractmethod
    def payment(self, x: jax.Array, amount: Real, t: Real) -> jax.Array:
        """What the holder gets of an `amount` that is due at `t`."""

    @abstractmethod
    def after(self, x: jax.Array, events: Events) -> jax.Array:
        """The price once a date's coupon and dividend have been paid."""

    @abstractmethod
    def at_maturity(self, x: jax.Array) -> jax.Array:
        """The payoff on a grid of prices just before maturity."""

    def _cash(self, t: Real) -> jax.Array:
        return jnp.exp(-self.spread * t)


class Share(Underlying):
    """A `JumpToDefaultDiffusion`."""

    def __init__(self, bond: Contract, model: Any, discount: Discount, spread: Real) -> None:
        super().__init__(bond, model, discount, spread)
        self.spot, self.payout = model.share_price, model.dividend_yield
        self.ratio = bond.conversion_ratio
        converts = self.ratio > 0
        self.anchor = jnp.where(converts, PAR / jnp.where(converts, self.ratio, 1.0), self.spot)
        self._default_level = jnp.where(self.vol_near_zero(self.anchor)[1] > 1e-6, 0.0, -1.0)

    def vol(self, x: jax.Array, t: Real) -> jax.Array:
        """The model's own."""
        return jnp.broadcast_to(self.model.local_vol(x, t), x.shape)

    def intensity(self, x: jax.Array, t: Real) -> jax.Array:
        """The model's own."""
        return jnp.broadcast_to(self.model.intensity(x, t), x.shape)

    def default_level(self, t: Real) -> jax.Array:
        """Zero if the volatility grows without bound on the way, as only then can it be reached."""
        return self._default_level

    def on_default(self, x: jax.Array, t: Real) -> jax.Array:
        """The recovery."""
        return jnp.broadcast_to(recovery_value(self.bond, self.discount, self.spread, t), x.shape)

    def payment(self, x: jax.Array, amount: Real, t: Real) -> jax.Array:
        """All of it."""
        return jnp.broadcast_to(self._cash(t) * amount, x.shape)

    def after(self, x: jax.Array, events: Events) -> jax.Array:
        """Ex-dividend."""
        return _ex_dividend(x, events.dividend_fraction, events.dividend_cash)

    def at_maturity(self, x: jax.Array) -> jax.Array:
        """The redemption or the shares."""
        parity = _ex_dividend(x, *final_dividend(self.bond)) * self.ratio
        return final_choice(self.bond, parity, self.spread)


class CreditGradesShare(Share):
    """The share of CreditGrades' options: lognormal assets less a barrier that is known."""

    def vol(self, x: jax.Array, t: Real) -> jax.Array:
        """That of the assets, levered by a barrier that grows like the forward."""
        growth = jnp.exp(integrated_rate(self.discount, t) - self.payout * t)
        return self.model.asset_vol * (1 + self.model.barrier * growth / x)

    def intensity(self, x: jax.Array, t: Real) -> jax.Array:
        """None: default comes only by diffusion."""
        return jnp.zeros_like(x)


class Firm(Underlying):
    """Merton's assets for each 100 of face. The issue is all the debt, and is paid out of them."""

    def __init__(self, bond: Contract, model: Any, discount: Discount, spread: Real) -> None:
        super().__init__(bond, model, discount, spread)
        self.spot = PAR * model.assets / jnp.where(model.debt > 0, model.debt, jnp.nan)
        self.payout, self.ratio = model.payout_rate, bond.dilution
        # Between default and conversion, unless they are far apart.
        self.anchor = PAR / jnp.sqrt(jnp.where(self.ratio > 0, greater(self.ratio, 0.2), 1.0))

    def vol(self, x: jax.Array, t: Real) -> jax.Array:
        """Constant."""
        return jnp.broadcast_to(self.model.asset_vol, x.shape)

    def default_level(self, t: Real) -> jax.Array:
        """Nothing left."""
        return jnp.zeros(())

    def on_default(self, x: jax.Array, t: Real) -> jax.Array:
        """The assets."""
        return self._cash(t) * x

    def payment(self, x: jax.Array, amount: Real, t: Real) -> jax.Array:
        """No more than the assets."""
        return self._cash(t) * lesser(amount, x)

    def after(self, x: jax.Array, events: Events) -> jax.Array:
        """Less the coupon."""
        return greater(x - events.coupon, 0.0)

    def at_maturity(self, x: jax.Array) -> jax.Array:
        """What the firm can repay, or a part of the firm."""
        bond, t = self.bond, self.bond.maturity
        owed = bond.redemption + final_coupon(bond)
        lost = (1 - self._shortfall_recovery()) * x * share_of_cell(owed - x)
        repaid = self._cash(t) * (smooth_minimum(x, owed) - lost)
        kept = lesser(bond.keeps_final_coupon * final_coupon(bond), x)
        converted = self.ratio * (x - kept) + self._cash(t) * kept
        return jnp.where(
            may_convert(bond, t) & (self.ratio > 0), smooth_maximum(repaid, converted), repaid
        )

    def _shortfall_recovery(self) -> Real:
        return 1.0


class FirmWithCovenant(Firm):
    """`BlackCox`'s, whose creditors take over at its barrier."""

    def default_level(self, t: Real) -> jax.Array:
        """The model's barrier, which keeps growing past the model's horizon."""
        rate = zero_rate(self.discount, self.model.horizon)
        return PAR * self.model.aged(t).default_barrier(rate) / self.model.debt

    def on_default(self, x: jax.Array, t: Real) -> jax.Array:
        """What bankruptcy leaves, unless converting at the last moment gives more."""
        converted = jnp.where(may_convert(self.bond, t), self.ratio, 0.0)
        return greater(self._cash(t) * self.model.barrier_recovery, converted) * x

    def _shortfall_recovery(self) -> Real:
        return self.model.horizon_recovery


def recovery_value(bond: Contract, discount: Discount, spread: Real, t: Real) -> jax.Array:
    """What the recovery is worth at a default in `t` years."""
    paid = jnp.where(bond.recovery_at_maturity > 0, bond.maturity, t)
    delay = integrated_rate(discount, paid) - integrated_rate(discount, t)
    return jnp.exp(-delay - spread * paid) * recovery_amount(bond)


def final_choice(bond: Contract, parity: jax.Array, spread: Real) -> jax.Array:
    """The payoff at maturity of a firm that is alive, on a grid of conversion values."""
    cash = jnp.exp(-spread * bond.maturity)
    repaid = cash * (bond.redemption + final_coupon(bond))
    converted = parity + cash * bond.keeps_final_coupon * final_coupon(bond)
    return jnp.where(may_convert(bond, bond.maturity), smooth_maximum(converted, repaid), repaid)


def _ex_dividend(x: jax.Array, fraction: jax.Array, cash: jax.Array) -> jax.Array:
    return greater(x * (1 - fraction) - cash, 0.0)
