"""The paper's literal step: one period's volatility and leverage from its bond and CDS quotes.

The two equations nearly repeat each other, so their squared error has a long, flat, curved valley
in which Newton's method crawls. The search therefore stays on the valley's floor, by solving for
the best volatility at each leverage, and walks downhill in leverage alone.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcredit.models.firm_value.creditgrades import CreditGrades
from jaxcredit.numerics.first_order import refuse_derivatives
from jaxcredit.numerics.quadrature import graded_gauss_legendre
from jaxcredit.numerics.roots import search_root
from jaxcredit.numerics.types import Real

_VOL_BRACKET = (1e-4, 50.0)
_LEVERAGE_BRACKET = (1e-3, 1e3)
_STRIDE = 0.02  # in log leverage; short, so as not to step over a shallow minimum
_HALVINGS = 42
_ILL_POSED = (
    "the literal step is ill-posed and has no useful derivatives; "
    "minimise capital_structure_residuals instead"
)


class CapitalStructureStep(NamedTuple):
    """The volatility and leverage that `capital_structure_step` finds for a period.

    Attributes:
        equity_vol: The volatility of the share, per sqrt(year).
        leverage: Debt over the market value of equity.
        survival_error: The model's survival probability less the market's, in the paper's equation
            (2.3).
        spread_error: The model's spread less the market's, as a decimal, in its equation (2.5).
        minimum_found: Whether this is a local minimum of the sum of their squares.
        root_found: Whether both errors vanish, which needs bonds that are riskier than the CDS.
    """

    equity_vol: jax.Array
    leverage: jax.Array
    survival_error: jax.Array
    spread_error: jax.Array
    minimum_found: jax.Array
    root_found: jax.Array


@jax.jit
def capital_structure_step(
    *,
    default_probability: Real,
    spread: Real,
    period: Real,
    rate: Real,
    recovery: Real = 0.4,
    mean_barrier_fraction: Real = 0.5,
    barrier_vol: Real = 0.1,
    start_leverage: Real = 10.0,
) -> CapitalStructureStep:
    """Fit one period's equity volatility and leverage to its bond and CDS quotes.

    This is the literal step of the full capital structure model's paper, which restarts
    CreditGrades in each period. The problem is ill-posed, so use `capital_structure_residuals` for
    anything but reproducing the paper. Arrays solve many periods at once.

    Args:
        default_probability: The probability of default within the period, given survival to its
            start, as the bonds imply it.
        spread: The period's forward CDS par spread, as a decimal per year.
        period: The length of the period, in years.
        rate: The continuously compounded risk-free rate. The paper's equation (2.5) needs it
            positive; otherwise nothing is found.
        recovery: The recovery of the CDS, as a fraction of notional.
        mean_barrier_fraction: The mean of the barrier, as a fraction of the debt.
        barrier_vol: The standard deviation of the log barrier.
        start_leverage: The ratio of debt to equity from which the search walks downhill. Start
            high: from below, it can miss a root and run off towards no debt.

    Returns:
        The local minimum that lies downhill from `start_leverage`, with its errors and its status.

    Raises:
        NotImplementedError: The result is differentiated.
    """
    inputs = (
        *(default_probability, spread, period, rate, recovery),
        *(mean_barrier_fraction, barrier_vol, start_leverage),
    )
    columns = refuse_derivatives(jnp.stack(jnp.broadcast_arrays(*inputs)).astype(float), _ILL_POSED)
    solved = jax.vmap(_solve)(*columns.reshape(len(inputs), -1))
    return jax.tree.map(lambda values: values.reshape(columns.shape[1:]), solved)


class _Walk(NamedTuple):
    log_leverage: jax.Array  # the next to try
    behind: jax.Array  # the last that lay short of the minimum
    beyond: jax.Array  # the last that lay past it
    direction: jax.Array  # zero before the first try
    halvings: jax.Array
    log_vol: jax.Array
    errors: jax.Array


def _solve(
    default_probability: jax.Array,
    spread: jax.Array,
    period: jax.Array,
    rate: jax.Array,
    recovery: jax.Array,
    mean_barrier_fraction: jax.Array,
    barrier_vol: jax.Array,
    start_leverage: jax.Array,
) -> CapitalStructureStep:
    nodes, weights = graded_gauss_legendre(panels=5, points=8)
    fractions = jnp.concatenate([jnp.array([0.0, 1.0]), nodes])
    low_vol, high_vol = jnp.log(jnp.array(_VOL_BRACKET))
    low_leverage, high_leverage = jnp.log(jnp.array(_LEVERAGE_BRACKET))

    def errors(log_vol: jax.Array, log_leverage: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Both errors, and whether the denominator of (2.5) is still positive."""
        firm = CreditGrades(
            share_price=1.0,
            debt_per_share=jnp.exp(log_leverage),
            equity_vol=jnp.exp(log_vol),
            mean_barrier_fraction=mean_barrier_fraction,
            barrier_vol=barrier_vol,
        )
        defaulted = firm.default_probability(period * fractions)
        later = (defaulted - defaulted[0]) * jnp.exp(-rate * period * fractions)
        protection = later[1] + rate * period * (weights @ later[2:])
        room = (
            default_probability * jnp.exp(-rate * period) - jnp.expm1(-rate * period) - protection
        )
        model_spread = rate * (1 - recovery) * protection / jnp.where(room > 0, room, 1.0)
        return jnp.stack([default_probability - defaulted[1], model_spread - spread]), room > 0

    def vol_slope(log_leverage: jax.Array, log_vol: jax.Array) -> jax.Array:
        values, slopes, allowed = jax.jvp(
            lambda x: errors(x, log_leverage), (log_vol,), (jnp.ones(()),), has_aux=True
        )
        # Where the volatility is too low to move anything, the way leads up.
        moved = slopes @ slopes > 1e-40
        return jnp.where(allowed, jnp.where(moved, values @ slopes, -1.0), 1.0)

    def advance(walk: _Walk) -> _Walk:
        here = walk.log_leverage
        log_vol = search_root(partial(vol_slope, here), walk.log_vol, low_vol, high_vol)
        by_vol, by_leverage = jax.jacfwd(lambda x, y: errors(x, y)[0], (0, 1))(log_vol, here)
        values, _ = errors(log_vol, here)
        # Taking out what the volatility could absorb keeps its rounding out of the slope.
        absorbed = by_vol * (by_vol @ by_leverage) / (by_vol @ by_vol)
        on_floor = by_vol @ by_vol > 1e-30
        slope = values @ (
            by_leverage - jnp.where(on_floor & (log_vol > low_vol + 1e-6), absorbed, 0)
        )

        direction = jnp.where(walk.direction == 0, jnp.where(slope > 0, -1.0, 1.0), walk.direction)
        passed = direction * slope > 0
        behind, beyond = jnp.where(passed, walk.behind, here), jnp.where(passed, here, walk.beyond)
        enclosed = passed | (walk.halvings > 0)
        following = jnp.where(enclosed, (behind + beyond) / 2, here + direction * _STRIDE)
        return _Walk(
            following, behind, beyond, direction, walk.halvings + enclosed, log_vol, values
        )

    valid = (
        jnp.isfinite(spread + period + rate + recovery + mean_barrier_fraction + barrier_vol)
        & (rate > 0)
        & (period > 0)
        & (spread > 0)
        & (default_probability > 0)
        & (default_probability < 1)
    )

    def unfinished(walk: _Walk) -> jax.Array:
        inside = (walk.log_leverage > low_leverage) & (walk.log_leverage < high_leverage)
        return valid & inside & (walk.halvings < _HALVINGS)

    start, zero = jnp.log(start_leverage), jnp.zeros(())
    first = _Walk(start, start, start, zero, jnp.array(0), jnp.log(0.5), jnp.zeros(2))
    end = jax.lax.while_loop(unfinished, advance, first)
    found = (end.halvings == _HALVINGS) & (end.log_vol > low_vol + 1e-6)
    found &= end.log_vol < high_vol - 1e-6
    relative = jnp.abs(end.errors) / jnp.stack([default_probability, spread])
    return CapitalStructureStep(
        equity_vol=jnp.exp(end.log_vol),
        leverage=jnp.exp(end.log_leverage),
        survival_error=end.errors[0],
        spread_error=end.errors[1],
        minimum_found=found,
        root_found=found & (relative < jnp.finfo(relative.dtype).eps ** 0.5).all(),
    )
