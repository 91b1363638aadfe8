"""Proxy curves on one date, from a market's quotes and a table of names."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibrate.market.market import Market
from calibrate.pooling.design import Design, Driver, drivers_in, warn_of_blanks
from calibrate.pooling.folds import MIN_NAMES
from calibrate.pooling.method import on_constant_drivers, too_few_names
from calibrate.pooling.proxies import Proxies, Smoother, with_pairs
from calibrate.pooling.scores import ON_R_SQUARED, score
from calibrate.tables.grouping import group_rows, latest_rows
from calibrate.tables.ratings import grade_and_notch
from calibrate.tables.status import RowStatus, repeated
from calibrate.tables.table import KEY_COLUMNS, Table

# The fractions of its shape that a curve may keep, if the whole of it needs a negative hazard.
_KEPT = (1.0, 0.75, 0.5, 0.25, 0.0)
_OF_TOTALS = re.compile(r"((grand|sub)[ -]?)?totals?:?|sum:?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class ProxyDay:
    """The proxies of one date, and how they were found.

    Attributes:
        names: A row for each proxy, with its keys, recovery and status.
        contracts: A row of the market's CDS for each tenor, by maturity.
        spreads_bp: Of each proxy and tenor.
        errors: The standard errors of their logarithms.
        kept: The fraction of its shape that each proxy has kept.
        teachers: The rows of the market's curves that the proxies are made of.
        proxies: The regressions; None if there were too few names.
    """

    names: Table
    contracts: np.ndarray
    spreads_bp: np.ndarray
    errors: np.ndarray
    kept: np.ndarray
    teachers: np.ndarray
    proxies: Proxies | None = None

    def pull_back(self, cs01: np.ndarray) -> np.ndarray:
        """Turn the risk per bp of each proxy and tenor into that per bp of each teacher's quote."""
        assert self.proxies is not None
        slopes = np.where(self.names.status.ok[:, None], cs01 * self.spreads_bp, 0.0)
        wanted = len(self.teachers) + np.arange(len(self.names))
        by_logs = self.proxies.pull_back(slopes, wanted, self.kept)
        return np.nan_to_num(by_logs / np.exp(self.proxies.logs))


def unquoted_names(traits: Table, curves: Table, today: np.datetime64) -> Table:
    """The rows of `traits` that hold `today` and have none of that date's `curves`.

    A name whose quotes are faulty is not among them: it needs mending, and not a proxy.
    """
    series = group_rows(*traits.keys.values())[0]
    latest = latest_rows(series, traits["date"], series, today.repeat(len(traits)))
    names = traits.take(
        np.flatnonzero((latest == np.arange(len(traits))) | np.isnat(traits["date"]))
    )
    is_quoted = np.zeros(len(names), bool)
    stated = np.array([cells != "" for cells in names.keys.values()]).T
    for pattern in np.unique(stated, axis=0):
        keys = [key for key, is_stated in zip(names.keys, pattern, strict=True) if is_stated]
        known = set(zip(*(curves[key] for key in keys), strict=True))
        rows = np.flatnonzero((stated == pattern).all(axis=1) & pattern[0])
        is_quoted[rows] = [tuple(names[key][row] for key in keys) in known for row in rows]
    names = names.take(np.flatnonzero(~is_quoted))
    names.columns["date"] = today.repeat(len(names))
    return names


def proxy_day(
    market: Market,
    par_bp: np.ndarray,
    rows: np.ndarray,
    names: Table,
    columns: Sequence[str],
    check: Callable[[Table, np.ndarray, np.ndarray], RowStatus],
) -> ProxyDay:
    """Find the proxies of one date. The market gains notes on them.

    Args:
        market: Whose curves have the columns of their names.
        par_bp: Each of its quotes as a par spread.
        rows: The usable quotes of the date.
        names: Those that need a proxy.
        columns: The drivers.
        check: From some names, the rows of their contracts and their spreads, whether each curve
            can be bootstrapped.
    """
    contracts, anchor, teachers, logs = _log_spreads(market, par_bp, rows)
    if (count := len(set(market.curves["name"][teachers]))) < MIN_NAMES:
        cause = too_few_names("a proxy", count, "quote and a row in the table of names")
        names.status.fail(names.status.ok.copy(), "no_match", cause)
        blank = np.full((len(names), 1), np.nan)
        arrays: dict[str, Any] = {"spreads_bp": blank, "errors": blank, "kept": blank[:, 0]}
        return ProxyDay(names=names, contracts=np.array([-1]), teachers=teachers, **arrays)

    quoted = market.curves.take(teachers)
    _complete(names, quoted)
    both = {key: np.append(quoted[key], cells) for key, cells in names.columns.items()}
    drivers = drivers_in(Table(both, RowStatus.all_ok(len(quoted) + len(names))), columns)
    known, wanted = np.arange(len(quoted)), len(quoted) + np.arange(len(names))
    market.notes.extend(
        on_constant_drivers([x for x in drivers if x.name not in KEY_COLUMNS], known)
    )
    proxies = Proxies.of(with_pairs(drivers), logs, anchor)
    _fail_undescribed(names, [x for x in drivers if x.name not in KEY_COLUMNS], wanted)
    unseen = _judge_labels(names, drivers, known, wanted)
    grades = next(
        (x.codes for x in drivers if x.name == "rating"), np.zeros(len(both["name"]), int)
    )
    market.notes.append(_on_score(market, contracts[anchor], proxies, drivers))

    levels, shapes = proxies.levels_and_shapes(wanted)
    kept, doubtful = np.ones(len(names)), np.flatnonzero(names.status.ok)
    for fraction in _KEPT:
        if doubtful.size:
            kept[doubtful], spreads = fraction, np.exp(levels + fraction * shapes)[doubtful]
            outcomes = check(names.take(doubtful), contracts, spreads)
            doubtful, failures = doubtful[~outcomes.ok], outcomes.take(np.flatnonzero(~outcomes.ok))
    if doubtful.size:  # not even flat, so the fault lies elsewhere, as in the rates
        names.status.inherit(doubtful, failures, np.arange(len(doubtful)))
    cause = "no hazard curve has the shape of its peers, so it keeps {:.0%} of that shape"
    names.status.warn(kept < 1, lambda row: cause.format(kept[row]))
    return ProxyDay(
        names=names,
        contracts=contracts,
        spreads_bp=np.exp(levels + kept[:, None] * shapes),
        errors=proxies.errors(wanted, grades, unseen),
        kept=kept,
        teachers=teachers,
        proxies=proxies,
    )


def _log_spreads(
    market: Market, par_bp: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
    """The well quoted contracts, the most quoted of them, its curves and their log spreads."""
    quotes, rows = market.cds, rows[par_bp[rows] > 0]
    _, first, contract = np.unique(quotes["maturity"][rows], return_index=True, return_inverse=True)
    curves, line = np.unique(quotes["day"][rows], return_inverse=True)
    logs = np.full((len(curves), len(first)), np.nan)
    logs[line, contract] = np.log(par_bp[rows])
    if not rows.size:
        return rows, 0, curves, logs
    # Of equally quoted tenors, five years is the most traded.
    anchor = np.argmax(np.isfinite(logs).sum(axis=0) + (quotes["tenor"][rows[first]] == "5Y") / 2)
    teaches = np.isfinite(logs[:, anchor])
    is_kept = np.isfinite(logs[teaches]).sum(axis=0) >= MIN_NAMES
    if not teaches.all():
        cause = f"have no {market.quote_name(rows[first[anchor]])} quote, so no proxy uses them"
        market.notes.append(f"{(~teaches).sum():,} curves {cause}")
    if is_kept.any() and not is_kept.all():
        left = ", ".join(map(market.quote_name, rows[first[~is_kept]]))
        market.notes.append(f"fewer than {MIN_NAMES} curves quote {left:.200}, so no proxy does")
    return rows[first[is_kept]], is_kept[:anchor].sum(), curves[teaches], logs[teaches][:, is_kept]


def _complete(names: Table, quoted: Table) -> None:
    """A proxy that states no tier, currency, clause or recovery takes the commonest.

    For the recovery, that is the commonest of its tier.
    """
    every = np.ones(len(names), bool), np.ones(len(quoted), bool)
    for key in KEY_COLUMNS:
        if key in quoted.columns:
            names.columns.setdefault(key, repeated("", len(names)))
            _take_commonest(names, quoted, key, *every)
    names.add_blank("recovery")
    for tier in set(quoted["tier"]) if "tier" in quoted.columns else ():
        _take_commonest(names, quoted, "recovery", names["tier"] == tier, quoted["tier"] == tier)
    _take_commonest(names, quoted, "recovery", *every)


def _take_commonest(
    names: Table, quoted: Table, column: str, is_taker: np.ndarray, is_giver: np.ndarray
) -> None:
    values, counts = np.unique(quoted[column][is_giver], return_counts=True)
    is_blank = is_taker & (np.isnan(names[column]) if column == "recovery" else names[column] == "")
    names[column][is_blank] = usual = values[counts.argmax()]
    if len(values) > 1:
        names.status.warn(is_blank, f"its {column} is taken to be {usual}, the commonest")


def _fail_undescribed(names: Table, drivers: Sequence[Driver], wanted: np.ndarray) -> None:
    """The average of all names is no proxy. A row of totals has sums, but no label."""
    is_labelled, is_described = np.zeros((2, len(wanted)), bool)
    for driver in drivers:
        is_described |= ~driver.is_blank[wanted]
        is_labelled |= ~driver.is_blank[wanted] & (not driver.is_number)
    is_total = np.array([bool(_OF_TOTALS.fullmatch(name)) for name in names["name"]], bool)

    def of_totals(row: int) -> str:
        return f"{names.place(row, 'name')}: {names['name'][row]!r} looks like a row of totals"

    names.status.fail(is_total & ~is_labelled, "bad_input", of_totals)
    if drivers:
        cause = f"there is no {' or '.join(x.name for x in drivers)} to find its peers by"
        names.status.fail(~is_described, "no_match", lambda row: f"{names.place(row)}: {cause}")


def _judge_labels(
    names: Table, drivers: Sequence[Driver], known: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Fail or warn the names that the quoted ones say little of. Counts each one's new labels."""
    design, status = Design(drivers, known), names.status
    for driver, is_unseen in design.unseen(wanted):
        if driver.name == "tier" and not driver.is_number:
            for row in np.flatnonzero(is_unseen & ~driver.is_blank[wanted]):
                tier = driver.labels[driver.codes[wanted[row]]]
                cause = f"no quoted name has the tier {tier!r}, and another's spread would be wrong"
                status.fail(np.array([row]), "no_match", f"{names.place(row, 'tier')}: {cause}")
        if driver.name == "rating" and driver.numbers is not None:
            for row in np.flatnonzero(~driver.is_blank[wanted]):
                rating, place = names["rating"][row], names.place(row, "rating")
                if grade_and_notch(rating)[0] == "D":
                    cause = f"{place}: {rating!r} is in default, and so has no spread"
                    status.fail(np.array([row]), "unsupported", cause)
                elif is_unseen[row] and np.isnan(driver.numbers[wanted[row]]):
                    cause = "is no agency's rating, and no quoted name has it"
                    status.fail(np.array([row]), "no_match", f"{place}: {rating!r} {cause}")
    warn_of_blanks(status, drivers, wanted)
    design.warn_of_unseen(status, np.arange(len(wanted)), wanted)
    labelled = [is_unseen for driver, is_unseen in design.unseen(wanted) if not driver.is_number]
    return np.sum([np.zeros(len(wanted)), *labelled], axis=0)


def _on_score(market: Market, contract: int, proxies: Proxies, drivers: Sequence[Driver]) -> str:
    logs = proxies.logs[:, proxies.anchor]
    own, usual = (
        score(np.exp(logs), np.exp(logs - np.clip(smoother.left_out(logs), -50, 50)))
        for smoother in (proxies.level, Smoother(drivers, proxies.level.rows, is_plain=True))
    )
    subject = f"{market.quote_name(contract)} proxies of {market.cds['date'][contract]}"
    return (
        f"with each of {own.quotes:,} quoted curves left out, the {subject} have {own}; "
        f"the usual regression has {usual}. {ON_R_SQUARED}"
    )
