"""The directions in which a market can move, and the chain rule along them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np


class MarketShift(NamedTuple):
    """A move in the quotes of one curve, or a derivative with respect to each of them.

    A field that is None does not move and has no derivative. `jax.jacfwd` of a function of a
    `MarketShift` returns a `MarketShift` of arrays, each with the output's axes first.

    Attributes:
        cds: Each CDS quote by increasing maturity, in bp of its own terms.
        rates: All the quotes of the discount curve together, as a decimal.
        recovery: The curve's recovery, as a decimal.
        bonds: Each bond's clean price, per 100 of face.
        bond_spreads: The Z-spreads of the bonds in each bucket of maturity, in bp.
        options: Each option's implied volatility, as a decimal.
        share: The share price, as a fraction of itself.
    """

    cds: Any = None
    rates: Any = None
    recovery: Any = None
    bonds: Any = None
    options: Any = None
    share: Any = None
    bond_spreads: Any = None


def no_shift(cds_quotes: int) -> MarketShift:
    """The point at which risk to so many CDS quotes, the rates and the recovery is taken."""
    return MarketShift(cds=np.zeros(cds_quotes), rates=np.zeros(()), recovery=np.zeros(()))


def add_shifts(*shifts: MarketShift) -> MarketShift:
    """The sum of several shifts, field by field. A field stays None if it is None in all."""
    fields = ([part for part in field if part is not None] for field in zip(*shifts, strict=True))
    return MarketShift(*(sum(parts[1:], parts[0]) if parts else None for parts in fields))


def through_fit(
    gradients: Mapping[str, np.ndarray], jacobian: Mapping[str, MarketShift]
) -> MarketShift:
    """Turn gradients in fitted parameters into gradients in the quotes. Curves lie on first axes.

    Args:
        gradients: For each fitted parameter, derivatives with that parameter's axes last. Any
            axes before those, such as one for trades, stay in the result.
        jacobian: As `Calibration.jacobian` gives it.

    Returns:
        The derivatives in each direction of `jacobian`; all None if nothing was fitted.
    """

    def of(name: str) -> MarketShift:
        gradient, (count, *own) = gradients[name], jacobian[name].rates.shape
        outer, size = gradient.shape[: gradient.ndim - len(own)], math.prod(own)
        lines = gradient.reshape(count, -1, size)

        def along(part: np.ndarray) -> np.ndarray:
            directions = part.shape[1 + len(own) :]
            columns = part.reshape(count, size, math.prod(directions))
            return (lines @ columns).reshape(*outer, *directions)

        return jax.tree.map(along, jacobian[name])

    return add_shifts(MarketShift(), *map(of, jacobian))
