import jax

from jaxcredit.models.firm_value.tsallis.model import Tsallis
from jaxcredit.models.firm_value.tsallis.noise import TsallisNoise
from tests.optimised import optimised_pde


def firm(p, a):
    return Tsallis(
        assets=p["asset_value"],
        reference_assets=p["asset_reference"],
        asset_vol=p["sigma"],
        debt=p["debt_face"],
        horizon=a["maturity"],
        q=p["q"],
        alpha=p["alpha"],
    )


def of_firm(method):
    return optimised_pde()(lambda p, a: method(firm(p, a), p["rate"]))


def equity_omicron(shock):
    """As `jaxcredit.omicron`, but not under one `jit`, so that the PDE is compiled only once."""

    def ratio(model, rate):
        def both(size):
            moved = model.shocked(shock, size)
            return moved.equity_value(rate), moved.credit_spread(rate)

        by_equity, by_spread = jax.jvp(both, (0.0,), (1.0,))[1]
        return by_equity / by_spread

    return of_firm(ratio)


MODELS = {
    "tsallis": {
        "noise_normalisation": lambda p, a: TsallisNoise(q=p["q"]).normalisation(a["time"]),
        "noise_beta": lambda p, a: TsallisNoise(q=p["q"]).beta(a["time"]),
        "noise_density": lambda p, a: TsallisNoise(q=p["q"]).density(a["level"], a["time"]),
        "noise_variance": lambda p, a: TsallisNoise(q=p["q"]).variance(a["time"]),
        "equity": of_firm(Tsallis.equity_value),
        "debt": of_firm(Tsallis.debt_value),
        "credit_spread": of_firm(Tsallis.credit_spread),
        "default_probability": of_firm(Tsallis.terminal_default_probability),
        "absorption_probability": of_firm(Tsallis.absorption_probability),
        "equity_omicron_asset": equity_omicron("assets"),
        "equity_omicron_volatility": equity_omicron("volatility"),
    }
}
