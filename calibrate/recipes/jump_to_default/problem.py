"""One name's options and CDS, posed to the engine. All of this is traced."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from calibrate.engine.least_squares import Optimum, known_optimum, least_squares
from calibrate.market.contracts import Quotes
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Plan, Values
from calibrate.recipes.jump_to_default.base import Constants, ShareRecipe
from calibrate.recipes.jump_to_default.chains import VOL_POINT, Surface, model_vols
from calibrate.recipes.panel import Matching, parameters_and_penalty
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.types import Solution


class Panel(NamedTuple):
    """One name's dates."""

    values: Values
    held: Values  # for each free parameter, the value at which a date holds it, else NaN
    quotes: Quotes | None
    surface: Surface | None
    rates: RateCurve
    is_real: Any  # and not padding


class Problem(NamedTuple):
    """All that is compiled in."""

    recipe: ShareRecipe
    plan: Plan
    constants: Constants

    def build(self, values: Values, discount: Discount) -> Solution[Any]:
        """One day's model."""
        return Solution(self.recipe.model(values | dict(self.constants), discount), jnp.array(True))


def find_optimum(problem: Problem, optimizer: Any, panel: Panel) -> Optimum:
    """A date's residuals begin with its options, in the order of their slots."""
    return least_squares(**_arguments(problem, panel, None), optimizer=optimizer)


def option_errors(problem: Problem, panel: Panel) -> jax.Array:
    """The options' part of the residuals, at the panel's values."""

    def on_day(values: Values, surface: Surface, rates: RateCurve) -> jax.Array:
        discount = rates.discount()
        return _option_errors(problem, problem.build(values, discount).value, surface, discount)

    return jax.vmap(on_day)(panel.values, panel.surface, panel.rates)


def find_slopes(problem: Problem, panel: Panel, today: jax.Array) -> Values:
    """Derivatives of the values on the date `today`: in its CDS, the rates and the recovery."""
    is_today = jnp.arange(len(panel.is_real)) == today

    def fitted_today(shifts: jax.Array) -> Values:
        moved = panel._replace(
            values=panel.values | {"recovery": panel.values["recovery"] + shifts[-1]},
            quotes=panel.quotes and panel.quotes.shifted(is_today[:, None] * shifts[:-2]),
        )
        values = known_optimum(**_arguments(problem, moved, shifts[-2]))
        return {name: value[today] if value.ndim else value for name, value in values.items()}

    slots = 0 if panel.quotes is None else jnp.shape(panel.quotes.weight)[1]
    return jax.jacfwd(fitted_today)(jnp.zeros(slots + 2))


def _option_errors(problem: Problem, model: Any, surface: Surface, discount: Discount) -> jax.Array:
    vols = model_vols(model, surface, discount, problem.recipe.reach)
    return jnp.ravel(vols - surface.market) / VOL_POINT


def _arguments(problem: Problem, panel: Panel, rate_shift: Any) -> dict[str, Any]:
    matching, names = Matching(), [free.name for free in problem.plan.free]

    def prepare(day: Panel) -> tuple:
        discount = day.rates.discount(rate_shift)
        cds = day.quotes and matching.prepare(problem.build, day.values, day.quotes, discount)
        return day.values, day.held, discount, cds, day.surface

    def errors(free: Values, day: tuple) -> jax.Array:
        given, held, discount, cds, surface = day
        # Holding is data and not code, so that one compiled fit serves whatever a name holds. The
        # solver's own copy of a held parameter is tied down by a residual, which also keeps the
        # count of degrees of freedom right.
        values = given | {n: jnp.where(jnp.isnan(held[n]), free[n], held[n]) for n in names}
        model, parts = problem.build(values, discount).value, []
        if surface is not None:
            parts.append(_option_errors(problem, model, surface, discount))
        if cds is not None:
            parts.append(matching.errors_bp(model, values, cds, discount))
        return jnp.concatenate([*parts, jnp.stack([free[n] - values[n] for n in names])])

    dates = len(panel.is_real)
    quoted = [part for part in (panel.surface, panel.quotes) if part is not None]
    weights = [jnp.reshape(part.weight, (dates, -1)) for part in quoted]
    for free in problem.plan.free:
        counts = jnp.arange(dates) < (1 if free.shared else dates)
        weights.append((counts & ~jnp.isnan(panel.held[free.name]))[:, None])
    return {
        "residuals": jax.jit(errors),  # the engine traces it several times
        "data": jax.vmap(prepare)(panel),
        "weights": jnp.hstack(weights) * panel.is_real[:, None],
        **parameters_and_penalty(problem.plan, panel.values),
    }
