"""The stated terms that change what a convertible converts into, as a `Contract`'s fields."""

from typing import Any

import numpy as np

from jaxcredit.instruments.bond import PAR
from jaxcredit.instruments.convertible.contract import MOMENT, Contingency, ExtraShares, Mandatory
from jaxcredit.instruments.convertible.reading import Clock, multiple, number, room_for, years_to
from jaxcredit.instruments.convertible.terms import MakeWhole, TermsError

_ROOM = (8, 16)  # for the dates and the prices of most make-whole tables; then it doubles
_LARGEST_BORROW_COST = 2.0  # shares that are hard to borrow do cost over 100% a year
LARGEST_TABLE = 256  # dates, or prices


def conversion_fields(maturity: float, clock: Clock, terms: Any) -> dict[str, Any]:
    """The optional fields that `terms` call for, but for those of calls."""
    stated = {term: value for term, value in terms.items() if value is not None}
    fields: dict[str, Any] = {}
    if "make_whole" in stated:
        face = number("face", stated.get("face", PAR), above=0.0)
        fields["make_whole"] = _make_whole(stated["make_whole"], face, clock)
    if "dividend_threshold" in stated:
        threshold = number("dividend_threshold", stated["dividend_threshold"], least=0.0)
        fields["dividend_threshold"] = np.asarray(threshold)
    if cost := number("borrow_cost", stated.get("borrow_cost", 0.0)):
        if abs(cost) >= _LARGEST_BORROW_COST:
            raise TermsError("borrow_cost", f"{cost:g} is too large for a decimal; 1% is 0.01")
        fields["borrow_cost"] = np.asarray(cost)
    if "mandatory_lower" in stated or "mandatory_upper" in stated:
        fields["mandatory"] = _mandatory(stated)
    if "conversion_trigger" in stated or "conversion_trigger_end" in stated:
        fields["contingency"] = _contingency(stated, maturity, clock)
    return fields


def _make_whole(table: Any, face: float, clock: Clock) -> ExtraShares:
    if not isinstance(table, MakeWhole):
        raise TypeError(f"make_whole must be a MakeWhole, not {table!r}")
    for name, axis in (("dates", table.dates), ("share_prices", table.share_prices)):
        if not np.iterable(axis) or not 2 <= len(axis) <= LARGEST_TABLE:
            raise TermsError("make_whole", f"needs from 2 to {LARGEST_TABLE} {name}")
    times = [years_to("make_whole", date, clock) for date in table.dates]
    prices = [number("make_whole share price", price, above=0.0) for price in table.share_prices]
    if min(np.diff(times)) <= 0 or min(np.diff(prices)) <= 0:
        raise TermsError("make_whole", "needs dates and share_prices that increase")
    cells = np.array(table.shares, object)
    if cells.shape != (len(times), len(prices)):
        cause = f"needs {len(times)} rows of shares, one for each date, of {len(prices)} numbers"
        raise TermsError("make_whole", cause)
    shares = [[number("make_whole shares", cell, least=0.0) for cell in row] for row in cells]
    rows, columns = (
        (0, room_for(size, least) - size) for size, least in zip(cells.shape, _ROOM, strict=True)
    )
    return ExtraShares(
        np.pad(times, rows, "edge"),
        np.pad(prices, columns, "edge"),
        PAR / face * np.pad(shares, (rows, columns)),
    )


def _mandatory(stated: dict[str, Any]) -> Mandatory:
    for term in ("mandatory_lower", "mandatory_upper"):
        if term not in stated:
            raise TermsError(term, "is missing: a mandatory needs both of its share prices")
    lower = number("mandatory_lower", stated["mandatory_lower"], above=0.0)
    upper = number("mandatory_upper", stated["mandatory_upper"], above=0.0)
    if upper < lower:
        raise TermsError("mandatory_upper", f"{upper:g} is below the mandatory_lower, {lower:g}")
    if stated.get("redemption", PAR) != PAR:
        raise TermsError("redemption", "is not a term of a mandatory, which is repaid in shares")
    return Mandatory(np.asarray(PAR / upper), np.asarray(PAR / lower))


def _contingency(stated: dict[str, Any], maturity: float, clock: Clock) -> Contingency:
    if "conversion_trigger" not in stated:
        raise TermsError("conversion_trigger_end", "needs a conversion_trigger")
    trigger, end = multiple("conversion_trigger", stated["conversion_trigger"]), maturity
    if (last := stated.get("conversion_trigger_end")) is not None:
        end = years_to("conversion_trigger_end", last, clock)
    if end > maturity + MOMENT:
        raise TermsError("conversion_trigger_end", f"{last} is after maturity")
    return Contingency(np.asarray(PAR * trigger), np.asarray(end, float))
