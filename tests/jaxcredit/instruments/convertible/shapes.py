"""Models and curves of one shape, so that the tests share a few compiled functions."""

import jax
import numpy as np

import jaxcredit as jc

NODES = np.arange(1, 11) / 2


def rates(forwards=0.04, times=NODES):
    return jc.DiscountCurve(times=times, forward_rates=np.broadcast_to(forwards, 10).astype(float))


def share(price, vol=0.3, hazard=0.0, dividend_yield=0.0):
    """`hazard` is one number, or one until 1.3 years, one until 3.2 and one after."""
    hazards = np.broadcast_to(hazard, 3).astype(float)
    return jc.JumpToDefaultBlackScholes(
        share_price=float(price),
        vol=float(vol),
        hazard=jc.HazardCurve(times=np.array([1.3, 3.2, 5.0]), hazards=hazards),
        dividend_yield=float(dividend_yield),
    )


def price(bond, model, discount=None):
    """As arrays, since a Python number in place of one would compile again."""
    inputs = bond, model, rates() if discount is None else discount
    return float(jc.price(*jax.tree.map(np.asarray, inputs)))


# It has every optional term, so that a bond in a book with it takes the one program for all.
# Its call period is short, which makes room for counting a period to its end.
EVERY_TERM = jc.Convertible.from_years(
    1,
    calls=[jc.IssuerCall(end=0.5, trigger=1.3, closes=30, notice_days=30)],
    make_whole=jc.MakeWhole(dates=[0, 1], share_prices=[1, 2], shares=np.ones((2, 2))),
    dividend_threshold=0,
    borrow_cost=0.01,
    mandatory_lower=1,
    mandatory_upper=2,
    conversion_trigger=1.3,
)


def with_every_term(bond):
    """The same bond, with a neutral form of each term that it lacks."""
    return jax.tree.map(lambda x: x[0], jc.Convertible.stack([bond, EVERY_TERM]))


def random_case(seed, **grid):
    """A synthetic bond with every kind of term, the same bond without calls, and a market."""
    random = np.random.default_rng(seed)
    years = random.choice([random.uniform(0.05, 1), random.uniform(1, 6)], p=[0.25, 0.75])
    first, second = np.sort(random.uniform(-0.2, 0.8, 2)) * years
    level, trigger = random.uniform(100, 110), random.uniform(1.1, 1.6)
    counted = {"closes": 20, "out_of": 30} if years > 1 else {}
    calls = [
        [jc.IssuerCall(start=second, price=level)],
        [jc.IssuerCall(start=first, trigger=trigger)],
        [jc.IssuerCall(start=second, trigger=trigger, **counted)],
        [jc.IssuerCall(end=0.85 * years, trigger=trigger), jc.IssuerCall(start=0.85 * years)],
        [jc.IssuerCall(date=years * k / 7, price=level) for k in range(2, 7)],
        [jc.IssuerCall(start=first, price=10 * level)],
    ][seed % 6]
    cash, fraction = random.choice([0, 1], 2, p=[0.6, 0.4]) * random.uniform(0, [0.5, 0.01])
    quarters = np.arange(random.uniform(0, 0.25), years, 0.25)
    terms = grid | {
        "coupon": random.choice([0, random.uniform(0, 0.08)], p=[0.3, 0.7]),
        "conversion_ratio": 2.0,
        "conversion_start": random.choice([0, random.uniform(0, years)], p=[0.75, 0.25]),
        "puts": [jc.HolderPut(date=random.uniform(0, years))] * random.integers(2),
        "dividends": [jc.Dividend(date=t, cash=cash, fraction=fraction) for t in quarters],
        "recovery": random.uniform(0, 0.6),
    }
    model = share(
        50 * random.lognormal(-0.15, 0.4),
        random.uniform(0.12, 0.9),
        random.uniform(0, 0.4, 3) ** 2,
        random.choice([0, random.uniform(0, 0.06)]),
    )
    bonds = (jc.Convertible.from_years(years, calls=each, **terms) for each in (calls, []))
    return *bonds, model, rates(random.uniform(-0.01, 0.07) + 0.004 * np.arange(10))
