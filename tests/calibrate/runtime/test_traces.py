import jax
import numpy as np

from calibrate.runtime import traces

SHAPES = (jax.ShapeDtypeStruct((3,), np.float64),)


def test_a_trace_is_reused_until_it_is_damaged_or_asked_for_under_another_identity(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(traces, "_folder", tmp_path)
    calls = []

    def double(x):
        calls.append(x)
        return {"doubled": 2 * x}

    def run(identity):
        assert traces.traced(double, SHAPES, identity)(np.arange(3.0))["doubled"].tolist() == [
            0,
            2,
            4,
        ]
        return len(calls)

    assert [run("a"), run("a"), run("b")] == [1, 1, 2]
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    assert [run("a"), run("a")] == [3, 3]
    assert run(lambda: "cannot be pickled") == 4
