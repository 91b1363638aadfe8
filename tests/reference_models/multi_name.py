"""`common_clock` and each `common_loading` may also be lists, with an entry for each factor."""

import math
from functools import partial

import jax
import jax.numpy as jnp

from jaxcredit.instruments.basket_option import BasketOption
from jaxcredit.instruments.nth_to_default_rate import nth_to_default_rate
from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.models.jump_to_default.subordinated import SubordinatedJDCEV
from jaxcredit.models.portfolio.multi_name.model import MultiNameJDCEV

FIELDS = (
    "vol_scale",
    "elasticity",
    "intensity_constant",
    "intensity_variance_loading",
    "diffusion_drift",
    "dividend_yield",
)
DRAWS = 6_000_000  # paths times names; the hedge makes a path worth about four plain ones


def listed(value):
    return value if isinstance(value, list) else [value]


def column(entries, key):
    return jnp.array([entry[key] for entry in entries], float)


def clocks(entries):
    levy = {key: column(entries, key) for key in ("levy_scale", "levy_index", "levy_decay")}
    return TemperedStableClock(drift=column(entries, "clock_drift"), **levy)


def for_each_firm(p, values):
    pairs = zip(p["names"], values, strict=True)
    return [value for name, value in pairs for _ in range(name.get("count", 1))]


def model(p):
    firms = for_each_firm(p, p["names"])
    factors = listed(p["common_clock"])
    names = SubordinatedJDCEV(
        share_price=column(firms, "spot"),
        **{key: column(firms, key) for key in FIELDS},
        clock=clocks([firm["own_clock"] for firm in firms]),
    )
    return MultiNameJDCEV(
        names=names,
        factors=clocks(factors),
        loadings=jnp.array([listed(firm["common_loading"]) for firm in firms], float),
        nodes={1: 512, 2: 192, 3: 80}.get(len(factors)),  # cases ask for more than the default
    )


def at_maturity(method, pick):
    compiled = jax.jit(method)
    return lambda p, a: pick(compiled(model(p), 1.0 * a["maturity"], 1.0 * p["rate"]), a)


@partial(jax.jit, static_argnames="terms")
def expansion(option, names, rate, terms):
    return option.expansion(names, rate, terms=terms, tolerance=math.inf)


def basket_put(p, a):
    weights = jnp.array(for_each_firm(p, a["weights"]), float)
    terms = {"strike": 1.0 * a["strike"], "expiry": 1.0 * a["maturity"], "weights": weights}
    paths = max(DRAWS // len(weights), 200_000)
    option, rate = BasketOption(**terms, kind="put", paths=paths), 1.0 * p["rate"]
    if len(weights) == 2:
        for terms, tolerance in ((300, 5e-7), (1000, 1e-3)):
            found = expansion(option, model(p), rate, terms)
            if found.truncation_error + found.rounding_error < tolerance:
                return found.value
    return option.simulate(model(p), rate).value


rate_of_nth = jax.jit(partial(nth_to_default_rate, samples=64))

MODELS = {
    "multi_name_jdcev": {
        "joint_survival": at_maturity(MultiNameJDCEV.joint_survival, lambda x, a: x),
        "default_correlation": at_maturity(
            MultiNameJDCEV.default_correlation, lambda x, a: x[0, 1]
        ),
        "return_correlation": at_maturity(MultiNameJDCEV.return_correlation, lambda x, a: x[0, 1]),
        "default_count_probability": at_maturity(
            MultiNameJDCEV.default_count_distribution, lambda x, a: x[a["defaults"]]
        ),
        "nth_to_default_rate": lambda p, a: rate_of_nth(
            a["nth"], 1.0 * a["maturity"], model(p), 1.0 * p["rate"], recovery=1.0 * a["recovery"]
        ),
        "basket_put": basket_put,
    }
}
