"""What the fitting driver asks of a kind of quote, and what it gives it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import numpy as np

from calibrate.market.factors import MarketTape
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.market.shift import MarketShift
from calibrate.tables.grouping import is_among
from jaxcredit import Solution
from jaxcredit.market.dates import DAYS_PER_YEAR, ONE_DAY
from jaxcredit.market.discount import Discount

# Arrays by name: the parameters of a model and the inputs that it is built from.
Params: TypeAlias = dict[str, Any]
Build: TypeAlias = Callable[[Params, Discount], Solution[Any]]
Gather: TypeAlias = Callable[[np.ndarray], Any]


class Builder(NamedTuple):
    """One curve's model from its parameters. It is hashable, to be a kernel's static argument.

    Attributes:
        build: The recipe's own function.
        constants: Names and values of the parameters that select code, and so are compiled in.
    """

    build: Build
    constants: tuple[tuple[str, float], ...] = ()

    def solve(self, params: Params, discount: Discount) -> Solution[Any]:
        """The model, and whether one exists for these parameters. Traceable."""
        return self.build(params | dict(self.constants), discount)

    def model(self, params: Params, discount: Discount) -> Any:
        """The model alone. Traceable."""
        return self.solve(params, discount).value


class Models(NamedTuple):
    """The fitted models of a market's curves, to be compared with its quotes.

    Attributes:
        builder: Turns one curve's parameters into its model.
        params: Gives the parameters of any rows of the market's curves.
        cost: The work of valuing on one model, as `Recipe.cost`.
        why_no_value: The likely reason if a model has no value for a quote.
    """

    builder: Builder
    params: Callable[[np.ndarray], Params]
    cost: int = 1
    why_no_value: str = ""


class Residuals(ABC):
    """The traced half of a kind of quote, which is all that a least squares needs of it.

    A subclass is a frozen dataclass of settings, so that compiled code can be kept under its hash.
    The quotes themselves travel as a padded pytree with a `weight` for each, zero for padding.

    Attributes:
        table: The attribute of `Market` that holds these quotes.
        unsolved: The residual of a quote where no model exists.
        why_not_repriced: The warning on a credit trade, if it is not valued as these quotes are.
    """

    table: ClassVar[str] = "cds"
    unsolved: ClassVar[float] = np.nan
    why_not_repriced: ClassVar[str] = ""

    def shifted(self, quotes: Any, shift: MarketShift) -> Any:
        """The quotes, moved by their own field of `shift`."""
        return quotes.shifted(shift.cds)

    def further_directions(self) -> MarketShift:
        """The point at which to take any risk beyond that to CDS, rates and recovery."""
        return MarketShift()

    def restated(self, quotes: Any, shift: MarketShift, rates: RateCurve) -> MarketShift:
        """A shift in the directions of risk as `shifted` takes it, for the dates of a panel."""
        return shift

    def prepare(self, quotes: Any, model: Any, params: Params, discount: Discount) -> Any:
        """All that does not depend on the free parameters, kept out of the solver's loop."""
        return quotes

    def at_recovery(self, prepared: Any, recovery: jax.Array, discount: Discount) -> Any:
        """What `prepare` gave, at another recovery. Only a fit of the recovery asks for it."""
        return prepared

    @abstractmethod
    def residuals(self, prepared: Any, model: Any, params: Params, discount: Discount) -> jax.Array:
        """Model less market for one curve, in a unit where 1 is small, such as bp."""

    def clusters(self, quotes: Any) -> Any:
        """For each residual of one curve, the position of the first whose error it may share."""
        return np.arange(quotes.weight.size)


class QuoteSet(Residuals):
    """One kind of quote in a market's tables, treated alike under every model.

    Attributes:
        cost: The least work of fitting one curve to them, as `Recipe.cost`.
        unit: Of `levels`, for messages.
        noticeable: The least error, in that unit, that could make a fit far from its quotes.
    """

    cost: ClassVar[int] = 1
    unit: ClassVar[str] = "bp"
    noticeable: ClassVar[float] = 5.0

    def screen(self, market: Market) -> None:
        """Give a weight of zero, and a message, to each quote that no model should be fitted to."""

    def counts(self, market: Market) -> np.ndarray:
        """For each curve, how many of these quotes are fitted."""
        return market.quote_counts

    def levels(self, market: Market, column: str) -> np.ndarray:
        """Each row's `market` or `model` value, in the unit to which its `weight` applies.

        That is a spread in bp. An upfront is spread evenly over the years, which is rough.
        """
        cds = market.cds
        if not (is_upfront := is_among(cds["quote_type"], ["upfront"])).any():
            return cds[column]
        years = (cds["maturity"] - cds["date"]) / ONE_DAY / DAYS_PER_YEAR
        running = cds["coupon_bp"] + cds[column] / np.where(years > 0, years, np.nan)
        return np.where(is_upfront, running, cds[column])

    def sizes(self, market: Market) -> np.ndarray:
        """For each curve, a label of its padded size; zero if it has none of these quotes."""
        return np.sign(self.counts(market))

    @abstractmethod
    def gather(self, market: Market) -> Gather:
        """A function from an array of curve rows, of any shape, to their padded quotes."""

    def places(self, tape: MarketTape, curves: np.ndarray, quotes: Any) -> MarketShift:
        """Where a tape has the `quotes` that were gathered for `curves`, in their own field."""
        return MarketShift(cds=tape.cds(curves))

    def keep_residuals(self, market: Market, curves: np.ndarray, residuals: np.ndarray) -> bool:
        """Record the model's quotes from a fit's own residuals if they say enough, and say so."""
        return False

    @abstractmethod
    def compare(self, market: Market, models: Models, is_repriced: np.ndarray) -> None:
        """Put the model's value beside each quote, but for the curves that have theirs already."""
