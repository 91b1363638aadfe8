"""What a recipe must provide, and the choices that a user may make about it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.tables.reader import Source
from jaxcredit import CDS, CDSValuation
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel

Values: TypeAlias = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The user's changes to a recipe, as documented at `calibrate.fit`."""

    fix: Mapping[str, float] = field(default_factory=dict)
    free: tuple[str, ...] = ()
    shared: tuple[str, ...] = ()
    per_date: tuple[str, ...] = ()
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    penalty: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    starts: int | None = None
    optimizer: Any = None
    tables: Mapping[str, Source] = field(default_factory=dict)  # that the recipe reads itself
    keywords: Mapping[str, Any] = field(default_factory=dict)  # that only some recipes take


class FreeParameter(NamedTuple):
    """A parameter that is fitted to the quotes."""

    name: str
    lower: float
    upper: float
    shared: bool
    penalty_target: float = 0.0
    penalty_weight: float = 0.0


class Plan(NamedTuple):
    """The columns of the days that a model is built from: given, or fitted to the quotes."""

    given: tuple[str, ...] = ()
    free: tuple[FreeParameter, ...] = ()


class Recipe(ABC):
    """How one model is fitted, and how the fit is read back from the market's tables."""

    name: str
    tables: ClassVar[tuple[str, ...]]  # that it reads; "a or b" needs either
    needed_tables: ClassVar[int] = 1  # the first so many; the rest are optional
    keywords: ClassVar[tuple[str, ...]] = ()
    uses_history: ClassVar[bool] = False
    options_replace_firms: ClassVar[bool] = False  # a day with options needs no row of firms
    cost: int = 1  # of one day, against the cheapest models; dearer days go in smaller chunks
    has_risk: ClassVar[bool] = True  # false if the fit has no derivatives

    @abstractmethod
    def fit(self, market: Market, choices: Choices) -> Plan:
        """Add the results to the market's days and quotes, failing the days that have none."""

    @abstractmethod
    def values(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """What `model` needs for each of `days`, `recovery` included."""

    @abstractmethod
    def model(self, values: Values, discount: Discount) -> CreditModel:
        """One day's model; traceable."""

    @abstractmethod
    def slopes(self, market: Market, plan: Plan, days: np.ndarray) -> Values:
        """Derivatives of the fitted `values` on each of `days`, through the calibration.

        A last axis holds those in each slot of the day's CDS quotes (per bp), then in the rates
        and in the recovery.
        """

    def has_share(self, market: Market, days: np.ndarray) -> np.ndarray:
        """Whether the market gave the share price on each of `days`, if the model has one."""
        return np.ones(len(days), bool)

    def implied_yields(self, market: Market, days: np.ndarray, years: np.ndarray) -> np.ndarray:
        """The `dividend_yield` that gives the options' forward in `years`; NaN without options."""
        return np.full(len(days), np.nan)

    def batches(self, market: Market, days: np.ndarray) -> np.ndarray:
        """A label for each of `days`; only those with the same label are valued together."""
        return np.zeros(len(days), int)

    def exposure(self, market: Market, plan: Plan, days: np.ndarray) -> Any:
        """What `value_trades` needs for each of `days`, as a pytree."""
        return self.values(market, plan, days), self.slopes(market, plan, days)

    def value_trades(
        self, trades: CDS, exposure: Any, rates: RateCurve
    ) -> tuple[CDSValuation, jax.Array]:
        """One day's CDS, and the derivatives of their `pv` through the calibration; traceable.

        The derivatives have the rows of `slopes`, or only the last two if nothing was fitted.
        """
        values, slopes = exposure
        fitted, unravel = ravel_pytree({name: values[name] for name in slopes})

        def valued(shifts: jax.Array) -> tuple[jax.Array, CDSValuation]:
            moved = values | (unravel(fitted + shifts[:-1]) if slopes else {})
            discount = rates.discount(shifts[-1])
            contracts = replace(trades, recovery=moved["recovery"])
            valuation = contracts.valuation(self.model(moved, discount), discount)
            return valuation.pv, valuation

        direct, valuation = jax.jacfwd(valued, has_aux=True)(jnp.zeros(fitted.size + 1))
        by_recovery = -trades.notional * valuation.protection
        return valuation, through_fit(slopes, direct[:, :-1].T, direct[:, -1], by_recovery)


def through_fit(
    slopes: Values, by_fitted: jax.Array, by_rate: jax.Array, by_recovery: jax.Array
) -> jax.Array:
    """The chain rule. `by_fitted` has a row for each element of the fitted values, as raveled."""
    direct = jnp.stack([by_rate, by_recovery])
    if not slopes:
        return direct
    rows = jnp.concatenate([x.reshape(-1, x.shape[-1]) for x in jax.tree.leaves(slopes)])
    return (rows.T @ by_fitted).at[-2:].add(direct)
