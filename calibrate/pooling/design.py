"""From the columns that describe names to the terms of a regression on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from calibrate.tables.drivers import OWN
from calibrate.tables.ratings import grade_and_notch
from calibrate.tables.status import InputError, RowStatus
from calibrate.tables.table import Table

# How far a parameter's logarithm may be expected to move with one label, or with one `scale` of a
# number. A coefficient is drawn towards zero as by a normal prior of this standard deviation.
LABEL_WIDTH, SLOPE_WIDTH = 0.2, 0.5
MAX_LABELS = 500  # of one driver; each costs a coefficient
OF_EQUITY = {
    "size": ("price", "shares"),
    "leverage": ("price", "shares", "debt"),
    "volatility": ("equity_vol",),
}
_USUAL_SCALES = {"size": 1.0, "leverage": 0.2, "volatility": 0.3, "rating": 3.0}
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class Driver:
    """One column, on all the rows of a table. A rating has both numbers and labels.

    Attributes:
        name: As the user knows it.
        numbers: NaN where there is none.
        codes: The place of each row's label in `labels`.
        labels: In alphabetical order; blank for the rows that have none.
        scale: A usual difference between two numbers. By default it is their standard deviation.
        label_width: As `LABEL_WIDTH`.
    """

    name: str
    numbers: np.ndarray | None = None
    codes: np.ndarray
    labels: np.ndarray
    scale: float | None = None
    label_width: float = LABEL_WIDTH

    @classmethod
    def of_labels(cls, name: str, cells: np.ndarray) -> Self:
        """A driver with one coefficient for each distinct cell."""
        codes, labels = pd.factorize(cells, sort=True)
        return cls(name=name, codes=codes, labels=np.asarray(labels, object))

    @classmethod
    def of_numbers(cls, name: str, numbers: np.ndarray, scale: float | None = None) -> Self:
        """A driver with a slope. Rows without a number share a coefficient of their own."""
        codes, labels = np.isfinite(numbers).astype(int), np.array(["", "given"], object)
        return cls(name=name, numbers=numbers, codes=codes, labels=labels, scale=scale)

    @classmethod
    def of_ratings(cls, cells: np.ndarray) -> Self:
        """A slope along the agencies' scale, and a departure from it for each letter grade."""
        same, distinct = pd.factorize(cells)
        grades, notches = zip(*map(grade_and_notch, distinct), strict=True)
        driver = cls.of_labels("rating", np.array(grades, object)[same])
        return replace(driver, numbers=np.array(notches)[same], scale=_USUAL_SCALES["rating"])

    @property
    def is_number(self) -> bool:
        """Whether it has a slope alone."""
        return self.numbers is not None and self.name != "rating"

    @property
    def is_blank(self) -> np.ndarray:
        """Whether each row lacks it."""
        return (self.labels == "")[self.codes]

    def varies(self, rows: np.ndarray) -> bool:
        """Whether it tells any of these rows from another."""
        return len(Design([self], rows).terms) > 1


def driver_in(table: Table, name: str) -> Driver | None:
    """The user's own column of this name, or else the library's; None if the table has neither."""
    if name in OF_EQUITY and OWN + name not in table.columns:
        if not set(OF_EQUITY[name]) <= table.columns.keys():
            return None
        return Driver.of_numbers(name, _from_equity(table, name), _USUAL_SCALES[name])
    cells = table.columns.get(OWN + name, table.columns.get(name))
    if cells is None or cells.dtype.kind not in "fO":
        return None
    if cells.dtype != object:
        return Driver.of_numbers(name, cells)
    same, distinct = pd.factorize(cells)
    if len(distinct) > MAX_LABELS:
        raise InputError(f"{name} has {len(distinct):,} labels, and a driver may have {MAX_LABELS}")
    spelling = {label.casefold(): label for label in distinct[::-1]}  # the first of any case
    cells = np.array([spelling[label.casefold()] for label in distinct], object)[same]
    return Driver.of_ratings(cells) if name == "rating" else Driver.of_labels(name, cells)


def drivers_in(table: Table, names: Sequence[str]) -> list[Driver]:
    """Those of the drivers that the table has."""
    return [driver for name in names if (driver := driver_in(table, name)) is not None]


class Term(NamedTuple):
    """One coefficient: the constant, the slope of a driver, or the effect of one of its labels.

    Attributes:
        driver: None for the constant.
        code: Of the label; -1 for a slope.
        centre: The number at which a slope has no effect.
        scale: The unit in which a slope is solved for.
        width: Of the coefficient's prior, in that unit.
    """

    driver: Driver | None
    code: int = -1
    centre: float = 0.0
    scale: float = 1.0
    width: float = np.inf


class Design:
    """The terms that some rows can teach. Nothing of any other row affects them.

    Attributes:
        drivers: As they were given.
        terms: The constant, and then those of each driver that varies over the rows.
    """

    def __init__(self, drivers: Sequence[Driver], rows: np.ndarray) -> None:
        self.drivers, self.terms, self._is_seen = drivers, [Term(None)], []
        self._ranges: list[tuple[str, np.ndarray, float, float]] = []
        for driver in drivers:
            if driver.numbers is not None:
                known = (numbers := driver.numbers[rows])[np.isfinite(numbers)]
                if known.size and np.ptp(known) > _ROUNDING * np.abs(known).max():
                    scale = driver.scale or known.std()
                    self.terms.append(Term(driver, -1, known.mean(), scale, SLOPE_WIDTH))
                    if driver.is_number:
                        reach = known.min() - scale, known.max() + scale
                        self._ranges.append((driver.name, driver.numbers, *reach))
            is_seen = np.bincount(driver.codes[rows], minlength=len(driver.labels)) > 0
            self._is_seen.append(is_seen)
            if is_seen.sum() > 1:
                codes = np.flatnonzero(is_seen).tolist()
                self.terms += [Term(driver, code, width=driver.label_width) for code in codes]

    @property
    def widths(self) -> np.ndarray:
        """Of each term's prior."""
        return np.array([term.width for term in self.terms])

    def matrix(self, rows: np.ndarray) -> np.ndarray:
        """The value of each term on any rows, as (rows, terms)."""
        columns = np.ones((len(self.terms), len(rows)))
        codes = {driver.name: driver.codes[rows] for driver in self.drivers}
        for column, (driver, code, centre, scale, _) in zip(columns, self.terms, strict=True):
            if driver is not None and code >= 0:
                column[:] = codes[driver.name] == code
            elif driver is not None and driver.numbers is not None:
                deviations = (driver.numbers[rows] - centre) / scale
                column[:] = np.where(np.isfinite(deviations), deviations, 0.0)
        return columns.T

    def has_slope(self, driver: Driver) -> bool:
        """Whether the driver's numbers varied."""
        return any(term.driver is driver and term.code < 0 for term in self.terms)

    def unseen(self, rows: np.ndarray) -> list[tuple[Driver, np.ndarray]]:
        """Each driver, with which of `rows` have a label that none of the design's own had."""
        pairs = zip(self.drivers, self._is_seen, strict=True)
        return [(driver, ~is_seen[driver.codes[rows]]) for driver, is_seen in pairs]

    def warn_of_unseen(self, status: RowStatus, places: np.ndarray, rows: np.ndarray) -> None:
        """Tell of labels and numbers that are new to it. `rows` have `places` in `status`."""
        for name, numbers, least, most in self._ranges:
            cause = f"its {name} is far beyond any that it learns from, so that is extrapolated"
            status.warn(places[(numbers[rows] < least) | (numbers[rows] > most)], cause)
        for driver, is_unseen in self.unseen(rows):
            for place, row in zip(places[is_unseen], rows[is_unseen], strict=True):
                status.warn(np.array([place]), self._on_unseen(driver, row))

    def _on_unseen(self, driver: Driver, row: int) -> str:
        label = driver.labels[driver.codes[row]]
        if not label:
            return f"all the names that it learns from have a {driver.name}, so the average is used"
        if driver.is_number:
            return f"none of the names that it learns from has a {driver.name}, so that is not used"
        is_on_scale = driver.numbers is not None and np.isfinite(driver.numbers[row])
        remedy = "that is not used"
        if is_on_scale and self.has_slope(driver):
            remedy = "the other ratings are extrapolated"
        return f"none of the names that it learns from has the {driver.name} {label!r}, so {remedy}"


def warn_of_blanks(status: RowStatus, drivers: Sequence[Driver], rows: np.ndarray) -> None:
    """Tell the rows that lack a driver. `status` has a place for each of `rows`."""
    for driver in drivers:
        if not (is_blank := driver.is_blank[rows])[status.ok].all():
            status.warn(is_blank, f"it has no {driver.name}")


def _from_equity(table: Table, name: str) -> np.ndarray:
    with np.errstate(all="ignore"):  # in rows that have failed
        if name == "volatility":
            return np.log(table["equity_vol"])
        equity = table["price"] * table["shares"]
        return np.log(equity) if name == "size" else table["debt"] / (table["debt"] + equity)
