"""The convertible's PDE in the Feller model: time to default by rows, dividend level by columns.

The two are independent, so stepping in one and then the other is exact. Rights are used between
steps. That loses nothing for conversion, which pays only just before a dividend. For a running
call it would miss the paths that cross and come back, so the level that forces conversion is
lowered by the mean overshoot of one step (Broadie, Glasserman and Kou's correction).
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.contract import Contract
from jaxcredit.instruments.convertible.exercise import (
    called_at_once,
    exercised,
    exercised_once,
    greater,
    lesser,
    past_forced_conversion,
    past_trigger,
    share_of_cell,
)
from jaxcredit.instruments.convertible.rights import Prospectus, Rights
from jaxcredit.instruments.convertible.soft_call import MEAN_OVERSHOOT, call_rate
from jaxcredit.instruments.convertible.timetable import Phase, Step, lay_out, roll_back
from jaxcredit.instruments.convertible.underlying import final_choice, recovery_value
from jaxcredit.market.discount import Discount, integrated_rate
from jaxcredit.models.feller.dividends import DividendProfile, dividend_multiple
from jaxcredit.models.feller.equity import FellerEquity
from jaxcredit.numerics.black import safe_sqrt
from jaxcredit.numerics.grids import interpolate, stretched_nodes
from jaxcredit.numerics.pde import STAGE, Terms, generator, two_stage_step
from jaxcredit.numerics.tridiagonal import Tridiagonal
from jaxcredit.numerics.types import Real

_DIVIDEND_YEARS = 30  # for which each payment of an endless stream gets a date on the grid
_SHORTLY = 1e-7  # years; tells one side of a dividend from the other


def feller_grid_value(
    bond: Contract, model: FellerEquity, discount: Discount, spread: Real
) -> jax.Array:
    """The value per 100 of face."""
    lives, levels = jax.lax.stop_gradient(_nodes(bond, model, discount))
    terms, cuts = Prospectus(bond, discount, spread), _dividend_times(model.dividends)
    steps = lay_out(terms, cuts, steps=2 * bond.steps, grading=1.0)
    credit = generator(lives, Terms(variance=2 * lives, drift=model.growth_rate * lives))

    def parity_and_vol(t: Real) -> tuple[jax.Array, jax.Array]:
        multiple, slope = jax.jvp(
            lambda x: dividend_multiple(model.dividends, model.growth_rate, x, t),
            (lives,),
            (jnp.ones_like(lives),),
        )
        elasticity = slope / jnp.where(multiple > 0, multiple, 1.0)
        vol = jnp.sqrt(model.dividend_vol**2 + 2 * lives * elasticity**2 + 1e-12)
        return bond.conversion_ratio * multiple[:, None] * levels, vol[:, None]

    def advance(values: jax.Array, step: Step) -> jax.Array:
        values = _exercised(values, step.last, *parity_and_vol(step.end - _SHORTLY))
        # The row of default holds still, in the money of the step's end.
        recovered = recovery_value(bond, discount, spread, step.middle)
        values = values.at[0].set(recovered * jnp.exp(step.rate * step.years / 2))
        values = _diffuse(credit, values, step.years)
        dividend = Terms((model.dividend_vol * levels) ** 2, step.rate * levels, step.rate)
        values = _diffuse(generator(levels, dividend), values.T, step.years).T

        parity, vol = parity_and_vol(step.start + _SHORTLY)
        values = _after_running_call(values, step, parity, vol)
        if bond.count is None:
            return values
        rights = step.first
        rate = rights.may_call * call_rate(parity, vol, rights.trigger, rights.margin, rights.wait)
        called = lesser(values, called_at_once(rights, parity).value)
        return called + jnp.exp(-rate * step.years) * (values - called)

    def before_rights(values: jax.Array, step: Step) -> jax.Array:
        parity, rights = parity_and_vol(step.start + _SHORTLY)[0], step.once
        put = jnp.exp(-spread * step.start) * rights.put_payment
        return exercised_once(values, rights, parity, called_at_once(rights, parity), put)

    def before_coupon(values: jax.Array, step: Step) -> jax.Array:
        return values + jnp.exp(-spread * step.start) * step.payments.coupon

    phases = [
        Phase(advance, steps.years > 0),
        Phase(before_rights, steps.has_rights_of_a_day),
        Phase(before_coupon),
    ]
    payoff = final_choice(bond, parity_and_vol(bond.maturity + _SHORTLY)[0], spread)
    values = roll_back(phases, payoff, steps)
    values = values.at[0].set(recovery_value(bond, discount, spread, 0.0))
    life = greater(model.time_to_default, 0.0)
    value = interpolate(lives, interpolate(levels, values, model.dividend_level), life)

    standing, once = terms.today()
    vol = interpolate(lives[1:], parity_and_vol(0.0)[1][1:, 0], life)
    for rights in (standing, once):
        value = _exercised(value, rights, model.equity_value() * bond.conversion_ratio, vol)
    value = jnp.where(once.may_put, greater(value, once.put_payment), value)
    return jnp.where(life > 0, value, recovery_value(bond, discount, spread, 0.0))


def _nodes(bond: Contract, model: FellerEquity, discount: Discount) -> tuple[jax.Array, jax.Array]:
    """Times to default, spaced in their square root, which diffuses evenly; and dividend levels."""
    years = greater(bond.maturity, 1e-6)
    root, growth = jnp.sqrt(greater(model.time_to_default, 0.0)), model.growth_rate * years
    deviation = jnp.sqrt(years / 2)
    highest = (root + 5 * deviation) * jnp.exp(jnp.clip(growth / 2, 0.0, 3.0))
    ends = jnp.arcsinh(jnp.array([-root, highest - root]) / deviation)
    roots = root + deviation * jnp.sinh(jnp.linspace(ends[0], ends[1], 5 * bond.cells // 8))
    lives = roots.at[0].set(0.0) ** 2

    # The share moves with both factors, so its kinks stray further than the dividend level does.
    spread = model.dividend_vol * jnp.sqrt(years)
    reach = 1 + jnp.minimum(4 * spread + jnp.abs(integrated_rate(discount, years)), 8.0)
    logs = stretched_nodes(-reach, 0.0, reach, jnp.clip(spread, 0.1, 0.6), bond.cells // 2)
    return lives, jnp.exp(logs) * model.dividend_level


def _dividend_times(profile: DividendProfile) -> jax.Array:
    times = jnp.asarray(profile.times, float)
    if profile.interval is None:
        return times
    later = profile.interval * np.arange(1, math.ceil(_DIVIDEND_YEARS / profile.interval))
    return jnp.concatenate([times, times[-1] + later])


def _diffuse(operator: Tridiagonal, values: jax.Array, years: jax.Array) -> jax.Array:
    """One step along the first axis, in two implicit stages."""
    solve = jax.vmap(operator.identity_minus(STAGE * years).solve, 1, 1)
    return two_stage_step(lambda known, *_: solve(known), values)


def _exercised(values: jax.Array, rights: Rights, parity: jax.Array, vol: Real) -> jax.Array:
    return exercised(values, rights, parity, vol, called_at_once(rights, parity))


def _after_running_call(
    values: jax.Array, step: Step, parity: jax.Array, vol: jax.Array
) -> jax.Array:
    rights = step.first
    ahead = parity * jnp.exp(MEAN_OVERSHOOT * vol * safe_sqrt(step.years))
    forced = past_forced_conversion(rights, ahead, past_trigger(rights, ahead, vol))
    return values + share_of_cell(forced) * (lesser(values, parity) - values)
