"""The kernels of `polynomials`, run on any number of segments."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from calibrate.runtime.batches import run_batch
from calibrate.runtime.padding import pad_size
from jaxcredit.instruments.cds.polynomials import REACH, without_slopes

_COLUMNS = (136, 1032, 4104)  # not powers of two, at which all the rows would share a cache line


class Interpolated(NamedTuple):
    """Segments as polynomials.

    Attributes:
        table: As `tabulate` gives it.
        which: The column of each segment. The names lie on its last axis.
    """

    table: np.ndarray
    which: np.ndarray

    def run(
        self, kernel: Callable[..., jax.Array], width: int, *inputs: np.ndarray | int
    ) -> np.ndarray:
        """`kernel(table, which, *inputs)`, on bundles of `width` names, as in `Segments.sweep`."""
        count, own = self.which.shape[-1], without_slopes(self.table)
        bundles = -(-count // width)

        def bundled(values: np.ndarray | int) -> np.ndarray:
            if isinstance(values, int):
                return np.full(bundles, values)
            padded = np.zeros((*values.shape[:-1], bundles * width), values.dtype)
            padded[..., :count] = values
            return np.moveaxis(padded.reshape(*values.shape[:-1], bundles, width), -2, 0)

        table = np.zeros((len(own), pad_size(own.shape[1], _COLUMNS)))
        table[:, : own.shape[1]] = own
        tables = np.broadcast_to(table, (bundles, *table.shape))
        found = run_batch(kernel, tables, *map(bundled, (self.which, *inputs)), cost=width)
        return np.moveaxis(found, 0, -2).reshape(*found.shape[1:-1], -1)[..., :count]

    def is_beyond_reach(self, hazards: np.ndarray) -> np.ndarray:
        """A mask of the segments whose polynomials do not hold at these hazards."""
        within = hazards * self.table[-1].take(self.which)
        return ~((within >= 0) & (within <= REACH))
