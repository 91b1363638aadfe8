"""What every model promises: jit, vmap, two exact derivatives, no NaN, one domain check, a GPU."""

from dataclasses import fields, replace
from functools import cache
from inspect import isabstract, isclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxcredit as jc
from tests.contract.cuda import assert_lowers_for_cuda
from tests.contract.examples import EXAMPLES

CURVE = jc.DiscountCurve(times=np.array([2.2, 9.0]), forward_rates=np.array([0.02, 0.035]))
TIMES = np.array([0.0, 1e-6, 0.4, 1.0, 2.5, 5.0, 12.0, 40.0])
INSTRUMENTS = [
    jc.CDS.standard("2026-06-15", "5Y"),
    jc.Equity(),
    jc.FirmDebt(),
]
OPTION = jc.EuropeanOption(strike=25.0, expiry=0.7, kind="put")

SIZES = {
    *("assets", "known_assets", "debt", "debt_per_share", "payments", "leverages", "horizon"),
    *("share_price", "dividend_level", "barrier", "barrier_fraction", "mean_barrier_fraction"),
    *("asset_vol", "equity_vol", "equity_vols", "barrier_vol", "dividend_vol", "rate_vol", "noise"),
    *("vol", "vols", "vol_scale", "jump_rate", "jump_vol", "variance_rate", "rating_weights"),
}
UNBOUNDED = {"hazard", "feller"}  # a negative hazard is priced, and a negative life is default

every_model = pytest.mark.parametrize("label", EXAMPLES)

# Derivatives take most of the compiling, so the quick tests take them of a few simple models.
QUICK = {"hazard", "merton", "creditgrades", "black-cox", "feller", "jump-to-default-black-scholes"}
every_models_derivatives = pytest.mark.parametrize(
    "label", [pytest.param(x, marks=() if x in QUICK else pytest.mark.slow) for x in EXAMPLES]
)


def flat(model):
    return ravel_pytree((model, CURVE.forward_rates))


@cache
def compiled(label):
    """All that a model prices, as functions of one vector of its parameters and the rates."""
    _, rebuild = flat(EXAMPLES[label][0])

    def outputs(vector):
        model, rates = rebuild(vector)
        discount = jc.DiscountCurve(times=CURVE.times, forward_rates=rates)
        # An option cannot outlast the equity.
        expiry = jnp.minimum(OPTION.expiry, getattr(model, "horizon", OPTION.expiry))
        held = [*INSTRUMENTS, replace(OPTION, expiry=expiry)]
        prices = [jc.price(i, model, discount) for i in held if isinstance(model, i.needs)]
        return jnp.concatenate([model.default_probability(TIMES, discount), jnp.stack(prices)])

    def slope(vector, direction):
        return jax.jvp(outputs, (vector,), (direction,))[1]

    @jax.jit
    def both(vector, direction):
        return jax.jvp(lambda moved: slope(moved, direction), (vector,), (direction,))

    def total(vector):
        each = outputs(vector)
        return each.sum(), each

    return {
        "outputs": jax.jit(outputs),
        "batch": jax.jit(jax.vmap(jax.grad(total, has_aux=True))),
        "slope_and_curvature": both,
    }


def vectors_of(label):
    return np.stack([flat(model)[0] for model in EXAMPLES[label]])


@cache
def gradients_and_outputs(label):
    return compiled(label)["batch"](vectors_of(label))


def point_and_direction(label):
    vector = np.asarray(flat(EXAMPLES[label][0])[0])
    return vector, vector * np.random.default_rng(7).uniform(-1, 1, vector.shape)


@cache
def outputs_one_by_one(label):
    return np.array([compiled(label)["outputs"](vector) for vector in vectors_of(label)])


def slope_and_curvature(label, vector):
    return compiled(label)["slope_and_curvature"](vector, point_and_direction(label)[1])


@cache
def slopes_and_curvatures(label):
    return np.array([slope_and_curvature(label, vector) for vector in vectors_of(label)])


def test_every_exported_model_is_under_contract():
    exported = [getattr(jc, name) for name in jc.__all__]
    models = {m for m in exported if isclass(m) and issubclass(m, jc.CreditModel)}
    covered = {type(examples[0]) for examples in EXAMPLES.values()}
    assert {m for m in models if not isabstract(m)} <= covered


@every_model
def test_default_is_a_distribution_in_time(label):
    for model, outputs in zip(EXAMPLES[label], outputs_one_by_one(label), strict=True):
        probabilities = outputs[: len(TIMES)]
        assert (probabilities >= 0).all(), model
        assert (probabilities <= 1 + 1e-12).all(), model
        assert (np.diff(probabilities) >= -1e-12).all(), model


@every_model
def test_survival_and_default_add_up_to_one(label):
    model = EXAMPLES[label][0]
    survival = jax.jit(lambda m: m.survival(TIMES, CURVE))(model)
    defaulted = outputs_one_by_one(label)[0, : len(TIMES)]
    np.testing.assert_allclose(survival + defaulted, 1.0, rtol=0, atol=1e-12)


@every_models_derivatives
def test_a_batch_equals_its_members(label):
    one_by_one = outputs_one_by_one(label)
    np.testing.assert_allclose(gradients_and_outputs(label)[1], one_by_one, 1e-9, 1e-12)


@every_models_derivatives
def test_a_batch_and_its_gradients_lower_for_cuda(label):
    assert_lowers_for_cuda(compiled(label)["batch"], vectors_of(label))


@every_models_derivatives
def test_two_derivatives_match_finite_differences(label):
    functions, (vector, direction) = compiled(label), point_and_direction(label)
    step = 1e-5

    def central(function):
        return (
            (function(vector + step * direction) - function(vector - step * direction)) / 2 / step
        )

    size = 1e-8 * (1 + np.abs(outputs_one_by_one(label)[0]).max())
    slope, curvature = slopes_and_curvatures(label)[0]
    np.testing.assert_allclose(slope, central(functions["outputs"]), rtol=1e-6, atol=size)
    gradient = gradients_and_outputs(label)[0][0]
    np.testing.assert_allclose(gradient @ direction, slope.sum(), rtol=1e-8)
    by_differences = central(lambda moved: slope_and_curvature(label, moved)[0])
    np.testing.assert_allclose(curvature, by_differences, rtol=1e-5, atol=size)


@every_models_derivatives
def test_values_and_derivatives_are_finite_at_the_edges(label):
    gradients = np.asarray(gradients_and_outputs(label)[0])
    for figures in (outputs_one_by_one(label), gradients, slopes_and_curvatures(label)[:, 1]):
        for model, own in zip(EXAMPLES[label], figures, strict=True):
            assert np.isfinite(own).all(), model


def outside(label):
    """The ordinary firm with each size or volatility in turn made negative, and that field."""
    model = EXAMPLES[label][0]
    if label == "multi-name-jdcev":
        names = replace(model.names, loadings=-model.names.loadings)
        return [(replace(model, names=names), "loadings")]
    leaves, structure = jax.tree.flatten_with_path(model)
    return [
        (structure.unflatten([-x if at == path else x for at, x in leaves]), name)
        for path, _ in leaves
        if (name := path[-1].name) in SIZES
    ]


@every_model
def test_the_edges_lie_inside_the_domain(label):
    for model in EXAMPLES[label]:
        assert model.check().all(), model


@every_model
def test_a_parameter_outside_the_domain_is_refused_by_name(label):
    assert outside(label) or label in UNBOUNDED
    for model, name in outside(label):
        for call in (jc.price, jc.greeks, jc.omicron, jc.exposure):
            with pytest.raises(ValueError, match=name):
                call(INSTRUMENTS[0], model, CURVE)


@every_models_derivatives
def test_a_traced_parameter_outside_the_domain_gives_nan(label):
    functions = compiled(label)
    faulty, sound = np.array([flat(model)[0] for model, _ in outside(label)]), vectors_of(label)
    for vector, (_, name) in zip(faulty, outside(label), strict=True):
        assert np.isnan(functions["outputs"](vector)[len(TIMES) :]).all(), name
        assert np.isnan(slope_and_curvature(label, vector)[0][len(TIMES) :]).all(), name
    # A batch has as many of them as leave room for one sound firm.
    for start in range(0, len(faulty), len(sound) - 1):
        count = len(own := faulty[start : start + len(sound) - 1])
        gradients, outputs = map(np.asarray, functions["batch"](np.vstack([own, sound[count:]])))
        assert np.isnan(gradients[:count]).any(axis=1).all(), outside(label)[start : start + count]
        assert np.isfinite(gradients[count:]).all()
        np.testing.assert_array_equal(outputs[count:], gradients_and_outputs(label)[1][count:])


@every_model
def test_a_negative_volatility_gives_no_default_probability_under_jit(label):
    for model, name in outside(label):
        if name in ("asset_vol", "equity_vol", "equity_vols", "vol", "vols", "vol_scale"):
            assert np.isnan(compiled(label)["outputs"](flat(model)[0])).all(), name


@every_model
def test_defaults_do_not_keep_a_model_of_arrays_from_being_a_batch(label):
    model = EXAMPLES[label][0]
    if isinstance(model, jc.SubordinatedJDCEV) or label == "multi-name-jdcev":
        pytest.skip("a pool reads its plain numbers as shared by all names")
    batch = jax.tree.map(lambda leaf: np.stack([leaf] * 3), model)
    defaults = {each.name for each in fields(model) if type(each.default) is float}
    given = {name: x for name, x in vars(batch).items() if name not in defaults}
    assert {np.shape(leaf)[:1] for leaf in jax.tree.leaves(type(model)(**given))} == {(3,)}


@every_model
def test_new_values_do_not_recompile(label):
    traces = []

    @jax.jit
    def probability(model):
        traces.append(model)
        return model.default_probability(5.0, CURVE)

    for model in EXAMPLES[label]:
        probability.trace(model)  # whatever is not traced again is not compiled again
    assert len(traces) == 1
