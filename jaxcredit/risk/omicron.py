"""Omicron: the change in value per unit of credit spread.

A model's spread is an output, so the answer depends on what moved it. Each shock names a cause z,
and Omicron is (d value / dz) / (d spread / dz).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp

from jaxcredit.instruments.base import Instrument, check_kind, checks_pair
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.debt import FirmDebt, ZeroCouponBond
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel, EquityModel, FirmValueModel

Reference: TypeAlias = FirmDebt | ZeroCouponBond | CDS
ShockPath: TypeAlias = Callable[[jax.Array], Any]


def slope(f: Callable[[jax.Array], Any], at: jax.Array | float = 0.0) -> Any:
    """Forward-mode derivative of `f` in its one scalar argument."""
    return jax.jvp(f, (jnp.asarray(at, float),), (jnp.ones(()),))[1]


@checks_pair
@partial(jax.jit, static_argnames="shock")
def omicron(
    instrument: Instrument,
    model: CreditModel,
    discount: Discount,
    *,
    shock: str | None = None,
    reference: Reference | None = None,
) -> jax.Array:
    """Omicron: the change in an instrument's value per unit of credit spread.

    A model's spread is an output, so the answer depends on what moves it. For a shock z, Omicron is
    (d value / dz) / (d spread / dz). The shocks are:

    - "assets", the default for models of a firm's assets, which holds asset volatility fixed.
    - "hazard", the default otherwise, which shifts the hazard rate in parallel. In Feller's model
      it shortens the time to default.
    - "volatility", which holds the assets fixed.
    - "volatility_at_fixed_equity", which solves for the assets again. Use it after a delta hedge.
    - "discounting", which adds a spread to the discounting of the firm's debt alone.
    - The name of any field of the model.

    Args:
        instrument: The payoff, such as a `CDS`, a `Bond` or a `Convertible`.
        model: A model of one firm.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        shock: What moves the spread, from the list above.
        reference: The instrument whose spread is meant. By default it is the firm's own debt if the
            model has one, and otherwise a five-year zero-coupon bond with 40% recovery. Pass a
            `CDS` to measure against its par spread, which compares across models: with the 5Y
            contract, 1e-4 of the result is the `omicron01` of the tables.

    Returns:
        The change in value per unit of spread, so 1e-4 of it per basis point. It is NaN where the
        shock does not move the spread, as for a firm without debt.

    Raises:
        TypeError: The model cannot value the instrument or the reference, or is one of many names.
        ValueError: The model has no such shock, or a parameter or a term that is not traced lies
            outside its domain.

    Example:
        >>> import jaxcredit as jc
        >>> firm = jc.Merton(assets=100.0, asset_vol=0.2, debt=100.0)
        >>> round(float(jc.omicron(jc.Equity(), firm, 0.05, shock="volatility")), 4)
        89.5494
    """
    check_one_firm(model)
    if shock == "discounting":
        return instrument.discounting_slope(model, discount)
    shocked = shock_path(model, discount, shock)
    by_spread = spread_slope(shocked, model, discount, reference)
    return per_unit_of_spread(slope(lambda z: instrument.value(shocked(z), discount)), by_spread)


def check_one_firm(model: object) -> None:
    """Raise TypeError for a model of many names, which has no one spread or share to move."""
    if not isinstance(model, CreditModel):
        raise TypeError(
            f"Greeks are for one firm, not {type(model).__name__}; use jax.grad of price, or "
            "BasketOption.simulate_greeks"
        )


def spread_slope(
    shocked: ShockPath, model: CreditModel, discount: Discount, reference: Reference | None
) -> jax.Array:
    """How fast the shock moves the spread of `reference`, or of the usual one."""
    quoted = usual_reference(model) if reference is None else reference
    check_kind(quoted, model)
    quoted.check_terms(model)
    return slope(lambda z: quoted.spread(shocked(z), discount))


def per_unit_of_spread(by_value: jax.Array, by_spread: jax.Array) -> jax.Array:
    """The ratio of a shock's two slopes; NaN where the spread does not move."""
    unmoved = by_spread == 0
    return jnp.where(unmoved, jnp.nan, by_value / jnp.where(unmoved, 1.0, by_spread))


def usual_shock(model: CreditModel | type[CreditModel]) -> str:
    """The shock of Omicron unless another is named."""
    return "assets" if model.credit_shock == "volatility" else model.credit_shock


def usual_reference(model: CreditModel) -> Reference:
    """The instrument whose spread Omicron means unless another is named."""
    return FirmDebt() if isinstance(model, FirmValueModel) else ZeroCouponBond(maturity=5.0)


def shock_path(model: Any, discount: Discount, shock: str | None) -> ShockPath:
    """The model as a function of the size of a shock, by default the usual one."""
    if shock != "volatility_at_fixed_equity":
        return partial(model.shocked, usual_shock(model) if shock is None else shock)
    if not isinstance(model, EquityModel):
        raise ValueError(f"the shock {shock!r} needs a model of equity, not {type(model).__name__}")
    by_volatility = slope(lambda z: model.shocked("volatility", z).equity_value(discount))
    by_assets = slope(lambda z: model.shocked("assets", z).equity_value(discount))
    return lambda z: model.shocked("volatility", z).shocked(
        "assets", -z * by_volatility / by_assets
    )
