"""The parameters of a Feller fit, and the choices among them that leave the share no value."""

import math
from collections.abc import Mapping

from calibrate.market.market import Market
from calibrate.recipes.base import Choices, Plan
from calibrate.recipes.planning import POSITIVE, RECOVERY, Setting, make_plan
from calibrate.tables.status import InputError

_ANY = (-math.inf, math.inf)

CREDIT = {
    "time_to_default": Setting(8.0, (0.01, 1e4), POSITIVE, shared=False, fitted=True),
    "growth_rate": Setting(0.1, (-5.0, 20.0), _ANY, shared=False, fitted=True),
    "recovery": RECOVERY,
}
SHARE = {
    "dividend_vol": Setting(0.3, (0.01, 5.0), POSITIVE, shared=False, fitted=True),
    "dividend_decay": Setting(0.04, (0.001, 2.0), _ANY),
}
JUMP_DIFFUSION = {
    "jump_rate": Setting(0.5, (0.001, 50.0), shared=False, fitted=True),
    "jump_mean": Setting(-0.1, (-2.0, 1.0), _ANY, shared=False, fitted=True),
    "jump_vol": Setting(0.15, (0.02, 2.0), shared=False, fitted=True),
}
VARIANCE_GAMMA = {
    "variance_rate": Setting(0.2, (0.001, 5.0), shared=False, fitted=True),
    "drift": Setting(-0.1, (-3.0, 3.0), _ANY, shared=False, fitted=True),
}


def plan_for(model: str, settings: Mapping[str, Setting], market: Market, choices: Choices) -> Plan:
    """`make_plan`, without the share's parameters unless there are options."""
    if not len(market.options):
        for name in sorted({*choices.fix, *choices.free} & (settings.keys() - CREDIT.keys())):
            raise InputError(f"{name} moves only the share, so it needs a table of options")
        settings = CREDIT
    plan = make_plan(model, settings, choices, has_quotes=True)
    if "recovery" not in plan.given and not len(market.cds):
        raise InputError("options say nothing of recovery, so freeing it needs cds quotes")

    ranges = {name: (value, value) for name, value in choices.fix.items()}
    ranges |= {free.name: (free.lower, free.upper) for free in plan.free}
    decay, growth = ranges.get("dividend_decay", (1.0, 1.0))[0], ranges["growth_rate"][1]
    if decay <= min(growth, 0.0):
        raise InputError(
            f"the sum of dividends diverges at a dividend_decay of {decay:g} and a growth_rate of "
            f"{growth:g}: the decay must be positive, or above a growth_rate that is kept negative"
        )
    if "variance_rate" in ranges:
        clock, drift, vol = (ranges[name][0] for name in (*VARIANCE_GAMMA, "dividend_vol"))
        if (least := clock * (drift + vol**2 / 2)) >= 1:
            raise InputError(
                "dividends have no finite mean: variance_rate * (drift + dividend_vol**2 / 2) "
                f"must be below 1, but these choices make it at least {least:g}"
            )
    return plan
