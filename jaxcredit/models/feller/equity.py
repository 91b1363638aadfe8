"""The share as a stream of dividends that stops at default, and options on it."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.scipy.special import i1e

from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.models.base import OptionModel
from jaxcredit.models.feller.credit import Feller, survival_rate
from jaxcredit.models.feller.dividends import DividendProfile, dividend_multiple
from jaxcredit.models.feller.drivers import DividendDriver, JumpDiffusion, VarianceGamma
from jaxcredit.numerics.black import black, safe_sqrt
from jaxcredit.numerics.checks import Condition, as_array, is_known, not_negative_fields, require
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.types import Real

_NODES = 128
_WINDOW = 6.0  # either side of the peak of a density that falls like exp(-y**2)


class FellerPaths(NamedTuple):
    """The states that `FellerEquity.simulate_share` draws, each of shape (paths, times).

    Attributes:
        time_to_default: The time to default, in years; zero after default.
        dividend_level: The size of a dividend of weight one, in money per share.
        share_price: The ex-dividend price of one share; zero after default.
    """

    time_to_default: jax.Array
    dividend_level: jax.Array
    share_price: jax.Array


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class FellerEquity(Feller, OptionModel):
    """A share valued as the dividends that a `Feller` firm pays until it defaults.

    The dividend level moves independently of the time to default, and all money is per share.

    The share falls with the time to default and is worth nothing at default, which gives options
    their skew. Delta is in the dividend level, and Omicron moves the time to default.

    A share without a finite value raises ValueError. Traced parameters cannot raise, so with
    them it is infinite or NaN instead, and `price` gives NaN.

    Attributes:
        time_to_default: In years; zero once the firm has defaulted.
        growth_rate: The drift of the time to default, per year, of either sign.
        dividend_level: Today's size of a dividend of weight one, in money per share.
        dividend_vol: The volatility of that level, per sqrt(year).
        dividends: When dividends are paid, and their weights.
        driver: The process that moves the level; Brownian motion if None.
    """

    dividend_level: Real
    dividend_vol: Real
    dividends: DividendProfile
    driver: DividendDriver | None = None

    underlying: ClassVar[str] = "dividend_level"
    volatility: ClassVar[str] = "dividend_vol"
    credit_shock: ClassVar[str] = "hazard"

    @classmethod
    def from_share_price(
        cls,
        share_price: Real,
        *,
        time_to_default: Real,
        growth_rate: Real,
        dividend_vol: Real,
        dividends: DividendProfile,
        driver: DividendDriver | None = None,
    ) -> Self:
        """Build the firm whose `dividend_level` gives a share price.

        Args:
            share_price: The price of one share today.
            time_to_default: In years.
            growth_rate: The drift of the time to default, per year, of either sign.
            dividend_vol: The volatility of the dividend level, per sqrt(year).
            dividends: When dividends are paid, and their weights.
            driver: The process that moves the level; Brownian motion if None.

        Returns:
            The model, whose `equity_value` is `share_price`.

        Raises:
            ValueError: Parameters that are not traced give the share no finite value.
        """
        unit = cls(
            time_to_default=time_to_default,
            growth_rate=growth_rate,
            dividend_level=1.0,
            dividend_vol=dividend_vol,
            dividends=dividends,
            driver=driver,
        )
        return replace(unit, dividend_level=share_price / unit.equity_value())

    def __post_init__(self) -> None:
        super().__post_init__()
        # Only what is known, so that building a model adds nothing to a trace.
        if is_known(self.dividends, self.growth_rate):
            require(self._sum_converges())
        if self.driver is not None and is_known(self.driver, self.dividend_vol):
            require(self._mean_is_finite())

    def conditions(self) -> list[Condition]:
        """Sizes and volatilities are zero or more, and the share has a finite value."""
        conditions = not_negative_fields(self, "dividend_level", "dividend_vol")
        conditions += not_negative_fields(self.dividends, "weights", by_period=True)
        if isinstance(self.driver, JumpDiffusion):
            conditions += not_negative_fields(self.driver, "jump_rate", "jump_vol")
        if isinstance(self.driver, VarianceGamma):
            conditions += not_negative_fields(self.driver, "variance_rate")
        return conditions + self._sum_converges() + self._mean_is_finite()

    def equity_value(self, discount: Discount = 0.0) -> jax.Array:
        """The price of one share."""
        return self.prepaid_forward(0.0)

    def prepaid_forward(self, expiry: Real) -> jax.Array:
        """The value today of one share delivered later, without the dividends until then.

        Args:
            expiry: Years until delivery.

        Returns:
            The present value of the dividends after `expiry`, in money per share.
        """
        today = self._level()[None]
        multiple = dividend_multiple(self.dividends, self.growth_rate, today, 0.0, after=expiry)
        return multiple[..., 0] * self.dividend_level

    def option_value(self, strike: Real, expiry: Real, sign: Real, discount: Discount) -> jax.Array:
        """The value of a European option on one share; default pays a put's strike at expiry.

        Arguments broadcast, and strikes that share an element of `expiry` share its work.
        """
        expiry = jnp.asarray(expiry, float)
        expired = expiry <= 0
        years = jnp.where(expired, 1.0, expiry)
        levels, chances, defaulted = self._surviving_law(years)
        # An option that has expired needs today's share, which the same sum gives.
        levels = jnp.where(expired[..., None], self._level(), levels)
        wait = jnp.where(expired, 0.0, expiry)
        multiples = dividend_multiple(self.dividends, self.growth_rate, levels, wait)
        factor, prepaid = discount_factor(discount, years), self.dividend_level * multiples
        forwards = prepaid / factor[..., None]
        k, t, side = (jnp.asarray(value, float)[..., None] for value in (strike, years, sign))
        if self.driver is None:
            payoffs = black(forwards, k, self.dividend_vol * jnp.sqrt(t), side)
        else:
            payoffs = self.driver.option(forwards, k, t, side, self.dividend_vol)
        on_default = jnp.where(sign < 0, strike * defaulted, 0.0)
        value = factor * ((chances * payoffs).sum(axis=-1) + on_default)
        return jnp.where(expired, jnp.maximum(sign * (prepaid[..., 0] - strike), 0.0), value)

    def simulate_share(
        self, key: jax.Array, times: Real, discount: Discount, *, paths: int = 100_000
    ) -> FellerPaths:
        """Draw the share and its two factors at future dates, from their exact risk-neutral law.

        Args:
            key: A JAX random key.
            times: The dates in years from today, increasing.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            paths: The number of paths to simulate.

        Returns:
            The time to default, the dividend level and the share price on each path and date.

        Raises:
            ValueError: `times` do not increase from zero, or `paths` is out of range.
            NotImplementedError: The draws are differentiated in the time to default, its growth
                rate, `times` or a driver's jump rate; see `simulate`.
        """
        credit_key, dividend_key = jax.random.split(key)
        levels, vol = self.simulate(credit_key, times, paths=paths), self.dividend_vol
        times = jnp.atleast_1d(jnp.asarray(times, float))
        years = jnp.broadcast_to(jnp.diff(times, prepend=0.0), levels.shape)
        if self.driver is None:
            shocks = jax.random.normal(dividend_key, years.shape)
            steps = vol * safe_sqrt(years) * shocks - vol**2 * years / 2
        else:
            steps = self.driver.steps(dividend_key, years, vol)
            steps -= years * self.driver.cumulant(1.0, vol)
        paying = self.dividend_level * jnp.exp(steps.cumsum(axis=1))
        paying /= discount_factor(discount, times)
        multiples = jax.lax.map(
            lambda date: dividend_multiple(self.dividends, self.growth_rate, *date),
            (levels.T, times),
        )
        return FellerPaths(levels, paying, paying * multiples.T)

    def aged(self, years: Real) -> Self:
        """The firm `years` later, with every dividend that much nearer."""
        return replace(self, dividends=self.dividends.aged(years))

    def _sum_converges(self) -> list[Condition]:
        profile = self.dividends
        if profile.interval is None:
            return []
        growth, decay = as_array(self.growth_rate), as_array(profile.decay)
        least = growth.clip(max=0.0)
        diverges = (decay <= least) & (as_array(profile.weights)[..., -1] > 0)
        complaint = (
            "the sum of dividends diverges: at a growth_rate of {} their decay must exceed {}, "
            "not be {}; raise it or end them"
        )
        return [Condition(~diverges, complaint, (growth, least, decay))]

    def _mean_is_finite(self) -> list[Condition]:
        driver = self.driver
        if not isinstance(driver, VarianceGamma):
            return []
        growth = as_array(driver.drift) + as_array(self.dividend_vol) ** 2 / 2
        product = as_array(driver.variance_rate) * growth
        complaint = (
            "dividends have no finite mean: variance_rate * (drift + dividend_vol**2 / 2) "
            "must be below 1, not {}"
        )
        return [Condition(~(product >= 1), complaint, (product,))]

    def _surviving_law(self, t: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Values of the time to default in `t` years, their probabilities, and that of default.

        The nodes lie on a new last axis. They are even in its square root, where the density is
        close to a Gaussian.
        """
        exponent = self._exponent(t)
        peak = safe_sqrt(exponent)[..., None]
        below = jnp.where(peak > _WINDOW, _WINDOW, peak)
        nodes, weights = gauss_legendre(_NODES)
        offsets = (below + _WINDOW) * nodes - below
        density = 2 * peak * jnp.exp(-(offsets**2)) * i1e(2 * peak * (peak + offsets))
        levels = (peak + offsets) ** 2 / survival_rate(-self.growth_rate, t)[..., None]
        return levels, (below + _WINDOW) * weights * density, jnp.exp(-exponent)
