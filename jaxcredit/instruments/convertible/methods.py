"""Which method values a convertible on each kind of model, and the terms that it cannot honour."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.convertible.closed_forms import (
    share_value,
    straight_value,
    tsallis_value,
)
from jaxcredit.instruments.convertible.contract import (
    MOMENT,
    Contract,
    clauses_of,
    emptied,
    has,
    without_rights,
)
from jaxcredit.instruments.convertible.creditgrades_share import CreditGradesShare
from jaxcredit.instruments.convertible.feller_grid import feller_grid_value
from jaxcredit.instruments.convertible.heston_grid import HestonGrid, HestonShare
from jaxcredit.instruments.convertible.one_factor import Grid
from jaxcredit.instruments.convertible.tsallis_grid import tsallis_premium
from jaxcredit.instruments.convertible.underlying import Firm, FirmWithCovenant, Share, Underlying
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import FirmValueModel, conditions_of
from jaxcredit.models.feller.equity import FellerEquity
from jaxcredit.models.firm_value.black_cox import BlackCox
from jaxcredit.models.firm_value.creditgrades import CreditGrades
from jaxcredit.models.firm_value.merton import Merton
from jaxcredit.models.firm_value.tsallis.model import Tsallis
from jaxcredit.models.jump_to_default.base import JumpToDefaultDiffusion, JumpToDefaultModel
from jaxcredit.models.jump_to_default.black_scholes import JumpToDefaultBlackScholes
from jaxcredit.models.jump_to_default.heston import JumpToDefaultHeston
from jaxcredit.models.jump_to_default.local_vol import JumpToDefaultLocalVol
from jaxcredit.numerics.checks import is_known, reported
from jaxcredit.numerics.skipping import anyone
from jaxcredit.numerics.types import Real

Valuer: TypeAlias = Callable[[Contract, Any, Discount, Real], jax.Array]
Bond = TypeVar("Bond", bound=Contract)

MODELS = (JumpToDefaultModel, CreditGrades, FellerEquity, Merton, BlackCox, Tsallis)

_EARLY = "conversion before maturity"
_WINDOW_CLOSES = "conversion that ends before maturity"
_ENDS_EARLY = ("calls", "puts", _WINDOW_CLOSES)
_PATH_DEPENDENT = (*_ENDS_EARLY, _EARLY, "dividends", "dividend_threshold")
_ON_SHARES = {"dilution without conversion_ratio": "it values a share, so it needs their number"}
_ON_ASSETS = {
    "conversion_ratio without dilution": "it needs the part of the firm that the issue becomes",
    "dividends": "it has no share to pay them on",
    "recovery_at_maturity": "its creditors recover what is left of the assets",
    **dict.fromkeys(
        ("make_whole", "dividend_threshold", "borrow_cost", "mandatory conversion"),
        "it values a part of the firm, and not a number of shares",
    ),
}
_NO_GRID = "it values only a choice at maturity"
_NO_COUNT = {"closes already counted": "its grid has no state for the count"}
_NO_NOTICE = {"a notice period": "it has no closed form for the called bond"}
_OF_FELLER = {
    **dict.fromkeys(("dividends", "dividend_threshold"), "it has dividends of its own"),
    "borrow_cost": "its share is the value of its dividends",
    "make_whole": "its grid does not read the table",
}


class _Method(NamedTuple):
    grid: Valuer | None
    refuses: dict[str, str]  # from among `clauses_of`, each with its reason
    closed_form: Valuer | None = None  # for a bond without any of the terms that need the grid
    needs_grid: tuple[str, ...] = _PATH_DEPENDENT
    adds: bool = False  # whether the grid gives only what those terms add to the closed form


def unit_value(bond: Contract, model: Any, discount: Discount, spread: Real) -> jax.Array:
    """The value per 100 of face, or NaN if the model cannot honour a term.

    `spread` is added to the discounting of what the issuer pays in cash.
    """
    if jnp.ndim(bond.maturity):
        raise ValueError("this is a book of convertibles: value it under jax.vmap")
    bond = jax.tree.map(jnp.asarray, bond)
    refused = jnp.stack([used for used, _ in refusals(bond, model).values()]).any()
    if not bond._may_end_early:  # the grid would miss the last day of conversion
        refused |= clauses_of(bond)[_WINDOW_CLOSES]
    value = _no_more_than_uncalled(bond, model, discount, spread)
    # As a factor, so that the derivatives are NaN too.
    value = jnp.where(bond.maturity <= 0, 0.0, value) * jnp.where(refused, jnp.nan, 1.0)
    # A grid never calls the formulas that would check the model.
    return reported(value, conditions_of(model))


def floor_value(bond: Contract, model: Any, discount: Discount) -> jax.Array:
    """What the bond pays in cash without its rights, valued as `unit_value` values that."""
    if isinstance(model, Merton | BlackCox | Tsallis):
        firm = replace(model, debt=jnp.where(model.debt > 0, model.debt, 1e-6 * model.assets))
        return _without_rights(bond, firm, discount)
    exact = straight_value(bond, with_borrow_cost(bond, model), discount, None)
    if not _dividends_move_default(bond, model):
        return exact
    is_paid = (jnp.asarray(bond.dividends.times) > 0).any() | clauses_of(bond).get(
        "dividend_threshold", False
    )
    return jnp.where(is_paid, _without_rights(bond, model, discount), exact)


def with_borrow_cost(bond: Contract, model: Any) -> Any:
    """The model, with the bond's cost of borrowing in its yield if it has one."""
    if bond.borrow_cost is None or not hasattr(model, "dividend_yield"):
        return model
    return model.shocked("dividend_yield", bond.borrow_cost)


def refusals(bond: Contract, model: Any) -> dict[str, tuple[jax.Array, str]]:
    """For each term that the model cannot honour: whether the bond has it, and the reason."""
    clauses, refuses = _clauses_that_count(bond, model), _method(model).refuses
    found = {term: (clauses[term], reason) for term, reason in refuses.items() if term in clauses}
    if isinstance(model, FirmValueModel):
        debt_free = model.debt <= 0  # type: ignore[attr-defined]
        found["a bond of a firm without debt"] = debt_free, "it takes the issue to be its debt"
    return found


def counts_singly(model: Any) -> bool:
    """Whether the model's grid follows the first weeks of a count close by close."""
    return not _NO_COUNT.keys() & _method(model).refuses.keys()


def for_model(bond: Bond, model: Any) -> Bond:
    """The bond or book, marked as one that the closed form values if that is known to be so."""
    method, payout = _method(model), getattr(model, "dividend_yield", 0.0)
    if method.closed_form is None or method.grid is None or not is_known(bond, payout):
        return bond
    return bond if np.any(_needs_grid(bond, model)) else replace(bond, exercise="at maturity")


def without_absent_terms(bond: Bond) -> Bond:
    """The bond or book without the terms that it is known to have no use for.

    It compiles to less, but no longer shares its program with the bonds that have them.
    """
    if not is_known(bond.calls, bond.puts, bond.dividends):
        return bond
    clauses: Any = {}
    if is_known(end := bond.conversion_end, bond.maturity):
        clauses["_may_end_early"] = bool(np.any((end > -MOMENT) & (end < bond.maturity - MOMENT)))
    if not np.any(bond.calls.ends > -MOMENT):
        clauses |= {"calls": emptied(bond.calls), "notices": None, "count": None}
    for name in ("puts", "dividends"):
        if not np.any((schedule := getattr(bond, name)).times > -MOMENT):
            clauses[name] = emptied(schedule)
    return replace(bond, **clauses)


def simplest(bonds: Bond, models: Any) -> Bond:
    """A book of plain numbers in the form that compiles least, for models with these payouts."""
    bonds = for_model(without_absent_terms(bonds), models)
    payout = getattr(models, "dividend_yield", getattr(models, "payout_rate", 0.0))
    borrow = 0.0 if bonds.borrow_cost is None else bonds.borrow_cost
    any_time = np.any(payout + borrow > 0) or np.any(bonds.calls.ends > bonds.calls.starts + MOMENT)
    if bonds.exercise == "at maturity" or any_time or isinstance(models, BlackCox):
        return bonds
    return replace(bonds, exercise="on dates")


def _method(model: Any) -> _Method:
    if isinstance(model, JumpToDefaultDiffusion):
        return _Method(_on_grid(Share), _ON_SHARES)
    if isinstance(model, CreditGrades):
        return _Method(_on_grid(CreditGradesShare), _ON_SHARES)
    if isinstance(model, Merton | BlackCox):
        firm = Firm if isinstance(model, Merton) else FirmWithCovenant
        return _Method(_on_grid(firm), _ON_ASSETS)
    if isinstance(model, Tsallis):
        refuses = _ON_ASSETS | _NO_COUNT | _NO_NOTICE
        return _Method(tsallis_premium, refuses, tsallis_value, _ENDS_EARLY, adds=True)
    if isinstance(model, JumpToDefaultHeston):
        return _Method(_on_grid(HestonShare, HestonGrid), _ON_SHARES | _NO_COUNT, share_value)
    if not isinstance(model, FellerEquity):
        return _Method(None, _ON_SHARES | dict.fromkeys(_PATH_DEPENDENT, _NO_GRID), share_value)
    if model.driver is None:
        refuses = _ON_SHARES | _OF_FELLER | _NO_COUNT | _NO_NOTICE
        return _Method(feller_grid_value, refuses, share_value)
    because = f"with a {type(model.driver).__name__} driver {_NO_GRID}"
    refuses = dict.fromkeys(_PATH_DEPENDENT, because) | _ON_SHARES | _OF_FELLER
    return _Method(None, refuses, share_value)


def _on_grid(kind: type[Underlying], grid: Callable[[Any], Grid] = Grid) -> Valuer:
    return lambda *inputs: grid(kind(*inputs)).value()


def _clauses_that_count(bond: Contract, model: Any) -> dict[str, Any]:
    clauses = clauses_of(bond)
    if isinstance(model, JumpToDefaultModel):
        # Nobody converts early but for a yield, or for more shares than a mandatory would give.
        borrow = 0.0 if bond.borrow_cost is None else bond.borrow_cost
        may_pay = model.dividend_yield + borrow > 0
        if bond.mandatory is not None:
            fewest = bond.mandatory.fewest
            may_pay |= (fewest > 0) & (bond.conversion_ratio > fewest * (1 + 1e-9))
        clauses[_EARLY] = clauses[_EARLY] & may_pay
    return clauses


def _needs_grid(bond: Contract, model: Any) -> Any:
    clauses = _clauses_that_count(bond, model)
    return reduce(or_, (clauses[term] for term in _method(model).needs_grid if term in clauses))


def _dividends_move_default(bond: Contract, model: Any) -> bool:
    """Whether the bond's dividends can bring default nearer, by lowering the share."""
    if not has(bond.dividends) and bond.dividend_threshold is None:
        return False
    if isinstance(model, JumpToDefaultBlackScholes):
        return model.power is not None
    follows_share = isinstance(model, CreditGrades | JumpToDefaultDiffusion)
    return follows_share and not isinstance(model, JumpToDefaultLocalVol)


@jax.jit
def _value(bond: Contract, model: Any, discount: Discount, spread: Real) -> jax.Array:
    """By the closed form where it holds, and otherwise on the grid."""
    grid, _, closed_form, _, adds = _method(model)
    inputs = bond, with_borrow_cost(bond, model), discount, spread
    if closed_form is None:
        return grid(*inputs)  # type: ignore[misc]
    exact = closed_form(*inputs)
    if grid is None or bond.exercise == "at maturity":
        return exact
    needs_grid = _needs_grid(bond, model)
    solved = jax.lax.cond(anyone(needs_grid), partial(grid, *inputs), lambda: exact)
    return jnp.where(needs_grid, exact + solved if adds else solved, exact)


def _without_rights(bond: Contract, model: Any, discount: Discount) -> jax.Array:
    bare = without_rights(jax.tree.map(jnp.asarray, bond))
    if isinstance(model, BlackCox):  # its barrier moves between the dates
        bare = replace(bare, exercise="any time")
    elif isinstance(model, Tsallis):
        bare = replace(bare, exercise="at maturity")
    value = jnp.where(bond.maturity <= 0, 0.0, _value(bare, model, discount, 0.0))
    return reported(value, conditions_of(model))


def _no_more_than_uncalled(bond: Contract, model: Any, *market: Any) -> jax.Array:
    """A call's dates change the grid, so a worthless call could add a rounding of the grid's size.

    The bond is therefore valued without its calls too. That only trims an error, and is left out of
    the derivatives.
    """
    callable_value = _value(bond, model, *market)
    method = _method(model)
    if not has(bond.calls) or bond.exercise == "at maturity" or method.grid is None or method.adds:
        return callable_value
    uncalled = replace(bond.without_calls(), calls=emptied(bond.calls))
    fixed, same = jax.lax.stop_gradient((callable_value, (uncalled, model, *market)))
    has_calls = anyone(clauses_of(bond)["calls"])
    ceiling = jax.lax.cond(has_calls, lambda: _value(*same), lambda: fixed)
    return jnp.minimum(fixed, ceiling) + (callable_value - fixed)
