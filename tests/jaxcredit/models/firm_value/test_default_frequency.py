import jax
import numpy as np
import pytest
from scipy.stats import norm

from jaxcredit.models.firm_value.default_frequency import (
    DefaultFrequencyTable,
    default_point,
    kmv_distance_to_default,
)

TABLE = DefaultFrequencyTable.from_table([4.0, 1.0, 3.0, 6.0], [0.001, 0.16, 0.01, 0.0])


def test_the_distance_to_the_usual_default_point():
    point = default_point(short_term_debt=30.0, long_term_debt=60.0)
    assert kmv_distance_to_default(assets=100.0, asset_vol=0.2, default_point=point) == 2.0
    assert kmv_distance_to_default(assets=50.0, asset_vol=0.2, default_point=point) == -1.0


def test_a_firm_without_volatility_is_infinitely_far_with_no_nan():
    def distance(vol):
        return kmv_distance_to_default(assets=100.0, asset_vol=vol, default_point=60.0)

    assert jax.value_and_grad(distance)(0.0) == (np.inf, 0.0)


def test_rows_are_joined_geometrically_and_the_outside_is_flagged():
    value, inside = jax.jit(TABLE.frequency)(np.array([1.0, 2.0, 5.0, 6.0, 0.0, np.inf, np.nan]))
    np.testing.assert_allclose(value[:6], [0.16, 0.04, 0.0005, 0.0, 0.16, 0.0], rtol=1e-14)
    assert inside.tolist() == [True] * 4 + [False] * 3


def test_the_slope_of_a_frequency():
    slope = jax.jit(jax.vmap(jax.grad(lambda distance: TABLE.frequency(distance).value)))
    expected = [-0.04 * np.log(4), -0.0005, 0.0]
    np.testing.assert_allclose(slope(np.array([2.0, 5.0, 9.0])), expected, rtol=1e-13)


def test_buckets_are_pooled_until_the_frequency_falls():
    defaulted = [1, 1, 0, 0, 1, 0, 0, 0]
    table = DefaultFrequencyTable.from_defaults(np.arange(8.0), defaulted, buckets=4)
    np.testing.assert_allclose(table.distances, [0.0, 0.5, 3.5, 6.5, 7.0])
    np.testing.assert_allclose(table.frequencies, [1.0, 1.0, 0.25, 0.0, 0.0])


def test_firms_at_one_distance_share_a_bucket():
    table = DefaultFrequencyTable.from_defaults([1, 1, 1, 2, 2], [1, 0, 0, 0, 0])
    np.testing.assert_allclose([table.distances, table.frequencies], [[1, 2], [1 / 3, 0]])


def test_a_large_sample_gives_back_the_law_that_made_it():
    random = np.random.default_rng(5)
    distances = random.uniform(0, 3, 400_000)
    defaulted = random.random(len(distances)) < norm.cdf(-distances)
    table, at = DefaultFrequencyTable.from_defaults(distances, defaulted), np.array([0.5, 1.0, 1.5])
    np.testing.assert_allclose(jax.jit(table.frequency)(at).value, norm.cdf(-at), rtol=0.06)


@pytest.mark.parametrize(
    ("build", "distances", "values", "message"),
    [
        ("from_table", [1, 2], [5.0, 0.1], "unlike 5.0"),
        ("from_table", [1, 1, 2], [0.2, 0.1, 0.0], "more than one row"),
        ("from_table", [1], [0.1], "at least two"),
        ("from_table", [1, np.nan], [0.1, 0.0], "row 1 is missing"),
        ("from_defaults", [1, 2], [0, 0], "no default"),
        ("from_defaults", [1, 2], [0, 2], "not 2.0"),
        ("from_defaults", [1, 2, 3], [0, 1], "one length"),
    ],
)
def test_what_makes_no_table_is_refused(build, distances, values, message):
    with pytest.raises(ValueError, match=message):
        getattr(DefaultFrequencyTable, build)(distances, values)
