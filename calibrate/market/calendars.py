"""Schedules for rows that do not all have the same holidays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from calibrate.runtime.batches import take_rows


class Calendars(NamedTuple):
    """The holidays of some rows.

    Attributes:
        holidays: Each distinct set of them, of which there is at least one.
        places: For each row, the position of its own.
    """

    holidays: list[np.ndarray]
    places: np.ndarray

    def take(self, rows: np.ndarray) -> "Calendars":
        """The calendars of these rows alone."""
        if len(self.holidays) == 1 or not rows.size:
            return Calendars(self.holidays[:1], np.zeros(len(rows), int))
        used, places = np.unique(self.places[rows], return_inverse=True)
        return Calendars([self.holidays[place] for place in used], places)

    def apply(self, build: Callable[[np.ndarray], Any]) -> Any:
        """Each row of the pytree that `build` makes for all the rows from one set of holidays."""
        return self.pick([build(holidays) for holidays in self.holidays])

    def pick(self, built: list[Any]) -> Any:
        """Each row from the pytree of its own holidays. They must all have the same shapes."""
        if len(built) == 1:
            return built[0]
        stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *built)
        return take_rows(stacked, (self.places, np.arange(len(self.places))))
