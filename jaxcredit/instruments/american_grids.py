"""The grids on which American options are valued, backwards from the expiry.

The lowest node is a share price of zero, which absorbs. An option is worth the same there as after
a jump to default, so both ways of defaulting are counted. The nodes carry no derivatives: delta and
gamma come from reading the solution at today's price, and cost no further solve.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.market.discount import Discount, integrated_rate, rate_nodes
from jaxcredit.models.base import kinks_of
from jaxcredit.models.firm_value.creditgrades import CreditGrades
from jaxcredit.models.jump_to_default.base import JumpToDefaultDiffusion
from jaxcredit.models.jump_to_default.hazard_term import cumulative_hazard, hazard_rate
from jaxcredit.models.jump_to_default.heston import JumpToDefaultHeston
from jaxcredit.numerics.checks import Condition, reported
from jaxcredit.numerics.grids import (
    Steps,
    damped_time_steps,
    interpolate,
    smooth_maximum,
    stretched_nodes,
)
from jaxcredit.numerics.limits import MAX_REFINEMENT, check_count
from jaxcredit.numerics.pde import Terms, solve_backward
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.two_factor_pde import TwoFactorTerms, solve_backward_in_two
from jaxcredit.numerics.types import Real

OneFactorModel: TypeAlias = JumpToDefaultDiffusion | CreditGrades
ShareModel: TypeAlias = OneFactorModel | JumpToDefaultHeston

_ONE_FACTOR = (500, 128)  # cells in the share price, and steps
_TWO_FACTORS = (200, 40, 56)  # cells in the share price and the variance, and steps
_MAX_TWO_FACTOR_REFINEMENT = 8  # as the work grows with its cube
_MAX_INTENSITY = 1e6
_MAX_ERROR = 2e-3  # of the share price or the strike, on the European option


class Exercise(NamedTuple):
    """An option's terms, with the dividends outside its life set to zero."""

    strike: Real
    expiry: jax.Array
    sign: Real
    dividend_times: jax.Array
    dividends: jax.Array

    def gain(self, prices: Real) -> jax.Array:
        """What exercise pays, which may be negative."""
        return (jnp.asarray(prices) - self.strike) * self.sign

    def after_default(self, t: Real, discount: Discount) -> jax.Array:
        """The value at time `t` on a share that is worth nothing."""
        return self.by_kind(lambda: jnp.zeros(()), lambda: self._put_after_default(t, discount))

    def by_kind(self, call: Callable[[], jax.Array], put: Callable[[], jax.Array]) -> jax.Array:
        """One of two values. Only a batch that mixes calls and puts works out both."""
        if isinstance(self.sign, float):
            return call() if self.sign > 0 else put()
        return jnp.where(self.sign > 0, call(), put())

    def _put_after_default(self, t: Real, discount: Discount) -> jax.Array:
        dates = jnp.append(rate_nodes(discount), self.expiry)
        interest = integrated_rate(discount, dates) - integrated_rate(discount, t)
        waiting = (dates > t) & (dates <= self.expiry) & (interest < 0)
        return jnp.exp(-jnp.where(waiting, interest, 0.0).min()) * self.strike


def american_value(
    option: Exercise, model: ShareModel, discount: Discount, refinement: int
) -> jax.Array:
    """Today's value, on grids whose cells and steps are divided by `refinement`."""
    if isinstance(model, JumpToDefaultHeston):
        check_count("refinement", refinement, _MAX_TWO_FACTOR_REFINEMENT)
        value = _with_variance(option, model, discount, *(refinement * n for n in _TWO_FACTORS))
    else:
        check_count("refinement", refinement, MAX_REFINEMENT)
        value = _on_share(option, model, discount, *(refinement * n for n in _ONE_FACTOR))
    now = jnp.maximum(option.gain(model.share_price), 0.0)
    return jnp.where((value < now) | (option.expiry <= 0), now, value)


def _on_share(
    option: Exercise, model: OneFactorModel, discount: Discount, cells: int, count: int
) -> jax.Array:
    def motion(prices: Real, t: Real) -> tuple[jax.Array, jax.Array]:
        """Volatility and intensity."""
        if isinstance(model, CreditGrades):  # its options let the barrier grow with the forward
            growth = jnp.exp(integrated_rate(discount, t) - model.dividend_yield * t)
            return model.asset_vol * (1 + model.barrier * growth / prices), jnp.zeros(())
        return model.local_vol(prices, t), jnp.minimum(model.intensity(prices, t), _MAX_INTENSITY)

    vols, intensities = motion(model.share_price, option.expiry * (np.arange(8) + 0.5) / 8)
    prices = _price_nodes(option, model, discount, jnp.mean(vols**2), intensities.mean(), cells)

    def terms(step: Steps) -> Terms:
        vol, intensity = motion(jnp.maximum(prices, prices[1]), step.middle)
        return _share_terms(option, model, discount, step, prices, vol**2, intensity)

    payoff, steps = smooth_maximum(option.gain(prices), 0.0), _steps(option, model, count)
    values = solve_backward(prices, payoff, steps, terms, partial(_cum_dividend, option, prices))
    return interpolate(prices, values, model.share_price, 6)


def _with_variance(
    option: Exercise,
    model: JumpToDefaultHeston,
    discount: Discount,
    price_cells: int,
    variance_cells: int,
    count: int,
) -> jax.Array:
    mean = model.mean_variance(option.expiry)
    # The variance has an exponential tail, of this scale.
    memory = option.expiry * decay_moment(0, model.mean_reversion * option.expiry)
    tail = model.vol_of_vol**2 * memory / 2
    top = (1.5 * jnp.sqrt(jnp.maximum(mean, model.vol**2)) + 2.5 * jnp.sqrt(tail) + 1e-3) ** 2
    variances = stretched_nodes(0.0, 0.0, top, mean / 8 + 1e-6, variance_cells)
    variances = jax.lax.stop_gradient(variances)
    column = variances[:, None]
    usual = cumulative_hazard(model.hazard, option.expiry) / (option.expiry + 1e-9)
    usual += model.intensity_variance_loading * mean
    prices = _price_nodes(option, model, discount, mean, usual, price_cells, tail)
    payoff = jnp.tile(smooth_maximum(option.gain(prices), 0.0), (len(variances), 1))
    steps = _steps(option, model, count)

    def solve(early: jax.Array) -> jax.Array:
        """The option, or else a European one without cash dividends."""

        def terms(step: Steps) -> TwoFactorTerms:
            intensity = (
                hazard_rate(model.hazard, step.middle) + model.intensity_variance_loading * column
            )
            share = _share_terms(option, model, discount, step, prices, column, intensity)
            lower = jnp.where(early, option.gain(prices), -jax.lax.stop_gradient(model.share_price))
            wait = integrated_rate(discount, option.expiry) - integrated_rate(discount, step.middle)
            at_expiry = intensity * (option.sign < 0) * option.strike * jnp.exp(-wait)
            reversion = model.mean_reversion * (model.long_run_vol**2 - variances)
            return TwoFactorTerms(
                share._replace(lower=lower, source=jnp.where(early, share.source, at_expiry)),
                Terms(model.vol_of_vol**2 * variances, reversion),
                column * prices * model.correlation * model.vol_of_vol,
            )

        event = partial(_cum_dividend, option._replace(dividends=early * option.dividends), prices)
        return solve_backward_in_two(prices, variances, payoff, steps, terms, event)

    values = jax.lax.map(solve, np.array([True, False]))
    values = interpolate(prices, values, model.share_price, 6)
    american, european = interpolate(variances, values, model.vol**2)
    # The grid's error on the European option is known. The American shares it while it is held, and
    # has none where it is exercised at once.
    error = european - model.option_value(option.strike, option.expiry, option.sign, discount)
    waiting = jnp.maximum(american - option.gain(model.share_price), 0.0)
    premium = jnp.maximum(american - european, 0.0)
    value = american - error * waiting / (waiting + premium + 1e-12 * model.share_price)
    is_accurate = ~(jnp.abs(error) > _MAX_ERROR * jnp.maximum(model.share_price, option.strike))
    complaint = "the grid misses the European option by {}; raise `refinement`"
    return reported(value, [Condition(is_accurate, complaint, (error,))])


def _price_nodes(
    option: Exercise,
    model: ShareModel,
    discount: Discount,
    variance: jax.Array,
    intensity: jax.Array,
    cells: int,
    surge: Real = 0.0,
) -> jax.Array:
    """Dense from the share price to the strike.

    `variance` and `intensity` are the usual ones, per year; the variance may `surge` above that.
    """
    deviation, reach = (jnp.sqrt(x * option.expiry) + 1e-4 for x in (variance, variance + surge))
    drift = integrated_rate(discount, option.expiry)
    drift += (intensity - model.dividend_yield) * option.expiry
    paid = -jnp.log(jnp.maximum(1 - option.dividends.sum() / model.share_price, 0.01))
    # Skew fattens the lower tail most.
    low = -jnp.minimum(20 * reach + jnp.maximum(-drift, 0.0) + paid, 14.0)
    high = jnp.minimum(10 * reach + jnp.maximum(drift, 0.0), 14.0)
    centre = jnp.clip(jnp.log(option.strike / model.share_price), low / 2, high / 2) / 2
    # Where the variance can surge it also lingers near zero, and the payoff's kink stays sharp.
    width = (deviation / (2 + deviation) + jnp.abs(centre)) * (1 + 2 * deviation / reach) / 3
    nodes = model.share_price * jnp.exp(stretched_nodes(low, centre, high, width, cells))
    # The last cell is so wide that no drift crosses it in a step.
    return jax.lax.stop_gradient(jnp.concatenate([jnp.zeros(1), nodes[1:], 100 * nodes[-1:]]))


def _steps(option: Exercise, model: ShareModel, count: int) -> Steps:
    """The dividends come first among the dates."""
    kinks = kinks_of(model)
    rough = jnp.append(option.dividends > 0, jnp.zeros(len(kinks), bool))
    # Each dividend starts the free boundary afresh.
    count += min(len(option.dividends), 20) * count // 10
    dates = jnp.append(option.dividend_times, kinks)
    return damped_time_steps(option.expiry, count, dates, rough=rough)


def _share_terms(
    option: Exercise,
    model: ShareModel,
    discount: Discount,
    step: Steps,
    prices: jax.Array,
    variance: jax.Array,
    intensity: jax.Array,
) -> Terms:
    rate = step.mean(integrated_rate(discount, step.start), integrated_rate(discount, step.end))
    return Terms(
        variance=variance * prices**2,
        drift=(rate - model.dividend_yield + intensity) * prices,
        killing=rate + intensity,
        source=intensity * option.after_default(step.middle, discount),
        lower=option.gain(prices),
        rounded=True,
    )


def _cum_dividend(option: Exercise, prices: jax.Array, values: jax.Array, step: Steps) -> jax.Array:
    """The values just before `step`, where the holder may still exercise and take the dividend."""
    if not len(option.dividends):
        return values
    amount = jnp.where(np.arange(len(option.dividends)) == step.date, option.dividends, 0.0).sum()

    def before(values: jax.Array) -> jax.Array:
        held = interpolate(prices, values, jnp.where(prices > amount, prices - amount, 0.0))
        return option.by_kind(lambda: smooth_maximum(held, option.gain(prices)), lambda: held)

    return jax.lax.cond(amount > 0, before, lambda values: values, values)
