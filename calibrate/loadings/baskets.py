"""Basket options under the multi-name JDCEV: their shares, their values and their Greeks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.loadings.basket_tables import model_of, read_factors, read_names
from calibrate.runtime.batches import take_rows
from calibrate.runtime.kernels import cached_jit
from calibrate.runtime.padding import POWERS_OF_TWO, pad_size
from calibrate.tables.grouping import group_rows
from calibrate.tables.reader import Source
from calibrate.tables.rows import rows_in
from calibrate.tables.status import InputError, RowStatus
from calibrate.tables.table import Table
from jaxcredit import BasketOption, Estimate, MultiNameJDCEV, year_fraction
from jaxcredit.instruments.base import check_pair
from jaxcredit.instruments.basket_option import simulated_greeks, simulated_value, simulation_inputs
from jaxcredit.instruments.cds.schedule import ACCRUAL_PER_YEAR
from jaxcredit.market.discount import Discount
from jaxcredit.numerics.roots import search_root

_expansion = cached_jit(BasketOption.expansion)
_simulate = cached_jit(simulated_value)
_simulate_greeks = cached_jit(simulated_greeks)

_SPREAD_YEARS, _MAX_INTENSITY = 5.0, 100.0


@dataclass(frozen=True)
class BasketInputs:
    """What basket options need beside rates, as `price_baskets` documents it."""

    names: Source | None = None
    factors: Source | None = None
    paths: int = 100_000
    seed: int = 0


@dataclass(frozen=True, kw_only=True)
class Basket:
    """One option, the model of its names, and its rows of the trades, one for each name."""

    rows: np.ndarray
    option: BasketOption
    model: MultiNameJDCEV
    quantity: float

    def value(self, discount: Discount) -> float:
        """The position's value, by the expansion if that converges and else by simulation."""
        if self.model.name_count == 2:
            series = _expansion(self.option, self.model, discount)
            if series.converged:
                return self.quantity * float(series.value)
        return self.quantity * float(_simulate(*self._padded_inputs(discount)).value)

    def is_expanded(self, discount: Discount) -> bool:
        """Whether its value comes from the expansion, and not from a simulation."""
        is_pair = self.model.name_count == 2
        return is_pair and bool(_expansion(self.option, self.model, discount).converged)

    def padded(self) -> tuple[BasketOption, MultiNameJDCEV, np.ndarray]:
        """The option and the model to simulate, and the name in each of their places.

        Names of no weight are added, so that a book's baskets share a few compiled sizes.
        """
        count = self.model.name_count
        spare = (0, pad_size(count, POWERS_OF_TWO) - count)
        rows = np.pad(np.arange(count), spare)
        names, loadings = take_rows((self.model.names, self.model.loadings), rows)
        option = replace(self.option, weights=np.pad(np.asarray(self.option.weights), spare))
        return option, replace(self.model, names=names, loadings=loadings), rows

    def with_spreads_shifted(
        self, shifts: np.ndarray, recoveries: np.ndarray
    ) -> tuple["Basket", np.ndarray]:
        """The basket with each name's five-year spread moved, and which names were floored.

        That spread is the mean hazard of five years times the loss, and `intensity_constant` moves
        it, though not below zero.
        """
        rises = shifts * ACCRUAL_PER_YEAR / (1 - recoveries)
        intensities = np.asarray(_intensities(self.model, rises))
        names = replace(self.model.names, intensity_constant=intensities)
        return replace(self, model=replace(self.model, names=names)), (intensities == 0) & (
            rises < 0
        )

    def measures(
        self, discount: Discount, loadings: list[str], status: RowStatus, rows: np.ndarray
    ) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        """The position's value and Greeks with their errors: the option's, and each name's.

        Args:
            discount: The discount curve.
            loadings: The names' column of loadings for each factor.
            status: Where a warning or a failure is recorded.
            rows: The rows of `status` that stand for this option.
        """
        greeks = jax.device_get(_simulate_greeks(*self._padded_inputs(discount)))
        expansion_error = np.nan
        if self.model.name_count == 2:
            series = jax.device_get(_expansion(self.option, self.model, discount))
            if series.converged:
                expansion_error = series.truncation_error + series.rounding_error
                greeks = greeks._replace(value=Estimate(series.value, 0.0))
            else:
                status.warn(rows, "the expansion does not converge here, so pv is simulated")
        of_option = {"pv": greeks.value, "rho": greeks.rho, "theta": greeks.theta}
        by_name = {"delta": greeks.delta, "vega": greeks.vega}
        for k, column in enumerate(loadings):
            by_name[f"d_{column}"] = take_rows(greeks.loading, (slice(None), k))
        by_name = take_rows(by_name, slice(len(self.rows)))
        if not all(np.isfinite(x).all() for x in jax.tree.leaves((of_option, by_name))):
            status.fail(rows, "not_finite", "the simulation gave no finite result")
        errors = {"expansion_error": abs(self.quantity) * expansion_error}
        return self._of_position(of_option) | errors, self._of_position(by_name)

    def _of_position(self, estimates: dict[str, Estimate]) -> dict:
        columns = {}
        for name, (value, error) in estimates.items():
            columns[name] = self.quantity * value
            columns[f"{name}_std_error"] = abs(self.quantity) * error
        return columns

    def _padded_inputs(self, discount: Discount) -> tuple:
        option, model, _ = self.padded()
        check_pair(option, model)
        return simulation_inputs(option, model, discount)


@cached_jit
def _intensities(model: MultiNameJDCEV, rises: jax.Array) -> jax.Array:
    """The `intensity_constant` of each name that raises its mean hazard by so much, or zero."""

    def mean_hazards(intensities: jax.Array) -> jax.Array:
        moved = replace(model, names=replace(model.names, intensity_constant=intensities))
        return -jnp.log1p(-moved.default_probabilities(_SPREAD_YEARS, 0.0)) / _SPREAD_YEARS

    today = jnp.asarray(model.names.intensity_constant)
    before, lowest = jax.lax.map(mean_hazards, jnp.stack([today, 0 * today]))
    targets = jnp.maximum(before + rises, lowest)
    found = search_root(lambda x: mean_hazards(x) - targets, today + rises, 0.0, _MAX_INTENSITY)
    return jnp.where(rises == 0, today, jnp.where(targets > lowest, found, 0.0))


class BasketMarket:
    """The tables of `BasketInputs`, read for one date.

    Attributes:
        factors: The common clocks.
        names: The parameters of each share.
        notes: Remarks on how the tables were read.
    """

    def __init__(self, inputs: BasketInputs, today: np.datetime64) -> None:
        if inputs.names is None:
            raise InputError("a basket option needs the table names, with its shares' parameters")
        self.inputs, self.today, self.factors = inputs, today, read_factors(inputs.factors)
        self.names = read_names(inputs.names, self.factors, today)
        self.notes = self.factors.notes + self.names.notes

    def baskets(self, trades: Table, rows: np.ndarray) -> Iterator[Basket]:
        """The option of each id among `rows`. All its rows fail if one does, or if a name does."""
        known = {name: row for row, name in enumerate(self.names["name"])}
        places = np.array([known.get(name, -1) for name in trades["name"][rows]], int)
        where = self.names.source + (f" on {self.today}" if "date" in self.names.columns else "")
        for trade in rows_in(trades, rows[places < 0]):
            trade.fail("no_match", "name", f"{trade['name']!r} is not in {where}")
        trades.status.inherit(rows[places >= 0], self.names.status, places[places >= 0])
        trades.status.inherit_warnings(rows[places >= 0], self.names.status, places[places >= 0])
        option_of, first = group_rows(trades["id"][rows])
        for number, leader in enumerate(rows[first]):
            legs = rows[option_of == number]
            if (failed := legs[~trades.status.ok[legs]]).size:
                trades.status.inherit(legs, trades.status, np.full(len(legs), failed[0]))
                continue
            option = BasketOption(
                strike=trades["strike"][leader],
                expiry=year_fraction(self.today, trades["maturity"][leader]),
                weights=trades["weight"][legs],
                kind=trades["option_type"][leader],
                paths=self.inputs.paths,
                seed=self.inputs.seed,
            )
            model = model_of(self.names, places[option_of == number], self.factors)
            yield Basket(rows=legs, option=option, model=model, quantity=trades["size"][leader])
