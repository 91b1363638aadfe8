"""A state moved so that its share price and spread reach given levels."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.states import State, has_equity
from calibrate.fitting.calibration import Calibration
from calibrate.runtime.batches import run_batch
from jaxcredit import CDS, EquityModel, HazardCurve, Solution
from jaxcredit.numerics.roots import solve_2x2
from jaxcredit.risk.exposure import share_shock

_MAX_STEPS = 80
_AIM, _TOLERANCE = 1e-12, 1e-8  # of the logarithms of the levels


class _Search(NamedTuple):
    shocks: jax.Array
    miss: jax.Array
    step: jax.Array
    steps: jax.Array


def moved_to(
    state: State, share_price: jax.Array, spread: jax.Array | None = None, cds: CDS | None = None
) -> Solution[State]:
    """Move the model by `share_shock` to give `share_price`, and by its credit to give `spread`.

    `spread` is the par spread of `cds`. Where it is NaN or not given, it follows from the model.
    A model without equity ignores `share_price`, and so does a name whose share has no price.
    A hazard curve is floored at zero. Traceable, but not differentiable.
    """
    has_shares = isinstance(state.model, EquityModel)
    is_unpriced = has_shares and jnp.isnan(share_price + state.share_price())

    def shocked(shocks: jax.Array) -> State:
        model: Any = state.model
        if has_shares:
            model = model.shocked(share_shock(model), shocks[0])
        if cds is not None:
            model = model.shocked(model.credit_shock, shocks[1])
        if isinstance(model, HazardCurve):
            model = replace(model, hazards=jnp.where(model.hazards < 0, 0.0, model.hazards))
        return state._replace(model=model)

    def errors(shocks: jax.Array) -> tuple[jax.Array, jax.Array]:
        moved, (in_price, in_spread) = shocked(shocks), shocks
        if has_shares:
            in_price = jnp.where(is_unpriced, in_price, jnp.log(moved.share_price() / share_price))
        if cds is not None and spread is not None:
            reached = cds.spread(moved.model, moved.discount)
            in_spread = jnp.where(jnp.isnan(spread), in_spread, jnp.log(reached / spread))
        return (jnp.stack([in_price, in_spread]),) * 2

    def advance(search: _Search) -> _Search:
        """Newton's step, halved until it brings the levels nearer."""
        tried = search.shocks + search.step
        jacobian, error = jax.jacfwd(errors, has_aux=True)(tried)
        taken = _Search(tried, jnp.abs(error).sum(), solve_2x2(jacobian, -error), search.steps + 1)
        halved = search._replace(step=search.step / 2, steps=taken.steps)
        return jax.tree.map(lambda x, y: jnp.where(taken.miss < search.miss, x, y), taken, halved)

    start = _Search(jnp.zeros(2), jnp.array(jnp.inf, float), jnp.zeros(2), jnp.array(0))
    end = jax.lax.while_loop(lambda s: (s.miss > _AIM) & (s.steps < _MAX_STEPS), advance, start)
    return Solution(shocked(end.shocks), end.miss < _TOLERANCE)


def one_cause_at_a_time(
    then: State, now: State, calibration: Calibration
) -> dict[str, tuple[State, np.ndarray]]:
    """For each cause that the model has, the states in which only it has moved, if they exist."""
    credit, rates = now._replace(discount=then.discount), then._replace(discount=now.discount)
    if not has_equity(calibration):
        always = np.ones(len(then.recovery), bool)
        return {"credit": (credit, always), "rates": (rates, always)}

    def mixed(*states: State) -> tuple[State, np.ndarray]:
        return run_batch(_mixed, *states, cost=calibration.recipe.cost)

    # A share's volatility moves with its price, so volatilities are compared at one share price.
    now_at_old_price, _ = mixed(now, now, then)
    return {
        "credit": mixed(now_at_old_price._replace(discount=then.discount), then, then),
        "share": mixed(then, then, now),
        "volatility": mixed(then, now_at_old_price, then),
        "rates": mixed(rates, then, then),
    }


def _mixed(state: State, with_volatility: State, with_price: State) -> tuple[State, jax.Array]:
    """`state`, with the volatility of a second and the share price of a third."""
    model: EquityModel = state.model
    shift = getattr(with_volatility.model, model.volatility) - getattr(model, model.volatility)
    shifted = state._replace(model=model.shocked("volatility", shift))
    return moved_to(shifted, with_price.share_price())
