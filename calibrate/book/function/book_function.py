"""A book's values as one function of the market's quotes, with the calibration inside."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from calibrate.book.context import Context
from calibrate.book.function.recording import Recording, record_book
from calibrate.book.presentation import Presentation
from calibrate.runtime.batches import in_slabs
from calibrate.runtime.replay import traced_run
from calibrate.runtime.tape import FAILED, FLOORED
from calibrate.tables.status import InputError

if TYPE_CHECKING:
    from calibrate.runtime.slopes import Slopes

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
            `unit` and `strike`. The unit is `bp` for a spread, `upfront_bp` for an upfront in bp of
            the notional, `decimal`, `price` or `implied_vol`. A tranche's strike is its detachment.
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
        arrays = {factor: jnp.asarray(levels, float) for factor, levels in quotes.items()}
        self._check(arrays, "quotes", ())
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
        arrays = {factor: np.asarray(levels, float) for factor, levels in moved.items()}
        if not arrays:
            raise InputError(f"moved: give the scenarios of any of {', '.join(self.quotes)}")
        first = next(iter(arrays.values()))
        self._check(arrays, "moved", (len(first) if first.ndim == 2 else 1,))
        recording, today = self._recording, self.factors["quote"].to_numpy()
        if hold_basis and self.quotes.keys() & {"index", "tranche"}:
            if given := arrays.keys() & {"index", "tranche"}:
                raise InputError(f"moved: with hold_basis, the {min(given)} quotes play no part")
            recording = self._holding_basis
        used = np.flatnonzero(self.factors["factor"].isin(set(recording.factors["factor"])))

        def of(scenarios: np.ndarray) -> Revaluation:
            levels = np.tile(today, (len(scenarios), 1))
            for factor, array in arrays.items():
                levels[:, self._rows[factor]] = array[scenarios]
            values, outcomes = recording.values_in(*recording.run(levels[:, used]))
            return Revaluation(values, outcomes == FLOORED, outcomes == FAILED)

        scenarios = np.arange(len(first))
        return in_slabs(of, scenarios, len(recording.today) // _NUMBERS_IN_A_ROW + 1)

    def deltas(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first derivative of each trade in each quote that it is worked out from.

        Returns:
            Three arrays of one length: the row of `trades`, the row of `factors`, and the change in
            pv per unit of that quote. A trade that has failed has no entries.
        """
        from calibrate.runtime.slopes import entries

        rows = np.flatnonzero((places := self._recording.values) >= 0)
        trades, quotes = self._slopes.depends[places[rows]].sorted_indices().nonzero()
        deltas = entries(self._slopes.first, places[rows[trades]], quotes)
        return rows[trades], quotes.astype(int), deltas

    @cached_property
    def _slopes(self) -> "Slopes":
        # SciPy's sparse matrices are slow to import, and few commands need them.
        from calibrate.runtime.slopes import first_derivatives

        recording = self._recording
        return first_derivatives(recording.steps, recording.today, recording.factors["place"])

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

    def _check(self, arrays: Mapping[str, Any], keyword: str, leading: tuple[int, ...]) -> None:
        for factor, array in arrays.items():
            if factor not in self.quotes:
                known = ", ".join(self.quotes) or "none"
                raise InputError(f"{keyword}: {factor!r} is not a factor of this book ({known})")
            if array.shape != (shape := (*leading, len(self.quotes[factor]))):
                raise InputError(f"{keyword}: {factor} has the shape {array.shape}, not {shape}")
