"""What a type of trade declares, and what the book asks of the trades that it builds."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from calibrate.book.context import Context
from calibrate.book.function.tracing import BookTape
from calibrate.book.shocks import Scenario
from calibrate.market.matching import known_curves
from calibrate.runtime.batches import take_rows
from calibrate.tables.reader import Reader
from calibrate.tables.status import RowStatus


class Measures(NamedTuple):
    """The values and risks of a batch. Its trades run along each last axis.

    Attributes:
        columns: Columns of values.csv, in their own units.
        cs01: The derivative of `pv` per bp of each CDS quote, as (quotes, names, trades).
    """

    columns: dict[str, np.ndarray]
    cs01: np.ndarray


class Balance(NamedTuple):
    """What some trades stand for, each with the holder's sign.

    Attributes:
        size: The notional that is outstanding, or the number of shares.
        accrued: The coupon that has been earned and not yet paid.
        principal: The part of `Batch.future_cash` that is no income.
    """

    size: np.ndarray
    accrued: np.ndarray
    principal: np.ndarray


class Batch(ABC):
    """Trades of one type that are valued together, as built on one date.

    Attributes:
        rows: Their rows of the table of trades. Every result has an element for each.
        curves: The rows of the market's curves that they depend on, as (names, trades). A name
            that is not in the fit has -1.
        is_on_hazards: Whether they are valued on bootstrapped curves, whatever the model.
    """

    rows: np.ndarray
    curves: np.ndarray
    is_on_hazards: ClassVar[bool] = False

    @abstractmethod
    def measures(self) -> Measures:
        """The values and the risk to the quotes."""

    @abstractmethod
    def exposures(self) -> dict[str, np.ndarray]:
        """What is known of `jaxcredit.Exposure` and `omicron01`, each shaped as `curves`."""

    @abstractmethod
    def value(self) -> np.ndarray:
        """The present values alone."""

    @abstractmethod
    def value_under(self, scenario: Scenario, status: RowStatus) -> np.ndarray:
        """The values after a scenario's shocks. A trade that has none is failed in `status`."""

    @abstractmethod
    def value_by_cause(self, earlier: Context) -> dict[str, np.ndarray]:
        """The values in an earlier date's market (`carry`), and with each cause alone moved on."""

    def trace(self, tape: BookTape) -> np.ndarray:
        """Record how the values follow from the quotes, and return their places on the tape.

        Raises:
            NotImplementedError: They cannot be differentiated. The trades then fail, with its text.
        """
        raise NotImplementedError("this type of trade has no derivatives in the quotes")

    def future_cash(self, horizon: np.datetime64) -> np.ndarray:
        """What the holder is yet to be paid if no name defaults, at least up to `horizon`."""
        return np.zeros(len(self.rows))


class TradeType(ABC):
    """One type of trade: how its rows are read, and how they are built into batches.

    Attributes:
        names: What the column `type` calls it.
        synonyms: Other words for the first of `names`.
        terms: The input columns that it honours, beside id, name, type, side, size, maturity, and
            the date and the price at which it was dealt.
        unsupported: The input columns that would change its value, and that it cannot honour.
            A row that states one of them fails. One that states another type's term is warned.
        exclusive: Terms for which `read` is called even if no row has this type, to refuse them.
        leg_terms: The terms that differ between the rows of one trade, if a trade has several.
        columns: What it adds to values.csv.
        size: The column of its size. With `quantity`, a notional may stand in for it.
        tenor: Whether a tenor leads to a standard CDS date or counts calendar months. It is None
            for a trade without a maturity.
        expires_at_maturity: Whether the column `expiry` is another name for its maturity.
        exercise_date: The term that holds the date of a payoff which the fit cannot know.
        needs_name: Whether a row must have a name.
        needs_curve: Whether that name must match one curve of the fit.
    """

    names: ClassVar[tuple[str, ...]]
    synonyms: ClassVar[tuple[str, ...]] = ()
    terms: ClassVar[tuple[str, ...]] = ()
    unsupported: ClassVar[tuple[str, ...]] = ()
    exclusive: ClassVar[tuple[str, ...]] = ()
    leg_terms: ClassVar[tuple[str, ...]] = ()
    columns: ClassVar[tuple[str, ...]] = ()
    size: ClassVar[Literal["notional", "quantity"]] = "notional"
    tenor: ClassVar[Literal["cds", "calendar"] | None] = "calendar"
    expires_at_maturity: ClassVar[bool] = True
    exercise_date: ClassVar[str | None] = None
    needs_name: ClassVar[bool] = True
    needs_curve: ClassVar[bool] = False

    @property
    def is_on_a_swap(self) -> bool:
        """Whether it is a credit swap or an option on one, and so is dealt for an upfront."""
        return self.tenor not in ("calendar", None)

    @property
    def is_swap(self) -> bool:
        """Whether its buyer buys protection, at a price of 100 less the upfront."""
        return self.is_on_a_swap and self.exercise_date is None

    def read(self, reader: Reader, rows: np.ndarray, today: np.datetime64) -> dict[str, np.ndarray]:
        """Read and check the type's own terms.

        Args:
            reader: Its table holds the columns `type`, `maturity` and `size` already, and
                `trade_date` and `default_date` if the file has them.
            rows: A mask of the rows of this type.
            today: The valuation date.

        Returns:
            Columns for the table of trades, of which only `rows` count.
        """
        return {}

    def names_at_risk(self, context: Context, rows: np.ndarray) -> np.ndarray:
        """A row of trades above a row of the curves that they depend on, even if they failed.

        By default each trade has the curve of its name, or -1 if there is none.
        """
        keys = take_rows(context.trades.keys, rows)
        return np.stack([rows, known_curves(keys, context.market.curves, context.today)])

    @abstractmethod
    def batches(self, context: Context, rows: np.ndarray) -> Iterator[Batch]:
        """Build those of `rows` that are ok, and fail the ones that cannot be valued."""
