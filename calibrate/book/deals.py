"""How each trade was dealt: its side, its size and its price."""

import numpy as np

from calibrate.book.context import Book
from calibrate.tables.headers import squeezed
from calibrate.tables.percent import reject_percent
from calibrate.tables.reader import Reader
from jaxcredit.instruments.bond import PAR

DEAL_PRICES = ("trade_price", "upfront")

_OF_ANY_TRADE = {"buy": 1, "b": 1, "bought": 1, "buyer": 1}
_OF_ANY_TRADE |= {"sell": -1, "s": -1, "sold": -1, "seller": -1}
_OF_PROTECTION = {
    f"{word}protection": sign for word, sign in (_OF_ANY_TRADE | {"long": 1, "short": -1}).items()
}
_OF_PROTECTION |= {"protectionbuyer": 1, "protectionseller": -1, "shortrisk": 1, "longrisk": -1}
_OF_PROTECTION |= {"payer": 1, "pay": 1, "receiver": -1, "receive": -1}
# One who is long a swap may be long its protection or long its risk.
_OF_AN_ASSET = {"long": 1, "short": -1}
_LEAST_USUAL_PRICE = 2.0  # per 100: anything lower was likelier meant per one
_PRICE_ROUNDING = 5e-5  # of a fraction of notional, as a price with two decimals shows it


def read_size(reader: Reader, book: Book, needs_side: bool) -> np.ndarray:
    """The notional or the number of shares, negative if sold.

    A table that needs no size or side, and has none, buys one of each trade.
    """
    status, in_shares = reader.table.status, book.where(lambda each: each.size == "quantity")
    notional, quantity = reader.numbers("notional"), reader.numbers("quantity")
    if not (reader.has("notional") or reader.has("quantity")):
        notional = quantity = np.ones(len(in_shares))
    counted = in_shares & ~np.isnan(quantity)
    amount = np.where(counted, quantity, notional)
    is_signed = _are_signed(reader, amount, needs_side)
    for column, amounts in (("notional", notional), ("quantity", quantity)):
        reader.reject((amounts < 0) & ~is_signed, column, "is negative; the side says who buys")
    reader.reject(np.isnan(amount) & in_shares, "quantity", "has no number")
    reader.reject(np.isnan(amount), "notional", "has no number")
    status.warn(in_shares & ~counted, "no quantity, so the notional is taken as a number of shares")
    are_two = ~np.isnan(quantity + notional) & (quantity != notional)
    status.warn(are_two & ~in_shares, "the notional is the whole size, so quantity is not used")
    status.warn(are_two & in_shares, "the quantity is the whole size, so notional is not used")
    return amount * _read_side(reader, book, is_signed)


def read_price(reader: Reader, book: Book) -> np.ndarray:
    """The clean price that the buyer paid for one unit of size, or NaN if the row gives none."""
    is_swap = book.where(lambda each: each.is_swap)
    per_share = book.where(lambda each: each.size == "quantity")
    price, upfront = reader.numbers("trade_price"), reader.numbers("upfront", unit="decimal")
    reader.reject(price < 0, "trade_price", "is negative")
    # The premium of an option on a swap is paid upfront too, and is often under 2 per 100.
    has_upfront = book.where(lambda each: each.is_on_a_swap)
    is_low = (price < _LEAST_USUAL_PRICE) & ~per_share & (is_swap | ~has_upfront)
    reader.doubt(is_low, "trade_price", "is read as a price per 100 of notional")
    cause = "is the whole notional or more; an upfront of 5 points is 0.05"
    reject_percent(reader, "upfront", upfront, has_upfront & (np.abs(upfront) >= 1), cause)
    reader.table.status.warn(
        ~has_upfront & (np.abs(upfront) > 0), "this type of trade has no use for upfront"
    )
    upfront = np.where(has_upfront, upfront, np.nan)
    paid = np.select([per_share, is_swap], [price, 1 - price / PAR], price / PAR)
    reader.reject(
        np.abs(paid - upfront) > _PRICE_ROUNDING,
        "upfront",
        lambda row: f"contradicts the trade_price, which is an upfront of {paid[row]:g}",
        code="conflict",
    )
    return np.where(np.isnan(upfront), paid, upfront)


def _are_signed(reader: Reader, amounts: np.ndarray, needs_side: bool) -> np.ndarray:
    """The rows without a side, if one of them shows by a negative size that signs are in use."""
    if not reader.has("side") and not needs_side:
        return np.ones(len(amounts), bool)
    is_signed = amounts < 0
    if is_signed.any():
        has_no_side = reader.text("side") == ""
        is_signed = has_no_side & (has_no_side & is_signed).any()
    if is_signed.any():
        remark = "without a side, a positive size buys the trade or the protection"
        reader.table.notes.append(f"{reader.table.source}: {remark}, and a negative one sells it")
    elif needs_side:
        reader.require("side")
    return is_signed


def _read_side(reader: Reader, book: Book, is_signed: np.ndarray) -> np.ndarray:
    def signs(meanings: dict[str, int]) -> np.ndarray:
        return reader.parsed("side", lambda cell: meanings.get(squeezed(cell), 0), 0, float)

    side = np.where(is_signed, 1.0, signs(_OF_ANY_TRADE))
    if not side.all():
        is_swap = book.where(lambda each: each.is_swap)
        of_protection, of_an_asset = signs(_OF_PROTECTION), signs(_OF_AN_ASSET)
        side += np.where(is_swap, of_protection, of_an_asset)
        cause = "may mean the protection or the risk; write buy or sell, for the protection"
        reader.reject(is_swap & (of_an_asset != 0), "side", cause)
        reader.reject(side == 0, "side", "is neither buy nor sell")
    return np.where(side == 0, np.nan, side)
