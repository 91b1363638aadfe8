"""Terms that change a value and that we recognise, but cannot honour."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from calibrate.tables.cells import parse_number
from calibrate.tables.headers import squeezed
from calibrate.tables.reader import Reader

_EMBEDDED_OPTIONS = ("callable", "next_call_date", "puttable", "next_put_date", "convertible")
_PRINCIPAL = ("maturity_type", "sinkable", "perpetual", "defaulted", "factor", "inflation_linked")
_COUPONS = ("coupon_type", "floating", "margin_bp", "quoted_margin", "current_coupon")
BOND_TERMS_NOT_HONOURED = (*_EMBEDDED_OPTIONS, *_PRINCIPAL, *_COUPONS)

# The numbers, and the words as `squeezed` spells them, that leave a contract as we value it.
_USUALLY_NEUTRAL = (0, "no", "n", "none", "false", "f")
_NEUTRAL: dict[str, tuple[float | str, ...]] = {
    "factor": (1,),
    "coupon_type": ("fixed", "fix", "fixedrate", "fixedcoupon", "zero", "zerocoupon"),
    "maturity_type": ("atmaturity", "bullet", "normal"),
    # These four are a standard CDS's. A bond honours its own.
    "frequency": (4, "q", "quarterly", "3m"),
    "coupon_frequency": (4, "q", "quarterly", "3m"),
    "day_count": ("act360", "actual360"),
    "settlement_days": (3,),
    "multiplier": (1,),
    "vol_of": ("spread",),
    "method": ("black",),
    "exercise": ("european",),
    "vol": (),
    "implied_vol": (),
    "dividend_threshold": (),
    "fixed_recovery": (),
    "recovery": (),
}


def refuse_terms(reader: Reader, rows: np.ndarray, columns: Iterable[str], subject: str) -> None:
    """Fail as `unsupported` each of these rows that states a term which is not honoured.

    A blank states nothing. Nor does a neutral value, such as `no` or 0 for a flag or an amount,
    1 for `factor`, `fixed` for `coupon_type`, or a `current_coupon` that repeats the coupon.

    Args:
        reader: The reader of the table, which must have been given `columns` as optional ones.
        rows: A mask of the rows that cannot honour the terms.
        columns: The terms. Those that the table lacks are skipped.
        subject: What the rows are, for the message, such as "a bond".
    """
    if not rows.any():
        return
    cause = f"is a term that is not supported for {subject}; leave it out to ignore it"
    for column in filter(reader.has, columns):
        is_stated = states_term(reader, column)
        if column == "current_coupon":
            is_stated &= reader.text(column) != reader.text("coupon")
        reader.reject(rows & is_stated, column, cause, code="unsupported")


def states_term(reader: Reader, column: str) -> np.ndarray:
    """A mask of the rows whose cell in `column` is neither blank nor neutral."""
    neutral = _NEUTRAL.get(column, _USUALLY_NEUTRAL)
    return reader.parsed(column, partial(_is_stated, neutral), False, bool)


def _is_stated(neutral: tuple[float | str, ...], cell: object) -> bool:
    with suppress(ValueError):
        # Either decimal mark will do, as only whole numbers are neutral.
        return parse_number(str(cell).replace(",", "."), unit="decimal") not in neutral
    # Bloomberg writes "#N/A Field Not Applicable" for a term that a bond lacks.
    return squeezed(cell) not in neutral and not str(cell).startswith("#N/A")
