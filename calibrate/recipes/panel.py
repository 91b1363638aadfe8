"""A firm model's free parameters, fitted to each name's CDS quotes on all its dates."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.engine.batches import run_batch, take_rows
from calibrate.engine.least_squares import Optimum, is_lowest, known_optimum, least_squares
from calibrate.engine.parameters import Parameter, even_points
from calibrate.market.contracts import Quotes
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Choices, FreeParameter, Plan, Values
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows, padded_members
from jaxcredit.instruments.cds import grid_for, valuation_from_legs
from jaxcredit.instruments.cds_legs import legs_on_grid
from jaxcredit.market.discount import Discount, discount_factor
from jaxcredit.numerics.types import Solution

Build: TypeAlias = Callable[[Values, Discount], Solution[Any]]

_RETRIES = 8


class Panel(NamedTuple):
    """One name's dates."""

    values: Values
    quotes: Any  # what `Matching.quotes_of` gives
    rates: RateCurve
    is_real: Any  # and not padding


class Matching:
    """What a model is made to match: here, the par spread of each CDS.

    A recipe whose `build` is to match something else has a subclass's instance as `matching`.
    """

    panel_sizes: tuple[int, ...] = (1, 8, 32, 128, 512)  # then multiples of the last
    # Every name also starts from each of these, if any of its parameters is free.
    further_starts: tuple[dict[str, float], ...] = ()

    def quotes_of(self, market: Market, days: np.ndarray) -> Any:
        """A pytree with the `weight` and `shifted` of `Quotes`."""
        return market.quotes_of(days)

    def prepare(self, build: Build, values: Values, quotes: Quotes, discount: Discount) -> Any:
        """All that does not depend on the free parameters, to keep it out of the solver's loop."""
        cds, upfronts = quotes.contracts(values["recovery"], discount)
        paid = upfronts * discount_factor(discount, cds.strip.settlement)
        return cds, paid, grid_for(cds, build(values, discount).value, discount)

    def errors_bp(self, model: Any, values: Values, prepared: Any, discount: Discount) -> jax.Array:
        """Model less market spread, an upfront being spread over the model's annuity."""
        cds, paid, grid = prepared
        legs = valuation_from_legs(cds, legs_on_grid(grid, model, discount), discount)
        spread = ((1 - values["recovery"]) * legs.protection - paid) / legs.risky_annuity
        return (spread - cds.coupon) / BASIS_POINT


def fit_panels(market: Market, build: Build, plan: Plan, starts: Values, choices: Choices) -> None:
    """Write each fitted value over its column, with its standard error and any warning.

    `starts` holds every value that `build` reads, for all days.
    """
    wanted = np.flatnonzero(market.days.verdicts.ok & (market.quote_counts > 0))
    static = (build, plan, choices.optimizer, choices.starts or 1)
    for members, is_real in list(_panels(market, build, plan, wanted)):
        solve = partial(run_batch, _optimum, static=static, cost=_cost(build, members))
        panels = _gather(market, build, starts, members, is_real)
        optimum = solve(panels)
        if choices.starts is None:
            for start in _matching(build).further_starts:
                moved = {free.name: [start[free.name]] for free in plan.free if free.name in start}
                retry_from(solve, panels, optimum, np.arange(len(members)), moved)
            _retry_doubtful(solve, plan, panels, optimum)
        _record(market, plan, optimum, members[is_real], partial(_on_each_day, is_real))


def _retry_doubtful(
    solve: Callable[[Panel], Optimum], plan: Plan, panels: Panel, optimum: Optimum
) -> None:
    """Replace each fit that ended on a bound, on a plain or nowhere, by any better one."""
    doubtful = ~np.asarray(optimum.converged)
    has_quotes = np.any(panels.quotes.weight, axis=-1) & panels.is_real
    for name, *_ in plan.free:
        flagged = optimum.on_bound[name] | ~optimum.identified[name]
        doubtful |= (flagged.reshape(len(doubtful), -1) & has_quotes).any(axis=1)
    starts: dict[str, Any] = {}
    for free, fractions in zip(plan.free, even_points(_RETRIES, len(plan.free)).T, strict=True):
        if free.lower > 0:
            starts[free.name] = free.lower * (free.upper / free.lower) ** fractions
        else:
            starts[free.name] = free.lower + (free.upper - free.lower) * fractions
    retry_from(solve, panels, optimum, np.flatnonzero(doubtful), starts)


def retry_from(
    solve: Callable[[Any], Optimum],
    panels: Any,
    optimum: Optimum,
    rows: np.ndarray,
    starts: dict[str, Any],
) -> None:
    """Fit `rows` again from each of `starts`, equally many for each parameter; keep the best."""
    if not rows.size or not starts:
        return
    again = take_rows(panels, np.tile(rows, len(next(iter(starts.values())))))
    for name, values in starts.items():
        again.values[name][:] = np.repeat(values, len(rows))[:, None]
    tries = jax.tree.map(
        lambda first, more: np.concatenate([first[rows], more]), optimum, solve(again)
    )
    objectives = np.where(tries.converged, tries.objective, np.inf).reshape(-1, len(rows))
    winners = is_lowest(objectives).argmax(axis=0) * len(rows) + np.arange(len(rows))
    for whole, tried in zip(jax.tree.leaves(optimum), jax.tree.leaves(tries), strict=True):
        whole[rows] = tried[winners]


def _record(
    market: Market,
    plan: Plan,
    optimum: Optimum,
    days: np.ndarray,
    read: Callable[[Any], np.ndarray],
) -> None:
    verdicts = market.days.verdicts
    for name, lower, upper, shared, *_ in plan.free:
        reached = shared | (market.quote_counts[days] > 0)
        value, error = read(optimum.values[name]), read(optimum.standard_errors[name])
        market.days.fill(name, days[reached], value[reached])
        market.days.fill(f"{name}_std_error", days[reached], error[reached])
        on_bound = read(optimum.on_bound[name]) & reached
        nearer_lower = value - lower < upper - value
        verdicts.warn(days[on_bound & nearer_lower], f"{name} is on its lower bound, {lower:g}")
        verdicts.warn(days[on_bound & ~nearer_lower], f"{name} is on its upper bound, {upper:g}")
        loose = ~read(optimum.identified[name]) & reached
        verdicts.warn(days[loose], f"the quotes do not identify {name}")
        unknown = np.isnan(error) & reached & ~on_bound & ~loose
        verdicts.warn(days[unknown], "too few quotes for a standard error")
    for pair, covariances in optimum.covariances.items():
        errors = [read(optimum.standard_errors[name]) for name in pair]
        product, label = errors[0] * errors[1], "_".join(pair)
        market.days.fill(f"{label}_covariance", days, read(covariances))
        correlations = read(covariances) / np.where(product > 0, product, np.nan)
        market.days.fill(f"{label}_correlation", days, correlations)
    names = ", ".join(parameter.name for parameter in plan.free)
    cause = f"the fit of {names} to the quotes did not converge; try more starts or other bounds"
    verdicts.fail(days[~read(optimum.converged)], "not_converged", cause)


def panel_slopes(
    market: Market, build: Build, plan: Plan, values: Values, days: np.ndarray
) -> Values:
    """Each free parameter's derivatives on `days`: in the day's quotes, the rates and the recovery.

    `values` covers all days.
    """
    directions = market.quote_rows.shape[1] + 2
    slopes = {parameter.name: np.zeros((len(days), directions)) for parameter in plan.free}
    line_of_day = np.full(len(market.days), -1)
    line_of_day[days] = np.arange(len(days))
    for members, is_real in _panels(market, build, plan, days):
        lines = np.where(is_real, line_of_day[members], -1)
        panels = _gather(market, build, values, members, is_real)
        static, cost = (build, plan), _cost(build, members) * 4
        found = run_batch(_slopes, panels, lines.argmax(axis=1), static=static, cost=cost)
        for name, values_found in found.items():
            slopes[name][lines.max(axis=1)] = values_found
    return slopes


def _panels(
    market: Market, build: Build, plan: Plan, days: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The panels that hold any of `days` and some quotes, in batches of one padded length."""
    live = np.flatnonzero(market.days.verdicts.ok)
    if any(parameter.shared for parameter in plan.free):
        panel = group_rows(*(column[live] for column in market.days.keys.values()))[0]
    else:
        panel = np.arange(len(live))
    wanted = np.bincount(panel, np.isin(live, days)) * np.bincount(panel, market.quote_counts[live])
    lengths = np.bincount(panel)
    usual = _matching(build).panel_sizes
    sizes = np.select(
        [lengths <= size for size in usual], usual, -(-lengths // usual[-1]) * usual[-1]
    )
    for size in np.unique(sizes[wanted > 0]):
        chosen = np.flatnonzero(((sizes == size) & (wanted > 0))[panel])
        members, is_real = padded_members(panel[chosen], size)
        yield live[chosen[members]], is_real


def _matching(build: Build) -> Matching:
    return getattr(getattr(build, "__self__", None), "matching", Matching())


def _cost(build: Build, members: np.ndarray) -> int:
    return members.shape[1] * getattr(getattr(build, "__self__", None), "cost", 1)


def _gather(
    market: Market, build: Build, values: Values, members: np.ndarray, is_real: np.ndarray
) -> Panel:
    gathered = {name: column[members] for name, column in values.items()}
    quotes = _matching(build).quotes_of(market, members)
    return Panel(gathered, quotes, market.rates_of(members), is_real)


def _on_each_day(is_real: np.ndarray, result: np.ndarray) -> np.ndarray:
    return np.broadcast_to(result.reshape(len(result), -1), is_real.shape)[is_real]


def _optimum(build: Build, plan: Plan, optimizer: Any, tries: int, panel: Panel) -> Optimum:
    problem = _problem(build, plan, panel, 0.0)
    return least_squares(**problem, optimizer=optimizer, starts=tries)


def _slopes(build: Build, plan: Plan, panel: Panel, today: jax.Array) -> Values:
    is_today = jnp.arange(len(panel.is_real)) == today

    def fitted_today(shifts: jax.Array) -> Values:
        moved = panel._replace(
            values=panel.values | {"recovery": panel.values["recovery"] + shifts[-1]},
            quotes=panel.quotes.shifted(is_today[:, None] * shifts[:-2]),
        )
        values = known_optimum(**_problem(build, plan, moved, shifts[-2]))
        return {name: value[today] if value.ndim else value for name, value in values.items()}

    return jax.jacfwd(fitted_today)(jnp.zeros(jnp.shape(panel.quotes.weight)[1] + 2))


def _problem(build: Build, plan: Plan, panel: Panel, rate_shift: Any) -> dict[str, Any]:
    """The arguments that pose a panel to the engine."""
    matching = _matching(build)

    def prepare(values: Values, quotes: Any, rates: RateCurve) -> tuple:
        discount = rates.discount(rate_shift)
        return values, discount, matching.prepare(build, values, quotes, discount)

    def errors_bp(free: Values, date: tuple) -> jax.Array:
        given, discount, prepared = date
        values = given | free
        model, built = build(values, discount)
        return jnp.where(built, matching.errors_bp(model, values, prepared, discount), jnp.nan)

    return {
        "residuals": errors_bp,
        "data": jax.vmap(prepare)(panel.values, panel.quotes, panel.rates),
        "weights": panel.quotes.weight * panel.is_real[:, None],
        **parameters_and_penalty(plan, panel.values),
    }


def parameters_and_penalty(plan: Plan, starts: Values) -> dict[str, Any]:
    """The engine's two arguments for a plan, given each parameter's start on each date."""

    def parameter(free: FreeParameter) -> Parameter:
        start = starts[free.name][0] if free.shared else starts[free.name]
        return Parameter(start=start, lower=free.lower, upper=free.upper, shared=free.shared)

    def penalty(values: Values) -> jax.Array:
        return jnp.array(
            [p.penalty_weight * (values[p.name] - p.penalty_target) for p in plan.free]
        )

    return {
        "parameters": {free.name: parameter(free) for free in plan.free},
        "penalty": penalty if any(p.penalty_weight for p in plan.free) else None,
    }
