import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from calibrate.runtime import kernels
from tests.compiling import borrowing_nothing, compile_quickly

jax.config.update("jax_enable_x64", True)

# Compiling takes most of the suite's time, so runs and workers share what they compile. The
# command line reads the same variable, which keeps the tests out of the user's own cache.
CACHE = Path(__file__).parents[1] / ".pytest_cache" / "jax"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(CACHE))
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)

if not os.environ.get("JAXCREDIT_OPTIMISED"):
    compile_quickly()

# Tracing makes millions of objects that live on, which the usual thresholds search again and again.
gc.set_threshold(100_000, 50, 100)
jax.config.update("jax_include_full_tracebacks_in_locations", False)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# Hypothesis also draws constants from whichever of our modules a worker has imported, so that any
# edit, or another order of tests, would change the examples in spite of the seed.
providers.is_local_module_file = lambda path: False


# What `.ci/newest` has time for: most of the Python, and some of each use of JAX.
PORTABLE = (
    "tests/calibrate/tables/",
    "tests/calibrate/cli/test_files.py",
    "tests/jaxcredit/risk/test_greeks.py",
    "tests/jaxcredit/instruments/cds/test_cds_field_reports.py",
    "tests/interface/test_promises.py::test_calls",
    "tests/interface/test_promises.py::test_flags",
    "tests/interface/test_promises.py::test_a_stored",
    "tests/calibrate/runtime/test_cache.py",
    "tests/calibrate/solver/test_least_squares.py::test_values",
    "tests/calibrate/runtime/test_workers.py::test_a_batch_is_sharded",
    "tests/contract/test_devices.py",
    "tests/test_docs.py::test_python_examples_run[reports]",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(PORTABLE):
            item.add_marker("portable")
        if item.nodeid.startswith("tests/test_reference.py"):
            item.add_marker("optimised")
        # One worker takes all the tests of a file, which compile much the same programs.
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem + "-" + item.path.parent.name))


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("JAXCREDIT_SLOW"):
        pytest.skip("slow to compile; set JAXCREDIT_SLOW=1")


@pytest.fixture(scope="module")
def compiled_alike():
    with borrowing_nothing():
        yield


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each compiled function maps memory, and Linux ends a process at about 65,000 mappings."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        kernels.compiling.cache_clear()
        jax.clear_caches()
        gc.collect()
