"""Each curve's latest quote against one model, which is calibrated to other quotes."""

from typing import Any

import numpy as np

from calibrate.arbitrage.across_names import from_peers, learns_across_names
from calibrate.arbitrage.calibration import Samples, fit_samples, spaced_samples
from calibrate.arbitrage.closes import Closes
from calibrate.arbitrage.implied import FirmModel, judge_hump, judge_implied
from calibrate.arbitrage.marks import Marks
from calibrate.arbitrage.walk_forward import Schedule
from calibrate.market.selection import Selection
from calibrate.pooling.scores import log_gap
from calibrate.quotes.base import Params
from calibrate.runtime.batches import take_rows
from calibrate.tables.grouping import group_rows, rank_within
from calibrate.tables.status import RowStatus, repeated
from calibrate.tables.table import NO_DATE, Table
from jaxcredit.market.dates import Tenor

_SAMPLE, _LARGE_SAMPLE = 32, 128
_MIN_PEERS = 3
_STALE_RUN = 5  # equal quotes in a row
_POOR_FIT = np.log(2.0)  # of the root mean square gap: typically out by a factor of two
_MIN_SCATTER = 0.01  # of the gap, so that an exact fit gives a finite z-score
_TRADES = {"sell": "sell protection, short shares", "buy": "buy protection, buy shares"}


class LatestQuotes:
    """The last day of every curve.

    Attributes:
        days: Rows of the market's curves.
        status: Of each, by the age of its quote.
        is_shown: Whether its name was asked for.
        is_stale: Whether its quote or share price is old, or the quote never moves.
        missing: Names without a quote: those asked for, or else those of the firms.
        today: The date that is screened; by default the last.
    """

    def __init__(
        self, marks: Marks, names: tuple[str, ...], firms: Table, today: Any, max_age: int
    ) -> None:
        table = marks.market.curves
        closes = Closes.of(table, np.ones(len(table), bool))
        self.days, dates = closes.day[closes.lasts], closes.date[closes.lasts]
        self.today = max(dates[~np.isnat(dates)], default=NO_DATE) if today is None else today
        self.status = status = RowStatus.all_ok(len(dates))
        age = (self.today - dates) / np.timedelta64(1, "D")

        def quote_age(curve: int) -> str:
            return f"the latest quote by {self.today} is {age[curve]:.0f} days old"

        status.fail(age > max_age, "stale", lambda row: f"{quote_age(row)}; max_age is {max_age}")
        status.warn(age > 0, quote_age)
        old_price = table["price_age"][self.days] > 0
        status.warn(old_price, "the share price is older than the quote")
        spreads = marks.spread_bp[closes.day]
        moved = (spreads != spreads[closes.previous]) | (np.diff(closes.curve, prepend=-1) != 0)
        run = rank_within(moved.cumsum())[closes.lasts] + 1
        status.warn(run >= _STALE_RUN, lambda row: f"the quote is the same on {run[row]} dates")
        self.is_stale = (age > 0) | old_price | (run >= _STALE_RUN)
        self.is_shown = Selection(names=names).covers_names(table["name"][self.days])
        known = set(table["name"][self.days])
        self.missing = [name for name in names or dict.fromkeys(firms["name"]) if name not in known]


def screen_curves(
    model: FirmModel, latest: LatestQuotes, schedule: Schedule, threshold: float, notional: float
) -> Table:
    """One row for each curve that is shown. The table's notes are those of its calibration."""
    source, days = model.days, latest.days
    status = source.status.take(days)
    every_curve = np.arange(len(days))
    status.inherit(every_curve, latest.status, every_curve)
    status.inherit_warnings(every_curve, latest.status, every_curve)
    columns = {name: source[name][days] for name in ("date", *source.keys)}
    columns["instrument"] = repeated("cds", len(days))
    columns["model"] = repeated(model.recipe.name, len(days))
    table = Table(columns | {"market_bp": model.market_bp[days]}, status)
    table.add_blank("model_bp", "gap_bp", "z_score")
    notes: list[str] = []
    if learns_across_names(model):
        rows = np.flatnonzero(status.ok)  # each is judged by the errors of all the others
        parameters, outcomes, errors, loses = from_peers(model, days, status, notes)
        calibration = repeated("pooled", len(rows))
    else:
        rows = np.flatnonzero(status.ok & latest.is_shown)
        samples, calibration = _samples(model, days[rows], days[status.ok], schedule)
        parameters, outcomes = _calibrated(model, samples)
        errors, loses = _sample_errors(model, samples, parameters), np.zeros(len(rows), bool)
    status.inherit(rows, outcomes, np.arange(len(rows)))
    status.inherit_warnings(rows, outcomes, np.arange(len(rows)))
    implied = model.implied(days[rows], parameters)
    judge_implied(status, rows, implied)
    table["model_bp"][rows] = np.where(status.ok[rows], implied.spread_bp, np.nan)
    table["gap_bp"][:] = table["market_bp"] - table["model_bp"]

    counts, mean, scatter, rmse = errors
    gap = log_gap(table["market_bp"], table["model_bp"])[rows]
    table["z_score"][rows] = (gap - mean) / np.maximum(scatter, _MIN_SCATTER)
    status.warn(rows[counts < 2], "too few other quotes for a z_score")
    is_poor = np.zeros(len(days), bool)
    is_poor[rows] = ~(rmse < _POOR_FIT) | (outcomes.message != "") | loses
    status.warn(rows[loses], "out of sample, the model does no better than one spread for all")
    cause = "the model misses the quotes that it is compared with by a factor of two or more"
    status.warn(rows[rmse >= _POOR_FIT], cause)
    # Peers with little debt need a high barrier, which puts a firm with much beyond the hump.
    is_beyond = np.zeros(len(days), bool)
    is_beyond[rows] = judge_hump(status, rows, implied)
    is_poor |= is_beyond
    table["z_score"][is_beyond] = np.nan

    # A gap that the whole sample shares is the model's fault, and no reason to trade.
    quoted, modelled, z_score = table["market_bp"], table["model_bp"], table["z_score"]
    sells = (quoted > (1 + threshold) * modelled) & ~(z_score <= 0) & ~is_beyond
    buys = (modelled > (1 + threshold) * quoted) & ~(z_score >= 0) & ~is_beyond
    side = np.select([sells, buys], ["sell", "buy"], "").astype(object)
    trade = np.array([_TRADES.get(each, "none") for each in side], object)
    table.columns |= {"side": side, "trade": np.where(status.ok, trade, "")}
    table.columns["notional"] = np.full(len(days), notional)
    table.fill("delta", rows, notional * implied.delta[:, 0] / source["price"][days[rows]])
    table.columns["hedge_shares"] = (1.0 * sells - buys) * table["delta"] + 0.0
    table.columns["hedge_value"] = table["hedge_shares"] * source["price"][days]
    table.columns |= {"stale": latest.is_stale, "poor_fit": is_poor, "beyond_hump": is_beyond}
    table.columns["tenor"] = repeated(str(Tenor(model.contracts.months)), len(days))
    if "sector" in source.columns:
        table.columns["sector"] = source["sector"][days]
    table.columns["calibration"] = repeated("", len(days))
    table["calibration"][rows] = calibration
    for name, values in {"sample_size": counts, "sample_rmse": rmse, **parameters}.items():
        table.fill(name, rows, values)
    table = _with_missing(table.take(np.flatnonzero(latest.is_shown)), latest, model.recipe.name)
    table.notes = notes
    return table


def _samples(
    model: FirmModel, days: np.ndarray, peers: np.ndarray, schedule: Schedule
) -> tuple[Samples, np.ndarray]:
    """For each of `days`, the quotes that stand in for its own, and a word for their kind."""
    table = model.days
    closes = Closes.of(table, table.status.ok)
    position = np.zeros(len(table), int)
    position[closes.day] = np.arange(len(closes.day))
    ends = position[days]
    earlier = rank_within(closes.curve)[ends]
    name = group_rows(table["name"][np.append(days, peers)])[0]
    sector = table.columns.get("sector", repeated("", len(table)))
    leverage = np.log1p(table["debt"][peers] / (table["price"] * table["shares"])[peers])
    leverage_of = dict(zip(peers, leverage, strict=True))
    sectors = {each: sector[peers] == each for each in set(sector[days])}
    tier = table.columns.get("tier", repeated("", len(table)))
    tiers = {each: tier[peers] == each for each in set(tier[days])}

    chosen, kinds = [], []
    for line, day in enumerate(days):
        others = name[len(days) :] != name[line]
        # A junior curve is wider than a senior one without being mispriced.
        if (ranked_alike := others & tiers[tier[day]]).sum() >= _MIN_PEERS:
            others = ranked_alike
        alike = others & sectors[sector[day]] & (sector[day] != "")
        if earlier[line] >= schedule.min_history or (earlier[line] and not others.any()):
            end, length = ends[[line]], min(earlier[line], schedule.lookback)
            own, is_real = spaced_samples(closes.day, end - length, end, _SAMPLE)
            chosen.append(own[is_real])
            kinds.append("history")
            continue
        pool = np.flatnonzero(alike if alike.sum() >= _MIN_PEERS else others)
        nearest = np.argsort(np.abs(leverage[pool] - leverage_of[day]), kind="stable")
        chosen.append(peers[pool[nearest[:_LARGE_SAMPLE]]])
        kinds.append("sector" if alike.sum() >= _MIN_PEERS else "universe" if pool.size else "")

    counts = np.array(list(map(len, chosen)), int)
    width = _SAMPLE if counts.max(initial=0) <= _SAMPLE else _LARGE_SAMPLE
    padded = np.repeat(days[:, None], width, axis=1)
    for line in np.flatnonzero(counts).tolist():
        padded[line] = np.resize(chosen[line], width)
    return Samples(padded, np.arange(width) < counts[:, None]), np.array(kinds, object)


def _calibrated(model: FirmModel, samples: Samples) -> tuple[Params, RowStatus]:
    """Without a sample, a parameter keeps the recipe's default if it has one."""
    has_sample = samples.is_real[:, 0]
    lines, status = np.flatnonzero(has_sample), RowStatus.all_ok(len(has_sample))
    fitted, outcomes = fit_samples(model, take_rows(samples, lines))
    status.inherit(lines, outcomes, np.arange(len(lines)))
    status.inherit_warnings(lines, outcomes, np.arange(len(lines)))
    parameters = {}
    for name, values in fitted.items():
        spec = model.recipe.parameters[name]
        parameters[name] = np.full(len(has_sample), spec.start)
        parameters[name][lines] = values
        cause = f"there is no earlier date and no other name to fit {name} to"
        status.fail(~has_sample & (not spec.is_default), "no_match", cause)
        status.warn(~has_sample, f"{cause}, so it keeps its default")
    return parameters, status


def _sample_errors(
    model: FirmModel, samples: Samples, parameters: Params
) -> tuple[np.ndarray, ...]:
    """The count, mean, standard deviation and root mean square of each sample's gaps."""
    lines, days = np.nonzero(samples.is_real)[0], samples.days[samples.is_real]
    implied = model.implied(days, take_rows(parameters, lines))
    used = implied.has_spread
    lines, gaps = lines[used], log_gap(model.market_bp[days[used]], implied.spread_bp[used])
    counts = np.bincount(lines, minlength=len(samples.days))

    def averaged(values: np.ndarray, divisors: np.ndarray) -> np.ndarray:
        return np.bincount(lines, values, len(counts)) / np.where(divisors > 0, divisors, np.nan)

    mean = averaged(gaps, counts)
    scatter = np.sqrt(averaged((gaps - mean[lines]) ** 2, counts - 1))
    return counts, mean, scatter, np.sqrt(averaged(gaps**2, counts))


def _with_missing(table: Table, latest: LatestQuotes, model: str) -> Table:
    if not (size := len(latest.missing)):
        return table
    flags = {name: table.columns.pop(name) for name in ("stale", "poor_fit", "beyond_hump")}
    added = {"name": np.array(latest.missing, object), "date": np.repeat(latest.today, size)}
    added |= {"instrument": repeated("cds", size), "model": repeated(model, size)}
    table = table.extended(added)
    table.columns |= {name: np.append(values, [False] * size) for name, values in flags.items()}
    rows = np.arange(len(table) - size, len(table))
    cause = "has no cds quote on the dates asked for"
    table.status.fail(rows, "no_match", lambda row: f"{table['name'][row]} {cause}")
    return table
