"""One scenario of a table: the shocks that it gives each name, and the states that they lead to."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.moves import moved_to
from calibrate.book.states import State, five_year_cds, has_equity, states_of
from calibrate.fitting.calibration import Calibration
from calibrate.runtime.batches import run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.scenarios import SHOCKS
from calibrate.tables.status import InputError, RowStatus
from calibrate.tables.table import Table
from jaxcredit import CDS, EquityModel
from jaxcredit.market.discount import shift_rates

# An array for each of `SHOCKS`. A blank spread or recovery is NaN, and any other blank is zero.
Shocks: TypeAlias = dict[str, np.ndarray]

_CHECKED_YEARS = np.array([0.0, 0.1, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30])
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Scenario:
    """The rows of one scenario, the curves of the fit, and the valuation date."""

    rows: Table
    curves: Table
    today: np.datetime64
    moved_pools: dict[int, Any] = field(default_factory=dict)  # for a pool's trades to share

    def of_curves(self, curves: np.ndarray) -> Shocks:
        """The shocks of these rows of the market's curves."""
        return self.of_names(take_rows(self.curves.keys, curves))

    def of_names(self, keys: dict[str, np.ndarray]) -> Shocks:
        """The shocks of each name, from the most specific row that matches its keys, if any."""
        cells = zip(*keys.values(), strict=True)
        chosen = [self._row_for(dict(zip(keys, own, strict=True))) for own in cells]
        shocks = {name: np.append(self.rows[name], np.nan)[chosen] for name in SHOCKS}
        blanks = ("spread_shift_bp", "recovery")
        return {name: x if name in blanks else np.nan_to_num(x) for name, x in shocks.items()}

    def move(
        self, calibration: Calibration, curves: np.ndarray, shocks: Shocks
    ) -> tuple[State, RowStatus]:
        """The state of each of `curves` after its shocks, and whether it has one."""
        status, model = RowStatus.all_ok(len(curves)), calibration.recipe.name
        if not has_equity(calibration):
            for name in ("share_move", "vol_shift"):
                status.warn(shocks[name] != 0, f"{model} has no shares, so {name} changes nothing")
        if calibration.model_type.credit_shock == "volatility":
            both = (shocks["vol_shift"] != 0) & ~np.isnan(shocks["spread_shift_bp"])
            cause = "the volatility sets the spread; give vol_shift or spread_shift_bp"
            status.fail(both, "conflict", f"under {model} {cause}")
        cds = five_year_cds(self.today, calibration.market, curves)
        inputs = states_of(calibration, curves), shocks, cds
        moved, reached, is_valid = run_batch(_move, *inputs, cost=calibration.recipe.cost)
        cause = "no state of the model has this share price and five-year spread"
        status.fail(~reached, "no_solution", cause)
        cause = "this scenario needs a negative hazard rate or volatility"
        status.fail(~is_valid, "no_solution", cause)
        return moved, status

    @cached_property
    def _choices(self) -> dict[tuple[str, ...], dict[tuple[str, ...], int]]:
        """For each set of columns that some rows fill, those rows by their cells."""
        choices: dict[tuple[str, ...], dict[tuple[str, ...], int]] = {}
        for row in range(len(self.rows)):
            stated = {column: cells[row] for column, cells in self.rows.keys.items() if cells[row]}
            choices.setdefault(tuple(stated), {})[tuple(stated.values())] = row
        return choices

    def _row_for(self, key: dict[str, str]) -> int:
        """A row with a name comes before one without, and then the one with more columns."""
        found = sorted(
            (("name" in columns, len(columns)), rows[cells])
            for columns, rows in self._choices.items()
            if (cells := tuple(key.get(column, "") for column in columns)) in rows
        )
        if len(tied := [row for rank, row in found if rank == found[-1][0]]) > 1:
            places = " and ".join(map(self.rows.place, tied))
            raise InputError(f"{places} each choose {key['name']}; give it a row of its own")
        return tied[0] if tied else -1


def _move(
    state: State, shocks: dict[str, jax.Array], cds: CDS
) -> tuple[State, jax.Array, jax.Array]:
    cds, model, price = replace(cds, recovery=state.recovery), state.model, jnp.ones(())
    spread = state.par_spread(cds) + shocks["spread_shift_bp"] * BASIS_POINT
    if has_shares := isinstance(model, EquityModel):
        price = state.share_price() * (1 + shocks["share_move"])
        model = model.shocked("volatility", shocks["vol_shift"])
    discount = shift_rates(state.discount, shocks["rate_shift_bp"] * BASIS_POINT)
    shocked = state._replace(model=model, discount=discount)  # type: ignore[arg-type]
    moved, reached = moved_to(shocked, price, spread, cds)

    defaulted = moved.model.default_probability(_CHECKED_YEARS, discount)
    is_valid = (jnp.diff(defaulted) > -_ROUNDING).all()
    if has_shares:
        is_valid &= jnp.all(getattr(moved.model, moved.model.volatility) > 0)
    recovery = jnp.where(jnp.isnan(shocks["recovery"]), state.recovery, shocks["recovery"])
    return moved._replace(recovery=recovery), reached, is_valid
