"""One stated term as a number, or an error that names it."""

import math
from collections.abc import Callable
from numbers import Real as Number
from typing import Any, TypeAlias

import numpy as np

from jaxcredit.instruments.convertible.terms import Clause, TermsError

Clock: TypeAlias = Callable[[Any], float]  # years from today; may raise TypeError or ValueError

_LARGEST_TRIGGER = 10.0


def number(term: str, value: Any, clause: Clause | None = None, **limits: float) -> float:
    """`value`, if it is a finite number within the limits `least`, `above`, `most` and `below`."""
    plain = np.asarray(value)[()] if np.ndim(value) == 0 else None
    if not isinstance(plain, Number) or not math.isfinite(plain):
        raise TermsError(term, f"must be one finite number, not {value!r}", clause)
    found = float(plain)
    tests = {
        "least": ("at least", np.greater_equal),
        "above": ("above", np.greater),
        "most": ("at most", np.less_equal),
        "below": ("below", np.less),
    }
    for kind, limit in limits.items():
        words, holds = tests[kind]
        if not holds(found, limit):
            raise TermsError(term, f"must be {words} {limit:g}, not {found:g}", clause)
    return found


def whole_number(term: str, value: Any, clause: Clause | None = None, **limits: float) -> int:
    """As `number`, for a count."""
    if not number(term, value, clause, **limits).is_integer():
        raise TermsError(term, f"must be a whole number, not {value}", clause)
    return int(value)


def years_to(term: str, when: Any, clock: Clock, clause: Clause | None = None) -> float:
    """A date or a time, in years from today."""
    try:
        return clock(when)
    except (TypeError, ValueError) as error:
        raise TermsError(term, f"cannot be read: {error}", clause) from None


def multiple(term: str, value: Any, clause: Clause | None = None) -> float:
    """A trigger, as a multiple of the conversion price."""
    if (found := number(term, value, clause, above=0.0)) > _LARGEST_TRIGGER:
        cause = "is too large for a multiple of the conversion price; 130% is 1.3"
        raise TermsError(term, cause, clause)
    return found


def room_for(count: int, least: int) -> int:
    """The size to which a schedule is padded: `least`, doubled as often as it takes."""
    return least if count <= least else room_for(count, 2 * least)
