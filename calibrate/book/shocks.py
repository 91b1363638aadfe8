"""One scenario of a table: the shocks that it gives each name, and the states that they lead to."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.moves import moved_to
from calibrate.book.states import State, five_year_cds, has_equity, states_of
from calibrate.fitting.calibration import Calibration
from calibrate.runtime.batches import put_rows, run_batch, take_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.grouping import group_rows
from calibrate.tables.scenarios import QUOTE_SHOCKS, SHOCKS, moves_state, selectors_of
from calibrate.tables.status import InputError, RowStatus, repeated
from calibrate.tables.table import Table
from jaxcredit import CDS, EquityModel, HazardCurve, cds_maturity
from jaxcredit.market.discount import shift_rates

# An array for each of `SHOCKS`. A blank spread or recovery is NaN, and any other blank is zero.
Shocks: TypeAlias = dict[str, np.ndarray]

FLOORED_CURVE = "a curve is floored, as this scenario would need a negative hazard rate or spread"

_CHECKED_YEARS = np.array([0.0, 0.1, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30])
_ROUNDING = 1e-9
_BISECTIONS = 14
_NAME_FIRST = 100  # more than there are columns to choose by


@dataclass(frozen=True)
class Scenario:
    """One scenario on a fit.

    Attributes:
        rows: Its own, of the table of scenarios.
        keys: The columns by which they choose among the market's curves.
        today: The valuation date.
        refitted: If it moves the quotes, the states of some curves once they are fitted again.
        moved_pools: For a pool's trades to share.
    """

    rows: Table
    keys: dict[str, np.ndarray]
    today: np.datetime64
    refitted: Callable[[Calibration, np.ndarray], tuple[State, RowStatus]] | None = None
    moved_pools: dict[int, Any] = field(default_factory=dict)

    @cached_property
    def moves_quotes(self) -> bool:
        """Whether it has any of `QUOTE_SHOCKS`."""
        return any(np.nan_to_num(self.rows[name]).any() for name in QUOTE_SHOCKS)

    @cached_property
    def moves_state(self) -> bool:
        """Whether it has any of `SHOCKS`."""
        return bool(moves_state(self.rows.columns).any())

    def keys_of(self, curves: np.ndarray) -> dict[str, np.ndarray]:
        """The keys of these rows of the market's curves, blank for -1."""
        return {name: np.where(curves >= 0, x[curves], "") for name, x in self.keys.items()}

    def of_curves(self, curves: np.ndarray) -> Shocks:
        """The shocks of these rows of the market's curves."""
        return self.of_names(take_rows(self.keys, curves))

    def of_names(self, keys: dict[str, np.ndarray]) -> Shocks:
        """The shocks of each name, from the most specific row that matches its keys, if any."""
        chosen = self._rows_for(keys)
        shocks = {name: np.append(self.rows[name], np.nan)[chosen] for name in SHOCKS}
        blanks = ("spread_shift_bp", "recovery")
        return {name: x if name in blanks else np.nan_to_num(x) for name, x in shocks.items()}

    def of_quotes(self, quotes: Table) -> np.ndarray:
        """The `QUOTE_SHOCKS` of CDS quotes that have a `curve`, as (shocks, quotes)."""
        keys = take_rows(self.keys, quotes["curve"]) | {"tenor": self.tenors_of(quotes)}
        return self._quote_shocks(keys)

    def moves_quotes_of(self, curves: np.ndarray) -> np.ndarray:
        """Whether it would move a quote of each of these curves, if that had every tenor."""
        keys, tenors = take_rows(self.keys, curves), {"", *self.rows.columns.get("tenor", ())}
        shocks = [self._quote_shocks(keys | {"tenor": repeated(x, len(curves))}) for x in tenors]
        return np.any(shocks, axis=(0, 1))

    def tenors_of(self, quotes: Table) -> np.ndarray:
        """Each quote's tenor. One that has only a maturity takes any of ours that ends then."""
        tenors = quotes["tenor"].copy()
        for tenor in set(self.rows.columns.get("tenor", ())) - {""}:
            tenors[(tenors == "") & (quotes["maturity"] == cds_maturity(self.today, tenor))] = tenor
        return tenors

    def move(
        self, calibration: Calibration, curves: np.ndarray, shocks: Shocks
    ) -> tuple[State, RowStatus]:
        """The state of each of `curves` after its shocks, and whether it has one."""
        if self.refitted is None:
            states, status = states_of(calibration, curves), RowStatus.all_ok(len(curves))
        else:
            states, status = self.refitted(calibration, curves)
        model = calibration.recipe.name
        if not has_equity(calibration):
            for name in ("share_move", "vol_shift"):
                status.warn(shocks[name] != 0, f"{model} has no shares, so {name} changes nothing")
        if calibration.model_type.credit_shock == "volatility":
            both = (shocks["vol_shift"] != 0) & ~np.isnan(shocks["spread_shift_bp"])
            cause = "the volatility sets the spread; give vol_shift or spread_shift_bp"
            status.fail(both, "conflict", f"under {model} {cause}")
        inputs = states, shocks, five_year_cds(self.today, calibration.market, curves)
        run = partial(run_batch, _move, cost=calibration.recipe.cost)
        found = run(*inputs)
        is_tighter = status.ok & (shocks["spread_shift_bp"] < 0)
        if (rows := np.flatnonzero(is_tighter & ~(found.reached & found.is_valid))).size:
            put_rows(found, rows, _tightest(run, *take_rows(inputs, rows)))
        cause = "no state of the model has this share price and five-year spread"
        status.fail(~found.reached, "no_solution", cause)
        cause = "this scenario needs a negative hazard rate or volatility"
        status.fail(~found.is_valid, "no_solution", cause)
        status.warn(found.is_floored, FLOORED_CURVE)
        return found.state, status

    @cached_property
    def _choices(self) -> dict[tuple[str, ...], dict[tuple[str, ...], int]]:
        """For each set of columns that some rows fill, those rows by their cells."""
        choices: dict[tuple[str, ...], dict[tuple[str, ...], int]] = {}
        selectors = selectors_of(self.rows)
        for row in range(len(self.rows)):
            stated = {column: cells[row] for column, cells in selectors.items() if cells[row]}
            choices.setdefault(tuple(stated), {})[tuple(stated.values())] = row
        return choices

    def _quote_shocks(self, keys: dict[str, np.ndarray]) -> np.ndarray:
        chosen = self._rows_for(keys)
        return np.nan_to_num([np.append(self.rows[name], np.nan)[chosen] for name in QUOTE_SHOCKS])

    def _rows_for(self, keys: dict[str, np.ndarray]) -> np.ndarray:
        """A row with a name comes before one without, and then the one with more columns."""
        names = keys["name"]
        chosen, ranks = np.full((2, len(names)), -1)
        ranked = {each: len(each) + _NAME_FIRST * ("name" in each) for each in self._choices}
        for columns in sorted(ranked, key=ranked.__getitem__, reverse=True):
            cells = [keys.get(column, repeated("", len(names))) for column in columns]
            same, first = group_rows(np.zeros(len(names)), *cells)
            rows = [self._choices[columns].get(tuple(x[at] for x in cells), -1) for at in first]
            own = np.array(rows, int)[same]
            for at in np.flatnonzero((own >= 0) & (ranks == ranked[columns]))[:1]:
                places = " and ".join(map(self.rows.place, sorted([chosen[at], own[at]])))
                raise InputError(f"{places} each choose {names[at]}; give it a row of its own")
            is_new = (own >= 0) & (chosen < 0)
            chosen[is_new], ranks[is_new] = own[is_new], ranked[columns]
        return chosen


class _Moved(NamedTuple):
    state: State
    reached: Any
    is_valid: Any
    is_floored: Any


def _tightest(run: Callable[..., _Moved], states: State, shocks: Shocks, cds: CDS) -> _Moved:
    """As much of a fall in the spread as each model can take, found by bisection."""
    fall, fraction = shocks["spread_shift_bp"], np.zeros(len(shocks["spread_shift_bp"]))
    best = run(states, shocks | {"spread_shift_bp": fraction}, cds)
    for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
        tried = run(states, shocks | {"spread_shift_bp": (fraction + step) * fall}, cds)
        is_met = tried.reached & tried.is_valid
        put_rows(best, is_met, take_rows(tried, is_met))
        fraction = fraction + step * is_met
    return best._replace(is_floored=np.ones(len(fall), bool))


def _move(state: State, shocks: dict[str, jax.Array], cds: CDS) -> _Moved:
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
    is_floored = jnp.array(False)
    if isinstance(model, HazardCurve):
        is_floored = jnp.any((moved.model.hazards == 0) & (model.hazards > 0))
    return _Moved(moved._replace(recovery=recovery), reached, is_valid, is_floored)
