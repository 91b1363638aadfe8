"""A Merton firm estimated from the history of its equity: KMV's iteration and Duan's likelihood.

Given an asset volatility, each date's equity reveals that date's assets. Both methods then come
down to one equation in the volatility.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.models.firm_value.merton import Merton
from jaxcredit.models.firm_value.merton_inversion import assets_from_call
from jaxcredit.numerics.black import black_distances
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.special import normal_cdf
from jaxcredit.numerics.types import Real, Solution

TRADING_DAYS_PER_YEAR = 252

_VOL_BRACKET = (1e-6, 50.0)
_MIN_RETURNS = 2  # one for the drift and one for the volatility


class KMVEstimate(NamedTuple):
    """The Merton firm that `estimate_kmv` finds from a history of its equity.

    Attributes:
        firm: The Merton firm on the last observed date, with the estimated asset volatility.
        drift: The expected return on the assets per year, including payouts.
        asset_path: The implied assets on each date, in the unit of the equity; zero on dates that
            were not observed.
    """

    firm: Merton
    drift: jax.Array
    asset_path: jax.Array


class DuanEstimate(NamedTuple):
    """The maximum-likelihood Merton firm that `estimate_duan` finds.

    The standard errors come from the curvature of the likelihood.

    Attributes:
        firm: The Merton firm on the last observed date, with the estimated asset volatility.
        drift: The expected return on the assets per year, including payouts.
        asset_path: The implied assets on each date, in the unit of the equity; zero on dates that
            were not observed.
        asset_vol_std_error: The standard error of the asset volatility, per sqrt(year).
        drift_std_error: The standard error of the drift, per year.
        assets_std_error: The standard error of the assets on the last observed date, in the unit of
            the equity.
        log_likelihood: The log likelihood of the equity values given the first, which depends on
            their money unit.
    """

    firm: Merton
    drift: jax.Array
    asset_path: jax.Array
    asset_vol_std_error: jax.Array
    drift_std_error: jax.Array
    assets_std_error: jax.Array
    log_likelihood: jax.Array


@partial(jax.jit, static_argnames="skip_debt_changes")
def estimate_kmv(
    equity: Real,
    debt: Real,
    rate: Real,
    *,
    horizon: Real = 1.0,
    payout_rate: Real = 0.0,
    times: Real | None = None,
    observed: jax.Array | np.ndarray | None = None,
    skip_debt_changes: bool = False,
) -> Solution[KMVEstimate]:
    """Estimate a Merton firm from the history of its equity, by KMV's iteration.

    The asset volatility is the one that equals the sample volatility of the assets it implies. The
    function takes one firm's history: batch with `jax.vmap`.

    Args:
        equity: The market value of all the shares on each date, oldest first.
        debt: The face value or default point, in the same unit: one number, or one for each date.
        rate: The continuously compounded zero rate to the horizon: one number, or one for each
            date.
        horizon: Years until the debt is due: one for each date, or one number, which rolls forward
            with the date.
        payout_rate: The fraction of the assets paid out per year, as one number.
        times: The time of each date in years, increasing. By default dates are 1/252 apart.
        observed: Booleans that are false for gaps and padding, whose other inputs are ignored and
            may be NaN. By default every date is observed.
        skip_debt_changes: Whether to leave out each return across which `debt` changes. New
            borrowing raises the assets at a stroke, which otherwise counts as volatility.

    Returns:
        The estimate, and whether it converged. It has not if there are fewer than two returns, the
        equity never moves, or an observed date has an impossible input.

    Raises:
        ValueError: `equity` is empty or has more or fewer axes than one.
    """
    window = _window(equity, debt, rate, horizon, payout_rate, times, observed, skip_debt_changes)

    def error(log_vol: jax.Array) -> jax.Array:
        _, squares = window.moments(window.log_assets(jnp.exp(log_vol)).value)
        return log_vol - jnp.log(squares / (window.returns - 1)) / 2

    log_vol = window.solve(error)
    vol = jnp.exp(log_vol)
    log_assets, repriced = window.log_assets(vol)
    growth, _ = window.moments(log_assets)
    firm, path = window.firm_and_path(log_assets, vol)
    converged = window.usable & repriced & _vanishes(error(log_vol))
    return Solution(KMVEstimate(firm, growth + vol**2 / 2 + payout_rate, path), converged)


@partial(jax.jit, static_argnames="skip_debt_changes")
def estimate_duan(
    equity: Real,
    debt: Real,
    rate: Real,
    *,
    horizon: Real = 1.0,
    payout_rate: Real = 0.0,
    times: Real | None = None,
    observed: jax.Array | np.ndarray | None = None,
    skip_debt_changes: bool = False,
) -> Solution[DuanEstimate]:
    """Estimate a Merton firm from the history of its equity, by maximum likelihood (Duan, 1994).

    No allowance is made for the firm's having survived. The function takes one firm's history:
    batch with `jax.vmap`.

    Args:
        equity: The market value of all the shares on each date, oldest first.
        debt: The face value or default point, in the same unit: one number, or one for each date.
        rate: The continuously compounded zero rate to the horizon: one number, or one for each
            date.
        horizon: Years until the debt is due: one for each date, or one number, which rolls forward
            with the date.
        payout_rate: The fraction of the assets paid out per year, as one number.
        times: The time of each date in years, increasing. By default dates are 1/252 apart.
        observed: Booleans that are false for gaps and padding, whose other inputs are ignored and
            may be NaN. By default every date is observed.
        skip_debt_changes: Whether to leave out each return across which `debt` changes. New
            borrowing raises the assets at a stroke, which otherwise counts as volatility.

    Returns:
        The estimate with its standard errors, and whether it is a maximum of the likelihood. It is
        not if there are fewer than two returns, the equity never moves, or an observed date has an
        impossible input.

    Raises:
        ValueError: `equity` is empty or has more or fewer axes than one.
    """
    window = _window(equity, debt, rate, horizon, payout_rate, times, observed, skip_debt_changes)

    def profile(log_vol: jax.Array) -> tuple[jax.Array, jax.Array, Solution[jax.Array]]:
        """The log likelihood at the best drift for this volatility, that drift, and log assets."""
        vol = jnp.exp(log_vol)
        log_assets, repriced = window.log_assets(vol)
        growth, squares = window.moments(log_assets)
        d1, _ = black_distances(jnp.exp(log_assets), window.strike, vol * jnp.sqrt(window.horizon))
        # The slope of equity in log assets turns the density of the one into that of the other.
        log_slopes = log_assets + jnp.log(normal_cdf(d1))
        terms = log_slopes + log_vol + jnp.log(2 * jnp.pi * window.steps) / 2
        likelihood = -jnp.where(window.counted, terms, 0.0).sum() - squares / (2 * vol**2)
        return likelihood, growth + vol**2 / 2 + payout_rate, Solution(log_assets, repriced)

    def with_slopes(log_vol: jax.Array) -> tuple:
        return jax.jvp(profile, (log_vol,), (jnp.ones_like(log_vol),))

    def error(log_vol: jax.Array) -> jax.Array:
        # The score grows exponentially at low volatility; asinh straightens it for Newton.
        return jnp.arcsinh(-with_slopes(log_vol)[1][0] / window.returns)

    log_vol = window.solve(error)
    vol = jnp.exp(log_vol)
    (values, slopes), (_, bends) = jax.jvp(with_slopes, (log_vol,), (jnp.ones_like(log_vol),))
    likelihood, drift, (log_assets, repriced) = values
    score, drift_slope, (asset_slopes, _) = slopes

    # The curvature of the profile gives the same errors as inverting the whole Hessian.
    peaked = bends[0] < 0
    log_vol_error = jax.lax.rsqrt(jnp.where(peaked, -bends[0], 1.0))
    firm, path = window.firm_and_path(log_assets, vol)
    estimate = DuanEstimate(
        firm=firm,
        drift=drift,
        asset_path=path,
        asset_vol_std_error=vol * log_vol_error,
        drift_std_error=jnp.sqrt(vol**2 / window.span + (drift_slope * log_vol_error) ** 2),
        assets_std_error=jnp.abs(asset_slopes[window.last]) * log_vol_error * firm.assets,
        log_likelihood=likelihood,
    )
    return Solution(estimate, window.usable & repriced & peaked & _vanishes(score / window.returns))


class _Window(NamedTuple):
    """The inputs, one element for each date, with harmless numbers wherever they are unusable."""

    equity: jax.Array
    debt: jax.Array
    strike: jax.Array  # the debt, discounted
    horizon: jax.Array
    payout_rate: jax.Array
    observed: jax.Array
    counted: jax.Array  # whether the return that ends on this date is used
    previous: jax.Array  # index of the date on which it begins
    steps: jax.Array  # its length in years
    last: jax.Array  # index of the last observed date
    usable: jax.Array

    @property
    def returns(self) -> jax.Array:
        """How many are counted."""
        return jnp.maximum(self.counted.sum(dtype=float), _MIN_RETURNS)

    @property
    def span(self) -> jax.Array:
        return jnp.where(self.usable, jnp.where(self.counted, self.steps, 0.0).sum(), 1.0)

    def log_assets(self, vol: jax.Array) -> Solution[jax.Array]:
        """Net of the payouts due before the horizon, as the equity's formula takes them."""
        assets, repriced = assets_from_call(self.equity, self.strike, vol * jnp.sqrt(self.horizon))
        return Solution(jnp.log(assets), repriced.all())

    def moments(self, log_assets: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Growth of log assets per year, and the sum of squared surprises per unit of time."""
        gross = log_assets + self.payout_rate * self.horizon
        returns = jnp.where(self.counted, gross - gross[self.previous], 0.0)
        growth = returns.sum() / self.span
        surprises = jnp.where(self.counted, returns - growth * self.steps, 0.0)
        return growth, jnp.where(self.usable, (surprises**2 / self.steps).sum(), 1.0)

    def solve(self, error: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """The log volatility at which `error` vanishes, starting as if the debt were riskless."""
        _, squares = self.moments(jnp.log(self.equity + self.strike))
        guess = jax.lax.stop_gradient(jnp.log(squares / self.returns) / 2)
        lower, upper = jnp.log(jnp.array(_VOL_BRACKET))
        return find_root(lambda x: jnp.where(self.usable, error(x), x), guess, lower, upper)

    def firm_and_path(self, log_assets: jax.Array, vol: jax.Array) -> tuple[Merton, jax.Array]:
        path = jnp.exp(log_assets + self.payout_rate * self.horizon)
        firm = Merton(
            assets=path[self.last],
            asset_vol=vol,
            debt=self.debt[self.last],
            horizon=self.horizon[self.last],
            payout_rate=self.payout_rate,
        )
        return firm, jnp.where(self.observed, path, 0.0)


def _window(
    equity: Real,
    debt: Real,
    rate: Real,
    horizon: Real,
    payout_rate: Real,
    times: Real | None,
    observed: jax.Array | np.ndarray | None,
    skip_debt_changes: bool,
) -> _Window:
    if jnp.ndim(equity) != 1 or jnp.size(equity) == 0:
        raise ValueError(
            f"equity must be one series, not of shape {jnp.shape(equity)}; use jax.vmap for more"
        )
    index = jnp.arange(jnp.size(equity))
    times = index / TRADING_DAYS_PER_YEAR if times is None else times
    inputs = jnp.stack(
        [
            jnp.broadcast_to(x, index.shape).astype(float)
            for x in (equity, debt, rate, horizon, times)
        ]
    )
    valid = jnp.isfinite(inputs).all(axis=0) & (equity > 0) & (debt >= 0) & (horizon > 0)
    values, face, zero, years, clock = jnp.where(valid, inputs, 1.0)

    if observed is None:
        seen, previous, last = jnp.ones(index.shape, bool), index - 1, index[-1]
    else:
        seen = jnp.asarray(observed, bool)
        latest = jax.lax.cummax(jnp.where(seen, index, -1))
        previous, last = jnp.append(-1, latest[:-1]), latest[-1]
    steps, follows = clock - clock[previous], seen & (previous >= 0)
    counted = follows & (face == face[previous]) if skip_debt_changes else follows
    usable = (
        (valid | ~seen).all()
        & ((steps > 0) | ~follows).all()
        & jnp.isfinite(payout_rate)
        & (counted.sum() >= _MIN_RETURNS)
        & (counted & (values != values[previous])).any()
    )
    return _Window(
        equity=values,
        debt=face,
        strike=face * jnp.exp(-zero * years),
        horizon=years,
        payout_rate=jnp.where(jnp.isfinite(payout_rate), payout_rate, 0.0),
        observed=seen,
        counted=counted,
        previous=previous,
        steps=jnp.where(counted & usable, steps, 1.0),
        last=last,
        usable=usable,
    )


def _vanishes(error: jax.Array) -> jax.Array:
    return jnp.abs(error) < jnp.finfo(error.dtype).eps ** 0.5
