"""The one way from the keywords of a book to its trades and markets."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict, Unpack, cast

import numpy as np

from calibrate.api.arguments import as_exchange, as_names, basket_inputs, pool_inputs
from calibrate.book.context import NO_BASKETS, Book
from calibrate.book.presentation import Presentation
from calibrate.book.trades import read_book
from calibrate.tables.reader import Source
from jaxcredit.market.dates import Date

_MAX_AGE = 7  # days


class BookInputs(TypedDict, total=False):
    """What a book is valued with, beside its fit. `Fit.price` explains each."""

    date: Date | None
    schedules: Source | None
    make_whole: Source | None
    dividends: Source | None
    constituents: Source | None
    index_quotes: Source | None
    tranche_quotes: Source | None
    base_correlations: Source | None
    correlation: float | None
    names: Source | None
    factors: Source | None
    paths: int
    seed: int
    keep: str | Iterable[str] | None
    fx: Source | None
    reporting_currency: str | None
    max_age: int


def given_keywords(arguments: Mapping[str, Any]) -> BookInputs:
    """The `BookInputs` among the `locals()` of a method that spells them out."""
    return cast(BookInputs, {k: x for k, x in arguments.items() if k in BookInputs.__annotations__})


def open_book(
    trades: Source, today: np.datetime64, **market: Unpack[BookInputs]
) -> tuple[Book, Presentation]:
    """Check the keywords, and read the book as of `today`.

    Raises:
        TypeError: A keyword is not one of a book's.
    """
    if unknown := market.keys() - BookInputs.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    given: Callable[..., Any] = market.get
    exchange = as_exchange(given("fx"), given("reporting_currency"), given("max_age", _MAX_AGE))
    shown = Presentation(trades, as_names(given("keep")), exchange)
    pools = pool_inputs(
        given("constituents"),
        given("index_quotes"),
        given("tranche_quotes"),
        given("base_correlations"),
        given("correlation"),
    )
    paths, seed = given("paths", NO_BASKETS.paths), given("seed", NO_BASKETS.seed)
    baskets = basket_inputs(given("names"), given("factors"), paths, seed)
    terms = given("schedules"), given("dividends")
    book = read_book(shown.trades, today, *terms, pools, baskets, make_whole=given("make_whole"))
    return book, shown
