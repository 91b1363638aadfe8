"""A book's values as one function of the market's quotes, with the calibration inside."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.context import Context
from calibrate.book.function.recording import Recording, record_book
from calibrate.book.presentation import Presentation
from calibrate.runtime.batches import in_slabs, take_rows
from calibrate.runtime.replay import traced_run
from calibrate.runtime.tape import FAILED, FLOORED
from calibrate.tables.status import InputError

_NUMBERS_IN_A_ROW = 64  # that take the memory of one row of `in_slabs`


class Revaluation(NamedTuple):
    """A book in many scenarios. Each array has a row for each scenario and a column for each trade.

    Attributes:
        values: Each trade's pv, which is NaN where it has failed.
        floored: Whether a curve of the trade was floored. A spread below zero is raised to zero,
            and so is the hazard of a quote that is too low for the quotes before it.
        failed: Whether the trade has no value: it failed today, a moved quote is not a valid one,
            or no model fits the moved quotes.
    """

    values: np.ndarray
    floored: np.ndarray
    failed: np.ndarray


class BookFunction:
    """A book's values as a function of every quote that they depend on, as `Fit.book` returns it.

    The factors are `cds`, `index`, `tranche`, `bond`, `rate`, `recovery`, `share`, `option` and
    `fx`. Whatever is no quote stays as it is today: a firm's debt and `equity_vol`, a trade's own
    volatility or correlation, and the basis of a bond with a `market_price`.

    Attributes:
        quotes: Today's quotes, as an array for each factor that the book depends on.
        factors: A table with a row for each quote: its `factor`, its `position` in that factor's
            array, and its `name`, `tier`, `currency`, `doc_clause`, `tenor`, `maturity`, `quote`,
            `unit`, `strike` and `coupon_bp`. The unit is `bp` for a spread, `upfront_bp` for an
            upfront in bp of the notional, `decimal`, `price` or `implied_vol`. A tranche's strike
            is its detachment. Only bonds and upfronts have a coupon.
        trades: A table with a row for each trade: its `id`, `name`, `type`, `currency`, `status`,
            `message` and `pv`. With a `reporting_currency`, every value is in that currency.
    """

    def __init__(self, context: Context, shown: Presentation, holds_basis: bool = False) -> None:
        self._context, self._shown = context, shown
        self._recording = record_book(context, shown, holds_basis=holds_basis)
        self.trades, self.factors = self._recording.trades, self._recording.factor_frame()
        by_factor = self.factors.groupby("factor", sort=False)["quote"]
        self.quotes = {str(factor): levels.to_numpy(copy=True) for factor, levels in by_factor}
        self._rows = {
            factor: np.flatnonzero(self.factors["factor"] == factor) for factor in self.quotes
        }

    def __repr__(self) -> str:
        counts = f"{(self._recording.values >= 0).sum():,} of {len(self.trades):,} trades ok"
        return f"<Book of {len(self.factors):,} quotes: {counts}>"

    def value(self, quotes: Mapping[str, Any]) -> jax.Array:
        """Fit the model again to these quotes, and value each trade. It is pure JAX.

        It works under `jit`, `vmap`, `grad` and `hessian`. Curves are floored as in `revalue`.

        Args:
            quotes: An array for each factor, shaped as in the attribute `quotes`. A factor that is
                left out keeps today's.

        Returns:
            Each trade's pv, in the order of `trades`. A trade that has failed is NaN, so a total
            never leaves it out unnoticed; `jnp.nansum` does so on purpose. Its derivatives are
            zero, and do not spoil those of the others.

        Raises:
            InputError: A factor is not one of the book's, or its array has another shape.
            NotImplementedError: A second derivative is taken of a simulated basket option.
        """
        arrays = self._checked(jnp, quotes, "quotes")
        levels = [arrays.get(factor, today) for factor, today in self.quotes.items()]
        return self._value(levels)

    def revalue(self, moved: Mapping[str, Any], *, hold_basis: bool = False) -> Revaluation:
        """Fit again and value every trade in each of many scenarios, in bounded memory.

        It shows progress, resumes and uses workers as `calibrate.running` says.

        Args:
            moved: For some factors, the levels of their quotes as an array with a row for each
                scenario. The other factors keep today's.
            hold_basis: Whether each pool keeps today's index basis and base correlations, so that
                its trades follow its names. By default those are solved again from the index and
                tranche quotes, which pin the pool's value unless they move too.

        Returns:
            The values, and which of them were floored or have failed.

        Raises:
            InputError: No factor is moved, one is not the book's, or an array has another shape.
        """
        if not (arrays := self._checked(np, moved, "moved", has_scenarios=True)):
            raise InputError(f"moved: give the scenarios of any of {', '.join(self.quotes)}")
        recording = self._recording
        if hold_basis and self.quotes.keys() & {"index", "tranche"}:
            if given := arrays.keys() & {"index", "tranche"}:
                raise InputError(f"moved: with hold_basis, the {min(given)} quotes play no part")
            recording = self._holding_basis
        used = np.flatnonzero(self.factors["factor"].isin(set(recording.factors["factor"])))

        def of(scenarios: np.ndarray) -> Revaluation:
            levels = self._levels(take_rows(arrays, scenarios), len(scenarios))
            values, outcomes = recording.values_in(*recording.run(levels[:, used]))
            return Revaluation(values, outcomes == FLOORED, outcomes == FAILED)

        scenarios = np.arange(len(next(iter(arrays.values()))))
        return in_slabs(of, scenarios, len(recording.today) // _NUMBERS_IN_A_ROW + 1)

    def deltas(
        self, quotes: Mapping[str, Any] | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first derivative of each trade in each quote that it is worked out from.

        Args:
            quotes: Where to take them, as in `value`. By default that is at today's quotes.

        Returns:
            Three arrays of one length: the row of `trades`, the row of `factors`, and the change in
            pv per unit of that quote. A trade that has failed has no entries.

        Raises:
            InputError: A factor is not one of the book's, or its array has another shape.
        """
        # SciPy's sparse matrices are slow to import, and few commands need them.
        from calibrate.runtime.slopes import entries, first_derivatives

        recording, places = self._recording, self._recording.factors["place"]
        arrays = self._checked(np, {} if quotes is None else quotes, "quotes")
        levels = self._levels({factor: x[None] for factor, x in arrays.items()}, 1)
        numbers, outcomes = recording.run(levels)
        slopes = first_derivatives(recording.steps, numbers[0], places)
        rows = np.flatnonzero(recording.values_in(numbers, outcomes)[1][0] != FAILED)
        trades, own = slopes.depends[recording.values[rows]].sorted_indices().nonzero()
        deltas = entries(slopes.first, recording.values[rows[trades]], own)
        is_floored = outcomes[0, places[own]] == FLOORED
        return rows[trades], own.astype(int), np.where(is_floored, 0.0, deltas)

    @cached_property
    def _holding_basis(self) -> Recording:
        return record_book(self._context, self._shown, holds_basis=True)

    @cached_property
    def _value(self) -> Any:
        recording = self._recording
        run, places = traced_run(recording.steps, recording.today), recording.factors["place"]

        @jax.jit
        def value(by_factor: list[jax.Array]) -> jax.Array:
            levels, outcomes = recording.admit(jnp, jnp.concatenate([jnp.zeros(0), *by_factor]))
            numbers = jnp.asarray(np.nan_to_num(recording.today)).at[places].set(levels)
            failed = jnp.zeros(len(numbers), bool).at[places].set(outcomes == FAILED)
            numbers, failed = run(numbers, failed)
            has_failed = failed[recording.values] | (recording.values < 0)
            return jnp.where(has_failed, jnp.nan, numbers[recording.values])

        return value

    def _levels(self, arrays: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """Every quote in each of so many scenarios, given those of some factors."""
        levels = np.tile(self.factors["quote"].to_numpy(), (count, 1))
        for factor, array in arrays.items():
            levels[:, self._rows[factor]] = array
        return levels

    def _checked(
        self, module: Any, given: Mapping[str, Any], keyword: str, *, has_scenarios: bool = False
    ) -> dict[str, Any]:
        """The levels as arrays of `module`, which is NumPy or jax.numpy."""
        known = ", ".join(self.quotes) or "none"
        if not isinstance(given, Mapping):
            raise InputError(f"{keyword}: give a dict with an array for any of {known}")
        arrays = {factor: module.asarray(levels, float) for factor, levels in given.items()}
        count = next((len(array) for array in arrays.values() if array.ndim == 2), 1)
        for factor, array in arrays.items():
            if factor not in self.quotes:
                raise InputError(f"{keyword}: {factor!r} is not a factor of this book ({known})")
            shape = (
                (count, len(self.quotes[factor])) if has_scenarios else self.quotes[factor].shape
            )
            if array.shape != shape:
                raise InputError(f"{keyword}: {factor} has the shape {array.shape}, not {shape}")
        return arrays
