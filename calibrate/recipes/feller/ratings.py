"""The rating that a Feller fit implies."""

import jax
import numpy as np

from calibrate.fitting.recipe import Problem
from calibrate.runtime.batches import run_batch
from calibrate.tables.status import repeated
from calibrate.tables.transitions import read_transitions
from jaxcredit import Feller, year_fraction

_RATING_HORIZON = 5.0  # years


def imply_ratings(problem: Problem) -> None:
    """Give each curve the rating nearest in log default probability, and its CDS that survival."""
    if "transitions" not in problem.choices.tables:
        return
    transitions = read_transitions(problem.choices.tables["transitions"])
    table, quotes = problem.market.curves, problem.market.cds
    problem.market.notes.extend(transitions.notes)
    curves, ratings = np.flatnonzero(table.status.ok), np.array(transitions.ratings, object)
    own = run_batch(_defaulted, table["time_to_default"][curves], table["growth_rate"][curves])
    theirs = 1 - transitions.survival(ratings, np.full(len(ratings), _RATING_HORIZON))
    own, theirs = (np.log(np.maximum(chance, 1e-300)) for chance in (own, theirs))
    table.columns["implied_rating"] = repeated("", len(table))
    table["implied_rating"][curves] = ratings[np.abs(own[:, None] - theirs).argmin(axis=1)]
    if len(quotes):
        years = year_fraction(quotes["date"], quotes["maturity"])
        survival = transitions.survival(table["implied_rating"][quotes["day"]], years)
        quotes.columns["rating_survival"] = survival


def _defaulted(time_to_default: jax.Array, growth_rate: jax.Array) -> jax.Array:
    credit = Feller(time_to_default=time_to_default, growth_rate=growth_rate)
    return credit.default_probability(_RATING_HORIZON)
