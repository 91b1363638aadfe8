"""What valuing any kind of trade gives."""

from typing import NamedTuple

import jax
import numpy as np

from calibrate.tables.cds import BASIS_POINT

_PERCENTAGE_POINT = 0.01


class Figures(NamedTuple):
    """The trades run along the last axis."""

    columns: dict[str, np.ndarray]
    cs01_by_slot: np.ndarray  # a row for each slot of the curve's CDS quotes, or none


def calibrated_risks(slopes: jax.Array) -> dict[str, jax.Array]:
    """The last two rows of derivatives through a calibration, in the units of the tables."""
    return {"ir01": slopes[-2] * BASIS_POINT, "recovery01": slopes[-1] * _PERCENTAGE_POINT}
