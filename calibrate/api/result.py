"""A fitted model, and what can be done with it."""

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from calibrate import storage
from calibrate.api.arguments import as_date
from calibrate.book.valuation import value_book
from calibrate.engine.batches import run_batch, take_rows
from calibrate.market.market import Market
from calibrate.market.rates import RateCurve
from calibrate.recipes.base import Plan, Recipe, Values
from calibrate.tables.output import write_together
from calibrate.tables.reader import Source
from calibrate.tables.table import KEY_COLUMNS, NO_DATE, Table
from calibrate.tables.trades import read_trades
from calibrate.tables.verdicts import InputError, repeated
from jaxcredit import DiscountCurve
from jaxcredit.market.dates import Date

_KEY = ("date", "name", *KEY_COLUMNS)


class Fit:
    """What `calibrate.fit` and `calibrate.load` return."""

    def __init__(self, recipe: Recipe, plan: Plan, market: Market) -> None:
        self._recipe, self._plan, self._market = recipe, plan, market

    def __repr__(self) -> str:
        ok = self._market.days.verdicts.ok
        return f"<Fit of {self.model_name}: {ok.sum():,} of {ok.size:,} rows ok>"

    @property
    def model_name(self) -> str:
        """The model, as `calibrate.fit` names it."""
        return self._recipe.name

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the whole run, such as a convention that was assumed."""
        return tuple(self._market.notes)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """One row for each date and curve."""
        return self._market.days.to_frame(_KEY, hidden=["rate_curve"])

    @cached_property
    def quotes(self) -> pd.DataFrame:
        """One row for each quote, beside the model's value: CDS, bonds, options, each as given."""
        market = self._market
        frames = [
            _quote_frame(table, instrument, unit)
            for table, instrument, unit in (
                (market.quotes, "cds", "bp"),
                (market.bonds, "bond", "price"),
                (market.options, "option", "implied_vol"),
            )
            if len(table)
        ] or [_quote_frame(market.quotes, "cds", "bp")]
        joined = pd.concat(frames, ignore_index=True)
        texts = [name for name in joined if any(_is_text(frame.get(name)) for frame in frames)]
        return joined.fillna(dict.fromkeys(texts, ""))

    @cached_property
    def model(self) -> Any:
        """The jaxcredit model, with a first axis for the rows of `parameters`; NaN if one failed.

        Price with it under `jax.vmap`, or take one row with `select`.
        """
        days = np.flatnonzero(self._market.days.verdicts.ok)
        values = self._recipe.values(self._market, self._plan, days)
        models = run_batch(_model, values, self._market.rates_of(days), static=(self._recipe,))
        return self._on_all_rows(models)

    @cached_property
    def discount(self) -> DiscountCurve:
        """The discount curves that go with `model`, batched in the same way."""
        days = np.flatnonzero(self._market.days.verdicts.ok)
        return self._on_all_rows(self._market.rates_of(days).discount())

    def select(self, name: str, date: Date | None = None, **key: str) -> tuple[Any, DiscountCurve]:
        """One name's model and discount curve, by default on the last date.

        Where a name has several curves, add its `tier`, `currency` or `doc_clause`.
        """
        days, today = self._market.days, self._valuation_date(date)
        chosen = (days["name"] == name) & (days["date"] == today)
        for column, wanted in key.items():
            if column not in days.keys:
                raise InputError(f"the curves of this fit have no {column}")
            chosen &= days[column] == wanted.upper()
        rows = np.flatnonzero(chosen)
        if len(rows) != 1:
            raise InputError(f"{len(rows)} curves of {name!r} match on {today}, not one")
        if not days.verdicts.ok[rows[0]]:
            raise InputError(f"{name!r} has no fit: {days.verdicts.message[rows[0]]}")
        return take_rows((self.model, self.discount), rows[0])

    def price(self, trades: Source, *, date: Date | None = None) -> pd.DataFrame:
        """Value and risk of each trade, in order, on `date` or else on the fit's last date."""
        today = self._valuation_date(date)
        return value_book(read_trades(trades, today), self._market, self._recipe, self._plan, today)

    def to_json(self) -> str:
        """The text of `fit.json`."""
        return storage.to_json(self._recipe, self._plan, self._market)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, for `calibrate.load`. A failed write spares an older file."""
        write_together({Path(path): self.to_json()})

    def _valuation_date(self, date: Date | None) -> np.datetime64:
        dates = self._market.days["date"]
        known = dates[~np.isnat(dates)]
        today = as_date("date", date)
        if today is None:
            return known.max() if known.size else NO_DATE
        if today not in known:
            span = f"; its dates run from {known.min()} to {known.max()}" if known.size else ""
            raise InputError(f"date: the fit has no curve on {today}{span}")
        return today

    def _on_all_rows(self, tree: Any) -> Any:
        ok = self._market.days.verdicts.ok

        def spread_out(values: np.ndarray) -> jax.Array:
            whole = np.full((len(ok), *values.shape[1:]), np.nan)
            whole[ok] = values
            return jax.device_put(whole)

        return jax.tree.map(spread_out, tree)


def load(path: str | os.PathLike[str]) -> Fit:
    """A fit that `Fit.save` or the command line wrote. Nothing is fitted again."""
    return Fit(*storage.read_json(Path(path)))


def _model(recipe: Recipe, values: Values, rates: RateCurve) -> Any:
    return recipe.model(values, rates.discount())


def _quote_frame(table: Table, instrument: str, unit: str) -> pd.DataFrame:
    size = len(table)
    first = {"instrument": repeated(instrument, size), "tenor": repeated("", size)}
    first |= {"maturity": table["maturity"], "unit": repeated(unit, size)}
    first |= {"market": table["market"], "model": np.full(size, np.nan)}
    return replace(table, columns=first | table.columns).to_frame(_KEY, hidden=["day", "slot"])


def _is_text(column: pd.Series | None) -> bool:
    return column is not None and pd.api.types.is_string_dtype(column)
