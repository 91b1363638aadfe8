"""One name's dates as a least squares: its residuals, its optimum, and their derivatives."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.parameters import FreeParameter
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift, add_shifts, no_shift
from calibrate.quotes.base import Builder, Params, Residuals
from calibrate.runtime.tuning import in_turn
from calibrate.solver.descent import SolverSettings
from calibrate.solver.least_squares import RobustOptimum, find_optimum, optimum_at, optimum_jacobian
from calibrate.solver.parameters import Parameter
from jaxcredit.numerics.mapping import map_first_axis


class Panel(NamedTuple):
    """One name's dates; or with a further axis in front, those of many names.

    Attributes:
        params: Each date's, in which a free parameter holds its start.
        quotes: A pytree for each kind of quote of the objective.
        rates: Each date's discount curve.
        is_real: False for the dates that are padding.
        frozen: For each date and free parameter, the value at which it is frozen, or else NaN.
            This is data and not code, so that one compiled fit serves whatever a name freezes.
    """

    params: Params
    quotes: tuple[Any, ...]
    rates: RateCurve
    is_real: Any
    frozen: Any = None

    @property
    def quote_weights(self) -> list[Any]:
        """For each kind of quote, the weights of each date's residuals; zero for padding."""
        shape = (*self.is_real.shape, -1)
        return [quotes.weight.reshape(shape) * self.is_real[..., None] for quotes in self.quotes]


Solve: TypeAlias = Callable[[Panel], RobustOptimum]


class PanelObjective(NamedTuple):
    """What is fitted to what. Compiled code is kept under its hash.

    Attributes:
        builder: Turns one date's parameters into its model.
        kinds: Of the quotes, in the order of their residuals.
        free: The parameters to fit.
        linear: Those that the solver must not move in their logarithm.
        warm_started: Fields that `builder` solves for. Each step hands it their last values as
            `params["guess"]`, which at first are NaN.
        roughness: From one date's parameters, further residuals that keep them smooth. They count
            as observations, so that a fit may have more parameters than quotes.
        has_robust_errors: Whether the optimum is to have them.
    """

    builder: Builder
    kinds: tuple[Residuals, ...]
    free: tuple[FreeParameter, ...]
    linear: tuple[str, ...] = ()
    warm_started: tuple[str, ...] = ()
    roughness: Callable[[Params], jax.Array] | None = None
    has_robust_errors: bool = False

    def owned(self, dates: int) -> np.ndarray:
        """Whether each date has each free parameter as its own; a shared one is the first's."""
        return (np.arange(dates) == 0)[:, None] | np.array([not p.shared for p in self.free])


def panel_optimum(
    objective: PanelObjective, settings: SolverSettings, panel: Panel
) -> RobustOptimum:
    """The fit of one panel from its starts. Traceable."""
    residuals = jax.jit(partial(_residuals, objective))  # the solver traces it more than once
    return find_optimum(
        residuals,
        _parameters(objective, panel),
        _dates(objective, panel, None),
        **_weights_and_penalty(objective, panel),
        settings=settings,
        guesses=jnp.full((len(panel.is_real), len(objective.warm_started)), jnp.nan),
        clusters=_clusters(objective, panel) if objective.has_robust_errors else None,
    )


def panel_optimum_at(objective: PanelObjective, panel: Panel) -> Params:
    """The fitted parameters that a panel holds, with their derivatives in all else. Traceable."""
    cold = jnp.full(len(objective.warm_started), jnp.nan)
    return optimum_at(
        jax.jit(lambda free, date: _residuals(objective, free, date, cold)[0]),
        _parameters(objective, panel),
        _dates(objective, panel, None),
        **_weights_and_penalty(objective, panel),
    )


@in_turn
def panel_jacobian(
    objective: PanelObjective, cds_quotes: int, panel: Panel, today: jax.Array
) -> dict[str, MarketShift]:
    """The derivatives of a fitted panel's parameters on the date at position `today`.

    The quotes move on that date alone, and the rates and the recovery on every date.
    """
    is_today = jnp.arange(len(panel.is_real)) == today
    cold = jnp.full(len(objective.warm_started), jnp.nan)

    def dates_after(shift: MarketShift) -> Any:
        on_dates = shift._replace(cds=is_today[:, None] * shift.cds)
        if shift.bond_spreads is not None:
            on_dates = on_dates._replace(bond_spreads=is_today[:, None] * shift.bond_spreads)
        quotes = tuple(
            kind.shifted(quotes, kind.restated(quotes, on_dates, panel.rates))
            for kind, quotes in zip(objective.kinds, panel.quotes, strict=True)
        )
        params = panel.params | {"recovery": panel.params["recovery"] + shift.recovery}
        return _dates(objective, panel._replace(params=params, quotes=quotes), shift.rates)

    jacobian = optimum_jacobian(
        lambda free, date: _residuals(objective, free, date, cold)[0],
        _parameters(objective, panel),
        dates_after,
        directions(objective.kinds, cds_quotes),
        **_weights_and_penalty(objective, panel),
    )
    return {
        p.name: jacobian[p.name] if p.shared else jax.tree.map(lambda x: x[today], jacobian[p.name])
        for p in objective.free
    }


def directions(kinds: Iterable[Residuals], cds_quotes: int) -> MarketShift:
    """The point at which a fit to these kinds of quote has its derivatives."""
    return add_shifts(no_shift(cds_quotes), *(kind.further_directions() for kind in kinds))


def _dates(objective: PanelObjective, panel: Panel, rate_shift: jax.Array | None) -> Any:
    """Each date's inputs, with the work that no free parameter changes already done."""

    def prepare(date: Panel) -> tuple:
        discount = date.rates.discount(rate_shift)
        # The model only lays out the grid, so its derivatives need not be traced.
        model = objective.builder.model(*jax.lax.stop_gradient((date.params, discount)))
        pairs = zip(objective.kinds, date.quotes, strict=True)
        prepared = [kind.prepare(quotes, model, date.params, discount) for kind, quotes in pairs]
        return date.params, prepared, discount, date.frozen

    return map_first_axis(prepare, panel)


def _residuals(
    objective: PanelObjective, free: Params, date: tuple, guess: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """One date's residuals, and the logarithms of its `warm_started` fields."""
    given, prepared, discount, frozen = date
    params, ties = given | free, []
    if frozen is not None:
        # The solver's own copy of a frozen parameter is tied down by one further residual, which
        # also keeps the count of degrees of freedom right.
        for p, value in zip(objective.free, frozen, strict=True):
            params[p.name] = jnp.where(jnp.isnan(value), free[p.name], value)
        ties.append(jnp.array([free[p.name] - params[p.name] for p in objective.free]))
    if objective.roughness is not None:
        ties.append(objective.roughness(params))
    if objective.warm_started:
        params["guess"] = tuple(jnp.exp(guess))
    if "recovery" in free:
        pairs = zip(objective.kinds, prepared, strict=True)
        prepared = [kind.at_recovery(each, params["recovery"], discount) for kind, each in pairs]
    model, is_built = objective.builder.solve(params, discount)
    residuals = [
        jnp.where(is_built, kind.residuals(quotes, model, params, discount), kind.unsolved)
        for kind, quotes in zip(objective.kinds, prepared, strict=True)
    ]
    solved = jnp.log(jnp.array([getattr(model, name) for name in objective.warm_started]))
    return jnp.concatenate([*residuals, *ties]), solved


def _parameters(objective: PanelObjective, panel: Panel) -> dict[str, Parameter]:
    return {
        p.name: Parameter(
            start=panel.params[p.name][0] if p.shared else panel.params[p.name],
            lower=p.lower,
            upper=p.upper,
            shared=p.shared,
            linear=p.name in objective.linear,
        )
        for p in objective.free
    }


def _clusters(objective: PanelObjective, panel: Panel) -> jax.Array:
    labels: list[jax.Array] = []
    for kind, quotes in zip(objective.kinds, panel.quotes, strict=True):
        earlier = sum(each.shape[1] for each in labels)
        labels.append(earlier + map_first_axis(kind.clusters, quotes))
    return jnp.hstack(labels)


def _weights_and_penalty(objective: PanelObjective, panel: Panel) -> dict[str, Any]:
    def penalty(values: Params) -> jax.Array:
        pulls = [p.penalty_weight * (values[p.name] - p.penalty_target) for p in objective.free]
        return jnp.array(pulls)

    weights = panel.quote_weights
    if panel.frozen is not None:
        is_tied = objective.owned(len(panel.is_real)) & ~jnp.isnan(panel.frozen)
        weights.append(is_tied & panel.is_real[:, None])
    if objective.roughness is not None:
        terms = jax.eval_shape(jax.vmap(objective.roughness), panel.params).shape
        weights.append(jnp.broadcast_to(panel.is_real[:, None], terms))
    has_penalty = any(p.penalty_weight for p in objective.free)
    return {"weights": jnp.hstack(weights), "penalty": penalty if has_penalty else None}
