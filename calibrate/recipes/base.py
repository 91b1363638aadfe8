"""What a recipe must provide, and the choices that a user may make about it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import numpy as np

from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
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
    tables: ClassVar[tuple[str, ...]]  # the first is needed, the rest are optional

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
    def exposure(self, market: Market, plan: Plan, days: np.ndarray) -> Any:
        """What `value_trades` needs for each of `days`, as a pytree."""

    @abstractmethod
    def value_trades(
        self, trades: CDS, exposure: Any, rates: RateCurve
    ) -> tuple[CDSValuation, jax.Array]:
        """One day's trades, and the derivatives of their `pv` through the calibration; traceable.

        The derivatives have a row for each of the day's quotes (per bp), then for the rates and
        for the recovery.
        """
