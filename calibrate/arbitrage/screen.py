"""A universe ranked by its CDS spreads against the spreads that its equity implies."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibrate.api.arguments import as_cells, as_keys, as_names
from calibrate.api.choices import as_choices, market_terms
from calibrate.arbitrage import inputs
from calibrate.arbitrage.bond_puts import screen_bonds
from calibrate.arbitrage.closes import Closes
from calibrate.arbitrage.elasticity import learn_hedge
from calibrate.arbitrage.implied import FirmModel, plan_for
from calibrate.arbitrage.marks import Marks
from calibrate.arbitrage.mispricing import LatestQuotes, screen_curves
from calibrate.arbitrage.rules import Rules
from calibrate.arbitrage.walk_forward import Schedule, checked_schedule
from calibrate.fitting.parameters import Choices
from calibrate.fitting.recipe import Recipe
from calibrate.market.selection import Selection
from calibrate.pooling.method import on_score
from calibrate.runtime.runs import running
from calibrate.tables.bonds import read_bonds
from calibrate.tables.cds import BASIS_POINT, read_cds
from calibrate.tables.firms import GIVEN_VOL, read_firms
from calibrate.tables.options import read_options
from calibrate.tables.reader import Source
from calibrate.tables.status import InputError
from calibrate.tables.table import KEY_COLUMNS, Table, notes_of
from jaxcredit.market.dates import Date

_RULES, _SCHEDULE = Rules(), Schedule()


def screen(
    model: str | Iterable[str] = "creditgrades",
    *,
    cds: Source | None = None,
    firms: Source | None = None,
    bonds: Source | None = None,
    options: Source | None = None,
    rates: Source | Sequence[Source] | None = None,
    rate: float | None = None,
    holidays: Source | Sequence[str | datetime.date] | None = None,
    recovery: float = 0.4,
    date: Date | None = None,
    start: Date | None = None,
    end: Date | None = None,
    name: str | Iterable[str] | None = None,
    tier: str | Iterable[str] | None = None,
    currency: str | Iterable[str] | None = None,
    doc_clause: str | Iterable[str] | None = None,
    max_age: int = 7,
    fix: Mapping[str, float] | Iterable[str] | None = None,
    free: str | Iterable[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | Iterable[str] | None = None,
    window: int | None = None,
    skip_debt_changes: bool | None = None,
    lookback: int = _SCHEDULE.lookback,
    min_history: int = _SCHEDULE.min_history,
    hedge: str = "model",
    vol: str = GIVEN_VOL.source,
    vol_half_life: float = GIVEN_VOL.half_life,
    tenor: str = "5Y",
    coupon_bp: float = 100.0,
    notional: float = 1e7,
    threshold: float = _RULES.threshold,
    workers: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Rank names by their CDS spread against the spread that their equity implies.

    No name is calibrated to the quote that is judged. "fair-spread", the recommended model, learns
    from all the other names. Any other model uses the name's own earlier dates, or else the other
    names of its sector or of the universe. Given bonds and options, the screen also ranks each bond
    by its Z-spread against the cost of the puts that would cover its default. Each table is a
    DataFrame, a path or a `TableSource`.

    Args:
        model: One or several models that give a spread from a share price and debt. `fix`, `free`
            and `bounds` go to those that have the parameter.
        cds: CDS quotes, with a date, name, tenor or maturity, and spread_bp or upfront.
        firms: A date, name, price, shares, debt and optionally equity_vol, sector and rating.
        bonds: Clean prices per 100 of face, with a date, name, coupon and maturity.
        options: The puts against which to screen `bonds`, in a table as for `calibrate.fit`. A put
            costs its `ask`, or else its price.
        rates: Zero or swap rates, in one table or several. Give this or `rate`.
        rate: One flat rate as a decimal, continuously compounded on ACT/365F.
        holidays: A table with a `date` column, or a list of dates.
        recovery: The recovery for curves that give none, as a fraction of notional.
        date: The date to screen; by default the last.
        start: The first date of the history that serves the calibration.
        end: The last date to read.
        name: The only name or names to show. The others still serve as their peers, which curves
            that are left out by `tier`, `currency` or `doc_clause` do not.
        tier: The only seniority tiers to use.
        currency: The only currencies to use.
        doc_clause: The only restructuring clauses to use.
        max_age: The age in days beyond which a quote, or a row of rates or firms, is stale.
        fix: Parameters to hold at these values, whatever the tables say.
        free: Further parameters to fit to the quotes.
        bounds: The lower and upper bound of each free parameter that it names.
        window: For kmv and duan, the number of share prices in each estimate; 252 by default.
        skip_debt_changes: For kmv and duan, whether to leave out returns across which the debt
            changes.
        lookback: The number of earlier dates that a calibration covers.
        min_history: The number of earlier dates that a name needs to be calibrated to its own
            history.
        hedge: "model" takes the share hedge from the model. "empirical" takes it from the market
            spread and the elasticity of spreads to shares, as all the names showed it on earlier
            dates.
        vol: The volatility of the equity. "given" is the firms' equity_vol, or else that of the
            last 252 returns; "ewma" weights the returns so far; "implied" is their implied_vol.
        vol_half_life: The number of dates in which the weights of "ewma" halve.
        tenor: The tenor of the standard CDS that is traded, from 6M to 30Y.
        coupon_bp: The fixed coupon of that contract, in basis points a year.
        notional: The notional of each trade, in the money of the share prices.
        threshold: A trade is suggested when either spread exceeds the other by this fraction of it,
            unless the z-score points the other way.
        workers: The number of Dask workers to start on this machine.
        scheduler: The address of a Dask cluster to use in place of `workers`.

    Returns:
        A row for each curve and model, and for each bond. The main columns are rank, where 1 is the
        market that is widest against the model, market_bp, model_bp, gap_bp, z_score, trade,
        hedge_shares, poor_fit and status. Each model's score is among the `attrs["notes"]`.

    Raises:
        InputError: An argument, or a table as a whole, cannot be used.
    """
    recipes = [inputs.firm_recipe(each) for each in as_names(model) or [model]]
    chosen = as_choices(fix, free, bounds, window=window, skip_debt_changes=skip_debt_changes)
    choices = _shared_out(chosen, recipes)
    plans = [(plan_for(recipe, own), own) for recipe, own in zip(recipes, choices, strict=True)]
    volatility = inputs.as_volatility(vol, vol_half_life, plans)
    hedge = inputs.as_choice("hedge", hedge, inputs.HEDGES)
    months = inputs.as_tenor_months(tenor)
    schedule = checked_schedule(lookback=lookback, min_history=min_history)
    coupon = inputs.as_amount("coupon_bp", coupon_bp) * BASIS_POINT
    notional = inputs.as_amount("notional", notional, positive=True)
    threshold = inputs.as_amount("threshold", threshold)
    first_date, last_date = inputs.as_period(date, start, end)
    if (cds is None and bonds is None) or (cds is not None and firms is None):
        raise InputError("a screen needs tables of cds and firms, or of bonds and options")
    notes: list[str] = []
    terms = market_terms(rates, rate, holidays, recovery, max_age, notes)
    readers = {"cds": (read_cds, cds), "bonds": (read_bonds, bonds)}
    quotes = {kind: read(given) for kind, (read, given) in readers.items() if given is not None}
    keys = as_keys(quotes, tier=tier, currency=currency, doc_clause=doc_clause)
    period, names = Selection(start=first_date, end=last_date, keys=keys), as_cells(name)

    frames, remarks = [], []
    with running(workers=workers, scheduler=scheduler):
        if cds is not None and firms is not None:
            firm_rows = read_firms(firms, vol=volatility)
            market = inputs.join_quotes(quotes["cds"], firm_rows, period, terms, recipes)
            marks, today = Marks(market, months), None if date is None else last_date
            latest = LatestQuotes(marks, names, period.of(firm_rows), today, terms["max_age"])
            learned, days = None, market.curves
            if hedge == "empirical":
                closes = Closes.of(days, days.status.ok & (days["price_age"] == 0))
                learned = learn_hedge(marks, closes, coupon, terms["max_age"], schedule.min_history)
            for recipe, own in zip(recipes, choices, strict=True):
                firm = FirmModel(recipe, own, marks, coupon)
                firm.learned = learned
                table = screen_curves(firm, latest, schedule, threshold, notional)
                frames.append(_ranked(table, "z_score"))
                remarks += table.notes + _on_errors(table, recipe, recipes)
            if len(frames) > 1:
                _add_consensus(frames)
            notes += market.notes
        if bonds is not None and options is not None:
            chains, selection = read_options(options, with_ask=True), replace(period, names=names)
            table = screen_bonds(quotes["bonds"], chains, selection, terms, notional)
            frames.append(_ranked(table, "gap_bp"))
            notes += notes_of(table, quotes["bonds"], chains, terms["rates"])
    if (bonds is None) != (options is None):
        if not frames:
            raise InputError("to screen bonds against puts, give a table of options too")
        notes.append("bonds are screened against puts only if both tables are given")

    joined = pd.concat(frames, ignore_index=True)
    texts = {name for f in frames for name in f if pd.api.types.is_string_dtype(f[name])}
    joined = joined.fillna(dict.fromkeys(texts, ""))
    joined.attrs["notes"] = tuple(dict.fromkeys([*notes, *remarks]))
    return joined


def _shared_out(choices: Choices, recipes: list[Recipe]) -> list[Choices]:
    """Each recipe's part. What none of them takes goes to all, so that it is refused."""
    known = {name for recipe in recipes for name in (*recipe.parameters, *recipe.keywords)}
    parts = []
    for recipe in recipes:
        others = known - {*recipe.parameters, *recipe.keywords}
        kept: dict[str, Any] = {
            field: {k: x for k, x in getattr(choices, field).items() if k not in others}
            for field in ("fix", "bounds", "keywords")
        }
        parts.append(Choices(free=tuple(k for k in choices.free if k not in others), **kept))
    return parts


def _on_errors(table: Table, recipe: Recipe, recipes: list[Recipe]) -> list[str]:
    """The model's score, and if it is the default, where to find a better one."""
    notes, ok = [], table.status.ok
    if ok.sum() > 1:
        notes.append(on_score(recipe.name, table["market_bp"][ok], table["model_bp"][ok]))
    if recipe.name == "creditgrades" and "fair-spread" not in {each.name for each in recipes}:
        advice = "fair-spread places a firm among its peers far better; try --model fair-spread"
        notes.append(f"creditgrades is the default, but {advice}")
    return notes


def _ranked(table: Table, score: str) -> pd.DataFrame:
    """From the market that is widest against the model. Rows without a signal come last."""
    is_ranked = table.status.ok & ~table.columns.get("beyond_hump", np.False_)
    scores = np.where(is_ranked, table[score], np.nan)
    order = np.lexsort((-table["gap_bp"], -scores, ~is_ranked, ~table.status.ok))
    table = table.take(order)
    table.columns["rank"] = np.where(is_ranked[order], np.arange(1.0, len(table) + 1), np.nan)
    frame = table.to_frame(("date", "name", *KEY_COLUMNS, "instrument", "model", "rank"))
    flags = frame.select_dtypes(bool).columns
    return frame.astype({"rank": "Int64"} | dict.fromkeys(flags, "boolean"))


def _add_consensus(frames: list[pd.DataFrame]) -> None:
    """Each curve's mean z-score, and how many models suggest the same side."""
    keys = [name for name in ("name", *KEY_COLUMNS) if name in frames[0]]
    rows = pd.concat(frames, keys=range(len(frames)))
    mean = rows.groupby(keys)["z_score"].transform("mean").where(rows["status"] == "ok")
    agreeing = rows.groupby([*keys, "side"])["side"].transform("size").where(rows["side"] != "")
    for position, frame in enumerate(frames):
        frame["mean_z_score"] = mean.loc[position]
        frame["models_agreeing"] = agreeing.loc[position].astype("Int64")
