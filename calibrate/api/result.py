"""A fitted model, and what can be done with it."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack, get_args

import jax
import numpy as np
import pandas as pd

from calibrate import storage
from calibrate.api.arguments import as_date, as_names, as_number
from calibrate.api.books import BookInputs, given_keywords, open_book
from calibrate.api.display import fit_summary
from calibrate.api.risk import HistoryInputs, run_best_hedge, run_reverse_stress, run_var
from calibrate.book.cash_flows import list_cash_flows
from calibrate.book.context import Context
from calibrate.book.explain import explain_book
from calibrate.book.function.book_function import BookFunction
from calibrate.book.function.recording import record_book
from calibrate.book.hedging import BookHedge, DeltaHedge, HedgeTerms, hedge_book
from calibrate.book.presentation import Presentation
from calibrate.book.scenarios import run_scenarios
from calibrate.book.valuation import TRADE_KEY, value_book
from calibrate.fitting.calibration import Calibration
from calibrate.market.factors import FACTORS
from calibrate.risk.best_hedge import BestHedge, HedgeAims, Objective
from calibrate.risk.moves import MoveKind
from calibrate.risk.reverse_stress import ReverseStress
from calibrate.risk.var import ValueAtRisk
from calibrate.runtime.batches import take_rows
from calibrate.runtime.tuning import job_of_size
from calibrate.tables.cells import plain_text
from calibrate.tables.drafts import write_together
from calibrate.tables.output import text_writer
from calibrate.tables.reader import Source
from calibrate.tables.scenarios import read_scenarios
from calibrate.tables.status import InputError, repeated
from calibrate.tables.table import KEY_COLUMNS, LABEL_COLUMNS, NO_DATE, Table
from jaxcredit import CreditModel, DiscountCurve
from jaxcredit.market.dates import Date

_KEY = ("date", "name", *KEY_COLUMNS)
_UNITS = {"cds": "bp", "bond": "price", "option": "implied_vol"}


class Fit:
    """A model fitted to every curve and date, as `calibrate.fit` and `calibrate.load` return it.

    Read the results in `parameters` and `quotes`, value a book with `price`, `hedge`, `scenarios`,
    `explain` and `cash_flows`, and take one name's model with `select`. A table that a method takes
    is a DataFrame, a path or a `TableSource`.
    """

    def __init__(self, calibration: Calibration) -> None:
        self._calibration, self._market = calibration, calibration.market

    def __repr__(self) -> str:
        ok = self._market.curves.status.ok
        return f"<Fit of {self.model_name}: {ok.sum():,} of {ok.size:,} rows ok>"

    def _repr_html_(self) -> str:
        return fit_summary(self.model_name, self.parameters, self.quotes, self.notes)

    @property
    def model_name(self) -> str:
        """The model, as `calibrate.fit` names it."""
        return self._calibration.recipe.name

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the whole run, such as a convention that was assumed."""
        return tuple(self._market.notes)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """A table with a row for each date and curve: its status, message and fitted parameters."""
        return self._market.curves.to_frame(_KEY, hidden=["rate_curve", "calendar"])

    @cached_property
    def quotes(self) -> pd.DataFrame:
        """One row for each quote, beside the model's value: CDS, bonds, options, each as given."""
        market = self._market
        tables = {"cds": market.cds, "bond": market.bonds, "option": market.options}
        given = [instrument for instrument, table in tables.items() if len(table)] or ["cds"]
        frames = [_quote_frame(tables[instrument], instrument) for instrument in given]
        if len(frames) == 1:
            return frames[0]
        joined = pd.concat(frames, ignore_index=True)
        texts = [k for frame in frames for k in frame if pd.api.types.is_string_dtype(frame[k])]
        return joined.fillna(dict.fromkeys(texts, ""))

    @cached_property
    def model(self) -> CreditModel:
        """The jaxcredit model, with a first axis for the rows of `parameters`; NaN if one failed.

        Price with it under `jax.vmap`, or take one row with `select`.
        """
        return self._on_all_rows(self._calibration.models)

    @cached_property
    def discount(self) -> DiscountCurve:
        """The discount curves that go with `model`, batched in the same way."""
        return self._on_all_rows(lambda rows: self._market.rates_of(rows).discount())

    def select(
        self,
        name: str,
        date: Date | None = None,
        *,
        tier: str | None = None,
        currency: str | None = None,
        doc_clause: str | None = None,
    ) -> tuple[CreditModel, DiscountCurve]:
        """One name's fitted model and discount curve, for use with the formulas of `jaxcredit`.

        Args:
            name: The name, as `parameters` lists it.
            date: The date of the curve, by default the fit's last.
            tier: The seniority tier, to pick one of a name's several curves.
            currency: The currency, for the same purpose.
            doc_clause: The restructuring clause, for the same purpose.

        Returns:
            The model and its discount curve, as a pair.

        Raises:
            InputError: No curve or more than one matches, or the fit of that curve failed.
        """
        days, today = self._market.curves, self._valuation_date(date)
        chosen = (days["name"] == plain_text(str(name))) & (days["date"] == today)
        for column, wanted in zip(KEY_COLUMNS, (tier, currency, doc_clause), strict=True):
            if wanted is None:
                continue
            if column not in days.keys:
                raise InputError(f"the curves of this fit have no {column}")
            chosen &= days[column] == plain_text(wanted).upper()
        rows = np.flatnonzero(chosen)
        if len(rows) != 1:
            cause = f"{len(rows)} curves of {name!r} match on {today}, not one"
            remedy = "add its tier, currency or doc_clause"
            raise InputError(f"{cause}; {remedy if len(rows) else 'fit.parameters lists all'}")
        if not days.status.ok[rows[0]]:
            raise InputError(f"{name!r} has no fit: {days.status.message[rows[0]]}")
        return take_rows((self.model, self.discount), rows[0])

    def price(
        self,
        trades: Source,
        *,
        date: Date | None = None,
        schedules: Source | None = None,
        make_whole: Source | None = None,
        dividends: Source | None = None,
        constituents: Source | None = None,
        index_quotes: Source | None = None,
        tranche_quotes: Source | None = None,
        base_correlations: Source | None = None,
        correlation: float | None = None,
        names: Source | None = None,
        factors: Source | None = None,
        paths: int = 100_000,
        seed: int = 0,
        keep: str | Iterable[str] | None = None,
        fx: Source | None = None,
        reporting_currency: str | None = None,
        max_age: int = 7,
    ) -> pd.DataFrame:
        """Value each trade, with its risk to the market's quotes.

        A trade that cannot be valued, or that has a term which is not honoured, fails alone.

        Args:
            trades: One table of trades of any types.
            date: The valuation date, by default the fit's last.
            schedules: The calls and puts of convertibles and bonds, by trade id.
            make_whole: The tables of convertibles: `id`, `date`, `share_price`, `ratio_increase`.
            dividends: The cash dividends that shares will pay.
            constituents: The names of each pool. By default there is one pool of all the fit's
                names, equally weighted.
            index_quotes: Index quotes, which each pool's hazard rates are scaled to reprice.
            tranche_quotes: Tranche quotes, from which base correlations are bootstrapped.
            base_correlations: Base correlations, in place of `tranche_quotes`.
            correlation: The correlation for trades that have neither their own nor a base
                correlation.
            names: The parameters of the shares of basket options, as in `price_baskets`.
            factors: The common factors of those shares.
            paths: The number of paths in each basket's simulation.
            seed: The seed from which every simulation starts.
            keep: Columns of `trades` to pass through to the result, such as a book or a trader.
            fx: Exchange rates, with a date, a currency, and the `rate` in units of
                `reporting_currency` for one unit of that currency.
            reporting_currency: The currency into which every column of money is converted, at the
                row's `fx_rate`. A row without a rate fails. By default nothing is converted.
            max_age: The age in days beyond which an exchange rate is stale.

        Returns:
            One row for each row of `trades`, in order, which `calibrate.totals` sums by name. Its
            `tier`, `currency` and `doc_clause` are those of the curve that valued the trade. Its
            `attrs["notes"]` name the columns of the tables that were not used.

            `cs01_5Y` and the like are zero if the curve lacks that quote or the model is not
            fitted to it, and empty if the curve has neither CDS quotes nor a bootstrap from bonds.
            `vega` and `theta` hold the share price fixed. A trade on a pool has no Greeks, since
            those of different shares do not add. Each type has further columns:

            - A swap has `par_spread_bp`, and `clean_upfront` and `cash_settlement`, which the
              holder pays at settlement before and after the rebate of `accrued`.
            - A bond has `clean_price` and `dirty_price` per 100, its yields and spreads, and
              `key_rate01_1Y` to `key_rate01_30Y`, for 1 bp on that zero rate with the credit model
              held.
            - A convertible has those prices, and `bond_floor` and `parity` per 100. Under a model
              of the assets, parity is the `dilution` of them. A clean `market_price` adds
              `implied_vol` and `implied_spread_bp`.
            - A share or an option has its `price` per share.
            - An index product has the columns of `price_portfolio`, but its option's vega is
              `spread_vega`, since `vega` is that of shares.
            - A basket has each row's number as `leg`, and the simulation's `pv_std_error`.

        Raises:
            InputError: An argument, or a table as a whole, cannot be used.

        Example:
            >>> import calibrate
            >>> import pandas as pd
            >>> quote = {"date": "2026-06-15", "name": "ACME", "tenor": "5Y", "spread_bp": 120}
            >>> fit = calibrate.fit("hazard", cds=pd.DataFrame([quote]), rate=0.03)
            >>> trade = {"id": "T1", "name": "ACME", "side": "buy", "notional": 10_000_000}
            >>> values = fit.price(pd.DataFrame([trade | {"maturity": "5Y", "coupon_bp": 100}]))
            >>> values[["id", "status", "clean_upfront", "cs01"]].round()
               id status  clean_upfront    cs01
            0  T1     ok        89605.0  4443.0
        """
        context, shown = self._open(trades, **given_keywords(locals()))
        with job_of_size(len(context.trades)):
            return shown.of(value_book(context).table.to_frame(TRADE_KEY), context)

    def hedge(
        self,
        trades: Source,
        *,
        delta_with: DeltaHedge = "shares",
        tenor: str = "5Y",
        coupon_bp: float = 100.0,
        put_moneyness: float = 0.8,
        put_expiry: str = "1Y",
        date: Date | None = None,
        schedules: Source | None = None,
        make_whole: Source | None = None,
        dividends: Source | None = None,
        constituents: Source | None = None,
        index_quotes: Source | None = None,
        tranche_quotes: Source | None = None,
        base_correlations: Source | None = None,
        correlation: float | None = None,
        names: Source | None = None,
        factors: Source | None = None,
        paths: int = 100_000,
        seed: int = 0,
        fx: Source | None = None,
        reporting_currency: str | None = None,
        max_age: int = 7,
    ) -> BookHedge:
        """Find for each name the CDS, and the shares or puts, that make its Omicron and delta zero.

        Where assets and their volatility both drive the spread, that makes delta and vega zero.

        A trade on a pool counts against each constituent, by its derivative in that name's 5Y
        spread times the model's risk of that spread. A basket counts by its own delta and vega.
        Such a name has no `gamma` or `jump_to_default`. A defaulted CDS gets no hedge.

        Args:
            trades: One table of trades of any types.
            delta_with: What hedges delta: "shares", "puts", or "none" to hedge Omicron with the CDS
                alone, as a model without shares always does.
            tenor: The tenor of the hedging CDS, such as 5Y, or its maturity date.
            coupon_bp: The coupon of the hedging CDS, in basis points a year.
            put_moneyness: The puts' strike over the share price.
            put_expiry: The puts' tenor or expiry date.
            date: The valuation date, by default the fit's last.
            schedules: The calls and puts of convertibles and bonds, by trade id.
            make_whole: The tables of convertibles: `id`, `date`, `share_price`, `ratio_increase`.
            dividends: The cash dividends that shares will pay.
            constituents: The names of each pool. By default there is one pool of all the fit's
                names, equally weighted.
            index_quotes: Index quotes, which each pool's hazard rates are scaled to reprice.
            tranche_quotes: Tranche quotes, from which base correlations are bootstrapped.
            base_correlations: Base correlations, in place of `tranche_quotes`.
            correlation: The correlation for trades that have neither their own nor a base
                correlation.
            names: The parameters of the shares of basket options, as in `price_baskets`.
            factors: The common factors of those shares.
            paths: The number of paths in each basket's simulation.
            seed: The seed from which every simulation starts.
            fx: Exchange rates, with a date, a currency, and the `rate` in units of
                `reporting_currency` for one unit of that currency.
            reporting_currency: The currency into which every column of money is converted, at the
                row's `fx_rate`. A row without a rate fails. By default nothing is converted.
            max_age: The age in days beyond which an exchange rate is stale.

        Returns:
            The amounts with each name's risk before and after, and the hedges as trades. Those
            trades stay in their own currencies, whatever the `reporting_currency`.

        Raises:
            InputError: An argument, or a table as a whole, cannot be used, or puts are asked of a
                model that values no options.
        """
        if delta_with not in get_args(DeltaHedge):
            raise InputError(f"delta_with: {delta_with!r} is not one of shares, puts and none")
        market = given_keywords(locals())
        coupon_bp = as_number("coupon_bp", coupon_bp)
        put_moneyness = as_number("put_moneyness", put_moneyness)
        terms = HedgeTerms(delta_with, tenor, coupon_bp, put_moneyness, put_expiry)
        context, shown = self._open(trades, **market)
        with job_of_size(len(context.trades)):
            return hedge_book(context, terms, shown.exchange)

    def scenarios(
        self,
        trades: Source,
        scenarios: Source,
        *,
        date: Date | None = None,
        schedules: Source | None = None,
        make_whole: Source | None = None,
        dividends: Source | None = None,
        constituents: Source | None = None,
        index_quotes: Source | None = None,
        tranche_quotes: Source | None = None,
        base_correlations: Source | None = None,
        correlation: float | None = None,
        names: Source | None = None,
        factors: Source | None = None,
        paths: int = 100_000,
        seed: int = 0,
        keep: str | Iterable[str] | None = None,
        fx: Source | None = None,
        reporting_currency: str | None = None,
        max_age: int = 7,
    ) -> pd.DataFrame:
        """Revalue each trade in full under each scenario.

        Args:
            trades: One table of trades of any types.
            scenarios: A row for each scenario, or for each scenario and name, with its shocks.
            date: The valuation date, by default the fit's last.
            schedules: The calls and puts of convertibles and bonds, by trade id.
            make_whole: The tables of convertibles: `id`, `date`, `share_price`, `ratio_increase`.
            dividends: The cash dividends that shares will pay.
            constituents: The names of each pool. By default there is one pool of all the fit's
                names, equally weighted.
            index_quotes: Index quotes, which each pool's hazard rates are scaled to reprice.
            tranche_quotes: Tranche quotes, from which base correlations are bootstrapped.
            base_correlations: Base correlations, in place of `tranche_quotes`.
            correlation: The correlation for trades that have neither their own nor a base
                correlation.
            names: The parameters of the shares of basket options, as in `price_baskets`.
            factors: The common factors of those shares.
            paths: The number of paths in each basket's simulation.
            seed: The seed from which every simulation starts.
            keep: Columns of `trades` to pass through to the result, such as a book or a trader.
            fx: Exchange rates, with a date, a currency, and the `rate` in units of
                `reporting_currency` for one unit of that currency.
            reporting_currency: The currency into which every column of money is converted, at the
                row's `fx_rate`. A row without a rate fails. By default nothing is converted.
            max_age: The age in days beyond which an exchange rate is stale.

        Returns:
            One row for each scenario and row of `trades`, with its `pv` there and its `pnl`.

        Raises:
            InputError: An argument, or a table as a whole, cannot be used.
        """
        context, shown = self._open(trades, **given_keywords(locals()))
        shocks = read_scenarios(scenarios)
        with job_of_size(max(len(context.trades), len(shocks))):
            values = run_scenarios(context, shocks)
        return shown.of(values, context, np.arange(len(values)) % len(context.trades))

    def explain(
        self,
        trades: Source,
        *,
        start: Date | None = None,
        end: Date | None = None,
        schedules: Source | None = None,
        make_whole: Source | None = None,
        dividends: Source | None = None,
        constituents: Source | None = None,
        index_quotes: Source | None = None,
        tranche_quotes: Source | None = None,
        base_correlations: Source | None = None,
        correlation: float | None = None,
        names: Source | None = None,
        factors: Source | None = None,
        paths: int = 100_000,
        seed: int = 0,
        keep: str | Iterable[str] | None = None,
        fx: Source | None = None,
        reporting_currency: str | None = None,
        max_age: int = 7,
    ) -> pd.DataFrame:
        """Split each trade's profit between two of the fit's dates by its causes.

        Index quotes, tranche quotes, base correlations and `names` are read on each of the two
        dates, if they have dates, and must then hold both. A row's message says what was held
        still instead. A pool's defaults are taken to come before the first date.

        A trade that is dealt in the period has a `pv_start` of zero, and its causes count from its
        `trade_date`. Without a price it is taken to be dealt at that day's value, with a warning.
        If the fit lacks that day, the trade needs its price, and `new_trade` holds all its profit
        but the `coupon_carry`. A bond's `market_price` and `current_coupon` belong to the first
        date on which it is valued.

        A swap or a bond that matures in the period is paid out as `cash`. If its name has no curve
        on the last date, it is taken not to have defaulted, with a warning. An option that expires
        is paid out if the fit holds that date, and otherwise fails, as a maturing convertible does.

        Args:
            trades: One table of trades of any types. A tenor counts from the trade's `trade_date`,
                or else from `start`.
            start: The first date, by default the fit's first.
            end: The last date, by default the fit's last.
            schedules: The calls and puts of convertibles and bonds, by trade id.
            make_whole: The tables of convertibles: `id`, `date`, `share_price`, `ratio_increase`.
            dividends: The cash dividends that shares will pay.
            constituents: The names of each pool. By default there is one pool of all the fit's
                names, equally weighted.
            index_quotes: Index quotes, which each pool's hazard rates are scaled to reprice.
            tranche_quotes: Tranche quotes, from which base correlations are bootstrapped.
            base_correlations: Base correlations, in place of `tranche_quotes`.
            correlation: The correlation for trades that have neither their own nor a base
                correlation.
            names: The parameters of the shares of basket options, as in `price_baskets`.
            factors: The common factors of those shares.
            paths: The number of paths in each basket's simulation.
            seed: The seed from which every simulation starts.
            keep: Columns of `trades` to pass through to the result, such as a book or a trader.
            fx: Exchange rates, with a date, a currency, and the `rate` in units of
                `reporting_currency` for one unit of that currency.
            reporting_currency: The currency into which every column of money is converted, at the
                row's `fx_rate`. A row without a rate fails. By default nothing is converted.
            max_age: The age in days beyond which an exchange rate is stale.

        Returns:
            One row for each row of `trades`, with its `pnl` split into carry, credit, share,
            volatility and rates, and what those leave unexplained. With a `reporting_currency`, the
            move in the exchange rate is one more cause, `fx`.

        Raises:
            InputError: The dates are not two of the fit's in order, or another argument, or a table
                as a whole, cannot be used.
        """
        first = self._valuation_date(start, "start", np.min)
        last = self._valuation_date(end, "end")
        if not first < last:
            raise InputError(f"a profit needs two dates in order, not {first} and {last}")
        book, shown = open_book(trades, first, **given_keywords(locals()))
        with job_of_size(len(book.trades)):
            profits = explain_book(book, self._calibration, first, last)
        return shown.of(profits, Context(book, self._calibration, last), since=first)

    def cash_flows(
        self,
        trades: Source,
        *,
        date: Date | None = None,
        schedules: Source | None = None,
        make_whole: Source | None = None,
        constituents: Source | None = None,
        index_quotes: Source | None = None,
        keep: str | Iterable[str] | None = None,
        fx: Source | None = None,
        reporting_currency: str | None = None,
        max_age: int = 7,
    ) -> pd.DataFrame:
        """List what each CDS, index and bond is yet to pay, and what each payment is worth.

        Args:
            trades: One table of trades. A trade of any other type fails alone.
            date: The valuation date, by default the fit's last.
            schedules: The calls and puts of convertibles and bonds, by trade id.
            make_whole: The tables of convertibles: `id`, `date`, `share_price`, `ratio_increase`.
            constituents: The names of each pool. By default there is one pool of all the fit's
                names, equally weighted.
            index_quotes: Index quotes, which each pool's hazard rates are scaled to reprice.
            keep: Columns of `trades` to pass through to the result, such as a book or a trader.
            fx: Exchange rates, with a date, a currency, and the `rate` in units of
                `reporting_currency` for one unit of that currency.
            reporting_currency: The currency into which every column of money is converted, at the
                row's `fx_rate`. A row without a rate fails. By default nothing is converted.
            max_age: The age in days beyond which an exchange rate is stale.

        Returns:
            One row for each payment, and one for each leg that is paid only on default. The `pv` of
            a trade's rows adds up to its value. A trade that fails has one row.

            A payment's `kind` is `coupon`, `principal` or the `payout` of a past default. The other
            kinds have no date or amount: a swap's `protection` and `accrual_on_default`, and a
            bond's `recovery` and `rights`, which is the value of its calls and puts. `amount` is
            what the holder gets if no name defaults, and `accrual` is the period in years, from
            `accrual_start` up to the day before `accrual_end`. An index's `survival` is the
            expected fraction of today's notional. The `discount_factor` of a bond with a
            `market_price` includes its basis.

        Raises:
            InputError: An argument, or a table as a whole, cannot be used.
        """
        context, shown = self._open(trades, **given_keywords(locals()))
        flows = list_cash_flows(context)
        return shown.of(flows.table, context, flows.trades)

    def book(self, trades: Source, **market: Unpack[BookInputs]) -> BookFunction:
        """The book as one differentiable function of every quote that it depends on.

        Args:
            trades: One table of trades of any types.
            **market: Any keywords of `price`, such as `date`, `constituents` or `fx`.

        Returns:
            An object with today's `quotes`, and the pure JAX function `value`, which fits the model
            again to any quotes and returns each trade's pv.

        Raises:
            InputError: An argument, or a table as a whole, cannot be used.
        """
        return BookFunction(*self._open(trades, **market))

    def sensitivities(
        self,
        trades: Source,
        *,
        gamma: bool = True,
        cross: bool | str | Iterable[str] = False,
        **market: Unpack[BookInputs],
    ) -> pd.DataFrame:
        """Differentiate each trade in every quote that it depends on, through the fit.

        Args:
            trades: One table of trades of any types.
            gamma: Whether to give second derivatives. They take longer, above all for a trade on a
                large pool, which is valued once more for each of its quotes.
            cross: The factors between whose quotes to give cross-gammas, such as `["cds", "rate"]`,
                or True for all.
            **market: Any keywords of `price`, such as `date`, `constituents` or `fx`.

        Returns:
            One row for each trade and quote, with the trade's `id`, the quote's `factor`, `name`
            and `tenor`, and `delta` and `gamma`. Those are per bp for `cds`, `index`, `tranche` and
            `rate`, and else per whole unit of the quote. A cross-gamma has a row of its own, with
            `other_factor`, `other_name` and so on, and no delta. A trade that fails has one row.

        Raises:
            InputError: An argument, or a table as a whole, cannot be used.
        """
        # It needs SciPy's sparse matrices, which are slow to import.
        from calibrate.book.function.sensitivities import list_sensitivities

        crossed = FACTORS if cross is True else as_names(cross or None)
        context, shown = self._open(trades, **market)
        with job_of_size(len(context.trades)):
            found = list_sensitivities(record_book(context, shown), gamma, crossed)
        return context.book.noted(found)

    def var(
        self,
        trades: Source,
        history: Source | None = None,
        *,
        days: int = 500,
        horizon: int = 1,
        confidence: float = 0.99,
        moves: MoveKind = "relative",
        backtest_days: int = 250,
        **market: Unpack[HistoryInputs],
    ) -> ValueAtRisk:
        """Find historical value at risk and expected shortfall, by full revaluation.

        The scenario of a date moves each of today's quotes as it moved from `horizon` dates before,
        and fits the model again. The trades do not age. A date on which a quote has no move is left
        out, and so is a trade with a quote that has none on most dates. Both are reported.

        Args:
            trades: One table of trades of any types.
            history: A table of past CDS quotes. Dates after the valuation date are not used.
            days: The number of scenarios, which are those of the last dates.
            horizon: The number of dates that each move covers.
            confidence: The probability that a loss is no greater than the value at risk.
            moves: Whether spreads move by their past ratios, "relative", or by their changes in bp,
                "absolute". Prices always move by ratios, and rates and upfronts by changes.
            backtest_days: The number of last dates whose loss is compared with the value at risk of
                up to `days` dates before each.
            **market: Any keywords of `price`, and these. `share_history`, `bond_history`,
                `rate_history` and `fx_history` are tables of past quotes, like those that a fit
                reads; a flat rate moves with the 5Y rate. `history_end` is an earlier date on which
                to end the history. `gaps="proxy"` gives a missing move that of a neighbouring
                tenor, or else the mean of the book's other names. `hold_basis=False` moves a pool
                by its index quotes, which `history` then has under its name; by default it follows
                its names at today's basis.

        Returns:
            The two figures for each currency, each date's profit, the contributions of trades and
            names, the backtest, and what the history holds of each quote.

        Raises:
            InputError: An argument, or a table as a whole, cannot be used.
        """
        past = {"history": history, "days": days, "horizon": horizon, "moves": moves}
        return run_var(self._open, trades, confidence, backtest_days, {**past, **market})

    def best_hedge(
        self,
        trades: Source,
        candidates: Source,
        *,
        objective: Objective = "risk",
        cost_weight: float = 1.0,
        default_weight: float = 0.05,
        history: Source | None = None,
        days: int = 500,
        horizon: int = 1,
        confidence: float = 0.975,
        moves: MoveKind = "relative",
        holdout: float = 0.25,
        **market: Unpack[HistoryInputs],
    ) -> BestHedge:
        """Find the sizes of candidate trades that minimise the book's risk plus their cost.

        Args:
            trades: One table of trades of any types.
            candidates: A table of up to 5,000 trades, each of which may be bought or sold in any
                size, and needs no side or size. Dealing one costs half its `bid_ask_bp`, the width
                of its spread, or half its `bid_ask`, that of its price per share or per 100.
            objective: "es" is the expected shortfall over the history. "risk" needs no history: it
                is the standard deviation of the first-order profit when spreads move by 20%, shares
                and volatilities by 10%, exchange rates by 3%, bond prices by 1%, upfronts by a
                point and rates by 25 bp, with a correlation of 0.9 along a curve and 0.4 between
                the curves of one kind, and with each name's jump to default as a further risk.
            cost_weight: The risk that each unit of cost must remove.
            default_weight: What multiplies each jump to default in "risk". It is the square root of
                a probability of default.
            history: A table of past CDS quotes, as in `var`.
            days: The number of scenarios, which are those of the last dates.
            horizon: The number of dates that each move covers.
            confidence: That of the expected shortfall.
            moves: Whether spreads move by their past ratios or their changes, as in `var`.
            holdout: The last part of those dates, on which the hedge is judged and not fitted.
            **market: Any further keywords of `var`, but `backtest_days`.

        Returns:
            The sizes, the hedge as trades, the risk that remains, and its result beside no hedge
            and a plain one.

        Raises:
            InputError: An argument, or a table as a whole, cannot be used, the trades are in
                several currencies, or no hedge exists or is best.
        """
        past = {"history": history, "days": days, "horizon": horizon, "moves": moves}
        aims = HedgeAims(objective, cost_weight, default_weight, confidence, holdout)
        return run_best_hedge(self._open, trades, candidates, aims, {**past, **market})

    def reverse_stress(
        self,
        trades: Source,
        *,
        loss: float,
        history: Source | None = None,
        days: int = 500,
        horizon: int = 1,
        moves: MoveKind = "relative",
        **market: Unpack[HistoryInputs],
    ) -> ReverseStress:
        """Find the most plausible move of the quotes under which the book loses an amount.

        That is the move of least Mahalanobis distance, by the covariance of the history's moves,
        with ratios taken in logarithms. The search is local, from the gradient and the worst dates.

        Args:
            trades: One table of trades of any types.
            loss: The amount, above zero, by full revaluation.
            history: A table of past CDS quotes, as in `var`.
            days: The number of past moves, which are those of the last dates.
            horizon: The number of dates that each move covers.
            moves: Whether spreads move by their past ratios or their changes, as in `var`.
            **market: Any further keywords of `var`, but `confidence` and `backtest_days`.

        Returns:
            The move of each quote, its distance, and each trade's profit under it.

        Raises:
            InputError: An argument, or a table as a whole, cannot be used, the trades are in
                several currencies, or no move within 100 standard deviations loses so much.
        """
        past = {"history": history, "days": days, "horizon": horizon, "moves": moves}
        return run_reverse_stress(self._open, trades, loss, {**past, **market})

    def to_json(self) -> str:
        """The fit as JSON text, which is what `save` writes and `calibrate.load` reads."""
        return "".join(json_pieces(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, for `calibrate.load`.

        Args:
            path: The file to write. If the write fails, an older file of that name is left as it
                was.

        Raises:
            OSError: The file cannot be written.
        """
        write_together({Path(path): text_writer(json_pieces(self))})

    def _open(self, trades: Source, **market: Unpack[BookInputs]) -> tuple[Context, Presentation]:
        """A book on its valuation date, and how its results are to be shown."""
        today = self._valuation_date(market.get("date"))
        book, shown = open_book(trades, today, **market)
        return Context(book, self._calibration, today), shown

    def _valuation_date(
        self, date: Date | None, keyword: str = "date", usual: Callable[..., Any] = np.max
    ) -> np.datetime64:
        dates = self._market.curves["date"]
        known = dates[~np.isnat(dates)]
        today = as_date(keyword, date)
        if today is None:
            return usual(known) if known.size else NO_DATE
        if today not in known:
            span = f"; its dates run from {known.min()} to {known.max()}" if known.size else ""
            raise InputError(f"{keyword}: the fit has no curve on {today}{span}")
        return today

    def _on_all_rows(self, build: Callable[[np.ndarray], Any]) -> Any:
        """What `build` gives for the rows that are ok, with NaN for the others."""
        ok = self._market.curves.status.ok

        def spread_out(values: np.ndarray) -> jax.Array:
            whole = np.full((len(ok), *values.shape[1:]), np.nan)
            whole[ok] = values
            return jax.device_put(whole)

        return jax.tree.map(spread_out, build(np.flatnonzero(ok)))


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a saved fit, without fitting anything again.

    Args:
        path: A JSON file that `Fit.save` or the command line wrote.

    Returns:
        The fit, which values books as it did when it was saved.

    Raises:
        InputError: The file cannot be read, is not a saved fit, is damaged, or has a newer format.
    """
    return Fit(storage.read_json(Path(path)))


def json_pieces(fit: Fit) -> Iterator[str]:
    """The text of `fit.json`, never all in memory at once."""
    return storage.json_pieces(fit._calibration)


def days_of_quotes(fit: Fit) -> np.ndarray:
    """For each row of `quotes`, the place of its curve in `parameters`."""
    market = fit._market
    return np.concatenate([table["day"] for table in (market.cds, market.bonds, market.options)])


def _quote_frame(table: Table, instrument: str) -> pd.DataFrame:
    size = len(table)
    first = {"instrument": repeated(instrument, size), "tenor": repeated("", size)}
    first |= {"maturity": table["maturity"], "unit": repeated(_UNITS[instrument], size)}
    first |= {"market": table["market"], "model": np.full(size, np.nan)}
    return replace(table, columns=first | table.columns).to_frame(
        _KEY, hidden=["day", "slot", *LABEL_COLUMNS]
    )
