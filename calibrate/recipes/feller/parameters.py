"""The parameters of a Feller fit, and the choices among them that leave the share no value."""

from calibrate.fitting.parameters import (
    ANY_NUMBER,
    POSITIVE,
    RECOVERY,
    Choices,
    ParameterSpec,
    Specs,
    fitted_daily,
)
from calibrate.fitting.recipe import Problem, Recipe
from calibrate.market.market import Market
from calibrate.tables.status import InputError

CREDIT = {
    "time_to_default": fitted_daily(8.0, (0.01, 1e4), POSITIVE),
    "growth_rate": fitted_daily(0.1, (-5.0, 20.0), ANY_NUMBER),
    "recovery": RECOVERY,
}
SHARE = {
    "dividend_vol": fitted_daily(0.3, (0.01, 5.0), POSITIVE, needs="options"),
    "dividend_decay": ParameterSpec(0.04, (0.001, 2.0), ANY_NUMBER, needs="options"),
}
JUMP_DIFFUSION = {
    "jump_rate": fitted_daily(0.5, (0.001, 50.0), needs="options"),
    "jump_mean": fitted_daily(-0.1, (-2.0, 1.0), ANY_NUMBER, needs="options"),
    "jump_vol": fitted_daily(0.15, (0.02, 2.0), needs="options"),
}
VARIANCE_GAMMA = {
    "variance_rate": fitted_daily(0.2, (0.001, 5.0), needs="options"),
    "drift": fitted_daily(-0.1, (-3.0, 3.0), ANY_NUMBER, needs="options"),
}


def without_idle_parameters(
    recipe: Recipe, market: Market, choices: Choices
) -> tuple[Specs, Choices]:
    """Without options there is no share, and so none of its parameters."""
    if len(market.options):
        return recipe.parameters, choices
    if idle := {*choices.fix, *choices.free} & (recipe.parameters.keys() - CREDIT.keys()):
        raise InputError(f"{min(idle)} moves only the share, so it needs a table of options")
    return CREDIT, choices


def refuse_infinite_dividends(problem: Problem) -> None:
    """Refuse the choices within which the share has no finite value."""
    ranges = {name: (value, value) for name, value in problem.choices.fix.items()}
    ranges |= {free.name: (free.lower, free.upper) for free in problem.plan.free}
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
