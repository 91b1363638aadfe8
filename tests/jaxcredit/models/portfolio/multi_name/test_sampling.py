"""The samplers against closed forms, in value and in every first derivative."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxcredit.models.jump_to_default.diffusion import JDCEVDiffusion
from jaxcredit.models.portfolio.multi_name.clock_sampling import draw_clocks
from jaxcredit.models.portfolio.multi_name.share_sampling import draw_shares
from jaxcredit.numerics import streams, variates
from jaxcredit.numerics.monte_carlo import mean_of_chunks
from tests.jaxcredit.models.portfolio.multi_name.examples import KEY, assert_within_noise, clocks

CLOCKS = clocks(
    (0.1, 0.7, 0.5, 1.0),
    (0.0, 0.03, 0.5, 0.002),
    (0.0, 2.0, 0.0, 2.0),
    (0.3, 0.1, 0.0, 0.3),
    (0.0, 4.0, -1.0, 2.0),
    (0.2, 0.5, -0.3, 0.7),
    (0.0, 0.6, 0.2, 1.5),
    (0.1, 0.3, 0.8, 0.5),
)
# Default by diffusion alone, on both sides of the loading that needs conditioning, and no drift.
DIFFUSIONS = JDCEVDiffusion(
    share_price=np.array([1.0, 1.2, 0.9, 1.0, 1.1]),
    vol_scale=np.array([0.6, 0.5, 0.4, 1.5, 0.9]),
    elasticity=np.array([-1.0, -1.0, -0.5, -0.2, -2.0]),
    intensity_constant=np.array([0.01, 0.02, 0.03, 0.0, 0.05]),
    intensity_variance_loading=np.array([0.0, 0.5, 1.5, 0.02, 0.4]),
    diffusion_drift=np.array([-0.3, 0.1, -0.03, -0.2, 0.2]),
)


def values_and_slopes(function, *arguments):
    """Each element of the result depends on the same element of each argument alone."""
    values, reverse = jax.vjp(function, *arguments)
    return values, reverse(jnp.ones_like(values))


def test_the_generator_gives_the_published_words():
    found = streams.words(jnp.uint64(1234567), 3)
    assert found.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_gamma_variates_have_their_law_with_and_without_a_limit():
    shapes, limits = np.array([0.1, 0.5, 1.0, 2.5, 10.0, 10.0]), np.array([1e-3, 2, 0.5, 1, 3, 12])

    @jax.jit
    def draw():
        first, second = streams.words(streams.stream_of(KEY), 2)
        free = variates.draw_gamma(first, jnp.broadcast_to(shapes, (8000, 6)))
        ratios = variates.gamma_cdf_over_density(shapes, variates.gamma_tail_start(shapes))
        return free, variates.redraw_gamma_below(second, free, shapes, limits), ratios

    free, below, ratios = draw()
    for levels in (
        special.gammainc(shapes, free),
        special.gammainc(shapes, below) / special.gammainc(shapes, limits),
    ):
        assert stats.kstest(levels, "uniform").pvalue.min() > 1e-3
    law, far = stats.gamma(shapes), np.asarray(variates.gamma_tail_start(shapes))
    np.testing.assert_allclose(ratios, law.cdf(far) / law.pdf(far), rtol=1e-11)
    assert law.sf(far).max() < 1e-9


@pytest.mark.slow
def test_every_family_of_clock_has_its_laplace_transform_and_its_slopes():
    years, rate = np.full(8, 1.3), 0.8

    def exact(clock, t):
        return jnp.exp(-t * clock.laplace_exponent(rate))

    def chunk(key):
        def mean(clock, t):
            time, score = draw_clocks(streams.stream_of(key), clock, t, 300)
            paid = jnp.exp(-rate * time)
            return (paid + (paid - expected[0]) * score).mean(axis=0)

        return values_and_slopes(mean, CLOCKS, years)

    expected = jax.jit(lambda: values_and_slopes(exact, CLOCKS, years))()
    found = jax.jit(lambda: mean_of_chunks(chunk, KEY, 110))()
    assert_within_noise(found, expected, most_noise=0.05)


@pytest.mark.slow
def test_a_put_on_the_diffusion_has_its_value_and_its_slopes():
    years, strike = np.full(5, 1.5), 1.05

    def exact(diffusion, t):
        return diffusion.put_no_default(strike, t) + strike * diffusion.default_probability(t)

    def chunk(key):
        def mean(diffusion, t):
            shares = draw_shares(streams.stream_of(key), diffusion, jnp.broadcast_to(t, (500, 5)))
            covered = jnp.minimum(shares.price_if_alive, strike)
            return strike - (covered * (shares.alive + shares.chance)).mean(axis=0)

        return values_and_slopes(mean, DIFFUSIONS, years)

    found = jax.jit(lambda: mean_of_chunks(chunk, KEY, 40))()
    expected = jax.jit(lambda: values_and_slopes(exact, DIFFUSIONS, years))()
    assert_within_noise(found, expected, most_noise=0.04)


@pytest.mark.slow
def test_untempered_and_idle_clocks():
    edges = clocks((0, 0.3, 0.5, 0), (0, 0.3, 0.25, 0), (0.7, 0, 0.5, 1), (0, 1e9, 0.3, 1))
    times = jax.jit(draw_clocks, static_argnums=3)(streams.stream_of(KEY), edges, 2.0, 40_000).time
    exact = np.exp(2 * 0.3 * special.gamma(-np.array([0.5, 0.25])) * 0.1 ** np.array([0.5, 0.25]))
    np.testing.assert_allclose(np.exp(-0.1 * times[:, :2]).mean(axis=0), exact, atol=0.008)
    np.testing.assert_allclose(times[:, 2], 1.4)
    assert np.isnan(times[:, 3]).all()
