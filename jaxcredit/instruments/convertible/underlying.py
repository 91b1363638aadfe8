"""The one price that a convertible depends on: a share, or the firm's assets for each bond."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.instruments.bond import PAR
from jaxcredit.instruments.convertible.contract import (
    MOMENT,
    Contract,
    final_coupon,
    has,
    may_convert,
    recovery_amount,
)
from jaxcredit.instruments.convertible.exercise import (
    greater,
    lesser,
    share_of_cell,
    smooth_minimum,
)
from jaxcredit.instruments.convertible.rights import Payments, Prospectus
from jaxcredit.market.discount import Discount, integrated_rate
from jaxcredit.numerics.grids import smooth_maximum
from jaxcredit.numerics.types import Real

NEAR_ZERO = 1e-5  # of an ordinary price
LEAST_POWER = 1e-6  # of 1 / price in the volatility, at which zero counts as default
_DIVIDENDS_A_YEAR = 4  # that a continuous yield stands for, each with its own threshold


class Period(NamedTuple):
    """What the price's motion depends on over a short time, beside the price."""

    middle: Real
    adjustment: Any = None  # by which dividend protection has multiplied the ratio
    barrier: Any = None  # these two are CreditGrades'
    hazard: Any = None


class Default(NamedTuple):
    """Default at one time."""

    level: Real  # the price at and below which the firm has defaulted; negative if there is none
    cash: Real  # what the holder gets
    fraction: Real | None = None  # of the price, which the holder gets as well

    def value(self, x: jax.Array) -> jax.Array:
        """What it is worth to the holder then."""
        value = jnp.broadcast_to(self.cash, x.shape)
        return value if self.fraction is None else value + self.fraction * x


class Underlying(ABC):
    """dx / x = (rate - payout + intensity) dt + vol dW until default; parity is `ratio * x`.

    `spread` discounts whatever the issuer pays in cash, back to today.
    """

    spot: Real
    ratio: Real
    anchor: Real  # the price around which the bond's value bends
    pays_coupons = False  # out of the price

    def __init__(self, bond: Contract, model: Any, discount: Discount, spread: Real) -> None:
        self.bond, self.model, self.discount, self.spread = bond, model, discount, spread
        self.terms = Prospectus(bond, discount, spread)

    def period(self, start: Real, end: Real) -> Period:
        """From one time to another."""
        return Period((start + end) / 2)

    def today(self) -> Period:
        """This moment, as far as the volatility depends on it."""
        return Period(0.0)

    @abstractmethod
    def vol(self, x: jax.Array, period: Period) -> jax.Array:
        """Per sqrt(year), at positive prices."""

    def intensity(self, x: jax.Array, period: Period) -> jax.Array:
        """Rate of a jump to default, per year, at positive prices."""
        return jnp.zeros_like(x)

    @abstractmethod
    def payout(self, x: Real, period: Period) -> Real:
        """What holding the bond misses of the price per year, at positive prices."""

    def vol_near_zero(self, price: Real) -> tuple[jax.Array, jax.Array]:
        """The volatility at `NEAR_ZERO` times `price`, and the power of 1 / x that it grows by."""
        prices = jnp.array([0.1, 1]) * NEAR_ZERO * jax.lax.stop_gradient(price)
        lower, low = self.vol(prices, self.today())
        return low, jnp.log10(greater(lower, 1e-9) / greater(low, 1e-9))

    @abstractmethod
    def default(self, t: Real) -> Default:
        """At the time `t`."""

    @abstractmethod
    def payment(self, x: jax.Array, amount: Real, t: Real) -> jax.Array:
        """What the holder gets of an `amount` that is due at `t`."""

    @abstractmethod
    def after(self, x: jax.Array, payments: Payments, period: Period) -> jax.Array:
        """The price once a coupon and a dividend have been paid, at the start of `period`."""

    @abstractmethod
    def at_maturity(self, x: jax.Array) -> jax.Array:
        """The payoff on a grid of prices just before maturity."""

    def _cash(self, t: Real) -> jax.Array:
        return jnp.exp(-self.spread * t)


class Share(Underlying):
    """A `JumpToDefaultDiffusion`.

    Under dividend protection the price is that of the shares which one of today's has become, so
    that ratio, triggers and make-whole stay as they are and the price loses only what is not made
    up. How many shares that is depends on the path. It scales only the threshold and the model's
    coefficients, and for those the dividends are taken to be paid at the conversion price.
    """

    def __init__(self, bond: Contract, model: Any, discount: Discount, spread: Real) -> None:
        super().__init__(bond, model, discount, spread)
        self.spot, self.ratio = model.share_price, bond.conversion_ratio
        converts = self.ratio > 0
        self.anchor = jnp.where(converts, PAR / jnp.where(converts, self.ratio, 1.0), self.spot)
        self._default_level = jnp.where(self.vol_near_zero(self.anchor)[1] > LEAST_POWER, 0.0, -1.0)

    def period(self, start: Real, end: Real) -> Period:
        """With the adjustment for the dividends before its start, and for the yield."""
        middle, threshold = (start + end) / 2, self.bond.dividend_threshold
        if threshold is None:
            return Period(middle)
        times, cash, fractions = self.bond.dividends
        excess = greater(fractions + (cash - threshold) / self.anchor, 0.0)
        paid = jnp.where((times > 0) & (times < start - MOMENT), jnp.log1p(excess), 0.0).sum()
        rate = self.model.dividend_yield - self.payout(self.anchor, Period(middle, 1.0))
        return Period(middle, jnp.exp(paid + rate * middle))

    def vol(self, x: jax.Array, period: Period) -> jax.Array:
        """The model's own."""
        return jnp.broadcast_to(self.model.local_vol(_quoted(x, period), period.middle), x.shape)

    def intensity(self, x: jax.Array, period: Period) -> jax.Array:
        """The model's own."""
        return jnp.broadcast_to(self.model.intensity(_quoted(x, period), period.middle), x.shape)

    def payout(self, x: Real, period: Period) -> Real:
        """The model's yield, which holds the bond's `borrow_cost`; that is never made up."""
        bond, total = self.bond, self.model.dividend_yield
        if bond.dividend_threshold is None:
            return total
        borrow = 0.0 if bond.borrow_cost is None else bond.borrow_cost
        most = _DIVIDENDS_A_YEAR * bond.dividend_threshold / _quoted(x, period)
        return lesser(total, borrow + most)

    def default(self, t: Real) -> Default:
        """Zero is default if the volatility grows without bound, as only then can it be reached."""
        level = jnp.broadcast_to(self._default_level, jnp.shape(t))
        return Default(level, recovery_value(self.bond, self.discount, self.spread, t))

    def payment(self, x: jax.Array, amount: Real, t: Real) -> jax.Array:
        """All of it."""
        return jnp.broadcast_to(self._cash(t) * amount, x.shape)

    def after(self, x: jax.Array, payments: Payments, period: Period) -> jax.Array:
        """Ex-dividend."""
        if not has(self.bond.dividends):
            return x
        lost: Any = payments.fraction * x + payments.cash
        if self.bond.dividend_threshold is not None:
            each = payments.fraction * _quoted(x, period) + payments.cash
            lost = period.adjustment * lesser(each, self.bond.dividend_threshold)
        return greater(x - lost, 0.0)

    def at_maturity(self, x: jax.Array) -> jax.Array:
        """The redemption or the shares."""
        t = self.bond.maturity
        last = self.terms.payments(lambda times: jnp.abs(times - t) <= MOMENT)
        parity = self.after(x, last, self.period(t, t)) * self.ratio
        return final_choice(self.bond, parity, self.spread)


class Firm(Underlying):
    """Merton's assets for each 100 of face. The issue is all the debt, and is paid out of them."""

    pays_coupons = True

    def __init__(self, bond: Contract, model: Any, discount: Discount, spread: Real) -> None:
        super().__init__(bond, model, discount, spread)
        self.spot = PAR * model.assets / jnp.where(model.debt > 0, model.debt, jnp.nan)
        self.ratio = bond.dilution
        # Between default and conversion, unless they are far apart.
        self.anchor = PAR / jnp.sqrt(jnp.where(self.ratio > 0, greater(self.ratio, 0.2), 1.0))

    def vol(self, x: jax.Array, period: Period) -> jax.Array:
        """Constant."""
        return jnp.broadcast_to(self.model.asset_vol, x.shape)

    def payout(self, x: Real, period: Period) -> Real:
        """The model's own."""
        return self.model.payout_rate

    def default(self, t: Real) -> Default:
        """When nothing is left."""
        return Default(jnp.zeros_like(t), jnp.zeros_like(t), self._cash(t))

    def payment(self, x: jax.Array, amount: Real, t: Real) -> jax.Array:
        """No more than the assets."""
        return self._cash(t) * lesser(amount, x)

    def after(self, x: jax.Array, payments: Payments, period: Period) -> jax.Array:
        """Less the coupon."""
        return greater(x - payments.coupon, 0.0)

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

    def default(self, t: Real) -> Default:
        """What bankruptcy leaves, unless converting at the last moment gives more."""
        converted = jnp.where(may_convert(self.bond, t), self.ratio, 0.0)
        kept = greater(self._cash(t) * self.model.barrier_recovery, converted)
        return Default(self.default_level(t), jnp.zeros_like(t), kept)

    def default_level(self, t: Real) -> jax.Array:
        """The model's barrier, which keeps growing past the model's horizon."""
        model, growth = self.model, self.model.barrier_growth * t
        if model.discounted_barrier:
            growth += integrated_rate(self.discount, t)
        return PAR * model.default_barrier(self.discount) * jnp.exp(growth) / model.debt

    def _shortfall_recovery(self) -> Real:
        return self.model.horizon_recovery


def recovery_value(bond: Contract, discount: Discount, spread: Real, t: Real) -> jax.Array:
    """What the recovery is worth at a default in `t` years."""
    paid = jnp.where(bond.recovery_at_maturity > 0, bond.maturity, t)
    until_paid, until_default = integrated_rate(discount, jnp.stack([paid, t]))
    return jnp.exp(until_default - until_paid - spread * paid) * recovery_amount(bond)


def final_choice(bond: Contract, parity: jax.Array, spread: Real) -> jax.Array:
    """The payoff at maturity of a firm that is alive, on a grid of conversion values."""
    cash = jnp.exp(-spread * bond.maturity)
    repaid = cash * (bond.redemption + final_coupon(bond))
    if bond.mandatory is not None:
        price = parity / jnp.where(bond.conversion_ratio > 0, bond.conversion_ratio, 1.0)
        fewest, most = (price * shares for shares in bond.mandatory)
        shares = smooth_minimum(most, PAR) + smooth_maximum(fewest - PAR, 0.0)
        repaid += jnp.where(bond.mandatory.most > 0, shares, 0.0)
    converted = parity + cash * bond.keeps_final_coupon * final_coupon(bond)
    chooses = chooses_at_maturity(bond)
    return jnp.where(chooses, smooth_maximum(converted, repaid), repaid)


def chooses_at_maturity(bond: Contract) -> jax.Array:
    """Whether the holder has the choice between the redemption and the shares."""
    chooses = may_convert(bond, bond.maturity) & (bond.conversion_ratio > 0)
    return chooses if bond.mandatory is None else chooses & (bond.mandatory.most <= 0)


def _quoted(x: Real, period: Period) -> Any:
    """The price of one share."""
    return x if period.adjustment is None else x / period.adjustment
