"""One name's dates as a least squares: what is matched, the optimum, and its derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import FreeParameter, Plan, Values
from calibrate.runtime.batches import take_rows
from calibrate.solver.descent import Method, is_lowest
from calibrate.solver.least_squares import Optimum, find_optimum, known_optimum
from calibrate.solver.parameters import Parameter, even_points
from jaxcredit.market.discount import Discount

_RETRIES = 8


class Panel(NamedTuple):
    """One name's dates; or with a further axis in front, those of many names."""

    values: Values
    quotes: Any  # what `PanelMatching.quotes_of` gives
    rates: RateCurve
    is_real: Any  # and not padding


Solve: TypeAlias = Callable[[Panel], Optimum]


class PanelMatching(ABC):
    """What a model is made to match, and from where. Compiled code is kept under its hash."""

    panel_sizes: ClassVar[tuple[int, ...]] = (1, 8, 32, 128, 512)  # then multiples of the last
    method: ClassVar[Method] = Method()
    linear: ClassVar[tuple[str, ...]] = ()  # parameters not to be moved in their logarithm
    inner_unknowns: ClassVar[int] = 0  # on each day; see `errors_from`

    @property
    def cost(self) -> int:
        """Of one day, as `Recipe.cost`."""
        return 1

    @abstractmethod
    def quotes_of(self, market: Market, days: np.ndarray) -> Any:
        """A pytree with a `weight` for each error, and for slopes the `shifted` of `Quotes`."""

    @abstractmethod
    def prepare(self, values: Values, quotes: Any, discount: Discount) -> Any:
        """All that does not depend on the free parameters, to keep it out of the solver's loop."""

    @abstractmethod
    def errors(self, values: Values, prepared: Any, discount: Discount) -> jax.Array:
        """Model less market on one day, in a unit where 1 is small, such as bp."""

    def errors_from(
        self, guess: jax.Array, values: Values, prepared: Any, discount: Discount
    ) -> tuple[jax.Array, jax.Array]:
        """The errors, and the inner unknowns solved for them from a guess that is at first NaN."""
        return self.errors(values, prepared, discount), guess

    def informed(self, market: Market, free: FreeParameter) -> np.ndarray:
        """The days for which a fit of their panel says anything of this parameter."""
        return free.shared | (market.quote_counts > 0)

    def search(self, solve: Solve, plan: Plan, panels: Panel) -> Optimum:
        """The fits when the user has not said how many starts to try."""
        optimum = solve(panels)
        rows = doubtful_rows(panels, optimum, optimum.values)
        retry_from(solve, panels, optimum, rows, even_starts(plan))
        return optimum


def doubtful_rows(panels: Panel, optimum: Optimum, names: Iterable[str]) -> np.ndarray:
    """The fits that ended nowhere, or with any of `names` on a bound or on a plain."""
    doubtful = ~np.asarray(optimum.converged)
    has_quotes = np.any(panels.quotes.weight, axis=-1) & panels.is_real
    for name in names:
        flagged = optimum.on_bound[name] | ~optimum.identified[name]
        doubtful |= (flagged.reshape(len(doubtful), -1) & has_quotes).any(axis=1)
    return np.flatnonzero(doubtful)


def even_starts(plan: Plan) -> Values:
    """A few starts for each free parameter, which together spread between the bounds."""
    starts = {}
    for free, fractions in zip(plan.free, even_points(_RETRIES, len(plan.free)).T, strict=True):
        if free.lower > 0:
            starts[free.name] = free.lower * (free.upper / free.lower) ** fractions
        else:
            starts[free.name] = free.lower + (free.upper - free.lower) * fractions
    return starts


def retry_from(
    solve: Callable[[Any], Optimum], panels: Any, optimum: Optimum, rows: np.ndarray, starts: Values
) -> None:
    """Fit `rows` again from each of `starts`, equally many for each parameter; keep the best."""
    if not rows.size or not starts:
        return
    again = take_rows(panels, np.tile(rows, len(next(iter(starts.values())))))
    for name, values in starts.items():
        again.values[name][:] = np.repeat(values, len(rows))[:, None]
    keep_best(optimum, rows, solve(again))


def keep_best(optimum: Optimum, rows: np.ndarray, further: Optimum) -> None:
    """Replace each of `rows` by any better fit in `further`, which runs through them repeatedly."""
    if not rows.size:
        return
    tries = jax.tree.map(lambda first, more: np.concatenate([first[rows], more]), optimum, further)
    objectives = np.where(tries.converged, tries.objective, np.inf).reshape(-1, len(rows))
    winners = is_lowest(objectives).argmax(axis=0) * len(rows) + np.arange(len(rows))
    for whole, tried in zip(jax.tree.leaves(optimum), jax.tree.leaves(tries), strict=True):
        whole[rows] = tried[winners]


def panel_optimum(matching: PanelMatching, plan: Plan, method: Method, panel: Panel) -> Optimum:
    """The fit of one panel from its `values`; traceable."""

    @jax.jit  # the engine traces it more than once
    def residuals(free: Values, day: tuple, guess: jax.Array) -> tuple[jax.Array, jax.Array]:
        given, *terms = day
        return matching.errors_from(guess, given | free, *terms)

    guesses = jnp.full((len(panel.is_real), matching.inner_unknowns), jnp.nan)
    problem = _problem(matching, plan, panel, None)
    return find_optimum(residuals, **problem, method=method, guesses=guesses)


def panel_slopes(
    matching: PanelMatching, plan: Plan, directions: int, panel: Panel, today: jax.Array
) -> Values:
    """`Recipe.slopes` on the date at position `today`, of a panel that holds its fitted values."""
    is_today = jnp.arange(len(panel.is_real)) == today

    @jax.jit
    def residuals(free: Values, day: tuple) -> jax.Array:
        given, *terms = day
        return matching.errors(given | free, *terms)

    def fitted_today(shifts: jax.Array) -> Values:
        moved = panel._replace(
            values=panel.values | {"recovery": panel.values["recovery"] + shifts[-1]},
            quotes=panel.quotes.shifted(is_today[:, None] * shifts[:-2]),
        )
        values = known_optimum(residuals, **_problem(matching, plan, moved, shifts[-2]))
        return {name: value[today] if value.ndim else value for name, value in values.items()}

    return jax.jacfwd(fitted_today)(jnp.zeros(directions))


def _problem(matching: PanelMatching, plan: Plan, panel: Panel, rate_shift: Any) -> dict[str, Any]:
    """The arguments, besides the residuals, that pose a panel to the engine."""

    def prepare(values: Values, quotes: Any, rates: RateCurve) -> tuple:
        discount = rates.discount(rate_shift)
        return values, matching.prepare(values, quotes, discount), discount

    return {
        "data": jax.vmap(prepare)(panel.values, panel.quotes, panel.rates),
        "weights": panel.quotes.weight * panel.is_real[:, None],
        **parameters_and_penalty(plan, panel.values, matching.linear),
    }


def parameters_and_penalty(
    plan: Plan, starts: Values, linear: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The engine's two arguments for a plan, given each parameter's start on each date."""

    def parameter(free: FreeParameter) -> Parameter:
        return Parameter(
            start=starts[free.name][0] if free.shared else starts[free.name],
            lower=free.lower,
            upper=free.upper,
            shared=free.shared,
            linear=free.name in linear,
        )

    def penalty(values: Values) -> jax.Array:
        return jnp.array(
            [p.penalty_weight * (values[p.name] - p.penalty_target) for p in plan.free]
        )

    return {
        "parameters": {free.name: parameter(free) for free in plan.free},
        "penalty": penalty if any(p.penalty_weight for p in plan.free) else None,
    }
