"""Programs on disk: found without tracing, never stale, mended if damaged, and limited in size."""

import os
import subprocess
import sys
from dataclasses import dataclass
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import calibrate
import jaxcredit as jc
from calibrate.runtime import kernels
from calibrate.runtime.batches import run_batch
from calibrate.runtime.cache import Cache, current_cache
from calibrate.runtime.fingerprints import fingerprint, machine_key
from tests.calibrate.samples import book, curve
from tests.command_line import run

X = np.arange(3.0)
KEYS = [digit * 64 for digit in "0123"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("JAXCREDIT_CACHE_MB", raising=False)
    return tmp_path / "cache"


@pytest.fixture
def steps(folder, monkeypatch):
    """Gives a batch's results and the steps that it took, as in a process that has just begun."""
    taken, lowered, compile_ = [], kernels._lowered, kernels._compile

    def lower(*arguments):
        taken.append("trace")
        return lowered(*arguments)

    def compile_anew(*arguments):
        taken.append("compile")
        return compile_(*arguments)

    monkeypatch.setattr(kernels, "_lowered", lower)
    monkeypatch.setattr(kernels, "_compile", compile_anew)
    monkeypatch.setattr(kernels, "compiling", kernels.compiling.__wrapped__)

    def steps_of(function, *arguments):
        taken.clear()
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves)
        kernel = kernels.Kernel(function, (), structure, shapes)
        return kernels.compiled(kernel)(*leaves).tolist(), set(taken)

    # However slow the machine, nothing here goes to the suite's own cache, to be found there later.
    least = jax.config.values[setting := "jax_persistent_cache_min_compile_time_secs"]
    jax.config.update(setting, 1e9)
    yield steps_of
    jax.config.update(setting, least)


@pytest.mark.parametrize("length", [0, 9, -9])
def test_a_damaged_entry_is_written_again(steps, folder, length):
    assert steps(jnp.square, X) == ([0, 1, 4], {"trace", "compile"})
    files = list(folder.iterdir())
    assert len(files) == 2
    for file in files:
        assert steps(jnp.square, X) == ([0, 1, 4], set())
        file.write_bytes(file.read_bytes()[:length])
        squares, taken = steps(jnp.square, X)
        assert squares == [0, 1, 4]
        assert "trace" in taken
    assert steps(jnp.square, X) == ([0, 1, 4], set())


def test_a_users_function_is_always_traced_and_compiled_only_if_it_has_changed(steps):
    def own(x, y):
        return scale * (x if reads_first else y)

    scale, reads_first = 2.0, True
    assert steps(own, X, -X) == ([0, 2, 4], {"trace", "compile"})
    assert steps(own, X, -X) == ([0, 2, 4], {"trace"})
    scale = 3.0
    assert steps(own, X, -X)[0] == [0, 3, 6]
    reads_first = False
    assert steps(own, X, -X)[0] == [0, -3, -6]


def test_a_callback_is_never_kept(steps, folder):
    def own(x):
        return jax.pure_callback(np.square, x, x, vmap_method="expand_dims")

    assert steps(own, X)[0] == [0, 1, 4]
    assert not list(folder.iterdir())


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Own:
    hazard: float


@lru_cache
def memoised(x):
    return x


def test_a_users_code_has_no_fingerprint_wherever_it_lies():
    def of(function, static, argument):
        return fingerprint(
            kernels.Kernel(function, static, jax.tree.structure(argument), ()).identity
        )

    bond = jc.ZeroCouponBond(maturity=1.0)
    assert of(jc.price, ("text", jc.Merton), bond) is not None
    assert of(jc.price, (), {"model": Own(0.1)}) is None
    for own in (Own, Own(0.1), memoised, jax.jit(of), frozenset([memoised]), lambda: 0):
        assert of(jc.price, (own,), bond) is None


def test_keys_depend_on_precision_and_the_compilers_flags(monkeypatch):
    keys = [machine_key("")]
    with jax.enable_x64(False):
        keys.append(machine_key(""))
    is_off = jax.config.values[setting := "jax_disable_most_optimizations"]
    jax.config.update(setting, not is_off)
    keys.append(machine_key(""))
    jax.config.update(setting, is_off)
    assert machine_key("") == keys[0]
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    assert len({*keys, machine_key("")}) == 4


# Solves by LAPACK, and tells what it did. The settings of JAX must be the same afterwards.
LATER = """
import jax, numpy as np
from calibrate.runtime.batches import run_batch

events, settings = [], dict(jax.config.values)
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name="", **__: events.append(f"{event} {fun_name}")
)
inverse = run_batch(jax.numpy.linalg.inv, np.array([[[2.0, 1.0], [1.0, 1.0]]]))
assert np.allclose(inverse, [[[1, -1], [-1, 2]]])
assert settings.items() <= jax.config.values.items()
signs = {"traced": "trace_duration inv", "asked": "use_cache", "found": "cache_hits"}
print(*(word for word, sign in signs.items() if any(sign in event for event in events)))
"""


def later(**variables):
    line, settings = [sys.executable, "-c", LATER], os.environ | variables
    done = subprocess.run(line, env=settings, capture_output=True, text=True, check=True)
    assert "warn" not in done.stderr.lower()
    return done.stdout.split()


def test_a_later_process_traces_nothing_and_jaxs_own_cache_is_asked_on_a_miss(folder, monkeypatch):
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    assert later() == ["traced", "asked"]
    for path in current_cache().entries():
        path.unlink()
    assert later() == ["traced", "asked", "found"]
    for path in folder.glob("*-cache"):
        path.write_bytes(path.read_bytes()[:99])
    assert later() == ["traced", "asked"]
    assert later() == []


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have their own variable")
def test_python_keeps_programs_by_default_and_can_be_told_not_to(folder, tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    later(XDG_CACHE_HOME=str(tmp_path))
    assert len(Cache(tmp_path / "jaxcredit", 1e9).entries()) == 2
    monkeypatch.setenv("JAXCREDIT_CACHE_MB", "0")
    assert current_cache() is None


@pytest.mark.parametrize("text", ["lots", "-1", "nan"])
def test_a_senseless_limit_is_refused(monkeypatch, text):
    monkeypatch.setenv("JAXCREDIT_CACHE_MB", text)
    with pytest.raises(calibrate.InputError, match="JAXCREDIT_CACHE_MB"):
        current_cache()


def test_the_longest_unused_entries_go_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setenv("JAXCREDIT_CACHE_MB", "0.0035")
    cache, noise = current_cache(), np.random.default_rng(0).bytes(1000)
    (own := folder / "jaxcredit-notes.txt").write_bytes(10 * noise)
    for age, key in enumerate(KEYS[:3]):
        cache.write(key, noise)
        os.utime(folder / f"jaxcredit-{key}", (age, age))
    assert cache.read(KEYS[0]) == noise
    cache.write(KEYS[3], noise)
    assert [cache.has(key) for key in KEYS] == [True, False, True, True]
    assert own.exists()


@pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
def test_only_what_nobody_else_could_have_written_is_read(folder, monkeypatch, caplog):
    cache = current_cache()
    cache.write(KEYS[0], "kept")
    (path,) = cache.entries()
    os.link(path, folder / f"jaxcredit-{KEYS[1]}")
    assert (cache.read(KEYS[0]), cache.read(KEYS[1])) == ("kept", None)
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: path.stat().st_uid + 1)
        assert (cache.read(KEYS[0]), current_cache()) == (None, None)
    path.chmod(0o664)
    folder.chmod(0o777)
    assert (cache.read(KEYS[0]), current_cache()) == (None, None)
    assert caplog.text.count("belongs to another user, or anyone can write to it") == 1


def test_a_function_outside_any_batch_is_kept_too_and_still_differentiates(steps, folder):
    power = kernels.cached_jit(lambda n, x, scale: {"y": scale * x**n}, static=1)
    assert power(2, X, 3.0)["y"].tolist() == power(2, X, 3.0)["y"].tolist() == [0, 3, 12]
    assert power(3, X, 1.0)["y"].tolist() == [0, 1, 8]
    assert len(list(folder.iterdir())) == 2
    assert jax.grad(lambda x: power(2, x, 3.0)["y"])(2.0) == 12


def test_nothing_is_priced_in_float32(tmp_path, capsys):
    calibrate.fit("hazard", cds=curve(), rate=0.03).save(saved := tmp_path / "fit.json")
    book({}).to_csv(trades := tmp_path / "trades.csv", index=False)
    with jax.enable_x64(False):
        assert run("price", trades, "--fit", saved, "--out", tmp_path / "out") == 2
        with pytest.raises(calibrate.InputError, match="needs float64"):
            calibrate.load(saved).price(trades)
        with pytest.raises(calibrate.InputError, match="needs float64"):
            run_batch(jnp.square, X)
    assert "needs float64" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
