"""The rating that a Feller fit implies."""

import jax
import numpy as np

from calibrate.market.market import Market
from calibrate.recipes.base import Values
from calibrate.recipes.feller.settings import CREDIT
from calibrate.recipes.feller.shares import credit_of
from calibrate.runtime.batches import run_batch
from calibrate.tables.status import repeated
from calibrate.tables.transitions import Transitions
from jaxcredit.market.dates import year_fraction

_RATING_HORIZON = 5.0  # years


def imply_ratings(market: Market, transitions: Transitions) -> None:
    """Give each day the rating nearest in log default probability, and its CDS that survival."""
    table, quotes = market.curves, market.cds
    market.notes.extend(transitions.notes)
    days = np.flatnonzero(table.status.ok)
    ratings = np.array(transitions.ratings, object)
    own = run_batch(_default_probability, {name: table[name][days] for name in CREDIT})
    theirs = 1 - transitions.survival(ratings, np.full(len(ratings), _RATING_HORIZON))
    own, theirs = (np.log(np.maximum(chance, 1e-300)) for chance in (own, theirs))
    table.columns["implied_rating"] = repeated("", len(table))
    table["implied_rating"][days] = ratings[np.abs(own[:, None] - theirs).argmin(axis=1)]
    if len(quotes):
        years = year_fraction(quotes["date"], quotes["maturity"])
        survival = transitions.survival(table["implied_rating"][quotes["day"]], years)
        quotes.columns["rating_survival"] = survival


def _default_probability(values: Values) -> jax.Array:
    return credit_of(values).default_probability(_RATING_HORIZON)
