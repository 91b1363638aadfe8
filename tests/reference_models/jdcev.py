import jax

from jaxcredit.models.jump_to_default.clocks import TemperedStableClock
from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion
from jaxcredit.models.jump_to_default.jdcev import JDCEV
from jaxcredit.models.jump_to_default.subordinated import SubordinatedJDCEV

SHAPE = ("vol_scale", "elasticity", "intensity_constant", "intensity_variance_loading")

eigenfunctions = jax.jit(JDCEVDiffusion.eigenfunctions, static_argnums=2)


def fields(p, *names):
    return {"share_price": 1.0 * p.get("spot", 1)} | {n: 1.0 * p[n] for n in (*SHAPE, *names)}


def clock(p):
    levy = {name: 1.0 * p[name] for name in ("levy_scale", "levy_index", "levy_decay")}
    return TemperedStableClock(drift=1.0 * p["clock_drift"], **levy)


def diffusion(p):
    return JDCEVDiffusion(**fields(p, "diffusion_drift"))


def jdcev(p):
    return JDCEV(**fields(p, "dividend_yield"))


def subordinated(p):
    return SubordinatedJDCEV(
        **fields(p, "diffusion_drift", "dividend_yield"), clock=clock(p["clock"])
    )


def quantities(build):
    def of(formula):
        compiled = jax.jit(formula)
        return lambda p, a: compiled(
            build(p), 1.0 * a.get("strike", 0), 1.0 * a.get("maturity", 1), 1.0 * p["rate"]
        )

    return {
        "survival": of(lambda m, k, t, r: m.survival(t, r)),
        "call": of(lambda m, k, t, r: m.option_value(k, t, 1.0, r)),
        "put": of(lambda m, k, t, r: m.option_value(k, t, -1.0, r)),
        "put_no_default": of(lambda m, k, t, r: m.put_parts(k, t, r).no_default),
        "put_default_claim": of(lambda m, k, t, r: m.put_parts(k, t, r).default_claim),
        "default_payment": of(lambda m, k, t, r: m.default_payment(t, r)),
    }


MODELS = {
    "jdcev": quantities(jdcev),
    "subordinated_jdcev": quantities(subordinated)
    | {"martingale_drift": lambda p, a: subordinated(p).martingale_drift(1.0, p["rate"])},
    "jdcev_diffusion": {
        "eigenvalue": lambda p, a: diffusion(p).eigenvalues(a["index"])[-1],
        "eigenfunction": lambda p, a: eigenfunctions(diffusion(p), 1.0 * a["x"], a["index"])[-1],
    },
    "tempered_stable_subordinator": {
        "laplace_exponent": lambda p, a: clock(p).laplace_exponent(1.0 * a["u"])
    },
}
