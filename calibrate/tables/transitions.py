"""The table of rating transitions."""

from typing import NamedTuple

import jax
import numpy as np

from calibrate.tables.duplicates import check_duplicates
from calibrate.tables.percent import read_fraction
from calibrate.tables.ratings import DEFAULTED, WITHDRAWN
from calibrate.tables.reader import Reader, Source
from calibrate.tables.status import InputError
from jaxcredit.models.ratings import RatingMigration

_ROUNDING = 0.005  # by which a published row may miss a sum of one

_survival = jax.jit(RatingMigration.survival)


class Transitions(NamedTuple):
    """One matrix, as `RatingMigration` takes it."""

    ratings: tuple[str, ...]
    matrix: np.ndarray
    period: float  # years
    notes: tuple[str, ...]

    def model(self, rating: str) -> RatingMigration:
        """A firm that has this rating today."""
        if (wanted := str(rating).strip().upper()) not in self.ratings:
            raise InputError(
                f"the transitions have no rating {rating!r}: {', '.join(self.ratings)}"
            )
        row = self.ratings.index(wanted)
        return RatingMigration.from_matrix(self.matrix, row, period=self.period)

    def survival(self, ratings: np.ndarray, years: np.ndarray) -> np.ndarray:
        """For each rating and horizon; NaN where the rating is blank."""
        result = np.full(len(years), np.nan)
        times, position = np.unique(np.nan_to_num(years), return_inverse=True)
        for rating in sorted(set(ratings) - {""}):
            rows = ratings == rating
            result[rows] = np.asarray(_survival(self.model(rating), times))[position[rows]]
        return result


def read_transitions(source: Source, horizon: float | None = None) -> Transitions:
    """The matrix of `horizon` years, by default the shortest. Any fault refuses the whole table.

    Withdrawn ratings are taken to fare like the rest of their row.
    """
    required = ("from_rating", "to_rating", "probability")
    reader = Reader(source, "transitions", required, ("horizon_years",))
    table = reader.table
    origin, target = (reader.text(name, required=True, upper=True) for name in required[:2])
    chance = read_fraction(reader, "probability", required=True)
    years = np.ones(len(table))
    if reader.has("horizon_years"):
        years = reader.numbers("horizon_years", required=True)
        reader.reject(years <= 0, "horizon_years", "is not positive")
    reader.refuse_any_failure()
    period = years.min() if horizon is None else horizon
    if period not in years:
        known = ", ".join(f"{each:g}" for each in np.unique(years))
        raise InputError(f"{table.source}: no matrix has the horizon {period!r}; there are {known}")

    original = check_duplicates(table, [years, origin, target], "ratings", {"probability": chance})
    chosen = (years == period) & (original == np.arange(len(table)))
    defaults, withdrawn = np.isin(target, DEFAULTED), np.isin(target, WITHDRAWN)
    cured = chosen & np.isin(origin, DEFAULTED) & ~defaults & (chance > 0)
    reader.reject(cured, "to_rating", "follows default, which no firm leaves")
    chosen &= ~np.isin(origin, DEFAULTED + WITHDRAWN)
    ratings = tuple(dict.fromkeys(origin[chosen]))
    unknown = chosen & ~(defaults | withdrawn | np.isin(target, ratings))
    reader.reject(unknown, "to_rating", "is not D or NR, and has no rows as a from_rating")
    reader.refuse_any_failure()
    if not (chosen & defaults).any():
        raise InputError(f"{table.source}: no to_rating is default; write it as D")

    matrix = np.zeros((len(ratings), len(ratings) + 1))
    for position, rating in enumerate(ratings):
        rows = chosen & (origin == rating)
        if abs((total := chance[rows].sum()) - 1) > _ROUNDING:
            raise InputError(f"{table.source}: the probabilities from {rating} sum to {total:.6g}")
        for row in np.flatnonzero(rows & ~withdrawn):
            matrix[position, -1 if defaults[row] else ratings.index(target[row])] += chance[row]
        if not matrix[position].any():
            raise InputError(f"{table.source}: every rating of {rating} is withdrawn")
    notes = table.notes
    if len(set(years)) > 1:
        notes.append(f"ratings follow the {period:g}-year matrix")
    if chance[chosen & withdrawn].any():
        notes.append("withdrawn ratings are spread over the rest of their row, pro rata")
    matrix /= matrix.sum(axis=1, keepdims=True)
    return Transitions(ratings, matrix, float(period), tuple(notes))
