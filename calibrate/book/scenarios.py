"""A book revalued in full under each scenario of a table."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibrate.book.fitted import Fitted, State
from calibrate.book.holdings import Batch, Holding, batches
from calibrate.book.matching import match_trades
from calibrate.book.moves import moved_to
from calibrate.book.reading import Book
from calibrate.book.valuation import TRADE_KEY, rows_of
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from calibrate.tables.status import InputError, RowStatus, repeated
from calibrate.tables.table import Table
from jaxcredit import CDS, EquityModel
from jaxcredit.market.discount import shift_rates

_MOVES = ("share_move", "vol_shift", "spread_shift_bp", "rate_shift_bp", "default", "recovery")
_CHECKED_YEARS = np.array([0.0, 0.1, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30])
_ROUNDING = 1e-9


def run_scenarios(
    book: Book, scenarios: Table, fitted: Fitted, today: np.datetime64
) -> pd.DataFrame:
    """One row for each scenario and trade, with the trade's value there and its change."""
    known = {"", *fitted.market.curves["name"]}
    for row in (row for row, name in enumerate(scenarios["name"]) if name not in known):
        name = scenarios["name"][row]
        raise InputError(f"{scenarios.place(row, 'name')}: {name!r} is not in the fit")
    trades = book.trades
    days = match_trades(trades, fitted.market.curves, today)
    held = [(batch, fitted.states(batch.days)) for batch in batches(book, days, fitted)]
    before = np.full(len(trades), np.nan)
    for batch, states in held:
        before[batch.rows] = batch.run(_worth, states)[0]
    trades.status.inherit_warnings(np.arange(len(trades)), fitted.market.curves.status, days)

    frames = []
    for scenario in dict.fromkeys(scenarios["scenario"]):
        result = rows_of(trades, ["pv"]).take(np.arange(len(trades)))
        moves = _moves_by_day(scenarios, scenario, fitted.market.curves["name"])
        verdicts = _check(moves, fitted)
        for batch, states in held:
            value, on_default = _revalue(batch, states, moves, verdicts, fitted, today)
            result["pv"][batch.rows] = np.where(
                moves["default"][days[batch.rows]], on_default, value
            )
        result.status.inherit(np.arange(len(trades)), verdicts, days)
        result.status.inherit_warnings(np.arange(len(trades)), verdicts, days)
        result.columns |= {
            "scenario": repeated(scenario, len(trades)),
            "pnl": result["pv"] - before,
        }
        cause = "the model gives this trade no finite value"
        result.status.fail(~np.isfinite(result["pnl"]), "no_solution", cause)
        frames.append(result.to_frame(["scenario", *TRADE_KEY]))
    return pd.concat(frames, ignore_index=True)


def _moves_by_day(scenarios: Table, scenario: str, names: np.ndarray) -> dict[str, np.ndarray]:
    """A name takes its own row, or else the row without a name, or else does not move."""
    rows = np.flatnonzero(scenarios["scenario"] == scenario)
    by_name = dict(zip(scenarios["name"][rows], rows, strict=True))
    others = by_name.get("", -1)
    chosen = np.array([by_name.get(name, others) for name in names])
    moves = {name: np.append(scenarios[name], np.nan)[chosen] for name in _MOVES}
    may_be_blank = ("spread_shift_bp", "recovery")
    return {name: x if name in may_be_blank else np.nan_to_num(x) for name, x in moves.items()}


def _check(moves: dict[str, np.ndarray], fitted: Fitted) -> RowStatus:
    verdicts, model = RowStatus.all_ok(len(fitted.market.curves)), fitted.recipe.name
    for name in ("share_move", "vol_shift") * (not fitted.has_equity):
        verdicts.warn(moves[name] != 0, f"{model} has no shares, so {name} changes nothing")
    if fitted.model_type.credit_shock == "volatility":
        verdicts.fail(
            (moves["vol_shift"] != 0) & ~np.isnan(moves["spread_shift_bp"]),
            "conflict",
            f"under {model} the volatility sets the spread; give vol_shift or spread_shift_bp",
        )
    return verdicts


def _revalue(
    batch: Batch,
    states: State,
    moves: dict[str, np.ndarray],
    verdicts: RowStatus,
    fitted: Fitted,
    today: np.datetime64,
) -> np.ndarray:
    same, first = group_rows(batch.days)
    days = batch.days[first]
    cds = CDS.standard(today, "5Y", holidays=fitted.market.holidays)
    contracts = jax.tree.map(lambda x: np.broadcast_to(x, (len(days), *np.shape(x))), cds)
    inputs = take_rows(states, first), take_rows(moves, days), contracts
    moved, reached, is_sound = run_batch(_move, *inputs, cost=fitted.recipe.cost)
    cause = "no state of the model has this share price and five-year spread"
    verdicts.fail(days[~reached], "no_solution", cause)
    cause = "this scenario needs a negative hazard rate or volatility"
    verdicts.fail(days[~is_sound], "no_solution", cause)
    return batch.run(_worth, take_rows(moved, same))


def _move(
    state: State, moves: dict[str, jax.Array], cds: CDS
) -> tuple[State, jax.Array, jax.Array]:
    cds, model, price = replace(cds, recovery=state.recovery), state.model, jnp.ones(())
    spread = cds.spread(model, state.discount) + moves["spread_shift_bp"] * BASIS_POINT
    if has_equity := isinstance(model, EquityModel):
        price = state.share_price() * (1 + moves["share_move"])
        model = model.shocked("volatility", moves["vol_shift"])
    discount: Any = shift_rates(state.discount, moves["rate_shift_bp"] * BASIS_POINT)
    moved, reached = moved_to(state._replace(model=model, discount=discount), price, spread, cds)

    defaulted = moved.model.default_probability(_CHECKED_YEARS, discount)
    is_sound = (jnp.diff(defaulted) > -_ROUNDING).all()
    if has_equity:
        is_sound &= jnp.all(getattr(moved.model, moved.model.volatility) > 0)
    recovery = jnp.where(jnp.isnan(moves["recovery"]), state.recovery, moves["recovery"])
    return moved._replace(recovery=recovery), reached, is_sound


def _worth(holding: Holding, state: State) -> jax.Array:
    """The holding's value, and what default would leave of it."""
    position = holding.position(state.recovery, state.shares)
    return jnp.stack([holding.value(state), position.value_on_default(state.model, state.discount)])
