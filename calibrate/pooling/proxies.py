"""The spreads of names without quotes, as weighted sums of the log spreads of those with them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from calibrate.pooling.design import Design, Driver
from calibrate.pooling.scores import as_plain

_NOISE = 0.5  # of a log spread about its prediction, against which the priors are weighed
_LABEL_WIDTH, _PAIR_WIDTH = 0.5, 0.15  # of the priors on one label, and on two together
_NAMES_IN_PRIOR = 10  # that the scatter of all ratings counts as, beside that of one
_PLAIN_RIDGE = 1e-6
_MOST_LABELS = 25  # of a driver that is paired; more make cells that are too small to teach


class Smoother:
    """A ridge regression. Its predictions are linear in what it is fitted to.

    Attributes:
        design: The terms.
        rows: Of the drivers, on which it is fitted.
        leverages: The weight of each of those rows in its own prediction.
    """

    def __init__(self, drivers: Sequence[Driver], rows: np.ndarray, is_plain: bool = False) -> None:
        """A plain one is the usual least squares, with a label for each rating and no priors."""
        self.design, self.rows = Design(as_plain(drivers) if is_plain else drivers, rows), rows
        self._matrix = x = self.design.matrix(rows)
        widths = self.design.widths
        ridge = _PLAIN_RIDGE * np.isfinite(widths) if is_plain else (_NOISE / widths) ** 2
        self._inverse = np.linalg.inv(x.T @ x + np.diag(ridge))
        self.leverages = self.uncertainty(rows)

    def predict(self, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The prediction on the `wanted` rows from a value on each of `rows`."""
        return self.design.matrix(wanted) @ (self._inverse @ (values @ self._matrix))

    def pull_back(self, slopes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Turn derivatives in the predictions on `wanted` into those in the values on `rows`."""
        return self._matrix @ (self._inverse @ (slopes @ self.design.matrix(wanted)))

    def left_out(self, values: np.ndarray) -> np.ndarray:
        """Each value less its prediction from all the others."""
        return (values - self.predict(values, self.rows)) / (1 - self.leverages)

    def uncertainty(self, wanted: np.ndarray) -> np.ndarray:
        """The variance that the coefficients give each prediction, over that of one value."""
        x = self.design.matrix(wanted)
        return ((x @ self._inverse) * x).sum(axis=1)


def with_pairs(drivers: Sequence[Driver]) -> list[Driver]:
    """The drivers of a proxy: each alone, and each two labels together under a narrow prior.

    So a cell with many names, such as European banks, can depart from the sum of its parts.
    """
    labelled = [x for x in drivers if not x.is_number and 1 < len(x.labels) <= _MOST_LABELS]
    terms = [replace(driver, label_width=_LABEL_WIDTH) for driver in drivers]
    for first, second in combinations(labelled, 2):
        cells = first.codes * len(second.labels) + second.codes
        pair = Driver.of_labels(f"{first.name} and {second.name}", cells)
        terms.append(replace(pair, label_width=_PAIR_WIDTH))
    return terms


class Proxies(NamedTuple):
    """Curves on one date: a level at one tenor, and a shape, the log ratio of each tenor to it.

    A tenor is quoted by fewer names than the level is, so a regression of its own spread would make
    the curves jagged.

    Attributes:
        logs: The log spreads of the quoted curves, as (curves, tenors); NaN where there is none.
        anchor: The tenor of the level, which every curve has.
        smoothers: For each tenor, on the curves that have it. The first rows of the drivers are
            those of the quoted curves.
    """

    logs: np.ndarray
    anchor: int
    smoothers: list[Smoother]

    @classmethod
    def of(cls, drivers: Sequence[Driver], logs: np.ndarray, anchor: int) -> "Proxies":
        """Fit the regressions. Tenors with the same curves share one."""
        known: dict[bytes, Smoother] = {}
        for is_quoted in np.isfinite(logs).T:
            if is_quoted.tobytes() not in known:
                known[is_quoted.tobytes()] = Smoother(drivers, np.flatnonzero(is_quoted))
        return cls(logs, anchor, [known[is_quoted.tobytes()] for is_quoted in np.isfinite(logs).T])

    @property
    def level(self) -> Smoother:
        """The regression of the level."""
        return self.smoothers[self.anchor]

    def levels_and_shapes(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parts of each wanted row's log spreads, as (rows, 1) and (rows, tenors)."""
        shapes = [each.predict(self._shape(k), wanted) for k, each in enumerate(self.smoothers)]
        return self.level.predict(self.logs[:, self.anchor], wanted)[:, None], np.array(shapes).T

    def errors(self, wanted: np.ndarray, grades: np.ndarray, unseen: np.ndarray) -> np.ndarray:
        """The standard error of each wanted log spread, from the quoted ones left out in turn.

        Args:
            wanted: Rows of the drivers.
            grades: For all rows, the number of the rating, as low ratings scatter more.
            unseen: For each wanted row, how many of its labels no quoted curve has.
        """
        of_level, errors = self.level.left_out(self.logs[:, self.anchor]), []
        widening = (1 + self.level.uncertainty(wanted)) * np.mean(1 - self.level.leverages)
        for tenor, smoother in enumerate(self.smoothers):
            squares = (of_level[smoother.rows] + smoother.left_out(self._shape(tenor))) ** 2
            own, size = grades[smoother.rows], grades.max() + 1
            sums = np.bincount(own, squares, size) + _NAMES_IN_PRIOR * squares.mean()
            variances = sums / (np.bincount(own, minlength=size) + _NAMES_IN_PRIOR)
            errors.append(variances[grades[wanted]] * widening + unseen * _LABEL_WIDTH**2)
        return np.sqrt(errors).T

    def pull_back(self, slopes: np.ndarray, wanted: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Turn derivatives in the wanted log spreads into those in `logs`.

        `kept` is the fraction of its shape that each wanted curve has kept.
        """
        result = np.zeros(self.logs.shape)
        result[:, self.anchor] = self.level.pull_back(slopes.sum(axis=1), wanted)
        for tenor, smoother in enumerate(self.smoothers):
            by_shape = smoother.pull_back(slopes[:, tenor] * kept, wanted)
            result[smoother.rows, tenor] += by_shape
            result[smoother.rows, self.anchor] -= by_shape
        return result

    def _shape(self, tenor: int) -> np.ndarray:
        return (self.logs[:, tenor] - self.logs[:, self.anchor])[self.smoothers[tenor].rows]
