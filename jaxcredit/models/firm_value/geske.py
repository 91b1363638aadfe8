"""Geske's model: each payment on the debt buys the option to make the next."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import Discount, discount_factor, integrated_rate
from jaxcredit.models.firm_value.structural import StructuralModel, starts_alive
from jaxcredit.numerics.chebyshev import chebyshev_grid, chebyshev_sums
from jaxcredit.numerics.checks import Condition, not_negative_fields
from jaxcredit.numerics.first_passage import log_distance
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.special import normal_cdf, normal_pdf
from jaxcredit.numerics.types import Real

_NODES = 64  # of the polynomial that holds each date's values
_POINTS = 40  # of the rule that takes their expectation
_MOMENT = 1e-9  # years
_REACH = 7.5  # standard deviations
_MIN_DEVIATION = 1e-9  # stands in for zero, at which the polynomial would have no interval


class _Date(NamedTuple):
    """What is known on a payment date. Money is in present values per unit of all the debt, and
    the state x is the logarithm of the assets in that unit."""

    time: jax.Array
    column: jax.Array  # of `series` that holds default on this date
    owed: jax.Array  # on this date and after
    threshold: jax.Array  # the x below which the owners default
    lower: jax.Array  # of the interval of x that `series` covers; above it, all is zero
    width: jax.Array
    series: jax.Array  # just after paying: creditors' loss, then default on each date


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Geske(StructuralModel):
    """Debt with any schedule of coupons and principal (Geske, 1977).

    Shareholders fund each payment with new money, and default if the equity that it preserves is
    worth less. Payments of zero and those whose time has passed are ignored, so schedules can be
    padded to one length. The whole discount curve is used.

    Attributes:
        assets: The market value of the assets today, in money.
        asset_vol: Their volatility, per sqrt(year).
        payments: Each coupon or repayment, in money; zero or more.
        payment_times: Years until each payment, increasing.
        payout_rate: The fraction of the assets paid out per year, to neither equity nor debt.
    """

    payments: Real
    payment_times: Real
    payout_rate: Real = 0.0

    sequences: ClassVar = {"payments": 1, "payment_times": 1}

    @property
    def debt(self) -> jax.Array:
        """The undiscounted sum of the payments that are still due, in money."""
        return self._due().sum(axis=-1)

    @property
    def horizon(self) -> jax.Array:
        """Years until the last payment that is due, or until the last date if none is."""
        times = jnp.asarray(self.payment_times, float)
        last = jnp.where(self._due() > 0, times, 0.0).max(axis=-1)
        return jnp.where(last > 0, last, times[..., -1])

    @property
    def kinks(self) -> jax.Array:
        """The times just before and after each payment, where the default curve steps up."""
        times = jnp.asarray(self.payment_times, float)
        return jnp.concatenate([times - _MOMENT, times + _MOMENT], axis=-1)

    def conditions(self) -> list[Condition]:
        """The assets, their volatility and each payment are zero or more."""
        return [*super().conditions(), *not_negative_fields(self, "payments", by_period=True)]

    def equity_value(self, discount: Discount) -> jax.Array:
        """Value of the shareholders' compound option."""
        value = self._assets_kept() - self.debt_value(discount)
        return jnp.where(value < 0, 0.0, value)  # by rounding alone

    def debt_value(self, discount: Discount) -> jax.Array:
        """Value of the payments until default, and of the assets then."""
        return self._present_values(discount).sum() * (1 - _solve(self, discount)[0])

    def credit_spread(self, discount: Discount) -> jax.Array:
        """The constant addition to all zero rates that prices the debt; zero without debt."""
        weights, times = self._weights(discount), jnp.abs(jnp.asarray(self.payment_times, float))
        loss = _solve(self, discount)[0]
        guess = -jnp.log1p(-loss) / (weights @ times)
        scale = jax.lax.stop_gradient(jnp.where(guess > 0, guess, 1.0))
        multiple = find_root(
            lambda x: -(weights @ jnp.expm1(-scale * x * times) + loss) / scale, 1.0, -1.0, 1e6
        )
        return scale * multiple

    def debt_duration(self, discount: Discount) -> jax.Array:
        """The duration of the promised payments in years, discounted at the debt's own spread."""
        times = jnp.abs(jnp.asarray(self.payment_times, float))
        weights = self._weights(discount) * jnp.exp(-self.credit_spread(discount) * times)
        return weights @ times / weights.sum()

    def default_thresholds(self, discount: Discount) -> jax.Array:
        """The level of the assets below which the owners default, on each payment date.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            One level for each of `payment_times`, in money; zero where nothing is due.
        """
        times = jnp.asarray(self.payment_times, float)
        growth = integrated_rate(discount, times) + self.payout_rate * (self.horizon - times)
        level = self._present_values(discount).sum() * jnp.exp(_solve(self, discount)[2] + growth)
        return jnp.where(self._due() > 0, level, 0.0)

    @starts_alive
    def default_probability(self, t: Real, discount: Discount) -> jax.Array:
        """Probability of default within `t` years, which steps up on each payment date."""
        passed = jnp.asarray(self.payment_times) <= jnp.asarray(t)[..., None]
        return jnp.where(passed, _solve(self, discount)[1], 0.0).sum(axis=-1)

    def aged(self, years: Real) -> Self:
        """The firm `years` later, with every payment that much nearer."""
        return replace(self, payment_times=jnp.asarray(self.payment_times) - years)

    def _due(self) -> jax.Array:
        return jnp.where(jnp.asarray(self.payment_times) <= 0, 0.0, jnp.asarray(self.payments))

    def _assets_kept(self) -> jax.Array:
        return discount_factor(self.payout_rate, self.horizon) * self.assets

    def _present_values(self, discount: Discount) -> jax.Array:
        return self._due() * discount_factor(discount, jnp.asarray(self.payment_times, float))

    def _weights(self, discount: Discount) -> jax.Array:
        """Each payment's share of their present value; equal shares without debt."""
        values = self._present_values(discount)
        values = jnp.where(values.sum() <= 0, 1.0, values)
        return values / values.sum()


@jax.jit
def _solve(firm: Geske, discount: Discount) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The fraction of the debt's riskless value that is lost, the probability of default on each
    date, and each date's threshold, by induction from the last date."""
    times, weights = jnp.asarray(firm.payment_times, float), firm._weights(discount)
    riskless, horizon = firm._present_values(discount).sum(), firm.horizon
    nodes, to_series = chebyshev_grid(_NODES)

    def deviation(years: jax.Array) -> jax.Array:
        return jnp.sqrt(firm.asset_vol**2 * jnp.where(years < 0, 0.0, years) + _MIN_DEVIATION**2)

    def step_back(later: _Date, date: tuple[jax.Array, ...]) -> tuple[_Date, jax.Array]:
        time, payment, column = date
        step, rest = deviation(later.time - time), deviation(horizon - time)
        is_last = later.owed <= 0
        log_owed = jnp.log(jnp.where(is_last, 1.0, later.owed))
        # Below the interval the next date is certain default; above it, no default is possible.
        lower = later.threshold - step * (_REACH + step / 2)
        width = log_owed + rest * (_REACH + rest / 2) - lower
        series = to_series @ jnp.where(is_last, 0.0, _expect(later, lower + width * nodes, step))

        paid = jnp.where(payment > 0, payment, 1.0)
        owed = later.owed + paid

        def surplus(u: jax.Array) -> jax.Array:
            loss = jnp.cos(np.arange(_NODES) * jnp.arccos(2 * u - 1)) @ series[:, 0]
            return (jnp.exp(lower + width * u) + loss) / owed - 1

        # Beyond the interval, the owners pay exactly when the assets cover all that is owed.
        covering = (jnp.log(owed) - lower) / width
        beyond = is_last | (covering >= nodes[-1])
        bound = jnp.where(beyond, 0.5, covering)
        root = find_root(
            lambda u: jnp.where(beyond, u - 0.5, surplus(u)), bound, nodes[0], nodes[-1]
        )
        threshold = jnp.where(beyond, jnp.log(owed), lower + width * root)

        this = _Date(time, column, owed, threshold, lower, width, series)
        kept = jax.tree.map(lambda new, old: jnp.where(payment > 0, new, old), this, later)
        return kept, threshold

    size, zero = len(times), jnp.zeros(())
    columns = jnp.arange(size + 1)
    end = _Date(horizon, columns[0], zero, zero, zero, zero + 1, jnp.zeros((_NODES, size + 1)))
    first, thresholds = jax.lax.scan(step_back, end, (times, weights, columns[1:]), reverse=True)
    # The assets enter only here, so that derivatives in them need none of the induction.
    today = log_distance(firm._assets_kept(), riskless)
    (now,) = _expect(first, today[None], deviation(first.time))
    now = jnp.where((now < 0) | (riskless <= 0), 0.0, now)
    return now[0], now[1:], thresholds


def _expect(date: _Date, x: jax.Array, deviation: jax.Array) -> jax.Array:
    """The columns of `series`, seen from states `x` that are `deviation` before `date`."""
    mean = x - deviation**2 / 2
    cut = (date.threshold - mean) / deviation
    start = jnp.clip(cut, -_REACH, _REACH)
    span = jnp.clip((date.lower + date.width - mean) / deviation, start, _REACH) - start
    nodes, weights = gauss_legendre(_POINTS)
    shocks = start[:, None] + span[:, None] * nodes
    points = (mean[:, None] + deviation * shocks - date.lower) / date.width
    masses = span[:, None] * weights * normal_pdf(shocks)
    paying = chebyshev_sums(jnp.clip(points, 0.0, 1.0), masses, _NODES) @ date.series

    defaults = normal_cdf(cut)
    # Where the assets are too large to exponentiate, the probability beside them is zero.
    assets = jnp.exp(jnp.where(x > 80, 80.0, x)) * normal_cdf(cut - deviation)
    columns = jnp.arange(date.series.shape[1])
    loss = jnp.where(columns == 0, (date.owed * defaults - assets)[:, None], 0.0)
    return paying + loss + jnp.where(columns == date.column, defaults[:, None], 0.0)
