"""Which method values a convertible on each kind of model, and the terms that it cannot honour."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from jaxcredit.instruments.convertible.closed_forms import share_value, tsallis_value
from jaxcredit.instruments.convertible.contract import Contract, clauses_of
from jaxcredit.instruments.convertible.one_factor import grid_value
from jaxcredit.instruments.convertible.two_factor import feller_grid_value
from jaxcredit.instruments.convertible.underlying import (
    CreditGradesShare,
    Firm,
    FirmWithCovenant,
    Share,
    Underlying,
)
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import FirmValueModel, conditions_of
from jaxcredit.models.feller.equity import FellerEquity
from jaxcredit.models.firm_value.black_cox import BlackCox
from jaxcredit.models.firm_value.creditgrades import CreditGrades
from jaxcredit.models.firm_value.merton import Merton
from jaxcredit.models.firm_value.tsallis.model import Tsallis
from jaxcredit.models.jump_to_default.base import JumpToDefaultDiffusion, JumpToDefaultModel
from jaxcredit.numerics.checks import reported
from jaxcredit.numerics.skipping import anyone
from jaxcredit.numerics.types import Real

Valuer: TypeAlias = Callable[[Contract, Any, Discount, Real], jax.Array]

MODELS = (JumpToDefaultModel, CreditGrades, FellerEquity, Merton, BlackCox, Tsallis)

_EARLY = "conversion before maturity"
_PATH_DEPENDENT = ("calls", "puts", "conversion that ends before maturity")
_ON_SHARES = {"dilution without conversion_ratio": "it values a share, so it needs their number"}
_ON_ASSETS = {
    "conversion_ratio without dilution": "it needs the part of the firm that the issue becomes",
    "dividends": "it has no share to pay them on",
    "recovery_at_maturity": "its creditors recover what is left of the assets",
}
_NO_GRID = "it values only a choice at maturity"


class _Method(NamedTuple):
    value: Valuer
    refuses: dict[str, str]  # from among `clauses_of`, each with its reason


def unit_value(bond: Contract, model: Any, discount: Discount, spread: Real) -> jax.Array:
    """The value per 100 of face, or NaN if the model cannot honour a term.

    `spread` is added to the discounting of what the issuer pays in cash.
    """
    if jnp.ndim(bond.maturity):
        raise ValueError("this is a book of convertibles: value it under jax.vmap")
    bond = jax.tree.map(jnp.asarray, bond)
    refused = jnp.stack([used for used, _ in refusals(bond, model).values()]).any()
    value = _method(model).value(bond, model, discount, spread)
    # As a factor, so that the derivatives are NaN too.
    value = jnp.where(bond.maturity <= 0, 0.0, value) * jnp.where(refused, jnp.nan, 1.0)
    # A grid never calls the formulas that would check the model.
    return reported(value, conditions_of(model))


def refusals(bond: Contract, model: Any) -> dict[str, tuple[jax.Array, str]]:
    """For each term that the model cannot honour: whether the bond has it, and the reason."""
    clauses, method = clauses_of(bond), _method(model)
    if _EARLY in method.refuses and isinstance(model, JumpToDefaultModel):
        # Without a yield nobody converts early, so the right costs nothing to honour.
        clauses[_EARLY] = clauses[_EARLY] & (model.dividend_yield > 0)
    found = {term: (clauses[term], reason) for term, reason in method.refuses.items()}
    if isinstance(model, FirmValueModel):
        debt_free = model.debt <= 0  # type: ignore[attr-defined]
        found["a bond of a firm without debt"] = debt_free, "it takes the issue to be its debt"
    return found


def _method(model: Any) -> _Method:
    if isinstance(model, JumpToDefaultDiffusion):
        return _Method(_on_grid(Share), _ON_SHARES)
    if isinstance(model, CreditGrades):
        return _Method(_on_grid(CreditGradesShare), _ON_SHARES)
    if isinstance(model, Merton | BlackCox):
        return _Method(
            _on_grid(Firm if isinstance(model, Merton) else FirmWithCovenant), _ON_ASSETS
        )
    if isinstance(model, Tsallis):
        return _Method(tsallis_value, _ON_ASSETS | dict.fromkeys(_PATH_DEPENDENT, _NO_GRID))
    at_maturity = dict.fromkeys((*_PATH_DEPENDENT, _EARLY, "dividends"), _NO_GRID)
    if not isinstance(model, FellerEquity):
        return _Method(share_value, _ON_SHARES | at_maturity)
    own_dividends = _ON_SHARES | {"dividends": "it has dividends of its own"}
    if model.driver is None:
        return _Method(_feller_value, own_dividends)
    because = f"with a {type(model.driver).__name__} driver {_NO_GRID}"
    return _Method(share_value, dict.fromkeys(at_maturity, because) | own_dividends)


def _on_grid(kind: type[Underlying]) -> Valuer:
    return partial(_no_more_than_uncalled, lambda *inputs: grid_value(kind(*inputs)))


def _feller_value(bond: Contract, model: Any, discount: Discount, spread: Real) -> jax.Array:
    """The closed form where it holds, for the bond and for the same without calls."""

    def either(bond: Contract, *market: Any) -> jax.Array:
        clauses = clauses_of(bond)
        needs_grid = jnp.stack([clauses[term] for term in (*_PATH_DEPENDENT, _EARLY)]).any()
        exact = share_value(bond, *market)
        solved = jax.lax.cond(
            anyone(needs_grid), lambda: feller_grid_value(bond, *market), lambda: exact
        )
        return jnp.where(needs_grid, solved, exact)

    return _no_more_than_uncalled(either, bond, model, discount, spread)


def _no_more_than_uncalled(value: Valuer, bond: Contract, *market: Any) -> jax.Array:
    """A call's dates change the grid, so a worthless call could add a rounding of the grid's size.

    The bond is therefore valued without its calls too. That only trims an error, and is left out of
    the derivatives.
    """
    value = jax.jit(value)  # traced once for both
    callable_value = value(bond, *market)
    fixed, uncalled, same = jax.lax.stop_gradient((callable_value, bond.without_calls(), market))
    has_calls = anyone(clauses_of(bond)["calls"])
    ceiling = jax.lax.cond(has_calls, lambda: value(uncalled, *same), lambda: fixed)
    return jnp.minimum(fixed, ceiling) + (callable_value - fixed)
