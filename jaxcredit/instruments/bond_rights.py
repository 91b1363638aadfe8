"""The value of a bond with calls and puts when rates follow Hull and White's model.

The short rate is its mean plus `rate_vol` times a factor y, with dy = -reversion y dt + dW. Default
is independent of y, so all discounting that does not depend on y is applied exactly, and the grid
solves only for the rest. As on a tree, the mean is fitted on the grid itself, which therefore
reprices the discount curve exactly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.grids import smooth_maximum
from jaxcredit.numerics.pde import STAGE, Terms, generator, two_stage_step
from jaxcredit.numerics.special import decay_moment
from jaxcredit.numerics.steps import step_starts
from jaxcredit.numerics.tridiagonal import Tridiagonal

_CELLS = 192
_TODAY = _CELLS // 2  # the node on which the factor starts
# The factor's nodes in standard deviations at maturity: to 7 each way, and closest around zero.
_NODES = 0.5 * np.sinh(np.arcsinh(7 / 0.5) * (np.arange(_CELLS + 1) / _TODAY - 1))


class GridBond(NamedTuple):
    """One unit of face, step by step. Each field has an element for the step up to each date.

    Attributes:
        times: Years to the end of the step. The principal is paid at the last.
        rates: The forward rate and any spread, integrated over the step.
        hazards: The rate at which default takes the bond's value, integrated likewise.
        recoveries: The value at the start of the step of what default within it pays.
        coupons: Paid at its end.
        call_amounts: What a call at its end pays beside that coupon; zero if there is none.
        put_amounts: Likewise for a put.
    """

    times: jax.Array
    rates: jax.Array
    hazards: jax.Array
    recoveries: jax.Array
    coupons: jax.Array
    call_amounts: jax.Array
    put_amounts: jax.Array


def value_with_rights(
    bond: GridBond, rate_vol: jax.Array, reversion: jax.Array, safe_share: jax.Array | None = None
) -> jax.Array:
    """Value bonds whose issuer and holder each use their rights at the best time.

    Args:
        bond: Any axes before the last run over bonds.
        rate_vol: Of the short rate, per square root of a year: 0.01 is 100 bp.
        reversion: Of the short rate, per year.
        safe_share: The part of every payment that default leaves, under recovery of treasury.

    Returns:
        The value today, per unit of face.
    """
    scalars = (rate_vol, reversion) if safe_share is None else (rate_vol, reversion, safe_share)
    signature = ",".join(["()"] * len(scalars) + ["(n)"] * len(bond)) + "->()"

    def of_one_bond(*terms: jax.Array) -> jax.Array:
        return _value_on_grid(GridBond(*terms[len(scalars) :]), *terms[: len(scalars)])

    return jnp.vectorize(of_one_bond, signature=signature)(*scalars, *bond)


def _value_on_grid(
    bond: GridBond, rate_vol: jax.Array, reversion: jax.Array, safe_share: jax.Array | None = None
) -> jax.Array:
    lengths, life = bond.times - step_starts(bond.times), bond.times[-1]
    nodes = _NODES * jnp.sqrt(life * decay_moment(0, 2 * reversion * life))
    equation = Terms(variance=1.0, drift=-reversion * nodes, killing=rate_vol * nodes)
    operator = generator(nodes, equation)
    rates = bond.rates + _convexity(operator, lengths)

    # The first row is the part that default takes. Any second row is the part that it leaves.
    if safe_share is None:
        shares, at_risk = jnp.ones((1, 1)), np.ones((1, 1))
    else:
        shares, at_risk = jnp.stack([1 - safe_share, safe_share])[:, None], np.array([[1.0], [0.0]])

    def step_back(values: jax.Array, inputs: tuple) -> tuple[jax.Array, None]:
        years, step = inputs
        whole = values.sum(axis=0)
        gain = _exercised(whole, step.call_amounts, step.put_amounts) - whole
        values = _diffused(operator, years, values + at_risk * gain + shares * step.coupons)
        return values * jnp.exp(-step.rates - at_risk * step.hazards) + step.recoveries, None

    # Reverse mode would otherwise store a dozen arrays for each step.
    checkpointed = jax.checkpoint(step_back, prevent_cse=False)
    steps = lengths, bond._replace(rates=rates)
    values, _ = jax.lax.scan(checkpointed, shares * jnp.ones_like(nodes), steps, reverse=True)
    return values[:, _TODAY].sum()


def _diffused(operator: Tridiagonal, years: jax.Array, values: jax.Array) -> jax.Array:
    matrix = operator.identity_minus(STAGE * years)
    return two_stage_step(lambda known, *_: matrix.solve(known), values, unroll=False)


def _exercised(values: jax.Array, call_amount: jax.Array, put_amount: jax.Array) -> jax.Array:
    """The kinks are smoothed, so that duration does not jump as one passes a node."""
    values = jnp.where(call_amount > 0, -smooth_maximum(-values, -call_amount), values)
    return jnp.where(put_amount > 0, smooth_maximum(values, put_amount), values)


def _convexity(operator: Tridiagonal, lengths: jax.Array) -> jax.Array:
    """What the mean short rate must have above the forward rate, integrated over each step."""
    forward = operator.transposed()

    def advance(state_prices: jax.Array, years: jax.Array) -> tuple[jax.Array, jax.Array]:
        later = _diffused(forward, years, state_prices)
        return later / later.sum(), later.sum()

    return jnp.log(jax.lax.scan(advance, jnp.asarray(_NODES == 0, float), lengths)[1])
