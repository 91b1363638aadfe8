"""A least squares as a step of a tape.

The quotes and the share price move on the valuation date alone. A panel's other dates keep theirs,
and so hold back a parameter that they share. The recovery moves on every date, and the rates on
each date that has the same discount curve, as all have under a flat rate.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.fitting.objective import Panel, PanelObjective, panel_optimum, panel_optimum_at
from calibrate.fitting.recipe import Problem
from calibrate.market.factors import MarketTape
from calibrate.market.shift import MarketShift
from calibrate.quotes.base import Params, QuoteSet
from calibrate.runtime.batches import take_rows
from calibrate.runtime.tape import FAILED, SOLVED
from calibrate.solver.descent import SolverSettings

_MAX_STEPS = 800  # as many as a fit takes in all, along the valleys of CDS alone


class _Inputs(NamedTuple):
    quotes: tuple[MarketShift, ...]
    params: Params
    forward_rates: Any


class _Terms(NamedTuple):
    panel: Panel
    at_rest: _Inputs
    is_today: Any
    has_todays_rates: Any


def trace_panels(
    problem: Problem,
    tape: MarketTape,
    code: tuple[PanelObjective, SolverSettings],
    panels: Panel,
    curves: np.ndarray,
    today: np.ndarray,
    cost: int,
) -> Params:
    """Record the fit of some panels, and return the places of their parameters on one date.

    Args:
        problem: It is solved.
        tape: It gains the step.
        code: What is fitted to what, and how.
        panels: Their arrays, with today's optimum in place of the starts.
        curves: Their rows of the market's curves, as (panels, dates).
        today: The position of the valuation date in each.
        cost: The work of one.
    """
    (objective, settings), on_date = code, (np.arange(len(today)), today)
    own, quotes = curves[on_date], []
    for kind, gathered in zip(objective.kinds, take_rows(panels.quotes, on_date), strict=True):
        assert isinstance(kind, QuoteSet)
        quotes.append(kind.places(tape, own, gathered))
    inputs = _Inputs(tuple(quotes), problem.quoted_params(tape, own), tape.forward_rates(own))

    rate_curves = problem.market.curves["rate_curve"]
    terms = _Terms(
        panels,
        jax.tree.map(tape.today.take, inputs),
        np.arange(curves.shape[1]) == today[:, None],
        rate_curves[curves] == rate_curves[own, None],
    )
    fitted = {free.name: panels.params[free.name] for free in objective.free}
    static = objective, settings._replace(max_steps=_MAX_STEPS)
    places = tape.record(_fitted, terms, inputs, fitted, search=_search, static=static, cost=cost)
    return take_rows(places, on_date)


def _moved(objective: PanelObjective, terms: _Terms, inputs: _Inputs) -> Panel:
    panel, is_today = terms.panel, terms.is_today
    change = jax.tree.map(jnp.subtract, inputs, terms.at_rest)
    params, share = dict(panel.params), None
    for name, move in change.params.items():
        params[name] = params[name] + move * (is_today | (name == "recovery"))
        if name != "recovery":
            share = is_today * move / terms.at_rest.params[name]

    quotes = []
    for kind, own, shift in zip(objective.kinds, panel.quotes, change.quotes, strict=True):
        on_dates = jax.tree.map(lambda move: jnp.tensordot(1.0 * is_today, move, 0), shift)
        quotes.append(kind.shifted(own, on_dates._replace(share=share)))
    forward_rates = (
        panel.rates.forward_rates + terms.has_todays_rates[:, None] * change.forward_rates
    )
    rates = panel.rates._replace(forward_rates=forward_rates)
    return panel._replace(params=params, quotes=tuple(quotes), rates=rates)


def _search(
    objective: PanelObjective, settings: SolverSettings, terms: _Terms, inputs: _Inputs
) -> tuple[Params, jax.Array]:
    optimum = panel_optimum(objective, settings, _moved(objective, terms, inputs))
    return _on_dates(optimum.values, terms), jnp.where(optimum.converged, SOLVED, FAILED)


def _fitted(
    objective: PanelObjective, _: SolverSettings, terms: _Terms, inputs: _Inputs, solution: Params
) -> Params:
    panel = _moved(objective, terms, inputs)
    values = panel_optimum_at(objective, panel._replace(params=panel.params | solution))
    return _on_dates(values, terms)


def _on_dates(values: Params, terms: _Terms) -> Params:
    return {name: jnp.broadcast_to(value, terms.is_today.shape) for name, value in values.items()}
